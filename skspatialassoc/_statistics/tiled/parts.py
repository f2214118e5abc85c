"""Test the parts of a raster, and add them up."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._formulas.moments import ratio
from ..._formulas.null_distribution import NullDistribution
from ..._inputs import MIN_SITES, GridWindow, LazyGrid
from ..._memory import require_memory
from ..._pairs import ExecutionOptions, Partition, Runner
from ..._pairs.gaussian.window import TRUNCATE
from ..._typing import Floats
from ..common.bins import log_bounds
from ..common.result import UndefinedResults
from ..correlation import (
    Correlations,
    PairTests,
    SiteGeometry,
    correlate_rows,
    stack_tests,
)
from ..correlation.covariances import autocovariances, sums_of_squares
from ..multiscale import BandCorrelations
from ..multiscale.bands import LEAST_WINDOWS, ScaleSpace
from ..multiscale.by_band import BandTests
from ..multiscale.combination import widen_band_tests
from .levels import FACTOR, SIDE, Level, block_means, finest_level

# A level splits off the bands up to so many of its cells, which are two of the next level's.
_WIDEST = 2 * FACTOR
_ROUNDING = 1e-20
_PAIR = np.array([[0, 1]])


class _Part(NamedTuple):
    """Weighted sums over some of two maps' variation, and the null distribution of the last."""

    weight: float
    totals: Floats  # Of x and of y.
    products: Floats  # xx, yy and xy.
    test: PairTests  # In the unit of xy.
    with_map: Floats  # The products of a band of x, and of y, with the whole map.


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
        parts, _ = _whole_maps(cells, execution.runner)
        tests.assign([feature], _add_up(parts, alternative))
    _warn_of_undefined(grid, tests)
    return Correlations(
        coef=tests.coef,
        pvalue=tests.pvalue,
        ess=tests.null.effective_size,
        n_samples=n_samples,
        method=methods,
        algorithm="fft",
        terms=tests.terms,
        variance=tests.variance,
        variance_inflation=tests.variance_inflation,
        influential_sites=np.full(p, "", dtype=object),
        shared_season=np.zeros(p, dtype=bool),
        alternative=alternative,
    )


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
        parts, top = _whole_maps(cells, execution.runner)
        whole.assign([feature], _add_up(parts, alternative))
        space = _scale_space(top.window, top.images)
        if bandwidths is None:
            bandwidths = _default_bandwidths(cells, top, space)
        bands = _bands(cells, top, space, bandwidths, execution.runner)
        by_band = by_band or [PairTests.undefined(p) for _ in bands]
        for tests, band in zip(by_band, bands, strict=True):
            tests.assign([feature], _add_up(band, alternative))
        shares.append(_variance_shares(bands, parts))
    assert bandwidths is not None
    _warn_of_undefined(grid, whole)
    by_band = widen_band_tests(whole, by_band, alternative)
    found = BandTests(
        whole, by_band, np.stack(shares, axis=1), n_samples, methods, np.zeros(p, bool)
    )
    return found.result(bandwidths, "fft", alternative)


def _whole_maps(cells: Level, runner: Runner) -> tuple[list[_Part], Level]:
    """Return the parts between blocks and within them, and the top level in memory."""
    factor = 1
    while not Level(cells.window.coarsen(factor), None).is_top:
        factor *= FACTOR
    top = cells.coarsen(factor)
    top = top._replace(images=top.images.compute())
    within = cells.map_tiles(partial(_within_blocks, factor), 0, runner, factor)
    [between] = _measure(top.window, top.images, top.images[None, 1:])
    return [between, *(part._replace(weight=0.0) for part in within)], top


def _within_blocks(
    factor: int, window: GridWindow, core: tuple[slice, ...], arrays: list[Floats]
) -> _Part:
    [images] = arrays
    blocks = block_means(images, factor)
    rows, columns = (np.arange(length) // factor for length in window.shape)
    [part] = _measure(window, images, [images[1:] - blocks[1:, rows][:, :, columns]])
    # Patterns about as wide as a block make the two parts vary together. So this one gets at
    # least all of the tile's variance that its blocks do not show.
    unseen = _stationary_variance(window, images) - _stationary_variance(
        window.coarsen(factor), blocks
    )
    test = part.test
    lacking = unseen * test.variance_inflation - (test.terms**2).sum(axis=1)
    return part._replace(
        test=test._replace(variance=np.maximum(test.variance, lacking))
    )


def _stationary_variance(window: GridWindow, images: Floats) -> float:
    """Return the variance of the weighted sum of xy, from the autocovariances by log bins."""
    present = images[0] > 0
    if np.count_nonzero(present) < MIN_SITES:
        return 0.0
    sites = window.sites(present, images[0])
    values = images[1:, present]
    values -= sites.weigh(values).mean(axis=1, keepdims=True)
    bounds = log_bounds(sites.neighbors, sites.diameter)
    [found] = autocovariances(sites, values, [Partition(bounds)], ExecutionOptions())
    first, second = found.factors()
    independent = (
        sites.weight_squares * (sums_of_squares(sites, values) / sites.n_sites).prod()
    )
    return float((independent + first @ second) * images[0][present].mean() ** 2)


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


def _default_bandwidths(cells: Level, top: Level, space: ScaleSpace) -> Floats:
    """Start from the spacing of a patch of typical cover, and double as the top level allows."""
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
    cells: Level, top: Level, space: ScaleSpace, bandwidths: Floats, runner: Runner
) -> list[list[_Part]]:
    """Return the parts of each band."""
    bands: list[list[_Part]] = []
    factor = 1
    while (
        level := cells.coarsen(factor) if factor > 1 else cells
    ).window.shape != top.window.shape:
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
            found = level.map_tiles(
                partial(_bands_of_tile, widths, bool(bands)), halo, runner
            )
            bands += [list(parts) for parts in zip(*found, strict=True)]
        factor *= FACTOR
    split = _split(space, top.images, bandwidths[max(len(bands) - 1, 0) :])
    return bands + [
        [part] for part in _measure(top.window, top.images, split[bool(bands) :])
    ]


