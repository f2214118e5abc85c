"""The report of ``MultiscaleCorrelation``."""

from itertools import groupby

import numpy as np

from .._correlation.results import BandCorrelations, GroupTests
from .._formulas.multiple_testing import adjust_fdr, adjust_holm
from .._inputs import Labels
from .._typing import Floats
from .groups import describe_replication
from .screening import describe_counts, strongest_first
from .sentences import (
    ALPHA,
    COEFFICIENT_NAMES,
    PERIOD_ADVICE,
    SEASON_ADVICE,
    describe_adjustment,
    describe_influence,
    format_distance,
    format_p,
    unit_of,
)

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
        return f"{_describe(fit, labels, 0, None)}{_replicate(fit, labels, groups, 0)} {method}"
    pvalue_fdr = adjust_fdr(fit.overall_pvalue)
    lines = [
        _describe(fit, labels, k, pvalue_fdr[k]) + _replicate(fit, labels, groups, k)
        for k in strongest_first(fit.overall_log_pvalue)
    ]
    return "\n".join([f"{describe_counts(labels.target, pvalue_fdr)} {method}", *lines])


def _describe(
    fit: BandCorrelations, labels: Labels, feature: int, pvalue_fdr: float | None
) -> str:
    both = f"{labels.features[feature]} and {labels.target}"
    sites = f"{fit.n_samples[feature]:,} sites"
    pvalue = fit.overall_pvalue[feature]
    if np.isnan(pvalue):
        return (
            f"The relation of {both} could not be tested: on the {sites} that have both, one is "
            "constant, or the sites are too few."
        )
    figures = f"{sites}, overall p {format_p(pvalue)}{_SIDES[fit.alternative]}"
    level = "the 5% level"
    if pvalue_fdr is not None:
        figures += f", adjusted p {format_p(pvalue_fdr)}"
        level = "a false discovery rate of 5%"
        pvalue = pvalue_fdr
    verdict = "significant" if pvalue < ALPHA else "not significant"
    sentences = [
        f"Over all scales, the relation of {both} is {verdict} at {level} ({figures})."
    ]
    significant = fit.adjusted_pvalue[feature] < ALPHA
    signs = np.where(significant, np.sign(fit.coef[feature]), 0)
    # A feature that falls to the adjustment has no findings; one that is alone shows its bands.
    if pvalue < ALPHA or pvalue_fdr is None:
        runs = [list(run) for _, run in groupby(range(len(signs)), signs.__getitem__)]
        if len(runs) == 1:  # Its halves say more about where the variance lies.
            runs = [half.tolist() for half in np.array_split(runs[0], 2)]
        sentences += [
            _describe_bands(fit, labels, feature, run, signs[run[0]]) for run in runs
        ]
    if pvalue < ALPHA and fit.detail_pvalue[feature] < ALPHA:
        coef = fit.detail_coef[feature]
        sentences.append(
            "In the finest details, from one site to the next, the correlation is "
            f"{'positive' if coef > 0 else 'negative'} ({coef:.2f}, p "
            f"{format_p(fit.detail_pvalue[feature])})."
        )
    if pvalue < ALPHA and not significant.any():
        sentences.append(
            "For the whole maps, "
            f"{COEFFICIENT_NAMES[fit.method[feature]]} = {fit.whole_coef[feature]:.2f} "
            f"(p {format_p(fit.whole_pvalue[feature])})."
        )
    if carriers := fit.influential_sites[feature]:
        sentences.append(describe_influence(carriers, fit.method[feature]).strip())
    if fit.shared_season[feature]:
        sentences.append(SEASON_ADVICE)
    elif fit.lost_to_period[feature] and fit.overall_pvalue[feature] >= ALPHA:
        sentences.append(PERIOD_ADVICE)
    return " ".join(sentences)


def _replicate(
    fit: BandCorrelations, labels: Labels, groups: GroupTests | None, feature: int
) -> str:
    """Describe the groups in the band where they agree best, allowing for that choice."""
    if groups is None:
        return ""
    adjusted = adjust_holm(groups.replication_pvalue[feature])
    band = int(np.nan_to_num(adjusted, nan=2).argmin())
    where = f" at {name_scales(fit.bandwidths, [band], labels)}, where they agree best,"
    return describe_replication(
        groups.group_coef[feature, :, band], adjusted[band], where
    )


def _describe_bands(
    fit: BandCorrelations, labels: Labels, feature: int, bands: list[int], sign: float
) -> str:
    """Describe neighbouring bands that have one verdict."""
    coef = fit.coef[feature, bands]
    if np.isnan(coef).all():
        return f"At {name_scales(fit.bandwidths, bands, labels)}, a map does not vary."
    values = dict.fromkeys(
        f"{value:.2f}" for value in (np.nanmin(coef), np.nanmax(coef))
    )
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
