"""Compiled sums over the 16 x 16 pairs between leaf i of side a and leaf j of side b.

A set of those pairs is 16 bit masks: bit m of mask k stands for site m of the first
leaf and site k of the second.
"""

from typing import Any

import numpy as np

from ..._typing import Floats, Ints
from .compiler import (
    any_bit,
    at_most,
    broadcast,
    count_bits,
    helper,
    load,
    nonzero,
    only_where,
    splat,
    store,
    total,
    where,
)
from .kdtree import LEAF, Edges, Scratch, Side, Span, Totals


@helper
def all_pairs(n_a: int, n_b: int, itself: bool, masks: Ints) -> Any:
    """Return the pairs between leaves of these sizes, or within one."""
    if not itself and n_b == LEAF:
        return splat(np.uint16((1 << n_a) - 1))
    for k in range(LEAF):
        n_partners = k if itself else n_a
        masks[0, k] = (1 << n_partners) - 1 if k < n_b else 0
    return load(masks, 0)


@helper
def within(a: Side, i: int, b: Side, j: int, limit: float, masks: Ints) -> Any:
    """Return the pairs whose separation is at most `limit`."""
    n_dims = a.points.shape[1]
    edge = splat(limit)
    x = load(a.points, i * n_dims)
    y = load(a.points, i * n_dims + 1)
    if n_dims == 2:
        for k in range(LEAF):
            dx = x - splat(b.points[j, 0, k])
            dy = y - splat(b.points[j, 1, k])
            masks[0, k] = at_most(dx * dx + dy * dy, edge)
    else:
        for k in range(LEAF):
            dx = x - splat(b.points[j, 0, k])
            dy = y - splat(b.points[j, 1, k])
            separation = dx * dx + dy * dy
            for axis in range(2, n_dims):
                dz = load(a.points, i * n_dims + axis) - splat(b.points[j, axis, k])
                separation = separation + dz * dz
            masks[0, k] = at_most(separation, edge)
    return load(masks, 0)


@helper
def split_by_arc(
    a: Side,
    i: int,
    b: Side,
    j: int,
    pairs: Any,
    span: Span,
    edges: Edges,
    work: Scratch,
) -> int:
    """Count the arcs that hold some of `pairs`; masks[1 + k] goes with found[k]."""
    if span.arc < span.last_arc:
        x = load(a.points, 2 * i)
        y = load(a.points, 2 * i + 1)
        for k in range(LEAF):
            dx = splat(b.points[j, 0, k]) - x
            dy = y - splat(b.points[j, 1, k])
            store(work.table, k, dx / dy)
    n_found = 0
    for arc in range(span.arc, span.last_arc + 1):
        inside = pairs
        if arc < span.last_arc:
            for k in range(LEAF):
                slope = splat(edges.slopes[arc])
                work.masks[0, k] = at_most(load(work.table, k), slope)
            inside = pairs & load(work.masks, 0)
        pairs = pairs ^ inside
        store(work.masks, 1 + n_found, inside)
        work.found[n_found] = arc
        n_found += any_bit(inside)
    return n_found


@helper
def add_products(
    a: Side, i: int, b: Side, j: int, stratum: int, out: Totals, work: Scratch
) -> None:
    """Add the products of the pairs in masks[0] to a stratum, and count neighbours."""
    n_variable_pairs = out.sums.shape[1]
    zero = splat(0.0)
    masks = work.masks
    for c in range(n_variable_pairs):
        at = 2 * LEAF * (j * n_variable_pairs + c)
        first, second = masked_sums(b.values, at, masks, np.int64(0), zero, zero)
        at = 2 * (i * n_variable_pairs + c)
        out.sums[stratum, c, 0] += total(first * load(a.values, at))
        out.sums[stratum, c, 1] += total(second * load(a.values, at + 1))
    if out.degrees:
        counts = splat(np.int32(0))
        one = splat(np.int32(1))
        for k in range(LEAF):
            counts = where(masks[0, k], counts + one, counts)
        add_lanes(a.by_site, stratum * len(a.points) + i, counts)
        add_lanes(b.by_site, stratum * len(b.points) + j, count_bits(load(masks, 0)))
    if out.weighted:
        row = np.int64(0)
        own = first_partners(b.weights, j, masks, row)
        add_lanes(a.site_neighbor_weights, stratum * len(a.points) + i, own)
        theirs = second_partners(a.weights, i, masks, row)
        add_lanes(b.site_neighbor_weights, stratum * len(b.points) + j, theirs)


