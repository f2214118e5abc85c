"""`rtol="auto"`: exact for few sites, close for many, and by tiles for large rasters."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.spatial import KDTree

from skspatialassoc import (
    CorrelationMatrix,
    CorrelationTest,
    MultiscaleCorrelation,
    MultiscaleSkill,
)
from skspatialassoc._methods.correlation import constants
from skspatialassoc._methods.correlation.geometry import sum_windowed_products
from skspatialassoc._pair_sums.choice import Execution
from skspatialassoc._pair_sums.strata import Strata
from skspatialassoc._sites import PointSites
from skspatialassoc._smoothing import ScaleSpace, by_cells, scale_space


def test_few_sites_and_rasters_in_memory_are_exact(rng):
    x, y = rng.normal(size=(2, 240, 240))
    for data in (x, y, "grid"), (x[0], y[0], rng.random((240, 2))):
        fit = CorrelationTest().fit(*data)
        assert fit.rtol_ == 0
        assert "approximate" not in fit.report()
        assert fit.pvalue_ == CorrelationTest(rtol=0).fit(*data).pvalue_


def test_many_clustered_sites_are_close_to_the_exact_fit(rng):
    n = 51_000
    sites = rng.random((20, 2))[rng.integers(20, size=n)] + rng.normal(0, 0.03, (n, 2))
    x, y = rng.normal(size=(2, n)) + np.sin(rng.normal(0, 30, (2, 2)) @ sites.T)
    fit, exact = (
        MultiscaleCorrelation(rtol=rtol).fit(x, y, sites) for rtol in ("auto", 0)
    )
    assert (fit.rtol_, exact.rtol_) == (0.1, 0)
    assert "approximate" in fit.report()
    assert_allclose(fit.bandwidths_, exact.bandwidths_)
    assert_allclose(fit.coef_, exact.coef_, atol=0.01)
    assert_allclose(fit.ess_, exact.ess_, rtol=0.1)


def test_the_whole_maps_of_noise_are_within_three_percent(rng):
    """The local variance is noisiest there."""
    X = rng.normal(size=(51_000, 15))
    y = rng.normal(size=51_000)
    sites = rng.random((51_000, 2))
    fit, exact = (CorrelationTest(rtol=rtol).fit(X, y, sites) for rtol in ("auto", 0))
    assert_allclose(fit.ess_, exact.ess_, rtol=0.03)


def test_the_local_variance_of_a_grid_counts_each_pair_once(rng, monkeypatch):
    """With one weight for all rings, the sum over all pairs is known."""
    monkeypatch.setattr(constants, "MOST_IN_EXACT_WINDOW", 0)
    sites = PointSites(rng.random((2, 51_000)), np.zeros(2))
    u = rng.normal(size=(1, sites.n_sites))
    strata = Strata(np.geomspace(0.002, 2, 20))
    [found] = sum_windowed_products(sites, u, strata, np.ones(20), Execution(rtol=0.1))
    assert found == pytest.approx((u.sum() ** 2 - (u**2).sum()) / 2)


@pytest.fixture(params=["whole", "in strips"])
def strips(request, monkeypatch):
    if request.param == "in strips":
        monkeypatch.setattr(by_cells, "MOST_CELLS", 2**13)
        monkeypatch.setattr(scale_space, "MOST_CELLS", 2**13)


def test_cells_count_windows_and_find_bandwidths_as_the_sites_do(rng, strips):
    sites = PointSites(rng.random((2, 51_000)) * [[2], [1]], np.zeros(2))
    merged, exact = (ScaleSpace(sites, may_merge=merge) for merge in (True, False))
    values = 1 + sites.axes
    assert merged.n_windows(0.02) == pytest.approx(exact.n_windows(0.02), rel=0.02)
    found, expected = (each.window_sums(values, 0.02) for each in (merged, exact))
    assert_allclose(np.median(found / expected), 1, atol=0.01)
    assert_allclose(found, expected, rtol=0.2)
    widths = scale_space.common_bandwidths([merged])
    assert_allclose(widths, exact.spacing() * 2 ** np.arange(len(widths)))
    assert exact.n_windows(widths[-1]) >= 8 > exact.n_windows(2 * widths[-1])


def test_cells_smooth_with_gaps_as_the_sites_do(rng, strips):
    sites = PointSites(rng.random((2, 51_000)) * [[2], [1]], np.zeros(2))
    values = rng.normal(size=(1, 2, sites.n_sites)) + 30 * sites.axes
    present = rng.random((1, sites.n_sites)) > 0.3
    found, exact = (
        np.array(
            ScaleSpace(sites, may_merge=merge).bands(
                values, np.array([0.02, 0.1]), None, present
            )
        )[..., present[0]]
        for merge in (True, False)
    )
    assert 0 < (np.std(found - exact, axis=-1) / exact.std(axis=-1)).max() < 0.1


def test_a_million_random_sites_do_not_look_scaled(rng):
    sites = rng.random((10_000, 2))
    sites[:4] = [[3e-7, 0.5], [0.4, 4e-7], [1 - 5e-7, 0.2], [0.3, 1 - 2e-7]]
    x = rng.normal(size=10_000)
    assert CorrelationTest().fit(x, -x, sites).coef_ == pytest.approx(-1)


@pytest.fixture
def rasters(monkeypatch, rng):
    monkeypatch.setattr(constants, "MOST_LOADED_CELLS", 2**12)
    monkeypatch.setattr(constants, "FEWEST_TILED_CELLS", 2**12)
    monkeypatch.setattr(constants, "MOST_BLOCKS", 2**12)
    y, smooth, rough = rng.normal(size=(3, 160, 160))
    y = 100 + 5 * ndimage.gaussian_filter(y, 2)
    y[:30, :40] = np.nan
    return np.dstack(
        [y + 0.1 + rough / 4, y + 3 * ndimage.gaussian_filter(smooth, 3)]
    ), y


def test_a_large_lazy_raster_goes_by_tiles_unasked(rasters):
    X, y = rasters
    lazy = da.from_array(X[..., 0]), da.from_array(y), "grid"
    fit, exact = (CorrelationTest(rtol=rtol).fit(*lazy) for rtol in ("auto", 0))
    assert (fit.rtol_, exact.rtol_) == (0.1, 0)
    assert fit.coef_ == pytest.approx(exact.coef_)


@pytest.mark.filterwarnings("ignore:The errors of")
def test_the_skill_by_tiles_is_that_in_memory(rasters):
    X, y = rasters
    fit = MultiscaleSkill([1, 4]).fit(da.from_array(X), da.from_array(y), "grid")
    exact = MultiscaleSkill([1, 4]).fit(X, y, "grid")
    assert (fit.rtol_, fit.n_samples_) == (0.1, exact.n_samples_)
    for name in "whole_r2_", "rmse_", "bias_", "whole_error_variance_ratio_":
        assert_allclose(getattr(fit, name), getattr(exact, name))
    for name in (
        "r2_",
        "coef_",
        "amplitude_ratio_",
        "error_share_",
        "error_variance_ratio_",
    ):
        assert_allclose(getattr(fit, name), getattr(exact, name), 0.01, 0.001)
    assert_allclose(
        fit.comparison_adjusted_pvalue_, exact.comparison_adjusted_pvalue_, atol=0.01
    )
    X[100, 100, 1] = np.nan
    with pytest.raises(ValueError, match="NaN at 1 site"):
        MultiscaleSkill().fit(da.from_array(X), da.from_array(y), "grid")


def test_a_large_matrix_counts_shared_patches_as_a_pair_does(rng):
    sites = rng.random((300, 2))
    X = rng.normal(size=(8, 60))[KDTree(sites[:8]).query(sites)[1]]
    sizes = np.unique(X[:, 0], return_counts=True)[1]
    ess = CorrelationMatrix(method="pearson").fit(X, coords=sites).ess_
    assert np.nanmax(ess) == pytest.approx(300**2 / (sizes @ sizes))
