"""The mean of a map over each site's nearest others."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._typing import Floats, Ints
from .neighbors import distinct_points
from .sites import DistanceSites, PointSites, Sites

# The first ring of a square grid.
N_NEAREST = 8
# Sites that tie with the last count too, so that the order of the rows does not matter.
_TIE = 1 + 1e-6


class NeighborMeans:
    """A linear operator on the last axis. Coincident sites share their list of neighbours."""

    def __init__(self, sites: Sites) -> None:
        n = sites.n_sites
        count = min(N_NEAREST, n - 1)
        owner: Ints = np.arange(n)
        if isinstance(sites, DistanceSites):
            reach = np.partition(sites.distances, count)[:, count, None]
            self._near = sparse.csr_array(sites.distances <= reach * _TIE, dtype=float)
        else:
            assert isinstance(sites, PointSites)
            places, found = distinct_points(sites.axes)
            owner = owner[found] if isinstance(found, slice) else found
            self._near = _near_places(places.T, np.bincount(owner), count)
        self._members = None
        if self._near.shape[0] < n or (np.diff(owner) != 1).any():
            self._members = sparse.csr_array((np.ones(n), (owner, np.arange(n))))
        self._shares = 1 / self._sums(self._near, np.ones(n))

    def __call__(self, values: Floats) -> Floats:
        """Return the mean around each site."""
        means = self._sums(self._near, values)
        means *= self._shares
        return means

    def transposed(self, values: Floats) -> Floats:
        """Apply the transpose."""
        return self._sums(self._near.T, values * self._shares)

    def _sums(self, near: sparse.sparray, values: Floats) -> Floats:
        columns = values.reshape(-1, values.shape[-1]).T
        if self._members is None:
            sums = near @ columns
        else:
            sums = self._members.T @ (near @ (self._members @ columns))
        return np.subtract(sums.T, columns.T, order="C").reshape(values.shape)


def _near_places(places: Floats, sizes: Ints, count: int) -> sparse.csr_array:
    """Flag the places, its own too, that hold each one's `count` nearest other sites."""
    tree = KDTree(places)
    rounding = 1e-12 * np.abs(places).max()
    pairs = []
    waiting = np.arange(len(places))
    width = count + 2
    while len(waiting):
        width = min(width, len(places))
        distances, nearest = tree.query(places[waiting], range(1, width + 1))
        last = (sizes[nearest].cumsum(axis=1) > count).argmax(axis=1, keepdims=True)
        near = distances <= np.take_along_axis(distances, last, 1) * _TIE + rounding
        done = ~near[:, -1] | (width == len(places))
        rows, columns = np.nonzero(near & done[:, None])
        pairs.append([waiting[rows], nearest[rows, columns]])
        waiting = waiting[~done]
        width *= 2
    rows, columns = np.hstack(pairs)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(places),) * 2)
