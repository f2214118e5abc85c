"""Sum each feature's increments with the target's, by distance bin or by sector and bin."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..._io import CompleteCases, Observations
from ..._moments import rescale_exactly, standardize
from ..._out_of_core import LazyRaster, PairMoments, PairTile, map_pair_tiles
from ..._pair_sums import (
    Aggregation,
    Engine,
    Execution,
    Increments,
    LagWindow,
    Strata,
    StrataWork,
    Subset,
    SubsetSums,
)
from ..._runtime import Runner, require_memory
from ..._sites import Sites
from ..._typing import Floats, Ints

Summer: TypeAlias = Callable[[list[Subset], list[Ints]], Iterable[Increments]]


class LagAccumulator(NamedTuple):
    """Sums increment products at lags of a lattice, given in cells, or in windows around any."""

    lags: Ints | LagWindow
    shape: tuple[int, ...]

    def for_subsets(self, engine: Engine) -> Summer:
        """Return what sums for subsets of the engine's sites."""

        def sum_one(subset: Subset, variable_pairs: Ints) -> Increments:
            own = engine.for_sites(subset.sites)
            if isinstance(self.lags, LagWindow):
                return own.increments_in(subset.values, variable_pairs, self.lags)
            return own.increments_at(subset.values, variable_pairs, self.lags)

        return partial(map, sum_one)


class BinAccumulator(NamedTuple):
    """Sums them by distance bin, or by sector and bin."""

    strata: Strata
    aggregation: Aggregation
    shape: tuple[int, ...]

    def resolve(
        self, execution: Execution, sites: Sites, n_variable_pairs: int
    ) -> Execution:
        """Choose the engine for these sums."""
        work = StrataWork(self.strata, 2 * n_variable_pairs + 1, increments=True)
        return execution.resolve(sites, work)

    def sum(self, engine: Engine, values: Floats, variable_pairs: Ints) -> Increments:
        """Return the sums on the engine's sites."""
        return self._collect(engine.increments(values, variable_pairs, self.strata))

    def n_pairs(self, engine: Engine) -> Ints:
        """Return the number of pairs in each bin."""
        blank = np.zeros((1, engine.sites.n_sites))
        return self.sum(engine, blank, np.zeros((1, 2), int)).counts

    def for_subsets(self, engine: Engine) -> Summer:
        """Return what sums for many subsets of the engine's sites, sharing the geometry."""
        sums = SubsetSums(engine, self.strata)
        return lambda subsets, own: map(self._collect, sums.increments(subsets, own))

    def _collect(self, found: Increments) -> Increments:
        collect = self.aggregation.collect
        weights = None if found.pair_weights is None else collect(found.pair_weights)
        return Increments(collect(found.counts), collect(found.sums), weights)


Accumulator: TypeAlias = LagAccumulator | BinAccumulator


class Totals(NamedTuple):
    """Sums for each feature with the target, in units of a power of two."""

    n_samples: Ints  # (p,)
    counts: np.ndarray  # (p, size), or (3, p, size) for weights.
    sums: Floats  # (3, p, size)
    unit: Floats  # (2, p), for the feature and the target.
    deviation: Floats  # (2, p): their standard deviations, in those units.
    # (p, size): the pairs' weight, if the sites have weights.
    pair_weights: Floats | None = None

    @property
    def divisor(self) -> np.ndarray:
        """What turns the sums into means."""
        return self.counts if self.pair_weights is None else self.pair_weights


def term_scales(scale: Floats) -> Floats:
    """Return the factors of the xx, yy and xy terms from those of x and y."""
    return (scale[[0, 1, 0]] * scale[[0, 1, 1]])[..., None]


def sum_by_feature(
    data: Observations, accumulator: Accumulator, execution: Execution
) -> Totals:
    """Sum each feature's increments with the target's, on the sites that have both."""
    p = len(data.metadata.positions)
    size = int(np.prod(accumulator.shape))
    what = f"A result of {size:,} bins or lags for each of {p:,} features"
    require_memory(128 * p * size, what, "Ask for fewer.")
    weighted = isinstance(getattr(accumulator, "lags", None), LagWindow)
    totals = Totals(
        n_samples=np.zeros(p, dtype=np.int64),
        counts=np.zeros((3, p, size)) if weighted else np.zeros((p, size), np.int64),
        sums=np.zeros((3, p, size)),
        unit=np.ones((2, p)),
        deviation=np.zeros((2, p)),
        pair_weights=None if data.sites.weights is None else np.zeros((p, size)),
    )
    summer = accumulator.for_subsets(execution.engine(data.sites))
    for batch in data.batches():
        _add_batch(totals, batch, summer)
    return totals


def _add_batch(totals: Totals, batch: list[CompleteCases], summer: Summer) -> None:
    for cases in batch:
        totals.n_samples[cases.columns] = cases.sites.n_sites
    batch = [cases for cases in batch if cases.sites.n_sites > 1]
    variable_pairs = [cases.variable_pairs for cases in batch]
    subsets = []
    for cases, pairs in zip(batch, variable_pairs, strict=True):
        z, _, unit = rescale_exactly(cases.values)
        totals.unit[:, cases.columns] = unit[pairs.T]
        weights = cases.sites.weights
        deviations = z.std(axis=1) if weights is None else standardize(z, weights).scale
        totals.deviation[:, cases.columns] = deviations[pairs.T]
        subsets.append(Subset(cases.sites, cases.keep, z))
    for cases, found in zip(batch, summer(subsets, variable_pairs), strict=True):
        totals.counts[..., cases.columns, :] = found.counts
        totals.sums[:, cases.columns] = found.sums
        if totals.pair_weights is not None:
            totals.pair_weights[cases.columns] = found.divisor


# The unit of values that do not vary, which any other outweighs.
_NO_UNIT = 2.0**-1001


class _Sums(NamedTuple):
    """Increment sums in units of a power of two, so that no scale overflows."""

    counts: Ints
    sums: Floats
    unit: Floats


def sum_by_tile(
    raster: LazyRaster, accumulator: Accumulator, execution: Execution, max_lag: Ints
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
    deviation = moments.deviation / unit
    return Totals(moments.n_samples, total.counts, total.sums, unit, deviation)


def _sum_tile(
    accumulator: Accumulator, execution: Execution, tile: PairTile, arrays: list[Any]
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
