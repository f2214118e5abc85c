"""The correlation tests on rasters beyond memory.

Wide patterns are tested on the means of blocks, which fit in memory. Fine ones are tested tile by
tile; they reach too short a way for the tiles to depend on each other, so their nulls add.
"""

from .levels import needs_tiles
from .parts import correlation_test_by_tile, multiscale_by_tile
