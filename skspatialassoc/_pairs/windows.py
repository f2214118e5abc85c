"""Weighted sums of increment products over the ordered pairs near a lag vector."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._geometry import LatticeSites, PointSites
from .._memory import require_memory
from .._typing import Floats, Ints
from .choice import Plan, check_serves, fft_cost

_PAIRS_PER_TASK = 2**19


class Window(NamedTuple):
    """Weights of a pair's aa, bb and ab terms, by its offset from the lag."""

    weigh: Callable[[Floats], Floats]  # (d, m) offsets to (3, m) weights.
    reach: float  # The weights are zero beyond this offset along any axis.


class WeightedIncrements(NamedTuple):
    """The sums of the weights, and of the weighted increment products."""

    weights: Floats  # (3, 1, n_lags)
    sums: Floats  # (3, n_couples, n_lags)


def settle_window(plan: Plan, sites: PointSites, lags: Floats, reach: float) -> Plan:
    """Return `plan` with ``"auto"`` replaced by an engine."""
    if plan.algorithm != "auto":
        check_serves(plan.algorithm, sites)
        return plan
    extent = np.maximum(np.ptp(sites.axes, axis=1), reach)
    share = np.prod(np.minimum(2 * reach / extent, 1))
    n_ordered = float(sites.n_sites) ** 2 * len(lags)
    costs = {
        "brute": 40e-9 * n_ordered,
        "tree": 120e-9 * share * n_ordered + 2e-6 * sites.n_sites * len(lags),
    }
    if isinstance(sites, LatticeSites):
        farthest = (np.abs(lags).max(axis=0) + reach) / sites.spacing
        costs["fft"] = fft_cost(sites, farthest, 2)
    return Plan(min(costs, key=costs.__getitem__), plan.rtol, plan.runner)


def window_increments(
    plan: Plan,
    sites: PointSites,
    values: Floats,
    couples: Ints,
    lags: Floats,
    window: Window,
) -> WeightedIncrements:
    """Sum over all ordered pairs, a site with itself too, around each lag."""
    result = WeightedIncrements(
        np.zeros((3, 1, len(lags))), np.zeros((3, len(couples), len(lags)))
    )
    if plan.algorithm == "fft":
        assert isinstance(sites, LatticeSites)
        parts = _by_lattice_lag(plan, sites, values, couples, lags, window)
    else:
        tree = KDTree(sites.axes.T) if plan.algorithm == "tree" else None
        tasks = [
            (sites.axes, values, couples, tree, rows, k, lag, window)
            for k, lag in enumerate(lags)
            for rows in _cut_rows(sites, tree, lag, window.reach)
        ]
        parts = plan.runner.map(_sum_rows, tasks)
    for k, weights, sums in parts:
        result.weights[:, 0, k] += weights
        result.sums[..., k] += sums
    return result


def _cut_rows(
    sites: PointSites, tree: KDTree | None, lag: Floats, reach: float
) -> list[Ints]:
    """Cut the sites into groups that each have about equally many partners."""
    if tree is None:
        order, load = np.arange(sites.n_sites), np.full(sites.n_sites, sites.n_sites)
    else:
        order = tree.indices
        load = tree.query_ball_point(
            tree.data[order] - lag, reach, p=np.inf, return_length=True
        )
    group = np.cumsum(load) // _PAIRS_PER_TASK
    return np.split(order, np.flatnonzero(np.diff(group)) + 1)


def _sum_rows(
    axes: Floats,
    values: Floats,
    couples: Ints,
    tree: KDTree | None,
    rows: Ints,
    k: int,
    lag: Floats,
    window: Window,
) -> tuple[int, Floats, Floats]:
    if tree is None:
        i, j = np.divmod(np.arange(len(rows) * axes.shape[1]), axes.shape[1])
    else:
        near = KDTree(axes.T[rows] - lag).sparse_distance_matrix(
            tree, window.reach, p=np.inf, output_type="ndarray"
        )
        i, j = near["i"], near["j"]
    i = rows[i]
    weights = window.weigh(lag[:, None] - (axes.take(i, axis=1) - axes.take(j, axis=1)))
    sums = np.empty((3, len(couples)))
    for c, couple in enumerate(couples):
        da, db = (values[row].take(i) - values[row].take(j) for row in couple)
        sums[:, c] = np.einsum("tn,tn->t", weights, [da * da, db * db, da * db])
    return k, weights.sum(axis=1), sums


def _by_lattice_lag(
    plan: Plan,
    sites: LatticeSites,
    values: Floats,
    couples: Ints,
    lags: Floats,
    window: Window,
) -> Iterator[tuple[int, Floats, Floats]]:
    """Weigh the exact sums at the lattice's own lags."""
    last = np.array(sites.shape) - 1
    low = np.ceil((lags - window.reach) / sites.spacing).clip(-last, last).astype(int)
    high = np.floor((lags + window.reach) / sites.spacing).clip(-last, last).astype(int)
    shapes = np.maximum(high - low + 1, 1)
    require_memory(
        100 * float(shapes.prod(axis=1, dtype=float).sum()) * sites.n_dims,
        f"Weighing every lattice lag within reach of {len(lags):,} lags",
        "Use algorithm='tree', fewer lags or a smaller bandwidth.",
    )
    boxes = [
        np.indices(shape).reshape(sites.n_dims, -1).T + corner
        for corner, shape in zip(low, shapes, strict=True)
    ]
    steps = np.vstack(boxes)
    counts, sums = plan.increments_at(sites, values, couples, steps)
    # Only at lag 0 do ordered pairs differ from unordered ones.
    zero = ~steps.any(axis=1)
    counts[zero] = 2 * counts[zero] + sites.n_sites
    sums[..., zero] *= 2
    ends = np.cumsum([0, *map(len, boxes)])
    for k, (start, stop) in enumerate(itertools.pairwise(ends)):
        weights = window.weigh((lags[k] - boxes[k] * sites.spacing).T)
        weighted = np.einsum("tn,tcn->tc", weights, sums[..., start:stop])
        yield k, weights @ counts[start:stop], weighted
