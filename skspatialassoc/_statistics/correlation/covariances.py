"""How much the inner product of two unrelated maps varies, from their autocovariances."""

from typing import NamedTuple

import numpy as np

from ..._geometry import Sites
from ..._pairs import (
    ExecutionOptions,
    Partition,
    Strata,
    StrataWork,
    can_snap,
    partition,
    products_near_and_far,
)
from ..._typing import Floats


class Autocovariances(NamedTuple):
    """Each variable's mean product in each stratum of site pairs."""

    pair_weights: np.ndarray
    by_stratum: Floats

    @classmethod
    def from_sums(cls, pair_weights: np.ndarray, sums: Floats) -> "Autocovariances":
        """Return the autocovariances, from the sums of products."""
        return cls(pair_weights, sums / np.where(pair_weights > 0, pair_weights, 1))

    def factors(self, window: Floats | None = None) -> Floats:
        """Return rows whose inner product is what autocorrelation adds to the variance.

        A `window` weighs the first strata, and leaves the others out.
        """
        weights = (
            self.pair_weights
            if window is None
            else self.pair_weights[: len(window)] * window
        )
        return self.by_stratum[:, : len(weights)] * np.sqrt(2 * weights.clip(0))


def autocovariances(
    sites: Sites, values: Floats, splits: list[Partition], execution: ExecutionOptions
) -> list[Autocovariances]:
    """Measure autocovariances by each partition of all site pairs, in one pass."""
    strata, aggregations = partition(splits, sites.tolerance)
    pair_weights, sums = sum_products(sites, values, strata, execution)
    return [
        Autocovariances.from_sums(each.collect(pair_weights), each.collect(sums))
        for each in aggregations
    ]


def sum_products(
    sites: Sites, values: Floats, strata: Strata, execution: ExecutionOptions
) -> tuple[np.ndarray, Floats]:
    """Return the weight of each stratum's site pairs, and each row's sums of products."""
    if can_snap(sites, execution):
        return products_near_and_far(sites, values, strata, execution)
    engine = execution.resolve(sites, StrataWork(strata, len(values))).engine(sites)
    found = engine.products(values, strata, per_site=False)
    return found.pair_weights, found.sums


def sum_windowed_products(
    sites: Sites,
    values: Floats,
    strata: Strata,
    window: Floats,
    execution: ExecutionOptions,
) -> Floats:
    """Return each row's sum of products over the rings, which `window` weighs."""
    first = 0
    if can_snap(sites, execution):  # Rings that weigh alike need not be told apart.
        first = int(np.count_nonzero(window[1:] > 1 - execution.rtol / 10))
    _, sums = sum_products(sites, values, Strata(strata.bounds[first:]), execution)
    return sums @ window[first:]


def sums_of_squares(sites: Sites, values: Floats) -> Floats:
    """Return each row's weighted sum of squares."""
    return np.einsum("vn,vn->v", sites.weigh(values), values)


def variance_if_independent(sites: Sites, squares_product: Floats) -> Floats:
    """Return the variance that two maps' inner product would have without autocorrelation.

    `squares_product` is the product of their `sums_of_squares`.
    """
    return sites.weight_squares * squares_product / sites.n_sites**2
