"""Tjostheim's (1978) rank coefficient of spatial association."""

import numpy as np

from .._typing import Floats, Ints


def tjostheim(x: Floats, y: Floats, axes: Floats, average: bool) -> tuple[float, float]:
    """Return the coefficient, and its variance when y is permuted over the sites.

    `axes` is (d, n). With `average`, the coefficient is the mean over all ways to
    break ties; otherwise they are broken by the order of the sites.
    """
    s = axes - axes.mean(axis=1, keepdims=True)
    x_order = np.argsort(x, kind="stable")
    y_order = np.argsort(y, kind="stable")
    a = s[:, x_order]
    b = s[:, y_order]
    c = a
    if average:
        a = _average_ties(a, x[x_order])
        b, c = (_average_ties(sites, y[y_order]) for sites in (b, a))
    scatter = s @ s.T
    total = np.trace(scatter)
    variance = np.sum((c @ c.T / total) * (scatter / total)) / (len(x) - 1)
    return float(np.sum(a * b) / total), float(variance)


def tjostheim_spatialpack(x: Floats, y: Floats, raw: Floats) -> tuple[float, float]:
    """Return what SpatialPack's ``cor.spatial`` does, from uncentred coordinates."""
    s = raw - raw.mean(axis=1, keepdims=True)
    coef = np.sum(s[:, _ordinal_ranks(x)] * s[:, _ordinal_ranks(y)]) / np.sum(s * s)
    scatter = raw @ raw.T
    return float(coef), float(np.sum((scatter / np.trace(scatter)) ** 2) / (len(x) - 1))


def _average_ties(sites: Floats, ordered: Floats) -> Floats:
    """Move the sites of each run of equal values to their centroid."""
    starts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]])
    sizes = np.diff(starts, append=len(ordered))
    return np.repeat(np.add.reduceat(sites, starts, axis=1) / sizes, sizes, axis=1)


def _ordinal_ranks(values: Floats) -> Ints:
    return np.argsort(np.argsort(values, kind="stable"))
