"""Sum over the pairs of a lattice, full or with holes, in n log n."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._geometry import LatticeSites, leading_sign
from ..._memory import require_memory, total_memory
from ..._typing import Floats, Ints
from ..engine import Engine, Increments, Products, StrataWork, Window, Work
from ..strata import Strata
from .frames import Frame, at_lag_zero, count_by_lag, mask_spectrum, paint
from .increments import sum_increments
from .lag_tables import BinnedLags, LagTable, ListedLags
from .transforms import Transform, real_product

# Small lattices are transformed in batches of about this many cells.
_BATCH_CELLS = 2**20
# So many couples share the transform of their target, where memory allows.
_COUPLES_AT_ONCE = 8
# The peak number of bytes per cell of the transform.
_WORKSPACE = 64


def _plan_transform(sites: LatticeSites, reach: Floats | Ints) -> Transform:
    """Return the transform for lags up to `reach` cells; a series is one row."""
    cells = np.minimum(reach, np.array(sites.shape) - 1).astype(int).tolist()
    if sites.n_dims == 1:
        return Transform((1, *sites.shape), (0, *cells))
    return Transform(sites.shape, tuple(cells))


class FFTEngine(Engine):
    """The engine for lattices."""

    name = "fft"
    sites: LatticeSites

    @staticmethod
    def refusal(sites: Any, work: Work) -> str | None:
        if isinstance(sites, LatticeSites):
            return None
        cause = {
            "euclidean": "these sites are not on one",
            "precomputed": "precomputed distances have none",
        }[sites.metric]
        return f"needs a regular lattice, and {cause}. Use algorithm='auto'."

    @staticmethod
    def cost(sites: LatticeSites, work: Work) -> float:
        if _WORKSPACE * sites.n_cells > total_memory() and not sites.dense:
            return np.inf
        if isinstance(work, StrataWork):
            reach = sites.reach(work.strata.bounds[-1])
            width = work.n_variables
        elif isinstance(work, Window):
            reach = (np.abs(work.lags).max(axis=0) + work.reach) / sites.spacing
            width = 2
        else:
            reach = np.abs(work.lags).max(axis=0)
            width = work.n_variables
        size = _plan_transform(sites, reach).size
        if _WORKSPACE * size > total_memory():
            return np.inf
        per_cell = 14e-9 * width if sites.full else 26e-9 * (width + 0.5)
        if sites.n_dims == 1:  # One long transform does not stay in cache.
            per_cell *= 1.5
        return 1e-3 + per_cell * size

    def products(
        self, values: Floats, strata: Strata, per_site: bool = True
    ) -> Products:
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

        return Products(frame.counts, sums, spread, frame.mass())

    def products_by_lag(self, values: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yield the weight of the pairs at every lag, and the sums of products for a batch of rows.

        Of h and -h, only one has pairs. Ignore the sums at lags without any.
        """
        sites = self.sites
        transform = self._transform(np.array(sites.shape))
        counts = count_by_lag(sites, transform, mask_spectrum(sites, transform))
        # Where the first lag is 0, the array holds both h and -h; at lag 0, both orders.
        rest = np.meshgrid(
            *map(transform.lags, range(1, len(transform.shape))), indexing="ij"
        )
        sign = leading_sign(np.reshape(rest, (len(rest), -1)).T).reshape(rest[0].shape)
        if sites.weights is not None:
            counts = _products_by_lag(sites, transform, np.ones((1, sites.n_sites))) * (
                counts > 0
            )
        counts[0, 0] *= (sign + 1) / 2
        size = max(1, _BATCH_CELLS // transform.size)
        for start in range(0, len(values), size):
            sums = _products_by_lag(sites, transform, values[start : start + size])
            at_lag_zero(sums)[...] /= 2
            yield counts.ravel(), sums.reshape(len(sums), -1)

    def increments(self, values: Floats, couples: Ints, strata: Strata) -> Increments:
        return self._increments(self._frame(*self._bin_lags(strata)), values, couples)

    def increments_at(self, values: Floats, couples: Ints, lags: Ints) -> Increments:
        counts = np.zeros(len(lags), dtype=np.int64)
        sums = np.zeros((3, len(couples), len(lags)))
        inside = (np.abs(lags) < self.sites.shape).all(axis=1)
        if inside.any():
            transform = self._transform(np.abs(lags[inside]).max(axis=0))
            rows = np.pad(lags[inside], ((0, 0), (int(self.sites.n_dims == 1), 0)))
            frame = self._frame(transform, ListedLags(transform, rows))
            counts[inside], sums[..., inside] = self._increments(
                frame, values, couples
            )[:2]
        return Increments(counts, sums)

    def increments_in(
        self, values: Floats, couples: Ints, window: Window
    ) -> Increments:
        """Weigh the exact sums at the lattice's own lags."""
        sites = self.sites
        lags = window.lags
        last = np.array(sites.shape) - 1
        low = np.ceil((lags - window.reach) / sites.spacing).clip(-last, last)
        high = np.floor((lags + window.reach) / sites.spacing).clip(-last, last)
        shapes = np.maximum(high - low + 1, 1).astype(int)
        require_memory(
            100 * float(shapes.prod(axis=1, dtype=float).sum()) * sites.n_dims,
            f"Weighing every lattice lag within reach of {len(lags):,} lags",
            "Use algorithm='tree', fewer lags or a smaller bandwidth.",
        )
        boxes = [
            np.indices(shape).reshape(sites.n_dims, -1).T + corner
            for corner, shape in zip(low.astype(int), shapes, strict=True)
        ]
        steps = np.vstack(boxes)
        counts, sums, _ = self.increments_at(values, couples, steps)
        # Only at lag 0 do ordered pairs differ from unordered ones.
        zero = ~steps.any(axis=1)
        counts[zero] = 2 * counts[zero] + sites.n_sites
        sums[..., zero] *= 2
        totals = np.zeros((3, 1, len(lags)))
        weighted = np.zeros((3, len(couples), len(lags)))
        ends = np.cumsum([0, *map(len, boxes)])
        for k, box in enumerate(boxes):
            weights = window.weigh((lags[k] - box * sites.spacing).T)
            own = slice(*ends[k : k + 2])
            totals[:, 0, k] = weights @ counts[own]
            weighted[..., k] = np.einsum("tn,tcn->tc", weights, sums[..., own])
        return Increments(totals, weighted)

    def _increments(self, frame: Frame, values: Floats, couples: Ints) -> Increments:
        batches, shared = self._share_out(frame, len(couples), _COUPLES_AT_ONCE)
        tasks = [(shared, values, couples[batch]) for batch in batches]
        parts = list(self.runner.map(sum_increments, tasks))
        mass = None if self.sites.weights is None else frame.mass()
        return Increments(frame.counts, np.concatenate(parts, axis=1), mass)

    def _transform(self, reach: Floats | Ints) -> Transform:
        transform = _plan_transform(self.sites, reach)
        require_memory(
            _WORKSPACE * float(transform.size),
            f"An FFT over a lattice of {' x '.join(map('{:,}'.format, self.sites.shape))}"
            f" cells, {self.sites.n_sites:,} of them sites,",
            "Use algorithm='auto', or a shorter max_distance on a Dask-backed raster.",
        )
        return replace(transform, workers=self.runner.n_workers)

    def _bin_lags(self, strata: Strata) -> tuple[Transform, BinnedLags]:
        sites = self.sites
        transform = self._transform(sites.reach(strata.bounds[-1]))
        spacing = np.r_[1.0, sites.spacing] if sites.n_dims == 1 else sites.spacing
        limits = sites.limits(strata.bounds)
        return transform, BinnedLags(transform, spacing, strata, limits)

    def _frame(self, transform: Transform, table: LagTable) -> Frame:
        sites = self.sites
        mask = mask_spectrum(self.sites, transform)
        counts = table.collect(count_by_lag(sites, transform, mask), exact=True)
        load = (
            mask
            if sites.weights is None
            else transform.forward(paint(sites, transform, sites.weights[None]))
        )
        return Frame(sites, transform, table, mask, counts[0], load)

    def _share_out(
        self, frame: Frame, n_items: int, least: int = 1
    ) -> tuple[list[slice], Frame]:
        """Cut items into batches, and divide the threads among them."""
        size = max(
            least if frame.transform.size <= 4 * _BATCH_CELLS else 1,
            _BATCH_CELLS // frame.transform.size,
        )
        batches = [slice(start, start + size) for start in range(0, n_items, size)]
        workers = max(1, self.runner.n_workers // len(batches))
        return batches, frame._replace(
            transform=replace(frame.transform, workers=workers)
        )


def _products_by_lag(
    sites: LatticeSites, transform: Transform, values: Floats
) -> Floats:
    values = sites.weigh(values)
    spectra = transform.forward(paint(sites, transform, values))
    power = real_product(spectra, spectra)
    del spectra
    by_lag = transform.to_lags(power)
    if sites.has_repeats:
        at_lag_zero(by_lag)[...] -= np.einsum("vn,vn->v", values, values)
    else:
        at_lag_zero(by_lag)[...] = 0
    return by_lag


def _sum_products(frame: Frame, values: Floats) -> Floats:
    by_lag = _products_by_lag(frame.sites, frame.transform, values)
    return frame.table.collect(by_lag) * (frame.counts > 0)


def _spread(frame: Frame, table: BinnedLags, weights: Floats, even: bool) -> Floats:
    sites = frame.sites
    transform = frame.transform
    kernels = table.paint(weights)
    own = at_lag_zero(kernels).reshape(-1, 1).copy()
    complete = all(np.array(transform.reach) + 1 == transform.shape)
    if even and complete and frame.load is None:
        quadrant = kernels[:, *map(slice, transform.shape)]
        totals = transform.even_window_sums(quadrant).reshape(len(weights), -1)
    else:
        mask = frame.load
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
    totals -= sites.weigh(own)
    return totals
