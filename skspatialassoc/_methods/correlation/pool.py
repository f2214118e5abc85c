"""Join the tests of independent maps, and show each map's own."""

from typing import Any

import numpy as np
import pandas as pd

from ..._moments import ratio
from ..._typing import Floats
from ..shared.pvalues import t_pvalue
from ..shared.result import Internal, Result, Shared, tabulate
from ..shared.sentences import ALPHA, format_p
from .null_distribution import NullDistribution
from .pair_results import DetailTests, Inflation, PairResults, PairTests

_FEWEST_TO_REPLICATE = 3


def pool(by_group: PairResults, labels: list) -> PairResults:
    """Join results whose second axis runs over the groups; those without an r are left out."""
    tested = ~np.isnan(by_group.whole.coef)
    shares = shares_of(by_group.weight, by_group.whole.coef)
    influential = np.full(len(tested), "", object)
    for pair, group in np.argwhere(by_group.influential != ""):
        before = influential[pair] and f"{influential[pair]} and "
        sites = by_group.influential[pair, group]
        influential[pair] = f"{before}{sites} of group {labels[group]!r}"
    return PairResults(
        whole=pool_tests(by_group.whole, by_group.weight),
        inflation=Inflation.undefined(len(tested)),
        bands=pool_tests(by_group.bands, by_group.weight[..., None]),
        details=pool_details(by_group.details, by_group.weight),
        shares=np.einsum("pg,pgvb->pvb", shares, np.nan_to_num(by_group.shares)),
        n_samples=(by_group.n_samples * tested).sum(axis=1),
        weight=(by_group.weight * tested).sum(axis=1),
        method=by_group.method.max(axis=1),
        constant=by_group.constant.min(axis=1),
        shared_season=by_group.shared_season.max(axis=1),
        artefacts=by_group.artefacts.max(axis=1),
        influential=influential,
    )


def shares_of(weights: Floats, coef: Floats) -> Floats:
    """Return the weights of the groups that have a coefficient, scaled to add up to 1."""
    weights = np.where(np.isnan(coef), 0, weights)
    return ratio(weights, weights.sum(axis=1, keepdims=True))


def replication_pvalue(coef: Floats, alternative: str) -> Floats:
    """Return the p-value of a t-test of Fisher's z along the second axis."""
    z = np.arctanh(coef.clip(-1 + 1e-15, 1 - 1e-15))
    count = (~np.isnan(z)).sum(axis=1)
    count = np.where(count < _FEWEST_TO_REPLICATE, np.nan, count)
    mean = np.nansum(z, axis=1) / count
    variance = np.nansum((z - mean[:, None]) ** 2, axis=1) / (count - 1)
    t = mean / np.sqrt(variance.clip(1e-300) / count)
    return t_pvalue(t, count - 1, alternative)


def pool_tests(tests: PairTests, weights: Floats) -> PairTests:
    """Test the weighted mean of r over the second axis; `weights` broadcast to the tests.

    The null distributions add. The largest terms keep their signs, and the rest join the normal.
    """
    shares = shares_of(weights, tests.coef)

    def total(values: Floats, power: int) -> Floats:
        return (shares**power * np.nan_to_num(values)).sum(axis=1)

    by_group = np.abs(shares[..., None] * tests.terms).swapaxes(0, 1)
    terms = np.sort(np.concatenate(by_group, axis=-1))
    rest, largest = np.split(terms, [-tests.terms.shape[-1]], axis=-1)
    return PairTests(
        coef=total(tests.coef, 1),
        terms=largest,
        variance=total(tests.variance, 2) + (rest**2).sum(axis=-1),
        variance_inflation=total(tests.variance_inflation, 1),
        stationary_variance=total(tests.stationary_variance, 2),
        periodicity=total(tests.periodicity, 1),
        front=total(tests.front, 1),
        excess=total(tests.excess, 2),
        least_remainder=total(tests.least_remainder, 1),
    )


def pool_details(tests: DetailTests, weights: Floats) -> DetailTests:
    """Do the same for the details. The degrees of freedom are Satterthwaite's."""
    shares = shares_of(weights, tests.coef)
    tests = DetailTests(*np.nan_to_num(tests))

    def pooled(variances: Floats, dof: Floats) -> tuple[Floats, Floats]:
        parts = shares**2 * variances
        total = parts.sum(axis=1)
        return total, total**2 / (parts**2 / dof.clip(1)).sum(axis=1)

    by_places = pooled(tests.by_places, tests.dof)
    by_regions = pooled(tests.by_regions, tests.regional_dof)
    by_lags = (shares**2 * tests.by_lags).sum(axis=1)
    coef = (shares * tests.coef).sum(axis=1)
    return DetailTests(coef, *by_places, *by_regions, by_lags)


class GroupTests(Result):
    """The attributes that a test gains from ``groups``."""

    groups: Shared[np.ndarray]
    group_coef: Floats  # (p, n_groups), or with a last axis of bands.
    group_pvalue: Floats
    replication_pvalue: Floats
    group_terms: Internal[Floats]
    group_variance: Internal[Floats]
    group_excess: Internal[Floats]

    @classmethod
    def of(cls, labels: list, tests: PairTests, alternative: str) -> "GroupTests":
        """Keep tests whose second axis runs over the groups."""
        return cls(
            groups=np.fromiter(labels, dtype=object),
            group_coef=tests.coef,
            group_pvalue=tests.pvalue(alternative),
            replication_pvalue=replication_pvalue(tests.coef, alternative),
            group_terms=tests.terms,
            group_variance=tests.variance,
            group_excess=tests.excess,
        )

    def interval(self, level: float, alternative: str) -> tuple[Floats, Floats]:
        """Return the ends of each group's confidence interval."""
        parts = self.group_terms, self.group_variance, self.group_excess
        null = NullDistribution(*parts)
        return null.interval(self.group_coef, level, alternative)


def tabulate_groups(features: Any, tests: GroupTests, alternative: str) -> pd.DataFrame:
    """Return a row per feature and group, and band if there are any."""
    axes = {"feature": features, "group": tests.groups}
    if tests.group_coef.ndim > 2:
        axes["band"] = range(tests.group_coef.shape[2])
    low, high = tests.interval(0.95, alternative)
    columns = {"coef": tests.group_coef, "ci_low": low, "ci_high": high}
    return tabulate(axes, columns | {"pvalue": tests.group_pvalue})


def describe_replication(coef: Floats, pvalue: float, where: str = "") -> str:
    """Say that a result holds for the given maps, and whether a new map would show it too."""
    coef = coef[~np.isnan(coef)]
    if len(coef) < 2:
        return ""
    text = (
        f" That holds for these {len(coef):,} maps together; their own correlations{where} run "
        f"from {coef.min():.2f} to {coef.max():.2f}."
    )
    if np.isnan(pvalue):
        return (
            f"{text} To say whether a new map would show the same takes at least three."
        )
    if pvalue < ALPHA:
        sign = "positive" if coef.mean() > 0 else "negative"
        verdict = f"They agree well enough to expect a {sign} correlation in new maps of this kind"
    else:
        verdict = "They do not show that new maps of this kind would be correlated"
    return f"{text} {verdict} (t-test across the maps, p {format_p(pvalue)})."
