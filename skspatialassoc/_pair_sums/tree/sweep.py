"""The inner loop of the tests: products between two full nodes of 16 leaves each.

For each limit, one vector comparison sorts a leaf's 16 partners into inside,
outside and straddling, and only the straddling leaves are opened. A second
comparison settles their sites that lie clear of the edge, and the rest are swept
pair by pair. The caller has put all pairs in the last ring; those within a limit move one ring in.

The squared distance is expanded about a site of the second node, as
``|p|^2 - 2 p.q + |q|^2``. That saves a third of the work, and loses as many digits
as the nodes' separations exceed the limit by.
"""

from typing import Any

import numpy as np

from ..._typing import Floats
from .compiler import (
    add_if_at_most,
    at_most,
    broadcast,
    count_bits,
    helper,
    largest,
    load,
    lowest_bit,
    n_bits,
    only_where,
    splat,
    store,
    subroutine,
    total,
    where,
    widen,
)
from .kdtree import LEAF, Edges, Scratch, Side, Span, Totals
from .leaf_pairs import add_lanes, first_partners, masked_sums, second_partners

# Rounding stays below a twentieth of the tolerance on bounds up to this ratio.
LARGEST_RATIO = 1e5
# The circle around a leaf has room for rounding.
_SAFE = 1.001
# Rows of the scratch table, for the second node: -|q|^2 / 2, then q by axis, the
# leaves' low and high corners by axis, and the leaves' sums by variable.
_OFFSETS = LEAF
_BOXES = 4 * LEAF
LEAF_SUMS = _BOXES + 6


@helper
def _copy_node_to_table(b: Side, first: int, table: Floats) -> None:
    """Lay out the node whose first leaf is `first`."""
    points = b.points
    boxes = b.boxes
    moments = b.moments
    n_leaves, n_dims, _ = points.shape
    for k in range(LEAF):
        square = splat(0.0)
        node = n_leaves + first + k
        for axis in range(n_dims):
            origin = splat(points[first, axis, 0])
            offset = load(points, (first + k) * n_dims + axis) - origin
            store(table, _OFFSETS + axis * LEAF + k, offset)
            square = square + offset * offset
            table[_BOXES + 2 * axis, k] = boxes[node, axis, 0]
            table[_BOXES + 2 * axis + 1, k] = boxes[node, axis, 1]
        store(table, k, square * splat(-0.5))
        for c in range(moments.shape[1]):
            table[LEAF_SUMS + 2 * c, k] = moments[node, c, 0]
            table[LEAF_SUMS + 2 * c + 1, k] = moments[node, c, 1]


@helper
def _sort_leaves(
    boxes: Floats, node: int, table: Floats, limit: float, lower: float, upper: float
) -> tuple[int, int]:
    """Return the table's leaves that are inside `limit` of a leaf, and that straddle it.

    A leaf whose separations all lie between `lower` and the far side, or between
    the near side and `upper`, goes where its centre is.
    """
    near = far = twice = zero = splat(0.0)
    for axis in range(boxes.shape[1]):
        low = splat(boxes[node, axis, 0]) - load(table, _BOXES + 2 * axis + 1)
        high = load(table, _BOXES + 2 * axis) - splat(boxes[node, axis, 1])
        ordered = at_most(low, high)
        gap = where(ordered, high, low)
        span = where(ordered, low, high)
        gap = where(at_most(gap, zero), zero, gap)
        near = near + gap * gap
        far = far + span * span
        twice = twice + (high - low) * (high - low)
    central = at_most(twice, splat(4 * limit))
    inside = central & at_most(far, splat(upper))
    return inside, (central | at_most(near, splat(lower))) & ~inside


@helper
def _circle_around(xs: Any, ys: Any, zs: Any, limit: float) -> Any:
    """Return a leaf's centre, and its own term for the sites that all of it, or any, reaches."""
    x = total(xs) / LEAF
    y = total(ys) / LEAF
    z = total(zs) / LEAF
    dx = xs - splat(x)
    dy = ys - splat(y)
    dz = zs - splat(z)
    radius = _SAFE * np.sqrt(largest(dx * dx + dy * dy + dz * dz))
    reach = np.sqrt(limit)
    square = x * x + y * y + z * z
    inner = (square - (reach - radius) ** 2) / 2 if radius < reach else np.inf
    return x, y, z, inner, (square - (reach + radius) ** 2) / 2


