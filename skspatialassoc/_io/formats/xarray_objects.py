"""xarray objects as rasters: which variables they hold, and how those are encoded."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..alignment import require_aligned
from ..axis_labels import axis_of
from ..column_kinds import read_column
from ..numbers import as_array, at_middles, is_categorical, is_instance, is_lazy
from ..observations import Column, Layout
from ..rasters import Layer, Layers, Raster, layers_on_grid
from ..roles import MAP_ROLES, Role, identify
from .cf_encoding import CFEncoding, read_cf_encoding
from .geodata import Reference, is_grid_mapping, read_grid_mappings
from .xarray_alignment import align_to, find_renames
from .xarray_places import Placement, find_map_axes, identify_axis, locate


def is_labelled(data: Any) -> bool:
    """Return whether `data` is an xarray object."""
    return is_instance(data, "xarray", "DataArray", "Dataset")


def read_labelled(
    X: Any, y: Any, metric: str | None, time_unit: str | None, classes: bool = False
) -> Raster:
    """Read X and y, of which one at least is an xarray object.

    With a `metric`, the layers are turned so that their axes are (x, y, ...) and
    increase. Without one they keep y's order, and the raster has no locations.
    """
    given = y
    if y is not None:
        y = _as_target(y, X)
    if not is_labelled(X):
        X = _label_like(X, y, "X")
    features, x_is_1d = _split_features(X, y)
    whole = features[0][1] if y is None else y
    wrapped = None
    if metric is not None:
        wrapped = _repeated_meridian(whole)
        features = [(label, _once_around(array)) for label, array in features]
        y = None if y is None else _once_around(y)
    template = features[0][1] if y is None else y
    crs = shared_reference([template, *(array for _, array in features)])
    arrays = []
    for label, array in features:
        what = "X" if x_is_1d else f"{label!r} of X"
        arrays.append((label, what, align_to(array, template, what)))
    placement = Placement(None, template.dims, {})
    if metric is not None:
        placed = _with_places_of(template, arrays[0][2])
        placement = locate(placed, crs, metric, time_unit)
    layers = [
        as_layer(each, placement, name, what, classes) for name, what, each in arrays
    ]
    target = None if y is None else as_layer(y, placement, y.name or "y", "y", classes)
    layout = Layout(
        getattr(given, "shape", whole.shape),
        template.shape,
        tuple(placement.orders.get(dim, slice(None)) for dim in template.dims),
        tuple(map(template.dims.index, placement.dims)),
        None if wrapped is None else whole.dims.index(wrapped),
    )
    return Raster(
        Layers(layers, target),
        x_is_1d,
        placement.locations,
        is_instance(X, "xarray", "Dataset"),
        layout,
        (whole, *(array for _, array in features)),
        partial(_align_layers, whole, template, placement),
    )


def as_layer(
    array: Any,
    placement: Placement,
    label: Any,
    description: str,
    classes: bool = False,
) -> Layer:
    """Return a variable in the order of the locations, with its CF encoding."""
    data = placement.to_site_order(array)
    encoding = read_cf_encoding(data, array.attrs, array.encoding, description, classes)
    return Layer(data, label, description, encoding)


def layers_of(data: Any, name: str) -> list[Layer]:
    """Return the variables of a 1-D object, decoded and in its own order."""
    first = _variables(data)[0][1] if is_instance(data, "xarray", "Dataset") else data
    return _align_layers(first, first, Placement(None, first.dims, {}), data, name)


def _repeated_meridian(array: Any) -> Any:
    """Return the dimension of longitudes whose last is its first again, or None."""
    for dim in array.dims:
        axis = identify_axis(array, dim)
        if axis.role is Role.EAST and axis.angular and array.sizes[dim] > 2:
            values = array[dim].values
            numeric = dim in array.coords and values.dtype.kind in "iuf"
            if numeric and abs(np.ptp(values[[0, -1]]) * axis.to_degrees - 360) < 1e-3:
                return dim
    return None


def _once_around(array: Any) -> Any:
    dim = _repeated_meridian(array)
    return array if dim is None else array.isel({dim: slice(-1)})


def _align_layers(
    whole: Any, template: Any, placement: Placement, data: Any, name: str
) -> list[Layer]:
    """Lay weights or covariates over the grid; they may lack some of its dimensions."""
    if is_instance(data, "xarray", "Dataset"):
        variables = _variables(data)
    elif is_labelled(data):
        data = squeeze(data)
        variables = [(data.name or name, data)]
        if data.ndim > template.ndim:
            variables, _ = _split_features(data, template)
    else:
        _check_index(data, template, name)
        kept = tuple(map(slice, template.shape))  # All but a repeated meridian.
        return [
            replace(a, array=placement.to_site_order(template.copy(data=a.array[kept])))
            for a in layers_on_grid(whole.shape, data, name)
        ]
    layers = []
    for label, array in variables:
        what = name if len(variables) == 1 else f"{label!r} of {name}"
        shared_reference([template, array])
        if declared := is_categorical(array.dtype):
            codes = read_column(Column(label, what, array.to_series())).values
            array = array.copy(data=codes)
        if _repeated_meridian(template) is None:
            array = _once_around(array)
        if array.ndim < template.ndim:
            array = array.rename(find_renames(array, template))
            if set(array.dims) < set(template.dims):
                lacking = [dim for dim in template.dims if dim not in array.dims]
                array = array.expand_dims({dim: template.sizes[dim] for dim in lacking})
        data = placement.to_site_order(align_to(array, template, what, name))
        encoding = read_cf_encoding(
            data, array.attrs, array.encoding, what, classes_allowed=True
        )
        encoding = CFEncoding(classes=True) if declared else encoding
        layers.append(Layer(data, label, what, encoding))
    return layers


def grid_mapping_of(array: Any) -> Any:
    """Return the name of the scalar coordinate that holds the CRS, or None."""
    named = array.attrs.get("grid_mapping", array.encoding.get("grid_mapping"))
    scalars = {name: c for name, c in array.coords.items() if not c.ndim}
    found = [name for name, c in scalars.items() if is_grid_mapping(c.attrs)]
    return named if named in found else next(iter(found), None)


def shared_reference(arrays: list[Any]) -> Reference:
    """Return what the arrays' CRS says, if they have one and agree on it."""
    holders = [a[name] if (name := grid_mapping_of(a)) else a for a in arrays]
    return read_grid_mappings([h.attrs for h in holders if is_grid_mapping(h.attrs)])


