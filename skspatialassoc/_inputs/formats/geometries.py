"""Coordinates from geopandas geometries."""

from typing import Any

import numpy as np

from ..._typing import Floats
from .reference_systems import Reference, read_crs


def read_geometries(column: Any) -> tuple[list[Floats], Reference]:
    """Return the x and y of each centroid; NaN for an empty or missing geometry."""
    import shapely

    reference = read_crs(column.array.crs)
    shapes = np.asarray(column.array)
    if reference.geographic:
        shapes = _join_at_antimeridian(shapes, 360 / reference.to_degrees)
    # Unlike get_x, bounds gives NaN for an empty point.
    corners = shapely.bounds(shapely.centroid(shapes))
    return [corners[:, 0], corners[:, 1]], reference


def read_areas(column: Any) -> Floats:
    """Return the area of each geometry, on the ground, up to a factor."""
    import shapely

    reference = read_crs(column.array.crs)
    shapes = np.asarray(column.array)
    if reference.geographic is False and column.array.crs.geodetic_crs is not None:
        return _ground_areas(column.array)
    if reference.geographic:
        radians = np.radians(reference.to_degrees)
        shapes = shapely.transform(
            _join_at_antimeridian(shapes, 360 / reference.to_degrees),
            lambda points: np.c_[points[:, 0], np.sin(radians * points[:, 1])],
        )
    return np.nan_to_num(shapely.area(shapes))


def _ground_areas(shapes: Any) -> Floats:
    """Return the areas of projected shapes on the ellipsoid, which few projections keep."""
    import shapely

    if not np.nansum(shapes.area):
        return np.zeros(len(shapes))
    # Edges that are straight on the map are curves on the ground.
    step = np.ptp(shapes.total_bounds.reshape(2, 2), axis=0).max() / 200
    crs = shapes.crs.geodetic_crs
    to_degrees = read_crs(crs).to_degrees
    on_ground = shapely.transform(
        np.asarray(shapes.normalize().segmentize(step).to_crs(crs)),
        lambda points: points * to_degrees,
    )
    measure = crs.get_geod().geometry_area_perimeter
    return np.array([abs(measure(shape)[0]) if shape else 0.0 for shape in on_ground])


def _join_at_antimeridian(shapes: np.ndarray, turn: float) -> np.ndarray:
    """Rejoin shapes split where longitudes wrap, whose centroid would be half a world off."""
    import shapely

    west, _, east, _ = shapely.bounds(shapes).T
    shapes = shapes.copy()
    for k in np.flatnonzero(east - west > turn / 2):
        points = shapely.get_coordinates(shapes[k])
        points[points[:, 0] > (west[k] + east[k]) / 2, 0] -= turn
        if np.ptp(points[:, 0]) < turn / 2:
            shapes[k] = shapely.set_coordinates(shapes[k], points)
    return shapes
