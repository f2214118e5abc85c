"""Sums of increment products from correlations, and the repair of their cancellation.

A squared increment is a difference of large sums, which loses digits where a map is
smooth. That happens at a few short lags, which are subtracted directly; or at very many,
where gaps in the map part plateaus. Those lags are summed again without the plateaus'
heights, which no pair of theirs sees.
"""

import numpy as np

from ..._typing import Floats, Ints, Mask
from ..differences import direct_increments
from .frames import Frame, at_lag_zero, count_by_lag, paint
from .lag_tables import SomeLags
from .transforms import real_product

# A correlation errs by a few epsilon of the sum of squares at every lag. Squared
# increments below this share of it would keep fewer than nine digits.
_TRUSTED_SHARE = 2e-6
_CELLS_AT_ONCE = 2**21
# So many lags, subtracted directly, cost about as much as the transforms.
_FEW_LAGS = 40
# Values are one plateau unless a gap between them is this share of their range.
_LEAST_GAP = 1e-3


def sum_increments(
    frame: Frame, values: Floats, couples: Ints, splittable: tuple[int, ...] = (0, 1)
) -> Floats:
    """Sum increment products; `splittable` says which of a couple may have plateaus."""
    sites = frame.sites
    transform = frame.transform
    used, local = np.unique(couples, return_inverse=True)
    couples = local.reshape(couples.shape)
    if len(used) < len(values):
        values = values[used]
    centred = values - values.mean(axis=1, keepdims=True)
    spectra = transform.forward(paint(sites, transform, sites.weigh(centred)))

    def sum_terms(a: slice | Ints, b: slice | Ints) -> Floats:
        """Expand (a_i - a_j)(b_i - b_j) into sums at the ends, less correlations."""
        own = paint(sites, transform, sites.weigh(centred[a] * centred[b]))
        power = real_product(spectra[a], spectra[b])
        if frame.load is not None:
            power -= real_product(transform.forward(own), frame.load)
        by_lag = transform.to_lags(power)
        del power
        if not sites.has_repeats:
            at_lag_zero(by_lag)[...] = 0
        sums = -2 * frame.table.collect(by_lag)
        if frame.load is None:
            by_lag = transform.end_sums(own)
            at_lag_zero(by_lag)[...] = 0
            sums += frame.table.collect(by_lag)
        return sums * (frame.counts > 0)

    if len(couples) == 1 or len(values) * transform.size > _CELLS_AT_ONCE:
        # Slices copy nothing, and one term at a time saves memory.
        rows = [slice(row, row + 1) for row in range(len(values))]
        squares = np.vstack([sum_terms(row, row) for row in rows])
        sums = np.array(
            [
                *squares[couples.T],
                np.vstack([sum_terms(rows[a], rows[b]) for a, b in couples]),
            ]
        )
    else:
        squares = sum_terms(slice(None), slice(None))
        sums = np.array([*squares[couples.T], sum_terms(*couples.T)])
    crowding = np.bincount(sites.flat_cells).max() if sites.has_repeats else 1
    energy = crowding * np.einsum("vn,vn->v", sites.weigh(centred), centred)
    energy *= sites.weight_squares / sites.n_sites
    floor = _TRUSTED_SHARE * energy[couples.T, None] * frame.table.n_lags
    unsure = (sums[:2] < floor) & (frame.counts > 0)
    if unsure.any():
        _repair(frame, values, couples, sums, unsure, splittable)
    return sums


def _repair(
    frame: Frame,
    values: Floats,
    couples: Ints,
    sums: Floats,
    unsure: Mask,
    splittable: tuple[int, ...],
) -> None:
    """Replace the sums that are `unsure`, by side of the couple, couple and stratum."""
    sites = frame.sites
    spoilt = unsure[0] | unsure[1]
    counts = count_by_lag(sites, frame.transform, frame.mask)
    n_lags = unsure @ frame.table.n_lags
    for k in np.flatnonzero(n_lags.max(axis=0) > _FEW_LAGS) if splittable else ():
        side = max(splittable, key=n_lags[:, k].__getitem__)
        found = _sum_around_plateaus(
            frame, counts, values[couples[k]], spoilt[k], side, splittable
        )
        if found is not None:
            sums[:, k, spoilt[k]] = found[:, 0, spoilt[k]]
            spoilt[k] = False
    for stratum in np.flatnonzero(spoilt.any(axis=0)):
        lags = frame.table.lags_in(int(stratum), counts)[:, -sites.n_dims :]
        which = spoilt[:, stratum]
        direct = direct_increments(sites, values, couples[which], lags)
        sums[:, which, stratum] = direct.sums.sum(axis=-1)


def _sum_around_plateaus(
    frame: Frame,
    counts: Floats,
    rows: Floats,
    strata: Mask,
    side: int,
    splittable: tuple[int, ...],
) -> Floats | None:
    """Sum one couple in some `strata`, if its row `side` has plateaus."""
    levels = np.unique(rows[side])
    gaps = np.diff(levels)
    if not len(gaps) or gaps.max() < _LEAST_GAP * np.ptp(levels):
        return None
    heights = levels[np.append(True, gaps > gaps.max() / 8)]
    plateau = np.searchsorted(heights, rows[side], side="right") - 1
    crossing = _crossing_lags(frame, plateau)
    levelled = rows.copy()
    levelled[side] -= heights[plateau]
    others = tuple(k for k in splittable if k != side)
    sums = np.zeros((3, 1, len(strata)))
    for lags, values, left in (
        (~crossing, levelled, splittable),
        (crossing, rows, others),
    ):
        table = SomeLags(frame.table, lags & (counts > 0))
        part = frame._replace(
            table=table, counts=table.collect(counts, exact=True)[0] * strata
        )
        if part.counts.any():
            sums += sum_increments(part, values, np.array([[0, 1]]), left)
    return sums


def _crossing_lags(frame: Frame, plateau: Ints) -> Mask:
    """Return the lags at which a pair joins two plateaus; these sums are whole numbers."""
    sites = frame.sites
    transform = frame.transform
    numbers = plateau[None].astype(float)
    spectrum = transform.forward(paint(sites, transform, numbers))
    power = real_product(spectrum, spectrum)
    squares = paint(sites, transform, numbers**2)
    if frame.mask is None:
        return transform.end_sums(squares) - 2 * transform.to_lags(power) > 0.5
    power -= real_product(transform.forward(squares), frame.mask)
    return transform.to_lags(power) < -0.25
