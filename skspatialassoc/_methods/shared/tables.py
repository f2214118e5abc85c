"""Results as DataFrames, with columns named after the fitted attributes."""

from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Floats
from .result import Result

VARIOGRAMS = ("variogram_x", "variogram_y", "cross_variogram")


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
            name: np.broadcast_to(values, shape).flatten()
            for name, values in columns.items()
        },
        index=index,
    )


def pick(result: Result, *names: str) -> dict[str, Any]:
    """Return fields of a result by name."""
    return {name: getattr(result, name) for name in names}


def bin_axes(shape: tuple[int, ...]) -> dict[str, Any]:
    """Label the axes of one variable's correlogram."""
    if len(shape) == 1:
        return {"bin": range(shape[0])}
    return {"direction": np.arange(shape[0]) * 180 / shape[0], "bin": range(shape[1])}


def tabulate_lags(features: Any, lags: Floats, columns: dict[str, Any]) -> pd.DataFrame:
    """Return a row per feature and lag, with the lag along each coordinate."""
    along = {f"lags_{axis}": values for axis, values in enumerate(lags.T)}
    if len(along) == 1:
        along = {"lags": lags[:, 0]}
    return tabulate({"feature": features, "lag": range(len(lags))}, along | columns)


def keep_pairs(table: pd.DataFrame, n_features: int) -> pd.DataFrame:
    """Keep one row of each two features, from a table whose last axes are (p, p)."""
    upper = np.triu(np.ones((n_features, n_features), dtype=bool), 1)
    return table[np.resize(upper, len(table))].copy()
