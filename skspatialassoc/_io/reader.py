"""Read the arguments of ``fit`` and ``score``, and leave out what is missing."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np

from .._parameters import check_flag, check_option
from .._sites import LatticeSites, PointSites, Sites, SphereSites
from .._typing import Floats, Ints, Mask
from . import screening
from .adjustment import Adjustment, WeightsAndCovariates, read_weights_and_covariates
from .distances import warn_of_unlikely_distances
from .locations import METRICS, Locations
from .named_coords import column_named
from .observations import Block, Metadata, Observations, held, name_row
from .rasters import Layer
from .site_checks import describe_misplaced, describe_repeats, describe_shuffled
from .sources import Source, SourceFinder

MIN_SITES = 3


class TooFewSitesError(ValueError):
    """The sites are too few, or all at one place."""


@dataclass(frozen=True, kw_only=True)
class Requirements:
    """What an estimator asks of its input."""

    target: bool = True
    # One missing value leaves a site out for all features.
    listwise_deletion: bool = False
    two_classes: bool = False  # y may hold two labels instead of numbers.
    predictions: bool = False  # The features are to be scored against y.
    prediction_name: str = ""  # Of the argument that holds them, unless that is X.
    unit_matters: bool = False  # Some result is in the unit of the values.


class Screened(NamedTuple):
    """What a first look at the values shows."""

    # The sites with all required values; None if nothing is missing.
    present: Mask | None
    any_feature: Mask
    empty: str = ""  # A required variable that has no values at all.


@dataclass(frozen=True, kw_only=True)
class Reader:
    """The user's options on reading."""

    caller: str
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True
    # If given, a feature that would be refused becomes constant, and has its reason here.
    refusals: dict[int, str] | None = None
    requirements: Requirements = field(default_factory=Requirements)
    held_out: bool = False  # Too few sites are no error.
    time_unit: str | None = None
    workers: int = 1
    adjustment: Adjustment = field(default_factory=Adjustment)
    # The distances that the user gave, by the name of their parameter.
    distances: Mapping[str, Floats] = field(default_factory=dict)
    # From the metadata and the number of rows: refuses a size before any value is read.
    check_size: Callable[[Metadata, int], None] | None = None
    # Likewise for a raster on Dask, from what counts its cells with values.
    check_cells: Callable[[int, Callable[[], int]], None] | None = None
    # The sites of earlier calls, for inputs that may have the same ones.
    known_sites: dict[Any, Sites] | None = None

    def find(self, X: Any, y: Any, coords: Any, named: tuple[str, ...] = ()) -> Source:
        """Check that the arguments belong together, without reading X's values.

        The columns that are `named` are no features, and nor is one that y names.
        """
        check_option("metric", self.metric, METRICS)
        check_option("nan_policy", self.nan_policy, ("omit", "raise"))
        if y is None and self.requirements.target:
            raise ValueError(
                f"{self.caller} requires y to be passed, but the target y is None."
            )
        if isinstance(y, str) and self.requirements.target:
            named = (*named, y)
            y = column_named(X, y, "y")
        finder = self._finder(named)
        source = finder.find(X, y if self.requirements.target else None, coords)
        if source.sparse and self.requirements.listwise_deletion:
            raise TypeError(
                f"{self.caller} needs all columns at once, and X is sparse. Pass X.toarray()."
            )
        if not check_flag("check_input", self.check_input):
            return source
        if not self.held_out:
            screening.refuse(describe_misplaced(source.locations, self.metric))
        return replace(source, doubt=self._doubt)

    def _doubt(self, layer: Layer) -> str:
        return layer.cf_encoding.doubt(self.requirements.unit_matters)

    def screen(self, source: Source) -> Source:
        """Read the values once, with NaN for no-data codes; and refuse what cannot be data."""
        if source.screened:
            return source
        source = self._without_codes(source) if self.check_input else source.loaded()
        for block in source.blocks() if self.requirements.predictions else ():
            name = self.requirements.prediction_name
            names = [name] if name else source.describe_rows(block)
            screening.check_predictions(block, names, self.check_input)
        return replace(source, screened=True)

    def _without_codes(self, source: Source) -> Source:
        codes: list[str] = []
        layers = source.raster.layers if source.raster else ()
        doubts = {k: why for k, why in enumerate(map(source.doubt, layers)) if why}

        def blocks(wanted: Ints | None = None) -> Iterator[Block]:
            for block in source.blocks(wanted):
                names = source.describe_rows(block)
                codes.extend(map(screening.leave_out_codes, block.values, names))
                self._refuse_rows(
                    block, screening.describe_faults(block, names) | doubts
                )
                doubts.clear()
                yield block

        # Sparse X is read anew each time, so that it is never dense as a whole.
        screened = replace(source, blocks=blocks).loaded()
        for block in screened.blocks():
            if source.metadata.labels.source in ("grid", "rows") and not source.raster:
                screening.refuse(describe_shuffled(source.index, block.values[-1]))
        screening.warn_of_codes(codes)
        return screened

    def _refuse_rows(self, block: Block, faults: dict[int, str]) -> None:
        for row, reason in faults.items():
            if self.refusals is None or row == block.target_row:
                raise ValueError(reason)
            self.refusals[int(block.columns[row])] = reason
            block.values[row] = 0

    def _finder(self, named: tuple[str, ...]) -> SourceFinder:
        return SourceFinder(
            metric=self.metric,
            coords_from=self.coords_from,
            time_unit=self.time_unit,
            two_classes=self.requirements.two_classes,
            refusals=self.refusals,
            set_aside=(*self.adjustment.named_columns, *named),
        )

    def read(self, X: Any, y: Any, coords: Any) -> Observations:
        """Return checked observations; those that were read before pass through."""
        return X if isinstance(X, Observations) else self.load(self.find(X, y, coords))

    def load(
        self, source: Source, given: WeightsAndCovariates | None = None
    ) -> Observations:
        """Read a source's values, and place the sites that have any."""
        self.check_enough(source.n_sites, source.n_sites)
        if self.check_size:
            self.check_size(source.metadata, source.n_sites)
        if self.check_cells and source.raster and source.raster.layers.lazy:
            self.check_cells(source.n_sites, source.raster.layers.count_known)
        source = self.screen(source)
        if self.refusals and len(self.refusals) == len(source.metadata.positions):
            screening.refuse(*self.refusals.values())
        dense = None if source.sparse else list(source.blocks())
        located = find_located(source.locations, self.nan_policy, self.check_input)
        given = given or self.weights_and_covariates(source)
        screened = self._screen_values(source, source.blocks())
        used = _intersect(located, given.usable, screened.present)
        if used is not None:
            used = used & screened.any_feature
            self.check_enough(source.n_sites, int(used.sum()), screened.empty)
        # What one date shares is taken out where the dates are a covariate of classes.
        place = partial(self._place, source, located, used, bool(given.classes))
        locations = source.locations
        sites = self._once(place, used, locations.distances, *locations.columns)
        weights, kinds = given.site_weights(locations, sites, used, self.check_input)
        labels = source.metadata.labels._replace(
            weighted_by=kinds,
            covariates=given.names,
            trends=self.adjustment.trends,
            added_terms=self.adjustment.added_terms,
        )

        def blocks(wanted: Ints | None = None) -> Iterator[Block]:
            return (block.at_sites(used) for block in source.blocks(wanted))

        kept = [block.at_sites(used) for block in dense or ()]
        one_pattern = self.requirements.listwise_deletion or len(labels.features) == 1
        weighted = partial(sites.weighted, weights)
        return Observations(
            metadata=replace(source.metadata, labels=labels),
            sites=self._once(weighted, np.array(id(sites)), weights),
            mean_weight=1.0 if weights is None else float(weights.mean()),
            blocks=held(kept) if kept else blocks,
            complete=screened.present is None or one_pattern,
            covariates=given.site_covariates(source.locations, used),
            used=used,
            index=source.index,
            times=source.locations.times,
            places=tuple(source.locations.columns),
        )

    def weights_and_covariates(self, source: Source) -> WeightsAndCovariates:
        """Read those of the `adjustment`, at every row of the source."""
        checks = self.nan_policy, self.check_input
        return read_weights_and_covariates(self.adjustment, source, *checks)

    def _place(
        self, source: Source, located: Mask | None, used: Mask | None, may_repeat: bool
    ) -> Sites:
        sites = source.locations.sites(located, used)
        if isinstance(sites, PointSites):
            sites.workers = self.workers
        if not self.held_out:
            _check_sites(sites, source, used)
            if self.check_input and not (may_repeat or source.locations.gridded):
                screening.refuse(describe_repeats(sites))
            unit = source.metadata.labels.unit
            warn_of_unlikely_distances(self.distances, sites, unit)
        return sites

    def _once(self, make: Callable[[], Sites], *arrays: np.ndarray | None) -> Sites:
        """Make sites, unless an earlier call has made them from the same arrays."""
        if self.known_sites is None:
            return make()
        key = tuple(a is not None and sha256(a.tobytes()).digest() for a in arrays)
        if key not in self.known_sites:
            self.known_sites[key] = make()
        return self.known_sites[key]

    def _screen_values(self, source: Source, blocks: Iterable[Block]) -> Screened:
        present = None
        empty = ""
        any_feature = np.zeros(source.n_sites, dtype=bool)
        for block in blocks:
            name = source.describe_rows(block).__getitem__
            missing = screening.find_missing(block.values, name, self.nan_policy)
            if missing is None:
                any_feature[:] = True
                continue
            required = np.ones(len(missing), dtype=bool)
            required[block.feature_rows] = self.requirements.listwise_deletion
            present = _intersect(present, ~missing[required].any(axis=0))
            if (lacking := required & missing.all(axis=1)).any():
                empty = name(int(lacking.argmax()))
            any_feature |= ~missing[block.feature_rows].all(axis=0)
        return Screened(present, any_feature, empty)

    def check_enough(self, n_rows: int, n_sites: int, empty: str = "") -> None:
        """Refuse too few sites with values."""
        least = 2 if self.held_out else MIN_SITES
        if n_sites < least:
            left = f" of {n_rows}, once missing values are left out"
            raise TooFewSitesError(
                f"Too few sites: got {n_sites} sample(s)"
                f"{left if n_sites < n_rows else ''}, and {self.caller} needs at "
                f"least {least}." + f" There is no value in {empty}." * bool(empty)
            )


