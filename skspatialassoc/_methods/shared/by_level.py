"""Sums over all pairs of a raster that is never held in memory.

Short rings come exactly from tiles with halos. Longer rings come from sums over square
blocks, at the coarsest level whose blocks move no distance by more than `rtol` of it.
Each level's blocks are four times as wide as those below, until all of them fit in
memory. A level reads the raster anew.
"""

import math
from collections.abc import Iterator
from enum import IntEnum
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._io import Layers
from ..._out_of_core import (
    FACTOR,
    LazyRaster,
    PairMoments,
    Pyramid,
    Tile,
    block_sums,
    coarse_shape,
    cut,
    even_edges,
    needs_blocks,
)
from ..._pair_sums import Execution, Strata, StrataWork
from ..._runtime import require_memory
from ..._sites import LatticeSites
from ..._typing import Floats, Ints
from .increments import BinAccumulator, Totals

TOP_CELLS = 2**20  # So many blocks are held in memory.
_SIDE = 1024
# Below this share of the variance, a sum is the rounding of a constant map's.
_ROUNDING = 1e-11


class Image(IntEnum):
    """The images that are summed over blocks, of the standardised variables x and y."""

    MASK = 0
    X = 1
    Y = 2
    XY = 3
    XX = 4
    YY = 5


# Each stands for the sum, over the site pairs, of one image at one end times the other.
ImagePairs: TypeAlias = tuple[tuple[Image, Image], ...]
_COUNT = (Image.MASK, Image.MASK)
_PRODUCTS = ((Image.X, Image.X), (Image.Y, Image.Y))
# A product of increments is the products at both ends, less those between the ends.
_AT_ENDS = ((Image.XX, Image.MASK), (Image.YY, Image.MASK), (Image.XY, Image.MASK))
_BETWEEN_ENDS = (*_PRODUCTS, (Image.X, Image.Y))
_INCREMENTS = _AT_ENDS + _BETWEEN_ENDS


class _VariablePair(NamedTuple):
    """One feature and the target, with what standardises them, and the sums wanted."""

    layers: Layers  # Without arrays.
    n_samples: int
    mean: Floats
    deviation: Floats
    image_pairs: ImagePairs

    @property
    def n_images(self) -> int:
        """How many images the sums and the correlation need."""
        return int(max(Image.XY, np.max(self.image_pairs))) + 1

    def images(self, size: int, *arrays: Any) -> Floats:
        """Return the images, summed over blocks of `size` by `size` cells."""
        x, y = self._standardize(arrays)
        present = ~np.isnan(x + y)
        x[~present] = 0
        y[~present] = 0
        factors: dict[int, tuple[Any, ...]] = {
            Image.MASK: (present,),
            Image.X: (x,),
            Image.Y: (y,),
            Image.XY: (x, y),
            Image.XX: (x, x),
            Image.YY: (y, y),
        }
        images = np.empty((self.n_images, *coarse_shape(present.shape, size)))
        for number, image in enumerate(images):
            image[:] = block_sums(reduce(np.multiply, factors[number]), size)
        return images

    def _standardize(self, arrays: tuple[Any, ...]) -> Floats:
        z = np.empty((2, *arrays[0].shape))
        for k, layer in enumerate(self.layers.with_arrays(arrays)):
            layer.read_into(z[k].reshape(-1))
            z[k] -= self.mean[k]
            z[k] /= self.deviation[k] or np.inf
        return z

    def self_pair_sums(self, correlation: float) -> Floats:
        """Return what the pairs of each site with itself add to each sum."""
        # Those of xx, yy and xy, which are alike at the ends of such a pair and between them.
        moments: Any = *(self.deviation > 0), correlation
        means = {_COUNT: 1} | dict(zip(_AT_ENDS, moments, strict=True))
        means |= zip(_BETWEEN_ENDS, moments, strict=True)
        return self.n_samples / 2 * np.array([means[pair] for pair in self.image_pairs])


class _Level(NamedTuple):
    """Blocks of one size, and the distances that they serve."""

    size: int
    lattice: LatticeSites
    start: float
    end: float

    def rings(self, strata: Strata) -> Strata:
        """Return the level's strata. Above the first, ring 0 holds all shorter pairs."""
        bounds = strata.bounds[strata.bounds < self.end]
        if self.size > 1:
            bounds = np.append(self.start, bounds[bounds > self.start])
        return Strata(np.append(bounds, self.end), strata.cuts)


