"""Visit every pair, a block of the distance matrix at a time, in NumPy."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist, pdist

from .._geometry import DistanceSites, PointSites, Sites
from .._typing import Floats, Ints
from .blocks import BlockEngine, BlockSums
from .strata import Strata, find_arcs, find_rings
from .tasks import Runner

_BLOCK = 384


class _Block(NamedTuple):
    start: int
    axes: Floats | None  # None when the distances are precomputed.
    values: Floats


class BruteEngine(BlockEngine):
    """The engine for small inputs and precomputed distances. It compiles nothing."""

    def __init__(self, sites: Sites, runner: Runner) -> None:
        self.sites = sites
        self.runner = runner
        self.n_sites = sites.n_sites

    def _batch_size(self, increments: bool) -> int:
        return 64 if increments else 256

    def _visit(
        self, values: Floats, strata: Strata, increments: bool, degrees: bool
    ) -> Iterator[BlockSums]:
        sites = self.sites
        spans = [slice(s, s + _BLOCK) for s in range(0, self.n_sites, _BLOCK)]
        blocks = [
            _Block(
                span.start,
                sites.axes[:, span] if isinstance(sites, PointSites) else None,
                values[:, span],
            )
            for span in spans
        ]
        limits = sites.limits(strata.bounds)
        tasks = [
            (
                blocks[a],
                blocks[b],
                sites.distances[spans[a], spans[b]]
                if isinstance(sites, DistanceSites)
                else None,
                limits,
                strata.slopes,
                increments,
                degrees,
            )
            for a in range(len(blocks))
            for b in range(a, len(blocks))
        ]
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
    increments: bool,
    degrees: bool,
) -> BlockSums:
    same = a.start == b.start
    i, j = _pair_indices(a.values.shape[1], b.values.shape[1], same)
    n_cells = len(limits) * (len(slopes) + 1)
    if a.axes is None or b.axes is None:
        assert distances is not None
        cells = find_rings(distances[i, j] ** 2, limits)
    else:
        if same:
            cells = find_rings(pdist(a.axes.T, "sqeuclidean"), limits)
        else:
            cells = find_rings(cdist(a.axes.T, b.axes.T, "sqeuclidean").ravel(), limits)
        if len(slopes):
            dx, dy = a.axes.take(i, axis=1) - b.axes.take(j, axis=1)
            cells = cells * (len(slopes) + 1) + find_arcs(dx, dy, slopes)
    if limits[-1] < np.inf:
        within = np.flatnonzero(cells < n_cells)
        i, j, cells = i[within], j[within], cells[within]

    if increments:
        sums = np.empty((3, len(a.values) // 2, n_cells))
        for couple in range(sums.shape[1]):
            da, db = (
                a.values[row].take(i) - b.values[row].take(j)
                for row in (2 * couple, 2 * couple + 1)
            )
            for term, product in enumerate((da * da, db * db, da * db)):
                sums[term, couple] = np.bincount(cells, product, n_cells)
    else:
        sums = _sum_products(a.values, b.values, i, j, cells, n_cells)
    if not degrees:
        return BlockSums(0, np.bincount(cells, minlength=n_cells), sums, ())
    tables = []
    for block, own in ((a, i), (b, j)):
        size = block.values.shape[1]
        table = np.bincount(cells * size + own, minlength=n_cells * size)
        tables.append((block.start, table.reshape(n_cells, size)))
    return BlockSums(0, tables[0][1].sum(axis=1), sums, tuple(tables))


def _sum_products(
    a: Floats, b: Floats, i: Ints, j: Ints, cells: Ints, n_cells: int
) -> Floats:
    n_variables, size = a.shape
    if n_variables <= 4 or n_cells > b.shape[1]:
        return np.array(
            [
                np.bincount(cells, first.take(i) * second.take(j), n_cells)
                for first, second in zip(a, b, strict=True)
            ],
            dtype=float,
        )
    adjacency = sparse.csr_array(
        (np.ones(len(i)), (cells * size + i, j)), shape=(n_cells * size, b.shape[1])
    )
    around = (adjacency @ np.ascontiguousarray(b.T)).reshape(n_cells, size, -1)
    return np.einsum("kiv,iv->vk", around, np.ascontiguousarray(a.T))
