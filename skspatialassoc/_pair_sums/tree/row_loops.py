"""The compiled loops over rows of values: by runs of partners, and by a sparse matrix.

Importing this imports numba.
"""

from typing import Any

import numpy as np

from .compiler import broadcast, entry_point, helper, load, splat, store

# Only the edges that cross the box around so many sites are compared with them.
CHUNK = 64


@helper
def _count_below(edges: Any, values: Any, first: int, counts: Any) -> None:
    """Count the edges below each value from the `first` on, for both rows of `values`."""
    for side in range(2):
        for k in range(np.uint64(first), np.uint64(values.shape[1])):
            counts[side, k] = 0
        for edge in edges:
            for k in range(np.uint64(first), np.uint64(values.shape[1])):
                counts[side, k] += values[side, k] > edge


@helper
def _separations_of_boxes(site: Any, boxes: Any, first: int, ranges: Any) -> None:
    """Write the least and the greatest squared distance to each box."""
    for k in range(np.uint64(first), np.uint64(boxes.shape[2])):
        nearest = 0.0
        farthest = 0.0
        for axis in range(3):
            below = boxes[0, axis, k] - site[axis]
            above = site[axis] - boxes[1, axis, k]
            nearest += max(below, above, 0.0) ** 2
            farthest += min(below, above) ** 2
        ranges[0, k] = nearest
        ranges[1, k] = farthest


@helper
def _slopes_of_boxes(site: Any, boxes: Any, first: int, ranges: Any) -> None:
    """Write the least and the greatest slope to each box. One level with the site has all."""
    for k in range(np.uint64(first), np.uint64(boxes.shape[2])):
        left, right = boxes[0, 0, k] - site[0], boxes[1, 0, k] - site[0]
        low, high = site[1] - boxes[0, 1, k], site[1] - boxes[1, 1, k]
        corners = left / low, right / low, left / high, right / high
        is_level = (low >= 0) & (high <= 0)
        ranges[0, k] = -np.inf if is_level else min(corners)
        ranges[1, k] = np.inf if is_level else max(corners)


def _find_runs(
    points: Any,
    axes: Any,
    boxes: Any,
    limits: Any,
    slopes: Any,
    first_site: int,
    runs: Any,
    scratch: Any,
) -> None:
    """Write the `runs` of some sites. Pairs beyond the last limit get a stratum of their own.

    `axes` has the `points` again, chunk by chunk, and `boxes` the chunks' low and high corners.
    """
    offsets, ends, strata, counts = runs
    found, ranges, rings, arcs = scratch
    n_arcs = len(slopes) + 1
    beyond = len(limits) * n_arcs
    n_runs = 0
    for i in range(first_site, first_site + len(offsets) - 1):
        site = points[i]
        x, y, z = site[0], site[1], site[2]
        last = -1
        first_chunk = (i + 1) // CHUNK
        _separations_of_boxes(site, boxes, first_chunk, ranges)
        _count_below(limits, ranges, first_chunk, rings)
        if len(slopes):
            _slopes_of_boxes(site, boxes, first_chunk, ranges)
            _count_below(slopes, ranges, first_chunk, arcs)
        for chunk in range(first_chunk, len(axes)):
            start = chunk * CHUNK
            first = max(i + 1 - start, 0)
            stop = min(len(points) - start, CHUNK)
            ring, last_ring = rings[0, chunk], rings[1, chunk]
            arc, last_arc = arcs[0, chunk], arcs[1, chunk]
            if ring == len(limits) or (ring == last_ring and arc == last_arc):
                first = max(first, stop - 1)
                found[stop - 1] = ring * n_arcs + arc
            else:
                # Each of these loops is plain enough to run on vectors.
                xs, ys, zs = axes[chunk, 0], axes[chunk, 1], axes[chunk, 2]
                for j in range(len(found)):
                    found[j] = ring * n_arcs + arc
                for limit in limits[ring:last_ring]:
                    for j in range(len(found)):
                        square = (x - xs[j]) ** 2 + (y - ys[j]) ** 2 + (z - zs[j]) ** 2
                        found[j] += n_arcs * (square > limit)
                for slope in slopes[arc:last_arc]:
                    for j in range(len(found)):
                        found[j] += (xs[j] - x) / (y - ys[j]) > slope
            for j in range(np.uint64(first), np.uint64(stop)):
                stratum = min(found[j], beyond)
                n_runs += stratum != last
                last = stratum
                ends[np.uint64(n_runs - 1)] = start + np.int64(j) + 1
                strata[np.uint64(n_runs - 1)] = stratum
        offsets[i - first_site + 1] = n_runs
        start = i + 1
        for run in range(offsets[i - first_site], n_runs):
            counts[strata[run]] += ends[run] - start
            start = ends[run]


