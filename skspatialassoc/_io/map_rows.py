"""Read data in which each row is a whole image, map or series."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._parameters import check_count, check_flag, check_option
from .._sites import Sites
from .._typing import Floats, Ints, Mask
from . import screening
from .adjustment import choose_areas
from .alignment import align, require_aligned, share_labels
from .axis_labels import AxisLabels, axis_of
from .formats.tables import Table, to_pandas
from .formats.xarray_alignment import align_to
from .formats.xarray_objects import as_layer, is_labelled, shared_reference
from .formats.xarray_places import Placement, identify_axis, locate
from .locations import METRICS, Locations
from .numbers import as_array, read_numbers
from .reader import Reader, at_one_place, find_located
from .roles import MAP_ROLES, Role
from .site_checks import describe_misplaced
from .sources import SourceFinder

# One map's dimensions, shape and coordinates, in plain objects that can be kept with a fit.
MapLayout = dict[str, Any]


def read_stack(
    stack: Any, name: str, layout: MapLayout | None
) -> tuple[Floats, MapLayout]:
    """Return the decoded maps, with their cells as in `layout` if one is given."""
    if not hasattr(stack, "dtype"):
        raise TypeError(
            f"{name} must be one stack of maps, and is a Dataset. Select a variable."
        )
    rows, *dims = stack.dims
    if layout is not None and len(dims) == len(layout["dims"]):
        template = _template(layout).expand_dims({rows: len(stack)})
        stack = align_to(stack, template, name)
        dims = layout["dims"]
        shared_reference([stack, template])
    layer = as_layer(stack, Placement(None, (rows, *dims), {}), name, name)
    values = np.empty(layer.array.shape)
    layer.read_into(values.reshape(-1))
    own = {key: c for key, c in stack.coords.items() if rows not in c.dims}
    coords = {key: (c.dims, c.values, dict(c.attrs)) for key, c in own.items()}
    return values, layout or {"dims": dims, "shape": values.shape[1:], "coords": coords}


def locate_layout(layout: MapLayout, metric: str) -> Locations | None:
    """Return where the cells are, in their stored order; None if no coordinate says."""
    template = _template(layout)
    names = [name for name, c in template.coords.items() if c.ndim]
    roles = {identify_axis(template, name).role for name in names}
    if not roles & {*MAP_ROLES, Role.TIME, Role.VERTICAL}:
        return None
    placement = locate(template, shared_reference([template]), metric, None)
    assert placement.locations is not None
    numbers = template.copy(data=np.arange(template.size).reshape(template.shape))
    order = np.argsort(placement.to_site_order(numbers), axis=None)
    columns = list(placement.locations.axes()[:, order])
    listed = replace(placement.locations, columns=columns, gridded=False)
    return listed.with_metric(metric)


def _template(layout: MapLayout) -> Any:
    import xarray

    blank = np.broadcast_to(0, layout["shape"])
    return xarray.DataArray(blank, layout["coords"], layout["dims"])


class Maps(NamedTuple):
    """Flattened maps, and the grid that each fills."""

    rows: Floats
    grid: tuple[int, ...]
    names: np.ndarray | None
    labels: AxisLabels  # Of the rows.
    layout: MapLayout | None  # Of an xarray stack.
    columns: AxisLabels | None = None  # Of flat rows.

    def order_of(self, data: Any, name: str, along_rows: bool) -> Ints | None:
        """Return where `data` has each column of X, by its labels; None to go by position."""
        is_pandas = isinstance(data, pd.Series | pd.DataFrame)
        if self.columns is None or not (is_pandas or is_labelled(data)):
            return None
        axes = range(data.ndim) if is_pandas else data.dims
        own = axis_of(data, axes[0 if along_rows else -1], name)
        if not share_labels(self.columns, own):
            return None
        return align([self.columns], [own], "sites")[1]

    def read_like(self, data: Any, name: str, nan_policy: str) -> Floats:
        """Return a copy of one or more maps of the same form, flattened."""
        order = self.order_of(data, name, along_rows=False)
        if order is not None and not (self.layout and is_labelled(data)):
            data = np.asarray(data)[..., order]
        if is_labelled(data):
            is_one_map = np.ndim(data) == len(self.grid)
            stack = data.expand_dims("reference") if is_one_map else data
            data, _ = read_stack(stack, name, self.layout)
        array = read_numbers(to_pandas(data), name)
        image_pairs = {self.grid, (self.rows.shape[1],)}
        if not array.size or not image_pairs & {array.shape, array.shape[1:]}:
            raise ValueError(
                f"{name} must be one map of shape {self.grid}, or several along a first "
                f"axis; got shape {array.shape}."
            )
        flat = array.reshape(-1, self.rows.shape[1]).copy()
        screening.find_missing(flat, lambda k: f"Map {k} of {name}", nan_policy)
        return flat

    def read_classes(self, y: Any) -> tuple[np.ndarray, Ints]:
        """Return the sorted classes of y, and each row's place among them."""
        if y is None:
            raise ValueError(
                "references='class_mean' requires y to be passed, but the target y is None."
            )
        table = Table(y, "y")
        if (table.n_rows, table.n_columns) != (len(self.rows), 1):
            raise ValueError(
                f"y must hold one class for each of the {len(self.rows)} rows of X; got "
                f"shape ({table.n_rows}, {table.n_columns})."
            )
        require_aligned([self.labels, table.row_labels])
        codes, classes = pd.factorize(np.asarray(table.column(0)), sort=True)
        if (codes < 0).any() or (classes.dtype.kind == "f" and (classes % 1).any()):
            raise ValueError(
                "references='class_mean' needs a class for every row, and y has missing "
                "or continuous values. Use references='mean', or bin y into classes."
            )
        return classes, codes


