"""Set any coefficient beside the same coefficient of surrogate maps.

1. `random_maps` draws maps with y's variogram, and `values` may give them its values too.
2. The estimator is fitted to each, and `studentised` may divide by a standard error.
3. The rank of the real coefficient gives each p-value, and the largest deviations adjust them.
4. Refuse findings on maps that spectral surrogates are known not to imitate.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.spatial import KDTree

from ... import _io
from ..._moments import ratio, rescaled, row_products, standardize
from ..._pair_sums import Execution, Partition
from ..._runtime import one_blas_thread, spans
from ..._sites import LatticeSites, PointSites
from ..._typing import Floats, Ints, Mask
from ..correlation.diagnostics import shares_a_season
from ..correlation.geometry import SiteGeometry, autocovariances
from ..correlation.prepare import Batch, prepare
from ..correlation.steps import correlate
from ..shared.adjustment import adjusted
from ..shared.pvalues import extremity, one_sided_level
from ..shared.result import Internal, Result
from ..shared.sentences import ALPHA, format_p

# Up to so many coefficients of surrogates are kept; more are computed a second time.
_MOST_KEPT = 2**24
# The fit keeps them too, up to this many for each surrogate.
MOST_STORED = 2**12
_BATCH_VALUES = 2**23
# A surrogate that falls short of the observed deviation by rounding alone is as extreme.
_ROUNDING = 1 - 1e-9


class Fits(NamedTuple):
    """Coefficients, and the statistics that they are compared by: themselves, or studentised."""

    coef: Floats
    statistic: Floats


class Significance(Result):
    """The fitted attributes of ``SurrogateTest``, in the shape of the estimator's ``coef_``."""

    by_feature = False

    coef: Floats
    pvalue: Floats
    adjusted_pvalue: Floats
    n_surrogates: int
    # The mean of all the statistics, the observed one too, as a coefficient.
    centre: Internal[Floats]
    std: Internal[Floats]
    # Each surrogate's largest, in `std`, for each feature.
    max_deviations: Internal[Floats]
    deviations: Internal[Floats | None]  # Each surrogate's own, where they are few.
    null_distribution: Floats | None
    alternative: Internal[str]

    def envelope(self, level: float, simultaneous: bool) -> tuple[Floats, Floats]:
        """Return the range outside which a p-value is at most ``1 - level``."""
        critical: Any = -np.inf
        if self.deviations is not None:
            critical = _critical_value(self.deviations, level)
        elif not simultaneous:
            critical = special.ndtri(one_sided_level(level, self.alternative))
        if simultaneous:
            critical = np.maximum(critical, _critical_value(self.max_deviations, level))
        with np.errstate(invalid="ignore"):
            width = critical * self.std / _ROUNDING
            margin = np.where(np.isinf(critical), np.inf, width)
        low = self.centre - (np.inf if self.alternative == "greater" else margin)
        high = self.centre + (np.inf if self.alternative == "less" else margin)
        return low, high


def _critical_value(deviations: Floats, level: float) -> Floats:
    """Return the deviation that must be passed, among those that exist."""
    n_fits = 1 + (~np.isnan(deviations)).sum(axis=0, keepdims=True)
    rank = ((1 - level) * n_fits + 1e-9).astype(int)
    ordered = -np.sort(-deviations, axis=0)
    descending = np.concatenate([np.full(rank.shape, np.inf), ordered])
    return np.take_along_axis(descending, rank.clip(0, len(deviations)), axis=0)[0]


def batches_of(n_surrogates: int, n_values: int) -> list[range]:
    """Number the surrogates, in batches that depend on the size of a map or its result alone."""
    size = int(np.clip(2 ** int(np.log2(max(_BATCH_VALUES / n_values, 1))), 2, 256))
    return [range(n_surrogates)[span] for span in spans(n_surrogates, size)]


def split_target(
    data: _io.Observations, method: str = "pearson"
) -> tuple[Floats, Floats]:
    """Return what the covariates explain of y, or of its ranks, and what they leave."""
    target = next(data.blocks()).target
    block = _io.Block.stack(np.arange(0), np.empty((0, len(target))), target)
    alone = replace(data, blocks=_io.held([block]), complete=True)
    left = adjusted(alone, method).complete_cases().target
    return rescaled(method, target[None])[0] - left, left


