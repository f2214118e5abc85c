"""One rule pairs labels, and one finds a column by its name, whatever holds them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import skspatialassoc as ssa
from skspatialassoc import CellwiseCorrelation, CorrelationTest
from skspatialassoc.feature_extraction import CodispersionFeatures
from skspatialassoc.feature_selection import SpatialFeatureSelector
from tests import oracle
from tests.advice import follow_advice
from tests.cases import assert_matches

N = 60
MONTHS = pd.date_range("1981", periods=N, freq="MS")
NUMBERS = pd.Index(100 + np.arange(N))
# The same labels, as two files may hold them.
SPELLINGS = {
    "text": (NUMBERS, NUMBERS.astype(str)),
    "padded": (NUMBERS, NUMBERS.map("{:06d}".format)),
    "floats and text": (NUMBERS * 1.0, NUMBERS.astype(str)),
    "counts and text": (pd.RangeIndex(N), pd.RangeIndex(N).astype(str)),
    "digits": (NUMBERS / 7, pd.Index((NUMBERS / 7).to_numpy().round(3))),
    "dates and text": (MONTHS, MONTHS.strftime("%Y-%m-%d")),
    "ends of months": (MONTHS, MONTHS + pd.offsets.MonthEnd()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("container", ["table", "stack", "raster"])
def test_shuffled_labels_in_another_spelling_never_go_by_position(
    spelling, container, rng
):
    values = rng.normal(size=(2, N)) + rng.normal(size=N)
    X, y = (pd.Series(*each) for each in zip(values, SPELLINGS[spelling], strict=True))
    y = y.iloc[rng.permutation(N)]
    coords = rng.random((N, 2))
    if container == "table":
        _, fit = follow_advice(CorrelationTest().fit, X=X, y=y, coords=coords)
    elif container == "stack":
        fit = CellwiseCorrelation().fit(X, y)
    else:
        X, y = (xr.DataArray(each.to_numpy(), {"site": each.index}) for each in (X, y))
        fit = CorrelationTest().fit(X, y, coords)
    assert fit.coef_ == pytest.approx(np.corrcoef(values)[0, 1])


def test_one_line_of_advice_cures_every_argument(rng):
    table = pd.DataFrame(rng.random((N, 4)), NUMBERS, ["a", "b", "east", "north"])
    distances = pd.DataFrame(
        oracle.distances(table[["east", "north"]]), NUMBERS, NUMBERS
    )
    test = CorrelationTest(metric="precomputed")
    wanted = test.fit(table.a, table.b, distances).pvalue_
    shuffled = distances.iloc[::-1, rng.permutation(N)].rename(columns=str)
    _, fit = follow_advice(test.fit, X=table.a, y=table.b, coords=shuffled)
    assert fit.pvalue_ == pytest.approx(wanted)
    given = {
        "X": table.a,
        "y": table.b,
        "coords": (table.east[::-1], table.north[::-1]),
    }
    _, fit = follow_advice(CorrelationTest().fit, **given)
    assert_matches(
        fit, CorrelationTest().fit(table.a, table.b, table[["east", "north"]])
    )


@pytest.mark.parametrize("form", [lambda s: s, xr.DataArray.from_series])
@pytest.mark.parametrize("stamps", [MONTHS, MONTHS + pd.offsets.MonthEnd()])
@pytest.mark.filterwarnings("ignore:Converting non-nanosecond")  # From older xarray.
def test_the_advice_for_lags_keeps_the_steps_that_only_one_side_has(form, stamps, rng):
    rain = pd.Series(rng.normal(size=N), MONTHS.rename("time"))
    green = (rain.shift(4) + 0.3 * rng.normal(size=N)).set_axis(stamps.rename("time"))
    winter = MONTHS.month <= 4
    test = CellwiseCorrelation(lags=[0, 4])
    _, fit = follow_advice(test.fit, X=form(rain[winter]), y=form(green))
    wanted = np.corrcoef(rain[winter], green.shift(-4)[winter])[0, 1]
    assert fit.coef_[1] == pytest.approx(wanted)
    assert fit.n_samples_[1] == winter.sum()


@pytest.mark.parametrize(
    ("form", "freq"), [("%Y%m", "MS"), ("%Y%m%d", "MS"), ("%Y%m%d", "D"), ("%Y%j", "D")]
)
def test_dates_written_as_numbers_are_lagged_across_the_new_year(form, freq, rng):
    dates = pd.date_range("1981-12", periods=N, freq=freq)
    x, y = rng.normal(size=(2, N))
    numbers = dates.strftime(form).astype(int)
    fit = CellwiseCorrelation(lags=3).fit(pd.Series(x, numbers), pd.Series(y, numbers))
    assert fit.coef_ == pytest.approx(np.corrcoef(x[:-3], y[3:])[0, 1])


@pytest.mark.parametrize(("digits", "per_year"), [(10, 4), (100, 52)])
def test_quarters_and_weeks_written_as_numbers_are_refused(digits, per_year, rng):
    years, parts = np.divmod(np.arange(N), per_year)
    x, y = (
        pd.Series(v, (1981 + years) * digits + parts + 1) for v in rng.random((2, N))
    )
    with pytest.raises(ValueError, match="jump at each new year"):
        CellwiseCorrelation(lags=1).fit(x, y)


@pytest.mark.parametrize("test", [CellwiseCorrelation(), CorrelationTest()])
@pytest.mark.parametrize(
    ("unit", "later"), [("months", 12), ("years", 1), ("days", 366)]
)
def test_undecoded_times_of_two_epochs_are_lined_up_by_date(test, unit, later, rng):
    x, y = rng.normal(size=(2, N))
    X, Y = (
        xr.DataArray(
            v, {"time": ("time", steps, {"units": f"{unit} since {year}-01-01"})}
        )
        for v, steps, year in (
            (x, later + np.arange(N), 2000),
            (y[::-1], np.arange(N)[::-1], 2001),
        )
    )
    _, fit = follow_advice(test.fit, X=X, y=Y)
    assert fit.coef_ == pytest.approx(np.corrcoef(x, y)[0, 1])


@pytest.fixture
def table(rng):
    return pd.DataFrame(rng.random((N, 5)), columns=["e", "n", "a", "b", " Zinc"])


def test_y_and_covariates_may_be_named_in_any_list(table):
    given = table[["a"]], table[" Zinc"], table[["e", "n"]]
    wanted = CorrelationTest().fit(*given, covariates=table.b)
    for names in ("b", ["b"], pd.Index(["b"]), np.array(["b"])):
        fit = CorrelationTest().fit(table, " Zinc", ["e", "n"], covariates=names)
        assert_matches(fit, wanted)
    with pytest.raises(ValueError, match="serve as coordinates, covariates"):
        CorrelationTest().fit(*given, covariates="a")


NAMING = {
    "y": lambda X, name: ssa.ModifiedTTest().fit(X, name, ["e", "n"]),
    "coords": lambda X, name: CorrelationTest().fit(X, "b", ["e", name]),
    "covariates": lambda X, name: CorrelationTest().fit(
        X, "b", ["e", "n"], covariates=name
    ),
    "groups": lambda X, name: CorrelationTest().fit(X, "b", ["e", "n"], groups=name),
    "classes": lambda X, name: ssa.AssociationTest(categorical_features=[name]).fit(
        X, "b", ["e", "n"]
    ),
    "keep": lambda X, name: SpatialFeatureSelector(keep=[name]).fit(X, "b", ["e", "n"]),
    "reference": lambda X, name: ssa.MultiscaleSkill(reference=name).fit(
        X, "b", ["e", "n"]
    ),
    "pairs": lambda X, name: ssa.CorrelationMatrix(pairs=[("b", name)]).fit(
        X, coords=["e", "n"]
    ),
    "feature": lambda X, name: (
        ssa.Codispersion().fit(X, "b", ["e", "n"]).plot(feature=name)
    ),
    "steps": lambda X, name: CellwiseCorrelation().fit(X, X.b, [name]),
}


@pytest.mark.parametrize("argument", NAMING)
def test_a_name_that_two_columns_have_or_none_is_an_error(argument, table):
    with pytest.raises(ValueError, match=r"'Zinc'.*Did you mean ' Zinc'"):
        NAMING[argument](table, "Zinc")
    with pytest.raises(ValueError, match="'a', and 2 columns are named so"):
        NAMING[argument](table.rename(columns={" Zinc": "a"}), "a")


def test_the_features_take_durations_on_dates(rng):
    X = rng.normal(size=(10, N))
    dates = pd.date_range("2020", periods=N, freq="5D")
    days, duration = (
        CodispersionFeatures(feature_coords=dates, binning=3, max_distance=d).fit(X)
        for d in (90, pd.Timedelta("90D"))
    )
    assert_allclose(duration.upper_bounds_, [30, 60, 90])
    assert_allclose(duration.transform(X), days.transform(X))
