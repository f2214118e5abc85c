"""The reports of ``CorrelationTest`` and ``MultiscaleCorrelation``."""

from itertools import groupby

import numpy as np

from ..._io import Labels
from ..._typing import Floats
from ..shared.pvalues import adjust_fdr, adjust_holm
from ..shared.sentences import (
    ALPHA,
    COEFFICIENT_NAMES,
    CorrelationSummary,
    describe,
    describe_adjustment,
    describe_counts,
    format_distance,
    format_p,
    strongest_first,
    unit_of,
    why_undefined,
)
from .diagnostics import ARTEFACTS
from .pair_warnings import advise_on_influence
from .pool import GroupTests, describe_replication
from .routes.features import BandCorrelations, Correlations

SEASON_ADVICE = (
    "Both have a strong season, which counts for little evidence; to ask about the departures "
    "from it, try detrend='season'."
)
PERIOD_ADVICE = (
    "Both maps repeat with the same period, as treatments in regular strips do. Unrelated maps "
    "with that period can be in step by chance, so the test gives it little weight, and that is "
    "why the correlation is not significant. If the layout was randomised, test by that design."
)
_TEST = "skspatialassoc's CorrelationTest"


def report_correlations(
    fit: Correlations, labels: Labels, groups: GroupTests | None
) -> str:
    """Return a few sentences on one feature, or the counts and the strongest of several."""
    adjustment = describe_adjustment(labels)
    if len(labels.features) == 1:
        text = _describe(fit, labels, 0, None) + adjustment
        return text + _replicate(groups, 0) + _advise(fit, labels, 0)
    pvalue_fdr = fit.pvalue_fdr
    log_pvalues = fit.null_distribution.log_p_value(fit.coef, fit.alternative)
    shown = strongest_first(log_pvalues)
    counts = describe_counts(labels.target, pvalue_fdr, fit.coef) + adjustment
    if n_blind := np.count_nonzero(np.delete(fit.influential_sites, shown) != ""):
        counts += (
            f" For {n_blind:,} of the others, a handful of sites carry the correlation and blind "
            "the test."
        )
    if n_seasonal := np.count_nonzero(np.delete(fit.shared_season, shown)):
        counts += f" {n_seasonal:,} of the others share a season with {labels.target}; "
        counts += "try detrend='season'."
    lines = [counts]
    for k in shown:
        text = _describe(fit, labels, k, pvalue_fdr[k])
        lines.append(text + _replicate(groups, k) + _advise(fit, labels, k))
    return "\n".join(lines)


def describe_influence(sites: str, method: str) -> str:
    """Say that a handful of sites carry a correlation, and what to do."""
    return (
        f" Most of the correlation rests on {sites}, which could be a coincidence. "
        f"{advise_on_influence(method != 'pearson')}"
    )


def _describe(
    fit: Correlations, labels: Labels, feature: int, pvalue_fdr: float | None
) -> str:
    null = fit.null_distribution.select([feature])
    [low], [high] = null.interval(fit.coef[[feature]], 0.95, fit.alternative)
    figures = fit.pvalue[feature], fit.n_samples[feature], fit.ess[feature]
    found = CorrelationSummary(fit.coef[feature], low, high, *figures, pvalue_fdr)
    names = labels.features[feature], labels.target
    return describe(names, found, fit.method[feature], fit.alternative, _TEST, labels)


def _replicate(groups: GroupTests | None, feature: int) -> str:
    if groups is None:
        return ""
    pvalue = groups.replication_pvalue[feature]
    return describe_replication(groups.group_coef[feature], pvalue)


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
    if fit.is_trend[feature]:
        text = (
            " One of the maps is little more than a trend, as a coordinate is. A map has only one "
            "trend, so a single map cannot show that two agree by more than chance"
        )
    elif by_patterns > inflation:
        text = " A few large patterns, such as a trend, cost the most evidence"
        if "quadratic" not in labels.trends and labels.metric != "precomputed":
            text += "; to ask about the finer variation, try detrend='quadratic'"
    else:
        text = " A few places or extreme values cost the most evidence"
        if fit.method[feature] == "pearson":
            text += "; try method='spearman'"
    return text + "."


_SIDES = {
    "two-sided": "",
    "greater": ", one-sided for a positive correlation",
    "less": ", one-sided for a negative correlation",
}


def report_bands(
    fit: BandCorrelations, labels: Labels, groups: GroupTests | None
) -> str:
    """Return a paragraph on one feature, or the counts and the strongest of several."""
    method = (
        f"skspatialassoc's MultiscaleCorrelation split the maps into {fit.coef.shape[1]} bands of "
        "scale, and tested each allowing for autocorrelation, with Holm's adjustment for their "
        "number. A scale is the bandwidth of a Gaussian smoothing; from one peak to the next is "
        f"about five times as far.{describe_adjustment(labels)}"
    )
    if len(labels.features) == 1:
        found = _describe_scales(fit, labels, 0, None)
        return f"{found}{_replicate_scales(fit, labels, groups, 0)} {method}"
    pvalue_fdr = adjust_fdr(fit.overall_pvalue)
    lines = [f"{describe_counts(labels.target, pvalue_fdr)} {method}"]
    for k in strongest_first(fit.overall_log_pvalue):
        found = _describe_scales(fit, labels, k, pvalue_fdr[k])
        lines.append(found + _replicate_scales(fit, labels, groups, k))
    return "\n".join(lines)


