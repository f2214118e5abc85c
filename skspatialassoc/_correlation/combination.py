"""What the tests of all bands say together."""

import numpy as np
from scipy import special

from .. import _constants as constants
from .._formulas.null_distribution import NullDistribution
from .._typing import Floats, Ints
from .findings import Findings, PairTests


def widen_bands(whole: PairTests, bands: PairTests) -> PairTests:
    """Allow for what makes a band's correlation vary more than its own test finds."""
    bands = bands.in_step(np.nan_to_num(whole.front)[:, None])
    ends = (1, constants.UNEVEN_MARGIN)
    margin = np.interp(bands.variance_inflation, constants.UNEVEN, ends)
    least = constants.LEAST_REMAINDER * (bands.terms**2).sum(axis=-1)
    null = NullDistribution(bands.terms, np.maximum(bands.variance * margin, least))
    null = null.scaled(np.sqrt(_leakage(whole, bands)))
    return bands._replace(terms=null.terms, variance=null.variance)


def _leakage(whole: PairTests, bands: PairTests) -> Floats:
    """Return the factor on the variance where maps share a wave, largest in bands that hide it.

    The wave leaks into those through edges and uneven sampling, alike in both maps.
    """
    every = np.c_[whole.periodicity, bands.periodicity]
    periodic = (every > constants.PERIODIC).any(axis=1, keepdims=True)
    lacking = constants.PERIODIC / np.nan_to_num(bands.periodicity).clip(1)
    return np.where(periodic, lacking.clip(constants.LEAST_WIDENING), 1)


def widen_for_covariates(tests: PairTests, rank: Ints, n_sites: int) -> PairTests:
    """Allow for many covariates, which take up much of what a smooth map or a wide band can be.

    `rank` is theirs, for each pair or for all. The steps count it against the sites alone.
    """
    many = (rank - constants.FEW_COVARIATES).clip(0)
    if not many.any():
        return tests
    beyond_noise = (1 / (tests.null.effective_size - 1)).T - 1 / (n_sites - rank).clip(
        1
    )
    null = tests.null.scaled((1 + many * beyond_noise.clip(0)).T)
    return tests._replace(terms=null.terms, variance=null.variance)


def overall_log_pvalue(found: Findings, alternative: str) -> Floats:
    """Return the log of each pair's one p-value: of all its tests, or of the only one."""
    whole = found.whole.null.log_p_value(found.whole.coef, alternative)
    n_bands = found.bands.coef.shape[1]
    if not n_bands:
        return whole
    bands = found.bands.null.log_p_value(found.bands.coef, alternative)
    by_scale = 1 / np.arange(1, n_bands + 1)
    by_scale[-1] *= constants.WIDEST_DISCOUNT
    by_scale *= (1 - constants.WHOLE_WEIGHT) / by_scale.sum()
    weights = np.append(constants.WHOLE_WEIGHT, by_scale)
    weights = np.append(
        (1 - constants.DETAIL_WEIGHT) * weights, constants.DETAIL_WEIGHT
    )
    details = found.details.log_pvalue(alternative)
    return cauchy_combination(np.c_[whole, bands, details], weights)


def cauchy_combination(log_pvalues: Floats, weights: Floats) -> Floats:
    """Combine each row's tests, which may depend on each other; a NaN counts as no test."""
    combined = np.full(len(log_pvalues), np.nan)
    weights = np.where(np.isnan(log_pvalues), 0, weights)
    tested = weights.any(axis=1)
    weights = weights[tested] / weights[tested].sum(axis=1, keepdims=True)
    log_pvalues = np.nan_to_num(log_pvalues[tested], nan=0)
    pvalues = np.exp(log_pvalues.clip(-100, np.log(constants.LARGEST_P)))
    statistic = (weights / np.tan(np.pi * pvalues)).sum(axis=1)
    # Far in the tail this is the harmonic mean, whose logarithm does not underflow.
    harmonic = -special.logsumexp(-log_pvalues, axis=1, b=weights)
    exact = np.log(np.arctan2(1, statistic) / np.pi)
    combined[tested] = np.where(harmonic < -50, harmonic, exact)
    return combined
