"""The target's mean, or its classes' shares, in each class or tenth of a column."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._io import MOST_CODES
from ..._typing import Floats
from .contrasts import GAP, ContrastMap

_N_PARTS = 10


class Named(NamedTuple):
    """A column or the target, as the user knows it."""

    label: Any
    classes: dict[
        Any, int
    ]  # The number of each by its name; empty if they are their own.

    def names(self, levels: Floats) -> list[Any]:
        """Return the name of each level."""
        names: dict[float, Any] = {
            number: name for name, number in self.classes.items()
        }
        names[GAP] = "missing"
        found = (names.get(level, level) for level in levels.tolist())
        return [
            int(name) if isinstance(name, float) and name.is_integer() else name
            for name in found
        ]


class Profiler:
    """What the profiles of all columns share: the target at the sites of all maps."""

    def __init__(
        self, maps: list[ContrastMap], mean_weights: Floats, y: Named, has_classes: bool
    ) -> None:
        self.weights = np.hstack(
            [each.weights * mean for each, mean in zip(maps, mean_weights, strict=True)]
        )
        values = np.hstack([each.target for each in maps])
        self.columns = ["mean"]
        self.rows = values[None]
        if has_classes:
            levels = np.unique(values)
            self.columns = y.names(levels)
            self.rows = 1.0 * (values == levels[:, None])
        if len(maps) > 1 or maps[0].adjuster:
            overall = np.average(self.rows, 1, self.weights, keepdims=True)
            ends = np.cumsum([len(each.target) for each in maps])
            for each, rows in zip(
                maps, np.split(self.rows, ends[:-1], axis=1), strict=True
            ):
                each.adjusted(rows)
                rows += overall - np.average(rows, 1, each.weights, keepdims=True)

    def of(self, values: Floats, x: Named, is_categorical: bool) -> dict[str, Any]:
        """Return the labels, counts and means of a column's parts, as plain arrays."""
        values = np.nan_to_num(values, nan=GAP) if is_categorical else values
        known = ~np.isnan(values)
        values = values[known]
        weights = self.weights[known]
        levels, parts = np.unique(values, return_inverse=True)
        if is_categorical or len(levels) <= MOST_CODES:
            labels = x.names(levels)
        else:
            edges = np.quantile(values, np.arange(1, _N_PARTS) / _N_PARTS)
            parts = np.unique(np.searchsorted(edges, values), return_inverse=True)[1]
            labels = (np.bincount(parts, values) / np.bincount(parts)).tolist()
        sums = [np.bincount(parts, weights * row[known]) for row in self.rows]
        return {
            "index": labels,
            "columns": self.columns,
            "data": np.transpose(sums / np.bincount(parts, weights)),
            "counts": np.bincount(parts),
        }


def tabulate_profile(profile: dict[str, Any], feature: Any) -> pd.DataFrame:
    """Return a row for each class or tenth."""
    index = pd.Index(profile["index"], name=feature, tupleize_cols=False)
    table = pd.DataFrame(profile["data"], index, profile["columns"])
    table.insert(table.shape[1], "count", profile["counts"], allow_duplicates=True)
    return table
