"""A raster on Dask: its windows, its tiles and its pyramid, for any method."""

from .lazy_raster import GridWindow, LazyRaster, read_lazily
from .pyramid import FACTOR, Pyramid, block_sums, coarse_shape, needs_blocks
from .scan import PairMoments, scan_raster
from .tiles import PairTile, Tile, cut, even_edges, map_pair_tiles, map_tiles
