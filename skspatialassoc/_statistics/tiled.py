"""Sum the increments of a Dask-backed raster a tile at a time."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs import LazyObservations, Tile, cut_tiles, warn_of_no_data
from .._pairs import Plan, Runner
from .._typing import Floats, Ints
from .variograms import Summer, Totals, sum_by_feature, term_scales

_TILES_AT_ONCE = 64


def sum_by_tile(
    raster: LazyObservations, summer: Summer, plan: Plan, reach: Ints
) -> Totals:
    """Do as `sum_by_feature`, on the active Dask scheduler."""
    import dask

    serial = replace(plan, runner=Runner(1))
    tasks = [
        dask.delayed(_sum_tile)(_Job(tile, summer, serial), arrays)
        for tile, arrays in cut_tiles(raster, reach)
    ]
    starts = range(0, len(tasks), _TILES_AT_ONCE)
    batches = (dask.compute(*tasks[start : start + _TILES_AT_ONCE]) for start in starts)
    parts = plan.runner.track((part for batch in batches for part in batch), len(tasks))
    counts, sums, moments, suspects = next(parts)
    for part in parts:
        counts, sums = counts + part[0], sums + part[1]
        moments, suspects = _pool(moments, part[2]), suspects + part[3]
    warn_of_no_data(suspects)
    n, _, squares = moments
    deviation = np.sqrt(squares / np.maximum(n, 1))
    sums[:2] = sums[:2].clip(0)
    return Totals(n[0].astype(np.int64), counts, sums, np.ones_like(n), deviation)


class _Job:
    """Keeps Dask from taking the tile's dataclasses apart in search of arrays."""

    def __init__(self, tile: Tile, summer: Summer, plan: Plan) -> None:
        self.tile, self.summer, self.plan = tile, summer, plan


def _sum_tile(job: _Job, arrays: list[Any]) -> tuple[Ints, Floats, Floats, list[str]]:
    images, suspects = job.tile.read(arrays)
    counts: Any = 0
    sums: Any = 0.0
    for sign, piece in job.tile.pieces(images):
        totals = sum_by_feature(piece, job.summer, job.plan)
        counts = counts + sign * totals.counts
        sums = sums + sign * totals.sums * term_scales(totals.unit)
    *features, target = images[:, *map(slice, job.tile.core)]
    moments = np.zeros((3, 2, len(features)))
    for k, feature in enumerate(features):
        both = np.array([feature, target])[:, ~np.isnan(feature)]
        if n := both.shape[1]:
            moments[:, :, k] = [n, n], both.mean(axis=1), n * both.var(axis=1)
    return counts, sums, moments, suspects


def _pool(first: Floats, second: Floats) -> Floats:
    """Combine two sets of count, mean and sum of squares about it."""
    n, shift = first[0] + second[0], second[1] - first[1]
    share = second[0] / np.maximum(n, 1)
    squares = first[2] + second[2] + first[0] * share * shift**2
    return np.array([n, first[1] + share * shift, squares])
