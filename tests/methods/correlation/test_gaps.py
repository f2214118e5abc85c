"""Which pairs share a geometry, and what that changes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, sparse

from skspatialassoc import (
    CellwiseCorrelation,
    CorrelationMatrix,
    CorrelationTest,
    MultiscaleCorrelation,
    UndefinedStatisticWarning,
)
from skspatialassoc._io import sources
from skspatialassoc._methods.correlation import constants, run
from skspatialassoc._methods.correlation.geometry import SiteGeometry
from tests import oracle
from tests.cases import assert_matches, cells
from tests.oracle_correlation import null_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::skspatialassoc.InfluentialSitesWarning"
)


def fields(rng, coords, count, scale):
    root = np.linalg.cholesky(np.exp(-oracle.distances(coords) / scale))
    return root @ rng.normal(size=(len(coords), count))


def with_gaps(X, counts, rng):
    X = X.copy()
    for column, count in zip(X.T, counts, strict=False):
        column[rng.permutation(len(X))[:count]] = np.nan
    return X


@pytest.fixture
def geometries(monkeypatch):
    """Record the number of sites of each geometry that is made."""
    made = []
    of = SiteGeometry.of
    monkeypatch.setattr(
        SiteGeometry,
        "of",
        lambda sites, *a, **k: made.append(sites.n_sites) or of(sites, *a, **k),
    )
    return made


@pytest.mark.parametrize("kind", [CorrelationTest, MultiscaleCorrelation])
@pytest.mark.parametrize(
    ("counts", "wanted"),
    [
        ([5] * 12, []),
        ([6, 5, 30], [70, 94]),
        (range(11, 23), list(range(78, 86))),
        ([20] * 9, []),
        ([50] * 9 + [51] * 9, [49] * 9),
    ],
    ids=["few", "some", "the gappiest eight", "ties", "over half"],
)
def test_only_the_gappiest_columns_get_their_own_geometry(
    kind, counts, wanted, geometries, rng
):
    X = with_gaps(rng.normal(size=(100, 20)), counts, rng)
    kind().fit(X, rng.normal(size=100), rng.random((100, 2)))
    assert sorted(geometries) == [*wanted, 100]


@pytest.mark.parametrize(("p", "listed"), [(16, 136), (17, 0)])
def test_a_matrix_lists_only_few_pairs_with_gaps(p, listed, rng, monkeypatch):
    found = []
    find = run.correlate_listed
    monkeypatch.setattr(
        run,
        "correlate_listed",
        lambda c, *rest: found.append(len(c.pairs)) or find(c, *rest),
    )
    X = with_gaps(rng.normal(size=(100, p)), [2] * p, rng)
    CorrelationMatrix().fit(X, coords=rng.random((100, 2)))
    assert sum(found) == listed


def test_complete_pairs_of_a_small_matrix_stay_exact_beside_gaps(rng):
    coords = rng.random((100, 2))
    X = with_gaps(fields(rng, coords, 22, 0.1), [2] * 20, rng)
    matrix = CorrelationMatrix().fit(X, coords=coords)
    wanted = null_of(X[:, 20], X[:, 21], oracle.distances(coords), coords)
    assert_matches(matrix, wanted.attributes(), row=(21, 20))
    both = np.isfinite(X).astype(int)
    assert_array_equal(matrix.n_samples_, both.T @ both)


@pytest.mark.parametrize("kind", [CorrelationTest, MultiscaleCorrelation])
def test_a_column_with_few_gaps_does_not_depend_on_the_others(kind, rng):
    coords = cells((12, 12))
    y, *X = fields(rng, coords, 41, 3).T
    X = with_gaps(np.transpose(X), [0] + [3] * 39, rng)
    assert_allclose(
        kind().fit(X, y, coords).ess_[:2], kind().fit(X[:, :2], y, coords).ess_
    )


@pytest.mark.parametrize("layout", ["series", "square", "scattered"])
@pytest.mark.parametrize(("share", "bound"), [(0.04, 0.15), (0.3, 0.3)])
def test_sharing_a_geometry_keeps_the_bound_of_the_manual(layout, share, bound, rng):
    coords = {
        "series": cells((300,), 0.2),
        "square": cells((17, 17)),
        "scattered": 17 * rng.random((300, 2)),
    }[layout]
    y, *X = fields(rng, coords, 42, 3).T
    X = with_gaps(np.transpose(X), [int(share * len(y))] * 40, rng)
    fit = CorrelationTest().fit(X, y, coords)
    alone = [CorrelationTest().fit(x, y, coords) for x in X.T[:40]]
    assert_allclose(fit.coef_[:40], [each.coef_ for each in alone])
    errors = fit.ess_[:40] / [each.ess_ for each in alone] - 1
    assert np.quantile(np.abs(errors), 0.9) < bound
    assert abs(np.median(errors)) < 0.03


def test_a_stack_of_summers_has_the_test_of_its_series(rng):
    a, b = signal.lfilter([1], [1, -0.6], rng.normal(size=(2, 240, 20)), axis=1)
    step = np.arange(240)
    a[step % 12 >= 3] = np.nan
    alone = [
        CorrelationTest().fit(*pair, step).ess_ for pair in zip(a.T, b.T, strict=True)
    ]
    assert_allclose(CellwiseCorrelation().fit(a, b).ess_, alone, rtol=0.15)


def test_summers_of_white_noise_are_worth_their_number(rng):
    a, b = rng.normal(size=(2, 240, 3000))
    a[np.arange(240) % 12 >= 3] = np.nan
    fit = CellwiseCorrelation().fit(a, b)
    assert 0.8 * 60 < np.median(fit.ess_) < 60
    assert 0.02 < np.mean(fit.pvalue_ < 0.05) < 0.06


def test_a_cell_with_few_steps_gets_few_patterns(rng):
    a, b = fields(rng, cells((60,)), 2, 3).T
    stack = np.c_[a, np.where(np.arange(60) % 10 == 3, a, np.nan)]
    fit = CellwiseCorrelation(min_samples=3).fit(stack, b)
    steps = cells((60,))
    wanted = null_of(stack[:, 1], b, oracle.distances(steps), steps, spacing=1)
    assert len(wanted.terms) == 2
    assert_matches(fit, wanted.attributes(), 1e-6, row=1)


@pytest.mark.filterwarnings("ignore::skspatialassoc.SuspiciousInputWarning")
@pytest.mark.parametrize("few_pairs", [0, 1500])
def test_auto_judges_a_pair_on_the_sites_that_it_shares(few_pairs, rng, monkeypatch):
    monkeypatch.setattr(constants, "FEW_PAIRS", few_pairs)
    X = rng.normal(size=(200, 3)) + 50
    X[0, :2] = 1234567.8, np.nan
    coords = rng.random((200, 2))
    matrix = CorrelationMatrix(method="auto", check_input=False).fit(X, coords=coords)
    wanted = null_of(X[:, 0], X[:, 1], oracle.distances(coords), coords)
    assert_matches(matrix, wanted.attributes(), 1e-6, row=(0, 1))
    assert matrix.method_[[0, 0, 1], [1, 2, 2]].tolist() == [
        "pearson",
        "spearman",
        "pearson",
    ]


def test_wide_bands_with_gaps_are_tested_on_cells(rng, monkeypatch):
    X = with_gaps(rng.normal(size=(3600, 7)), [150] * 6, rng)
    data = X, rng.normal(size=3600), cells((60, 60))
    fast = MultiscaleCorrelation([1, 2, 4]).fit(*data)
    monkeypatch.setattr(constants, "LEAST_CELLS", np.inf)
    exact = MultiscaleCorrelation([1, 2, 4]).fit(*data)
    assert_allclose(fast.coef_, exact.coef_)
    assert not np.allclose(fast.ess_, exact.ess_)
    assert_allclose(np.median(fast.ess_ / exact.ess_, axis=0), 1, atol=0.2)


def test_a_sparse_table_in_pieces_equals_the_dense_one(rng, monkeypatch):
    X = with_gaps(rng.normal(size=(90, 9)), [2, 0, 3], rng)
    rest = rng.normal(size=90), rng.random((90, 2))
    wanted = CorrelationTest().fit(X, *rest, groups=np.arange(90) % 2)
    monkeypatch.setattr(sources, "SPARSE_BLOCK", 90 * 2)
    monkeypatch.setattr(run, "BATCH_VALUES", 45 * 3)
    found = CorrelationTest().fit(sparse.csc_array(X), *rest, groups=np.arange(90) % 2)
    assert_matches(found, wanted)


def test_a_matrix_blames_the_columns_that_lack_sites(rng):
    X = rng.normal(size=(60, 4))
    X[:30, 0] = X[30:, 1] = np.nan
    with pytest.warns(UndefinedStatisticWarning, match="for 'x0', 'x1', too few"):
        CorrelationMatrix().fit(X, coords="grid")
    X[:, 1] = np.nan
    with pytest.warns(UndefinedStatisticWarning, match="for 'x1', too few"):
        CorrelationMatrix().fit(X, coords="grid")
