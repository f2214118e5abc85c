"""Read the weights and covariates beside X, and find the areas of the sites."""

from collections.abc import Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._sites import Sites
from .._typing import Floats, Ints, Mask
from ..exceptions import UnequalAreaWarning, warn
from . import screening
from .column_kinds import Kind, read_column
from .column_names import listed_names
from .formats.dates import Calendar, describe_swapped, read_calendar
from .formats.xarray_objects import is_labelled
from .locations import Locations
from .numbers import read_numbers
from .observations import Column, Covariates, Flexible
from .sources import Source

TRENDS = ("linear", "quadratic", "season")
# Weights within this share of the largest are 0 but for rounding, as cos(90) in float32 is.
_ROUNDING = 1e-6


class Adjustment(NamedTuple):
    """The weights, covariates and trends that the user asks a fit to adjust for."""

    sample_weight: Any = None
    covariates: Any = None
    # True or False; "auto" weighs the cells of a grid of longitudes and latitudes.
    areas: bool | str = False
    trends: tuple[str, ...] = ()
    # As `Labels` has them. Without, covariates act by straight lines.
    added_terms: dict[Any, set[str]] | None = None

    @property
    def named_columns(self) -> tuple[str, ...]:
        """The names that may stand for columns of X."""
        return tuple(column_names(self.covariates, None))


class WeightsAndCovariates(NamedTuple):
    """The weights and covariates that were given, at every row of the input."""

    adjustment: Adjustment
    weights: Floats | None
    numeric: list[Floats]
    classes: list[Floats]  # Numbered from 0.
    names: tuple[str, ...]
    usable: Mask | None
    is_numeric: tuple[bool, ...] = ()  # For each of the names.
    in_groups: bool = False

    def select(self, rows: Ints) -> "WeightsAndCovariates":
        """Return those of some rows."""
        usable = None if self.usable is None else self.usable[rows]
        return self._replace(
            weights=None if self.weights is None else self.weights[rows],
            numeric=[column[rows] for column in self.numeric],
            classes=[codes[rows] for codes in self.classes],
            usable=None if usable is None or usable.all() else usable,
        )

    def site_weights(
        self, locations: Locations, sites: Sites, used: Mask | None, check_input: bool
    ) -> tuple[Floats | None, tuple[str, ...]]:
        """Return the weights of the sites, and what they are made of."""
        weights = self.weights
        if weights is not None and used is not None:
            weights = weights[used]
        choice = self.adjustment.areas
        areas = choose_areas(choice, locations, sites, used, weights, check_input)
        if weights is None:
            return areas, () if areas is None else ("area",)
        if areas is None:
            return weights, ("sample_weight",)
        return areas * weights, ("area", "sample_weight")

    def site_covariates(
        self, locations: Locations, used: Mask | None
    ) -> Covariates | None:
        """Return the covariates at the sites, if there are any."""
        trends = self.adjustment.trends
        if not (self.numeric or self.classes or trends):
            return None
        rows = slice(None) if used is None else used
        dates = None
        if "season" in trends:
            dates = _read_seasonal_dates(locations).select(used)
        flexible = None
        if (added := self.adjustment.added_terms) is not None:
            numeric = tuple(compress(self.names, self.is_numeric))
            classes = tuple(compress(self.names, np.logical_not(self.is_numeric)))
            flexible = Flexible(numeric, classes, self.in_groups, added)
        numeric_rows = [column[rows] for column in self.numeric]
        class_rows = [codes[rows] for codes in self.classes]
        return Covariates(numeric_rows, class_rows, trends, dates, flexible)


def read_weights_and_covariates(
    adjustment: Adjustment, source: Source, nan_policy: str, check_input: bool
) -> WeightsAndCovariates:
    """Read ``sample_weight`` and ``covariates``, and find the rows that they leave."""
    weights = None
    names = []
    is_numeric = []
    checked = []
    if adjustment.sample_weight is not None:
        weights = _read_weights(adjustment.sample_weight, source)
        checked.append(("sample_weight", weights))
    if adjustment.covariates is not None:
        for column in _covariate_columns(adjustment.covariates, source):
            kind, values, _ = read_column(column)
            is_numeric.append(kind in (Kind.NUMBERS, Kind.DATES))
            if check_input and kind is Kind.DATES:
                screening.refuse(describe_swapped(column.values, column.description))
            names.append(str(column.label))
            checked.append((column.description, values))
    if not checked:
        return WeightsAndCovariates(adjustment, None, [], [], (), None)
    descriptions = [name for name, _ in checked]
    rows = np.array([row for _, row in checked])
    first = int(weights is not None)
    weights = rows[0] if first else None
    numeric = list(compress(rows[first:], is_numeric))
    classes = list(compress(rows[first:], np.logical_not(is_numeric)))
    if check_input:
        screening.warn_of_codes(map(screening.leave_out_codes, rows, descriptions))
        screening.refuse(
            *map(screening.describe_absurd, rows[first:], descriptions[first:])
        )
    missing = screening.find_missing(rows, descriptions.__getitem__, nan_policy)
    if missing is not None and np.count_nonzero(~missing.any(axis=0)) < 3:
        worst = missing.sum(axis=1).argmax()
        raise ValueError(
            f"Too few sites are left: {descriptions[worst]} is missing at {missing[worst].sum():,} "
            f"of {source.n_sites:,}. Leave it out, or fill in its values."
        )
    usable: Any = ~np.isnan(rows).any(axis=0)
    if weights is not None:
        usable &= weights > 0
    kept = None if usable.all() else usable
    return WeightsAndCovariates(
        adjustment, weights, numeric, classes, (*names,), kept, (*is_numeric,)
    )


