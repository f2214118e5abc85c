"""The modified t-test of Clifford, Richardson and Hemon (1989) and Dutilleul (1993).

R is never built. With u its row sums and s their total, tr(B R) = n - s / n, and
tr(B Rx B Ry) = n + 2 sum(N Ix Iy) - 2 ux . uy / n + sx sy / n^2.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._moments import HEAVY_KURTOSIS, inner_products, ratio, weigh
from ..._runtime import spans
from ..._typing import Floats, Ints, Mask
from ..shared.pvalues import one_sided_level, t_pvalue

# Set on ``python -m benchmarks.classical``.
# Fisher's interval holds below the skewness of a half-normal distribution.
SKEWED = 1.0


class Correlogram(NamedTuple):
    """Stands for each variable's matrix R: 1 on the diagonal, else the bin's Moran's I."""

    counts: Ints  # (n_bins,)
    moran: Floats  # (n_variables, n_bins), with 0 in empty bins.
    row_sums: Floats  # (n_variables, n_sites): those of R, each entry times its column's weight.
    pair_weights: np.ndarray  # The weight of each bin's pairs.
    weights: Floats | None
    repeats: Floats | None = None  # The sites that each row sum stands for, if several.

    @property
    def n_sites(self) -> float:
        """The number of sites."""
        if self.repeats is not None:
            return float(self.repeats.sum())
        return self.row_sums.shape[1]

    @property
    def n_independent(self) -> float:
        """What the sites would be worth without autocorrelation."""
        n = self.n_sites
        return n if self.weights is None else n**2 / float(self.weights @ self.weights)


def effective_sample_size(correlogram: Correlogram, against: slice | Ints) -> Floats:
    """Return the effective sample size of every variable with those in `against`.

    With B the centring matrix, it is ``1 + tr(B Rx) tr(B Ry) / tr(B Rx B Ry)``. With
    weights w that sum to 1, ``diag(w) - w w'`` takes the place of B.
    """
    _, moran, rows, pair_weights, weights, repeats = correlogram
    n = correlogram.n_sites
    weights = weights if repeats is None else repeats
    totals = weigh(rows, weights).sum(axis=1)
    traces = n - totals / n
    joint = (
        n**2 / correlogram.n_independent
        + 2 * (moran * pair_weights) @ moran[against].T
        - 2 * inner_products(rows, against, weights) / n
        + np.outer(totals, totals[against]) / n**2
    )
    # Smaller than this, the trace is nothing but the rounding of its terms.
    joint[joint < 1e-9 * n] = 0
    return 1 + ratio(np.outer(traces, traces[against]), joint)


def is_plausible(ess: Floats, n: float, n_bins: int) -> Mask:
    """Return where an effective sample size is more than an accident of its denominator.

    That is about ``n**2 / ess``, and each of the bins that hold pairs adds a variance
    of 4 to it by chance. Up to 2n, which real data nearly reach, every size is taken.
    Beyond, the denominator must be four standard deviations above 0.
    """
    return ~(ess > max(2 * n, n**2 / (8 * np.sqrt(n_bins))))


def degrees_of_freedom(ess: Floats, dof_num: Ints | int = 1) -> Floats:
    """Return ``ess - dof_num - 1``, with 0 where only rounding is left."""
    dof = ess - dof_num - 1
    return np.where(np.abs(dof) < 1e-9, 0.0, dof)


def f_statistic(r: Floats, dof: Floats, dof_num: int = 1) -> Floats:
    """Return ``(dof / dof_num) r^2 / (1 - r^2)``, or NaN where dof is not positive."""
    with np.errstate(divide="ignore"):
        return np.where(dof > 0, dof, np.nan) / dof_num * r**2 / ((1 - r) * (1 + r))


def p_value(r: Floats, fstat: Floats, dof: Floats, alternative: str) -> Floats:
    """Return the p-value of the t-test whose statistic is ``sign(r) sqrt(fstat)``."""
    return t_pvalue(np.copysign(np.sqrt(fstat), r), dof, alternative)


