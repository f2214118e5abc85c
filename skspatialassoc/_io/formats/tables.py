"""Tables and columns, whichever library holds them: read as pandas', and handed on as they came."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._typing import Floats, Ints
from ..axis_labels import AxisLabels, axis_of
from ..column_kinds import read_amounts, read_column
from ..column_names import ColumnNames
from ..numbers import as_array, is_instance, is_plain, read_numbers
from ..observations import Column, Metadata
from ..screening import find_missing, list_some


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
        levels = column.dtype.categories.to_list()
        values = pd.Categorical(column.to_list(), levels, ordered=True)
    elif getattr(column.dtype, "time_zone", None):
        values = column.to_list()
    elif column.dtype.is_integer() and column.null_count():
        values = pd.array(column.to_list())
    else:
        values = column.to_numpy()
    return pd.Series(values, name=column.name)


def index_of(data: Any) -> pd.Index | None:
    """Return the labels of the rows, if there are any."""
    if is_instance(data, "anndata", "AnnData"):
        return data.obs_names
    if is_instance(data, "xarray", "DataArray") and data.ndim == 1:
        return None if data.name in data.dims else data.indexes.get(data.dims[0])
    return data.index if isinstance(data, pd.DataFrame | pd.Series) else None


class Table:
    """A frame, an array or a sparse matrix; a 1-D input is one column."""

    def __init__(self, data: Any, name: str = "X") -> None:
        self.name = name
        if is_instance(data, "anndata", "Raw"):
            data = data.to_adata()
        self.index = index_of(data)
        rows = None
        if self.index is not None:
            axis = data.dims[0] if is_instance(data, "xarray", "DataArray") else 0
            rows = axis_of(data, axis, name)
        data = to_pandas(data)
        self.labels: list[Any] | None = None
        self.places = None  # Coordinates that are carried beside the columns.
        self.annotations: Any = {}  # Other columns that are carried beside them.
        if is_instance(data, "anndata", "AnnData"):
            if data.X is None:
                raise ValueError(
                    f"{name} is an AnnData without a matrix. Set its X to a layer."
                )
            self.labels = list(data.var_names)
            self.places = data.obsm.get("spatial")
            self.annotations = getattr(data, "obs", {})
            data = data.X[:] if data.isbacked else data.X
        is_pandas = isinstance(data, pd.DataFrame | pd.Series | pd.Index)
        if not (is_pandas or sparse.issparse(data)):
            data = as_array(data, name)
        if data.ndim not in (1, 2):
            raise ValueError(
                f"{name} must have one row per site, shaped (n,) or (n, p); got "
                f"{type(data).__name__} of shape {data.shape}. For images and volumes, "
                "pass coords='grid'."
            )
        self.is_1d = data.ndim == 1
        if isinstance(data, pd.Series | pd.Index):
            self.labels = None if data.name is None else [data.name]
            data = data.to_frame()
        elif isinstance(data, pd.DataFrame):
            self.labels = list(data.columns)
        elif self.is_1d:
            data = data.reshape((-1, 1))
        self.sparse = sparse.issparse(data)
        self.data = sparse.csc_array(data) if self.sparse else data
        self.n_rows, self.n_columns = data.shape
        self._rows = rows or AxisLabels(name, self.n_rows)

    @property
    def feature_names(self) -> np.ndarray | None:
        """The column names if all are strings, as scikit-learn records them."""
        named = self.labels and all(isinstance(name, str) for name in self.labels)
        return np.array(self.labels, dtype=object) if named and not self.is_1d else None

    @property
    def geometry_columns(self) -> list[int]:
        """The positions of the columns of geometries, the active one first."""
        if not isinstance(self.data, pd.DataFrame):
            return []
        found = [k for k, t in enumerate(self.data.dtypes) if t.name == "geometry"]
        active = getattr(self.data, "active_geometry_name", None)
        return sorted(found, key=lambda k: self.label(k) != active)

    @property
    def row_labels(self) -> AxisLabels:
        """The labels of the rows, and the geometries or coordinates that they carry."""
        shapes = self.geometry_columns
        places = self.column(shapes[0]) if shapes else self.places
        return self._rows._replace(places=places)

    def label(self, position: int) -> Any:
        """Return a column's name, or one made of its position."""
        if self.labels is not None:
            return self.labels[position]
        return self.name.lower() if self.is_1d else f"{self.name.lower()}{position}"

    def describe(self, position: int) -> str:
        """Name a column in a message."""
        if self.labels is not None:
            return f"column {self.labels[position]!r} of {self.name}"
        return self.name if self.is_1d else f"column {position} of {self.name}"

    def column(self, position: int) -> Any:
        """Return one column in its own type."""
        if isinstance(self.data, pd.DataFrame):
            return self.data.iloc[:, position]
        if self.sparse:
            return self.data[:, [position]].toarray().ravel()
        return self.data[:, position]

    def named_column(self, position: int) -> Column:
        """Return one column with its label."""
        values = self.column(position)
        return Column(self.label(position), self.describe(position), values)

    def read_into(self, out: Floats, positions: Sequence[int]) -> None:
        """Write some columns, as numbers, to the rows of `out`."""
        data = self.data
        if isinstance(data, pd.DataFrame) and len(positions) > 8:
            chosen = data.iloc[:, positions]
            types = set(chosen.dtypes)
            numeric = all(isinstance(t, np.dtype) and t.kind in "biuf" for t in types)
            if numeric and _copy_exactly(out, chosen.to_numpy(float), types):
                return
        elif self.sparse:
            out[:] = read_numbers(data[:, positions].toarray(), self.name).T
            return
        elif type(data) is np.ndarray and data.dtype.kind in "biuf":
            chosen = data if len(positions) == self.n_columns else data[:, positions]
            if _copy_exactly(out, chosen, [data.dtype]):
                return
        for row, position in zip(out, positions, strict=True):
            row[:] = read_amounts(self.named_column(position))

    def select(self, positions: Sequence[int]) -> np.ndarray:
        """Return some columns as numbers, in their own type if they share one."""
        frame = isinstance(self.data, pd.DataFrame)
        if frame or type(self.data) is np.ndarray:
            chosen = np.asarray((self.data.iloc if frame else self.data)[:, positions])
            if chosen.dtype.kind in "biuf":
                return np.require(chosen, requirements="W")
        selected = np.empty((len(positions), self.n_rows))
        self.read_into(selected, positions)
        return selected.T

    @property
    def names(self) -> ColumnNames:
        """The names of the columns, and then of those that are carried beside them."""
        own = self.labels or []
        return ColumnNames([*own, *self.annotations], self.n_columns, self.name)

    def at(self, place: int) -> Any:
        """Return the column at a place among the `names`."""
        if place < self.n_columns:
            return self.column(place)
        return self.annotations.iloc[:, place - self.n_columns]

    def locate(self, keys: Any) -> list[int]:
        """Return the places of the columns that `coords_from` names."""
        if not np.size(keys) or np.ndim(keys) > 1:
            raise TypeError(
                "coords_from must be a list of column names or positions, 'index' or "
                f"'rows'; got {keys!r:.80}. The coordinates themselves go to fit, as coords."
            )
        places = self.names.find_all(keys, "coords_from")
        if len(set(places)) < len(places):
            raise ValueError(
                f"coords_from={keys!r} names a column twice. Name each once."
            )
        return places

    def columns_at(self, places: list[int]) -> pd.DataFrame:
        """Return some columns in their own types, and with any names."""
        names = self.names.names
        columns = {names[k] if names else k: self.at(k) for k in places}
        return pd.DataFrame(columns, self.index)


