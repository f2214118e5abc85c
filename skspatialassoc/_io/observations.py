"""What the input layer hands to the estimators."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, islice
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from .._sites import Sites
from .._typing import Floats, Ints, Mask
from .formats.dates import Calendar, read_calendar


class Layout(NamedTuple):
    """How y's cells were turned into rows. Its methods also take Dask arrays."""

    shape: tuple[int, ...]  # y's own.
    grid: tuple[int, ...]  # The same, without the axes of length 1 that were dropped.
    orders: tuple[Any, ...]  # The slice or indices that each axis was then taken by.
    axes: tuple[int, ...]  # The order that the axes were then put in.
    # The axis whose last cells repeat its first, and were dropped.
    wrapped: int | None = None

    @classmethod
    def as_given(cls, shape: tuple[int, ...]) -> "Layout":
        """Return the layout of an array whose cells are the rows, in C order."""
        return cls(shape, shape, (slice(None),) * len(shape), tuple(range(len(shape))))

    def to_site_order(self, array: Any) -> Any:
        """Put an array of y's shape in the order of the rows."""
        whole = [size + (axis == self.wrapped) for axis, size in enumerate(self.grid)]
        array = array.reshape(whole)[tuple(map(slice, self.grid))]
        for axis, order in enumerate(self.orders):
            array = array[(slice(None),) * axis + (order,)]
        return array.transpose(self.axes)

    def restore(self, stack: Any) -> Any:
        """Give each entry along the first axis of `stack` the shape and order of y."""
        stack = stack.reshape(len(stack), *(self.grid[axis] for axis in self.axes))
        stack = stack.transpose(0, *(1 + np.argsort(self.axes)).tolist())
        for axis, order in enumerate(self.orders, start=1):
            back = order if isinstance(order, slice) else np.argsort(order)
            stack = stack[(slice(None),) * axis + (back,)]
        if self.wrapped is not None:
            around = np.arange(self.grid[self.wrapped] + 1) % self.grid[self.wrapped]
            stack = stack[(slice(None),) * (1 + self.wrapped) + (around,)]
        return stack.reshape(len(stack), *self.shape)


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
    # With adjust="auto": the curves and products that the fit takes out of each variable.
    added_terms: dict[Any, set[str]] | None = None
    rtol: float = 0.0  # Of a fit whose null variances are approximate.

    @property
    def is_adjusted(self) -> bool:
        """Whether anything was taken out of the values."""
        return bool(self.covariates or self.trends)


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """The names and the form of the input."""

    labels: Labels
    x_is_1d: bool  # Results then have no feature axis.
    positions: list[int]  # Of the features among X's columns.
    n_columns: int
    column_names: np.ndarray | None
    layout: Layout
    labelled: tuple[Any, ...] = ()  # Of xarray input: the map of y, and then X's.
    named_coords: list[str] | None = None  # The columns that `coords` named.


class Column(NamedTuple):
    """A target, weight or covariate at every row, in its own type."""

    label: Any
    description: str
    values: Any


