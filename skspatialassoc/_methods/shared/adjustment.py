"""Take covariates, classes and trends out of variables by least squares."""

from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..._io import MIN_SITES, Calendar, CompleteCases, Covariates, Observations
from ..._moments import ranked_for, standardize, weigh
from ..._runtime import require_memory
from ..._sites import PointSites, Sites
from ..._typing import Floats, Mask

# Standardised columns this close to dependent count as collinear, as in R's lm.
_RANK_TOLERANCE = 1e-7
# Residuals below this share of a variable's spread are its rounding, in single precision.
_EXPLAINED = 3e-7


def regress(
    features: Floats, y: Floats, fit_intercept: bool, weights: Floats | None
) -> tuple[Floats, int]:
    """Return the slopes of y on the rows of `features`, and their rank once centred."""
    z, mean, scale = standardize(features, weights)
    roots = None if weights is None else np.sqrt(weights)
    centred = weigh(y - weigh(y, weights).mean(), roots)
    slopes, _, rank, _ = np.linalg.lstsq(
        weigh(z, roots).T, centred, rcond=_RANK_TOLERANCE
    )
    if not fit_intercept:
        scale = np.hypot(mean, scale)
        raw = features / np.where(scale > 0, scale, 1)[:, None]
        slopes = np.linalg.lstsq(weigh(raw, roots).T, weigh(y, roots), rcond=None)[0]
    return slopes / np.where(scale > 0, scale, np.inf), int(rank)


def residuals(
    values: Floats, covariates: Floats, weights: Floats | None
) -> tuple[Floats, Any]:
    """Return what a constant and the covariates leave of each row, and the covariates' rank.

    Axes before the rows broadcast, each with a regression of its own. A row that is explained
    entirely becomes 0, and so do sites of weight 0.
    """
    roots = np.ones(values.shape[-1]) if weights is None else np.sqrt(weights)
    basis, rank = orthonormal_rows(standardize(covariates, weights).z * roots)
    z, _, scale = standardize(values, weights)
    z *= roots
    z -= z @ basis.swapaxes(-1, -2) @ basis
    left = np.sqrt(np.einsum("...n,...n->...", z, z) / z.shape[-1])
    z *= np.where(left > _EXPLAINED, scale, 0)[..., None]
    z /= np.where(roots > 0, roots, np.inf)
    return z, rank


def orthonormal_rows(rows: Floats) -> tuple[Floats, Any]:
    """Return an orthonormal basis of the rows, filled up with rows of 0, and their rank."""
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    kept = sizes > _RANK_TOLERANCE * sizes[..., :1]
    return basis * kept[..., None], kept.sum(axis=-1)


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


def adjusted(data: Observations, method: str = "pearson") -> Observations:
    """Return observations whose values are ranked for `method`, and less their covariates."""
    if method == "pearson" and data.covariates is None:
        return data
    return replace(
        data, transform=partial(adjust, design=design_of(data), method=method)
    )


def design_of(data: Observations) -> DesignMatrix | None:
    """Return the design matrix of the observations' covariates and trends, if any."""
    if data.covariates is None:
        return None
    return design_matrix(data.covariates, data.sites, data.metadata.labels.unit)


def adjust(
    cases: CompleteCases, design: DesignMatrix | None, method: str
) -> CompleteCases:
    """Rank the values for `method`, and replace them by their residuals on `design`."""
    values = ranked_for(method, cases.values)
    n = cases.sites.n_sites
    if design is None or not n:
        return replace(cases, values=values)
    regressors = design.at(cases.keep).regressors(method)
    values, rank = residuals(values, regressors, cases.sites.weights)
    if rank and n - rank < MIN_SITES:
        if cases.keep is None or cases.keep.all():
            raise too_few_for_covariates(n, rank)
        values[:] = 0
    return replace(cases, values=values, rank=int(rank))


def too_few_for_covariates(n_sites: int, rank: int) -> ValueError:
    """Return the error for covariates that leave nothing to test."""
    return ValueError(
        f"Too few sites for the covariates: {n_sites} sites, of which their {rank} independent "
        f"column(s) leave {n_sites - rank}, and at least {MIN_SITES} must be left. Use fewer "
        "covariates or classes, or a simpler detrend."
    )
