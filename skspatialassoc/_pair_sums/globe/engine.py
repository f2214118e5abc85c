"""Sum over a grid with evenly spaced longitudes, at any latitudes, by FFTs along its rows.

Between two rows, the distance depends on the difference of the columns alone. So the
pairs within a bound are a window of lags, and their sum is the rows' cross spectrum times
that window's spectrum, from a table. Two rows cross few bounds, so the cost is a few
times rows x rows x columns. A mask and weights are further images.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import cosdg

from ..._runtime import require_memory, spans, total_memory
from ..._sites import DENSE_SHARE, Graticule, SphereSites
from ..._typing import Floats, Ints
from ..engine import Engine, Increments, Products, StrataWork, Work, jit_is_disabled
from ..local import SECONDS_PER_WINDOW, LocalCorrelations, LocalWindow
from ..local.convolved import GraticuleWindows, graticule_window_refusal
from ..strata import Strata


class Rows(NamedTuple):
    """The geometry, in radians."""

    latitudes: Floats
    rings: Floats  # Their cosines.
    step: float
    is_periodic: bool
    limits: Floats
    windows: Floats  # Line m is the spectrum of the lags from -m to m.


def transform_size(grid: Graticule) -> tuple[int, int]:
    """Return the length of a row's transform, and the longest lag."""
    if grid.is_periodic:
        return grid.n_columns, grid.n_columns // 2
    return fft.next_fast_len(2 * grid.n_columns - 1, real=True), grid.n_columns - 1


def row_geometry(grid: Graticule, limits: Floats) -> Rows:
    """Return the geometry for rings that end at these separations."""
    length, longest = transform_size(grid)
    lags = np.minimum(np.arange(length), length - np.arange(length))
    within = lags <= np.arange(longest + 1)[:, None]
    windows = np.ascontiguousarray(fft.rfft(within).real)
    rings = cosdg(grid.latitudes).clip(0)
    angles = np.radians(grid.latitudes), rings, float(np.radians(grid.step))
    # The compiled code would meet infinity less infinity.
    return Rows(*angles, grid.is_periodic, np.minimum(limits, 8.0), windows)


