"""Read the user's own maps, which stand for y under the null hypothesis."""

from typing import Any

import numpy as np

from .._typing import Floats, Mask
from .numbers import read_numbers
from .screening import find_missing
from .sources import Source


def read_null_maps(maps: Any, source: Source, used: Mask | None) -> Floats:
    """Return a row for each map, at the sites that are used. Each may have gaps of its own."""
    columns = source.read_aligned(maps, "surrogates")
    rows = np.array(
        [read_numbers(column.values, column.description) for column in columns]
    )
    find_missing(rows, lambda k: columns[k].description, "omit")
    rows = rows if used is None else rows[:, used]
    for column, share in zip(columns, np.isnan(rows).mean(axis=1), strict=True):
        if share > 0.5:
            raise ValueError(
                f"{column.description} lacks {share:.0%} of the sites of y, so the two are not "
                "comparable. Leave that map out, or make y NaN at those sites too."
            )
    return rows