def read_maps(
    X: Any,
    name: str,
    shape: Any,
    nan_policy: str,
    check_input: bool,
    layout: MapLayout | None = None,
) -> Maps:
    """Read maps along the first axis; `shape` is the grid that flat rows fill."""
    check_option("nan_policy", nan_policy, ("omit", "raise"))
    if sparse.issparse(X):
        raise TypeError(
            f"Maps must be dense, and {name} is sparse. Pass {name}.toarray()."
        )
    data = to_pandas(X)
    if is_labelled(X) and len(X.dims) > 1:
        data, layout = read_stack(X, name, layout)
    if not isinstance(data, pd.DataFrame):
        data = as_array(data, name)
    if data.ndim < 2:
        raise ValueError(
            f"Expected a 2D array with a map in each row, and {name} has shape "
            f"{data.shape}. Reshape your data with {name}.reshape(1, -1) if it is one map."
        )
    n_rows = len(data)
    grid = data.shape[1:]
    if not n_rows or not math.prod(grid):
        raise ValueError(
            f"{name} has {n_rows} sample(s) and {math.prod(grid)} feature(s) (shape="
            f"{data.shape}) while a minimum of 1 is required."
        )
    table = Table(data if data.ndim == 2 else data.reshape(n_rows, -1), name)
    rows = np.empty((table.n_rows, table.n_columns))
    table.read_into(rows.T, range(table.n_columns))
    if shape is not None:
        wanted = tuple(check_count("shape", size) for size in np.ravel(shape).tolist())
        if math.prod(wanted) != table.n_columns or (len(grid) > 1 and grid != wanted):
            raise ValueError(
                f"shape={wanted} does not fit the rows of {name}, which have shape {grid}."
            )
        grid = wanted
    if check_flag("check_input", check_input):
        screening.warn_of_codes([screening.leave_out_codes(rows.ravel(), name)])
        screening.refuse(screening.describe_absurd(rows.ravel(), name))
    screening.find_missing(rows, lambda k: f"Row {k} of {name}", nan_policy)
    columns = None
    if isinstance(data, pd.DataFrame):
        columns = axis_of(data, 1, name)
    elif is_labelled(X) and X.ndim == 2:
        columns = axis_of(X, X.dims[1], name)
    return Maps(rows, grid, table.feature_names, table.row_labels, layout, columns)


