"""The inner loop of the tests: products between two full nodes of 16 leaves each.

For each limit, one vector comparison sorts a leaf's 16 partners into inside,
outside and straddling, and only the straddling tiles are swept pair by pair. The
caller has put all pairs in the last ring; those within a limit move one ring in.

The squared distance is expanded about a site of the second node, as
``|p|^2 - 2 p.q + |q|^2``. That saves a third of the work, and loses as many digits
as the nodes' separations exceed the limit by.
"""

from typing import Any

import numpy as np

from .._typing import Floats, Ints
from .compiled import helper, subroutine
from .kdtree import LEAF
from .lanes import at_most, broadcast, count_bits, load, splat, store, total, where
from .leaf_pairs import add_lanes, masked_sums

# Rounding stays below a twentieth of the tolerance on bounds up to this ratio.
LARGEST_RATIO = 1e5
# Rows of the scratch table, for the second node: -|q|^2 / 2, then q by axis, the
# leaves' low and high corners by axis, and the leaves' sums by variable.
_OFFSETS = LEAF
_BOXES = 4 * LEAF
LEAF_SUMS = _BOXES + 6


@helper
def _stage(
    points: Floats, boxes: Floats, moments: Floats, first: int, table: Floats
) -> None:
    """Lay out the node whose first leaf is `first`."""
    n_leaves, n_dims, _ = points.shape
    for k in range(LEAF):
        square, node = splat(0.0), n_leaves + first + k
        for axis in range(n_dims):
            offset = load(points, (first + k) * n_dims + axis) - splat(
                points[first, axis, 0]
            )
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
    """Return the staged leaves that are inside `limit` of a leaf, and that straddle it.

    A leaf whose separations all lie between `lower` and the far side, or between
    the near side and `upper`, goes where its centre is.
    """
    near = far = twice = zero = splat(0.0)
    for axis in range(boxes.shape[1]):
        low = splat(boxes[node, axis, 0]) - load(table, _BOXES + 2 * axis + 1)
        high = load(table, _BOXES + 2 * axis) - splat(boxes[node, axis, 1])
        ordered = at_most(low, high)
        gap, span = where(ordered, high, low), where(ordered, low, high)
        gap = where(at_most(gap, zero), zero, gap)
        near, far = near + gap * gap, far + span * span
        twice = twice + (high - low) * (high - low)
    central = at_most(twice, splat(4 * limit))
    inside = central & at_most(far, splat(upper))
    return inside, (central | at_most(near, splat(lower))) & ~inside


@helper
def _sweep_tile(
    own: Any, x: Any, y: Any, z: Any, solid: bool, table: Floats, k: int,
    values: Floats, at: int, masks: Ints, row: int, totals: tuple[Any, Any, Any],
) -> tuple[Any, Any, Any]:  # fmt: skip
    """Find one tile's pairs within the limit, and add up the first couple over them."""
    first, second, counts = totals
    one = splat(np.int32(1))
    for j in range(LEAF):
        place = k * LEAF + j
        left = own - x * broadcast(table, _OFFSETS * LEAF + place)
        left = left - y * broadcast(table, (_OFFSETS + LEAF) * LEAF + place)
        if solid:
            left = left - z * broadcast(table, (_OFFSETS + 2 * LEAF) * LEAF + place)
        bits = at_most(left, broadcast(table, place))
        masks[row, j] = bits
        first = where(bits, first + broadcast(values, at + j), first)
        second = where(bits, second + broadcast(values, at + LEAF + j), second)
        counts = where(bits, counts + one, counts)
    return first, second, counts


@subroutine
def sweep(
    a_points: Floats, a_boxes: Floats, a_values: Floats, a_first: int,
    b_points: Floats, b_boxes: Floats, b_values: Floats, b_moments: Floats, b_first: int,
    limits: Floats, loose: Floats, ring: int, last_ring: int, arc: int, n_arcs: int,
    counts: Ints, sums: Floats, a_by_site: Ints, b_by_site: Ints,
    table: Floats, masks: Ints, found: Ints, tally: Ints,
) -> None:  # fmt: skip
    """Move the pairs between two nodes, given by their first leaves, to their rings."""
    a_leaves, n_dims, _ = a_points.shape
    n_couples, degrees = a_values.shape[1], len(a_by_site) > 0
    zero, none = splat(0.0), splat(np.int32(0))
    _stage(b_points, b_boxes, b_moments, b_first, table)
    for edge in range(ring, last_ring):
        cell, outer = edge * n_arcs + arc, (edge + 1) * n_arcs + arc
        lower = upper = limit = limits[edge]
        if len(loose):
            lower, upper = loose[edge + 1, 0], loose[edge, 1]
        by_leaf = moved = none
        for k in range(LEAF):
            store(tally, k, none)
        for a in range(a_first, a_first + LEAF):
            inside, straddling = _sort_leaves(
                a_boxes, a_leaves + a, table, limit, lower, upper
            )
            if not inside | straddling:
                continue
            n_found = 0
            for k in range(LEAF):
                found[n_found] = k
                n_found += (straddling >> k) & 1
            x = load(a_points, a * n_dims) - splat(b_points[b_first, 0, 0])
            y = load(a_points, a * n_dims + 1) - splat(b_points[b_first, 1, 0])
            z = zero
            if n_dims == 3:
                z = load(a_points, a * n_dims + 2) - splat(b_points[b_first, 2, 0])
            own = (x * x + y * y + z * z - splat(limit)) * splat(0.5)
            whole = where(inside, splat(np.int32(LEAF)), none)
            totals = zero, zero, splat(np.int32(total(whole)))
            for row in range(n_found):
                k = found[row]
                at = 2 * LEAF * n_couples * (b_first + k)
                totals = _sweep_tile(
                    own,
                    x,
                    y,
                    z,
                    n_dims == 3,
                    table,
                    k,
                    b_values,
                    at,
                    masks,
                    row,
                    totals,
                )
            first, second, by_lane = totals
            for c in range(n_couples):
                if c:
                    first = second = zero
                    for row in range(n_found):
                        at = 2 * LEAF * (n_couples * (b_first + found[row]) + c)
                        first, second = masked_sums(
                            b_values, at, masks, row, first, second
                        )
                for v, around in enumerate((first, second)):
                    leaves = total(
                        where(inside, load(table, LEAF_SUMS + 2 * c + v), zero)
                    )
                    values = load(a_values, 2 * (a * n_couples + c) + v)
                    product = total(values * (around + splat(leaves)))
                    sums[cell, c, v] += product
                    sums[outer, c, v] -= product
            by_leaf, moved = by_leaf + whole, moved + by_lane
            if degrees:
                add_lanes(a_by_site, cell * a_leaves + a, by_lane)
                add_lanes(a_by_site, outer * a_leaves + a, none - by_lane)
                for row in range(n_found):
                    add_lanes(tally, found[row], count_bits(load(masks, row)))
        counts[cell] += total(moved)
        counts[outer] -= total(moved)
        store(tally, LEAF, by_leaf)
        for k in range(LEAF * degrees):
            by_lane = load(tally, k) + broadcast(tally, LEAF * LEAF + k)
            add_lanes(b_by_site, cell * len(b_points) + b_first + k, by_lane)
            add_lanes(b_by_site, outer * len(b_points) + b_first + k, none - by_lane)
