"""Coordinates that surely do not say where the sites are. Each check gives its reason, or ""."""

import numpy as np
import pandas as pd

from .._sites import DistanceSites, LatticeSites, PointSites, Sites, distinct_points
from .._typing import Floats
from .formats.dates import describe_swapped, is_ordered
from .locations import Locations
from .screening import HUGE, INSIST

# Addresses and rounded coordinates repeat too, but less.
_ROWS_PER_PLACE = 3
# A scaler's marks show as well in so many rows, which spares sorting all.
_FEW_ROWS = 1000


def describe_misplaced(locations: Locations, metric: str) -> str:
    """Find dates that were misread, and plain coordinates that are degrees or were scaled."""
    if locations.times is not None:
        return describe_swapped(locations.times, "the coordinates")
    if len(locations.columns) < 2 or locations.reference.unit is not None:
        return ""
    columns = [column[np.abs(column) < HUGE] for column in locations.columns]
    if min(map(len, columns)) < 3:
        return ""
    is_guessed = metric == "auto" and locations.metric == "euclidean"
    may_be_degrees = is_guessed and any(locations.epsilons) and len(columns) == 2
    if may_be_degrees and any(map(_spans_the_globe, columns, columns[::-1])):
        return (
            "The coordinates span the globe, as longitudes and latitudes in degrees do. If they "
            "are, pass (longitude, latitude) and set metric='great_circle'; if not, set "
            "metric='euclidean'."
        )
    in_degrees = locations.metric == "great_circle"
    if not locations.gridded and (symptom := _mark_of_a_scaler(columns, in_degrees)):
        return (
            f"Every coordinate {symptom}, as if it had been scaled, which distorts distances. Pass "
            "them unchanged, in a Pipeline with ColumnTransformer(..., remainder='passthrough'). "
            f"{INSIST}"
        )
    return ""


def _spans_the_globe(longitude: Floats, latitude: Floats) -> bool:
    within = -90 <= latitude.min() < -45 and 45 < latitude.max() <= 90
    return bool(within and -180 <= longitude.min() <= longitude.max() - 270 <= 90)


def _mark_of_a_scaler(columns: list[Floats], in_degrees: bool) -> str:
    variances = np.array([[each.var(), each.var(ddof=1)] for each in columns])
    if (np.abs(variances - 1).min(axis=1) < 1e-5).all():
        return "has variance 1"
    # A regular grid on the unit square is ordinary, and so are sites at its corners or edges.
    some = columns[0][:_FEW_ROWS]
    if 2 * len(np.unique(some)) <= len(some):
        return ""
    ends = np.array([[each.min(), each.max()] for each in columns])
    lowest = [np.flatnonzero(each == each.min()) for each in columns]
    by_design = max(map(len, lowest)) > 2 or lowest[0][0] == lowest[1][0]
    # Many random sites come within about 1 / n of the unit square's edges.
    tolerance = min(1e-6, 1e-3 / len(columns[0]))
    spans = np.allclose(ends, ends[0] if in_degrees else [0, 1], 0, tolerance)
    if spans and not by_design:
        return f"spans exactly [{ends[0, 0]:.3g}, {ends[0, 1]:.3g}]"
    if (ends[:, 0] * ends[:, 1] < 0).all():
        quartiles = np.array([np.quantile(each, [0.25, 0.5, 0.75]) for each in columns])
        if np.allclose(quartiles @ [[0, -1], [1, 0], [0, 1]], [0, 1], 0, 1e-6):
            return "has an interquartile range of 1"
    if in_degrees and np.allclose([each.mean() for each in columns], 0, 0, 1e-6):
        return "is centred on 0"
    if in_degrees and np.allclose(np.abs(ends).max(axis=1), 1, 0, 1e-9):
        return "reaches exactly 1"
    return ""


def describe_repeats(sites: Sites) -> str:
    """Find a table whose typical place has several rows."""
    if isinstance(sites, DistanceSites):
        owner = (sites.distances == 0).argmax(axis=1)
    elif isinstance(sites, LatticeSites):
        owner = np.zeros(1, int) if sites.cells is None else sites.cells
    else:
        assert isinstance(sites, PointSites)
        _, found = distinct_points(sites.axes)
        owner = np.zeros(1, int) if isinstance(found, slice) else found
    _, counts = np.unique(owner, return_counts=True)
    if min(counts.mean(), np.median(counts)) < _ROWS_PER_PLACE:
        return ""
    return (
        f"The {sites.n_sites:,} rows lie at only {len(counts):,} places. If they are stations on "
        "several dates, what all share on one date looks like a relation: pass the dates as "
        "groups to a test that takes them, as in CorrelationTest().fit(X, y, coords, "
        "groups=dates). If they are replicates, set check_input=False."
    )


def describe_shuffled(index: pd.Index | None, values: Floats) -> str:
    """Find rows that are taken for neighbours, though their index shows another order."""
    if index is None or not is_ordered(index) or index.hasnans:
        return ""
    if index.is_monotonic_increasing or index.is_monotonic_decreasing:
        return ""
    # A table that was sorted by its dates keeps a shuffled index, but is smoother as it stands.
    as_given, by_index = (np.diff(each) for each in (values, values[index.argsort()]))
    is_sorted = not (as_given < 0).any() or not (as_given > 0).any()
    if not is_sorted and np.nansum(as_given**2) < 0.7 * np.nansum(by_index**2):
        return ""
    return (
        "'grid' and 'rows' take successive rows for neighbours, but the index shows that the rows "
        "are shuffled. Place them by it, with coords_from='index'. If their order is right, set "
        "check_input=False."
    )
