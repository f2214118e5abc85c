"""The rows of a grid as the compiled code takes them, and their spectra."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import cosdg

from ..._geometry import Graticule
from ..._typing import Floats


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
