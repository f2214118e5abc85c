"""Refuse a test that cannot fit in memory, before its work begins.

The figures are peaks of the whole process, from ``python -m benchmarks memory``.
"""

import math
from collections.abc import Callable

import numpy as np

from ..._runtime import require_memory, total_memory
from ..._sites import PointSites, Sites, is_gridded
from ..._smoothing import MOST_CELLS, MOST_KEPT_SITES
from .pipeline import Options

_BYTES_PER_CELL = 335
# Scattered sites need trees, and the padded transforms of a grid with several cells for each.
_BYTES_OF_TREES = 50
_BYTES_OF_GRIDS = 550
# The compiler and the libraries count only beside sites that need as much.
_LIBRARIES = 360e6
# Each bandwidth keeps a smoother, with a spline of three nodes along each axis.
_BYTES_PER_BAND = 68
_BYTES_PER_SPLINE_NODE = 9
# The finest smoothers have about as many nodes as sites, by the number of axes.
_BYTES_OF_FINEST = {2: 720, 3: 5400}
# With `rtol`, the smoothers of a plane hold cells, and the finest only a strip of them.
_BYTES_PER_BAND_IN_CELLS = 30
_BYTES_PER_CELL_OF_STRIP = 1800
# Threads test the two finest bands side by side.
_BYTES_OF_SECOND_TEST = 420
_BYTES_PER_FURTHER_PAIR = 125
_BYTES_PER_PAIR_IN_BAND = 65
# The bandwidths start above the nearest neighbour, and end well within the map.
_OCTAVES_WITHOUT_BANDS = 3.5
_ON_DASK = (
    "Pass a raster as Dask arrays, without rtol=0, or coarsen the maps. On Dask, groups, trends "
    "and covariates of classes need the whole raster; for bands of scale, so do any weights or "
    "covariates. Tiles take covariates out by straight lines alone, so they need adjust='linear'."
)


def require_memory_for_test(
    sites: Sites, options: Options, n_pairs: int, n_columns: int
) -> None:
    """Refuse a test of `n_pairs` pairs at a time, among so many columns."""
    on_a_grid = is_gridded(sites) or getattr(sites, "n_dims", 1) == 1
    # Of very many sites, the grids are coarser.
    share = min(1, MOST_KEPT_SITES / sites.n_sites) if options.execution.rtol else 1
    of_scattered = 0 if on_a_grid else _BYTES_OF_GRIDS * share + _BYTES_OF_TREES
    per_site = _BYTES_PER_CELL + of_scattered
    per_pair = _BYTES_PER_FURTHER_PAIR
    of_bands = 0.0
    if options.has_bands:
        assert isinstance(sites, PointSites)
        octaves = math.log2(sites.diameter / np.median(sites.neighbors[0]))
        n_bandwidths = max(1, round(octaves - _OCTAVES_WITHOUT_BANDS))
        of_bands = _bytes_of_bands(sites, options, n_bandwidths, on_a_grid)
        # The threads each work on a band.
        n_threads = min(options.execution.runner.n_workers, n_bandwidths + 3)
        per_pair += _BYTES_PER_PAIR_IN_BAND * n_threads
    per_site += per_pair * (n_pairs - 1) + 16 * (n_columns - 1)
    n_bytes = per_site * sites.n_sites + of_bands
    remedy = (
        "Average the sites in the cells of a raster, or test a random part of them."
    )
    what = f"Testing a correlation on {sites.n_sites:,} sites"
    n_bytes = int(n_bytes) + min(_LIBRARIES, 2 * n_bytes)
    require_memory(n_bytes, what, _ON_DASK if on_a_grid else remedy)


def _bytes_of_bands(
    sites: PointSites, options: Options, n_bandwidths: int, on_a_grid: bool
) -> float:
    """Return what the bands of one pair take, with their smoothers."""
    n_sites = sites.n_sites
    per_site = 0
    if options.execution.runner.n_workers > 1 and n_sites <= MOST_KEPT_SITES:
        per_site = _BYTES_OF_SECOND_TEST
    if options.execution.rtol and not on_a_grid and sites.n_dims == 2:
        per_site += n_bandwidths * _BYTES_PER_BAND_IN_CELLS
        return per_site * n_sites + _BYTES_PER_CELL_OF_STRIP * min(n_sites, MOST_CELLS)
    per_site += n_bandwidths * _BYTES_PER_BAND
    if not on_a_grid:
        n_axes = min(sites.n_dims, 3)
        per_site += _BYTES_OF_FINEST[n_axes]
        if not options.execution.rtol:
            per_site += n_bandwidths * _BYTES_PER_SPLINE_NODE * 3**n_axes
    return per_site * n_sites


def require_memory_for_cells(n_cells: int, count_known: Callable[[], int]) -> None:
    """Refuse to load a Dask raster whose test would not fit; its gaps are counted if need be."""
    if _BYTES_PER_CELL * n_cells > total_memory():
        n_known = count_known()
        what = f"Testing a correlation on {n_known:,} cells"
        require_memory(_BYTES_PER_CELL * n_known, what, _ON_DASK)


def cells_that_fit() -> int:
    """Return how many cells of a raster can be tested in memory, with room for bands of scale."""
    return int(total_memory() / (3 * _BYTES_PER_CELL))
