"""Read the middle of a lazy raster, whose finest details stand for those of the whole."""

import math

import numpy as np

from .... import _constants as constants
from ...._common.design_matrix import DesignMatrix
from ...._inputs import MIN_SITES
from ...._pairs import ExecutionOptions
from ...._typing import Floats
from ...prepare import Columns
from ...site_layout import SiteLayout
from .lazy_pair import LazyPair

_MOST_CELLS = 2**22


def read_middle(
    cells: LazyPair, size: int, weights: Floats
) -> tuple[Columns, SiteLayout] | None:
    """Return the cells around the centroid; None if enough of them would not fit in memory.

    `weights` is the image of the total weight in blocks of `size` by `size` cells.
    """
    counts = (weights / cells.window.coarsen(size).areas())[weights > 0]
    places = np.argwhere(weights > 0)
    centroid = np.average(places, axis=0, weights=counts)
    offsets = places - centroid
    order = np.argsort((offsets**2).sum(axis=1))
    enough = np.searchsorted(np.cumsum(counts[order]), constants.MOST_DETAIL_SITES)
    # A box that is centred on the centroid has the same middle as the raster.
    reach = np.abs(offsets[order[: enough + 1]]).max(axis=0) + 1.5
    ends = np.round(size * (centroid + 0.5 + np.outer([-1, 1], reach))).astype(int)
    part = cells.crop(tuple(slice(max(low, 0), high) for low, high in ends.T))
    if math.prod(part.window.shape) > _MOST_CELLS:
        return None
    images = part.pyramid.level(1).compute()
    present = images[0] > 0
    if np.count_nonzero(present) < MIN_SITES:
        return None
    sites = part.window.sites(present)
    columns = Columns(
        images[1:, present], np.array([[0, 1]]), DesignMatrix.empty(sites.n_sites)
    )
    return columns, SiteLayout(sites, ExecutionOptions())
