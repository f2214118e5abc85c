"""X as a table of columns, and y as one column, whichever library holds them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._typing import Floats
from ..axis_labels import AxisLabels, axis_of
from ..column_kinds import read_amounts, read_column
from ..column_names import ColumnNames
from ..numbers import as_array, is_instance, is_plain, read_numbers
from ..observations import Column
from ..screening import list_some
from .other_dataframes import to_pandas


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
            rows = axis_of(
                data,
                data.dims[0] if is_instance(data, "xarray", "DataArray") else 0,
                name,
            )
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
        if not (
            isinstance(data, pd.DataFrame | pd.Series | pd.Index)
            or sparse.issparse(data)
        ):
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
        found = [
            k for k, dtype in enumerate(self.data.dtypes) if dtype.name == "geometry"
        ]
        active = getattr(self.data, "active_geometry_name", None)
        return sorted(found, key=lambda k: self.label(k) != active)

    @property
    def row_labels(self) -> AxisLabels:
        """The labels of the rows, and the geometries or coordinates that they carry."""
        shapes = self.geometry_columns
        return self._rows._replace(
            places=self.column(shapes[0]) if shapes else self.places
        )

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
        return Column(
            self.label(position), self.describe(position), self.column(position)
        )

    def read_into(self, out: Floats, positions: Sequence[int]) -> None:
        """Write some columns, as numbers, to the rows of `out`."""
        data = self.data
        if isinstance(data, pd.DataFrame) and len(positions) > 8:
            chosen = data.iloc[:, positions]
            numeric = all(
                isinstance(t, np.dtype) and t.kind in "biuf" for t in set(chosen.dtypes)
            )
            if numeric and _copy_exactly(
                out, chosen.to_numpy(dtype=np.float64), chosen.dtypes
            ):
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
            chosen = np.asarray(
                self.data.iloc[:, positions] if frame else self.data[:, positions]
            )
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
        return pd.DataFrame(
            {names[k] if names else k: self.at(k) for k in places}, self.index
        )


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
