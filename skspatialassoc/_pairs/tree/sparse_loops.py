"""The compiled loop of `sparse_rows`, on the tree's vectors. Importing this imports numba."""

from typing import Any

import numpy as np

from .compiler import broadcast, entry_point, load, splat, store


def _multiply(
    starts: Any, columns: Any, weights: Any, order: Any, block: Any, products: Any
) -> None:
    """Write the product of a CSR matrix and `block`, a row of which has two vectors."""
    for row in order:
        low = splat(0.0)
        high = splat(0.0)
        for entry in range(starts[row], starts[row + 1]):
            weight = broadcast(weights, entry)
            column = 2 * np.int64(columns[np.uint64(entry)])
            low = low + weight * load(block, column)
            high = high + weight * load(block, column + 1)
        store(products, 2 * row, low)
        store(products, 2 * row + 1, high)


multiply = entry_point(_multiply, "rows")
