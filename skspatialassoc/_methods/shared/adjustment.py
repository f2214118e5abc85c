"""Take covariates, classes and trends out of variables: by straight lines, or as they act."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata

from ... import _io, _moments
from ..._runtime import require_memory
from ..._sites import NeighborMeans, PointSites, Sites
from ..._typing import Floats, Ints, Mask
from .least_squares import COLLINEAR, orthonormal_rows, residuals, rounding_of
from .term_search import Candidates, FittedTerms, TermSearch, bends, joined

_N_HARMONICS = 3
# Set on ``python -m benchmarks.covariates``.
# On fewer sites a curve is not found in time. So the tests that see fine scales or add up several
# maps start with a spline of few knots, given so many sites for each covariate.
_FEW_SITES = 150
_FEW_KNOTS = 4
_SITES_PER_SPLINE = 12
# More covariates take up the large patterns by luck, where plain least squares fits them.
FEW_COVARIATES = 3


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
        return int(orthonormal_rows(np.vstack(self))[1])

    @property
    def has_covariates(self) -> bool:
        """Whether anything varies beside the trends."""
        return any(np.ptp(row) > 0 for row in (*self.numeric, *self.indicators))

    def exhausts(self, most: int) -> bool:
        """Return whether the rank is above `most`."""
        return sum(map(len, self)) > most and self.rank() > most

    def at(self, keep: Mask | None) -> "DesignMatrix":
        """Return the rows at the sites to `keep`; None keeps all."""
        return self if keep is None else DesignMatrix(*(rows[:, keep] for rows in self))

    def regressors(self, method: str) -> Floats:
        """Return all rows, the numeric ones ranked for `method`."""
        numeric = self.numeric
        if method == "spearman":
            numeric = _moments.rescaled(method, numeric)
        return np.vstack([numeric, self.indicators, self.trends])


def design_matrix(
    covariates: _io.Covariates, sites: Sites, unit: str | None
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


def season_terms(dates: _io.Calendar, unit: str | None) -> Floats:
    """Return an indicator for each month of monthly data, and else annual harmonics."""
    if unit in ("months", "quarters"):
        return _indicators(dates.month)
    angles = 2 * np.pi * np.outer(np.arange(1, _N_HARMONICS + 1), dates.phase)
    return np.vstack([np.cos(angles), np.sin(angles)])


def _indicators(codes: Floats) -> Floats:
    classes = np.unique(codes)
    what = f"A covariate of {len(classes):,} classes at {len(codes):,} sites"
    require_memory(40 * len(classes) * len(codes), what, "Merge some classes.")
    return (classes[:, None] == codes).astype(float)


def _polynomial(sites: Sites, degree: int) -> Floats:
    if not isinstance(sites, PointSites):
        raise ValueError(
            "detrend needs coordinates, and metric='precomputed' has none. Pass the "
            "coordinates as covariates."
        )
    # Along their principal axes, the terms of a small region of the globe stay distinct.
    centred = sites.axes - sites.axes.mean(axis=1, keepdims=True)
    _, spreads, axes = np.linalg.svd(centred, full_matrices=False)
    axes = axes[spreads > 1e-9 * spreads[0]]
    factors = combinations_with_replacement(axes, 2) if degree == 2 else ()
    products = [a * b for a, b in factors]
    return orthonormal_rows(np.vstack([axes, *products]), COLLINEAR)[0]


def design_of(data: _io.Observations) -> DesignMatrix | None:
    """Return the design matrix of the observations' covariates and trends, if any."""
    if data.covariates is None:
        return None
    return design_matrix(data.covariates, data.sites, data.metadata.labels.unit)


class Residuals(NamedTuple):
    """What an adjustment leaves of each variable."""

    values: Floats  # 0 where it explains all.
    n_terms: Ints  # Beside the constant.
    textbook: Mask  # They are the residuals of plain least squares.
    method: Ints  # What they are the residuals of.


