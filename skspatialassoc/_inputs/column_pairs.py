"""Read a list of pairs of columns, by name or by position."""

from typing import Any

import numpy as np

from .._typing import Ints
from .column_names import ColumnNames
from .formats.other_dataframes import to_pandas
from .observations import Metadata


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
        second = (
            ColumnNames(of_y, owner="y"),
            dict(enumerate(range(len(of_x), len(metadata.positions)))),
        )
    found = np.column_stack(
        [_locate(table[:, 0], *first), _locate(table[:, 1], *second)]
    )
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
