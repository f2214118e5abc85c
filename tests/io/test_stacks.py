"""Stacks are paired by their labels in every container, or refused with code that cures it."""

import dask
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from skspatialassoc import (
    CellwiseCorrelation,
    CorrelationTest,
    SuspiciousInputWarning,
    UndefinedStatisticWarning,
)
from tests import oracle
from tests.advice import follow_advice

N = 40
MONTHS = pd.date_range("2001", periods=N, freq="MS")
DAYS = pd.date_range("2001-03-10", periods=N)
HOURS = pd.date_range("2001", periods=N, freq="h")
YEARS = pd.date_range("1981", periods=N, freq="YS")
NAMES = pd.Index([101, 7, 33, 58], name="station")
CLOCKS = {
    "the same": (MONTHS, MONTHS),
    "ends of months": (MONTHS, MONTHS + pd.offsets.MonthEnd()),
    "periods": (MONTHS, MONTHS.to_period()),
    "text": (MONTHS, MONTHS.strftime("%Y-%m-%d")),
    "a model's calendar": (
        xr.date_range("2001", periods=N, freq="MS", calendar="noleap"),
        MONTHS,
    ),
    "numbered years": (YEARS.year, YEARS),
    "years on both sides": (YEARS.year, YEARS.year.astype(float)),
    "one zone": (DAYS.tz_localize("Asia/Tokyo"), DAYS),
    "two zones": (
        HOURS.tz_localize("UTC"),
        HOURS.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    ),
}


def wide(rng, steps):
    return pd.DataFrame(rng.normal(size=(N, 4)), pd.Index(steps, name="time"), NAMES)


def held_as(table, container):
    if container.endswith("series"):
        table = table[7]
    if not container.startswith("xarray"):
        return table
    axes = {"time": table.index} | ({"station": NAMES} if table.ndim > 1 else {})
    return xr.DataArray(table.to_numpy(), axes, tuple(axes))


def correlation(x, y, container):
    y = y[[7] * 4] if container.endswith("series") else y
    return [np.corrcoef(x.iloc[:, k], y.iloc[:, k])[0, 1] for k in range(4)]


def fit(X, y, covariates=None):
    return CellwiseCorrelation().fit(X, y, covariates=covariates)


@pytest.mark.parametrize("clocks", CLOCKS)
@pytest.mark.parametrize("first", ["xarray", "pandas"])
@pytest.mark.parametrize(
    "second", ["xarray", "pandas", "xarray series", "pandas series"]
)
def test_steps_are_paired_by_their_labels(clocks, first, second, rng):
    x, y = (wide(rng, steps) for steps in CLOCKS[clocks])
    X = held_as(x, first)
    Y = held_as(y, second)
    X, Y = (getattr(each, "iloc", each) for each in (X, Y))
    assert_allclose(fit(X[:], Y[::-1]).coef_, correlation(x, y, second))
    for own, other in ((np.s_[3:], np.s_[:-3]), (np.s_[3:-3], np.s_[:])):
        _, cured = follow_advice(fit, X=X[own], y=Y[other])
        assert_allclose(cured.coef_, correlation(x.iloc[3:-3], y.iloc[3:-3], second))
    with pytest.raises(ValueError, match="none in common"):
        fit(X[:20], Y[20:])


@pytest.mark.parametrize("container", ["xarray", "pandas"])
@pytest.mark.parametrize("case", ["other span", "a zone", "repeats"])
def test_other_advice_on_steps_cures(container, case, rng):
    steps = {
        "other span": HOURS + pd.Timedelta("30min"),
        "a zone": HOURS.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        "repeats": HOURS,
    }[case]
    x = wide(rng, HOURS)
    y = wide(rng, steps)
    X = held_as(x, "xarray")
    if case == "a zone":
        with pytest.raises(ValueError, match=r"only y has a time zone.*tz_convert"):
            fit(X[1:], held_as(y, container)[:-1])
        cured = fit(X, held_as(y, container))
    else:
        given = pd.concat([y, y[:2]]) if case == "repeats" else y
        _, cured = follow_advice(fit, X=X, y=held_as(given, container))
    assert_allclose(cured.coef_, correlation(x, y, container))


