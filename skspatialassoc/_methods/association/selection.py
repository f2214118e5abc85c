"""The tests of all columns of X, which of them the selector keeps, and its warnings."""

from typing import Any, NamedTuple

import numpy as np

from ..._io import MOST_CODES, Grouped, Metadata
from ..._typing import Floats, Mask
from ...exceptions import SuspiciousInputWarning, warn
from ..correlation.routes.features import BandCorrelations, Correlations
from ..modified_tests.formulas import log_p_value
from ..modified_tests.t_test import TTests
from ..shared.pvalues import adjust_fdr
from ..shared.result import Internal, Result
from ..shared.sentences import ALPHA
from .associate import Associations

# Set on ``python -m benchmarks.selection``.
# Before a model, a column that misses significance often still predicts.
SCREEN_P = 0.2
# A column worth less than this share of its sites can resemble y by smoothness alone.
SCREEN_SMOOTH_SHARE = 0.2
# A copy of y predicts it, even where y is one patch and gives no evidence.
SCREEN_COPY = 0.95


class ColumnScores(Result):
    """The fitted attributes of ``SpatialFeatureSelector``; NaN at coordinates."""

    by_feature = False

    scores: Floats
    pvalues: Floats
    log_pvalues: Internal[Floats]
    upper_bounds: Floats | None
    algorithm: str


class ScreenFigures(Result):
    """What else the selector keeps of an ``AssociationTest``, by column of X."""

    by_feature = False

    ess: Internal[Floats]
    rank_coef: Internal[Floats]
    direction: Internal[np.ndarray]
    causes: Internal[np.ndarray]
    is_feature: Internal[Mask]
    n_sites: Internal[int]

    @classmethod
    def of(cls, tests: Associations, metadata: Metadata) -> "ScreenFigures":
        """Put each feature's figures at its place among the columns."""
        figures = np.full((2, metadata.n_columns), np.nan)
        figures[:, metadata.positions] = tests.ess, tests.rank_coef
        texts = np.full((2, metadata.n_columns), "", object)
        directions = np.where(tests.pvalue < ALPHA, tests.direction, "")
        texts[:, metadata.positions] = (directions, tests.causes)
        is_feature = np.isin(np.arange(metadata.n_columns), metadata.positions)
        ess, rank_coef = figures
        return cls(ess, rank_coef, texts[0], texts[1], is_feature, tests.n_sites)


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


MODES = ("fdr", "fpr", "fwe", "k_best", "screen")
LAST_RESORT = "the strongest, as no column passes"


class Selection(NamedTuple):
    """The verdict on each column."""

    kept: Mask
    reasons: np.ndarray

    def overrule(self, where: Mask, kept: bool, reason: str) -> "Selection":
        """Return the selection with another verdict on some columns."""
        reasons = np.where(where, reason, self.reasons)
        return Selection(np.where(where, kept, self.kept), reasons)


def by_significance(mode: str, pvalues: Floats, alpha: float) -> Selection:
    """Keep the columns that stand at an error rate of `alpha`."""
    if mode == "fdr":
        kept = adjust_fdr(pvalues) <= alpha
    else:
        n_tests = max(int((~np.isnan(pvalues)).sum()), 1) if mode == "fwe" else 1
        kept = pvalues < alpha / n_tests
    return Selection(kept, np.where(kept, "significant", "not significant"))


def by_rank(log_pvalues: Floats, k: int | str) -> Selection:
    """Keep the `k` smallest p-values, of those that exist."""
    ranks = np.argsort(np.argsort(log_pvalues, kind="stable"))
    kept = ~np.isnan(log_pvalues) & (ranks < (len(ranks) if k == "all" else int(k)))
    return Selection(kept, np.where(kept, "among the k best", "not among the k best"))


def by_screen(coef: Floats, pvalues: Floats, figures: ScreenFigures) -> Selection:
    """Drop the columns that are smooth, and show no evidence at all."""
    rough = figures.ess >= SCREEN_SMOOTH_SHARE * figures.n_sites
    reasons = np.full(len(coef), "smooth, and no evidence")
    selection = (
        Selection(np.zeros(len(coef), bool), reasons)
        .overrule(rough, True, "no evidence, but smoothness cannot mislead")
        .overrule(coef > SCREEN_COPY, True, "nearly a copy of y")
        .overrule(pvalues <= SCREEN_P, True, "some evidence of a relation")
    )
    if selection.kept.any():
        return selection
    strongest = np.where(figures.is_feature, np.nan_to_num(coef, nan=-1), -2).argmax()
    return selection.overrule(np.arange(len(coef)) == strongest, True, LAST_RESORT)


def warn_of_ignored_parameters(selector: Any, defaults: Any) -> None:
    """Warn where `k` or `alpha` is set, and the selector's mode does not use it."""
    users = {"k": ["k_best"], "alpha": ["fdr", "fpr", "fwe"]}
    for name, modes in users.items():
        value = getattr(selector, name)
        if value != getattr(defaults, name) and selector.mode not in modes:
            warn(
                f"{name}={value!r} has no effect with mode={selector.mode!r}. Use "
                f"mode={modes[0]!r}, or leave {name} out."
            )


def warn_of_integer_classes(y: Any, maps: Grouped) -> None:
    """Warn where a test that reads amounts gets a y of a few integers."""
    if getattr(getattr(y, "dtype", None), "ordered", False):
        return
    if np.asarray(y).dtype.kind in "iu":
        targets = [next(part.blocks()).target for part in maps.parts.values()]
        n_levels = len(np.unique(np.hstack(targets)))
        if 3 <= n_levels <= MOST_CODES:
            warn(
                f"y has only {n_levels} distinct values, all whole, and is read as an amount. "
                "If they are classes, use test=AssociationTest(target_type='multiclass'); if "
                "not, pass y as floats.",
                SuspiciousInputWarning,
            )
