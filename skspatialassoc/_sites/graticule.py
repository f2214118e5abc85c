"""Grids on the globe: rows of one latitude with evenly spaced longitudes, and the cells' areas."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import cosdg, sindg

from .._typing import Floats, Ints
from .lattice import DENSE_SHARE
from .spacing import find_rounded_spacing, find_spacing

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
    def is_periodic(self) -> bool:
        """Whether the last column is next to the first."""
        return abs(self.n_columns * self.step - 360) < 1e-9

    @property
    def longitudes(self) -> Floats:
        """Those of the columns."""
        return self.west + self.step * np.arange(self.n_columns)

    @property
    def cells(self) -> Ints:
        """Each site's flat index into (rows, columns)."""
        return self.rows * self.n_columns + self.columns

    def is_full(self) -> bool:
        """Return whether every cell holds exactly one site."""
        n_cells = len(self.latitudes) * self.n_columns
        return len(self.rows) == n_cells and np.bincount(self.cells).max() == 1

    def farthest_cells(self) -> tuple[Floats, Floats] | None:
        """Return the longitudes and latitudes of the two sites that lie farthest apart.

        On a globe very many pairs tie for that, which stalls a search by boxes. The
        result is None if gaps have taken all the obvious pairs.
        """
        occupied = np.zeros((len(self.latitudes), self.n_columns), dtype=bool)
        occupied[self.rows, self.columns] = True
        turns = sindg(self.step * np.arange(self.n_columns) / 2) ** 2
        rings = cosdg(self.latitudes)
        lags = np.flatnonzero(turns >= turns.max() * (1 - 1e-15))
        # Half chords, squared: each row's with its farthest partner.
        partners = []
        spans = []
        for own, ring in zip(self.latitudes, rings, strict=True):
            least = sindg((self.latitudes - own) / 2) ** 2
            size = ring * rings
            widest = least + size * turns.max()
            partners.append(widest.argmax())
            spans.append(widest.max())
        for a in np.flatnonzero(np.array(spans) >= max(spans) * (1 - 1e-15)):
            first = occupied[a]
            second = occupied[partners[a]]
            polar = not rings[a] * rings[partners[a]] and first.any() and second.any()
            ways = product(lags, [(first, second), (second, first)])
            shifted = (u[lag:] & v[: self.n_columns - lag] for lag, (u, v) in ways)
            if polar or any(both.any() for both in shifted):
                rows = [a, partners[a]]
                return np.array([0, self.step * lags[0]]), self.latitudes[rows]
        return None

    def areas(self) -> Floats:
        """Return the area of each site's cell, up to a factor."""
        return band_areas(self.latitudes)[self.rows]


def find_graticule(degrees: Floats, epsilons: Sequence[float]) -> Graticule | None:
    """Return the grid that sites at (longitude, latitude) lie on, if they fill much of one."""
    longitude, latitude = degrees
    sample = latitude[:: max(1, len(latitude) // _SAMPLE)]
    if len(np.unique(sample)) > 0.9 * len(sample):
        return None
    latitudes = np.unique(latitude)
    levels = np.unique(longitude)
    if len(levels) * len(latitudes) * DENSE_SHARE > 2 * len(latitude):
        return None
    # Count as given, or from the far side of the widest gap, so that no seam cuts a region.
    turned = np.sort(levels % 360)
    start = turned[np.diff(turned, prepend=turned[-1] - 360).argmax()] - 1e-3
    # Singles have often been through a change of convention, which rounds them again.
    epsilon = epsilons[0] * (4 if epsilons[0] > 1e-10 else 1)
    readings = []
    for counted in (levels, levels - 360 * np.floor((levels - start) / 360)):
        exact = find_spacing(counted, epsilon)
        for found in exact, find_rounded_spacing(counted, epsilons[0], 1):
            if found and found.step * (found.size - 1) < 360.001:
                readings.append((found, counted))
    if not readings:
        return None
    spacing, unwrapped = min(readings, key=lambda reading: reading[0].size)
    least = max(DENSE_SHARE * spacing.size, 2) * len(latitudes)
    if spacing.size < 3 or len(latitude) < least:
        return None
    step = spacing.step
    n_columns = spacing.size
    around = round(360 / spacing.step)
    if abs(360 / around - step) <= spacing.uncertainty + 1e-12 * step:
        step = 360 / around
        n_columns = min(n_columns, around)
    places = np.rint((unwrapped - spacing.origin) / step).astype(np.intp) % n_columns
    rows = np.searchsorted(latitudes, latitude)
    columns = places[np.searchsorted(levels, longitude)]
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


def mesh_areas(longitude: Floats, latitude: Floats) -> Floats | None:
    """Return each cell's area from its neighbours, up to a factor; None if they form no grid."""
    if min(longitude.shape) < 3:
        return None
    ring = cosdg(latitude)
    vectors = [ring * cosdg(longitude), ring * sindg(longitude), sindg(latitude)]
    points = np.stack(vectors, axis=-1)
    for axis in (0, 1):
        changes = (np.diff(points, order, axis) for order in (1, 2))
        step, bend = (np.nanmedian(np.linalg.norm(each, axis=-1)) for each in changes)
        if not bend < 0.6 * step:
            return None
    across, along = np.gradient(points, axis=(0, 1), edge_order=2)
    areas = np.linalg.norm(np.cross(across, along), axis=-1)
    typical = np.nanmedian(areas)
    # A cell beside one without coordinates counts as typical, and one at a pole as tiny.
    return np.nan_to_num(areas, nan=typical).clip(1e-6 * typical)
