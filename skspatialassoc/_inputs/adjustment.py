"""Read the weights and covariates beside X, and find the areas of the sites."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._geometry import Sites
from .._typing import Floats, Mask
from ..exceptions import UnequalAreaWarning, warn
from .formats.dates import Calendar, read_calendar
from .locations import Locations
from .numbers import is_missing_text, read_numbers
from .observations import Column, Covariates
from .screening import find_missing, find_no_data_codes, warn_of_no_data
from .sources import Source

TRENDS = ("linear", "quadratic", "season")
_NUMBER_LIKE = re.compile(
    r"[<>\N{LESS-THAN OR EQUAL TO}\N{GREATER-THAN OR EQUAL TO}]?[-+\d.,eE ]*\d"
)


class Adjustment(NamedTuple):
    """The weights, covariates and trends that the user asks a fit to adjust for."""

    sample_weight: Any = None
    covariates: Any = None
    # True or False; or on a grid of longitudes and latitudes, "auto" weighs and "warn" warns.
    areas: bool | str = False
    trends: tuple[str, ...] = ()

    @property
    def needs_all_sites(self) -> bool:
        """Whether anything is asked that needs all the sites at once."""
        given = self.sample_weight is not None or self.covariates is not None
        return given or self.areas is True or bool(self.trends)


class WeightsAndCovariates(NamedTuple):
    """The weights and covariates that were given, at every row of the input."""

    adjustment: Adjustment
    weights: Floats | None
    numeric: list[Floats]
    classes: list[Floats]  # Numbered from 0.
    names: tuple[str, ...]
    usable: Mask | None

    def site_weights(
        self, locations: Locations, sites: Sites, used: Mask | None
    ) -> tuple[Floats | None, tuple[str, ...]]:
        """Return the weights of the sites, and what they are made of."""
        weights = self.weights
        if weights is not None and used is not None:
            weights = weights[used]
        areas = _choose_areas(self.adjustment.areas, locations, sites, used, weights)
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
        return Covariates(
            numeric=[column[rows] for column in self.numeric],
            classes=[codes[rows] for codes in self.classes],
            trends=trends,
            dates=dates,
        )


def read_weights_and_covariates(
    adjustment: Adjustment, source: Source, nan_policy: str
) -> WeightsAndCovariates:
    """Read ``sample_weight`` and ``covariates``, and find the rows that they leave."""
    weights = None
    names = []
    checked = []
    numeric: list[Floats] = []
    classes: list[Floats] = []
    if adjustment.sample_weight is not None:
        weights = _read_weights(adjustment.sample_weight, source)
        checked.append(("sample_weight", weights))
    if adjustment.covariates is not None:
        for column in source.read_aligned(adjustment.covariates, "covariates"):
            codes = _read_classes(column)
            if codes is None:
                values = read_numbers(column.values, column.description)
                numeric.append(values)
            else:
                values = codes
                classes.append(values)
            names.append(str(column.label))
            checked.append((column.description, values))
    if not checked:
        return WeightsAndCovariates(adjustment, None, [], [], (), None)
    descriptions = [name for name, _ in checked]
    rows = np.array([row for _, row in checked])
    missing = find_missing(rows, descriptions.__getitem__, nan_policy)
    first = int(weights is not None)
    warn_of_no_data(find_no_data_codes(rows[first:], descriptions[first:].__getitem__))
    usable: Any = (
        np.ones(source.n_sites, dtype=bool) if missing is None else ~missing.any(axis=0)
    )
    if weights is not None:
        usable &= weights > 0
    return WeightsAndCovariates(
        adjustment,
        weights,
        numeric,
        classes,
        tuple(names),
        None if usable.all() else usable,
    )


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
    if (weights < 0).any():
        raise ValueError(
            f"sample_weight is negative, first at position {np.argmax(weights < 0)}. A weight is "
            "how much ground a site stands for; 0 leaves the site out."
        )
    if not (weights > 0).any():
        raise ValueError(
            "Every weight in sample_weight is zero or missing. Give some sites a positive one."
        )
    return weights


def _read_classes(column: Column) -> Floats | None:
    """Return the class of each site, or None for a numeric column."""
    dtype = column.values.dtype
    declared = dtype.name.startswith(("category", "dictionary"))
    if not declared and dtype.kind not in "OSU":
        return None
    items = pd.Series(np.asarray(column.values, dtype=object))
    codes, classes = pd.factorize(items.mask(items.map(is_missing_text).astype(bool)))
    words = [
        isinstance(c, str | bytes) and not _NUMBER_LIKE.fullmatch(str(c).strip())
        for c in classes
    ]
    # Numbers with a few stray words among them are no classes.
    if not declared and 2 * sum(words) <= len(words):
        return None
    return np.where(codes < 0, np.nan, codes)


def _choose_areas(
    choice: bool | str,
    locations: Locations,
    sites: Sites,
    used: Mask | None,
    weights: Floats | None,
) -> Floats | None:
    if choice is False or (choice == "warn" and weights is not None):
        return None
    areas = locations.areas(sites, used, shapes=choice is True)
    if choice is True and (areas is None or not (areas > 0).all()):
        raise ValueError(
            "area_weights=True needs areas, and these sites have none: they are neither the cells "
            "of a longitude-latitude grid nor all polygons. Pass areas as sample_weight, or set "
            "area_weights=False."
        )
    if areas is None or choice is True:
        return areas
    if choice == "auto":  # Weights that are the areas already must not count twice.
        shares = areas / areas.max()
        apart = (
            np.inf
            if weights is None
            else np.abs(weights / weights.max() - shares).max()
        )
        return None if apart < 0.05 * np.ptp(shares) else areas
    if areas.max() > 2 * areas.min():
        warn(
            f"The largest cell of this grid has {areas.max() / areas.min():,.1f} times the area of "
            "the smallest, and all count alike. Set area_weights=True to weight them by area, or "
            "False to keep equal weights.",
            UnequalAreaWarning,
        )
    return None


def _read_seasonal_dates(locations: Locations) -> Calendar:
    dates = None if locations.times is None else read_calendar(locations.times)
    if dates is None or locations.unit == "years":
        raise ValueError(
            "detrend='season' needs dates, several a year, and these sites have none. Give the "
            "data a date index, or pass dates as coords; or pass the season as a covariate."
        )
    return dates
