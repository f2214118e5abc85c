"""The distances among the parameters: as durations, and against the size of the map."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._geometry import LatticeSites, PointSites, Sites
from .._typing import Floats
from ..exceptions import SuspiciousInputWarning, warn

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
