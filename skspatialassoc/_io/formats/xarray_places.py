"""Where the cells of an xarray variable are, from the roles of its coordinates."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..locations import Locations, read_columns
from ..roles import (
    MAP_ROLES,
    Axis,
    Role,
    could_be_degrees,
    identify,
    is_angle,
    metres_in,
)
from .geodata import Reference

# Whole numbers in steps up to this, with no unit declared, may only count the cells.
_MOST_STRIDE = 8


class Placement(NamedTuple):
    """Locations, and how to turn a variable so that its cells are in their order."""

    locations: Locations | None
    dims: tuple[Any, ...]
    orders: dict[Any, Any]

    def to_site_order(self, array: Any) -> Any:
        """Return the data of a variable on this grid."""
        return array.isel(self.orders).transpose(*self.dims).data


def identify_axis(array: Any, name: Any) -> Axis:
    """Return the role of a coordinate, or of a dimension that has none."""
    if name not in array.coords:
        return identify(name)
    return identify(name, values_of(array[name]), array[name].attrs)


def values_of(coordinate: Any) -> np.ndarray:
    """Return a coordinate as a plain array; times in a zone become those of UTC."""
    if isinstance(coordinate.dtype, pd.DatetimeTZDtype):
        return coordinate.to_index().tz_convert(None).to_numpy()
    return coordinate.values


def as_slice(order: np.ndarray) -> Any:
    """Return an order as a slice where it is one, which copies nothing."""
    steps = np.diff(order)
    if (steps == 1).all():
        return slice(None)
    return slice(None, None, -1) if (steps == -1).all() else order


def find_map_axes(array: Any, metric: str = "auto") -> list[Axis]:
    """Return the east and north coordinates, or nothing if there are not both."""
    axes = [identify_axis(array, name) for name in array.coords if array[name].ndim]
    pairs = [
        (east, north)
        for east, north in product(axes, axes)
        if (east.role, north.role) == MAP_ROLES
        and east.angular == north.angular
        and (east.name in array.dims) == (north.name in array.dims)
    ]

    def rank(pair: tuple[Axis, Axis]) -> tuple[bool, ...]:
        """Order the pairs: real places, then what was asked for, then a regular grid."""
        regular = pair[0].name in array.dims
        listed = str(array.encoding.get("coordinates", "")).split()
        return (
            regular
            and all(_counts_cells(axis, array[axis.name].values) for axis in pair),
            metric == "great_circle" and not pair[0].angular,
            not regular,
            any(identify(axis.name).uncertainty > 1 for axis in pair),
            pair[0].angular == (pair[0].name != "xc"),
            not all(axis.name in listed for axis in pair),
        )

    best = [pair for pair in pairs if rank(pair) == min(map(rank, pairs))]
    if len(best) > 1:
        names = list(dict.fromkeys(axis.name for pair in best for axis in pair))
        kept = [axis.name for axis in best[0]]
        others = [name for name in names if name not in kept]
        raise ValueError(
            f"Several coordinates may place the cells: {names}. Keep two, as in "
            f"`X, y = (v.drop_vars({others}) for v in (X, y))`."
        )
    return list(best[0]) if best else []


def locate(
    template: Any, crs: Reference, metric: str, time_unit: str | None
) -> Placement:
    """Place the cells. The axes of a grid come as (east, north, ...), and increase."""
    pair = find_map_axes(template, metric)
    if pair and pair[0].name not in template.dims:  # Stations, or a curvilinear grid.
        spanned = {dim for axis in pair for dim in template[axis.name].dims}
        for dim in template.dims:
            if dim not in spanned:
                raise _not_a_position_error(identify_axis(template, dim), pair)
        grids = [template[axis.name].broadcast_like(template) for axis in pair]
        cells = [grid.transpose(*template.dims).values for grid in grids]
        _refuse_repeated_places(template, pair, cells)
        locations = _read_in_one_unit(pair, list(map(np.ravel, cells)), crs, time_unit)
        return Placement(replace(locations, mesh=template.shape), template.dims, {})
    names = [axis.name for axis in pair]
    others = [identify_axis(template, dim) for dim in template.dims if dim not in names]
    axes = pair + others
    _check_positions(axes, pair, template)
    columns = [template[axis.name].values for axis in axes]
    locations = _read_in_one_unit(axes, columns, crs, time_unit)
    orders = [as_slice(np.argsort(column)) for column in locations.columns]
    columns = [c[order] for c, order in zip(locations.columns, orders, strict=True)]
    dims = tuple(axis.name for axis in axes)
    if locations.times is not None:
        locations = replace(locations, times=locations.times[orders[0]])
    locations = replace(locations, columns=columns, gridded=True)
    return Placement(locations, dims, dict(zip(dims, orders, strict=True)))


def _refuse_repeated_places(
    template: Any, pair: list[Axis], cells: list[np.ndarray]
) -> None:
    """Refuse a dimension that the places only repeat along, as they do along a model's times."""
    for number, dim in enumerate(template.dims if template.ndim > 1 else ()):
        axis = identify_axis(template, dim)
        firsts = (np.broadcast_to(k.take([0], number), k.shape) for k in cells)
        both = zip(cells, firsts, strict=True)
        repeated = all(pd.Index(a.ravel()).equals(pd.Index(b.ravel())) for a, b in both)
        runs_in_time = axis.role is Role.TIME and template.ndim > 2
        if template.sizes[dim] > 1 and (repeated or runs_in_time):
            raise _not_a_position_error(axis, pair)


