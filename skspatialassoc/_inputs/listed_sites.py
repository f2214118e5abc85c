"""The sites of a ``coords`` argument that comes without any values."""

import math
from typing import Any

import numpy as np

from .._geometry import Sites
from .formats.xarray_objects import is_labelled
from .reader import Reader


def read_sites(coords: Any, metric: str, caller: str) -> tuple[Sites, str | None]:
    """Return the sites and the unit of their distances; of a raster, its cells with values."""
    reader = Reader(caller=caller, metric=metric)
    if is_labelled(coords) and metric != "precomputed" and len(coords.coords) > 1:
        data = reader.read(coords, coords, None)
    else:
        stand_in = np.arange(_count(coords, metric), dtype=float)
        data = reader.read(stand_in, stand_in, coords)
    return data.sites, data.metadata.labels.unit


def _count(coords: Any, metric: str) -> int:
    if coords is None or np.isscalar(coords):
        raise ValueError(f"coords must hold the places themselves; got {coords!r}.")
    if metric == "precomputed" and np.ndim(coords) == 1:
        return (1 + math.isqrt(1 + 8 * len(coords))) // 2
    if isinstance(coords, tuple | list) and len(coords):
        return max(len(coords), np.size(coords[0]))
    return len(coords)
