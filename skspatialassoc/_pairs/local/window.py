"""What the two kinds of window share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints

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
        out[:] = np.einsum("sk,sk->s", weighted, dx) / np.where(
            scale > 0, scale, np.nan
        )
    return coef
