"""The arguments of the compiled code, bundled by meaning."""

from typing import NamedTuple

from ..._typing import Floats, Ints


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
