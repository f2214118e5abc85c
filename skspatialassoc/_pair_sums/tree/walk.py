"""The compiled walk over two k-d trees, which meets each unordered pair once.

The sites are cut into compact blocks, each with a tree whose leaves hold 16 sites.
A task walks two trees together, from their roots. The boxes of two nodes show which
strata their pairs can be in::

            ring k    |   ring k + 1
      +---+    +---+  |
      | a |    | b |  |         whole: one stratum. Add the nodes' moments; stop.
      +---+    +---+  |
      +---+         +-|-+
      | a |         | b |       straddling: split the nodes, and go on. Two leaves
      +---+         +-|-+       are compared site by site (`leaf_pairs`).

Only leaves near an edge are ever opened, so the cost is about n^1.5 in the plane.
For products, two full nodes of 16 leaves take a faster way down (`sweep`).
"""

from collections.abc import Callable

import numpy as np

from ..._typing import Floats, Ints
from ..blocks import Mode
from . import leaf_pairs
from .compiler import (
    any_bit,
    count_bits,
    entry_point,
    helper,
    load,
    splat,
    store,
    total,
)
from .kdtree import LEAF, Edges, Scratch, Side, Span, Totals
from .sweep import LARGEST_RATIO, sweep


@helper
def _gap_and_span(a: Side, i: int, b: Side, j: int, axis: int) -> tuple[float, float]:
    low = a.boxes[i, axis, 0] - b.boxes[j, axis, 1]
    high = b.boxes[j, axis, 0] - a.boxes[i, axis, 1]
    gap, span = (low, high) if low > high else (high, low)
    gap = gap if gap > 0 else 0.0
    return gap * gap, span * span


@helper
def _separation_range(a: Side, i: int, b: Side, j: int) -> tuple[float, float]:
    # numba would compile the helper again for each literal argument.
    near, far = _gap_and_span(a, i, b, j, np.int64(0))
    gap, span = _gap_and_span(a, i, b, j, np.int64(1))
    near = near + gap
    far = far + span
    for axis in range(2, a.boxes.shape[1]):
        gap, span = _gap_and_span(a, i, b, j, axis)
        near = near + gap
        far = far + span
    return near, far


@helper
def _central_separation(a: Side, i: int, b: Side, j: int) -> float:
    twice = 0.0
    for axis in range(a.boxes.shape[1]):
        offset = a.boxes[i, axis, 0] + a.boxes[i, axis, 1]
        offset -= b.boxes[j, axis, 0] + b.boxes[j, axis, 1]
        twice += offset * offset
    return twice / 4


@helper
def _narrow(
    edges: Floats, least: float, most: float, first: int, last: int
) -> tuple[int, int]:
    """Shrink a range of intervals to those that meet [least, most]."""
    while first < last and least > edges[first]:
        first += 1
    while first < last and most <= edges[last - 1]:
        last -= 1
    return first, last


@helper
def _narrow_arcs(
    a: Side, i: int, b: Side, j: int, span: Span, slopes: Floats
) -> tuple[int, int]:
    x0 = b.boxes[j, 0, 0] - a.boxes[i, 0, 1]
    x1 = b.boxes[j, 0, 1] - a.boxes[i, 0, 0]
    y0 = a.boxes[i, 1, 0] - b.boxes[j, 1, 1]
    y1 = a.boxes[i, 1, 1] - b.boxes[j, 1, 0]
    if y0 == 0 and y1 == 0:
        return span.arc, span.arc
    if y0 <= 0 <= y1:
        return span.arc, span.last_arc
    p = x0 / y0
    q = x0 / y1
    r = x1 / y0
    s = x1 / y1
    least = min(min(p, q), min(r, s))
    most = max(max(p, q), max(r, s))
    return _narrow(slopes, least, most, span.arc, span.last_arc)


@helper
def _add_node_products(
    a: Side, i: int, b: Side, j: int, stratum: int, out: Totals
) -> None:
    for c in range(out.sums.shape[1]):
        out.sums[stratum, c, 0] += a.moments[i, c, 0] * b.moments[j, c, 0]
        out.sums[stratum, c, 1] += a.moments[i, c, 1] * b.moments[j, c, 1]
    if out.degrees:
        a.by_node[stratum, i] += b.sizes[j]
        b.by_node[stratum, j] += a.sizes[i]
    if out.weighted:
        a.node_neighbor_weights[stratum, i] += b.node_weights[j]
        b.node_neighbor_weights[stratum, j] += a.node_weights[i]


@helper
def _add_node_increments(
    a: Side, i: int, b: Side, j: int, stratum: int, out: Totals
) -> None:
    n_a = a.node_weights[i]
    n_b = b.node_weights[j]
    if out.weighted:
        out.pair_weights[stratum] += n_a * n_b
    for c in range(out.sums.shape[1]):
        dx = a.moments[i, c, 0] - b.moments[j, c, 0]
        dy = a.moments[i, c, 1] - b.moments[j, c, 1]
        between = (dx * dx, dy * dy, dx * dy)
        for term in range(3):
            within = n_b * a.moments[i, c, 2 + term] + n_a * b.moments[j, c, 2 + term]
            out.sums[stratum, c, term] += within + n_a * n_b * between[term]


@helper
def _index(value: int) -> int:
    """Show the compiler that an index is not negative, which spares a test per use."""
    return value & 0xFFFFFFFF


@helper
def _push(stack: Ints, top: int, runs: tuple[int, ...], span: Span) -> None:
    """Stack a run of nodes from each tree: its first, and 1 if it has a second."""
    for k in range(4):
        stack[top, k] = runs[k]
        stack[top, 4 + k] = span[k]


