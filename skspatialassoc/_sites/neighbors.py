"""Cut points into compact blocks, and find each point's nearest neighbour."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.spatial import KDTree

from .._typing import Floats, Ints

# Blocks of this many points stay in cache, and keep Ctrl-C from waiting.
_BLOCK = 2**16


def cut_blocks(axes: Floats, size: int) -> list[Ints]:
    """Return the sites of each block; all but the last hold `size` of them."""
    blocks: list[Ints] = []
    waiting = [(np.arange(axes.shape[1]), axes)]
    while waiting:
        members, points = waiting.pop()
        if len(members) <= size:
            blocks.append(members)
            continue
        half = size * (-(-len(members) // size) // 2)
        order = np.argpartition(points[np.ptp(points, axis=1).argmax()], half)
        for part in (order[half:], order[:half]):
            waiting.append((members[part], points.take(part, axis=1)))
    return blocks


def nearest_distances(axes: Floats, workers: int) -> tuple[Floats, bool]:
    """Return each site's distance to the nearest distinct one, and if any coincide."""
    points, owner = distinct_points(axes)
    n_points = points.shape[1]
    n_blocks = 2 * -(-n_points // (2 * _BLOCK))
    blocks = cut_blocks(points, -(-n_points // n_blocks))
    distances = np.empty(n_points)

    def search_own(members: Ints) -> KDTree:
        own = points.take(members, axis=1).T
        tree = KDTree(own, balanced_tree=False, compact_nodes=False)
        # Queries in the tree's own order stay in cache.
        found = tree.query(tree.data.take(tree.indices, axis=0), k=[2])[0]
        distances[members[tree.indices]] = found[:, 0]
        return tree

    def search_others(members: Ints, tree: KDTree) -> None:
        # Other blocks lie outside this one's box, so only sites near a face can
        # have a nearer neighbour there.
        depth = np.minimum(tree.data - tree.mins, tree.maxes - tree.data)
        exposed = np.unique((depth < distances[members, None]).nonzero()[0])
        outer = tree.data[exposed]
        best = distances[members[exposed]]
        radius = best.max(initial=0)
        for other in trees:
            apart = np.maximum(other.mins - tree.maxes, tree.mins - other.maxes)
            if other is not tree and apart.max() < radius:
                near = np.maximum(other.mins - outer, outer - other.maxes).max(1) < best
                best[near] = np.minimum(best[near], other.query(outer[near])[0])
        distances[members[exposed]] = best

    with ThreadPoolExecutor(workers) as pool:
        trees = list(pool.map(search_own, blocks))
        list(pool.map(search_others, blocks, trees))
    return distances[owner], n_points < axes.shape[1]


def distinct_points(axes: Floats) -> tuple[Floats, Ints | slice]:
    """Return the distinct points, and which of them each site is."""
    if np.diff(np.sort(axes[0])).all():
        return axes, slice(None)
    order = np.lexsort(axes)
    ordered = axes[:, order]
    new = np.r_[True, (ordered[:, 1:] != ordered[:, :-1]).any(axis=0)]
    owner = np.empty(len(order), dtype=np.intp)
    owner[order] = np.cumsum(new) - 1
    return ordered.compress(new, axis=1), owner


def unique_columns(indices: Ints) -> tuple[Ints, Ints]:
    """Return the distinct columns of whole numbers, and which of them each column is."""
    keys = np.zeros(indices.shape[1], np.int64)
    for row in indices:
        size = int(np.ptp(row)) + 1
        # Number the keys anew before they overflow.
        if (int(keys.max()) + 1) * size >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * size + (row - row.min())
    distinct, numbers = number_keys(keys)
    some = np.empty(len(distinct), np.int64)
    some[numbers] = np.arange(len(numbers))
    return indices[:, some], numbers


def number_keys(keys: Ints) -> tuple[Ints, Ints]:
    """Return the distinct keys, and which of them each is; without sorting where they are few."""
    if keys.max() > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]
