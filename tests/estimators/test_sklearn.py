"""The estimators as scikit-learn sees them."""

import pickle

import numpy as np
import pytest
import sklearn
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, StandardScaler
from sklearn.utils import estimator_checks, estimator_html_repr

import skspatialassoc
from skspatialassoc import (
    AssociationTest,
    Codispersion,
    CodispersionMap,
    CodispersionMatrix,
    CorrelationMatrix,
    CorrelationTest,
    KernelCodispersion,
    LagCodispersion,
    LocalCorrelation,
    ModifiedFTest,
    ModifiedTTest,
    ModifiedTTestMatrix,
    MultiscaleCorrelation,
    MultiscaleRegression,
    MultiscaleSkill,
    SurrogateTest,
    TjostheimCorrelation,
)
from skspatialassoc.binning import LogBinning
from skspatialassoc.feature_extraction import CodispersionFeatures
from skspatialassoc.feature_selection import SpatialFeatureSelector
from skspatialassoc.metrics import codispersion_score
from tests import oracle
from tests.cases import assert_matches, sample

FOLDS = KFold(3, shuffle=True, random_state=0)


class MapOnRows(CodispersionMap):
    """Lays the rows out on a lattice four wide."""

    def fit(self, X, y, coords=None):
        n = X.shape[0] if hasattr(X, "shape") else len(np.asarray(X))
        return super().fit(X, y, np.column_stack(np.divmod(np.arange(n), 4)))


ESTIMATORS = [
    *(
        estimator(coords_from="rows")
        for estimator in (
            AssociationTest,
            MultiscaleRegression,
            MultiscaleSkill,
            CorrelationTest,
            MultiscaleCorrelation,
            CorrelationMatrix,
            ModifiedTTest,
            ModifiedFTest,
            ModifiedTTestMatrix,
            TjostheimCorrelation,
            Codispersion,
            CodispersionMatrix,
            LagCodispersion,
            LocalCorrelation,
            SpatialFeatureSelector,
        )
    ),
    SpatialFeatureSelector("screen", coords_from="rows"),
    KernelCodispersion((1, 2), bandwidth=1.5, coords_from="rows"),
    SurrogateTest(n_surrogates=19, random_state=0, coords_from="rows"),
    MapOnRows(),
    CodispersionFeatures(),
]


def expected_failures(estimator):
    if isinstance(estimator, CodispersionFeatures):
        reason = "fit_transform leaves each row out of its reference mean"
        checks = ["general", "data_not_an_array"]
        return {f"check_transformer_{name}": reason for name in checks}
    failures = {}
    if not isinstance(estimator, SpatialFeatureSelector):
        failures["check_fit1d"] = "a 1-D X is one variable"
    is_screen = getattr(estimator, "mode", None) == "screen"
    if is_screen or isinstance(estimator, MultiscaleRegression):
        reason = "a weight is the ground of a site, and a repeated row is another site"
        failures |= {
            f"check_sample_weight_equivalence_on_{kind}_data": reason
            for kind in ("dense", "sparse")
        }
    if hasattr(estimator, "score"):
        checks = ["fit_score_takes_y", "pipeline_consistency"]
        failures |= {f"check_{name}": "score refuses row numbers" for name in checks}
    return failures


