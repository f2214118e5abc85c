"""The definitions, written naively with n x n matrices. No code is the package's."""

import numpy as np
from scipy import stats

SLACK = 1e-9


def as_points(coords):
    return np.asarray(coords, dtype=float).reshape(len(coords), -1)


def offsets(coords):
    points = as_points(coords)
    return points[:, None] - points[None, :]


def distances(coords):
    return np.sqrt((offsets(coords) ** 2).sum(axis=-1))


def haversine(lonlat):
    lon, lat = np.radians(lonlat).T
    h = np.sin((lat[:, None] - lat) / 2) ** 2
    h += np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(np.minimum(h, 1)))


def angles(coords):
    d = offsets(coords)
    return np.degrees(np.arctan2(d[..., 1], d[..., 0])) % 180


def bin_masks(d, bounds):
    """Return, for each bin, which ordered pairs of different sites it holds."""
    edges = [-1, *np.asarray(bounds) * (1 + SLACK)]
    different = ~np.eye(len(d), dtype=bool)
    return [
        (d > edges[k]) & (d <= edges[k + 1]) & different for k in range(len(bounds))
    ]


def sector_masks(coords, masks, m):
    sector = np.floor((angles(coords) + 1e-8) / (180 / m) + 0.5) % m
    return [mask & (sector == k) for k in range(m) for mask in masks]


def along(coords, direction, tolerance):
    turn = (angles(coords) - direction) % 180
    return (np.minimum(turn, 180 - turn) <= tolerance + 1e-8) & (distances(coords) > 0)


def moran(values, masks):
    z = values - values.mean()
    products = np.outer(z, z) / z.var()
    return np.array([products[mask].mean() if mask.any() else np.nan for mask in masks])


def ttest(x, y, masks):
    n = len(x)
    centring = np.eye(n) - 1 / n
    result = {"n_pairs_": np.array([mask.sum() // 2 for mask in masks])}
    centred = []
    for name, values in (("moran_x_", x), ("moran_y_", y)):
        result[name] = moran(values, masks)
        matrix = np.eye(n)
        for mask, value in zip(masks, result[name], strict=True):
            matrix[mask] = value
        centred.append(centring @ matrix)
    a, b = centred
    ess = 1 + np.trace(a) * np.trace(b) / np.trace(a @ b)
    r = np.corrcoef(x, y)[0, 1]
    fstat = (ess - 2) * r**2 / (1 - r**2)
    pvalue = stats.f.sf(fstat, 1, ess - 2)
    return result | {
        "coef_": r,
        "ess_": ess,
        "dof_": ess - 2,
        "fstat_": fstat,
        "pvalue_": pvalue,
    }


def variograms(x, y, weights):
    """Return the weighted semivariograms; `weights` has an n x n matrix per bin."""
    dx = x[:, None] - x
    dy = y[:, None] - y
    xx, yy, xy = (
        np.array([(w * q).sum() / w.sum() / 2 if w.any() else np.nan for w in weights])
        for q in (dx * dx, dy * dy, dx * dy)
    )
    with np.errstate(invalid="ignore"):
        coef = xy / np.sqrt(xx * yy)
    return {
        "variogram_x_": xx,
        "variogram_y_": yy,
        "cross_variogram_": xy,
        "coef_": coef,
    }


def codispersion(x, y, masks):
    return variograms(x, y, masks) | {
        "n_pairs_": np.array([m.sum() // 2 for m in masks])
    }


def lag_codispersion(x, y, coords, lags):
    different = ~np.eye(len(x), dtype=bool)
    masks = [
        (np.abs(offsets(coords) - lag) < 1e-9).all(axis=-1) & different for lag in lags
    ]
    return codispersion(x, y, [mask | mask.T for mask in masks])


def kernel_codispersion(x, y, coords, lags, bandwidth, kernel):
    shape = {
        "uniform": lambda u: (abs(u) < 1) / 2,
        "epanechnikov": lambda u: (abs(u) < 1) * 3 / 4 * (1 - u**2),
        "biweight": lambda u: (abs(u) < 1) * 15 / 16 * (1 - u**2) ** 2,
        "triangular": lambda u: (abs(u) < 1) * (1 - abs(u)),
        "gaussian": stats.norm.pdf,
    }[kernel]
    weights = [shape((lag - offsets(coords)) / bandwidth).prod(axis=-1) for lag in lags]
    return variograms(x, y, weights)


def tjostheim(x, y, coords):
    """Return the coefficient with ties broken by row order."""
    s = as_points(coords) - as_points(coords).mean(axis=0)
    a, b = (s[sorted(range(len(v)), key=v.__getitem__)] for v in (x, y))
    return (a * b).sum() / (s * s).sum()


def tjostheim_variances(x, y, coords):
    """Return the sums of the squared terms by segment and by wave; tied ranks share a centroid."""
    s = as_points(coords) - as_points(coords).mean(axis=0)
    x, y = np.asarray(x), np.asarray(y)
    a, b = (np.array([s[v == each].mean(axis=0) for each in sorted(v)]) for v in (x, y))
    ranks = list(zip(sorted(x), sorted(y), strict=True))
    segments = np.array([[each == one for each in ranks] for one in sorted(set(ranks))])
    scaled = segments / np.sqrt(segments.sum(axis=1, keepdims=True))
    terms = [segments @ (a * b)]
    for basis in (cosine_waves(len(x)), cosine_waves(len(segments)) @ scaled):
        terms.append((basis @ a) * (basis @ b))
    return [(each.sum(axis=1) ** 2).sum() / (s * s).sum() ** 2 for each in terms]


def cosine_waves(n):
    waves = np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


def jackknife_variance(x, y, weights):
    """Return the variance of Fisher's z, from a correlation without each site in turn."""
    found = []
    for others in ~np.eye(len(x), dtype=bool):
        c = np.cov(x[others], y[others], aweights=weights[others])
        found.append(np.arctanh(c[0, 1] / np.sqrt(c[0, 0] * c[1, 1])))
    return np.var(found) * (len(x) - 1)


def weighted_ttest(x, y, masks, weights, rank=0):
    w = weights / weights.sum()
    both = np.outer(w, w)
    centring = np.diag(w) - np.outer(w, w)
    z = [(v - w @ v) / np.sqrt(w @ (v - w @ v) ** 2) for v in (x, y)]
    result = {"n_pairs_": np.array([mask.sum() // 2 for mask in masks])}
    centred = []
    for name, values in zip(("moran_x_", "moran_y_"), z, strict=True):
        products = np.outer(values, values)
        matrix = np.eye(len(w))
        result[name] = [
            np.average(products[m], weights=both[m]) if m.any() else np.nan
            for m in masks
        ]
        for mask, value in zip(masks, result[name], strict=True):
            matrix[mask] = value
        centred.append(centring @ matrix)
    a, b = centred
    r = w @ (z[0] * z[1])
    ess = 1 + np.trace(a) * np.trace(b) / np.trace(a @ b)
    dof = ess - 2 - rank
    return result | {
        "coef_": r,
        "ess_": ess,
        "dof_": dof,
        "pvalue_": stats.f.sf(dof * r**2 / (1 - r**2), 1, dof),
    }


def residuals(values, covariates, weights=None):
    design = np.column_stack([np.ones(len(values)), covariates])
    roots = np.ones(len(values)) if weights is None else np.sqrt(weights)
    return values - design @ np.linalg.lstsq(design * roots[:, None], values * roots)[0]
