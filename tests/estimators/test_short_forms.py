"""Each short form gives the result of the long one."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist, squareform
from sklearn.base import clone
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.model_selection import GridSearchCV, KFold, cross_validate

import skspatialassoc as ssa
from skspatialassoc.binning import Binning, LogBinning, QuantileBinning, SturgesBinning
from skspatialassoc.feature_extraction import CodispersionFeatures
from skspatialassoc.feature_selection import SpatialFeatureSelector
from tests.cases import assert_matches
from tests.stored import ESTIMATORS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SOIL = ssa.datasets.load_meuse().frame
X = SOIL[["elev", "y", "x", "dist"]]
WHERE = ["x", "y"]
DIAMETER = pdist(SOIL[WHERE]).max()
FOLDS = KFold(3, shuffle=True, random_state=0)
LOCATED = {k: e for k, e in ESTIMATORS.items() if getattr(e, "coords_from", None)}
BINNED = {
    k: e
    for k, e in LOCATED.items()
    if "binning" in e.get_params() and k != "SelectorWithTest"
}


def halving(sites, max_distance):
    return [sites.diameter / 20, max_distance / 2, max_distance]


class Halving(Binning):
    def upper_bounds(self, sites, max_distance):
        return halving(sites, max_distance)


def fitted(estimator, coords=None, **params):
    y = None if "Matrix" in type(estimator).__name__ else SOIL.zinc
    estimator = pickle.loads(pickle.dumps(clone(estimator).set_params(**params)))
    return pickle.loads(pickle.dumps(estimator.fit(X, y, coords=coords)))


@pytest.mark.parametrize("name", LOCATED)
def test_coords_may_name_columns(name):
    long = fitted(LOCATED[name])
    short = fitted(LOCATED[name], WHERE, coords_from=None)
    assert_matches(short, long)
    assert list(short.features_) == ["elev", "dist"]
    assert short.coords_from is None
    if hasattr(long, "score"):
        assert short.score(X, SOIL.zinc) == long.score(X, SOIL.zinc)
        assert short.score(X, SOIL.zinc, WHERE) == long.score(X, SOIL.zinc)


def test_names_must_agree_with_coords_from_and_with_x():
    wanted = fitted(ssa.Codispersion(coords_from=WHERE))
    for coords_from in (WHERE, [2, 1]):
        assert_matches(fitted(wanted, ("x", "y"), coords_from=coords_from), wanted)
    with pytest.raises(ValueError, match=r"coords names .* and coords_from is"):
        fitted(wanted, ["x", "dist"])
    with pytest.raises(ValueError, match="'east', which is no column of X"):
        fitted(ssa.Codispersion(), ["east", "north"])
    assert_matches(fitted(ssa.Codispersion(), "x"), fitted(wanted, coords_from=["x"]))


def test_a_wide_table_may_name_its_dates(rng):
    months = pd.date_range("2001", periods=50, freq="MS", name="month").delete(9)
    x, y = (pd.DataFrame(each, months) for each in rng.normal(size=(2, 49, 3)))
    test = ssa.CellwiseCorrelation(lags=1)
    for other in (y.reset_index(), y.to_numpy()):
        assert_matches(
            clone(test).fit(x.reset_index(), other, ["month"]), test.fit(x, y)
        )


@pytest.mark.parametrize("name", BINNED)
@pytest.mark.parametrize(
    ("short", "long"),
    [
        (halving, Halving()),
        ([100, 500, np.inf], [100, 500, DIAMETER]),
        ([100, 9999, np.inf], [100, DIAMETER]),
    ],
)
def test_a_function_and_infinity_as_bins(name, short, long):
    assert_matches(
        fitted(BINNED[name], binning=short), fitted(BINNED[name], binning=long)
    )


def test_infinity_takes_all_pairs_that_count(rng):
    assert fitted(ssa.Codispersion([100, np.inf]), WHERE).n_pairs_[0].sum() == 155 * 77
    capped = fitted(ssa.Codispersion([100, np.inf], max_distance=700), WHERE)
    assert capped.upper_bounds_.tolist() == [100, 700]
    rows = rng.normal(size=(6, 20))
    for short, long in ((halving, Halving()), ([2, np.inf], [2, 19])):
        both = [
            CodispersionFeatures(binning=b).fit_transform(rows) for b in (short, long)
        ]
        assert_allclose(*both)
    da = pytest.importorskip("dask.array")
    lazy = ssa.Codispersion([2, np.inf]).fit(da.from_array(rows, 5), rows**3, "grid")
    assert_matches(
        lazy, ssa.Codispersion([2, np.hypot(5, 19)]).fit(rows, rows**3, "grid")
    )
    for bad in ([np.inf, 5], [1, np.nan], lambda sites: [1]):
        with pytest.raises((TypeError, ValueError), match="binning"):
            ssa.Codispersion(bad).fit(X, SOIL.zinc, WHERE)


def test_short_forms_survive_a_search_on_two_processes():
    def scores(test, binnings, **params):
        grid = {"binning": binnings}
        search = GridSearchCV(test, grid, cv=FOLDS, n_jobs=2, error_score="raise")
        return search.fit(X, SOIL.zinc, **params).cv_results_["mean_test_score"]

    short = scores(ssa.ModifiedTTest(), [halving, [100, np.inf]], coords=WHERE)
    long = scores(ssa.ModifiedTTest(coords_from=WHERE), [Halving(), [100]])
    assert_allclose(short, long)


@pytest.mark.parametrize(
    "strategy", [SturgesBinning(), LogBinning(7), QuantileBinning(4)]
)
def test_a_strategy_gives_its_bounds_without_a_fit(strategy):
    sites = SOIL[WHERE]
    degrees = (sites / 1e4).set_axis(["lon", "lat"], axis=1)
    for coords, metric in (
        (sites, "auto"),
        ((sites.x, sites.y), "auto"),
        (degrees, "auto"),
        (pdist(sites), "precomputed"),
        (squareform(pdist(sites)), "precomputed"),
        (pd.date_range("2001", periods=155), "auto"),
    ):
        data = SOIL.elev, SOIL.zinc, coords
        test = ssa.ModifiedTTest(strategy, metric=metric).fit(*data)
        assert_allclose(
            strategy.upper_bounds_for(coords, metric=metric), test.upper_bounds_
        )
        end = test.upper_bounds_[-1] / 3
        curve = ssa.Codispersion(strategy, max_distance=end, metric=metric).fit(*data)
        assert_allclose(
            strategy.upper_bounds_for(coords, end, metric), curve.upper_bounds_
        )


@pytest.mark.parametrize(
    "params",
    [
        {"coords": (SOIL.x, SOIL.y)},
        {"coords": [SOIL.x.to_numpy(), SOIL.y.to_numpy()]},
        {"coords": WHERE, "covariates": [SOIL.lead.to_numpy()]},
        {"coords": WHERE, "covariates": {"lead": SOIL.lead.to_numpy()}},
    ],
)
def test_vectors_that_a_splitter_leaves_whole_are_explained(params):
    with pytest.raises(ValueError, match=r"does not split a tuple.*np.column_stack"):
        cross_validate(
            ssa.Codispersion(), X, SOIL.zinc, params=params, error_score="raise"
        )


def test_other_selectors_read_coef_with_routed_coords():
    columns = SOIL[["dist", "elev", "lead"]]
    strongest = columns.corrwith(SOIL.zinc).abs().idxmax()
    with sklearn.config_context(enable_metadata_routing=True):
        for selector in (
            RFE(ssa.CorrelationTest(), n_features_to_select=1),
            SelectFromModel(ssa.CorrelationTest(), threshold=-np.inf, max_features=1),
        ):
            selector.fit(columns, SOIL.zinc, coords=SOIL[WHERE])
            assert selector.get_feature_names_out().tolist() == [strongest]


def test_the_selector_passes_no_named_coordinates_on():
    selector = SpatialFeatureSelector("k_best", k="all").fit(X, SOIL.zinc, WHERE)
    assert selector.get_feature_names_out().tolist() == ["elev", "dist"]
