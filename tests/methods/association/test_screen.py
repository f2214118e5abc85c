"""The selector on raw tables: the screen, `keep`, `summary`, and the warnings of pipelines."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn import preprocessing
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline

from skspatialassoc import AssociationTest, CorrelationTest, SuspiciousInputWarning
from skspatialassoc.feature_selection import SpatialFeatureSelector, f_spatial

N = 240
WHERE = {"coords_from": ["east", "north"]}


@pytest.fixture
def sites(rng):
    east, north = 1000 * rng.random((2, N))
    rain = rng.normal(size=N)
    soil = rng.choice(["clay", "loam", "sand"], N)
    y = pd.Series(
        rain + 2 * (soil == "clay") + np.sin(east / 150) * 3 + rng.normal(size=N)
    )
    X = pd.DataFrame(
        {
            "east": east,
            "north": north,
            "rain": pd.array(np.where(north < 50, np.nan, rain), "Float32"),
            "soil": pd.array(np.where(north > 950, None, soil), "string"),
            "wet": rain > 0,
        }
        | {f"noise {k}": rng.normal(size=N) for k in range(3)}
        | {f"smooth {k}": np.sin(north / 300 + east / 900 + k) for k in range(3)}
    )
    return X, y


def test_the_screen_drops_smooth_columns_without_evidence_and_says_why(sites):
    X, y = sites
    X = X.assign(flat=1)
    with pytest.warns(UserWarning, match="'flat'"):
        test = AssociationTest(**WHERE).fit(X, y).summary()
        selector = SpatialFeatureSelector("screen", keep=["north"], **WHERE).fit(X, y)
    wanted = (test.pvalue <= 0.2) | (test.ess >= N / 5)
    table = selector.summary()
    assert (
        table.kept.tolist() == [False, True, *wanted] == selector.get_support().tolist()
    )
    assert_allclose(
        table[["score", "pvalue", "ess"]][2:], test[["coef", "pvalue", "ess"]]
    )
    assert table.reason[["east", "north", "soil", "flat"]].tolist() == [
        "a coordinate, covariate or group",
        "named in keep",
        "some evidence of a relation",
        "cannot be tested: the values are constant",
    ]
    assert "smooth, and no evidence" in table.reason.filter(like="smooth").tolist()
    assert (
        "no evidence, but smoothness cannot mislead"
        in table.reason.filter(like="noise").tolist()
    )
    significant = selector.set_params(
        mode="fdr", keep=None, test=AssociationTest()
    ).get_support()
    assert significant[2:].tolist() == (test.pvalue_fdr <= 0.05).tolist()


def test_a_copy_of_one_patch_is_kept_and_something_always_is(sites):
    X, y = sites
    patch = X.east + X.north < 800
    screen = SpatialFeatureSelector("screen", **WHERE)
    assert (
        "copy" in screen.fit(X.assign(copy=1.0 * patch), patch).get_feature_names_out()
    )
    dropped = screen.fit(X, y).summary().query("reason == 'smooth, and no evidence'")
    with pytest.warns(UserWarning, match="the strongest is kept"):
        screen.fit(X[["east", "north", *dropped.index]], y)
    assert screen.get_feature_names_out().tolist() == [dropped.score.idxmax()]


def test_columns_pass_with_their_types_and_gaps(sites):
    X, y = sites
    kept = ["rain", "soil", "wet"]
    selector = SpatialFeatureSelector(
        "k_best", k=0, keep=kept, test=AssociationTest(), **WHERE
    )
    plain = selector.fit_transform(X, y)
    assert (pd.isna(plain) == X[kept].isna()).all(axis=None)
    assert plain[X.soil.notna(), 1].tolist() == X.soil.dropna().tolist()
    pd.testing.assert_frame_equal(
        selector.set_output(transform="pandas").transform(X), X[kept]
    )
    frame = pl.from_pandas(X)
    assert selector.set_output(transform="polars").transform(frame).equals(frame[kept])


def test_other_columns_are_refused_also_without_names(sites):
    X, y = sites
    numbered = X[["east", "north", "wet", "noise 0"]].set_axis(range(4), axis=1)
    selector = SpatialFeatureSelector(keep=[3], coords_from=[0, 1]).fit(numbered, y)
    assert selector.summary().reason[[0, 3]].tolist() == [
        "a coordinate, covariate or group",
        "named in keep",
    ]
    with pytest.raises(ValueError, match="the columns that fit saw"):
        selector.transform(numbered[[0, 1, 3, 2]])
    with pytest.raises(ValueError, match=r"keep names 'Rain'.*mean 'rain'"):
        SpatialFeatureSelector("screen", keep=["Rain"], **WHERE).fit(X, y)
    with pytest.raises(ValueError, match="needs test=AssociationTest"):
        SpatialFeatureSelector("screen", test=CorrelationTest(), **WHERE).fit(X, y)


def test_a_search_runs_on_a_raw_table_and_fold_labels_stay_out_of_the_test(sites):
    X, y = sites
    X = X.drop(columns="rain").assign(soil=X.soil.fillna("peat"))
    classes = pd.qcut(y, 3, labels=["low", "mid", "high"]).astype(str)
    encode = make_column_transformer(
        (
            preprocessing.OneHotEncoder(handle_unknown="ignore"),
            make_column_selector("soil"),
        ),
        remainder="passthrough",
    )
    screen = SpatialFeatureSelector("screen").set_output(transform="pandas")
    model = Pipeline(
        [("screen", screen), ("encode", encode), ("model", LogisticRegression())]
    )
    coords = X.pop("east"), X.pop("north")
    grid = {"screen__test": [AssociationTest(degree=1), None]}
    search = GridSearchCV(model, grid, cv=GroupKFold(2), error_score="raise")
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(X, classes, coords=np.transpose(coords), groups=coords[1] > 500)
    assert not hasattr(search.best_estimator_["screen"], "groups_")
    assert {"soil", "wet"} <= set(
        search.best_estimator_["screen"].get_feature_names_out()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 3}, "k=3 has no effect"),
        ({"mode": "screen", "alpha": 0.1}, "alpha=0.1 has no effect"),
    ],
)
def test_parameters_that_the_mode_ignores_bring_a_warning(sites, options, message):
    X, y = sites
    with pytest.warns(UserWarning, match=message):
        SpatialFeatureSelector(**options, **WHERE).fit(X[["east", "north", "wet"]], y)


def test_integer_classes_bring_a_warning_and_floats_do_not(sites):
    X, y = sites
    selector = SpatialFeatureSelector(test=CorrelationTest(), **WHERE)
    codes = pd.qcut(y, 3, labels=False)
    selector.fit(X[["east", "north", "wet"]], codes.astype(float))
    with pytest.warns(SuspiciousInputWarning, match="target_type='multiclass'"):
        selector.fit(X[["east", "north", "wet"]], codes)


@pytest.mark.parametrize(
    "scaler",
    [
        preprocessing.RobustScaler(),
        preprocessing.MaxAbsScaler(),
        preprocessing.PowerTransformer(),
        preprocessing.MinMaxScaler((0, 50)),
        preprocessing.StandardScaler(with_std=False),
        preprocessing.StandardScaler(with_mean=False),
        preprocessing.QuantileTransformer(n_quantiles=50, output_distribution="normal"),
    ],
    ids=repr,
)
def test_scaled_degrees_are_refused(scaler, rng):
    X = pd.DataFrame(
        rng.uniform([10, 30, 0], [40, 50, 1], (N, 3)), columns=["lon", "lat", "a"]
    )
    selector = SpatialFeatureSelector(
        test=CorrelationTest(), coords_from=["lon", "lat"]
    )
    y = rng.normal(size=N)
    selector.fit(X, y)
    with pytest.raises(ValueError, match="been scaled"):
        selector.fit(scaler.set_output(transform="pandas").fit_transform(X), y)


def test_a_long_table_asks_for_its_dates_as_groups(rng):
    week, station = np.indices((8, 30)).reshape(2, -1)
    coords = rng.random((30, 2))[station]
    y, *columns = rng.normal(size=(4, 8))[:, week] + rng.normal(size=(4, 240))
    X = np.transpose(columns)
    with pytest.raises(ValueError, match=r"240 rows lie at only 30 places.*groups"):
        f_spatial(X, y, coords=coords, test=CorrelationTest())
    _, pvalues = f_spatial(X, y, coords=coords, groups=week, test=CorrelationTest())
    assert_allclose(pvalues, CorrelationTest().fit(X, y, coords, groups=week).pvalue_)