@helper
def add_increments(
    a: Side, i: int, b: Side, j: int, stratum: int, out: Totals, work: Scratch
) -> None:
    """Add the increment products of the pairs in masks[0] to a stratum."""
    n_variable_pairs = out.sums.shape[1]
    zero = splat(0.0)
    masks = work.masks
    if out.weighted:
        around = first_partners(b.weights, j, masks, np.int64(0))
        out.pair_weights[stratum] += total(around * load(a.weights, i))
    if n_variable_pairs >= LEAF:
        _add_wide_increments(a, i, b, j, stratum, out, work)
        return
    for c in range(n_variable_pairs):
        x = load(a.values, 2 * (i * n_variable_pairs + c))
        y = load(a.values, 2 * (i * n_variable_pairs + c) + 1)
        at = 2 * LEAF * (j * n_variable_pairs + c)
        xx = yy = xy = zero
        if out.weighted:
            for k in range(LEAF):
                weight = only_where(masks[0, k], broadcast(b.weights, j * LEAF + k))
                dx = x - broadcast(b.values, at + k)
                dy = y - broadcast(b.values, at + LEAF + k)
                wx = weight * dx
                wy = weight * dy
                xx = xx + wx * dx
                yy = yy + wy * dy
                xy = xy + wx * dy
            own = load(a.weights, i)
            xx = xx * own
            yy = yy * own
            xy = xy * own
        else:
            for k in range(LEAF):
                dx = only_where(masks[0, k], x - broadcast(b.values, at + k))
                dy = only_where(masks[0, k], y - broadcast(b.values, at + LEAF + k))
                xx = xx + dx * dx
                yy = yy + dy * dy
                xy = xy + dx * dy
        out.sums[stratum, c, 0] += total(xx)
        out.sums[stratum, c, 1] += total(yy)
        out.sums[stratum, c, 2] += total(xy)


@helper
def _add_wide_increments(
    a: Side, i: int, b: Side, j: int, stratum: int, out: Totals, work: Scratch
) -> None:
    """Do as `add_increments` with a variable pair in each lane, so that no lane is idle."""
    n_variable_pairs = out.sums.shape[1]
    n_listed = 0
    listed = work.listed
    for k in range(LEAF):
        for m in range(LEAF):
            listed[n_listed] = m * LEAF + k
            n_listed += (work.masks[0, k] >> m) & 1
    for start in range(0, n_variable_pairs, LEAF):
        xx = yy = xy = splat(0.0)
        at_a = i * n_variable_pairs + start
        at_b = j * n_variable_pairs + start
        # Two loops: with the test inside one, it takes up to four times as long.
        if out.weighted:
            for k in range(n_listed):
                m = listed[k] // LEAF
                n = listed[k] % LEAF
                dx, dy = _differences(a, at_a + m, b, at_b + n)
                weight = splat(a.weights[i * LEAF + m] * b.weights[j * LEAF + n])
                wx = weight * dx
                wy = weight * dy
                xx = xx + wx * dx
                yy = yy + wy * dy
                xy = xy + wx * dy
        else:
            for k in range(n_listed):
                m = listed[k] // LEAF
                n = listed[k] % LEAF
                dx, dy = _differences(a, at_a + m, b, at_b + n)
                xx = xx + dx * dx
                yy = yy + dy * dy
                xy = xy + dx * dy
        store(work.table, 0, xx)
        store(work.table, 1, yy)
        store(work.table, 2, xy)
        for c in range(LEAF):
            for term in range(3):
                out.sums[stratum, start + c, term] += work.table[term, c]


@helper
def _differences(a: Side, first: int, b: Side, second: int) -> tuple[Any, Any]:
    """Return the increments of 16 variable pairs between two sites."""
    dx = load(a.values, 2 * first) - load(b.values, 2 * second)
    return dx, load(a.values, 2 * first + 1) - load(b.values, 2 * second + 1)


@helper
def add_lanes(table: np.ndarray, index: int, counts: Any) -> None:
    """Add to one vector of a table."""
    store(table, index, load(table, index) + counts)


@helper
def masked_sums(
    values: Floats, at: int, masks: Ints, row: int, first: Any, second: Any
) -> tuple[Any, Any]:
    """Add to each lane its partners' values, for the variable pair at flat position `at`."""
    for j in range(LEAF):
        first = first + only_where(masks[row, j], broadcast(values, at + j))
        second = second + only_where(masks[row, j], broadcast(values, at + LEAF + j))
    return first, second


@helper
def first_partners(weights: Floats, j: int, masks: Ints, row: int) -> Any:
    """Return, for each site of the first leaf, the weight of its partners in leaf j."""
    found = splat(0.0)
    for k in range(LEAF):
        found = found + only_where(masks[row, k], broadcast(weights, j * LEAF + k))
    return found


@helper
def second_partners(weights: Floats, i: int, masks: Ints, row: int) -> Any:
    """Return, for each site of the second leaf, the weight of its partners in leaf i."""
    found = splat(0.0)
    pairs = load(masks, row)
    for m in range(LEAF):
        bits = nonzero(pairs & splat(np.uint16(1 << m)))
        found = found + only_where(bits, broadcast(weights, i * LEAF + m))
    return found
