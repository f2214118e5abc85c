"""Sum the increments of a Dask-backed raster a tile at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._formulas.moments import standardize
from .._inputs import LazyObservations, Tile, cut_tiles
from .._pairs import Plan, Runner
from .._typing import Floats, Ints
from .variograms import Summer, Totals, sum_by_feature, term_scales

T = TypeVar("T")

_TILES_AT_ONCE = 64
# The unit of values that do not vary, which any other outweighs.
_NO_UNIT = 2.0**-1001


class _Sums(NamedTuple):
    """Increment sums in units of a power of two, so that no scale overflows."""

    counts: Ints
    sums: Floats
    unit: Floats


def map_tiles(
    function: Callable[[Tile, list[Any]], T],
    raster: LazyObservations,
    reach: Ints,
    runner: Runner,
) -> Iterator[T]:
    """Yield `function` of each tile and its arrays, from the active Dask scheduler."""
    tasks = [
        (partial(function, tile), arrays) for tile, arrays in cut_tiles(raster, reach)
    ]
    return run_on_dask(tasks, _TILES_AT_ONCE, runner)


def run_on_dask(
    tasks: Sequence[tuple[Callable[[list[Any]], T], list[Any]]],
    at_once: int,
    runner: Runner,
) -> Iterator[T]:
    """Yield each function of its arrays; the tasks of a batch share the chunks that they read."""
    import dask

    def run(batch: Sequence[tuple]) -> tuple[T, ...]:
        # Fused into each task, a chunk would be read again by every neighbouring tile.
        with dask.config.set({"optimization.fuse.active": False}):
            return dask.compute(
                *(dask.delayed(_Job(job).run)(arrays) for job, arrays in batch)
            )

    batches = (
        run(tasks[start : start + at_once]) for start in range(0, len(tasks), at_once)
    )
    return runner.track((part for batch in batches for part in batch), len(tasks))


class _Job:
    """Keeps Dask from taking a function's dataclasses apart in search of arrays."""

    def __init__(self, function: Callable[[list[Any]], Any]) -> None:
        self.function = function

    def run(self, arrays: list[Any]) -> Any:
        return self.function(arrays)


def sum_by_tile(
    raster: LazyObservations, summer: Summer, plan: Plan, reach: Ints
) -> Totals:
    """Do as `sum_by_feature`, on the active Dask scheduler."""
    task = partial(_sum_tile, summer, replace(plan, runner=Runner(1)))
    parts = map_tiles(task, raster, reach, plan.runner)
    total, moments, extremes = next(parts)
    for part in parts:
        total = _add(total, part[0])
        moments = pool_moments(moments, part[1])
        extremes = np.hstack([extremes, part[2]])
    n_samples = moments[0, 0].astype(np.int64)
    raster.screen(int(n_samples.max()), extremes)
    total.sums[:2] = total.sums[:2].clip(0)
    unit = np.where(total.unit > _NO_UNIT, total.unit, 1.0)
    return Totals(n_samples, total.counts, total.sums, unit, moments[2] / unit)


def _sum_tile(
    summer: Summer, plan: Plan, tile: Tile, arrays: list[Any]
) -> tuple[_Sums, Floats, Floats]:
    images, extremes = tile.read(arrays)
    parts = []
    for sign, piece in tile.pieces(images):
        found = sum_by_feature(piece, summer, plan)
        unit = np.where(found.deviation > 0, found.unit, _NO_UNIT)
        parts.append(_Sums(sign * found.counts, sign * found.sums, unit))
    return reduce(_add, parts), measure_moments(tile.cores(images)), extremes


def _add(first: _Sums, second: _Sums) -> _Sums:
    unit = np.maximum(first.unit, second.unit)
    a, b = (part.sums * term_scales(part.unit / unit) for part in (first, second))
    return _Sums(first.counts + second.counts, a + b, unit)


def measure_moments(images: Floats) -> Floats:
    """Return the count, mean and deviation of each feature and of the target at its cells."""
    *features, target = images
    moments = np.zeros((3, 2, len(features)))
    for k, feature in enumerate(features):
        both = np.array([feature, target])[:, ~np.isnan(feature)]
        if n := both.shape[1]:
            moments[:, :, k] = [n, n], *standardize(both)[1:]
    return moments


def pool_moments(first: Floats, second: Floats) -> Floats:
    """Combine two results of `measure_moments`."""
    n = first[0] + second[0]
    shift = second[1] - first[1]
    share = second[0] / np.maximum(n, 1)
    within = np.hypot(np.sqrt(1 - share) * first[2], np.sqrt(share) * second[2])
    deviation = np.hypot(within, np.sqrt(share * (1 - share)) * shift)
    return np.array([n, first[1] + share * shift, deviation])
