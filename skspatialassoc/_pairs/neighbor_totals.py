"""Each site's total of some values over its partners in each bin, or at each lag."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._geometry import Sites
from .._typing import Floats
from .choice import ExecutionOptions
from .engine import LagWindow, StrataWork
from .strata import Strata

# Maps a value at each site to an array shaped (n_bins, n_sites). A partner counts by its weight.
NeighborTotals: TypeAlias = Callable[[Floats], Floats]

_MOST_LISTED = 2**25


def totals_by_bin(
    sites: Sites, strata: Strata, members: Floats, execution: ExecutionOptions
) -> NeighborTotals:
    """Return the totals by bin; a row of `members` has a bin's weight of each stratum."""
    execution = execution.resolve(sites, StrataWork(strata, 1))
    ones = np.ones(sites.n_sites)

    def of_positive(values: Floats) -> Floats:
        weights = sites.weigh(values)
        products = execution.engine(sites.weighted(weights)).products(
            ones[None], strata
        )
        return products.neighbor_sums(members) * weights.mean()

    degrees = of_positive(ones)

    def totals(values: Floats) -> Floats:
        # Engines total the sites' weights, which must be positive.
        shift = 2 * np.abs(values).max() or 1
        return of_positive(values + shift) - shift * degrees

    return totals


def totals_by_lag(axes: Floats, window: LagWindow) -> NeighborTotals | None:
    """Return the totals with the window's weights of cross terms; None for too many pairs."""
    tree = KDTree(axes.T)
    matrices = []
    n_listed = 0
    for lag in window.lags:
        moved = KDTree(axes.T + lag)
        n_listed += moved.count_neighbors(tree, window.radius, p=np.inf)
        if n_listed > _MOST_LISTED:
            return None
        near = moved.sparse_distance_matrix(
            tree, window.radius, p=np.inf, output_type="ndarray"
        )
        first = near["i"]
        second = near["j"]
        *_, weights = window.weigh(axes[:, second] - axes[:, first] - lag[:, None])
        matrix = sparse.csr_array((weights, (first, second)), shape=(tree.n, tree.n))
        matrices.append(matrix + matrix.T)
    return lambda values: np.array([matrix @ values for matrix in matrices])