class LevelSums(NamedTuple):
    """The sums of one variable pair, over unordered site pairs."""

    counts: np.ndarray
    sums: Floats  # For each pair of images that was asked for, by stratum.
    correlation: float
    blocks: LatticeSites  # The occupied blocks of the top level.
    sizes: Floats  # The sites in each.

    def neighbor_sums(
        self, by_stratum: Floats, strata: Strata, execution: Execution
    ) -> Floats:
        """Return, for a site in each top block, the sum of `by_stratum` over its pairs."""
        total = 2 * by_stratum @ self.counts
        by_stratum = self._merge_short_rings(by_stratum, strata)
        blocks = self.blocks.weighted(self.sizes)
        engine = execution.resolve(blocks, StrataWork(strata, 1)).engine(blocks)
        products = engine.products(np.zeros((1, len(self.sizes))), strata)
        other_blocks = products.neighbor_sums(by_stratum) * self.sizes.mean()
        own_block = by_stratum[:, :1] * (self.sizes - 1)
        sums = other_blocks + own_block
        # The total is known better than its parts.
        return sums + ((total - sums @ self.sizes) / self.sizes.sum())[:, None]

    def _merge_short_rings(self, by_stratum: Floats, strata: Strata) -> Floats:
        """Give the rings of a few blocks or less their mean value."""
        diagonal = np.linalg.norm(self.blocks.spacing)
        short = slice(np.searchsorted(strata.bounds, 2 * diagonal) * strata.n_arcs)
        counts = self.counts[short]
        merged = by_stratum.copy()
        means = by_stratum[:, short] @ counts / max(counts.sum(), 1)
        merged[:, short] = means[:, None]
        return merged


def can_use_pyramid(raster: LazyRaster, execution: Execution) -> bool:
    """Return whether `rtol` allows blocks, and the raster is large enough to need them."""
    in_plane = not raster.window.on_globe
    return in_plane and needs_blocks(raster, execution, TOP_CELLS)


def pyramid_increments(
    raster: LazyRaster,
    moments: PairMoments,
    accumulator: BinAccumulator,
    execution: Execution,
) -> Totals:
    """Do as `sum_by_feature`, in units of the standard deviations."""
    strata = accumulator.strata
    counts = np.zeros((len(moments.n_samples), strata.n_strata), np.int64)
    sums = np.zeros((3, *counts.shape))
    for feature in np.flatnonzero(moments.n_samples > 1).tolist():
        found = sum_pyramid(raster, feature, moments, strata, execution, _INCREMENTS)
        at_ends, between_ends = np.split(found.sums, 2)
        counts[feature] = found.counts
        sums[:, feature] = 2 * (at_ends - between_ends)
    sums[:2] *= sums[:2] > _ROUNDING * counts
    varies = moments.deviation > 0
    collect = accumulator.aggregation.collect
    unit = np.where(varies, moments.deviation, 1.0)
    deviation = varies.astype(float)
    return Totals(moments.n_samples, collect(counts), collect(sums), unit, deviation)


