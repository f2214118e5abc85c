"""Rounded coordinates find their lattice, and no site moves further than rounding can."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from skspatialassoc import Codispersion, LagCodispersion
from skspatialassoc.binning import LogBinning
from tests import oracle
from tests.cases import assert_matches, cells


@pytest.mark.parametrize("across", [(0, 3), (0, 1.5), (0, 2.5, 5), (0, 1, 4)])
def test_float32_that_is_exact_gives_the_bins_of_float64(across, rng):
    coords = np.array([(5e5 + i, 5e6 + j) for i in range(30) for j in across])
    x, y = rng.normal(size=(2, len(coords)))
    bounds = [1.2, 2.9, 10.9, 25]
    expected = oracle.codispersion(
        x, y, oracle.bin_masks(oracle.distances(coords), bounds)
    )
    assert_matches(Codispersion(bounds).fit(x, y, coords.astype("f4")), expected)


def test_a_coarse_axis_does_not_widen_long_distances(rng):
    coords = (cells((400, 6), [1, 2.7]) + np.array([0, 5e6])).astype("f4")
    x, y = rng.normal(size=(2, len(coords)))
    [found] = Codispersion([300.5]).fit(x, y, coords).n_pairs_
    distances = pdist(coords)
    assert (distances <= 300).sum() <= found <= (distances <= 301).sum()


@pytest.mark.parametrize("share", [1, 0.6])
@pytest.mark.parametrize(
    ("step", "origin", "decimals"),
    [
        (926.625433, 1234567.891, 2),
        (926.625433, 1234567.891, 0),
        (1 / 120, 10, 4),
        (0.125, 0, 2),
        (0.25, 0.125, 2),
    ],
)
def test_a_grid_written_with_few_decimals_is_a_lattice(
    step, origin, decimals, share, rng
):
    grid = rng.permutation(cells((40, 40)))[: int(1600 * share)]
    x, y = rng.normal(size=(2, len(grid)))
    coords = (grid * step + origin).round(decimals)
    lag = round(step, decimals)
    expected = LagCodispersion([[1, 0]]).fit(x, y, grid)
    found = LagCodispersion([[lag, 0]]).fit(x, y, coords)
    assert_matches(found, {"n_pairs_": expected.n_pairs_, "coef_": expected.coef_})
    assert Codispersion().fit(x, y, coords).algorithm_ == "fft"


@pytest.mark.parametrize(
    "layout", ["jittered", "one line off", "three transects", "days"]
)
def test_sites_that_only_resemble_a_grid_stay_where_they_are(layout, rng):
    coords = cells((12, 12), 20)
    if layout == "jittered":
        coords = coords + rng.integers(-1, 2, coords.shape)
    elif layout == "one line off":
        coords = coords + (coords == 100)
    elif layout == "three transects":
        coords = np.array([(10 * i, j) for i in range(40) for j in (0, 20, 41)])
    else:
        coords = np.rint(np.arange(100) * 20.3)
    x, y = rng.normal(size=(2, len(coords)))
    bounds = [19.9, 20.1, 20.7, 40.1, 100]
    expected = oracle.codispersion(
        x, y, oracle.bin_masks(oracle.distances(coords), bounds)
    )
    assert_matches(Codispersion(bounds).fit(x, y, coords), expected)


def test_the_most_log_bins_leave_room_for_coincident_sites(rng):
    x, y = rng.normal(size=(2, 40))
    fit = Codispersion(LogBinning(10_000)).fit(
        x, y, np.tile(rng.random((20, 2)), (2, 1))
    )
    assert (len(fit.n_pairs_), fit.n_pairs_[0]) == (10_001, 20)
