"""The kernels, and what all kinds of window share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._moments import ratio
from ..._typing import Floats, Ints, Mask

# Each kernel's shape, and how many bandwidths it reaches. The Gaussian's weights
# underflow just beyond its radius.
KERNELS: dict[str, tuple[Callable[[Floats], Floats], float]] = {
    "uniform": (np.ones_like, 1.0),
    "epanechnikov": (lambda u: 1 - u**2, 1.0),
    "biweight": (lambda u: (1 - u**2) ** 2, 1.0),
    "triangular": (lambda u: 1 - u, 1.0),
    "gaussian": (lambda u: np.exp(-(u**2) / 2), 37.0),
}


def product_weights(
    kernel: str, bandwidths: tuple[float, ...], tolerance: float, offsets: Floats
) -> Floats:
    """Return a row of weights per bandwidth, for offsets shaped (d, m).

    The support is open: an offset on its edge, to within `tolerance`, weighs 0.
    """
    shape, radius = KERNELS[kernel]
    rows = {}
    for bandwidth in set(bandwidths):
        u = np.minimum(np.abs(offsets) / bandwidth, radius)
        rows[bandwidth] = (shape(u) * (u < radius * (1 - tolerance))).prod(axis=0)
    return np.array([rows[bandwidth] for bandwidth in bandwidths])


# About what a window of listed neighbours costs, for the choice of an engine.
SECONDS_PER_WINDOW = 1e-5


class Kernel(NamedTuple):
    """Weights by distance in bandwidths, which end just short of `radius`."""

    shape: Callable[[Floats], Floats]
    radius: float

    def weigh(
        self, distances: Floats, bandwidth: Floats | float, tolerance: float
    ) -> Floats:
        """Return the weights; 0 on the edge, to within `tolerance`, and beyond."""
        u = np.minimum(distances / bandwidth, self.radius)
        return self.shape(u) * (u < self.radius * (1 - tolerance))


class LocalWindow(NamedTuple):
    """A window of one bandwidth, or at each site of that which holds `n_neighbors`."""

    kernel: Kernel
    bandwidth: float | None
    n_neighbors: int | None


class LocalCorrelations(NamedTuple):
    """What was found around each site."""

    coef: Floats  # (n_features, n_sites); NaN where a variable is constant.
    counts: Ints
    bandwidths: Floats | float


def correlate_listed(
    features: Floats, target: Floats, centres: Ints, members: Ints, weights: Floats
) -> Floats:
    """Return each feature's correlation with the target, in windows listed as rows of `members`.

    Values are measured from that at the window's centre, so a constant window is exactly 0.
    """
    weights = weights / weights.sum(axis=1, keepdims=True)

    def offsets(row: Floats) -> Floats:
        found = row.take(members)
        found -= row[centres, None]
        found -= np.einsum("sk,sk->s", weights, found)[:, None]
        return found

    dy = offsets(target)
    coef = np.empty((len(features), len(centres)))
    weighted = weights * dy
    yy = np.einsum("sk,sk->s", weighted, dy)
    for row, out in zip(features, coef, strict=True):
        dx = offsets(row)
        scale = np.sqrt(np.einsum("sk,sk,sk->s", weights, dx, dx)) * np.sqrt(yy)
        out[:] = ratio(np.einsum("sk,sk->s", weighted, dx), scale)
    return coef


# A variance below this share of the input's typical square keeps fewer than nine digits.
_TRUSTED_SHARE = 2e-7


class WindowMoments:
    """The weights and the target of an image's windows."""

    def __init__(
        self,
        smooth: Callable[[np.ndarray], Floats],
        cell_weights: Floats,
        target: Floats,
    ) -> None:
        self.smooth = smooth
        self.cell_weights = cell_weights
        self.present = cell_weights > 0
        pair_weights = smooth(cell_weights)
        self.per_weight = 1 / np.maximum(pair_weights, 1e-12 * pair_weights.max())
        doubt = _TRUSTED_SHARE * pair_weights.max() / cell_weights.max()
        self.doubt = doubt * self.per_weight
        self.target = self._measure(target)

    def _measure(self, image: Floats) -> tuple[Floats, Floats, Floats, Mask] | None:
        """Return the centred values, their local means and variances, and where those are sure."""
        values = image[self.present]
        if values.min() == values.max():
            return None
        centred = (image - values.mean()) * self.present
        weighted = centred * self.cell_weights
        mean = self.smooth(weighted) * self.per_weight
        weighted *= centred
        variance = self.smooth(weighted) * self.per_weight - mean**2
        typical = np.linalg.norm(weighted.ravel()) / np.sqrt(len(values))
        return (centred, mean, variance, variance > self.doubt * typical)

    def correlate(self, feature: Floats) -> tuple[Floats, Mask]:
        """Return the coefficients, and where they are sure."""
        own = self.target and self._measure(feature)
        if own is None or self.target is None:
            return np.full(feature.shape, np.nan), np.ones(feature.shape, dtype=bool)
        x, mean_x, xx, sure_x = own
        y, mean_y, yy, sure_y = self.target
        sure = sure_x & sure_y
        covariance = self.smooth(x * y * self.cell_weights) * self.per_weight
        covariance -= mean_x * mean_y
        return covariance / np.sqrt(np.where(sure, xx * yy, np.nan)), sure
