"""The correlation tests on rasters beyond memory.

The steps run on the means of blocks, which fit in memory. What varies within the blocks is
measured tile by tile; it reaches too short a way for the tiles to depend on each other.
"""

from .levels import needs_tiles
from .parts import correlation_test_by_tile, multiscale_by_tile
