"""Warn of maps that spectral surrogates are known not to imitate."""

import numpy as np
from scipy import special, stats
from scipy.spatial import KDTree

from .._geometry import PointSites
from .._inputs import Observations, list_some
from .._pairs import ExecutionOptions
from .._typing import Floats, Mask
from ..exceptions import SurrogateMismatchWarning, warn
from .common.adjustment import adjusted
from .common.result import UndefinedResults
from .correlation import correlate_cases, shares_a_season, with_geometry

# Stationary Gaussian fields seldom pass these.
_PERIODIC = 2.0
_UNEVEN = 2.0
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
    periodic, uneven, sharp = np.zeros((3, n_features), dtype=bool)
    dates = None if "season" in labels.trends else data.dates()
    for geometry, cases in with_geometry(
        adjusted(data, method),
        ExecutionOptions(),
        np.zeros(n_features, np.int64),
        UndefinedResults(),
    ):
        tests, _ = correlate_cases(geometry, cases, "two-sided")
        seasonal = shares_a_season(cases, dates, labels.unit)
        periodic[cases.columns] = seasonal | (tests.periodicity > _PERIODIC)
        uneven[cases.columns] = plain & (tests.variance_inflation > _UNEVEN)
        if by_ranks and isinstance(cases.sites, PointSites):
            by_row = _has_sharp_regions(cases.sites, cases.values)
            sharp[cases.columns] = by_row[cases.variable_pairs].all(axis=1)
    flaws = (
        (
            periodic,
            "share a season, a period or a fine grain",
            "Remove a season with detrend='season', or use MultiscaleCorrelation",
        ),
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
