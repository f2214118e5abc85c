"""A feature and the target as lazy images: of their cells, and of the means of blocks."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .... import _constants as constants
from ...._inputs import GridWindow, LazyGrid, find_no_data_codes, warn_of_no_data
from ...._pairs import ExecutionOptions, Runner
from ...._raster import Pyramid, Tile, block_sums, cut, even_edges, map_tiles
from ...._typing import Floats
from ...prepare import has_heavy_tails

T = TypeVar("T")

SIDE = 512
_SAMPLE = 2**19
_N_QUANTILES = 2**14
_SAMPLES_AT_ONCE = 256


def needs_tiles(grid: LazyGrid, execution: ExecutionOptions) -> bool:
    """Return whether `rtol` allows tiles, and the raster is large enough to need them."""
    allowed = execution.rtol > 0 and execution.for_tiles() is not None
    return allowed and math.prod(grid.window.shape) > constants.FEWEST_TILED_CELLS


class LazyPair(NamedTuple):
    """Two maps. The images of their blocks are the weight, and the two variables' means."""

    window: GridWindow
    pyramid: Pyramid
    runner: Runner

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


class _Scaling(NamedTuple):
    """What turns values into numbers near 0, or into their ranks as shares."""

    centre: Floats
    unit: Floats
    quantiles: Floats | None

    def images(
        self, window: GridWindow, size: int, areas: Floats, *arrays: Any
    ) -> Floats:
        """Return the images of a `LazyPair`, from a part of the two variables as stored."""
        values = window.read(list(arrays))
        present = ~np.isnan(values[0])
        for k, image in enumerate(values):
            if self.quantiles is None:
                image[:] = (image - self.centre[k]) / self.unit[k]
            else:
                image[:] = _shares_below(self.quantiles[k], image) - 0.5
        values[:, ~present] = 0
        return block_means(np.array([present * areas, *values]), size)


def read_pair(
    grid: LazyGrid, feature: int, method: str, runner: Runner
) -> tuple[LazyPair, bool, int]:
    """Return a feature and the target, whether they are ranked, and their number of cells."""
    import dask.array as da

    window, arrays = grid.pair(feature)
    arrays = [array.rechunk(SIDE, method="tasks") for array in arrays]
    edges = [[*range(0, length, SIDE), length] for length in window.shape]
    tiles = cut(edges, [0, 0], [0, 0])
    task = partial(_sample_tile, window)
    by_tile = map_tiles(task, tiles, arrays, _SAMPLES_AT_ONCE, runner)
    counts, samples = zip(*by_tile, strict=True)
    sample = np.hstack(samples)
    scaling = _Scaling(np.zeros(2), np.ones(2), None)
    if sample.size:
        names = [layer.description for layer in window.layers]
        warn_of_no_data(find_no_data_codes(sample, names.__getitem__))
        ranges = np.ptp(sample, axis=1)
        scaling = _Scaling(np.median(sample, axis=1), np.where(ranges, ranges, 1), None)
        if method == "spearman" or (method == "auto" and has_heavy_tails(sample).any()):
            places = (np.arange(_N_QUANTILES) + 0.5) * sample.shape[1] / _N_QUANTILES
            scaling = scaling._replace(quantiles=np.sort(sample)[:, places.astype(int)])
    along = np.array(window.crop((slice(1), slice(None))).areas())
    chunks = arrays[0].chunks
    areas = da.broadcast_to(da.from_array(along, (1, chunks[1])), window.shape, chunks)
    pyramid = Pyramid([areas, *arrays], partial(scaling.images, window), 3, SIDE)
    return LazyPair(window, pyramid, runner), scaling.quantiles is not None, sum(counts)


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


def _sample_tile(
    window: GridWindow, tile: Tile, arrays: list[Any]
) -> tuple[int, Floats]:
    """Return how many cells have both variables, and the tile's part of a sample of them."""
    values = window.read(arrays).reshape(2, -1)
    present = np.flatnonzero(~np.isnan(values[0]))
    count = math.ceil(min(1, _SAMPLE / math.prod(window.shape)) * len(present))
    row, column = (span.start // SIDE for span in tile.box)
    rng = np.random.default_rng(row * math.ceil(window.shape[1] / SIDE) + column)
    return len(present), values[:, rng.choice(present, count, replace=False)]


def _shares_below(quantiles: Floats, values: Floats) -> Floats:
    levels, counts = np.unique(quantiles, return_counts=True)
    return np.interp(values, levels, (np.cumsum(counts) - counts / 2) / len(quantiles))
