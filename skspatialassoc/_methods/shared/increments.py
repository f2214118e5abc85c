"""Sum each feature's increments with the target's, by distance bin or by sector and bin."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from ..._io import CompleteCases, Observations
from ..._moments import rescale_exactly, standardize
from ..._out_of_core import LazyRaster, PairMoments, PairTile, map_pair_tiles
from ..._pair_sums import (
    Aggregation,
    ExecutionOptions,
    Increments,
    Strata,
    StrataWork,
    Subset,
    SubsetSums,
)
from ..._runtime import Runner, require_memory
from ..._sites import Sites
from ..._typing import Floats, Ints

SubsetAccumulator: TypeAlias = Callable[
    [list[Subset], list[Ints]], Iterable[Increments]
]


class Accumulator(Protocol):
    """Sums increment products into the bins or lags of a result."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __call__(
        self,
        execution: ExecutionOptions,
        sites: Any,
        values: Floats,
        variable_pairs: Ints,
    ) -> Increments: ...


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
    data: Observations,
    accumulator: Accumulator,
    execution: ExecutionOptions,
    weighted: bool = False,
    shared: SubsetAccumulator | None = None,
) -> Totals:
    """Sum each feature's increments with the target's, on the sites that have both."""
    p = len(data.metadata.positions)
    size = int(np.prod(accumulator.shape))
    require_memory(
        128 * p * size,
        f"A result of {size:,} bins or lags for each of {p:,} features",
        "Ask for fewer.",
    )
    totals = Totals(
        n_samples=np.zeros(p, dtype=np.int64),
        counts=np.zeros((3, p, size)) if weighted else np.zeros((p, size), np.int64),
        sums=np.zeros((3, p, size)),
        unit=np.ones((2, p)),
        deviation=np.zeros((2, p)),
        pair_weights=None if data.sites.weights is None else np.zeros((p, size)),
    )
    for batch in data.batches():
        _add_batch(totals, batch, accumulator, execution, shared)
    return totals


def _add_batch(
    totals: Totals,
    batch: list[CompleteCases],
    accumulator: Accumulator,
    execution: ExecutionOptions,
    shared: SubsetAccumulator | None,
) -> None:
    for cases in batch:
        totals.n_samples[cases.columns] = cases.sites.n_sites
    batch = [cases for cases in batch if cases.sites.n_sites > 1]
    variable_pairs = [cases.variable_pairs for cases in batch]
    subsets = []
    for cases, pairs in zip(batch, variable_pairs, strict=True):
        z, _, unit = rescale_exactly(cases.values)
        totals.unit[:, cases.columns] = unit[pairs.T]
        totals.deviation[:, cases.columns] = _deviations(z, cases.sites.weights)[
            pairs.T
        ]
        subsets.append(Subset(cases.sites, cases.keep, z))
    if shared:
        increments = shared(subsets, variable_pairs)
    else:
        increments = (
            accumulator(execution, subset.sites, subset.values, pairs)
            for subset, pairs in zip(subsets, variable_pairs, strict=True)
        )
    for cases, found in zip(batch, increments, strict=True):
        totals.counts[..., cases.columns, :] = found.counts
        totals.sums[:, cases.columns] = found.sums
        if totals.pair_weights is not None:
            totals.pair_weights[cases.columns] = found.divisor


def _deviations(z: Floats, weights: Floats | None) -> Floats:
    return z.std(axis=1) if weights is None else standardize(z, weights).scale


class BinAccumulator(NamedTuple):
    """The `Accumulator` by distance bin, or by sector and bin."""

    strata: Strata
    aggregation: Aggregation
    shape: tuple[int, ...]

    def resolve(
        self, execution: ExecutionOptions, sites: Sites, n_variable_pairs: int
    ) -> ExecutionOptions:
        """Choose the engine for these sums."""
        return execution.resolve(
            sites, StrataWork(self.strata, 2 * n_variable_pairs + 1, increments=True)
        )

    def __call__(
        self,
        execution: ExecutionOptions,
        sites: Sites,
        values: Floats,
        variable_pairs: Ints,
    ) -> Increments:
        return self._collect(
            execution.engine(sites).increments(values, variable_pairs, self.strata)
        )

    def for_subsets(
        self, execution: ExecutionOptions, sites: Sites
    ) -> SubsetAccumulator:
        """Return what does the same for many subsets of `sites`, sharing the geometry."""
        sums = SubsetSums(execution.engine(sites), self.strata)
        return lambda subsets, variable_pairs: map(
            self._collect, sums.increments(subsets, variable_pairs)
        )

    def _collect(self, found: Increments) -> Increments:
        counts, sums = map(self.aggregation.collect, found[:2])
        return Increments(
            counts,
            sums,
            None
            if found.pair_weights is None
            else self.aggregation.collect(found.pair_weights),
        )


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
