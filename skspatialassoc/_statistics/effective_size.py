"""Which effective sample size a modified test takes, and what it warns of.

With ``binning="auto"``:

1. Start from the size by geoR's bins.
2. Where that is far above the size by log bins, take theirs.
3. Where the result is then significant, ask the test of a correlation, which also sees crowded
   sites, uneven variance, ridges and seasons. If that doubts the result, take the size at which F
   has its p-value. Do so too where the size so far leaves no degrees of freedom.

Any other binning keeps its own size, and only warns where step 2 would apply.
"""

from collections.abc import Callable
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .. import _constants as constants
from .._common.bins import Bins
from .._common.result import UndefinedResults
from .._formulas import dutilleul
from .._geometry import Sites
from .._inputs import Labels, list_some
from .._typing import Floats, Ints, Mask
from ..exceptions import CoarseBinningWarning, EffectiveSizeWarning, warn

_LEVEL = 0.05
# A perfect correlation has a p-value of 0 at every size, and a p-value of 1 no size at all.
_ROUNDING = 1e-8


class Departure(IntFlag):
    """Why the figures of ``binning="auto"`` are not SpatialPack's."""

    STRAY_SITES = 1
    AREAS = 2
    NOT_CREDIBLE = 4
    LOG_BINS = 8
    DOUBTED = 16
    EXHAUSTED = 32


class BinnedSizes(NamedTuple):
    """The effective sample sizes of some pairs, by each partition of the site pairs."""

    estimate: Floats  # By the chosen bins and sectors.
    credible: Floats  # The same; or the number of sites, where that is not credible.
    by_distance: Floats  # The least of that, and of the same without sectors.
    by_log_bins: Floats

    @classmethod
    def of(
        cls, sizes: list[Floats], correlograms: list[dutilleul.Correlogram], auto: bool
    ) -> "BinnedSizes":
        """Judge the `sizes` by each partition of `Stratification.builder`."""
        n = correlograms[0].n_independent
        credible = []
        for size, correlogram in zip(sizes, correlograms, strict=True):
            n_bins = int(np.count_nonzero(correlogram.counts))
            stands = dutilleul.is_plausible(size, n, n_bins)
            if auto:
                stands &= ~np.isnan(size)
            credible.append(np.where(stands, size, n))
        by_distance = np.min(credible[:-1] or credible, axis=0)
        return cls(sizes[0], credible[0], by_distance, credible[-1])

    @property
    def too_coarse(self) -> Mask:
        """Where the chosen bins hide autocorrelation that log bins see."""
        return self.by_distance > constants.COARSE_RATIO * self.by_log_bins


class FTests(NamedTuple):
    """Correlations of any shape, and what their F-tests rest on."""

    coef: Floats
    ess: Floats
    rank: Any  # Of the covariates.
    departures: Ints
    alternative: str = "two-sided"
    dof_num: int = 1

    @property
    def dof(self) -> Floats:
        """The denominator's degrees of freedom."""
        return dutilleul.degrees_of_freedom(self.ess, self.dof_num + self.rank)

    @property
    def fstat(self) -> Floats:
        """The F statistic."""
        return dutilleul.f_statistic(self.coef, self.dof, max(self.dof_num, 1))

    @property
    def pvalue(self) -> Floats:
        """The p-value of the alternative."""
        if self.dof_num == 1:
            return dutilleul.p_value(self.coef, self.fstat, self.dof, self.alternative)
        return dutilleul.f_p_value(self.fstat, self.dof_num, self.dof)


def choose_by_bins(
    coef: Floats, sizes: BinnedSizes, bins: Bins, sites: Sites, labels: Labels
) -> tuple[Floats, Ints]:
    """Steps 1 and 2: return the effective sample sizes, and their `Departure`."""
    ess = sizes.credible
    departures = np.zeros(coef.shape, np.uint8)
    if bins.auto:
        ess = np.where(sizes.too_coarse, sizes.by_log_bins, ess)
        departures[sizes.credible != sizes.estimate] = Departure.NOT_CREDIBLE
        departures[sizes.too_coarse] = Departure.LOG_BINS
        if bins.extent(sites) < sites.diameter:
            departures |= Departure.STRAY_SITES.value
        if "area" in labels.weighted_by:
            departures |= Departure.AREAS.value
    return np.where(np.isnan(coef), np.nan, ess), departures


