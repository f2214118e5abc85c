"""A plane through the nearest sites of each place, which leaves a map's finest details."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._pair_sums import OrderedMatrix, suits_blocks
from .._sites import PointSites, distinct_points
from .._typing import Floats, Ints, Mask
from . import smoother
from .smoother import solve_at_sites

# Set on ``python -m benchmarks.details``.
# A window reaches three steps of a series or of a square grid, where its weights end. So many
# sites fit a plane with little noise, and still follow a smooth map closely.
WINDOW_ON_A_LINE = 6
WINDOW_IN_PLANE = 28
# So many sites show a correlation of 0.015, and more would take longer than all the bands.
MOST_DETAIL_SITES = 2**15

# Fewer products are summed before numba is imported.
_MANY_PRODUCTS = 2**24


class Planes(NamedTuple):
    """What the planes make of some rows, at each place."""

    details: Floats  # The values less the planes' levels.
    slopes: Floats  # With one more axis, the first; per radius of the window.


class NearestPlanes:
    """The windows around distinct places, as sparse matrices with a row for each window.

    The rows are in the order of a tree, where those that follow each other overlap.
    """

    def __init__(self, places: PointSites, on_a_line: bool) -> None:
        n = places.n_sites
        size = WINDOW_ON_A_LINE if on_a_line else WINDOW_IN_PLANE
        size = min(size + 1, n)
        points = places.axes.T
        tree = KDTree(points, balanced_tree=False)
        order = self._order = tree.indices
        self._row_of_place = np.argsort(order)
        distances, nearest = tree.query(points[order], size, workers=places.workers)
        self.nearest = nearest[self._row_of_place, 1]
        radii = distances[:, -1:]
        # The last site has no weight, so it does not matter which of several it is.
        nearest = nearest[:, :-1]
        weights = (1 - (distances[:, :-1] / radii) ** 2) ** 2
        offsets = [(axis[nearest] - axis[order, None]) / radii for axis in places.axes]
        pattern = nearest.ravel(), nearest.shape[1] * np.arange(n + 1)

        def matrix(entries: Floats) -> sparse.csr_array:
            return sparse.csr_array((entries.ravel(), *pattern), shape=(n, n))

        self._weights = matrix(weights)
        self._squares = matrix(weights**2)
        self._by_offset = [matrix(weights * each) for each in offsets]
        pairs = combinations_with_replacement(range(len(offsets)), 2)
        self._by_product = {
            (a, b): matrix(weights * offsets[a] * offsets[b]) for a, b in pairs
        }

    def shares(self, present: Floats) -> Floats:
        """Return what makes each window's weights add up to 1; 0 for a window around a gap.

        Here and below, `present` is 1 or 0 at each place, and broadcasts to any values.
        """
        return present / np.where(present > 0, self._sums(self._weights, present), 1)

    def means(self, values: Floats, present: Floats) -> Floats:
        """Return each window's mean of values that are 0 in the gaps."""
        return self._sums(self._weights, values) * self.shares(present)

    def fit(self, values: Floats, present: Floats) -> Planes:
        """Fit a plane in each window, to values that are 0 in the gaps."""
        shares = self.shares(present)
        level = self.means(values, present)
        centres = [self._sums(each, present) * shares for each in self._by_offset]
        covariance = {}
        for (a, b), each in self._by_product.items():
            entry = self._sums(each, present) * shares - centres[a] * centres[b]
            covariance[a, b] = entry + smoother.RIDGE * (a == b)
        with_offsets = [
            self._sums(each, values) * shares - centre * level
            for each, centre in zip(self._by_offset, centres, strict=True)
        ]
        slopes = solve_at_sites(covariance, np.array(with_offsets))
        for slope, centre in zip(slopes, centres, strict=True):
            level -= slope * centre
        return Planes(values - level, slopes)

    def overlap(self, values: Floats, present: Floats) -> Floats:
        """Return v'Gv for each row v, where G is K'K for the windows K, with a unit diagonal."""
        shares = self.shares(present).take(self._order, axis=-1)
        lengths = np.sqrt(_apply(self._squares.T, shares**2))
        scaled = values * present / np.where(present > 0, lengths, 1)
        return (self.means(scaled, present) ** 2).sum(axis=-1)

    def _sums(self, matrix: sparse.csr_array, values: Floats) -> Floats:
        """Multiply each row of `values` by one of the windows' matrices."""
        rows = values.reshape(-1, values.shape[-1])
        if suits_blocks(len(rows)) and len(rows) * matrix.nnz >= _MANY_PRODUCTS:
            return OrderedMatrix(matrix, self._order).times(rows).reshape(values.shape)
        return _apply(matrix, values)[..., self._row_of_place]


