"""A statistic relates the rows that it is told to, wherever they are."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.base import clone

import skspatialassoc as ssa
from skspatialassoc._io import Block, Reader, held
from tests.cases import assert_matches, sample


@pytest.mark.parametrize(
    "estimator",
    [
        ssa.CorrelationTest(),
        ssa.ModifiedTTest("log"),
        ssa.ModifiedFTest("log"),
        ssa.TjostheimCorrelation(),
        ssa.Codispersion(4),
        ssa.LagCodispersion(),
        ssa.KernelCodispersion([[0.3, 0]], bandwidth=0.5),
        ssa.LocalCorrelation(),
        ssa.LocalCorrelation(n_neighbors=20),
    ],
    ids=repr,
)
def test_the_target_may_be_the_first_row(estimator):
    x, y, coords = sample("holes")
    X = np.c_[x, x**2]
    data = Reader(caller="the test").read(X, y, coords)
    block = Block(np.arange(2), np.vstack([y, X.T]), slice(1, 3), 0)
    fit = clone(estimator).fit(replace(data, blocks=held([block])), None)
    assert_matches(fit, clone(estimator).fit(X, y, coords))
