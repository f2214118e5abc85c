"""The bands of scale, written naively with n x n matrices."""

import numpy as np


def smoother(points, d, b, unit=1.0):
    """Return the matrix of the local linear fit; `unit` is a length of `points` in that of `d`."""
    rows = []
    ridge = np.diag([0, *[1e-3 * (b / unit) ** 2] * points.shape[1]])
    for point, distances in zip(points, d, strict=True):
        w = np.exp(-((distances / b) ** 2) / 2)
        design = np.c_[np.ones(len(w)), points - point]
        weighted = design.T * w / w.sum()
        rows.append(np.linalg.solve(weighted @ design + ridge, weighted)[0])
    return np.array(rows)


def bandwidths(points, d):
    places = np.unique(points, axis=0, return_index=True)[1]
    line = np.linalg.matrix_rank(points - points.mean(axis=0), 1e-9) == 1
    found = [np.median(np.sort(d[np.ix_(places, places)])[:, 2 if line else 4])]
    while np.sum(1 / np.exp(-((d / (2 * found[-1])) ** 2) / 2).sum(axis=1)) >= 8:
        found.append(2 * found[-1])
    return np.array(found)


def bands(values, points, d, widths, unit=1.0):
    """Return the bands along a last axis."""
    fits = [
        values,
        *(smoother(points, d, b, unit) @ values for b in widths),
        0 * values,
    ]
    return -np.diff(np.stack(fits, axis=-1))
