"""A test's results in words, to paste into a paper."""

from typing import Any, NamedTuple

import numpy as np

from ..._io import Labels, list_some
from ..._typing import Floats

ALPHA = 0.05
# A customary least number of pairs for a point of a variogram.
FEW_PAIRS = 30
_MOST_NAMED = 3
_TRENDS = {"season": "the season"}
_WEIGHTS = {"area": "area", "sample_weight": "the given weights"}
COEFFICIENT_NAMES = {
    "pearson": "Pearson's r",
    "spearman": "Spearman's rank correlation",
    "normal scores": "the correlation of normal scores",
    "capped": "Pearson's r of capped values",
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
    labels: Labels,
) -> str:
    """Say what a test found for two variables."""
    both = "{} and {}".format(*names)
    if np.isnan(found.coef):
        return (
            f"The correlation of {both} does not exist: on the {found.n_samples:,} sites "
            f"that have both, {why_undefined(labels)}."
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


def why_undefined(labels: Labels) -> str:
    """Say what leaves a pair without a correlation."""
    explained = "the covariates explain one entirely, " if labels.is_adjusted else ""
    return f"{explained}one is constant, or the sites are too few"


def describe_effective_size(n_samples: int, ess: float, test: str) -> str:
    """Say how the test allowed for autocorrelation, and what that left."""
    size = f"{ess:.1f}" if ess < 10 else f"{ess:,.0f}"
    return (
        f"By {test}, which allows for autocorrelation, the {n_samples:,} sites are worth "
        f"about {size} independent ones."
    )


def describe_adjustment(labels: Labels) -> str:
    """Say what was taken out, how the sites were weighted, and what is approximate."""
    text = ""
    if labels.is_adjusted:
        trends = [_TRENDS.get(name, f"a {name} trend") for name in labels.trends]
        taken_out = list_some([*labels.covariates, *trends])
        text += f" This is a partial correlation, allowing for {taken_out}."
    added = (labels.added_terms or {}).items()
    if each := [f"from {k}, {list_some(sorted(terms))}" for k, terms in added if terms]:
        if len(each) > _MOST_NAMED:
            n_more = len(each) - _MOST_NAMED
            each[_MOST_NAMED:] = [f"and such terms from {n_more:,} more"]
        text += f" Beside straight lines, it takes out: {'; '.join(each)}."
    if words := [_WEIGHTS[name] for name in labels.weighted_by]:
        text += f" Sites are weighted by {' and '.join(words)}."
    if labels.rtol:
        text += (
            " The p-values, the intervals and any figures by scale are approximate, as the sums "
            f"over these many sites are (rtol={labels.rtol:g})."
        )
    return text


def format_p(pvalue: float) -> str:
    """Write a p-value with its relation, never as 0 and never rounded across 0.05."""
    if pvalue < 0.001:
        return "< 0.001"
    texts = (f"{pvalue:#.{digits}g}" for digits in range(2, 18))
    return "= " + next(t for t in texts if (float(t) < ALPHA) == (pvalue < ALPHA))


def format_distance(value: float) -> str:
    """Write a distance to three digits, without an exponent."""
    if value >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def unit_of(labels: Labels) -> str | None:
    """Return the unit of distance, if the input tells it or counts cells or rows."""
    unit = labels.unit or {"grid": "cells", "rows": "rows"}.get(labels.source)
    return "m" if unit in ("metre", "meter") else unit


# Up to so many features all get a line. Of more, only the strongest half as many do.
_MOST_LINES = 10


def strongest_first(log_pvalues: Floats) -> list[int]:
    """Return the features that get a line."""
    order = np.argsort(log_pvalues, kind="stable").tolist()
    return order if len(order) <= _MOST_LINES else order[: _MOST_LINES // 2]


def describe_counts(target: str, pvalue_fdr: Floats, coef: Floats | None = None) -> str:
    """Say how many features were tested, and how many stand after the adjustment."""
    n_tested = np.count_nonzero(~np.isnan(pvalue_fdr))
    significant = pvalue_fdr < ALPHA
    count = np.count_nonzero(significant)
    text = (
        f"Of {n_tested:,} feature{'' if n_tested == 1 else 's'} tested against {target}, "
        f"{f'{count:,}' if count else 'none'} {'are' if count > 1 else 'is'} significant at a "
        "false discovery rate of 5%, by p-values adjusted for multiple testing "
        "(Benjamini-Hochberg)"
    )
    if count and coef is not None:
        n_positive = np.count_nonzero(coef[significant] > 0)
        text += f": {n_positive:,} positive and {count - n_positive:,} negative"
    text += "."
    if n_untested := len(pvalue_fdr) - n_tested:
        text += f" {n_untested:,} more could not be tested."
    if len(pvalue_fdr) > _MOST_LINES:
        text += f" The {_MOST_LINES // 2} with the strongest evidence follow."
    return text
