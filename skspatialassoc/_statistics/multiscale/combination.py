"""What the tests of all bands say together."""

import numpy as np
from scipy import special

from ..._formulas.null_distribution import NullDistribution
from ..._typing import Floats, Mask
from ..correlation import PairTests

# The weight of the whole maps' test. It keeps the power on noise, which no split helps.
_WHOLE_WEIGHT = 0.3
# The widest band has few patterns, which the whole maps' test sees too.
_WIDEST_DISCOUNT = 1 / 4
# A p-value near 1 would otherwise outweigh a small one.
_LARGEST_P = 0.95
# Single lags multiply a variance by more than this where the maps share a wave.
_PERIODIC = 2.0
_LEAST_WIDENING = 1.2
# Fine bands gather their variance in few places. Between these kappas they gain a margin.
_UNEVEN = (1.5, 2.0)
_UNEVEN_MARGIN = 1.15
# What the eigenvector maps leave of a wide band is too little to show its own variance.
_LEAST_REMAINDER = 0.04


def widen_band_tests(
    whole: PairTests, by_band: list[PairTests], alternative: str
) -> list[PairTests]:
    """Allow for what makes a band's correlation vary more than its own test finds."""
    periodic = np.any(
        [tests.periodicity > _PERIODIC for tests in (whole, *by_band)], axis=0
    )
    widened = []
    for tests in by_band:
        null = _with_margins(tests).scaled(np.sqrt(_leakage(tests, periodic)))
        pvalue = null.p_value(tests.coef, alternative)
        widened.append(
            tests._replace(pvalue=pvalue, terms=null.terms, variance=null.variance)
        )
    return widened


def _with_margins(tests: PairTests) -> NullDistribution:
    margin = np.interp(tests.variance_inflation, _UNEVEN, (1, _UNEVEN_MARGIN))
    least = _LEAST_REMAINDER * (tests.terms**2).sum(axis=1)
    return NullDistribution(tests.terms, np.maximum(tests.variance * margin, least))


def _leakage(tests: PairTests, periodic: Mask) -> Floats:
    """Return the factor on the variance where maps share a wave, largest in bands that hide it.

    The wave leaks into those through edges and uneven sampling, alike in both maps.
    """
    lacking = _PERIODIC / np.nan_to_num(tests.periodicity).clip(1)
    return np.where(periodic, lacking.clip(_LEAST_WIDENING), 1)


def overall_log_pvalue(
    whole: PairTests, by_band: list[PairTests], alternative: str
) -> Floats:
    """Return the log of the Cauchy combination of all tests, which may depend on each other."""
    log_pvalues = np.column_stack(
        [tests.null.log_p_value(tests.coef, alternative) for tests in (whole, *by_band)]
    )
    by_scale = 1 / np.arange(1, len(by_band) + 1)
    by_scale[-1] *= _WIDEST_DISCOUNT
    weights = np.append(_WHOLE_WEIGHT, (1 - _WHOLE_WEIGHT) * by_scale / by_scale.sum())
    combined = np.full(len(log_pvalues), np.nan)
    tested = ~np.isnan(whole.coef)
    combined[tested] = _cauchy_combination(log_pvalues[tested], weights)
    return combined


def _cauchy_combination(log_pvalues: Floats, weights: Floats) -> Floats:
    weights = np.where(np.isnan(log_pvalues), 0, weights)
    weights /= weights.sum(axis=1, keepdims=True)
    log_pvalues = np.nan_to_num(log_pvalues, nan=0)
    pvalues = np.exp(log_pvalues.clip(-100, np.log(_LARGEST_P)))
    statistic = (weights / np.tan(np.pi * pvalues)).sum(axis=1)
    # Far in the tail this is the harmonic mean, whose logarithm does not underflow.
    harmonic = -special.logsumexp(-log_pvalues, axis=1, b=weights)
    return np.where(harmonic < -50, harmonic, np.log(np.arctan2(1, statistic) / np.pi))
