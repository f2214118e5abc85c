"""What the two kinds of window share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._typing import Floats, Ints


class Kernel(NamedTuple):
    """Weights by distance in bandwidths, which end just short of `reach`."""

    shape: Callable[[Floats], Floats]
    reach: float

    def weigh(
        self, distances: Floats, bandwidth: Floats | float, tolerance: float
    ) -> Floats:
        """Return the weights; 0 on the edge, to within `tolerance`, and beyond."""
        u = np.minimum(distances / bandwidth, self.reach)
        return self.shape(u) * (u < self.reach * (1 - tolerance))


class Windows(NamedTuple):
    """What was found around each site."""

    coef: Floats  # (n_features, n_sites); NaN where a variable is flat.
    counts: Ints
    bandwidths: Floats | float


def correlate_listed(
    values: Floats | list[Floats], centres: Ints, members: Ints, weights: Floats
) -> Floats:
    """Return each row's correlation with the last, in windows listed as rows of `members`.

    Values are measured from that at the window's centre, so a flat window is exactly 0.
    """
    weights = weights / weights.sum(axis=1, keepdims=True)

    def offsets(row: Floats) -> Floats:
        found = row.take(members)
        found -= row[centres, None]
        found -= np.einsum("sk,sk->s", weights, found)[:, None]
        return found

    dy = offsets(values[-1])
    coef = np.empty((len(values) - 1, len(centres)))
    weighted = weights * dy
    yy = np.einsum("sk,sk->s", weighted, dy)
    for row, out in zip(values, coef, strict=False):
        dx = offsets(row)
        scale = np.sqrt(np.einsum("sk,sk,sk->s", weights, dx, dx)) * np.sqrt(yy)
        out[:] = np.einsum("sk,sk->s", weighted, dx) / np.where(
            scale > 0, scale, np.nan
        )
    return coef