def map_reader(caller: str, metric: str, check_input: bool) -> Reader:
    """Return the reader of a function that takes maps whose values count in their own units."""
    reader = Reader(caller=caller, metric=metric, check_input=check_input)
    return replace(reader, requirements=Requirements(unit_matters=True))


def _intersect(*masks: Any) -> Mask | None:
    """Return where all masks are true; None stands for everywhere."""
    given = [mask for mask in masks if mask is not None]
    return np.logical_and.reduce(given) if given else None


def _check_sites(sites: Sites, source: Source, used: Mask | None) -> None:
    """Refuse sites that all coincide, and warn of a few that lie far from the others."""
    if at_one_place(sites):
        raise TooFewSitesError(
            "All sites are at the same place, so there are no distances to bin. "
            "Check the coordinates."
        )
    if source.locations.gridded:
        return

    def name_site(site: int) -> str:
        row = site if used is None else np.flatnonzero(used)[site]
        return name_row(row, source.index)

    screening.warn_of_outlying_sites(sites, name_site)


def at_one_place(sites: Sites) -> bool:
    """Return whether all sites coincide."""
    if isinstance(sites, LatticeSites):
        cells = sites.cells
        return sites.n_cells == 1 if cells is None else bool((cells == cells[0]).all())
    grid = sites.graticule if isinstance(sites, SphereSites) else None
    if grid and np.ptp(grid.rows):
        return False
    if isinstance(sites, PointSites):
        return bool((sites.axes == sites.axes[:, :1]).all())
    return not sites.diameter


def find_located(
    locations: Locations, nan_policy: str, check_input: bool
) -> Mask | None:
    """Return which sites have all their coordinates, none of them a no-data code."""
    located = None
    for axis, column in enumerate(locations.columns):
        name = [locations.describe(axis)]
        if check_input and not locations.gridded:
            column = column.copy()
            screening.warn_of_codes([screening.leave_out_codes(column, name[0])])
        policy = "raise" if locations.gridded else nan_policy
        missing = screening.find_missing(column[None], name.__getitem__, policy)
        located = _intersect(located, None if missing is None else ~missing[0])
    return located
