"""Join the tests of independent maps."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._formulas.moments import ratio
from ..._formulas.null_distribution import NullDistribution
from ..._typing import Floats
from ..common.result import Result
from .steps import PairTests

_FEWEST_TO_REPLICATE = 3


@dataclass(frozen=True)
class GroupTests(Result):
    """The attributes that a test gains from ``groups``."""

    internal = ("group_terms", "group_variance")
    shared = frozenset({"groups"})

    groups: np.ndarray
    group_coef: Floats  # (p, n_groups), or with a last axis of bands.
    group_pvalue: Floats
    replication_pvalue: Floats
    group_terms: Floats
    group_variance: Floats

    @classmethod
    def of(cls, labels: list, tests: PairTests, alternative: str) -> "GroupTests":
        """Keep tests whose second axis runs over the groups."""
        replication = replication_pvalue(tests.coef, alternative)
        groups = np.fromiter(labels, dtype=object)
        return cls(
            groups, tests.coef, tests.pvalue, replication, tests.terms, tests.variance
        )

    def interval(self, level: float, alternative: str) -> tuple[Floats, Floats]:
        """Return the ends of each group's confidence interval."""
        null = NullDistribution(self.group_terms, self.group_variance)
        return null.interval(self.group_coef, level, alternative)


def stack_tests(tests: list[PairTests], axis: int = 1) -> PairTests:
    """Join tests of the same variable pairs along a new axis."""
    return PairTests(
        *(np.stack(field, axis=axis) for field in zip(*tests, strict=True))
    )


def shares_of(weights: Floats, coef: Floats) -> Floats:
    """Return the weights of the groups that have a coefficient, scaled to add up to 1."""
    weights = np.where(np.isnan(coef), 0, weights)
    return ratio(weights, weights.sum(axis=1, keepdims=True))


def pool(tests: PairTests, weights: Floats, alternative: str) -> PairTests:
    """Test the weighted mean of the groups' r; all arrays are shaped (n_pairs, n_groups).

    The null distributions add. The largest terms keep their signs, and the rest join the normal.
    """
    shares = shares_of(weights, tests.coef)

    def total(values: Floats, power: int) -> Floats:
        return (shares**power * np.nan_to_num(values)).sum(axis=1)

    terms = np.abs(shares[..., None] * np.nan_to_num(tests.terms)).reshape(
        len(shares), -1
    )
    rest, largest = np.split(
        np.sort(terms, axis=1), [terms.shape[1] - tests.terms.shape[2]], axis=1
    )
    null = NullDistribution(largest, total(tests.variance, 2) + (rest**2).sum(axis=1))
    coef = total(tests.coef, 1)
    return PairTests(
        coef=coef,
        pvalue=null.p_value(coef, alternative),
        terms=null.terms,
        variance=null.variance,
        variance_inflation=total(tests.variance_inflation, 1),
        stationary_variance=total(tests.stationary_variance, 2),
        periodicity=total(tests.periodicity, 1),
    )


def replication_pvalue(coef: Floats, alternative: str) -> Floats:
    """Return the p-value of a t-test of Fisher's z along the second axis."""
    z = np.arctanh(coef.clip(-1 + 1e-15, 1 - 1e-15))
    count = (~np.isnan(z)).sum(axis=1)
    count = np.where(count < _FEWEST_TO_REPLICATE, np.nan, count)
    mean = np.nansum(z, axis=1) / count
    variance = np.nansum((z - mean[:, None]) ** 2, axis=1) / (count - 1)
    t = mean / np.sqrt(variance.clip(1e-300) / count)
    if alternative == "two-sided":
        return 2 * special.stdtr(count - 1, -np.abs(t))
    return special.stdtr(count - 1, t if alternative == "less" else -t)
