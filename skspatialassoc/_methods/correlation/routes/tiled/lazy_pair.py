"""A feature and the target as lazy images: of their cells, and of the means of blocks."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ....._out_of_core import (
    GridWindow,
    LazyRaster,
    Pyramid,
    Tile,
    block_sums,
    cut,
    even_edges,
    map_tiles,
)
from ....._runtime import Runner
from ....._typing import Floats

_N_QUANTILES = 2**14
# Covariates that leave less than this share of a variance, or of their own, explain it entirely.
_EXPLAINED = 1e-12


class Scaling(NamedTuple):
    """What turns x, y and the covariates into numbers near 0, or into their ranks as shares."""

    centre: Floats
    unit: Floats
    quantiles: Floats | None
    weight: float  # A typical one.
    mixing: Floats | None = (
        None  # From those numbers to what the covariates leave of x and y.
    )

    caps: Floats | None = None  # Of x and y.

    @classmethod
    def of(cls, weights: Floats, sample: Floats, ranked: bool) -> "Scaling":
        """Take the figures from a sample of the cells, which has a row for each variable."""
        quantiles = None
        if ranked:
            places = (np.arange(_N_QUANTILES) + 0.5) * sample.shape[1] / _N_QUANTILES
            quantiles = np.sort(sample)[:, places.astype(int)]
        ranges = np.ptp(sample, axis=1)
        unit = np.where(ranges, ranges, 1)
        return cls(np.median(sample, axis=1), unit, quantiles, float(weights.mean()))

    def scaled(self, weights: Floats, values: Floats) -> Floats:
        """Overwrite the images of the variables with their numbers; gaps become 0."""
        if self.caps is not None:
            values[:2] = np.minimum(values[:2], self.caps[:, None, None])
        for k, image in enumerate(values):
            if self.quantiles is None:
                image[:] = (image - self.centre[k]) / self.unit[k]
            else:
                image[:] = _shares_below(self.quantiles[k], image) - 0.5
        values[:, weights == 0] = 0
        return values

    def residuals(self, weights: Floats, values: Floats) -> Floats:
        """Return the images of x and y, less what the covariates explain but for a constant."""
        values = self.scaled(weights, values)
        return (
            values
            if self.mixing is None
            else np.einsum("vk,kij->vij", self.mixing, values)
        )

    def moments(self, weights: Floats, values: Floats) -> Floats:
        """Return the weighted sums of products of a constant and the variables."""
        rows = np.array([weights > 0, *self.scaled(weights, values)])
        return np.einsum("vij,wij->vw", rows * (weights / self.weight), rows)

    def adjusted(self, moments: Floats) -> "Scaling":
        """Return the scaling that takes the covariates out, from the `moments` of all cells."""
        means = moments[0, 1:] / moments[0, 0]
        covariance = moments[1:, 1:] / moments[0, 0] - np.outer(means, means)
        spread = np.sqrt(covariance.diagonal()[2:].clip(_EXPLAINED**2))
        among = covariance[2:, 2:] / np.outer(spread, spread)
        slopes = (
            covariance[:2, 2:] / spread @ np.linalg.pinv(among, _EXPLAINED) / spread
        )
        mixing = np.hstack([np.eye(2), -slopes])
        left = (mixing @ covariance @ mixing.T).diagonal()
        mixing[left <= _EXPLAINED * covariance.diagonal()[:2]] = 0
        return self._replace(mixing=mixing)


def _shares_below(quantiles: Floats, values: Floats) -> Floats:
    levels, counts = np.unique(quantiles, return_counts=True)
    return np.interp(values, levels, (np.cumsum(counts) - counts / 2) / len(quantiles))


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
