"""A feature and the target as lazy images: of their cells, and of the means of blocks."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._formulas.moments import is_heavy_tailed
from ..._inputs import GridWindow, LazyGrid, find_no_data_codes, warn_of_no_data
from ..._pairs import ExecutionOptions, Runner
from ..._sums.dask_tasks import run_on_dask
from ..._typing import Floats

T = TypeVar("T")

TOP_CELLS = 2**18  # So many blocks are held in memory.
FEWEST_CELLS = 2**20  # A smaller raster is loaded whole.
SIDE = 512
FACTOR = 4
_SAMPLE = 2**19
_N_QUANTILES = 2**14
_TILES_AT_ONCE = 32


def needs_tiles(grid: LazyGrid, execution: ExecutionOptions) -> bool:
    """Return whether `rtol` allows tiles, and the raster is large enough to need them."""
    allowed = execution.rtol > 0 and execution.for_tiles() is not None
    return allowed and math.prod(grid.window.shape) > FEWEST_CELLS


class Level(NamedTuple):
    """Lazy images of the weight, and of the two variables' means, in blocks of one size."""

    window: GridWindow
    images: Any

    @property
    def top_factor(self) -> int:
        """The width of the smallest blocks that fit in memory."""
        factor = 1
        while math.prod(self.window.coarsen(factor).shape) > TOP_CELLS:
            factor *= FACTOR
        return factor

    def coarsen(self, factor: int) -> "Level":
        """Return the level of blocks that are `factor` times as wide."""
        side = max(SIDE, factor)
        images = self.images.rechunk((-1, side, side), method="tasks")
        chunks = [
            tuple(-(-length // factor) for length in axis) for axis in images.chunks[1:]
        ]
        means = images.map_blocks(
            partial(block_means, factor=factor),
            chunks=((3,), *chunks),
            meta=np.empty((0, 0, 0)),
        )
        return Level(self.window.coarsen(factor), means)

    def map_tiles(
        self,
        function: Callable[[GridWindow, tuple[slice, ...], list[Floats]], T],
        halo: Any,
        runner: Runner,
        step: int = 1,
    ) -> list[list[T]]:
        """Return `function` of each tile with its halo, of its core within that, and of its images.

        The results come in rows. Tiles are about equal, and start at multiples of `step`.
        """
        spans = []
        for length, width in zip(
            self.window.shape, np.broadcast_to(halo, 2), strict=True
        ):
            n_tiles = max(1, round(length / max(SIDE, step)))
            edges = [
                step * round(k * length / n_tiles / step) for k in range(n_tiles)
            ] + [length]
            spans.append(
                [
                    (a, b, max(a - width, 0), min(b + width, length))
                    for a, b in itertools.pairwise(edges)
                ]
            )
        tasks = []
        for both in itertools.product(*spans):
            box = tuple(slice(low, high) for _, _, low, high in both)
            core = tuple(slice(start - low, stop - low) for start, stop, low, _ in both)
            tasks.append(
                (partial(function, self.window.crop(box), core), [self.images[:, *box]])
            )
        found = list(run_on_dask(tasks, _TILES_AT_ONCE, runner))
        width = len(spans[1])
        return [found[start : start + width] for start in range(0, len(found), width)]


class _Scaling(NamedTuple):
    """What turns values into numbers near 0, or into their ranks as shares."""

    centre: Floats
    unit: Floats
    quantiles: Floats | None

    def images(self, window: GridWindow, areas: Floats, *arrays: Any) -> Floats:
        values = window.read(list(arrays))
        present = ~np.isnan(values[0])
        for k, image in enumerate(values):
            if self.quantiles is None:
                image[:] = (image - self.centre[k]) / self.unit[k]
            else:
                image[:] = _shares_below(self.quantiles[k], image) - 0.5
        values[:, ~present] = 0
        return np.array([present * areas, *values])


def finest_level(
    grid: LazyGrid, feature: int, method: str, runner: Runner
) -> tuple[Level, str, int]:
    """Return the cells of a feature and the target, the method for them, and their number."""
    import dask.array as da

    window, arrays = grid.pair(feature)
    arrays = [array.rechunk(SIDE, method="tasks") for array in arrays]
    share = min(1.0, _SAMPLE / math.prod(window.shape))
    tasks = [
        (
            partial(_sample_tile, window, share, number),
            [array.blocks[place] for array in arrays],
        )
        for number, place in enumerate(np.ndindex(arrays[0].numblocks))
    ]
    counts, samples = zip(*run_on_dask(tasks, 8 * _TILES_AT_ONCE, runner), strict=True)
    sample = np.hstack(samples)
    scaling = _Scaling(np.zeros(2), np.ones(2), None)
    if sample.size:
        names = [layer.description for layer in window.layers]
        warn_of_no_data(find_no_data_codes(sample, names.__getitem__))
        scaling = _Scaling(
            np.median(sample, axis=1),
            np.where(np.ptp(sample, axis=1), np.ptp(sample, axis=1), 1),
            None,
        )
        if method == "spearman" or (method == "auto" and is_heavy_tailed(sample).any()):
            places = (
                (np.arange(_N_QUANTILES) + 0.5) * sample.shape[1] / _N_QUANTILES
            ).astype(int)
            scaling = scaling._replace(quantiles=np.sort(sample)[:, places])
    areas = window.crop((slice(1), slice(None))).areas()
    images = da.map_blocks(
        partial(scaling.images, window),
        da.from_array(np.array(areas), (1, arrays[0].chunks[1])),
        *arrays,
        new_axis=0,
        chunks=((3,), *arrays[0].chunks),
        meta=np.empty((0, 0, 0)),
    )
    return (
        Level(window, images),
        "pearson" if scaling.quantiles is None else "spearman",
        sum(counts),
    )


def block_means(images: Floats, factor: int) -> Floats:
    """Return the total weight and the weighted means of blocks of cells."""
    weights, *values = images
    total = block_sums(weights, factor)
    divisor = np.where(total > 0, total, 1)
    return np.array(
        [total, *(block_sums(weights * each, factor) / divisor for each in values)]
    )


def block_sums(image: Floats, factor: int) -> Floats:
    """Return the sums of square blocks of cells."""
    for axis in (1, 0):
        image = np.add.reduceat(image, np.arange(0, image.shape[axis], factor), axis)
    return image


def _sample_tile(
    window: GridWindow, share: float, seed: int, arrays: list[Any]
) -> tuple[int, Floats]:
    values = window.read(arrays).reshape(2, -1)
    present = np.flatnonzero(~np.isnan(values[0]))
    count = math.ceil(share * len(present))
    return len(present), values[
        :, np.random.default_rng(seed).choice(present, count, replace=False)
    ]


def _shares_below(quantiles: Floats, values: Floats) -> Floats:
    levels, counts = np.unique(quantiles, return_counts=True)
    return np.interp(values, levels, (np.cumsum(counts) - counts / 2) / len(quantiles))