def _bands_of_tile(
    widths: Floats,
    continues: bool,
    window: GridWindow,
    core: tuple[slice, ...],
    arrays: list[Floats],
) -> list[_Part]:
    """Test the bands up to the last width; from the first, if this level `continues` another."""
    [images] = arrays
    split = np.zeros((len(widths) + 1, 2, *window.shape))
    if np.count_nonzero(images[0]) >= MIN_SITES:
        split = _split(_scale_space(window, images), images, widths)
    return _measure(window.crop(core), images[:, *core], split[continues:-1, :, *core])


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


def _measure(window: GridWindow, images: Floats, pairs: Any) -> list[_Part]:
    """Sum and test pairs of images, with the weights and the whole maps in `images`."""
    present = images[0] > 0
    weights = images[0][present]
    geometry = None
    if len(weights) >= MIN_SITES:
        geometry = SiteGeometry.of(window.sites(present, images[0]), ExecutionOptions())
    parts = []
    for pair in pairs:
        values = pair[:, present]
        weighted = values * weights
        (xx, xy), (_, yy) = np.einsum("vn,wn->vw", weighted, values)
        totals = weighted.sum(axis=1)
        test = PairTests.undefined(1)
        if geometry is not None:
            test, _ = correlate_rows(geometry, values, _PAIR, 0, "two-sided")
        spread = (np.array([xx, yy]) - totals**2 / (weights.sum() or 1)).clip(0).prod()
        test = test._replace(
            terms=test.terms * np.sqrt(spread), variance=test.variance * spread
        )
        with_map = np.einsum("vn,vn->v", weighted, images[1:, present])
        parts.append(
            _Part(weights.sum(), totals, np.array([xx, yy, xy]), test, with_map)
        )
    return parts


def _add_up(parts: list[_Part], alternative: str) -> PairTests:
    """Return the test of the sum of independent parts."""
    weight = sum(part.weight for part in parts) or 1
    totals = np.sum([part.totals for part in parts], axis=0)
    xx, yy, xy = (
        np.sum([part.products for part in parts], axis=0)
        - totals[[0, 1, 0]] * totals[[0, 1, 1]] / weight
    )
    if min(xx, yy) <= _ROUNDING * weight:
        return PairTests.undefined(1)
    each = PairTests(*map(np.nan_to_num, stack_tests([part.test for part in parts])))
    rest, largest = np.split(
        np.sort(np.abs(each.terms).ravel()), [-each.terms.shape[-1]]
    )
    variance = np.array([each.variance.sum() + rest @ rest])
    null = NullDistribution(
        largest[None] / np.sqrt(xx * yy), variance.clip(1e-300) / (xx * yy)
    )
    coef = np.clip([xy / np.sqrt(xx * yy)], -1, 1)
    shares = np.nan_to_num(ratio(each.variance, each.variance.sum()))
    return PairTests(
        coef=coef,
        pvalue=null.p_value(coef, alternative),
        terms=null.terms,
        variance=null.variance,
        variance_inflation=(shares * each.variance_inflation).sum(axis=1),
        stationary_variance=null.total_variance,
        periodicity=(shares * each.periodicity).sum(axis=1),
    )


def _variance_shares(bands: list[list[_Part]], whole: list[_Part]) -> Floats:
    """Return each band's covariance with its whole map, as a share; shaped (2, n_bands)."""
    means = whole[0].totals / whole[0].weight
    covariances = np.array(
        [
            np.sum([part.with_map - means * part.totals for part in band], axis=0)
            for band in bands
        ]
    )
    return ratio(covariances, covariances.sum(axis=0)).T


def _warn_of_undefined(grid: LazyGrid, tests: PairTests) -> None:
    undefined = UndefinedResults()
    undefined.add(
        "the values are constant, or too few",
        grid.metadata.labels.features,
        np.isnan(tests.coef),
    )
    undefined.warn()
