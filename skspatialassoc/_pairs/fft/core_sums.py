"""Sums over the pairs that start in the core of a tile, and end anywhere in it."""

from collections.abc import Sequence

import numpy as np

from ..._geometry import LatticeSites
from ..._typing import Floats
from ..strata import Strata
from .lag_tables import BinnedLags
from .transforms import Transform, real_product


def sum_from_core(
    tile: LatticeSites,
    core: tuple[slice, ...],
    images: Floats,
    image_pairs: Sequence[tuple[int, int]],
    strata: Strata,
) -> Floats:
    """Return, by pair of images (p, q) and stratum, half the sum of ``p_i q_j``, with i = j too."""
    max_lag = np.minimum(
        tile.cells_within(strata.bounds[-1]), np.array(tile.shape) - 1
    ).astype(int)
    # The halo takes the place of padding.
    shape = [
        max(part.stop, size - part.start)
        for part, size in zip(core, tile.shape, strict=True)
    ]
    transform = Transform(
        tuple(np.maximum(shape, tile.shape - max_lag).tolist()), tuple(max_lag.tolist())
    )
    table = BinnedLags(transform, tile.spacing, strata, tile.limits(strata.bounds))
    inside = np.zeros((1, *tile.shape))
    sums = np.empty((len(image_pairs), strata.n_strata))
    for q in {q for _, q in image_pairs}:
        ends = transform.forward(images[q : q + 1])
        for k in (k for k, pair in enumerate(image_pairs) if pair[1] == q):
            inside[0][core] = images[image_pairs[k][0]][core]
            sums[k] = table.collect(
                transform.to_lags(real_product(transform.forward(inside), ends))
            )[0]
    return sums
