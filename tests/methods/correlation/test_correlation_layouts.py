"""CorrelationTest gives one answer for a layout, however it is written."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import ndimage

from skspatialassoc import CorrelationTest
from tests import layouts, oracle
from tests.cases import cells

pytestmark = pytest.mark.filterwarnings(
    "ignore::skspatialassoc.InfluentialSitesWarning"
)


def pvalues(maps, coords, **options):
    return CorrelationTest(**options).fit(maps[:, 1:], maps[:, 0], coords).pvalue_


@pytest.mark.parametrize("layout", layouts.PLANAR)
def test_turning_mirroring_shifting_and_reordering_change_no_p_value(layout, rng):
    coords = layouts.PLANAR[layout](rng)
    maps = layouts.ridged_maps(coords, rng, 4)
    wanted = pvalues(maps, coords)
    for _ in range(3):
        order = rng.permutation(len(coords))
        moved, _ = layouts.rewritten(coords, rng)
        assert_allclose(pvalues(maps[order], moved[order]), wanted, rtol=1e-4)


@pytest.mark.parametrize("layout", layouts.SPHERICAL)
def test_shifting_all_longitudes_changes_no_p_value(layout, rng):
    degrees = layouts.SPHERICAL[layout](rng)
    maps = layouts.ridged_maps(degrees, rng, 4)
    wanted = pvalues(maps, degrees, metric="great_circle")
    for _ in range(3):
        order = rng.permutation(len(degrees))
        moved = layouts.shifted(degrees, rng)
        found = pvalues(maps[order], moved[order], metric="great_circle")
        assert_allclose(found, wanted, rtol=1e-4)


def test_the_301st_site_moves_p_no_more_than_the_300th(rng):
    steps = []
    for _ in range(12):
        sites = rng.random((301, 2))
        maps = np.linalg.cholesky(np.exp(-oracle.distances(sites) / 0.2)) @ rng.normal(
            size=(301, 9)
        )
        steps.append(
            np.diff(
                np.log([pvalues(maps[:n], sites[:n]) for n in (299, 300, 301)]), axis=0
            )
        )
    before, after = np.median(np.abs(steps), axis=(0, 2))
    assert after < 1.5 * before


def test_an_oblique_transect_is_a_line(rng):
    along = np.arange(240.0)
    waves = np.sin(along[:, None] * np.pi / 6 + rng.uniform(0, 2 * np.pi, 41))
    maps = waves + 0.7 * rng.normal(size=waves.shape)
    found = pvalues(maps, np.outer(along, [0.8, 0.6]) + 500)
    assert_allclose(found, pvalues(maps, along), rtol=1e-6)
    assert np.mean(found < 0.05) <= 0.05


@pytest.mark.parametrize(
    "survey",
    [
        lambda grid, rng: grid @ [[0.866, 0.5], [-0.5, 0.866]],
        lambda grid, rng: grid + 0.3 * (np.arange(len(grid)) == 100)[:, None],
        lambda grid, rng: grid + rng.normal(0, 0.05, grid.shape),
        lambda grid, rng: grid + rng.normal(0, 0.3, grid.shape),
    ],
    ids=["turned", "one site off", "jittered", "much jittered"],
)
def test_crop_rows_in_both_maps_are_no_relation(survey, rng):
    grid = cells((24, 24))
    found = []
    for _ in range(4):
        rows = np.sin(grid[:, :1] * np.pi / 2 + rng.uniform(0, 2 * np.pi, 41))
        found += [*pvalues(rows + rng.normal(size=rows.shape), survey(grid, rng))]
    assert np.mean(np.less(found, 0.05)) <= 0.1


def test_global_fields_that_are_drawn_out_east_to_west_stay_unrelated(rng):
    axes = {"lat": np.arange(-87.5, 90, 5), "lon": np.arange(0, 360, 5.0)}
    found = []
    for _ in range(5):
        noise = rng.normal(size=(36, 72, 41))
        maps = ndimage.gaussian_filter(
            noise, (0.3, 12, 0), mode=("reflect", "wrap", "reflect")
        )
        stack = xr.DataArray(maps, axes, ("lat", "lon", "band"))
        found += [*CorrelationTest().fit(stack[..., 1:], stack[..., 0]).pvalue_]
    assert np.mean(np.less(found, 0.05)) <= 0.08
