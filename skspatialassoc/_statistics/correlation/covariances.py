"""How much the inner product of two unrelated maps varies, from their autocovariances.

With ``c_ij`` a variable's mean product in the stratum of a site pair, and its mean square
where i = j, the variance of ``a . b`` is the sum over all i and j of ``w_i w_j ca_ij cb_ij``
(Clifford, Richardson and Hemon 1989). Variables are the rows of an array, and
`variable_pairs` has a line of two row numbers for each product.
"""

from typing import NamedTuple

import numpy as np

from ..._formulas.moments import row_products
from ..._geometry import Sites
from ..._pairs import (
    ExecutionOptions,
    Partition,
    ProductsByLag,
    Strata,
    StrataWork,
    partition,
)
from ..._typing import Floats, Ints


class Autocovariances(NamedTuple):
    """Each variable's mean product by stratum, and with itself."""

    weight_squares: float
    pair_weights: np.ndarray  # Of each stratum.
    by_stratum: Floats
    mean_squares: Floats

    @classmethod
    def from_sums(
        cls, sites: Sites, values: Floats, pair_weights: np.ndarray, sums: Floats
    ) -> "Autocovariances":
        """Return the autocovariances of `values`, from their sums of products."""
        by_stratum = sums / np.where(pair_weights > 0, pair_weights, 1)
        mean_squares = sums_of_squares(sites, values) / sites.n_sites
        return cls(sites.weight_squares, pair_weights, by_stratum, mean_squares)

    def independent_variance(self, variable_pairs: Ints) -> Floats:
        """Return what the variance would be without autocorrelation."""
        return self.weight_squares * self.mean_squares[variable_pairs].prod(axis=1)

    def variance(self, variable_pairs: Ints, window: Floats | None = None) -> Floats:
        """Return the variance, or the part of it in a window over the first strata."""
        weights = self.pair_weights
        if window is not None:
            weights = weights[: len(window)] * window
        first, second = self.by_stratum[variable_pairs.T, : len(weights)]
        return (
            self.independent_variance(variable_pairs) + 2 * (first * second) @ weights
        )


def autocovariances(
    sites: Sites, values: Floats, splits: list[Partition], execution: ExecutionOptions
) -> list[Autocovariances]:
    """Measure autocovariances by each partition of all site pairs, in one pass."""
    strata, aggregations = partition(splits, sites.tolerance)
    pair_weights, sums = sum_products(sites, values, strata, execution)
    return [
        Autocovariances.from_sums(
            sites, values, each.collect(pair_weights), each.collect(sums)
        )
        for each in aggregations
    ]


def variance_by_lag(
    lags: ProductsByLag, values: Floats, variable_pairs: Ints
) -> Floats:
    """Return the variance with every lag vector of a lattice as a stratum."""
    sites = lags.sites
    first, second = variable_pairs.T
    mean_squares = sums_of_squares(sites, values) / sites.n_sites
    variance = sites.weight_squares * mean_squares[variable_pairs].prod(axis=1)
    for partner in np.unique(second):
        paired = second == partner
        own = values[first[paired]]
        variance[paired] += lags.weighted_sums(
            own, lags.autocovariance(values[partner])
        )
        # Each two cells are in both estimates of their lag. Where the maps are related, that
        # adds much at lags with few pairs, and is no autocorrelation.
        variance[paired] -= lags.same_cell_terms(own, values[partner])
    return variance


def sum_products(
    sites: Sites, values: Floats, strata: Strata, execution: ExecutionOptions
) -> tuple[np.ndarray, Floats]:
    """Return the weight of each stratum's site pairs, and each row's sums of products."""
    engine = execution.resolve(sites, StrataWork(strata, len(values))).engine(sites)
    found = engine.products(values, strata, per_site=False)
    return found.pair_weights, found.sums


def sums_of_squares(sites: Sites, values: Floats) -> Floats:
    """Return each row's weighted sum of squares."""
    return np.einsum("vn,vn->v", sites.weigh(values), values)


def inner_products(sites: Sites, values: Floats, variable_pairs: Ints) -> Floats:
    """Return the weighted inner product of each variable pair."""
    return row_products(values, variable_pairs, sites.weights)
