"""The compiled walk over two k-d trees.

Two nodes whose pairs all fall in one cell are summed in one step from their
moments. Two leaves that straddle an edge form a *tile* of 16 x 16 pairs, held
as 16 bit masks: bit i of mask j stands for site i of the first leaf and site j
of the second. Each unordered pair is met once.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .._typing import Floats, Ints
from .kdtree import LEAF
from .lanes import any_bit, at_most, count_bits, load, splat, store, total, where

# Nothing here allocates, and counting references would cost more than the sums.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
_INLINED = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_helper: Any = numba.njit(**(_OPTIONS | _INLINED))


def _entry(function: Callable[..., None]) -> Callable[..., None]:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package's folder nor the user's is writable.
        return numba.njit(**_OPTIONS)(function)


@_helper
def _separation_range(
    a_boxes: Floats, a: int, b_boxes: Floats, b: int
) -> tuple[float, float]:
    near = far = 0.0
    for axis in range(a_boxes.shape[1]):
        low = a_boxes[a, axis, 0] - b_boxes[b, axis, 1]
        high = b_boxes[b, axis, 0] - a_boxes[a, axis, 1]
        gap, span = max(low, high, 0.0), min(low, high)
        near += gap * gap
        far += span * span
    return near, far


@_helper
def _central_separation(a_boxes: Floats, a: int, b_boxes: Floats, b: int) -> float:
    twice = 0.0
    for axis in range(a_boxes.shape[1]):
        offset = a_boxes[a, axis, 0] + a_boxes[a, axis, 1]
        offset -= b_boxes[b, axis, 0] + b_boxes[b, axis, 1]
        twice += offset * offset
    return twice / 4


@_helper
def _narrow(
    edges: Floats, least: float, most: float, first: int, last: int
) -> tuple[int, int]:
    """Shrink a range of intervals to those that meet [least, most]."""
    while first < last and least > edges[first]:
        first += 1
    while first < last and most <= edges[last - 1]:
        last -= 1
    return first, last


@_helper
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


@_helper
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


@_helper
def _within(
    a_points: Floats, a: int, b_points: Floats, b: int, limit: float, masks: Ints
) -> Any:
    """Return the tile's pairs whose separation is at most `limit`."""
    n_dims = a_points.shape[1]
    x, y, edge = (
        load(a_points, a * n_dims),
        load(a_points, a * n_dims + 1),
        splat(limit),
    )
    if n_dims == 2:
        for j in range(LEAF):
            dx, dy = x - splat(b_points[b, 0, j]), y - splat(b_points[b, 1, j])
            masks[0, j] = at_most(dx * dx + dy * dy, edge)
    else:
        for j in range(LEAF):
            dx, dy = x - splat(b_points[b, 0, j]), y - splat(b_points[b, 1, j])
            separation = dx * dx + dy * dy
            for axis in range(2, n_dims):
                dz = load(a_points, a * n_dims + axis) - splat(b_points[b, axis, j])
                separation = separation + dz * dz
            masks[0, j] = at_most(separation, edge)
    return load(masks, 0)


@_helper
def _split_by_arc(
    a_points: Floats, a: int, b_points: Floats, b: int, slopes: Floats, first: int,
    last: int, pairs: Any, tile: Floats, masks: Ints, arcs: Ints,
) -> int:  # fmt: skip
    """List the arcs that hold some of `pairs`; masks[1 + k] goes with arcs[k]."""
    if first < last:
        x, y = load(a_points, 2 * a), load(a_points, 2 * a + 1)
        for j in range(LEAF):
            store(
                tile, j, (splat(b_points[b, 0, j]) - x) / (y - splat(b_points[b, 1, j]))
            )
    found = 0
    for arc in range(first, last + 1):
        inside = pairs
        if arc < last:
            for j in range(LEAF):
                masks[0, j] = at_most(load(tile, j), splat(slopes[arc]))
            inside = pairs & load(masks, 0)
        pairs = pairs ^ inside
        store(masks, 1 + found, inside)
        arcs[found] = arc
        found += any_bit(inside)
    return found


@_helper
def _add_tile(
    a_values: Floats,
    a: int,
    b_values: Floats,
    b: int,
    masks: Ints,
    sums: Floats,
    cell: int,
) -> None:
    """Add the pairs in masks[0] to one cell."""
    n_couples = sums.shape[1]
    zero = splat(0.0)
    for c in range(n_couples):
        x = load(a_values, 2 * (a * n_couples + c))
        y = load(a_values, 2 * (a * n_couples + c) + 1)
        xx = yy = xy = zero
        if sums.shape[2] == 2:
            for j in range(LEAF):
                xx = where(masks[0, j], xx + splat(b_values[b, c, 0, j]), xx)
                yy = where(masks[0, j], yy + splat(b_values[b, c, 1, j]), yy)
            xx, yy = xx * x, yy * y
        else:
            for j in range(LEAF):
                dx = where(masks[0, j], x - splat(b_values[b, c, 0, j]), zero)
                dy = where(masks[0, j], y - splat(b_values[b, c, 1, j]), zero)
                xx, yy, xy = xx + dx * dx, yy + dy * dy, xy + dx * dy
            sums[cell, c, 2] += total(xy)
        sums[cell, c, 0] += total(xx)
        sums[cell, c, 1] += total(yy)


@_helper
def _count_by_lane(masks: Ints) -> Any:
    counts, one = splat(np.int32(0)), splat(np.int32(1))
    for j in range(LEAF):
        counts = where(masks[0, j], counts + one, counts)
    return counts


