"""Read what is given as distances: durations, lag vectors, bandwidths and precomputed matrices."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import squareform

from .._sites import LatticeSites, Sites
from .._typing import Floats, Ints, Mask
from ..exceptions import SuspiciousInputWarning, warn
from .formats.tables import to_pandas
from .numbers import as_array, epsilon_of, read_numbers

_YEAR = 365.2425
_DAYS_IN = {
    "years": _YEAR,
    "quarters": _YEAR / 4,
    "months": _YEAR / 12,
    "weeks": 7.0,
    "days": 1.0,
    "hours": 1 / 24,
    "minutes": 1 / 1440,
    "seconds": 1 / 86_400,
}
# A distance of so many times the map's width is probably in another unit.
_FAR_BEYOND = 5


def holds_duration(value: Any) -> bool:
    """Return whether a parameter is a duration, or has one among its items."""
    if isinstance(value, Mapping):
        return any(map(holds_duration, value.values()))
    if isinstance(value, np.ndarray | pd.Index | pd.Series) and value.dtype.kind != "O":
        return value.dtype.kind == "m"
    if isinstance(value, list | tuple | np.ndarray | pd.Index | pd.Series):
        return any(map(holds_duration, value))
    return isinstance(value, datetime.timedelta | np.timedelta64 | pd.DateOffset)


def in_unit(value: Any, name: str, unit: str | None) -> Any:
    """Return a parameter with its durations as numbers in the unit of the distances."""
    if not holds_duration(value):
        return value
    if unit not in _DAYS_IN:
        raise ValueError(
            f"{name} is a duration, and the sites have no dates that it could be measured on. "
            f"Give it as a number{f' of {unit}' if unit else ''}, or pass dates as the coordinates."
        )
    if isinstance(value, Mapping):
        return {key: in_unit(item, name, unit) for key, item in value.items()}
    if np.ndim(value):
        return [in_unit(item, name, unit) for item in value]
    return float(f"{_days(value, name) / _DAYS_IN[unit]:.14g}")


def _days(duration: Any, name: str) -> float:
    if isinstance(duration, np.timedelta64):
        if np.datetime_data(duration.dtype)[0] in ("Y", "M"):
            return duration.astype("m8[M]").astype(float) * _DAYS_IN["months"]
        return duration / np.timedelta64(1, "D")
    if isinstance(duration, datetime.timedelta):
        return duration / datetime.timedelta(days=1)
    if type(duration) is pd.DateOffset and set(duration.kwds) <= set(_DAYS_IN):
        parts = (count * _DAYS_IN[key] for key, count in duration.kwds.items())
        return duration.n * sum(parts)
    try:
        return duration.nanos / 86_400e9
    except ValueError:
        raise ValueError(
            f"{name}={duration!r} has no fixed length. Use a Timedelta, or DateOffset(months=...)."
        ) from None


def warn_of_unlikely_distances(
    distances: Mapping[str, Floats], sites: Sites, unit: str | None
) -> None:
    """Warn of a parameter that is wholly far beyond the map, or below its spacing."""
    for name, values in distances.items():
        width = sites.diameter
        if values.min() > _FAR_BEYOND * width:
            finding = f"{values.min():g} is far beyond the map, which is about {width:.3g} across"
        elif (
            name in ("bandwidth", "lags") or values.max() > width / sites.n_sites**0.25
        ):
            continue  # A window or a lag may be finer than the sites, or has its own check.
        else:
            nearest, coincident = sites.neighbors
            spacing = nearest.min()
            if coincident or values.max() >= 0.999 * spacing:
                continue
            finding = f"{values.max():g} is below the sites' spacing of {spacing:.3g}"
        warn(
            f"In {name}, {finding}. Distances are in {unit or 'the unit of the coordinates'}; "
            "convert it if it is in another unit.",
            SuspiciousInputWarning,
        )


_MOST_BANDWIDTHS = 1000


def read_lags(lags: Any, n_dims: int) -> Floats:
    """Return a copy of `lags`, shaped (n_lags, d)."""
    vectors = np.array(read_numbers(lags, "lags"))
    if vectors.ndim < 2 and (n_dims == 1 or vectors.size == n_dims):
        vectors = vectors.reshape(-1, n_dims)
    if vectors.ndim != 2 or vectors.shape[1] != n_dims or not len(vectors):
        raise ValueError(
            f"lags must be shaped (n_lags, {n_dims}), one number per coordinate, with "
            f"at least one lag; got shape {vectors.shape}."
        )
    if not np.isfinite(vectors).all():
        raise ValueError(f"lags must be finite; got {vectors.tolist()!r:.80}.")
    return vectors


def lattice_lags(lags: Floats, sites: LatticeSites) -> Ints:
    """Return `lags` in cells. Any lag beyond the lattice becomes just too long."""
    steps = lags / sites.spacing
    whole = np.rint(steps)
    # The slack admits a lag typed to seven digits, or as rounded as the coordinates are.
    rounding = sites.rounding / sites.spacing
    slack = (2 * sites.tolerance + 2e-7 + rounding) * np.abs(steps) + 1e-9
    has_spacing = np.array(sites.shape) > 1
    off = has_spacing & (np.abs(steps - whole) > np.minimum(slack, 0.01 + rounding))
    if off.any():
        raise ValueError(
            f"The lag {lags[off.any(axis=1).argmax()].tolist()} is not on the lattice, "
            f"whose spacing is {sites.spacing.tolist()}. Use whole multiples of that, or "
            "KernelCodispersion, which takes any lag."
        )
    # An axis with a single level has no spacing, and no pairs at any lag but 0.
    whole = np.where(has_spacing, whole, np.sign(lags))
    return whole.clip(-np.array(sites.shape), sites.shape).astype(np.int64)


def read_bandwidths(bandwidths: Any, unit: str | None) -> Floats | None:
    """Return increasing `bandwidths` as numbers in `unit`; None leaves them to the sites."""
    if bandwidths is None:
        return None
    bandwidths = in_unit(bandwidths, "bandwidths", unit)
    values = np.array(read_numbers(bandwidths, "bandwidths"), ndmin=1)
    usable = values.ndim == 1 and len(values) and np.isfinite(values).all()
    if not usable or not (np.diff(values, prepend=0) > 0).all():
        raise ValueError(
            "bandwidths must be one or more positive distances in increasing order, in the unit of "
            f"the coordinates (km for longitude and latitude), or None; got {bandwidths!r:.80}."
        )
    if len(values) > _MOST_BANDWIDTHS:
        raise ValueError(
            f"Got {len(values):,} bandwidths, and the limit is {_MOST_BANDWIDTHS:,}. "
            "Bands overlap, so one for each doubling of the distance is enough."
        )
    return values


def read_distances(coords: Any, n_sites: int) -> Floats:
    """Return a square, symmetric copy of a square or condensed distance matrix."""
    if sparse.issparse(coords):
        raise TypeError(
            "With metric='precomputed', coords must hold every distance, and a sparse "
            "matrix leaves some out. Pass a dense matrix."
        )
    raw = as_array(to_pandas(coords), "coords")
    distances = read_numbers(raw, "coords")
    n_pairs = n_sites * (n_sites - 1) // 2
    if distances.shape == (n_pairs,):
        distances = squareform(distances)
    if distances.shape != (n_sites, n_sites):
        raise ValueError(
            f"With metric='precomputed', coords must be a square ({n_sites}, {n_sites}) "
            f"distance matrix, or condensed to ({n_pairs},); got shape {distances.shape}. "
            "A cross-validation splitter slices such a matrix by rows only: pass "
            "coordinates instead, or loop over the folds and pass "
            "coords[np.ix_(rows, rows)]."
        )
    distances = np.where(np.isfinite(distances), distances, np.nan)
    distances = _mirror_if_half_filled(distances)
    _refuse(distances < 0, distances, "non-negative", "Distances are never negative.")
    # Distances made from inner products are right only to the root of epsilon.
    slack = np.sqrt(epsilon_of(raw)) * np.nanmax(distances, initial=0)
    on_diagonal = np.diag(distances.diagonal() > slack)
    advice = "Is it a matrix of similarities?"
    _refuse(on_diagonal, distances, "zero on its diagonal", advice)
    advice = "Average it with its transpose if both directions should count."
    _refuse(np.abs(distances - distances.T) > slack, distances, "symmetric", advice)
    distances = (distances + distances.T) / 2
    np.fill_diagonal(distances, 0)
    return distances


def _mirror_if_half_filled(distances: Floats) -> Floats:
    """Fill one triangle from the other, if it holds nothing but NaN or 0."""
    upper = ~np.tri(len(distances), dtype=bool)
    for matrix in (distances, distances.T):
        if not np.nan_to_num(matrix[upper]).any():
            return np.where(upper, matrix.T, matrix)
    return distances


def require_known(distances: Floats, used: Mask | None) -> None:
    """Refuse a distance that is missing between two sites that are `used`."""
    unknown = np.isnan(distances)
    if used is not None:
        unknown &= np.outer(used, used)
    _refuse(
        unknown,
        distances,
        "finite",
        "Drop sites without distances, or make y NaN there. If blocks of the matrix are separate "
        "maps, label them with fit(..., groups=...).",
    )


def refuse_as_coordinates(columns: list[Floats]) -> None:
    """Refuse coordinates that are plainly a matrix of distances."""
    if len(columns) > 3 and len(columns) == len(columns[0]):
        matrix = np.array(columns)
        slack = 1e-4 * np.nanmax(np.abs(matrix))
        has_diagonal = (np.abs(matrix.diagonal()) > slack).any()
        if not (has_diagonal or (np.abs(matrix - matrix.T) > slack).any()):
            raise ValueError(
                "coords is square and symmetric with a zero diagonal, like a matrix of "
                "distances and unlike coordinates. Set metric='precomputed'."
            )


def _refuse(wrong: np.ndarray, distances: Floats, rule: str, advice: str) -> None:
    if wrong.any():
        i, j = np.argwhere(wrong)[0]
        raise ValueError(
            f"With metric='precomputed', coords must be {rule}; entry ({i}, {j}) is "
            f"{distances[i, j]:g}. {advice}"
        )
