"""Sites given as points, or only by the distances between them."""

import copy
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self, cast

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist, squareform

from .._typing import Floats, Ints, Mask
from .neighbors import nearest_distances

_FEW = 128
_SLACK = 1e-12


def farthest_pair(axes: Floats) -> tuple[int, int]:
    """Return the two columns of `axes`, shaped (d, n), that lie farthest apart."""
    middle = (axes.min(axis=1) + axes.max(axis=1)) / 2
    centred = axes - middle[:, None]
    radii = np.sqrt(np.einsum("dn,dn->n", centred, centred))
    best = _Best(centred)
    start = int(radii.argmax())
    for _ in range(2):
        offsets = centred - centred[:, start, None]
        end = int(np.einsum("dn,dn->n", offsets, offsets).argmax())
        best.offer(np.array([start]), np.array([end]))
        start = end

    # By the triangle inequality, a longer pair has both ends far from the middle.
    least = np.sqrt(best.squared) * (1 - _SLACK)
    rim: Ints = np.flatnonzero(radii + radii.max() >= least)
    if len(rim) > 8 * _FEW:
        rim = _keep_antipodal(rim, radii[rim], best)
    if len(rim):
        whole = _Box(centred, rim)
        _search(whole, whole, best)
    return best.pair


class _Best:
    """The longest pair seen so far."""

    def __init__(self, axes: Floats) -> None:
        self.axes = axes
        self.squared = 0.0
        self.pair = (0, 0)

    def offer(self, first: Ints, second: Ints) -> None:
        table = cdist(self.axes[:, first].T, self.axes[:, second].T, "sqeuclidean")
        i, j = np.unravel_index(table.argmax(), table.shape)
        if table[i, j] > self.squared:
            self.squared = float(table[i, j])
            self.pair = (int(first[i]), int(second[j]))


def _keep_antipodal(rim: Ints, radii: Floats, best: _Best) -> Ints:
    """Thin out a ring or a globe, where every point is on the rim.

    As |a - b|^2 = 2|a|^2 + 2|b|^2 - |a + b|^2, the ends of a longer pair each
    lie close to the mirror image of the other.
    """
    points = best.axes[:, rim].T
    ceiling = 2 * (radii**2 + radii.max() ** 2) * (1 + _SLACK)
    radius = np.sqrt(ceiling.max() - best.squared)
    if radius > radii.max() / 4:  # Far queries would each search most of the tree.
        return rim
    tree = KDTree(points, balanced_tree=False)
    gaps, partners = tree.query(-points, distance_upper_bound=radius)
    closest = int(gaps.argmin())
    if np.isfinite(gaps[closest]):
        best.offer(rim[[closest]], rim[[partners[closest]]])
    return rim[ceiling - gaps**2 >= best.squared]


class _Box:
    """A node of a k-d tree that splits only when it is searched."""

    def __init__(self, axes: Floats, members: Ints) -> None:
        self.axes = axes
        self.low = axes[:, members].min(axis=1)
        self.high = axes[:, members].max(axis=1)
        self.members = members if (self.low < self.high).any() else members[:1]

    @cached_property
    def halves(self) -> list["_Box"]:
        if len(self.members) <= _FEW:
            return [self]
        keys = self.axes[(self.high - self.low).argmax(), self.members]
        half = len(keys) // 2
        parts = np.split(self.members[np.argpartition(keys, half)], [half])
        return [_Box(self.axes, part) for part in parts]

    def max_separation(self, other: "_Box") -> float:
        spans = np.maximum(self.high - other.low, other.high - self.low)
        return float(spans @ spans)


def _search(first: _Box, second: _Box, best: _Best) -> None:
    if max(len(first.members), len(second.members)) <= _FEW:
        best.offer(first.members, second.members)
        return
    pairs = [(a.max_separation(b), a, b) for a in first.halves for b in second.halves]
    if first is second:
        del pairs[2]  # The mirror image of pairs[1].
    for separation, a, b in sorted(pairs, key=lambda entry: -entry[0]):
        if separation > best.squared:
            _search(a, b, best)


# A distance this far above a bound, relatively, still counts as on it.
TOLERANCE = 1e-9
# Up to here the whole distance matrix is cheaper than any tree.
_FEW_SITES = 300
# Beyond so many scattered sites, exact sums over all pairs take seconds.
MANY_SITES = 50_000


class Sites(ABC):
    """A set of sites, and the facts about it that binnings and engines need.

    Engines never take a square root. They compare a pair's *separation*, the
    squared straight-line distance, with `limits`.
    """

    metric: str
    n_sites: int
    tolerance: float = TOLERANCE
    weights: Floats | None = None  # With mean 1. A pair counts the product of its two.

    def weighted(self, weights: Floats | None) -> Self:
        """Return the same sites with these positive weights; equal ones count as none."""
        if weights is not None:
            weights = weights / weights.max()
            weights = None if weights.min() == 1 else weights / weights.mean()
        if weights is None and self.weights is None:
            return self
        sites = copy.copy(self)
        sites.weights = weights
        return sites

    def weigh(self, values: np.ndarray) -> Floats:
        """Return rows of values times the sites' weights."""
        return values if self.weights is None else values * self.weights

    @property
    def weight_squares(self) -> float:
        """The sum of the squared weights."""
        weights = self.weights
        return self.n_sites if weights is None else float(weights @ weights)

    @property
    def n_pairs(self) -> int:
        """The number of unordered pairs."""
        return self.n_sites * (self.n_sites - 1) // 2

    @property
    def is_plane(self) -> bool:
        """Whether the sites have two Euclidean coordinates."""
        return self.metric == "euclidean" and getattr(self, "n_dims", None) == 2

    @property
    @abstractmethod
    def diameter(self) -> float:
        """The largest distance between two sites."""

    @property
    @abstractmethod
    def neighbors(self) -> tuple[Floats, bool]:
        """Each site's distance to the nearest distinct one, and if any coincide."""

    @abstractmethod
    def sample_distances(self, size: int, max_distance: float) -> Floats:
        """Return about `size` distances up to `max_distance`, in any row order."""

    @abstractmethod
    def subset(self, keep: Mask) -> "Sites":
        """Return the sites where `keep` is true, without weights."""

    def part(self, keep: Mask) -> Self:
        """Return the sites where `keep` is true, with their weights."""
        part = cast(Self, self.subset(keep))
        return part if self.weights is None else part.weighted(self.weights[keep])

    def projected(self) -> "Sites":
        """Return a region of the sphere as a planar map, and other sites as they are."""
        return self

    def limits(self, bounds: Floats) -> Floats:
        """Return the largest separation that is still within each bound."""
        return (bounds * (1 + self.tolerance)) ** 2

    @abstractmethod
    def separations(self, rows: Ints | slice = slice(None)) -> Floats:
        """Return the squared straight distances from some sites to all."""


