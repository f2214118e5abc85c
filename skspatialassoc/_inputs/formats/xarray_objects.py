"""xarray objects as rasters: which variables they hold, and how those are encoded."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..alignment import check_aligned
from ..layout import Layout
from ..numbers import as_array, is_instance, is_lazy
from ..rasters import Layer, Layers, Raster
from ..roles import MAP_ROLES, Role, identify
from .cf_encoding import read_cf_encoding
from .image_arrays import layers_on_grid
from .reference_systems import Reference, is_grid_mapping, read_grid_mappings
from .tables import index_of
from .xarray_alignment import align_to, find_renames
from .xarray_places import Placement, find_map_axes, identify_axis, locate


def is_labelled(data: Any) -> bool:
    """Return whether `data` is an xarray object."""
    return is_instance(data, "xarray", "DataArray", "Dataset")


def read_labelled(X: Any, y: Any, metric: str | None, time_unit: str | None) -> Raster:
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
    template = features[0][1] if y is None else y
    crs = shared_reference([template, *(array for _, array in features)])
    arrays = []
    for label, array in features:
        what = "X" if x_is_1d else f"{label!r} of X"
        arrays.append((label, what, align_to(array, template, what)))
    placement = Placement(None, template.dims, {})
    if metric is not None:
        placement = locate(
            _with_places_of(template, arrays[0][2]), crs, metric, time_unit
        )
    layers = [as_layer(array, placement, label, what) for label, what, array in arrays]
    target = None if y is None else as_layer(y, placement, y.name or "y", "y")
    layout = Layout(
        getattr(given, "shape", template.shape),
        template.shape,
        tuple(placement.orders.get(dim, slice(None)) for dim in template.dims),
        tuple(map(template.dims.index, placement.dims)),
    )
    return Raster(
        Layers(layers, target),
        x_is_1d,
        placement.locations,
        is_instance(X, "xarray", "Dataset"),
        layout,
        partial(_align_layers, template, placement),
    )


def as_layer(array: Any, placement: Placement, label: Any, description: str) -> Layer:
    """Return a variable in the order of the locations, with its CF encoding."""
    data = placement.to_site_order(array)
    return Layer(
        data,
        label,
        description,
        read_cf_encoding(data, array.attrs, array.encoding, description),
    )


def _align_layers(
    template: Any, placement: Placement, data: Any, name: str
) -> list[Layer]:
    """Lay weights or covariates over the grid; they may lack some of its dimensions."""
    if is_instance(data, "xarray", "Dataset"):
        variables = _variables(data)
    elif is_labelled(data):
        data = squeeze(data)
        many = data.ndim > template.ndim
        variables = (
            _split_features(data, template)[0] if many else [(data.name or name, data)]
        )
    else:
        _check_index(data, template, name)
        plain = layers_on_grid(template.shape, data, name)
        return [
            replace(a, array=placement.to_site_order(template.copy(data=a.array)))
            for a in plain
        ]
    layers = []
    for label, array in variables:
        what = name if len(variables) == 1 else f"{label!r} of {name}"
        shared_reference([template, array])
        if array.ndim < template.ndim:
            array = array.rename(find_renames(array, template))
            lacking = {
                dim: size
                for dim, size in template.sizes.items()
                if dim not in array.dims
            }
            array = (
                array.expand_dims(lacking)
                if set(array.dims) < set(template.dims)
                else array
            )
        classes = len(np.ravel(array.attrs.get("flag_values", []))) > 2
        array = align_to(array, template, what, name).assign_attrs(flag_values=[])
        layers.append(replace(as_layer(array, placement, label, what), classes=classes))
    return layers


def shared_reference(arrays: list[Any]) -> Reference:
    """Return what the arrays' CRS says, if they have one and agree on it."""
    mappings = []
    for array in arrays:
        named = array.attrs.get("grid_mapping", array.encoding.get("grid_mapping"))
        scalars = sorted(
            (c for c in array.coords.values() if not c.ndim),
            key=lambda c: c.name != named,
        )
        mappings += [
            *filter(is_grid_mapping, [*(c.attrs for c in scalars), array.attrs])
        ][:1]
    return read_grid_mappings(mappings)


