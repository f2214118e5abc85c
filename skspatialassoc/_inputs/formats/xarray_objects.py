"""xarray objects as rasters, with their own coordinates, CRS and no-data codes."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..locations import LATITUDES, LONGITUDES, Locations, read_columns
from ..numbers import as_array, epsilon_of, is_instance, is_lazy
from ..rasters import Layer, Raster
from .geometries import Reference, read_crs
from .tables import clean_name

# Pairs of names for the map's (x, y), in order of preference.
_MAP_AXES = (
    (("x", "easting"), ("y", "northing")),
    (LONGITUDES, LATITUDES),
    (("xc",), ("yc",)),
)
_FEATURE_DIMENSIONS = ("band", "bands", "variable", "feature", "channel")
_NO_DATA_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")


def is_labelled(data: Any) -> bool:
    """Return whether `data` is an xarray object."""
    return is_instance(data, "xarray", "DataArray", "Dataset")


def read_labelled(X: Any, y: Any, locate: bool, time_unit: str | None) -> Raster:
    """Read X and y, of which one at least is an xarray object.

    With `locate`, the layers are turned so that their axes are (x, y, ...) and
    increase. Otherwise they keep y's order and the raster has no locations.
    """
    if y is not None:
        y = _as_target(y, X)
    if not is_labelled(X):
        X = _dress(X, y, "X")
    features, flat = _split_features(X, y)
    template = features[0][1] if y is None else y
    arrays = [
        (label, "X" if flat else f"{label!r} of X", _line_up(array, template, label))
        for label, array in features
    ]
    if y is not None:
        arrays.append((y.name or "y", "y", y))
    reference = _shared_reference([array for *_, array in arrays])
    orders: dict[Any, Any] = {}
    locations, dims = None, template.dims
    if locate:
        locations, dims, orders = _locate(template, reference, time_unit)
    layers = [
        Layer(array.isel(orders).transpose(*dims).data, label, what, _no_data(array))
        for label, what, array in arrays
    ]
    return Raster(layers, flat, locations, is_instance(X, "xarray", "Dataset"))


def _variables(dataset: Any) -> list[tuple[Any, Any]]:
    # A variable without dimensions is the grid mapping.
    return [(name, _squeeze(v)) for name, v in dataset.data_vars.items() if v.ndim]


def _squeeze(array: Any) -> Any:
    """Drop a single band or time, but never a map axis."""
    spatial = {name for pair in _MAP_AXES for names in pair for name in names}
    single = [
        d for d in array.dims if array.sizes[d] == 1 and clean_name(d) not in spatial
    ]
    return array.squeeze(single, drop=True) if len(single) < array.ndim else array


def _as_target(y: Any, X: Any) -> Any:
    if is_instance(y, "xarray", "Dataset"):
        variables = _variables(y)
        if len(variables) != 1:
            raise ValueError(
                f"y must be one variable; got a Dataset of {len(variables)}. Select one."
            )
        return variables[0][1]
    if is_labelled(y):
        return _squeeze(y)
    if is_instance(X, "xarray", "Dataset") or _squeeze(X).ndim > np.ndim(y):
        return _dress(y, _split_features(X, None)[0][0][1], "y")
    return _dress(y, _squeeze(X), "y")


def _dress(data: Any, template: Any, name: str) -> Any:
    """Give a plain array the dimensions and coordinates of its labelled partner."""
    import xarray

    array = data if is_lazy(data) else as_array(data, name)
    extra = array.ndim - template.ndim
    allowed = (0, 1) if name == "X" else (0,)
    if array.shape[: template.ndim] != template.shape or extra not in allowed:
        raise ValueError(
            f"{name} has shape {array.shape}, which does not line up with the grid "
            f"{dict(template.sizes)}. Give it that shape, or make it a DataArray."
        )
    return xarray.DataArray(
        array, template.coords, template.dims + ("feature",) * extra
    )


def _split_features(X: Any, y: Any) -> tuple[list[tuple[Any, Any]], bool]:
    """Return each feature's label and array, and whether X is a single one."""
    if is_instance(X, "xarray", "Dataset"):
        if not _variables(X):
            raise ValueError("X is a Dataset without variables. Give it at least one.")
        return _variables(X), False
    X = _squeeze(X)
    if y is not None:
        extra = [dim for dim in X.dims if dim not in y.dims]
        if X.ndim <= y.ndim:
            return [(X.name or "x", X)], True
    else:
        extra = [dim for dim in X.dims if clean_name(dim) in _FEATURE_DIMENSIONS]
        axes = _find_map_axes(X.dims)
        extra = extra or [d for d in X.dims if axes and d not in axes] or [X.dims[-1]]
    if len(extra) > 1:
        raise ValueError(
            f"X may have one dimension of features beside the grid's; got {extra}. "
            "Select from the others, or stack them into one."
        )
    labels = X[extra[0]].to_numpy().tolist()
    return [
        (label, X.isel({extra[0]: k}, drop=True)) for k, label in enumerate(labels)
    ], False


