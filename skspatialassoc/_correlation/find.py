"""The route of any list of pairs in memory, whose sums are exact."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from .._geometry import Sites
from .._memory import total_memory
from .._pairs import ROWS_PER_PASS
from .._threads import one_blas_thread
from .._typing import Ints, Mask
from .bands import correlate_bands
from .details import correlate_details
from .diagnostics import influential_sites, shares_a_season
from .findings import Findings, PairTests, assign
from .pipeline import Options, WholeMaps, correlate_pairs
from .plan import Share, plan
from .prepare import Batch, Columns, Prepared, prepare
from .site_layout import SiteLayout
from .steps import correlate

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
def find(
    columns: Columns,
    ranked: Mask,
    layout: SiteLayout,
    options: Options,
    advance: Callable[[int], object] = lambda n_pairs: None,
) -> Findings:
    """Test each pair of `columns` on the sites that have both; `ranked` has a flag for each.

    `advance` is told how many more pairs are done.
    """
    sites = layout.sites
    n_pairs = len(columns.pairs)
    found = Findings.undefined(n_pairs, options.n_bands)
    present = columns.present()
    shares = [Share(np.arange(n_pairs), sites)]
    if present is not None:
        shares = list(plan(sites, present, options.one_geometry))
    for share in shares:
        own = (
            layout if share.keep is None else SiteLayout(share.sites, layout.execution)
        )
        for chosen in _batches(share, columns, ranked, options):
            part = columns.select(chosen)
            if share.keep is not None:
                part = part.at(share.keep)
            gaps = present[chosen] if present is not None and share.has_gaps else None
            by_ranks = ranked[chosen[0]]
            whole = partial(_whole_maps, part, gaps, by_ranks, own)
            finest = options.ranks_details(by_ranks, part)
            details = partial(correlate_details, part, gaps, finest, own)
            within = options._replace(execution=own.execution)
            assign(found, chosen, correlate_pairs(whole, details, within))
            advance(len(chosen))
    advance(n_pairs - sum(len(share.chosen) for share in shares))
    found.ranked[:] = ranked
    found.n_samples[:] = sites.n_sites if present is None else present.sum(axis=1)
    found.weight[:] = sites.n_sites if present is None else sites.weigh(present).sum(1)
    return found


def _whole_maps(
    columns: Columns, gaps: Mask | None, ranked: bool, layout: SiteLayout
) -> WholeMaps:
    """Prepare and test some pairs; `gaps` and `ranked` are as `Batch.of` takes them."""
    batch = Batch.of(columns, gaps, ranked)
    prepared = prepare(batch, layout.sites)
    tests, inflation = correlate(layout.geometry, prepared, columns.inflation)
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
    return WholeMaps(
        tests,
        carriers=partial(influential_sites, prepared, sites, columns.kept),
        constant=prepared.constant,
        shared_season=shares_a_season(prepared, sites, columns.dates, columns.unit),
    )


def pairs_at_once(n_sites: int, options: Options) -> int:
    """Return the size of a batch of complete pairs. With the target, it fills whole passes."""
    n_values = BATCH_VALUES
    if options.has_bands:
        room = int(_MEMORY_SHARE * total_memory() / _BYTES_PER_BAND_VALUE)
        n_values = min(_BAND_VALUES, room)
    size = max(n_values // n_sites, 1)
    return size if size < ROWS_PER_PASS else size - size % ROWS_PER_PASS - 1


def _batches(
    share: Share, columns: Columns, ranked: Mask, options: Options
) -> Iterator[Ints]:
    """Yield as many of the pairs as fit in memory together; all or none of them are ranked."""
    n_sites = share.sites.n_sites
    size = pairs_at_once(n_sites, options)
    if share.has_gaps or columns.own_covariates is not None:
        most = BATCH_VALUES // n_sites // (2 if options.n_bands else 1)
        most //= 4 + sum(map(len, columns.design))
        size = min(most, max(_PAIRS_PER_PASS, _GAPPY_VALUES // n_sites))
    size = max(size, 1)
    for flag in (False, True):
        chosen = share.chosen[ranked[share.chosen] == flag]
        yield from (chosen[k : k + size] for k in range(0, len(chosen), size))
