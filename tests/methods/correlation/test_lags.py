"""Lags pair the steps by their labels, and each gets the test of its two series."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from skspatialassoc import (
    CellwiseCorrelation,
    CorrelationTest,
    UndefinedStatisticWarning,
)
from skspatialassoc._methods.correlation.routes import stack_cells
from tests import oracle
from tests.cases import assert_matches
from tests.oracle_correlation import null_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::skspatialassoc.InfluentialSitesWarning"
)
LAGS = [3, -2, 0, 1]
MONTHS = pd.date_range("2001", periods=120, freq="MS")


def stacks(rng, time=MONTHS, count=2, shape=(3, 4)):
    axes = {
        "time": time,
        "lat": np.linspace(60, 0, shape[0]),
        "lon": 5.0 * np.arange(shape[1]),
    }
    noise = rng.normal(size=(count, len(time), *shape))
    values = signal.lfilter([1], [1, -0.6], noise, axis=1)
    return [xr.DataArray(each, axes, tuple(axes)) for each in values]


def by_xarray(x, y, lags=LAGS):
    # Older releases of xarray warn of an empty cell.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return [xr.corr(x, y.shift(time=-lag), "time") for lag in lags]


def composites(size, first=0):
    days = pd.to_timedelta(np.arange(first, 365, size), "D")
    return pd.DatetimeIndex(
        np.concatenate([pd.Timestamp(year, 1, 1) + days for year in range(2002, 2007)])
    )


def on_days(*days):
    every = pd.date_range("2003", "2006-12-31")
    return every[every.day.isin(days) | (every.is_month_end & (31 in days))]


AXES = {
    "months": MONTHS,
    "ends of months": MONTHS + pd.offsets.MonthEnd(),
    "periods": MONTHS.to_period(),
    "quarters": pd.date_range("2001", periods=60, freq="QS"),
    "years": pd.date_range("1950", periods=60, freq="YE"),
    "numbered years": np.arange(1950, 2010),
    "decimal years": (2000 + np.arange(90) / 12).round(3),
    "360 days": xr.date_range("2001", periods=90, freq="MS", calendar="360_day"),
    "days in a zone": pd.date_range("2001-03", periods=90, tz="Europe/Berlin"),
    "six hours": pd.date_range("2001", periods=90, freq="6h"),
    "overpasses": pd.date_range("2001", periods=90, freq="5D")
    + pd.to_timedelta(np.arange(90) % 7, "min"),
    "Terra": composites(16),
    "Aqua": composites(16, 8),
    "eight days": composites(8),
    "dekads": on_days(1, 11, 21),
    "ends of dekads": on_days(10, 20, 31),
    "half-months": on_days(1, 16),
    "semi-months": on_days(1, 15),
    "pentads": on_days(1, 6, 11, 16, 21, 26),
}


@pytest.mark.parametrize("name", AXES)
def test_r_is_that_of_the_shifted_stacks_on_the_full_axis(name, rng):
    x, y = stacks(rng, AXES[name])
    x = x.where(rng.random(x.shape) > 0.03)
    kept = np.delete(np.arange(len(x)), [7, 21, 22, 23, 24, 46])
    lacking = xr.DataArray(~np.isin(np.arange(len(x)), kept), dims="time")
    fit = CellwiseCorrelation(lags=LAGS).fit(x[rng.permutation(kept)], y[kept])
    assert_allclose(fit.coef_, by_xarray(x.where(~lacking), y.where(~lacking)))


@pytest.mark.parametrize(
    "labels",
    [
        pd.Timestamp("2001")
        + pd.to_timedelta(np.cumsum(3 + np.arange(120) ** 2 % 23), "D"),
        MONTHS.strftime("%b %Y"),
        MONTHS.insert(0, MONTHS[0])[:-1],
    ],
)
def test_an_axis_without_a_step_is_refused_by_name(labels, rng):
    x, y = (each.rename(time="scene") for each in stacks(rng, labels))
    with pytest.raises(ValueError, match="dimension 'scene'"):
        CellwiseCorrelation("scene", lags=1).fit(x, y)
    by_row = CellwiseCorrelation("scene", lags=1).fit(x, y, "grid")
    assert_allclose(by_row.coef_, xr.corr(x, y.shift(scene=-1), "scene"))


@pytest.mark.parametrize("lags", [1.5, [0, 0], [], "1", [True], [[1, 2]]])
def test_bad_lags_are_refused(lags, rng):
    with pytest.raises((TypeError, ValueError), match="lags must"):
        CellwiseCorrelation(lags=lags).fit(*stacks(rng))


@pytest.mark.parametrize("method", ["pearson", "spearman", "auto"])
def test_a_lag_does_not_depend_on_the_others(method, rng):
    x, y, z = (
        each.where(rng.random(each.shape) > 0.05) for each in stacks(rng, count=3)
    )
    x[:, 0] = np.exp(x[:, 0])

    def fit(lags):
        test = CellwiseCorrelation(method=method, detrend="season", lags=lags)
        return test.fit(x, y, covariates=z)

    together = fit(LAGS)
    for lags, row in ((None, 2), (0, 2), (3, 0)):
        for name in ("coef_", "pvalue_", "ess_", "n_samples_", "method_"):
            assert_array_equal(getattr(together, name)[row], getattr(fit(lags), name))
    assert_array_equal(fit([0]).pvalue_fdr_[0], fit(None).pvalue_fdr_)
    assert not hasattr(fit(3), "best_lag_")
    tamed = "normal scores" if method == "auto" else method
    assert tamed in together.method_[:, 0]


def test_seasons_and_covariates_come_out_at_each_series_own_times(rng):
    x, y, heat = (each[:, 0, 0].to_series() for each in stacks(rng, count=3))
    x = (x + heat + np.sin(MONTHS.month)).mask(rng.random(120) < 0.1)
    y = y - heat + np.cos(MONTHS.month)
    design = np.c_[heat, pd.get_dummies(MONTHS.month, dtype=float).iloc[:, 1:]]
    a, b = (
        pd.Series(
            oracle.residuals(v.dropna().to_numpy(), design[v.notna()]), v.dropna().index
        )
        for v in (x, y)
    )
    fit = CellwiseCorrelation(detrend="season", lags=2).fit(x, y, covariates=heat)
    assert fit.coef_ == pytest.approx(a.corr(b.shift(-2)))


def test_ranks_are_those_of_the_paired_steps(rng):
    x, y = rng.lognormal(size=(2, 80))
    fit = CellwiseCorrelation(method="spearman", lags=5).fit(x, y)
    assert fit.coef_ == pytest.approx(stats.spearmanr(x[:-5], y[5:])[0])


@pytest.mark.parametrize(("gaps", "stated"), [(0, 1.15), (0.1, 1.2)])
def test_a_short_lag_is_close_to_the_test_of_the_shifted_series(gaps, stated, rng):
    x, y = (each.to_numpy() for each in stacks(rng, np.arange(240), shape=(10, 20)))
    x[rng.random(x.shape) < gaps] = np.nan
    lagged = CellwiseCorrelation(lags=6).fit(x, y)
    by_hand = CellwiseCorrelation().fit(x[:-6], y[6:])
    errors = np.log(lagged.ess_ / by_hand.ess_)
    assert np.quantile(abs(errors), 0.9) < np.log(stated)
    assert abs(errors.mean()) < 0.02


@pytest.mark.parametrize("case", ["long lag", "spike at the edge", "other seasons"])
def test_a_lag_that_pairs_other_values_is_measured_anew(case, rng):
    x, y = (each[:, 0, 0].to_numpy() for each in stacks(rng))
    lag = {"long lag": 40, "spike at the edge": 2, "other seasons": 6}[case]
    if case == "spike at the edge":
        x[-1] = 40
    if case == "other seasons":
        x[MONTHS.month > 6] = y[MONTHS.month <= 6] = np.nan
    fit = CellwiseCorrelation(lags=lag, method="pearson").fit(x, y)
    wanted = CorrelationTest(method="pearson").fit(x[:-lag], y[lag:], "grid")
    assert_allclose([fit.coef_, fit.pvalue_], [wanted.coef_, wanted.pvalue_], 1e-6)
    assert_allclose(fit.confidence_interval(0.9), wanted.confidence_interval(0.9), 1e-6)


@pytest.mark.parametrize("method", ["pearson", "spearman"])
@pytest.mark.parametrize("alternates", [False, True])
@pytest.mark.parametrize("lag", [2, 5, 70])
def test_a_lag_with_covariates_and_gaps_equals_the_oracle(lag, alternates, method, rng):
    noise = rng.normal(size=(8, 240, 2))
    x, y, *covariates = signal.lfilter([1], [1, -0.6], noise, axis=1)
    if alternates:  # The variance is then that of noise, which counts the covariates.
        y[::2] *= -1
    x += covariates[0]
    # These gaps meet at lag 2, which so has more pairs than lag 0.
    x[10::20, 0] = y[12::20, 0] = np.nan
    fit = CellwiseCorrelation(method=method, lags=lag, adjust="linear").fit(
        x, y, covariates=covariates
    )

    design = np.transpose([each[:, 0] for each in covariates])

    def adjusted(values, known):
        left = np.full(240, np.nan)
        columns = np.c_[values[known, 0], design[known]]
        if method == "spearman":
            columns = stats.rankdata(columns, axis=0)
        left[known] = oracle.residuals(columns[:, 0], columns[:, 1:])
        return left

    def null(a, b, **options):
        steps = np.arange(len(a))[:, None] * 1.0
        d = oracle.distances(steps)
        return null_of(a, b, d, steps, spacing=1, rank=6, **options)

    both = ~np.isnan(x + y)[:, 0]
    at_zero = null(adjusted(x, both), adjusted(y, both))
    a, b = (adjusted(each, ~np.isnan(each[:, 0])) for each in (x, y))
    a, b = a[:-lag], b[lag:]
    gain = max(1, np.isfinite(a + b).sum() / both.sum())
    assert (gain > 1.03) == (lag == 2)
    inflation = {name: gain * each for name, each in at_zero.inflation.items()}
    wanted = null(a, b, inflation=inflation if lag < 70 else None)
    assert_matches(fit, wanted.attributes(), 1e-6, row=0)
    assert fit.n_samples_[0] == np.isfinite(a + b).sum()


@pytest.fixture
def delayed(rng):
    """Greenness follows rain by two months in the south, and one cell is sea."""
    rain, green = stacks(rng)
    green[:, 1:] += 2 * rain.shift(time=2, fill_value=0)[:, 1:]
    green[:, 0, 0] = np.nan
    return rain.rename("rain"), green.rename("green")


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_the_best_lag_and_the_overall_p_value(delayed, alternative):
    lags = np.arange(-3, 4)
    fit = CellwiseCorrelation(lags=lags, alternative=alternative).fit(*delayed)
    r = np.reshape(by_xarray(*delayed, lags), (7, -1))[:, 1:]
    best = {"two-sided": abs(r), "less": -r, "greater": r}[alternative].argmax(axis=0)
    assert_array_equal(fit.best_lag_.ravel(), [np.nan, *lags[best]])
    assert_allclose(fit.best_coef_.ravel()[1:], r[best, range(11)])
    p = fit.pvalue_.reshape(7, -1)[:, 1:]
    simes = stats.false_discovery_control(p).min(axis=0)
    assert_allclose(fit.overall_pvalue_.ravel(), [np.nan, *simes])
    adjusted = fit.overall_pvalue_fdr_.ravel()[1:]
    assert_allclose(adjusted, stats.false_discovery_control(simes))
    everything = stats.false_discovery_control(p, axis=None)
    assert_allclose(fit.pvalue_fdr_.reshape(7, -1)[:, 1:].ravel(), everything)
    low, high = fit.confidence_interval()
    assert_array_equal((low > 0) | (high < 0), fit.pvalue_ < 0.05)


def test_tables_reports_and_maps_say_which_side_leads(delayed):
    fit = CellwiseCorrelation(lags=range(-3, 4)).fit(*delayed)
    assert "rain leads green by 2 months" in fit.report()
    turned = CellwiseCorrelation(lags=range(-3, 4)).fit(*delayed[::-1])
    assert "lag -2 (100%), where rain leads green by 2 months" in turned.report()
    maps = fit.to_xarray()
    assert maps.best_lag.dims == ("lat", "lon")
    assert_allclose(maps.coef.sel(lag=2), by_xarray(*delayed, [2])[0])
    row = fit.summary().loc[2, 5]
    assert (row.coef, row.best_lag) == (fit.coef_[5, 1, 1], 2)
    for options, wanted in (
        ({}, fit.best_coef_),
        ({"lag": -1}, fit.coef_[2]),
        ({"show": "best_lag"}, np.repeat([[np.nan], [2], [2]], 4, axis=1)),
    ):
        drawn = fit.plot(Figure().subplots(), **options)
        assert_allclose(drawn.map_.get_array().filled(np.nan), wanted[::-1])
    assert "green leads rain by 1 month)" in fit.plot(Figure().subplots(), lag=-1).title


def test_two_series_give_numbers_and_a_curve(delayed):
    rain, green = (each[:, 2, 0].to_series() for each in delayed)
    single = CellwiseCorrelation().fit(rain, green)
    wanted = CorrelationTest().fit(rain, green, MONTHS)
    assert isinstance(single.pvalue_, float)
    assert (single.n_samples_, single.method_) == (120, "pearson")
    assert single.pvalue_ == pytest.approx(wanted.pvalue_)
    assert f"r = {wanted.coef_:.2f}" in single.report()
    assert single.summary().coef.item() == single.coef_
    fit = CellwiseCorrelation(lags=[2, 0, -9]).fit(rain, green)
    assert (fit.best_lag_, fit.best_coef_) == (
        2,
        pytest.approx(rain.corr(green.shift(-2))),
    )
    assert "rain leads green by 2 months" in fit.report()
    assert fit.summary().loc[2].coef == fit.best_coef_
    drawn = fit.plot(Figure().subplots())
    assert_allclose(drawn.line_.get_xydata(), np.c_[[-9, 0, 2], fit.coef_[::-1]])
    ends = np.array(drawn.intervals_.get_segments())[::-1, :, 1]
    assert_allclose(ends.T, fit.confidence_interval())
    assert drawn.significant_.get_xdata().tolist() == [2]


def test_a_lag_beyond_the_record_is_nan(delayed):
    with pytest.warns(UndefinedStatisticWarning, match="11 cell.* at some lag"):
        fit = CellwiseCorrelation(lags=[2, 115, 500]).fit(*delayed)
    assert np.isnan(fit.coef_[1:]).all()
    assert_array_equal(fit.n_samples_[:, 1, 1], [118, 5, 0])
    assert_array_equal(fit.overall_pvalue_, fit.pvalue_[0])


def test_dask_and_threads_give_the_same_maps(delayed, monkeypatch, capsys):
    rain, green = delayed
    monkeypatch.setattr(stack_cells, "_BATCH", 500)
    eager = CellwiseCorrelation(lags=LAGS).fit(rain, green)
    threaded = CellwiseCorrelation(lags=LAGS, n_jobs=2, verbose=True).fit(rain, green)
    assert "3/3" in capsys.readouterr().err
    xr.testing.assert_identical(threaded.to_xarray(), eager.to_xarray())
    lazy = CellwiseCorrelation(lags=LAGS).fit(rain.chunk(time=30, lon=3), green)
    lazy = pickle.loads(pickle.dumps(lazy))
    assert all(each.chunks for each in lazy.to_xarray().values())
    xr.testing.assert_allclose(lazy.to_xarray().compute(), eager.to_xarray())
    for own, wanted in zip(
        lazy.confidence_interval(), eager.confidence_interval(), strict=True
    ):
        assert_allclose(own.compute(), wanted)
    assert_array_equal(lazy.method_.compute(), eager.method_)
    assert lazy.report() == eager.report()
