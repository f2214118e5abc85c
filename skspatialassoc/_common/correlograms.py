"""Moran correlograms, which all tests rest on: measuring, checking and scoring them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._formulas.dutilleul import Correlogram, is_plausible
from .._formulas.prediction import error_reduction
from .._geometry import Sites, require_planar
from .._inputs import list_some
from .._memory import require_memory
from .._pairs import (
    ExecutionOptions,
    Partition,
    Products,
    StrataWork,
    Subset,
    SubsetSums,
    partition,
)
from .._typing import Floats
from ..exceptions import CoarseBinningWarning, EffectiveSizeWarning, warn
from .bins import Bins, log_bounds
from .result import UndefinedResults

_COARSE_RATIO = 1.5


class Stratification(NamedTuple):
    """The bins and sectors of a modified test, and whether to check them."""

    bins: Bins
    n_directions: int
    check: bool

    def builder(
        self, sites: Sites, execution: ExecutionOptions, n_variables: int
    ) -> "CorrelogramBuilder":
        """Return a builder for these bins, and if they may be too coarse for log bins too."""
        splits = [Partition(self.bins.covering(sites), self.n_directions)]
        if self.check:
            own = splits[0].bounds
            fine = log_bounds(sites.neighbors, sites.diameter)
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
        execution: ExecutionOptions,
        n_variables: int,
    ) -> None:
        self.bounds, n_sectors = splits[0]
        n_bins = len(self.bounds)
        self.shape = (n_bins,) if n_sectors == 1 else (n_sectors, n_bins)
        if n_sectors > 1:
            require_planar(sites, f"n_directions={n_sectors}")
        require_memory(
            64 * n_variables * n_bins * n_sectors,
            f"A correlogram of {n_bins * n_sectors:,} bins for each of {n_variables:,} variables",
            "Use fewer bins.",
        )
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
            pair_weights = (
                counts
                if weights is None
                else aggregation.collect(products.pair_weights)
            )
            moran = aggregation.collect(products.sums) / np.where(
                pair_weights > 0, pair_weights, 1
            )
            row_sums = products.neighbor_sums(aggregation.distribute(moran))
            row_sums += 1 if weights is None else weights
            found.append(
                Correlogram(counts, moran, row_sums, pair_weights, weights, repeats)
            )
        return found

    def table(self, correlogram: Correlogram, scale: Floats) -> Floats:
        """Return Moran's I as users see it: NaN in empty bins and for constants."""
        exists = (correlogram.counts > 0) & (scale > 0)[:, None]
        return np.where(exists, correlogram.moran, np.nan).reshape(-1, *self.shape)

    def score(self, sites: Sites, z: Floats, moran: Floats, scale: Floats) -> Floats:
        """Return how well each variable's fitted `moran` predicts held-out products."""
        found = self.products(sites, z)
        counts, sums = map(
            self.aggregations[0].collect, (found.pair_weights, found.sums)
        )
        scores = error_reduction(moran.reshape(len(moran), -1), 0.0, sums, counts)
        return np.where(scale > 0, scores, np.nan)


def plausible_sizes(sizes: list[Floats], correlograms: list[Correlogram]) -> Floats:
    """Stack the size to use, the first partition's own, and the two that the check compares.

    `sizes` has the effective sample sizes by each partition of `Stratification.builder`.
    """
    n = correlograms[0].n_independent
    used = [
        np.where(is_plausible(size, n, int(np.count_nonzero(found.counts))), size, n)
        for size, found in zip(sizes, correlograms, strict=True)
    ]
    chosen_bins = np.min(used[:-1] or used, axis=0)
    return np.array([used[0], sizes[0], chosen_bins, used[-1]])


def warn_of_tests(
    undefined: UndefinedResults,
    coef: Floats,
    sizes: Floats,
    dof: Floats,
    label: Callable[[Any], Any],
) -> None:
    """Warn, at most once each, of tests that do not exist, wild sizes and coarse bins."""
    ess, estimate, own, fine = np.where(np.isnan(coef), np.nan, sizes)
    undefined.add(
        "the estimated variance of the correlation is not positive (use CorrelationTest)",
        map(label, np.flatnonzero(np.isnan(ess) & ~np.isnan(coef))),
    )
    undefined.add(
        "the effective sample size leaves no degrees of freedom (dof_ <= 0)",
        map(label, np.flatnonzero(dof <= 0)),
    )
    undefined.warn()
    if len(wild := np.flatnonzero(estimate > ess)):
        found = [
            f"{label(k)!r} ({estimate[k]:,.0f} from {ess[k]:,.0f} sites)" for k in wild
        ]
        warn(
            f"The effective sample size of {list_some(found)} is not credible, as the sites "
            "are too few for these bins. The number of sites stands in for it, which allows "
            "for no autocorrelation. Use CorrelationTest, which needs no bins.",
            EffectiveSizeWarning,
        )
    coarse = np.flatnonzero((own > _COARSE_RATIO * fine) & (estimate == ess))
    if len(coarse):
        worst, *rest = coarse[np.argsort(fine[coarse] / ess[coarse])]
        others = list_some([repr(label(k)) for k in rest])
        warn(
            f"The bins are too coarse for {label(worst)!r}: they give an effective sample "
            f"size of {ess[worst]:.0f}, where log bins give {fine[worst]:.0f}, so the "
            f"p-value is too small.{f' The same holds for {others}.' if rest else ''} "
            'Use binning="log", which is 20 log bins, or check_binning=False to keep these.',
            CoarseBinningWarning,
        )
