"""What the tests of all bands say together."""

import numpy as np
from scipy import special

from ..._formulas.null_distribution import NullDistribution
from ..._typing import Floats
from ..correlation import PairTests

# The weight of the whole maps' test. It keeps the power on noise, which no split helps.
_WHOLE_WEIGHT = 1 / 4
# A p-value near 1 would otherwise outweigh a small one.
_LARGEST_P = 0.95
# Single lags multiply a variance by more than this where the maps share a wave.
_PERIODIC = 2.0
_LEAST_WIDENING = 1.2


def allow_for_leakage(
    whole: PairTests, by_band: list[PairTests], alternative: str
) -> list[PairTests]:
    """Widen the null distributions of maps that share a wave, most in bands that hide it.

    The wave leaks into those through edges and uneven sampling, alike in both maps.
    """
    periodic = np.any(
        [tests.periodicity > _PERIODIC for tests in (whole, *by_band)], axis=0
    )
    widened = []
    for tests in by_band:
        lacking = _PERIODIC / np.nan_to_num(tests.periodicity).clip(1)
        factor = np.where(periodic, lacking.clip(_LEAST_WIDENING), 1)
        null = NullDistribution(
            tests.terms * np.sqrt(factor)[:, None], tests.variance * factor
        )
        pvalue = null.p_value(tests.coef, alternative)
        widened.append(
            tests._replace(pvalue=pvalue, terms=null.terms, variance=null.variance)
        )
    return widened


def overall_log_pvalue(
    whole: PairTests, by_band: list[PairTests], alternative: str
) -> Floats:
    """Return the log of the Cauchy combination of all tests, which may depend on each other."""
    log_pvalues = np.column_stack(
        [tests.null.log_p_value(tests.coef, alternative) for tests in (whole, *by_band)]
    )
    by_scale = 1 / np.arange(1, len(by_band) + 1)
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
