"""Arrays over a grid, held in memory or by Dask, as a list of layers."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._memory import require_memory
from .._typing import Floats
from .locations import Locations
from .numbers import as_array, is_lazy, read_numbers


@dataclass(frozen=True)
class Layer:
    """One variable over the grid."""

    array: Any
    label: Any
    description: str
    no_data: tuple[Any, ...] = ()

    def read_into(self, out: Floats) -> None:
        """Write the layer to the flat array `out`, with NaN where it has no data."""
        array = as_array(self.array, self.description)
        image = out.reshape(array.shape)
        plain = type(array) is np.ndarray and array.dtype.kind in "biuf"
        image[...] = array if plain else read_numbers(array, self.description)
        for code in self.no_data:
            # A code is often recorded with more digits than the cells can hold.
            with np.errstate(over="ignore"):
                stored = array.dtype.type(code) if array.dtype.kind == "f" else code
            image[image == float(stored)] = np.nan


@dataclass(frozen=True)
class Raster:
    """Layers of one shape: the features, and then the target if there is one."""

    layers: list[Layer]
    flat: bool
    locations: Locations | None
    named: bool = False  # The features' labels are the user's own.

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
            "This fit needs the whole raster. Coarsen or crop it; only LagCodispersion, "
            "and Codispersion with a max_distance and equal or explicit bins, read a "
            "projected Dask-backed raster tile by tile.",
        )
        values = np.empty((len(self.layers), math.prod(shape)))
        for row, layer in zip(values, self.layers, strict=True):
            layer.read_into(row)
        return values


def read_grid(X: Any, y: Any) -> Raster:
    """Read arrays for ``coords="grid"``: X has y's shape, or one more axis."""
    X = X if is_lazy(X) else as_array(X, "X")
    shape, target = X.shape[:-1], []
    if y is not None:
        y = y if is_lazy(y) else as_array(y, "y")
        shape, target = y.shape, [Layer(y, "y", "y")]
    flat = X.shape == shape
    if not shape or not (flat or (X.shape[:-1] == shape and X.shape[-1])):
        raise ValueError(
            f"With coords='grid', X must have the grid's shape {shape}, or that shape "
            f"and a last axis of features; got {X.shape}. If bands come first, use "
            "np.moveaxis(X, 0, -1)."
        )
    features = [Layer(X, "x", "X")]
    if not flat:
        features = [
            Layer(X[..., k], f"x{k}", f"feature {k} of X") for k in range(X.shape[-1])
        ]
    return Raster(features + target, flat, Locations.of_grid(shape))
