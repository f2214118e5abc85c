"""With rtol, a Dask-backed raster is summed by tiles and blocks, close to the exact result."""

import collections

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from skspatialassoc import Codispersion, ModifiedTTest, TooLargeError
from skspatialassoc._io import rasters
from skspatialassoc._methods.shared import by_level
from tests.cases import results

pytestmark = pytest.mark.filterwarnings("ignore:The bins are too coarse")


@pytest.fixture(autouse=True)
def small_levels(monkeypatch):
    """Give a raster of 400 x 330 cells three levels, and forbid loading it."""
    monkeypatch.setattr(by_level, "TOP_CELLS", 1000)
    monkeypatch.setattr(by_level, "_SIDE", 128)
    load = rasters.Layers.load
    monkeypatch.setattr(
        rasters.Layers, "load", lambda r: pytest.fail() if r.lazy else load(r)
    )


def fields(sigma, masked, rng):
    x, y, z, clouds = ndimage.gaussian_filter(
        rng.normal(size=(4, 400, 330)), (0, sigma, sigma)
    )
    x[(clouds > 0.5 * clouds.std()) & masked] = y[: 130 * masked, :130] = np.nan
    return np.dstack([1e3 + x + y, z]), y


@pytest.mark.parametrize(("sigma", "masked"), [(2, False), (30, True)])
@pytest.mark.parametrize(
    "test",
    [ModifiedTTest(), ModifiedTTest("log"), ModifiedTTest("sturges", n_directions=4)],
    ids=repr,
)
@pytest.mark.parametrize("rtol", [0.02, 0.1])
def test_the_test(rtol, test, sigma, masked, rng):
    X, y = fields(sigma, masked, rng)
    exact = results(test.set_params(rtol=0).fit(X, y, "grid"))
    test.set_params(rtol=rtol).fit(da.from_array(X, 150), da.from_array(y, 170), "grid")
    for name in ("coef_", "n_samples_", "upper_bounds_"):
        assert_allclose(getattr(test, name), exact[name], 1e-9)
    assert_allclose(test.ess_, exact["ess_"], rtol)
    assert_allclose(test.n_pairs_.sum(), exact["n_pairs_"].sum(), 1e-8)


@pytest.mark.parametrize(
    "curve", [Codispersion("log"), Codispersion(5, direction=30, tail="pool")], ids=repr
)
def test_codispersion(curve, rng):
    X, y = fields(8, True, rng)
    exact = results(curve.set_params(rtol=0).fit(X, y, "grid"))
    curve.set_params(rtol=0.1).fit(da.from_array(X, 150), y, "grid")
    short = curve.upper_bounds_ < 40
    for name in ("n_pairs_", "variogram_x_", "cross_variogram_"):
        assert_allclose(getattr(curve, name)[:, short], exact[name][:, short], 1e-7)
    assert_allclose(curve.variogram_x_, exact["variogram_x_"], 0.02)
    assert_allclose(curve.coef_, exact["coef_"], atol=0.01)


def test_quantile_bins_are_even_and_no_chunk_is_read_often(rng):
    X, y = fields(2, True, rng)
    reads = collections.Counter()

    def record(block, block_id=None):
        reads[block_id] += 1
        return block

    x = da.from_array(X[..., 0], 100).map_blocks(record, meta=np.empty((0, 0)))
    counts = ModifiedTTest("quantile", rtol=0.1).fit(x, y, "grid").n_pairs_
    assert_allclose(counts, counts.mean(), 0.15)
    assert max(reads.values()) <= 4


def test_without_rtol_the_error_names_it(monkeypatch):
    monkeypatch.undo()
    huge = da.zeros((10**6, 10**6), chunks=10**5)
    with pytest.raises(TooLargeError, match=r"rtol=0\.02"):
        Codispersion().fit(huge, huge, "grid")