@dataclass(eq=False)
class Adjuster:
    """Takes the covariates out of variables that have all of some sites.

    Without `flexible`, that is plain least squares. `by_scale` says that bands will be tested.
    """

    design: DesignMatrix
    sites: Sites
    flexible: _io.Flexible | None
    by_scale: bool = False
    _search: TermSearch | None = None
    _shared: tuple[Floats, Candidates] | None = None

    def take_out(
        self,
        values: Floats,
        names: Sequence[Any] | np.ndarray,
        method: str = "pearson",
        if_heavy: int | None = None,
        own: Floats | None = None,
    ) -> Residuals:
        """Adjust each row alone, and note its terms under its name.

        A row whose residuals have heavy tails is adjusted anew by the method `if_heavy`.
        `own` are further numeric covariates of each row, shaped (n_rows, k, n_sites).
        """
        given = values
        values = _moments.rescaled(method, given)
        plain, rank = self._by_straight_lines(values, method, own)
        methods = np.full(len(rank), _moments.METHODS.index(method))
        found = Residuals(plain, rank, np.ones(len(rank), bool), methods)
        if self.flexible is None or self.sites.n_sites - rank.max() < _io.MIN_SITES:
            return found
        explained = self.explains(given, own) | ~plain.any(axis=1)
        plain[explained] = 0
        rows = np.flatnonzero(~explained)
        if not len(rows):
            return found
        values = values[rows]
        own = None if own is None else own[rows]
        fit = self._fit(values, own)
        n_covariates = rank[rows] - orthonormal_rows(self.design.trends)[1]
        safe = ~fit.curved & (n_covariates <= FEW_COVARIATES)
        safe &= not (self._starts_curved(own) or if_heavy == _moments.CAPPED)
        if if_heavy is not None:
            heavy = _moments.kurtosis(fit.residuals) > _moments.HEAVY_KURTOSIS
            safe &= ~heavy & (_moments.kurtosis(values) <= _moments.HEAVY_KURTOSIS)
            if len(again := np.flatnonzero(heavy)):
                tamed = _moments.rescaled(_moments.METHODS[if_heavy], values[again])
                second = self._fit(tamed, None if own is None else own[again])
                fit.residuals[again] = second.residuals
                fit.n_terms[again] = second.n_terms
                fit.names[again] = second.names
                found.method[rows[again]] = if_heavy
        found.textbook[rows] = safe
        found.values[rows[~safe]] = fit.residuals[~safe]
        found.n_terms[rows[~safe]] = fit.n_terms[~safe]
        for row, terms in zip(rows[~safe], fit.names[~safe], strict=True):
            self.flexible.added_terms.setdefault(names[row], set()).update(terms)
        return found

    def explains(self, values: Floats, own: Floats | None = None) -> Mask:
        """Return which rows are a sum of the terms, or rise or fall with one covariate alone."""
        left, _ = self._by_straight_lines(values, "pearson", own)
        explained = np.asarray(~left.any(axis=1))
        # Along a line, whatever keeps growing rises with the year.
        if getattr(self.sites, "n_dims", 2) == 1:
            return explained
        numeric = self._numeric(own)
        # A few steps rule out nearly all rows, and spare the sorting.
        steps = np.sign(np.diff(values[:, None, :_FEW_SITES]))
        steps = steps * np.sign(np.diff(numeric[..., :_FEW_SITES]))
        is_monotone = np.abs(steps.sum(axis=-1)) == np.abs(steps).sum(axis=-1)
        for row, k in np.argwhere(is_monotone):
            a, b = rankdata([values[row], numeric[row % len(numeric), k]], axis=1)
            explained[row] |= np.array_equal(a, b) or not np.ptp(a + b)
        return explained

    def _numeric(self, own: Floats | None) -> Floats:
        shared = self.design.numeric[None]
        return shared if own is None else joined(own, shared)

    def _by_straight_lines(
        self, values: Floats, method: str, own: Floats | None
    ) -> tuple[Floats, Ints]:
        regressors = self.design.regressors(method)
        if own is None:
            left, rank = residuals(values, regressors, self.sites.weights)
            return left, np.full(len(left), rank)
        regressors = joined(_moments.rescaled(method, own), regressors[None])
        left, rank = residuals(values[:, None], regressors, self.sites.weights)
        return left[:, 0], rank

    def _starts_curved(self, own: Floats | None) -> bool:
        assert self.flexible is not None
        n = self.sites.n_sites
        wanted = n < _FEW_SITES and (self.by_scale or self.flexible.in_groups)
        count = orthonormal_rows(self._numeric(own)[0])[1] if wanted else 0
        return bool(0 < count * _SITES_PER_SPLINE <= n)

    def _start(
        self, search: TermSearch, own: Floats | None
    ) -> tuple[Floats, Candidates]:
        """Return the terms that every fit has, and what it may add."""
        assert self.flexible is not None
        _, indicators, trends = self.design
        numeric = self._numeric(own)
        classes = ", ".join(self.flexible.classes)
        names = self.flexible.numeric
        candidates = search.candidates(numeric, indicators, names, classes)
        terms = joined(numeric, np.vstack([indicators, trends])[None])
        start, _ = orthonormal_rows(terms)
        if self._starts_curved(own):
            curves = bends(candidates.numeric, _FEW_KNOTS)
            curves = curves.reshape(len(start), -1, self.sites.n_sites)
            start, _ = orthonormal_rows(joined(start, curves), COLLINEAR)
        return start, candidates

    def _fit(self, values: Floats, own: Floats | None) -> FittedTerms:
        sites = self.sites
        search = self._search or TermSearch(NeighborMeans(sites), sites.weights)
        self._search = search
        if own is None:
            self._shared = self._shared or self._start(search, None)
        start = self._shared if own is None else None
        z, _, scale = _moments.standardize(values, sites.weights)
        terms, candidates = start or self._start(search, own)
        fit = search.fit(z, terms, candidates, judges=not self.by_scale)
        left, _ = residuals(fit.residuals, self.design.trends, sites.weights)
        is_left = left.std(axis=1) > np.maximum(rounding_of(values, scale), 1e-9)
        if self._starts_curved(own):
            assert self.flexible is not None
            curves = [f"{name} (curved)" for name in self.flexible.numeric]
            for row, names in enumerate(fit.names):
                fit.names[row] = names + curves
        return fit._replace(residuals=left * (scale * is_left)[:, None])


