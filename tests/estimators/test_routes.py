"""One set of hard maps goes through every route to the test, and each gives the oracle's answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatialassoc import (
    CorrelationTest,
    MultiscaleCorrelation,
)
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


def assert_bands_match(fit, whole, bands, row=...):
    alternative = fit.alternative
    assert_allclose(fit.coef_[row], [band.r for band in bands], 1e-6)
    assert_allclose(fit.ess_[row], [band.ess for band in bands], 1e-6)
    assert_allclose(fit.pvalue_[row], [b.pvalue(alternative) for b in bands], 1e-5)
    wanted = oracle_multiscale.overall_pvalue(whole, bands, alternative)
    assert_allclose(np.asarray(fit.overall_pvalue_)[row], wanted, 1e-5)


@EVERYWHERE
def test_one_pair(kind, n_dims, method):
    maps = hard_maps(kind, n_dims)
    whole, bands = maps.expected(bands=True, ranks=method == "spearman")
    data = maps.x, maps.y, maps.coords
    fit = CorrelationTest(method=method).fit(*data, **maps.given)
    assert_matches(fit, whole.attributes(), 1e-6)
    alternative = "greater" if n_dims == 1 else "two-sided"
    fit = MultiscaleCorrelation(maps.widths, method=method, alternative=alternative)
    assert_bands_match(fit.fit(*data, **maps.given), whole, bands)