def _with_places_of(template: Any, other: Any) -> Any:
    """Give the template those coordinates that only its partner has."""
    names = (k for k, c in other.coords.items() if c.ndim and k not in template.coords)
    lacking = {name: other[name].variable for name in names}
    if not lacking or find_map_axes(template):
        return template
    return template.assign_coords(lacking)


def _variables(dataset: Any) -> list[tuple[Any, Any]]:
    """Return the variables that hold data, and not a grid mapping, bounds or places."""
    sources = [s for v in dataset.variables.values() for s in (v.attrs, v.encoding)]
    named = (source.get(key) for source in sources for key in ("bounds", "climatology"))
    bounds = {name for name in named if isinstance(name, str)}
    names = [name for name in dataset.data_vars if name not in bounds]
    names = [name for name in names if not str(name).endswith(("_bnds", "_bounds"))]
    dataset = dataset.set_coords([name for name in names if not dataset[name].ndim])
    names = [name for name in names if name not in dataset.coords]
    axes = {name: identify(name, None, dataset[name].attrs) for name in names}
    places = [k for k, axis in axes.items() if axis.angular and axis.uncertainty < 2]
    # Station files often keep longitude and latitude among their variables.
    if len(places) == 2 < len(names) and not find_map_axes(dataset[places[0]]):
        dataset = dataset.set_coords(places)
        names = [name for name in names if name not in places]
    return [(name, squeeze(dataset[name])) for name in names]


def squeeze(array: Any) -> Any:
    """Put intervals at their middles, and drop axes of length 1 unless they are a map's."""
    for name, index in array.indexes.items():
        if index.nlevels == 1 and (middles := at_middles(index)) is not index:
            coordinate = array[name].dims, middles, array[name].attrs
            array = array.assign_coords({name: coordinate})
    on_map = [dim for dim in array.dims if identify_axis(array, dim).role in MAP_ROLES]
    kept = on_map if any(array.sizes[dim] > 1 for dim in on_map) else []
    single = [dim for dim in array.dims if array.sizes[dim] == 1 and dim not in kept]
    return array.squeeze(single, drop=True) if 0 < len(single) < array.ndim else array


