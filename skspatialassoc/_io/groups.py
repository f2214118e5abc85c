"""Read the labels of independent maps, and give each map observations of its own."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._sites import Sites
from .._typing import Floats, Ints
from ..exceptions import UndefinedStatisticWarning, warn
from .adjustment import WeightsAndCovariates
from .column_kinds import read_column
from .formats.xarray_alignment import align_to
from .formats.xarray_objects import is_labelled
from .observations import Metadata, Observations
from .reader import Reader, TooFewSitesError
from .screening import list_some
from .sources import Source


@dataclass(frozen=True)
class Grouped:
    """Independent maps of the same variables. Those with the same sites share one `Sites`."""

    metadata: Metadata
    labels: list[Any]
    # By the group's number; those that are too small are absent.
    parts: dict[int, Observations]

    @classmethod
    def single(cls, data: Observations) -> "Grouped":
        """Return one map, which was given without groups."""
        return cls(data.metadata, [None], {0: data})

    @property
    def has_groups(self) -> bool:
        """Whether the maps have labels."""
        return self.labels[0] is not None

    @property
    def sites(self) -> list[Sites]:
        """Those of each part."""
        return [part.sites for part in self.parts.values()]

    def mean_weights(self) -> Floats:
        """Return the mean weight of a site in each group; 1 unless all are weighted alike."""
        means = np.ones(len(self.labels))
        if len({part.metadata.labels.weighted_by for part in self.parts.values()}) == 1:
            means[list(self.parts)] = [part.mean_weight for part in self.parts.values()]
        return means

    def site_weights(self, numbers: Iterable[int]) -> Floats:
        """Return the weights of the sites of some parts, one after another."""
        means = self.mean_weights()
        by_part = ((self.parts[k].sites, means[k]) for k in numbers)
        return np.hstack([s.weigh(np.full(s.n_sites, mean)) for s, mean in by_part])

    def weights(self) -> Floats:
        """Return the total weight of each feature's sites in each group, shaped (p, n_groups)."""
        totals = np.zeros((len(self.metadata.positions), len(self.labels)))
        means = self.mean_weights()
        for number, part in self.parts.items():
            weights = part.sites.weigh(np.full(part.sites.n_sites, means[number]))
            for block in part.blocks():
                totals[block.columns, number] = ~np.isnan(block.features) @ weights
        return totals

    def warn_of_left_out(self, coef: Floats) -> None:
        """Name the groups that lack some feature's coefficient; `coef` is (p, n_groups)."""
        lacking = np.isnan(coef)
        features = np.array(list(map(repr, self.metadata.labels.features)))
        names = []
        for label, column in zip(self.labels, lacking.T, strict=True):
            if column.all():
                names.append(repr(label))
            elif column.any():
                names.append(f"{label!r} (for {list_some(list(features[column]), 3)})")
        if names:
            cause = "they have too few sites or constant values"
            message = f"These groups are left out, as {cause}: {list_some(names, 20)}."
            warn(message, UndefinedStatisticWarning)

    def warn_of_all_but(self, numbers: Iterable[int]) -> None:
        """Warn that all other groups are left out, for every feature."""
        lacking = np.full((len(self.metadata.positions), len(self.labels)), np.nan)
        lacking[:, list(numbers)] = 0
        self.warn_of_left_out(lacking)


class _Group(NamedTuple):
    label: Any
    source: Source
    given: WeightsAndCovariates