@pytest.mark.filterwarnings("ignore::UserWarning")
@estimator_checks.parametrize_with_checks(
    ESTIMATORS, expected_failed_checks=expected_failures
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", [ModifiedTTest, ModifiedFTest, Codispersion])
@pytest.mark.parametrize("name", ["fit_score_takes_y", "pipeline_consistency"])
def test_the_checks_that_score_pass_with_a_coordinate_column(estimator, name):
    getattr(estimator_checks, f"check_{name}")(
        estimator.__name__, estimator(coords_from=[0])
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "transformer",
    [SpatialFeatureSelector("k_best", coords_from="rows"), CodispersionFeatures()],
    ids=repr,
)
@pytest.mark.parametrize(
    "name",
    [
        "set_output_transform_pandas",
        "transformer_get_feature_names_out",
        "transformer_get_feature_names_out_pandas",
    ],
)
def test_transformers_name_their_output(transformer, name):
    getattr(estimator_checks, f"check_{name}")(type(transformer).__name__, transformer)


@pytest.mark.parametrize(
    "name",
    [
        "parameters_default_constructible",
        "no_attributes_set_in_init",
        "get_params_invariance",
        "set_params",
    ],
)
def test_the_cellwise_estimator_keeps_its_parameters(name):
    getattr(estimator_checks, f"check_{name}")(
        "CellwiseCorrelation", skspatialassoc.CellwiseCorrelation()
    )


def test_every_public_estimator_is_checked():
    modules = [
        skspatialassoc,
        skspatialassoc.feature_selection,
        skspatialassoc.feature_extraction,
    ]
    public = [getattr(module, name) for module in modules for name in module.__all__]
    classes = [
        c for c in public if isinstance(c, type) and issubclass(c, BaseEstimator)
    ]
    # Its rows are steps, and its y a stack.
    classes.remove(skspatialassoc.CellwiseCorrelation)
    assert len(classes) == len(set(map(type, ESTIMATORS)))
    assert all(any(isinstance(e, c) for e in ESTIMATORS) for c in classes)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_unfitted_estimators_say_so_and_have_an_html_repr(estimator):
    assert type(estimator).__name__ in estimator_html_repr(estimator)
    methods = [
        "summary",
        "plot",
        "report",
        "correlogram",
        "confidence_interval",
        "get_feature_names_out",
    ]
    for method in filter(lambda name: hasattr(estimator, name), methods):
        with pytest.raises(NotFittedError):
            getattr(estimator, method)()


def test_nested_parameters_leave_a_shared_strategy_alone():
    shared = LogBinning(5)
    assert (
        ModifiedTTest(shared)
        .set_params(binning__n_bins=7)
        .get_params()["binning__n_bins"]
        == 7
    )
    assert shared.n_bins == 5
    assert (
        repr(Codispersion().set_params(binning="log", binning__n_bins=4).binning)
        == "LogBinning(n_bins=4)"
    )


def test_a_fitted_estimator_holds_no_data(rng):
    x, y = rng.normal(size=(2, 200, 200))
    for estimator in (
        ModifiedTTest("log"),
        Codispersion(),
        TjostheimCorrelation(),
        ModifiedFTest("log"),
    ):
        assert len(pickle.dumps(estimator.fit(x, y, "grid"))) < 4000


def test_unpickling_fills_in_new_parameters():
    fit = ModifiedTTest("log").fit(*sample("holes"))
    del fit.rtol
    assert pickle.loads(pickle.dumps(fit)).get_params()["rtol"] == 0


def three_ways(way, step):
    """Return X, y, the step's parameters, and what to pass to fit."""
    x, y, coords = sample("uniform 2-D")
    X = np.c_[x, x**2]
    if way == "coords_from":
        return np.c_[X, coords], y, {"coords_from": [2, 3]}, {}
    return X, y, {}, {"coords" if way == "routing" else f"{step}__coords": coords}


def fold_by_hand(estimator, train):
    x, y, coords = sample("uniform 2-D")
    return estimator.fit(np.c_[x, x**2][train], y[train], coords[train])


def first_pvalue(pipeline, X, y):
    return pipeline["select"].pvalues_[0]


@pytest.mark.parametrize("way", ["coords_from", "step", "routing"])
def test_each_fold_sees_its_own_coordinates(way):
    X, y, options, params = three_ways(way, "select")
    pipeline = Pipeline(
        [
            ("select", SpatialFeatureSelector("k_best", k=1, **options)),
            ("model", Ridge()),
        ]
    )
    expected = [
        fold_by_hand(SpatialFeatureSelector(), train).pvalues_[0]
        for train, _ in FOLDS.split(X)
    ]
    shared = {"cv": FOLDS, "n_jobs": 2, "error_score": "raise", "scoring": first_pvalue}
    with sklearn.config_context(enable_metadata_routing=way == "routing"):
        whole = clone(pipeline).fit(X, y, **params)
        folds = cross_validate(pipeline, X, y, params=params, **shared)
        search = GridSearchCV(pipeline, {"model__alpha": [1]}, **shared).fit(
            X, y, **params
        )
    assert_matches(
        whole["select"],
        {
            "pvalues_": np.r_[
                fold_by_hand(SpatialFeatureSelector(), slice(None)).pvalues_,
                np.full(2 * (way == "coords_from"), np.nan),
            ]
        },
    )
    assert folds["test_score"] == pytest.approx(expected)
    assert [
        search.cv_results_[f"split{k}_test_score"][0] for k in range(3)
    ] == pytest.approx(expected)


@pytest.mark.parametrize("way", ["coords_from", "routing"])
@pytest.mark.parametrize("estimator", [ModifiedTTest, ModifiedFTest, Codispersion])
def test_a_search_over_a_pipeline_scores_with_held_out_coordinates(estimator, way):
    X, y, options, params = three_ways(way, "last")
    coords = sample("uniform 2-D")[2]
    pipeline = Pipeline(
        [("first", FunctionTransformer()), ("last", estimator("log", **options))]
    )
    search = GridSearchCV(
        pipeline, {"last__binning__n_bins": [12]}, cv=FOLDS, error_score="raise"
    )
    release = tuple(map(int, sklearn.__version__.split(".")[:2]))
    with sklearn.config_context(enable_metadata_routing=way == "routing"):
        if way == "routing" and release < (1, 8):
            # Their default scorer drops the requests of a Pipeline's last step.
            with pytest.raises(ValueError, match=r"coords_from.*scikit-learn 1\.8"):
                search.fit(X, y, **params)
            return
        search.fit(X, y, **params)
    expected = [
        fold_by_hand(estimator(LogBinning(12)), train).score(
            X[test, :2], y[test], coords[test]
        )
        for train, test in FOLDS.split(X)
    ]
    assert search.best_score_ == pytest.approx(np.mean(expected))


def test_coordinates_that_cannot_arrive_name_the_way_out():
    x, y, coords = sample("uniform 2-D")
    search = GridSearchCV(
        Codispersion(), {"binning": [3]}, cv=FOLDS, error_score="raise"
    )
    with pytest.raises(ValueError, match=r"coords_from.*enable_metadata_routing"):
        search.fit(x[:, None], y, coords=coords)
    with pytest.raises(ValueError, match="stepname__coords"):
        search.fit(x[:, None], y)
    with pytest.raises(ValueError, match=r"rows only.*np.ix_"):
        search.set_params(estimator__metric="precomputed").fit(
            x[:, None], y, coords=oracle.distances(coords)
        )


@pytest.mark.parametrize("scaler", [StandardScaler, MinMaxScaler])
def test_scaled_coordinates_are_noticed(scaler, meuse):
    pipeline = Pipeline(
        [("scale", scaler()), ("curve", Codispersion(coords_from=[0, 1]))]
    )
    with pytest.raises(ValueError, match="passthrough"):
        pipeline.fit(meuse.frame[["x", "y", "elev"]], meuse.frame.zinc)


def test_codispersion_score_works_as_a_routed_scorer():
    x, y, coords = sample("uniform 2-D")
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = make_scorer(codispersion_score, max_distance=0.2).set_score_request(
            coords=True
        )
        found = cross_validate(
            Ridge(), x[:, None], y, cv=FOLDS, scoring=scorer, params={"coords": coords}
        )
    for score, (train, test) in zip(found["test_score"], FOLDS.split(x), strict=True):
        predicted = Ridge().fit(x[train, None], y[train]).predict(x[test, None])
        masks = oracle.bin_masks(oracle.distances(coords[test]), [0.2])
        assert [score] == pytest.approx(
            oracle.codispersion(predicted, y[test], masks)["coef_"]
        )
    with pytest.raises(TypeError, match="set_score_request"):
        codispersion_score(x, y, max_distance=0.2)
