"""The route of any list of pairs in memory, whose sums are exact."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._io import MIN_SITES, at_one_place, group_equal_rows
from ..._moments import PEARSON
from ..._pair_sums import ROWS_PER_PASS
from ..._runtime import one_blas_thread, spans, total_memory
from ..._sites import Sites
from ..._typing import Floats, Ints, Mask
from . import constants
from .bands import correlate_bands
from .details import correlate_details
from .diagnostics import (
    influential_sites,
    is_crowded,
    shares_a_season,
    variance_on_patches,
)
from .pair_results import PairResults, PairTests, assign
from .pipeline import Options, WholeMaps, correlate_pairs
from .prepare import Batch, Columns, Prepared, prepare, take_out_covariates
from .site_layout import SiteLayout
from .steps import correlate


class SharedGeometry(NamedTuple):
    """Pairs that are tested on one geometry."""

    chosen: Ints
    sites: Sites
    keep: Mask | None = None  # Which of all the sites those are; None for all.
    has_gaps: bool = False  # The pairs lack some of those sites.


def plan(sites: Sites, present: Mask, one_geometry: bool) -> Iterator[SharedGeometry]:
    """Yield the pairs that have enough sites. `present` has a row of the sites of each pair.

    With `one_geometry`, no pair gets a geometry of its own.
    """
    counts = present.sum(axis=1)
    yield SharedGeometry(np.flatnonzero(counts == sites.n_sites), sites)
    sharing = (counts < sites.n_sites) & (counts >= MIN_SITES)
    if not one_geometry:
        for chosen in _with_own_geometry(present, np.flatnonzero(sharing)):
            sharing[chosen] = False
            keep = present[chosen[0]]
            own = sites.part(keep)
            if not at_one_place(own):
                yield SharedGeometry(chosen, own, keep)
    yield SharedGeometry(np.flatnonzero(sharing), sites, has_gaps=True)


def suit_products(first: Floats, second: Floats, wanted: Mask) -> Mask:
    """Return which pairs of a matrix are left to matrix products, from their columns' gaps.

    `first` and `second` are plans of the sites, and broadcast to the `wanted` pairs.
    """
    gaps = np.maximum(first, second)
    suited = gaps <= constants.MOST_GAPS_IN_PRODUCTS
    if np.count_nonzero(wanted) > constants.FEW_PAIRS:
        return suited
    suited &= gaps > 0
    return suited & (np.count_nonzero(wanted & suited) > constants.FEW_PAIRS_WITH_GAPS)


def _with_own_geometry(present: Mask, pairs: Ints) -> list[Ints]:
    """Return those of the `pairs` that lack the most sites; those with equal gaps together."""
    patterns = [pairs[same] for same in group_equal_rows(present[pairs])]
    gaps = np.array([np.mean(~present[same[0]]) for same in patterns])
    # Patterns that tie at the limit all share, or the order of the columns would choose.
    beyond_limit = np.sort(gaps)[::-1][constants.MOST_OWN_GEOMETRIES :].max(initial=0)
    most = np.clip(beyond_limit, constants.FEW_GAPS, constants.MOST_GAPS)
    return [same for same, share in zip(patterns, gaps, strict=True) if share > most]


# Complete variables are tested about this many values at a time.
BATCH_VALUES = 2**21
# The bands of a target are split and measured once in each batch, so theirs are larger.
_BAND_VALUES = 7 * 2**20
# That is about 100 bytes a value, and no more than this share of the memory.
_BYTES_PER_BAND_VALUE = 100
_MEMORY_SHARE = 1 / 6
# Pairs with gaps need many more arrays, and are quickest while those stay in the cache.
_GAPPY_VALUES = 2**17
_PAIRS_PER_PASS = 64


@one_blas_thread()
def correlate_listed(
    columns: Columns,
    methods: Ints,
    layout: SiteLayout,
    options: Options,
    advance: Callable[[int], object] = lambda n_pairs: None,
) -> PairResults:
    """Test each pair of `columns` on the sites that have both; `methods` has one for each.

    `advance` is told how many more pairs are done.
    """
    sites = layout.sites
    n_pairs = len(columns.pairs)
    found = PairResults.undefined(n_pairs, options.n_bands)
    on_patches = variance_on_patches(columns.values, columns.pairs)
    if columns.flexible:
        by_scale = options.has_bands
        columns = take_out_covariates(columns, methods, sites, options.method, by_scale)
        methods = np.full(n_pairs, PEARSON)
    present = columns.present()
    n_samples = np.full(n_pairs, sites.n_sites) if present is None else present.sum(1)
    plans = [SharedGeometry(np.arange(n_pairs), sites)]
    if present is not None:
        plans = list(plan(sites, present, options.one_geometry))
    for shared in plans:
        own = layout
        if shared.keep is not None:
            own = SiteLayout(shared.sites, layout.execution)
        for chosen in _batches(shared, columns, methods, options):
            part = columns.select(chosen)
            if shared.keep is not None:
                part = part.at(shared.keep)
            gaps = present[chosen] if present is not None and shared.has_gaps else None
            method = methods[chosen[0]]
            whole = partial(_whole_maps, part, gaps, method, own)
            is_adjusted = part.design.has_covariates or part.taken_out is not None
            finest = options.method_of_details(method, is_adjusted)
            details = partial(correlate_details, part, gaps, finest, own)
            within = options._replace(execution=own.execution)
            if options.with_details and not options.has_bands:
                # The details then serve only to find a fine wave, which needs crowded sites.
                within = within._replace(with_details=is_crowded(own.geometry))
            widening = part.widening(n_samples[chosen])
            assign(found, chosen, correlate_pairs(whole, details, within, widening))
            advance(len(chosen))
    advance(n_pairs - sum(len(shared.chosen) for shared in plans))
    found.whole.raise_variance_to(on_patches)
    found.method[:] = columns.reported(methods)
    found.n_samples[:] = n_samples
    found.weight[:] = sites.n_sites if present is None else sites.weigh(present).sum(1)
    return found


def _whole_maps(
    columns: Columns, gaps: Mask | None, method: int, layout: SiteLayout
) -> WholeMaps:
    """Prepare and test some pairs; `gaps` and `method` are as `Batch.of` takes them."""
    batch = Batch.of(columns, gaps, method)
    prepared = prepare(batch, layout.sites)
    by_pair = prepared._replace(rank=prepared.rank + columns.rank)
    tests, inflation = correlate(layout.geometry, by_pair, columns.inflation)
    # What the covariates explain entirely leaves rounding alone in its bands.
    if not prepared.scale.all():
        batch = batch._replace(values=batch.values * (prepared.scale > 0)[..., None])
    return with_diagnoses(tests, prepared, columns, layout.sites)._replace(
        bands=partial(correlate_bands, batch, layout),
        rank=prepared.rank - batch.trends.shape[1],
        n_sites=layout.sites.n_sites,
        inflation=inflation,
    )


def with_diagnoses(
    tests: PairTests, prepared: Prepared, columns: Columns, sites: Sites
) -> WholeMaps:
    """Return the tests of the `prepared` pairs of `columns`, with why they may be NaN or blind."""
    carriers = partial(influential_sites, prepared, sites, columns.kept)
    season = shares_a_season(prepared, sites, columns.dates, columns.unit)
    return WholeMaps(tests, carriers, constant=prepared.constant, shared_season=season)


def pairs_at_once(n_sites: int, options: Options) -> int:
    """Return the size of a batch of complete pairs. With the target, it fills whole passes."""
    n_values = BATCH_VALUES
    if options.has_bands:
        room = int(_MEMORY_SHARE * total_memory() / _BYTES_PER_BAND_VALUE)
        n_values = min(_BAND_VALUES, room)
    size = max(n_values // n_sites, 1)
    return size if size < ROWS_PER_PASS else size - size % ROWS_PER_PASS - 1


def _batches(
    shared: SharedGeometry, columns: Columns, methods: Ints, options: Options
) -> Iterator[Ints]:
    """Yield as many of the pairs as fit in memory together, and have one method."""
    n_sites = shared.sites.n_sites
    size = pairs_at_once(n_sites, options)
    if shared.has_gaps or columns.own_covariates is not None:
        most = BATCH_VALUES // n_sites // (2 if options.n_bands else 1)
        most //= 4 + sum(map(len, columns.design))
        size = min(most, max(_PAIRS_PER_PASS, _GAPPY_VALUES // n_sites))
    for method in np.unique(methods):
        chosen = shared.chosen[methods[shared.chosen] == method]
        yield from (chosen[span] for span in spans(len(chosen), size))
