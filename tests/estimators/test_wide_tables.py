"""A table's pairs grow with the square of its columns, and a fit's memory must not."""

import tracemalloc

import numpy as np
import pytest

from skspatialassoc import CodispersionMatrix, CorrelationMatrix, ModifiedTTestMatrix


def peak_of_fit(estimator, n_columns):
    X = np.random.default_rng(0).normal(size=(64 * 64, n_columns))
    coords = np.indices((64, 64)).reshape(2, -1).T
    tracemalloc.start()
    estimator().fit(X, coords=coords)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@pytest.mark.parametrize(
    "estimator", [CodispersionMatrix, CorrelationMatrix, ModifiedTTestMatrix]
)
def test_memory_follows_the_columns_and_not_their_pairs(estimator):
    # Four times the columns are 17 times the pairs.
    assert peak_of_fit(estimator, 80) < 8 * peak_of_fit(estimator, 20)
