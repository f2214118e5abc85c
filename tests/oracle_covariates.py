"""The adjustment for covariates as documented, with dense matrices and loops."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg, stats
from scipy.spatial.distance import cdist


class Adjusted(NamedTuple):
    residuals: np.ndarray
    n_terms: int
    added: list
    curved: bool


def neighbour_means(coords):
    d = cdist(coords, coords)
    np.fill_diagonal(d, np.inf)
    near = d <= np.sort(d)[:, [7]] * (1 + 1e-6)
    return near / near.sum(axis=1, keepdims=True)


def spline(values, n_knots):
    """Return a natural cubic spline's columns, which go on straight beyond the knots."""
    knots = np.unique(np.quantile(values, np.linspace(0.025, 0.975, n_knots)).round(12))
    curves = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = values.clip(knots[0], knots[-1])
    return curves(inside) + curves(inside, 1) * (values - inside)[:, None]


def new_part(block, terms):
    """Return orthonormal columns for what a block adds to some terms."""
    basis = linalg.orth(terms, 1e-9)
    block = linalg.orth(block, 1e-9)
    axes, sizes, _ = np.linalg.svd(block - basis @ (basis.T @ block), False)
    return axes[:, sizes > 1e-5]


def adjusted(values, numeric, coords, *, classes=None, weights=None, by_scale=False):
    """Follow steps 1 to 6 for one variable; `numeric` has a column for each covariate."""
    n, k = numeric.shape
    w = np.ones(n) if weights is None else weights
    N = neighbour_means(coords)
    z = stats.zscore(numeric)
    indicators = (
        np.empty((n, 0)) if classes is None else np.eye(classes.max() + 1)[classes]
    )
    terms = np.c_[np.ones(n), z, indicators]
    if by_scale and 12 * k <= n < 150:
        terms = np.column_stack([terms, *(spline(a, 4) for a in z.T)])
    rho = 0
    added = []
    curved = False

    def fit(rho):
        whitening = np.sqrt(w)[:, None] * (np.eye(n) - rho * N)
        slopes = np.linalg.lstsq(whitening @ terms, whitening @ values, rcond=1e-9)[0]
        left = values - terms @ slopes
        return whitening, whitening @ left, left - np.average(left, weights=w)

    while True:
        whitening, errors, r = fit(rho)
        for _ in range(3):
            tried = ((each, r - each * N @ r) for each in np.arange(100) / 100)
            rho = next((each for each, e in tried if (w * e) @ N @ e <= 0), 0.99)
            whitening, errors, r = fit(rho)
        t = np.linalg.matrix_rank(terms, rtol=1e-9)
        blocks = {}
        for i, a in enumerate(z.T):
            steps = 1.0 * (a[:, None] > np.unique(a)[:-1])
            blocks[f"{i} (threshold)"] = steps[
                :, [abs(errors @ whitening @ steps).argmax()]
            ]
        blocks |= {f"{i} (curved)": spline(a, 8) for i, a in enumerate(z.T)}
        for i, j in combinations(range(k), 2):
            blocks[f"{i} x {j}"] = z[:, [i]] * z[:, [j]]
        if classes is not None:
            blocks |= {f"{i} x classes": z[:, [i]] * indicators for i in range(k)}
        blocks["the joint effect (curved)"] = spline(stats.zscore(values - r), 8)
        scored = []
        for name, block in blocks.items():
            new = new_part(whitening @ block, whitening @ terms)
            if 0 < new.shape[1] <= n / 2 - t:
                share = ((errors @ new) ** 2).sum() / (errors @ errors)
                p = stats.chi2.sf((n - t) * share, new.shape[1])
                scored.append((p * (30 if "threshold" in name else 1), name, new))
        p, name, new = min(scored, key=lambda each: round(np.log(each[0]), 5))
        if p * len(scored) >= 0.05 or len(added) == 12:
            return Adjusted(r, t - 1, added, curved)
        parts = new * errors[:, None]
        score = parts.sum(axis=0) @ np.linalg.solve(parts.T @ parts, parts.sum(axis=0))
        curved |= stats.chi2.sf(score, new.shape[1]) < 0.05
        terms = np.c_[terms, blocks[name]]
        added.append(name)


def widened(whole, bands, details, factor):
    """Follow step 8."""

    def wider(null):
        return replace(
            null, terms=null.terms * factor**0.5, variance=null.variance * factor
        )

    if details:
        variances = ("by_places", "by_regions", "by_lags")
        details = replace(
            details, **{k: getattr(details, k) * factor for k in variances}
        )
    return wider(whole), [wider(band) for band in bands], details


def capped(values):
    above = np.sort(values[values > values.min()])
    return values.clip(max=above[-int(np.ceil(len(above) ** 0.5))])


def are_rare_events(x, y):
    a, b = x > x.min(), y > y.min()
    if min(np.mean(~a), np.mean(~b)) <= 0.05 or np.corrcoef(a, b)[0, 1] <= 0:
        return False
    scores = [
        np.corrcoef(stats.rankdata(v[own]), other[own])[0, 1] * own.sum() ** 0.5
        for v, own, other in ((x, a, b), (y, b, a))
    ]
    return sum(scores) / 2**0.5 < -1
