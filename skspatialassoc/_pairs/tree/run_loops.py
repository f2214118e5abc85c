"""The compiled loops over runs of partners. Importing this imports numba."""

from typing import Any

import numpy as np

from .compiler import entry_point, helper, load, store

# Only the edges that cross the box around so many sites are compared with them.
CHUNK = 64


@helper
def _count_below(edges: Any, value: float) -> int:
    count = 0
    for edge in edges:
        count += value > edge
    return count


@helper
def _rings_of_box(site: Any, box: Any, limits: Any) -> tuple[int, int]:
    nearest = 0.0
    farthest = 0.0
    for axis in range(3):
        below = box[0, axis] - site[axis]
        above = site[axis] - box[1, axis]
        nearest += max(below, above, 0.0) ** 2
        farthest += min(below, above) ** 2
    return _count_below(limits, nearest), _count_below(limits, farthest)


@helper
def _arcs_of_box(site: Any, box: Any, slopes: Any) -> tuple[int, int]:
    if not len(slopes) or box[0, 1] <= site[1] <= box[1, 1]:
        return 0, len(slopes)
    least = np.inf
    most = -np.inf
    for corner in range(4):
        slope = (box[corner & 1, 0] - site[0]) / (site[1] - box[corner >> 1, 1])
        least = min(least, slope)
        most = max(most, slope)
    return _count_below(slopes, least), _count_below(slopes, most)


def _find_runs(
    points: Any,
    axes: Any,
    boxes: Any,
    limits: Any,
    slopes: Any,
    first_site: int,
    offsets: Any,
    ends: Any,
    strata: Any,
    counts: Any,
    found: Any,
) -> None:
    """Write the runs of some sites. Pairs beyond the last limit get a stratum of their own.

    `axes` has the `points` again, chunk by chunk.
    """
    n_arcs = len(slopes) + 1
    beyond = len(limits) * n_arcs
    n_runs = 0
    for i in range(first_site, first_site + len(offsets) - 1):
        site = points[i]
        x, y, z = site[0], site[1], site[2]
        last = -1
        for chunk in range((i + 1) // CHUNK, len(boxes)):
            start = chunk * CHUNK
            first = max(i + 1 - start, 0)
            stop = min(len(points) - start, CHUNK)
            ring, last_ring = _rings_of_box(site, boxes[chunk], limits)
            arc, last_arc = _arcs_of_box(site, boxes[chunk], slopes)
            if ring == last_ring and arc == last_arc:
                first = max(first, stop - 1)
            xs, ys, zs = axes[chunk, 0], axes[chunk, 1], axes[chunk, 2]
            # Each of these loops is plain enough to run on vectors.
            for j in range(CHUNK):
                found[j] = ring * n_arcs + arc
            for limit in limits[ring:last_ring]:
                for j in range(CHUNK):
                    separation = (x - xs[j]) ** 2 + (y - ys[j]) ** 2 + (z - zs[j]) ** 2
                    found[j] += n_arcs * (separation > limit)
            for slope in slopes[arc:last_arc]:
                for j in range(CHUNK):
                    found[j] += (xs[j] - x) / (y - ys[j]) > slope
            for j in range(first, stop):
                stratum = min(found[j], beyond)
                n_runs += stratum != last
                last = stratum
                ends[n_runs - 1] = start + j + 1
                strata[n_runs - 1] = stratum
        offsets[i - first_site + 1] = n_runs
        start = i + 1
        for run in range(offsets[i - first_site], n_runs):
            counts[strata[run]] += ends[run] - start
            start = ends[run]


def _gather(rows: Any, order: Any, values: Any, cumulative: Any) -> None:
    """Lay some rows out site by site along the curve, with their cumulative sums."""
    for place in range(len(order)):
        for row in range(len(rows)):
            values[place, row] = rows[row, order[place]]
        for half in range(2 * place, 2 * place + 2):
            store(cumulative, half + 2, load(cumulative, half) + load(values, half))


def _sum_runs(
    first_site: int,
    offsets: Any,
    ends: Any,
    strata: Any,
    values: Any,
    cumulative: Any,
    sums: Any,
) -> None:
    """Add each site's products with the totals of its runs. A row has two vectors."""
    for number in range(len(offsets) - 1):
        site = first_site + number
        for half in range(2):
            own = load(values, 2 * site + half)
            before = load(cumulative, 2 * site + 2 + half)
            for run in range(offsets[number], offsets[number + 1]):
                upto = load(cumulative, 2 * np.int64(ends[run]) + half)
                place = 2 * np.int64(strata[run]) + half
                store(sums, place, load(sums, place) + own * (upto - before))
                before = upto


find_runs = entry_point(_find_runs, "runs")
gather = entry_point(_gather, "runs")
sum_runs = entry_point(_sum_runs, "runs")
