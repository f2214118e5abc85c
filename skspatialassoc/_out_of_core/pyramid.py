"""A raster at ever coarser levels: sums over square blocks of cells, none of them stored."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._pair_sums import Execution
from .._runtime import Runner
from .._typing import Floats
from .lazy_raster import LazyRaster
from .tiles import Tile, map_tiles

T = TypeVar("T")

FACTOR = 4  # Each level's blocks are so many times as wide as those below.
_CELL_TILES_AT_ONCE = 32
_BLOCK_TILES_AT_ONCE = 8


class Pyramid(NamedTuple):
    """Dask arrays of one 2-D shape, and what makes a stack of images of their blocks."""

    arrays: list[Any]
    # From a block's width and a part of each array, to (n_images, *coarse_shape).
    read: Callable[..., Floats]
    n_images: int
    side: int  # So many cells a side are read at a time.

    def top_size(self, most_blocks: int) -> int:
        """Return the width of the blocks of the first level that has at most so many."""
        size = 1
        while math.prod(coarse_shape(self.arrays[0].shape, size)) > most_blocks:
            size *= FACTOR
        return size

    def crop(self, box: tuple[slice, ...]) -> "Pyramid":
        """Return the pyramid of a rectangle of cells."""
        return self._replace(arrays=[array[box] for array in self.arrays])

    def level(self, size: int) -> Any:
        """Return the lazy images of blocks that are `size` cells wide."""
        import dask.array as da

        side = max(self.side, size)
        arrays = [array.rechunk(side, method="tasks") for array in self.arrays]
        chunks = [coarse_shape(lengths, size) for lengths in arrays[0].chunks]
        layout = {"new_axis": 0, "chunks": ((self.n_images,), *chunks)}
        read = partial(self.read, size)
        return da.map_blocks(read, *arrays, **layout, meta=np.empty((0, 0, 0)))

    def map_level(
        self,
        function: Callable[[Tile, Floats], T],
        size: int,
        tiles: list[Tile],
        runner: Runner,
    ) -> Iterator[T]:
        """Yield `function` of each tile of a level, and of its images; `tiles` count blocks."""
        read: Any = partial(self.read, 1) if size == 1 else np.asarray

        def task(tile: Tile, arrays: list[Any]) -> T:
            return function(tile, read(*arrays))

        if size == 1:  # The arrays as they are stored are smaller than their images.
            return map_tiles(task, tiles, self.arrays, _CELL_TILES_AT_ONCE, runner)
        return map_tiles(task, tiles, [self.level(size)], _BLOCK_TILES_AT_ONCE, runner)


def coarse_shape(shape: tuple[int, ...], size: int) -> tuple[int, ...]:
    """Return how many blocks of `size` cells cover each length."""
    return tuple(math.ceil(length / size) for length in shape)


def block_sums(image: np.ndarray, size: int) -> np.ndarray:
    """Return the sums over blocks of `size` by `size` cells."""
    if size == 1:
        return image
    for axis in (1, 0):
        starts = np.arange(0, image.shape[axis], size)
        image = np.add.reduceat(image, starts, axis, float)
    return image


def needs_blocks(raster: LazyRaster, execution: Execution, most_cells: int) -> bool:
    """Return whether `rtol` allows blocks, and the raster is a map of over `most_cells`."""
    shape = raster.window.shape
    allowed = execution.rtol > 0 and execution.for_tiles() is not None
    return allowed and len(shape) == 2 and math.prod(shape) > most_cells
