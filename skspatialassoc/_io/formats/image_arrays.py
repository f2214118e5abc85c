"""NumPy and Dask arrays on a unit grid: images, volumes and stacks of them."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..alignment import require_aligned
from ..axis_labels import axis_of
from ..column_kinds import Kind, read_column
from ..locations import Locations
from ..numbers import as_array, is_lazy
from ..observations import Column, Layout
from ..rasters import Layer, Layers, Raster
from .cf_encoding import CFEncoding
from .tables import to_pandas


def read_grid(X: Any, y: Any) -> Raster:
    """Read arrays for ``coords="grid"``: X has y's shape, or one more axis."""
    if isinstance(X, pd.DataFrame) and isinstance(y, pd.DataFrame):
        for axis, noun in enumerate(["indexes", "columns"]):
            require_aligned([axis_of(y, axis, "y"), axis_of(X, axis, "X")], noun)
    X = X if is_lazy(X) else as_array(X, "X")
    shape = X.shape[:-1]
    target = None
    if y is not None:
        y = y if is_lazy(y) else as_array(y, "y")
        shape = y.shape
        target = Layer(y, "y", "y")
    x_is_1d = X.shape == shape
    if not shape or not (x_is_1d or (X.shape[:-1] == shape and X.shape[-1])):
        raise ValueError(
            f"With coords='grid', X must have the grid's shape {shape}, or that shape "
            f"and a last axis of features; got {X.shape}. If bands come first, use "
            "np.moveaxis(X, 0, -1)."
        )
    features = [Layer(X, "x", "X")]
    if not x_is_1d:
        features = [
            Layer(X[..., k], f"x{k}", f"feature {k} of X") for k in range(X.shape[-1])
        ]
    return Raster(
        Layers(features, target),
        x_is_1d,
        Locations.of_grid(shape),
        layout=Layout.as_given(shape),
        align=partial(layers_on_grid, shape),
    )


def layers_on_grid(shape: tuple[int, ...], data: Any, name: str) -> list[Layer]:
    """Return the layers of an array that has the grid's shape, or a row per cell."""
    data = to_pandas(data)
    if isinstance(data, pd.Series | pd.DataFrame) and len(data) == np.prod(shape):
        layers = []
        for label, values in pd.DataFrame(data).items():
            what = f"column {label!r} of {name}" if isinstance(label, str) else name
            variable = read_column(Column(label, what, values))
            encoding = CFEncoding(classes=variable.kind in (Kind.ORDERED, Kind.CLASSES))
            label = label if isinstance(label, str) else name
            layers.append(Layer(variable.values.reshape(shape), label, what, encoding))
        return layers
    array = data if is_lazy(data) else as_array(data, name)
    if array.shape[: len(shape)] != shape and array.shape[:1] == (np.prod(shape),):
        array = array.reshape(shape + array.shape[1:])
    if array.ndim == len(shape) and all(
        a in (1, b) for a, b in zip(array.shape, shape, strict=True)
    ):
        return [Layer(_broadcast(array, shape), name, name)]
    if array.shape[:-1] != shape:
        raise ValueError(
            f"{name} must have the grid's shape {shape}, or that shape and a last axis of "
            f"variables; got {array.shape}."
        )
    return [
        Layer(array[..., k], f"{name}{k}", f"layer {k} of {name}")
        for k in range(array.shape[-1])
    ]


def _broadcast(array: Any, shape: tuple[int, ...]) -> Any:
    cells = array if array.shape == shape else np.broadcast_to(array, shape)
    if isinstance(array, np.ma.MaskedArray):
        mask = np.broadcast_to(np.ma.getmaskarray(array), shape)
        return np.ma.array(cells, mask=mask)
    return cells


def is_image(X: Any, y: Any) -> bool:
    """Return whether input on a grid has more axes than a series does."""
    if y is None:
        return np.ndim(X) > 2
    if np.ndim(y) == 2 and np.shape(y)[1] == 1:  # A column, unless X says otherwise.
        return np.ndim(X) > 2
    return np.ndim(y) > 1
