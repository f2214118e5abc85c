"""Weights and covariates: read beside X, or made from the sites."""

import re
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._geometry import PointSites, Sites
from .._memory import require_memory
from .._typing import Floats, Mask
from ..exceptions import UnequalAreaWarning, warn
from .formats.dates import read_calendar
from .locations import Locations
from .numbers import is_missing_text, read_numbers
from .observations import Column, Labels
from .screening import find_missing, find_no_data_codes, warn_of_no_data
from .sources import Source

TRENDS = ("linear", "quadratic", "season")
_N_HARMONICS = 3
_NUMBER_LIKE = re.compile(
    r"[<>\N{LESS-THAN OR EQUAL TO}\N{GREATER-THAN OR EQUAL TO}]?[-+\d.,eE ]*\d"
)


class Allowance(NamedTuple):
    """What the user asks a fit to allow for."""

    sample_weight: Any = None
    covariates: Any = None
    # True or False; or on a grid of longitudes and latitudes, "auto" weighs and "warn" warns.
    areas: bool | str = False
    trends: tuple[str, ...] = ()

    @property
    def asked(self) -> bool:
        """Whether anything is asked that needs all the sites at once."""
        given = self.sample_weight is not None or self.covariates is not None
        return given or self.areas is True or bool(self.trends)


class Companions(NamedTuple):
    """The weights and covariates that were given, at every row of the input."""

    weights: Floats | None
    amounts: list[Floats]
    classes: list[Floats]  # Numbered from 0.
    names: tuple[str, ...]
    usable: Mask | None


def read_companions(
    allowance: Allowance, source: Source, nan_policy: str
) -> Companions:
    """Read ``sample_weight`` and ``covariates``, and find the rows that they leave."""
    weights = None
    names = []
    checked = []
    amounts: list[Floats] = []
    classes: list[Floats] = []
    if allowance.sample_weight is not None:
        weights = _read_weights(allowance.sample_weight, source)
        checked.append(("sample_weight", weights))
    if allowance.covariates is not None:
        for column in source.read_beside(allowance.covariates, "covariates"):
            codes = _read_classes(column)
            values = (
                read_numbers(column.values, column.description)
                if codes is None
                else codes
            )
            (amounts if codes is None else classes).append(values)
            names.append(str(column.label))
            checked.append((column.description, values))
    if not checked:
        return Companions(None, [], [], (), None)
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
    return Companions(
        weights, amounts, classes, tuple(names), None if usable.all() else usable
    )


def _read_weights(given: Any, source: Source) -> Floats:
    if np.isscalar(given):
        columns = [Column("", "sample_weight", np.full(source.n_sites, given))]
    else:
        columns = source.read_beside(given, "sample_weight")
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
    """Return the class of each site, or None for a column of amounts."""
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


def allow(
    allowance: Allowance,
    given: Companions,
    locations: Locations,
    sites: Sites,
    used: Mask | None,
    labels: Labels,
) -> tuple[Sites, tuple[Floats, Floats] | None, Labels]:
    """Return the sites with their weights, the covariates there, and labels that name both."""
    rows = slice(None) if used is None else used
    weights = None if given.weights is None else given.weights[rows]
    weighted_by: tuple[str, ...] = () if weights is None else ("sample_weight",)
    if (
        areas := _choose_areas(allowance.areas, locations, sites, used, weights)
    ) is not None:
        weights = areas if weights is None else areas * weights
        weighted_by = ("area", *weighted_by)
    fixed = [_indicators(codes[rows]) for codes in given.classes]
    if "season" in allowance.trends:
        fixed.append(_season(locations, rows))
    if (
        degree := 2
        if "quadratic" in allowance.trends
        else int("linear" in allowance.trends)
    ):
        fixed.append(_polynomial(sites, degree))
    amounts = np.reshape(
        [column[rows] for column in given.amounts], (-1, sites.n_sites)
    )
    covariates = (
        (amounts, np.vstack([amounts[:0], *fixed])) if fixed or len(amounts) else None
    )
    labels = labels._replace(
        weighted_by=weighted_by, covariates=given.names, trends=allowance.trends
    )
    return sites.weighted(weights), covariates, labels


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


def _indicators(codes: Floats) -> Floats:
    classes = np.unique(codes)
    require_memory(
        40 * len(classes) * len(codes),
        f"A covariate of {len(classes):,} classes at {len(codes):,} sites",
        "Merge some classes.",
    )
    return (classes[:, None] == codes).astype(float)


def _season(locations: Locations, rows: Any) -> Floats:
    """Return an indicator for each month of monthly data, and else annual harmonics."""
    dates = None if locations.times is None else read_calendar(locations.times)
    if dates is None or locations.unit == "years":
        raise ValueError(
            "detrend='season' needs dates, several a year, and these sites have none. Give the "
            "data a date index, or pass dates as coords; or pass the season as a covariate."
        )
    if locations.unit in ("months", "quarters"):
        return _indicators(dates.month[rows])
    angles = 2 * np.pi * np.outer(np.arange(1, _N_HARMONICS + 1), dates.phase[rows])
    return np.vstack([np.cos(angles), np.sin(angles)])


def _polynomial(sites: Sites, degree: int) -> Floats:
    if not isinstance(sites, PointSites):
        raise ValueError(
            "detrend needs coordinates, and metric='precomputed' has none. Pass the "
            "coordinates as covariates."
        )
    # Along their principal axes, the terms of a small region of the globe stay distinct.
    _, spreads, axes = np.linalg.svd(
        sites.axes - sites.axes.mean(axis=1, keepdims=True), full_matrices=False
    )
    axes = axes[spreads > 1e-9 * spreads[0]]
    products = (
        [a * b for a, b in combinations_with_replacement(axes, 2)]
        if degree == 2
        else []
    )
    return np.vstack([axes, *products])
