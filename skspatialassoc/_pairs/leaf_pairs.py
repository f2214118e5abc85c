"""Compiled sums over the 16 x 16 pairs between two leaves, a *tile*.

A set of a tile's pairs is 16 bit masks: bit i of mask j stands for site i of the
first leaf and site j of the second.
"""

from typing import Any

import numpy as np

from .._typing import Floats, Ints
from .compiled import helper
from .kdtree import LEAF
from .lanes import any_bit, at_most, broadcast, load, splat, store, total, where


@helper
def within(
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


@helper
def split_by_arc(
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


@helper
def add_products(
    a_values: Floats,
    a: int,
    b_values: Floats,
    b: int,
    masks: Ints,
    sums: Floats,
    cell: int,
) -> None:
    """Add the products of the pairs in masks[0] to one cell."""
    n_couples, zero = sums.shape[1], splat(0.0)
    for c in range(n_couples):
        at = 2 * LEAF * (b * n_couples + c)
        first, second = masked_sums(b_values, at, masks, np.int64(0), zero, zero)
        at = 2 * (a * n_couples + c)
        sums[cell, c, 0] += total(first * load(a_values, at))
        sums[cell, c, 1] += total(second * load(a_values, at + 1))


@helper
def add_increments(
    a_values: Floats,
    a: int,
    b_values: Floats,
    b: int,
    masks: Ints,
    sums: Floats,
    cell: int,
) -> None:
    """Add the increment products of the pairs in masks[0] to one cell."""
    n_couples, zero = sums.shape[1], splat(0.0)
    for c in range(n_couples):
        x = load(a_values, 2 * (a * n_couples + c))
        y = load(a_values, 2 * (a * n_couples + c) + 1)
        at = 2 * LEAF * (b * n_couples + c)
        xx = yy = xy = zero
        for j in range(LEAF):
            dx = where(masks[0, j], x - broadcast(b_values, at + j), zero)
            dy = where(masks[0, j], y - broadcast(b_values, at + LEAF + j), zero)
            xx, yy, xy = xx + dx * dx, yy + dy * dy, xy + dx * dy
        sums[cell, c, 0] += total(xx)
        sums[cell, c, 1] += total(yy)
        sums[cell, c, 2] += total(xy)


@helper
def add_wide_increments(
    a_values: Floats, a: int, b_values: Floats, b: int, masks: Ints, sums: Floats, cell: int,
    listed: Ints, tile: Floats,
) -> None:  # fmt: skip
    """Do as `add_increments` with a couple in each lane, so that no lane is idle."""
    n_couples, n_listed = sums.shape[1], 0
    for j in range(LEAF):
        for i in range(LEAF):
            listed[n_listed] = i * LEAF + j
            n_listed += (masks[0, j] >> i) & 1
    for start in range(0, n_couples, LEAF):
        xx = yy = xy = splat(0.0)
        for k in range(n_listed):
            i = 2 * (a * n_couples + start + listed[k] // LEAF)
            j = 2 * (b * n_couples + start + listed[k] % LEAF)
            dx = load(a_values, i) - load(b_values, j)
            dy = load(a_values, i + 1) - load(b_values, j + 1)
            xx, yy, xy = xx + dx * dx, yy + dy * dy, xy + dx * dy
        store(tile, 0, xx)
        store(tile, 1, yy)
        store(tile, 2, xy)
        for c in range(LEAF):
            for term in range(3):
                sums[cell, start + c, term] += tile[term, c]


@helper
def count_by_lane(masks: Ints) -> Any:
    """Return how many pairs of masks[0] each site of the first leaf is in."""
    counts, one = splat(np.int32(0)), splat(np.int32(1))
    for j in range(LEAF):
        counts = where(masks[0, j], counts + one, counts)
    return counts


@helper
def add_lanes(table: Ints, index: int, counts: Any) -> None:
    """Add to one vector of a table."""
    store(table, index, load(table, index) + counts)


@helper
def masked_sums(
    values: Floats, at: int, masks: Ints, row: int, first: Any, second: Any
) -> tuple[Any, Any]:
    """Add to each lane its partners' values, for the couple at flat position `at`."""
    for j in range(LEAF):
        first = where(masks[row, j], first + broadcast(values, at + j), first)
        second = where(masks[row, j], second + broadcast(values, at + LEAF + j), second)
    return first, second