def spectra_of(grid: Graticule, values: Floats, for_sums: bool) -> Floats:
    """Return the real and imaginary parts by row, shaped (rows, variables, 2, frequencies).

    `for_sums` scales them so that their products add up as those of the cells do.
    """
    length, _ = transform_size(grid)
    n_rows = len(grid.latitudes)
    cells = grid.cells
    spectra = np.empty((n_rows, len(values), 2, length // 2 + 1))
    for k, row in enumerate(values):
        image = np.bincount(cells, row, n_rows * grid.n_columns).reshape(n_rows, -1)
        spectrum = fft.rfft(image, length)
        spectra[:, k, 0] = spectrum.real
        spectra[:, k, 1] = spectrum.imag
    if for_sums:
        mirrored = 2 * np.arange(length // 2 + 1) % length > 0
        spectra *= np.sqrt((1 + mirrored) / length)
    return spectra


# So many rows meet each other row while it is in cache.
_ROWS_PER_TASK = 8
_VARIABLES_AT_ONCE = 3
# Squared increments below this share of the squares behind them keep under nine digits.
_TRUSTED_SHARE = 2e-6
# Lines of (term, image, image, factor) for aa, bb and ab, from the images w, a, b, aa, bb, ab.
_INCREMENTS = [
    (0, 3, 0, 1), (0, 0, 3, 1), (0, 1, 1, -2),
    (1, 4, 0, 1), (1, 0, 4, 1), (1, 2, 2, -2),
    (2, 5, 0, 1), (2, 0, 5, 1), (2, 1, 2, -1), (2, 2, 1, -1),
]  # fmt: skip
# Further lines, for the number of pairs and their weight. With weights, image 6 is ones.
_COUNTS = [(3, 0, 0, 1)]
_WEIGHTED_COUNTS = [(3, 6, 6, 1), (4, 0, 0, 1)]


def _workspace(grid: Graticule) -> float:
    length, longest = transform_size(grid)
    return 8.0 * length * (12 * len(grid.latitudes) + 3 * longest)


class GlobeEngine(Engine):
    """The "fft" engine on the sphere. It imports numba when it first runs."""

    name = "fft"
    start_up = 0.02
    sites: SphereSites

    @staticmethod
    def refusal(sites: Any, work: Work) -> str | None:
        if isinstance(work, LocalWindow):
            return graticule_window_refusal(sites, work)
        if sites.graticule is None:
            return "needs a regular lattice, and these longitudes form none. Use algorithm='auto'."
        if jit_is_disabled():
            return "needs numba's compiler here. Unset NUMBA_DISABLE_JIT, or use algorithm='auto'."
        return None

    @staticmethod
    def cost(sites: Any, work: Work) -> float:
        grid = sites.graticule
        if isinstance(work, LocalWindow):
            n_cells = len(grid.latitudes) * grid.n_columns
            return SECONDS_PER_WINDOW * DENSE_SHARE * n_cells
        assert isinstance(work, StrataWork)
        length, longest = transform_size(sites.graticule)
        if _workspace(grid) > total_memory():
            return np.inf
        radii = work.strata.bounds / sites.diameter
        n_windows = min(1 + np.minimum(radii, 1).sum() / 2, longest)
        n_row_pairs = len(grid.latitudes) ** 2 / 2 * min(1, 3 * radii[-1])
        per_pair = (1e-7 + 1e-10 * length * (2 + n_windows)) * (1 + work.n_variables)
        return 2e-3 + 1e-8 * length * longest + n_row_pairs * per_pair

    @property
    def grid(self) -> Graticule:
        """The sites' grid."""
        assert self.sites.graticule is not None
        return self.sites.graticule

    def products(
        self, values: Floats, strata: Strata, per_site: bool = True
    ) -> Products:
        rows = self._rows(strata)
        counts, pair_weights = self._count(self._sum(rows, self._weight_rows()))
        sums = self._sum_squares(rows, self.sites.weigh(values)) * (counts > 0)
        return Products(counts, sums, partial(self._neighbor_sums, rows), pair_weights)

    def increments(
        self, values: Floats, variable_pairs: Ints, strata: Strata
    ) -> Increments:
        sites = self.sites
        rows = self._rows(strata)
        sums = np.empty((3, len(variable_pairs), strata.n_rings))
        weight_rows = self._weight_rows()
        unsure = np.zeros((len(variable_pairs), strata.n_rings), dtype=bool)
        for k, variable_pair in enumerate(variable_pairs):
            a, b = (row - row.mean() for row in values[variable_pair])
            weighted = sites.weigh(np.array([a, b, a * a, b * b, a * b]))
            images = np.vstack([weight_rows[-1], weighted, weight_rows[:-1]])
            terms = _INCREMENTS
            if not k:  # The first pass counts the site pairs too.
                terms = terms + (_COUNTS if sites.weights is None else _WEIGHTED_COUNTS)
            by_task = self._sum(rows, images, terms)
            if not k:
                counts, pair_weights = self._count(by_task[:, 3:])
            sums[:, k] = by_task[:, :3].sum(axis=0) / 2 * (counts > 0)
            least = _TRUSTED_SHARE * images[3:5].mean(axis=1, keepdims=True)
            floor = least * (np.cumsum(pair_weights) + len(a))
            unsure[k] = (sums[:2, k] < floor).any(axis=0) & (counts > 0)
        if unsure.any() and self.fallback:
            spoilt = unsure.any(axis=1)
            n_rings = np.flatnonzero(unsure.any(axis=0))[-1] + 1
            near = Strata(strata.bounds[:n_rings])
            engine = self.fallback(sites, self.runner)
            found = engine.increments(values, variable_pairs[spoilt], near)
            sums[:, spoilt, :n_rings] = found.sums
        return Increments(counts, sums, None if sites.weights is None else pair_weights)

    def local_correlations(
        self, features: Floats, target: Floats, window: LocalWindow
    ) -> LocalCorrelations:
        # Gaps have left too little of the grid.
        if graticule_window_refusal(self.sites, window):
            return super().local_correlations(features, target, window)
        windows = GraticuleWindows(self.sites, window)
        return windows.correlate(features, target, self.runner)

    def _rows(self, strata: Strata) -> Rows:
        what = f"An FFT along rows of {self.grid.n_columns:,} cells"
        require_memory(_workspace(self.grid), what, "Use algorithm='auto'.")
        return row_geometry(self.grid, self.sites.limits(strata.bounds))

    def _sum(self, rows: Rows, images: Floats, terms: Any = None) -> Floats:
        """Return each task's sums over ordered pairs, a site with itself too.

        Without `terms`, they are those of each image with itself.
        """
        spectra = spectra_of(self.grid, images, for_sums=True)
        lines = np.array(terms or [(k, k, k, 1) for k in range(len(images))])
        firsts = range(0, len(spectra), _ROWS_PER_TASK)
        tasks = [(rows, first, spectra, lines) for first in firsts]
        return np.array(list(self.runner.map(_sum_task, tasks)))

    def _sum_squares(self, rows: Rows, images: Floats) -> Floats:
        batches = spans(len(images), _VARIABLES_AT_ONCE)
        sums = np.vstack([self._sum(rows, images[k]).sum(axis=0) for k in batches])
        sums[:, 0] -= np.einsum("vn,vn->v", images, images)
        return sums / 2

    def _weight_rows(self) -> Floats:
        """Return a row of ones, and one of the weights if there are any."""
        ones = np.ones(self.sites.n_sites)
        weights = self.sites.weights
        return np.array([ones] if weights is None else [ones, weights])

    def _count(self, found: Floats) -> tuple[Ints, np.ndarray]:
        """Return each ring's pairs and their weight, from the tasks' sums for `_weight_rows`."""
        sites = self.sites
        # One task's sums are small enough to round to the exact count.
        counts = np.rint(found[:, 0]).astype(np.int64).sum(axis=0)
        pair_weights = found[:, -1].sum(axis=0)
        counts[0] -= sites.n_sites
        pair_weights[0] -= sites.weight_squares
        counts //= 2
        pair_weights = pair_weights / 2 * (counts > 0)
        return counts, counts if sites.weights is None else pair_weights

    def _neighbor_sums(self, rows: Rows, levels: Floats) -> Floats:
        grid = self.grid
        length, _ = transform_size(self.grid)
        n_rows = len(rows.rings)
        weights = self.sites.weigh(np.ones((1, self.sites.n_sites)))
        by_cell = np.bincount(grid.cells, weights[0], n_rows * grid.n_columns)
        image = by_cell.reshape(n_rows, -1)
        even = not np.ptp(image, axis=1).any()
        weight_spectra: Any = image[:, :1, None].copy()
        if not even:
            weight_spectra = spectra_of(grid, weights, for_sums=False)[:, 0]
        of_ones = fft.rfft(np.ones(grid.n_columns), length)
        totals = np.empty((len(levels), self.sites.n_sites))
        for span in spans(len(levels), _VARIABLES_AT_ONCE):
            part = np.ascontiguousarray(levels[span])
            firsts = range(0, n_rows, _ROWS_PER_TASK)
            tasks = [(rows, first, weight_spectra, part) for first in firsts]
            by_task = self.runner.map_on_threads(_neighbor_sums_task, tasks)
            by_row = np.concatenate(by_task)
            for out, found in zip(totals[span], by_row.swapaxes(0, 1), strict=True):
                if even:
                    spectra = found[:, 0] @ rows.windows * of_ones
                else:
                    spectra = found[:, 0] + 1j * found[:, 1]
                out[:] = fft.irfft(spectra, length)[grid.rows, grid.columns]
        return totals - levels[:, :1] * weights


def _sum_task(rows: Rows, first: int, spectra: Floats, terms: Ints) -> Floats:
    from .kernels import sum_rows

    out = np.zeros((terms[:, 0].max() + 1, len(rows.limits)))
    sum_rows(rows, first, first + _ROWS_PER_TASK, spectra, terms, out)
    return out


def _neighbor_sums_task(
    rows: Rows, first: int, weight_spectra: Floats, levels: Floats
) -> Floats:
    from .kernels import sum_neighbors

    n_rows, n_parts, n_frequencies = weight_spectra.shape
    width = len(rows.windows) if n_parts == 1 else n_frequencies
    out = np.zeros((min(_ROWS_PER_TASK, n_rows - first), len(levels), n_parts, width))
    sum_neighbors(rows, first, weight_spectra, levels, out)
    return out
