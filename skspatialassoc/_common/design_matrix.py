"""The design matrix of an adjustment: covariates, indicators of classes, and trends."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._formulas.moments import ranked_for, standardize
from .._formulas.regression import orthonormal_rows
from .._geometry import PointSites, Sites
from .._inputs import Calendar, Covariates
from .._memory import require_memory
from .._typing import Floats, Mask

_N_HARMONICS = 3


class DesignMatrix(NamedTuple):
    """The regressors, a row each."""

    numeric: Floats  # These alone are ranked when the values are.
    indicators: Floats
    trends: Floats

    @classmethod
    def empty(cls, n_sites: int) -> "DesignMatrix":
        """Return the design without regressors."""
        return cls(*np.empty((3, 0, n_sites)))

    def rank(self) -> int:
        """Return how many of the rows are independent, beside a constant."""
        return int(orthonormal_rows(standardize(np.vstack(self)).z)[1])

    def exhausts(self, most: int) -> bool:
        """Return whether the rank is above `most`."""
        return sum(map(len, self)) > most and self.rank() > most

    def at(self, keep: Mask | None) -> "DesignMatrix":
        """Return the rows at the sites to `keep`; None keeps all."""
        return self if keep is None else DesignMatrix(*(rows[:, keep] for rows in self))

    def regressors(self, method: str) -> Floats:
        """Return all rows, the numeric ones ranked for `method`."""
        numeric = self.numeric
        if len(numeric):
            numeric = ranked_for(method, numeric)
        return np.vstack([numeric, self.indicators, self.trends])


def design_matrix(
    covariates: Covariates, sites: Sites, unit: str | None
) -> DesignMatrix:
    """Return the design matrix at `sites`, whose distances are in `unit`."""
    no_rows = np.empty((0, sites.n_sites))
    indicators = np.vstack([no_rows, *map(_indicators, covariates.classes)])
    trends = [no_rows]
    if covariates.dates is not None:
        trends.append(season_terms(covariates.dates, unit))
    if "quadratic" in covariates.trends:
        trends.append(_polynomial(sites, 2))
    elif "linear" in covariates.trends:
        trends.append(_polynomial(sites, 1))
    numeric = np.reshape(covariates.numeric, (-1, sites.n_sites))
    return DesignMatrix(numeric, indicators, np.vstack(trends))


def season_terms(dates: Calendar, unit: str | None) -> Floats:
    """Return an indicator for each month of monthly data, and else annual harmonics."""
    if unit in ("months", "quarters"):
        return _indicators(dates.month)
    angles = 2 * np.pi * np.outer(np.arange(1, _N_HARMONICS + 1), dates.phase)
    return np.vstack([np.cos(angles), np.sin(angles)])


def _indicators(codes: Floats) -> Floats:
    classes = np.unique(codes)
    require_memory(
        40 * len(classes) * len(codes),
        f"A covariate of {len(classes):,} classes at {len(codes):,} sites",
        "Merge some classes.",
    )
    return (classes[:, None] == codes).astype(float)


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