@helper
def _push_down(by_node: np.ndarray, by_site: np.ndarray) -> None:
    """Give every site the neighbours that were counted for the nodes above it."""
    n_leaves = by_node.shape[1] // 2
    for stratum in range(len(by_node)):
        for node in range(2, 2 * n_leaves):
            by_node[stratum, node] += by_node[stratum, node >> 1]
        for leaf in range(n_leaves):
            above = splat(by_node[stratum, n_leaves + leaf])
            leaf_pairs.add_lanes(by_site, stratum * n_leaves + leaf, above)


def _compile_walk(mode: Mode) -> Callable[..., None]:
    """Return the walk of one mode, so that a fit compiles only what it needs."""
    products = mode is Mode.PRODUCTS  # A constant to numba, which drops dead branches.

    def walk(
        a: Side, b: Side, same: bool, edges: Edges, out: Totals, work: Scratch
    ) -> None:
        limits = edges.limits
        stack = work.stack
        masks = work.masks
        n_arcs = len(edges.slopes) + 1
        n_rings = len(out.counts) // n_arcs
        a_leaves = len(a.points)
        b_leaves = len(b.points)
        # The first node of the level whose nodes have 16 leaves.
        a_level = a_leaves // LEAF
        b_level = b_leaves // LEAF
        can_sweep = products and a.points.shape[1] <= 3
        _push(stack, 0, (1, 0, 1, 0), Span(0, len(limits), 0, n_arcs - 1))
        top = 1
        while top:
            top -= 1
            a_first = stack[top, 0]
            a_more = stack[top, 1]
            b_first = stack[top, 2]
            b_more = stack[top, 3]
            above = Span(stack[top, 4], stack[top, 5], stack[top, 6], stack[top, 7])
            for child in range(4):
                i = _index(a_first + (child >> 1))
                j = _index(b_first + (child & 1))
                if child >> 1 > a_more or child & 1 > b_more or (same and j < i):
                    continue
                n_a = a.sizes[i]
                n_b = b.sizes[j]
                if n_a == 0 or n_b == 0:
                    continue

                # Which strata can these pairs be in?
                near, far = _separation_range(a, i, b, j)
                ring = _index(above.ring)
                last_ring = _index(above.last_ring)
                ring, last_ring = _narrow(limits, near, far, ring, last_ring)
                if edges.approximate and ring < last_ring:
                    central = _central_separation(a, i, b, j)
                    likely, _ = _narrow(limits, central, central, ring, last_ring)
                    if edges.loose[likely, 0] < near and far <= edges.loose[likely, 1]:
                        ring = last_ring = likely
                if ring == n_rings:
                    continue
                arc = above.arc
                last_arc = above.last_arc
                if arc < last_arc:
                    arc, last_arc = _narrow_arcs(a, i, b, j, above, edges.slopes)
                span = Span(ring, last_ring, arc, last_arc)

                # Take the nodes whole, or sweep them.
                itself = same and i == j
                one_arc = arc == last_arc and not itself
                whole = one_arc and ring == last_ring
                swept = (
                    one_arc and can_sweep and last_ring < n_rings
                    and a_level <= i < 2 * a_level and b_level <= j < 2 * b_level
                    and n_a + n_b == 2 * LEAF * LEAF
                    and not whole and far < LARGEST_RATIO * limits[ring]
                )  # fmt: skip
                if whole or swept:
                    stratum = _index(last_ring * n_arcs + arc)
                    out.counts[stratum] += n_a * n_b
                    if products:
                        _add_node_products(a, i, b, j, stratum, out)
                        if swept:
                            sweep(a, i, b, j, span, edges, out, work)
                    else:
                        _add_node_increments(a, i, b, j, stratum, out)
                    continue

                # Split them. Both trees reach the sweep's level before either passes it.
                if i < a_leaves or j < b_leaves:
                    a_high = i < a_level
                    b_high = j < b_level
                    a_split = np.int64(i < a_leaves and (a_high or not b_high))
                    b_split = np.int64(j < b_leaves and (b_high or not a_high))
                    runs = (i << a_split, a_split, j << b_split, b_split)
                    _push(stack, top, runs, span)
                    top += 1
                    continue

                # They are leaves: peel their pairs off, ring by ring and arc by arc.
                i = _index(i - a_leaves)
                j = _index(j - b_leaves)
                pairs = leaf_pairs.all_pairs(n_a, n_b, itself, masks)
                n_found = leaf_pairs.split_by_arc(a, i, b, j, pairs, span, edges, work)
                while ring < n_rings and any_bit(pairs):
                    inside = pairs
                    if ring < last_ring:
                        reached = leaf_pairs.within(a, i, b, j, limits[ring], masks)
                        inside = pairs & reached
                    pairs = pairs ^ inside
                    for k in range(n_found):
                        chosen = inside & load(masks, 1 + k)
                        if not any_bit(chosen):
                            continue
                        stratum = _index(ring * n_arcs + work.found[k])
                        store(masks, 0, chosen)
                        out.counts[stratum] += total(count_bits(chosen))
                        if products:
                            leaf_pairs.add_products(a, i, b, j, stratum, out, work)
                        else:
                            leaf_pairs.add_increments(a, i, b, j, stratum, out, work)
                    ring += 1
        if products:
            for side in (a, b):
                _push_down(side.by_node, side.by_site)
                _push_down(side.node_neighbor_weights, side.site_neighbor_weights)

    return entry_point(walk, mode.name)


walk_products = _compile_walk(Mode.PRODUCTS)
walk_increments = _compile_walk(Mode.INCREMENTS)