class Places(NamedTuple):
    """The distinct places whose details are tested, and the sites that lie there."""

    keep: Mask | None  # Which of all the sites; None for all.
    sites: PointSites  # The places, each with the mean weight of its sites.
    # From the kept sites to the places; None if they are the same.
    totals: sparse.csr_array | None

    @classmethod
    def of(cls, sites: PointSites, keep: Mask | None) -> "Places":
        """Merge the coincident ones of the sites to `keep`."""
        if keep is not None:
            sites = sites.part(keep)
        points, owner = distinct_points(sites.axes)
        if points.shape[1] == sites.n_sites:
            return cls(keep, sites, None)
        numbers = np.arange(sites.n_sites)
        # The places keep the order of their first sites.
        _, first = np.unique(np.asarray(owner), return_index=True)
        owner = first.argsort().argsort()[owner]
        totals = sparse.csr_array((np.ones(sites.n_sites), (owner, numbers)))
        weights = totals @ sites.weigh(np.ones(sites.n_sites)) / totals.sum(axis=1)
        places = sites.subset(np.isin(numbers, first)).weighted(weights)
        return cls(keep, places, totals)

    def merge(self, values: Floats, present: Floats) -> tuple[Floats, Floats]:
        """Return the means at each place of values that are 0 in the gaps, and which it has."""
        if self.totals is None:
            return values, present
        counts = _apply(self.totals, present)
        return _apply(self.totals, values) / counts.clip(1), counts.clip(max=1)


def spread_tiles(axes: Floats, sizes: Floats) -> list[tuple[Ints, float]]:
    """Return round tiles all over a large map, and the share of the map that each stands for.

    `axes` are the places in the map's own frame, and `sizes` how many sites each holds.
    """
    n_dims = min(len(axes), 3)
    n_across = {1: 9, 2: 3, 3: 2}[n_dims]
    levels = (np.arange(n_across) + 0.5) / n_across
    owner = np.zeros(axes.shape[1], np.int8)
    squares = np.zeros(axes.shape[1])
    for axis in axes[:n_dims]:
        centres = np.quantile(axis, levels)
        nearest = np.searchsorted((centres[:-1] + centres[1:]) / 2, axis)
        owner = owner * n_across + nearest.astype(np.int8)
        squares += (axis - centres[nearest]) ** 2
    tiles = []
    for number in np.unique(owner):
        own = np.flatnonzero(owner == number)
        nearest = own[np.argsort(squares[own])]
        most = MOST_DETAIL_SITES / n_across**n_dims
        last = np.searchsorted(np.cumsum(sizes[nearest]), most)
        reach = squares[nearest[min(int(last), len(own) - 1)]] * (1 + 2e-6)
        tiles.append((own[squares[own] <= reach], sizes[own].sum() / sizes.sum()))
    return tiles


def _apply(matrix: sparse.sparray, values: Floats) -> Floats:
    """Multiply each row of `values` by a matrix."""
    rows = values.reshape(-1, values.shape[-1])
    return (matrix @ rows.T).T.reshape(*values.shape[:-1], -1)