def column_names(given: Any, n_rows: int | None) -> list[str]:
    """Return the columns of X that an argument names; none if it holds values itself."""
    names = listed_names(given)
    return names if isinstance(given, str) or len(names) != n_rows else []


def listed_covariates(given: Any, source: Source) -> list[tuple[Any, str, Any]]:
    """Take apart a list or dict of maps, or names of X's columns. Nothing is read yet.

    Each part comes with the label that replaces its own, if any, and its name in messages.
    """
    if given is None:
        return []
    if names := column_names(given, source.n_sites):
        given = {name: source.named(name, "covariates") for name in names}
    elif _is_list_of_maps(given, source.n_sites):
        return [(None, f"covariates[{k}]", each) for k, each in enumerate(given)]
    if not isinstance(given, Mapping) or is_labelled(given):
        return [(None, "covariates", given)]
    return [(name, f"covariates[{name!r}]", each) for name, each in given.items()]


def _covariate_columns(given: Any, source: Source) -> list[Column]:
    return [
        column if label is None else column._replace(label=label)
        for label, name, data in listed_covariates(given, source)
        for column in source.read_aligned(data, name)
    ]


def _is_list_of_maps(given: Any, n_sites: int) -> bool:
    """Tell a list of maps from a list of rows, which has one for each site."""
    if not isinstance(given, list | tuple) or len(given) == n_sites:
        return False
    arrays = (each for each in given if not is_labelled(each))
    return all(np.ndim(each) > 1 or np.size(each) >= n_sites for each in arrays)


def _read_weights(given: Any, source: Source) -> Floats:
    if np.isscalar(given):
        columns = [Column("", "sample_weight", np.full(source.n_sites, given))]
    else:
        columns = source.read_aligned(given, "sample_weight")
    if len(columns) != 1:
        raise ValueError(
            f"sample_weight must hold one weight per site; got {len(columns)} columns."
        )
    weights = read_numbers(columns[0].values, "sample_weight")
    negative = weights < -_ROUNDING * np.fmax.reduce(weights, initial=0)
    if negative.any():
        raise ValueError(
            f"sample_weight is negative, first at position {negative.argmax()} "
            f"({weights[negative][0]:g}). A weight is how much ground a site stands for; 0 or NaN, "
            "in the place of a no-data code, leaves the site out."
        )
    weights = weights.clip(0)
    if not (weights > 0).any():
        raise ValueError(
            "Every weight in sample_weight is zero or missing. Give some sites a positive one."
        )
    return weights


def choose_areas(
    choice: bool | str,
    locations: Locations,
    sites: Sites,
    used: Mask | None,
    weights: Floats | None = None,
    check_input: bool = True,
) -> Floats | None:
    """Return the areas that `choice` asks for, beside any other `weights` of the sites."""
    if choice is False:
        return None
    areas = locations.areas(sites, used, shapes=choice is True)
    if choice is True and (areas is None or not (areas > 0).all()):
        raise ValueError(
            "area_weights=True needs areas, and these sites have none: they are neither the cells "
            "of a longitude-latitude grid nor all polygons. Pass areas as sample_weight, or set "
            "area_weights=False."
        )
    if areas is None or choice is True or weights is None:
        return areas
    # Weights that are the areas already must not count twice.
    shares = areas / areas.max()
    if np.abs(weights / weights.max() - shares).max() < 0.05 * np.ptp(shares):
        return None
    if doubt := describe_double_areas(weights, areas):
        screening.refuse(doubt * check_input)
        warn(doubt, UnequalAreaWarning)
    return areas


def describe_double_areas(weights: Floats, areas: Floats) -> str:
    """Find weights that rise at least half as fast as the areas do, beyond chance."""
    if not np.ptp(weights) or np.ptp(areas) < 0.05 * areas.max():
        return ""
    fit = stats.linregress(areas / areas.mean(), weights / weights.mean())
    return (
        "sample_weight varies with the cells' areas. If it holds them already, as area times land "
        "fraction does, set area_weights=False; to multiply it by them, set area_weights=True."
    ) * bool(fit.slope > max(0.5, 2 * fit.stderr))


def _read_seasonal_dates(locations: Locations) -> Calendar:
    dates = None if locations.times is None else read_calendar(locations.times)
    if dates is None or locations.unit == "years":
        raise ValueError(
            "detrend='season' needs dates, several a year, and these sites have none. Give the "
            "data a date index, or pass dates as coords; or pass the season as a covariate."
        )
    return dates
