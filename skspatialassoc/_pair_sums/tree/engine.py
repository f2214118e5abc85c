"""Sum over scattered sites with k-d trees: exact, and about n^1.5 in the plane."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from ..._runtime import Runner
from ..._sites import PointSites, Sites, cut_blocks
from ..._typing import Floats, Ints
from ..blocks import BlockEngine, BlockSums, Mode
from ..engine import LagWindow, LagWork, StrataWork, Work, jit_is_disabled
from ..lags import Search
from ..local import SECONDS_PER_WINDOW, LocalWindow
from ..strata import Strata
from .kdtree import (
    LEAF,
    Edges,
    Scratch,
    Side,
    Totals,
    Tree,
    aligned,
    attach_values,
    build_tree,
)

# The walk pushes at most three more node pairs per level.
_STACK = 128
# A test takes several passes over the same sites, each by an engine of its own.
_Forest: TypeAlias = list[tuple[Tree, Ints]]
_FORESTS: WeakKeyDictionary[Sites, dict[int, _Forest]] = WeakKeyDictionary()


@dataclass(frozen=True)
class _Block:
    """A tree with values on it. Dask sends it to the cluster once, by identity."""

    start: int
    tree: Tree
    values: Floats
    moments: Floats
    weights: Floats
    node_weights: Floats
    weighted: bool

    def __sizeof__(self) -> int:
        parts = (*self.tree, self.values, self.moments, self.weights)
        return sum(part.nbytes for part in parts)

    def side(self, n_strata: int) -> Side:
        """Return the block as the walk takes it, with room to count neighbours."""
        rows = (0, n_strata) if self.weighted else (n_strata, 0)
        widths = 2 * len(self.values), LEAF * len(self.values)
        counted = (np.zeros((rows[0], width), dtype=np.int32) for width in widths)
        weighed = (np.zeros((rows[1], width)) for width in widths)
        values = *self.tree, self.values, self.moments, *counted
        weights = self.weights, self.node_weights, *weighed
        return Side(*map(_writable, values + weights))


class TreeEngine(BlockEngine):
    """The engine for scattered sites. It imports numba when it first runs."""

    name = "tree"
    start_up = 0.02  # Importing numba and loading the walk takes longer than this.
    sites: PointSites

    def __init__(self, sites: PointSites, runner: Runner, rtol: float = 0.0) -> None:
        super().__init__(sites, runner, rtol)
        self._forests = _FORESTS.setdefault(sites, {})

    @staticmethod
    def refusal(sites: Any, work: Work) -> str | None:
        if isinstance(work, LagWork):
            return "cannot serve exact lags. Use 'auto', 'fft' or 'brute'."
        if isinstance(work, StrataWork) and jit_is_disabled():
            return "needs numba's compiler. Unset NUMBA_DISABLE_JIT, or use algorithm='auto'."
        if isinstance(sites, PointSites):
            return None
        return "needs coordinates, and metric='precomputed' has none. Use algorithm='auto'."

    @staticmethod
    def cost(sites: PointSites, work: Work) -> float:
        if isinstance(work, LocalWindow):
            return SECONDS_PER_WINDOW * sites.n_sites
        if isinstance(work, LagWindow):
            extent = np.maximum(np.ptp(sites.axes, axis=1), work.radius)
            partners = np.prod(np.minimum(2 * work.radius / extent, 1)) * sites.n_sites
            return (120e-9 * partners + 2e-6) * sites.n_sites * len(work.lags)
        assert isinstance(work, StrataWork)
        # Count the pairs of leaves that straddle an edge, as if the sites filled a cube.
        n_leaves = sites.n_sites / LEAF
        n_dims = 2 if sites.metric == "great_circle" else sites.n_dims
        band = 2 * n_leaves ** (-1 / n_dims)
        radii = np.minimum(work.strata.bounds / sites.diameter, 1)
        in_shell = (4 * radii) ** min(n_dims - 1, 2)
        density = in_shell * (1 - radii) ** n_dims * n_dims**0.5
        reached = min(1.0, (2 * radii[-1] + band) ** n_dims)
        straddling = band * (density.sum() + reached * len(work.strata.cuts) / 2)
        n_visits = n_leaves**2 / 2 * straddling + 4 * n_leaves
        per_site = 0.5e-6 + 20e-9 * work.n_variables
        per_visit = (130e-9 if work.increments else 70e-9) + 15e-9 * work.n_variables
        return 5e-3 + sites.n_sites * per_site + n_visits * per_visit

    def _search(self) -> Search:
        return Search(self.sites.axes, KDTree(self.sites.axes.T))

    def _batch_size(self, mode: Mode) -> int:
        # Keep a pass short on large inputs, where Ctrl-C waits for a task.
        least = 1 if mode is Mode.INCREMENTS else 4
        n_variable_pairs = int(np.clip(2**21 // self.sites.n_sites, least, 128))
        # So that no lane is idle.
        n_variable_pairs -= n_variable_pairs % LEAF * (n_variable_pairs > LEAF)
        return n_variable_pairs if mode is Mode.INCREMENTS else 2 * n_variable_pairs

    def _in_input_order(self, by_site: Floats, strata: Strata) -> Floats:
        order = np.concatenate([order for _, order in self._forest(strata)])
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        return by_site.take(places, axis=1)

    def _forest(self, strata: Strata) -> _Forest:
        """Return the blocks' trees. Their size never depends on `n_jobs`."""
        # More strata or dimensions make a task longer, and its tables larger.
        workload = max(1, strata.n_strata / 40) * 4 ** max(0, self.sites.n_dims - 2)
        n_sites = self.sites.n_sites
        wanted = min(12 * n_sites**0.6, n_sites / 2, 2**18 / min(workload, 256))
        size = max(1 << int(np.log2(max(wanted, 1))), 512)
        if size not in self._forests:
            axes = self.sites.axes
            tasks = [(axes, members) for members in cut_blocks(axes, size)]
            self._forests[size] = self.runner.map_on_threads(build_tree, tasks)
        return self._forests[size]

    def _visit(
        self, values: Floats, weights: Floats | None, strata: Strata, mode: Mode
    ) -> Iterator[BlockSums]:
        forest = self._forest(strata)
        size = len(forest[0][1])
        increments = mode is Mode.INCREMENTS
        jobs = [(tree, values, order, increments, weights) for tree, order in forest]
        blocks = []
        for k, loaded in enumerate(self.runner.map_on_threads(attach_values, jobs)):
            blocks.append(_Block(k * size, forest[k][0], *loaded, weights is not None))
        limits = self.sites.limits(strata.bounds)
        loose = self._loose_limits(strata.bounds, limits)
        first, second = np.triu_indices(len(blocks))
        roots = np.array([block.tree.boxes[1] for block in blocks])
        low = roots[first, :, 0] - roots[second, :, 1]
        high = roots[second, :, 0] - roots[first, :, 1]
        nearest = np.searchsorted(limits, (np.maximum(low, high).clip(0) ** 2).sum(1))
        farthest = np.searchsorted(limits, (np.minimum(low, high) ** 2).sum(1))
        slopes = strata.slopes
        counted = [weights is None or weights[order].any() for _, order in forest]
        tasks = []
        for a, b, ring, last in zip(first, second, nearest, farthest, strict=True):
            if ring < len(limits) and (counted[a] or counted[b]):
                rings = range(ring, min(last + 1, len(limits)))
                own = loose[ring : last + 1]
                edges = Edges(limits[ring:last], slopes, self.rtol > 0, own)
                tasks.append((blocks[a], blocks[b], rings, edges, mode, len(values)))
        # The pairs that span most rings take longest, so they start first.
        tasks.sort(key=lambda task: -len(task[3].limits))
        return self.runner.map(_sum_block_pair, tasks)

    def _loose_limits(self, bounds: Floats, limits: Floats) -> Floats:
        """Return the separations that each ring may take: never past a neighbour's."""
        lower = self.sites.limits(bounds * (1 - self.rtol))
        upper = self.sites.limits(bounds * (1 + self.rtol))
        lower[1:] = np.maximum(lower[1:], limits[:-1])
        upper[:-1] = np.minimum(upper[:-1], limits[1:])
        return np.column_stack([np.r_[-1, lower], np.r_[upper, np.inf]])


