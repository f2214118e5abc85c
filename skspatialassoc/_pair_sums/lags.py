"""Increments at lag vectors: by subtraction on a lattice, and in windows of listed pairs."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._runtime import Runner
from .._sites import LatticeSites
from .._typing import Floats, Ints
from .engine import Increments, LagWindow


def direct_increments(
    sites: LatticeSites, values: Floats, variable_pairs: Ints, lags: Ints
) -> Increments:
    """Sum the increment products at each of `lags`, given in cells."""
    counts = np.zeros(len(lags), dtype=np.int64)
    sums = np.zeros((3, len(variable_pairs), len(lags)))
    subtract = _by_slices if sites.dense and not sites.has_repeats else _by_lookup
    for k, count, steps in subtract(sites, values, lags):
        counts[k] = count
        squares = np.einsum("vn,vn->v", steps, steps)
        sums[:2, :, k] = squares[variable_pairs.T]
        for c, (a, b) in enumerate(variable_pairs):
            sums[2, c, k] = np.einsum("n,n->", steps[a], steps[b])
    return Increments(counts, sums)


def _by_slices(
    sites: LatticeSites, values: Floats, lags: Ints
) -> Iterator[tuple[int, int, Floats]]:
    images = sites.rasterize(values)
    roots = None
    if sites.weights is not None:
        [roots] = sites.rasterize(np.sqrt(sites.weights)[None])
    for k, lag in enumerate(lags):
        if not lag.any() or (np.abs(lag) >= sites.shape).any():
            continue
        head = tuple(slice(max(h, 0), min(h, 0) or None) for h in lag)
        tail = tuple(slice(max(h, 0), min(h, 0) or None) for h in -lag)
        steps = images[:, *head] - images[:, *tail]
        count = steps[0].size
        if roots is not None:
            steps *= roots[head] * roots[tail]
        if not sites.full:
            both = sites.occupied[head] & sites.occupied[tail]
            steps *= both
            count = np.count_nonzero(both)
        yield k, int(count), steps.reshape(len(values), -1)


def _by_lookup(
    sites: LatticeSites, values: Floats, lags: Ints
) -> Iterator[tuple[int, int, Floats]]:
    order = np.argsort(sites.flat_cells, kind="stable")
    cells = sites.flat_cells[order]
    values = values[:, order]
    indices = np.array(np.unravel_index(cells, sites.shape))
    for k, lag in enumerate(lags):
        moved = indices + lag[:, None]
        first = np.flatnonzero(((moved >= 0) & (sites.shape > moved.T).T).all(axis=0))
        targets = np.ravel_multi_index(tuple(moved[:, first]), sites.shape)
        starts = np.searchsorted(cells, targets) if lag.any() else first + 1
        lengths = np.searchsorted(cells, targets, side="right") - starts
        i = np.repeat(first, lengths)
        j = expand_runs(starts, lengths)
        steps = values.take(j, axis=1) - values.take(i, axis=1)
        if sites.weights is not None:
            steps *= np.sqrt(sites.weights[order[i]] * sites.weights[order[j]])
        yield k, len(i), steps


def expand_runs(starts: Ints, lengths: Ints) -> Ints:
    """Concatenate ``arange(start, start + length)`` for every run."""
    shifts = starts - (np.cumsum(lengths) - lengths)
    return np.repeat(shifts, lengths) + np.arange(lengths.sum())


_PAIRS_PER_TASK = 2**19


class Search(NamedTuple):
    """Lists the pairs that may be in a window: by a k-d tree, or without one all."""

    axes: Floats
    tree: KDTree | None

    def cut_rows(self, lag: Floats, radius: float) -> list[Ints]:
        """Cut the sites into groups that each have about equally many partners."""
        n_sites = self.axes.shape[1]
        if self.tree is None:
            order = np.arange(n_sites)
            n_partners = np.full(n_sites, n_sites)
        else:
            order = self.tree.indices
            count = partial(self.tree.query_ball_point, p=np.inf, return_length=True)
            n_partners = count(self.tree.data[order] - lag, radius)
        group = np.cumsum(n_partners) // _PAIRS_PER_TASK
        return np.split(order, np.flatnonzero(np.diff(group)) + 1)

    def pairs(self, rows: Ints, lag: Floats, radius: float) -> tuple[Ints, Ints]:
        """Return the two ends of the pairs that start at `rows`."""
        if self.tree is None:
            n_sites = self.axes.shape[1]
            i, j = np.divmod(np.arange(len(rows) * n_sites), n_sites)
            return rows[i], j
        moved = KDTree(self.axes.T[rows] - lag)
        near = moved.sparse_distance_matrix(self.tree, radius, np.inf, "ndarray")
        return rows[near["i"]], near["j"]


def sum_windows(
    search: Search,
    values: Floats,
    variable_pairs: Ints,
    window: LagWindow,
    runner: Runner,
) -> Increments:
    """Do `Engine.increments_in` pair by pair."""
    n_lags = len(window.lags)
    shape = 3, len(variable_pairs), n_lags
    result = Increments(np.zeros((3, 1, n_lags)), np.zeros(shape))
    tasks = [
        (search, values, variable_pairs, window, k, rows)
        for k, lag in enumerate(window.lags)
        for rows in search.cut_rows(lag, window.radius)
    ]
    for k, weights, sums in runner.map(_sum_rows, tasks):
        result.counts[:, 0, k] += weights
        result.sums[..., k] += sums
    return result


def _sum_rows(
    search: Search,
    values: Floats,
    variable_pairs: Ints,
    window: LagWindow,
    k: int,
    rows: Ints,
) -> tuple[int, Floats, Floats]:
    axes = search.axes
    lag = window.lags[k]
    i, j = search.pairs(rows, lag, window.radius)
    weights = window.weigh(lag[:, None] - (axes.take(i, axis=1) - axes.take(j, axis=1)))
    sums = np.empty((3, len(variable_pairs)))
    for c, variable_pair in enumerate(variable_pairs):
        da, db = (values[row].take(i) - values[row].take(j) for row in variable_pair)
        sums[:, c] = np.einsum("tn,tn->t", weights, [da * da, db * db, da * db])
    return k, weights.sum(axis=1), sums
