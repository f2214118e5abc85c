"""Test listed pairs of the variables of one map. This is the line that every route runs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._geometry import Sites
from .._pairs import ExecutionOptions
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
            batch = Batch.of(part, gaps, ranked[chosen[0]])
            prepared = prepare(batch, own.sites)
            whole, inflation = correlate(own.geometry, prepared, part.inflation)
            new = diagnose(whole, prepared, part, own.sites, options)
            new = new._replace(inflation=inflation)
            if options.bandwidths is not None and options.has_bands:
                # What the covariates explain entirely leaves rounding alone in its bands.
                batch = batch._replace(
                    values=batch.values * (prepared.scale > 0)[..., None]
                )
                bands, by_band = correlate_bands(batch, own, options.bandwidths)
                rank = prepared.rank - batch.trends.shape[1]
                widen = partial(
                    widen_for_covariates, rank=rank, n_sites=own.sites.n_sites
                )
                bands = widen(widen_bands(whole, bands))
                new = new._replace(whole=widen(whole), bands=bands, shares=by_band)
            if options.has_bands and options.with_details:
                by_ranks = options.ranks_details(ranked[chosen[0]], part)
                details, artefacts = correlate_details(
                    part, gaps, by_ranks, own.details
                )
                assign(details, np.isnan(whole.coef), DetailTests.undefined(1))
                new = new._replace(details=details, artefacts=artefacts)
            assign(found, chosen, new)
            advance(len(chosen))
    advance(n_pairs - sum(len(share.chosen) for share in shares))
    found.ranked[:] = ranked
    found.n_samples[:] = sites.n_sites if present is None else present.sum(axis=1)
    found.weight[:] = sites.n_sites if present is None else sites.weigh(present).sum(1)
    return found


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


def _batches(
    share: Share, columns: Columns, ranked: Mask, options: Options
) -> Iterator[Ints]:
    """Yield as many of the pairs as fit in memory together; all or none of them are ranked."""
    n_sites = share.sites.n_sites
    size = BATCH_VALUES // n_sites // (2 if options.n_bands else 1)
    if share.has_gaps or columns.own_covariates is not None:
        most = size // (4 + sum(map(len, columns.design)))
        size = min(most, max(_PAIRS_PER_PASS, _GAPPY_VALUES // n_sites))
    size = max(size, 1)
    for flag in (False, True):
        chosen = share.chosen[ranked[share.chosen] == flag]
        yield from (chosen[k : k + size] for k in range(0, len(chosen), size))
