"""How well a binned curve predicts held-out pairs."""

import numpy as np

from .._typing import Floats, Ints
from .moments import ratio


def error_reduction(
    curve: Floats, baseline: Floats | float, sums: Floats, counts: Ints
) -> Floats:
    """Return the fall in mean squared error per pair from `baseline` to `curve`.

    `sums` and `counts` are the held-out totals of the predicted quantity by bin,
    on the last axis. Where `curve` is NaN, it predicts the baseline.
    """
    lift = np.nan_to_num(curve - baseline)
    gain = 2 * lift * (sums - counts * baseline) - counts * lift**2
    return ratio(gain.sum(axis=-1), counts.sum(axis=-1))


def mean_score(scores: Floats) -> float:
    """Average the scores that exist."""
    return float(ratio(np.nansum(scores), np.sum(~np.isnan(scores))))