def _copy_exactly(out: Floats, columns: np.ndarray, types: Any) -> bool:
    """Write `columns` to the rows of `out`; return whether no integer can have lost digits."""
    out[:] = columns.T
    return all(map(is_plain, set(types))) or not (np.abs(out) >= 2**53).any()


def read_target(
    y: Any, two_classes: bool = False, read: Callable[[Column], Floats] | None = None
) -> tuple[Table, Floats]:
    """Return y as a table and as numbers. With `two_classes`, labels become 0 and 1."""
    table = Table(y, "y")
    if table.n_columns != 1:
        raise ValueError(
            f"y must be one variable, shaped (n,); got ({table.n_rows}, "
            f"{table.n_columns}). Put several variables in X, or for images pass "
            "coords='grid'."
        )
    column = table.named_column(0)
    if read:
        return table, read(column)
    is_ordered = getattr(column.values.dtype, "ordered", False)
    if two_classes and is_ordered and len(read_column(column).classes) == 2:
        # A classifier sorts two classes by their names, whatever their order.
        column = column._replace(values=column.values.astype(object))
    try:
        return table, read_amounts(column)
    except ValueError as error:
        _, codes, classes = read_column(column, labels=True)
        if not two_classes or len(classes) > max(20, len(codes) // 10):
            raise
        if len(classes) > 2:
            raise ValueError(
                f"y holds {len(classes)} classes ({list_some(list(map(repr, classes)))}), "
                "and the test needs a number or two classes. Test one class against the "
                f"rest, as in y == {classes[0]!r}, or encode ordered classes as numbers."
            ) from error
    # The class whose name comes last counts as 1, whatever the type's own order.
    return table, 1 - codes if str(classes[0]) > str(classes[-1]) else codes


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


def read_column_pairs(pairs: Any, metadata: Metadata) -> Ints:
    """Return the pairs as numbers of features, shaped (n_pairs, 2).

    If the features end in the columns of a y, the second of a pair is one of those.
    """
    table = np.array(to_pandas(pairs), dtype=object)
    if table.ndim != 2 or table.shape[1] != 2 or not len(table):
        raise ValueError(
            "pairs must be a list of pairs, or a table of two columns, of column names or "
            f"positions; got {pairs!r:.80}."
        )
    of_x = [position for position in metadata.positions if position >= 0]
    names: list[Any] = [None] * metadata.n_columns
    for position, label in zip(of_x, metadata.labels.features, strict=False):
        names[position] = label
    first = second = ColumnNames(names), dict(zip(of_x, range(len(of_x)), strict=True))
    if of_y := metadata.labels.features[len(of_x) :]:
        numbers = range(len(of_x), len(metadata.positions))
        second = ColumnNames(of_y, owner="y"), dict(enumerate(numbers))
    found = np.c_[_locate(table[:, 0], *first), _locate(table[:, 1], *second)]
    if (same := found[:, 0] == found[:, 1]).any():
        raise ValueError(
            f"pairs sets {table[same.argmax(), 0]!r} against itself. Drop that pair."
        )
    return found


def _locate(
    keys: np.ndarray, columns: ColumnNames, features: dict[int, int]
) -> list[int]:
    """Return the number of each key's feature; `features` has those by position."""
    places = [columns.find(key, "pairs", any_label=True) for key in keys]
    if others := set(places) - set(features):
        raise ValueError(
            f"pairs names position {min(others)}, which is no feature. Correct or drop that pair."
        )
    return [features[place] for place in places]
