"""Windows on a grid of longitudes and latitudes, by FFTs along its rows."""

import numpy as np
from scipy import fft, sparse

from ..._geometry import SphereSites
from ..._typing import Floats
from .window import SPLINE_VARIANCE, TRUNCATE, GaussianWindow, splines_along

# Up to so many rows a bandwidth, every cell is a node.
_MOST_EXACT = 1.7


class GraticuleWindow(GaussianWindow):
    """The window for such a grid. It has nodes at every column, so no meridian is special.

    `bandwidth` is in radians, and distances are chords.
    """

    def __init__(self, sites: SphereSites, bandwidth: float) -> None:
        assert sites.graticule is not None
        self.grid = grid = sites.graticule
        self.axes = sites.axes
        latitudes = np.radians(grid.latitudes)
        self.splines = sparse.eye_array(len(latitudes), format="csr")
        across = bandwidth
        if len(latitudes) > 1 and bandwidth > _MOST_EXACT * np.median(
            np.diff(latitudes)
        ):
            latitudes, self.splines = splines_along(latitudes, bandwidth)
            across = bandwidth * np.sqrt(1 - 2 * SPLINE_VARIANCE)
        self.length = grid.n_columns
        if not grid.is_periodic:
            self.length = fft.next_fast_len(2 * grid.n_columns - 1, real=True)
        self.spectra = self._kernel_spectra(latitudes, bandwidth, across)

    def _kernel_spectra(
        self, latitudes: Floats, along: float, across: float
    ) -> list[Floats]:
        """Return the spectra of the weights between each row and the same, the next, and so on."""
        lags = np.minimum(np.arange(self.length), self.length - np.arange(self.length))
        squared_chords = 4 * np.sin(np.radians(self.grid.step) * lags / 2) ** 2
        rings = np.cos(latitudes).clip(0)
        spectra = []
        for offset in range(len(latitudes)):
            first = slice(len(latitudes) - offset)
            gaps = latitudes[offset:] - latitudes[first]
            if gaps.min() > TRUNCATE * across:
                break
            exponents = np.outer(
                rings[offset:] * rings[first] / (2 * along**2), squared_chords
            )
            exponents += (gaps[:, None] / across) ** 2 / 2
            weights = np.exp(-np.minimum(exponents, 200)) * (along / across)
            spectra.append(fft.rfft(weights).real.copy())
        return spectra

    def sums(self, values: Floats) -> Floats:
        grid = self.grid
        cells = grid.cells
        sums = np.empty(values.shape)
        for row, out in zip(values, sums, strict=True):
            image = np.bincount(cells, row, len(grid.latitudes) * grid.n_columns)
            by_row = fft.rfft(
                self.splines.T @ image.reshape(-1, grid.n_columns), self.length
            )
            total = by_row * self.spectra[0]
            for offset, spectrum in enumerate(self.spectra[1:], start=1):
                total[offset:] += by_row[:-offset] * spectrum
                total[:-offset] += by_row[offset:] * spectrum
            at_nodes = fft.irfft(total, self.length)[:, : grid.n_columns]
            out[:] = (self.splines @ at_nodes).ravel()[cells]
        return sums
