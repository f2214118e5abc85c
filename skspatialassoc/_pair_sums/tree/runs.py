"""List each site's partners once, as runs, and then sum any number of variables over them.

Along a curve that fills the map, a site's partners in one stratum come in runs, about as many as
the root of the number of sites. A run's total is the difference of two cumulative sums. So each
crossing from one run to the next adds a product to one stratum and takes it from another, and the
crossings between the same two strata are summed together, one there and one back at a time.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..._runtime import Runner, spans
from ..._sites import PointSites, Sites
from ..._typing import Floats, Ints
from ..engine import jit_is_disabled
from ..strata import Strata
from .kdtree import ROWS_PER_PASS, aligned

# Listing the runs costs as much as the tree's sums of about so many variables.
_MANY_ROWS = 16
# Fewer products are summed before numba is imported.
_MANY_PRODUCTS = 10**7
# It visits every pair, and two bytes number a partner.
_MOST_SITES = 40_000
# One byte numbers the sites of a task.
_SITES_PER_TASK = 256
# So fine a curve still follows the sites of a tight cluster.
_CURVE_BITS = 24


class _Crossings(NamedTuple):
    """Where one run ends and the next starts, for some sites that follow each other."""

    first_site: int
    kinds: Ints  # Rows of a lower and an upper stratum, and the end of their crossings.
    sites: Ints  # From `first_site`.
    # The first partner after a crossing up, and after one down. Where there is none, it is 0.
    partners: Ints


class _Listing(NamedTuple):
    places: Ints  # Of each site, along the curve.
    parts: list[_Crossings]
    counts: Ints


_listings: WeakKeyDictionary[Sites, dict[bytes, _Listing]] = WeakKeyDictionary()


def suits_runs(sites: Sites, strata: Strata, n_rows: int) -> bool:
    """Return whether runs can serve, and are worth listing."""
    if not isinstance(sites, PointSites) or jit_is_disabled():
        return False
    is_surface = sites.n_dims <= 2 or sites.metric == "great_circle"
    fits = sites.n_sites <= _MOST_SITES and strata.n_strata < 256
    many = n_rows >= _MANY_ROWS and n_rows * sites.n_pairs >= _MANY_PRODUCTS
    return is_surface and fits and many


def products_by_runs(
    sites: Sites, values: Floats, strata: Strata, runner: Runner
) -> tuple[np.ndarray, Floats]:
    """Return the weight of each stratum's site pairs, and each row's sums of products."""
    from .row_loops import gather, sum_crossings

    assert isinstance(sites, PointSites)
    known = _listings.setdefault(sites, {})
    key = strata.bounds.tobytes() + b"|" + strata.cuts.tobytes()
    if key not in known:
        known[key] = _list_runs(sites, strata, runner)
    places, parts, counts = known[key]
    if sites.weights is not None:
        values = np.vstack([values * sites.weights, sites.weights])

    def sum_block(rows: Floats) -> Floats:
        block = aligned((sites.n_sites, ROWS_PER_PASS))
        cumulative = aligned((sites.n_sites + 1, ROWS_PER_PASS))
        gather(np.require(rows, float, ["C", "W"]), places, block, cumulative)
        sums = aligned((strata.n_strata + 1, ROWS_PER_PASS))
        sums[:] = 0
        for part in parts:
            sum_crossings(*part, block, cumulative, sums)
        return sums[:-1, : len(rows)].T

    tasks = [(values[span],) for span in spans(len(values), ROWS_PER_PASS)]
    sums = np.vstack(runner.map_on_threads(sum_block, tasks))
    return (counts, sums) if sites.weights is None else (sums[-1], sums[:-1])


def _list_runs(sites: PointSites, strata: Strata, runner: Runner) -> _Listing:
    from .row_loops import CHUNK, find_runs

    order = _along_a_curve(sites.axes)
    points = np.zeros((sites.n_sites, 3))
    points[:, : sites.n_dims] = sites.axes.T[order]
    filled = np.pad(points, [(0, -len(points) % CHUNK), (0, 0)], "edge")
    axes = filled.reshape(-1, CHUNK, 3).swapaxes(1, 2).copy()
    boxes = np.ascontiguousarray([axes.min(axis=2).T, axes.max(axis=2).T])
    geometry = points, axes, boxes, sites.limits(strata.bounds), strata.slopes

    def list_part(start: int, stop: int) -> tuple[_Crossings, Ints]:
        offsets = np.zeros(stop - start + 1, np.int64)
        ends = np.empty((stop - start) * (sites.n_sites - start), np.uint16)
        found = np.empty(len(ends), np.uint8)
        counts = np.zeros(strata.n_strata + 1, np.int64)
        rings, arcs = np.zeros((2, 2, len(axes)), np.int64)
        scratch = np.empty(CHUNK, np.int64), np.empty(rings.shape), rings, arcs
        runs = offsets, ends, found, counts
        find_runs(*geometry, start, runs, scratch)
        return _crossings_of(runs, start, strata.n_strata), counts[:-1]

    tasks = [(span.start, span.stop) for span in spans(sites.n_sites, _SITES_PER_TASK)]
    parts, counts = zip(*runner.map_on_threads(list_part, tasks), strict=True)
    return _Listing(np.argsort(order), list(parts), np.sum(counts, axis=0))


def _crossings_of(runs: tuple, first_site: int, n_strata: int) -> _Crossings:
    """Count the pairs of crossings of each kind, and then write them to their places."""
    from .row_loops import sort_crossings

    def write(places: Ints, n_pairs: int) -> tuple[Ints, Ints]:
        written = np.empty(n_pairs, np.uint8), np.zeros((n_pairs, 2), np.uint16)
        sort_crossings(first_site, runs, places, np.zeros_like(places), *written)
        return written

    counts = np.zeros((n_strata + 1, n_strata + 1), np.int64)
    write(counts, 0)
    stops = counts.cumsum().reshape(counts.shape)
    kinds = np.c_[np.argwhere(counts), stops[counts > 0]].copy()
    return _Crossings(first_site, kinds, *write(stops - counts, stops[-1, -1]))


def _along_a_curve(axes: Floats) -> Ints:
    """Return the order of the sites along Hilbert's curve, over their two widest axes."""
    if len(axes) == 1:
        return np.argsort(axes[0])
    plane = axes[np.argsort(np.ptp(axes, axis=1))[-2:]]
    plane = plane - plane.min(axis=1, keepdims=True)
    x, y = (plane * ((2**_CURVE_BITS - 1) / (plane.max() or 1))).astype(np.int64)
    place = np.zeros(len(x), np.int64)
    for bit in reversed(range(_CURVE_BITS)):
        right = (x >> bit) & 1
        up = (y >> bit) & 1
        place = 4 * place + ((3 * right) ^ up)
        mirror = -right
        x, y = np.where(up, x, y ^ mirror), np.where(up, y, x ^ mirror)
    return np.argsort(place, kind="stable")