def flexible_of(data: _io.Observations, design: DesignMatrix) -> _io.Flexible | None:
    """Return what lets the covariates act by curves, if there are any that may."""
    if data.covariates is None or not design.has_covariates:
        return None
    return data.covariates.flexible


def unrecorded(data: _io.Observations) -> _io.Observations:
    """Return observations whose terms stay out of those that the fit reports."""
    if not (data.covariates and data.covariates.flexible):
        return data
    flexible = data.covariates.flexible._replace(added_terms={})
    return replace(data, covariates=data.covariates._replace(flexible=flexible))


def adjusted(data: _io.Observations, method: str = "pearson") -> _io.Observations:
    """Return observations whose values are ranked for `method`, and less their covariates."""
    if method == "pearson" and data.covariates is None:
        return data
    return replace(data, transform=partial(_adjust, data, design_of(data), method))


def _adjust(
    data: _io.Observations,
    design: DesignMatrix | None,
    method: str,
    cases: _io.CompleteCases,
) -> _io.CompleteCases:
    n = cases.sites.n_sites
    if design is None or not n:
        return replace(cases, values=_moments.rescaled(method, cases.values))
    design = design.at(cases.keep)
    adjuster = Adjuster(design, cases.sites, flexible_of(data, design))
    values, n_terms, *_ = adjuster.take_out(cases.values, data.names(cases), method)
    if (rank := n_terms.max()) and n - rank < _io.MIN_SITES:
        if cases.keep is None or cases.keep.all():
            raise too_few_for_covariates(n, rank)
        values[:] = 0
    return replace(cases, values=values, n_terms=n_terms)


def too_few_for_covariates(n_sites: int, rank: int) -> ValueError:
    """Return the error for covariates that leave nothing to test."""
    return ValueError(
        f"Too few sites for the covariates: {n_sites} sites, of which their {rank} independent "
        f"column(s) leave {n_sites - rank}, and at least {_io.MIN_SITES} must be left. Use fewer "
        "covariates or classes, or a simpler detrend."
    )


def without_curves(data: _io.Observations, method: str) -> _io.Observations:
    """Replace the variables for which straight lines do not suffice by their residuals.

    What follows may then take the covariates out by least squares, of many maps at once.
    """
    design = design_of(data)
    if data.covariates is None or design is None:
        return data
    linear = replace(data, covariates=data.covariates._replace(flexible=None))
    if (flexible := flexible_of(data, design)) is None:
        return linear
    if_heavy = _moments.NORMAL_SCORES if method == "auto" else None
    method = "spearman" if method == "spearman" else "pearson"
    blocks = []
    for block in data.blocks():
        values = block.values.copy()
        names = np.fromiter(data.names(block), object)
        for rows in map(np.array, _io.group_equal_rows(~np.isnan(values))):
            if (keep := ~np.isnan(values[rows[0]])).sum() >= _io.MIN_SITES:
                adjuster = Adjuster(design.at(keep), data.sites.part(keep), flexible)
                own = values[rows][:, keep]
                found = adjuster.take_out(own, names[rows], method, if_heavy)
                curved = ~found.textbook
                values[np.ix_(rows[curved], keep)] = found.values[curved]
        blocks.append(replace(block, values=values))
    return replace(linear, blocks=_io.held(blocks))
