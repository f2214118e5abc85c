"""Two things that unrelated maps can share, and that the test then takes for a relation."""

import numpy as np
from scipy import fft

from .. import _constants as constants
from .._geometry import find_frames, snap
from .._typing import Floats, Ints, Mask
from .site_layout import DetailLayout

# What the warning says of each, in the order of the last axis of `Findings.artefacts`.
ARTEFACTS = (
    "are constant on the same patches, as if both were read from one set of zones, cells or "
    "nearest stations. Pass one row for each patch",
    "share a wave that is too fine for the test's guard on such clustered sites. Average the "
    "sites of each cluster, or pass the wave's sine and cosine as covariates",
)
_MOST_CELLS = 2**18


def share_patches(values: Floats, pairs: Ints, layout: DetailLayout) -> Mask:
    """Return which pairs of rows, with a value at each place, step between the same neighbours."""
    steps = np.abs(values - values[:, layout.planes.nearest]) > 1e-9
    patchy = steps.mean(axis=1) < constants.MOST_STEPS
    found = np.zeros(len(pairs), dtype=bool)
    for number in np.flatnonzero(patchy[pairs].all(axis=1)):
        first, second = steps[pairs[number]]
        alike = np.sum(first & second) >= constants.SHARED_STEPS * np.sum(
            first | second
        )
        n_levels = min(len(np.unique(row.round(9))) for row in values[pairs[number]])
        found[number] = alike and n_levels >= constants.LEAST_PATCHES
    return found


def share_a_fine_wave(details: Floats, pairs: Ints, layout: DetailLayout) -> Mask:
    """Return which pairs of rows have the same wave, finer than the grid of lags."""
    found = np.zeros(len(pairs), dtype=bool)
    places = layout.places.sites
    grid = layout.geometry.lags[0].sites if layout.geometry.lags else None
    if grid is None or grid.cells is None:
        return found
    if np.median(np.bincount(grid.cells)[grid.cells]) < constants.CROWDED_CELL:
        return found
    fine = snap(find_frames(places).principal.axes, _MOST_CELLS / places.n_sites)
    assert fine.cells is not None
    cells = np.array(np.unravel_index(fine.cells, fine.shape))
    padded = np.array([fft.next_fast_len(2 * length) for length in fine.shape])
    for partner in np.unique(pairs[:, 1]):
        [image] = fine.rasterize(details[[partner]]).astype(np.float32)
        amplitudes = np.abs(fft.rfftn(image, padded.tolist()))
        peak = np.unravel_index(amplitudes.argmax(), amplitudes.shape)
        wave = np.exp(2j * np.pi * (peak / padded) @ cells)
        own = pairs[:, 1] == partner
        rows = details[pairs[own]]
        power = (rows @ wave.real) ** 2 + (rows @ wave.imag) ** 2
        explained = 2 * power / np.count_nonzero(rows, axis=2).clip(1) ** 2
        found[own] = explained.min(axis=1) > constants.WAVE_SHARE
    return found
