import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from skspatialassoc import (
    AssociationTest,
    CorrelationTest,
    ModifiedTTest,
    UndefinedStatisticWarning,
)
from skspatialassoc._io import sources
from skspatialassoc.binning import LogBinning
from skspatialassoc.feature_selection import SpatialFeatureSelector, f_spatial
from tests import oracle
from tests.cases import sample
from tests.hard_maps import brownian_on_crowded_sites


@pytest.fixture
def problem(rng):
    _, y, coords = sample("uniform 2-D")
    return (
        rng.normal(size=(len(y), 40)) + np.outer(y, np.linspace(0, 0.3, 40)),
        y,
        coords,
    )


def test_f_spatial_is_the_default_modified_test_unless_another_is_given(problem):
    X, y, coords = problem
    test = ModifiedTTest().fit(X, y, coords)
    assert_allclose(f_spatial(X, y, coords=coords), [test.fstat_, test.pvalue_])
    test = ModifiedTTest("log").fit(X, y, coords)
    assert_allclose(f_spatial(X, y, coords=coords, test=test)[1], test.pvalue_)


@pytest.mark.parametrize(
    ("options", "test"),
    [
        ({}, AssociationTest()),
        ({"binning": "log"}, ModifiedTTest("log")),
        ({"binning__n_bins": 9}, ModifiedTTest(LogBinning(9))),
        ({"method": "spearman"}, ModifiedTTest(method="spearman")),
        ({"n_directions": 2}, ModifiedTTest(n_directions=2)),
        ({"metric": "precomputed"}, ModifiedTTest(metric="precomputed")),
    ],
)
def test_the_parameters_choose_the_test(options, test, problem):
    X, y, coords = problem
    coords = oracle.distances(coords) if "metric" in options else coords
    selector = SpatialFeatureSelector().set_params(**options).fit(X[:, ::8], y, coords)
    assert_allclose(selector.pvalues_, test.fit(X[:, ::8], y, coords).pvalue_)


def test_the_default_takes_a_raw_table(problem):
    X, y, coords = problem
    table = pd.DataFrame({"noise": X[:, 0], "soil": np.where(y > 0, "clay", "sand")})
    selector = SpatialFeatureSelector().set_output(transform="pandas")
    pd.testing.assert_frame_equal(
        selector.fit_transform(table, y, coords=coords), table[["soil"]]
    )


def test_the_default_keeps_few_unrelated_columns_on_crowded_sites(rng):
    maps, coords = brownian_on_crowded_sites(rng, 48)
    kept = [
        SpatialFeatureSelector().fit(z[:, 1:], z[:, 0], coords).get_support()
        for z in np.split(maps, 4, axis=1)
    ]
    assert np.mean(kept) < 0.05


def test_each_mode_keeps_what_its_rule_says(problem):
    p = ModifiedTTest().fit(*problem).pvalue_
    rules = {
        "fpr": p < 0.05,
        "fwe": p < 0.05 / 40,
        "fdr": stats.false_discovery_control(p) <= 0.05,
        "k_best": p <= np.sort(p)[9],
    }
    assert len({rule.sum() for rule in rules.values()}) == 4
    for mode, rule in rules.items():
        assert_array_equal(
            SpatialFeatureSelector(mode, binning="auto").fit(*problem).get_support(),
            rule,
        )


def test_k_best_ranks_p_values_that_underflow(rng):
    y = rng.normal(size=3000)
    X = y[:, None] + rng.normal(size=(3000, 4)) * [0.3, 0.05, 0.2, 0.1]
    selector = SpatialFeatureSelector("k_best", k=2).fit(X, y, "grid")
    assert not selector.pvalues_.any()
    assert selector.get_support(indices=True).tolist() == [1, 3]


def test_sparse_input_is_read_in_blocks_and_stays_sparse(problem, monkeypatch):
    X, y, coords = problem
    X[np.abs(X) < 1] = 0
    X[3, 5] = np.nan
    both = np.c_[coords, X]
    dense = SpatialFeatureSelector(coords_from=[0, 1]).fit(both, y)
    monkeypatch.setattr(sources, "SPARSE_BLOCK", 7 * len(y))
    selector = SpatialFeatureSelector(coords_from=[0, 1]).fit(
        sparse.csr_matrix(both), y
    )
    assert_allclose(selector.pvalues_, dense.pvalues_)
    assert_array_equal(
        selector.transform(sparse.csr_matrix(both)).toarray(), dense.transform(both)
    )


def test_a_date_column_is_neither_tested_nor_passed_on(problem):
    X, y, _ = problem
    frame = pd.DataFrame(
        {"day": pd.date_range("2020", periods=len(y)), "a": X[:, 0], "b": X[:, -1]}
    )
    selector = SpatialFeatureSelector("k_best", k="all", coords_from=["day"])
    kept = selector.set_output(transform="pandas").fit_transform(frame, y)
    assert np.isnan([selector.scores_[0], selector.pvalues_[0]]).all()
    pd.testing.assert_frame_equal(kept, frame[["a", "b"]])


def test_a_constant_column_is_never_kept(problem):
    X, y, coords = problem
    with pytest.warns(UndefinedStatisticWarning):
        selector = SpatialFeatureSelector("k_best", k=2).fit(
            np.c_[X[:, 0], 0 * y], y, coords
        )
    assert selector.get_support().tolist() == [True, False]


def test_two_named_classes_work_and_three_say_what_to_do(problem):
    X, y, coords = problem
    named = np.where(y > 0, "forest", "field")
    assert_allclose(
        f_spatial(X, named, coords=coords), f_spatial(X, y > 0, coords=coords)
    )
    named[:9] = "water"
    with pytest.raises(ValueError, match=r"3 classes.*against the rest"):
        f_spatial(X, named, coords=coords)


@pytest.mark.parametrize("test", [CorrelationTest, ModifiedTTest])
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_a_given_test_selects_with_parameters_set_on_either(test, alternative, meuse):
    X = meuse.frame[["x", "y", "elev", "lead", "om"]]
    y = meuse.frame.zinc
    own = test(alternative=alternative, coords_from=["x", "y"])
    selector = SpatialFeatureSelector("k_best", k=1, test=own, method="spearman").fit(
        X, y
    )
    assert own.method == test().method
    pvalues = own.set_params(method="spearman").fit(X, y).pvalue_
    assert list(selector.pvalues_[2:]) == list(pvalues)
    assert list(selector.get_feature_names_out()) == [own.features_[pvalues.argmin()]]


def test_a_test_that_contradicts_the_selector_or_is_none_of_ours_is_refused():
    x, y, coords = sample("uniform 2-D")
    with pytest.raises(
        ValueError, match="n_jobs is 2 in the SpatialFeatureSelector, and 1"
    ):
        SpatialFeatureSelector(test=CorrelationTest(n_jobs=1), n_jobs=2).fit(
            x[:, None], y, coords
        )
    with pytest.raises(TypeError, match="test must be a CorrelationTest"):
        SpatialFeatureSelector(test=CorrelationTest).fit(x[:, None], y, coords)


def test_the_score_of_a_correlation_test_is_r_squared_over_its_null_variance(problem):
    X, y, coords = problem
    test = CorrelationTest().fit(X, y, coords)
    selector = SpatialFeatureSelector(test=CorrelationTest()).fit(X, y, coords)
    np.testing.assert_allclose(selector.scores_, test.coef_**2 * (test.ess_ - 1))
