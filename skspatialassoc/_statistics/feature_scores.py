"""The tests of the features, laid out over all columns of X."""

from dataclasses import dataclass

import numpy as np

from .._formulas.dutilleul import log_p_value
from .._inputs import Metadata
from .._typing import Floats
from .common.result import Result
from .correlation import Correlations
from .modified_t import TTests


@dataclass(frozen=True)
class ColumnScores(Result):
    """The fitted attributes of ``SpatialFeatureSelector``; NaN at coordinates."""

    by_feature = False
    internal = ("log_pvalues",)

    scores: Floats
    pvalues: Floats
    log_pvalues: Floats
    upper_bounds: Floats | None
    algorithm: str


def score_columns(tests: TTests | Correlations, metadata: Metadata) -> ColumnScores:
    """Put each feature's test at its place among the columns."""
    if isinstance(tests, Correlations):
        scores = tests.coef**2 * (tests.ess - 1)
        bounds = None
        log_pvalues = tests.null_distribution.log_p_value(tests.coef, tests.alternative)
    else:
        scores = tests.fstat
        bounds = tests.upper_bounds
        log_pvalues = log_p_value(tests.fstat, tests.dof)
        if tests.alternative != "two-sided":
            with np.errstate(divide="ignore"):
                log_pvalues = np.where(
                    tests.pvalue < 0.5, log_pvalues - np.log(2), np.log(tests.pvalue)
                )
    table = np.full((3, metadata.n_columns), np.nan)
    table[:, metadata.positions] = scores, tests.pvalue, log_pvalues
    return ColumnScores(table[0], table[1], table[2], bounds, tests.algorithm)
