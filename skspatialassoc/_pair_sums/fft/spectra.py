"""What all variables on one lattice share, and the sums of their increments from correlations.

A squared increment is a difference of large sums, which loses digits where a map is
smooth. That happens at a few short lags, which are subtracted directly; or at very many,
where gaps in the map part plateaus. Those lags are summed again without the plateaus'
heights, which no pair of theirs sees.
"""

from typing import NamedTuple

import numpy as np

from ..._sites import LatticeSites
from ..._typing import Floats, Ints, Mask
from ..lags import direct_increments
from .transforms import LagTable, SomeLags, Transform, real_product


class LatticeSpectra(NamedTuple):
    """What all variables on one lattice share."""

    sites: LatticeSites
    transform: Transform
    table: LagTable
    mask: np.ndarray | None  # The spectrum of the sites per cell; None when full.
    counts: Ints
    # The spectrum of the weights per cell; without any, the mask.
    weight_spectrum: np.ndarray | None

    def pair_weights(self) -> np.ndarray:
        """Return the total weight of each stratum's pairs."""
        if self.sites.weights is None:
            return self.counts
        assert self.weight_spectrum is not None
        power = real_product(self.weight_spectrum, self.weight_spectrum)
        by_lag = self.transform.to_lags(power)
        at_lag_zero(by_lag)[...] -= self.sites.weight_squares
        return self.table.collect(by_lag)[0] * (self.counts > 0)


def rasterize(sites: LatticeSites, transform: Transform, values: Floats) -> Floats:
    return sites.rasterize(values).reshape(-1, *transform.shape)


def mask_spectrum(sites: LatticeSites, transform: Transform) -> np.ndarray | None:
    if sites.full:
        return None
    return transform.forward(rasterize(sites, transform, np.ones((1, sites.n_sites))))


def at_lag_zero(lag_arrays: Floats) -> Floats:
    return lag_arrays[(slice(None),) + (slice(1),) * (lag_arrays.ndim - 1)].T


def count_by_lag(
    sites: LatticeSites, transform: Transform, mask: np.ndarray | None
) -> Floats:
    if mask is None:
        counts = transform.overlap()
    else:
        counts = transform.to_lags(real_product(mask, mask))
        np.rint(counts, out=counts)
    at_lag_zero(counts)[...] -= sites.n_sites
    return counts


# A correlation errs by a few epsilon of the sum of squares at every lag. Squared
# increments below this share of it would keep fewer than nine digits.
_TRUSTED_SHARE = 2e-6
_CELLS_AT_ONCE = 2**21
# So many lags, subtracted directly, cost about as much as the transforms.
_FEW_LAGS = 40
# Values are one plateau unless a gap between them is this share of their range.
_LEAST_GAP = 1e-3


def sum_increments(
    lattice: LatticeSpectra,
    values: Floats,
    variable_pairs: Ints,
    splittable: tuple[int, ...] = (0, 1),
) -> Floats:
    """Sum increment products; `splittable` says which of a variable pair may have plateaus."""
    sites = lattice.sites
    transform = lattice.transform
    used, local = np.unique(variable_pairs, return_inverse=True)
    variable_pairs = local.reshape(variable_pairs.shape)
    if len(used) < len(values):
        values = values[used]
    centred = values - values.mean(axis=1, keepdims=True)
    spectra = transform.forward(rasterize(sites, transform, sites.weigh(centred)))

    def sum_terms(a: slice | Ints, b: slice | Ints) -> Floats:
        """Expand (a_i - a_j)(b_i - b_j) into sums at the ends, less correlations."""
        own = rasterize(sites, transform, sites.weigh(centred[a] * centred[b]))
        power = real_product(spectra[a], spectra[b])
        if lattice.weight_spectrum is not None:
            power -= real_product(transform.forward(own), lattice.weight_spectrum)
        by_lag = transform.to_lags(power)
        del power
        if not sites.has_repeats:
            at_lag_zero(by_lag)[...] = 0
        sums = -2 * lattice.table.collect(by_lag)
        if lattice.weight_spectrum is None:
            by_lag = transform.end_sums(own)
            at_lag_zero(by_lag)[...] = 0
            sums += lattice.table.collect(by_lag)
        return sums * (lattice.counts > 0)

    if len(variable_pairs) == 1 or len(values) * transform.size > _CELLS_AT_ONCE:
        # Slices copy nothing, and one term at a time saves memory.
        rows = [slice(row, row + 1) for row in range(len(values))]
        squares = np.vstack([sum_terms(row, row) for row in rows])
        crossed = np.vstack([sum_terms(rows[a], rows[b]) for a, b in variable_pairs])
    else:
        squares = sum_terms(slice(None), slice(None))
        crossed = sum_terms(*variable_pairs.T)
    sums = np.array([*squares[variable_pairs.T], crossed])
    crowding = np.bincount(sites.flat_cells).max() if sites.has_repeats else 1
    energy = crowding * np.einsum("vn,vn->v", sites.weigh(centred), centred)
    energy *= sites.weight_squares / sites.n_sites
    floor = _TRUSTED_SHARE * energy[variable_pairs.T, None] * lattice.table.n_lags
    unsure = (sums[:2] < floor) & (lattice.counts > 0)
    if unsure.any():
        _repair(lattice, values, variable_pairs, sums, unsure, splittable)
    return sums


