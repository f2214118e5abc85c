"""Tjostheim's (1978) coefficient: whether equal ranks lie at nearby sites.

1. For each variable, list the centred sites in the order of its ranks.
2. The coefficient is the inner product of the two lists, over the sites' sum of squares.
3. The z-score takes the largest of several variances, which allows for autocorrelation.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import ndtr

from .._io import MIN_SITES, Labels, Observations, at_one_place
from .._moments import ratio
from .._pair_sums import Execution
from .._sites import PointSites
from .._typing import Floats, Ints, Mask
from .shared.result import Internal, Result, Shared, UndefinedResults
from .shared.sentences import ALPHA, format_p


class Coefficient(NamedTuple):
    """The coefficient of one pair of maps, and two variances."""

    coef: float
    variance: float  # When y is permuted over the sites.
    null_variance: float  # The one that it is tested by.


def tjostheim(x: Floats, y: Floats, axes: Floats, average: bool) -> Coefficient:
    """Return the coefficient of the paper.

    `axes` is (d, n). With `average`, the coefficient is the mean over all ways to
    break ties; otherwise they are broken by the order of the sites.
    """
    s = axes - axes.mean(axis=1, keepdims=True)
    x_order = np.argsort(x, kind="stable")
    y_order = np.argsort(y, kind="stable")
    a = s[:, x_order]
    b = s[:, y_order]
    c = a
    x_runs = _starts_of_runs(x[x_order])
    y_runs = _starts_of_runs(y[y_order])
    if average:
        a = _average_ties(a, x_runs)
        b = _average_ties(b, y_runs)
        c = _average_ties(a, y_runs)
    scatter = s @ s.T
    total = np.trace(scatter)
    variance = np.sum((c @ c.T / total) * (scatter / total)) / (len(x) - 1)
    by_terms = _variances_by_terms(a, b / total, np.flatnonzero(x_runs | y_runs))
    return Coefficient(np.sum(a * b) / total, variance, max(variance, *by_terms))


def tjostheim_spatialpack(x: Floats, y: Floats, raw: Floats) -> Coefficient:
    """Return what SpatialPack's ``cor.spatial`` does, from uncentred coordinates."""
    s = raw - raw.mean(axis=1, keepdims=True)
    coef = np.sum(s[:, _ordinal_ranks(x)] * s[:, _ordinal_ranks(y)]) / np.sum(s * s)
    scatter = raw @ raw.T
    variance = np.sum((scatter / np.trace(scatter)) ** 2) / (len(x) - 1)
    return Coefficient(coef, variance, variance)


def _variances_by_terms(a: Floats, b: Floats, starts: Ints) -> list[float]:
    """Return variances of the inner product of two paths through the sites.

    It is a sum of terms, one for each segment of the ranks or for each cosine wave. Between
    unrelated maps their signs are chance, so their squares add up to a variance. A few long runs
    of ties show in the segments. On a smooth map the site moves smoothly with the rank, so a few
    low waves carry the sum.
    """
    terms = [np.add.reduceat(np.sum(a * b, axis=0), starts), _by_wave(a, b)]
    if len(starts) < a.shape[1]:
        # Beside a long run of ties, the other ranks have low waves of their own.
        roots = np.sqrt(np.diff(starts, append=a.shape[1]))
        u = np.add.reduceat(a, starts, axis=1) / roots
        v = np.add.reduceat(b, starts, axis=1) / roots
        terms.append(_by_wave(u, v))
    return [float(np.sum(each**2)) for each in terms]


def _by_wave(a: Floats, b: Floats) -> Floats:
    return np.sum(dct(a, norm="ortho") * dct(b, norm="ortho"), axis=0)


def _starts_of_runs(ordered: Floats) -> Mask:
    return np.r_[True, ordered[1:] != ordered[:-1]]


def _average_ties(sites: Floats, is_start: Mask) -> Floats:
    """Move the sites of each run of equal values to their centroid."""
    starts = np.flatnonzero(is_start)
    sizes = np.diff(starts, append=sites.shape[1])
    return np.repeat(np.add.reduceat(sites, starts, axis=1) / sizes, sizes, axis=1)


def _ordinal_ranks(values: Floats) -> Ints:
    return np.argsort(np.argsort(values, kind="stable"))


class TjostheimCoefficients(Result):
    """The fitted attributes of ``TjostheimCorrelation``."""

    coef: Floats
    variance: Floats
    zscore: Floats
    pvalue: Floats
    n_samples: Ints
    null_variance: Internal[Floats]  # That of the z-score.
    # That is `variance`, which assumes independent sites.
    by_permutation: Internal[Shared[bool]]


def tjostheim_coefficients(
    data: Observations, ties: str, convention: str, execution: Execution
) -> TjostheimCoefficients:
    """Return each feature's coefficient with the target, and its test."""
    labels = data.metadata.labels.features
    undefined = UndefinedResults()
    coef, variance, null_variance = np.full((3, len(labels)), np.nan)
    n_samples = np.zeros(len(labels), dtype=np.int64)
    for cases in data.by_missing_pattern():
        sites = cases.sites
        values = cases.values
        assert isinstance(sites, PointSites)
        n_samples[cases.columns] = sites.n_sites
        if sites.n_sites < MIN_SITES or at_one_place(sites):
            undefined.add(UndefinedResults.TOO_FEW, data.feature_names(cases))
            continue
        varies = values.min(axis=1) < values.max(axis=1)
        undefined.add(UndefinedResults.CONSTANT, data.names(cases), ~varies)
        formula = partial(tjostheim, axes=sites.axes, average=ties == "average")
        if convention == "spatialpack":
            raw = sites.axes + sites.offset[:, None]
            formula = partial(tjostheim_spatialpack, raw=raw)
        pairs = cases.variable_pairs
        defined = varies[pairs].all(axis=1)
        tasks = [(values[a], values[b]) for a, b in pairs[defined]]
        found = execution.runner.map(formula, tasks)
        for column, result in zip(cases.columns[defined], found, strict=True):
            coef[column], variance[column], null_variance[column] = result
    # Tied groups that share a centroid leave a variance of rounding alone.
    variance[variance < 1e-24] = 0
    undefined.add("the variance is zero", labels, variance == 0)
    undefined.warn()
    null_variance[variance == 0] = 0
    zscore = ratio(coef, np.sqrt(null_variance))
    pvalue = 2 * ndtr(-np.abs(zscore))
    by_permutation = convention == "spatialpack"
    return TjostheimCoefficients(
        coef, variance, zscore, pvalue, n_samples, null_variance, by_permutation
    )


def report_tjostheim(fit: TjostheimCoefficients, labels: Labels) -> str:
    """Return a line on each feature's coefficient."""
    lines = []
    for row, feature in enumerate(labels.features):
        subject = f"Tjøstheim's coefficient of {feature} and {labels.target}"
        if np.isnan(fit.coef[row]):
            cause = "one is constant, or the sites are too few"
            lines.append(f"{subject} does not exist: {cause}.")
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
