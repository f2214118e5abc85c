"""Read a list of pairs of columns, by name or by position."""

from collections import Counter
from numbers import Integral
from typing import Any

import numpy as np

from .._typing import Ints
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
    of_x = {
        position: k for k, position in enumerate(metadata.positions) if position >= 0
    }
    of_y = dict(enumerate(range(len(of_x), len(metadata.positions))))
    sides = ("X", of_x), ("y", of_y) if of_y else ("X", of_x)
    found = np.column_stack(
        [
            _locate(keys, metadata.labels.features, *side)
            for keys, side in zip(table.T, sides, strict=True)
        ]
    )
    if (same := found[:, 0] == found[:, 1]).any():
        raise ValueError(
            f"pairs sets {table[same.argmax(), 0]!r} against itself. Drop that pair."
        )
    return found


def _locate(
    keys: np.ndarray, labels: list[Any], name: str, by_position: dict[int, int]
) -> list[int]:
    counts = Counter(labels[k] for k in by_position.values())
    by_label = {labels[k]: k for k in by_position.values() if counts[labels[k]] == 1}
    numbers = []
    for key in keys:
        number = by_label.get(
            key, by_position.get(int(key)) if isinstance(key, Integral) else None
        )
        if number is None:
            cause = "is the name of several columns" if counts[key] else "is no feature"
            raise ValueError(
                f"pairs names {key!r}, which {cause} of {name}. Correct or drop that pair."
            )
        numbers.append(number)
    return numbers
