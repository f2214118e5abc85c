"""P-values: their sides, and corrections for testing many hypotheses at once."""

from typing import Any

import numpy as np
from scipy import special
from scipy.stats import false_discovery_control

from ..._typing import Floats


def extremity(values: Any, alternative: str) -> Any:
    """Return how far each value lies from 0 toward the `alternative`."""
    if alternative == "two-sided":
        return np.abs(values)
    return values if alternative == "greater" else -values


def n_sides(alternative: str) -> int:
    """Return how many tails count toward a p-value."""
    return 2 if alternative == "two-sided" else 1


def one_sided_level(level: float, alternative: str) -> float:
    """Return the level of each end of an interval."""
    return (1 + level) / 2 if alternative == "two-sided" else level


def t_pvalue(t: Floats, dof: Floats, alternative: str) -> Floats:
    """Return the p-value of Student's t."""
    return n_sides(alternative) * special.stdtr(dof, -extremity(t, alternative))


def adjust_fdr(pvalues: Floats) -> Floats:
    """Return Benjamini-Hochberg adjusted p-values; a NaN counts as no test."""
    adjusted = np.full(len(pvalues), np.nan)
    tested = ~np.isnan(pvalues)
    if tested.any():
        adjusted[tested] = false_discovery_control(pvalues[tested])
    return adjusted


def adjust_holm(pvalues: Floats) -> Floats:
    """Return Holm's adjusted p-values along the last axis; a NaN counts as no test."""
    order = np.argsort(pvalues, axis=-1)
    n_tests = np.count_nonzero(~np.isnan(pvalues), axis=-1, keepdims=True)
    remaining = n_tests - np.arange(pvalues.shape[-1])
    scaled = np.take_along_axis(pvalues, order, -1) * remaining
    adjusted = np.empty(pvalues.shape)
    ascending = np.maximum.accumulate(scaled, axis=-1).clip(max=1)
    np.put_along_axis(adjusted, order, ascending, -1)
    return adjusted


def combine_simes(pvalues: Floats) -> Floats:
    """Return Simes's p-value for all tests along the first axis; a NaN counts as no test."""
    ascending = np.sort(pvalues, axis=0).T
    n_tests = np.count_nonzero(~np.isnan(ascending), axis=-1, keepdims=True)
    scaled = ascending * n_tests / np.arange(1, len(pvalues) + 1)
    return np.fmin.reduce(scaled, axis=-1).T
