"""Sum over the pairs of a lattice, full or with holes, in n log n."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._geometry import LatticeSites
from .._memory import require_memory
from .._typing import Floats, Ints
from .differences import direct_increments
from .lag_tables import BinnedLags, LagTable, ListedLags
from .strata import Strata
from .sums import Engine, Increments, Products
from .tasks import Runner
from .transforms import Transform, real_product

# A correlation errs by a few epsilon of the sum of squares at every lag. Squared
# increments below this share of it would keep fewer than nine digits.
_TRUSTED_SHARE = 2e-6
# Small lattices are transformed in batches of about this many cells.
_BATCH_CELLS = 2**20
# The peak number of bytes per cell of the transform.
WORKSPACE = 64


class _Frame(NamedTuple):
    """What all variables on one lattice share."""

    sites: LatticeSites
    transform: Transform
    table: LagTable
    mask: np.ndarray | None  # The spectrum of the sites per cell; None when full.
    counts: Ints


def plan_transform(sites: LatticeSites, reach: Floats | Ints) -> Transform:
    """Return the transform for lags up to `reach` cells; a series is one row."""
    cells = np.minimum(reach, np.array(sites.shape) - 1).astype(int).tolist()
    row = sites.n_dims == 1
    return Transform((1,) * row + sites.shape, (0,) * row + tuple(cells))


def reach_in_cells(sites: LatticeSites, bound: float) -> Floats:
    """Return how many whole cells a distance spans along each axis."""
    return np.floor(bound * (1 + 2 * sites.tolerance) / sites.spacing)


class FFTEngine(Engine):
    """The engine for lattices."""

    def __init__(self, sites: LatticeSites, runner: Runner) -> None:
        self.sites = sites
        self.runner = runner

    def products(self, values: Floats, strata: Strata) -> Products:
        transform, table = self._bin_lags(strata)
        frame = self._frame(transform, table)
        batches, shared = self._share_out(frame, len(values))
        tasks = [(shared, values[batch]) for batch in batches]
        sums = np.vstack(list(self.runner.map(_sum_products, tasks)))
        even = strata.n_arcs == 1

        def spread(weights: Floats) -> Floats:
            batches, shared = self._share_out(frame, len(weights))
            tasks = [(shared, table, weights[batch], even) for batch in batches]
            return np.vstack(self.runner.map_here(_spread, tasks))

        return Products(frame.counts, sums, spread)

    def increments(self, values: Floats, couples: Ints, strata: Strata) -> Increments:
        return self._increments(self._frame(*self._bin_lags(strata)), values, couples)

    def increments_at(self, values: Floats, couples: Ints, lags: Ints) -> Increments:
        """Sum the increment products at each of `lags`, given in cells."""
        counts = np.zeros(len(lags), dtype=np.int64)
        sums = np.zeros((3, len(couples), len(lags)))
        inside = (np.abs(lags) < self.sites.shape).all(axis=1)
        if inside.any():
            transform = self._transform(np.abs(lags[inside]).max(axis=0))
            rows = np.pad(lags[inside], ((0, 0), (int(self.sites.n_dims == 1), 0)))
            frame = self._frame(transform, ListedLags(transform, rows))
            counts[inside], sums[..., inside] = self._increments(frame, values, couples)
        return Increments(counts, sums)

    def _increments(self, frame: _Frame, values: Floats, couples: Ints) -> Increments:
        batches, shared = self._share_out(frame, len(couples))
        tasks = [(shared, values, couples[batch]) for batch in batches]
        parts = list(self.runner.map(_sum_increments, tasks))
        return Increments(frame.counts, np.concatenate(parts, axis=1))

    def _transform(self, reach: Floats | Ints) -> Transform:
        transform = plan_transform(self.sites, reach)
        require_memory(
            WORKSPACE * float(transform.size),
            f"An FFT over a lattice of {' x '.join(map('{:,}'.format, self.sites.shape))}"
            f" cells, {self.sites.n_sites:,} of them sites,",
            "Use algorithm='auto', or a shorter max_distance on a Dask-backed raster.",
        )
        return replace(transform, workers=self.runner.n_workers)

    def _bin_lags(self, strata: Strata) -> tuple[Transform, BinnedLags]:
        sites = self.sites
        transform = self._transform(reach_in_cells(sites, strata.bounds[-1]))
        spacing = np.r_[[1.0] * (sites.n_dims == 1), sites.spacing]
        limits = sites.limits(strata.bounds)
        return transform, BinnedLags(transform, spacing, strata, limits)

    def _frame(self, transform: Transform, table: LagTable) -> _Frame:
        sites, mask = self.sites, None
        if not sites.full:
            mask = transform.forward(
                _paint(sites, transform, np.ones((1, sites.n_sites)))
            )
        counts = table.collect(_count_by_lag(sites, transform, mask), exact=True)
        return _Frame(sites, transform, table, mask, counts[0])

    def _share_out(self, frame: _Frame, n_items: int) -> tuple[list[slice], _Frame]:
        """Cut items into batches, and divide the threads among them."""
        size = max(1, _BATCH_CELLS // frame.transform.size)
        batches = [slice(start, start + size) for start in range(0, n_items, size)]
        workers = max(1, self.runner.n_workers // len(batches))
        return batches, frame._replace(
            transform=replace(frame.transform, workers=workers)
        )


def _paint(sites: LatticeSites, transform: Transform, values: Floats) -> Floats:
    return sites.paint(values).reshape(-1, *transform.shape)


def _at_lag_zero(lag_arrays: Floats) -> Floats:
    return lag_arrays[(slice(None),) + (slice(1),) * (lag_arrays.ndim - 1)].T


def _count_by_lag(
    sites: LatticeSites, transform: Transform, mask: np.ndarray | None
) -> Floats:
    if mask is None:
        counts = transform.overlap()
    else:
        counts = transform.to_lags(real_product(mask, mask))
        np.rint(counts, out=counts)
    _at_lag_zero(counts)[...] -= sites.n_sites
    return counts


def _sum_products(frame: _Frame, values: Floats) -> Floats:
    spectra = frame.transform.forward(_paint(frame.sites, frame.transform, values))
    power = real_product(spectra, spectra)
    del spectra
    by_lag = frame.transform.to_lags(power)
    if frame.sites.has_repeats:
        _at_lag_zero(by_lag)[...] -= np.einsum("vn,vn->v", values, values)
    else:
        _at_lag_zero(by_lag)[...] = 0
    return frame.table.collect(by_lag) * (frame.counts > 0)


def _spread(frame: _Frame, table: BinnedLags, weights: Floats, even: bool) -> Floats:
    sites, transform = frame.sites, frame.transform
    kernels = table.paint(weights)
    own = _at_lag_zero(kernels).reshape(-1, 1).copy()
    complete = all(np.array(transform.reach) + 1 == transform.shape)
    if even and complete and frame.mask is None:
        quadrant = kernels[:, *map(slice, transform.shape)]
        totals = transform.even_window_sums(quadrant).reshape(len(weights), -1)
    else:
        mask = frame.mask
        if mask is None:
            mask = transform.forward(np.ones((1, *transform.shape)))
        # A whole kernel is this half plus its mirror image.
        kernels[:, 1:] *= 2
        spectra = transform.forward(kernels)
        del kernels
        spectra.imag = 0
        spectra *= mask
        totals = transform.to_images(spectra).reshape(len(weights), -1)
    if sites.cells is not None:
        totals = totals.take(sites.cells, axis=1)
    totals -= own
    return totals


def _sum_increments(frame: _Frame, values: Floats, couples: Ints) -> Floats:
    sites, transform = frame.sites, frame.transform
    used, local = np.unique(couples, return_inverse=True)
    couples = local.reshape(couples.shape)
    if len(used) < len(values):
        values = values[used]
    centred = values - values.mean(axis=1, keepdims=True)
    spectra = transform.forward(_paint(sites, transform, centred))

    def sum_terms(a: slice | Ints, b: slice | Ints) -> Floats:
        """Expand (a_i - a_j)(b_i - b_j) into sums at the ends, less correlations."""
        own = _paint(sites, transform, centred[a] * centred[b])
        power = real_product(spectra[a], spectra[b])
        if frame.mask is not None:
            power -= real_product(transform.forward(own), frame.mask)
        by_lag = transform.to_lags(power)
        del power
        if not sites.has_repeats:
            _at_lag_zero(by_lag)[...] = 0
        sums = -2 * frame.table.collect(by_lag)
        if frame.mask is None:
            by_lag = transform.end_sums(own)
            _at_lag_zero(by_lag)[...] = 0
            sums += frame.table.collect(by_lag)
        return sums * (frame.counts > 0)

    if len(couples) == 1:  # Slices copy nothing, and one term at a time saves memory.
        a, b = (slice(row, row + 1) for row in couples[0])
        sums = np.array([sum_terms(a, a), sum_terms(b, b), sum_terms(a, b)])
    else:
        squares = sum_terms(slice(None), slice(None))
        sums = np.array([*squares[couples.T], sum_terms(*couples.T)])
    _repair(frame, values, np.einsum("vn,vn->v", centred, centred), couples, sums)
    return sums


def _repair(
    frame: _Frame, values: Floats, energy: Floats, couples: Ints, sums: Floats
) -> None:
    """Replace the sums that cancellation has spoilt by direct differences."""
    sites = frame.sites
    crowding = np.bincount(sites.flat_cells).max() if sites.has_repeats else 1
    floor = _TRUSTED_SHARE * crowding * energy[couples.T, None] * frame.table.n_lags
    unsure = (sums[:2] < floor).any(axis=0) & (frame.counts > 0)
    if not unsure.any():
        return
    counts = _count_by_lag(sites, frame.transform, frame.mask)
    for cell in np.flatnonzero(unsure.any(axis=0)):
        lags = frame.table.lags_in(int(cell), counts)[:, -sites.n_dims :]
        which = unsure[:, cell]
        direct = direct_increments(sites, values, couples[which], lags)
        sums[:, which, cell] = direct.sums.sum(axis=-1)