def _gather(rows: Any, places: Any, values: Any, cumulative: Any) -> None:
    """Lay some rows out site by site along the curve, with their cumulative sums."""
    for site, place in enumerate(places):
        for half in range(2 * place, 2 * place + 2):
            store(values, half, splat(0.0))
        for row in range(len(rows)):
            values[np.uint64(place), row] = rows[row, site]
    for half in range(2):
        store(cumulative, half, splat(0.0))
    for half in range(2 * len(places)):
        store(cumulative, half + 2, load(cumulative, half) + load(values, half))


def _sort_crossings(
    first_site: int, runs: Any, places: Any, waiting: Any, sites: Any, partners: Any
) -> None:
    """Pair each site's crossings there and back, and sort them by the two strata.

    `places` and `waiting` are square and zero, and so are the `partners` at first. `places`
    gets the end of each kind among the pairs, or while there are no `sites`, their number.
    """
    offsets, ends, strata, _ = runs
    # Unsigned places spare numba's test for those that count from the end.
    beyond = np.uint64(len(places) - 1)
    for site in range(len(offsets) - 1):
        before = beyond
        partner = np.uint16(first_site + site + 1)
        stop = np.uint64(offsets[site + 1])
        for run in range(np.uint64(offsets[site]), stop + np.uint64(1)):
            after = np.uint64(strata[run]) if run < stop else beyond
            kind = min(before, after), max(before, after)
            is_new = waiting[after, before] != site + 1
            waiting[after, before] = 0
            waiting[before, after] = is_new * (site + 1)
            places[kind] += is_new
            if len(sites):
                place = np.uint64(places[kind] - 1)
                sites[place] = site
                partners[place, np.uint64(before > after)] = partner
            before = after
            partner = ends[run] if run < stop else partner


def _sum_crossings(
    first_site: int,
    kinds: Any,
    sites: Any,
    partners: Any,
    values: Any,
    cumulative: Any,
    sums: Any,
) -> None:
    """Add each site's products with the totals of its runs. A row has two vectors."""
    start = 0
    for kind in range(len(kinds)):
        lower, upper, stop = kinds[kind, 0], kinds[kind, 1], kinds[kind, 2]
        low = splat(0.0)
        high = splat(0.0)
        for pair in range(np.uint64(start), np.uint64(stop)):
            site = 2 * (first_site + sites[pair])
            up = 2 * np.int64(partners[pair, 0])
            down = 2 * np.int64(partners[pair, 1])
            between = load(cumulative, up) - load(cumulative, down)
            low = low + load(values, site) * between
            between = load(cumulative, up + 1) - load(cumulative, down + 1)
            high = high + load(values, site + 1) * between
        store(sums, 2 * lower, load(sums, 2 * lower) + low)
        store(sums, 2 * lower + 1, load(sums, 2 * lower + 1) + high)
        store(sums, 2 * upper, load(sums, 2 * upper) - low)
        store(sums, 2 * upper + 1, load(sums, 2 * upper + 1) - high)
        start = stop


find_runs = entry_point(_find_runs, "runs")
sort_crossings = entry_point(_sort_crossings, "runs")
gather = entry_point(_gather, "runs")
sum_crossings = entry_point(_sum_crossings, "runs")


def _multiply(
    starts: Any, columns: Any, weights: Any, order: Any, block: Any, products: Any
) -> None:
    """Write the product of a CSR matrix and `block`, a row of which has two vectors."""
    for stored, row in enumerate(order):
        low = splat(0.0)
        high = splat(0.0)
        for entry in range(starts[stored], starts[stored + 1]):
            weight = broadcast(weights, entry)
            column = 2 * np.int64(columns[np.uint64(entry)])
            low = low + weight * load(block, column)
            high = high + weight * load(block, column + 1)
        store(products, 2 * row, low)
        store(products, 2 * row + 1, high)


def _multiply_transposed(
    starts: Any, columns: Any, weights: Any, block: Any, products: Any
) -> None:
    """Do the same with the transpose of the matrix; `block` is in the order of its stored rows."""
    for half in range(2 * len(products)):
        store(products, half, splat(0.0))
    for stored in range(len(block)):
        low = load(block, 2 * stored)
        high = load(block, 2 * stored + 1)
        for entry in range(starts[stored], starts[stored + 1]):
            weight = broadcast(weights, entry)
            column = 2 * np.int64(columns[np.uint64(entry)])
            store(products, column, load(products, column) + weight * low)
            store(products, column + 1, load(products, column + 1) + weight * high)


multiply = entry_point(_multiply, "rows")
multiply_transposed = entry_point(_multiply_transposed, "rows")
