"""Fitted attributes as DataFrames, with columns named after them."""

from typing import Any

import numpy as np
import pandas as pd

VARIOGRAMS = ("variogram_x_", "variogram_y_", "cross_variogram_")


def tabulate(axes: dict[str, Any], columns: dict[str, Any]) -> pd.DataFrame:
    """Return a row for each combination of the labels in `axes`.

    Each of `columns` must broadcast to the axes' lengths.
    """
    levels = [
        pd.Index(list(labels), name=name, tupleize_cols=False)
        for name, labels in axes.items()
    ]
    shape = tuple(map(len, levels))
    if len(levels) == 1:
        index = levels[0]
    elif all(level.is_unique for level in levels):
        # With levels in their own order, pandas finds rows without sorting.
        codes = np.indices(shape).reshape(len(shape), -1)
        index = pd.MultiIndex(levels, codes, names=list(axes))
    else:
        index = pd.MultiIndex.from_product(levels)
    return pd.DataFrame(
        {
            name.removesuffix("_"): np.broadcast_to(values, shape).flatten()
            for name, values in columns.items()
        },
        index=index,
    )


def attributes(estimator: Any, *names: str) -> dict[str, Any]:
    """Return fitted attributes by name."""
    return {name: getattr(estimator, name) for name in names}


def keep_pairs(table: pd.DataFrame, n_features: int) -> pd.DataFrame:
    """Keep one row of each two features, from a table whose last axes are (p, p)."""
    upper = np.triu(np.ones((n_features, n_features), dtype=bool), 1)
    return table[np.resize(upper, len(table))].copy()
