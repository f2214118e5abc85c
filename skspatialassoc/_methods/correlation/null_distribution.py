"""The null distribution of a correlation: terms with random signs, plus a normal."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._typing import Floats, Ints
from ..shared.pvalues import extremity, n_sides, one_sided_level

_QUANTILES_AT_ONCE = 2**12
_ROUNDS = 30


class NullDistribution(NamedTuple):
    """Distributions of ``sum(+-terms) + N(0, variance)``, in an array of any shape."""

    terms: Floats  # With one more axis than the variance, the last.
    variance: Floats
    # Under a true correlation rho, Fisher's z varies by rho squared times this more.
    excess: Any = 0.0

    @property
    def total_variance(self) -> Floats:
        """The variance of the whole."""
        return (self.terms**2).sum(axis=-1) + self.variance

    @property
    def effective_size(self) -> Floats:
        """The number of independent sites that would let r vary as much."""
        return 1 + 1 / self.total_variance

    def select(self, rows: list[int] | Ints) -> "NullDistribution":
        """Return the distributions of some features."""
        excess = np.broadcast_to(self.excess, self.variance.shape)
        return NullDistribution(self.terms[rows], self.variance[rows], excess[rows])

    def scaled(self, factors: Floats) -> "NullDistribution":
        """Return the distributions of r times each feature's factor."""
        terms = self.terms * factors[..., None]
        return NullDistribution(terms, self.variance * factors**2, self.excess)

    def centres(self) -> Floats:
        """Return the sum of the terms for each choice of signs, along a last axis."""
        # A term that is 0 in all distributions would only double the work.
        used = self.terms.reshape(-1, self.terms.shape[-1]).any(axis=0)
        signs = np.array(list(itertools.product((1, -1), repeat=used.sum())))
        return self.terms[..., used] @ signs.T

    def p_value(self, r: Floats, alternative: str) -> Floats:
        """Return the probability of a correlation as extreme as `r`."""
        one_side = special.ndtr(self._scores(r, alternative)).mean(axis=-1)
        return np.minimum(one_side * n_sides(alternative), 1)

    def log_p_value(self, r: Floats, alternative: str) -> Floats:
        """Return the log of the probability of a correlation as extreme as `r`."""
        tails = special.log_ndtr(self._scores(r, alternative))
        with np.errstate(invalid="ignore"):
            one_side = np.logaddexp.reduce(tails, axis=-1) - np.log(tails.shape[-1])
        return np.minimum(one_side + np.log(n_sides(alternative)), 0)

    def quantile(self, level: float) -> Floats:
        """Return the correlation that is not exceeded with probability `level`."""
        centres = self.centres()
        deviation = self._deviation()
        # Every normal of the mixture has its own quantile between these two.
        own = centres + deviation * special.ndtri(level)
        low = own.min(axis=1)
        high = own.max(axis=1)
        for _ in range(50):
            middle = (low + high) / 2
            scores = (middle[:, None] - centres) / deviation
            below = special.ndtr(scores).mean(axis=1) < level
            low = np.where(below, middle, low)
            high = np.where(below, high, middle)
        return (low + high) / 2

    def interval(
        self, r: Floats, level: float, alternative: str
    ) -> tuple[Floats, Floats]:
        """Return the interval whose ends lie the critical value from r, in Fisher's z.

        That value grows with the `excess` at each end, which is nothing at 0. So the interval
        leaves out 0 exactly where the p-value is below ``1 - level``.
        """
        flat = NullDistribution(self.terms.reshape(r.size, -1), self.variance.ravel())
        parts = np.array_split(np.arange(r.size), 1 + r.size // _QUANTILES_AT_ONCE)
        one_side = one_sided_level(level, alternative)
        quantiles = [flat.select(part).quantile(one_side) for part in parts]
        critical_value = np.concatenate(quantiles).reshape(r.shape)
        unbounded = np.abs(critical_value) >= 1
        z, margin = np.arctanh(np.clip([r, critical_value], -1 + 1e-15, 1 - 1e-15))
        added = special.ndtri(one_side) ** 2 * np.nan_to_num(self.excess)
        sides = np.multiply.outer([-1, 1], np.sign(margin))
        ends = np.array([r, r])
        for _ in range(_ROUNDS):
            ends = np.tanh(z + sides * np.sqrt(margin**2 + added * ends**2))
        low = ends[0, ...]
        high = ends[1, ...]
        low[(unbounded | (alternative == "less")) & ~np.isnan(r)] = -1
        high[(unbounded | (alternative == "greater")) & ~np.isnan(r)] = 1
        return low, high

    def _scores(self, r: Floats, alternative: str) -> Floats:
        """Return how far each normal of the mixture lies beyond `r`."""
        edge = extremity(r, alternative)
        return (self.centres() - edge[..., None]) / self._deviation()

    def _deviation(self) -> Floats:
        return np.sqrt(self.variance)[..., None]
