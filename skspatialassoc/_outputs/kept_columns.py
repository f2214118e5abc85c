"""Hand some columns of a table on, as they came."""

from typing import Any

import numpy as np
import pandas as pd

from .._inputs import Table, find_missing
from .._inputs.numbers import is_instance


def kept_columns(
    X: Any, table: Table, kept: list[int], output: str, nan_policy: str, any_type: bool
) -> Any:
    """Return columns of the `table` of X, for an `output` as ``set_output`` names it.

    Without `any_type` they must be numbers, and those that were text become floats.
    """
    if table.sparse:
        return (X if hasattr(X, "tocsr") else table.data).tocsr()[:, kept]
    is_frame = isinstance(table.data, pd.DataFrame)
    chosen = table.data.iloc[:, kept] if is_frame else table.data[:, kept]
    kinds = [dtype.kind for dtype in chosen.dtypes] if is_frame else [chosen.dtype.kind]
    if any_type and not set(kinds) <= set("biuf"):
        values = pd.DataFrame(chosen).astype(object).to_numpy(copy=True)
        gaps = pd.isna(values)
        values[gaps] = np.nan  # Encoders know no other gap.
        checked = np.where(gaps, np.nan, 0)
    else:
        values = checked = table.select(kept)
    find_missing(checked.T, lambda k: table.describe(kept[k]), nan_policy)
    if output == "default" or not is_frame or not kept:
        return values
    if output == "polars" and is_instance(X, "polars", "DataFrame"):
        return X[:, kept]
    chosen = chosen.copy()
    for k, dtype in enumerate(chosen.dtypes):
        if not any_type and dtype.kind == "O" and dtype != "category":
            chosen.isetitem(k, values[:, k])
    return chosen
