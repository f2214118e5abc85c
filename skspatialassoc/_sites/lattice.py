"""Sites on a rectangular lattice, full or with holes."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from .._typing import Floats, Ints, Mask
from .sites import TOLERANCE, PointSites
from .spacing import Spacing, find_rounded_spacing, find_spacing, share_steps

# With fewer sites per cell than this, arrays over all cells are not worth making.
DENSE_SHARE = 1 / 8
# From so many sites per cell, a lattice is a raster with holes, and not scattered sites.
FILLED_SHARE = 1 / 4


class LatticeSites(PointSites):
    """Sites at ``offset + index * spacing``; several may share a cell.

    `cells` holds each site's flat index into `shape`. None stands for every
    cell in C order, so that an image needs no coordinates at all.
    """

    rounding = 0.0  # How far the coordinates may have been from their cells.

    def __init__(
        self,
        shape: tuple[int, ...],
        spacing: Floats,
        offset: Floats,
        cells: Ints | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.shape = shape
        self.spacing = spacing
        self.offset = offset
        self.cells = cells
        self.tolerance = tolerance
        self.n_dims = len(shape)
        self.n_cells = math.prod(shape)
        self.n_sites = self.n_cells if cells is None else len(cells)

    @property
    def dense(self) -> bool:
        """Whether an array over all cells is about as small as one over the sites."""
        return self.n_sites >= DENSE_SHARE * self.n_cells

    @property
    def flat_cells(self) -> Ints:
        """Each site's flat index into `shape`."""
        return np.arange(self.n_cells) if self.cells is None else self.cells

    def like(self, shape: tuple[int, ...], cells: Ints | None = None) -> "LatticeSites":
        """Return some `cells` of a box of another shape, with the same spacing."""
        return LatticeSites(shape, self.spacing, self.offset, cells, self.tolerance)

    @cached_property
    def axes(self) -> Floats:
        return self._locate(self.flat_cells)

    def _locate(self, cells: Ints) -> Floats:
        return np.array(np.unravel_index(cells, self.shape)) * self.spacing[:, None]

    @cached_property
    def occupied(self) -> Mask:
        """Which cells hold a site."""
        occupied = np.zeros(self.n_cells, dtype=bool)
        occupied[slice(None) if self.cells is None else self.cells] = True
        return occupied.reshape(self.shape)

    @cached_property
    def has_repeats(self) -> bool:
        """Whether two sites share a cell."""
        if self.cells is None:
            return False
        if self.dense:
            return bool(np.count_nonzero(self.occupied) < self.n_sites)
        return len(np.unique(self.cells)) < self.n_sites

    @property
    def full(self) -> bool:
        """Whether every cell holds exactly one site."""
        return self.n_sites == self.n_cells and not self.has_repeats

    def cells_within(self, bound: float) -> Floats:
        """Return how many whole cells a distance spans along each axis."""
        return np.floor(bound * (1 + 2 * self.tolerance) / self.spacing)

    def common_gaps(self, share: float) -> list[Ints]:
        """Return each axis's gaps between occupied levels, in cells, but the rare ones.

        A gap is rare below `share` of the count of the commonest.
        """
        if self.cells is None:
            return [np.ones(1, dtype=np.int64)] * self.n_dims
        found = []
        for indices in np.unravel_index(self.cells, self.shape):
            gaps, counts = np.unique(np.diff(np.unique(indices)), return_counts=True)
            is_common = counts >= share * counts.max(initial=0)
            found.append(gaps[is_common] if len(gaps) else np.ones(1, int))
        return found

    def rasterize(self, values: Floats) -> Floats:
        """Sum each row of `values` by cell, into an array shaped (p, *shape)."""
        if self.cells is None:
            return values.reshape(-1, *self.shape)
        images = np.zeros((len(values), self.n_cells))
        for image, row in zip(images, values, strict=True):
            if self.has_repeats:
                image += np.bincount(self.cells, row, self.n_cells)
            else:
                image[self.cells] = row
        return images.reshape(-1, *self.shape)

    def subset(self, keep: Mask) -> "LatticeSites":
        cells = np.flatnonzero(keep) if self.cells is None else self.cells[keep]
        part = self.like(self.shape, cells)
        part.rounding = self.rounding
        return part if part.dense or not len(cells) else part.cropped()

    def cropped(self) -> "LatticeSites":
        """Return the same sites on the smallest box that holds them."""
        if self.cells is None:
            return self
        indices = np.array(np.unravel_index(self.cells, self.shape))
        corner = indices.min(axis=1)
        indices -= corner[:, None]
        shape = tuple(int(size) + 1 for size in indices.max(axis=1))
        cells = np.ravel_multi_index(tuple(indices), shape)
        offset = self.offset + corner * self.spacing
        return LatticeSites(shape, self.spacing, offset, cells, self.tolerance)

    @cached_property
    def diameter(self) -> float:
        if self.full:
            return float(np.linalg.norm((np.array(self.shape) - 1) * self.spacing))
        if not self.dense:
            return PointSites(self.axes, self.offset).diameter
        # Only the two ends of each line of cells can be on the convex hull.
        width = self.shape[-1]
        lines = self.occupied.reshape(-1, width)
        used = np.flatnonzero(lines.any(axis=1))
        first = used * width + lines.argmax(axis=1)[used]
        last = (used + 1) * width - 1 - lines[:, ::-1].argmax(axis=1)[used]
        return PointSites(self._locate(np.r_[first, last]), self.offset).diameter

    @cached_property
    def neighbors(self) -> tuple[Floats, bool]:
        if not self.dense or self.n_dims > 3:
            return PointSites(self.axes, self.offset).neighbors
        step = self.spacing[np.array(self.shape) > 1].min()
        distances = np.full(self.n_sites, step)
        if not self.full:
            lonely = self.occupied & ~self.adjacent(self.spacing == step, np.logical_or)
            where = np.flatnonzero(lonely.ravel()[self.flat_cells])
            distances[where] = self._search_around(self.flat_cells[where], step)
        return distances, self.has_repeats

    def adjacent(self, along: Mask, combine: np.ufunc) -> Mask:
        """Combine the occupancy of each cell's two neighbours along some axes."""
        result = np.full(self.shape, bool(combine.identity))
        for axis in np.flatnonzero(along):
            source = np.moveaxis(self.occupied, axis, 0)
            target = np.moveaxis(result, axis, 0)
            combine(target[1:], source[:-1], out=target[1:])
            combine(target[:-1], source[1:], out=target[:-1])
        return result

    def lags_within(self, radius: int) -> tuple[Ints, Floats]:
        """Return the lags of up to `radius` cells along each axis, and their lengths."""
        steps = range(-radius, radius + 1)
        lags = np.array(list(itertools.product(steps, repeat=self.n_dims)))
        return lags, np.linalg.norm(lags * self.spacing, axis=1)

    def _search_around(self, cells: Ints, step: float) -> Floats:
        """Return the distance from each of `cells` to the nearest other site."""
        radius = 4
        lags, lengths = self.lags_within(radius)
        indices = np.array(np.unravel_index(cells, self.shape))
        last = np.array(self.shape)[:, None] - 1
        found = np.empty(len(cells))
        waiting = np.arange(len(cells))
        for k in np.argsort(lengths)[1:]:
            if not len(waiting) or lengths[k] > radius * step:
                break
            moved = indices[:, waiting] + lags[k][:, None]
            inside = np.clip(moved, 0, last)
            hit = self.occupied[tuple(inside)] & (inside == moved).all(axis=0)
            found[waiting[hit]] = lengths[k]
            waiting = waiting[~hit]
        if len(waiting):
            # The site nearest to an island is never walled in on every side.
            walled = self.adjacent(np.ones(self.n_dims, dtype=bool), np.logical_and)
            shore = np.union1d(np.flatnonzero(self.occupied & ~walled), cells[waiting])
            tree = KDTree(self._locate(shore).T, balanced_tree=False)
            found[waiting] = tree.query(self._locate(cells[waiting]).T, k=[2])[0][:, 0]
        return found


