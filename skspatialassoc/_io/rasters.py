"""Arrays over a grid, held in memory or by Dask, as a list of layers."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from .._runtime import require_memory
from .._typing import Floats
from .formats.cf_encoding import CFEncoding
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
        classes = self.cf_encoding.classes
        return Column(
            self.label, self.description, pd.Categorical(values) if classes else values
        )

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
        names = self.describe_rows(block)
        missing = find_missing(
            block.values, lambda k: f"A tile of {names[k]}", nan_policy
        )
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
            "This fit needs the whole raster. Coarsen or crop it. Without groups, trends, weights "
            "or covariates, the correlation tests and Codispersion read a Dask-backed raster tile "
            "by tile if rtol is not 0, as with rtol=0.02; CorrelationTest also with weights, and "
            "with numeric covariates if adjust='linear'. "
            "So do LagCodispersion, and Codispersion with a max_distance and equal "
            "bins.",
        )
        columns = np.arange(len(self.features))
        block = Block.empty(columns, math.prod(shape), self.target is not None)
        for row, layer in zip(block.features, self.features, strict=True):
            layer.read_into(row)
        if self.target is not None:
            self.target.read_into(block.target)
        if layers[0].is_screened:
            warn_of_codes(
                screen_part(block, [f"a tile of {each.description}" for each in layers])
            )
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
