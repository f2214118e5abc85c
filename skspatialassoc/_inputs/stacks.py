"""Two stacks of maps, or a stack and a series, to be compared cell by cell."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .adjustment import Adjustment
from .alignment import RowLabels, align, align_tables
from .formats.cf_encoding import read_cf_encoding
from .formats.dates import is_time
from .formats.tables import index_of
from .formats.xarray_alignment import align_to, find_renames
from .formats.xarray_objects import (
    is_labelled,
    layers_of,
    shared_reference,
    single_variable,
)
from .formats.xarray_places import identify_axis
from .numbers import as_array, is_lazy, read_numbers
from .observations import Observations
from .rasters import Layer
from .reader import Reader
from .roles import Role
from .screening import find_no_data_codes, warn_of_no_data


@dataclass(frozen=True)
class Stacks:
    """Variables whose last axis runs over the steps; a series has no other axis."""

    layers: list[Layer]  # X, y, and the covariates that differ from cell to cell.
    steps: Observations  # The steps as sites, with the covariates that all cells share.
    shape: tuple[int, ...]  # Of one map.
    labelled: list[Any]  # The stacks that are DataArrays, y first.
    dim: Any  # Their dimension of the steps.

    def warn_of_no_data(self) -> None:
        """Search a sample of each layer for undeclared codes."""
        codes = []
        for layer in self.layers:
            size = layer.array.size
            flat = np.arange(0, size, 1 + 2 * (size // 2**21))
            sample = layer.array[np.unravel_index(flat, layer.array.shape)]
            values = np.empty((1, len(flat)))
            replace(layer, array=sample).read_into(values[0])
            codes += find_no_data_codes(values, [layer.description].__getitem__)
        warn_of_no_data(codes)


def read_stacks(
    X: Any, y: Any, coords: Any, covariates: Any, dim: Any, trends: tuple[str, ...]
) -> Stacks:
    """Line up the arguments of a cellwise fit. No value of a stack is read yet."""
    given = {"X": X, "y": y}
    for name, data in given.items():
        if data is None:
            raise ValueError(
                f"CellwiseCorrelation requires {name} to be passed, but it is None."
            )
        given[name] = (
            single_variable(data, name) if is_labelled(data) else _as_plain(data, name)
        )
    stacks = [data for data in (given["y"], given["X"]) if data.ndim > 1]
    if not stacks:
        raise ValueError(
            "X and y are both single series. Pass a stack of maps, or use CorrelationTest."
        )
    template = next(filter(is_labelled, stacks), stacks[0])
    axis = _find_axis(template, dim)
    index = _index_of_steps(template, axis, given)

    layers = []
    stand_in = np.arange(len(index), dtype=float)
    for name, data in given.items():
        label = getattr(data, "name", None) or name.lower()
        if data.ndim > 1:
            layers.append(_stack_layer(data, template, axis, label, name))
            continue
        values = read_numbers(_along_steps(data, template, axis, index, name), name)
        stand_in[np.isnan(values)] = np.nan
        layers.append(Layer(values, label, name))
    shared = {}
    for label, data in _listed(covariates):
        what = f"covariates[{label!r}]"
        plain_table = (
            not is_labelled(data)
            and np.ndim(data) == 2
            and np.shape(data) != template.shape
        )
        if np.ndim(data) == template.ndim and not plain_table:
            layers.append(_stack_layer(data, template, axis, label, what))
        else:
            shared[label] = _along_steps(data, template, axis, index, what)

    if coords is None:
        coords = index if index.dtype.kind != "O" or is_time(index) else "grid"
    reader = Reader(
        caller="CellwiseCorrelation",
        metric="euclidean",
        adjustment=Adjustment(None, shared or None, False, trends),
    )
    steps = reader.read(stand_in, stand_in, coords)
    labels = steps.metadata.labels._replace(
        features=[layers[0].label],
        target=str(layers[1].label),
        covariates=(*map(str, shared), *(str(layer.label) for layer in layers[2:])),
    )
    steps = replace(steps, metadata=replace(steps.metadata, labels=labels))
    shape = template.shape[:axis] + template.shape[axis + 1 :]
    labelled = list(filter(is_labelled, stacks))
    return Stacks(
        layers, steps, shape, labelled, template.dims[axis] if labelled else None
    )


def _as_plain(data: Any, name: str) -> Any:
    if is_lazy(data) or isinstance(data, pd.Series | pd.DataFrame):
        return data
    return as_array(data, name)


def _find_axis(template: Any, dim: Any) -> int:
    if isinstance(dim, Integral) and -template.ndim <= int(dim) < template.ndim:
        return int(dim) % template.ndim
    if not is_labelled(template):
        if dim == "time":
            return 0
        raise ValueError(
            f"dim={dim!r} is no axis of a plain array of shape {template.shape}. Give its number."
        )
    if dim in template.dims:
        return template.dims.index(dim)
    times = [
        k
        for k, name in enumerate(template.dims)
        if identify_axis(template, name).role is Role.TIME
    ]
    if dim != "time" or len(times) != 1:
        raise ValueError(
            f"dim={dim!r} does not single out one of {template.dims}. Name the one to use."
        )
    return times[0]


def _index_of_steps(template: Any, axis: int, given: dict[str, Any]) -> pd.Index:
    """Return the labels of the steps: the stack's own, or else those of a pandas partner."""
    if is_labelled(template):
        dim = template.dims[axis]
        dated = [
            c
            for c in template.coords.values()
            if c.dims == (dim,) and (c.name == dim or is_time(c.values))
        ]
        if dated:
            return pd.Index(min(dated, key=lambda c: not is_time(c.values)).values)
    n_steps = template.shape[axis]
    for data in given.values():
        by_row = isinstance(data, pd.Series) or (
            isinstance(data, pd.DataFrame) and not axis
        )
        if by_row and len(data) == n_steps:
            return data.index
    return pd.RangeIndex(n_steps)


