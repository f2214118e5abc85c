"""What the input layer hands to the estimators."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._geometry import Sites
from .._typing import Floats, Ints, Mask

# Sparse X is made dense this many values at a time.
SPARSE_BLOCK = 2**21


@dataclass(frozen=True)
class Description:
    """The names and forms of the input."""

    flat: bool  # X was one variable, so results have no feature axis.
    features: list[Any]
    positions: list[int]  # Of the features among X's columns.
    n_columns: int
    column_names: np.ndarray | None
    target_name: str
    coord_names: list[str | None]
    source: str  # "coords", "grid", "rows", "columns", "index" or "carried".
    metric: str
    unit: str | None


class Group(NamedTuple):
    """Features that are present at the same sites."""

    columns: Ints
    sites: Sites
    values: Floats  # The features, and then the target if there is one.


@dataclass(frozen=True)
class Observations:
    """The sites that any feature uses, and the values there."""

    about: Description
    sites: Sites
    # Yields feature numbers, and their values followed by the target's.
    blocks: Callable[[], Iterator[tuple[Ints, Floats]]]
    complete: bool  # No value is missing.

    @property
    def values(self) -> Floats:
        """All values, for input that is not sparse."""
        [(_, values)] = self.blocks()
        return values

    def groups(self) -> Iterator[Group]:
        """Yield the features, grouped by where they are missing."""
        for columns, values in self.blocks():
            if self.complete:
                yield Group(columns, self.sites, values)
                continue
            present = ~np.isnan(values[: len(columns)])
            for rows in group_by_pattern(present):
                keep = present[rows[0]]
                sites = self.sites if keep.all() else self.sites.subset(keep)
                chosen = values[[*rows, *range(len(columns), len(values))]]
                yield Group(columns[rows], sites, chosen.compress(keep, axis=1))

    def labels(self, columns: Ints, where: Mask) -> list[Any]:
        """Return the labels of those rows of a group's values where a mask is true."""
        features, target = self.about.features, self.about.target_name
        rows = np.flatnonzero(where)
        return [features[columns[k]] if k < len(columns) else target for k in rows]


def group_by_pattern(flags: Mask) -> list[list[int]]:
    """Return the numbers of the rows of `flags`, with equal rows together."""
    patterns: dict[bytes, list[int]] = {}
    for row, packed in enumerate(np.packbits(flags, axis=1)):
        patterns.setdefault(packed.tobytes(), []).append(row)
    return list(patterns.values())