def _with_places_of(template: Any, other: Any) -> Any:
    """Give the template those coordinates that only its partner has."""
    lacking = {
        name: c.variable
        for name, c in other.coords.items()
        if c.ndim and name not in template.coords
    }
    return (
        template.assign_coords(lacking)
        if lacking and not find_map_axes(template)
        else template
    )


def _variables(dataset: Any) -> list[tuple[Any, Any]]:
    """Return the variables that hold data, and not a grid mapping, bounds or places."""
    bounds = {
        source.get(key)
        for variable in dataset.variables.values()
        for source in (variable.attrs, variable.encoding)
        for key in ("bounds", "climatology")
        if isinstance(source.get(key), str)
    }
    names = [
        name
        for name in dataset.data_vars
        if name not in bounds and not str(name).endswith(("_bnds", "_bounds"))
    ]
    dataset = dataset.set_coords([name for name in names if not dataset[name].ndim])
    names = [name for name in names if name not in dataset.coords]
    places = [
        name
        for name in names
        if (axis := identify(name, None, dataset[name].attrs)).angular
        and axis.uncertainty < 2
    ]
    # Station files often keep longitude and latitude among their variables.
    if len(places) == 2 < len(names) and not find_map_axes(dataset[places[0]]):
        dataset = dataset.set_coords(places)
        names = [name for name in names if name not in places]
    return [(name, squeeze(dataset[name])) for name in names]


def squeeze(array: Any) -> Any:
    """Drop the axes of length 1; a map axis only if the map is a single cell."""
    on_map = [dim for dim in array.dims if identify_axis(array, dim).role in MAP_ROLES]
    kept = on_map if any(array.sizes[dim] > 1 for dim in on_map) else []
    single = [dim for dim in array.dims if array.sizes[dim] == 1 and dim not in kept]
    return array.squeeze(single, drop=True) if 0 < len(single) < array.ndim else array


def _as_target(y: Any, X: Any) -> Any:
    if is_instance(y, "xarray", "Dataset"):
        variables = _variables(y)
        if len(variables) != 1:
            raise ValueError(
                f"y must be one variable; got a Dataset of {len(variables)}. Select one."
            )
        return variables[0][1]
    if is_labelled(y):
        return squeeze(y)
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
    return xarray.DataArray(
        array, template.coords, template.dims + ("feature",) * extra
    )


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
        extra = [
            dim for dim in extra if roles[dim] not in taken - {Role.UNKNOWN}
        ] or extra
    else:
        spanned = {dim for axis in find_map_axes(X) for dim in X[axis.name].dims}
        spanned = spanned or {dim for dim in X.dims if roles[dim] in MAP_ROLES}
        extra = [dim for dim in X.dims if roles[dim] is Role.FEATURE]
        extra = extra or [dim for dim in X.dims if spanned and dim not in spanned]
        extra = (
            extra or [dim for dim in X.dims if roles[dim] is Role.LABEL] or [X.dims[-1]]
        )
    if len(extra) > 1:
        raise ValueError(
            f"X may have one dimension of features beside the grid's; got {extra}. Stack "
            f"them into one, or select: `X = X.isel({dict.fromkeys(extra[1:], 0)})`."
        )
    labels = X[extra[0]].to_numpy().tolist()
    return [
        (label, X.isel({extra[0]: k}, drop=True)) for k, label in enumerate(labels)
    ], False


def _check_index(data: Any, template: Any, name: str) -> None:
    if template.ndim == 1 and (own := index_of(data)) is not None:
        try:
            check_aligned(
                {"the other": template.indexes.get(template.dims[0]), name: own}
            )
        except ValueError:
            raise ValueError(
                f"The index of {name} does not line up with the coordinate {template.dims[0]!r}. "
                f"Convert it: `{name} = {name}.rename_axis({template.dims[0]!r}).to_xarray()`."
            ) from None
