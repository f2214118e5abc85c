"""The local linear fit with Gaussian weights, which smooths a map and reproduces planes."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._moments import weigh
from .._pair_sums import OrderedMatrix, in_blocks
from .._typing import Floats
from .gaussian import GaussianWindow

# Set on ``python -m benchmarks.multiscale``.
# This share of the squared bandwidth, added to the sites' variance, keeps the slopes defined.
RIDGE = 1e-3

# From so many rows on, it pays to multiply the smoother out.
_MANY_ROWS = 32


class LocalLinear:
    """The smoother of one window. All that depends on the sites is worked out once.

    With m and C the weighted mean and covariance of the coordinates s around a site c,
    the fit there is the weighted mean of ``z (1 + (c - m)' inv(C) (s - m))``.
    """

    def __init__(
        self, window: GaussianWindow, bandwidth: float, cover: Floats | None = None
    ) -> None:
        """`cover` broadcasts to the values: how much each site counts, from 0 in a gap to 1."""
        self.window = window
        self.cover = cover
        # Empty until first asked for.
        self._matrices: list[OrderedMatrix | None] = []
        ridge = ridge_of(window.axes, bandwidth)
        if cover is None and (lines := window.factors()):
            per_weight, shift, slopes = _coefficients_of_product(lines, ridge)
        else:
            per_weight, shift, slopes = _coefficients(window, ridge, cover)
        shape = -1 if cover is None else cover.shape
        self.n_windows = float(per_weight.sum())
        self.level = ((1 - shift) * per_weight).reshape(shape)
        self.slopes = [(slope * per_weight).reshape(shape) for slope in slopes]

    def write(self, values: Floats, out: Floats) -> None:
        """Write the fits into a C-contiguous array. For many rows, this is the quicker way."""
        n_rows = values.size // values.shape[-1]
        if self.cover is not None or not self.window.suits_blocks(n_rows):
            out[:] = self(values)
            return
        matrix = self._as_matrix if n_rows >= _MANY_ROWS else None
        fit = self if matrix is None else matrix.times
        in_blocks(fit, values.reshape(n_rows, -1), out.reshape(n_rows, -1))

    def window_sums(self, values: Floats) -> Floats:
        """Return each row's weighted sum around each site."""
        return self.window.sums(values)

    def __call__(self, values: Floats) -> Floats:
        """Return each row's fit at each site, and 0 in the gaps."""
        values = weigh(values, self.cover)
        fit = sums_around(self.window, values)
        fit *= self.level
        for axis, slope in zip(self.window.axes, self.slopes, strict=True):
            part = sums_around(self.window, values * axis)
            part *= slope
            fit += part
            del part
        return fit

    @property
    def _as_matrix(self) -> OrderedMatrix | None:
        """The same fit as one matrix, if the window has one."""
        if not self._matrices:
            found = self.window.matrix()
            if found is not None:
                matrix = found.matrix
                rows = np.repeat(found.order, np.diff(matrix.indptr))
                factors = self.level[rows]
                for axis, slope in zip(self.window.axes, self.slopes, strict=True):
                    factors += slope[rows] * axis[matrix.indices]
                matrix.data *= factors
            self._matrices.append(found)
        return self._matrices[0]


class _Coefficients(NamedTuple):
    """Arrays that broadcast to the sites."""

    per_weight: Floats
    shift: Floats  # slopes . m
    slopes: list[Floats]  # inv(C) (c - m)


def sums_around(window: GaussianWindow, values: Floats) -> Floats:
    """Return the window's sums of rows that have any leading axes."""
    return window.sums(values.reshape(-1, values.shape[-1])).reshape(values.shape)


def ridge_of(axes: Floats, bandwidth: float) -> float:
    """Return what is added to the variances. On very long maps, it outweighs their rounding."""
    return float(RIDGE * bandwidth**2 + 1e-14 * max(axes.max(), -axes.min()) ** 2)


class Moments(NamedTuple):
    """Of the coordinates in each window."""

    per_weight: Floats
    mean: Floats
    covariance: dict[tuple[int, int], Floats]  # The upper triangle, with the ridge.


def window_moments(
    window: GaussianWindow, ridge: float, cover: Floats | None
) -> Moments:
    """Return the moments, if each site counts as its `cover`."""
    counted = np.ones(window.axes.shape[1]) if cover is None else cover
    axes = np.expand_dims(window.axes, tuple(range(1, counted.ndim)))
    per_weight = 1 / np.where(counted > 0, sums_around(window, counted), np.inf)
    mean = sums_around(window, weigh(axes, cover))
    mean *= per_weight
    covariance = {}
    for a, b in combinations_with_replacement(range(len(axes)), 2):
        entry = sums_around(window, weigh(axes[a] * axes[b], cover))
        entry *= per_weight
        entry -= mean[a] * mean[b]
        if a == b:
            entry += ridge
        covariance[a, b] = entry
    return Moments(per_weight, mean, covariance)


def _coefficients(
    window: GaussianWindow, ridge: float, cover: Floats | None = None
) -> _Coefficients:
    per_weight, mean, covariance = window_moments(window, ridge, cover)
    axes = np.expand_dims(window.axes, tuple(range(1, per_weight.ndim)))
    slopes = solve_at_sites(covariance, axes - mean)
    shift = np.einsum("d...,d...->...", slopes, mean)
    return _Coefficients(per_weight, shift, list(slopes))


def _coefficients_of_product(
    lines: Sequence[GaussianWindow], ridge: float
) -> _Coefficients:
    """On a full lattice C is diagonal, and each axis can be worked out alone."""
    by_axis = [_coefficients(line, ridge) for line in lines]
    per_weight = reduce(np.multiply.outer, [each.per_weight for each in by_axis])
    shift = reduce(np.add.outer, [each.shift for each in by_axis])
    slopes = list(np.ix_(*(each.slopes[0] for each in by_axis)))
    return _Coefficients(per_weight, shift, slopes)


def solve_at_sites(matrices: dict[tuple[int, int], Floats], right: Floats) -> Floats:
    """Solve a positive definite system at each site, from its upper triangle.

    LAPACK would take the small systems one by one.
    """
    size = len(right)
    for k in range(size):
        for row in range(k + 1, size):
            factor = matrices[k, row] / matrices[k, k]
            for column in range(row, size):
                matrices[row, column] -= factor * matrices[k, column]
            right[row] -= factor * right[k]
    for k in reversed(range(size)):
        for column in range(k + 1, size):
            right[k] -= matrices[k, column] * right[column]
        right[k] /= matrices[k, k]
    return right
