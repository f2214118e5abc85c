"""Read a Dask-backed raster in tiles that between them hold every short pair once."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._geometry import LatticeSites
from .._inputs import (
    Block,
    LazyRaster,
    Observations,
    find_missing,
    held,
    is_lazy,
    summarize_extremes,
)
from .._memory import require_memory
from .._pairs import Runner
from .._raster import Tile, chunk_edges, cut, map_tiles
from .._typing import Floats, Ints

T = TypeVar("T")

# A tile of this many cells needs about 200 MB while it is transformed.
_TILE_CELLS = 2**20
_TILES_AT_ONCE = 64


class TileImages(NamedTuple):
    """The values of a tile. Features are NaN where the target is, too."""

    features: Floats
    target: Floats

    def crop(self, window: tuple[slice, ...]) -> "TileImages":
        """Return a rectangle of the cells."""
        return TileImages(self.features[:, *window], self.target[window])


@dataclass(frozen=True)
class PairTile:
    """A core of cells, and beyond it along each axis a halo as wide as the longest lag.

    A pair belongs to the tile whose core holds the low corner of its bounding box.
    """

    raster: LazyRaster  # Its layers have no arrays.
    core: tuple[int, ...]
    corner: tuple[int, ...]

    def read(self, arrays: list[Any]) -> tuple[TileImages, Floats]:
        """Return the images, and for each layer the summary of its core's extremes."""
        layers = self.raster.layers.with_arrays(arrays)
        block = layers.load()
        names = layers.describe_rows(block)
        find_missing(
            block.values,
            lambda k: f"A tile of {names[k]}",
            self.raster.window.nan_policy,
        )
        images = TileImages(
            block.features.reshape(-1, *layers.shape),
            block.target.reshape(layers.shape),
        )
        core = self.crop_to_core(images)
        extremes = np.array(
            [summarize_extremes(image) for image in (*core.features, core.target)]
        )
        images.features[:, np.isnan(images.target)] = np.nan
        return images, extremes

    def crop_to_core(self, images: TileImages) -> TileImages:
        """Cut the halo off."""
        return images.crop(tuple(map(slice, self.core)))

    def pieces(self, images: TileImages) -> Iterator[tuple[int, Observations]]:
        """Yield rectangles whose pairs, added with their signs, are the tile's own.

        Those are the pairs of the whole tile, less the ones with both ends in the
        halo of some axis: inclusion and exclusion over the axes.
        """
        whole = self.raster.sites
        for in_halo in itertools.product((False, True), repeat=len(self.core)):
            starts = np.multiply(in_halo, self.core)
            features, target = images.crop(
                tuple(slice(start, None) for start in starts)
            )
            if not target.size:
                continue
            sites = LatticeSites(
                target.shape, whole.spacing, whole.offset, None, whole.tolerance
            )
            columns = np.arange(len(features))
            block = Block.stack(
                columns, features.reshape(len(features), -1), target.ravel()
            )
            data = Observations(
                self.raster.metadata, sites, held([block]), complete=False
            )
            yield (-1) ** sum(in_halo), data


def map_pair_tiles(
    function: Callable[[PairTile, list[Any]], T],
    raster: LazyRaster,
    max_lag: Ints,
    runner: Runner,
) -> Iterator[T]:
    """Yield `function` of each tile and its part of every layer, for lags up to `max_lag`."""
    arrays = [layer.array for layer in raster.layers]
    chunks = next(filter(is_lazy, arrays)).chunks
    side = round(_TILE_CELLS ** (1 / len(chunks)))
    halo = [int(lag) for lag in max_lag]
    edges = [chunk_edges(c, side, lag) for c, lag in zip(chunks, halo, strict=True)]
    tiles = cut(edges, [0] * len(halo), halo)
    shape = max((tile.shape for tile in tiles), key=math.prod)
    require_memory(
        200 * math.prod(shape),
        f"A tile of shape {shape}, with the halo that this distance calls for,",
        "Use a shorter max_distance or shorter lags.",
    )
    bare = replace(raster, layers=raster.layers.without_arrays())
    task = partial(_of_pair_tile, function, bare)
    return map_tiles(task, tiles, arrays, _TILES_AT_ONCE, runner)


def _of_pair_tile(
    function: Callable[[PairTile, list[Any]], T],
    raster: LazyRaster,
    tile: Tile,
    arrays: list[Any],
) -> T:
    core = tuple(span.stop for span in tile.core)
    corner = tuple(span.start for span in tile.box)
    return function(PairTile(raster, core, corner), arrays)
