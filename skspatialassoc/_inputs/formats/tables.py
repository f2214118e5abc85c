"""X as a table of columns, and y as one column, whichever library holds them."""

from collections.abc import Callable, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._typing import Floats
from ..alignment import RowLabels
from ..column_kinds import read_amounts, read_column
from ..numbers import as_array, is_instance, is_plain, read_numbers
from ..observations import Column
from ..roles import clean_name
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
    def row_labels(self) -> RowLabels:
        """The labels of the rows, and the geometries or coordinates that they carry."""
        shapes = self.geometry_columns
        return RowLabels(self.index, self.column(shapes[0]) if shapes else self.places)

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

    def locate(self, keys: Any) -> list[int]:
        """Return the positions of the columns that `coords_from` names."""
        if isinstance(keys, str | Integral):
            keys = [keys]
        if not isinstance(
            keys, list | tuple | range | np.ndarray | pd.Index
        ) or not len(keys):
            raise TypeError(
                "coords_from must be a list of column names or positions, 'index' or "
                f"'rows'; got {keys!r:.80}."
            )
        positions = [self._locate_one(key) for key in keys]
        if len(set(positions)) < len(positions):
            raise ValueError(
                f"coords_from={keys!r} names a column twice. Name each once."
            )
        return positions

    def _locate_one(self, key: Any) -> int:
        if isinstance(key, Integral) and not isinstance(key, bool):
            if not -self.n_columns <= int(key) < self.n_columns:
                raise ValueError(
                    f"coords_from names position {key}, but X has {self.n_columns} "
                    "feature(s). Positions count from 0."
                )
            return int(key) % self.n_columns
        if not isinstance(key, str):
            raise TypeError(
                f"coords_from must hold column names or positions; got {key!r:.60}. "
                "The coordinates themselves go to fit, as coords."
            )
        if self.labels is None:
            raise ValueError(
                f"coords_from names the column {key!r}, but X has no column names. Give "
                "positions, 'index' or 'rows', or keep X a DataFrame: in a Pipeline, "
                "call set_output(transform='pandas')."
            )
        found = [k for k, label in enumerate(self.labels) if label == key]
        if len(found) > 1:
            raise ValueError(
                f"X has {len(found)} columns named {key!r}. Rename all but one."
            )
        if not found:
            names = [str(label) for label in self.labels]
            close = [n for n in names if clean_name(n).endswith(clean_name(key))]
            close = close or get_close_matches(key, names, 1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ValueError(
                f"coords_from names the column {key!r}, which X does not have.{hint} Its "
                f"columns are {list_some(list(map(repr, names)))}; 'index' and 'rows' "
                "are the other options."
            )
        return found[0]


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
