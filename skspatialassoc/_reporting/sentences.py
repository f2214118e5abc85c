"""A test's results in words, to paste into a paper."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._correlation.troubles import advise_on_influence
from .._inputs import Labels, list_some

ALPHA = 0.05
# A customary least number of pairs for a point of a variogram.
FEW_PAIRS = 30
SEASON_ADVICE = (
    "Both have a strong season, which counts for little evidence; to ask about the departures "
    "from it, try detrend='season'."
)
PERIOD_ADVICE = (
    "Both maps repeat with the same period, as treatments in regular strips do. Unrelated maps "
    "with that period can be in step by chance, so the test gives it little weight, and that is "
    "why the correlation is not significant. If the layout was randomised, test by that design."
)
COEFFICIENT_NAMES = {
    "pearson": "Pearson's r",
    "spearman": "Spearman's rank correlation",
}
_SIDES = {
    "two-sided": "two-sided p",
    "greater": "one-sided p for a positive correlation",
    "less": "one-sided p for a negative correlation",
}


class CorrelationSummary(NamedTuple):
    """One tested correlation."""

    coef: float
    low: float
    high: float
    pvalue: float
    n_samples: int
    ess: float
    pvalue_fdr: float | None = None  # If it is one of several, and is to be judged so.


def describe(
    names: tuple[Any, Any],
    found: CorrelationSummary,
    method: str,
    alternative: str,
    test: str,
) -> str:
    """Say what a test found for two variables."""
    both = "{} and {}".format(*names)
    if np.isnan(found.coef):
        return (
            f"The correlation of {both} does not exist: on the {found.n_samples:,} sites "
            "that have both, one is constant, or the sites are too few."
        )
    figures = f"{COEFFICIENT_NAMES[method]} = {found.coef:.2f}"
    if not np.isnan(found.low):
        figures += f", 95% interval {found.low:.2f} to {found.high:.2f}"
    if np.isnan(found.pvalue):
        return (
            f"The correlation of {both} ({figures}) could not be tested: {test} finds too "
            f"little independent information in the {found.n_samples:,} sites."
        )
    figures += f", {_SIDES[alternative]} {format_p(found.pvalue)}"
    level = "the 5% level"
    significant = found.pvalue < ALPHA
    if found.pvalue_fdr is not None:
        figures += f", adjusted p {format_p(found.pvalue_fdr)}"
        level = "a false discovery rate of 5%"
        significant = found.pvalue_fdr < ALPHA
    if significant:
        sign = "positive" if found.coef > 0 else "negative"
        verdict = f"The correlation of {both} is {sign}, and significant at {level}"
    else:
        verdict = f"The correlation of {both} is not significant at {level}"
    return f"{verdict} ({figures}). {describe_effective_size(found.n_samples, found.ess, test)}"


def describe_effective_size(n_samples: int, ess: float, test: str) -> str:
    """Say how the test allowed for autocorrelation, and what that left."""
    size = f"{ess:.1f}" if ess < 10 else f"{ess:,.0f}"
    return (
        f"By {test}, which allows for autocorrelation, the {n_samples:,} sites are worth "
        f"about {size} independent ones."
    )


def describe_influence(sites: str, method: str) -> str:
    """Say that a handful of sites carry a correlation, and what to do."""
    return (
        f" Most of the correlation rests on {sites}, which could be a coincidence. "
        f"{advise_on_influence(method == 'spearman')}"
    )


def describe_adjustment(labels: Labels) -> str:
    """Say what was taken out of the values, and how the sites were weighted."""
    text = ""
    if labels.is_adjusted:
        trends = [
            "the season" if t == "season" else f"a {t} trend" for t in labels.trends
        ]
        text += (
            " This is a partial correlation, allowing for "
            f"{list_some([*labels.covariates, *trends])}."
        )
    if labels.weighted_by:
        words = [
            "area" if name == "area" else "the given weights"
            for name in labels.weighted_by
        ]
        text += f" Sites are weighted by {' and '.join(words)}."
    return text


def format_p(pvalue: float) -> str:
    """Write a p-value with its relation, never as 0 and never rounded across 0.05."""
    if pvalue < 0.001:
        return "< 0.001"
    texts = (f"{pvalue:#.{digits}g}" for digits in range(2, 18))
    return "= " + next(t for t in texts if (float(t) < ALPHA) == (pvalue < ALPHA))


def describe_significance(
    subject: str, rows: pd.DataFrame, maps: str, unit: str | None, alternative: str
) -> str:
    """Say what surrogates showed of one feature's rows of a summary."""
    rows = rows.dropna(subset="adjusted_pvalue")
    if rows.empty:
        return f"The {subject} does not exist, so it could not be tested."
    pvalue = rows.adjusted_pvalue.min()
    beyond = rows[rows.adjusted_pvalue <= ALPHA]
    verdict = (
        f"The {subject} is {'' if len(beyond) else 'not '}significant at the 5% level"
    )
    sides = alternative if alternative == "two-sided" else "one-sided"
    if len(rows) == 1:
        return (
            f"{verdict} ({rows.coef.iloc[0]:.2f}, {sides} p {format_p(pvalue)}, against "
            f"{maps})."
        )
    if "n_neighbors" in rows:
        parts = "sites"
    elif "upper_bounds" in rows:
        parts = "bins"
    else:
        parts = "values"
    text = (
        f"{verdict} ({sides} p {format_p(pvalue)} for all {len(rows):,} {parts} at once, against "
        f"{maps})."
    )
    if len(beyond):
        text += (
            f" It is beyond chance at {len(beyond):,} of them, where it runs from "
            f"{beyond.coef.min():.2f} to {beyond.coef.max():.2f}"
        )
        if parts == "bins":
            text += (
                f"; they end at distances from {beyond.upper_bounds.min():,.4g} to "
                f"{beyond.upper_bounds.max():,.4g}{f' {unit}' if unit else ''}"
            )
        text += "."
    return text


def format_distance(value: float) -> str:
    """Write a distance to three digits, without an exponent."""
    return (
        f"{value:,.0f}"
        if value >= 100
        else np.format_float_positional(value, 3, fractional=False, trim="-")
    )


def unit_of(labels: Labels) -> str | None:
    """Return the unit of distance, if the input tells it or counts cells or rows."""
    unit = labels.unit or {"grid": "cells", "rows": "rows"}.get(labels.source)
    return "m" if unit in ("metre", "meter") else unit
