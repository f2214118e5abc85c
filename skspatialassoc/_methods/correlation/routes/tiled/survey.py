"""What is read of a lazy raster beside its blocks: a sample, all of few cells, or some tiles."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ....._moments import CAPPED, SPEARMAN, caps
from ....._out_of_core import Tile
from ....._pair_sums import ExecutionOptions
from ....._sites import Sites
from ....._smoothing import nearest_planes, spread_tiles
from ....._typing import Floats, Ints, Mask
from ....shared.adjustment import DesignMatrix
from ...details import correlate_details, join_tiles
from ...pair_results import DetailTests
from ...prepare import Columns
from ...site_layout import SiteLayout
from ...tails import Tails, choose_methods
from .lazy_pair import LazyPair, Scaling, StoredPair

_SAMPLE = 2**19


class Cells(NamedTuple):
    """Some of the cells that have all variables."""

    n_samples: int  # Of all such cells.
    indices: Ints  # Along each axis.
    weights: Floats
    values: Floats  # Rows of x, y and any covariates.


def sample_cells(stored: StoredPair, share: float | None = None) -> Cells:
    """Return a `share` of the cells; by default as many as stand for the whole raster."""
    if share is None:
        share = min(1, _SAMPLE / math.prod(stored.window.shape))
    counts, *parts = zip(*stored.map_tiles(partial(_sample_tile, share)), strict=True)
    return Cells(sum(counts), *map(np.hstack, parts))


def choose_method(cells: Cells, method: str) -> int:
    """Return what `method` makes of such cells."""
    tails = map(Tails.of_pair, [cells.values[:2]] if cells.values.size else [])
    return choose_methods(method, tails, 1)[0]


def find_scaling(stored: StoredPair, sample: Cells, method: int) -> Scaling:
    """Return what prepares each tile. Covariates take one more pass, which is exact."""
    scaling = Scaling.of(sample.weights, sample.values, method == SPEARMAN)
    if method == CAPPED:
        share = len(sample.weights) / sample.n_samples
        scaling = scaling._replace(caps=caps(sample.values[:2], share))
    if len(sample.values) == 2:
        return scaling
    return scaling.adjusted(
        np.sum(stored.map_tiles(partial(_moments, scaling)), axis=0)
    )


def in_memory(stored: StoredPair, cells: Cells) -> tuple[Columns, Sites]:
    """Return all the cells that have values as one pair of columns."""
    sites = stored.window.sites_at(cells.indices).weighted(cells.weights)
    design = DesignMatrix.empty(sites.n_sites)._replace(numeric=cells.values[2:])
    return Columns(cells.values[:2], np.array([[0, 1]]), design), sites


def _sample_tile(share: float, tile: Tile, weights: Floats, values: Floats) -> Cells:
    corner = [span.start for span in tile.box]
    present = np.flatnonzero(weights)
    count = math.ceil(share * len(present))
    chosen = np.sort(
        np.random.default_rng(corner).choice(present, count, replace=False)
    )
    indices = np.unravel_index(chosen, weights.shape)
    return Cells(
        len(present),
        np.add(indices, np.c_[corner]),
        weights[indices],
        values.reshape(len(values), -1)[:, chosen],
    )


def _moments(scaling: Scaling, tile: Tile, weights: Floats, values: Floats) -> Floats:
    return scaling.moments(weights, values)


_MOST_CELLS = 2**22


def details_of_tiles(
    cells: LazyPair, size: int, weights: Floats, method: int
) -> tuple[DetailTests, Mask]:
    """Do as `correlate_details`; tiles that would not fit in memory are left out.

    `weights` is the image of the total weight in blocks of `size` by `size` cells.
    """
    counts = (weights / cells.window.coarsen(size).areas())[weights > 0]
    places = np.argwhere(weights > 0)
    found = []
    shares = []
    tiles: list[tuple[Ints, float]] = [(np.arange(len(counts)), 1.0)]
    is_small = math.prod(cells.window.shape) <= _MOST_CELLS
    if counts.sum() > nearest_planes.MOST_DETAIL_SITES or not is_small:
        tiles = spread_tiles(places.T.astype(float), counts)
    for members, share in tiles:
        ends = zip(
            places[members].min(axis=0), places[members].max(axis=0) + 1, strict=True
        )
        part = cells.crop(tuple(slice(size * low, size * high) for low, high in ends))
        if math.prod(part.window.shape) > _MOST_CELLS:
            continue
        images = part.pyramid.level(1).compute()
        present = images[0] > 0
        if np.count_nonzero(present) > nearest_planes.WINDOW_IN_PLANE:
            layout = SiteLayout(part.window.sites(present), ExecutionOptions())
            design = DesignMatrix.empty(layout.sites.n_sites)
            columns = Columns(images[1:, present], np.array([[0, 1]]), design)
            found.append(correlate_details(columns, None, method, layout))
            shares.append(share)
    if not found:
        return DetailTests.undefined(1), np.zeros((1, 2), bool)
    return join_tiles(found, shares)
