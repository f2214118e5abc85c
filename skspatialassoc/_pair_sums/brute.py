"""Visit every pair, a block of the distance matrix at a time, in NumPy."""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist, pdist

from .._runtime import spans
from .._sites import PointSites
from .._typing import Floats, Ints
from .blocks import BlockEngine, BlockSums, Mode
from .engine import Increments, LagWindow, StrataWork, Work
from .lags import Search, direct_increments
from .local import SECONDS_PER_WINDOW, ListedWindows, LocalWindow
from .strata import Strata, find_arcs, find_rings

_BLOCK = 384


class _Block(NamedTuple):
    span: slice
    axes: Floats | None  # None when the distances are precomputed.
    values: Floats
    weights: Floats | None


class BruteEngine(BlockEngine):
    """The engine for small inputs and precomputed distances. It compiles nothing."""

    name = "brute"

    @staticmethod
    def cost(sites: Any, work: Work) -> float:
        if isinstance(work, StrataWork):
            per_variable = 4e-9 if work.increments else 1e-9
            return sites.n_pairs * (14e-9 + per_variable * work.n_variables)
        if isinstance(work, LocalWindow):
            return SECONDS_PER_WINDOW * sites.n_sites + 100e-9 * sites.n_pairs
        if isinstance(work, LagWindow):
            return 40e-9 * float(sites.n_sites) ** 2 * len(work.lags)
        if sites.dense and not sites.has_repeats:
            per_lag = 2e-9 * sites.n_cells * work.n_variables
        else:
            per_lag = (80e-9 + 4e-9 * work.n_variables) * sites.n_sites
            per_lag *= max(1, sites.n_sites / sites.n_cells)
        return len(work.lags) * (2e-5 + per_lag)

    def increments_at(
        self, values: Floats, variable_pairs: Ints, lags: Ints
    ) -> Increments:
        batches = spans(len(lags), max(16, 2**25 // values.size))
        tasks = [(self.sites, values, variable_pairs, lags[span]) for span in batches]
        counts, sums, _ = zip(*self.runner.map(direct_increments, tasks), strict=True)
        return Increments(np.concatenate(counts), np.concatenate(sums, axis=-1))

    def _search(self) -> Search:
        return Search(self.sites.axes, None)

    def windows(self) -> ListedWindows:
        return ListedWindows(self.sites, brute=True)

    def _batch_size(self, mode: Mode) -> int:
        return 64 if mode is Mode.INCREMENTS else 256

    def _visit(
        self, values: Floats, weights: Floats | None, strata: Strata, mode: Mode
    ) -> Iterator[BlockSums]:
        sites = self.sites
        blocks = []
        for span in spans(sites.n_sites, _BLOCK):
            axes = sites.axes[:, span] if isinstance(sites, PointSites) else None
            own = None if weights is None else weights[span]
            blocks.append(_Block(span, axes, values[:, span], own))
        limits = sites.limits(strata.bounds)
        tasks = []
        for a, b in combinations_with_replacement(blocks, 2):
            distances = None if a.axes is not None else sites.distances[a.span, b.span]
            tasks.append((a, b, distances, limits, strata.slopes, mode))
        return self.runner.map(_sum_block_pair, tasks)


@lru_cache(maxsize=8)
def _pair_indices(n_first: int, n_second: int, same: bool) -> tuple[Ints, Ints]:
    if same:
        i, j = np.triu_indices(n_first, 1)
    else:
        i, j = np.divmod(np.arange(n_first * n_second), n_second)
    return np.ascontiguousarray(i), np.ascontiguousarray(j)


def _sum_block_pair(
    a: _Block,
    b: _Block,
    distances: Floats | None,
    limits: Floats,
    slopes: Floats,
    mode: Mode,
) -> BlockSums:
    same = a.span == b.span
    i, j = _pair_indices(a.values.shape[1], b.values.shape[1], same)
    n_strata = len(limits) * (len(slopes) + 1)
    if a.axes is None or b.axes is None:
        assert distances is not None
        strata = find_rings(distances[i, j] ** 2, limits)
    else:
        measure = pdist if same else partial(cdist, XB=b.axes.T)
        strata = find_rings(measure(a.axes.T, metric="sqeuclidean").ravel(), limits)
        if len(slopes):
            dx, dy = a.axes.take(i, axis=1) - b.axes.take(j, axis=1)
            strata = strata * (len(slopes) + 1) + find_arcs(dx, dy, slopes)
    if limits[-1] < np.inf:
        within = np.flatnonzero(strata < n_strata)
        i = i[within]
        j = j[within]
        strata = strata[within]
    count = partial(np.bincount, strata, minlength=n_strata)

    if mode is Mode.INCREMENTS:
        sums = np.empty((3, len(a.values) // 2, n_strata))
        pair_weights = None
        both = None
        if a.weights is not None and b.weights is not None:
            both = a.weights.take(i) * b.weights.take(j)
            pair_weights = np.bincount(strata, both, n_strata).astype(float)
        for variable_pair in range(sums.shape[1]):
            rows = slice(2 * variable_pair, 2 * variable_pair + 2)
            da, db = a.values[rows].take(i, 1) - b.values[rows].take(j, 1)
            for term, product in enumerate((da * da, db * db, da * db)):
                weighted = product if both is None else product * both
                sums[term, variable_pair] = np.bincount(strata, weighted, n_strata)
        return BlockSums(0, count(), sums, (), pair_weights)
    sums = _sum_products(a.values, b.values, i, j, strata, n_strata)
    if mode is not Mode.DEGREES:
        return BlockSums(0, count(), sums, ())
    tables = []
    for block, own, partner, others in ((a, i, b, j), (b, j, a, i)):
        weights = None if partner.weights is None else partner.weights.take(others)
        size = block.values.shape[1]
        table = np.bincount(strata * size + own, weights, n_strata * size)
        tables.append((block.span.start, table.reshape(n_strata, size)))
    counts = tables[0][1].sum(axis=1) if a.weights is None else count()
    return BlockSums(0, counts, sums, tuple(tables))


def _sum_products(
    a: Floats, b: Floats, i: Ints, j: Ints, strata: Ints, n_strata: int
) -> Floats:
    n_variables, size = a.shape
    if n_variables <= 4 or n_strata > b.shape[1]:
        sums = np.empty((n_variables, n_strata))
        for row, first, second in zip(sums, a, b, strict=True):
            row[:] = np.bincount(strata, first.take(i) * second.take(j), n_strata)
        return sums
    entries = (np.ones(len(i)), (strata * size + i, j))
    adjacency = sparse.csr_array(entries, shape=(n_strata * size, b.shape[1]))
    around = (adjacency @ np.ascontiguousarray(b.T)).reshape(n_strata, size, -1)
    return np.einsum("kiv,iv->vk", around, np.ascontiguousarray(a.T))
