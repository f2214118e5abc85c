"""Smooth many scattered sites in the means of cells, so that wide bandwidths cost little."""

import numpy as np

from .._moments import weigh
from .._sites import unique_columns
from .._typing import Floats
from .gaussian import ScatteredWindow
from .smoother import ridge_of, solve_at_sites, sums_around, window_moments

# A cell is at most this share of the bandwidth wide, which changes the window's variance by 2%.
_CELL_WIDTH = 0.5
# A cell forgets where in it the values lie. The few windows of a wide band do not average that
# out, so about so many cells remain.
_LEAST_CELLS = 40_000


class CellSmoother:
    """The local linear fit at the centroids of cells. Each site takes its cell's plane."""

    def __init__(
        self,
        axes: Floats,
        bandwidth: float,
        nearest: float,
        cover: Floats | None = None,
    ) -> None:
        """`nearest` is the usual distance to a neighbour; `cover` is as for `LocalLinear`."""
        self.axes = axes
        self.cover = cover
        width = min(
            _CELL_WIDTH * bandwidth, nearest * np.sqrt(axes.shape[1] / _LEAST_CELLS)
        )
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
        slopes = solve_at_sites(
            {key: each.copy() for key, each in covariance.items()}, np.array(with_axes)
        )
        for slope, centre in zip(slopes, mean, strict=True):
            level -= slope * centre
        out[:] = level.take(self.cells, axis=-1)
        for slope, axis in zip(slopes, self.axes, strict=True):
            out += slope.take(self.cells, axis=-1) * axis

    def window_sums(self, values: Floats) -> Floats:
        """Return each row's weighted sum around each site."""
        return self.window.sums(self._totals(values)).take(self.cells, axis=-1)

    def _totals(self, values: Floats) -> Floats:
        rows = values.reshape(-1, values.shape[-1])
        return np.reshape(
            [np.bincount(self.cells, row) for row in rows], (*values.shape[:-1], -1)
        )
