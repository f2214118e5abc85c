"""Local correlations by convolutions: on a lattice, and along the rows of a grid of the globe.

Between two such rows, a window's weight depends only on the difference in longitude.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import fft
from scipy.special import cosdg, sindg

from ..._runtime import Runner, require_memory, spans, total_memory
from ..._sites import LatticeSites, Sites, SphereSites
from ..._typing import Floats, Ints
from .listed import ListedWindows
from .window import LocalCorrelations, LocalWindow, WindowMoments, correlate_listed

# A cell of a convolution costs about as much as this many entries of listed windows.
_ENTRIES_PER_CELL = 12
_ENTRIES = 2**17


def lattice_window_refusal(sites: Sites, window: LocalWindow) -> str | None:
    """Return why convolutions cannot serve these windows, or None if they can."""
    regular = isinstance(sites, LatticeSites) and not sites.has_repeats
    if regular and window.bandwidth is not None:
        return None
    return "needs a planar lattice with one site a cell, and one bandwidth. Use algorithm='auto'."


class LatticeWindows:
    """The window of one kernel and bandwidth, on a lattice without repeats."""

    def __init__(self, sites: LatticeSites, window: LocalWindow, workers: int) -> None:
        kernel, bandwidth, _ = window
        assert bandwidth is not None
        self.sites = sites
        self.bandwidth = bandwidth
        self.workers = workers
        reach = sites.cells_within(bandwidth * kernel.radius)
        self.radius = np.minimum(reach, np.array(sites.shape) - 1).astype(int)
        require_memory(
            150 * math.prod((sites.shape + self.radius).tolist()),
            f"Local windows on a lattice of shape {sites.shape}",
            "Pass a Dask-backed raster, or use a smaller bandwidth.",
        )
        steps = zip(self.radius, sites.spacing, strict=True)
        offsets = np.ix_(*(np.arange(-r, r + 1) * step for r, step in steps))
        distances = np.sqrt(sum(axis**2 for axis in offsets))
        self.stencil = kernel.weigh(distances, bandwidth, sites.tolerance)

    def correlate(self, features: Floats, target: Floats) -> LocalCorrelations:
        """Return each feature's correlation with the target."""
        sites = self.sites
        cells = slice(None) if self.sites.cells is None else self.sites.cells
        cell_weights = sites.rasterize(sites.weigh(np.ones((1, sites.n_sites))))[0]
        target = sites.rasterize(target[None])[0]
        count = self._convolver(sites.shape, self.stencil > 0)
        counts = np.rint(count(sites.occupied)).astype(np.int64)
        coef = np.empty((len(features), sites.n_sites))
        smooth = self._convolver(sites.shape, self.stencil)
        whole = WindowMoments(smooth, cell_weights, target)
        for row, out in zip(features, coef, strict=True):
            feature = sites.rasterize(row[None])[0]
            found, sure = whole.correlate(feature)
            found[counts < 2] = np.nan
            unsure = np.flatnonzero(sites.occupied & ~sure & (counts > 1))
            self._refine(unsure, (cell_weights, feature, target), found)
            out[:] = found.ravel()[cells]
        return LocalCorrelations(coef, counts.ravel()[cells], self.bandwidth)

    def _convolver(
        self, shape: tuple[int, ...], stencil: np.ndarray
    ) -> Callable[[np.ndarray], Floats]:
        least = np.maximum(shape + self.radius, 2 * self.radius + 1).tolist()
        padded = [fft.next_fast_len(size, real=True) for size in least]
        kernel = np.zeros(padded)
        kernel[np.ix_(*(np.arange(-r, r + 1) for r in self.radius))] = stencil
        spectrum = fft.rfftn(kernel, workers=self.workers).real.copy()

        def convolve(image: np.ndarray) -> Floats:
            product = fft.rfftn(image, padded, workers=self.workers)
            product *= spectrum
            whole = fft.irfftn(product, padded, overwrite_x=True, workers=self.workers)
            return whole[*map(slice, shape)]

        return convolve

    def _refine(self, cells: Ints, images: tuple[Floats, ...], out: Floats) -> None:
        """Mend the coefficients at `cells`, from the images of weights, feature and target."""
        waiting = [cells] if len(cells) else []
        while waiting:
            cells = waiting.pop()
            indices = np.array(np.unravel_index(cells, out.shape))
            low = np.maximum(indices.min(axis=1) - self.radius, 0)
            box = tuple(map(slice, low, indices.max(axis=1) + self.radius + 1))
            cell_weights, feature, target = (image[box] for image in images)
            budget = _ENTRIES_PER_CELL * cell_weights.size + _ENTRIES
            if (len(cells) - 1) * self.stencil.size <= budget:
                out.flat[cells] = self._sum_directly(indices, images)
                continue
            inside = tuple(indices - low[:, None])
            marked = np.zeros(cell_weights.shape)
            marked[inside] = 1
            reached = self._convolver(marked.shape, self.stencil > 0)(marked) > 0.5
            smooth = self._convolver(marked.shape, self.stencil)
            moments = WindowMoments(smooth, cell_weights * reached, target)
            found, sure = moments.correlate(feature)
            out.flat[cells] = found[inside]
            left = ~sure[inside]
            if left.mean() > 0.9:
                values = [feature[inside][left], target[inside][left]]
                waiting += _split(cells[left], values, indices[:, left])
            elif left.any():
                waiting.append(cells[left])

    def _sum_directly(self, indices: Ints, images: tuple[Floats, ...]) -> Floats:
        shape = images[0].shape
        offsets = np.array(np.nonzero(self.stencil)) - self.radius[:, None]
        cell_weights, feature, target = (image.ravel() for image in images)
        found = np.empty(indices.shape[1])
        for span in spans(len(found), _ENTRIES // offsets.shape[1]):
            moved = indices[:, span, None] + offsets[:, None]
            members = np.ravel_multi_index(tuple(moved), shape, mode="clip")
            weights = self.stencil[self.stencil > 0] * cell_weights.take(members)
            weights *= ((moved >= 0) & (shape > moved.T).T).all(axis=0)
            own = np.ravel_multi_index(tuple(indices[:, span]), shape)
            [found[span]] = correlate_listed(
                feature[None], target, own, members, weights
            )
        return found


def _split(cells: Ints, values: list[Floats], indices: Ints) -> list[Ints]:
    """Part cells at a wide gap in their values, or else across their longest side."""
    for row in values:
        levels = np.unique(row)
        gaps = np.diff(levels)
        if len(gaps) and gaps.max() > np.ptp(levels) / 20:
            below = row <= levels[gaps.argmax()]
            return [cells[below], cells[~below]]
    along = indices[np.ptp(indices, axis=1).argmax()]
    below = along <= (along.min() + along.max()) / 2
    return [part for part in (cells[below], cells[~below]) if len(part)]


def graticule_window_refusal(sites: Sites, window: LocalWindow) -> str | None:
    """Return why convolutions cannot serve these windows, or None if they can."""
    grid = getattr(sites, "graticule", None)
    if grid and window.bandwidth is not None and np.bincount(grid.cells).max() == 1:
        return None
    return (
        "needs a lattice with one site a cell, and one bandwidth. Use algorithm='auto'."
    )


class GraticuleWindows:
    """The windows of one kernel and bandwidth."""

    def __init__(self, sites: SphereSites, window: LocalWindow) -> None:
        assert sites.graticule is not None and window.bandwidth is not None
        self.sites = sites
        self.grid = grid = sites.graticule
        self.window = window
        self.bandwidth = window.bandwidth
        self.shape = len(grid.latitudes), grid.n_columns
        self.reach = np.degrees(window.bandwidth * window.kernel.radius / sites.radius)
        # The longest lag of any row's windows, in columns.
        ring = cosdg(np.abs(grid.latitudes).max())
        sine = sindg(min(self.reach, 180) / 2) / max(ring, 1e-300)
        degrees = 2 * np.degrees(np.arcsin(min(sine, 1)))
        circles = sine >= 1 or grid.n_columns * grid.step + degrees >= 360
        most = grid.n_columns // 2 if grid.is_periodic else grid.n_columns - 1
        self.longest = most if circles else min(int(degrees / grid.step) + 1, most)
        self.length = grid.n_columns
        if not grid.is_periodic:
            least = grid.n_columns + self.longest + 1
            self.length = fft.next_fast_len(least, real=True)
        what = f"Local windows on a grid of shape {self.shape}"
        n_bytes = 200 * self.shape[0] * self.length
        require_memory(n_bytes, what, "Pass a Dask-backed raster.")

    def correlate(
        self, features: Floats, target: Floats, runner: Runner
    ) -> LocalCorrelations:
        """Return each feature's correlation with the target."""
        grid = self.grid
        cells = grid.cells
        ones = np.ones(len(cells))
        in_reach = self._convolve(self._image(ones), self._spectra(True))
        counts = np.rint(in_reach).astype(np.int64).ravel()[cells]
        last_rows = np.searchsorted(grid.latitudes, grid.latitudes + self.reach)
        n_offsets = np.max(last_rows - np.arange(self.shape[0]))
        fits = 4 * n_offsets * self.shape[0] * self.length < total_memory() / 4
        kept = list(self._spectra(False)) if fits else None

        def smooth(image: Floats) -> Floats:
            return self._convolve(image, kept or self._spectra(False))

        cell_weights = self._image(self.sites.weigh(ones))
        whole = WindowMoments(smooth, cell_weights, self._image(target))
        coef = np.empty(features.shape)
        for feature, out in zip(features, coef, strict=True):
            found, sure = whole.correlate(self._image(feature))
            out[:] = np.where(counts < 2, np.nan, found.ravel()[cells])
            # A convolution errs by a share of the largest values, which swamps a quiet window.
            unsure = np.flatnonzero(~sure.ravel()[cells] & (counts > 1))
            if len(unsure):
                correlate = ListedWindows(self.sites).correlate
                listed = correlate(feature[None], target, self.window, runner, unsure)
                out[unsure] = listed.coef[0, unsure]
        return LocalCorrelations(coef, counts, self.bandwidth)

    def _image(self, values: Floats) -> Floats:
        image = np.zeros(self.shape)
        image.flat[self.grid.cells] = values
        return image

    def _spectra(self, counting: bool) -> Iterator[Floats]:
        """Yield the spectra of the weights between each row and the same, the next, and so on."""
        latitudes = self.grid.latitudes
        rings = cosdg(latitudes).clip(0)
        turns = sindg(self.grid.step * np.arange(self.longest + 1) / 2) ** 2
        for offset in range(len(latitudes)):
            first = slice(len(latitudes) - offset)
            gaps = latitudes[offset:] - latitudes[first]
            if gaps.min() > self.reach:
                return
            squares = np.outer(rings[offset:] * rings[first], turns)
            squares += sindg(gaps / 2)[:, None] ** 2
            distances = self.sites.to_distance(2 * np.sqrt(squares))
            kernel = self.window.kernel
            weights = kernel.weigh(distances, self.bandwidth, self.sites.tolerance)
            weights = (weights > 0).astype(float) if counting else weights
            # The negative lags double the real part, but for one that is its own mirror image.
            weights[:, 1 : (self.length + 1) // 2] *= 2
            yield fft.rfft(weights, self.length).real.copy()

    def _convolve(self, image: Floats, spectra: Iterable[Floats]) -> Floats:
        by_row = fft.rfft(image, self.length)
        parts = np.array([by_row.real, by_row.imag])
        total = np.zeros(parts.shape)
        for offset, spectrum in enumerate(spectra):
            first = slice(len(image) - offset)
            total[:, offset:] += parts[:, first] * spectrum
            if offset:
                total[:, first] += parts[:, offset:] * spectrum
        return fft.irfft(total[0] + 1j * total[1], self.length)[:, : image.shape[1]]
