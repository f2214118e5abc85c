"""Local correlations equal their dense definition, on every layout and in y's own form."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skspatialassoc import LocalCorrelation
from tests import oracle
from tests.cases import cells, engine_cases, sample

KERNELS = {
    "gaussian": lambda u: np.exp(-(u**2) / 2) * (u < 4 - 1e-8),
    "uniform": lambda u: 1.0 * (u < 1 - 1e-8),
    "epanechnikov": lambda u: (1 - u**2) * (u < 1 - 1e-8),
    "biweight": lambda u: (1 - u**2) ** 2 * (u < 1 - 1e-8),
    "triangular": lambda u: (1 - u) * (u < 1 - 1e-8),
}


def dense(x, y, d, bandwidth, kernel="gaussian", weights=1.0):
    """Return the coefficients, and the sites in each window."""
    present = ~np.isnan(x + y)
    windows = (
        KERNELS[kernel](d / np.reshape(bandwidth, (-1, 1)))
        * present
        * present[:, None]
        * weights
    )
    coef = np.full(len(x), np.nan)
    for k, w in enumerate(windows):
        a = x[w > 0]
        b = y[w > 0]
        if len(a) >= 5 and np.ptp(a) and np.ptp(b):
            c = np.cov(a - a[0], b - b[0], aweights=w[w > 0], ddof=0)
            coef[k] = c[0, 1] / np.sqrt(c[0, 0] * c[1, 1])
    return coef, np.count_nonzero(windows, axis=1)


def assert_equals(fit, expected, row=...):
    assert_allclose(np.ravel(fit.coef_[row]), expected[0], 0, 1e-8)
    assert_array_equal(np.ravel(fit.n_neighbors_[row]), expected[1])


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
@pytest.mark.parametrize(
    ("layout", "algorithm"),
    [case for case in engine_cases() if case != ("repeated cells", "fft")],
)
@pytest.mark.filterwarnings("ignore:.*windows have fewer")
def test_every_layout_with_weights_gaps_and_an_offset(layout, algorithm, kernel, rng):
    x, y, coords = sample(layout)
    X = 1e6 + np.c_[x, np.where(x < 1, x * y, np.nan)]
    w = rng.random(len(x)) + 0.1
    d = oracle.distances(coords)
    bandwidth = 1.01 * np.quantile(d, 0.12 if kernel == "gaussian" else 0.25)
    fit = LocalCorrelation(bandwidth, kernel=kernel, algorithm=algorithm).fit(
        X, y, coords, sample_weight=w
    )
    for row in (0, 1):
        assert_equals(fit, dense(X[:, row], y, d, bandwidth, kernel, w), row)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("layout", ["uniform 2-D", "coincident", "holes", "series"])
def test_nearest_neighbours_and_ranks(layout, kernel):
    x, y, coords = sample(layout)
    fit = LocalCorrelation(n_neighbors=14, kernel=kernel, method="spearman").fit(
        x, y, coords
    )
    d = oracle.distances(coords)
    assert_equals(
        fit, dense(*stats.rankdata([x, y], axis=1), d, fit.bandwidth_, kernel)
    )
    assert_array_equal(
        fit.n_neighbors_, (d <= np.sort(d)[:, [13]] * (1 + 1e-9)).sum(axis=1)
    )


def test_the_sphere_and_given_distances(rng):
    lonlat = cells((24, 10), [15, 18]) - [0, 81]
    x, y = rng.normal(size=(2, len(lonlat)))
    d = oracle.haversine(lonlat)
    areas = np.cos(np.radians(lonlat[:, 1]))
    assert_equals(
        LocalCorrelation(2000, metric="great_circle").fit(x, y, lonlat),
        dense(x, y, d, 2000, weights=areas),
    )
    assert_equals(
        LocalCorrelation(2000, metric="precomputed").fit(x, y, d), dense(x, y, d, 2000)
    )


@pytest.mark.parametrize("kernel", ["gaussian", "uniform"])
@pytest.mark.parametrize("region", ["quiet", "very quiet", "step", "flat", "classes"])
def test_quiet_and_constant_regions(region, kernel, rng):
    x, y = rng.normal(size=(2, 60, 50))
    east = np.arange(50) > 24
    x = {
        "quiet": x * np.where(east, 1000, 1),
        "very quiet": x * np.where(east, 1e9, 1),
        "step": x + 1e6 * east,
        "flat": np.where(east, x, 0.1),
        "classes": 0.1 * east + 0.3 * (np.arange(60)[:, None] // 30),
    }[region]
    x[rng.random(x.shape) < 0.1] = np.nan
    bandwidth = 2.1 if kernel == "gaussian" else 8.4
    expected = dense(
        x.ravel(), y.ravel(), oracle.distances(cells(x.shape)), bandwidth, kernel
    )
    assert_equals(
        LocalCorrelation(bandwidth, kernel=kernel, algorithm="fft").fit(x, y, "grid"),
        expected,
    )
    assert (np.isnan(expected[0]).mean() > 0.3) == (region in ("flat", "classes"))


def test_a_series_gives_pandas_rolling_correlation(rng):
    x, y = (
        pd.Series(v, pd.date_range("2001", periods=200))
        for v in rng.normal(size=(2, 200))
    )
    expected = x.rolling(21, center=True, min_periods=5).corr(y)
    assert_allclose(
        LocalCorrelation(10.5, kernel="uniform").fit(x, y).coef_, expected, atol=1e-10
    )


def test_the_map_has_the_shape_and_order_of_y_and_dask_stays_lazy(rng):
    a, b = rng.normal(size=(2, 30, 40))
    a[5:9, 3:30] = np.nan
    expected = LocalCorrelation(2).fit(a, b, "grid").coef_
    axes = {"y": 4e6 - 30.0 * np.arange(30), "x": 30.0 * np.arange(40)}
    X, y, right = (xr.DataArray(v, axes, ("y", "x")) for v in (a, b, expected))
    shuffled = rng.permutation(40)
    for change in (
        lambda v: v,
        lambda v: v.T.expand_dims(band=[1]),
        lambda v: v[:, shuffled],
    ):
        assert_allclose(
            LocalCorrelation(60).fit(X, change(y)).coef_, change(right), atol=1e-10
        )
    reads = []
    lazy = X.copy(
        data=da.from_array(a, 11).map_blocks(
            lambda v: reads.append(1) or v, meta=np.empty((0, 0))
        )
    )
    fit = LocalCorrelation(60).fit(xr.Dataset({"a": lazy, "b": -lazy}), y.T.chunk(17))
    assert isinstance(fit.coef_, da.Array) and not reads
    assert_allclose(fit.coef_, [expected.T, -expected.T], atol=1e-10)
    assert fit.n_samples_.compute().tolist() == [1092, 1092]
    assert_allclose(fit.summary()["50%"], np.nanmedian(expected) * np.array([1, -1]))


@pytest.mark.parametrize(("n", "sites"), [(3000, 100), (120, 30)])
def test_the_default_window(n, sites, rng):
    x, y, *axes = rng.random((4, n))
    assert np.median(
        LocalCorrelation().fit(x, y, tuple(axes)).n_neighbors_
    ) == pytest.approx(sites, rel=0.05)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (LocalCorrelation(0.1), "spacing of 0.3"),
        (LocalCorrelation(0.3, kernel="uniform"), "spacing of 0.3"),
        (LocalCorrelation(1, n_neighbors=9), "both bandwidth and n_neighbors"),
        (LocalCorrelation(n_neighbors=3), "below min_sites"),
        (LocalCorrelation(n_neighbors=999), "more than the 142 sites"),
        (LocalCorrelation(n_neighbors=9, algorithm="fft"), "one bandwidth"),
    ],
)
def test_bad_windows(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(*sample("holes"))


def test_default_windows_widen_where_sites_are_sparse(rng):
    coords = np.vstack([rng.normal(0.5, 0.03, (500, 2)), rng.random((150, 2))])
    x, y = rng.normal(size=(2, 650))
    far = np.linalg.norm(coords - 0.5, axis=1) > 0.3
    found = LocalCorrelation().fit(x, y, coords).coef_
    wanted = LocalCorrelation(n_neighbors=100).fit(x, y, coords).coef_
    assert np.isfinite(found).all()
    assert_allclose(found[far], wanted[far])
