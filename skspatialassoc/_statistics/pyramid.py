"""Sums over all pairs of a raster that is never held in memory.

Short rings come exactly from tiles with halos. Longer rings come from sums over square
blocks, at the coarsest level whose blocks move no distance by more than `rtol` of it.
Each level's blocks are four times as wide as those below, until all of them fit in
memory. A level reads the raster anew.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from .._geometry import LatticeSites
from .._inputs import Layer, LazyObservations
from .._memory import require_memory
from .._pairs import Plan, Strata, StrataWork
from .._typing import Floats, Ints
from .tiled import run_on_dask

TOP_CELLS = 2**20  # So many blocks are held in memory.
_SIDE = 1024
_FACTOR = 4
_TILES_AT_ONCE = 8
# The images are the mask, x, y, xy, xx and yy. A form sums one times another over the pairs.
PRODUCTS = ((0, 0), (1, 1), (2, 2))
INCREMENTS = (*PRODUCTS, (4, 0), (5, 0), (3, 0), (1, 2))


class Couple(NamedTuple):
    """A feature and the target, with the count, mean and deviation of each."""

    layers: tuple[Layer, Layer]
    moments: Floats
    forms: tuple[tuple[int, int], ...]

    @property
    def n_images(self) -> int:
        """How many images the forms and the correlation need."""
        return max(4, int(np.max(self.forms)) + 1)

    def block_sums(self, size: int, *arrays: Any) -> Floats:
        """Return the images of the standardised values, summed over blocks."""
        z = np.empty((2, *arrays[0].shape))
        for row, layer, array, (_, mean, scale) in zip(
            z, self.layers, arrays, self.moments.T, strict=True
        ):
            replace(layer, array=array).read_into(row.reshape(-1))
            row -= mean
            row /= scale or np.inf
        missing = np.isnan(z[0] + z[1])
        z[:, missing] = 0
        images = np.empty(
            (self.n_images, *(-(-length // size) for length in missing.shape))
        )
        for k, image in enumerate(images):
            cells = [~missing, *z][k] if k < 3 else z[int(k == 5)] * z[int(k != 4)]
            for axis in (1, 0) if size > 1 else ():
                cells = np.add.reduceat(
                    cells, np.arange(0, cells.shape[axis], size), axis, float
                )
            image[:] = cells
        return images


class Pyramid(NamedTuple):
    """The sums of one couple, over unordered pairs."""

    counts: np.ndarray
    sums: Floats  # For each form but the first, by stratum.
    correlation: float
    blocks: LatticeSites  # The occupied blocks of the top level.
    sizes: Floats  # The sites in each.

    def row_sums(self, levels: Floats, strata: Strata, plan: Plan) -> Floats:
        """Return, for a site in each top block, the sum of `levels` over its pairs."""
        total = 2 * levels @ self.counts
        # Rings of a few blocks or less act as one, with their mean level.
        n_short = (
            np.searchsorted(strata.bounds, 2 * np.linalg.norm(self.blocks.spacing))
            * strata.n_arcs
        )
        mean = (
            levels[:, :n_short]
            @ self.counts[:n_short]
            / max(self.counts[:n_short].sum(), 1)
        )
        levels = np.hstack([mean[:, None].repeat(n_short, axis=1), levels[:, n_short:]])
        blocks = self.blocks.weighted(self.sizes)
        found = (
            plan.settle(blocks, StrataWork(strata, 1))
            .engine(blocks)
            .products(np.zeros((1, len(self.sizes))), strata)
        )
        sums = found.spread(levels) * self.sizes.mean() + levels[:, :1] * (
            self.sizes - 1
        )
        return sums + ((total - sums @ self.sizes) / self.sizes.sum())[:, None]


def suits_pyramid(raster: LazyObservations, plan: Plan) -> bool:
    """Return whether `rtol` allows blocks, and the raster is large enough to need them."""
    sites = raster.sites
    return (
        plan.rtol > 0
        and plan.for_tiles() is not None
        and sites.n_dims == 2
        and sites.n_cells > TOP_CELLS
    )


def sum_pyramid(
    raster: LazyObservations,
    feature: int,
    moments: Floats,
    strata: Strata,
    forms: tuple,
    plan: Plan,
) -> Pyramid:
    """Sum `forms` of one feature and the target, both standardised."""
    import dask.array as da

    whole = raster.sites
    layers = (raster.layers[feature], raster.layers[-1])
    couple = Couple(
        (replace(layers[0], array=None), replace(layers[1], array=None)),
        moments[..., feature],
        forms,
    )
    arrays = [da.asarray(layer.array) for layer in layers]
    # What the pairs of a site with itself add to each form.
    own = couple.moments[0, 0] / 2 * np.append(1, couple.moments[2] > 0)
    sums = np.zeros((len(forms), strata.n_rings, strata.n_arcs))
    start = 0.0
    size = 1
    while True:
        shape = tuple(-(-length // size) for length in whole.shape)
        top = math.prod(shape) <= TOP_CELLS
        end = (
            strata.bounds[-1]
            if top
            else _level_end(whole, size * _FACTOR, strata, plan.rtol)
        )
        level = LatticeSites(
            shape, whole.spacing * size, whole.offset, None, whole.tolerance
        )
        bounds = strata.bounds[(strata.bounds > start) | (size == 1)]
        rings = Strata(
            np.r_[[start] * (size > 1), bounds[bounds < end], end], strata.cuts
        )
        if top:
            images = _coarsen(couple, arrays, size).compute()
            correlation = float(images[3].sum() / couple.moments[0, 0])
            found = plan.sum_across(
                level, tuple(slice(0, n) for n in shape), images, forms, rings
            )
        elif start < end:
            found = reduce(np.add, _sum_tiles(couple, arrays, size, level, rings, plan))
        if start < end or size == 1:
            _add_level(
                sums,
                found.reshape(len(forms), -1, strata.n_arcs),
                np.searchsorted(strata.bounds, rings.bounds),
                size > 1,
            )
        if top:
            break
        start = end
        size = size * _FACTOR
    cross = own[0] * correlation
    sums[:, 0, -1] -= [
        own[p] if p == q else own[p - 3] if p > 3 else cross for p, q in forms
    ]
    occupied = np.flatnonzero(images[0])
    counts = np.rint(sums[0].ravel()).clip(0)
    return Pyramid(
        counts.astype(np.int64) if counts.sum() < 2**62 else counts,
        sums[1:].reshape(len(forms) - 1, -1) * (counts > 0),
        correlation,
        LatticeSites(shape, level.spacing, level.offset, occupied, level.tolerance),
        images[0].ravel()[occupied],
    )


def _level_end(
    whole: LatticeSites, next_size: int, strata: Strata, rtol: float
) -> float:
    """Return the distance from which the next blocks serve; a bound, if one is near."""
    least = (next_size - 1) * float(np.linalg.norm(whole.spacing)) / rtol
    near = strata.bounds[(strata.bounds >= least) & (strata.bounds <= 1.2 * least)]
    return min(near.max(initial=least), strata.bounds[-1])


def _add_level(sums: Floats, found: Floats, rings: Ints, has_inner: bool) -> None:
    """Add a level's rings. Its first repeats the levels below, but for pairs at the edge."""
    if has_inner:
        edge = found[:, 0].sum(axis=1) - sums.sum(axis=(1, 2))
        found = found[:, 1:]
        rings = rings[1:]
        by_arc = found[0, 0].clip(0) + 1e-9
        found[:, 0] += np.outer(edge, by_arc / by_arc.sum())
    np.add.at(sums.swapaxes(0, 1), rings, found.swapaxes(0, 1))


