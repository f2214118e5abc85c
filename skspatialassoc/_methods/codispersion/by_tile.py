"""Sum the increments of a Dask-backed raster a tile at a time."""

from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ..._out_of_core import LazyRaster, PairMoments, PairTile, map_pair_tiles
from ..._pair_sums import ExecutionOptions
from ..._runtime import Runner
from ..._typing import Floats, Ints
from ..shared.increments import Accumulator, Totals, sum_by_feature, term_scales

# The unit of values that do not vary, which any other outweighs.
_NO_UNIT = 2.0**-1001


class _Sums(NamedTuple):
    """Increment sums in units of a power of two, so that no scale overflows."""

    counts: Ints
    sums: Floats
    unit: Floats


def sum_by_tile(
    raster: LazyRaster,
    accumulator: Accumulator,
    execution: ExecutionOptions,
    max_lag: Ints,
) -> Totals:
    """Do as `sum_by_feature`, on the active Dask scheduler."""
    task = partial(_sum_tile, accumulator, replace(execution, runner=Runner(1)))
    parts = map_pair_tiles(task, raster, max_lag, execution.runner)
    total, moments = next(parts)
    for tile_sums, tile_moments in parts:
        total = _add(total, tile_sums)
        moments = moments.pooled_with(tile_moments)
    raster.check_enough(int(moments.n_samples.max()))
    total.sums[:2] = total.sums[:2].clip(0)
    unit = np.where(total.unit > _NO_UNIT, total.unit, 1.0)
    return Totals(
        moments.n_samples, total.counts, total.sums, unit, moments.deviation / unit
    )


def _sum_tile(
    accumulator: Accumulator,
    execution: ExecutionOptions,
    tile: PairTile,
    arrays: list[Any],
) -> tuple[_Sums, PairMoments]:
    images = tile.read(arrays)
    parts = []
    for sign, piece in tile.pieces(images):
        found = sum_by_feature(piece, accumulator, execution)
        unit = np.where(found.deviation > 0, found.unit, _NO_UNIT)
        parts.append(_Sums(sign * found.counts, sign * found.sums, unit))
    return reduce(_add, parts), PairMoments.of(tile.crop_to_core(images))


def _add(first: _Sums, second: _Sums) -> _Sums:
    unit = np.maximum(first.unit, second.unit)
    a, b = (part.sums * term_scales(part.unit / unit) for part in (first, second))
    return _Sums(first.counts + second.counts, a + b, unit)
