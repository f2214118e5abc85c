"""Corrections for testing many hypotheses at once."""

import numpy as np
from scipy.stats import false_discovery_control

from .._typing import Floats


def adjust_fdr(pvalues: Floats) -> Floats:
    """Return Benjamini-Hochberg adjusted p-values; a NaN counts as no test."""
    adjusted = np.full(len(pvalues), np.nan)
    tested = ~np.isnan(pvalues)
    if tested.any():
        adjusted[tested] = false_discovery_control(pvalues[tested])
    return adjusted