def test_stations_are_paired_by_their_labels(rng):
    x, y = wide(rng, MONTHS), wide(rng, MONTHS)
    X = held_as(x, "xarray")
    wanted = correlation(x, y, "pandas")
    from_file = y.iloc[:, ::-1].rename(columns=str)
    for table in (from_file, from_file.T, pl.DataFrame(from_file.to_dict("list"))):
        assert_allclose(fit(X, table).coef_, wanted)
        assert_allclose(fit(table, X.T).coef_, wanted)
    for first, in_order in ((X, wanted[1:]), (x, wanted[:0:-1])):
        _, cured = follow_advice(fit, X=first, y=from_file.iloc[:, :3])
        assert_allclose(cured.coef_, in_order)
    _, cured = follow_advice(fit, X=x.iloc[:, ::-1], y=y)
    assert_allclose(cured.coef_, wanted)
    _, cured = follow_advice(fit, X=X, y=held_as(y, "xarray").rename(station="gauge"))
    assert_allclose(cured.coef_, wanted)


@pytest.mark.parametrize("stacks", ["xarray", "pandas"])
@pytest.mark.parametrize(
    "container", ["xarray", "pandas", "xarray series", "pandas series"]
)
def test_covariates_are_paired_too(stacks, container, rng):
    x, y, heat = (wide(rng, MONTHS) for _ in range(3))
    X, Y = held_as(x, stacks), held_as(y, stacks)
    given = held_as(heat, container)[::-1]
    if given.ndim > 1:
        given = given.iloc[:, ::-1] if container == "pandas" else given[:, ::-1]

    def wanted(rows):
        found = []
        for name in NAMES:
            own = heat[[7 if given.ndim == 1 else name]].to_numpy()[rows]
            left = [oracle.residuals(v[name].to_numpy()[rows], own) for v in (x, y)]
            found.append(np.corrcoef(left)[0, 1])
        return found

    for covariates in (given, [given], {"heat": given}):
        assert_allclose(fit(X[5:], Y[5:], covariates).coef_, wanted(np.s_[5:]))
    _, cured = follow_advice(fit, X=X, y=Y, covariates={"heat": given[4:]})
    assert_allclose(cured.coef_, wanted(np.s_[:-4]))


def test_stations_that_are_numbered_from_0_are_labels_too(rng):
    x, y = (wide(rng, MONTHS).set_axis(range(4), axis=1) for _ in "xy")
    X = xr.DataArray(x.to_numpy(), {"time": MONTHS, "station": range(4)})[:, ::-1]
    assert_allclose(fit(X, y).coef_, correlation(x, y, "pandas")[::-1])
    _, cured = follow_advice(fit, X=x.iloc[:, ::-1], y=y)
    assert_allclose(cured.coef_, correlation(x, y, "pandas"))


def test_a_wide_covariate_without_the_stations_labels_is_refused(rng):
    x, y, heat = (wide(rng, MONTHS) for _ in range(3))
    with pytest.raises(ValueError, match=r"to_numpy.*dict"):
        fit(x.to_numpy(), y.to_numpy(), heat)
    by_position = fit(x.to_numpy(), y.to_numpy(), heat.to_numpy())
    assert_allclose(by_position.coef_, fit(x, y, heat).coef_)


