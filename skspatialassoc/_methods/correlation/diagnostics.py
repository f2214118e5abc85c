"""Why the test may miss a relation, and what unrelated maps can share that looks like one."""

import numpy as np
from scipy import fft

from ..._io import Calendar, list_some
from ..._sites import Sites, find_frames, snap
from ..._typing import Floats, Ints, Mask
from ..shared.adjustment import season_terms
from ..shared.least_squares import COLLINEAR, orthonormal_rows
from . import constants
from .geometry import SiteGeometry
from .null_distribution import NullDistribution
from .pair_results import PairResults, PairTests, select
from .prepare import Prepared, has_heavy_tails
from .site_layout import DetailLayout

LEVEL = 0.05


def influential_sites(
    prepared: Prepared, sites: Sites, kept: Ints | None, chosen: Ints
) -> np.ndarray:
    """Return the handful of sites that carry the r of each `chosen` pair, or "".

    `kept` has the numbers that the sites go by.
    """
    rows, pairs = np.unique(prepared.pairs[chosen], return_inverse=True)
    z = prepared.rows[rows]
    present = np.ones(z.shape, dtype=bool)
    if prepared.present is not None:
        present = prepared.present[rows // prepared.z.shape[1]]
    found = np.full(len(chosen), "", object)
    for k in np.flatnonzero(has_heavy_tails(z[:, None], present)[pairs, 0].any(axis=1)):
        n_sites = int(present[pairs[k]].all(axis=0).sum())
        carriers = find_carriers(sites.weigh(z[pairs[k]].prod(axis=0)), n_sites)
        found[k] = tuple((carriers if kept is None else kept[carriers]).tolist()) or ""
    return found


def is_masked(tests: PairTests, alternative: str) -> Mask:
    """Return which correlations would be significant only if the maps behaved alike everywhere."""
    no_terms = np.zeros((len(tests.coef), 1))
    if_even = NullDistribution(no_terms, tests.stationary_variance.clip(1e-300))
    masked = if_even.p_value(tests.coef, alternative) < LEVEL
    masked[masked] = select(tests, masked).pvalue(alternative) >= LEVEL
    return masked


def is_lost_to_period(found: PairResults, alternative: str) -> Mask:
    """Return which pairs have an r that only the guard against periods keeps from significance."""
    lost = np.zeros(len(found.method), dtype=bool)
    n_bands = found.bands.coef.shape[1]
    by_band = (select(found.bands, np.s_[:, k]) for k in range(n_bands))
    for tests in (found.whole, *by_band):
        periodic = tests.periodicity > constants.PERIODIC
        without = tests.variance / np.where(periodic, tests.periodicity, 1)
        unguarded = tests._replace(variance=without).pvalue(alternative)
        lost |= periodic & (unguarded < LEVEL) & (tests.pvalue(alternative) >= LEVEL)
    return lost


def find_carriers(products: Floats, n_sites: int) -> Ints:
    """Return the sites with over half of the sizes of the `products`, or none if they are many."""
    ends = np.multiply(constants.HANDFUL_SHARES, n_sites)
    handful = max(1, np.clip(constants.HANDFUL, *ends))
    sizes = np.abs(products)
    descending = np.sort(sizes)[::-1]
    last = np.searchsorted(np.cumsum(descending), sizes.sum() / 2, side="right")
    return np.flatnonzero((sizes >= descending[last]) & (last + 1 <= handful))


def count_and_name(names: list[str], noun: str = "site") -> str:
    """Return the number of some sites in words, with the first few names."""
    plural = "s" if len(names) > 1 else ""
    return f"{len(names):,} {noun}{plural} ({list_some(names, 10)})"


def shares_a_season(
    prepared: Prepared, sites: Sites, dates: Calendar | None, unit: str | None
) -> Mask:
    """Return in which pairs both variables have a strong season."""
    none = np.zeros(len(prepared.pairs), dtype=bool)
    if dates is None or unit == "years" or np.ptp(dates.days) < constants.LEAST_DAYS:
        return none
    roots = np.sqrt(sites.weigh(np.ones(sites.n_sites)))
    terms = np.vstack([dates.days, season_terms(dates, unit)])
    trend, _ = orthonormal_rows(terms[:1], COLLINEAR, sites.weights)
    both, rank = orthonormal_rows(terms, COLLINEAR, sites.weights)
    n = sites.n_sites
    if n < 2 * rank:
        return none
    on_bases = (prepared.rows @ (basis * roots).T for basis in (trend, both))
    before, after = ((1 - (each**2).sum(axis=1)).clip(1e-12) for each in on_bases)
    strong = after / (n - 1 - rank) < (1 - constants.SEASON_SHARE) * before / (n - 2)
    return strong[prepared.pairs].all(axis=1)


# What the warning says of each, in the order of the last axis of `PairResults.artefacts`.
ARTEFACTS = (
    "are constant on the same patches, as if both were read from one set of zones, cells or "
    "nearest stations. So only the whole maps are tested, and not their scales",
    "share a wave that is too fine for the test's guard on such clustered sites. Average the "
    "sites of each cluster, or pass the wave's sine and cosine as covariates",
)
_MOST_CELLS = 2**18
_SITES_FOR_PATCHES = 2**12


def share_patches(values: Floats, pairs: Ints, layout: DetailLayout) -> Mask:
    """Return which pairs of rows, with a value at each place, step between the same neighbours."""
    steps = np.abs(values - values[:, layout.planes.nearest]) > 1e-9
    patchy = steps.mean(axis=1) < constants.MOST_STEPS
    found = np.zeros(len(pairs), dtype=bool)
    for number in np.flatnonzero(patchy[pairs].all(axis=1)):
        first, second = steps[pairs[number]]
        either = np.sum(first | second)
        alike = np.sum(first & second) >= constants.SHARED_STEPS * either
        n_levels = min(len(np.unique(row.round(9))) for row in values[pairs[number]])
        found[number] = alike and n_levels >= constants.LEAST_PATCHES
    return found


def variance_on_patches(values: Floats, pairs: Ints) -> Floats:
    """Return the variance of r between independent patches, or 0 for a pair that has none.

    Maps whose values repeat at the same sites have no more evidence than they have such patches.
    """
    sample = values[:, :: -(-values.shape[1] // _SITES_FOR_PATCHES)]
    n_levels = 1 + np.count_nonzero(np.diff(np.sort(sample)) > 0, axis=1)
    repeats = (n_levels >= constants.LEAST_PATCHES) & (2 * n_levels <= sample.shape[1])
    variance = np.zeros(len(pairs))
    for number in np.flatnonzero(repeats[pairs].all(axis=1)):
        first, second = sample[pairs[number]]
        both = first + 1j * second
        _, sizes = np.unique(both[~np.isnan(both)], return_counts=True)
        n_own = n_levels[pairs[number]]
        alike = n_own.min() >= constants.SHARED_STEPS * len(sizes)
        if alike and constants.LEAST_PATCHES <= len(sizes) <= sizes.sum() / 2:
            variance[number] = 1 / (sizes.sum() ** 2 / (sizes**2).sum() - 1)
    return variance


def is_crowded(geometry: SiteGeometry) -> bool:
    """Return whether the typical site shares its cell of the grid of lags with several others."""
    cells = geometry.lags[0].sites.cells if geometry.lags else None
    if cells is None:
        return False
    return bool(np.median(np.bincount(cells)[cells]) >= constants.CROWDED_CELL)


def withhold_misled(found: PairResults) -> None:
    """Make NaN of the tests that the `ARTEFACTS` mislead: patches the scales', a wave all."""
    patches, wave = np.moveaxis(found.artefacts, -1, 0)
    found.whole.variance[wave] = np.nan
    found.bands.variance[patches | wave] = np.nan
    found.details.coef[patches | wave] = np.nan


def share_a_fine_wave(details: Floats, pairs: Ints, layout: DetailLayout) -> Mask:
    """Return which pairs of rows have the same wave, finer than the grid of lags."""
    found = np.zeros(len(pairs), dtype=bool)
    places = layout.places.sites
    if not is_crowded(layout.geometry):
        return found
    fine = snap(find_frames(places).principal.axes, _MOST_CELLS / places.n_sites)
    assert fine.cells is not None
    cells = np.array(np.unravel_index(fine.cells, fine.shape))
    padded = np.array([fft.next_fast_len(2 * length) for length in fine.shape])
    # The width of a cell of the lags, in these cells.
    cell = (fine.n_cells / layout.geometry.lags[0].sites.n_cells) ** (1 / fine.n_dims)
    for partner in np.unique(pairs[:, 1]):
        [image] = fine.rasterize(details[[partner]]).astype(np.float32)
        amplitudes = np.abs(fft.rfftn(image, padded.tolist()))
        peak = np.unravel_index(amplitudes.argmax(), amplitudes.shape)
        cycles = np.minimum(peak, padded - peak) / padded
        if np.linalg.norm(cycles) * constants.LONGEST_WAVE * cell < 1:
            continue
        wave = np.exp(2j * np.pi * (peak / padded) @ cells)
        own = pairs[:, 1] == partner
        rows = details[pairs[own]]
        counts = np.count_nonzero(rows, axis=2).clip(1)
        power = (rows @ wave.real) ** 2 + (rows @ wave.imag) ** 2
        explained = 2 * power / counts**2
        # The strongest of so many waves explains this much of noise.
        of_noise = 2 * np.log(amplitudes.size / LEVEL) / places.n_sites
        # A weaker wave moves r by less than its standard error.
        is_shared = explained.min(axis=1) > max(places.n_sites**-0.5, of_noise)
        coef = rows.prod(axis=1).sum(axis=1) / counts[:, 0]
        of_wave = np.sqrt(explained.prod(axis=1))
        found[own] = is_shared & (np.abs(coef) < constants.BEYOND_WAVE * of_wave)
    return found
