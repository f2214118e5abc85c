"""The compiled loops of `sparse_rows`, on the tree's vectors. Importing this imports numba."""

from typing import Any

import numpy as np

from .compiler import broadcast, entry_point, load, splat, store


def _multiply(
    starts: Any, columns: Any, weights: Any, order: Any, block: Any, products: Any
) -> None:
    """Write the product of a CSR matrix and `block`, a row of which has two vectors."""
    for stored, row in enumerate(order):
        low = splat(0.0)
        high = splat(0.0)
        for entry in range(starts[stored], starts[stored + 1]):
            weight = broadcast(weights, entry)
            column = 2 * np.int64(columns[np.uint64(entry)])
            low = low + weight * load(block, column)
            high = high + weight * load(block, column + 1)
        store(products, 2 * row, low)
        store(products, 2 * row + 1, high)


def _multiply_transposed(
    starts: Any, columns: Any, weights: Any, block: Any, products: Any
) -> None:
    """Do the same with the transpose of the matrix; `block` is in the order of its stored rows."""
    for half in range(2 * len(products)):
        store(products, half, splat(0.0))
    for stored in range(len(block)):
        low = load(block, 2 * stored)
        high = load(block, 2 * stored + 1)
        for entry in range(starts[stored], starts[stored + 1]):
            weight = broadcast(weights, entry)
            column = 2 * np.int64(columns[np.uint64(entry)])
            store(products, column, load(products, column) + weight * low)
            store(products, column + 1, load(products, column + 1) + weight * high)


multiply = entry_point(_multiply, "rows")
multiply_transposed = entry_point(_multiply_transposed, "rows")