def log_p_value(fstat: Floats, dof: Floats) -> Floats:
    """Return the log of the two-sided p-value, also where that underflows."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        direct = np.log(2 * special.stdtr(dof, -np.sqrt(fstat)))
        # The incomplete beta function as a hypergeometric series, whose terms
        # fall by a factor of a hundred or more wherever the p-value is so small.
        a = dof / 2
        z = -dof / fstat
        term = series = np.ones_like(z)
        for k in range(8):
            term = term * z * (k + 0.5) / (a + 1 + k)
            series = series + term
        tail = -a * np.log1p(fstat / dof) + 0.5 * np.log1p(dof / fstat)
        tail = tail - np.log(a) - special.betaln(a, 0.5) + np.log(series)
    return np.where(direct < -600, tail, direct)


def fisher_interval(
    r: Floats, dof: Floats, widening: Floats, level: float, alternative: str
) -> tuple[Floats, Floats]:
    """Return the confidence interval of r from Fisher's z, with variance widening / (dof - 1)."""
    error = np.sqrt(ratio(widening, dof - 1))
    margin = error * special.ndtri(one_sided_level(level, alternative))
    with np.errstate(divide="ignore"):
        z = np.arctanh(r)
    low = np.tanh(z - margin)
    high = np.tanh(z + margin)
    if alternative == "less":
        low = np.where(np.isnan(low), np.nan, -1.0)
    if alternative == "greater":
        high = np.where(np.isnan(high), np.nan, 1.0)
    return low, high


def f_p_value(fstat: Floats, dof_num: int, dof: Floats) -> Floats:
    """Return the upper tail of the F distribution."""
    return special.fdtrc(dof_num, np.where(dof > 0, dof, np.nan), fstat)


def pair_correlations(
    z: Floats, scale: Floats, variable_pairs: Ints, weights: Floats | None
) -> Floats:
    """Return r of each pair of standardised rows; NaN where one is constant."""
    first, second = variable_pairs.T
    # Pairs can far outnumber rows, so their rows are not gathered.
    partners, column = np.unique(second, return_inverse=True)
    products = inner_products(z, partners, weights)[first, column]
    coef = (products / z.shape[1]).clip(-1, 1)
    return np.where((scale[first] > 0) & (scale[second] > 0), coef, np.nan)


def pair_effective_sizes(correlogram: Correlogram, variable_pairs: Ints) -> Floats:
    """Return the effective sample size of each pair of variables."""
    first, second = variable_pairs.T
    partners, column = np.unique(second, return_inverse=True)
    return effective_sample_size(correlogram, partners)[first, column]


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
    for span in spans(len(skewed), _BATCH // n):
        x, y = z[pairs[skewed[span]].T]
        factors[skewed[span]] = _jackknife_variance(x, y, weights) * (n_independent - 3)
    return np.fmax(factors, 1)


def _is_skewed(z: Floats, weights: Floats | None) -> Mask:
    """Return which rows have one heavy tail, or two."""
    squares = z * z
    weighted = weigh(squares, weights)
    skewness = np.einsum("vn,vn->v", weighted, z) / z.shape[1]
    kurtosis = np.einsum("vn,vn->v", weighted, squares) / z.shape[1]
    return (np.abs(skewness) > SKEWED) | (kurtosis > HEAVY_KURTOSIS)


def _jackknife_variance(x: Floats, y: Floats, weights: Floats | None) -> Floats:
    """Return the variance of Fisher's z, from the sums that leave out each site in turn."""
    n = x.shape[1]
    r = np.einsum("vn,vn->v", weigh(x, weights), y)[:, None] / n
    # A site takes this share of its squares and its product out of the centred sums.
    shares = np.full(n, 1 / (n - 1)) if weights is None else weights / (n - weights)
    fisher = np.empty(x.shape)
    for part in spans(n, _BATCH):
        a = x[:, part]
        b = y[:, part]
        share = shares[part]
        spreads = (1 - share * a * a) * (1 - share * b * b)
        without = ratio(r - share * a * b, np.sqrt(spreads.clip(0)))
        # Where one site is all that varies, the others show no correlation.
        without[spreads < 1e-12] = 0
        fisher[:, part] = np.arctanh(without.clip(-1 + 1e-12, 1 - 1e-12))
    return fisher.var(axis=1) * (n - 1)
