"""Vectors of coordinates whose attributes say what they are, and in which unit."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from .formats.tables import index_of
from .numbers import is_instance
from .roles import Axis, Role, identify


def in_declared_units(vectors: Sequence[Any]) -> tuple[tuple[Any, ...], str | None]:
    """Return the vectors in degrees or in one unit of length, and that unit."""
    axes = [_declared(vector) for vector in vectors]
    lengths = [axis for axis in axes if axis and axis.metres]
    unit = lengths[0] if lengths and len(lengths) == len(axes) else None
    converted = []
    for vector, axis in zip(vectors, axes, strict=True):
        if axis is None:
            converted.append(vector)
            continue
        column = pd.Series(
            vector.array if isinstance(vector, pd.Series) else vector.values,
            index_of(vector),
            name=axis.name,
        )
        if axis.angular and not axis.uncertainty:
            name = "longitude" if axis.role is Role.EAST else "latitude"
            column = (column * axis.to_degrees).rename(name)
        elif unit and unit.metres and axis.metres:
            column = column * (axis.metres / unit.metres)
        converted.append(column)
    return tuple(converted), unit.unit if unit else None


def _declared(vector: Any) -> Axis | None:
    labelled = is_instance(vector, "xarray", "DataArray") and vector.ndim == 1
    if labelled or (isinstance(vector, pd.Series) and vector.attrs):
        return identify(vector.name, vector.to_numpy(), vector.attrs)
    return None
