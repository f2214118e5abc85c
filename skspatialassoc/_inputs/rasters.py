"""Arrays over a grid, held in memory or by Dask, as a list of layers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._memory import require_memory
from .._typing import Floats
from .coding import Coding
from .layout import Layout
from .locations import Locations
from .numbers import as_array, is_lazy
from .observations import Column


@dataclass(frozen=True)
class Layer:
    """One variable over the grid."""

    array: Any
    label: Any
    description: str
    coding: Coding = field(default_factory=Coding)
    classes: bool = False  # Its numbers stand for classes.

    def as_column(self) -> Column:
        """Return the layer's cells as numbers, or as the classes or text that they are."""
        if self.array.dtype.kind in "OSU":
            return Column(
                self.label,
                self.description,
                as_array(self.array, self.description).ravel(),
            )
        values = np.empty(self.array.size)
        self.read_into(values)
        return Column(
            self.label,
            self.description,
            pd.Categorical(values) if self.classes else values,
        )

    def read_into(self, out: Floats) -> None:
        """Write the layer to the flat array `out`, with NaN where it has no data."""
        array = as_array(self.array, self.description)
        self.coding.decode(array, out.reshape(array.shape), self.description)


@dataclass(frozen=True)
class Raster:
    """Layers of one shape: the features, and then the target if there is one."""

    layers: list[Layer]
    flat: bool
    locations: Locations | None
    named: bool = False  # The features' labels are the user's own.
    layout: Layout | None = None
    # Lays another argument, given with its name, over the same grid.
    lay_beside: Callable[[Any, str], list[Layer]] | None = None

    @property
    def lazy(self) -> bool:
        """Whether Dask holds any of the layers."""
        return any(is_lazy(layer.array) for layer in self.layers)

    def load(self) -> Floats:
        """Return the layers as the rows of one array."""
        shape = self.layers[0].array.shape
        require_memory(
            24 * len(self.layers) * math.prod(shape),
            f"Loading {len(self.layers)} layers of shape {shape}",
            "This fit needs the whole raster. Coarsen or crop it. Without weights, covariates or "
            "ranks, ModifiedTTest and Codispersion read a projected Dask-backed raster tile by "
            "tile if you set rtol=0.02; so do LagCodispersion, and Codispersion with a "
            "max_distance and equal bins.",
        )
        values = np.empty((len(self.layers), math.prod(shape)))
        for row, layer in zip(values, self.layers, strict=True):
            layer.read_into(row)
        return values
