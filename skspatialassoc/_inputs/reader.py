"""Read the arguments of ``fit`` and ``score``, and leave out what is missing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .._geometry import LatticeSites, PointSites, Sites, SphereSites
from .._parameters import check_option
from .._typing import Floats, Ints, Mask
from .allowance import Allowance, allow, read_companions
from .locations import METRICS, Locations
from .observations import Description, Observations
from .rasters import Layer
from .screening import find_missing, find_no_data_codes, warn_of_no_data, warn_of_strays
from .sources import Finder, Source

MIN_SITES = 3


@dataclass(frozen=True)
class LazyObservations:
    """A Dask-backed raster on a regular lattice, of which nothing is read yet."""

    about: Description
    sites: LatticeSites
    layers: list[Layer]
    nan_policy: str
    places: tuple[Floats, ...]
    check_enough: Callable[[int], None]  # Raises for too few sites with values.

    def screen(self, n_sites: int, extremes: Floats) -> None:
        """Check what the tiles have shown, as `Reader.load` would have."""
        self.check_enough(n_sites)
        names = [layer.description for layer in self.layers]
        warn_of_no_data(find_no_data_codes(extremes, names.__getitem__))


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What an estimator asks of its input."""

    target: bool = True
    whole_rows: bool = False  # One missing value leaves a site out for all features.
    two_classes: bool = False  # y may hold two labels instead of numbers.


@dataclass(frozen=True, kw_only=True)
class Reader:
    """The user's options on reading."""

    owner: str
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    needs: Needs = field(default_factory=Needs)
    held_out: bool = False  # Too few sites are no error.
    time_unit: str | None = None
    workers: int = 1
    allowance: Allowance = field(default_factory=Allowance)

    def find(self, X: Any, y: Any, coords: Any) -> Source:
        """Check that the arguments belong together, without reading X's values."""
        check_option("metric", self.metric, METRICS)
        check_option("nan_policy", self.nan_policy, ("omit", "raise"))
        if y is None and self.needs.target:
            raise ValueError(
                f"{self.owner} requires y to be passed, but the target y is None."
            )
        finder = Finder(
            metric=self.metric,
            coords_from=self.coords_from,
            time_unit=self.time_unit,
            two_classes=self.needs.two_classes,
        )
        source = finder.find(X, y if self.needs.target else None, coords)
        if source.sparse and self.needs.whole_rows:
            raise TypeError(
                f"{self.owner} needs all columns at once, and X is sparse. Pass X.toarray()."
            )
        return source

    def defer(
        self,
        X: Any,
        y: Any,
        coords: Any,
        wanted: Callable[[LazyObservations], bool] = bool,
    ) -> Observations | LazyObservations:
        """Do as `read`, but leave a raster unread if tiles can read it and are `wanted`."""
        if isinstance(X, Observations):
            return X
        source = self.find(X, y, coords)
        if source.raster is None or not source.raster.lazy or self.allowance.asked:
            return self.load(source)
        lattice = source.locations.lattice()
        if lattice is None:
            return self.load(source)
        self._check_enough(source.n_sites, lattice.n_sites)
        lazy = LazyObservations(
            source.about,
            lattice,
            source.raster.layers,
            self.nan_policy,
            tuple(source.locations.columns),
            partial(self._check_enough, source.n_sites),
        )
        return lazy if wanted(lazy) else self.load(source)

    def read(self, X: Any, y: Any, coords: Any) -> Observations:
        """Return checked observations; those that were read before pass through."""
        return X if isinstance(X, Observations) else self.load(self.find(X, y, coords))

    def load(self, source: Source) -> Observations:
        """Read a source's values, and place the sites that have any."""
        self._check_enough(source.n_sites, source.n_sites)
        dense = None if source.sparse else list(source.blocks())
        located, suspects = screen_locations(source.locations, self.nan_policy)
        used = located
        coded_places = bool(suspects)
        given = read_companions(self.allowance, source, self.nan_policy)
        if given.usable is not None:
            used = given.usable if used is None else used & given.usable
        any_feature = np.zeros(source.n_sites, dtype=bool)
        complete = True
        for columns, values in dense or source.blocks():
            names = [source.descriptions[k] for k in (*columns, -1)]
            missing = find_missing(values, names.__getitem__, self.nan_policy)
            suspects += find_no_data_codes(values, names.__getitem__)
            if missing is None:
                any_feature[:] = True
                continue
            shared = missing if self.needs.whole_rows else missing[len(columns) :]
            present: Any = ~shared.any(axis=0)
            used = present if used is None else used & present
            any_feature |= ~missing[: len(columns)].all(axis=0)
            complete &= self.needs.whole_rows or len(source.about.labels.features) == 1
        if used is not None:
            used = used & any_feature
            self._check_enough(source.n_sites, int(np.count_nonzero(used)))
        warn_of_no_data(suspects)
        sites = source.locations.sites(located, used)
        if isinstance(sites, PointSites):
            sites.workers = self.workers
        if not self.held_out and at_one_place(sites):
            raise ValueError(
                "All sites are at the same place, so there are no distances to bin. "
                "Check the coordinates."
            )
        if not (self.held_out or coded_places or source.locations.gridded):
            warn_of_strays(
                sites,
                lambda k: source.name_row(
                    k if used is None else np.flatnonzero(used)[k]
                ),
            )

        sites, covariates, labels = allow(
            self.allowance, given, source.locations, sites, used, source.about.labels
        )
        about = replace(source.about, labels=labels)

        def blocks() -> Iterator[tuple[Ints, Floats]]:
            for columns, values in source.blocks():
                yield columns, values if used is None else values.compress(used, axis=1)

        kept = [
            (k, v if used is None else v.compress(used, axis=1)) for k, v in dense or ()
        ]
        return Observations(
            about,
            sites,
            kept.__iter__ if kept else blocks,
            complete,
            covariates,
            used,
            tuple(source.locations.columns),
        )

    def _check_enough(self, n_rows: int, n_sites: int) -> None:
        least = 2 if self.held_out else MIN_SITES
        if n_sites < least:
            left = f" of {n_rows}, once missing values are left out"
            raise ValueError(
                f"Too few sites: got {n_sites} sample(s)"
                f"{left if n_sites < n_rows else ''}, and {self.owner} needs at "
                f"least {least}."
            )


def at_one_place(sites: Sites) -> bool:
    """Return whether all sites coincide."""
    if isinstance(sites, LatticeSites):
        cells = sites.cells
        return sites.n_cells == 1 if cells is None else bool((cells == cells[0]).all())
    if (
        isinstance(sites, SphereSites)
        and (grid := sites.graticule)
        and np.ptp(grid.rows)
    ):
        return False
    if isinstance(sites, PointSites):
        return bool((sites.axes == sites.axes[:, :1]).all())
    return not sites.diameter


def screen_locations(
    locations: Locations, nan_policy: str
) -> tuple[Mask | None, list[str]]:
    """Return which sites have all their coordinates, and suspected no-data codes."""
    located = None
    suspects = []
    for axis, column in enumerate(locations.columns):
        name = [locations.describe(axis)].__getitem__
        policy = "raise" if locations.gridded else nan_policy
        missing = find_missing(column[None], name, policy)
        suspects += find_no_data_codes(column[None], name, known_only=True)
        if missing is not None:
            located = ~missing[0] if located is None else located & ~missing[0]
    return located, suspects
