"""The tests of the features, laid out over all columns of X."""

from dataclasses import dataclass

import numpy as np

from .._association.associate import Associations
from .._common.result import Result
from .._correlation.results import BandCorrelations, Correlations
from .._formulas.dutilleul import log_p_value
from .._inputs import Metadata
from .._typing import Floats, Mask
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


@dataclass(frozen=True)
class ScreenFigures(Result):
    """What else the selector keeps of an ``AssociationTest``, by column of X."""

    by_feature = False
    internal = ("ess", "rank_coef", "causes", "is_feature", "n_sites")

    ess: Floats
    rank_coef: Floats
    causes: np.ndarray
    is_feature: Mask
    n_sites: int

    @classmethod
    def of(cls, tests: Associations, metadata: Metadata) -> "ScreenFigures":
        """Put each feature's figures at its place among the columns."""
        figures = np.full((2, metadata.n_columns), np.nan)
        figures[:, metadata.positions] = tests.ess, tests.rank_coef
        causes = np.full(metadata.n_columns, "", object)
        causes[metadata.positions] = tests.causes
        is_feature = np.isin(np.arange(metadata.n_columns), metadata.positions)
        return cls(figures[0], figures[1], causes, is_feature, tests.n_sites)


def score_columns(
    tests: TTests | Correlations | BandCorrelations | Associations, metadata: Metadata
) -> ColumnScores:
    """Put each feature's test at its place among the columns."""
    bounds = None
    if isinstance(tests, Associations):
        pvalues = tests.pvalue
        log_pvalues = tests.log_pvalue
        scores = tests.coef
    elif isinstance(tests, BandCorrelations):
        pvalues = tests.overall_pvalue
        log_pvalues = tests.overall_log_pvalue
        scores = -log_pvalues
    elif isinstance(tests, Correlations):
        pvalues = tests.pvalue
        log_pvalues = tests.null_distribution.log_p_value(tests.coef, tests.alternative)
        scores = tests.coef**2 * (tests.ess - 1)
    else:
        pvalues = tests.pvalue
        log_pvalues = _log_pvalues_of_t(tests)
        scores = tests.fstat
        bounds = tests.upper_bounds
    table = np.full((3, metadata.n_columns), np.nan)
    table[:, metadata.positions] = scores, pvalues, log_pvalues
    return ColumnScores(table[0], table[1], table[2], bounds, tests.algorithm)


def _log_pvalues_of_t(tests: TTests) -> Floats:
    two_sided = log_p_value(tests.fstat, tests.dof)
    if tests.alternative == "two-sided":
        return two_sided
    with np.errstate(divide="ignore"):
        return np.where(tests.pvalue < 0.5, two_sided - np.log(2), np.log(tests.pvalue))
