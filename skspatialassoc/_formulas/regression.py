"""The least-squares fit behind the modified F-test."""

import numpy as np

from .._typing import Floats
from .moments import standardize

# Standardised columns this close to dependent count as collinear, as in R's lm.
_RANK_TOLERANCE = 1e-7


def regress(features: Floats, y: Floats, fit_intercept: bool) -> tuple[Floats, int]:
    """Return the slopes of y on the rows of `features`, and their rank once centred."""
    z, mean, scale = standardize(features)
    centred = y - y.mean()
    slopes, _, rank, _ = np.linalg.lstsq(z.T, centred, rcond=_RANK_TOLERANCE)
    if not fit_intercept:
        scale = np.hypot(mean, scale)
        raw = features / np.where(scale > 0, scale, 1)[:, None]
        slopes = np.linalg.lstsq(raw.T, y, rcond=None)[0]
    return slopes / np.where(scale > 0, scale, np.inf), int(rank)
