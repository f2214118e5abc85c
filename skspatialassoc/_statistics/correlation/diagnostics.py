"""Two reasons why the test may miss a relation, both of which the user can remove."""

import numpy as np

from ..._formulas.moments import is_heavy_tailed, standardize
from ..._formulas.null_distribution import NullDistribution
from ..._formulas.regression import residuals
from ..._inputs import Calendar, CompleteCases
from ..._typing import Floats, Mask
from ..common.design_matrix import season_terms
from .steps import PairTests

_LEVEL = 0.05
# A handful is ten sites, or 1% of many; and never more than 5% of few.
_HANDFUL = 10
_HANDFUL_SHARES = (0.01, 0.05)
# A season is strong if it explains this share of what a linear trend leaves.
_SEASON_SHARE = 0.2
_LEAST_DAYS = 600


def influential_sites(
    cases: CompleteCases, tests: PairTests, alternative: str
) -> dict[int, Mask]:
    """Find the features whose r is not significant only because a handful of sites carry it.

    The result has, by the feature's place among `cases`, the sites with over half of the products.
    """
    sites = cases.sites
    handful = max(1, np.clip(_HANDFUL, *np.multiply(_HANDFUL_SHARES, sites.n_sites)))
    found = {}
    for feature in np.flatnonzero(is_masked(tests, alternative)).tolist():
        both = cases.values[cases.variable_pairs[feature]]
        if not is_heavy_tailed(both).any():
            continue
        sizes = np.abs(sites.weigh(standardize(both, sites.weights).z.prod(axis=0)))
        descending = np.sort(sizes)[::-1]
        count = (
            np.searchsorted(np.cumsum(descending), sizes.sum() / 2, side="right") + 1
        )
        if count <= handful:
            found[feature] = sizes >= descending[count - 1]
    return found


def is_masked(tests: PairTests, alternative: str) -> Mask:
    """Return which correlations would be significant if the maps behaved alike everywhere."""
    no_terms = np.zeros((len(tests.coef), 1))
    if_even = NullDistribution(no_terms, tests.stationary_variance.clip(1e-300))
    return (tests.pvalue >= _LEVEL) & (
        if_even.p_value(tests.coef, alternative) < _LEVEL
    )


def share_a_season_despite_gaps(
    both: Floats, dates: Calendar | None, unit: str | None
) -> Mask:
    """Return which pairs of rows, shaped (m, 2, n), both have a strong season."""
    if dates is None:
        return np.zeros(len(both), dtype=bool)
    rows = both.reshape(-1, both.shape[2])
    filled = np.where(np.isnan(rows), np.nanmean(rows, axis=1, keepdims=True), rows)
    return has_season(filled, None, dates, unit).reshape(-1, 2).min(axis=1)


def shares_a_season(
    cases: CompleteCases, dates: Calendar | None, unit: str | None
) -> Mask:
    """Return which features have a strong season, as the target has too."""
    dates = dates and dates.select(cases.keep)
    return has_season(cases.values, cases.sites.weights, dates, unit)[
        cases.variable_pairs
    ].min(axis=1)


def has_season(
    values: Floats, weights: Floats | None, dates: Calendar | None, unit: str | None
) -> Mask:
    """Return which rows have a strong season."""
    none = np.zeros(len(values), dtype=bool)
    if dates is None or unit == "years" or np.ptp(dates.days) < _LEAST_DAYS:
        return none
    z = standardize(values, weights).z
    trend = dates.days[None]
    without_trend, _ = residuals(z, trend, weights)
    without_both, rank = residuals(
        z, np.vstack([trend, season_terms(dates, unit)]), weights
    )
    n = len(dates.days)
    if n < 2 * rank:
        return none
    before = (without_trend**2).sum(axis=1) / (n - 2)
    after = (without_both**2).sum(axis=1) / (n - 1 - rank)
    return after < (1 - _SEASON_SHARE) * before
