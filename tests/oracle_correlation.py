"""The test of a correlation as docs/methods.md gives it, naively with n x n matrices."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize, stats
from scipy.interpolate import RegularGridInterpolator

from tests import oracle


def log_bounds(d):
    start = np.percentile(np.where(d > 0, d, np.inf).min(axis=0), 10)
    bounds = np.geomspace(start, d.max(), 20)
    bounds *= 1 + 1e-6
    return np.r_[0, bounds] if (d == 0).sum() > len(d) else bounds


def root_distances(points):
    """Return them, and any quadratic surfaces, as interpolated from a mesh of quantiles."""
    shares = np.linspace(0, 1, {1: 64, 2: 16, 3: 8}[points.shape[1]])
    points = points.round(12)
    knots = [np.unique(np.quantile(axis, shares)) for axis in points.T]
    nodes = np.array(list(itertools.product(*knots)))
    hats = np.eye(len(nodes)).reshape(*map(len, knots), -1)
    weights = RegularGridInterpolator(knots, hats)(points)
    return weights @ np.sqrt(oracle.distances(nodes)) @ weights.T, weights @ quadratics(
        nodes
    )


def quadratics(points):
    if points.shape[1] != 2:
        return points[:, :0]
    a, b = stats.zscore(points).T
    return np.c_[a * a, a * b, b * b]


def families(roots, bowls, slopes, most, w):
    """Return the orthonormal patterns of each family."""
    centring = np.sqrt(w)[:, None] * (np.eye(len(w)) - w / len(w))
    values, vectors = np.linalg.eigh(-centring @ roots @ centring.T)
    slopes = centring @ slopes
    values = values[::-1]
    vectors = vectors[:, ::-1]
    found = []
    before = np.empty((len(roots), 0))
    ends = [
        k
        for k in range(2, most + 1)
        if values[k - 1] - values[k] > 1e-5 * values[0] and values[k] <= 0.6 * values[0]
    ]
    for k in ends:
        span = np.c_[slopes, vectors[:, :k]]
        if bowls.size and most == 8 and k > ends[0]:
            if k < min(ends[0] + 3, ends[-1]):
                continue
            span = np.c_[span, centring @ bowls]
        span = linalg.orth(span, 1e-6)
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


def variance_by_lag(a, b, cells, w, around=None):
    """With `around`, the last axis is a circle of so many cells."""
    lags = oracle.offsets(cells.astype(float)).astype(int)
    if around:
        lags[..., -1] %= around
    labels = np.ravel_multi_index(
        tuple((lags - lags.min()).T), [np.ptp(lags) + 1] * cells.shape[1]
    )
    same_cell = (lags == 0).all(axis=-1)
    total = np.bincount(labels.ravel(), np.outer(w, w).ravel())[labels]
    products = w * a * (same_cell @ (w * b))
    in_both_estimates = products @ (~same_cell / total) @ products
    return variance(a, b, labels, w) - in_both_estimates


def step_of_grid(extents, n):
    return optimize.brentq(
        lambda step: np.prod(extents / step + 1) - 3 * n, 1e-9, 1e9, xtol=1e-15
    )


def frame_and_cells(coords, spacing):
    """Return the sites in their frame, and their cells; the test says if they are a lattice."""
    centred = coords - coords.mean(axis=0)
    if spacing is not None:
        varying = np.ptp(coords, axis=0) > 0
        return centred[:, varying], np.rint((coords - coords.min(axis=0)) / spacing)
    _, spreads, axes = np.linalg.svd(centred, full_matrices=False)
    frame = centred @ axes[spreads > 1e-9][:3].T
    middle = (frame.min(axis=0) + frame.max(axis=0)) / 2
    return frame, np.rint(
        (frame - middle) / step_of_grid(np.ptp(frame, axis=0), len(frame))
    )


def frame_and_cells_of_globe(points):
    """The first meridian runs through the sites' centroid."""
    x, y, z = points.T
    around = (x + 1j * y) / np.exp(1j * np.angle(np.mean(x + 1j * y)))
    latitude = np.degrees(np.arcsin(z))
    step = step_of_grid(np.array([np.ptp(latitude), 360]), len(z))
    n_columns = round(360 / step)
    rows = (latitude - (latitude.min() + latitude.max()) / 2) / step
    cells = np.rint(np.c_[rows, np.angle(around) / (2 * np.pi) * n_columns])
    return np.c_[around.real, around.imag, z], cells, n_columns