def surrogates_as_features(
    data: _io.Observations, feature: Floats, maps: Floats
) -> _io.Observations:
    """Return observations whose features are `maps`, and whose target is one of the features.

    Every built-in coefficient is symmetric, so one fit of these gives a batch of them.
    """
    numbers = list(range(len(maps)))
    labels = data.metadata.labels._replace(features=numbers)
    metadata = replace(data.metadata, labels=labels, positions=numbers, x_is_1d=False)
    swapped = _io.Block.stack(np.arange(len(maps)), maps, feature)
    swapped.values[:, np.isnan(feature)] = np.nan
    complete = not np.isnan(swapped.values).any()
    return replace(
        data, metadata=metadata, blocks=_io.held([swapped]), complete=complete
    )


def compare_with_surrogates(
    observed: Fits,
    n_features: int,
    n_surrogates: int,
    null_batches: Callable[[], Iterable[Fits]],
    alternative: str,
    store: bool,
) -> Significance:
    """Compare a fit with batches of surrogates' fits, each shaped (k, *coef.shape).

    If there are several features, the first axis of the coefficients runs over them.
    """
    coef, statistic = observed
    if coef.size * n_surrogates <= _MOST_KEPT:
        null_batches = list(null_batches()).__iter__
    statistics = (b.statistic for b in null_batches())
    count, centre, std = _pooled_moments(statistic, statistics)
    # A coefficient that no surrogate moves by more than rounding is never extreme.
    unit = np.where(std > 1e-12 * np.abs(centre), std, np.inf)
    own = extremity(statistic - centre, alternative) / unit * _ROUNDING

    n_as_extreme: Ints = np.ones(coef.shape, dtype=np.int64)
    maxima = []
    stored = []
    coefs = []
    sizes = np.zeros((2, *coef.shape))
    for batch in null_batches():
        deviations = extremity(batch.statistic - centre, alternative) / unit
        n_as_extreme += (deviations >= own).sum(axis=0)
        by_feature = deviations.reshape(len(deviations), n_features, -1)
        maxima.append(np.fmax.reduce(by_feature, axis=2, initial=-np.inf))
        sizes += [np.nansum(np.abs(values), axis=0) for values in batch]
        if store:
            stored.append(deviations)
            coefs.append(batch.coef)
    max_deviations = np.concatenate(maxima)

    pvalue = np.where(count > 1, ratio(n_as_extreme, count), np.nan)
    like_coef = (n_features, *[1] * coef.ndim)[: coef.ndim]
    # A statistic of 0 does not show its standard error; the surrogates' typical one then serves.
    typical = np.nan_to_num(ratio(*sizes), nan=1)
    own_ratio = ratio(np.abs(coef), np.abs(statistic))
    per_statistic = np.where(np.abs(statistic) > 1e-6, own_ratio, typical)
    return Significance(
        coef=coef,
        pvalue=pvalue,
        adjusted_pvalue=np.maximum(_max_statistic_pvalues(own, max_deviations), pvalue),
        n_surrogates=n_surrogates,
        centre=centre * per_statistic,
        std=std * per_statistic,
        max_deviations=max_deviations.reshape(n_surrogates, *like_coef),
        deviations=np.concatenate(stored) if store else None,
        null_distribution=np.concatenate(coefs) if store else None,
        alternative=alternative,
    )


def stack_features(results: Sequence[Significance]) -> Significance:
    """Join the results of single features along a new axis of features."""
    first = results[0]
    axes = dict.fromkeys(("coef", "pvalue", "adjusted_pvalue", "centre", "std"), 0)
    axes |= dict.fromkeys(("max_deviations", "deviations", "null_distribution"), 1)
    stacked: dict[str, Any] = {}
    for name, axis in axes.items():
        if getattr(first, name) is not None:
            stacked[name] = np.stack([getattr(each, name) for each in results], axis)
    return replace(first, **stacked)


def _pooled_moments(
    coef: Floats, batches: Iterable[Floats]
) -> tuple[Floats, Floats, Floats]:
    """Return the count, mean and standard deviation of all coefficients that exist.

    The observed one counts as one more draw, which makes the test exact.
    """
    count = np.ones(coef.shape)
    total = np.zeros(coef.shape)
    squares = np.zeros(coef.shape)
    for batch in batches:
        offsets = batch - coef
        count += (~np.isnan(offsets)).sum(axis=0)
        total += np.nansum(offsets, axis=0)
        squares += np.nansum(offsets**2, axis=0)
    variance = np.maximum(squares / count - (total / count) ** 2, 0)
    return count, coef + total / count, np.sqrt(variance)


