"""Moran correlograms, which all tests rest on: measuring and scoring them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._pair_sums import (
    Execution,
    Partition,
    Products,
    StrataWork,
    Subset,
    SubsetSums,
    partition,
)
from ..._runtime import require_memory
from ..._sites import Sites, require_planar
from ..._typing import Floats
from ..shared.bins import Bins, error_reduction, log_bounds, with_all_pairs
from .formulas import Correlogram


class Stratification(NamedTuple):
    """The bins and sectors of a modified test, and whether to check them."""

    bins: Bins
    n_directions: int
    check: bool

    def builder(
        self, sites: Sites, execution: Execution, n_variables: int
    ) -> "CorrelogramBuilder":
        """Return a builder for these bins, and if they may be too coarse for log bins too."""
        splits = [Partition(self.bins.covering(sites), self.n_directions)]
        if self.check or self.bins.auto:
            own = splits[0].bounds
            fine = log_bounds(sites.neighbors, self.bins.extent(sites))
            fine = with_all_pairs(fine, sites)
            # Only a bin that swallows two log bins can be called coarse.
            holders = np.searchsorted(own * (1 + sites.tolerance), fine)
            if np.bincount(np.append(0, holders)).max() > 2:
                if self.n_directions > 1:  # Their noise is not the bins' fault.
                    splits.append(Partition(own))
                splits.append(Partition(fine))
        return CorrelogramBuilder(sites, splits, execution, n_variables)


class CorrelogramBuilder:
    """Measures correlograms for several partitions of the pairs, in one pass."""

    def __init__(
        self,
        sites: Sites,
        splits: Sequence[Partition],
        execution: Execution,
        n_variables: int,
    ) -> None:
        self.bounds, n_sectors = splits[0]
        n_bins = len(self.bounds)
        self.shape = (n_bins,) if n_sectors == 1 else (n_sectors, n_bins)
        if n_sectors > 1:
            require_planar(sites, f"n_directions={n_sectors}")
        what = f"A correlogram of {n_bins * n_sectors:,} bins for each of {n_variables:,} variables"
        remedy = "Use fewer bins."
        require_memory(64 * n_variables * n_bins * n_sectors, what, remedy)
        self.strata, self.aggregations = partition(splits, sites.tolerance)
        self.execution = execution.resolve(sites, StrataWork(self.strata, n_variables))
        self.engine = self.execution.engine(sites)
        self.sums = SubsetSums(self.engine, self.strata)

    def products(self, sites: Sites, z: Floats) -> Products:
        """Sum products on the builder's sites, or on a subset of them."""
        return next(self.sums.products([Subset(sites, None, z)]))

    def correlograms(
        self, products: Products, weights: Floats | None, repeats: Floats | None = None
    ) -> list[Correlogram]:
        """Return the correlograms of standardised variables, for each partition."""
        found = []
        for aggregation in self.aggregations:
            counts = aggregation.collect(products.counts)
            pair_weights = counts
            if weights is not None:
                pair_weights = aggregation.collect(products.pair_weights)
            divisor = np.where(pair_weights > 0, pair_weights, 1)
            moran = aggregation.collect(products.sums) / divisor
            row_sums = products.neighbor_sums(aggregation.distribute(moran))
            row_sums += 1 if weights is None else weights
            each = Correlogram(counts, moran, row_sums, pair_weights, weights, repeats)
            found.append(each)
        return found

    def table(self, correlogram: Correlogram, scale: Floats) -> Floats:
        """Return Moran's I as users see it: NaN in empty bins and for constants."""
        exists = (correlogram.counts > 0) & (scale > 0)[:, None]
        return np.where(exists, correlogram.moran, np.nan).reshape(-1, *self.shape)

    def score(self, sites: Sites, z: Floats, moran: Floats, scale: Floats) -> Floats:
        """Return how well each variable's fitted `moran` predicts held-out products."""
        found = self.products(sites, z)
        collect = self.aggregations[0].collect
        counts, sums = map(collect, (found.pair_weights, found.sums))
        scores = error_reduction(moran.reshape(len(moran), -1), 0.0, sums, counts)
        return np.where(scale > 0, scores, np.nan)