def variance_by_sector(a, b, frame, rings, w, known):
    """`a` and `b` are 0 where they are not `known`; all arguments are of all the sites."""
    by_ring = variance(a[known], b[known], rings[np.ix_(known, known)], w[known])
    if frame is None or frame.shape[1] != 2:
        return by_ring
    sectors = np.floor(oracle.angles(frame) / 22.5 + 0.5) % 8
    sectors[oracle.distances(frame) == 0] = 0
    both = np.outer(w, w) - np.diag(w**2)
    own = w[known]
    by_sector = (w @ a**2) * (w @ b**2) * (own @ own) / own.sum() ** 2
    for ring in np.unique(rings[both > 0]):
        weights = both * (rings == ring)
        coverage = known @ weights @ known / weights.sum()
        for sector in np.unique(sectors[weights > 0]) if coverage else ():
            within = weights * (sectors == sector)
            by_sector += (a @ within @ a) * (b @ within @ b) / (coverage * within.sum())
    share = np.clip((len(a) - 40) / 280, 0, 1)
    return (1 - share) * by_ring + share * by_sector


def eigenvector_families(d, frame, w):
    n = len(d)
    if frame is None:
        slopes = principal_coordinates(d)
        return families(np.sqrt(d), quadratics(slopes), slopes, min(8, n // 3), w)
    if frame.shape[1] > 3:  # A lattice of four dimensions has its slopes alone.
        centring = np.sqrt(w)[:, None] * (np.eye(n) - w / n)
        return [linalg.orth(centring @ frame) / np.sqrt(w)[:, None]]
    most = min(4 if frame.shape[1] == 1 else 8, n // 3)
    return families(*root_distances(frame), frame, most, w)


def with_margin(kappa):
    return kappa * min(1.25, max(1, kappa / 1.2) ** 0.5)


@dataclass(frozen=True)
class Null:
    """A correlation, and the distribution that it is tested against."""

    r: float
    terms: np.ndarray
    variance: float
    kappa: float = 1.0
    periodicity: float = 1.0
    front: float = 0.0
    inflation: dict | None = None  # Each V over its diagonal.

    def in_step(self, share):
        variance = self.variance + share * self.terms @ self.terms
        return replace(self, terms=self.terms * (1 - share) ** 0.5, variance=variance)

    @property
    def ess(self):
        return 1 + 1 / (self.terms @ self.terms + self.variance)

    def pvalue(self, alternative="two-sided"):
        signs = np.array(list(itertools.product((1, -1), repeat=len(self.terms))))
        null = stats.norm(signs @ self.terms, np.sqrt(self.variance))
        return {
            "two-sided": null.sf(abs(self.r)) + null.cdf(-abs(self.r)),
            "greater": null.sf(self.r),
            "less": null.cdf(self.r),
        }[alternative].mean()

    def attributes(self, alternative="two-sided"):
        return {"coef_": self.r, "pvalue_": self.pvalue(alternative), "ess_": self.ess}


def local_window(bounds, rings, w):
    both = np.outer(w, w) - np.diag(w**2)
    shares = [np.average(rings <= k, weights=both) for k in range(len(bounds))]
    edges = np.r_[0, bounds]
    width = 1.4 * np.interp(0.08, [0, *shares], edges)
    window = (1 - ((edges[:-1] + edges[1:]) / 2 / width) ** 2).clip(0)[rings]
    np.fill_diagonal(window, 1)
    return window


def restricted(patterns, known, w):
    """Return what each family adds, on the known sites, to a constant and those before it."""
    roots = np.sqrt(w[known])[:, None]
    before = roots / np.linalg.norm(roots)
    found = []
    for family in patterns:
        if found and before.shape[1] - 1 + family.shape[1] > 2 + known.sum() // 3:
            break
        fresh = roots * family[known]
        found.append(linalg.orth(fresh - before @ (before.T @ fresh)))
        before = np.c_[before, found[-1]]
    return [family / roots for family in found]


def front_of(centred, w):
    z = centred / np.average(centred**2, weights=w) ** 0.5
    bimodality = np.average(z**4, weights=w) - np.average(z**3, weights=w) ** 2
    return np.clip((1.8 - bimodality) / 0.3, 0, 1)


def null_of(
    x,
    y,
    d,
    coords=None,
    *,
    spacing=None,
    points=None,
    weights=None,
    rank=0,
    inflation=None,
):
    """`coords` gives directions; `spacing` puts them on a lattice; `points` are the globe's.

    Where x or y is NaN, the pair shares the geometry of all the sites. A lag of a series
    takes its `inflation` from lag 0.
    """
    w = np.ones(len(x)) if weights is None else weights / weights.mean()
    bounds = log_bounds(d)
    rings = np.searchsorted(bounds * (1 + oracle.SLACK), d)
    window = local_window(bounds, rings, w)
    frame = cells = around = None
    if points is not None:
        frame, cells, around = frame_and_cells_of_globe(points)
    elif coords is not None:
        frame, cells = frame_and_cells(coords, spacing)
    patterns = eigenvector_families(d, frame, w)
    n_patterns = np.hstack(patterns).shape[1]
    of_all_sites = frame, rings, w

    known = ~np.isnan(x + y)
    if not known.all():
        patterns = restricted(patterns, known, w)
        x, y, w = (each[known] for each in (x, y, w))
        cells = None if cells is None else cells[known]
        rings, window = (each[np.ix_(known, known)] for each in (rings, window))
    x, y = (v - np.average(v, weights=w) for v in (x, y))
    x, y = (v / np.sqrt(w @ v**2) for v in (x, y))

    inflation = dict(inflation or {})

    def inflated(name, measured, a, b):
        diagonal = (w @ a**2) * (w @ b**2) * (w @ w) / w.sum() ** 2
        return diagonal * inflation.setdefault(name, measured / diagonal)

    def kappa(a, b):
        u = w * (a * b - np.average(a * b, weights=w))
        expected = (
            np.outer(w, w) * window * covariance(a, rings, w) * covariance(b, rings, w)
        )
        local = inflated(("local", a is x), expected.sum(), a, b)
        return max(1, u @ window @ u / max(local, expected.trace()))

    terms = np.array([(w * x @ e) @ (w * y @ e) for e in patterns])
    basis = np.hstack(patterns)
    a, b = (v - basis @ (w * v @ basis) for v in (x, y))
    dof = max(1, w.sum() ** 2 / (w @ w) - 1 - rank - n_patterns)
    as_noise = (w @ a**2) * (w @ b**2) / dof
    filled = np.zeros((2, len(known)))
    filled[:, known] = a, b
    by_sector = variance_by_sector(*filled, *of_all_sites, known)
    by_lag = 0 if cells is None else variance_by_lag(a, b, cells, w, around)
    by_sector = inflated("sector", by_sector, a, b)
    by_lag = inflated("lag", by_lag, a, b)
    stationary = inflated("whole", variance(x, y, rings, w), x, y)
    rest = max(by_sector + 1.35 * max(0, by_lag - 1.1 * by_sector), as_noise)
    uneven = max(1, kappa(a, b) / (1 + (w * a @ b) ** 2 / (w @ a**2) / (w @ b**2)))
    floor = stationary * with_margin(kappa(x, y)) - terms @ terms
    front = front_of(x, w) * front_of(y, w)
    return Null(
        r=w * x @ y,
        terms=terms,
        variance=max(rest * with_margin(uneven), floor),
        kappa=max(uneven, kappa(x, y)),
        periodicity=by_lag / max(by_sector, as_noise),
        front=front,
        inflation=inflation,
    ).in_step(front)


def with_band_margins(null):
    margin = 1 + 0.3 * np.clip(null.kappa - 1.5, 0, 0.5)
    least = 0.04 * null.terms @ null.terms
    return replace(null, variance=max(margin * null.variance, least))


def pooled(nulls, weights):
    """Return the null of the weighted mean of independent maps' r."""
    shares = np.divide(weights, np.sum(weights))
    both = list(zip(shares, nulls, strict=True))
    terms = np.sort(np.concatenate([s * np.abs(null.terms) for s, null in both]))[::-1]
    rest = sum(s**2 * null.variance for s, null in both) + terms[7:] @ terms[7:]
    return Null(sum(s * null.r for s, null in both), terms[:7], rest)


def correlation_test(x, y, *places, alternative="two-sided", band=False, **options):
    """Return the fitted attributes. A `band` of scale has two more margins."""
    null = null_of(x, y, *places, **options)
    if band:
        null = with_band_margins(null)
    return null.attributes(alternative) | {"n_samples_": len(x)}
