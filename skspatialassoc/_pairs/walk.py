"""The compiled walk over two k-d trees.

Two nodes whose pairs all fall in one cell are summed in one step from their
moments. Only two leaves that straddle an edge are looked at pair by pair. Each
unordered pair is met once.
"""

import numpy as np

from .._typing import Floats, Ints
from .compiled import entry_point, helper
from .kdtree import LEAF
from .lanes import any_bit, count_bits, load, splat, store, total
from .leaf_pairs import (
    add_increments,
    add_lanes,
    add_products,
    add_wide_increments,
    count_by_lane,
    split_by_arc,
    within,
)
from .sweep import LARGEST_RATIO, sweep


@helper
def _gap_and_span(
    a_boxes: Floats, a: int, b_boxes: Floats, b: int, axis: int
) -> tuple[float, float]:
    low = a_boxes[a, axis, 0] - b_boxes[b, axis, 1]
    high = b_boxes[b, axis, 0] - a_boxes[a, axis, 1]
    gap, span = (low, high) if low > high else (high, low)
    gap = gap if gap > 0 else 0.0
    return gap * gap, span * span


@helper
def _separation_range(
    a_boxes: Floats, a: int, b_boxes: Floats, b: int
) -> tuple[float, float]:
    # numba would compile the helper again for each literal argument.
    near, far = _gap_and_span(a_boxes, a, b_boxes, b, np.int64(0))
    gap, span = _gap_and_span(a_boxes, a, b_boxes, b, np.int64(1))
    near, far = near + gap, far + span
    for axis in range(2, a_boxes.shape[1]):
        gap, span = _gap_and_span(a_boxes, a, b_boxes, b, axis)
        near, far = near + gap, far + span
    return near, far


@helper
def _central_separation(a_boxes: Floats, a: int, b_boxes: Floats, b: int) -> float:
    twice = 0.0
    for axis in range(a_boxes.shape[1]):
        offset = a_boxes[a, axis, 0] + a_boxes[a, axis, 1]
        offset -= b_boxes[b, axis, 0] + b_boxes[b, axis, 1]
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
    a_boxes: Floats,
    a: int,
    b_boxes: Floats,
    b: int,
    slopes: Floats,
    first: int,
    last: int,
) -> tuple[int, int]:
    x0, x1 = b_boxes[b, 0, 0] - a_boxes[a, 0, 1], b_boxes[b, 0, 1] - a_boxes[a, 0, 0]
    y0, y1 = a_boxes[a, 1, 0] - b_boxes[b, 1, 1], a_boxes[a, 1, 1] - b_boxes[b, 1, 0]
    if y0 == 0 and y1 == 0:
        return first, first
    if y0 <= 0 <= y1:
        return first, last
    p, q, r, s = x0 / y0, x0 / y1, x1 / y0, x1 / y1
    return _narrow(
        slopes, min(min(p, q), min(r, s)), max(max(p, q), max(r, s)), first, last
    )


@helper
def _add_nodes(
    a_moments: Floats, a: int, n_a: int, b_moments: Floats, b: int, n_b: int,
    sums: Floats, cell: int,
) -> None:  # fmt: skip
    for c in range(sums.shape[1]):
        if sums.shape[2] == 2:
            sums[cell, c, 0] += a_moments[a, c, 0] * b_moments[b, c, 0]
            sums[cell, c, 1] += a_moments[a, c, 1] * b_moments[b, c, 1]
            continue
        dx = a_moments[a, c, 0] - b_moments[b, c, 0]
        dy = a_moments[a, c, 1] - b_moments[b, c, 1]
        between = (dx * dx, dy * dy, dx * dy)
        for term in range(3):
            within = n_b * a_moments[a, c, 2 + term] + n_a * b_moments[b, c, 2 + term]
            sums[cell, c, term] += within + n_a * n_b * between[term]


@helper
def _index(value: int) -> int:
    """Show the compiler that an index is not negative, which spares a test per use."""
    return value & 0xFFFFFFFF


@helper
def _push(stack: Ints, top: int, entry: tuple[int, ...]) -> None:
    for k in range(8):
        stack[top, k] = entry[k]


@helper
def _push_down(by_node: Ints, by_site: Ints) -> None:
    """Give every site the neighbours that were counted for the nodes above it."""
    n_cells, n_nodes = by_node.shape
    n_leaves = n_nodes // 2
    for cell in range(n_cells):
        for node in range(2, n_nodes):
            by_node[cell, node] += by_node[cell, node >> 1]
        for leaf in range(n_leaves):
            above = splat(by_node[cell, n_leaves + leaf])
            add_lanes(by_site, cell * n_leaves + leaf, above)


