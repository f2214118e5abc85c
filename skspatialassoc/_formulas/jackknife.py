"""How much more Fisher's z varies on skewed values than on normal ones."""

import numpy as np

from .. import _constants as constants
from .._typing import Floats, Ints, Mask
from .moments import ratio, weigh

# So many values at a time stay in the cache.
_BATCH = 2**15


def widening_for_skew(z: Floats, pairs: Ints, weights: Floats | None) -> Floats:
    """Return the factor for the variance of Fisher's z of each pair of standardised rows.

    Where either is skewed, it is the jackknife's variance over that of normal values, and else 1.
    """
    factors = np.ones(len(pairs))
    n = z.shape[1]
    n_independent = n if weights is None else n**2 / (weights @ weights)
    if n_independent <= 3:
        return factors
    skewed = np.flatnonzero(_is_skewed(z, weights)[pairs].any(axis=1))
    size = max(1, _BATCH // n)
    for start in range(0, len(skewed), size):
        chosen = skewed[start : start + size]
        x, y = z[pairs[chosen].T]
        factors[chosen] = _jackknife_variance(x, y, weights) * (n_independent - 3)
    return np.fmax(factors, 1)


def _is_skewed(z: Floats, weights: Floats | None) -> Mask:
    """Return which rows have one heavy tail, or two."""
    squares = z * z
    weighted = weigh(squares, weights)
    skewness = np.einsum("vn,vn->v", weighted, z) / z.shape[1]
    kurtosis = np.einsum("vn,vn->v", weighted, squares) / z.shape[1]
    return (np.abs(skewness) > constants.SKEWED) | (kurtosis > constants.HEAVY_KURTOSIS)


def _jackknife_variance(x: Floats, y: Floats, weights: Floats | None) -> Floats:
    """Return the variance of Fisher's z, from the sums that leave out each site in turn."""
    n = x.shape[1]
    r = np.einsum("vn,vn->v", weigh(x, weights), y)[:, None] / n
    # A site takes this share of its squares and its product out of the centred sums.
    shares = np.full(n, 1 / (n - 1)) if weights is None else weights / (n - weights)
    fisher = np.empty(x.shape)
    for start in range(0, n, _BATCH):
        part = slice(start, start + _BATCH)
        a = x[:, part]
        b = y[:, part]
        share = shares[part]
        spreads = (1 - share * a * a) * (1 - share * b * b)
        without = ratio(r - share * a * b, np.sqrt(spreads.clip(0)))
        # Where one site is all that varies, the others show no correlation.
        without[spreads < 1e-12] = 0
        fisher[:, part] = np.arctanh(without.clip(-1 + 1e-12, 1 - 1e-12))
    return fisher.var(axis=1) * (n - 1)
