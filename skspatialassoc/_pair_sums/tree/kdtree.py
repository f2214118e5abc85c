"""Build a perfect k-d tree on a block of sites, and lay it out for the compiled code."""

import math
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints

LEAF = 16
# So many variables go through runs together; their sums then stay in the nearest cache.
ROWS_PER_PASS = 2 * LEAF
_TINY = 1e-300


class Tree(NamedTuple):
    """The geometry of one block."""

    points: Floats  # (n_leaves, d, LEAF)
    boxes: Floats  # (n_nodes, d, 2): the low and high corner.
    sizes: Ints  # (n_nodes,)


def aligned(shape: tuple[int, ...]) -> Floats:
    """Return an empty array that starts on a cache line, so no vector spans two."""
    spare = np.empty(math.prod(shape) + 7)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + len(spare) - 7].reshape(shape)


def build_tree(axes: Floats, members: Ints) -> tuple[Tree, Ints]:
    """Return the tree on `members`, and those sites in the tree's order."""
    n_dims = len(axes)
    n_sites = len(members)
    n_leaves = 1 << max(0, (n_sites - 1) // LEAF).bit_length()
    n_places = n_leaves * LEAF
    # The kernel always reads two coordinates.
    points = np.zeros((max(n_dims, 2), n_places))
    points[:n_dims, :n_sites] = axes.take(members, axis=1)
    points[:, n_sites:] = np.nan
    order = np.arange(n_places)
    boxes = np.zeros((2 * n_leaves, len(points), 2))
    sizes = np.zeros(2 * n_leaves, dtype=np.int64)
    for level in range(n_leaves.bit_length()):
        n_nodes = 1 << level
        width = n_places >> level
        nodes = slice(n_nodes, 2 * n_nodes)
        starts = np.arange(n_nodes) * width
        boxes[nodes, :, 0] = np.fmin.reduceat(points, starts, axis=1).T
        boxes[nodes, :, 1] = np.fmax.reduceat(points, starts, axis=1).T
        sizes[nodes] = np.clip(n_sites - starts, 0, width)
        widest = (boxes[nodes, :, 1] - boxes[nodes, :, 0]).argmax(axis=1)
        keys = points.reshape(-1, n_nodes, width)[widest, np.arange(n_nodes)]
        if n_sites < n_places:  # Padding sorts last; NaN would too, but slowly.
            keys[np.isnan(keys)] = np.inf
        if n_nodes < n_leaves:
            moves = np.argpartition(keys, width // 2, axis=1)
        elif n_sites < n_places:
            moves = np.argsort(keys, axis=1)
        else:
            break
        moves = (moves + starts[:, None]).ravel()
        points = points.take(moves, axis=1)
        order = order[moves]
    by_leaf = points.reshape(-1, n_leaves, LEAF).transpose(1, 0, 2)
    return Tree(np.ascontiguousarray(by_leaf), boxes, sizes), members[order[:n_sites]]


def tree_weights(
    tree: Tree, weights: Floats | None, order: Ints
) -> tuple[Floats, Floats]:
    """Return the weights by place, with 0 for padding, and the total of each node."""
    n_leaves = len(tree.points)
    places = np.zeros(n_leaves * LEAF)
    node_weights = tree.sizes.astype(float)
    places[: len(order)] = 1 if weights is None else weights[order]
    if weights is None:
        return places, node_weights
    for level in range(n_leaves.bit_length()):
        by_node = places.reshape(1 << level, -1)
        node_weights[1 << level : 2 << level] = by_node.sum(axis=1)
    return places, node_weights


def attach_values(
    tree: Tree, values: Floats, order: Ints, increments: bool, weights: Floats | None
) -> tuple[Floats, Floats, Floats, Floats]:
    """Lay the rows of `values`, two by two, on the leaves and nodes of `tree`.

    Returns the values as (n_leaves, n_couples, 2, LEAF), and the nodes' moments
    as (n_nodes, n_couples, m). For products these are the two sums. For
    increments they are the two means, then the sums of aa, bb and ab about
    them, from which sums of increments follow with no cancellation. With 16 or
    more variable pairs of increments, sites and pairs swap places in each 16 of them.
    The results of `tree_weights` follow.
    """
    n_leaves = len(tree.points)
    n_variable_pairs = (len(values) + 1) // 2
    places, node_weights = tree_weights(tree, weights, order)
    wide = increments and n_variable_pairs >= LEAF
    if wide:
        n_variable_pairs += -n_variable_pairs % LEAF
    padded = np.zeros((2 * n_variable_pairs, n_leaves * LEAF))
    padded[: len(values), : len(order)] = values.take(order, axis=1)
    by_leaf = padded.reshape(n_variable_pairs, 2, n_leaves, LEAF).transpose(2, 0, 1, 3)
    leaves = np.ascontiguousarray(by_leaf)
    moments = np.zeros((2 * n_leaves, n_variable_pairs, 5 if increments else 2))
    if increments:
        moments[n_leaves:] = _leaf_moments(leaves, places.reshape(n_leaves, LEAF))
    else:
        moments[n_leaves:] = np.einsum("lcvi->lcv", leaves)
    for level in reversed(range(n_leaves.bit_length() - 1)):
        first = 1 << level
        left, right = (slice(2 * first + side, 4 * first, 2) for side in (0, 1))
        parents = moments[first : 2 * first]
        parents[:] = moments[left] + moments[right]
        if increments:
            n_left = node_weights[left, None, None]
            n_right = node_weights[right, None, None]
            share = n_right / np.maximum(n_left + n_right, _TINY)
            shift = moments[right, :, :2] - moments[left, :, :2]
            parents[..., :2] = moments[left, :, :2] + share * shift
            weighted = n_left * share * shift[..., [0, 1, 0]]
            parents[..., 2:] += weighted * shift[..., [0, 1, 1]]
    if wide:
        by_lane = leaves.reshape(n_leaves, -1, LEAF, 2, LEAF).swapaxes(2, 4)
        leaves = aligned(leaves.shape)
        leaves.reshape(by_lane.shape)[:] = by_lane
    return leaves, moments, places, node_weights


def _leaf_moments(leaves: Floats, weights: Floats) -> Floats:
    # Measured from the first value, a constant leaf has exactly its own mean.
    offsets = leaves - leaves[..., :1]
    shift = np.einsum("lcvi,li->lcv", offsets, weights)
    shift /= np.maximum(weights.sum(axis=1), _TINY)[:, None, None]
    offsets = (offsets - shift[..., None]) * np.sqrt(weights)[:, None, None]
    scatter = np.einsum("lcvi,lcwi->lcvw", offsets, offsets)
    means = leaves[..., 0] + shift
    return np.concatenate([means, scatter[..., [0, 1, 0], [0, 1, 1]]], axis=-1)


class Side(NamedTuple):
    """One of the two trees of a walk; see `kdtree.Tree` and `kdtree.attach_values`."""

    points: Floats
    boxes: Floats
    sizes: Ints
    values: Floats
    moments: Floats
    by_node: Ints  # (n_strata, n_nodes): neighbours that all of a node's sites have.
    by_site: Ints  # (n_strata, n_leaves * LEAF): each site's neighbours.
    # With weights: those of the sites and nodes, and of their neighbours, laid out alike.
    weights: Floats
    node_weights: Floats
    node_neighbor_weights: Floats
    site_neighbor_weights: Floats


class Edges(NamedTuple):
    """What separates the strata."""

    limits: Floats  # Between rings. If each ring has one, farther pairs are dropped.
    slopes: Floats  # Between arcs.
    approximate: bool  # Whether `rtol` is set.
    loose: Floats  # (n_rings, 2): the separations that each ring may then take.


class Span(NamedTuple):
    """The rings and arcs that the pairs between two nodes may be in, ends included."""

    ring: int
    last_ring: int
    arc: int
    last_arc: int


class Totals(NamedTuple):
    """What a walk adds to."""

    counts: Ints  # (n_strata,)
    sums: Floats  # (n_strata, n_couples, 2) for products, and 3 for increments.
    degrees: bool  # Whether to fill in `by_node` and `by_site`.
    weighted: bool  # Whether to fill in the neighbours' weights, or the pairs'.
    pair_weights: Floats  # (n_strata,)


class Scratch(NamedTuple):
    """Working space, since compiled code cannot allocate."""

    stack: Ints  # The pairs of nodes that wait.
    table: Floats  # Rows of 16 numbers.
    masks: Ints  # Rows of 16 bit masks, each a set of the pairs between two leaves.
    found: Ints  # Which arc, or leaf, each of those rows belongs to.
    tally: Ints  # The sweep's neighbour counts for its second node.
    listed: Ints  # The pairs between two leaves, one by one.
    # Each found leaf's sites whose pairs may lie on either side of an edge.
    doubtful: Ints
