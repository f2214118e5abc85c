"""Two stacks of maps or series, to be compared cell by cell."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .adjustment import Adjustment
from .column_names import ColumnNames
from .formats.dates import is_time
from .formats.other_dataframes import to_pandas
from .formats.xarray_objects import is_labelled, layers_of
from .named_coords import names_in_coords
from .observations import Observations
from .rasters import Layer
from .reader import Reader
from .stack_arguments import Argument, read_argument, read_pair
from .stack_pairing import on_shared_cells, on_shared_steps
from .step_numbers import StepNumbers, number_steps, read_coded_dates


@dataclass(frozen=True)
class Stacks:
    """Variables whose last axis runs over the steps; a series has no other axis.

    The other axes of a layer broadcast to one map.
    """

    layers: list[Layer]  # X, y, and the covariates that differ from cell to cell.
    steps: Observations  # The steps as sites, with the covariates that all cells share.
    numbers: StepNumbers | None  # Of those sites, if they were asked for.
    shape: tuple[int, ...]  # Of one map.
    labelled: list[
        Any
    ]  # DataArrays: one with the axes of a map, and those of the input.


def read_stacks(
    X: Any,
    y: Any,
    coords: Any,
    covariates: Any,
    dim: Any,
    trends: tuple[str, ...],
    numbered: bool,
) -> Stacks:
    """Line up the arguments of a cellwise fit. No value of a stack is read yet."""
    if names := names_in_coords(coords, X):
        X, y, coords = _with_named_steps(X, y, names)
    pair = read_pair(X, y, dim)
    template = pair[0]
    extras = [
        read_argument(data, name, label, pair, dim)
        for label, name, data in _listed(covariates)
    ]
    if is_labelled(coords) or isinstance(coords, pd.Series):
        extras.append(read_argument(coords, "coords", "coords", pair, dim))
    pair, extras, index = on_shared_steps(pair, extras, numbered)
    if extras and extras[-1].name == "coords":
        places = extras.pop().data
        coords = places.to_index() if is_labelled(places) else pd.Index(places)
    shared: dict[Any, Any] = {}
    for each in extras:
        shared |= _as_covariates(each) if each.is_shared else {}
    own = [each for each in extras if not each.is_shared]
    layers, shape, labelled = on_shared_cells(pair, own)
    if template.name == "y":
        layers[:2] = layers[1::-1]

    if coords is not None:
        index = _as_labels(coords, len(index))
    if numbered and (dates := read_coded_dates(index)) is not None:
        index = coords = dates
    if coords is None:
        coords = index if index.dtype.kind != "O" or is_time(index) else "grid"
    reader = Reader(
        caller="CellwiseCorrelation",
        metric="euclidean",
        adjustment=Adjustment(None, shared or None, False, trends),
    )
    stand_in = np.arange(len(index), dtype=float)
    steps = reader.read(stand_in, stand_in, coords)
    labels = steps.metadata.labels._replace(
        features=[layers[0].label],
        target=str(layers[1].label),
        covariates=(*map(str, shared), *(str(layer.label) for layer in layers[2:])),
    )
    steps = replace(steps, metadata=replace(steps.metadata, labels=labels))
    numbers = None
    if numbered:
        # A step that lacks only a covariate still shows what the steps are.
        known = np.asarray(~pd.isna(index.to_flat_index()))
        numbers = number_steps(index[known], template.describe_steps())
        used = known if steps.used is None else steps.used
        numbers = numbers._replace(numbers=numbers.numbers[used[known]])
    return Stacks(layers, steps, numbers, shape, labelled)


def _with_named_steps(X: Any, y: Any, names: list[str]) -> tuple[Any, Any, Any]:
    """Take the steps' places from a column or a coordinate of X, which is then no cell."""
    X, y = to_pandas(X), to_pandas(y)
    if len(names) > 1 or not (is_labelled(X) or isinstance(X, pd.DataFrame)):
        raise ValueError(
            f"coords names {names}. Name one column or coordinate of X, which places the steps."
        )
    [name] = names
    ColumnNames(list(X.coords if is_labelled(X) else X.columns)).find(name, "coords")
    if is_labelled(X):
        return X, y, X[name]
    if isinstance(y, pd.DataFrame) and name in y.columns:
        return X.set_index(name), y.set_index(name), None
    return X.drop(columns=name), y, X[name]


def _as_labels(coords: Any, n_steps: int) -> pd.Index:
    """Return `coords` as the labels of the steps; several columns give tuples."""
    if isinstance(coords, str):
        return pd.RangeIndex(n_steps)
    if np.ndim(coords) == 1 and len(coords) == n_steps:
        return pd.Index(coords)
    table = pd.DataFrame(np.transpose(coords) if isinstance(coords, tuple) else coords)
    if table.shape == (n_steps, 1):
        return pd.Index(table.iloc[:, 0])
    return pd.RangeIndex(n_steps).astype(str)


def _as_covariates(shared: Argument) -> dict[Any, Any]:
    """Return what all cells share by name, without the steps' labels and with its classes."""
    data = shared.data
    if is_labelled(data):
        [layer] = layers_of(data, shared.name)
        data = layer.as_column().values
    elif isinstance(data, pd.Series | pd.DataFrame):
        data = data.reset_index(drop=True)
    return dict(data.items()) if shared.label is None else {shared.label: data}


def _listed(covariates: Any) -> list[tuple[Any, str, Any]]:
    """Return each covariate with its label, and with the code that gives it.

    A table that stands alone has no label but its columns'.
    """
    if covariates is None:
        return []
    if isinstance(to_pandas(covariates), pd.DataFrame):
        return [(None, "covariates", covariates)]
    if isinstance(covariates, Mapping):
        return [(key, f"covariates[{key!r}]", each) for key, each in covariates.items()]
    several = isinstance(covariates, list | tuple) and all(map(np.ndim, covariates))
    found = []
    for number, each in enumerate(covariates if several else [covariates]):
        is_table = isinstance(each, pd.DataFrame)
        label = None if is_table else getattr(each, "name", None)
        name = f"covariates[{number}]" if several else "covariates"
        found.append((label or f"covariate {number}", name, each))
    return found
