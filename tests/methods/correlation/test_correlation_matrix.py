"""Each entry of the matrix is the CorrelationTest of its pair."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.spatial.distance import cdist

from skspatialassoc import (
    CorrelationMatrix,
    CorrelationTest,
    TooLargeError,
    UndefinedStatisticWarning,
)
from skspatialassoc._io import read_sites
from skspatialassoc._methods.correlation import constants
from skspatialassoc._methods.correlation.geometry import SiteGeometry
from skspatialassoc._methods.correlation.products import (
    AllPairs,
    ListedPairs,
    LowRankWindow,
)
from skspatialassoc._methods.correlation.routes import column_matrix, rectangles
from skspatialassoc._methods.correlation.variables import Variables
from skspatialassoc._moments import HEAVY_KURTOSIS
from skspatialassoc._pair_sums import Execution

pytestmark = pytest.mark.filterwarnings(
    "ignore::skspatialassoc.InfluentialSitesWarning"
)


def columns(rng, p, n=300):
    sites = rng.random((n, 2))
    X = np.linalg.cholesky(np.exp(-cdist(sites, sites) / 0.06)) @ rng.normal(
        size=(n, p)
    )
    X[:, ::2] += X[:, [1]]
    X[:, ::3] = np.exp(X[:, ::3])
    return X, sites


@pytest.mark.parametrize("method", ["pearson", "auto"])
def test_few_columns_equal_separate_tests(method, rng):
    X, sites = columns(rng, 4, 90)
    X[:9, 2] = np.nan
    given = {"covariates": sites[:, 0], "sample_weight": 1 + sites[:, 1]}
    matrix = CorrelationMatrix(method=method).fit(X, coords=sites, **given)
    for i, j in zip(*np.nonzero(1 - np.eye(4)), strict=True):
        alone = CorrelationTest(method=method).fit(X[:, i], X[:, j], sites, **given)
        assert matrix.method_[i, j] == alone.method_
        for name in ("coef_", "pvalue_", "ess_", "n_samples_"):
            assert getattr(matrix, name)[i, j] == pytest.approx(getattr(alone, name))
    assert_array_equal(np.diag(matrix.coef_), 1)
    assert np.isnan(np.diag(matrix.pvalue_)).all()
    upper = np.triu_indices(4, 1)
    assert_allclose(
        matrix.pvalue_fdr_.T[upper],
        stats.false_discovery_control(matrix.pvalue_[upper]),
    )


@pytest.mark.parametrize(
    "form", ["plain", "gaps", "ranks with gaps", "groups", "against y"]
)
def test_matrix_products_are_close_to_the_exact_tests(form, rng, monkeypatch):
    X, sites = columns(rng, 12)
    if "gaps" in form:
        X[rng.random(X.shape) < 0.01] = np.nan
        X[:60, 5] = np.nan
    test = CorrelationMatrix(method="auto" if "ranks" in form else "pearson")
    given = {"coords": sites, "sample_weight": 1 + sites[:, 0]}
    if form == "groups":
        given["groups"] = (3 * sites[:, 0]).astype(int)
    data = (X[:, :7], X[:, 7:]) if form == "against y" else (X, None)
    exact = dict(vars(test.fit(*data, **given)))
    monkeypatch.setattr(constants, "FEW_PAIRS", 0)
    monkeypatch.setattr(column_matrix, "_BLOCK_VALUES", 1500)
    monkeypatch.setattr(column_matrix, "_SIDE", 3)
    test.fit(sparse.csr_array(data[0]), data[1], **given)
    assert_allclose(test.coef_, exact["coef_"], atol=1e-12)
    assert_array_equal(test.n_samples_, exact["n_samples_"])
    assert np.nanquantile(np.abs(test.ess_ / exact["ess_"] - 1), 0.9) < 0.1


def test_matrix_products_count_the_covariates_that_noise_loses(rng, monkeypatch):
    X, covariates = np.split(rng.normal(size=(50, 18)), [6], axis=1)
    given = {"coords": rng.random((50, 2)), "covariates": covariates}
    exact = CorrelationMatrix().fit(X, **given).ess_
    monkeypatch.setattr(constants, "FEW_PAIRS", 0)
    assert_allclose(CorrelationMatrix().fit(X, **given).ess_, exact, rtol=0.05)


def test_pairs_are_named_and_a_y_gives_its_own_shape(rng):
    X, sites = columns(rng, 4, 90)
    table = pd.DataFrame(X, columns=list("abcd"))
    whole = CorrelationMatrix().fit(table, coords=sites)
    listed = CorrelationMatrix([("d", "a"), (1, "c")]).fit(table, coords=sites)
    assert listed.pairs_.tolist() == [["d", "a"], ["b", "c"]]
    assert_allclose(listed.pvalue_, whole.pvalue_[[3, 1], [0, 2]])
    for y, wanted in (
        (table.d, whole.ess_[:2, 3]),
        (table[["d"]], whole.ess_[:2, 3:]),
        (table[["c", "d"]], whole.ess_[:2, 2:]),
    ):
        assert_allclose(
            CorrelationMatrix().fit(table[["a", "b"]], y, coords=sites).ess_,
            wanted,
            strict=True,
        )
    with pytest.raises(ValueError, match="names 'a', which is no column of y"):
        CorrelationMatrix([("a", "a")]).fit(
            table[["a", "b"]], table[["c", "d"]], coords=sites
        )


def test_groups_pool_as_in_the_single_test(rng):
    X, sites = columns(rng, 3, 150)
    groups = np.arange(150) % 3
    matrix = CorrelationMatrix().fit(X, coords=sites, groups=groups)
    alone = CorrelationTest().fit(X[:, 1:], X[:, 0], sites, groups=groups)
    for name in (
        "coef_",
        "pvalue_",
        "group_coef_",
        "group_pvalue_",
        "replication_pvalue_",
    ):
        assert_allclose(getattr(matrix, name)[1:, 0], getattr(alone, name))


def test_the_table_the_report_and_the_picture_show_the_strongest_pairs(rng):
    a, b = rng.normal(size=(2, 200))
    table = pd.DataFrame({"a": a, "b": b, "c": a, "d": b}) + rng.normal(
        size=(200, 4)
    ) * [0.1, 1, 0.1, 1]
    test = CorrelationMatrix().fit(table, coords=rng.random((200, 2)))
    assert list(test.summary().index[:2]) == [("a", "c"), ("b", "d")]
    assert "Of 6 pair(s) tested, 2 are significant" in test.report()
    drawn = test.plot()
    assert "".join(drawn.labels) in ("acbd", "bdac")
    assert_allclose(drawn.image_.get_array(), table[drawn.labels].corr())
    assert sum("*" in text.get_text() for text in drawn.text_) == 4


def test_a_large_picture_colours_the_significant_pairs_alone(rng):
    X = rng.normal(size=(200, 45))
    X[:, ::5] += rng.normal(size=(200, 1))
    test = CorrelationMatrix().fit(X, coords="grid")
    drawn = test.plot()
    order = [int(label[1:]) for label in drawn.labels]
    wanted = np.where(test.pvalue_fdr_ < 0.05, test.coef_, 0)
    assert_allclose(drawn.image_.get_array(), wanted[np.ix_(order, order)])
    assert np.ptp(np.flatnonzero(np.mod(order, 5) == 0)) < 12


def test_a_constant_column_is_named_and_a_huge_result_refused(rng):
    X, sites = columns(rng, 3, 60)
    X[:, 1] = 5
    with pytest.warns(
        UndefinedStatisticWarning, match="for 'x1', the values are constant"
    ):
        assert np.isnan(CorrelationMatrix().fit(X, coords=sites).coef_[1]).all()
    with pytest.raises(TooLargeError, match="pairs of columns"):
        CorrelationMatrix().fit(sparse.eye_array(20, 200_000), coords=sites[:20])


def test_matrix_products_rank_the_pairs_whose_shared_sites_have_heavy_tails(rng):
    # Skewed columns, whose kurtosis lies on both sides of the limit.
    values = rng.normal(size=(60, 150)) ** 2 + rng.exponential(size=(60, 150))
    values[rng.random(values.shape) < 0.1] = np.nan
    wanted = [
        [
            stats.kurtosis(a[~np.isnan(a + b)], fisher=False) > HEAVY_KURTOSIS
            for b in values
        ]
        for a in values
    ]
    assert 0.1 < np.mean(wanted) < 0.9
    assert (rectangles._has_heavy_tails_beside(values, values) == wanted).all()


def test_matrix_products_weigh_the_local_products_as_the_exact_sums_do(rng):
    sites = read_sites(rng.random((600, 2)), "euclidean", "a test")[0]
    sites = sites.weighted(rng.lognormal(0, 1, 600))
    geometry = SiteGeometry.of(sites, Execution())
    variables = Variables.of(geometry, rng.normal(size=(1, 12, 600)) / 600**0.5)
    first, second = np.arange(12).reshape(2, 6)
    every = AllPairs(variables, LowRankWindow.of(variables)).between(first, second)
    listed = ListedPairs(variables, np.array([(i, j) for i in first for j in second]))
    found, wanted = (each.local_variance(variables.whole) for each in (every, listed))
    assert found.mean() == pytest.approx(wanted.mean(), rel=0.05)
