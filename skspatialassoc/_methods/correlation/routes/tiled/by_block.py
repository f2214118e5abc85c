"""Test a lazy raster, whole and by band, from summaries of its tiles."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ....._io import MIN_SITES, describe_double_areas, refuse
from ....._moments import ratio
from ....._out_of_core import FACTOR, GridWindow, LazyRaster, Tile, needs_blocks
from ....._pair_sums import AUTO_RTOL, Execution
from ....._runtime import require_memory
from ....._smoothing import TRUNCATE, ScaleSpace, common_bandwidths, scale_space
from ....._typing import Floats
from ... import constants
from ...diagnostics import (
    count_and_name,
    find_carriers,
    variance_on_patches,
    withhold_misled,
)
from ...geometry import SiteGeometry
from ...listed import correlate_listed
from ...memory_needs import cells_that_fit
from ...pair_results import PairResults, PairTests, join, stack
from ...pair_warnings import PairWarnings
from ...pipeline import Options, WholeMaps, correlate_pairs
from ...site_layout import SiteLayout
from . import lazy_pair
from .summaries import Summary, TileSums, correlate_summary, geometry_of, summarise_tile

# A level splits off the bands up to so many of its cells, which are two of the next level's.
_WIDEST = 2 * FACTOR


class _Top(NamedTuple):
    """The whole maps in blocks that fit in memory."""

    cells: lazy_pair.LazyPair
    factor: int  # The width of a block, in cells.
    window: GridWindow
    summary: Summary
    geometry: SiteGeometry | None

    @property
    def images(self) -> Floats:
        return self.summary.blocks[:3]


class _Split(NamedTuple):
    """The bands that one level splits off."""

    widths: Floats
    continues: bool  # The level below has the band under the first width.
    has_widest: bool  # The band above the last width is too fine for the next level.
    factor: int  # The top level's blocks are so many of this level's wide.


def needs_tiles(raster: LazyRaster, execution: Execution) -> bool:
    """Return whether a raster is tested by tiles. Unasked, that is where it is large."""
    most_cells = constants.FEWEST_TILED_CELLS
    if execution.auto_rtol:
        most_cells = min(constants.MOST_LOADED_CELLS, cells_that_fit())
    return needs_blocks(raster, in_tiles(execution), most_cells)


def in_tiles(execution: Execution) -> Execution:
    """Return the options with the `rtol` that tiles stand for."""
    return replace(execution, rtol=execution.rtol or AUTO_RTOL * execution.auto_rtol)


def correlate_by_block(
    grid: LazyRaster, options: Options
) -> tuple[PairResults, Options, PairWarnings]:
    """Return each feature's results, the options with their bandwidths, and what to warn of.

    The correlation of the whole maps is exact, unless it is of ranks.
    """
    labels = grid.metadata.labels
    p = len(labels.features)
    options = options._replace(execution=in_tiles(options.execution))
    by_feature = []
    for feature in range(p):
        stored = lazy_pair.StoredPair.of(grid, feature, options.execution.runner)
        cells = lazy_pair.sample_cells(stored)
        if cells.n_samples < MIN_SITES and options.has_bands:
            name = labels.features[feature]
            raise ValueError(
                f"Too few cells have both y and {name!r}. Drop that feature."
            )
        # Blocks could be too few to show where so few cells lie.
        few = cells.n_samples <= constants.FEWEST_TILED_CELLS
        if few:
            cells = lazy_pair.sample_cells(stored, share=1)
        if grid.areas_are_default and cells.n_samples:
            areas = stored.window.row_areas()[0, cells.indices[1]]
            refuse(describe_double_areas(cells.weights / areas, areas))
        correlate_one = _correlate_in_memory if few else _correlate_by_tiles
        found, options = correlate_one(stored, cells, options)
        by_feature.append(found)
    found = join(np.concatenate, by_feature)
    withhold_misled(found)
    notes = PairWarnings(labels, options.alternative)
    notes.add(np.column_stack([np.arange(p), np.full(p, p)]), found, stack([found]))
    return found, options, notes


def _correlate_in_memory(
    stored: lazy_pair.StoredPair, cells: lazy_pair.Cells, options: Options
) -> tuple[PairResults, Options]:
    """Test a raster whose cells with values are all in `cells`."""
    if cells.n_samples < MIN_SITES:
        found = PairResults.undefined(1, options.n_bands)
        found.n_samples[:] = cells.n_samples
        return found, options
    columns, sites = lazy_pair.in_memory(stored, cells)
    layout = SiteLayout(sites, replace(options.execution, algorithm="auto"))
    if options.bandwidths is None:
        options = options._replace(bandwidths=common_bandwidths([layout.space]))
    methods = np.array([lazy_pair.choose_method(cells, options.method)])
    found = correlate_listed(columns, methods, layout, options)
    if carriers := found.influential[0]:
        first, second = stored.window.locations.columns
        places = cells.indices.T[list(carriers)]
        names = [f"at ({first[i]:g}, {second[j]:g})" for i, j in places]
        found.influential[0] = count_and_name(names, "cell")
    return found, options


def _correlate_by_tiles(
    stored: lazy_pair.StoredPair, sample: lazy_pair.Cells, options: Options
) -> tuple[PairResults, Options]:
    method = lazy_pair.choose_method(sample, options.method)
    cells = lazy_pair.LazyPair.of(
        stored, lazy_pair.find_scaling(stored, sample, method)
    )
    found, options, _ = correlate_lazy_pair(cells, method, options)
    on_patches = variance_on_patches(sample.values, np.array([[0, 1]]))
    found.whole.raise_variance_to(on_patches)
    found.n_samples[:] = sample.n_samples
    return found, options


def correlate_lazy_pair(
    cells: lazy_pair.LazyPair, method: int, options: Options
) -> tuple[PairResults, Options, list[Summary]]:
    """Return the tests, the options with their bandwidths, and the summaries of bands and whole."""
    top = _whole_maps(cells)
    space = _scale_space(top.window, top.images) if options.has_bands else None
    if space and options.bandwidths is None:
        options = options._replace(bandwidths=_default_bandwidths(top, space))
    tests = correlate_summary(top.geometry, top.summary)
    bands = []
    if space and options.bandwidths is not None:
        bands = _bands(top, space, options.bandwidths)
    by_band = partial(_correlate_bands, top, bands)
    whole = partial(WholeMaps, tests, lambda pairs: _influential_blocks(top), by_band)
    details = None
    if space:
        finest = options.method_of_details(method, False)
        weights = top.images[0]
        details = partial(
            lazy_pair.details_of_tiles, top.cells, top.factor, weights, finest
        )
    # Dask has threads of its own, and its settings are this thread's.
    in_turn = options._replace(execution=Execution())
    found = correlate_pairs(whole, details, in_turn)
    found.method[:] = method
    return found, options, [*bands, top.summary]


def _correlate_bands(
    top: _Top, bands: list[Summary], bandwidths: Floats
) -> tuple[PairTests, Floats]:
    tests = stack([correlate_summary(top.geometry, band) for band in bands])
    return tests, _variance_shares(bands, top.summary)[None]


def _influential_blocks(top: _Top) -> str:
    """Name the handful of blocks that carry the correlation, if there are such."""
    products = top.summary.products
    carriers = find_carriers(products.ravel(), int(np.count_nonzero(top.images[0])))
    first, second = top.window.locations.columns
    places = zip(*np.unravel_index(carriers, products.shape), strict=True)
    names = [f"the cells around ({first[i]:g}, {second[j]:g})" for i, j in places]
    return count_and_name(names, "block") if names else ""


def _whole_maps(cells: lazy_pair.LazyPair) -> _Top:
    """Summarise the maps in blocks; in smaller ones if the data fill only a part of the raster."""
    factor = cells.pyramid.top_size(constants.MOST_BLOCKS)
    [summary] = _join(cells.map_level(partial(_whole_tile, factor), 1, [0, 0], factor))
    weights = summary.blocks[0]
    if weights.any():
        ends = ((axis.min(), axis.max() + 1) for axis in np.nonzero(weights))
        box = tuple(slice(factor * low, factor * high) for low, high in ends)
        part = cells.crop(box)
        if part.pyramid.top_size(constants.MOST_BLOCKS) < factor:
            return _whole_maps(part)
    window = cells.window.coarsen(factor)
    geometry = geometry_of(window, weights, factor, with_eigenvectors=True)
    return _Top(cells, factor, window, summary, geometry)


def _whole_tile(
    factor: int, window: GridWindow, tile: Tile, images: Floats
) -> list[TileSums]:
    return summarise_tile(window.crop(tile.box), images, images[None, 1:], factor)


def _cell_sizes(window: GridWindow) -> Floats:
    """Return the least and the largest width of a cell along each axis, as two rows."""
    steps = window.steps
    if not window.on_globe:
        return np.array([steps, steps])
    rings = np.cos(np.radians(window.locations.columns[1])).clip(0.2)
    sizes = np.radians(steps) * window.locations.reference.radius
    return sizes * [[rings.min(), 1], [rings.max(), 1]]


def _default_bandwidths(top: _Top, space: ScaleSpace) -> Floats:
    """Start from the spacing of a patch of typical cover, and double as the top level allows."""
    cells = top.cells
    weights = top.images[0]
    occupied = np.argwhere(weights > 0)
    order = np.lexsort([occupied[:, 1], weights[weights > 0].round(6)])
    typical = occupied[order[len(order) // 2]]
    middle = (typical + 0.5) * cells.window.shape / weights.shape
    box = tuple(slice(max(int(place) - 128, 0), int(place) + 128) for place in middle)
    patch = cells.crop(box)
    present = patch.pyramid.level(1)[0].compute() > 0
    bandwidths = [ScaleSpace(patch.window.sites(present)).spacing()]
    # Windows that are narrower than a block are many, and need no counting.
    least = 8 * _cell_sizes(top.window).max()
    enough = scale_space.LEAST_WINDOWS
    while bandwidths[-1] < least or space.n_windows(2 * bandwidths[-1]) >= enough:
        bandwidths.append(2 * bandwidths[-1])
    return np.array(bandwidths)


def _bands(top: _Top, space: ScaleSpace, bandwidths: Floats) -> list[Summary]:
    """Split off each band on the coarsest level that it allows, and summarise it."""
    bands: list[Summary] = []
    factor = 1
    while factor < top.factor:
        window = top.cells.window.coarsen(factor)
        least, largest = _cell_sizes(window)
        # A band moves up only once its lower bandwidth spans two of the next level's cells.
        end = int(np.searchsorted(bandwidths, 0.99 * _WIDEST * largest.max())) + 1
        if end > len(bands):
            widths = bandwidths[max(len(bands) - 1, 0) : end]
            halo = np.ceil(TRUNCATE * widths[-1] / least).astype(int)
            n_cells = np.prod(np.minimum(lazy_pair.SIDE + 2 * halo, window.shape))
            what = f"A tile with the halo for a bandwidth of {widths[-1]:g}"
            remedy = "Add bandwidths below it, so that each is at most a few times the one before."
            require_memory(100 * (3 + len(widths)) * n_cells, what, remedy)
            step = top.factor // factor
            own = _Split(widths, bool(bands), end > len(bandwidths), step)
            split_tile = partial(_bands_of_tile, own)
            bands += _join(top.cells.map_level(split_tile, factor, halo.tolist(), step))
        if len(bands) > len(bandwidths):
            return bands
        factor *= FACTOR
    split = _split(space, top.images, bandwidths[max(len(bands) - 1, 0) :])
    widest = summarise_tile(top.window, top.images, split[bool(bands) :], 1)
    return bands + _join([[widest]])


def _join(rows: list[list[list[TileSums]]]) -> list[Summary]:
    """Join rows of tiles, each of which has summarised the same pairs of images."""
    n_pairs = len(rows[0][0])
    by_pair = ([[tile[k] for tile in row] for row in rows] for k in range(n_pairs))
    return list(map(Summary.of, by_pair))


def _bands_of_tile(
    split: _Split, window: GridWindow, tile: Tile, images: Floats
) -> list[TileSums]:
    """Summarise the core of each band up to the last width."""
    window = window.crop(tile.box)
    bands = np.zeros((len(split.widths) + 1, 2, *window.shape))
    if np.count_nonzero(images[0]) >= MIN_SITES:
        bands = _split(_scale_space(window, images), images, split.widths)
    own = bands[split.continues : len(split.widths) + split.has_widest, :, *tile.core]
    core = window.crop(tile.core)
    return summarise_tile(core, images[:, *tile.core], own, split.factor)


def _scale_space(window: GridWindow, images: Floats) -> ScaleSpace:
    present = images[0] > 0
    cover = images[0][present] / window.areas()[present]
    cover /= cover.max()
    return ScaleSpace(window.sites(present), None if cover.min() > 0.999 else cover)


def _split(space: ScaleSpace, images: Floats, bandwidths: Floats) -> Floats:
    present = images[0] > 0
    bands = np.zeros((len(bandwidths) + 1, 2, *present.shape))
    for k, band in enumerate(space.bands(images[1:, present], bandwidths)):
        bands[k][:, present] = band
    return bands


def _variance_shares(bands: list[Summary], whole: Summary) -> Floats:
    """Return each band's covariance with its whole map, as a share; shaped (2, n_bands)."""
    covariances = np.array([band.covariances_with(whole) for band in bands])
    return ratio(covariances, covariances.sum(axis=0)).T
