"""Split the rows of a regression into bands of scale, and weigh the bands by their errors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._moments import ratio
from ..._sites import Sites, SphereSites, planar_sites
from ..._typing import Floats, Mask
from ..correlation.run import Run
from ..correlation.site_layout import SiteLayout
from ..shared.least_squares import COLLINEAR

# Set on ``python -m benchmarks.regression``.
# The pilot fit leans on the fine scales, as plain least squares would rest on a few patterns.
_PILOT_FACTOR = 8.0
# A power of 0.5 would whiten the errors. More leans further on the bands that have many windows.
_GAIN_POWER = 0.75
# A band below this share of its map's standard deviation is rounding.
_ROUNDING = 1e-9
# A term is part of a dependence if its weight there is so many times the dependence's error.
_CLEARLY = 100


class Fit(NamedTuple):
    """Weighted least squares of the last row on the others."""

    coef: Floats  # The least in size, where there is a choice.
    known: Mask  # Of each term: the others do not explain it.
    partial: Floats  # Each term given the others; 0 unless it is known.
    residuals: Floats
    # Orthonormal rows that span the terms, times the roots of the weights.
    basis: Floats

    @classmethod
    def of(cls, rows: Floats, weights: Floats, rounding: Floats) -> "Fit":
        """Fit centred rows. `rounding` is the standard deviation of each term's."""
        roots = np.sqrt(weights)
        terms = rows[:-1] * roots
        y = rows[-1] * roots
        sizes = np.linalg.norm(terms, axis=1)
        sizes[sizes == 0] = np.inf
        scaled = terms / sizes[:, None]
        mixtures, spreads, basis = np.linalg.svd(scaled, full_matrices=False)
        noise = np.maximum(rounding * np.sqrt(len(y)) / sizes, COLLINEAR)
        kept = spreads > np.linalg.norm(mixtures.T * noise, axis=1)
        least = (_CLEARLY * spreads[~kept]).clip(_ROUNDING, 1 / _CLEARLY)
        known = (np.abs(mixtures[:, ~kept]) < least).all(axis=1)
        basis = basis[kept]
        duals = (mixtures[:, kept] / spreads[kept] / sizes[:, None]) @ basis
        partial = duals / np.where(known, np.vecdot(duals, duals), np.inf)[:, None]
        left = y - (basis @ y) @ basis
        left *= left @ left > _ROUNDING**3 * len(y)
        return cls(duals @ y, known, partial / roots, left / roots, basis)

    @property
    def slopes(self) -> Floats:
        """The slopes, with NaN for the terms that are not known."""
        return np.where(self.known, self.coef, np.nan)


class Maps:
    """The sites of all groups, one after another."""

    def __init__(self, run: Run) -> None:
        assert run.options.bandwidths is not None
        self.bandwidths = run.options.bandwidths
        self.runner = run.options.execution.runner
        self.layouts = [each.layout for each in run.maps.values()]
        sites = [layout.sites for layout in self.layouts]
        weights = run.grouped.site_weights(run.maps)
        self.weights = weights / weights.mean()
        self._ends = np.cumsum([each.n_sites for each in sites])[:-1]
        # Groups may be surveys of the same ground, whose errors agree.
        self.as_one = None
        if len(sites) > 1:
            joined = _joined(sites).weighted(weights)
            self.as_one = SiteLayout(joined, run.options.execution)

    def by_map(
        self, function: Callable[[SiteLayout, Floats], Any], rows: Floats
    ) -> list[Any]:
        """Apply a function to each map's part of some rows."""
        parts = np.split(rows, self._ends, axis=-1)
        tasks = list(zip(self.layouts, parts, strict=True))
        return self.runner.map_on_threads(function, tasks)

    def each(
        self, function: Callable[[SiteLayout, Floats], Floats], rows: Floats
    ) -> Floats:
        """Do as `by_map`, and join what it gives at the sites."""
        parts = self.by_map(function, rows)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def dot(self, first: Floats, second: Floats) -> Floats:
        """Return the weighted inner products along the last axis."""
        return np.vecdot(first * self.weights, second)

    def without_patterns(self, rows: Floats) -> Floats:
        """Return what each map's eigenvector maps leave of some rows."""
        return self.each(lambda at, own: at.geometry.eigenvectors.split(own)[1], rows)

    def bands(self, rows: Floats) -> Floats:
        """Return the centred bands of rows of unit variance, along a new first axis."""

        def split(layout: SiteLayout, own: Floats) -> Floats:
            bands = layout.space.split(own, self.bandwidths, layout.execution.runner)
            bands -= np.average(bands, -1, layout.sites.weights, keepdims=True)
            bands[np.ptp(bands, axis=-1) < _ROUNDING] = 0
            return bands

        return self.each(split, rows)

    def gains(self, bands: Floats, rounding: Floats) -> Floats:
        """Return the weight of each band, from how much a pilot fit leaves there."""
        pilot_gains = _PILOT_FACTOR ** -np.arange(len(bands))
        pilot = Fit.of(np.tensordot(pilot_gains, bands, 1), self.weights, rounding)
        left = np.append(-pilot.coef, 1) @ bands
        spaces = [layout.space for layout in self.layouts]
        widths = self.bandwidths.tolist()
        windows = [sum(space.n_windows(width) for space in spaces) for width in widths]
        counts = np.array([len(self.weights), *windows, 0])
        of_white_noise = np.diff(counts) ** 2 / counts[:-1]
        of_white_noise[1:-1] /= 2
        variances = np.fmax.accumulate(ratio(self.dot(left, left), of_white_noise))
        least = variances[variances > 0].min(initial=np.inf)
        return np.nan_to_num(least / np.fmax(variances, least), nan=1) ** _GAIN_POWER


def _joined(sites: list[Sites]) -> Sites:
    """Return the sites of several maps as those of one."""
    every: list[Any] = sites
    first = every[0]
    if isinstance(first, SphereSites):
        return SphereSites(np.hstack([each.degrees for each in every]), first.epsilons)
    by_map = [each.axes + (each.offset - first.offset)[:, None] for each in every]
    axes = np.hstack(by_map)
    return planar_sites(axes, [np.finfo(float).eps] * len(axes))