def planar_sites(axes: Floats, epsilons: Sequence[float]) -> PointSites:
    """Return sites at `axes`, shaped (d, n), snapped to a lattice if they form one.

    `epsilons` holds the machine epsilon of the type that each axis was stored in.
    """
    spacings = _find_spacings(axes, epsilons, axes.shape[1])
    if spacings is None:
        middle = (axes.min(axis=1) + axes.max(axis=1)) / 2
        return PointSites(axes - middle[:, None], middle)
    cells = np.zeros(axes.shape[1], dtype=np.int64)
    for axis, spacing in zip(axes, spacings, strict=True):
        cells *= spacing.size
        cells += np.rint((axis - spacing.origin) / spacing.step).astype(np.int64)
    return _assemble(spacings, cells)


def full_lattice(
    vectors: Sequence[Floats], epsilons: Sequence[float]
) -> LatticeSites | None:
    """Return the lattice on the product of increasing `vectors`, if they are regular."""
    spacings = _find_spacings(vectors, epsilons, math.prod(map(len, vectors)))
    if spacings is None:
        return None
    for vector, spacing in zip(vectors, spacings, strict=True):
        if len(vector) != spacing.size or (np.diff(vector) < spacing.step / 2).any():
            return None
    return _assemble(spacings, None)


def _find_spacings(
    axes: Sequence[Floats] | Floats, epsilons: Sequence[float], n_sites: int
) -> list[Spacing] | None:
    """Return each axis's spacing: an exact one, or one that was rounded to a few decimals."""
    exact: list[Spacing] = []
    for axis, epsilon in zip(axes, epsilons, strict=True):
        if not (spacing := find_spacing(axis, epsilon)):
            break
        exact.append(spacing)
    n_cells = math.prod(s.size for s in exact) if len(exact) == len(axes) else math.inf
    if n_sites < FILLED_SHARE * n_cells:
        # Whole numbers along a line, such as days, are counted and not rounded.
        decimals = [int(len(axes) == 1)] * len(axes)
        rounded = list(map(find_rounded_spacing, axes, epsilons, decimals))
        if any(rounded):
            both = zip(rounded, axes, epsilons, strict=True)
            mixed = list(filter(None, (s or find_spacing(a, e) for s, a, e in both)))
            is_dense = DENSE_SHARE * math.prod(s.size for s in mixed) <= n_sites
            if len(mixed) == len(axes) and is_dense:
                return mixed
    return exact if n_cells < 2**62 else None


def _assemble(spacings: list[Spacing], cells: Ints | None) -> LatticeSites:
    origin, step, size, error = map(np.array, zip(*share_steps(spacings), strict=True))
    rounding = float(np.linalg.norm(error * (size - 1)))
    # No distance gains more by the tolerance than it can have lost by rounding.
    tolerance = TOLERANCE + rounding / (float(np.linalg.norm(step * (size - 1))) or 1)
    sites = LatticeSites(tuple(size.tolist()), step, origin, cells, tolerance)
    sites.rounding = rounding
    return sites


def leading_sign(lags: np.ndarray) -> np.ndarray:
    """Return the sign of each row's first entry that is not zero."""
    return np.sign(lags[np.arange(len(lags)), (lags != 0).argmax(axis=1)])
