"""The test of a correlation, which every recommended estimator applies to some pairs of maps.

1. Let `tails` choose each pair's method, and `prepare` take the covariates out.
2. Test the whole maps, by the `steps`.
3. Where that test is blind, find the handful of sites that carry r.
4. If asked, test each band of scale, and widen those tests for what bands and covariates hide.
5. Beside the bands, test the finest details. They show what would mislead the other tests.
6. Widen all null distributions for the terms that the covariates have taken.

A route only supplies the sums: `listed` exactly, `rectangles` by matrix products, and `tiled` from
a raster on Dask. `run` then pools any groups, and `pair_warnings` says what went wrong.
"""

from collections.abc import Callable
from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np

from ..._moments import PEARSON, SPEARMAN
from ..._pair_sums import Execution
from ..._typing import Floats, Ints, Mask
from .bands import widen_bands, widen_for_covariates
from .diagnostics import is_masked
from .pair_results import DetailTests, Inflation, PairResults, PairTests, assign


class Options(NamedTuple):
    """What the user asked of the test."""

    method: str
    alternative: str
    execution: Execution
    # Without any there are no bands, and None asks for the default.
    bandwidths: Floats | None = np.empty(0)
    one_geometry: bool = False  # As `plan` takes it.
    with_details: bool = True  # Beside any bands, and to look for a fine wave.

    @property
    def has_bands(self) -> bool:
        """Whether the maps are split."""
        return self.bandwidths is None or len(self.bandwidths) > 0

    @property
    def n_bands(self) -> int:
        """The number of bands, once the bandwidths are known."""
        assert self.bandwidths is not None
        return len(self.bandwidths) + 1 if self.has_bands else 0

    def method_of_details(self, method: int, is_adjusted: bool) -> int:
        """Return the method for the details of pairs whose whole maps take `method`.

        Ranks would bend a straight relation with a covariate, and leave its details in both maps.
        """
        may_rank = self.method == "auto" and not is_adjusted
        return SPEARMAN if may_rank and method == PEARSON else method


class WholeMaps(NamedTuple):
    """What a route finds of some pairs of whole maps, and what it can go on to find."""

    tests: PairTests
    # For some of the pairs: the few sites that carry each r, as `PairResults.influential` has them.
    carriers: Callable[[Ints], Any]
    # For the bandwidths: each band's tests, and its shares of variance.
    bands: Callable[[Floats], tuple[PairTests, Floats]] | None = None
    rank: Ints = np.zeros(1, np.int64)  # Of the covariates.
    n_sites: int = 0
    inflation: Inflation | None = None
    constant: Mask | bool = False
    shared_season: Mask | bool = False


def correlate_pairs(
    whole_maps: Callable[[], WholeMaps],
    details: Callable[[], tuple[DetailTests, Mask]] | None,
    options: Options,
    widening: Floats | None = None,
) -> PairResults:
    """Run the steps on the pairs of one map. The `details` take a thread of their own."""
    by_scale = partial(_correlate_by_scale, whole_maps, options)
    if details and options.with_details:
        tasks = [(by_scale,), (details,)]
        runner = options.execution.runner
        found, (finest, artefacts) = runner.map_on_threads(call, tasks)
        assign(finest, np.isnan(found.whole.coef), DetailTests.undefined(1))
        found = found._replace(artefacts=artefacts)
        if options.has_bands:
            found = found._replace(details=finest)
        else:  # Patches mislead only the scales.
            found.artefacts[:, 0] = False
    else:
        found = by_scale()
    return found if widening is None else found.widened(widening)


def _correlate_by_scale(
    whole_maps: Callable[[], WholeMaps], options: Options
) -> PairResults:
    whole = whole_maps()
    tests = whole.tests
    found = PairResults.undefined(len(tests.coef), options.n_bands)
    found = found._replace(whole=tests, inflation=whole.inflation or found.inflation)
    found.constant[:] = whole.constant
    found.shared_season[:] = whole.shared_season
    if len(blind := np.flatnonzero(is_masked(tests, options.alternative))):
        found.influential[blind] = whole.carriers(blind)
    if not options.has_bands:
        return found
    assert whole.bands is not None and options.bandwidths is not None
    split = whole.bands
    widen = partial(widen_for_covariates, rank=whole.rank, n_sites=whole.n_sites)
    del whole  # It holds the prepared maps, and the bands need their memory.
    bands, shares = split(options.bandwidths)
    bands = widen(widen_bands(tests, bands))
    return found._replace(whole=widen(tests), bands=bands, shares=shares)
