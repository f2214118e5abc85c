"""Weighted sums of increment products over the listed pairs near a lag vector."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._typing import Floats, Ints
from .engine import Increments, LagWindow
from .tasks import Runner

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
            n_partners = self.tree.query_ball_point(
                self.tree.data[order] - lag, radius, p=np.inf, return_length=True
            )
        group = np.cumsum(n_partners) // _PAIRS_PER_TASK
        return np.split(order, np.flatnonzero(np.diff(group)) + 1)

    def pairs(self, rows: Ints, lag: Floats, radius: float) -> tuple[Ints, Ints]:
        """Return the two ends of the pairs that start at `rows`."""
        if self.tree is None:
            n_sites = self.axes.shape[1]
            i, j = np.divmod(np.arange(len(rows) * n_sites), n_sites)
            return rows[i], j
        near = KDTree(self.axes.T[rows] - lag).sparse_distance_matrix(
            self.tree, radius, p=np.inf, output_type="ndarray"
        )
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
    result = Increments(
        np.zeros((3, 1, n_lags)), np.zeros((3, len(variable_pairs), n_lags))
    )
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
