"""The report of ``CorrelationTest``."""

import numpy as np

from .._correlation.results import Correlations, GroupTests
from .._inputs import Labels
from .groups import describe_replication
from .screening import describe_counts, strongest_first
from .sentences import (
    PERIOD_ADVICE,
    SEASON_ADVICE,
    CorrelationSummary,
    describe,
    describe_adjustment,
    describe_influence,
)

_TEST = "skspatialassoc's CorrelationTest"


def report_correlations(
    fit: Correlations, labels: Labels, groups: GroupTests | None
) -> str:
    """Return a few sentences on one feature, or the counts and the strongest of several."""
    if len(labels.features) == 1:
        return (
            _describe(fit, labels, 0, None)
            + describe_adjustment(labels)
            + _replicate(groups, 0)
            + _advise(fit, labels, 0)
        )
    pvalue_fdr = fit.pvalue_fdr
    shown = strongest_first(
        fit.null_distribution.log_p_value(fit.coef, fit.alternative)
    )
    counts = describe_counts(labels.target, pvalue_fdr, fit.coef) + describe_adjustment(
        labels
    )
    if n_blind := np.count_nonzero(np.delete(fit.influential_sites, shown) != ""):
        counts += (
            f" For {n_blind:,} of the others, a handful of sites carry the correlation and blind "
            "the test."
        )
    if n_seasonal := np.count_nonzero(np.delete(fit.shared_season, shown)):
        counts += f" {n_seasonal:,} of the others share a season with {labels.target}; "
        counts += "try detrend='season'."
    lines = [
        _describe(fit, labels, k, pvalue_fdr[k])
        + _replicate(groups, k)
        + _advise(fit, labels, k)
        for k in shown
    ]
    return "\n".join([counts, *lines])


def _describe(
    fit: Correlations, labels: Labels, feature: int, pvalue_fdr: float | None
) -> str:
    null = fit.null_distribution.select([feature])
    [low], [high] = null.interval(fit.coef[[feature]], 0.95, fit.alternative)
    found = CorrelationSummary(
        fit.coef[feature],
        low,
        high,
        fit.pvalue[feature],
        fit.n_samples[feature],
        fit.ess[feature],
        pvalue_fdr,
    )
    names = labels.features[feature], labels.target
    return describe(names, found, fit.method[feature], fit.alternative, _TEST)


def _replicate(groups: GroupTests | None, feature: int) -> str:
    if groups is None:
        return ""
    return describe_replication(
        groups.group_coef[feature], groups.replication_pvalue[feature]
    )


def _advise(fit: Correlations, labels: Labels, feature: int) -> str:
    """Say what cost the most evidence, if anything cost half of it, and what to try."""
    if sites := fit.influential_sites[feature]:
        return describe_influence(sites, fit.method[feature])
    if fit.shared_season[feature]:
        return f" {SEASON_ADVICE}"
    if fit.lost_to_period[feature]:
        return f" {PERIOD_ADVICE}"
    [total] = fit.null_distribution.select([feature]).total_variance
    by_patterns = total / fit.variance[feature]
    inflation = fit.variance_inflation[feature]
    if not max(by_patterns, inflation) > 2:
        return ""
    if by_patterns > inflation:
        text = " A few large patterns, such as a trend, cost the most evidence"
        if "quadratic" not in labels.trends and labels.metric != "precomputed":
            text += "; to ask about the finer variation, try detrend='quadratic'"
    else:
        text = " A few places or extreme values cost the most evidence"
        if fit.method[feature] == "pearson":
            text += "; try method='spearman'"
    return text + "."