def _counts_cells(axis: Axis, values: np.ndarray) -> bool:
    has_unit = axis.metres or (axis.angular and not axis.uncertainty)
    if has_unit or values.dtype.kind not in "iuf":
        return False
    whole = ((values == np.rint(values)) & (values >= 0) & (values < 1e5)).all()
    return bool(whole and np.diff(np.sort(values)).max(initial=0) <= _MOST_STRIDE)


def _check_positions(axes: list[Axis], pair: list[Axis], template: Any) -> None:
    """Refuse dimensions that are no positions, or that share no unit with the others."""
    for axis in axes[len(pair) :]:
        others = pair or [other for other in axes if other is not axis]
        runs_in_time = others and axis.role is Role.TIME
        if runs_in_time or axis.role in (Role.FEATURE, Role.LABEL):
            raise _not_a_position_error(axis, others)
        if pair:
            height = axis.role is Role.VERTICAL and not axis.unit
            if pair[0].angular or not (axis.metres or height):
                raise _not_a_position_error(axis, pair)
    units = set(map(_kind_of_unit, axes))
    stray_degrees = "degrees" in units and len(axes) > max(len(pair), 1)
    if len(units - {None}) > 1 or stray_degrees:
        raise _not_a_position_error(axes[0], axes[1:])
    if not all(axis.name in template.coords for axis in axes):
        raise ValueError(
            f"The dimensions {template.dims} do not all have coordinates, so the sites "
            "have no locations. Assign coordinates, or pass coords='grid' for unit spacing."
        )


def _kind_of_unit(axis: Axis) -> str | None:
    if axis.metres:
        return "length"
    return "degrees" if axis.angular else axis.unit


def _not_a_position_error(axis: Axis, others: list[Axis]) -> ValueError:
    unit = f" in {axis.unit}" if axis.unit else ""
    found = f"The dimension {axis.name!r} is {axis.role.value}{unit}"
    if not others:
        return ValueError(
            f"{found}, and no coordinate says where its sites are. Assign 'lon' and 'lat', or 'x' "
            "and 'y', along it; pass coords; or pass coords='grid' if they are evenly spaced."
        )
    return ValueError(
        f"{found}, and shares no unit of distance with {[other.name for other in others]}. Loop "
        f"over it, or select one: `X, y = (v.isel({{{axis.name!r}: 0}}) for v in (X, y))`. If it "
        "is a length, give it the attribute 'units'. To test its maps together as independent "
        f"ones, pass groups={axis.name!r} to the fit of CorrelationTest; to correlate each cell "
        "along it, use CellwiseCorrelation."
    )


def _read_in_one_unit(
    axes: list[Axis], columns: list[np.ndarray], crs: Reference, time_unit: str | None
) -> Locations:
    """Read the coordinates in one unit. That of the CRS holds only for those that are in it."""
    locations = read_columns(columns, [axis.name for axis in axes], time_unit)
    if locations.reference.unit is not None:  # Dates.
        return locations
    first = axes[0]
    on_map = tuple(axis.role for axis in axes[:2]) == MAP_ROLES
    # People keep the names lon and lat for coordinates that they have projected.
    misnamed = first.uncertainty and not all(map(could_be_degrees, columns))
    is_angular = first.angular and not (crs.geographic is False and misnamed)
    if on_map and (is_angular or (crs.geographic and not first.metres)):
        if len(axes) > 2:
            raise _not_a_position_error(axes[2], axes[:2])
        in_crs = crs.geographic and crs.unit and first.to_degrees == 1
        sphere = Reference(True, first.unit, first.to_degrees, crs.radius)
        return replace(locations, reference=crs if in_crs else sphere)
    if crs.geographic and len(axes) > 1 and not on_map:
        raise ValueError(
            f"The CRS is geographic, but nothing says which of {locations.names} is the longitude. "
            "Rename them 'lon' and 'lat'."
        )
    unit = first.unit
    if crs.geographic is False and crs.unit and (on_map or first.role in MAP_ROLES):
        # A satellite's scan angles are no lengths, whatever their CRS says.
        own = first.metres not in (None, metres_in(crs.unit)) or is_angle(unit)
        unit = unit if own else crs.unit
    if metres := metres_in(unit):
        factors = ((axis.metres or metres) / metres for axis in axes)
        scaled = list(map(np.multiply, locations.columns, factors))
        locations = replace(locations, columns=scaled)
    planar = on_map and (crs.geographic is False or first.metres is not None)
    reference = Reference(False if planar else None, unit, radius=crs.radius)
    return replace(locations, reference=reference)
