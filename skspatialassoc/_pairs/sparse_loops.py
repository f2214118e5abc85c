"""The compiled product of a sparse matrix and a block of columns. Importing this imports numba."""

from typing import Any

import numpy as np

from .compiling import compile_and_cache

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def _add_products(
    starts: Any, columns: Any, weights: Any, order: Any, block: Any, products: Any
) -> None:
    """Add the product of a CSR matrix and `block`. Four entries at a time share one store."""
    for number in order:
        row = np.uint64(number)
        stop = starts[number + 1]
        whole = stop - (stop - starts[row]) % 4
        for k in range(starts[row], whole, 4):
            # Unsigned numbers spare the check for negative indices.
            i, j = np.uint64(columns[k]), np.uint64(columns[k + 1])
            m, n = np.uint64(columns[k + 2]), np.uint64(columns[k + 3])
            a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for v in range(block.shape[1]):
                first = a * block[i, v] + b * block[j, v]
                second = c * block[m, v] + d * block[n, v]
                products[row, v] += first + second
        for k in range(whole, stop):
            i, a = np.uint64(columns[k]), weights[k]
            for v in range(block.shape[1]):
                products[row, v] += a * block[i, v]


add_products = compile_and_cache(_add_products, "rows", _OPTIONS)