def read_groups(
    reader: Reader, X: Any, y: Any, coords: Any, groups: Any, partners: Any = None
) -> Grouped:
    """Read X and y by `groups`: labels, a column's name, or a dimension of xarray stacks.

    The columns of a table of `partners` follow X's as features. Without `groups`, all is one map.
    """
    if groups is None:
        source = reader.find(X, y, coords).with_partners(partners)
        return Grouped.single(reader.load(source))
    stacks = filter(is_labelled, (X, y))
    if isinstance(groups, str) and any(groups in stack.dims for stack in stacks):
        found = _along_dimension(reader, X, y, coords, groups, partners)
    else:
        found = _by_label(reader, X, y, coords, groups, partners)
    sharing = replace(reader, known_sites={}, distances={})
    labels = []
    parts = {}
    for number, group in enumerate(found):
        labels.append(group.label)
        try:
            given = group.given._replace(in_groups=True)
            parts[number] = sharing.load(group.source, given)
        except TooFewSitesError:
            continue
    if not parts:
        raise ValueError(
            f"None of the {len(labels):,} groups has 3 sites with values, at more than one place. "
            "groups must label whole maps, such as sections or years, and not single sites."
        )
    return Grouped(next(iter(parts.values())).metadata, labels, parts)


def _by_label(
    reader: Reader, X: Any, y: Any, coords: Any, groups: Any, partners: Any
) -> Iterator[_Group]:
    named = (groups,) if isinstance(groups, str) else ()
    source = reader.screen(reader.find(X, y, coords, named).with_partners(partners))
    groups = source.named(groups, "groups") if named else groups
    codes, labels = _read_labels(groups, source, reader.nan_policy)
    given = reader.weights_and_covariates(source)
    order = np.argsort(codes, kind="stable")
    starts = np.searchsorted(codes[order], np.arange(len(labels) + 1))
    _, *members, _ = np.split(order, starts)
    for label, rows in zip(labels, members, strict=True):
        yield _Group(label, source.select(rows), given.select(rows))


def _read_labels(groups: Any, source: Source, nan_policy: str) -> tuple[Ints, list]:
    """Return each site's group, or -1 if it has none, and the labels in their order."""
    columns = source.read_aligned(groups, "groups")
    if len(columns) != 1:
        raise ValueError(
            f"groups must hold one label per site; got {len(columns)} columns. Join them into one, "
            "as with groupby(...).ngroup()."
        )
    _, values, labels = read_column(columns[0], labels=True)
    codes = np.nan_to_num(values, nan=-1).astype(np.int64)
    if nan_policy == "raise" and (codes < 0).any():
        raise ValueError(
            f"groups has a missing label, first at position {codes.argmin()}. Fill it in, or use "
            "nan_policy='omit' to leave the site out."
        )
    # A raster's numbers come as floats.
    whole = all(isinstance(label, float) and label.is_integer() for label in labels)
    return codes, list(map(int, labels)) if whole else labels


def _along_dimension(
    reader: Reader, X: Any, y: Any, coords: Any, dim: str, partners: Any
) -> Iterator[_Group]:
    stack = y if is_labelled(y) and dim in y.dims else X
    steps = stack[dim].reset_coords(drop=True)

    def layer(data: Any, name: str, number: int) -> Any:
        """Return an argument's part for one group; all of it, if it lacks the dimension."""
        if isinstance(data, dict):
            return {key: layer(each, name, number) for key, each in data.items()}
        if isinstance(data, list | tuple) and any(map(is_labelled, data)):
            return [layer(each, name, number) for each in data]
        if not (is_labelled(data) and dim in data.dims):
            return data
        if id(data) not in orders:
            own = data[dim].reset_coords(drop=True)
            own = own.copy(data=np.arange(own.size))
            orders[id(data)] = align_to(own, steps, name, name).to_numpy()
        return data.isel({dim: orders[id(data)][number]}, drop=True)

    orders: dict[int, Ints] = {}
    for number, label in enumerate(steps.to_index()):
        source = reader.find(layer(X, "X", number), layer(y, "y", number), coords)
        source = source.with_partners(layer(partners, "y", number))
        weights = layer(reader.adjustment.sample_weight, "sample_weight", number)
        covariates = layer(reader.adjustment.covariates, "covariates", number)
        own = reader.adjustment._replace(sample_weight=weights, covariates=covariates)
        given = replace(reader, adjustment=own).weights_and_covariates(source)
        yield _Group(label, source, given)
