"""NumPy and Dask arrays on a unit grid: images, volumes and stacks of them."""

from typing import Any

import numpy as np

from ..locations import Locations
from ..numbers import as_array, is_lazy
from ..rasters import Layer, Raster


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


def is_image(X: Any, y: Any) -> bool:
    """Return whether input on a grid has more axes than a series does."""
    if y is None:
        return np.ndim(X) > 2
    if np.ndim(y) == 2 and np.shape(y)[1] == 1:  # A column, unless X says otherwise.
        return np.ndim(X) > 2
    return np.ndim(y) > 1
