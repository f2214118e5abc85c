"""Which columns each mode of the selector keeps, and why."""

from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._formulas.multiple_testing import adjust_fdr
from .._typing import Floats, Mask
from .feature_scores import ScreenFigures

MODES = ("fdr", "fpr", "fwe", "k_best", "screen")
LAST_RESORT = "the strongest, as no column passes"


class Selection(NamedTuple):
    """The verdict on each column."""

    kept: Mask
    reasons: np.ndarray

    def overrule(self, where: Mask, kept: bool, reason: str) -> "Selection":
        """Return the selection with another verdict on some columns."""
        return Selection(
            np.where(where, kept, self.kept), np.where(where, reason, self.reasons)
        )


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
    rough = figures.ess >= constants.SCREEN_SMOOTH_SHARE * figures.n_sites
    selection = (
        Selection(
            np.zeros(len(coef), bool), np.full(len(coef), "smooth, and no evidence")
        )
        .overrule(rough, True, "no evidence, but smoothness cannot mislead")
        .overrule(coef > constants.SCREEN_COPY, True, "nearly a copy of y")
        .overrule(pvalues <= constants.SCREEN_P, True, "some evidence of a relation")
    )
    if selection.kept.any():
        return selection
    strongest = np.where(figures.is_feature, np.nan_to_num(coef, nan=-1), -2).argmax()
    return selection.overrule(np.arange(len(coef)) == strongest, True, LAST_RESORT)
