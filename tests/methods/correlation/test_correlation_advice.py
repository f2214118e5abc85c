"""Where CorrelationTest cannot see, it says so; and `method="auto"` sees."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skspatialassoc import CorrelationTest, InfluentialSitesWarning, SurrogateTest
from skspatialassoc.feature_selection import SpatialFeatureSelector
from tests import oracle
from tests.cases import assert_matches, results


@pytest.fixture
def totals(rng):
    people = np.exp(rng.normal(10, 1, 100))
    people[7] = 100 * np.median(people)  # The one city.
    homes = 0.42 * people * np.exp(rng.normal(0, 0.05, 100))
    return people, homes, rng.random((100, 2))


def test_one_city_blinds_the_test_and_the_warning_and_the_report_name_it(totals):
    people, homes, coords = totals
    people = pd.Series(people, [f"county {k}" for k in range(100)], name="people")
    homes[2] = np.nan
    site = "1 site (row 7 (label county 7))"
    with pytest.warns(InfluentialSitesWarning, match="method='spearman'") as caught:
        fit = CorrelationTest(method="pearson").fit(people, homes, coords)
    assert fit.coef_ > 0.99 and fit.pvalue_ > 0.05 and fit.method_ == "pearson"
    assert site in str(caught[0].message)
    assert site in fit.report() and "method='spearman'" in fit.report()
    ranked = CorrelationTest().fit(people, homes, coords)
    assert ranked.pvalue_ < 1e-6 and ranked.method_ == "spearman"


def test_on_a_raster_the_warning_names_the_cell(totals):
    x, y = np.reshape(totals[:2], (2, 20, 5))
    with pytest.warns(InfluentialSitesWarning, match=r"1 site \(cell \(1, 2\)\)"):
        CorrelationTest(method="pearson").fit(x, y, "grid")


@pytest.mark.parametrize("n", [20, 200])
def test_gaussian_fields_seldom_get_the_warning(n, rng):
    count = 0
    for _ in range(10):
        sites = rng.random((n, 2))
        maps = np.linalg.cholesky(np.exp(-oracle.distances(sites) / 0.2)) @ rng.normal(
            size=(n, 41)
        )
        with warnings.catch_warnings(action="ignore", category=InfluentialSitesWarning):
            fit = CorrelationTest().fit(
                maps[:, 1:] + 0.4 * maps[:, :1], maps[:, 0], sites
            )
        count += np.count_nonzero(fit._influential_sites != "")
    assert count < 4


def test_auto_ranks_a_pair_if_either_has_heavy_tails(rng):
    X = np.c_[rng.normal(size=300), rng.lognormal(size=300), rng.logistic(size=300)]
    y = rng.normal(size=300) + stats.zscore(X).sum(axis=1) / 5
    coords = rng.random((300, 2))
    assert list(stats.kurtosis(np.c_[X, y]) > 3) == [False, True, False, False]
    options = {"covariates": rng.lognormal(size=300)}
    fit = CorrelationTest(method="auto", adjust="linear").fit(X, y, coords, **options)
    assert list(fit.method_) == ["pearson", "spearman", "pearson"]
    for k, method in enumerate(fit.method_):
        alone = CorrelationTest(method=method, adjust="linear").fit(
            X[:, k], y, coords, **options
        )
        wanted = results(alone)
        del wanted["pvalue_fdr_"]
        assert_matches(fit, wanted, row=k)
    assert fit.plot().labels == ["x0 and y", "x1 and y (ranks)", "x2 and y"]
    assert set(fit.fit(X, np.exp(y), coords).method_) == {"spearman"}
    unrelated = fit.fit(X, rng.permutation(y), coords)
    assert list(unrelated.method_) == ["pearson", "spearman", "pearson"]


def test_the_selector_and_surrogates_work_with_auto(totals, rng):
    people, homes, coords = totals
    X = np.c_[people, rng.normal(size=100)]
    with pytest.warns(InfluentialSitesWarning):
        blind = SpatialFeatureSelector(test=CorrelationTest(method="pearson")).fit(
            X, homes, coords
        )
    selector = SpatialFeatureSelector(test=CorrelationTest()).fit(X, homes, coords)
    assert (list(blind.get_support()), list(selector.get_support())) == (
        [False, False],
        [True, False],
    )
    y = rng.normal(size=100)
    test = SurrogateTest(
        CorrelationTest(method="auto"), n_surrogates=39, random_state=0
    )
    both = np.array(test.fit(X, y, coords).envelope())
    for k, method in enumerate(["spearman", "pearson"]):
        test.set_params(estimator__method=method).fit(X[:, k], y, coords)
        assert_allclose(both[:, k], test.envelope())


def test_a_report_of_many_columns_has_the_counts_and_the_strongest_few(rng):
    X = rng.normal(size=(300, 200))
    y = rng.normal(size=300) + 0.6 * X[:, 50] - 0.9 * X[:, 120]
    fit = CorrelationTest().fit(X, y, rng.random((300, 2)))
    counts, *lines = fit.report().splitlines()
    assert (
        np.sum(fit.pvalue_ < 0.05)
        > np.sum(stats.false_discovery_control(fit.pvalue_) < 0.05)
        == 2
    )
    assert counts.startswith(
        "Of 200 features tested against y, 2 are significant at a false discovery"
    )
    assert "1 positive and 1 negative" in counts
    assert len(lines) == 5
    assert lines[0].startswith(
        "The correlation of x120 and y is negative, and significant"
    )
    assert lines[1].startswith(
        "The correlation of x50 and y is positive, and significant"
    )
    assert all(
        "is not significant" in line and "adjusted p = " in line for line in lines[2:]
    )


@pytest.mark.parametrize("freq", ["MS", "W"])
def test_the_report_names_a_season_that_both_have(freq, rng):
    dates = pd.date_range("2001", periods=160, freq=freq)
    season = np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365)
    x, y, plain = (
        pd.Series(v, dates)
        for v in rng.normal(size=(3, 160)) + np.outer([2, 2, 0], season)
    )
    assert "detrend='season'" in CorrelationTest().fit(x, y).report()
    assert "detrend='season'" not in CorrelationTest().fit(x, plain).report()
    assert (
        "detrend='season'" not in CorrelationTest(detrend="season").fit(x, y).report()
    )


def test_the_report_advises_no_detrend_that_would_leave_nothing(rng):
    coords = rng.random((300, 2))
    y = 3 * coords[:, 0] + rng.normal(size=300)
    report = CorrelationTest().fit(coords[:, 0], y, coords).report()
    assert "little more than a trend" in report
    assert "detrend" not in report
