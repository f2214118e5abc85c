"""Which effective sample size a modified test takes, and what it warns of.

The test of a correlation is asked about the pairs that the bins call significant.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from ..._io import Block, Grouped, Labels, Layout, Observations, held, list_some
from ..._moments import ratio
from ..._out_of_core import LazyRaster
from ..._pair_sums import Execution
from ..._sites import DistanceSites, PointSites, Sites
from ..._smoothing import ScaleSpace, cells_of_size
from ..._typing import Floats, Ints, Mask
from ...exceptions import CoarseBinningWarning, EffectiveSizeWarning, warn
from ..correlation import constants
from ..correlation.geometry import MOST_DIMS
from ..correlation.pipeline import Options
from ..correlation.routes.column_matrix import batches_of_pairs
from ..correlation.routes.tiled.by_block import correlate_by_block
from ..correlation.run import Run
from ..shared.adjustment import adjusted, unrecorded
from ..shared.bins import Bins
from ..shared.result import Internal, Result, Shared, UndefinedResults
from . import formulas

# Set on ``python -m benchmarks.classical``.
# Two estimates of an effective sample size seldom differ by this factor on stationary fields.
COARSE_RATIO = 1.5
# The test of a correlation has less power, so it overrules only where it is not clearly sure too.
DOUBTFUL_P = 0.01
# The means of about so many cells are asked first, if the sites are many times more. A tenth of
# the doubtful p-value leaves room for the two tests to differ.
COARSE_CELLS = 2**12
LEAST_SITES_PER_CELL = 4
SURE_P = 0.001

_LEVEL = 0.05
# A perfect correlation has a p-value of 0 at every size, and a p-value of 1 no size at all.
_ROUNDING = 1e-8
_NO_SIZE = (
    'the estimated variance of the correlation is not positive (use binning="auto")'
)
_NO_DOF = "the effective sample size leaves no degrees of freedom (dof_ <= 0)"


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
        cls, correlograms: list[formulas.Correlogram], pairs: Ints, auto: bool
    ) -> "BinnedSizes":
        """Find the sizes of some `pairs` by each partition of `Stratification.builder`."""
        n = correlograms[0].n_independent
        sizes = [formulas.pair_effective_sizes(each, pairs) for each in correlograms]
        credible = []
        for size, correlogram in zip(sizes, correlograms, strict=True):
            n_bins = int(np.count_nonzero(correlogram.counts))
            stands = formulas.is_plausible(size, n, n_bins)
            if auto:
                stands &= ~np.isnan(size)
            credible.append(np.where(stands, size, n))
        by_distance = np.min(credible[:-1] or credible, axis=0)
        return cls(sizes[0], credible[0], by_distance, credible[-1])

    @property
    def too_coarse(self) -> Mask:
        """Where the chosen bins hide autocorrelation that log bins see."""
        return self.by_distance > COARSE_RATIO * self.by_log_bins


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
        return formulas.degrees_of_freedom(self.ess, self.dof_num + self.rank)

    @property
    def fstat(self) -> Floats:
        """The F statistic."""
        return formulas.f_statistic(self.coef, self.dof, max(self.dof_num, 1))

    @property
    def pvalue(self) -> Floats:
        """The p-value of the alternative."""
        if self.dof_num == 1:
            return formulas.p_value(self.coef, self.fstat, self.dof, self.alternative)
        return formulas.f_p_value(self.fstat, self.dof_num, self.dof)

    def figures(self) -> dict[str, Any]:
        """Return the fields of `ModifiedTests` that the tests have."""
        names = "coef", "fstat", "dof", "pvalue", "ess", "departures"
        return {name: getattr(self, name) for name in names}


class ModifiedTests(Result):
    """What the results of the t-test and of its matrix share."""

    coef: Floats
    fstat: Floats
    dof: Floats
    pvalue: Floats
    ess: Floats
    n_pairs: Ints
    upper_bounds: Shared[Floats]
    algorithm: Shared[str]
    method: Internal[Shared[str]]
    alternative: Internal[Shared[str]]
    departures: Internal[Ints]
    widening: Internal[Floats]  # Of the interval's variance.

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """Return the ends of each correlation's confidence interval."""
        figures = self.coef, self.dof, self.widening
        return formulas.fisher_interval(*figures, level, self.alternative)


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
    doubted = significant & (pvalue > DOUBTFUL_P)
    ess = _size_with_pvalue(tests, np.where(doubted | exhausted, pvalue, np.nan))
    doubted &= COARSE_RATIO * tests._replace(ess=ess).dof < tests.dof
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
    for cause, flags in (_NO_SIZE, lacks_size), (_NO_DOF, tests.dof <= 0):
        undefined.add(cause, map(label, np.flatnonzero(flags[where])))