def _repair(
    lattice: LatticeSpectra,
    values: Floats,
    variable_pairs: Ints,
    sums: Floats,
    unsure: Mask,
    splittable: tuple[int, ...],
) -> None:
    """Replace the sums that are `unsure`, by side, variable pair and stratum."""
    sites = lattice.sites
    spoilt = unsure[0] | unsure[1]
    counts = count_by_lag(sites, lattice.transform, lattice.mask)
    n_lags = unsure @ lattice.table.n_lags
    for k in np.flatnonzero(n_lags.max(axis=0) > _FEW_LAGS):
        if not splittable:
            break
        side = max(splittable, key=n_lags[:, k].__getitem__)
        rows = values[variable_pairs[k]]
        found = _sum_around_plateaus(lattice, counts, rows, spoilt[k], side, splittable)
        if found is not None:
            sums[:, k, spoilt[k]] = found[:, 0, spoilt[k]]
            spoilt[k] = False
    for stratum in np.flatnonzero(spoilt.any(axis=0)):
        lags = lattice.table.lags_in(int(stratum), counts)[:, -sites.n_dims :]
        which = spoilt[:, stratum]
        direct = direct_increments(sites, values, variable_pairs[which], lags)
        sums[:, which, stratum] = direct.sums.sum(axis=-1)


def _sum_around_plateaus(
    lattice: LatticeSpectra,
    counts: Floats,
    rows: Floats,
    strata: Mask,
    side: int,
    splittable: tuple[int, ...],
) -> Floats | None:
    """Sum one variable pair in some `strata`, if its row `side` has plateaus."""
    levels = np.unique(rows[side])
    gaps = np.diff(levels)
    if not len(gaps) or gaps.max() < _LEAST_GAP * np.ptp(levels):
        return None
    heights = levels[np.append(True, gaps > gaps.max() / 8)]
    plateau = np.searchsorted(heights, rows[side], side="right") - 1
    crossing = _crossing_lags(lattice, plateau)
    levelled = rows.copy()
    levelled[side] -= heights[plateau]
    others = tuple(k for k in splittable if k != side)
    sums = np.zeros((3, 1, len(strata)))
    parts = ((~crossing, levelled, splittable), (crossing, rows, others))
    for lags, values, left in parts:
        table = SomeLags(lattice.table, lags & (counts > 0))
        own = table.collect(counts, exact=True)[0] * strata
        part = lattice._replace(table=table, counts=own)
        if part.counts.any():
            sums += sum_increments(part, values, np.array([[0, 1]]), left)
    return sums


def _crossing_lags(lattice: LatticeSpectra, plateau: Ints) -> Mask:
    """Return the lags at which a pair joins two plateaus; these sums are whole numbers."""
    sites = lattice.sites
    transform = lattice.transform
    numbers = plateau[None].astype(float)
    spectrum = transform.forward(rasterize(sites, transform, numbers))
    power = real_product(spectrum, spectrum)
    squares = rasterize(sites, transform, numbers**2)
    if lattice.mask is None:
        return transform.end_sums(squares) - 2 * transform.to_lags(power) > 0.5
    power -= real_product(transform.forward(squares), lattice.mask)
    return transform.to_lags(power) < -0.25
