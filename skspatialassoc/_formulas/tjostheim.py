"""Tjostheim's (1978) rank coefficient of spatial association, and how much it varies."""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from .._typing import Floats, Ints, Mask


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
