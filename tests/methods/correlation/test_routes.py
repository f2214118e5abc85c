"""One set of hard maps goes through every route to the test, and each gives the oracle's answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatialassoc import (
    CellwiseCorrelation,
    CorrelationMatrix,
    CorrelationTest,
    MultiscaleCorrelation,
)
from skspatialassoc._methods.correlation import constants
from skspatialassoc.feature_selection import SpatialFeatureSelector
from tests import oracle_multiscale
from tests.cases import assert_matches
from tests.hard_maps import KINDS, hard_maps

pytestmark = [
    pytest.mark.filterwarnings("ignore::skspatialassoc.InfluentialSitesWarning"),
    pytest.mark.parametrize("method", ["pearson", "spearman"]),
]
EVERYWHERE = pytest.mark.parametrize(
    ("kind", "n_dims"), [(kind, n_dims) for kind in KINDS for n_dims in (1, 2)]
)


def assert_bands_match(fit, whole, bands, details, row=...):
    alternative = fit.alternative
    assert_allclose(fit.coef_[row], [band.r for band in bands], 1e-6)
    assert_allclose(fit.ess_[row], [band.ess for band in bands], 1e-6)
    assert_allclose(fit.pvalue_[row], [b.pvalue(alternative) for b in bands], 1e-5)
    alone = (details.coef, details.pvalue(alternative)) if details else (np.nan, np.nan)
    assert_allclose(
        np.array([fit.detail_coef_, fit.detail_pvalue_])[:, row], alone, 1e-5
    )
    wanted = oracle_multiscale.overall_pvalue(whole, bands, details, alternative)
    assert_allclose(np.asarray(fit.overall_pvalue_)[row], wanted, 1e-5)


@EVERYWHERE
def test_one_pair(kind, n_dims, method):
    maps = hard_maps(kind, n_dims)
    whole, bands, details = maps.expected(bands=True, ranks=method == "spearman")
    data = maps.x, maps.y, maps.coords
    fit = CorrelationTest(method=method, adjust="linear").fit(*data, **maps.given)
    alone, *_ = maps.expected(ranks=method == "spearman")
    assert_matches(fit, alone.attributes(), 1e-6)
    alternative = "greater" if n_dims == 1 else "two-sided"
    fit = MultiscaleCorrelation(
        maps.widths, method=method, adjust="linear", alternative=alternative
    )
    assert_bands_match(fit.fit(*data, **maps.given), whole, bands, details)


@EVERYWHERE
def test_a_column_of_a_table(kind, n_dims, method):
    maps = hard_maps(kind, n_dims)
    share = kind != "long gap"
    whole, bands, details = maps.expected(share, bands=True, ranks=method == "spearman")
    data = np.c_[maps.other, maps.x], maps.y, maps.coords
    test = CorrelationTest(method=method, adjust="linear").fit(*data, **maps.given)
    alone, *_ = maps.expected(share, ranks=method == "spearman")
    assert_matches(test, alone.attributes(), 1e-6, row=1)
    assert test.n_samples_[1] == np.isfinite(maps.x).sum()
    fit = MultiscaleCorrelation(maps.widths, method=method, adjust="linear").fit(
        *data, **maps.given
    )
    assert_bands_match(fit, whole, bands, details, row=1)
    selector = SpatialFeatureSelector(test=test).fit(*data, **maps.given)
    assert selector.pvalues_[1] == pytest.approx(alone.pvalue(), rel=1e-6)

    table = np.c_[maps.other, maps.x, maps.y]
    matrix = CorrelationMatrix(method=method, adjust="linear")
    matrix.fit(table, None, maps.coords, **maps.given)
    for place in ((1, 2), (2, 1)):
        assert_matches(matrix, alone.attributes(), 1e-6, row=place)
        interval = np.array(matrix.confidence_interval(0.9))[:, *place]
        assert_allclose(interval, np.array(test.confidence_interval(0.9))[:, 1], 1e-5)
    assert matrix.algorithm_ in ("brute", "fft")


@pytest.mark.parametrize("n_dims", [1, 2])
def test_a_long_gap_that_must_share_the_geometry(n_dims, method, monkeypatch):
    monkeypatch.setattr(constants, "MOST_OWN_GEOMETRIES", 0)
    maps = hard_maps("long gap", n_dims)
    whole, bands, details = maps.expected(
        share=True, bands=True, ranks=method == "spearman"
    )
    fit = MultiscaleCorrelation(maps.widths, method=method, adjust="linear")
    fit.fit(np.c_[maps.other, maps.x], maps.y, maps.coords)
    assert_bands_match(fit, whole, bands, details, row=1)


@EVERYWHERE
def test_matrix_products(kind, n_dims, method, monkeypatch):
    monkeypatch.setattr(constants, "FEW_PAIRS", 0)
    maps = hard_maps(kind, n_dims)
    whole, *_ = maps.expected(kind != "long gap", ranks=method == "spearman")
    table = np.c_[maps.other, maps.x, maps.y]
    fit = CorrelationMatrix(method=method, adjust="linear").fit(
        table, None, maps.coords, **maps.given
    )
    assert fit.coef_[1, 2] == pytest.approx(whole.r)
    # A column is measured on its own sites, and not on those of the pair.
    assert fit.ess_[1, 2] == pytest.approx(
        whole.ess, rel=0.15 if np.isnan(maps.x).any() else 0.05
    )
    assert (fit.n_samples_[1, 2], fit.n_samples_[0, 2]) == (
        np.isfinite(maps.x).sum(),
        240,
    )


@pytest.mark.parametrize(
    "kind", [k for k in KINDS if k not in ("weights", "groups", "all at once")]
)
def test_a_cell_of_a_stack(kind, method):
    maps = hard_maps(kind, 1)
    whole, *_ = maps.expected(share=True, ranks=method == "spearman")
    stack = np.c_[maps.other, maps.x]
    covariates = list(maps.given.get("covariates", np.empty((240, 0))).T)
    if covariates:  # Covariates of each cell, and those that all cells share.
        covariates[0] = np.c_[maps.y, covariates[0]]
        covariates[0][:, 0] **= 2
    fit = CellwiseCorrelation(method=method, adjust="linear")
    fit.fit(stack, maps.y, covariates=covariates or None)
    assert_matches(fit, whole.attributes(), 1e-6, row=1)
