"""Local correlations on a grid of longitudes and latitudes, by convolutions along its rows.

Between two rows, a window's weight depends only on the difference in longitude.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import fft
from scipy.special import cosdg, sindg

from ..._geometry import Sites, SphereSites
from ..._memory import require_memory, total_memory
from ..._typing import Floats
from ..tasks import Runner
from .listed import ListedWindows
from .moments import WindowMoments
from .window import LocalCorrelations, LocalWindow


def graticule_window_refusal(sites: Sites, window: LocalWindow) -> str | None:
    """Return why convolutions cannot serve these windows, or None if they can."""
    grid = getattr(sites, "graticule", None)
    if (
        grid is not None
        and window.bandwidth is not None
        and np.bincount(grid.cells).max() == 1
    ):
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
        circles = (
            sine >= 1
            or grid.n_columns * grid.step + 2 * np.degrees(np.arcsin(sine)) >= 360
        )
        longest = (
            grid.n_columns
            if circles
            else int(2 * np.degrees(np.arcsin(sine)) / grid.step) + 1
        )
        self.longest = min(
            longest, grid.n_columns // 2 if grid.is_periodic else grid.n_columns - 1
        )
        self.length = grid.n_columns
        if not grid.is_periodic:
            self.length = fft.next_fast_len(
                grid.n_columns + self.longest + 1, real=True
            )
        require_memory(
            200 * self.shape[0] * self.length,
            f"Local windows on a grid of shape {self.shape}",
            "Pass a Dask-backed raster.",
        )

    def correlate(
        self, features: Floats, target: Floats, runner: Runner
    ) -> LocalCorrelations:
        """Return each feature's correlation with the target."""
        grid = self.grid
        cells = grid.cells
        ones = np.ones(len(cells))
        counts = (
            np.rint(self._convolve(self._image(ones), self._spectra(True)))
            .astype(np.int64)
            .ravel()[cells]
        )
        n_offsets = np.max(
            np.searchsorted(grid.latitudes, grid.latitudes + self.reach)
            - np.arange(self.shape[0])
        )
        fits = 4 * n_offsets * self.shape[0] * self.length < total_memory() / 4
        kept = list(self._spectra(False)) if fits else None

        def smooth(image: Floats) -> Floats:
            return self._convolve(image, kept or self._spectra(False))

        whole = WindowMoments(
            smooth, self._image(self.sites.weigh(ones)), self._image(target)
        )
        coef = np.empty(features.shape)
        for feature, out in zip(features, coef, strict=True):
            found, sure = whole.correlate(self._image(feature))
            out[:] = np.where(counts < 2, np.nan, found.ravel()[cells])
            # A convolution errs by a share of the largest values, which swamps a quiet window.
            unsure = np.flatnonzero(~sure.ravel()[cells] & (counts > 1))
            if len(unsure):
                listed = ListedWindows(self.sites).correlate(
                    feature[None], target, self.window, runner, unsure
                )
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
            squares = (
                np.outer(rings[offset:] * rings[first], turns)
                + sindg(gaps / 2)[:, None] ** 2
            )
            distances = self.sites.to_distance(2 * np.sqrt(squares))
            weights = self.window.kernel.weigh(
                distances, self.bandwidth, self.sites.tolerance
            )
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