def _coarsen(couple: Couple, arrays: list[Any], size: int) -> Any:
    import dask.array as da

    arrays = [array.rechunk(max(_SIDE, size), method="tasks") for array in arrays]
    chunks = [tuple(-(-length // size) for length in axis) for axis in arrays[0].chunks]
    task = partial(couple.block_sums, size)
    return da.map_blocks(
        task,
        *arrays,
        new_axis=0,
        chunks=((couple.n_images,), *chunks),
        meta=np.empty((0, 0, 0)),
    )


def _sum_tiles(
    couple: Couple,
    arrays: list[Any],
    size: int,
    level: LatticeSites,
    rings: Strata,
    plan: Plan,
) -> Iterator[Floats]:
    reach = np.minimum(level.reach(rings.bounds[-1]), level.shape).astype(int)
    side = _SIDE if size == 1 else _SIDE * 3 // 4
    require_memory(
        200 * math.prod(np.minimum(side + 2 * reach, level.shape).tolist()),
        f"A tile with the halo that rtol={plan.rtol:g} calls for",
        "Use a larger rtol, such as 0.02.",
    )
    read = partial(couple.block_sums, 1) if size == 1 else np.asarray
    sources = arrays if size == 1 else [_coarsen(couple, arrays, size)]
    tasks = []
    for corner in itertools.product(
        *(range(0, length, side) for length in level.shape)
    ):
        low = np.maximum(corner - reach, 0)
        stop = np.minimum(np.add(corner, side), level.shape)
        high = np.minimum(stop + reach, level.shape)
        tile = LatticeSites(
            tuple((high - low).tolist()),
            level.spacing,
            level.offset,
            None,
            level.tolerance,
        )
        job = partial(
            _sum_tile,
            read,
            tile,
            tuple(map(slice, corner - low, stop - low)),
            couple.forms,
            rings,
        )
        tasks.append((job, [source[..., *map(slice, low, high)] for source in sources]))
    return run_on_dask(tasks, _TILES_AT_ONCE * (8 if size == 1 else 1), plan.runner)


def _sum_tile(
    read: Any,
    tile: LatticeSites,
    core: tuple,
    forms: tuple,
    rings: Strata,
    arrays: list[Any],
) -> Floats:
    return Plan.sum_across(tile, core, read(*arrays), forms, rings)
