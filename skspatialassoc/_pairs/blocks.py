"""Add up sums over pairs of blocks of sites, for the brute and tree engines."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._memory import require_memory
from .._typing import Floats, Ints
from .strata import Strata
from .sums import Engine, Increments, Products

# Neighbour counts larger than this are counted a second time instead of kept.
_MOST_KEPT_BYTES = 2**30
_CHUNK = 2**18


class BlockSums(NamedTuple):
    """What one pair of blocks adds to a run of cells."""

    first_cell: int
    counts: Ints
    sums: Floats  # The last axis runs over the cells.
    # For each block: its first site, and its sites' neighbours as (cells, sites).
    degrees: tuple[tuple[int, Ints], ...]

    @property
    def cells(self) -> slice:
        return slice(self.first_cell, self.first_cell + len(self.counts))


class BlockEngine(Engine):
    """An engine whose tasks are pairs of blocks of sites."""

    n_sites: int

    @abstractmethod
    def _batch_size(self, increments: bool) -> int:
        """Return how many variables, or couples, one pass should carry."""

    @abstractmethod
    def _visit(
        self, values: Floats, strata: Strata, increments: bool, degrees: bool
    ) -> Iterator[BlockSums]:
        """Yield the sums of every pair of blocks, in a fixed order.

        For increments, rows 2c and 2c + 1 of `values` are couple c.
        """

    def products(self, values: Floats, strata: Strata) -> Products:
        require_memory(
            32 * 512 * strata.n_cells,
            f"Counting neighbours in {strata.n_cells:,} bins and directions",
            "Use fewer of them.",
        )
        counts = np.zeros(strata.n_cells, dtype=np.int64)
        sums = np.zeros((len(values), strata.n_cells))
        keep = 4 * strata.n_cells * self.n_sites <= _MOST_KEPT_BYTES
        kept = np.zeros((strata.n_cells, self.n_sites * keep), dtype=np.int32)
        size = self._batch_size(increments=False)
        for start in range(0, len(values), size):
            rows = slice(start, start + size)
            for part in self._visit(values[rows], strata, False, keep and not start):
                sums[rows, part.cells] += part.sums
                if not start:
                    counts[part.cells] += part.counts
                for first, degrees in part.degrees:
                    kept[part.cells, first : first + degrees.shape[1]] += degrees

        def pieces() -> Iterator[tuple[slice, int, Ints]]:
            if keep:
                step = max(_CHUNK // strata.n_cells, 256)
                for first in range(0, self.n_sites, step):
                    yield slice(None), first, kept[:, first : first + step]
            else:
                for part in self._visit(values[:1], strata, False, True):
                    for first, degrees in part.degrees:
                        yield part.cells, first, degrees

        def spread(weights: Floats) -> Floats:
            totals = np.zeros((len(weights), self.n_sites))
            for cells, first, degrees in pieces():
                sites = slice(first, first + degrees.shape[1])
                totals[:, sites] += weights[:, cells] @ degrees.astype(float)
            return totals

        return Products(counts, sums, spread)

    def increments(self, values: Floats, couples: Ints, strata: Strata) -> Increments:
        counts = np.zeros(strata.n_cells, dtype=np.int64)
        sums = np.zeros((3, len(couples), strata.n_cells))
        size = self._batch_size(increments=True)
        for start in range(0, len(couples), size):
            rows = slice(start, start + size)
            for part in self._visit(values[couples[rows].ravel()], strata, True, False):
                sums[:, rows, part.cells] += part.sums
                if not start:
                    counts[part.cells] += part.counts
        return Increments(counts, sums)
