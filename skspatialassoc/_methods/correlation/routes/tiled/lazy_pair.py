"""A feature and the target as lazy images, and what is read of them: blocks, samples and tiles."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ....._moments import CAPPED, SPEARMAN, caps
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
from ....._pair_sums import Execution
from ....._runtime import Runner
from ....._sites import Sites
from ....._smoothing import nearest_planes, spread_tiles
from ....._typing import Floats, Ints, Mask
from ....shared.adjustment import DesignMatrix
from ...details import correlate_details, join_tiles
from ...pair_results import DetailTests
from ...prepare import Columns
from ...site_layout import SiteLayout
from ...tails import Tails, choose_methods

_N_QUANTILES = 2**14
# Covariates that leave less than this share of a variance, or of their own, explain it entirely.
_EXPLAINED = 1e-12


class Scaling(NamedTuple):
    """What turns x, y and the covariates into numbers near 0, or into their ranks as shares."""

    centre: Floats
    unit: Floats
    quantiles: Floats | None
    weight: float  # A typical one.
    # From those numbers to what the covariates leave of x and y.
    mixing: Floats | None = None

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
        if self.mixing is not None:
            return np.einsum("vk,kij->vij", self.mixing, values)
        return values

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
        inverse = np.linalg.pinv(among, _EXPLAINED)
        slopes = covariance[:2, 2:] / spread @ inverse / spread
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
        window, arrays, weighted, runner = self

        def task(tile: Tile, parts: list[Any]) -> T:
            # Cropping the latitudes would change the areas of the rows at the edge.
            along = window.row_areas()[:, tile.box[1]]
            return function(tile, *read_cells(window, weighted, along, parts))

        edges = [[*range(0, length, SIDE), length] for length in window.shape]
        tiles = cut(edges, [0, 0], [0, 0])
        return list(map_tiles(task, tiles, arrays, _TILES_AT_ONCE, runner))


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
        along = np.array(window.row_areas())
        chunks = arrays[0].chunks
        by_row = da.from_array(along, (1, chunks[1]))
        areas = da.broadcast_to(by_row, window.shape, chunks)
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
    means = (block_sums(weights * each, factor) / divisor for each in values)
    return np.array([total, *means])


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


_SAMPLE = 2**19


class Cells(NamedTuple):
    """Some of the cells that have all variables."""

    n_samples: int  # Of all such cells.
    indices: Ints  # Along each axis.
    weights: Floats
    values: Floats  # Rows of x, y and any covariates.


def sample_cells(stored: StoredPair, share: float | None = None) -> Cells:
    """Return a `share` of the cells; by default as many as stand for the whole raster."""
    if share is None:
        share = min(1, _SAMPLE / math.prod(stored.window.shape))
    counts, *parts = zip(*stored.map_tiles(partial(_sample_tile, share)), strict=True)
    return Cells(sum(counts), *map(np.hstack, parts))


def choose_method(cells: Cells, method: str) -> int:
    """Return what `method` makes of such cells."""
    tails = map(Tails.of_pair, [cells.values[:2]] if cells.values.size else [])
    return choose_methods(method, tails, 1)[0]


def find_scaling(stored: StoredPair, sample: Cells, method: int) -> Scaling:
    """Return what prepares each tile. Covariates take one more pass, which is exact."""
    scaling = Scaling.of(sample.weights, sample.values, method == SPEARMAN)
    if method == CAPPED:
        share = len(sample.weights) / sample.n_samples
        scaling = scaling._replace(caps=caps(sample.values[:2], share))
    if len(sample.values) == 2:
        return scaling
    moments = stored.map_tiles(lambda _, *cells: scaling.moments(*cells))
    return scaling.adjusted(np.sum(moments, axis=0))


def in_memory(stored: StoredPair, cells: Cells) -> tuple[Columns, Sites]:
    """Return all the cells that have values as one pair of columns."""
    sites = stored.window.sites_at(cells.indices).weighted(cells.weights)
    design = DesignMatrix.empty(sites.n_sites)._replace(numeric=cells.values[2:])
    return Columns(cells.values[:2], np.array([[0, 1]]), design), sites


def _sample_tile(share: float, tile: Tile, weights: Floats, values: Floats) -> Cells:
    corner = [span.start for span in tile.box]
    present = np.flatnonzero(weights)
    count = math.ceil(share * len(present))
    rng = np.random.default_rng(corner)
    chosen = np.sort(rng.choice(present, count, replace=False))
    indices = np.unravel_index(chosen, weights.shape)
    rows = values.reshape(len(values), -1)[:, chosen]
    return Cells(len(present), np.add(indices, np.c_[corner]), weights[indices], rows)


_MOST_CELLS = 2**22


def details_of_tiles(
    cells: LazyPair, size: int, weights: Floats, method: int
) -> tuple[DetailTests, Mask]:
    """Do as `correlate_details`; tiles that would not fit in memory are left out.

    `weights` is the image of the total weight in blocks of `size` by `size` cells.
    """
    counts = (weights / cells.window.coarsen(size).areas())[weights > 0]
    places = np.argwhere(weights > 0)
    found = []
    shares = []
    tiles: list[tuple[Ints, float]] = [(np.arange(len(counts)), 1.0)]
    is_small = math.prod(cells.window.shape) <= _MOST_CELLS
    if counts.sum() > nearest_planes.MOST_DETAIL_SITES or not is_small:
        tiles = spread_tiles(places.T.astype(float), counts)
    for members, share in tiles:
        corners = places[members].min(axis=0), places[members].max(axis=0) + 1
        part = cells.crop(tuple(map(slice, *np.multiply(size, corners))))
        if math.prod(part.window.shape) > _MOST_CELLS:
            continue
        images = part.pyramid.level(1).compute()
        present = images[0] > 0
        if np.count_nonzero(present) > nearest_planes.WINDOW_IN_PLANE:
            layout = SiteLayout(part.window.sites(present), Execution())
            design = DesignMatrix.empty(layout.sites.n_sites)
            columns = Columns(images[1:, present], np.array([[0, 1]]), design)
            found.append(correlate_details(columns, None, method, layout))
            shares.append(share)
    if not found:
        return DetailTests.undefined(1), np.zeros((1, 2), bool)
    return join_tiles(found, shares)
