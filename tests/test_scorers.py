"""Scores in folds: each sees its own sites, and none rewards a model for giving up."""

import pickle
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.inspection import permutation_importance
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

from skspatialassoc.datasets import load_meuse
from skspatialassoc.metrics import (
    codispersion_score,
    detail_r2_score,
    make_spatial_scorer,
)

SOIL = load_meuse().frame
X = SOIL[["x", "y", "elev", "lead"]]
FOLDS = KFold(3, shuffle=True, random_state=0)
SCORES = [partial(codispersion_score, max_distance=300), detail_r2_score]
BETWEEN_CELLS = [partial(codispersion_score, max_distance=1), detail_r2_score]


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize("routing", [False, True])
def test_a_spatial_scorer_reads_the_coordinates_of_each_fold(score, routing):
    wanted = []
    for train, test in FOLDS.split(X):
        predicted = Ridge().fit(X.iloc[train], SOIL.zinc[train]).predict(X.iloc[test])
        wanted.append(score(SOIL.zinc[test], predicted, coords=X.iloc[test, :2]))
    for table, where in (
        (X, ["x", "y"]),
        (X.to_numpy(), [0, 1]),
        (pl.DataFrame(X.to_dict("list")), ["x", "y"]),
        (X.set_index(["x", "y"], drop=False), "index"),
    ):
        scorer = pickle.loads(
            pickle.dumps(make_spatial_scorer(score, coords_from=where))
        )
        with sklearn.config_context(enable_metadata_routing=routing):
            found = cross_val_score(
                Ridge(), table, SOIL.zinc.to_numpy(), cv=FOLDS, scoring=scorer
            )
        assert_allclose(found, wanted)


def test_it_serves_searches_and_importances():
    scorer = make_spatial_scorer(
        codispersion_score, coords_from=["x", "y"], max_distance=300
    )
    search = GridSearchCV(
        Ridge(), {"alpha": [1e9, 1]}, scoring=scorer, cv=FOLDS, n_jobs=2
    )
    wanted = cross_val_score(Ridge(), X, SOIL.zinc, cv=FOLDS, scoring=scorer).mean()
    assert search.fit(X, SOIL.zinc).cv_results_["mean_test_score"][1] == pytest.approx(
        wanted
    )
    found = permutation_importance(search, X, SOIL.zinc, scoring=scorer, random_state=0)
    assert X.columns[found.importances_mean.argmax()] == "lead"
    loss = make_spatial_scorer(
        SCORES[0], coords_from=["x", "y"], greater_is_better=False
    )
    assert loss(search, X, SOIL.zinc) == -scorer(search, X, SOIL.zinc)
    with pytest.raises(ValueError, match="must name columns"):
        make_spatial_scorer(detail_r2_score, coords_from="rows")


@pytest.mark.parametrize("score", BETWEEN_CELLS)
@pytest.mark.parametrize("hold", [np.asarray, np.ma.masked_invalid, da.from_array])
def test_a_missing_prediction_is_refused_and_a_missing_truth_is_not(score, hold, rng):
    truth, predicted = rng.normal(size=(2, 12, 12))
    predicted[3, 4:6] = np.nan
    with pytest.raises(ValueError, match="y_pred is NaN at 2 site"):
        score(truth, hold(predicted), coords="grid")
    with pytest.raises(ValueError, match="NaN at 2 site"):
        score(truth[3], hold(predicted[3]), coords="grid")
    truth[3] = np.nan
    wanted = score(truth, np.nan_to_num(predicted), coords="grid")
    assert score(truth, hold(predicted), coords="grid") == pytest.approx(wanted)


@pytest.mark.parametrize("score", BETWEEN_CELLS)
@pytest.mark.parametrize(
    "index", [pd.RangeIndex(155), pd.bdate_range("2001", periods=155), None]
)
def test_row_numbers_in_shuffled_folds_are_refused(score, index):
    y = SOIL.zinc.to_numpy() if index is None else SOIL.zinc.set_axis(index)
    run = partial(
        cross_val_score,
        Ridge(),
        X.to_numpy(),
        y,
        scoring=make_scorer(
            getattr(score, "func", score),
            coords="grid",
            **getattr(score, "keywords", {}),
        ),
    )
    with pytest.raises(ValueError, match="successive rows"):
        run(cv=FOLDS, error_score="raise")
    if index is not None:
        assert np.isfinite(run(cv=KFold(3), error_score="raise")).all()


def test_a_scorer_is_hashable_and_takes_weights_among_several(rng):
    X = rng.random((200, 3))
    y = X[:, 2] + 0.1 * rng.normal(size=200)
    weights = 1 + 9 * rng.random(200)
    scorer = make_spatial_scorer(detail_r2_score, coords_from=[0, 1])
    assert scorer in {scorer}
    scoring = {"r2": "r2", "detail": scorer}
    search = GridSearchCV(Ridge(), {"alpha": [1]}, scoring=scoring, refit=False, cv=2)
    results = search.fit(X, y, sample_weight=weights).cv_results_
    predicted = Ridge().fit(X[100:], y[100:], weights[100:]).predict(X[:100])
    # Before release 1.7, a search gives no scorer its weights.
    unweighted = np.isclose(results["split0_test_r2"], r2_score(y[:100], predicted))
    own = None if unweighted else weights[:100]
    wanted = detail_r2_score(y[:100], predicted, coords=X[:100, :2], sample_weight=own)
    assert_allclose(results["split0_test_detail"], wanted)
