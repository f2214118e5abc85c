"""The local linear fit with Gaussian weights, which smooths a map and reproduces planes."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..._pairs.gaussian import GaussianWindow
from ..._typing import Floats

# This share of the squared bandwidth, added to the sites' variance, keeps the slopes defined.
_RIDGE = 1e-3


class LocalLinear:
    """The smoother of one window. All that depends on the sites is worked out once.

    With m and C the weighted mean and covariance of the coordinates s around a site c,
    the fit there is the weighted mean of ``z (1 + (c - m)' inv(C) (s - m))``.
    """

    def __init__(self, window: GaussianWindow, bandwidth: float) -> None:
        self.window = window
        axes = window.axes
        # The second part outweighs the rounding of the covariances, on very long maps.
        ridge = _RIDGE * bandwidth**2 + 1e-14 * max(axes.max(), -axes.min()) ** 2
        if lines := window.factors():
            per_weight, shift, slopes = _coefficients_of_product(lines, ridge)
        else:
            per_weight, shift, slopes = _coefficients(window, ridge)
        self.n_windows = float(per_weight.sum())
        self.level = ((1 - shift) * per_weight).ravel()
        self.slopes = [(slope * per_weight).ravel() for slope in slopes]

    def __call__(self, values: Floats) -> Floats:
        """Return each row's fit at each site."""
        fit = self.window.sums(values)
        fit *= self.level
        for axis, slope in zip(self.window.axes, self.slopes, strict=True):
            part = self.window.sums(values * axis)
            part *= slope
            fit += part
        return fit


class _Coefficients(NamedTuple):
    """Arrays that broadcast to the sites."""

    per_weight: Floats
    shift: Floats  # slopes . m
    slopes: list[Floats]  # inv(C) (c - m)


def _coefficients(window: GaussianWindow, ridge: float) -> _Coefficients:
    axes = window.axes
    [per_weight] = 1 / window.sums(np.ones((1, axes.shape[1])))
    mean = window.sums(axes)
    mean *= per_weight
    covariance = {}
    for a, b in combinations_with_replacement(range(len(axes)), 2):
        [entry] = window.sums((axes[a] * axes[b])[None])
        entry *= per_weight
        entry -= mean[a] * mean[b]
        if a == b:
            entry += ridge
        covariance[a, b] = entry
    slopes = _solve(covariance, axes - mean)
    return _Coefficients(per_weight, np.einsum("dn,dn->n", slopes, mean), list(slopes))


def _coefficients_of_product(
    lines: Sequence[GaussianWindow], ridge: float
) -> _Coefficients:
    """On a full lattice C is diagonal, and each axis can be worked out alone."""
    by_axis = [_coefficients(line, ridge) for line in lines]
    return _Coefficients(
        reduce(np.multiply.outer, [each.per_weight for each in by_axis]),
        reduce(np.add.outer, [each.shift for each in by_axis]),
        list(np.ix_(*(each.slopes[0] for each in by_axis))),
    )


def _solve(matrices: dict[tuple[int, int], Floats], right: Floats) -> Floats:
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
