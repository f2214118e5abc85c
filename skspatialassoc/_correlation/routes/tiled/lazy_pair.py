"""A feature and the target as lazy images: of their cells, and of the means of blocks."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...._inputs import GridWindow, LazyRaster
from ...._pairs import Runner
from ...._raster import Pyramid, Tile, block_sums, cut, even_edges, map_tiles
from ...._typing import Floats
from .scaling import Scaling

T = TypeVar("T")

SIDE = 512
_TILES_AT_ONCE = 64


class StoredPair(NamedTuple):
    """The arrays of a feature, of any covariates and weights, and of the target, as stored."""

    window: GridWindow
    arrays: list[Any]
    weighted: bool  # The weights are the last array but one.
    runner: Runner

    @classmethod
    def of(cls, grid: LazyRaster, feature: int, runner: Runner) -> "StoredPair":
        """Cut the arrays into tiles."""
        window, arrays = grid.pair(feature)
        arrays = [array.rechunk(SIDE, method="tasks") for array in arrays]
        return cls(window, arrays, grid.weights is not None, runner)

    def map_tiles(self, function: Callable[[Tile, Floats, Floats], T]) -> list[T]:
        """Return `function` of each tile, and of what `read_cells` gives of it."""
        edges = [[*range(0, length, SIDE), length] for length in self.window.shape]
        task = partial(_of_cells, function, self.window, self.weighted)
        tiles = cut(edges, [0, 0], [0, 0])
        return list(map_tiles(task, tiles, self.arrays, _TILES_AT_ONCE, self.runner))


class LazyPair(NamedTuple):
    """Two maps. The images of their blocks are the weight, and the two variables' means."""

    window: GridWindow
    pyramid: Pyramid
    runner: Runner

    @classmethod
    def of(cls, stored: StoredPair, scaling: Scaling) -> "LazyPair":
        """Return the maps as they are tested."""
        import dask.array as da

        window, arrays, weighted, runner = stored
        along = np.array(window.crop((slice(1), slice(None))).areas())
        chunks = arrays[0].chunks
        areas = da.broadcast_to(
            da.from_array(along, (1, chunks[1])), window.shape, chunks
        )
        read = partial(_images, window, weighted, scaling)
        return cls(window, Pyramid([areas, *arrays], read, 3, SIDE), runner)

    def crop(self, box: tuple[slice, ...]) -> "LazyPair":
        """Return a rectangle of the cells."""
        return LazyPair(self.window.crop(box), self.pyramid.crop(box), self.runner)

    def map_level(
        self,
        function: Callable[[GridWindow, Tile, Floats], T],
        size: int,
        halo: list[int],
        step: int,
    ) -> list[list[T]]:
        """Return rows of `function` of a level's window, of each tile, and of its images.

        The level's blocks are `size` cells wide. Tiles start at multiples of `step` blocks.
        """
        window = self.window.coarsen(size)
        edges = [even_edges(length, SIDE, step) for length in window.shape]
        tiles = cut(edges, halo, halo)
        task = partial(function, window)
        found = list(self.pyramid.map_level(task, size, tiles, self.runner))
        width = len(edges[1]) - 1
        return [found[start : start + width] for start in range(0, len(found), width)]


def read_cells(
    window: GridWindow, weighted: bool, areas: Floats, arrays: list[Any]
) -> tuple[Floats, Floats]:
    """Return the image of the weights, 0 in the gaps, and those of x, y and any covariates."""
    images = window.read(arrays)
    weights = ~np.isnan(images[0]) * areas
    if weighted:
        given = np.nan_to_num(images[-2])
        if given.min() < -1e-6 * given.max():
            raise ValueError(
                f"sample_weight is negative ({given.min():g}). A weight is how much ground a cell "
                "stands for; 0 or NaN, in the place of a no-data code, leaves the cell out."
            )
        weights *= given.clip(0)
    if len(images) == 2:
        return weights, images
    return weights, images[[0, -1, *range(1, len(images) - 1 - weighted)]]


def block_means(images: Floats, factor: int) -> Floats:
    """Return the total weight and the weighted means of blocks of cells."""
    if factor == 1:
        return images
    weights, *values = images
    total = block_sums(weights, factor)
    divisor = np.where(total > 0, total, 1)
    return np.array(
        [total, *(block_sums(weights * each, factor) / divisor for each in values)]
    )


def _of_cells(
    function: Callable[[Tile, Floats, Floats], T],
    window: GridWindow,
    weighted: bool,
    tile: Tile,
    arrays: list[Any],
) -> T:
    # Cropping the latitudes would change the areas of the rows at the edge.
    along = window.crop((slice(1), slice(None))).areas()[:, tile.box[1]]
    return function(tile, *read_cells(window, weighted, along, arrays))


def _images(
    window: GridWindow,
    weighted: bool,
    scaling: Scaling,
    size: int,
    areas: Floats,
    *arrays: Any,
) -> Floats:
    """Return the images of a `LazyPair`, from a part of the arrays as stored."""
    weights, values = read_cells(window, weighted, areas, list(arrays))
    both = scaling.residuals(weights, values)
    return block_means(np.array([weights / scaling.weight, *both]), size)