@entry_point
def walk(
    a_points: Floats, a_boxes: Floats, a_sizes: Ints, a_values: Floats, a_moments: Floats,
    b_points: Floats, b_boxes: Floats, b_sizes: Ints, b_values: Floats, b_moments: Floats,
    same: bool, limits: Floats, loose: Floats, slopes: Floats,
    counts: Ints, sums: Floats,
    a_by_node: Ints, a_by_site: Ints, b_by_node: Ints, b_by_site: Ints,
    stack: Ints, tile: Floats, masks: Ints, arcs: Ints, tally: Ints | None,
    listed: Ints | None,
) -> None:  # fmt: skip
    """Add the pairs between two trees, or within one, to `counts` and `sums`.

    `limits` separates the rings. With one limit for every ring of `counts`,
    pairs beyond the last are dropped. `loose` is empty, or holds for each ring
    the range of separations that it may take when `rtol` is set. `sums` is
    (cells, couples, 2) for products and (cells, couples, 3) for increments.
    The neighbour tables have no rows when they are not wanted. The last six
    arrays are scratch space. Only products have a `tally` and only increments a
    `listed`, so that numba compiles just the half that a fit needs.
    """
    n_arcs = len(slopes) + 1
    n_rings = len(counts) // n_arcs
    a_leaves, b_leaves = len(a_points), len(b_points)
    a_groups, b_groups = a_leaves // LEAF, b_leaves // LEAF
    degrees = len(a_by_node) > 0
    can_sweep = sums.shape[2] == 2 and a_points.shape[1] <= 3
    # An entry is a run of one or two nodes from each tree, and the rings and arcs
    # that their pairs may be in.
    _push(stack, 0, (1, 0, 1, 0, 0, len(limits), 0, len(slopes)))
    top = 1
    while top:
        top -= 1
        a_first, a_more, b_first, b_more = (
            stack[top, 0],
            stack[top, 1],
            stack[top, 2],
            stack[top, 3],
        )
        ring0, ring1, arc0, arc1 = (
            stack[top, 4],
            stack[top, 5],
            stack[top, 6],
            stack[top, 7],
        )
        for child in range(4):
            a, b = a_first + (child >> 1), b_first + (child & 1)
            if child >> 1 > a_more or child & 1 > b_more or (same and b < a):
                continue
            a, b = _index(a), _index(b)
            n_a, n_b = a_sizes[a], b_sizes[b]
            if n_a == 0 or n_b == 0:
                continue
            itself = same and a == b
            near, far = _separation_range(a_boxes, a, b_boxes, b)
            ring, last_ring = _narrow(limits, near, far, _index(ring0), _index(ring1))
            if len(loose) and ring < last_ring:
                central = _central_separation(a_boxes, a, b_boxes, b)
                likely, _ = _narrow(limits, central, central, ring, last_ring)
                if loose[likely, 0] < near and far <= loose[likely, 1]:
                    ring = last_ring = likely
            if ring == n_rings:
                continue
            arc, last_arc = arc0, arc1
            if arc < last_arc:
                arc, last_arc = _narrow_arcs(
                    a_boxes, a, b_boxes, b, slopes, arc, last_arc
                )
            plain = arc == last_arc and not itself
            whole = plain and ring == last_ring
            swept = (
                plain and can_sweep and last_ring < n_rings
                and a_groups <= a < 2 * a_groups and b_groups <= b < 2 * b_groups
                and n_a + n_b == 2 * LEAF * LEAF
                and not whole and far < LARGEST_RATIO * limits[ring]
            )  # fmt: skip
            if whole or swept:
                cell = _index(last_ring * n_arcs + arc)
                counts[cell] += n_a * n_b
                _add_nodes(a_moments, a, n_a, b_moments, b, n_b, sums, cell)
                if degrees:
                    a_by_node[cell, a] += n_b
                    b_by_node[cell, b] += n_a
                if tally is not None and swept:
                    sweep(
                        a_points, a_boxes, a_values, a * LEAF - a_leaves,
                        b_points, b_boxes, b_values, b_moments, b * LEAF - b_leaves,
                        limits, loose, ring, last_ring, arc, n_arcs,
                        counts, sums, a_by_site, b_by_site, tile, masks, arcs, tally,
                    )  # fmt: skip
                continue
            if a < a_leaves or b < b_leaves:
                # Both trees reach the level of the sweep before either passes it.
                a_high, b_high = a < a_groups, b < b_groups
                a_split = np.int64(a < a_leaves and (a_high or not b_high))
                b_split = np.int64(b < b_leaves and (b_high or not a_high))
                runs = a << a_split, a_split, b << b_split, b_split
                _push(stack, top, (*runs, ring, last_ring, arc, last_arc))
                top += 1
                continue

            a, b = _index(a - a_leaves), _index(b - b_leaves)
            pairs = splat(np.uint16((1 << n_a) - 1))
            if itself or n_b < LEAF:
                for j in range(LEAF):
                    masks[0, j] = (1 << (j if itself else n_a)) - 1 if j < n_b else 0
                pairs = load(masks, 0)
            n_found = split_by_arc(
                a_points, a, b_points, b, slopes, arc, last_arc, pairs, tile, masks, arcs
            )  # fmt: skip
            while ring < n_rings and any_bit(pairs):
                inside = pairs
                if ring < last_ring:
                    inside = pairs & within(
                        a_points, a, b_points, b, limits[ring], masks
                    )
                pairs = pairs ^ inside
                for k in range(n_found):
                    chosen = inside & load(masks, 1 + k)
                    if not any_bit(chosen):
                        continue
                    cell = _index(ring * n_arcs + arcs[k])
                    store(masks, 0, chosen)
                    by_mask = count_bits(chosen)
                    counts[cell] += total(by_mask)
                    if tally is not None:
                        add_products(a_values, a, b_values, b, masks, sums, cell)
                    if listed is not None:
                        if sums.shape[1] >= LEAF:
                            add_wide_increments(
                                a_values,
                                a,
                                b_values,
                                b,
                                masks,
                                sums,
                                cell,
                                listed,
                                tile,
                            )
                        else:
                            add_increments(a_values, a, b_values, b, masks, sums, cell)
                    if tally is not None and degrees:
                        add_lanes(a_by_site, cell * a_leaves + a, count_by_lane(masks))
                        add_lanes(b_by_site, cell * b_leaves + b, by_mask)
                ring += 1
    if tally is not None:
        _push_down(a_by_node, a_by_site)
        _push_down(b_by_node, b_by_site)
