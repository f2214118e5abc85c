"""Cut a raster into tiles with halos that hold every short pair once, and compute each."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import call
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._io import Block, Observations, find_missing, held, is_lazy
from .._runtime import Runner, require_memory, spans
from .._typing import Floats, Ints
from .lazy_raster import LazyRaster

T = TypeVar("T")


class Tile(NamedTuple):
    """The cells that a task reads, and those among them that it answers for."""

    box: tuple[slice, ...]  # Within the raster.
    core: tuple[slice, ...]  # Within the box.

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the box."""
        return tuple(span.stop - span.start for span in self.box)


def even_edges(length: int, side: int, step: int = 1) -> list[int]:
    """Return the edges of about equal parts of about `side` cells, at multiples of `step`."""
    n_parts = max(1, round(length / max(side, step)))
    starts = [step * round(k * length / n_parts / step) for k in range(n_parts)]
    return [*starts, length]


def chunk_edges(chunks: tuple[int, ...], side: int, halo: int) -> list[int]:
    """Return edges that follow the chunks, but split long ones and join those under the halo."""
    edges = [0]
    for end in itertools.accumulate(chunks):
        start = edges[-1]
        if end - start >= max(halo, 1) or start < end == sum(chunks):
            parts = even_edges(end - start, max(side, 2 * halo))
            edges += [start + edge for edge in parts[1:]]
    return edges


def cut(
    edges: Sequence[list[int]], before: Sequence[int], after: Sequence[int]
) -> list[Tile]:
    """Return the tiles between each axis's `edges` in C order, with halos of so many cells."""
    by_axis = []
    for along, low, high in zip(edges, before, after, strict=True):
        boxes = []
        for start, stop in itertools.pairwise(along):
            box = slice(max(start - low, 0), min(stop + high, along[-1]))
            boxes.append((box, slice(start - box.start, stop - box.start)))
        by_axis.append(boxes)
    return [Tile(*zip(*boxes, strict=True)) for boxes in itertools.product(*by_axis)]


def map_tiles(
    function: Callable[[Tile, list[Any]], T],
    tiles: list[Tile],
    arrays: list[Any],
    at_once: int,
    runner: Runner,
) -> Iterator[T]:
    """Yield `function` of each tile, and of its part of each array.

    The last axes of the `arrays` are the raster's. `at_once` tiles are computed together, and
    share the chunks that they read.
    """
    import dask

    def run(batch: list[Tile]) -> tuple[T, ...]:
        # Fused into each task, a chunk would be read again by every neighbouring tile.
        with dask.config.set({"optimization.fuse.active": False}):
            jobs = (dask.delayed(_Job(function, tile).run) for tile in batch)
            parts = ([a[..., *tile.box] for a in arrays] for tile in batch)
            return dask.compute(*map(call, jobs, parts))

    batches = (run(tiles[span]) for span in spans(len(tiles), at_once))
    return runner.track(itertools.chain.from_iterable(batches), len(tiles))


class _Job:
    """Keeps Dask from taking a function's dataclasses apart in search of arrays."""

    def __init__(self, function: Callable[[Tile, list[Any]], Any], tile: Tile) -> None:
        self.function = function
        self.tile = tile

    def run(self, arrays: list[Any]) -> Any:
        return self.function(self.tile, arrays)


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

    def read(self, arrays: list[Any]) -> TileImages:
        """Return the images."""
        layers = self.raster.layers.with_arrays(arrays)
        block = layers.load()
        names = layers.describe_rows(block)
        policy = self.raster.window.nan_policy
        find_missing(block.values, lambda k: f"A tile of {names[k]}", policy)
        features = block.features.reshape(-1, *layers.shape)
        target = block.target.reshape(layers.shape)
        features[:, np.isnan(target)] = np.nan
        return TileImages(features, target)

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
            window = tuple(slice(start, None) for start in starts)
            features, target = images.crop(window)
            if not target.size:
                continue
            rows = features.reshape(len(features), -1)
            blocks = held([Block.stack(np.arange(len(features)), rows, target.ravel())])
            sites = whole.like(target.shape)
            data = Observations(self.raster.metadata, sites, blocks, complete=False)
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
    what = f"A tile of shape {shape}, with the halo that this distance calls for,"
    remedy = "Use a shorter max_distance or shorter lags."
    require_memory(200 * math.prod(shape), what, remedy)
    bare = replace(raster, layers=raster.layers.without_arrays())

    def task(tile: Tile, parts: list[Any]) -> T:
        core = tuple(span.stop for span in tile.core)
        corner = tuple(span.start for span in tile.box)
        return function(PairTile(bare, core, corner), parts)

    return map_tiles(task, tiles, arrays, _TILES_AT_ONCE, runner)
