"""Columns with a few gaps of their own share the geometry, and equal their single fits."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from skspatialassoc import Codispersion, ModifiedTTest
from skspatialassoc._pair_sums.engine import Engine
from tests.cases import assert_matches, engine_cases, results, sample


@pytest.mark.parametrize(
    "estimator",
    [ModifiedTTest(method="spearman", check_binning=False), Codispersion()],
    ids=repr,
)
@pytest.mark.parametrize(
    ("layout", "algorithm"), [*engine_cases(), ("clustered", "precomputed")]
)
def test_gappy_columns_equal_their_own_fits(
    layout, algorithm, estimator, rng, monkeypatch
):
    x, y, coords = sample(layout)
    X = x[:, None] + rng.normal(size=(len(x), 6))
    for column in X.T[:5]:
        column[rng.choice(len(x), 4, replace=False)] = np.nan
    bounds = np.quantile(pdist(coords), [0.1, 0.3, 0.6]) * 1.001
    given = algorithm == "precomputed"
    estimator.set_params(
        binning=bounds,
        metric="precomputed" if given else "auto",
        algorithm="auto" if given else algorithm,
    )
    coords = pdist(coords) if given else coords
    singles = [results(estimator.fit(column, y, coords)) for column in X.T]
    monkeypatch.delattr(Engine, "for_sites")  # No column may get an engine of its own.
    estimator.fit(X, y, coords)
    for row, single in enumerate(singles):
        del single["upper_bounds_"]
        assert_matches(estimator, single, row=row)
