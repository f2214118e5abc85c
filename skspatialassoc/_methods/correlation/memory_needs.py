"""Refuse a test that cannot fit in memory, before its work begins.

The figures are peaks of the whole process, from ``python -m benchmarks memory``.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._runtime import require_memory, total_memory
from ..._sites import PointSites, Sites, is_gridded

_BYTES_PER_CELL = 250
# Scattered sites need trees, and the padded transforms of a grid with several cells for each.
_BYTES_PER_SITE = 850
# The compiler and the libraries count only beside sites that need as much.
_LIBRARIES = 360e6
# Each bandwidth keeps a smoother, with a spline of three nodes along each axis.
_BYTES_PER_BAND = 52
_BYTES_PER_SPLINE_NODE = 9
# The finest smoothers have about as many nodes as sites, by the number of axes.
_BYTES_OF_FINEST = {2: 720, 3: 5400}
_BYTES_PER_FURTHER_PAIR = 110
# The bandwidths start above the nearest neighbour, and end well within the map.
_OCTAVES_WITHOUT_BANDS = 3.5
_ON_DASK = (
    "Pass a raster as Dask arrays, without rtol=0, or coarsen the maps. On Dask, groups, trends "
    "and covariates of classes need the whole raster; for bands of scale, so do any weights or "
    "covariates. Tiles take covariates out by straight lines alone, so they need adjust='linear'."
)


def require_memory_for_test(
    sites: Sites, has_bands: bool, n_pairs: int, n_columns: int
) -> None:
    """Refuse a test of `n_pairs` pairs at a time, among so many columns."""
    what = f"Testing a correlation on {sites.n_sites:,} sites"
    if is_gridded(sites) or not isinstance(sites, PointSites) or sites.n_dims == 1:
        require_memory(_BYTES_PER_CELL * sites.n_sites, what, _ON_DASK)
        return
    require_memory(
        bytes_for_scattered(sites, has_bands, n_pairs, n_columns),
        what,
        "Average the sites in the cells of a raster, or test a random part of them.",
    )


def bytes_for_scattered(
    sites: PointSites, has_bands: bool, n_pairs: int, n_columns: int
) -> float:
    """Return the peak of the process, a little generously."""
    per_site = _BYTES_PER_SITE + _BYTES_PER_FURTHER_PAIR * (n_pairs - 1)
    per_site += 16 * (n_columns - 1)
    if has_bands:
        n_axes = min(sites.n_dims, 3)
        octaves = math.log2(sites.diameter / np.median(sites.neighbors[0]))
        n_bandwidths = max(1, round(octaves - _OCTAVES_WITHOUT_BANDS))
        per_band = _BYTES_PER_BAND + _BYTES_PER_SPLINE_NODE * 3**n_axes
        per_site += _BYTES_OF_FINEST[n_axes] + n_bandwidths * per_band
    return per_site * sites.n_sites + min(
        _LIBRARIES, 2 * _BYTES_PER_SITE * sites.n_sites
    )


def require_memory_for_cells(n_cells: int, count_known: Callable[[], int]) -> None:
    """Refuse to load a Dask raster whose test would not fit; its gaps are counted if need be."""
    if _BYTES_PER_CELL * n_cells > total_memory():
        n_known = count_known()
        require_memory(
            _BYTES_PER_CELL * n_known,
            f"Testing a correlation on {n_known:,} cells",
            _ON_DASK,
        )


def cells_that_fit() -> int:
    """Return how many cells of a raster can be tested in memory, with room for bands of scale."""
    return int(total_memory() / (3 * _BYTES_PER_CELL))