def sum_pyramid(
    raster: LazyRaster,
    feature: int,
    moments: PairMoments,
    strata: Strata,
    execution: Execution,
    image_pairs: ImagePairs = _PRODUCTS,
) -> LevelSums:
    """Sum `image_pairs` of one feature and the target by `strata`, each ring at its level.

    The images are standardised by `moments`. The sums are shaped (n_image_pairs, n_strata).
    """
    import dask.array as da

    layers = Layers([raster.layers.features[feature]], raster.layers.target)
    arrays = [da.asarray(layer.array) for layer in layers]
    scaling = moments.mean[:, feature], moments.deviation[:, feature]
    n = int(moments.n_samples[feature])
    pair = _VariablePair(layers.without_arrays(), n, *scaling, (_COUNT, *image_pairs))
    sums = np.zeros((len(pair.image_pairs), strata.n_rings, strata.n_arcs))
    pyramid = Pyramid(arrays, pair.images, pair.n_images, _SIDE)
    top_size = pyramid.top_size(TOP_CELLS)
    *lower_levels, top = _levels(raster.sites, top_size, strata, execution.rtol)
    for level in lower_levels:
        if level.start < level.end:
            task = partial(_sum_tile, level, pair.image_pairs, level.rings(strata))
            tiles = _cut_level(level, execution.rtol)
            by_tile = pyramid.map_level(task, level.size, tiles, execution.runner)
            _add_level(sums, reduce(np.add, by_tile), level, strata)

    images = pyramid.level(top.size).compute()
    if top.start < top.end:
        everything = tuple(slice(0, length) for length in top.lattice.shape)
        pairs = pair.image_pairs
        rings = top.rings(strata)
        found = execution.sum_from_core(top.lattice, everything, images, pairs, rings)
        _add_level(sums, found, top, strata)
    correlation = float(images[Image.XY].sum() / pair.n_samples)
    sums[:, 0, -1] -= pair.self_pair_sums(correlation)

    counts = np.rint(sums[0].ravel()).clip(0)
    occupied = images[Image.MASK].ravel() > 0
    return LevelSums(
        counts=counts.astype(np.int64) if counts.sum() < 2**62 else counts,
        sums=sums[1:].reshape(len(image_pairs), -1) * (counts > 0),
        correlation=correlation,
        blocks=top.lattice.like(top.lattice.shape, np.flatnonzero(occupied)),
        sizes=images[Image.MASK].ravel()[occupied],
    )


def _levels(
    whole: LatticeSites, top_size: int, strata: Strata, rtol: float
) -> Iterator[_Level]:
    """Yield the levels from the cells up to blocks of `top_size`."""
    size = 1
    start = 0.0
    while True:
        shape = coarse_shape(whole.shape, size)
        spacing = whole.spacing * size
        lattice = LatticeSites(shape, spacing, whole.offset, None, whole.tolerance)
        if size == top_size:
            yield _Level(size, lattice, start, strata.bounds[-1])
            return
        end = _level_end(whole, size * FACTOR, strata, rtol)
        yield _Level(size, lattice, start, end)
        start = end
        size *= FACTOR


def _level_end(
    whole: LatticeSites, next_size: int, strata: Strata, rtol: float
) -> float:
    """Return the distance from which the next blocks serve; a bound, if one is near."""
    least = (next_size - 1) * float(np.linalg.norm(whole.spacing)) / rtol
    near = strata.bounds[(strata.bounds >= least) & (strata.bounds <= 1.2 * least)]
    return min(near.max(initial=least), strata.bounds[-1])


def _add_level(sums: Floats, found: Floats, level: _Level, strata: Strata) -> None:
    """Add what was `found` in a level's own rings to the `sums` by `strata`."""
    found = found.reshape(len(sums), -1, strata.n_arcs)
    rings: Ints = np.searchsorted(strata.bounds, level.rings(strata).bounds)
    if level.size > 1:
        # Ring 0 repeats the levels below, but for the pairs at its edge.
        at_edge = found[:, 0].sum(axis=1) - sums.sum(axis=(1, 2))
        found = found[:, 1:]
        rings = rings[1:]
        by_arc = found[0, 0].clip(0) + 1e-9
        found[:, 0] += np.outer(at_edge, by_arc / by_arc.sum())
    np.add.at(sums.swapaxes(0, 1), rings, found.swapaxes(0, 1))


def _cut_level(level: _Level, rtol: float) -> list[Tile]:
    """Return the tiles of a level, with a halo as wide as its longest lag."""
    lattice = level.lattice
    side = _SIDE if level.size == 1 else _SIDE * 3 // 4
    halo = np.minimum(lattice.cells_within(level.end), lattice.shape).astype(int)
    n_cells = math.prod(np.minimum(side + 2 * halo, lattice.shape).tolist())
    what = f"A tile with the halo that rtol={rtol:g} calls for"
    require_memory(200 * n_cells, what, "Use a larger rtol, such as 0.02.")
    edges = [even_edges(length, side) for length in lattice.shape]
    return cut(edges, halo.tolist(), halo.tolist())


def _sum_tile(
    level: _Level, image_pairs: ImagePairs, rings: Strata, tile: Tile, images: Floats
) -> Floats:
    """Return the sums over the pairs that have an end in the core, by the level's `rings`."""
    sites = level.lattice.like(tile.shape)
    return Execution.sum_from_core(sites, tile.core, images, image_pairs, rings)