@_helper
def _push_down(by_node: Ints, by_site: Ints) -> None:
    """Give every site the neighbours that were counted for the nodes above it."""
    n_cells, n_nodes = by_node.shape
    n_leaves = n_nodes // 2
    for cell in range(n_cells):
        for node in range(2, n_nodes):
            by_node[cell, node] += by_node[cell, node >> 1]
        for leaf in range(n_leaves):
            at = cell * n_leaves + leaf
            store(
                by_site, at, load(by_site, at) + splat(by_node[cell, n_leaves + leaf])
            )


@_entry
def walk(
    a_points: Floats, a_boxes: Floats, a_sizes: Ints, a_values: Floats, a_moments: Floats,
    b_points: Floats, b_boxes: Floats, b_sizes: Ints, b_values: Floats, b_moments: Floats,
    same: bool, limits: Floats, loose: Floats, slopes: Floats,
    counts: Ints, sums: Floats,
    a_by_node: Ints, a_by_site: Ints, b_by_node: Ints, b_by_site: Ints,
    stack: Ints, tile: Floats, masks: Ints, arcs: Ints,
) -> None:  # fmt: skip
    """Add the pairs between two trees, or within one, to `counts` and `sums`.

    `limits` separates the rings. With one limit for every ring of `counts`,
    pairs beyond the last are dropped. `loose` is empty, or holds for each ring
    the range of separations that it may take when `rtol` is set. `sums` is
    (cells, couples, 2) for products and (cells, couples, 3) for increments.
    The neighbour tables have no rows when they are not wanted. The last four
    arrays are scratch space.
    """
    n_arcs = len(slopes) + 1
    n_rings = len(counts) // n_arcs
    a_leaves, b_leaves = len(a_points), len(b_points)
    degrees = len(a_by_node) > 0
    stack[0, 0], stack[0, 1], stack[0, 2] = 1, 1, 0
    stack[0, 3], stack[0, 4], stack[0, 5] = len(limits), 0, len(slopes)
    top = 1
    while top:
        top -= 1
        a, b = stack[top, 0], stack[top, 1]
        n_a, n_b = a_sizes[a], b_sizes[b]
        if n_a == 0 or n_b == 0:
            continue
        itself = same and a == b
        near, far = _separation_range(a_boxes, a, b_boxes, b)
        ring, last_ring = _narrow(limits, near, far, stack[top, 2], stack[top, 3])
        if len(loose) and ring < last_ring:
            central = _central_separation(a_boxes, a, b_boxes, b)
            likely, _ = _narrow(limits, central, central, ring, last_ring)
            if loose[likely, 0] < near and far <= loose[likely, 1]:
                ring = last_ring = likely
        if ring == n_rings:
            continue
        arc, last_arc = stack[top, 4], stack[top, 5]
        if arc < last_arc:
            arc, last_arc = _narrow_arcs(a_boxes, a, b_boxes, b, slopes, arc, last_arc)

        if ring == last_ring and arc == last_arc and not itself:
            cell = ring * n_arcs + arc
            counts[cell] += n_a * n_b
            _add_nodes(a_moments, a, n_a, b_moments, b, n_b, sums, cell)
            if degrees:
                a_by_node[cell, a] += n_b
                b_by_node[cell, b] += n_a
        elif a < a_leaves or b < b_leaves:
            # Split both nodes unless one is a leaf already.
            a_split, b_split = np.int64(a < a_leaves), np.int64(b < b_leaves)
            for a_child in range(a << a_split, (a << a_split) + a_split + 1):
                for b_child in range(b << b_split, (b << b_split) + b_split + 1):
                    stack[top, 0], stack[top, 1] = a_child, b_child
                    stack[top, 2], stack[top, 3] = ring, last_ring
                    stack[top, 4], stack[top, 5] = arc, last_arc
                    top += not (itself and b_child < a_child)
        else:
            a, b = a - a_leaves, b - b_leaves
            pairs = splat(np.uint16((1 << n_a) - 1))
            if itself or n_b < LEAF:
                for j in range(LEAF):
                    masks[0, j] = (1 << (j if itself else n_a)) - 1 if j < n_b else 0
                pairs = load(masks, 0)
            n_found = _split_by_arc(
                a_points,
                a,
                b_points,
                b,
                slopes,
                arc,
                last_arc,
                pairs,
                tile,
                masks,
                arcs,
            )
            while ring < n_rings and any_bit(pairs):
                inside = pairs
                if ring < last_ring:
                    inside = pairs & _within(
                        a_points, a, b_points, b, limits[ring], masks
                    )
                pairs = pairs ^ inside
                for k in range(n_found):
                    chosen = inside & load(masks, 1 + k)
                    if not any_bit(chosen):
                        continue
                    cell = ring * n_arcs + arcs[k]
                    store(masks, 0, chosen)
                    by_mask = count_bits(chosen)
                    counts[cell] += total(by_mask)
                    _add_tile(a_values, a, b_values, b, masks, sums, cell)
                    if degrees:
                        at = cell * a_leaves + a
                        store(
                            a_by_site, at, load(a_by_site, at) + _count_by_lane(masks)
                        )
                        at = cell * b_leaves + b
                        store(b_by_site, at, load(b_by_site, at) + by_mask)
                ring += 1
    _push_down(a_by_node, a_by_site)
    _push_down(b_by_node, b_by_site)