def warn_of_bins(
    coef: Floats, sizes: BinnedSizes, where: Any, label: Callable[[Any], Any]
) -> None:
    """Warn, at most once each, of wild sizes and of coarse bins, as `note_untestable` notes."""
    sizes = BinnedSizes(*(np.where(np.isnan(coef), np.nan, s)[where] for s in sizes))
    estimate, ess, _, fine = sizes
    if len(wild := np.flatnonzero(estimate > ess)):
        template = "{!r} ({:,.0f} from {:,.0f} sites)"
        found = [template.format(label(k), estimate[k], ess[k]) for k in wild]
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


def against_target(
    data: Observations | LazyRaster | Grouped,
    method: str,
    execution: Execution,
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
    data: Observations, method: str, execution: Execution, wanted: Mask
) -> Floats:
    """Return the two-sided p-values that are `wanted` of a symmetric matrix."""
    upper = _coarse_then_exact(data, _options(method, execution), np.triu(wanted, 1))
    return np.fmin(upper, upper.T)


def _options(method: str, execution: Execution) -> Options:
    """Let skewed values be ranked: a few large ones would leave that test without power."""
    method = "auto" if method == "pearson" else method
    return Options(method, "two-sided", execution, with_details=False)


def _coarse_then_exact(data: Observations, options: Options, wanted: Mask) -> Floats:
    """Do as `_ask`, but let the means of cells answer where they leave no doubt."""
    pvalues = np.full(wanted.shape, np.nan)
    if cells := _cell_means(data):
        on_cells = options._replace(execution=Execution())
        pvalues = _ask(Grouped.single(cells), on_cells, wanted)
    unsure = wanted & ~(pvalues < SURE_P)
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
    for pairs, found, _ in run.correlate(batches_of_pairs(run, first, second, wanted)):
        i, j = np.sort(pairs).T
        pvalues[i, j - second.min()] = found.whole.pvalue(options.alternative)
    return pvalues


def _testable(data: Observations) -> Observations:
    """Replace more coordinates than the test takes by their distances."""
    data = unrecorded(data)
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
    least = COARSE_CELLS * LEAST_SITES_PER_CELL
    if sites.n_sites < least or not isinstance(sites, PointSites) or sites.n_dims > 3:
        return None
    space = ScaleSpace(sites)
    n_across = COARSE_CELLS ** (1 / space.frames.principal.n_dims)
    size = sites.diameter / n_across
    cells = cells_of_size(space.sites, space.frames, size, np.zeros(sites.n_sites))
    if cells is None or cells.sites.n_sites < constants.LEAST_CELLS:
        return None
    p = len(data.metadata.positions)
    means = np.full((p + 1, cells.sites.n_sites), np.nan)
    for cases in adjusted(_target_as_feature(unrecorded(data))).by_missing_pattern():
        if cases.keep is None:
            means[cases.columns] = cells.means(cases.values)
        else:
            values = np.zeros((len(cases.values), sites.n_sites))
            values[:, cases.keep] = cases.values
            cover = cells.means(cases.keep[None].astype(float))
            means[cases.columns] = ratio(cells.means(values), cover)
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
    labels = data.metadata.labels
    labels = labels._replace(features=[*labels.features, labels.target])
    data = replace(data, metadata=replace(data.metadata, labels=labels))
    return replace(data, blocks=lambda wanted=None: map(without_target, data.blocks()))


def _by_tile(grid: LazyRaster, options: Options, wanted: Mask) -> Floats:
    pvalues = np.full(len(wanted), np.nan)
    # The modified test has read the same cells, and said all that there is to warn of.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        found, _, _ = correlate_by_block(grid.select(np.flatnonzero(wanted)), options)
    pvalues[wanted] = found.whole.pvalue(options.alternative)
    return pvalues
