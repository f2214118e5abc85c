"""The bands of scale and their tests as docs/methods.md gives them, with n x n matrices."""

from dataclasses import replace

import numpy as np
from scipy import stats

from tests import oracle
from tests.oracle_correlation import null_of, with_band_margins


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


def with_leakage(whole, nulls):
    """Widen every band's null where any band, or the whole maps, shows a shared wave."""
    if max(null.periodicity for null in (whole, *nulls)) <= 2:
        return nulls
    factors = [max(1.2, 2 / max(1, null.periodicity)) for null in nulls]
    return [
        replace(null, terms=null.terms * factor**0.5, variance=null.variance * factor)
        for null, factor in zip(nulls, factors, strict=True)
    ]


def for_covariates(null, rank, n):
    """Stretch a null where there are more than three covariates."""
    factor = 1 + max(0, rank - 3) * max(0, 1 / (null.ess - 1) - 1 / (n - rank))
    return replace(null, terms=null.terms * factor, variance=null.variance * factor**2)


def nulls_of(x, y, coords, widths=(), *, covariates=None, weights=None, spacing=None):
    """Return the nulls of the whole maps and of each band; NaNs share the geometry."""
    d = oracle.distances(coords)
    known = ~np.isnan(x + y)
    w = None if weights is None else weights[known]
    given = np.c_[x, y] if covariates is None else np.c_[x, y, covariates]

    def test(columns):
        both = np.full((2, len(x)), np.nan)
        both[:, known] = [
            oracle.residuals(columns[:, k], columns[:, 2:], w) for k in (0, 1)
        ]
        rank = columns.shape[1] - 2
        return null_of(*both, d, coords, spacing=spacing, weights=weights, rank=rank)

    whole = test(given[known])
    if not len(widths):
        return whole, []
    split = bands(given[known], coords[known], d[np.ix_(known, known)], widths)
    nulls = [
        with_band_margins(test(band).in_step(whole.front))
        for band in np.moveaxis(split, -1, 0)
    ]
    stretched = [
        for_covariates(null, given.shape[1] - 2, len(x))
        for null in (whole, *with_leakage(whole, nulls))
    ]
    return stretched[0], stretched[1:]


def overall_pvalue(whole, nulls, details, alternative="two-sided"):
    """Return the Cauchy combination."""
    by_scale = 1 / np.arange(1.0, len(nulls) + 1)
    by_scale[-1] /= 4
    weights = np.r_[0.3, 0.7 * by_scale / by_scale.sum()]
    tests = [whole, *nulls]
    if details:
        tests.append(details)
        weights = np.r_[0.75 * weights, 0.25]
    pvalues = [min(0.95, test.pvalue(alternative)) for test in tests]
    return stats.cauchy.sf(weights @ stats.cauchy.isf(pvalues))
