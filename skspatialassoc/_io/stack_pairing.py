"""Put the arguments of a cellwise fit on the same steps, and on the same cells."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Ints
from .alignment import align, require_aligned, share_labels
from .axis_labels import AxisLabels, is_dated
from .formats.cf_encoding import read_cf_encoding
from .formats.xarray_alignment import align_to, find_renames
from .formats.xarray_objects import is_labelled, layers_of, shared_reference
from .formats.xarray_places import find_map_axes
from .numbers import as_array, is_lazy, read_numbers
from .rasters import Layer
from .stack_arguments import Argument


class OnCells(NamedTuple):
    """As `Stacks` has them."""

    layers: list[Layer]
    shape: tuple[int, ...]
    labelled: list[Any]


def on_shared_steps(
    pair: list[Argument], extras: list[Argument], lagged: bool
) -> tuple[list[Argument], list[Argument], pd.Index]:
    """Return the arguments with their steps in the order of the first, and the steps' labels.

    If they are to be `lagged`, a step that only one of the pair has may have a partner.
    """
    axes, others = ([each.steps() for each in some] for some in (pair, extras))
    orders = align(axes, others, "steps", lagged)
    with_orders = zip([*pair, *extras], orders, strict=True)
    ordered = [_take(each, each.axis, order) for each, order in with_orders]
    steps = [each.steps() for each in ordered[:2]]
    labelled = [each.labels for each in steps if each.labels is not None]
    # Text says less than the dates or numbers that it was paired with.
    labelled.sort(key=lambda labels: labels.dtype.kind == "O" and not is_dated(labels))
    index = labelled[0] if labelled else pd.RangeIndex(steps[0].size)
    return ordered[:2], ordered[2:], index


def on_shared_cells(pair: list[Argument], covariates: list[Argument]) -> OnCells:
    """Return a layer for each argument. The cells are in the order of the first of the `pair`."""
    template, partner = pair
    if not (is_labelled(partner.data) or partner.is_shared):
        is_column = partner.data.ndim == 2 and partner.data.size == partner.steps().size
        if is_column and template.data.size > partner.data.size:
            column = np.squeeze(partner.data)
            partner = partner._replace(data=column, axis=0, is_shared=True)
    if is_labelled(template.data):
        return _on_labelled_cells(template, partner, covariates)
    if all(isinstance(each.data, pd.DataFrame) for each in (template, partner)):
        cells = {each.name: _only_cell_axis(each) for each in pair}
        # Plain maps carry no labels, so both must have the cells in one order.
        require_aligned([cells["y"], cells["X"]], "cells")
    arguments = _pair_columns([template, partner], covariates)
    shape = _shape_of_cells(template)
    for each in arguments[1:]:
        own = _shape_of_cells(each)
        if not each.is_shared:
            if each is arguments[1] and len(own) == len(shape):
                shape = tuple(
                    b if a == 1 else a for a, b in zip(shape, own, strict=True)
                )
            _check_broadcast(each, shape, template)
    return OnCells(list(map(_as_layer, arguments)), shape, [])


def _pair_columns(pair: list[Argument], covariates: list[Argument]) -> list[Argument]:
    """Order the cells of all tables as those of the first, by their labels."""
    arguments = [*pair, *covariates]
    if pair[0].data.ndim != 2:
        return arguments
    numbers = (k for k, each in enumerate(arguments) if each.data.ndim == 2)
    tables = {k: _only_cell_axis(arguments[k]) for k in numbers}
    axes = [cells for k, cells in tables.items() if k < 2]
    extras = [cells for k, cells in tables.items() if k >= 2]
    for k, order in zip(tables, align(axes, extras, "cells"), strict=True):
        arguments[k] = _take(arguments[k], 1 - arguments[k].axis, order)
    return arguments


def _on_labelled_cells(
    template: Argument, partner: Argument, covariates: list[Argument]
) -> OnCells:
    """Line up stacks with a DataArray. An axis that X or y lacks is broadcast."""
    steps = template.data.dims[template.axis]
    frame = _without_step_labels(template, steps)
    arrays = {template.name: frame}
    for each in (partner, *covariates):
        if each.is_shared:
            continue
        array = _as_data_array(each, template, frame, each is not partner)
        shared_reference([frame, array])
        array = _align_shared_dims(array, frame, each.name, template.name)
        arrays[each.name] = array
        extra = [dim for dim in array.dims if dim not in frame.dims]
        if extra and each is not partner:
            raise ValueError(
                f"{each.name} has the dimension {extra[0]!r}, which X and y lack. To allow for "
                f"each of its entries: `covariates = {each.name}.to_dataset({extra[0]!r})`."
            )
        if extra:
            frame = _broadcast(frame, array, extra, each.name == "X")
    dims = [dim for dim in frame.dims if dim != steps]
    layers = []
    for each in (template, partner, *covariates):
        if not each.is_shared:
            array = arrays[each.name]
            lacking = [dim for dim in dims if dim not in array.dims]
            widened = array.variable.set_dims([*lacking, *array.dims])
            turned = widened.transpose(*dims, steps)
            encoding = read_cf_encoding(
                turned.data, array.attrs, array.encoding, each.name
            )
            layers.append(Layer(turned.data, each.label, each.name, encoding))
        else:
            layers.append(_as_layer(each))
    one_map = frame.isel({steps: 0})
    stacks = [each.data for each in (template, partner) if is_labelled(each.data)]
    return OnCells(layers, one_map.shape, [one_map, *stacks])


def _without_step_labels(stack: Argument, steps: Any) -> Any:
    """Return a DataArray whose steps are in order already, and are named `steps`."""
    data = stack.data
    own = data.dims[stack.axis]
    data = data.drop_vars([name for name, c in data.coords.items() if own in c.dims])
    if own == steps:
        return data
    return data.drop_vars(steps, errors="ignore").rename({own: steps})


def _as_data_array(
    stack: Argument, template: Argument, frame: Any, is_extra: bool
) -> Any:
    """Name the axes of a table by its labels, and those of a plain array by their order."""
    steps = template.data.dims[template.axis]
    if is_labelled(stack.data):
        return _without_step_labels(stack, steps)
    if isinstance(stack.data, pd.DataFrame):
        own = _only_cell_axis(stack)
        candidates = template.cell_axes()
        found = [k for k, cells in candidates.items() if share_labels(cells, own)]
        if found or len(candidates) == 1:
            number = (found or list(candidates))[0]
            cells = candidates[number]
            axes, extras = ([cells], [own]) if is_extra else ([cells, own], [])
            stack = _take(stack, 1 - stack.axis, align(axes, extras, "cells")[1])
            dims = template.data.dims[number], steps
            return type(frame)(_as_layer(stack).array, dims=dims)
    like = template.data if stack.data.ndim == template.data.ndim else frame
    if stack.data.shape != like.shape:
        raise ValueError(
            f"{stack.name} has shape {stack.data.shape}, and the other stack {dict(like.sizes)}. "
            "Give both the same cells and steps, or make it a DataArray."
        )
    values = stack.data if is_lazy(stack.data) else as_array(stack.data, stack.name)
    if np.ma.isMaskedArray(values):
        values = read_numbers(values, stack.name)
    return type(frame)(values, dims=like.dims)


def _align_shared_dims(array: Any, frame: Any, name: str, other: str) -> Any:
    """Order the cells along the dimensions that both have."""
    renamed = array.rename(find_renames(array, frame))
    own = {dim: size for dim, size in renamed.sizes.items() if dim not in frame.dims}
    lacking = {k: size for k, size in frame.sizes.items() if k not in renamed.dims}
    shares_no_cells = len(own) == renamed.ndim - 1
    if own and lacking and shares_no_cells:
        if list(own.values()) == list(lacking.values()):
            renames = dict(zip(own, lacking, strict=True))
            raise ValueError(
                f"{name} has the dimensions {list(own)}, and {other} has {list(lacking)}. If these "
                f"are the same cells: `{name} = {name}.rename({renames})`. "
                "To test each against each, give both the same dimensions with xarray.broadcast."
            )
        if find_map_axes(renamed) and find_map_axes(frame):
            # Two maps are no ensemble.
            return align_to(array, frame, name, name, other)
    part = frame.isel(dict.fromkeys(lacking, 0), drop=True).expand_dims(own)
    return align_to(array, part, name, name, other)


def _broadcast(frame: Any, array: Any, extra: list[Any], leads: bool) -> Any:
    """Give the frame the `extra` dimensions of an array, in the order that xarray would."""
    import xarray

    shared = {dim: 0 for dim in array.dims if dim not in extra}
    wide, _ = xarray.broadcast(frame, array.isel(shared, drop=True))
    along = {k: c for k, c in array.coords.items() if set(c.dims) & set(extra)}
    coords = {name: c.variable for name, c in along.items() if name not in wide.coords}
    covers = set(frame.dims) <= set(array.dims)
    first = array.dims if leads or covers else ()
    return wide.assign_coords(coords).transpose(*first, ...)


def _only_cell_axis(table: Argument) -> AxisLabels:
    return table.cell_axes()[1 - table.axis]


def _shape_of_cells(stack: Argument) -> tuple[int, ...]:
    return tuple(cells.size for cells in stack.cell_axes().values())


def _check_broadcast(
    stack: Argument, shape: tuple[int, ...], template: Argument
) -> None:
    own = _shape_of_cells(stack)
    fits = (a in (1, b) for a, b in zip(own, shape, strict=True))
    if len(own) != len(shape) or not all(fits):
        raise ValueError(
            f"{stack.name} has shape {stack.data.shape}, and the other stack "
            f"{template.data.shape}. Give both the same cells and steps. For an axis that only one "
            "has, such as ensemble members, give the other one of length 1, or use DataArrays."
        )


def _as_layer(stack: Argument) -> Layer:
    """Return the values with the steps last; those of a series are read."""
    data = stack.data
    if stack.is_shared:
        if is_labelled(data):
            data = layers_of(data, stack.name)[0].as_column().values
        return Layer(read_numbers(data, stack.name), stack.label, stack.name)
    if is_labelled(data):
        values = np.moveaxis(data.data, stack.axis, -1)
        encoding = read_cf_encoding(values, data.attrs, data.encoding, stack.name)
        return Layer(values, stack.label, stack.name, encoding)
    values = data if is_lazy(data) else as_array(data, stack.name)
    return Layer(np.moveaxis(values, stack.axis, -1), stack.label, stack.name)


def _take(argument: Argument, axis: int, order: Ints | None) -> Argument:
    """Return an argument in some `order` along an axis; a run is a slice, which copies nothing."""
    if order is None:
        return argument
    is_run = (np.diff(order) == 1).all()
    chosen: Any = slice(order[0], order[-1] + 1) if is_run else order
    data = argument.data
    indexed = data.iloc if isinstance(data, pd.Series | pd.DataFrame) else data
    where = (*[slice(None)] * axis, chosen)
    return argument._replace(data=indexed[where if axis else chosen])
