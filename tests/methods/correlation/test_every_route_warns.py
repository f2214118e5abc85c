"""A warning, or a progress bar, reaches the user by every route to the test."""

import warnings
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import tqdm
from numpy.testing import assert_allclose
from scipy import stats

from skspatialassoc import (
    CellwiseCorrelation,
    CorrelationMatrix,
    CorrelationTest,
    InfluentialSitesWarning,
    MultiscaleCorrelation,
    MultiscaleSkill,
    UndefinedStatisticWarning,
)
from skspatialassoc._methods.correlation import constants


@pytest.fixture
def two_loud_sites(rng):
    x, y, other = rng.normal(size=(3, 200))
    x[[150, 160]] = 60, 40
    y[[150, 160]] = 55, 45
    return pd.DataFrame({"other": other, "x": x}), y, rng.random((200, 2))


@pytest.mark.parametrize("gaps", [0, 3, 40])
@pytest.mark.parametrize("route", ["test", "bands", "matrix", "products", "groups"])
def test_the_sites_that_blind_the_test_are_named(
    route, gaps, two_loud_sites, monkeypatch
):
    X, y, coords = two_loud_sites
    X.iloc[:gaps, 1] = np.nan
    test = {
        "bands": MultiscaleCorrelation(method="pearson"),
        "matrix": CorrelationMatrix(method="pearson"),
        "products": CorrelationMatrix(method="pearson"),
    }.get(route, CorrelationTest(method="pearson"))
    if route == "products":
        monkeypatch.setattr(constants, "FEW_PAIRS", 0)
        X, y = X.assign(y=y), None
    groups = np.where(np.arange(200) < 90, "a", "b") if route == "groups" else None
    named = r"'x' and 'y' rests on (1 site|2 sites) \(row (\d+ \(label )?150"
    with pytest.warns(InfluentialSitesWarning, match=named) as caught:
        test.fit(X, y, coords, groups=groups)
    assert len(caught) == 1
    assert ("of group 'b'" in str(caught[0].message)) == (route == "groups")
    if not isinstance(test, CorrelationMatrix):
        assert "Most of the correlation rests on" in test.report()


def test_cells_and_dask_rasters_warn_too(two_loud_sites, rng, monkeypatch):
    X, y, _ = two_loud_sites
    with pytest.warns(
        InfluentialSitesWarning, match=r"steps in 1 cell.*method='spearman'"
    ):
        CellwiseCorrelation(method="pearson").fit(X, y)
    monkeypatch.setattr(constants, "FEWEST_TILED_CELLS", 0)
    monkeypatch.setattr(constants, "MOST_BLOCKS", 400)
    images = rng.normal(size=(2, 80, 80))
    images[:, 9, 41] = 500
    with pytest.warns(
        InfluentialSitesWarning, match=r"1 block \(the cells around \(9.5, 41.5\)"
    ):
        CorrelationTest(method="pearson", rtol=0.02).fit(
            *da.from_array(images, 40), "grid"
        )


def test_where_other_groups_make_it_significant_there_is_no_warning(
    two_loud_sites, rng
):
    X, y, coords = two_loud_sites
    x = X.x.to_numpy(copy=True)
    y[:140] = x[:140] + rng.normal(size=140) / 9
    fit = CorrelationTest().fit(x, y, coords, groups=np.arange(200) < 140)
    assert fit.pvalue_ < 0.05 < fit.group_pvalue_[0]


def test_ranks_of_rare_presences_keep_the_warning_and_advise_no_ranks(rng):
    coords = rng.random((600, 2))
    y = 1.0 * (np.linalg.norm(coords - 0.5, axis=1) < 0.07)
    with pytest.warns(InfluentialSitesWarning, match="Ranks do not help") as caught:
        CorrelationTest(method="auto").fit(np.r_[1, y[1:]], y, coords)
    assert "auto" not in str(caught[0].message)


@pytest.mark.parametrize("kind", [CorrelationTest, MultiscaleCorrelation])
def test_a_shared_season_is_named_with_gaps_and_with_groups(kind, rng):
    dates = pd.date_range("2001", periods=240, freq="MS")
    season = np.outer(np.sin(np.arange(240) * np.pi / 6), [2, 2, 0])
    table = pd.DataFrame(rng.normal(size=(240, 3)) + season, dates, ["y", "x", "plain"])
    table.iloc[::40, 1] = np.nan
    for groups in (None, dates.year > 2010):
        fit = kind().fit(table[["x", "plain"]], table.y, groups=groups)
        assert fit._shared_season.tolist() == [True, False]
        assert fit.report().count("detrend='season'") == 1


@pytest.mark.parametrize("gaps", [0, 2])
def test_a_column_that_the_covariates_explain_has_no_band(gaps, rng):
    z, y = rng.normal(size=(2, 100))
    X = np.c_[y**2, (3 * z + 1).astype(np.float32)]
    X[:gaps, 1] = np.nan
    with pytest.warns(UndefinedStatisticWarning, match="'x1'.*explain them entirely"):
        fit = MultiscaleCorrelation(method="pearson")
        fit.fit(X, y, rng.random((100, 2)), covariates=z)
    assert fit.summary().loc["x1", "coef":"overall_pvalue"].isna().all(axis=None)
    assert fit.summary().loc["x0"].notna().all(axis=None)


@pytest.mark.parametrize(
    "kind", [CorrelationTest, MultiscaleCorrelation, CorrelationMatrix]
)
@pytest.mark.parametrize("n_groups", [1, 2])
def test_progress_counts_every_test_in_several_steps(kind, n_groups, rng, monkeypatch):
    steps = []
    monkeypatch.setattr(
        tqdm.tqdm, "update", lambda bar, n: steps.append((n, bar.total))
    )
    X = rng.normal(size=(80, 4))
    X[0, 0] = X[:20, 1] = X[:, 3] = np.nan
    fit = partial(kind(verbose=True).fit, groups=np.arange(80) % n_groups)
    with warnings.catch_warnings(action="ignore"):
        fit(X, rng.normal(size=80), rng.random((80, 2)))
    counts, totals = np.transpose(steps)
    assert counts.sum() == 4 * n_groups == totals.min() == totals.max()
    assert counts.max() <= 2


def test_the_features_p_values_are_adjusted_together(rng):
    X = rng.normal(size=(100, 5))
    fit = CorrelationTest().fit(X, X[:, 0] + rng.normal(size=100), "grid")
    assert_allclose(fit.pvalue_fdr_, stats.false_discovery_control(fit.pvalue_))
    assert_allclose(fit.summary().pvalue_fdr, fit.pvalue_fdr_)


def test_the_skill_of_a_model_names_the_sites_that_blind_its_test(two_loud_sites):
    X, y, coords = two_loud_sites
    with pytest.warns(
        InfluentialSitesWarning, match=r"'x' and 'y' rests on .*row 150.*logarithms"
    ):
        MultiscaleSkill().fit(X.x, y, coords)
