"""Coordinates, and a target, that are named among the columns of X."""

from typing import Any

import numpy as np

from .column_names import ColumnNames, listed_names
from .formats.tables import Table, index_of
from .formats.xarray_objects import is_labelled
from .numbers import is_instance


def names_in_coords(coords: Any, X: Any) -> list[str] | None:
    """Return the columns that a `coords` argument names; None if it holds the places itself."""
    if isinstance(coords, str):
        return [coords] if coords != "grid" and coords in _names_of(X) else None
    if not (names := listed_names(coords)):
        return None
    if is_labelled(X):
        sizes = list(X.sizes.values())
    else:
        sizes = [X.shape[0] if hasattr(X, "shape") else len(X)]
    one_for_each_site = len(names) in (*sizes, np.prod(sizes))
    return names if not one_for_each_site or set(names) <= set(_names_of(X)) else None


def check_same_coords(names: list[str], coords_from: Any, X: Any) -> None:
    """Refuse a `coords_from` that means other columns than the `names`."""
    if coords_from is None:
        return
    columns = ColumnNames(_names_of(X))
    keys = np.ravel(np.array(coords_from, dtype=object))
    found = [
        k if isinstance(k, str) else columns.names[columns.find(k, "coords_from")]
        for k in keys
    ]
    if found != names:
        raise ValueError(
            f"coords names the columns {names}, and coords_from is {coords_from!r}. Give the "
            "coordinates one way: drop coords, or set coords_from=None."
        )


def take_coords(X: Any, coords_from: Any) -> Any:
    """Return the columns of X, or its index, as a `coords` argument."""
    if isinstance(coords_from, str) and coords_from == "index":
        if (index := index_of(X)) is None:
            raise ValueError(
                "coords_from='index' needs X to be a pandas object. Name columns instead."
            )
        return index
    table = Table(X)
    return table.columns_at(table.locate(coords_from))


def column_named(X: Any, name: str, argument: str) -> Any:
    """Return the one column of X, of its ``obs``, or variable of a Dataset that has this name."""
    if is_labelled(X):
        ColumnNames(_names_of(X)).find(name, argument)
        return X[name]
    table = Table(X)
    return table.columns_at([table.names.find(name, argument)])[name]


def _names_of(X: Any) -> list[Any]:
    if is_labelled(X):
        return [*X.coords, *getattr(X, "data_vars", ())]
    if is_instance(X, "anndata", "AnnData"):
        return [*X.var_names, *X.obs.columns]
    return list(getattr(X, "column_names", getattr(X, "columns", ())))
