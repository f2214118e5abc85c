"""Multiply many rows of values by one sparse matrix, in blocks that stay in the cache."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._runtime import spans
from ..._typing import Floats, Ints
from ..engine import jit_is_disabled
from .kdtree import ROWS_PER_PASS, aligned

# Fewer rows do not fill the vectors.
_MANY_ROWS = 16
# A block is transposed in pieces of so many sites, which stay in the cache.
_SITES_PER_PIECE = 1024


class OrderedMatrix(NamedTuple):
    """A sparse matrix, stored so that rows which follow each other have much the same columns."""

    matrix: sparse.csr_array
    order: Ints  # Which row each stored one is.

    @classmethod
    def of(cls, matrix: sparse.csr_array, order: Ints | None = None) -> "OrderedMatrix":
        """Store the rows in such an `order`; None if they are in one already."""
        if order is None:
            return cls(matrix, np.arange(matrix.shape[0]))
        return cls(matrix[order], order)

    def times(self, rows: Floats) -> Floats:
        """Multiply each of the `rows` by the matrix, with compiled code."""
        from .row_loops import multiply

        loop = partial(multiply, *self._entries(), self.order)
        return _products(loop, rows, self.matrix.shape[0])

    def transposed_times(self, rows: Floats) -> Floats:
        """Multiply each of the `rows` by the transpose of the matrix."""
        from .row_loops import multiply_transposed

        entries = self._entries()

        def loop(block: Floats, products: Floats) -> None:
            multiply_transposed(*entries, block.take(self.order, axis=0), products)

        return _products(loop, rows, self.matrix.shape[1])

    def _entries(self) -> tuple[Ints, Ints, Floats]:
        matrix = self.matrix
        return matrix.indptr, matrix.indices, np.ascontiguousarray(matrix.data, float)


def _products(
    loop: Callable[[Floats, Floats], None], rows: Floats, length: int
) -> Floats:
    """Run a compiled `loop` that writes products of some `length`, on each block of rows."""

    def of_block(block: Floats) -> Floats:
        products = aligned((length, ROWS_PER_PASS))
        loop(_by_site(block), products)
        return products.T[: len(block)]

    if len(rows) <= ROWS_PER_PASS:
        return of_block(rows)
    return in_blocks(of_block, rows, np.empty((len(rows), length)))


def suits_blocks(n_rows: int) -> bool:
    """Return whether `OrderedMatrix` serves so many rows, and is quicker than SciPy."""
    return n_rows >= _MANY_ROWS and not jit_is_disabled()


def in_blocks(apply: Callable[[Floats], Floats], rows: Floats, out: Floats) -> Floats:
    """Fill `out` with what `apply` makes of the rows, a few at a time and laid out by site."""
    for span in spans(len(rows), ROWS_PER_PASS):
        _copy(apply(_by_site(rows[span]).T[: len(rows[span])]), out[span])
    return out


def _by_site(block: Floats) -> Floats:
    """Return the transpose of a block as the compiled loop reads it, filled up with zeros."""
    if len(block) == ROWS_PER_PASS:
        by_site = np.require(block.T, float, ["W"])
        if by_site.flags.c_contiguous:
            return by_site
    by_site = aligned((block.shape[1], ROWS_PER_PASS))
    _copy(block, by_site.T[: len(block)])
    by_site[:, len(block) :] = 0
    return by_site


def _copy(block: Floats, out: Floats) -> None:
    for piece in spans(block.shape[1], _SITES_PER_PIECE):
        out[:, piece] = block[:, piece]