def _sum_block_pair(
    a: _Block, b: _Block, rings: range, edges: Edges, mode: Mode, n_rows: int
) -> BlockSums:
    from .sweep import LEAF_SUMS
    from .walk import walk_increments, walk_products

    n_arcs = len(edges.slopes) + 1
    n_variable_pairs = a.values.shape[1]
    n_strata = len(rings) * n_arcs
    counts = np.zeros(n_strata, dtype=np.int64)
    sums = np.zeros((n_strata, n_variable_pairs, 3 if mode is Mode.INCREMENTS else 2))
    per_site = mode is Mode.DEGREES
    weighted = a.weighted and mode is not Mode.PRODUCTS
    pair_weights = np.zeros(n_strata * weighted)
    totals = Totals(counts, sums, per_site and not weighted, weighted, pair_weights)
    sides = [block.side(n_strata * per_site) for block in (a, b)]
    scratch = Scratch(
        stack=np.empty((_STACK, 8), dtype=np.int64),
        table=aligned((LEAF_SUMS + 2 * n_variable_pairs, LEAF)),
        masks=np.empty((n_arcs + LEAF, LEAF), dtype=np.uint16),
        found=np.empty(n_arcs + LEAF, dtype=np.int64),
        tally=np.empty((1 + LEAF, LEAF), dtype=np.int32),
        listed=np.empty(LEAF * LEAF, dtype=np.uint16),
        doubtful=np.empty(n_arcs + LEAF, dtype=np.uint16),
    )
    walk = walk_increments if mode is Mode.INCREMENTS else walk_products
    walk(*sides, a.start == b.start, Edges(*map(_writable, edges)), totals, scratch)
    by_site = []
    if per_site:
        for block, side in zip((a, b), sides, strict=True):
            table = side.site_neighbor_weights if weighted else side.by_site
            by_site.append((block.start, table[:, : side.sizes[1]]))
    if mode is Mode.INCREMENTS:
        by_row = sums.T[:, : n_rows // 2]
    else:
        by_row = sums.reshape(n_strata, -1).T[:n_rows]
    return BlockSums(rings.start * n_arcs, counts, by_row, tuple(by_site), pair_weights)


def _writable(part: Any) -> Any:
    """Copy an array that came read-only from another process, or numba compiles anew."""
    read_only = isinstance(part, np.ndarray) and not part.flags.writeable
    return part.copy() if read_only else part
