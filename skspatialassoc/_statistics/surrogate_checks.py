"""Warn of maps that spectral surrogates are known not to imitate."""

import numpy as np
from scipy import special, stats
from scipy.spatial import KDTree

from .._common.adjustment import adjusted
from .._correlation.covariances import autocovariances
from .._correlation.diagnostics import shares_a_season
from .._correlation.geometry import SiteGeometry
from .._correlation.prepare import Batch, prepare
from .._correlation.steps import correlate
from .._formulas.moments import ratio, row_products, standardize
from .._geometry import LatticeSites, PointSites
from .._inputs import MIN_SITES, CompleteCases, Observations, at_one_place, list_some
from .._pairs import ExecutionOptions, Partition
from .._threads import one_blas_thread
from .._typing import Floats, Mask
from ..exceptions import SurrogateMismatchWarning, warn

# Stationary Gaussian fields seldom pass these.
_PERIODIC = 2.0
_UNEVEN = 2.0
_GRAINED = 1.25
_LINED = 1.6
_SHARP = 1.0
_MOST_NEIGHBORS = 20_000


def warn_of_mismatch(
    data: Observations, method: str, plain: bool, by_ranks: bool
) -> None:
    """Warn of each flaw that a feature shares with the target.

    A `plain` coefficient suffers from uneven variance, and one `by_ranks` from sharp regions.
    """
    labels = data.metadata.labels
    n_features = len(labels.features)
    periodic, grained, uneven, sharp = np.zeros((4, n_features), dtype=bool)
    dates = None if "season" in labels.trends else data.dates()
    geometry = None
    for cases in adjusted(data, method).by_missing_pattern():
        sites = cases.sites
        if sites.n_sites < MIN_SITES or at_one_place(sites):
            continue
        if geometry is None or geometry.sites is not sites:
            geometry = SiteGeometry.of(sites, ExecutionOptions())
        batch = Batch.adjusted(
            cases.values[None], None, cases.variable_pairs, cases.rank
        )
        prepared = prepare(batch, sites)
        with one_blas_thread():
            tests = correlate(geometry, prepared).tests
        own_dates = dates and dates.select(cases.keep)
        seasonal = shares_a_season(prepared, sites, own_dates, labels.unit)
        periodic[cases.columns] = seasonal | (tests.periodicity > _PERIODIC)
        grained[cases.columns] = _share_a_grain(geometry, cases)
        uneven[cases.columns] = plain & (tests.variance_inflation > _UNEVEN)
        if by_ranks and isinstance(cases.sites, PointSites):
            by_row = _has_sharp_regions(cases.sites, cases.values)
            sharp[cases.columns] = by_row[cases.variable_pairs].all(axis=1)
    flaws = (
        (
            periodic,
            "share a season, a period or a repeating texture",
            "Remove a season with detrend='season', or use MultiscaleCorrelation",
        ),
        (grained, "have ridges in the same direction", "Use MultiscaleCorrelation"),
        (uneven, "vary most in the same places", "Use MultiscaleCorrelation"),
        (
            sharp,
            "have even regions with sharp edges",
            "Use Codispersion as the estimator",
        ),
    )
    for where, flaw, advice in flaws:
        if where.any():
            names = list_some([repr(labels.features[k]) for k in np.flatnonzero(where)])
            warn(
                f"{names} and {labels.target!r} {flaw}, which spectral surrogates do not imitate, "
                f"so the p-values may be too small. {advice}, or pass your own maps as surrogates.",
                SurrogateMismatchWarning,
            )


def _share_a_grain(geometry: SiteGeometry, cases: CompleteCases) -> Mask:
    """Return which features vary with the target much more by direction than by distance alone.

    The surrogates of a raster keep its grain, unless that is made of sharp lines.
    """
    sites = geometry.sites.projected()
    at_risk = np.full(len(cases.columns), bool(geometry.planes))
    threshold = _GRAINED
    if at_risk.any() and isinstance(sites, LatticeSites) and sites.dense:
        threshold = _LINED
        at_risk = _has_sharp_regions(sites, cases.values)[cases.variable_pairs].min(
            axis=1
        )
    if not at_risk.any():
        return at_risk
    plane = geometry.planes[0]
    _, rest = geometry.eigenvectors.split(standardize(cases.values, plane.weights).z)
    splits = [Partition(geometry.plane_bounds), Partition(geometry.plane_bounds, 8)]
    pairs = cases.variable_pairs
    mean_squares = plane.weigh(rest**2).mean(axis=1)
    independent = plane.weight_squares * mean_squares[pairs].prod(axis=1)
    by_ring, by_sector = (
        independent + row_products(each.factors(), pairs)
        for each in autocovariances(plane, rest, splits, geometry.execution)
    )
    # Each stratum's estimates have noise, which related maps share.
    n_strata = 8 * len(geometry.plane_bounds)
    covariance = row_products(rest, pairs, plane.weights) / plane.n_sites
    r_squared = np.nan_to_num(ratio(covariance**2, mean_squares[pairs].prod(axis=1)))
    noise = (2 * n_strata * r_squared + 4 * np.sqrt(n_strata)) / plane.n_sites
    return at_risk & (
        by_sector > (threshold + noise) * np.maximum(by_ring, independent)
    )


def _has_sharp_regions(sites: PointSites, values: Floats) -> Mask:
    """Return which rows' normal scores step between neighbours with heavy tails."""
    points = sites.axes.T
    chosen = np.arange(0, len(points), 1 + len(points) // _MOST_NEIGHBORS)
    distances, nearest = KDTree(points).query(points[chosen], 2)
    # Steps over unequal distances would have heavy tails on any field.
    low, high = np.quantile(distances[:, 1], [0.5, 0.9])
    alike = (distances[:, 1] >= low * 0.999) & (distances[:, 1] <= high * 1.001)
    scores = special.ndtri(stats.rankdata(values, axis=1) / (len(points) + 1))
    squares = (scores[:, chosen[alike]] - scores[:, nearest[alike, 1]]) ** 2
    return (squares**2).mean(axis=1) > (3 + _SHARP) * squares.mean(axis=1) ** 2
