"""Read a table as the terms of a regression: amounts, and an indicator for each further class."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._io import MIN_SITES, Column, Grouped, Labels, Source, is_categorical
from ..._runtime import require_memory
from ..._typing import Floats
from ..association.profiles import Named
from ..association.table_reader import TARGET, TableReader

# A smaller group has no scales to split.
_LEAST_GROUP_SITES = 10
# Each term is held in each band, and several times more while a band is tested.
_BYTES_PER_VALUE = 200


@dataclass(frozen=True, kw_only=True)
class TermReader(TableReader):
    """A reader for which ordered classes are classes too, and the first is the type's own."""

    n_rows: list[int] = field(default_factory=list)  # Of each table that it has read.

    def find(self, X: Any, y: Any, coords: Any, named: tuple[str, ...] = ()) -> Source:
        """Do as `TableReader.find`, and count the rows."""
        source = super().find(X, y, coords, named)
        self.n_rows.append(source.n_sites)
        return source

    def _read_feature(self, number: int, column: Column, forced: bool) -> Floats:
        declared = is_categorical(column.values.dtype)
        return super()._read_feature(number, column, forced or declared)

    def _read_target(self, column: Column) -> Floats:
        return self._read_feature(TARGET, column, False)

    def _in_order(self, classes: list[Any]) -> list[Any]:
        return classes


def without_small_groups(grouped: Grouped) -> Grouped:
    """Leave out the groups that have too few sites, with a warning."""
    if not grouped.has_groups:
        return grouped
    least = _LEAST_GROUP_SITES
    parts = {k: own for k, own in grouped.parts.items() if own.sites.n_sites >= least}
    if not parts:
        raise ValueError(
            f"No group has {_LEAST_GROUP_SITES} complete rows. groups must label whole maps, such "
            "as surveys; give small plots as a column of classes."
        )
    grouped.warn_of_all_but(parts)
    return replace(grouped, parts=parts)


class Terms:
    """The columns at the sites of all groups, and the terms that stand for them."""

    def __init__(self, grouped: Grouped, reader: TermReader) -> None:
        labels = grouped.metadata.labels
        every = np.arange(len(labels.features) + 1)
        values = np.hstack([part.take(every) for part in grouped.parts.values()])
        self.columns = values[:-1]
        y, self.outcome = _read_outcome(values[-1], labels.target, reader)
        # Of each column that has several classes: those that occur.
        of_classes = (k for k in reader.classes if k != TARGET)
        levels = {k: np.unique(values[k]) for k in of_classes if np.ptp(values[k])}
        counts = [len(levels[k]) - 1 if k in levels else 1 for k in every[:-1]]
        self.owners = every[:-1].repeat(counts)  # The column of each term.
        _require_room(counts, len(y), len(grouped.parts), labels)
        names: list[Any] = []
        self.comparisons: list[str] = []  # Of each term, in words; "" for an amount.
        rows = []
        for k, label in enumerate(labels.features):
            if k not in levels:
                names.append(label)
                self.comparisons.append("")
                rows.append(values[k])
                continue
            first, *others = Named(label, reader.classes[k]).names(levels[k])
            names += [f"{label}[{level}]" for level in others]
            base = f"than where it is {first!r}"
            self.comparisons += [f"where {label} is {name!r} {base}" for name in others]
            rows.append(values[k] == levels[k][1:, None])
        self.names = np.fromiter(names, object)
        self.rows = np.vstack([*rows, y])


def _require_room(counts: list[int], n_sites: int, n_maps: int, labels: Labels) -> None:
    """Refuse too many terms; `counts` has those of each column."""
    advice = "Leave out some columns."
    if max(counts) > 1:
        name = labels.features[np.argmax(counts)]
        advice = f"Merge classes of {name!r}, or leave it out."
    n_terms = sum(counts)
    if n_terms + n_maps + MIN_SITES > n_sites:
        raise ValueError(
            f"X has {n_terms:,} terms, too many for {n_sites:,} complete rows. {advice}"
        )
    what = f"A regression on {n_terms:,} terms at {n_sites:,} sites"
    require_memory(_BYTES_PER_VALUE * n_terms * n_sites, what, advice)


def _read_outcome(y: Floats, label: str, reader: TermReader) -> tuple[Floats, str]:
    """Return y, with two classes as 0 and 1, and what the report calls it."""
    if not np.ptp(y):
        raise ValueError(
            f"y is constant on the {len(y):,} complete rows, so it has no slopes. Pass a "
            "y that varies."
        )
    if TARGET not in reader.classes:
        return y, label
    names = Named(label, reader.classes[TARGET]).names(np.unique(y))
    if len(names) > 2:
        raise ValueError(
            f"y has {len(names):,} classes, and a slope needs amounts or two classes. Fit one "
            f"class against the rest, as with y == {names[0]!r}, or use AssociationTest."
        )
    return 1.0 * (y == y.max()), f"the probability that {label} is {names[1]!r}"
