"""Smooth a map on any sites: Gaussian windows, bands of scale and local planes."""

from .by_cells import MOST_CELLS
from .coarse_cells import Cells, cells_of_size
from .gaussian import TRUNCATE, gaussian_windows
from .nearest_planes import NearestPlanes, Places, spread_tiles
from .scale_space import (
    MOST_KEPT_SITES,
    ScaleSpace,
    common_bandwidths,
    refuse_precomputed,
)
