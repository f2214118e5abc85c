"""The FFT along the rows of a longitude-latitude grid equals the oracle."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from skspatialassoc import (
    Codispersion,
    CodispersionMatrix,
    CorrelationTest,
    ModifiedTTest,
)
from skspatialassoc._pair_sums import Execution, Strata
from skspatialassoc._sites import SphereSites
from tests import oracle
from tests.cases import assert_matches

GRIDS = {
    "global with poles": (np.arange(0, 360, 20.0), np.arange(-90, 91, 15.0)),
    "odd columns": (np.arange(-180, 180, 24.0), np.arange(-80, 81, 16.0)),
    "first column twice": (np.arange(0, 361, 15.0), np.arange(-60, 61, 20.0)),
    "Gaussian": (
        np.arange(0, 360, 22.5),
        np.degrees(np.arcsin(np.polynomial.legendre.leggauss(12)[0])),
    ),
    "date line": ((np.arange(170, 195, 1.5) + 180) % 360 - 180, np.arange(50, 62.0)),
    "wider than half": (np.arange(-140, 160, 17.0), np.arange(-40, 61, 10.0)),
    "ends nearly meet": (np.arange(0, 360, 17.0), np.arange(-40, 91, 13.0)),
    "tile": (8 + np.arange(15) / 1200, 46 + np.arange(14) / 1200),
}


def distances(lonlat):
    """Return the haversine distances, with exactly 0 between two names of one place."""
    d = oracle.haversine(lonlat)
    return np.where(d < 1e-9, 0, d)


@pytest.mark.filterwarnings("ignore:The bins are too coarse")
@pytest.mark.parametrize("binning", ["geor", "log"])
@pytest.mark.parametrize("weights", ["none", "by row", "random"])
@pytest.mark.parametrize("share", [1, 0.6])
@pytest.mark.parametrize("name", GRIDS)
def test_grids_equal_the_oracle(name, share, weights, binning, rng):
    lonlat = np.reshape(np.meshgrid(*GRIDS[name]), (2, -1)).T
    lonlat = rng.permutation(lonlat)[: int(share * len(lonlat))]
    x, y = rng.normal(size=(2, len(lonlat))) + np.sin(
        9 * lonlat[:, 1] / np.ptp(lonlat[:, 1])
    )
    w = {
        "none": np.ones(len(x)),
        "by row": 100 + lonlat[:, 1],
        "random": rng.random(len(x)) + 0.1,
    }[weights]
    options = {"metric": "great_circle", "algorithm": "fft", "area_weights": False}
    test = ModifiedTTest(binning, **options).fit(x, y, lonlat, sample_weight=w)
    d = distances(lonlat)
    assert_matches(
        test, oracle.weighted_ttest(x, y, oracle.bin_masks(d, test.upper_bounds_), w)
    )
    assert_allclose(test.upper_bounds_[-1], d.max())
    if binning == "log":
        first = np.percentile(np.where(d > 0, d, np.inf).min(axis=0), 10)
        assert_allclose(test.upper_bounds_[test.upper_bounds_ > 0][0], first)
    curve = Codispersion(binning, **options).fit(x, y, lonlat, sample_weight=w)
    masks = oracle.bin_masks(d, curve.upper_bounds_)
    assert_matches(
        curve, oracle.variograms(x, y, [mask * np.outer(w, w) for mask in masks])
    )


@pytest.mark.filterwarnings("ignore:Some results do not exist")
def test_flat_islands_keep_their_digits(rng):
    lonlat = np.reshape(np.meshgrid(np.r_[:8, 30:38], np.arange(12)), (2, -1)).T
    x, y = rng.normal(size=(2, len(lonlat))) + 1e8 * (lonlat[:, 0] > 20)
    curve = Codispersion(metric="great_circle", algorithm="fft").fit(x, y, lonlat)
    areas = np.cos(np.radians(lonlat[:, 1]))
    masks = oracle.bin_masks(distances(lonlat), curve.upper_bounds_)
    weights = [mask * np.outer(areas, areas) for mask in masks]
    assert_matches(curve, oracle.variograms(x, y, weights))


@pytest.mark.parametrize(
    "estimator",
    [CorrelationTest(), ModifiedTTest("log", area_weights=True), CodispersionMatrix()],
    ids=repr,
)
def test_auto_finds_a_large_grid_from_axes_and_from_columns(estimator, rng):
    axes = {"lat": np.arange(89, -90, -2, "f4"), "lon": np.arange(0, 360, 1.8, "f4")}
    data = xr.Dataset(
        {name: (tuple(axes), rng.normal(size=(90, 200))) for name in "abcdy"}, axes
    )
    data["a"] = data.a.where(data.a < 1)
    table = data.to_dataframe().reset_index().sample(frac=1, random_state=0)
    columns = table[list("abcd")], table.y
    coords = pd.DataFrame({"lon": (table.lon + 180) % 360 - 180, "lat": table.lat})
    expected = type(estimator)(**estimator.get_params() | {"algorithm": "tree"}).fit(
        *columns, coords=coords
    )
    for fit in (
        lambda: estimator.fit(data[list("abcd")], data.y),
        lambda: estimator.fit(*columns, coords=coords),
    ):
        assert_matches(fit(), expected)
        assert estimator.algorithm_ == "fft"


def test_totals_over_partners_equal_the_oracle(rng):
    lonlat = np.reshape(np.meshgrid(*GRIDS["odd columns"]), (2, -1)).T
    rows = rng.normal(size=(2, len(lonlat)))
    weights = rng.uniform(0.5, 2, len(lonlat))
    sites = SphereSites(lonlat.T, np.full(2, 2**-52), 6371.0088)
    bounds = np.array([3000.0, 9000.0])
    engine = Execution("fft").engine(sites.weighted(weights))
    masks = oracle.bin_masks(distances(lonlat), bounds)
    assert_allclose(
        engine.neighbor_totals(Strata(bounds), np.eye(2))(rows),
        np.einsum("bij,rj->rbi", masks, rows * weights / weights.mean()),
        atol=1e-9,
    )