def single_variable(data: Any, name: str) -> Any:
    """Return a DataArray, or the one variable of a Dataset, without idle axes."""
    if not is_instance(data, "xarray", "Dataset"):
        return squeeze(data)
    variables = _variables(data)
    if len(variables) != 1:
        raise ValueError(
            f"{name} must be one variable; got a Dataset of {len(variables)}. Select one."
        )
    return variables[0][1]


def _as_target(y: Any, X: Any) -> Any:
    if is_labelled(y):
        return single_variable(y, "y")
    if is_instance(X, "xarray", "Dataset") or squeeze(X).ndim > np.ndim(y):
        return _label_like(y, _split_features(X, None)[0][0][1], "y")
    return _label_like(y, squeeze(X), "y")


def _label_like(data: Any, template: Any, name: str) -> Any:
    """Give a plain array the dimensions and coordinates of its labelled partner."""
    import xarray

    _check_index(data, template, name)
    array = data if is_lazy(data) else as_array(data, name)
    extra = array.ndim - template.ndim
    allowed = (0, 1) if name == "X" else (0,)
    if array.shape[: template.ndim] != template.shape or extra not in allowed:
        raise ValueError(
            f"{name} has shape {array.shape}, which does not line up with the grid "
            f"{dict(template.sizes)}. Give it that shape, or make it a DataArray."
        )
    dims = template.dims + ("feature",) * extra
    return xarray.DataArray(array, template.coords, dims)


def _split_features(X: Any, y: Any) -> tuple[list[tuple[Any, Any]], bool]:
    """Return each feature's label and array, and whether X is a single one."""
    if is_instance(X, "xarray", "Dataset"):
        if not (variables := _variables(X)):
            raise ValueError("X is a Dataset without variables. Give it at least one.")
        return variables, False
    X = squeeze(X)
    roles = {dim: identify_axis(X, dim).role for dim in X.dims}
    if y is not None:
        if X.ndim <= y.ndim:
            return [(X.name or "x", X)], True
        extra = [dim for dim in X.dims if dim not in y.dims]
        taken = {identify_axis(y, dim).role for dim in y.dims if dim not in X.dims}
        taken.discard(Role.UNKNOWN)
        extra = [dim for dim in extra if roles[dim] not in taken] or extra
    else:
        spanned = {dim for axis in find_map_axes(X) for dim in X[axis.name].dims}
        spanned = spanned or {dim for dim in X.dims if roles[dim] in MAP_ROLES}
        extra = [dim for dim in X.dims if roles[dim] is Role.FEATURE]
        extra = extra or [dim for dim in X.dims if spanned and dim not in spanned]
        extra = extra or [dim for dim in X.dims if roles[dim] is Role.LABEL]
        extra = extra or [X.dims[-1]]
    if len(extra) > 1:
        raise ValueError(
            f"X may have one dimension of features beside the grid's; got {extra}. Stack "
            f"them into one, or select: `X = X.isel({dict.fromkeys(extra[1:], 0)})`."
        )
    labels = _band_names(X, extra[0])
    features = (X.isel({extra[0]: k}, drop=True) for k in range(len(labels)))
    return list(zip(labels, features, strict=True)), False


def _band_names(X: Any, dim: Any) -> list[Any]:
    """Return a dimension's labels; for numbered bands, the names that the file gives them."""
    labels = X[dim].to_numpy().tolist()
    names = X.attrs.get("long_name", X.attrs.get("descriptions"))
    if dim != "band" or not isinstance(names, list | tuple | np.ndarray):
        return labels
    by_number = dict(enumerate(names, start=1))
    named = [by_number.get(label) for label in labels]
    usable = all(named) and len(set(named)) == len(named)
    return list(map(str, named)) if usable else labels


def _check_index(data: Any, template: Any, name: str) -> None:
    """Hold the labels of a pandas object against the coordinates, axis by axis."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        return
    if template.ndim > 1 and np.shape(data) != template.shape:
        return
    for axis, dim in enumerate(template.dims[: data.ndim]):
        try:
            require_aligned([axis_of(template, dim, ""), axis_of(data, axis, name)])
        except ValueError:
            code = f"{name}.rename_axis({dim!r}).to_xarray()"
            if template.ndim > 1:
                code = f"{name}.stack().rename_axis({list(template.dims)}).to_xarray()"
            raise ValueError(
                f"The index of {name} does not line up with the coordinate {dim!r}. Convert it: "
                f"`{name} = {code}`."
            ) from None