def order_coords(maps: Maps, coords: Any, metric: str) -> list[Ints | None]:
    """Return what puts each vector or axis of ``feature_coords`` in the order of X's columns."""
    name = "feature_coords"
    if _is_vectors(coords):
        return [
            maps.order_of(each, f"{name}[{k}]", True) for k, each in enumerate(coords)
        ]
    is_square = metric == "precomputed" and np.ndim(coords) == 2
    sides = (True, False) if is_square else (True,)
    return [maps.order_of(coords, name, along_rows) for along_rows in sides]


def in_order(coords: Any, orders: list[Ints | None]) -> Any:
    """Apply what `order_coords` found."""
    if all(order is None for order in orders):
        return coords
    taken = [slice(None) if order is None else order for order in orders]
    if _is_vectors(coords):
        both = zip(coords, taken, strict=True)
        return tuple(getattr(each, "iloc", each)[at] for each, at in both)
    coords = getattr(coords, "iloc", coords)[taken[0]]
    return getattr(coords, "iloc", coords)[:, taken[1]] if len(taken) > 1 else coords


def _is_vectors(coords: Any) -> bool:
    listed = isinstance(coords, tuple | list)
    return listed and any(isinstance(v, pd.Series) or is_labelled(v) for v in coords)


def read_map_sites(
    maps: Maps,
    coords: Any,
    metric: str,
    used: Mask,
    areas: bool | str,
    check_input: bool,
) -> tuple[Sites, Mask, str | None]:
    """Return the sites of the columns that are `used` and located, which those are, and their unit.

    `areas` is as `Adjustment` has it.
    """
    check_option("metric", metric, METRICS)
    if len(used) < 2:
        raise ValueError(
            "X has 1 feature(s), and a map needs two. Put a map in each row."
        )
    grid = maps.grid
    carried = None
    may_carry = coords is None and metric != "precomputed"
    if may_carry and maps.layout and maps.layout["shape"] == grid:
        carried = locate_layout(maps.layout, metric)
    if coords is None and carried is None and metric in ("great_circle", "precomputed"):
        raise ValueError(f"metric={metric!r} needs feature_coords. Give them.")
    if coords is not None and len(grid) > 1:
        raise ValueError(
            f"Got both maps of shape {grid} and feature_coords. Give the locations one "
            "way: flatten the maps and leave shape out, or leave feature_coords out."
        )
    locations = carried or Locations.of_grid(grid)
    if coords is not None:
        try:
            found = SourceFinder(metric=metric).read_coords(coords, len(used), {})
        except ValueError as error:
            raise ValueError(
                f"feature_coords must locate the {len(used)} columns of X. Read as the "
                f"coords of X.T: {error}"
            ) from None
        locations = found.with_metric(metric)
    screening.refuse(describe_misplaced(locations, metric) * check_input)
    located = find_located(locations, "omit", check_input)
    used = used if located is None else used & located
    sites = None
    if used.any():
        sites = locations.sites(located, None if used.all() else used)
    if sites is None or at_one_place(sites):
        raise ValueError(
            "The columns of X that have values are all at the same place, or there are "
            "none. Check feature_coords and the missing values."
        )
    weights = choose_areas(areas, locations, sites, used)
    return sites.weighted(weights), used, locations.unit


def read_sites(coords: Any, metric: str, caller: str) -> tuple[Sites, str | None]:
    """Return the sites and the unit of their distances; of a raster, its cells with values."""
    reader = Reader(caller=caller, metric=metric, check_input=False)
    if is_labelled(coords) and metric != "precomputed" and len(coords.coords) > 1:
        data = reader.read(coords, coords, None)
    else:
        stand_in = np.arange(_count(coords, metric), dtype=float)
        data = reader.read(stand_in, stand_in, coords)
    return data.sites, data.metadata.labels.unit


def _count(coords: Any, metric: str) -> int:
    if coords is None or np.isscalar(coords):
        raise ValueError(f"coords must hold the places themselves; got {coords!r}.")
    if metric == "precomputed" and np.ndim(coords) == 1:
        return (1 + math.isqrt(1 + 8 * len(coords))) // 2
    if isinstance(coords, tuple | list) and len(coords):
        return max(len(coords), np.size(coords[0]))
    return len(coords)
