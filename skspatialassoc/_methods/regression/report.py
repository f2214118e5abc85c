"""The report on the slopes."""

import numpy as np

from ..._io import Labels
from ..shared.sentences import (
    ALPHA,
    describe_adjustment,
    format_distance,
    format_p,
    unit_of,
)
from .regress import Slopes


def report_slopes(fit: Slopes, labels: Labels) -> str:
    """Return the method and the rows used, a line for each term, and what the slopes mean."""
    left_out = (
        f" ({fit.n_left_out:,} more were incomplete or unusable, and are left out)"
    )
    lines = [
        f"The slopes of {fit.outcome} were fitted on {fit.n_samples:,} sites"
        f"{left_out if fit.n_left_out else ''} by skspatialassoc's MultiscaleRegression, whose "
        f"intervals allow for autocorrelation.{describe_adjustment(labels)}"
    ]
    if len(fit.terms) > 1:
        lines[0] += " Each holds the other terms fixed."
    low, high = fit.interval(0.95)
    for column, name in enumerate(labels.features):
        own = np.flatnonzero(fit.owners == column).tolist()
        if len(own) > 1 and not np.isnan(pvalue := fit.feature_pvalue[column]):
            lines.append(f"The classes of {name} together have p {format_p(pvalue)}.")
        lines += [_describe(fit, labels, k, low[k], high[k]) for k in own]
    lines.append(
        "These are the slopes among nearby sites, and do not prove a cause. Noise in a column "
        "shrinks its slope more than that of least squares."
    )
    if fit.comparisons.astype(bool).any():
        lines[-1] += (
            " The slope of a class is the jump at its borders, whatever causes that."
        )
    return "\n".join(lines)


def _describe(fit: Slopes, labels: Labels, k: int, low: float, high: float) -> str:
    coef = fit.coef[k]
    if np.isnan(coef):
        return f"{fit.terms[k]} has no slope: {fit.causes[k]}."
    where = fit.comparisons[k] or f"for each unit more of {fit.terms[k]}"
    way = "higher" if coef > 0 else "lower"
    text = f"On average, {fit.outcome} is {_amount(abs(coef))} {way} {where}"
    if fit.causes[k]:
        return f"{text}. That could not be tested: {fit.causes[k]}."
    interval = f"95% interval {_amount(low)} to {_amount(high)}"
    text += f" (slope {_amount(coef)}, {interval}, p {format_p(fit.pvalue[k])})"
    if not fit.pvalue[k] < ALPHA:
        text += ", which is not significant at the 5% level"
    whole = fit.whole_coef[k]
    text += f". Least squares gives {_amount(whole)}"
    if not (whole < low or whole > high):
        return f"{text}, within that interval."
    finest, *_, widest = map(_amount, fit.band_coef[k])
    unit = unit_of(labels) or "units of the coordinates"
    first, last = map(format_distance, fit.bandwidths[[0, -1]])
    text += (
        f", as it leans on the few largest patterns: the slope is {finest} at scales below "
        f"{first} {unit}, and {widest} above {last}."
    )
    if abs(whole) > abs(coef) and whole * coef > 0:
        return f"{text} A smooth cause that is left out, or noise in the column, could do that."
    return f"{text} A smooth cause that is left out, or a curve, could do that."


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