@dataclass(frozen=True)
class Block:
    """Some features, and the target if there is one, as the rows of one array.

    Engines take all variables in one array. Which row is which is said here alone.
    """

    columns: Ints  # Which of all the features these are.
    values: Floats
    feature_rows: slice
    target_row: int | None

    @staticmethod
    def empty(columns: Ints, n_sites: int, has_target: bool) -> "Block":
        """Return a block whose values are yet to be written."""
        n_features = len(columns)
        values = np.empty((n_features + int(has_target), n_sites))
        target_row = n_features if has_target else None
        return Block(columns, values, slice(n_features), target_row)

    @staticmethod
    def stack(columns: Ints, features: Floats, target: Floats | None) -> "Block":
        """Return a block with a copy of these variables."""
        block = Block.empty(columns, features.shape[1], target is not None)
        block.features[:] = features
        if target is not None:
            block.target[:] = target
        return block

    @property
    def features(self) -> Floats:
        """A view of the features' values."""
        return self.values[self.feature_rows]

    @property
    def target(self) -> Floats:
        """A view of the target's values."""
        assert self.target_row is not None
        return self.values[self.target_row]

    @property
    def variable_pairs(self) -> Ints:
        """The rows of each feature and of the target, shaped (n_features, 2)."""
        rows = np.arange(len(self.values))[self.feature_rows]
        return np.column_stack([rows, np.full(len(rows), self.target_row)])

    def label_rows(self, features: Sequence[Any], target: Any) -> list[Any]:
        """Return each row's label, from those of all the features and of the target."""
        labels = [target] * len(self.values)
        labels[self.feature_rows] = [features[k] for k in self.columns]
        return labels

    def at_sites(self, keep: Mask | None) -> "Block":
        """Return the values at some of the sites; None keeps all."""
        if keep is None:
            return self
        return replace(self, values=self.values.compress(keep, axis=1))

    def select(self, features: list[int]) -> "Block":
        """Return some of the features, with the target."""
        target = None if self.target_row is None else self.target
        return Block.stack(self.columns[features], self.features[features], target)


class Blocks(Protocol):
    """Yields the features in order, a block at a time."""

    def __call__(self, wanted: Ints | None = None) -> Iterator[Block]:
        """Blocks that have none of the `wanted` features may be skipped."""


def held(blocks: list[Block]) -> Blocks:
    """Return what yields blocks that are in memory."""
    return lambda wanted=None: iter(blocks)


@dataclass(frozen=True)
class CompleteCases(Block):
    """Variables with one missing-data pattern, at the sites where they have values."""

    sites: Sites
    keep: Mask | None = None  # Which of all the sites these are; None for all.
    n_terms: Ints | int = 0  # Of the covariates that were taken out of each row.

    def rank(self, variable_pairs: Ints) -> Ints:
        """Return the larger number of terms in each pair of rows."""
        by_row = np.broadcast_to(self.n_terms, len(self.values))
        return by_row[variable_pairs].max(axis=1)


class Flexible(NamedTuple):
    """What an adjustment by more than straight lines needs, beside the covariates' values."""

    numeric: tuple[str, ...]  # The covariates' names.
    classes: tuple[str, ...]
    in_groups: bool
    added_terms: dict[Any, set[str]]  # That of the `Labels`, which it fills in.


class Covariates(NamedTuple):
    """What is to be taken out of the values, at each site."""

    numeric: list[Floats]
    classes: list[Floats]  # Numbered from 0.
    trends: tuple[str, ...]  # As `detrend` names them.
    dates: Calendar | None  # For the season.
    flexible: Flexible | None = None


