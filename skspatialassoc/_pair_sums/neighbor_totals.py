"""Each site's total of some values over its partners in each bin, or at each lag."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._sites import PointSites, Sites
from .._typing import Floats
from .choice import Execution
from .engine import LagWindow, NeighborTotals, StrataWork
from .strata import Strata, find_arcs, find_rings

_MOST_LISTED = 2**25
_FEW_SITES = 2000


def totals_by_bin(
    sites: Sites, strata: Strata, members: Any, execution: Execution
) -> NeighborTotals:
    """Return the totals by bin; a row of `members` has a bin's weight of each stratum."""
    if sites.n_sites <= _FEW_SITES:
        return _from_all_pairs(sites, strata, members)
    engine = execution.resolve(sites, StrataWork(strata, 1)).engine(sites)
    return engine.neighbor_totals(strata, sparse.csr_array(members).toarray())


def _from_all_pairs(sites: Sites, strata: Strata, members: Any) -> NeighborTotals:
    n = sites.n_sites
    rings = find_rings(sites.separations(), sites.limits(strata.bounds))
    np.fill_diagonal(rings, strata.n_rings)
    first, second = np.nonzero(rings < strata.n_rings)
    stratum = rings[first, second] * strata.n_arcs
    if isinstance(sites, PointSites) and len(strata.cuts):
        low, high = np.minimum(first, second), np.maximum(first, second)
        dx, dy = sites.axes[:, low] - sites.axes[:, high]
        stratum += find_arcs(dx, dy, strata.slopes)
    entries = np.ones(len(first)), (stratum * n + first, second)
    partners = sparse.csr_array(entries, shape=(strata.n_strata * n, n))

    def totals(rows: Floats) -> Floats:
        by_stratum = (partners @ sites.weigh(rows).T).reshape(strata.n_strata, -1)
        return (members @ by_stratum).reshape(-1, n, len(rows)).transpose(2, 0, 1)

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
        near = moved.sparse_distance_matrix(tree, window.radius, np.inf, "ndarray")
        first = near["i"]
        second = near["j"]
        *_, weights = window.weigh(axes[:, second] - axes[:, first] - lag[:, None])
        matrix = sparse.csr_array((weights, (first, second)), shape=(tree.n, tree.n))
        matrices.append(matrix + matrix.T)
    return lambda rows: np.array([m @ rows.T for m in matrices]).transpose(2, 0, 1)
