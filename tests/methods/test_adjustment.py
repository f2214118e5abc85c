"""Weights, covariates and trends give the dense definitions' numbers, however they come."""

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
import sklearn
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import pdist
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

from skspatialassoc import (
    Codispersion,
    CorrelationTest,
    ModifiedFTest,
    ModifiedTTest,
    ModifiedTTestMatrix,
    UndefinedStatisticWarning,
)
from skspatialassoc.feature_selection import SpatialFeatureSelector, f_spatial
from tests import oracle, oracle_correlation
from tests.cases import assert_matches, engine_cases, results, sample

ESTIMATORS = [
    CorrelationTest(),
    ModifiedTTest("log"),
    ModifiedFTest("log"),
    Codispersion(),
]


def weighted_curve(x, y, masks, w):
    counts = {"n_pairs_": [mask.sum() // 2 for mask in masks]}
    return oracle.variograms(x, y, [mask * np.outer(w, w) for mask in masks]) | counts


@pytest.mark.parametrize(("layout", "algorithm"), engine_cases())
def test_every_engine_equals_the_weighted_oracle(layout, algorithm, rng):
    x, y, coords = sample(layout)
    w = rng.lognormal(size=len(x))
    d = oracle.distances(coords)
    test = ModifiedTTest("log", algorithm=algorithm).fit(x, y, coords, sample_weight=w)
    assert_matches(
        test, oracle.weighted_ttest(x, y, oracle.bin_masks(d, test.upper_bounds_), w)
    )
    # The trend makes the FFT repair its short lags.
    x = x + 1e4 * coords[:, 0] / np.ptp(coords)
    curve = Codispersion(algorithm=algorithm).fit(
        np.tile(x, (17, 1)).T, y, coords, sample_weight=w
    )
    expected = weighted_curve(x, y, oracle.bin_masks(d, curve.upper_bounds_), w)
    assert_matches(curve, expected, row=16)
    assert_matches(curve.fit(x, y, coords, sample_weight=w), expected)


@pytest.mark.parametrize("n_directions", [1, 4])
def test_the_trees_sweep_weighs_as_brute_force_does(n_directions, rng):
    x, y, w, *axes = rng.random((5, 5000))
    fits = (
        ModifiedTTest(n_directions=n_directions, algorithm=name).fit(
            x + axes[0], y + axes[0], tuple(axes), sample_weight=w
        )
        for name in ("tree", "brute")
    )
    assert_matches(*fits)


@pytest.mark.parametrize(
    ("layout", "spacing"),
    [
        ("uniform 2-D", None),
        ("several blocks", None),
        ("holes", 0.3),
        ("uniform 1-D", None),
    ],
)
def test_correlation_test_equals_its_weighted_oracle(layout, spacing, rng):
    x, y, coords = sample(layout)
    w = rng.lognormal(size=len(x))
    c = rng.normal(size=len(x))
    a, b = (oracle.residuals(v, c, w) for v in (x, y))
    expected = oracle_correlation.correlation_test(
        a, b, oracle.distances(coords), coords, spacing=spacing, weights=w, rank=1
    )
    assert_matches(
        CorrelationTest(adjust="linear").fit(
            x, y, coords, sample_weight=w, covariates=c
        ),
        expected,
    )


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_only_ratios_of_weights_count(estimator, rng):
    x, y, coords = sample("uniform 2-D")
    w = np.r_[0, np.nan, np.full(len(x) - 2, 0.3)]
    expected = results(estimator.fit(x[2:], y[2:], coords[2:]))
    assert_matches(estimator.fit(x, y, coords, sample_weight=w), expected)
    w = rng.random(len(x))
    expected = results(estimator.fit(x, y, coords, sample_weight=w))
    assert_matches(estimator.fit(x, y, coords, sample_weight=1e200 * w), expected)


@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_covariates_give_the_test_of_the_residuals(method, rng):
    x, y, coords = sample("uniform 2-D")
    w = rng.random(len(x)) + 0.1
    amount = np.exp(x + y)
    kind = rng.choice(["clay", "sand", "peat", ""], len(x))
    covariates = pd.DataFrame({"amount": amount, "again": 2 * amount, "kind": kind})
    X = np.c_[x, np.where(np.arange(len(x)) % 9, x**2, np.nan)]
    options = {"sample_weight": w, "covariates": covariates}
    test = ModifiedTTest("log", method=method, detrend="linear", adjust="linear").fit(
        X, y, coords, **options
    )
    for row, values in enumerate(X.T):
        keep = (kind != "") & ~np.isnan(values)
        a, b, c = (
            stats.rankdata(v[keep]) if method == "spearman" else v[keep]
            for v in (values, y, amount)
        )
        design = np.c_[c, kind[keep] == "clay", kind[keep] == "sand", coords[keep]]
        masks = oracle.bin_masks(oracle.distances(coords[keep]), test.upper_bounds_)
        a, b = (oracle.residuals(v, design, w[keep]) for v in (a, b))
        assert_matches(
            test, oracle.weighted_ttest(a, b, masks, w[keep], rank=5), row=row
        )
    shared = {
        "binning": "log",
        "method": method,
        "detrend": "linear",
        "adjust": "linear",
    }
    matrix = ModifiedTTestMatrix(**shared).fit(np.c_[x, y], coords=coords, **options)
    assert_allclose(matrix.pvalue_[0, 1], test.pvalue_[0])
    assert_allclose(
        f_spatial(X, y, coords=coords, **shared, **options)[1], test.pvalue_
    )
    if method == "pearson":
        assert_allclose(
            ModifiedFTest("log", detrend="linear", adjust="linear")
            .fit(x, y, coords, **options)
            .pvalue_,
            test.pvalue_[0],
        )
    assert (
        "allowing for amount, again, kind, a linear trend. Sites are weighted by the given"
        in test.report()
    )
    low, _ = test.confidence_interval()
    assert_allclose(
        np.arctanh(test.coef_) - np.arctanh(low),
        stats.norm.ppf(0.975) / np.sqrt(test.ess_ - 8),
    )


def test_each_detrend_is_its_covariates(rng):
    x, y = rng.normal(size=(2, 200))
    east, north = rng.random((2, 200)) * 20
    lon, lat = np.radians([east, north])
    unit = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    months, weeks = (
        pd.date_range("2001", periods=200, freq=freq) for freq in ("MS", "W")
    )
    turns = np.outer(
        2 * np.pi * (weeks.day_of_year - 0.5) / (365 + weeks.is_leap_year), [1, 2, 3]
    )
    for detrend, coords, covariates in [
        (
            "quadratic",
            (east + 5e6, north),
            np.c_[east, north, east**2, north**2, east * north],
        ),
        ("linear", pd.DataFrame({"lon": east, "lat": north}), unit),
        (
            ["season", "linear"],
            months,
            np.c_[np.eye(12)[months.month - 1], np.arange(200)],
        ),
        ("season", weeks, np.c_[np.cos(turns), np.sin(turns)]),
    ]:
        a, b = (oracle.residuals(v, covariates) for v in (x, y))
        assert_matches(
            Codispersion(detrend=detrend).fit(x, y, coords),
            Codispersion().fit(a, b, coords),
        )
    backwards = xr.DataArray(x, {"time": months})[::-1]
    assert_matches(
        Codispersion(detrend="season").fit(backwards, y[::-1]),
        Codispersion(detrend="season").fit(x, y, months),
    )


@pytest.fixture
def globe(rng):
    axes = {"lat": np.arange(82.5, -90, -15), "lon": np.arange(0.0, 360, 20)}
    a, b, c = (xr.DataArray(v, axes, tuple(axes)) for v in rng.normal(size=(3, 12, 18)))
    return a.where(a < 1.5), a + b, c


def test_areas_of_a_grid(globe):
    a, b, _ = globe
    cosines = np.cos(np.radians(a.lat))
    weighted = xr.corr(a, b, weights=cosines).item()
    plain = xr.corr(a, b).item()
    table = xr.Dataset({"a": a, "b": b}).to_dataframe().reset_index().dropna()
    for data in ((a, b), (table.a, table.b, table[["lat", "lon"]])):
        assert_allclose(CorrelationTest().fit(*data).coef_, weighted)
        assert_allclose(ModifiedTTest().fit(*data).coef_, weighted)
        assert_allclose(CorrelationTest(area_weights=False).fit(*data).coef_, plain)
        assert_allclose(ModifiedTTest(area_weights=False).fit(*data).coef_, plain)
    for estimator in (CorrelationTest(), ModifiedTTest("log")):
        assert_allclose(
            estimator.fit(a, b, sample_weight=cosines.rename(lat="latitude")).coef_,
            weighted,
        )
    east = 1.0 + a.lon
    assert_allclose(
        CorrelationTest().fit(a, b, sample_weight=east).coef_,
        xr.corr(a, b, weights=cosines * east),
    )
    assert "weighted by area" in CorrelationTest().fit(a, b).report()


def test_areas_of_polygons(rng):
    x, y, sides = rng.random((3, 60)) + 0.1
    west, south = rng.uniform(0, 70, (2, 60))
    boxes = shapely.box(west, south, west + sides, south + sides)
    true = sides * (np.sin(np.radians(south + sides)) - np.sin(np.radians(south)))
    for crs, areas in ((None, sides**2), (4326, true)):
        shapes = gpd.GeoSeries(boxes, crs=crs)
        assert_matches(
            Codispersion(area_weights=True).fit(x, y, shapes),
            Codispersion().fit(x, y, shapes, sample_weight=areas),
        )


def test_companions_of_rasters_come_in_every_form(globe):
    a, b, c = globe
    kind = xr.where(c > 0, "wet", "dry")
    curve = Codispersion(area_weights=False)
    table = (
        xr.Dataset({"a": a, "b": b, "c": c, "kind": kind}).to_dataframe().reset_index()
    )
    both = table[["c", "kind"]]
    expected = results(
        curve.fit(
            table.a,
            table.b,
            table[["lon", "lat"]],
            sample_weight=table.c**2,
            covariates=both,
        )
    )
    for weights, covariates in [
        (c.T**2, xr.Dataset({"c": c[::-1], "kind": kind})),
        (c.values**2, np.dstack([c, c > 0])),
        (c.values.ravel() ** 2, both.astype({"kind": "category"})),
        (c.chunk(5) ** 2, pl.DataFrame(both.to_dict("list"))),
        (c**2, xr.concat([c, c > 0], "layer")),
    ]:
        assert_matches(
            curve.fit(a, b, sample_weight=weights, covariates=covariates), expected
        )
    cells = np.argwhere(np.ones(a.shape))
    expected = results(
        curve.fit(table.a, table.b, cells, sample_weight=table.c**2, covariates=table.c)
    )
    assert_matches(
        curve.fit(
            a.values, b.values, "grid", sample_weight=c.values**2, covariates=c.values
        ),
        expected,
    )


@pytest.mark.parametrize("estimator", ESTIMATORS[1:], ids=repr)
def test_searches_route_both_and_score_treats_folds_alike(estimator, rng):
    x, y, coords = sample("uniform 2-D")
    c = np.sin(5 * coords[:, 0])
    w = rng.random(len(x)) + 0.2
    folds = KFold(2, shuffle=True, random_state=0)
    estimator = clone(estimator).set_params(binning=[0.1, 0.3, 0.6, 1.5])
    if hasattr(estimator, "adjust"):
        estimator.set_params(adjust="linear")
    with sklearn.config_context(enable_metadata_routing=True):
        search = GridSearchCV(
            estimator, {"detrend": ["linear"]}, cv=folds, error_score="raise"
        )
        search.fit(x + 50 * c, y - 50 * c, coords=coords, sample_weight=w, covariates=c)
    scores = []
    for rows in folds.split(x):
        train, test = (
            {
                "X": oracle.residuals(x[k], design, w[k]),
                "y": oracle.residuals(y[k], design, w[k]),
                "coords": coords[k],
                "sample_weight": w[k],
            }
            for k in rows
            for design in [np.c_[c, coords][k]]
        )
        scores.append(estimator.fit(**train).score(**test))
    assert_allclose(search.best_score_, np.mean(scores))
    assert scores[-1] != pytest.approx(
        estimator.score(**test | {"sample_weight": None})
    )
    with pytest.raises(ValueError, match="Only one of fit and score"):
        search.best_estimator_.score(x, y, coords)


def test_a_selector_in_a_pipeline_takes_covariates(meuse):
    soil = meuse.frame
    selector = SpatialFeatureSelector(test=CorrelationTest(detrend="linear"))
    data = soil[["elev", "om"]], soil.zinc
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(selector.set_fit_request(sample_weight=True))
        pipeline.fit(
            *data, coords=meuse.coords, covariates=soil.dist, sample_weight=soil.elev
        )
    expected = CorrelationTest(detrend="linear").fit(
        *data, meuse.coords, covariates=soil.dist, sample_weight=soil.elev
    )
    assert_allclose(selector.pvalues_, expected.pvalue_)


@pytest.mark.parametrize("estimator", [ESTIMATORS[k] for k in (0, 1, 3)], ids=repr)
def test_a_column_that_the_covariates_explain_is_nan(estimator):
    x, y, coords = sample("uniform 2-D")
    with pytest.warns(
        UndefinedStatisticWarning, match="'x1'.*covariates explain them entirely"
    ):
        fit = estimator.fit(
            np.c_[x, 1e3 + 3 * coords[:, 0]], y, coords, covariates=coords
        )
    assert np.isnan(fit.coef_[1]).all() and np.isfinite(fit.coef_[0]).all()


@pytest.mark.parametrize(
    ("parameters", "arguments", "message"),
    [
        ({}, {"sample_weight": np.arange(20) - 1}, "negative, first at position 0"),
        ({}, {"sample_weight": np.full(20, np.inf)}, "sample_weight holds infinity"),
        ({}, {"sample_weight": np.zeros(20)}, "Every weight.*zero"),
        ({}, {"sample_weight": np.ones((20, 2))}, "one weight per site"),
        ({}, {"covariates": np.ones(19)}, "covariates has 19"),
        ({}, {"covariates": np.eye(20)[:, 2:]}, "Too few sites for the covariates"),
        ({}, {"covariates": ["<0.5", *map(str, range(19))]}, "detection limit"),
        ({}, {"covariates": pd.Series(range(20))[::-1]}, "another order"),
        (
            {"nan_policy": "raise"},
            {"covariates": np.r_[np.nan, :19]},
            "covariates has a missing",
        ),
        ({"detrend": "season"}, {}, "needs dates"),
        ({"detrend": "cubic"}, {}, "detrend='cubic' is not known"),
        (
            {"detrend": "linear", "metric": "precomputed"},
            {"coords": pdist(np.eye(20))},
            "needs coordinates",
        ),
        ({"area_weights": True}, {}, "needs areas"),
        ({"area_weights": np.ones(20)}, {}, "go to fit"),
    ],
)
def test_bad_input(parameters, arguments, message, rng):
    data = {
        "X": pd.Series(rng.random(20)),
        "y": rng.random(20),
        "coords": rng.random((20, 2)),
    }
    with pytest.raises(ValueError, match=message):
        CorrelationTest(**parameters).fit(**data | arguments)
