"""Coordinates from geopandas geometries, and what a reference system says about distances."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._sites import EARTH_RADIUS_KM
from ..._typing import Floats

_TEXT_KEYS = ("crs_wkt", "spatial_ref", "crs")
# The attributes of a grid mapping that move its cells have these in their names.
_PLACING_WORDS = ("mapping", "itude", "origin", "meridian", "parallel", "false")


class Reference(NamedTuple):
    """What is known of the coordinates' reference system."""

    geographic: bool | None = None  # None when nothing says.
    unit: str | None = None
    to_degrees: float = 1.0
    radius: float = EARTH_RADIUS_KM


def read_crs(crs: Any) -> Reference:
    """Describe a ``pyproj.CRS``, or None."""
    if crs is None or not crs.axis_info:
        return Reference()
    if crs.is_geocentric:
        raise ValueError(
            f"The CRS {crs.name!r} is geocentric, so its x and y are no map. Convert the "
            "sites, as with to_crs(4326)."
        )
    axis = crs.axis_info[0]
    body = crs.ellipsoid
    mean = (2 * body.semi_major_metre + body.semi_minor_metre) / 3 if body else None
    radius = _radius_km(mean)
    if not crs.is_geographic:
        return Reference(False, axis.unit_name, radius=radius)
    to_degrees = round(float(np.degrees(axis.unit_conversion_factor)), 12)
    return Reference(True, axis.unit_name, to_degrees, radius)


def is_grid_mapping(attributes: Mapping[str, Any]) -> bool:
    """Return whether attributes describe a CRS."""
    return any(key in attributes for key in (*_TEXT_KEYS, "grid_mapping_name"))


def read_grid_mappings(mappings: list[Mapping[str, Any]]) -> Reference:
    """Return what the rasters' CF grid mappings say, if they agree."""
    texts = {next((str(m[k]) for k in _TEXT_KEYS if k in m), "") for m in mappings}
    texts.discard("")
    if texts:
        first, *rest = map(_parse, sorted(texts))
        for other in rest:
            if not _same_crs(first, other):
                raise ValueError(
                    f"The grids do not line up: their CRSs are {first.name!r} and "
                    f"{other.name!r}. Reproject one: `X = X.rio.reproject_match(y)`."
                )
        return read_crs(first)
    if not mappings:
        return Reference()
    mapping = mappings[0]
    for other in mappings[1:]:
        for key in sorted(mapping.keys() & other.keys()):
            places = any(word in key for word in _PLACING_WORDS)
            if places and not np.array_equal(mapping[key], other[key]):
                raise ValueError(
                    f"The grids do not line up: their CRSs have the {key} {mapping[key]} and "
                    f"{other[key]}. Reproject one onto the other."
                )
    radius = _radius_km(mapping.get("earth_radius", mapping.get("semi_major_axis")))
    is_angular = "latitude_longitude" in str(mapping["grid_mapping_name"])
    return Reference(is_angular, radius=radius)


def _radius_km(metres: float | None) -> float:
    """Return a body's radius in km; every figure of the Earth gets the same."""
    other = metres and abs(metres / 1000 / EARTH_RADIUS_KM - 1) > 0.01
    return float(metres / 1000) if metres and other else EARTH_RADIUS_KM


def _parse(text: str) -> Any:
    try:
        from pyproj import CRS
    except ImportError:
        raise ImportError(
            "The raster has a coordinate reference system, which decides the metric. "
            "Install pyproj to read it."
        ) from None
    try:
        # Of "+init=".
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return CRS.from_user_input(text)
    except RuntimeError as error:
        raise ValueError(
            f"The raster's CRS, {text!r:.80}, cannot be read. Set it anew, as with rio.write_crs."
        ) from error


def _same_crs(first: Any, second: Any) -> bool:
    """Compare what two CRSs compute, whatever the names and axis order of their files."""
    if first.equals(second, ignore_axis_order=True):
        return True
    # That names are lost.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            a, b = first.to_dict(), second.to_dict()
        except RuntimeError:  # A local CRS has no such parameters.
            return False
    unshifted = {"towgs84": None}
    return bool(a) and a | unshifted == b | unshifted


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
        joined = _join_at_antimeridian(shapes, 360 / reference.to_degrees)
        shapes = shapely.transform(
            joined, lambda points: np.c_[points[:, 0], np.sin(radians * points[:, 1])]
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
    outlines = np.asarray(shapes.normalize().segmentize(step).to_crs(crs))
    on_ground = shapely.transform(outlines, lambda points: points * to_degrees)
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
