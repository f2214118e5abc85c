"""The passes over a lazy raster that come before its test: a sample, or all of few cells."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._common.design_matrix import DesignMatrix
from ...._geometry import Sites
from ...._inputs import find_no_data_codes, warn_of_no_data
from ...._raster import Tile
from ...._typing import Floats, Ints
from ...prepare import Columns, has_heavy_tails
from .lazy_pair import StoredPair
from .scaling import Scaling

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


def warn_of_codes(stored: StoredPair, cells: Cells) -> None:
    """Warn of undeclared no-data codes."""
    x, *others, y = [layer.description for layer in stored.window.layers]
    warn_of_no_data(find_no_data_codes(cells.values, [x, y, *others].__getitem__))


def is_ranked(cells: Cells, method: str) -> bool:
    """Return whether `method` asks for the ranks of such cells."""
    if method == "auto" and cells.values.size:
        return bool(has_heavy_tails(cells.values[:2]).any())
    return method == "spearman"


def find_scaling(stored: StoredPair, sample: Cells, ranked: bool) -> Scaling:
    """Return what prepares each tile. Covariates take one more pass, which is exact."""
    scaling = Scaling.of(sample.weights, sample.values, ranked)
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
