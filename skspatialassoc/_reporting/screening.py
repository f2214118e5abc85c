"""Reports on many features: the counts, and then the strongest few."""

import numpy as np

from .._typing import Floats
from .sentences import ALPHA

# Up to so many features all get a line. Of more, only the strongest half as many do.
_MOST_LINES = 10


def strongest_first(log_pvalues: Floats) -> list[int]:
    """Return the features that get a line."""
    order = np.argsort(log_pvalues, kind="stable").tolist()
    return order if len(order) <= _MOST_LINES else order[: _MOST_LINES // 2]


def describe_counts(target: str, pvalue_fdr: Floats, coef: Floats | None = None) -> str:
    """Say how many features were tested, and how many stand after the adjustment."""
    n_tested = np.count_nonzero(~np.isnan(pvalue_fdr))
    significant = pvalue_fdr < ALPHA
    count = np.count_nonzero(significant)
    text = (
        f"Of {n_tested:,} feature{'' if n_tested == 1 else 's'} tested against {target}, "
        f"{f'{count:,}' if count else 'none'} {'are' if count > 1 else 'is'} significant at a "
        "false discovery rate of 5%, by p-values adjusted for multiple testing "
        "(Benjamini-Hochberg)"
    )
    if count and coef is not None:
        n_positive = np.count_nonzero(coef[significant] > 0)
        text += f": {n_positive:,} positive and {count - n_positive:,} negative"
    text += "."
    if n_untested := len(pvalue_fdr) - n_tested:
        text += f" {n_untested:,} more could not be tested."
    if len(pvalue_fdr) > _MOST_LINES:
        text += f" The {_MOST_LINES // 2} with the strongest evidence follow."
    return text
