"""Cut sites into a few compact blocks of about equal weight."""

import numpy as np

from .._typing import Floats, Ints
from .sites import DistanceSites, PointSites, Sites


def compact_blocks(sites: Sites, n_halvings: int) -> Ints:
    """Number each site's block from 0. Equal places stay together, so the row order is idle."""
    weights = sites.weigh(np.ones(sites.n_sites))
    blocks: list[Ints] = [np.arange(sites.n_sites)]
    for _ in range(n_halvings):
        blocks = [
            half
            for block in blocks
            for half in _halves(block, _along_longest(sites, block), weights[block])
        ]
    numbers = np.empty(sites.n_sites, dtype=np.int64)
    for number, block in enumerate(blocks):
        numbers[block] = number
    return numbers


def _along_longest(sites: Sites, block: Ints) -> Floats:
    """Return the sites' positions along the longest extent of their block."""
    if isinstance(sites, DistanceSites):
        distances = sites.distances[np.ix_(block, block)]
        first, second = np.unravel_index(distances.argmax(), distances.shape)
        return distances[first] ** 2 - distances[second] ** 2
    assert isinstance(sites, PointSites)
    axes = sites.axes[:, block]
    return axes[np.ptp(axes, axis=1).argmax()]


def _halves(block: Ints, positions: Floats, weights: Floats) -> list[Ints]:
    distinct, which = np.unique(positions, return_inverse=True)
    if len(distinct) == 1:
        return [block]
    below = np.cumsum(np.bincount(which, weights))
    first = which <= np.abs(below[:-1] - below[-1] * (0.5 - 1e-9)).argmin()
    return [block[first], block[~first]]
