"""Sites of the globe in rows of one latitude and evenly spaced columns of longitude."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import sindg

from .._typing import Floats, Ints
from .spacing import find_rounded_spacing, find_spacing

# With fewer sites per cell than this, they are stations and no grid.
_DENSE = 1 / 8
_SAMPLE = 20_000


class Graticule(NamedTuple):
    """Site k lies at ``west + step * columns[k]`` and ``latitudes[rows[k]]``."""

    latitudes: Floats
    west: float
    step: float
    n_columns: int
    rows: Ints
    columns: Ints

    @property
    def circles(self) -> bool:
        """Whether the last column is next to the first."""
        return abs(self.n_columns * self.step - 360) < 1e-9

    def areas(self) -> Floats:
        """Return the area of each site's cell, up to a factor."""
        return band_areas(self.latitudes)[self.rows]


def find_graticule(degrees: Floats, epsilons: Sequence[float]) -> Graticule | None:
    """Return the grid that sites at (longitude, latitude) lie on, if they fill much of one."""
    longitude, latitude = degrees
    sample = latitude[:: max(1, len(latitude) // _SAMPLE)]
    if len(np.unique(sample)) > 0.9 * len(sample):
        return None
    latitudes, levels = np.unique(latitude), np.unique(longitude)
    # Count from the far side of the widest gap, so that no seam cuts a region.
    turned = np.sort(levels % 360)
    gaps = np.diff(turned, prepend=turned[-1] - 360)
    start = turned[np.argmax(gaps > 0.9 * gaps.max())] - 1e-4
    unwrapped = levels - 360 * np.floor((levels - start) / 360)
    spacings = (
        find_spacing(unwrapped, epsilons[0]),
        find_rounded_spacing(unwrapped, epsilons[0], 1),
    )
    spacing = min(filter(None, spacings), key=lambda found: found.size, default=None)
    if (
        spacing is None
        or spacing.size < 3
        or len(latitude) < max(_DENSE * spacing.size, 2) * len(latitudes)
    ):
        return None
    step, n_columns, around = spacing.step, spacing.size, round(360 / spacing.step)
    if abs(360 / around - step) <= spacing.uncertainty + 1e-12 * step:
        step, n_columns = 360 / around, min(n_columns, around)
    places = np.rint((unwrapped - spacing.origin) / step).astype(np.intp) % n_columns
    rows, columns = (
        np.searchsorted(latitudes, latitude),
        places[np.searchsorted(levels, longitude)],
    )
    # A global grid may repeat its first column; stations share cells far more often.
    if np.count_nonzero(np.bincount(rows * n_columns + columns)) < 0.9 * len(rows):
        return None
    return Graticule(latitudes, spacing.origin, step, n_columns, rows, columns)


def band_areas(latitudes: Floats) -> Floats:
    """Return the area of the band around each of increasing latitudes, up to a factor."""
    south, north = cell_edges(latitudes)
    return sindg(np.minimum(north, 90)) - sindg(np.maximum(south, -90))


def cell_edges(centres: Floats) -> tuple[Floats, Floats]:
    """Return the low and high edges of cells: midway to their neighbours, unless some lack."""
    if len(centres) < 2:
        return centres - 0.5, centres + 0.5
    gaps = np.diff(centres)
    steps = np.rint(gaps / gaps.min())
    if np.allclose(gaps, steps * gaps.min(), rtol=1e-3):
        gaps = np.full(len(gaps), gaps.sum() / steps.sum())
    beside = np.pad(gaps, 1, mode="reflect")
    nearest = np.minimum(beside[:-2], beside[2:])
    halves = np.pad(np.where(gaps > 1.9 * nearest, nearest, gaps), 1, mode="edge") / 2
    return centres - halves[:-1], centres + halves[1:]
