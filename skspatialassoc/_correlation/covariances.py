"""How much the inner product of two unrelated maps varies, from their autocovariances."""

from typing import NamedTuple

import numpy as np

from .._geometry import Sites
from .._pairs import (
    ExecutionOptions,
    Partition,
    ProductsByLag,
    Strata,
    can_snap,
    partition,
    products_near_and_far,
)
from .._typing import Floats, Ints, Mask


class Autocovariances(NamedTuple):
    """Each variable's weighted products in each stratum of unordered site pairs."""

    pair_weights: Floats  # (n_strata,), of all the sites.
    sums: Floats  # (n_variables, n_strata)

    def factors(self, coverage: Floats | None = None) -> Floats:
        """Return rows whose inner product is V less its diagonal: the sum of 2 N c c'.

        N is a stratum's weight, and c its mean product. `coverage` has each variable's share of
        the weight of each ring, and its sectors have the same.
        """
        weights = self.pair_weights
        if coverage is not None:
            weights = weights * np.tile(coverage, len(weights) // coverage.shape[1])
        return self.sums * np.sqrt(2 / np.where(weights > 0, weights, np.inf))


def autocovariances(
    sites: Sites, values: Floats, splits: list[Partition], execution: ExecutionOptions
) -> list[Autocovariances]:
    """Measure the rows of `values` by each partition of all site pairs, in one pass."""
    strata, aggregations = partition(splits, sites.tolerance)
    found = sum_products(sites, values, strata, execution)
    return [Autocovariances(*map(each.collect, found)) for each in aggregations]


def sum_products(
    sites: Sites, values: Floats, strata: Strata, execution: ExecutionOptions
) -> tuple[np.ndarray, Floats]:
    """Return the weight of each stratum's site pairs, and each row's sums of products."""
    if can_snap(sites, execution):
        return products_near_and_far(sites, values, strata, execution)
    return execution.sum_products(sites, values, strata)


def sum_windowed_products(
    sites: Sites,
    values: Floats,
    strata: Strata,
    window: Floats,
    execution: ExecutionOptions,
) -> Floats:
    """Return each row's weighted sum of K u u' over the unordered site pairs.

    `window` is K, at each ring of `strata`.
    """
    first = 0
    if can_snap(sites, execution):  # Rings that weigh alike need not be told apart.
        first = int(np.count_nonzero(window[1:] > 1 - execution.rtol / 10))
    _, sums = sum_products(sites, values, Strata(strata.bounds[first:]), execution)
    return sums @ window[first:]


def products_by_lag(
    grids: list[ProductsByLag], values: Floats, pairs: Ints, present: Mask | None
) -> list[Floats]:
    """Return V less its diagonal for some pairs of rows, by the single lags of each grid.

    `present` has the sites of each pair, or of all; the rows are 0 elsewhere.
    """
    found = []
    for lags in grids:
        if present is None:
            found.append(lags.between_other_cells(values, pairs))
        else:
            by_pair = np.broadcast_to(present, (len(pairs), values.shape[1]))
            first, second = values[pairs.T]
            found.append(lags.between_present_cells(first, second, by_pair))
    return found


def sums_of_squares(sites: Sites, values: Floats) -> Floats:
    """Return each row's weighted sum of squares."""
    return np.einsum("vn,vn->v", sites.weigh(values), values)
