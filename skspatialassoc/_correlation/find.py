"""Test listed pairs of the variables of one map. This is the line that every route runs."""

from collections.abc import Callable, Iterator
from functools import partial
from operator import call
from typing import NamedTuple

import numpy as np

from .._geometry import Sites
from .._memory import total_memory
from .._pairs import ROWS_PER_PASS, ExecutionOptions
from .._threads import one_blas_thread
from .._typing import Floats, Ints, Mask
from .bands import correlate_bands
from .combination import widen_bands, widen_for_covariates
from .details import correlate_details
from .diagnostics import influential_sites, shares_a_season
from .findings import DetailTests, Findings, PairTests, assign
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


class Options(NamedTuple):
    """What the user asked of the test."""

    method: str
    alternative: str
    execution: ExecutionOptions
    # Without any there are no bands, and None asks for the default.
    bandwidths: Floats | None = np.empty(0)
    one_geometry: bool = False  # As `plan` takes it.
    with_details: bool = True  # Beside any bands.

    @property
    def has_bands(self) -> bool:
        """Whether the maps are split."""
        return self.bandwidths is None or len(self.bandwidths) > 0

    @property
    def n_bands(self) -> int:
        """The number of bands, once the bandwidths are known."""
        assert self.bandwidths is not None
        return len(self.bandwidths) + 1 if self.has_bands else 0

    def ranks_details(self, ranked: bool, columns: Columns) -> bool:
        """Return whether the details are those of ranks, for pairs that are `ranked` or not.

        Ranks would bend a straight relation with a covariate, and leave its details in both maps.
        """
        has_covariates = (
            len(columns.design.numeric) + len(columns.design.indicators) > 0
        )
        return bool(ranked) or (self.method == "auto" and not has_covariates)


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
            assign(
                found, chosen, _test_batch(part, gaps, ranked[chosen[0]], own, options)
            )
            advance(len(chosen))
    advance(n_pairs - sum(len(share.chosen) for share in shares))
    found.ranked[:] = ranked
    found.n_samples[:] = sites.n_sites if present is None else present.sum(axis=1)
    found.weight[:] = sites.n_sites if present is None else sites.weigh(present).sum(1)
    return found


def _test_batch(
    columns: Columns,
    gaps: Mask | None,
    ranked: bool,
    layout: SiteLayout,
    options: Options,
) -> Findings:
    """Run all the tests of some pairs; `gaps` and `ranked` are as `Batch.of` takes them."""
    by_scale = partial(_test_scales, columns, gaps, ranked, layout, options)
    if not (options.has_bands and options.with_details):
        return by_scale()
    by_ranks = options.ranks_details(ranked, columns)
    finest = partial(correlate_details, columns, gaps, by_ranks, layout.details)
    tasks = [(by_scale,), (finest,)]
    found, (details, artefacts) = layout.execution.runner.map_on_threads(call, tasks)
    assign(details, np.isnan(found.whole.coef), DetailTests.undefined(1))
    return found._replace(details=details, artefacts=artefacts)


def _test_scales(
    columns: Columns,
    gaps: Mask | None,
    ranked: bool,
    layout: SiteLayout,
    options: Options,
) -> Findings:
    """Test the whole maps, and any bands."""
    batch = Batch.of(columns, gaps, ranked)
    prepared = prepare(batch, layout.sites)
    whole, inflation = correlate(layout.geometry, prepared, columns.inflation)
    found = diagnose(whole, prepared, columns, layout.sites, options)
    found = found._replace(inflation=inflation)
    if options.bandwidths is None or not options.has_bands:
        return found
    rank = prepared.rank - batch.trends.shape[1]
    # What the covariates explain entirely leaves rounding alone in its bands.
    if not prepared.scale.all():
        batch = batch._replace(values=batch.values * (prepared.scale > 0)[..., None])
    del prepared
    bands, shares = correlate_bands(batch, layout, options.bandwidths)
    widen = partial(widen_for_covariates, rank=rank, n_sites=layout.sites.n_sites)
    return found._replace(
        whole=widen(whole), bands=widen(widen_bands(whole, bands)), shares=shares
    )


def diagnose(
    whole: PairTests,
    prepared: Prepared,
    columns: Columns,
    sites: Sites,
    options: Options,
) -> Findings:
    """Return the tests of the `prepared` pairs of `columns`, with why they may be NaN or blind."""
    found = Findings.undefined(len(whole.coef), options.n_bands)
    for pair, carriers in influential_sites(
        prepared, sites, whole, options.alternative
    ):
        numbers = carriers if columns.kept is None else columns.kept[carriers]
        found.influential[pair] = tuple(numbers.tolist())
    return found._replace(
        whole=whole,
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