def confirm(tests: FTests, second_opinion: Callable[[Mask], Floats]) -> FTests:
    """Step 3. `second_opinion` gives two-sided p-values of the tests that are flagged."""
    significant = tests.pvalue < _LEVEL
    exhausted = tests.dof <= 0
    if not (significant | exhausted).any():
        return tests
    pvalue = second_opinion(significant | exhausted)
    if tests.dof_num > 1:
        # A fit of q columns is made to resemble y: its squared z-score is a chi-square on q.
        pvalue = special.chdtrc(tests.dof_num, special.chdtri(1, pvalue))
    doubted = significant & (pvalue > constants.DOUBTFUL_P)
    ess = _size_with_pvalue(tests, np.where(doubted | exhausted, pvalue, np.nan))
    doubted &= constants.COARSE_RATIO * tests._replace(ess=ess).dof < tests.dof
    exhausted &= ~np.isnan(ess)
    departures = tests.departures.copy()
    departures[doubted | exhausted] &= (Departure.STRAY_SITES | Departure.AREAS).value
    departures[doubted] |= Departure.DOUBTED.value
    departures[exhausted] |= Departure.EXHAUSTED.value
    ess = np.where(doubted | exhausted, ess, tests.ess)
    return tests._replace(ess=ess, departures=departures)


def _size_with_pvalue(tests: FTests, pvalue: Floats) -> Floats:
    """Return the effective sample size at which each F has this p-value."""
    unexplained = (1 - tests.coef**2).clip(max=1 - _ROUNDING)
    unexplained[unexplained < _ROUNDING] = np.nan
    pvalue = pvalue.clip(np.finfo(float).tiny, 1 - _ROUNDING)
    # The p-value of F is an incomplete beta function of half of each degrees of freedom.
    dof = 2 * special.btdtria(pvalue, tests.dof_num / 2, unexplained)
    return dof + 1 + tests.dof_num + tests.rank


def note_untestable(
    undefined: UndefinedResults, tests: FTests, where: Any, label: Callable[[Any], Any]
) -> None:
    """Note the correlations that have no test; `label` names each of those at `where`."""
    lacks_size = np.isnan(tests.ess) & ~np.isnan(tests.coef)
    undefined.add(
        'the estimated variance of the correlation is not positive (use binning="auto")',
        map(label, np.flatnonzero(lacks_size[where])),
    )
    undefined.add(
        "the effective sample size leaves no degrees of freedom (dof_ <= 0)",
        map(label, np.flatnonzero(tests.dof[where] <= 0)),
    )


def warn_of_bins(
    coef: Floats, sizes: BinnedSizes, where: Any, label: Callable[[Any], Any]
) -> None:
    """Warn, at most once each, of wild sizes and of coarse bins, as `note_untestable` notes."""
    sizes = BinnedSizes(*(np.where(np.isnan(coef), np.nan, s)[where] for s in sizes))
    estimate, ess, _, fine = sizes
    if len(wild := np.flatnonzero(estimate > ess)):
        found = [
            f"{label(k)!r} ({estimate[k]:,.0f} from {ess[k]:,.0f} sites)" for k in wild
        ]
        warn(
            f"The effective sample size of {list_some(found)} is not credible, as the sites "
            "are too few for these bins. The number of sites stands in for it, which allows "
            'for no autocorrelation. Use binning="auto", which checks its result.',
            EffectiveSizeWarning,
        )
    coarse = np.flatnonzero(sizes.too_coarse & (estimate == ess))
    if len(coarse):
        worst, *rest = coarse[np.argsort(fine[coarse] / ess[coarse])]
        others = list_some([repr(label(k)) for k in rest])
        warn(
            f"The bins are too coarse for {label(worst)!r}: they give an effective sample "
            f"size of {ess[worst]:.0f}, where log bins give {fine[worst]:.0f}, so the "
            f"p-value is too small.{f' The same holds for {others}.' if rest else ''} "
            'Use binning="auto", or check_binning=False to keep these.',
            CoarseBinningWarning,
        )