def _max_statistic_pvalues(observed: Floats, max_deviations: Floats) -> Floats:
    """Return the share of fits whose largest deviation reaches each `observed` one."""
    n_surrogates, n_features = max_deviations.shape
    by_feature = zip(max_deviations.T, observed.reshape(n_features, -1), strict=True)
    n_below = [np.searchsorted(np.sort(maxima), own) for maxima, own in by_feature]
    return (1 + n_surrogates - np.reshape(n_below, observed.shape)) / (1 + n_surrogates)


# Stationary Gaussian fields seldom pass these.
_PERIODIC = 2.0
_PERIODIC_ON_A_LINE = 1.5
_UNEVEN = 2.0
_GRAINED = 1.25
_LINED = 1.6
_SHARP = 1.0
_MOST_NEIGHBORS = 20_000


def without_shared_season(data: _io.Observations) -> _io.Observations:
    """Add the season to the trends where y shares one with a feature, as no surrogate does."""
    labels = data.metadata.labels
    dates = None if "season" in labels.trends else data.dates()
    if dates is None:
        return data
    for cases in data.by_missing_pattern():
        if cases.sites.n_sites < _io.MIN_SITES:
            continue
        batch = Batch.adjusted(cases.values[None], None, cases.variable_pairs, 0)
        prepared = prepare(batch, cases.sites)
        own_dates = dates.select(cases.keep)
        if shares_a_season(prepared, cases.sites, own_dates, labels.unit).any():
            trends = *labels.trends, "season"
            metadata = replace(data.metadata, labels=labels._replace(trends=trends))
            covariates = data.covariates or _io.Covariates([], [], (), None)
            covariates = covariates._replace(trends=trends, dates=dates)
            return replace(data, metadata=metadata, covariates=covariates)
    return data


def describe_mismatch(
    data: _io.Observations, method: str, plain: bool, by_ranks: bool, found: Mask
) -> str:
    """Word a flaw that a feature with a finding shares with the target, or return "".

    A `plain` coefficient suffers from uneven variance, and one `by_ranks` from sharp regions. A
    finding stands where the test of the correlation, which allows for all the flaws, makes it too.
    """
    labels = data.metadata.labels
    n_features = len(labels.features)
    periodic, grained, uneven, sharp = np.zeros((4, n_features), dtype=bool)
    dates = None if "season" in labels.trends else data.dates()
    doubtful = found.copy()
    geometry = None
    for cases in adjusted(data, method).by_missing_pattern():
        sites = cases.sites
        if sites.n_sites < _io.MIN_SITES or _io.at_one_place(sites):
            continue
        if geometry is None or geometry.sites is not sites:
            geometry = SiteGeometry.of(sites, Execution())
        rank = int(np.max(cases.n_terms))
        batch = Batch.adjusted(cases.values[None], None, cases.variable_pairs, rank)
        prepared = prepare(batch, sites)
        with one_blas_thread():
            tests = correlate(geometry, prepared).tests
        doubtful[cases.columns] &= ~(tests.pvalue("two-sided") < ALPHA)
        own_dates = dates and dates.select(cases.keep)
        seasonal = shares_a_season(prepared, sites, own_dates, labels.unit)
        least = _PERIODIC_ON_A_LINE if geometry.is_line else _PERIODIC
        periodic[cases.columns] = seasonal | (tests.periodicity > least)
        grained[cases.columns] = _share_a_grain(geometry, cases)
        uneven[cases.columns] = plain & (tests.variance_inflation > _UNEVEN)
        if by_ranks and isinstance(cases.sites, PointSites):
            by_row = _has_sharp_regions(cases.sites, cases.values)
            sharp[cases.columns] = by_row[cases.variable_pairs].all(axis=1)
    by_scale = "MultiscaleCorrelation"
    flaws = (
        (periodic, "share a season, a period or a repeating texture", by_scale),
        (grained, "have ridges in the same direction", by_scale),
        (uneven, "vary most in the same places", by_scale),
        (sharp, "have even regions with sharp edges", "Codispersion as the estimator"),
    )
    for where, flaw, other in flaws:
        if names := list(map(repr, compress(labels.features, where & doubtful))):
            return (
                f"{_io.list_some(names)} and {labels.target!r} {flaw}, which spectral surrogates "
                f"do not imitate, so the p-values would be too small. Use {other}, or pass your "
                "own maps as surrogates."
            )
    return ""


