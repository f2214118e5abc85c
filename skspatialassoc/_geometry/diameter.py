"""The two points farthest apart, found without visiting all pairs."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._typing import Floats, Ints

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
    rim: Ints = np.flatnonzero(
        radii + radii.max() >= np.sqrt(best.squared) * (1 - _SLACK)
    )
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
