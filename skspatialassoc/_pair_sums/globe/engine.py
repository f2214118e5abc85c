"""Sum over a grid with evenly spaced longitudes, at any latitudes, by FFTs along its rows.

Between two rows, the distance depends on the difference of the columns alone. So the
pairs within a bound are a window of lags, and their sum is the rows' cross spectrum times
that window's spectrum, from a table. Two rows cross few bounds, so the cost is a few
times rows x rows x columns. A mask and weights are further images.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import cosdg

from ..._runtime import require_memory, total_memory
from ..._sites import DENSE_SHARE, Graticule, SphereSites
from ..._typing import Floats, Ints
from ..engine import (
    Engine,
    Increments,
    LagWindow,
    Products,
    StrataWork,
    Work,
    jit_is_disabled,
)
from ..local import SECONDS_PER_WINDOW, ListedWindows, LocalCorrelations, LocalWindow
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
    windows = np.ascontiguousarray(
        fft.rfft(lags <= np.arange(longest + 1)[:, None]).real
    )
    angles = (
        np.radians(grid.latitudes),
        cosdg(grid.latitudes).clip(0),
        float(np.radians(grid.step)),
    )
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
        spectrum = fft.rfft(
            np.bincount(cells, row, n_rows * grid.n_columns).reshape(n_rows, -1), length
        )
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
            return (
                "needs a regular lattice, and these longitudes are not on one. Use "
                "algorithm='auto'."
            )
        if jit_is_disabled():
            return "needs numba's compiler here. Unset NUMBA_DISABLE_JIT, or use algorithm='auto'."
        return None

    @staticmethod
    def cost(sites: Any, work: Work) -> float:
        grid = sites.graticule
        if isinstance(work, LocalWindow):
            return (
                SECONDS_PER_WINDOW * DENSE_SHARE * len(grid.latitudes) * grid.n_columns
            )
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
        weight_rows = self._weight_rows()
        counts, pair_weights = self._count(
            self._sum(
                rows, weight_rows, [(k, k, k, 1) for k in range(len(weight_rows))]
            )
        )
        sums = self._sum_squares(rows, self.sites.weigh(values)) * (counts > 0)
        return Products(
            counts, sums, lambda levels: self._neighbor_sums(rows, levels), pair_weights
        )

    def increments(
        self, values: Floats, variable_pairs: Ints, strata: Strata
    ) -> Increments:
        sites = self.sites
        rows = self._rows(strata)
        sums = np.empty((3, len(variable_pairs), strata.n_rings))
        weight_rows = self._weight_rows()
        unsure = np.zeros((len(variable_pairs), strata.n_rings), dtype=bool)
        for k, variable_pair in enumerate(variable_pairs):
            a, b = values[variable_pair] - values[variable_pair].mean(
                axis=1, keepdims=True
            )
            images = np.vstack(
                [
                    weight_rows[-1],
                    sites.weigh(np.array([a, b, a * a, b * b, a * b])),
                    weight_rows[:-1],
                ]
            )
            terms = _INCREMENTS
            if not k:  # The first pass counts the site pairs too.
                terms = terms + (_COUNTS if sites.weights is None else _WEIGHTED_COUNTS)
            by_task = self._sum(rows, images, terms)
            if not k:
                counts, pair_weights = self._count(by_task[:, 3:])
            sums[:, k] = by_task[:, :3].sum(axis=0) / 2 * (counts > 0)
            floor = (
                _TRUSTED_SHARE
                * images[3:5].mean(axis=1, keepdims=True)
                * (np.cumsum(pair_weights) + len(a))
            )
            unsure[k] = (sums[:2, k] < floor).any(axis=0) & (counts > 0)
        if unsure.any() and self.fallback:
            spoilt = unsure.any(axis=1)
            n_rings = np.flatnonzero(unsure.any(axis=0))[-1] + 1
            found = self.fallback(sites, self.runner).increments(
                values, variable_pairs[spoilt], Strata(strata.bounds[:n_rings])
            )
            sums[:, spoilt, :n_rings] = found.sums
        return Increments(counts, sums, None if sites.weights is None else pair_weights)

    def increments_in(
        self, values: Floats, variable_pairs: Ints, window: LagWindow
    ) -> Increments:
        raise NotImplementedError("The sphere has no lag vectors.")

    def local_correlations(
        self, features: Floats, target: Floats, window: LocalWindow
    ) -> LocalCorrelations:
        # Gaps have left too little of the grid.
        if graticule_window_refusal(self.sites, window):
            return ListedWindows(self.sites).correlate(
                features, target, window, self.runner
            )
        return GraticuleWindows(self.sites, window).correlate(
            features, target, self.runner
        )

    def _rows(self, strata: Strata) -> Rows:
        require_memory(
            _workspace(self.grid),
            f"An FFT along rows of {self.grid.n_columns:,} cells",
            "Use algorithm='auto'.",
        )
        return row_geometry(self.grid, self.sites.limits(strata.bounds))

    def _sum(
        self, rows: Rows, images: Floats, terms: list[tuple[int, int, int, int]]
    ) -> Floats:
        """Return each task's sums over ordered pairs, a site with itself too."""
        spectra = spectra_of(self.grid, images, for_sums=True)
        lines = np.array(terms)
        tasks = [
            (rows, first, spectra, lines)
            for first in range(0, len(spectra), _ROWS_PER_TASK)
        ]
        return np.array(list(self.runner.map(_sum_task, tasks)))

    def _sum_squares(self, rows: Rows, images: Floats) -> Floats:
        batches = np.split(
            images, range(_VARIABLES_AT_ONCE, len(images), _VARIABLES_AT_ONCE)
        )
        sums = np.vstack(
            [
                self._sum(rows, part, [(k, k, k, 1) for k in range(len(part))]).sum(
                    axis=0
                )
                for part in batches
            ]
        )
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
        return (
            counts // 2,
            counts // 2 if sites.weights is None else pair_weights / 2 * (counts > 0),
        )

    def _neighbor_sums(self, rows: Rows, levels: Floats) -> Floats:
        grid = self.grid
        length, _ = transform_size(self.grid)
        n_rows = len(rows.rings)
        weights = self.sites.weigh(np.ones((1, self.sites.n_sites)))
        image = np.bincount(grid.cells, weights[0], n_rows * grid.n_columns).reshape(
            n_rows, -1
        )
        even = not np.ptp(image, axis=1).any()
        weight_spectra = (
            image[:, :1, None].copy()
            if even
            else spectra_of(grid, weights, for_sums=False)[:, 0]
        )
        totals = np.empty((len(levels), self.sites.n_sites))
        for start in range(0, len(levels), _VARIABLES_AT_ONCE):
            part = np.ascontiguousarray(levels[start : start + _VARIABLES_AT_ONCE])
            tasks = [
                (rows, first, weight_spectra, part)
                for first in range(0, n_rows, _ROWS_PER_TASK)
            ]
            for k, found in enumerate(
                np.concatenate(
                    self.runner.map_on_threads(_neighbor_sums_task, tasks)
                ).swapaxes(0, 1)
            ):
                if even:
                    spectra = (
                        found[:, 0]
                        @ rows.windows
                        * fft.rfft(np.ones(grid.n_columns), length)
                    )
                else:
                    spectra = found[:, 0] + 1j * found[:, 1]
                totals[start + k] = fft.irfft(spectra, length)[grid.rows, grid.columns]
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

    shape = (
        (1, len(rows.windows))
        if weight_spectra.shape[1] == 1
        else weight_spectra.shape[1:]
    )
    out = np.zeros(
        (min(_ROWS_PER_TASK, len(weight_spectra) - first), len(levels), *shape)
    )
    sum_neighbors(rows, first, weight_spectra, levels, out)
    return out