def _line_up(array: Any, template: Any, label: Any) -> Any:
    """Return `array` with its cells in the order of the template's."""
    problem = None
    if dict(array.sizes) != dict(template.sizes):
        problem = f"its sizes are {dict(array.sizes)} against {dict(template.sizes)}"
    # Index coordinates come first, as they may reorder the others.
    shared = [name for name in template.coords if name in array.coords and not problem]
    for name in sorted(shared, key=lambda name: name not in template.dims):
        wanted = template[name]
        if name in template.dims and not _same(array[name].values, wanted.values):
            ranks = np.argsort(np.argsort(wanted.values))
            array = array.isel({name: _as_slice(np.argsort(array[name].values)[ranks])})
        comparable = wanted.ndim and set(array[name].dims) == set(wanted.dims)
        if comparable and not _same(
            array[name].transpose(*wanted.dims).values, wanted.values
        ):
            problem = f"its coordinate {name!r} has other values"
    if problem:
        raise ValueError(
            f"The grid of {label!r} in X does not line up with the other: {problem}. "
            "Resample one onto the other, as with rio.reproject_match or interp_like."
        )
    return array


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    if first.dtype.kind not in "iuf" or second.dtype.kind not in "iuf":
        return bool(np.array_equal(first, second))
    known = second[np.isfinite(second)].astype(float)
    rounding = max(epsilon_of(first), epsilon_of(second)) * np.abs(known).max(initial=0)
    slack = rounding + 1e-4 * np.ptp(known) / len(known)
    return np.allclose(first, second, rtol=0, atol=slack, equal_nan=True)


def _as_slice(order: np.ndarray) -> Any:
    """Return an order as a slice where it is one, which copies nothing."""
    steps = np.diff(order)
    if (steps == 1).all():
        return slice(None)
    return slice(None, None, -1) if (steps == -1).all() else order


def _find_map_axes(names: Any) -> list[Any]:
    for pair in _MAP_AXES:
        found = [[name for name in names if clean_name(name) in side] for side in pair]
        if all(found):
            return [side[0] for side in found]
    return []


def _locate(
    template: Any, reference: Reference, time_unit: str | None
) -> tuple[Locations, tuple, dict]:
    """Return the locations, the order of the dimensions, and how to sort each."""
    indexed = [dim for dim in template.dims if dim in template.coords]
    axes = _find_map_axes(indexed)
    others = [name for name in template.coords if template[name].ndim]
    scattered = [] if axes else _find_map_axes(others)
    if scattered:  # Stations, or a curvilinear grid.
        grids = [template[name].broadcast_like(template) for name in scattered]
        columns = [grid.transpose(*template.dims).values.ravel() for grid in grids]
        locations = read_columns(columns, scattered)
        return replace(locations, reference=reference), template.dims, {}
    if len(indexed) < template.ndim:
        raise ValueError(
            f"The dimensions {template.dims} do not all have coordinates, so the sites "
            "have no locations. Assign coordinates, or pass coords='grid' for unit spacing."
        )
    dims = (*axes, *(dim for dim in template.dims if dim not in axes))
    locations = read_columns(
        [template[dim].values for dim in dims], list(dims), time_unit
    )
    orders = [_as_slice(np.argsort(column)) for column in locations.columns]
    if locations.reference.unit is None:
        unit = reference.unit or template[dims[0]].attrs.get("units")
        reference = reference._replace(unit=unit)
        if str(unit).startswith("degrees_e") and reference.geographic is None:
            reference = reference._replace(geographic=True)
        locations = replace(locations, reference=reference)
    columns = [c[order] for c, order in zip(locations.columns, orders, strict=True)]
    locations = replace(locations, columns=columns, gridded=True)
    return locations, dims, dict(zip(dims, orders, strict=True))


def _shared_reference(arrays: list[Any]) -> Reference:
    """Return what the arrays' CRS says, if they have one and agree on it."""
    texts = set()
    for array in arrays:
        mappings = [c.attrs for c in array.coords.values() if not c.ndim]
        for attributes in (*mappings, array.attrs):
            keys = [
                key for key in ("crs_wkt", "spatial_ref", "crs") if key in attributes
            ]
            if keys:
                texts.add(str(attributes[keys[0]]))
                break
    if not texts:
        return Reference()
    try:
        from pyproj import CRS
    except ImportError:
        raise ImportError(
            "The raster has a coordinate reference system, which decides the metric. "
            "Install pyproj to read it."
        ) from None
    first, *rest = (CRS.from_user_input(text) for text in sorted(texts))
    for other in rest:
        if not first.equals(other, ignore_axis_order=True):
            raise ValueError(
                f"The grids do not line up: their CRSs are {first.name!r} and "
                f"{other.name!r}. Reproject one, as with rio.reproject_match."
            )
    return read_crs(first)


def _no_data(array: Any) -> tuple[Any, ...]:
    codes = [np.ravel(array.attrs.get(key, [])) for key in _NO_DATA_ATTRIBUTES]
    return tuple(code for group in codes for code in group.tolist() if code is not None)
