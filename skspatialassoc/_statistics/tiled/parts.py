"""Both tests of a lazy raster, from summaries of its tiles."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._formulas.moments import ratio
from ..._inputs import MIN_SITES, GridWindow, LazyGrid
from ..._memory import require_memory
from ..._pairs import ExecutionOptions, Runner
from ..._pairs.gaussian.window import TRUNCATE
from ..._typing import Floats
from ..common.result import UndefinedResults
from ..correlation import Correlations, PairTests, SiteGeometry
from ..multiscale import BandCorrelations
from ..multiscale.bands import LEAST_WINDOWS, ScaleSpace
from ..multiscale.by_band import BandTests
from ..multiscale.combination import widen_band_tests
from .blocks import Summary, Tile, correlate_summary, geometry_of, summarise_tile
from .levels import FACTOR, SIDE, Level, finest_level

# A level splits off the bands up to so many of its cells, which are two of the next level's.
_WIDEST = 2 * FACTOR


class _Top(NamedTuple):
    """The whole maps in blocks that fit in memory."""

    cells: Level
    factor: int  # The width of a block, in cells.
    window: GridWindow
    summary: Summary
    geometry: SiteGeometry | None

    @property
    def images(self) -> Floats:
        return self.summary.blocks[:3]


def correlation_test_by_tile(
    grid: LazyGrid, method: str, alternative: str, execution: ExecutionOptions
) -> Correlations:
    """Do as `correlation_test`. The correlation is exact, unless it is of ranks."""
    p = len(grid.metadata.positions)
    tests = PairTests.undefined(p)
    methods = np.empty(p, dtype=object)
    n_samples = np.zeros(p, np.int64)
    for feature in range(p):
        cells, methods[feature], n_samples[feature] = finest_level(
            grid, feature, method, execution.runner
        )
        top = _whole_maps(cells, execution.runner)
        tests.assign(
            [feature], correlate_summary(top.geometry, top.summary, alternative)
        )
    _warn_of_undefined(grid, tests)
    return Correlations.of(tests, n_samples, methods, "fft", alternative)


def multiscale_by_tile(
    grid: LazyGrid,
    bandwidths: Floats | None,
    method: str,
    alternative: str,
    execution: ExecutionOptions,
) -> BandCorrelations:
    """Do as `multiscale_correlation`, with each band on the coarsest blocks that it allows."""
    p = len(grid.metadata.positions)
    whole = PairTests.undefined(p)
    by_band: list[PairTests] = []
    shares = []
    methods = np.empty(p, dtype=object)
    n_samples = np.zeros(p, np.int64)
    for feature in range(p):
        cells, methods[feature], n_samples[feature] = finest_level(
            grid, feature, method, execution.runner
        )
        if n_samples[feature] < MIN_SITES:
            name = grid.metadata.labels.features[feature]
            raise ValueError(
                f"Too few cells have both y and {name!r}. Drop that feature."
            )
        top = _whole_maps(cells, execution.runner)
        whole.assign(
            [feature], correlate_summary(top.geometry, top.summary, alternative)
        )
        space = _scale_space(top.window, top.images)
        if bandwidths is None:
            bandwidths = _default_bandwidths(top, space)
        bands = _bands(top, space, bandwidths, execution.runner)
        by_band = by_band or [PairTests.undefined(p) for _ in bands]
        for tests, band in zip(by_band, bands, strict=True):
            tests.assign([feature], correlate_summary(top.geometry, band, alternative))
        shares.append(_variance_shares(bands, top.summary))
    assert bandwidths is not None
    _warn_of_undefined(grid, whole)
    by_band = widen_band_tests(whole, by_band, alternative)
    found = BandTests(
        whole, by_band, np.stack(shares, axis=1), n_samples, methods, np.zeros(p, bool)
    )
    return found.result(bandwidths, "fft", alternative)


def _whole_maps(cells: Level, runner: Runner) -> _Top:
    """Summarise the maps in blocks; in smaller ones if the data fill only a part of the raster."""
    factor = cells.top_factor
    [summary] = _join(cells.map_tiles(partial(_whole_tile, factor), 0, runner, factor))
    weights = summary.blocks[0]
    if weights.any():
        box = tuple(
            slice(factor * axis.min(), factor * (axis.max() + 1))
            for axis in np.nonzero(weights)
        )
        part = Level(cells.window.crop(box), cells.images[:, *box])
        if part.top_factor < factor:
            return _whole_maps(part, runner)
    window = cells.window.coarsen(factor)
    geometry = geometry_of(window, weights, factor, with_eigenvectors=True)
    return _Top(cells, factor, window, summary, geometry)


def _whole_tile(
    factor: int, window: GridWindow, core: tuple[slice, ...], arrays: list[Floats]
) -> list[Tile]:
    [images] = arrays
    return summarise_tile(window, images, images[None, 1:], factor)


def _cell_sizes(window: GridWindow) -> Floats:
    """Return the least and the largest width of a cell along each axis, as two rows."""
    steps = np.array(
        [np.ptp(axis) / max(len(axis) - 1, 1) for axis in window.locations.columns]
    )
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
    middle = (
        (occupied[order[len(order) // 2]] + 0.5) * cells.window.shape / weights.shape
    )
    box = tuple(slice(max(int(place) - 128, 0), int(place) + 128) for place in middle)
    patch = cells.window.crop(box).sites(cells.images[0][box].compute() > 0)
    bandwidths = [ScaleSpace(patch).spacing()]
    # Windows that are narrower than a block are many, and need no counting.
    least = 8 * _cell_sizes(top.window).max()
    while (
        bandwidths[-1] < least or space.n_windows(2 * bandwidths[-1]) >= LEAST_WINDOWS
    ):
        bandwidths.append(2 * bandwidths[-1])
    return np.array(bandwidths)


def _bands(
    top: _Top, space: ScaleSpace, bandwidths: Floats, runner: Runner
) -> list[Summary]:
    """Split off each band on the coarsest level that it allows, and summarise it."""
    bands: list[Summary] = []
    factor = 1
    while factor < top.factor:
        level = top.cells.coarsen(factor) if factor > 1 else top.cells
        least, largest = _cell_sizes(level.window)
        # A band moves up only once its lower bandwidth spans two of the next level's cells.
        end = min(
            int(np.searchsorted(bandwidths, 0.99 * _WIDEST * largest.max())) + 1,
            len(bandwidths),
        )
        if end > len(bands):
            widths = bandwidths[max(len(bands) - 1, 0) : end]
            halo = np.ceil(TRUNCATE * widths[-1] / least).astype(int)
            require_memory(
                100
                * (3 + len(widths))
                * np.prod(np.minimum(SIDE + 2 * halo, level.window.shape)),
                f"A tile with the halo for a bandwidth of {widths[-1]:g}",
                "Add bandwidths below it, so that each is at most a few times the one before.",
            )
            step = top.factor // factor
            split_tile = partial(_bands_of_tile, widths, bool(bands), step)
            bands += _join(level.map_tiles(split_tile, halo, runner, step))
        factor *= FACTOR
    split = _split(space, top.images, bandwidths[max(len(bands) - 1, 0) :])
    widest = summarise_tile(top.window, top.images, split[bool(bands) :], 1)
    return bands + _join([[widest]])


def _join(rows: list[list[list[Tile]]]) -> list[Summary]:
    """Join rows of tiles, each of which has summarised the same pairs of images."""
    return [
        Summary.of([[tile[pair] for tile in row] for row in rows])
        for pair in range(len(rows[0][0]))
    ]


def _bands_of_tile(
    widths: Floats,
    continues: bool,
    factor: int,
    window: GridWindow,
    core: tuple[slice, ...],
    arrays: list[Floats],
) -> list[Tile]:
    """Summarise the bands up to the last width; from the first, if this `continues` a level."""
    [images] = arrays
    split = np.zeros((len(widths) + 1, 2, *window.shape))
    if np.count_nonzero(images[0]) >= MIN_SITES:
        split = _split(_scale_space(window, images), images, widths)
    return summarise_tile(
        window.crop(core), images[:, *core], split[continues:-1, :, *core], factor
    )


def _scale_space(window: GridWindow, images: Floats) -> ScaleSpace:
    present = images[0] > 0
    cover = images[0][present] / window.areas()[present]
    cover /= cover.max()
    return ScaleSpace(window.sites(present), None if cover.min() > 0.999 else cover)


def _split(space: ScaleSpace, images: Floats, bandwidths: Floats) -> Floats:
    present = images[0] > 0
    bands = np.zeros((len(bandwidths) + 1, 2, *present.shape))
    bands[..., present] = space.split(images[1:, present], bandwidths)
    return bands


def _variance_shares(bands: list[Summary], whole: Summary) -> Floats:
    """Return each band's covariance with its whole map, as a share; shaped (2, n_bands)."""
    means = whole.totals / whole.blocks[0].sum()
    covariances = np.array([band.with_map - means * band.totals for band in bands])
    return ratio(covariances, covariances.sum(axis=0)).T


def _warn_of_undefined(grid: LazyGrid, tests: PairTests) -> None:
    undefined = UndefinedResults()
    undefined.add(
        "the values are constant, or lie in too few blocks of cells (then set rtol=0)",
        grid.metadata.labels.features,
        np.isnan(tests.coef),
    )
    undefined.warn()
