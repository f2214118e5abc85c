"""Read the user's own maps, which stand for y under the null hypothesis."""

from typing import Any

import numpy as np

from .._typing import Floats, Mask
from .numbers import read_numbers
from .screening import find_missing
from .sources import Source


def read_null_maps(maps: Any, y: Any, source: Source, used: Mask | None) -> Floats:
    """Return a row for each map, at the sites that are used."""
    columns = source.read_aligned(maps, "surrogates")
    rows = np.array(
        [read_numbers(column.values, column.description) for column in columns]
    )
    find_missing(rows, lambda k: columns[k].description, "omit")
    gaps = np.isnan(read_numbers(source.read_aligned(y, "y")[0].values, "y"))
    for column, row in zip(columns, rows, strict=True):
        if n_other := np.count_nonzero(np.isnan(row) != gaps):
            raise ValueError(
                f"The gaps of {column.description} differ from those of y at {n_other:,} "
                "site(s), so "
                "the two are not comparable. Make y and all the maps NaN wherever any of them is."
            )
    return rows if used is None else rows[:, used]