class PointSites(Sites):
    """Points in Euclidean space.

    `axes`, shaped (d, n), holds the coordinates less `offset`, which keeps
    them near zero.
    """

    metric = "euclidean"
    workers = 1

    def __init__(self, axes: Floats, offset: Floats) -> None:
        self._axes = axes
        self.offset = offset
        self.n_dims, self.n_sites = axes.shape

    @property
    def axes(self) -> Floats:
        """The coordinates less `offset`, shaped (d, n)."""
        return self._axes

    def subset(self, keep: Mask) -> "PointSites":
        return type(self)(self.axes.compress(keep, axis=1), self.offset)

    def to_distance(self, straight: Floats) -> Floats:
        """Convert straight-line distances to the sites' own metric."""
        return straight

    @cached_property
    def diameter(self) -> float:
        if self.n_sites <= _FEW_SITES:
            return float(np.sqrt(self.separations().max()))
        i, j = farthest_pair(self.axes)
        return float(np.linalg.norm(self.axes[:, i] - self.axes[:, j]))

    def separations(self, rows: Ints | slice = slice(None)) -> Floats:
        return cdist(self.axes.T[rows], self.axes.T, "sqeuclidean")

    @cached_property
    def neighbors(self) -> tuple[Floats, bool]:
        return self._search_neighbors()

    def _search_neighbors(self) -> tuple[Floats, bool]:
        if self.n_sites <= _FEW_SITES:
            squared, repeats = _smallest_positive(self.separations())
            return self.to_distance(np.sqrt(squared)), repeats
        straight, repeats = nearest_distances(self.axes, self.workers)
        return self.to_distance(straight), repeats

    def canonical_order(self) -> Ints:
        """Return an order of the sites that does not depend on the row order."""
        return np.lexsort(self.axes)

    def sample_distances(self, size: int, max_distance: float) -> Floats:
        limit = float(np.sqrt(self.limits(np.array([max_distance]))[0]))
        if self.n_pairs <= size:
            straight = pdist(self.axes.T)
            return self.to_distance(np.sort(straight[straight <= limit]))
        axes = self.axes[:, self.canonical_order()]
        # The seed is part of the definition: equal sites give equal bins.
        rng = np.random.default_rng(0)
        first = rng.integers(self.n_sites, size=size)
        second = (first + rng.integers(1, self.n_sites, size=size)) % self.n_sites
        straight = np.sqrt(sum((axis[first] - axis[second]) ** 2 for axis in axes))
        straight = straight[straight <= limit]
        if len(straight) < size / 50:
            degree = (len(straight) + 1) / size * self.n_sites
            n_anchors = min(self.n_sites, max(int(size / degree), 100))
            anchors = rng.choice(self.n_sites, n_anchors, replace=False)
            trees = KDTree(axes.T[anchors]), KDTree(axes.T)
            near = KDTree.sparse_distance_matrix(*trees, limit, output_type="ndarray")
            straight = near["v"][anchors[near["i"]] != near["j"]]
        return self.to_distance(np.sort(straight))


class DistanceSites(Sites):
    """Sites known only through a square matrix of their distances."""

    metric = "precomputed"

    def __init__(self, distances: Floats) -> None:
        self.distances = distances
        self.n_sites = len(distances)

    def subset(self, keep: Mask) -> "DistanceSites":
        return DistanceSites(self.distances[np.ix_(keep, keep)])

    def separations(self, rows: Ints | slice = slice(None)) -> Floats:
        return self.distances[rows] ** 2

    @cached_property
    def diameter(self) -> float:
        return float(self.distances.max())

    @cached_property
    def neighbors(self) -> tuple[Floats, bool]:
        return _smallest_positive(self.distances)

    def sample_distances(self, size: int, max_distance: float) -> Floats:
        distances = squareform(self.distances, checks=False)
        distances = np.sort(distances[distances <= max_distance * (1 + TOLERANCE)])
        if len(distances) <= size:
            return distances
        return distances[((np.arange(size) + 0.5) * len(distances) / size).astype(int)]


def _smallest_positive(table: Floats) -> tuple[Floats, bool]:
    """Return each row's least positive entry, and if zeros lie off the diagonal."""
    apart = table > 0
    repeats = table.size - np.count_nonzero(apart) > len(table)
    return table.min(axis=0, where=apart, initial=np.inf), bool(repeats)


def is_gridded(sites: Sites) -> bool:
    """Return whether the sites fill a lattice, or lie on a grid of longitudes and latitudes."""
    return bool(getattr(sites, "dense", False) or getattr(sites, "graticule", None))