@dataclass(frozen=True)
class Observations:
    """The sites that any feature uses, and the values there."""

    metadata: Metadata
    sites: Sites
    blocks: Blocks
    complete: bool  # No value is missing.
    covariates: Covariates | None = None
    used: Mask | None = None  # Which rows of the input are the sites; None for all.
    # The sites' coordinates as read: by row, or a grid's axes.
    places: tuple[Floats, ...] = ()
    index: pd.Index | None = None  # The labels of the rows of the input.
    times: Any = None  # Their dates or durations as given, if that is where they are.
    mean_weight: float = 1.0  # What the sites' weights were divided by.
    # Of features that are residuals already: how many terms were taken out of each.
    n_terms: Ints | None = None
    # Is applied to all that `by_missing_pattern` yields.
    transform: Callable[[CompleteCases], CompleteCases] | None = None

    def complete_cases(self) -> CompleteCases:
        """Return all variables at once, of input that was read with listwise deletion."""
        [cases] = self.by_missing_pattern()
        return cases

    def by_missing_pattern(self) -> Iterator[CompleteCases]:
        """Yield the features, those with the same gaps together."""
        for block in self.blocks():
            if self.complete:
                yield self._cases(block, None)
                continue
            present = ~np.isnan(block.features)
            for features in group_equal_rows(present):
                yield self._cases(block.select(features), present[features[0]])

    def by_pair_of_patterns(self) -> Iterator[tuple[CompleteCases, Ints, Ints]]:
        """Yield every two features once, on the sites that have both, and each with itself.

        Those with the same gaps come together: as cases, and two lists of their rows, each of the
        first to go with each of the second. There must be no target.
        """
        columns = np.arange(len(self.metadata.positions))
        values = self.take(columns)
        whole = Block(columns, values, slice(len(columns)), None)
        present = ~np.isnan(values)
        patterns = group_equal_rows(present)
        for one, other in combinations_with_replacement(patterns, 2):
            features = one if one is other else one + other
            rows = np.arange(len(features))
            block = whole if len(patterns) == 1 else whole.select(features)
            cases = self._cases(block, present[one[0]] & present[other[0]])
            yield cases, rows[: len(one)], rows[-len(other) :]

    def take(self, columns: Ints) -> Floats:
        """Return the rows of increasing features; one past the last stands for the target."""
        features = columns[columns < len(self.metadata.positions)]
        parts = []
        for block in self.blocks(features):
            has_all = len(block.columns) == len(self.metadata.positions)
            in_order = block.target_row in (None, len(block.columns))
            if has_all and in_order and len(block.values) == len(columns):
                return block.values
            parts.append(block.features[np.isin(block.columns, features)])
        if len(features) < len(columns):
            parts.append(block.target[None])
        return np.vstack(parts)

    def batches(self) -> Iterator[list[CompleteCases]]:
        """Yield what `by_missing_pattern` does, as many at a time as fill a block."""
        patterns = self.by_missing_pattern()
        size = 1 if self.complete else max(1, SPARSE_BLOCK // self.sites.n_sites)
        while batch := list(islice(patterns, size)):
            yield batch

    def _cases(self, block: Block, keep: Mask | None) -> CompleteCases:
        """Return a block at the sites to `keep`, after any `transform`."""
        sites = self.sites
        if keep is not None and keep.all():
            keep = None
        if keep is not None:
            sites = sites.part(keep) if keep.any() else sites.subset(keep)
        cases = CompleteCases(**vars(block.at_sites(keep)), sites=sites, keep=keep)
        return cases if self.transform is None else self.transform(cases)

    def restore(self, rows: np.ndarray, gap: float = np.nan) -> np.ndarray:
        """Give rows of values at the sites the shape and order of y."""
        if self.used is None:
            return self.metadata.layout.restore(rows)
        padded = np.full((len(rows), len(self.used)), gap, rows.dtype)
        padded[:, self.used] = rows
        return self.metadata.layout.restore(padded)

    def dates(self) -> Calendar | None:
        """Return the dates of the sites, if they have any."""
        dates = None if self.times is None else read_calendar(self.times)
        return dates and dates.select(self.used)

    def name_sites(self, chosen: Mask) -> list[str]:
        """Name some sites as the user knows them: by row, or by cell of y."""
        places = np.argwhere(self.restore(chosen[None], False)[0]).tolist()
        if len(self.metadata.layout.shape) > 1:
            return [f"cell {tuple(place)}" for place in places]
        return [name_row(position, self.index) for [position] in places]

    def names(self, block: Block) -> list[Any]:
        """Return the label of each row of a block's values."""
        labels = self.metadata.labels
        return block.label_rows(labels.features, labels.target)

    def feature_names(self, block: Block) -> list[Any]:
        """Return the labels of a block's features."""
        return self.names(block)[block.feature_rows]


def group_equal_rows(flags: Mask) -> list[list[int]]:
    """Return the numbers of the rows of `flags`, with equal rows together."""
    patterns: dict[bytes, list[int]] = {}
    for row, packed in enumerate(np.packbits(flags, axis=1)):
        patterns.setdefault(packed.tobytes(), []).append(row)
    return list(patterns.values())


def name_row(position: int, index: pd.Index | None) -> str:
    """Name a row in a message: by its position, and by its label if that differs."""
    if index is None or str(index[position]) == str(position):
        return f"row {position}"
    return f"row {position} (label {index[position]})"
