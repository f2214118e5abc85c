"""Sum increments by distance bin, or by sector and bin."""

from typing import NamedTuple

from .._geometry import Sites
from .._pairs import (
    Aggregation,
    ExecutionOptions,
    Increments,
    Strata,
    StrataWork,
    SubsetSums,
)
from .._typing import Floats, Ints
from .by_feature import SubsetAccumulator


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
