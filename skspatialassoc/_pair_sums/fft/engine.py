"""Sum over the pairs of a lattice, full or with holes, in n log n."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import require_memory, spans, total_memory
from ..._sites import DENSE_SHARE, LatticeSites
from ..._typing import Floats, Ints
from ..engine import (
    Engine,
    Increments,
    LagWindow,
    NeighborTotals,
    Products,
    StrataWork,
    Work,
)
from ..local import (
    SECONDS_PER_WINDOW,
    LatticeWindows,
    LocalCorrelations,
    LocalWindow,
    lattice_window_refusal,
)
from ..strata import Strata
from .by_lag import BATCH_CELLS, ProductsByLag, lag_products
from .spectra import (
    LatticeSpectra,
    at_lag_zero,
    count_by_lag,
    mask_spectrum,
    rasterize,
    sum_increments,
)
from .transforms import (
    BinnedLags,
    LagTable,
    ListedLags,
    PeriodicTransform,
    Transform,
    real_product,
)

# So many variable pairs share the transform of their target, where memory allows.
_SHARING_A_TARGET = 8
# The peak number of bytes per cell of the transform.
_WORKSPACE = 64


def _transform_for(sites: LatticeSites, max_lag: Floats | Ints) -> Transform:
    """Return the transform for lags up to `max_lag` cells; a series is one row."""
    cells = np.minimum(max_lag, np.array(sites.shape) - 1).astype(int).tolist()
    if sites.n_dims == 1:
        return Transform((1, *sites.shape), (0, *cells))
    return Transform(sites.shape, tuple(cells))


class FFTEngine(Engine):
    """The engine for lattices."""

    name = "fft"
    sites: LatticeSites

    @staticmethod
    def refusal(sites: Any, work: Work) -> str | None:
        if isinstance(work, LocalWindow):
            return lattice_window_refusal(sites, work)
        if isinstance(sites, LatticeSites):
            return None
        cause = "these sites are not on one"
        if sites.metric == "precomputed":
            cause = "precomputed distances have none"
        return f"needs a regular lattice, and {cause}. Use algorithm='auto'."

    @staticmethod
    def cost(sites: LatticeSites, work: Work) -> float:
        if isinstance(work, LocalWindow):
            return SECONDS_PER_WINDOW * (DENSE_SHARE * sites.n_cells)
        if _WORKSPACE * sites.n_cells > total_memory() and not sites.dense:
            return np.inf
        if isinstance(work, StrataWork):
            max_lag = sites.cells_within(work.strata.bounds[-1])
            width = work.n_variables
        elif isinstance(work, LagWindow):
            max_lag = (np.abs(work.lags).max(axis=0) + work.radius) / sites.spacing
            width = 2
        else:
            max_lag = np.abs(work.lags).max(axis=0)
            width = work.n_variables
        size = _transform_for(sites, max_lag).size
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
        lattice = self._lattice_spectra(transform, table)
        batches, shared = self._split_into_batches(lattice, len(values))
        tasks = [(shared, values[batch]) for batch in batches]
        sums = np.vstack(list(self.runner.map(_sum_products, tasks)))
        even = strata.n_arcs == 1

        def neighbor_sums(weights: Floats) -> Floats:
            batches, shared = self._split_into_batches(lattice, len(weights))
            tasks = [(shared, table, weights[batch], even) for batch in batches]
            return np.vstack(self.runner.map_on_threads(_neighbor_sums, tasks))

        return Products(lattice.counts, sums, neighbor_sums, lattice.pair_weights())

    def neighbor_totals(self, strata: Strata, members: Floats) -> NeighborTotals:
        sites = self.sites
        transform, table = self._bin_lags(strata)
        kernels = [_kernel(transform, table, member[None]) for member in members]
        on_one_thread = replace(transform, workers=1)

        def of_row(row: Floats) -> list[Floats]:
            spectrum = transform.forward(rasterize(sites, transform, row[None]))
            tasks = [(sites, on_one_thread, each, spectrum, row) for each in kernels]
            return [totals for [totals] in self.runner.map_on_threads(_convolve, tasks)]

        return lambda rows: np.array([of_row(row) for row in sites.weigh(rows)])

    def products_by_lag(self, periodic: bool) -> ProductsByLag:
        """Return what sums products at every lag; if `periodic`, the last axis is a circle."""
        transform = self._transform(np.array(self.sites.shape))
        if periodic:
            transform = PeriodicTransform(**vars(transform))
        return ProductsByLag(self.sites, transform)

    def local_correlations(
        self, features: Floats, target: Floats, window: LocalWindow
    ) -> LocalCorrelations:
        windows = LatticeWindows(self.sites, window, self.runner.n_workers)
        return windows.correlate(features, target)

    def increments(
        self, values: Floats, variable_pairs: Ints, strata: Strata
    ) -> Increments:
        lattice = self._lattice_spectra(*self._bin_lags(strata))
        return self._increments(lattice, values, variable_pairs)

    def increments_at(
        self, values: Floats, variable_pairs: Ints, lags: Ints
    ) -> Increments:
        counts = np.zeros(len(lags), dtype=np.int64)
        sums = np.zeros((3, len(variable_pairs), len(lags)))
        inside = (np.abs(lags) < self.sites.shape).all(axis=1)
        if inside.any():
            transform = self._transform(np.abs(lags[inside]).max(axis=0))
            rows = np.pad(lags[inside], ((0, 0), (int(self.sites.n_dims == 1), 0)))
            lattice = self._lattice_spectra(transform, ListedLags(transform, rows))
            found = self._increments(lattice, values, variable_pairs)
            counts[inside], sums[..., inside], _ = found
        return Increments(counts, sums)

    def increments_in(
        self, values: Floats, variable_pairs: Ints, window: LagWindow
    ) -> Increments:
        """Weigh the exact sums at the lattice's own lags."""
        sites = self.sites
        lags = window.lags
        last = np.array(sites.shape) - 1
        low = np.ceil((lags - window.radius) / sites.spacing).clip(-last, last)
        high = np.floor((lags + window.radius) / sites.spacing).clip(-last, last)
        shapes = np.maximum(high - low + 1, 1).astype(int)
        require_memory(
            100 * float(shapes.prod(axis=1, dtype=float).sum()) * sites.n_dims,
            f"Weighing every lattice lag within reach of {len(lags):,} lags",
            "Use algorithm='tree', fewer lags or a smaller bandwidth.",
        )
        offsets = (np.indices(shape).reshape(sites.n_dims, -1).T for shape in shapes)
        boxes = list(map(np.add, offsets, low.astype(int)))
        steps = np.vstack(boxes)
        counts, sums, _ = self.increments_at(values, variable_pairs, steps)
        # Only at lag 0 do ordered pairs differ from unordered ones.
        zero = ~steps.any(axis=1)
        counts[zero] = 2 * counts[zero] + sites.n_sites
        sums[..., zero] *= 2
        totals = np.zeros((3, 1, len(lags)))
        weighted = np.zeros((3, len(variable_pairs), len(lags)))
        ends = np.cumsum([0, *map(len, boxes)])
        for k, box in enumerate(boxes):
            weights = window.weigh((lags[k] - box * sites.spacing).T)
            own = slice(*ends[k : k + 2])
            totals[:, 0, k] = weights @ counts[own]
            weighted[..., k] = np.einsum("tn,tcn->tc", weights, sums[..., own])
        return Increments(totals, weighted)

    def _increments(
        self, lattice: LatticeSpectra, values: Floats, variable_pairs: Ints
    ) -> Increments:
        count = len(variable_pairs)
        batches, shared = self._split_into_batches(lattice, count, _SHARING_A_TARGET)
        tasks = [(shared, values, variable_pairs[batch]) for batch in batches]
        parts = list(self.runner.map(sum_increments, tasks))
        pair_weights = None if self.sites.weights is None else lattice.pair_weights()
        return Increments(lattice.counts, np.concatenate(parts, axis=1), pair_weights)

    def _transform(self, max_lag: Floats | Ints) -> Transform:
        transform = _transform_for(self.sites, max_lag)
        require_memory(
            _WORKSPACE * float(transform.size),
            f"An FFT over a lattice of {' x '.join(map('{:,}'.format, self.sites.shape))}"
            f" cells, {self.sites.n_sites:,} of them sites,",
            "Use algorithm='auto', or a shorter max_distance on a Dask-backed raster.",
        )
        return replace(transform, workers=self.runner.n_workers)

    def _bin_lags(self, strata: Strata) -> tuple[Transform, BinnedLags]:
        sites = self.sites
        transform = self._transform(sites.cells_within(strata.bounds[-1]))
        spacing = np.r_[1.0, sites.spacing] if sites.n_dims == 1 else sites.spacing
        limits = sites.limits(strata.bounds)
        return transform, BinnedLags(transform, spacing, strata, limits)

    def _lattice_spectra(self, transform: Transform, table: LagTable) -> LatticeSpectra:
        sites = self.sites
        mask = mask_spectrum(self.sites, transform)
        counts = table.collect(count_by_lag(sites, transform, mask), exact=True)
        weight_spectrum = mask
        if sites.weights is not None:
            image = rasterize(sites, transform, sites.weights[None])
            weight_spectrum = transform.forward(image)
        return LatticeSpectra(sites, transform, table, mask, counts[0], weight_spectrum)

    def _split_into_batches(
        self, lattice: LatticeSpectra, n_items: int, least: int = 1
    ) -> tuple[list[slice], LatticeSpectra]:
        """Cut items into batches, and divide the threads among them."""
        size = lattice.transform.size
        least = least if size <= 4 * BATCH_CELLS else 1
        batches = spans(n_items, max(least, BATCH_CELLS // size))
        workers = max(1, self.runner.n_workers // len(batches))
        transform = replace(lattice.transform, workers=workers)
        return batches, lattice._replace(transform=transform)


def _sum_products(lattice: LatticeSpectra, values: Floats) -> Floats:
    by_lag = lag_products(lattice.sites, lattice.transform, values)
    return lattice.table.collect(by_lag) * (lattice.counts > 0)


def _neighbor_sums(
    lattice: LatticeSpectra, table: BinnedLags, weights: Floats, even: bool
) -> Floats:
    sites = lattice.sites
    transform = lattice.transform
    spectrum = lattice.weight_spectrum
    complete = all(np.array(transform.max_lag) + 1 == transform.shape)
    if even and complete and spectrum is None:
        kernels = table.rasterize(weights)
        own = at_lag_zero(kernels).reshape(-1, 1).copy()
        quadrant = kernels[:, *map(slice, transform.shape)]
        totals = _at_sites(sites, transform.even_window_sums(quadrant))
        totals -= own
        return totals
    if spectrum is None:
        spectrum = transform.forward(np.ones((1, *transform.shape)))
    kernel = _kernel(transform, table, weights)
    return _convolve(sites, transform, kernel, spectrum, sites.weigh(np.ones(1)))


class _Kernel(NamedTuple):
    """Rows of weights by stratum, as functions of the lag."""

    spectra: Floats
    at_zero: Floats


def _kernel(transform: Transform, table: BinnedLags, weights: Floats) -> _Kernel:
    by_lag = table.rasterize(weights)
    at_zero = at_lag_zero(by_lag).reshape(-1, 1).copy()
    return _Kernel(transform.even_spectra(by_lag), at_zero)


def _convolve(
    sites: LatticeSites,
    transform: Transform,
    kernel: _Kernel,
    spectrum: np.ndarray,
    values: Floats,
) -> Floats:
    """Return the kernel's sums over the other sites, of `values` with this spectrum."""
    totals = _at_sites(sites, transform.to_images(kernel.spectra * spectrum))
    totals -= kernel.at_zero * values
    return totals


def _at_sites(sites: LatticeSites, images: Floats) -> Floats:
    flat = images.reshape(len(images), -1)
    return flat if sites.cells is None else flat.take(sites.cells, axis=1)


def sum_from_core(
    tile: LatticeSites,
    core: tuple[slice, ...],
    images: Floats,
    image_pairs: Sequence[tuple[int, int]],
    strata: Strata,
) -> Floats:
    """Return, by pair of images (p, q) and stratum, half the sum of ``p_i q_j``, with i = j too."""
    last = np.array(tile.shape) - 1
    max_lag = np.minimum(tile.cells_within(strata.bounds[-1]), last).astype(int)
    # The halo takes the place of padding.
    starts, stops = np.transpose([(part.start, part.stop) for part in core])
    shape = np.max([stops, tile.shape - starts, tile.shape - max_lag], axis=0)
    transform = Transform(tuple(shape.tolist()), tuple(max_lag.tolist()))
    table = BinnedLags(transform, tile.spacing, strata, tile.limits(strata.bounds))
    inside = np.zeros((1, *tile.shape))
    sums = np.empty((len(image_pairs), strata.n_strata))
    for q in {q for _, q in image_pairs}:
        ends = transform.forward(images[q : q + 1])
        for k in (k for k, pair in enumerate(image_pairs) if pair[1] == q):
            inside[0][core] = images[image_pairs[k][0]][core]
            power = real_product(transform.forward(inside), ends)
            sums[k] = table.collect(transform.to_lags(power))[0]
    return sums
