"""The tables and columns of polars, Arrow and NumPy, as those of pandas."""

from typing import Any

import numpy as np
import pandas as pd

from ..numbers import is_instance


def to_pandas(data: Any) -> Any:
    """Return a table or column as a pandas one, and anything else unchanged."""
    if is_instance(data, "polars", "LazyFrame"):
        raise TypeError("Got a polars LazyFrame. Call collect() on it first.")
    if is_instance(data, "polars", "DataFrame"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data})
    if is_instance(data, "polars", "Series"):
        return _from_polars(data)
    if is_instance(data, "pyarrow", "Table", "RecordBatch", "Array", "ChunkedArray"):
        return data.to_pandas(integer_object_nulls=True)
    if isinstance(data, pd.api.extensions.ExtensionArray):
        return pd.Series(data)
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        return pd.DataFrame(data)
    return data


def _from_polars(column: Any) -> pd.Series:
    """Convert without pyarrow, which polars' own conversion needs."""
    if is_instance(column.dtype, "polars", "Categorical"):
        values: Any = pd.Categorical(column.to_list())
    elif is_instance(column.dtype, "polars", "Enum"):
        values = pd.Categorical(
            column.to_list(), column.dtype.categories.to_list(), ordered=True
        )
    elif getattr(column.dtype, "time_zone", None):
        values = column.to_list()
    elif column.dtype.is_integer() and column.null_count():
        values = pd.array(column.to_list())
    else:
        values = column.to_numpy()
    return pd.Series(values, name=column.name)
