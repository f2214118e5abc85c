"""CorrelationTest's recipe, written naively with n x n matrices."""

import itertools

import numpy as np
from scipy import linalg, stats
from scipy.interpolate import RegularGridInterpolator

from tests import oracle


def log_bounds(d):
    start = np.percentile(np.where(d > 0, d, np.inf).min(axis=0), 10)
    bounds = np.geomspace(start, d.max(), 20)
    return np.r_[0, bounds] if (d == 0).sum() > len(d) else bounds


def root_distances(points):
    """Return them exactly, or for many sites as interpolated from a mesh of quantiles."""
    if len(points) <= 300:
        return np.sqrt(oracle.distances(points))
    shares = np.linspace(0, 1, {1: 64, 2: 16, 3: 8}[points.shape[1]])
    knots = [np.unique(np.quantile(axis, shares)) for axis in points.T]
    nodes = np.array(list(itertools.product(*knots)))
    hats = np.eye(len(nodes)).reshape(*map(len, knots), -1)
    weights = RegularGridInterpolator(knots, hats)(points)
    return weights @ np.sqrt(oracle.distances(nodes)) @ weights.T


def families(roots, slopes, most, w):
    """Return the orthonormal patterns of each family."""
    centring = np.sqrt(w)[:, None] * (np.eye(len(w)) - w / len(w))
    values, vectors = np.linalg.eigh(-centring @ roots @ centring.T)
    slopes = centring @ slopes
    values = values[::-1]
    vectors = vectors[:, ::-1]
    found = []
    before = np.empty((len(roots), 0))
    for k in range(2, most + 1):
        if (
            values[k - 1] - values[k] > 1e-5 * values[0]
            and values[k] <= 0.6 * values[0]
        ):
            span = linalg.orth(np.c_[slopes, vectors[:, :k]], 1e-6)
            found.append(linalg.orth(span - before @ (before.T @ span), 1e-6))
            before = span
    return [family / np.sqrt(w)[:, None] for family in found]


def principal_coordinates(d):
    centring = np.eye(len(d)) - 1 / len(d)
    values, vectors = np.linalg.eigh(-centring @ d**2 @ centring)
    return vectors[:, -3:][:, values[-3:] > 1e-5 * values[-1]]


def covariance(a, labels, w):
    """Return the matrix of mean products among the pairs that share a label."""
    _, codes = np.unique(np.where(np.eye(len(a)), -1, labels), return_inverse=True)
    codes = codes.ravel()
    both = np.where(np.eye(len(a)), w, np.outer(w, w)).ravel()
    means = np.bincount(codes, both * np.outer(a, a).ravel()) / np.bincount(codes, both)
    return means[codes].reshape(labels.shape)


def variance(a, b, labels, w):
    return w @ (covariance(a, labels, w) * covariance(b, labels, w)) @ w


def variance_by_lag(a, b, cells, w):
    lags = oracle.offsets(cells).reshape(-1, cells.shape[1])
    # A pair is the same in both orders.
    lags = [max(tuple(lag), tuple(-lag)) for lag in lags.astype(int)]
    labels = np.unique(lags, axis=0, return_inverse=True)[1].reshape(len(a), -1)
    off = ~np.eye(len(a), dtype=bool)
    mass, squares = (np.bincount(labels[off], np.outer(v, v)[off]) for v in (w, w**2))
    n_lags = np.sum(squares[mass > 0] / mass[mass > 0])
    return variance(a, b, labels, w) - 2 * n_lags * np.mean(w * a * b) ** 2


def fine_variance(a, b, coords, rings, spacing, w):
    if coords is None:
        return variance(a, b, rings, w)
    n = len(a)
    coords = coords - coords.min(axis=0)
    line = (coords.max(axis=0) > 0).sum() == 1
    if spacing is not None:
        cells = np.rint(coords / spacing)
        filled = len(np.unique(cells, axis=0)) / np.prod(cells.max(axis=0) + 1)
        share = 1 if line else np.clip(8 * filled - 1, 0, 1)
    else:
        cells = np.rint(coords / coords.max() * (n - 1))
        share = int(line)
    sectors = 0
    m = max(min(8, n // 40), 1)
    if coords.shape[1] == 2:
        sectors = np.floor((oracle.angles(coords) + 1e-8) / (180 / m) + 0.5) % m
        sectors[oracle.distances(coords) == 0] = 0
    by_lag = variance_by_lag(a, b, cells, w) if share else 0
    return share * by_lag + (1 - share) * variance(a, b, 8 * rings + sectors, w)


def correlation_test(
    x,
    y,
    d,
    coords=None,
    *,
    spacing=None,
    points=None,
    alternative="two-sided",
    weights=None,
    rank=0,
):
    """`coords` gives directions; `spacing` puts them on a lattice; `points` are the globe's."""
    n = len(x)
    bounds = log_bounds(d)
    w = np.ones(n) if weights is None else weights / weights.mean()
    x, y = ((v - w @ v / n) / np.sqrt(w @ (v - w @ v / n) ** 2) for v in (x, y))
    rings = np.searchsorted(bounds * (1 + oracle.SLACK), d)
    both = np.outer(w, w) - np.diag(w**2)
    shares = [np.average(rings <= k, weights=both) for k in range(len(bounds))]
    edges = np.r_[0, bounds]
    width = 1.4 * np.interp(0.08, [0, *shares], edges)
    window = (1 - ((edges[:-1] + edges[1:]) / 2 / width) ** 2).clip(0)[rings]
    np.fill_diagonal(window, 1)

    def kappa(a, b):
        u = w * (a * b - np.mean(w * a * b))
        expected = (
            np.outer(w, w) * window * covariance(a, rings, w) * covariance(b, rings, w)
        )
        return u @ window @ u / max(expected.sum(), expected.trace())

    line = coords is not None and (np.ptp(coords, axis=0) > 0).sum() == 1
    points = coords if points is None else points
    roots = np.sqrt(d) if points is None else root_distances(points)
    slopes = principal_coordinates(d if points is None else oracle.distances(points))
    patterns = families(roots, slopes, min(4 if line else 8, n // 3), w)
    terms = (
        np.array([(w * x @ e) @ (w * y @ e) for e in patterns])
        * max(1, kappa(x, y)) ** 0.05
    )
    basis = np.hstack(patterns)
    a, b = (v - basis @ (w * v @ basis) for v in (x, y))
    as_noise = (w @ a**2) * (w @ b**2) / (n**2 / (w @ w) - 1 - rank - basis.shape[1])
    rest = max(fine_variance(a, b, coords, rings, spacing, w), as_noise)
    rest *= max(1, kappa(a, b) / (1 + (w * a @ b) ** 2 / (w @ a**2) / (w @ b**2)))
    total = max(terms @ terms + rest, variance(x, y, rings, w) * max(1, kappa(x, y)))
    centres = np.array(list(itertools.product((1, -1), repeat=len(terms)))) @ terms
    null = stats.norm(centres, np.sqrt(total - terms @ terms))
    r = w * x @ y
    pvalue = {
        "two-sided": null.sf(abs(r)) + null.cdf(-abs(r)),
        "greater": null.sf(r),
        "less": null.cdf(r),
    }[alternative].mean()
    return {"coef_": r, "pvalue_": pvalue, "ess_": 1 + 1 / total, "n_samples_": n}
