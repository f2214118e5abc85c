"""Vectors of coordinates whose attributes say what they are, and in which unit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .formats.tables import index_of
from .numbers import is_instance
from .roles import Axis, Role, identify


class CoordinatesInUnit(np.ndarray):
    """An array that knows its unit. Its parts keep that, and arithmetic drops it."""

    unit: str | None

    @classmethod
    def of(cls, values: Any, unit: str | None) -> "CoordinatesInUnit":
        """Return a copy of the values, as floats."""
        coords = np.array(values, dtype=float).view(cls)
        coords.unit = unit
        return coords

    def __array_finalize__(self, source: Any) -> None:
        self.unit = getattr(source, "unit", None)

    def __array_ufunc__(
        self, ufunc: Any, method: Any, *inputs: Any, **options: Any
    ) -> Any:
        for each in options.get("out", ()):
            if isinstance(each, CoordinatesInUnit):
                each.unit = None
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        return getattr(ufunc, method)(*map(_plain, inputs), **options)

    def __reduce__(self) -> Any:
        return CoordinatesInUnit.of, (np.asarray(self), self.unit)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, CoordinatesInUnit) else value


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
