"""Add up sums over pairs of blocks of sites, for the brute and tree engines."""

from abc import abstractmethod
from collections.abc import Iterator
from enum import Enum
from functools import partial
from typing import NamedTuple

import numpy as np

from .._runtime import require_memory, spans
from .._typing import Floats, Ints
from .engine import Engine, Increments, LagWindow, NeighborTotals, Products
from .lags import Search, sum_windows
from .strata import Strata

# Neighbour counts larger than this are counted a second time instead of kept.
_MOST_KEPT_BYTES = 2**30
_CHUNK = 2**18


class Mode(Enum):
    """What a pass over the pairs adds up."""

    PRODUCTS = "each variable's products with itself"
    DEGREES = "those, and each site's number, or weight, of neighbours"
    INCREMENTS = "the increment products of variable pair c, rows 2c and 2c + 1"


class BlockSums(NamedTuple):
    """What one pair of blocks adds to a run of strata."""

    first_stratum: int
    counts: Ints
    sums: Floats  # The last axis runs over the strata.
    # For each block: its first site, and its sites' neighbours as (strata, sites).
    degrees: tuple[tuple[int, np.ndarray], ...]
    pair_weights: Floats | None = None  # Of weighted increments.

    @property
    def strata(self) -> slice:
        return slice(self.first_stratum, self.first_stratum + len(self.counts))


class BlockEngine(Engine):
    """An engine whose tasks are pairs of blocks of sites."""

    @abstractmethod
    def _batch_size(self, mode: Mode) -> int:
        """Return how many variables, or variable pairs, one pass should carry."""

    @abstractmethod
    def _visit(
        self, values: Floats, weights: Floats | None, strata: Strata, mode: Mode
    ) -> Iterator[BlockSums]:
        """Yield the sums of every pair of blocks that has any weight, in a fixed order."""

    def _in_input_order(self, by_site: Floats, strata: Strata) -> Floats:
        """Reorder columns that follow the blocks, laid end to end."""
        return by_site

    @abstractmethod
    def _search(self) -> Search:
        """Return what lists the pairs near a lag."""

    def increments_in(
        self, values: Floats, variable_pairs: Ints, window: LagWindow
    ) -> Increments:
        return sum_windows(self._search(), values, variable_pairs, window, self.runner)

    def products(
        self, values: Floats, strata: Strata, per_site: bool = True
    ) -> Products:
        what = f"Counting neighbours in {strata.n_strata:,} bins and directions"
        require_memory(48 * 512 * strata.n_strata, what, "Use fewer of them.")
        n_sites = self.sites.n_sites
        weights = self.sites.weights
        if weights is not None:
            values = np.vstack([values * weights, weights])
        kind = np.dtype(np.int32 if weights is None else float)
        counts = np.zeros(strata.n_strata, dtype=np.int64)
        sums = np.zeros((len(values), strata.n_strata))
        fits = kind.itemsize * strata.n_strata * n_sites <= _MOST_KEPT_BYTES
        keep = per_site and fits
        kept = np.zeros((strata.n_strata, n_sites if keep else 0), dtype=kind)
        for rows in spans(len(values), self._batch_size(Mode.PRODUCTS)):
            mode = Mode.DEGREES if keep and not rows.start else Mode.PRODUCTS
            for part in self._visit(values[rows], weights, strata, mode):
                sums[rows, part.strata] += part.sums
                if not rows.start:
                    counts[part.strata] += part.counts
                for first, degrees in part.degrees:
                    kept[part.strata, first : first + degrees.shape[1]] += degrees

        def neighbor_sums(levels: Floats) -> Floats:
            if not keep:
                return self._total_weights(weights, strata, levels)
            if len(levels) > len(kept):  # Reorder whichever table is smaller.
                table = kept.astype(float, copy=False)
                return levels @ self._in_input_order(table, strata)
            totals = np.zeros((len(levels), n_sites))
            for sites in spans(n_sites, max(_CHUNK // strata.n_strata, 256)):
                totals[:, sites] = levels @ kept[:, sites].astype(float, copy=False)
            return self._in_input_order(totals, strata)

        if weights is None:
            return Products(counts, sums, neighbor_sums, counts)
        return Products(counts, sums[:-1], neighbor_sums, sums[-1] * (counts > 0))

    def neighbor_totals(self, strata: Strata, members: Floats) -> NeighborTotals:
        of_row = partial(self._total_weights, strata=strata, levels=members)
        return lambda rows: np.array(list(map(of_row, self.sites.weigh(rows))))

    def _total_weights(
        self, weights: Floats | None, strata: Strata, levels: Floats
    ) -> Floats:
        """Return the `Products.neighbor_sums` under weights of any sign, in a pass of their own."""
        n_sites = self.sites.n_sites
        totals = np.zeros((len(levels), n_sites))
        for part in self._visit(np.ones((1, n_sites)), weights, strata, Mode.DEGREES):
            for first, degrees in part.degrees:
                sites = slice(first, first + degrees.shape[1])
                totals[:, sites] += levels[:, part.strata] @ degrees
        return self._in_input_order(totals, strata)

    def increments(
        self, values: Floats, variable_pairs: Ints, strata: Strata
    ) -> Increments:
        count = len(variable_pairs)
        n_bytes = strata.n_strata * (16 + 24 * count) * (2 + 4 * self.runner.n_workers)
        what = (
            f"Summing {count:,} feature(s) in {strata.n_strata:,} bins and directions"
        )
        require_memory(n_bytes, what, "Use fewer of them.")
        counts = np.zeros(strata.n_strata, dtype=np.int64)
        sums = np.zeros((3, len(variable_pairs), strata.n_strata))
        weights = self.sites.weights
        pair_weights = None if weights is None else np.zeros(strata.n_strata)
        for rows in spans(count, self._batch_size(Mode.INCREMENTS)):
            both = values[variable_pairs[rows].ravel()]
            for part in self._visit(both, weights, strata, Mode.INCREMENTS):
                sums[:, rows, part.strata] += part.sums
                if not rows.start:
                    counts[part.strata] += part.counts
                    if pair_weights is not None and part.pair_weights is not None:
                        pair_weights[part.strata] += part.pair_weights
        return Increments(counts, sums, pair_weights)
