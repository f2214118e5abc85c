"""Smooth many scattered sites in the means of cells, so that wide bandwidths cost little."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._moments import weigh
from .._sites import unique_columns
from .._typing import Floats, Ints, Mask
from .gaussian import TRUNCATE, ScatteredWindow
from .smoother import ridge_of, solve_at_sites, sums_around, window_moments

# A cell is at most this share of the bandwidth wide. With twice that, the variances of fine bands
# were over a tenth off on clustered sites, in ``python -m benchmarks linear``.
_CELL_WIDTH = 0.25
# A cell forgets where in it the values lie. The few windows of a wide band do not average that
# out, so about so many cells remain.
_LEAST_CELLS = 40_000
# A smoother takes about a kilobyte for each cell.
MOST_CELLS = 2**18


class CellSmoother:
    """The local linear fit at the centroids of cells. Each site takes its cell's plane."""

    def __init__(
        self, axes: Floats, bandwidth: float, width: float, cover: Floats | None = None
    ) -> None:
        """`width` is that of a cell; `cover` is as for `LocalLinear`."""
        self.axes = axes
        self.cover = cover
        indices = np.rint(axes / width).astype(np.int64)
        self.cells = unique_columns(indices)[1].astype(np.int32)
        counts = np.bincount(self.cells).astype(float)
        self.window = ScatteredWindow(self._totals(axes) / counts, bandwidth)
        if cover is not None:
            counts = self._totals(cover)
        self.moments = window_moments(self.window, ridge_of(axes, bandwidth), counts)
        self.n_windows = float(np.vdot(counts, self.moments.per_weight))

    def write(self, values: Floats, out: Floats) -> None:
        """Write each row's fit at each site."""
        totals = self._totals(weigh(values, self.cover))
        per_weight, mean, covariance = self.moments
        level = sums_around(self.window, totals) * per_weight
        with_axes = [
            sums_around(self.window, totals * axis) * per_weight - centre * level
            for axis, centre in zip(self.window.axes, mean, strict=True)
        ]
        matrices = {key: each.copy() for key, each in covariance.items()}
        slopes = solve_at_sites(matrices, np.array(with_axes))
        for slope, centre in zip(slopes, mean, strict=True):
            level -= slope * centre
        for row in np.ndindex(level.shape[:-1]):
            out[row] = level[row][self.cells]
            for slope, axis in zip(slopes, self.axes, strict=True):
                out[row] += slope[row][self.cells] * axis

    def window_sums(self, values: Floats) -> Floats:
        """Return each row's weighted sum around each site."""
        return self.window.sums(self._totals(values)).take(self.cells, axis=-1)

    def _totals(self, values: Floats) -> Floats:
        rows = values.reshape(-1, values.shape[-1])
        totals = [np.bincount(self.cells, row) for row in rows]
        return np.reshape(totals, (*values.shape[:-1], -1))


@dataclass(eq=False)
class StripSmoother:
    """The same for very many cells: it smooths one strip of the map at a time, and keeps none."""

    axes: Floats
    bandwidth: float
    width: float
    cover: Floats | None
    cuts: Floats  # Between the strips, along the first axis.

    @property
    def n_windows(self) -> float:
        """The sum of 1 over each window's weight."""
        return float((1 / self.window_sums(np.ones((1, self.axes.shape[1])))).sum())

    def write(self, values: Floats, out: Floats) -> None:
        """Write each row's fit at each site."""
        for smoother, near, inside in self._strips():
            own = values.take(near, axis=-1)
            smoother.write(own, own)
            out[..., near[inside]] = own[..., inside]

    def window_sums(self, values: Floats) -> Floats:
        """Return each row's weighted sum around each site."""
        sums = np.empty(values.shape)
        for smoother, near, inside in self._strips():
            own = smoother.window_sums(values.take(near, axis=-1))
            sums[..., near[inside]] = own[..., inside]
        return sums

    def _strips(self) -> Iterator[tuple[CellSmoother, Ints, Mask]]:
        """Yield each strip's smoother, its sites with a margin, and which are inside."""
        along = self.axes[0]
        margin = TRUNCATE * self.bandwidth
        for low, high in pairwise(self.cuts):
            near = np.flatnonzero((along >= low - margin) & (along <= high + margin))
            axes = self.axes.take(near, axis=-1)
            cover = None if self.cover is None else self.cover.take(near, axis=-1)
            inside = (axes[0] >= low) & (axes[0] <= high)
            yield CellSmoother(axes, self.bandwidth, self.width, cover), near, inside


def smoother_in_cells(
    axes: Floats, bandwidth: float, nearest: float, cover: Floats | None
) -> CellSmoother | StripSmoother:
    """Return the smoother of sites whose usual distance to a neighbour is `nearest`."""
    n_sites = axes.shape[1]
    width = min(_CELL_WIDTH * bandwidth, nearest * np.sqrt(n_sites / _LEAST_CELLS))
    # Random sites in a plane lie about half of their spacing from the nearest.
    n_cells = n_sites * min(1, 2 * nearest / width) ** 2
    if n_cells <= MOST_CELLS:
        return CellSmoother(axes, bandwidth, width, cover)
    cuts = np.quantile(axes[0], np.linspace(0, 1, math.ceil(n_cells / MOST_CELLS) + 1))
    return StripSmoother(axes, bandwidth, width, cover, cuts)