def _along_steps(
    data: Any, template: Any, axis: int, index: pd.Index, name: str
) -> Any:
    """Return a series or a table in the order of the steps."""
    if is_labelled(data) and is_labelled(template):
        along = template.isel(
            {dim: 0 for k, dim in enumerate(template.dims) if k != axis}, drop=True
        )
        [layer] = layers_of(
            align_to(data.rename(find_renames(data, along)), along, name, name), name
        )
        return layer.as_column().values
    try:
        align({"X": RowLabels(index), name: RowLabels(index_of(data))})
    except ValueError:
        raise ValueError(
            f"{name} has different dates or labels than the stack, or has them in another order. "
            "Reindex it to the stack's steps; if the positions are right, pass to_numpy()."
        ) from None
    if len(data) != len(index):
        raise ValueError(
            f"{name} has {len(data)} steps and the stack has {len(index)}. Give one value for each "
            "step, or set dim to the axis that they share."
        )
    has_index = isinstance(data, pd.Series | pd.DataFrame)
    return data.reset_index(drop=True) if has_index else data


def _stack_layer(data: Any, template: Any, axis: int, label: Any, name: str) -> Layer:
    if is_labelled(data) and is_labelled(template):
        shared_reference([template, data])
        data = align_to(data, template, name, name).transpose(*template.dims)
        values = np.moveaxis(data.data, axis, -1)
        encoding = read_cf_encoding(values, data.attrs, data.encoding, name)
        return Layer(values, label, name, encoding)
    align_tables(data, template, name, "y")
    values = data if is_lazy(data) else as_array(data, name)
    if values.shape != template.shape:
        raise ValueError(
            f"{name} has shape {values.shape}, and the other stack {template.shape}. Give both "
            "the same cells and steps."
        )
    return Layer(np.moveaxis(values, axis, -1), label, name)


def _listed(covariates: Any) -> list[tuple[Any, Any]]:
    """Return each covariate with its name."""
    if covariates is None:
        return []
    if isinstance(covariates, Mapping | pd.DataFrame):
        return list(covariates.items())
    several = isinstance(covariates, list | tuple) and all(
        np.ndim(each) for each in covariates
    )
    return [
        (getattr(each, "name", None) or f"covariate {number}", each)
        for number, each in enumerate(covariates if several else [covariates])
    ]
