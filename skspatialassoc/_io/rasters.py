"""Arrays over a grid, held in memory or by Dask, as a list of layers."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from .._runtime import require_memory
from .._typing import Floats
from .alignment import require_aligned
from .axis_labels import axis_of
from .column_kinds import Kind, read_column
from .formats.cf_encoding import CFEncoding
from .formats.tables import to_pandas
from .locations import Locations
from .numbers import as_array, is_lazy
from .observations import Block, Column, Layout
from .screening import find_missing, screen_part, warn_of_codes


@dataclass(frozen=True)
class Layer:
    """One variable over the grid."""

    array: Any
    label: Any
    description: str
    cf_encoding: CFEncoding = field(default_factory=CFEncoding)
    is_screened: bool = False  # Each tile is, as it is read.

    def as_column(self) -> Column:
        """Return the layer's cells as numbers, or as the classes or text that they are."""
        if self.array.dtype.kind in "OSUTMm":
            values = as_array(self.array, self.description).ravel()
            return Column(self.label, self.description, values)
        values = np.empty(self.array.size)
        self.read_into(values)
        cells = pd.Categorical(values) if self.cf_encoding.classes else values
        return Column(self.label, self.description, cells)

    def read_into(self, out: Floats) -> None:
        """Write the layer to the flat array `out`, with NaN where it has no data."""
        array = as_array(self.array, self.description)
        self.cf_encoding.decode(array, out.reshape(array.shape), self.description)


@dataclass(frozen=True)
class Layers:
    """The variables of a raster, all of one shape."""

    features: list[Layer]
    target: Layer | None

    def __iter__(self) -> Iterator[Layer]:
        yield from self.features
        if self.target is not None:
            yield self.target

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each layer."""
        return self.features[0].array.shape

    @property
    def lazy(self) -> bool:
        """Whether Dask holds any of the layers."""
        return any(is_lazy(layer.array) for layer in self)

    def with_arrays(self, arrays: Iterable[Any]) -> "Layers":
        """Return the same variables on other arrays, given in the order of iteration."""
        remaining = iter(arrays)
        features = [replace(layer, array=next(remaining)) for layer in self.features]
        if self.target is None:
            return Layers(features, None)
        return Layers(features, replace(self.target, array=next(remaining)))

    def without_arrays(self) -> "Layers":
        """Return the variables as a Dask task takes them: its arrays come apart."""
        return self.with_arrays(repeat(None))

    def describe_rows(self, block: Block) -> list[str]:
        """Name each row of what `load` returned, for a message."""
        features = [layer.description for layer in self.features]
        return block.label_rows(features, self.target and self.target.description)

    def count_lacking(self) -> int:
        """Count the cells where the target has a value and a feature has none."""
        return self._count(
            lambda b: np.isnan(b.features).any(axis=0) & ~np.isnan(b.target)
        )

    def count_known(self) -> int:
        """Count the cells where all layers have a value."""
        return self._count(lambda block: ~np.isnan(block.values).any(axis=0))

    def _count(self, flags_of: Callable[[Block], Any]) -> int:
        """Count the cells of a Dask raster that are flagged, chunk by chunk."""
        import dask.array as da

        arrays = [da.asarray(layer.array) for layer in self]
        chunks = next(layer.array.chunks for layer in self if is_lazy(layer.array))
        bare = self.without_arrays()

        def flag(*parts: Any) -> np.ndarray:
            return flags_of(bare.with_arrays(parts).load()).reshape(parts[0].shape)

        meta = np.empty((0,) * len(chunks), bool)
        flags = da.map_blocks(flag, *(a.rechunk(chunks) for a in arrays), meta=meta)
        return int(flags.sum().compute())

    def read_tile(self, nan_policy: str) -> Floats:
        """Return the images of the layers, each NaN where any is."""
        block = self.load()
        names = [f"A tile of {name}" for name in self.describe_rows(block)]
        missing = find_missing(block.values, names.__getitem__, nan_policy)
        if missing is not None:
            block.values[:, missing.any(axis=0)] = np.nan
        return block.values.reshape(-1, *self.shape)

    def load(self) -> Block:
        """Return the values of all layers."""
        layers = list(self)
        shape = self.shape
        require_memory(
            24 * len(layers) * math.prod(shape),
            f"Loading {len(layers)} layers of shape {shape}",
            "This fit needs the whole raster. Coarsen or crop it. The manual's page on performance "
            "says which fits read a Dask-backed raster tile by tile; the classical ones need "
            "rtol=0.02 or a max_distance for that.",
        )
        columns = np.arange(len(self.features))
        block = Block.empty(columns, math.prod(shape), self.target is not None)
        for row, layer in zip(block.features, self.features, strict=True):
            layer.read_into(row)
        if self.target is not None:
            self.target.read_into(block.target)
        if layers[0].is_screened:
            names = [f"a tile of {each.description}" for each in layers]
            warn_of_codes(screen_part(block, names))
        return block


@dataclass(frozen=True)
class Raster:
    """Layers, and where their cells are."""

    layers: Layers
    x_is_1d: bool
    locations: Locations | None
    named: bool = False  # The features' labels are the user's own.
    layout: Layout | None = None
    labelled: tuple[Any, ...] = ()
    # Lays another argument, given with its name, over the same grid.
    align: Callable[[Any, str], list[Layer]] | None = None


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
        numbers = range(X.shape[-1])
        features = [Layer(X[..., k], f"x{k}", f"feature {k} of X") for k in numbers]
    layers = Layers(features, target)
    align = partial(layers_on_grid, shape)
    places = Locations.of_grid(shape)
    return Raster(layers, x_is_1d, places, layout=Layout.as_given(shape), align=align)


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
    fits = (a in (1, b) for a, b in zip(array.shape, shape, strict=True))
    if array.ndim == len(shape) and all(fits):
        return [Layer(_broadcast(array, shape), name, name)]
    if array.shape[:-1] != shape:
        raise ValueError(
            f"{name} must have the grid's shape {shape}, or that shape and a last axis of "
            f"variables; got {array.shape}."
        )
    numbers = range(array.shape[-1])
    return [Layer(array[..., k], f"{name}{k}", f"layer {k} of {name}") for k in numbers]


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