def _share_a_grain(geometry: SiteGeometry, cases: _io.CompleteCases) -> Mask:
    """Return which features vary with the target much more by direction than by distance alone.

    The surrogates of a raster keep its grain, unless that is made of sharp lines.
    """
    sites = geometry.sites.projected()
    at_risk = np.full(len(cases.columns), bool(geometry.planes))
    threshold = _GRAINED
    if at_risk.any() and isinstance(sites, LatticeSites) and sites.dense:
        threshold = _LINED
        sharp = _has_sharp_regions(sites, cases.values)
        at_risk = sharp[cases.variable_pairs].min(axis=1)
    if not at_risk.any():
        return at_risk
    plane = geometry.planes[0]
    _, rest = geometry.eigenvectors.split(standardize(cases.values, plane.weights).z)
    splits = [Partition(geometry.plane_bounds), Partition(geometry.plane_bounds, 8)]
    pairs = cases.variable_pairs
    mean_squares = plane.weigh(rest**2).mean(axis=1)
    independent = plane.weight_squares * mean_squares[pairs].prod(axis=1)
    measured = autocovariances(plane, rest, splits, geometry.execution)
    added = [row_products(each.factors(), pairs) for each in measured]
    by_ring, by_sector = independent + added
    # Each stratum's estimates have noise, which related maps share.
    n_strata = 8 * len(geometry.plane_bounds)
    covariance = row_products(rest, pairs, plane.weights) / plane.n_sites
    r_squared = np.nan_to_num(ratio(covariance**2, mean_squares[pairs].prod(axis=1)))
    noise = (2 * n_strata * r_squared + 4 * np.sqrt(n_strata)) / plane.n_sites
    usual = np.maximum(by_ring, independent)
    return at_risk & (by_sector > (threshold + noise) * usual)


def _has_sharp_regions(sites: PointSites, values: Floats) -> Mask:
    """Return which rows' normal scores step between neighbours with heavy tails."""
    points = sites.axes.T
    chosen = np.arange(0, len(points), 1 + len(points) // _MOST_NEIGHBORS)
    distances, nearest = KDTree(points).query(points[chosen], 2)
    # Steps over unequal distances would have heavy tails on any field.
    low, high = np.quantile(distances[:, 1], [0.5, 0.9])
    alike = (distances[:, 1] >= low * 0.999) & (distances[:, 1] <= high * 1.001)
    scores = special.ndtri(stats.rankdata(values, axis=1) / (len(points) + 1))
    squares = (scores[:, chosen[alike]] - scores[:, nearest[alike, 1]]) ** 2
    return (squares**2).mean(axis=1) > (3 + _SHARP) * squares.mean(axis=1) ** 2


def describe_significance(
    subject: str, rows: pd.DataFrame, maps: str, unit: str | None, alternative: str
) -> str:
    """Say what surrogates showed of one feature's rows of a summary."""
    rows = rows.dropna(subset="adjusted_pvalue")
    if rows.empty:
        return f"The {subject} does not exist, so it could not be tested."
    pvalue = rows.adjusted_pvalue.min()
    beyond = rows[rows.adjusted_pvalue <= ALPHA]
    negation = "" if len(beyond) else "not "
    verdict = f"The {subject} is {negation}significant at the 5% level"
    sides = alternative if alternative == "two-sided" else "one-sided"
    if len(rows) == 1:
        return f"{verdict} ({rows.coef.iloc[0]:.2f}, {sides} p {format_p(pvalue)}, against {maps})."
    parts = "bins" if "upper_bounds" in rows else "values"
    parts = "sites" if "n_neighbors" in rows else parts
    text = (
        f"{verdict} ({sides} p {format_p(pvalue)} for all {len(rows):,} {parts} at once, against "
        f"{maps})."
    )
    if len(beyond):
        text += (
            f" It is beyond chance at {len(beyond):,} of them, where it runs from "
            f"{beyond.coef.min():.2f} to {beyond.coef.max():.2f}"
        )
        if parts == "bins":
            text += (
                f"; they end at distances from {beyond.upper_bounds.min():,.4g} to "
                f"{beyond.upper_bounds.max():,.4g}{f' {unit}' if unit else ''}"
            )
        text += "."
    return text