def _describe_scales(
    fit: BandCorrelations, labels: Labels, feature: int, pvalue_fdr: float | None
) -> str:
    both = f"{labels.features[feature]} and {labels.target}"
    sites = f"{fit.n_samples[feature]:,} sites"
    pvalue = fit.overall_pvalue[feature]
    if np.isnan(pvalue) and not np.isnan(fit.whole_coef[feature]):
        return f"The relation of {both} could not be tested: they {ARTEFACTS[1]}."
    if np.isnan(pvalue):
        return (
            f"The relation of {both} could not be tested: on the {sites} that have both, "
            f"{why_undefined(labels)}."
        )
    figures = f"{sites}, overall p {format_p(pvalue)}{_SIDES[fit.alternative]}"
    level = "the 5% level"
    if pvalue_fdr is not None:
        figures += f", adjusted p {format_p(pvalue_fdr)}"
        level = "a false discovery rate of 5%"
        pvalue = pvalue_fdr
    verdict = "significant" if pvalue < ALPHA else "not significant"
    overall = f"the relation of {both} is {verdict} at {level} ({figures})"
    sentences = [f"Over all scales, {overall}."]
    significant = fit.adjusted_pvalue[feature] < ALPHA
    signs = np.where(significant, np.sign(fit.coef[feature]), 0)
    # A feature that falls to the adjustment has no findings; one that is alone shows its bands.
    if pvalue < ALPHA or pvalue_fdr is None:
        runs = [list(run) for _, run in groupby(range(len(signs)), signs.__getitem__)]
        if len(runs) == 1:  # Its halves say more about where the variance lies.
            runs = [half.tolist() for half in np.array_split(runs[0], 2)]
        for run in runs:
            sentences.append(_describe_bands(fit, labels, feature, run, signs[run[0]]))
    if pvalue < ALPHA and fit.detail_pvalue[feature] < ALPHA:
        coef = fit.detail_coef[feature]
        sentences.append(
            "In the finest details, from one site to the next, the correlation is "
            f"{'positive' if coef > 0 else 'negative'} ({coef:.2f}, p "
            f"{format_p(fit.detail_pvalue[feature])})."
        )
    if pvalue < ALPHA and not significant.any():
        name = COEFFICIENT_NAMES[fit.method[feature]]
        whole = (
            f"{fit.whole_coef[feature]:.2f} (p {format_p(fit.whole_pvalue[feature])})"
        )
        sentences.append(f"For the whole maps, {name} = {whole}.")
    if carriers := fit.influential_sites[feature]:
        sentences.append(describe_influence(carriers, fit.method[feature]).strip())
    if fit.shared_season[feature]:
        sentences.append(SEASON_ADVICE)
    elif fit.lost_to_period[feature] and fit.overall_pvalue[feature] >= ALPHA:
        sentences.append(PERIOD_ADVICE)
    return " ".join(sentences)


def _replicate_scales(
    fit: BandCorrelations, labels: Labels, groups: GroupTests | None, feature: int
) -> str:
    """Describe the groups in the band where they agree best, allowing for that choice."""
    if groups is None:
        return ""
    adjusted = adjust_holm(groups.replication_pvalue[feature])
    band = int(np.nan_to_num(adjusted, nan=2).argmin())
    where = f" at {name_scales(fit.bandwidths, [band], labels)}, where they agree best,"
    coef = groups.group_coef[feature, :, band]
    return describe_replication(coef, adjusted[band], where)


def _describe_bands(
    fit: BandCorrelations, labels: Labels, feature: int, bands: list[int], sign: float
) -> str:
    """Describe neighbouring bands that have one verdict."""
    coef = fit.coef[feature, bands]
    if np.isnan(coef).all():
        return f"At {name_scales(fit.bandwidths, bands, labels)}, a map does not vary."
    if np.isnan(fit.pvalue[feature, bands]).all():
        where = name_scales(fit.bandwidths, bands, labels)
        return f"At {where} there is no test, as both maps are constant on the same patches."
    ends = (np.nanmin(coef), np.nanmax(coef))
    values = dict.fromkeys(f"{value:.2f}" for value in ends)
    figures = f"{COEFFICIENT_NAMES[fit.method[feature]]} = {' to '.join(values)}"
    verdict = "not significant"
    if sign:
        verdict = "positive" if sign > 0 else "negative"
        largest = format_p(fit.adjusted_pvalue[feature, bands].max())
        if len(bands) > 1:
            largest = largest.replace("=", "at most")
        figures += f", adjusted p {largest}"
    share_x = max(fit.variance_share_x[feature, bands].sum(), 0)
    share_y = max(fit.variance_share_y[feature, bands].sum(), 0)
    return (
        f"At {name_scales(fit.bandwidths, bands, labels)}, which hold {share_x:.0%} of the "
        f"variance of {labels.features[feature]} and {share_y:.0%} of that of {labels.target}, "
        f"the correlation is {verdict} ({figures})."
    )


def name_scales(bandwidths: Floats, bands: list[int], labels: Labels) -> str:
    """Name the scales of some neighbouring bands."""
    unit = unit_of(labels) or "units of the coordinates"
    if bands[0] == 0:
        return f"scales below {format_distance(bandwidths[bands[-1]])} {unit}"
    low = format_distance(bandwidths[bands[0] - 1])
    if bands[-1] == len(bandwidths):
        return f"scales above {low} {unit}"
    return f"scales from {low} to {format_distance(bandwidths[bands[-1]])} {unit}"
