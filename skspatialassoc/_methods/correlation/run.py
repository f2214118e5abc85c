"""The loop over batches of the pairs and over independent maps, with its progress and warnings."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np

from ..._io import Grouped, Observations
from ..._pair_sums import Strata, StrataWork
from ..._runtime import Runner, spans
from ..._smoothing import common_bandwidths
from ..._typing import Ints
from ..shared.adjustment import (
    DesignMatrix,
    design_of,
    flexible_of,
    too_few_for_covariates,
)
from ..shared.bins import log_bounds
from ..shared.groups import batches_of_groups, parts_to_test, within_groups
from .diagnostics import count_and_name, withhold_misled
from .listed import BATCH_VALUES, correlate_listed, pairs_at_once
from .memory_needs import require_memory_for_test
from .pair_results import PairResults, join, select
from .pair_warnings import PairWarnings
from .pipeline import Options
from .pool import pool
from .prepare import Columns, TakenOut
from .site_layout import SiteLayout
from .tails import Tails, choose_methods

Advance = Callable[[int], object]

# The results of a pair in one group take about so many values.
_RESULT_VALUES = 16


class Map:
    """One map, whose columns are read as they are needed."""

    def __init__(self, data: Observations, layout: SiteLayout) -> None:
        self.data = data
        self.layout = layout
        self.design = design_of(data) or DesignMatrix.empty(data.sites.n_sites)
        labels = data.metadata.labels
        self.flexible = flexible_of(data, self.design)
        self.names = np.fromiter([*labels.features, labels.target], object)
        self.dates = None if "season" in labels.trends else data.dates()

    def columns(self, pairs: Ints) -> Columns:
        """Read some pairs of features; one past the last feature stands for the target."""
        wanted, rows = np.unique(pairs, return_inverse=True)
        unit = self.data.metadata.labels.unit
        columns = Columns(self.data.take(wanted), rows, self.design, self.dates, unit)
        if self.data.n_terms is not None:
            zeros = np.zeros(len(wanted), np.int64)
            taken_out = TakenOut(self.data.n_terms[wanted], zeros > 0, zeros)
            return columns._replace(taken_out=taken_out)
        if self.flexible:
            return columns._replace(flexible=self.flexible, names=self.names[wanted])
        return columns

    def name_sites(self, numbers: tuple[int, ...]) -> str:
        """Name some sites as the user knows them."""
        chosen = np.isin(np.arange(self.data.sites.n_sites), numbers)
        return count_and_name(self.data.name_sites(chosen))

    @property
    def is_plain(self) -> bool:
        """Whether its variables depend on nothing but the sites."""
        data = self.data
        is_adjusted = data.covariates is not None or data.n_terms is not None
        return data.complete and not is_adjusted and not self.dates


class PairBatch(Protocol):
    """As many pairs of columns as are tested in one go."""

    @property
    def pairs(self) -> Ints:
        """The two columns of each."""

    def tails(self, source: Map) -> Tails:
        """Judge the pairs' tails in one map."""

    def correlate(
        self, maps: list[Map], methods: Ints, options: Options, advance: Advance
    ) -> PairResults:
        """Test the pairs in one after another of some maps at the same sites."""


class Listed(NamedTuple):
    """Any pairs, with exact sums."""

    pairs: Ints

    def tails(self, source: Map) -> Tails:
        return Tails.of(source.columns(self.pairs))

    def correlate(
        self, maps: list[Map], methods: Ints, options: Options, advance: Advance
    ) -> PairResults:
        if len(maps) > 1 and not all(source.is_plain for source in maps):
            by_map = [self.correlate([k], methods, options, advance) for k in maps]
            return join(np.concatenate, by_map)
        columns = maps[0].columns(self.pairs)
        # Plain maps go through each pass over the site pairs together.
        if len(maps) > 1:
            wanted = np.unique(self.pairs)
            offsets = len(wanted) * np.arange(len(maps))[:, None, None]
            values = np.vstack([source.data.take(wanted) for source in maps])
            pairs = (columns.pairs + offsets).reshape(-1, 2)
            columns = columns._replace(values=values, pairs=pairs)
        every = np.tile(methods, len(maps))
        return correlate_listed(columns, every, maps[0].layout, options, advance)