@pytest.mark.parametrize("lazy", [False, True])
def test_an_axis_that_one_stack_lacks_is_broadcast(lazy, rng):
    axes = {
        "member": [*"ab"],
        "time": MONTHS,
        "lat": [70.0, 40, 10],
        "lon": [0.0, 9, 18],
    }
    runs = xr.DataArray(rng.normal(size=(2, N, 3, 3)), axes)
    seen = runs.sel(member="b", drop=True) * [[0], [0], [3]] + rng.normal(
        size=(N, 3, 3)
    )
    wanted = xr.corr(runs, seen, "time")
    given = runs.chunk(member=1, lat=2) if lazy else runs
    for pair in ((given, seen.rename(lat="latitude")), (seen.T, given)):
        test = fit(*pair)
        assert_allclose(test.coef_, wanted)
    maps = test.to_xarray().compute()
    xr.testing.assert_allclose(maps.coef, wanted)
    found = ((maps.pvalue_fdr < 0.05) & (wanted > 0)).mean(["member", "lon"]).to_numpy()
    bands = -np.diff(np.sin(np.radians([85, 55, 25, -5])))
    assert (
        f"positive in {bands @ found / bands.sum():.1%} of their area" in test.report()
    )
    drawn = test.plot(Figure().subplots(), select={"member": "b"})
    assert_allclose(drawn.map_.get_array(), wanted[1, ::-1])
    assert "member a" in test.plot(Figure().subplots()).title
    indices = given[:, :, 0, 0].reset_coords(drop=True)
    outer = fit(indices, seen).to_xarray().coef.compute()
    xr.testing.assert_allclose(outer, xr.corr(indices, seen, "time"))
    plain = CellwiseCorrelation(1).fit(given.data, seen.to_numpy()[None])
    assert_allclose(plain.coef_, wanted)


def test_a_table_of_one_column_is_a_series_beside_several_cells(rng):
    x, y = wide(rng, MONTHS), wide(rng, MONTHS)
    wanted = correlation(x, y, "series")
    for stack in (x, held_as(x, "xarray"), x.to_numpy().reshape(N, 2, 2)):
        for column in (y[[7]], y[[7]].to_numpy()):
            assert_allclose(fit(stack, column).coef_.ravel(), wanted)
            assert_allclose(fit(column, stack).coef_.ravel(), wanted)
    assert fit(x[[7]], y[[7]]).coef_.shape == (1,)


def test_scenes_without_a_date_are_left_out(rng):
    x, y = (wide(rng, MONTHS.where(np.arange(N) % 15 > 0)) for _ in "xy")
    test = CellwiseCorrelation(lags=[0]).fit(held_as(x, "xarray"), held_as(y, "xarray"))
    dated = x.index.notna()
    assert_allclose(test.coef_[0], correlation(x[dated], y[dated], "xarray"))


@pytest.mark.parametrize("container", ["xarray series", "pandas series"])
def test_the_test_of_one_pair_holds_years_against_dates_too(container, rng):
    x, y = (wide(rng, steps) for steps in CLOCKS["numbered years"])
    X, Y = held_as(x, container), held_as(y, container)

    def test(X, y):
        return CorrelationTest().fit(X, y, None if container[0] == "x" else "grid")

    assert test(X, Y).coef_ == pytest.approx(np.corrcoef(X, Y)[0, 1])
    _, cured = follow_advice(test, X=X[1:], y=Y[:-1])
    assert cured.coef_ == pytest.approx(np.corrcoef(X[1:-1], Y[1:-1])[0, 1])


@pytest.mark.parametrize(
    ("value", "steps", "category", "message"),
    [
        (-9999, np.s_[::17], SuspiciousInputWarning, "-9999 in X"),
        (1, np.s_[:], UndefinedStatisticWarning, "constant there"),
    ],
)
def test_a_lazy_stack_is_checked_as_it_is_computed(
    value, steps, category, message, rng
):
    x, y = (held_as(wide(rng, MONTHS), "xarray").copy() for _ in "xy")
    x[steps, 2] = value
    with pytest.warns(category, match=message):
        fit(x, y)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("fit computed")):
        lazy = fit(x.chunk(station=2), y)
    with pytest.warns(category, match=message):
        lazy.coef_.compute()
