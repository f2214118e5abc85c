"""The ways for large inputs give what the plain ones do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from sklearn.base import clone

from skspatialassoc import (
    CorrelationTest,
    LocalCorrelation,
    MultiscaleCorrelation,
    TooLargeError,
    UndefinedStatisticWarning,
)
from skspatialassoc._io import Reader
from skspatialassoc._methods import local
from skspatialassoc._methods.correlation import constants
from skspatialassoc._methods.correlation.routes.tiled import lazy_pair
from skspatialassoc._pair_sums import near_and_far
from skspatialassoc._runtime import memory
from tests.cases import assert_matches, results

xr = pytest.importorskip("xarray")
pytest.importorskip("dask.array")


def related(rng, shape, sigma):
    x, y = ndimage.gaussian_filter(rng.normal(size=(2, *shape)), (0, sigma, sigma))
    x, y = np.array([x, y]) / x.std() + rng.normal(size=(2, *shape)) / 2
    return x + 0.3 * y, y


def on_globe(values, south, west, step):
    axes = {
        "lat": south + step * np.arange(len(values)),
        "lon": west + step * np.arange(values.shape[1]),
    }
    return xr.DataArray(values, axes, ("lat", "lon"))


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(constants, "FEWEST_TILED_CELLS", 0)
    monkeypatch.setattr(constants, "MOST_BLOCKS", 140**2)
    monkeypatch.setattr(lazy_pair, "SIDE", 192)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("form", ["plane", "globe", "ranks"])
def test_a_dask_raster_is_tested_tile_by_tile(form, rng):
    x, y = related(rng, (270, 250), 3)
    x[:130, :140] = np.nan
    x, y = (on_globe(np.exp(v) if form == "ranks" else v, 20, 0, 0.1) for v in (x, y))
    test = CorrelationTest(
        method="auto", rtol=0.02, metric="auto" if form == "globe" else "euclidean"
    )
    wanted = clone(test).fit(x, y)
    test.fit(x.chunk(100), y.chunk(100))
    assert (test.method_, test.n_samples_) == (wanted.method_, wanted.n_samples_)
    assert test.coef_ == pytest.approx(
        wanted.coef_, abs=1e-4 if form == "ranks" else 1e-10
    )
    assert test.ess_ == pytest.approx(wanted.ess_, rel=0.05)


ROWS, COLUMNS = np.indices((520, 520))  # 130 blocks a side, as a real fit has at least.
DISTORTIONS = {
    "a shared fine wave": lambda v: v + np.sin(0.9 * COLUMNS) / 2,
    "constant blocks": lambda v: (ROWS + COLUMNS) % 2 + v / 100,
    "a slope": lambda v: v + ROWS / 100,
    "two blocks with data": lambda v: np.where((ROWS < 4) & (COLUMNS < 8), v, np.nan),
}


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("distortion", DISTORTIONS)
def test_tiles_give_the_effective_size_of_awkward_maps(distortion, rng):
    noise = rng.normal(size=(2, *ROWS.shape))
    x, y = (xr.DataArray(DISTORTIONS[distortion](v)) for v in noise)
    wanted = CorrelationTest().fit(x, y, "grid")
    found = CorrelationTest(rtol=0.02).fit(x.chunk(100), y.chunk(100), "grid")
    assert found.coef_ == pytest.approx(wanted.coef_)
    assert found.ess_ == pytest.approx(wanted.ess_, rel=0.05)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("side", [4, 12])
@pytest.mark.parametrize("kind", [CorrelationTest, MultiscaleCorrelation])
def test_few_cells_with_data_give_the_fit_in_memory(kind, side, rng, monkeypatch):
    monkeypatch.setattr(constants, "FEWEST_TILED_CELLS", 1000)
    corners = (np.maximum(ROWS, COLUMNS) < side) | (
        np.minimum(ROWS, COLUMNS) >= 520 - side
    )
    noise = np.where(corners, rng.lognormal(size=(2, *ROWS.shape)), np.nan)
    x, y = map(xr.DataArray, noise)
    test = kind(method="auto", rtol=0.02)
    wanted = clone(test).fit(x, y, "grid")
    assert np.isfinite(wanted.pvalue_).any()
    assert_matches(test.fit(x.chunk(100), y.chunk(100), "grid"), wanted, 1e-6)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize(
    ("method", "metric", "few"),
    [
        ("pearson", "auto", False),
        ("spearman", "euclidean", False),
        ("pearson", "auto", True),
    ],
)
def test_tiles_take_weights_and_covariates(method, metric, few, rng, monkeypatch):
    x, y = related(rng, (270, 250), 3)
    heat, other = related(rng, (270, 250), 6)
    heat[:20] = np.nan
    weights = rng.uniform(1, 3, x.shape) * (rng.random(x.shape) > 0.05)
    if few:
        monkeypatch.setattr(constants, "FEWEST_TILED_CELLS", 10_000)
        weights[50:] = 0
    maps = [
        on_globe(v, 20, 0, 0.1)
        for v in (x + heat, y - heat, 1e6 + heat, other, weights)
    ]

    def fit(x, y, heat, other, weights):
        covariates = {"heat": heat, "twice": 2 * heat, "other": other}
        test = CorrelationTest(method=method, metric=metric, rtol=0.02, adjust="linear")
        return test.fit(x, y, sample_weight=weights, covariates=covariates)

    wanted = fit(*maps)
    monkeypatch.setattr(
        Reader, "load", lambda *_: pytest.fail("The raster was loaded.")
    )
    found = fit(*(each.chunk(100) for each in maps))
    assert found.n_samples_ == wanted.n_samples_
    assert found.coef_ == pytest.approx(
        wanted.coef_, abs=1e-8 if method == "pearson" else 1e-3
    )
    assert found.ess_ == pytest.approx(wanted.ess_, rel=0.05)
    assert (
        found.report().split("independent ones")[1].partition(" The p-values, the")[0]
        == wanted.report().split("independent ones")[1]
    )
    with pytest.warns(UndefinedStatisticWarning):
        assert np.isnan(fit(maps[3].chunk(100), *maps[1:]).coef_)
    with pytest.raises(ValueError, match="sample_weight is negative"):
        fit(maps[0].chunk(100), *maps[1:4], maps[4] - 1)


@pytest.mark.usefixtures("small_tiles")
def test_tiles_allow_for_a_loud_corner_as_the_fit_in_memory_does(rng):
    """Kappa rests on few blocks here, so single draws differ by up to a quarter."""
    size = np.where((ROWS < 150) & (COLUMNS < 120), 4, 1)
    ratios = []
    for _ in range(5):
        x, y = (xr.DataArray(size * v) for v in rng.normal(size=(2, *size.shape)))
        found = CorrelationTest(rtol=0.02).fit(x.chunk(200), y.chunk(200), "grid")
        ratios.append(found.ess_ / CorrelationTest().fit(x, y, "grid").ess_)
    assert np.median(ratios) == pytest.approx(1, abs=0.05)


@pytest.mark.usefixtures("small_tiles")
def test_the_bands_of_a_dask_raster_are_close_to_those_in_memory(rng):
    # A real fit has at least 128 blocks a side on its top level, and so has this.
    x, y = (xr.DataArray(v) for v in related(rng, (530, 510), 3))
    x[:60, :70] = np.nan
    wanted = MultiscaleCorrelation().fit(x, y, "grid")
    found = MultiscaleCorrelation(rtol=0.02).fit(x.chunk(100), y.chunk(100), "grid")
    assert_allclose(found.bandwidths_, wanted.bandwidths_)
    assert_allclose(found.coef_, wanted.coef_, atol=0.01)
    assert_allclose(found.variance_share_y_, wanted.variance_share_y_, atol=0.01)
    assert found.ess_[0] == pytest.approx(wanted.ess_[0], rel=0.05)
    # In memory, the null distributions of wider bands come from cells.
    assert_allclose(found.ess_, wanted.ess_, rtol=0.3)


@pytest.mark.usefixtures("small_tiles")
@pytest.mark.parametrize("kind", ["period", "hot spot", "front"])
def test_hard_maps_on_dask_have_the_bands_of_those_in_memory(kind, rng, monkeypatch):
    """Blocks of one cell leave nothing out, so all the steps must agree, margins included."""
    monkeypatch.setattr(constants, "LEAST_CELLS", np.inf)
    x, y = related(rng, (70, 60), 2)
    east = np.arange(60)
    maps = {
        "period": (x + 3 * np.sin(east), y + 3 * np.sin(east + 1)),
        "hot spot": (x * (1 + 4 * (east < 8)), y * (1 + 4 * (east < 8))),
        "front": (x + 4 * (east > 20), y + 4 * (east > 35)),
    }[kind]
    test = MultiscaleCorrelation([1, 3], method="pearson", rtol=0.02)
    wanted = results(test.fit(*maps, "grid"))
    test.fit(*(xr.DataArray(each).chunk(32) for each in maps), "grid")
    assert_matches(test, wanted | {"rtol_": 0.02}, rtol=1e-6)


def test_the_bands_of_much_white_noise_are_worth_what_their_spectra_say(rng):
    """The variance of r is the sum of the squared power of the filter, over its squared sum."""
    side = 400
    fit = MultiscaleCorrelation([1, 2, 4]).fit(
        *rng.normal(size=(2, side, side)), "grid"
    )
    squares = np.add.outer(*[(2 * np.pi * np.fft.fftfreq(side)) ** 2] * 2)
    gains = [np.exp(-squares * bandwidth**2 / 2) for bandwidth in (0, 1, 2, 4)]
    power = np.diff(gains, axis=0) ** 2
    wanted = power.sum(axis=(1, 2)) ** 2 / (power**2).sum(axis=(1, 2))
    assert_allclose(fit.ess_[:3], wanted, rtol=0.2)


def test_far_pairs_from_a_grid_keep_the_effective_size(rng, monkeypatch):
    monkeypatch.setattr(near_and_far, "MANY_SITES", 0)
    sites = 200 * rng.random((6000, 2))
    x, y = (ndimage.map_coordinates(v, sites.T) for v in related(rng, (201, 201), 8))
    exact = CorrelationTest().fit(x, y, sites)
    found = CorrelationTest(rtol=0.05).fit(x, y, sites)
    assert found.coef_ == exact.coef_
    assert 0 < abs(found.ess_ / exact.ess_ - 1) < 0.05


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_columns_with_few_gaps_share_the_geometry(method, rng, monkeypatch):
    maps = ndimage.gaussian_filter(rng.normal(size=(26, 37, 9)), (1.5, 1.5, 0))
    X = np.where(rng.random((26, 37, 8)) < 0.02, np.nan, maps[..., 1:])
    test = CorrelationTest(method=method, detrend="linear")
    with monkeypatch.context() as patch:
        patch.setattr(constants, "FEW_GAPS", 0)
        exact = clone(test).fit(X, maps[..., 0], "grid")
    test.fit(X, maps[..., 0], "grid")
    assert_allclose(test.coef_, exact.coef_)
    assert_array_equal(test.n_samples_, exact.n_samples_)
    assert 0 < np.abs(test.ess_ / exact.ess_ - 1).max() < 0.1


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
@pytest.mark.parametrize(
    ("shape", "corner", "bandwidth"),
    [
        ((19, 36), (-90, 0, 10), 1500),
        ((18, 33), (-85, 5, 10), 2500),
        ((30, 25), (60, 170, 0.5), 90),
    ],
)
@pytest.mark.filterwarnings("ignore:.*windows have fewer")
def test_local_maps_by_rows_equal_those_by_neighbours(
    kernel, shape, corner, bandwidth, rng, monkeypatch
):
    x, y = related(rng, shape, 1)
    x[rng.random(shape) < 0.1] = np.nan
    y[:9, :12] = 1
    x, y = (on_globe(v, *corner) for v in (x, y))
    wanted = LocalCorrelation(bandwidth, kernel=kernel, algorithm="tree").fit(x, y)
    found = LocalCorrelation(bandwidth, kernel=kernel).fit(x, y)
    assert found.algorithm_ == "fft"
    monkeypatch.setattr(local, "_BAND_CELLS", 100)
    lazy = clone(found).fit(x.chunk(7), y)
    assert lazy.coef_.chunks
    for fit in (found, lazy):
        assert_allclose(fit.coef_, wanted.coef_, atol=1e-8)
        assert_array_equal(fit.n_neighbors_, wanted.n_neighbors_)


@pytest.mark.parametrize("metric", ["euclidean", "auto"])
def test_the_default_window_is_the_same_on_dask(metric, rng):
    x, y = (on_globe(v, 0, 0, 1) for v in rng.normal(size=(2, 60, 60)))
    y = y.where(rng.random(y.shape) < 0.3)
    local = LocalCorrelation(metric=metric)
    assert (
        local.fit(x.chunk(30), y.chunk(30)).bandwidth_
        == clone(local).fit(x, y).bandwidth_
    )


def test_a_raster_beyond_memory_is_refused_with_the_way_out(rng, monkeypatch):
    monkeypatch.setattr(memory, "_machine_memory", lambda root: 4e6)
    with pytest.raises(TooLargeError, match="as Dask arrays"):
        CorrelationTest().fit(*rng.normal(size=(2, 200, 200)), "grid")


@pytest.mark.parametrize(
    ("kind", "room"), [(CorrelationTest, 90e6), (MultiscaleCorrelation, 150e6)]
)
def test_scattered_sites_beyond_memory_are_refused(kind, room, rng, monkeypatch):
    monkeypatch.setattr(memory, "_machine_memory", lambda root: room)
    with pytest.raises(TooLargeError, match=r"60,000 sites .* Average the sites"):
        kind(rtol=0.05).fit(*rng.normal(size=(2, 60_000)), rng.random((60_000, 2)))


@pytest.mark.parametrize("options", [{"detrend": "linear"}, {"rtol": 0}])
def test_a_dask_raster_that_would_not_fit_is_refused_unloaded(
    options, rng, monkeypatch
):
    x, y = (xr.DataArray(v).chunk(50) for v in rng.normal(size=(2, 200, 200)))
    monkeypatch.setattr(memory, "_machine_memory", lambda root: 5e6)
    with pytest.raises(
        TooLargeError, match=r"on 40,000 cells .* need the whole raster"
    ):
        CorrelationTest(rtol=0.02).set_params(**options).fit(x, y, "grid")
    assert (
        CorrelationTest(**options).fit(x.where(x.dim_0 < 20), y, "grid").n_samples_
        == 4000
    )
