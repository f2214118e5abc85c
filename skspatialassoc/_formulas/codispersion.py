"""The codispersion coefficient and the semivariograms behind it."""

import numpy as np

from .._typing import Floats
from .moments import ratio


def semivariograms(sums: Floats, counts: np.ndarray) -> Floats:
    """Return half the mean of each kind of increment product."""
    return ratio(sums, 2 * counts)


def codispersion(variograms: Floats, bounded: bool = True) -> Floats:
    """Return ``xy / sqrt(xx yy)`` from the three stacked semivariograms."""
    xx, yy, xy = variograms
    coef = ratio(xy, np.sqrt(xx) * np.sqrt(yy))
    return coef.clip(-1, 1) if bounded else coef