@helper
def _sort_sites(circle: Any, leaf: int, n_dims: int, table: Floats) -> tuple[int, int]:
    """Return the sites of a table's leaf that all of the circle reaches, and that a part may."""
    x, y, z, inner, outer = circle
    edge = load(table, leaf) + splat(x) * load(table, _OFFSETS + leaf)
    edge = edge + splat(y) * load(table, _OFFSETS + LEAF + leaf)
    if n_dims == 3:
        edge = edge + splat(z) * load(table, _OFFSETS + 2 * LEAF + leaf)
    inside = at_most(splat(inner), edge)
    return inside, at_most(splat(outer), edge) & ~inside


@helper
def _sweep_leaf(
    lanes: Any, b: Side, first: int, row: int, sites: int, work: Scratch, sums: Any
) -> Any:
    """Find the pairs with these `sites` of leaf found[row]; add up the first variable pair."""
    own, x, y, z = lanes
    left, right, counts = sums
    table = work.table
    one = splat(np.int16(1))
    leaf = work.found[row]
    at = 2 * LEAF * b.values.shape[1] * (first + leaf)
    while sites:
        k = lowest_bit(sites)
        sites &= sites - 1
        place = leaf * LEAF + k
        rest = own - x * broadcast(table, _OFFSETS * LEAF + place)
        rest = rest - y * broadcast(table, (_OFFSETS + LEAF) * LEAF + place)
        if b.points.shape[1] == 3:
            rest = rest - z * broadcast(table, (_OFFSETS + 2 * LEAF) * LEAF + place)
        edge = broadcast(table, place)
        bits = at_most(rest, edge)
        work.masks[row, k] = bits
        left = add_if_at_most(rest, edge, left, broadcast(b.values, at + k))
        right = add_if_at_most(rest, edge, right, broadcast(b.values, at + LEAF + k))
        counts = where(bits, counts + one, counts)
    return left, right, counts


@helper
def _settle_sites(circle: Any, b: Side, first: int, n_found: int, work: Scratch) -> Any:
    """Return the sums over the found leaves' sites that all of the circle reaches.

    Their masks are full, and the others empty. `work.doubtful` gets the sites that remain.
    """
    left = right = splat(0.0)
    count = 0
    for row in range(n_found):
        leaf = work.found[row]
        inside, doubtful = _sort_sites(circle, leaf, b.points.shape[1], work.table)
        work.doubtful[row] = doubtful
        pairs = where(inside, splat(np.uint16(0xFFFF)), splat(np.uint16(0)))
        store(work.masks, row, pairs)
        at = 2 * b.values.shape[1] * (first + leaf)
        left = left + only_where(inside, load(b.values, at))
        right = right + only_where(inside, load(b.values, at + 1))
        count += n_bits(inside)
    return total(left), total(right), count


