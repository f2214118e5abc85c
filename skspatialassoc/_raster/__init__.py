"""Work through a Dask-backed raster in pieces, for any statistic."""

from .pyramid import FACTOR, Pyramid, block_sums, coarse_shape, needs_blocks
from .tiler import Tile, chunk_edges, cut, even_edges, map_tiles
