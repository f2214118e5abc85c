"""The tests of the features, laid out over all columns of X."""

from dataclasses import dataclass

import numpy as np

from .._formulas.dutilleul import log_p_value
from .._inputs import Description
from .._typing import Floats
from .modified_t import TTests
from .result import Result


@dataclass(frozen=True)
class ColumnScores(Result):
    """The fitted attributes of ``SpatialFeatureSelector``; NaN at coordinates."""

    by_feature = False
    internal = ("log_pvalues",)

    scores: Floats
    pvalues: Floats
    log_pvalues: Floats
    upper_bounds: Floats
    algorithm: str


def score_columns(tests: TTests, about: Description) -> ColumnScores:
    """Put each feature's test at its place among the columns."""
    table = np.full((3, about.n_columns), np.nan)
    table[:, about.positions] = (
        tests.fstat,
        tests.pvalue,
        log_p_value(tests.fstat, tests.dof),
    )
    return ColumnScores(
        table[0], table[1], table[2], tests.upper_bounds, tests.algorithm
    )
