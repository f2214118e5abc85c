"""Read the parameters that are distances: durations, bounds, lag vectors and bandwidths."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._sites import LatticeSites, PointSites, Sites
from .._typing import Floats, Ints
from ..exceptions import SuspiciousInputWarning, warn
from .numbers import read_numbers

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
        return duration.n * sum(
            count * _DAYS_IN[key] for key, count in duration.kwds.items()
        )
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
        width = _width(sites)
        if values.min() > _FAR_BEYOND * width:
            finding = f"{values.min():g} is far beyond the map, which is about {width:.3g} across"
        elif (
            name in ("bandwidth", "lags") or values.max() > width / sites.n_sites**0.25
        ):
            continue  # A window or a lag may be finer than the sites, or has its own check.
        elif (
            values.max() < 0.999 * (spacing := sites.neighbors[0].min())
            and not sites.neighbors[1]
        ):
            finding = f"{values.max():g} is below the sites' spacing of {spacing:.3g}"
        else:
            continue
        warn(
            f"In {name}, {finding}. Distances are in {unit or 'the unit of the coordinates'}; "
            "convert it if it is in another unit.",
            SuspiciousInputWarning,
        )


def _width(sites: Sites) -> float:
    """Return about the diameter, without a search."""
    if isinstance(sites, LatticeSites):
        return float(np.linalg.norm(np.multiply(sites.shape, sites.spacing)))
    if not isinstance(sites, PointSites):
        return sites.diameter
    diagonal = np.atleast_1d(np.linalg.norm(np.ptp(sites.axes, axis=1)))
    return float(
        sites.to_distance(
            diagonal.clip(0, 2 if sites.metric == "great_circle" else None)
        )[0]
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
    slack = (2 * sites.tolerance + 2e-7 + sites.rounding / sites.spacing) * np.abs(
        steps
    ) + 1e-9
    off = (
        np.abs(steps - whole) > np.minimum(slack, 0.01 + sites.rounding / sites.spacing)
    ) & (np.array(sites.shape) > 1)
    if off.any():
        raise ValueError(
            f"The lag {lags[off.any(axis=1).argmax()].tolist()} is not on the lattice, "
            f"whose spacing is {sites.spacing.tolist()}. Use whole multiples of that, or "
            "KernelCodispersion, which takes any lag."
        )
    # An axis with a single level has no spacing, and no pairs at any lag but 0.
    whole = np.where(np.array(sites.shape) > 1, whole, np.sign(lags))
    return whole.clip(-np.array(sites.shape), sites.shape).astype(np.int64)


def read_bandwidths(bandwidths: Any) -> Floats | None:
    """Return a copy of increasing `bandwidths`; None leaves them to the sites."""
    if bandwidths is None:
        return None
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
