"""Groups are independent maps: each is tested by itself, and their null distributions add."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

from skspatialassoc import (
    Codispersion,
    CorrelationTest,
    MultiscaleCorrelation,
    UndefinedStatisticWarning,
)
from skspatialassoc.feature_selection import SpatialFeatureSelector

TESTS = [CorrelationTest(), MultiscaleCorrelation([0.1, 0.25])]


@pytest.fixture
def table(rng):
    """Four maps on overlapping ground, of which the first two have the same sites."""
    shared = rng.random((70, 2))
    parts = []
    for name, sites in zip(
        "abcd", [shared, shared, rng.random((50, 2)), rng.random((110, 2))], strict=True
    ):
        u, v, w = (
            np.linalg.cholesky(np.exp(-cdist(sites, sites) / 0.1))
            @ rng.normal(size=(len(sites), 3))
        ).T
        parts.append(
            pd.DataFrame(
                {
                    "e": sites[:, 0],
                    "n": sites[:, 1],
                    "u": u + v / 2,
                    "w": w,
                    "v": v,
                    "map": name,
                }
            )
        )
    return pd.concat(parts, ignore_index=True)


def fit(estimator, table, **given):
    return clone(estimator).fit(table[["u", "w"]], table.v, table[["e", "n"]], **given)


@pytest.mark.parametrize(
    "estimator", [*TESTS, Codispersion(4), SpatialFeatureSelector()], ids=repr
)
def test_one_group_equals_no_groups(estimator, table):
    alone = fit(estimator, table[140:])
    grouped = fit(estimator, table[140:], groups=np.zeros(160))
    assert not hasattr(alone, "groups_")
    for name in {
        "coef_",
        "pvalue_",
        "pvalues_",
        "ess_",
        "n_pairs_",
        "variogram_x_",
        "overall_pvalue_",
    } & set(vars(alone)):
        assert_allclose(getattr(grouped, name), getattr(alone, name), err_msg=name)


@pytest.mark.parametrize("estimator", TESTS, ids=repr)
def test_the_pooled_test_follows_from_separate_fits(estimator, table):
    estimator = clone(estimator).set_params(adjust="linear")
    table.loc[5, "w"] = np.nan
    table["weight"] = np.where(table["map"] == "c", 3, 1) * (1 + table.e)
    pooled = fit(
        estimator,
        table,
        groups=table["map"],
        sample_weight=table.weight,
        covariates=table.n,
    )
    parts = [part for _, part in table.groupby("map")]
    fits = [
        fit(estimator, part, sample_weight=part.weight, covariates=part.n)
        for part in parts
    ]
    coef, pvalue, ess = (
        np.stack([getattr(f, name) for f in fits], axis=1)
        for name in ("coef_", "pvalue_", "ess_")
    )
    weights = np.array(
        [[part.weight[part[name].notna()].sum() for part in parts] for name in "uw"]
    )
    shares = weights / weights.sum(axis=1, keepdims=True)
    assert list(pooled.groups_) == list("abcd")
    assert_allclose(pooled.group_coef_, coef)
    assert_allclose(pooled.group_pvalue_, pvalue)
    assert_allclose(pooled.coef_, np.einsum("pg,pg...->p...", shares, coef))
    assert_allclose(
        pooled.ess_, 1 + 1 / np.einsum("pg,pg...->p...", shares**2, 1 / (ess - 1))
    )
    assert_allclose(
        pooled.replication_pvalue_,
        stats.ttest_1samp(np.arctanh(coef), 0, axis=1).pvalue,
    )
    by_group = pooled.summary(by_group=True)
    assert_allclose(by_group.loc[("u", "c")].ci_low, fits[2].summary().loc["u"].ci_low)


@pytest.mark.parametrize(
    "estimator", [CorrelationTest(), MultiscaleCorrelation()], ids=repr
)
def test_no_group_has_a_level_a_scale_or_a_place_of_its_own(estimator, table, rng):
    wanted = fit(estimator, table, groups=table["map"])
    rows = table["map"] == "b"
    table.loc[rows, ["u", "v"]] = table.loc[rows, ["u", "v"]] * [7, 0.1] + [100, -3]
    table.loc[rows, ["e", "n"]] = (
        table.loc[rows, ["e", "n"]].to_numpy() @ [[0.6, 0.8], [-0.8, 0.6]] + 500
    )
    table = table.iloc[rng.permutation(len(table))]
    found = fit(clone(estimator).set_params(n_jobs=2), table, groups=table["map"])
    assert_allclose(found.pvalue_, wanted.pvalue_, rtol=1e-4)
    assert_allclose(found.replication_pvalue_, wanted.replication_pvalue_, rtol=1e-4)


def test_codispersion_adds_the_pairs_within_groups(table):
    table.loc[table["map"] == "b", "u"] *= 9
    curve = Codispersion([0.1, 0.3])
    pooled = fit(curve, table, groups=table["map"])
    apart = fit(curve, table.assign(e=table.e + 9 * pd.factorize(table["map"])[0]))
    pd.testing.assert_frame_equal(pooled.summary(), apart.summary())
    assert_allclose(
        pooled.group_coef_[:, 3], fit(curve, table[table["map"] == "d"]).coef_
    )
    data = table[["u", "w"]], table.v, table[["e", "n"]]
    assert np.isfinite(pooled.score(*data, groups=table["map"]))
    with pytest.raises(ValueError, match="Only one of fit and score was given groups"):
        pooled.score(*data)


def test_groups_come_as_a_column_a_dimension_or_blocks_of_distances(table, rng):
    xr = pytest.importorskip("xarray")
    wanted = fit(CorrelationTest(), table, groups=table["map"])
    named = CorrelationTest(coords_from=["e", "n"]).fit(
        table.drop(columns="v"), table.v, groups="map"
    )
    assert_allclose(named.pvalue_, wanted.pvalue_)

    sites = table[["e", "n"]]
    distances = np.where(
        np.equal.outer(*[table["map"].to_numpy(str)] * 2), cdist(sites, sites), np.inf
    )
    test = CorrelationTest(metric="precomputed")
    assert test.fit(
        table.u, table.v, distances, groups=table["map"]
    ).coef_ == pytest.approx(wanted.coef_[0])
    with pytest.raises(ValueError, match="groups="):
        test.fit(table.u, table.v, distances)

    axes = {"year": [2001, 2002, 2003], "y": np.arange(8), "x": np.arange(9)}
    x, y = (xr.DataArray(rng.normal(size=(3, 8, 9)), axes, tuple(axes)) for _ in "xy")
    stacked = CorrelationTest().fit(x[::-1], y, groups="year")
    assert list(stacked.groups_) == [2001, 2002, 2003]
    assert_allclose(
        stacked.group_pvalue_,
        [CorrelationTest().fit(a, b).pvalue_ for a, b in zip(x, y, strict=True)],
    )
    with pytest.raises(ValueError, match="groups='year'"):
        CorrelationTest().fit(x, y)


@pytest.mark.parametrize("estimator", [*TESTS, Codispersion([0.2])], ids=repr)
def test_a_small_or_constant_group_is_left_out_with_one_warning(estimator, table):
    wanted = fit(estimator, table[70:], groups=table["map"][70:])
    table.loc[:69, "v"] = 1.0
    table.loc[:1, "map"] = "tiny"
    with pytest.warns(UndefinedStatisticWarning, match="'a', 'tiny'") as caught:
        found = fit(estimator, table, groups=table["map"])
    assert [warning.filename for warning in caught] == [__file__]
    assert_allclose(found.coef_, wanted.coef_)
    assert_allclose(found.n_samples_, wanted.n_samples_)


def test_the_report_and_the_picture_keep_the_two_questions_apart(table):
    test = CorrelationTest().fit(
        table.u, table.v, table[["e", "n"]], groups=table["map"]
    )
    assert "That holds for these 4 maps together" in test.report()
    assert (
        f"t-test across the maps, p = {test.replication_pvalue_:#.2g}" in test.report()
    )
    drawn = test.plot()
    assert_allclose(drawn.points_.get_xdata(), test.group_coef_)
    assert_allclose(drawn.pooled_.get_xdata(), test.coef_)
    assert_allclose(
        drawn.intervals_.get_segments()[-1][:, 0], test.confidence_interval()
    )


def test_a_splitters_groups_do_not_reach_the_selector(table):
    selector = SpatialFeatureSelector("k_best", k=1, coords_from=["e", "n"])
    search = GridSearchCV(
        make_pipeline(selector, Ridge()), {"ridge__alpha": [1]}, cv=GroupKFold(2)
    )
    data = table[["e", "n", "u", "w"]], table.v
    wanted = fit(SpatialFeatureSelector(), table).pvalues_
    for routing in (False, True):
        with sklearn.config_context(enable_metadata_routing=routing):
            search.fit(*data, groups=table["map"])
        assert_allclose(search.best_estimator_[0].pvalues_[2:], wanted)
