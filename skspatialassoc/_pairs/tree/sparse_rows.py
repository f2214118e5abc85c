"""Multiply many rows of values by one sparse matrix, in blocks that stay in the cache."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._typing import Floats, Ints
from ..engine import jit_is_disabled
from .kdtree import ROWS_PER_PASS, aligned

# Fewer rows do not fill the vectors.
_MANY_ROWS = 16


class OrderedMatrix(NamedTuple):
    """A sparse matrix, and an order of its rows in which neighbours have much the same columns."""

    matrix: sparse.csr_array
    order: Ints

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "OrderedMatrix":
        """Take a matrix whose rows are in such an order already."""
        return cls(matrix, np.arange(matrix.shape[0]))

    def times(self, rows: Floats) -> Floats:
        """Multiply each of the `rows` by the matrix, with compiled code."""
        from .sparse_loops import multiply

        matrix = self.matrix
        entries = (
            matrix.indptr,
            matrix.indices,
            np.ascontiguousarray(matrix.data, float),
        )

        def of_block(block: Floats) -> Floats:
            products = aligned((matrix.shape[0], ROWS_PER_PASS))
            multiply(*entries, self.order, _by_site(block), products)
            return products.T[: len(block)]

        if len(rows) <= ROWS_PER_PASS:
            return of_block(rows)
        return in_blocks(of_block, rows, np.empty((len(rows), matrix.shape[0])))


def suits_blocks(n_rows: int) -> bool:
    """Return whether `OrderedMatrix` serves so many rows, and is quicker than SciPy."""
    return n_rows >= _MANY_ROWS and not jit_is_disabled()


def in_blocks(
    function: Callable[[Floats], Floats], rows: Floats, out: Floats
) -> Floats:
    """Fill `out` with `function` of the rows, a few at a time and each site's values together."""
    for start in range(0, len(rows), ROWS_PER_PASS):
        block = rows[start : start + ROWS_PER_PASS]
        out[start : start + len(block)] = function(_by_site(block).T[: len(block)])
    return out


def _by_site(block: Floats) -> Floats:
    """Return the transpose of a block as the compiled loop reads it, filled up with zeros."""
    if len(block) == ROWS_PER_PASS:
        by_site = np.require(block.T, float, ["W"])
        if by_site.flags.c_contiguous:
            return by_site
    by_site = aligned((block.shape[1], ROWS_PER_PASS))
    by_site[:, : len(block)] = block.T
    by_site[:, len(block) :] = 0
    return by_site
