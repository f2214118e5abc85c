"""The test of the finest details as its module's docstring gives it, with n x n matrices."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from tests import oracle
from tests.oracle_correlation import (
    eigenvector_families,
    frame_and_cells,
    frame_and_cells_of_globe,
    variance_by_lag,
)


@dataclass(frozen=True)
class Details:
    coef: float
    by_places: float
    dof: float
    by_regions: float
    regional_dof: float
    by_lags: float

    def pvalue(self, alternative="two-sided"):
        edge = {"two-sided": abs(self.coef), "greater": self.coef, "less": -self.coef}[
            alternative
        ]
        by_places = stats.t.sf(edge / self.by_places**0.5, self.dof)
        by_lags = stats.norm.sf(edge / self.by_lags**0.5)
        by_regions = stats.t.sf(edge / self.by_regions**0.5, self.regional_dof)
        return max(by_places, by_regions, by_lags) * (
            2 if alternative == "two-sided" else 1
        )


def planes(values, points, windows, radii):
    """Return what each place's plane leaves of each column, and the planes' slopes."""
    ridge = np.diag([0, *[1e-3] * points.shape[1]])
    fits = []
    for point, window, radius in zip(points, windows, radii, strict=True):
        design = np.c_[np.ones(len(points)), (points - point) / radius]
        weighted = design.T * window
        fits.append(np.linalg.solve(weighted @ design + ridge, weighted @ values))
    fits = np.array(fits)
    return values - fits[:, 0], fits[:, 1:]


def details_of(
    x, y, coords, *, covariates=None, weights=None, spacing=None, globe=False
):
    """Return None where the windows are too few. Sites where x is NaN keep their place."""
    known = ~np.isnan(x)
    weights = np.ones(len(x)) if weights is None else weights
    given = np.c_[x, y] if covariates is None else np.c_[x, y, covariates]
    given[~known] = np.nan
    for k in (0, 1):
        given[known, k] = oracle.residuals(
            given[known, k], given[known, 2:], weights[known]
        )
    points, owner = np.unique(coords, axis=0, return_inverse=True)
    merged = (
        pd.DataFrame(np.c_[weights, given]).groupby(owner.ravel()).mean().to_numpy()
    )
    around = None
    if globe:
        frame, cells, around = frame_and_cells_of_globe(points)
    else:
        frame, cells = frame_and_cells(points, spacing)
    d = oracle.distances(points)
    line = np.linalg.matrix_rank(points - points.mean(axis=0), 1e-9) == 1
    radii = np.sort(d)[:, min(6 if line else 28, len(d) - 1)]
    windows = (1 - (d / radii[:, None]) ** 2).clip(0) ** 2

    known = ~np.isnan(merged[:, 1])
    maps = np.hstack(
        eigenvector_families(d, frame, merged[:, 0] / merged[:, 0].mean())
    )[known]
    w, values = merged[known, 0], merged[known, 1:]
    windows = windows[np.ix_(known, known)]
    windows /= windows.sum(axis=1, keepdims=True)
    left, slopes = planes(values, points[known], windows, radii[known])
    both = []
    for k in (0, 1):
        detail = left[:, k]
        if left.shape[1] > 2:
            detail = oracle.residuals(detail, left[:, 2:], w)
        detail = detail / np.sqrt(windows @ detail**2)
        detail -= np.average(detail, weights=w)
        both.append(detail / np.average(detail**2, weights=w) ** 0.5)
    lengths = np.linalg.norm(slopes[..., :2], axis=1, keepdims=True)
    # A map that is flat in a window has no direction there.
    directions = slopes[..., :2] / np.where(lengths > 1e-9, lengths, np.inf)
    c = directions.prod(axis=2).sum(axis=1)
    u = both[0] * both[1]
    g = 1 - c * (w @ c) / (w @ c**2)
    t = g * (u - c * (w @ (c * u)) / (w @ c**2))

    kernel = windows.T @ windows
    kernel /= np.sqrt(np.outer(kernel.diagonal(), kernel.diagonal()))
    m = w.sum() ** 2 / (w @ kernel @ w)
    if m < 4:
        return None
    centred = w * (t - np.average(t, weights=w))
    factor = variance_by_lag(*both, cells[known], w, around) / (w @ w)
    maps = maps - np.average(maps, 0, w)
    by_regions = ((centred @ maps) ** 2).sum() * (w @ w) / (w**2 @ maps**2).sum()
    return Details(
        coef=np.polyfit(c, u, 1, w=np.sqrt(w))[1],
        by_places=centred @ kernel @ centred / (1 - 1 / m) / (w @ g) ** 2,
        dof=m - 1,
        by_regions=by_regions / (w @ g) ** 2,
        regional_dof=min(maps.shape[1], 10),
        by_lags=max(w**2 @ g**2, w**2 @ t**2) * factor / (w @ g) ** 2,
    )


def pooled_details(tests, weights):
    kept = [(test, weight) for test, weight in zip(tests, weights, strict=True) if test]
    if not kept:
        return None
    both = [(test, weight / sum(each for _, each in kept)) for test, weight in kept]
    by_places = sum(s**2 * test.by_places for test, s in both)
    by_regions = sum(s**2 * test.by_regions for test, s in both)
    return Details(
        coef=sum(s * test.coef for test, s in both),
        by_places=by_places,
        dof=by_places**2
        / sum((s**2 * test.by_places) ** 2 / test.dof for test, s in both),
        by_regions=by_regions,
        regional_dof=by_regions**2
        / sum((s**2 * test.by_regions) ** 2 / test.regional_dof for test, s in both),
        by_lags=sum(s**2 * test.by_lags for test, s in both),
    )
