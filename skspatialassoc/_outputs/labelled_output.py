"""Give a stack of maps the labels of the user's own."""

from typing import Any

import numpy as np
import pandas as pd

from .._inputs import is_labelled


def label_like(y: Any, maps: np.ndarray, dim: str) -> Any:
    """Return `maps`, which have y's shape and a last axis `dim`, in y's kind of container."""
    if isinstance(y, pd.Series | pd.DataFrame):
        return pd.DataFrame(maps, y.index)
    if is_labelled(y) and hasattr(y, "dtype"):
        # A raster that was read from a file often has a `band` of its own.
        name = f"scale_{dim}" if dim in {*y.dims, *y.coords} else dim
        return type(y)(maps, y.coords, (*y.dims, name), y.name)
    return maps
