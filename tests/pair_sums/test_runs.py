"""The ways for many variables give the sums and the tests of the plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatialassoc import AssociationTest, MultiscaleCorrelation
from skspatialassoc._io import read_sites
from skspatialassoc._methods.correlation import details
from skspatialassoc._methods.shared.bins import log_bounds
from skspatialassoc._pair_sums import Execution, Partition, Strata, partition
from skspatialassoc._pair_sums.fft import by_lag
from skspatialassoc._pair_sums.tree import runs
from skspatialassoc._runtime.tasks import Runner
from skspatialassoc._smoothing import smoother
from tests import oracle


@pytest.mark.parametrize("layout", ["plane", "lattice with repeats", "line", "sphere"])
@pytest.mark.parametrize("weighted", [False, True])
def test_runs_give_the_sums_of_all_pairs(layout, weighted, rng):
    coords = {
        "plane": rng.normal(size=(700, 2)) ** 3,
        "lattice with repeats": rng.integers(40, size=(700, 2)),
        "line": rng.random((700, 1)),
        "sphere": rng.uniform(-1, 1, (700, 2)) * [180, 90],
    }[layout]
    metric = "great_circle" if layout == "sphere" else "euclidean"
    sites = read_sites(coords, metric, "a test")[0]
    sites = sites.weighted(rng.uniform(1, 3, 700) if weighted else None)
    values = rng.normal(size=(37, 700))
    bounds = log_bounds(sites.neighbors, sites.diameter) * (1 + 1e-6)
    near = Strata(bounds[:12])
    pair_weights, sums = runs.products_by_runs(sites, values, near, Runner(2))
    distances = (oracle.haversine if layout == "sphere" else oracle.distances)(coords)
    rings = np.searchsorted(bounds, distances)
    weights = sites.weigh(np.ones(700))
    for ring in (0, 6, 11):
        both = np.triu(rings == ring, 1) * np.outer(weights, weights)
        assert pair_weights[ring] == pytest.approx(both.sum())
        assert_allclose(
            sums[:, ring], np.sum(values @ both * values, axis=1), atol=1e-8
        )
    if sites.n_dims == 2:
        strata, [sectors] = partition([Partition(bounds, 8)], sites.tolerance)
        found = runs.products_by_runs(sites, values, strata, Runner())
        wanted = Execution("brute").sum_products(sites, values, strata)
        for own, theirs in zip(found, wanted, strict=True):
            assert_allclose(sectors.collect(own), sectors.collect(theirs), atol=1e-8)


def test_a_column_of_a_wide_table_is_tested_as_if_alone(rng, monkeypatch):
    monkeypatch.setattr(by_lag, "_SINGLE_PRECISION_CELLS", np.inf)
    coords = rng.normal(size=(1600, 2))
    X = rng.normal(size=(1600, smoother._MANY_ROWS)) + np.sin(3 * coords[:, :1])
    y = rng.normal(size=1600) + coords[:, 1]
    wide = MultiscaleCorrelation(n_jobs=2).fit(X, y, coords)
    alone = MultiscaleCorrelation().fit(X[:, 5], y, coords)
    for name in ("coef_", "ess_", "overall_pvalue_"):
        assert_allclose(getattr(wide, name)[5], getattr(alone, name), 1e-7)


def test_single_precision_stays_within_the_stated_bound(rng, monkeypatch):
    coords = rng.random((500, 2))
    X = rng.normal(size=(500, 4)) + np.sin(40 * coords[:, :1])
    y = np.take([*"abc"], np.digitize(X[:, 0] + rng.normal(size=500), [-1, 1]))
    double = AssociationTest().fit(X, y, coords)
    monkeypatch.setattr(by_lag, "_SINGLE_PRECISION_CELLS", 0)
    single = AssociationTest().fit(X, y, coords)
    assert 0 < abs(single.ess_ / double.ess_ - 1).max() < 1e-4
    assert_allclose(np.log(single.pvalue_), np.log(double.pvalue_), 1e-4)


def test_details_in_blocks_are_those_of_all_columns_at_once(rng, monkeypatch):
    coords = rng.random((200, 2))
    X = rng.normal(size=(200, 70))
    y = rng.normal(size=200) + X[:, 40]
    at_once = MultiscaleCorrelation().fit(X, y, coords)
    monkeypatch.setattr(details, "_BLOCK_VALUES", 0)
    in_blocks = MultiscaleCorrelation(n_jobs=2).fit(X, y, coords)
    assert in_blocks.detail_pvalue_.argmin() == 40
    assert_allclose(in_blocks.detail_pvalue_, at_once.detail_pvalue_, 1e-7)
    assert (in_blocks.pvalue_ == at_once.pvalue_).all()
