"""What the input layer hands to the estimators."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._geometry import Sites
from .._typing import Floats, Ints, Mask
from .layout import Layout

# Sparse X is made dense this many values at a time.
SPARSE_BLOCK = 2**21


class Labels(NamedTuple):
    """What the variables and the coordinates are called."""

    features: list[Any]
    target: str
    coords: list[str | None]
    source: str  # "coords", "grid", "rows", "columns", "index" or "carried".
    metric: str
    unit: str | None
    weighted_by: tuple[str, ...] = ()  # "area", "sample_weight", or both.
    covariates: tuple[str, ...] = ()
    trends: tuple[str, ...] = ()  # As `detrend` names them.

    @property
    def allowed_for(self) -> bool:
        """Whether anything was taken out of the values."""
        return bool(self.covariates or self.trends)


@dataclass(frozen=True, kw_only=True)
class Description:
    """The names and the form of the input."""

    labels: Labels
    flat: bool  # X was one variable, so results have no feature axis.
    positions: list[int]  # Of the features among X's columns.
    n_columns: int
    column_names: np.ndarray | None
    layout: Layout


class Column(NamedTuple):
    """A weight or covariate at every row, in its own type."""

    label: Any
    description: str
    values: Any


class Group(NamedTuple):
    """Features that are present at the same sites, with the target if there is one."""

    columns: Ints
    sites: Sites
    # All variables in one array, as the engines take them. Read it, and results that
    # have a row per variable, through `features` and `target`.
    values: Floats
    keep: Mask | None = None  # Which of all the sites these are; None for all.
    rank: int = 0  # Of the covariates that were taken out.

    @property
    def features(self) -> slice:
        """The rows of the features."""
        return slice(len(self.columns))

    @property
    def target(self) -> int:
        """The row of the target."""
        return len(self.columns)

    @property
    def couples(self) -> Ints:
        """The rows of each feature and of the target, shaped (n_features, 2)."""
        return np.array([(row, self.target) for row in range(len(self.columns))])


@dataclass(frozen=True)
class Observations:
    """The sites that any feature uses, and the values there."""

    about: Description
    sites: Sites
    # Yields feature numbers, and the `Group.values` of those features.
    blocks: Callable[[], Iterator[tuple[Ints, Floats]]]
    complete: bool  # No value is missing.
    # In rows: the amounts, which are ranked when the values are; and indicators and trends.
    covariates: tuple[Floats, Floats] | None = None
    used: Mask | None = None  # Which rows of the input are the sites; None for all.
    places: tuple[
        Floats, ...
    ] = ()  # Their coordinates as read: by row, or a grid's axes.
    step: Callable[[Group], Group] | None = None  # Is applied to each group.

    def whole(self) -> Group:
        """Return the single group of input that was read in whole rows."""
        [group] = self.groups()
        return group

    def groups(self) -> Iterator[Group]:
        """Yield the features, grouped by where they are missing."""
        return self._groups() if self.step is None else map(self.step, self._groups())

    def batches(self) -> Iterator[list[Group]]:
        """Yield the groups, as many at a time as fill a block."""
        groups = self.groups()
        size = max(1, SPARSE_BLOCK // self.sites.n_sites)
        while batch := list(islice(groups, size if not self.complete else 1)):
            yield batch

    def _groups(self) -> Iterator[Group]:
        weights = self.sites.weights
        for columns, values in self.blocks():
            if self.complete:
                yield Group(columns, self.sites, values)
                continue
            present = ~np.isnan(values[: len(columns)])
            for rows in group_by_pattern(present):
                keep = present[rows[0]]
                sites = self.sites if keep.all() else self.sites.subset(keep)
                if weights is not None and keep.any() and not keep.all():
                    sites = sites.weighted(weights[keep])
                chosen = values[[*rows, *range(len(columns), len(values))]]
                yield Group(columns[rows], sites, chosen.compress(keep, axis=1), keep)

    def restore(self, rows: np.ndarray, gap: float = np.nan) -> np.ndarray:
        """Give rows of values at the sites the shape and order of y."""
        if self.used is not None:
            values = rows
            rows = np.full((len(rows), len(self.used)), gap, rows.dtype)
            rows[:, self.used] = values
        return self.about.layout.restore(rows)

    def names(self, group: Group) -> list[Any]:
        """Return the label of each row of a group's values."""
        labels = self.about.labels
        names = [labels.features[k] for k in group.columns]
        return [*names, labels.target][: len(group.values)]


def group_by_pattern(flags: Mask) -> list[list[int]]:
    """Return the numbers of the rows of `flags`, with equal rows together."""
    patterns: dict[bytes, list[int]] = {}
    for row, packed in enumerate(np.packbits(flags, axis=1)):
        patterns.setdefault(packed.tobytes(), []).append(row)
    return list(patterns.values())
