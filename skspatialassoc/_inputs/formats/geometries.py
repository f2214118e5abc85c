"""Coordinates from geopandas geometries, and what a CRS says about them."""

from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats


class Reference(NamedTuple):
    """What is known of the coordinates' reference system."""

    geographic: bool | None = None  # None when nothing says.
    unit: str | None = None
    to_degrees: float = 1.0


def read_crs(crs: Any) -> Reference:
    """Describe a ``pyproj.CRS``, or None."""
    if crs is None or not crs.axis_info:
        return Reference()
    axis = crs.axis_info[0]
    if not crs.is_geographic:
        return Reference(False, axis.unit_name)
    to_degrees = round(float(np.degrees(axis.unit_conversion_factor)), 12)
    return Reference(True, axis.unit_name, to_degrees)


def read_geometries(column: Any) -> tuple[list[Floats], Reference]:
    """Return the x and y of each centroid; NaN for an empty or missing geometry."""
    import shapely

    reference = read_crs(column.array.crs)
    shapes = np.asarray(column.array)
    if reference.geographic:
        shapes = _mend_antimeridian(shapes)
    # Unlike get_x, bounds gives NaN for an empty point.
    corners = shapely.bounds(shapely.centroid(shapes))
    return [corners[:, 0], corners[:, 1]], reference


def _mend_antimeridian(shapes: np.ndarray) -> np.ndarray:
    """Rejoin shapes split at 180 degrees, whose centroid would be half a world off."""
    import shapely

    def widths(items: np.ndarray) -> Floats:
        corners = shapely.bounds(items)
        return corners[:, 2] - corners[:, 0]

    wide = np.flatnonzero(widths(shapes) > 180)
    joined = shapely.transform(shapes[wide], lambda xy: xy + (xy[:, :1] < 0) * [360, 0])
    narrower = widths(joined) < 180
    shapes = shapes.copy()
    shapes[wide[narrower]] = joined[narrower]
    return shapes