@subroutine
def sweep(
    a: Side,
    i: int,
    b: Side,
    j: int,
    span: Span,
    edges: Edges,
    out: Totals,
    work: Scratch,
) -> None:
    """Move the pairs between nodes i and j from the last ring to their own."""
    a_leaves, n_dims, _ = a.points.shape
    a_first = i * LEAF - a_leaves
    b_first = j * LEAF - len(b.points)
    n_variable_pairs = a.values.shape[1]
    n_arcs = len(edges.slopes) + 1
    table = work.table
    masks = work.masks
    found = work.found
    tally = work.tally
    zero = splat(0.0)
    none = splat(np.int32(0))
    _copy_node_to_table(b, b_first, table)
    for ring in range(span.ring, span.last_ring):
        inner = ring * n_arcs + span.arc
        outer = (ring + 1) * n_arcs + span.arc
        lower = upper = limit = edges.limits[ring]
        if edges.approximate:
            lower = edges.loose[ring + 1, 0]
            upper = edges.loose[ring, 1]
        by_leaf = moved = none
        for k in range(LEAF):
            store(tally, k, none)
        for leaf in range(a_first, a_first + LEAF):
            node = a_leaves + leaf
            inside, straddling = _sort_leaves(a.boxes, node, table, limit, lower, upper)
            if not inside | straddling:
                continue
            waiting = np.int64(straddling)
            n_found = n_bits(waiting)
            for row in range(n_found):
                found[row] = lowest_bit(waiting)
                waiting &= waiting - 1
            x = load(a.points, leaf * n_dims) - splat(b.points[b_first, 0, 0])
            y = load(a.points, leaf * n_dims + 1) - splat(b.points[b_first, 1, 0])
            z = zero
            if n_dims == 3:
                z = load(a.points, leaf * n_dims + 2) - splat(b.points[b_first, 2, 0])
            own = (x * x + y * y + z * z - splat(limit)) * splat(0.5)
            whole = where(inside, splat(np.int32(LEAF)), none)
            circle = _circle_around(x, y, z, limit)
            of_x, of_y, count = _settle_sites(circle, b, b_first, n_found, work)
            sums = splat(of_x), splat(of_y), splat(np.int16(count + total(whole)))
            for row in range(n_found):
                sites = np.int64(work.doubtful[row])
                sums = _sweep_leaf((own, x, y, z), b, b_first, row, sites, work, sums)
            left, right, counts = sums
            by_lane = widen(counts)
            for c in range(n_variable_pairs):
                if c:
                    left = right = zero
                    for row in range(n_found):
                        at = 2 * LEAF * (n_variable_pairs * (b_first + found[row]) + c)
                        left, right = masked_sums(b.values, at, masks, row, left, right)
                for v, around in enumerate((left, right)):
                    leaves = where(inside, load(table, LEAF_SUMS + 2 * c + v), zero)
                    values = load(a.values, 2 * (leaf * n_variable_pairs + c) + v)
                    product = total(values * (around + splat(total(leaves))))
                    out.sums[inner, c, v] += product
                    out.sums[outer, c, v] -= product
            by_leaf = by_leaf + whole
            moved = moved + by_lane
            if out.degrees:
                _move_neighbors(a, leaf, inner, outer, by_lane)
                for row in range(n_found):
                    add_lanes(tally, found[row], count_bits(load(masks, row)))
            if out.weighted:
                of_leaves = where(inside, load(b.node_weights, j), zero)
                pair_weights = splat(total(of_leaves))
                for row in range(n_found):
                    partner = b_first + found[row]
                    ours = first_partners(b.weights, partner, masks, row)
                    pair_weights = pair_weights + ours
                    theirs = second_partners(a.weights, leaf, masks, row)
                    _move_weight(b.site_neighbor_weights, partner, inner, outer, theirs)
                _move_weight(a.site_neighbor_weights, leaf, inner, outer, pair_weights)
                of_node = where(inside, splat(a.node_weights[node]), zero)
                _move_weight(b.node_neighbor_weights, j, inner, outer, of_node)
        out.counts[inner] += total(moved)
        out.counts[outer] -= total(moved)
        if out.degrees:
            store(tally, LEAF, by_leaf)
            for k in range(LEAF):
                by_lane = load(tally, k) + broadcast(tally, LEAF * LEAF + k)
                _move_neighbors(b, b_first + k, inner, outer, by_lane)


@helper
def _move_neighbors(side: Side, leaf: int, inner: int, outer: int, counts: Any) -> None:
    add_lanes(side.by_site, inner * len(side.points) + leaf, counts)
    lost = splat(np.int32(0)) - counts
    add_lanes(side.by_site, outer * len(side.points) + leaf, lost)


@helper
def _move_weight(
    table: Floats, vector: int, inner: int, outer: int, pair_weights: Any
) -> None:
    width = table.shape[1] // LEAF
    add_lanes(table, inner * width + vector, pair_weights)
    add_lanes(table, outer * width + vector, splat(0.0) - pair_weights)
