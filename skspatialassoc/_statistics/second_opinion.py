"""Ask the test of a correlation about the pairs that a modified test calls significant."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from .. import _constants as constants
from .._common.adjustment import adjusted
from .._correlation.geometry import MOST_DIMS
from .._correlation.pipeline import Options
from .._correlation.routes.column_matrix import pieces_of
from .._correlation.routes.tiled.by_block import find_by_block
from .._correlation.run import Run
from .._correlation.scales.coarse_cells import cells_of_size
from .._correlation.scales.scale_space import ScaleSpace
from .._formulas.moments import ratio
from .._geometry import DistanceSites, PointSites
from .._inputs import (
    Block,
    Grouped,
    Layout,
    LazyRaster,
    Observations,
    held,
)
from .._pairs import ExecutionOptions
from .._typing import Floats, Mask


def against_target(
    data: Observations | LazyRaster | Grouped,
    method: str,
    execution: ExecutionOptions,
    wanted: Mask,
) -> Floats:
    """Return the two-sided p-value of each feature that is `wanted` with the target."""
    options = _options(method, execution)
    if isinstance(data, LazyRaster):
        return _by_tile(data, options, wanted)
    if isinstance(data, Grouped):
        return _ask(data, options, wanted[:, None])[:, 0]
    return _coarse_then_exact(data, options, wanted[:, None])[:, 0]


def between_columns(
    data: Observations, method: str, execution: ExecutionOptions, wanted: Mask
) -> Floats:
    """Return the two-sided p-values that are `wanted` of a symmetric matrix."""
    upper = _coarse_then_exact(data, _options(method, execution), np.triu(wanted, 1))
    return np.fmin(upper, upper.T)


def _options(method: str, execution: ExecutionOptions) -> Options:
    """Let skewed values be ranked: a few large ones would leave that test without power."""
    return Options("auto" if method == "pearson" else method, "two-sided", execution)


def _coarse_then_exact(data: Observations, options: Options, wanted: Mask) -> Floats:
    """Do as `_ask`, but let the means of cells answer where they leave no doubt."""
    pvalues = np.full(wanted.shape, np.nan)
    if cells := _cell_means(data):
        on_cells = options._replace(execution=ExecutionOptions())
        pvalues = _ask(Grouped.single(cells), on_cells, wanted)
    unsure = wanted & ~(pvalues < constants.SURE_P)
    return np.where(unsure, _ask(Grouped.single(data), options, unsure), pvalues)


def _ask(maps: Grouped, options: Options, wanted: Mask) -> Floats:
    """Test the `wanted` pairs: a row for each feature, and a column for each or for the target."""
    pvalues = np.full(wanted.shape, np.nan)
    if not wanted.any():
        return pvalues
    first = np.arange(len(wanted))[:, None]
    second = first.T if wanted.shape[1] > 1 else np.array([[len(wanted)]])
    parts = {number: _testable(part) for number, part in maps.parts.items()}
    run = Run(replace(maps, parts=parts), options, int(wanted.sum()))
    for pairs, found, _ in run.find(pieces_of(run, first, second, wanted)):
        i, j = np.sort(pairs).T
        pvalues[i, j - second.min()] = found.whole.pvalue(options.alternative)
    return pvalues


def _testable(data: Observations) -> Observations:
    """Replace more coordinates than the test takes by their distances."""
    sites = data.sites
    if isinstance(sites, PointSites) and sites.n_dims > MOST_DIMS:
        distances = DistanceSites(cdist(sites.axes.T, sites.axes.T))
        return replace(data, sites=distances.weighted(sites.weights))
    return data


def _cell_means(data: Observations) -> Observations | None:
    """Return the adjusted variables' means in a few thousand cells, if that saves time.

    A sample of the sites would not do: it takes a fine wave in both maps for a relation.
    """
    sites = data.sites
    least = constants.COARSE_CELLS * constants.LEAST_SITES_PER_CELL
    if sites.n_sites < least or not isinstance(sites, PointSites) or sites.n_dims > 3:
        return None
    space = ScaleSpace(sites)
    n_across = constants.COARSE_CELLS ** (1 / space.frames.principal.n_dims)
    size = sites.diameter / n_across
    cells = cells_of_size(space.sites, space.frames, size, np.zeros(sites.n_sites))
    if cells is None or cells.sites.n_sites < constants.LEAST_CELLS:
        return None
    p = len(data.metadata.positions)
    means = np.full((p + 1, cells.sites.n_sites), np.nan)
    for cases in adjusted(_target_as_feature(data)).by_missing_pattern():
        if cases.keep is None:
            means[cases.columns] = cells.means(cases.values)
        else:
            averaging = cells.averaging[:, cases.keep]
            means[cases.columns] = ratio(cases.values @ averaging.T, averaging.sum(1))
    target = None if np.isnan(means[p]).all() else means[p]
    layout = Layout.as_given((cells.sites.n_sites,))
    return Observations(
        metadata=replace(data.metadata, layout=layout),
        sites=cells.sites,
        blocks=held([Block.stack(np.arange(p), means[:p], target)]),
        complete=data.complete,
    )


def _target_as_feature(data: Observations) -> Observations:
    """Return observations in which any target is a last feature, and so has all its sites."""

    def without_target(block: Block) -> Block:
        columns = block.label_rows(range(p), p)
        return Block(np.array(columns), block.values, slice(len(columns)), None)

    p = len(data.metadata.positions)
    return replace(data, blocks=lambda wanted=None: map(without_target, data.blocks()))


def _by_tile(grid: LazyRaster, options: Options, wanted: Mask) -> Floats:
    pvalues = np.full(len(wanted), np.nan)
    # The modified test has read the same cells, and said all that there is to warn of.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found, _, _ = find_by_block(grid.select(np.flatnonzero(wanted)), options)
    pvalues[wanted] = found.whole.pvalue(options.alternative)
    return pvalues
