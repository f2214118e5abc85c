"""Multiply many rows of values by one sparse matrix, in blocks that stay in the cache."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Floats, Ints
from .engine import jit_is_disabled

_ROWS_PER_BLOCK = 64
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
        from .sparse_loops import add_products

        matrix = self.matrix
        entries = matrix.indptr, matrix.indices, matrix.data

        def multiply(block: Floats) -> Floats:
            products = np.zeros((matrix.shape[0], len(block)))
            add_products(*entries, self.order, block.T, products)
            return products.T

        return in_blocks(multiply, rows)


def suits_blocks(n_rows: int) -> bool:
    """Return whether `OrderedMatrix` serves so many rows, and is quicker than SciPy."""
    return n_rows >= _MANY_ROWS and not jit_is_disabled()


def in_blocks(function: Callable[[Floats], Floats], rows: Floats) -> Floats:
    """Return `function` of the rows, a few at a time and with each site's values together."""
    if len(rows) <= _ROWS_PER_BLOCK:
        return function(np.asfortranarray(rows))
    blocks = np.split(rows, range(_ROWS_PER_BLOCK, len(rows), _ROWS_PER_BLOCK))
    return np.concatenate([function(np.asfortranarray(block)) for block in blocks])