class Run:
    """The test of `n_pairs` pairs of columns, in one map or in several independent ones."""

    def __init__(self, grouped: Grouped, options: Options, n_pairs: int) -> None:
        self.grouped = grouped
        self.n_pairs = n_pairs
        self.parts = parts_to_test(grouped)
        first = next(iter(grouped.parts.values()))
        if not (self.parts or grouped.has_groups) and (design := design_of(first)):
            raise too_few_for_covariates(first.sites.n_sites, design.rank())
        largest = max(grouped.sites, key=lambda sites: sites.n_sites)
        n_columns = len(grouped.metadata.positions)
        execution = options.execution.with_rtol_for(largest)
        options = options._replace(execution=execution)
        at_once = min(n_pairs, pairs_at_once(largest.n_sites, options))
        require_memory_for_test(largest, options, at_once, n_columns)
        # This refuses an engine that was forced and cannot serve.
        bounds = log_bounds(first.sites.neighbors, first.sites.diameter)
        work = StrataWork(Strata(bounds), n_columns + 1)
        self.algorithm = execution.resolve(first.sites, work).algorithm
        # One pair in one map has no steps to count, so the engines show theirs.
        self.counts_pairs = n_pairs * len(self.parts) > 1
        if self.counts_pairs:
            execution = within_groups(execution, len(self.parts))
        layouts = {sites: SiteLayout(sites, execution) for sites in grouped.sites}
        self.maps = {k: Map(own, layouts[own.sites]) for k, own in self.parts.items()}
        if options.bandwidths is None:
            spaces = [layouts[sites].space for sites in grouped.sites]
            widths = common_bandwidths(spaces, options.execution.runner)
            options = options._replace(bandwidths=widths)
        self.options = options
        labels = grouped.metadata.labels
        self.warnings = PairWarnings(labels, options.alternative, grouped)

    def listed(self, pairs: Ints) -> Iterator[Listed]:
        """Cut a list of pairs into batches that fit in memory."""
        largest = max(sites.n_sites for sites in self.grouped.sites)
        most = BATCH_VALUES // (_RESULT_VALUES * len(self.grouped.labels))
        size = min(pairs_at_once(largest, self.options), most)
        return (Listed(pairs[span]) for span in spans(len(pairs), size))

    def correlate(
        self, batches: Iterable[PairBatch]
    ) -> Iterator[tuple[Ints, PairResults, PairResults]]:
        """Yield each batch's pairs, their results, and those of each map along a second axis."""
        shown = self.options.execution.runner if self.counts_pairs else Runner()
        with shown.progress(self.n_pairs * len(self.maps), "Tests") as advance:
            for batch in batches:
                by_group = self._in_each_map(batch, advance)
                if self.grouped.has_groups:
                    pooled = pool(by_group, self.grouped.labels)
                else:
                    pooled = select(by_group, np.s_[:, 0])
                withhold_misled(by_group)
                withhold_misled(pooled)
                self.warnings.add(batch.pairs, pooled, by_group)
                yield batch.pairs, pooled, by_group

    def _in_each_map(self, batch: PairBatch, advance: Advance) -> PairResults:
        options = self.options
        n_pairs = len(batch.pairs)
        tails = map(batch.tails, self.maps.values())
        methods = choose_methods(options.method, tails, n_pairs)
        by_sites = batches_of_groups(self.parts, n_pairs + 1)
        together = ([self.maps[k] for k in numbers] for numbers in by_sites)
        tasks = [(maps, methods, options, advance) for maps in together]
        by_batch = options.execution.runner.map_on_threads(batch.correlate, tasks)
        # The groups that are left out all get the last rows.
        untested = PairResults.undefined(n_pairs, options.n_bands)
        untested.method[:] = methods
        places = np.full(len(self.grouped.labels), len(self.parts))
        places[list(chain.from_iterable(by_sites))] = range(len(self.parts))
        every = join(np.concatenate, [*by_batch, untested])
        found = select(every, places * n_pairs + np.arange(n_pairs)[:, None])
        for pair, group in np.argwhere(found.influential != ""):
            numbers = found.influential[pair, group]
            found.influential[pair, group] = self.maps[group].name_sites(numbers)
        return found._replace(weight=found.weight * self.grouped.mean_weights())
