"""Sum over scattered sites with k-d trees: exact, and about n^1.5 in the plane."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._geometry import PointSites, cut_blocks
from .._typing import Floats, Ints
from .blocks import BlockEngine, BlockSums
from .kdtree import LEAF, Tree, aligned, build_tree, load_tree
from .strata import Strata
from .tasks import Runner

# The walk pushes at most three more node pairs per level.
_STACK = 128


@dataclass(frozen=True)
class _Block:
    """A tree with values on it. Dask sends it to the cluster once, by identity."""

    start: int
    tree: Tree
    values: Floats
    moments: Floats

    def __sizeof__(self) -> int:
        return sum(part.nbytes for part in (*self.tree, self.values, self.moments))


class TreeEngine(BlockEngine):
    """The engine for scattered sites. It imports numba when it first runs."""

    def __init__(self, sites: PointSites, runner: Runner, rtol: float) -> None:
        self.sites = sites
        self.runner = runner
        self.rtol = rtol
        self.n_sites = sites.n_sites
        self._forests: dict[int, list[tuple[Tree, Ints]]] = {}

    def _batch_size(self, increments: bool) -> int:
        # Keep a pass short on large inputs, where Ctrl-C waits for a task.
        n_couples = int(np.clip(2**21 // self.n_sites, 1, 128))
        return n_couples if increments else 2 * n_couples

    def _forest(self, strata: Strata) -> list[tuple[Tree, Ints]]:
        """Return the blocks' trees. Their size never depends on `n_jobs`."""
        # More cells or dimensions make a task longer, and its tables larger.
        load = max(1, strata.n_cells / 40) * 4 ** max(0, self.sites.n_dims - 2)
        wanted = min(12 * self.n_sites**0.6, self.n_sites / 2, 2**18 / min(load, 256))
        size = max(1 << int(np.log2(max(wanted, 1))), 512)
        if size not in self._forests:
            axes = self.sites.axes
            tasks = [(axes, members) for members in cut_blocks(axes, size)]
            self._forests[size] = self.runner.map_here(build_tree, tasks)
        return self._forests[size]

    def _visit(
        self, values: Floats, strata: Strata, increments: bool, degrees: bool
    ) -> Iterator[BlockSums]:
        forest = self._forest(strata)
        size = len(forest[0][1])
        loads = [(tree, values, order, increments) for tree, order in forest]
        blocks = [
            _Block(number * size, forest[number][0], *loaded)
            for number, loaded in enumerate(self.runner.map_here(load_tree, loads))
        ]
        limits = self.sites.limits(strata.bounds)
        loose = self._loose_limits(strata.bounds, limits)
        first, second = np.triu_indices(len(blocks))
        roots = np.array([block.tree.boxes[1] for block in blocks])
        low = roots[first, :, 0] - roots[second, :, 1]
        high = roots[second, :, 0] - roots[first, :, 1]
        nearest = np.searchsorted(limits, (np.maximum(low, high).clip(0) ** 2).sum(1))
        farthest = np.searchsorted(limits, (np.minimum(low, high) ** 2).sum(1))
        slopes, n_rows = strata.slopes, len(values)
        tasks = [
            (
                blocks[a],
                blocks[b],
                range(ring, min(last + 1, len(limits))),
                limits[ring:last],
                loose[ring : last + 1],
                slopes,
                n_rows,
                degrees,
            )
            for a, b, ring, last in zip(first, second, nearest, farthest, strict=True)
            if ring < len(limits)
        ]
        # The pairs that span most rings take longest, so they start first.
        tasks.sort(key=lambda task: -len(task[3]))
        return self.runner.map(_sum_block_pair, tasks)

    def _loose_limits(self, bounds: Floats, limits: Floats) -> Floats:
        """Return the separations that each ring may take: never past a neighbour's."""
        if not self.rtol:
            return np.empty((0, 2))
        lower = self.sites.limits(bounds * (1 - self.rtol))
        upper = self.sites.limits(bounds * (1 + self.rtol))
        lower[1:] = np.maximum(lower[1:], limits[:-1])
        upper[:-1] = np.minimum(upper[:-1], limits[1:])
        return np.column_stack([np.r_[-1, lower], np.r_[upper, np.inf]])


def _sum_block_pair(
    a: _Block,
    b: _Block,
    rings: range,
    limits: Floats,
    loose: Floats,
    slopes: Floats,
    n_rows: int,
    degrees: bool,
) -> BlockSums:
    from .sweep import LEAF_SUMS
    from .walk import walk

    n_arcs = len(slopes) + 1
    n_cells = len(rings) * n_arcs
    increments = a.moments.shape[2] > 2
    counts = np.zeros(n_cells, dtype=np.int64)
    sums = np.zeros((n_cells, a.values.shape[1], 3 if increments else 2))
    tables = [
        np.zeros((n_cells * degrees, width * len(block.values)), dtype=np.int32)
        for block in (a, b)
        for width in (2, LEAF)
    ]
    # Arrays that crossed a process boundary may be read-only, which numba would
    # compile a second kernel for.
    arrays = [
        np.require(array, requirements="W")
        for block in (a, b)
        for array in (*block.tree, block.values, block.moments)
    ]
    walk(
        *arrays,
        a.start == b.start,
        *(np.array(edges) for edges in (limits, loose, slopes)),
        counts,
        sums,
        *tables,
        np.empty((_STACK, 8), dtype=np.int64),
        aligned((LEAF_SUMS + 2 * sums.shape[1], LEAF)),
        np.empty((n_arcs + LEAF, LEAF), dtype=np.uint16),
        np.empty(n_arcs + LEAF, dtype=np.int64),
        None if increments else np.empty((1 + LEAF, LEAF), dtype=np.int32),
        np.empty(LEAF * LEAF, dtype=np.uint8) if increments else None,
    )
    by_site = tuple(
        (block.start, table[:, : block.tree.sizes[1]])
        for block, table in ((a, tables[1]), (b, tables[3]))
        if degrees
    )
    by_row = (
        sums.T[:, : n_rows // 2] if increments else sums.reshape(n_cells, -1).T[:n_rows]
    )
    return BlockSums(rings.start * n_arcs, counts, by_row, by_site)
