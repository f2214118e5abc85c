"""How far each slope may be off: by the test of a correlation, and between patches."""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from ..._moments import ratio
from ..._typing import Floats, Mask
from ..association.borders import Neighbors
from ..correlation import constants
from ..correlation.bands import correlate_band, widen_for_covariates
from ..correlation.geometry import sums_of_squares
from ..correlation.pair_results import PairTests, stack
from ..correlation.pool import pool_tests
from ..correlation.prepare import Batch, prepare
from ..correlation.site_layout import SiteLayout
from ..shared.least_squares import COLLINEAR, residuals
from .filters import Fit, Maps

# Set on ``python -m benchmarks.regression``.
# A term of which the eigenvector maps leave less is a mere trend, and no window may hold more
# than all but this of a term's squares.
_LEAST_SHARE = 0.01
# A column of two values is a class, whose slope is the jump at its borders.
_PATCH_LEVELS = range(3, 101)
_LEVELS_AT_ONCE = 16
# A season has a few harmonics. With this padding, each is found to a 32nd of a cycle.
_MOST_WAVES = 4
_PADDING = 16


class Errors(NamedTuple):
    """The tests of each term, given the others, against the residuals."""

    # The size of the residuals over that of the term; NaN without a test.
    spread: Floats
    tests: list[PairTests]  # For each way to see the maps. The widest counts.

    @classmethod
    def of(cls, fit: Fit, maps: Maps, band: int = 0) -> "Errors":
        """Test a fit where that `band` is tested."""
        x = fit.partial
        errors = _restored(fit, maps)
        sizes = np.sqrt([maps.dot(x, x), maps.dot(errors, errors)])
        rows = np.vstack([x, errors, fit.residuals])
        rank = max(len(fit.basis) - 1, 0)
        pairs = np.arange(2 * len(x)).reshape(2, -1).T

        def test(layout: SiteLayout, own: Floats) -> PairTests:
            share = layout.sites.n_sites / len(maps.weights)
            own_rank: Any = rank * share
            batch = Batch.adjusted(own[None, :-1], None, pairs, own_rank)
            level = layout.levels(maps.bandwidths, own[-1])[band]
            return correlate_band(prepare(batch, layout.sites), level, layout)

        tests = maps.by_map(test, rows)
        if maps.as_one:
            weighted = rows[:-1] ** 2 * maps.weights
            squares = maps.by_map(lambda _, own: own.sum(axis=1), weighted)
            shares = np.sqrt(np.transpose(squares)[pairs].prod(axis=1))
            pooled = pool_tests(stack(tests), shares)
            total = ratio(shares.sum(axis=1), sizes.prod(axis=0))
            tests = [pooled.widened(total**2), test(maps.as_one, rows)]
        ranks = np.array([rank])
        tests = [widen_for_covariates(each, ranks, len(maps.weights)) for each in tests]
        return cls(np.where(sizes[1] > 0, ratio(sizes[1], sizes[0]), np.nan), tests)


def are_trends(rows: Floats, maps: Maps) -> Mask:
    """Return which centred rows are little more than eigenvector maps, as a coordinate is."""
    fine = maps.without_patterns(rows)
    return maps.dot(fine, fine) <= _LEAST_SHARE**2 * maps.dot(rows, rows)


def _restored(fit: Fit, maps: Maps) -> Floats:
    """Return, for each term, the residuals with what its slope has absorbed of the errors.

    They are 0 for a term that is a mere trend.
    """
    x = fit.partial
    e = fit.residuals

    def around(layout: SiteLayout, own: Floats) -> Floats:
        return layout.space.window_sums(own, maps.bandwidths[-1])

    squares = maps.dot(x, x)[:, None]
    fine = x
    if len(fit.basis) and any(layout.geometry.is_line for layout in maps.layouts):
        # Terms that share a season absorb that of the errors together.
        roots = np.sqrt(maps.weights)
        terms = fit.basis / roots
        calm = maps.each(_without_waves, np.vstack([x, terms]))
        fine, others = np.split(calm, [len(x)])
        e = e - np.linalg.lstsq((others * roots).T, e * roots)[0] @ terms
    fine = maps.without_patterns(fine)
    fine_squares = maps.dot(fine, fine)[:, None]
    near = maps.each(around, maps.weights * x * x)
    beyond = np.maximum(squares - near, _LEAST_SHARE * squares)
    absorbed = ratio(maps.each(around, maps.weights * x * e), beyond)
    absorbed -= ratio(maps.dot(fine, e)[:, None], fine_squares)
    return np.where(fine_squares > _LEAST_SHARE**2 * squares, e + x * absorbed, 0)


def _without_waves(layout: SiteLayout, rows: Floats) -> Floats:
    """Take the strong cycles of any series out of all. Like a trend, each is one coincidence."""
    if not layout.geometry.is_line:
        return rows
    sites = layout.sites
    grid = layout.geometry.lags[0].sites
    n_padded = fft.next_fast_len(_PADDING * grid.n_cells)
    for _wave in range(_MOST_WAVES):
        shares = []
        peaks = []
        for row, squares in zip(rows, sums_of_squares(sites, rows), strict=True):
            [image] = grid.rasterize(sites.weigh(row[None]))
            amplitudes = np.abs(fft.rfft(image, n_padded))
            share = 2 * amplitudes.max() ** 2 / sites.n_sites / (squares or np.inf)
            shares.append(share)
            peaks.append(amplitudes.argmax())
        if max(shares) < constants.SEASON_SHARE:
            break
        angles = 2 * np.pi * peaks[np.argmax(shares)] / n_padded * grid.flat_cells
        wave = np.array([np.cos(angles), np.sin(angles)])
        rows, _ = residuals(rows, wave, sites.weights)
    return rows


def between_patches(
    values: Floats, term: int, fit: Fit, maps: Maps, gains: Floats
) -> tuple[float, int]:
    """Return a slope's standard error if each patch of its column has a level of its own.

    The degrees of freedom follow. The error is 0 for a column that has no patches.
    """
    levels = np.unique(values)
    if len(levels) not in _PATCH_LEVELS or not fit.known[term]:
        return 0, 1
    patchy = maps.by_map(lambda k, own: Neighbors.of(k.sites).are_patchy(own), values)
    if not any(patchy):
        return 0, 1
    parts = np.array_split(levels, 1 + len(levels) // _LEVELS_AT_ONCE)
    roots = np.sqrt(maps.weights)
    bands = (maps.bands(1.0 * (values == part[:, None])) for part in parts)
    patches = roots * np.vstack([np.tensordot(gains, each, 1) for each in bands])
    left = patches - patches @ fit.basis.T @ fit.basis
    _, sizes, basis = np.linalg.svd(left, full_matrices=False)
    basis = basis[sizes > COLLINEAR * np.linalg.norm(patches)]
    if not len(basis):
        return 0, 1
    x = fit.partial[term] * roots
    level = np.linalg.norm(basis @ (fit.residuals * roots)) / np.linalg.norm(sizes)
    return float(level * np.linalg.norm(patches @ x) / (x @ x)), len(basis)
