"""The reports of the codispersion and of Tjostheim's coefficient."""

import numpy as np

from .._inputs import Labels
from .._statistics.by_distance import Curves
from .._statistics.tjostheim import TjostheimCoefficients
from .sentences import (
    ALPHA,
    FEW_PAIRS,
    describe_adjustment,
    format_distance,
    format_p,
    unit_of,
)


def report_curves(fit: Curves, labels: Labels) -> str:
    """Return a line on each feature's codispersion by distance."""
    return "\n".join(_describe_curve(fit, labels, row) for row in range(len(fit.coef)))


def report_tjostheim(fit: TjostheimCoefficients, labels: Labels) -> str:
    """Return a line on each feature's coefficient."""
    lines = []
    for row, feature in enumerate(labels.features):
        subject = f"Tjøstheim's coefficient of {feature} and {labels.target}"
        if np.isnan(fit.coef[row]):
            lines.append(
                f"{subject} does not exist: one is constant, or the sites are too few."
            )
            continue
        text = (
            f"{subject} is {fit.coef[row]:.2f}, on {fit.n_samples[row]:,} sites. It is 1 where "
            "equal ranks lie at the same sites, and near 0 where their places are unrelated or "
            "the relation is inverse."
        )
        if not np.isnan(fit.pvalue[row]):
            text += _describe_z(fit, row)
        lines.append(text)
    return "\n".join(lines)


def _describe_z(fit: TjostheimCoefficients, row: int) -> str:
    figures = f"z = {fit.zscore[row]:.2f} (two-sided p {format_p(fit.pvalue[row])})"
    if fit.by_permutation:
        return (
            f" Against values shuffled over the sites, {figures}. That p-value assumes no "
            "autocorrelation, so it is too small on most maps; SurrogateTest gives one that "
            "allows for it."
        )
    verdict = "significant" if fit.pvalue[row] < ALPHA else "not significant"
    text = f" Allowing for autocorrelation, it is {verdict} at the 5% level: {figures}."
    widening = fit.null_variance[row] / fit.variance[row]
    if widening > 1:
        text += (
            f" The variance behind that z is {widening:,.2f} times the published one, variance_, "
            "which assumes independent sites."
        )
    return text


def _describe_curve(fit: Curves, labels: Labels, row: int) -> str:
    subject = f"The codispersion of {labels.features[row]} and {labels.target}"
    if fit.direction is not None:
        subject += f" along {fit.direction:g}\N{DEGREE SIGN}"
    coef = fit.coef[row]
    known = ~np.isnan(coef)
    if not known.any():
        return f"{subject} does not exist: one is constant, or no bin holds a pair of sites."
    filled = known & (fit.n_pairs[row] >= FEW_PAIRS)
    bins = np.flatnonzero(filled if filled.any() else known)

    def at(number: int) -> str:
        unit = unit_of(labels) or "units of the coordinates"
        high = format_distance(fit.upper_bounds[number])
        low = (
            f"{format_distance(fit.upper_bounds[number - 1])} to" if number else "up to"
        )
        return f"{coef[number]:.2f} between sites {low} {high} {unit} apart"

    text = f"{subject} is {at(bins[0])}"
    if len(bins) > 1:
        text += f", and {at(bins[-1])}"
    text += f" ({fit.n_samples[row]:,} sites)."
    strongest = bins[abs(coef[bins]).argmax()]
    if strongest not in (bins[0], bins[-1]):
        text += f" It is strongest in between, at {at(strongest)}."
    if (coef[bins] > 0).all():
        text += " So where one rises from site to site, the other tends to rise too."
    elif (coef[bins] < 0).all():
        text += " So where one rises from site to site, the other tends to fall."
    elif len(bins) > 1:
        text += " Its sign changes with the distance."
    if not filled.any():
        text += f" No bin has {FEW_PAIRS} pairs, so these figures are rough."
    elif thin := np.count_nonzero(known & ~filled):
        text += f" This leaves out {thin} bin(s) with fewer than {FEW_PAIRS} pairs."
    return (
        f"{text}{describe_adjustment(labels)} It describes the maps, and is no test: "
        "SurrogateTest says whether it is more than chance."
    )
