"""The modified t-test of each feature against the target.

1. Take out any covariates, and measure both Moran correlograms.
2. Estimate the effective sample size from them; with "auto", by log bins where those see more.
3. With "auto", have the test of a correlation confirm what is significant.
4. Refer F to the degrees of freedom that are left.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._io import MIN_SITES, Grouped, Observations
from ..._moments import ratio, restandardize, standardize
from ..._out_of_core import LazyRaster, PairMoments, scan_raster
from ..._pair_sums import Execution, Partition, Products, Subset
from ..._runtime import one_blas_thread
from ..._typing import Floats, Ints
from ..correlation.pool import shares_of
from ..shared.adjustment import adjusted
from ..shared.bins import mean_score
from ..shared.by_level import sum_pyramid
from ..shared.groups import map_groups, parts_to_test, within_groups
from ..shared.result import Internal, UndefinedResults
from . import effective_size, formulas
from .correlograms import CorrelogramBuilder, Stratification
from .effective_size import (
    BinnedSizes,
    FTests,
    ModifiedTests,
    choose_by_bins,
    confirm,
    note_untestable,
    warn_of_bins,
)
from .formulas import Correlogram, widening_for_skew

_ONE_PAIR = np.array([[0, 1]])


class TTests(ModifiedTests):
    """The fitted attributes of ``ModifiedTTest``."""

    n_samples: Ints
    moran_x: Floats
    moran_y: Floats
    mean: Internal[Floats]  # (p, 2): of each feature, and of the target at its sites.
    scale: Internal[Floats]


class _Measured(NamedTuple):
    """The correlograms of some variables at the same sites."""

    columns: Ints
    variable_pairs: Ints  # For each of `columns`, rows of what follows.
    names: list[Any]
    mean: Floats
    scale: Floats
    correlograms: list[Correlogram]
    coef: Floats  # For each of `columns`.
    widening: Floats  # Likewise.
    rank: Ints | int


class _ByBins(NamedTuple):
    """The tests of one map, before any second opinion."""

    tests: FTests
    others: dict[str, Any]  # The remaining fields of `TTests`.
    undefined: UndefinedResults


@one_blas_thread()
def modified_t_test(
    data: Observations | LazyRaster | Grouped,
    stratification: Stratification,
    method: str,
    alternative: str,
    execution: Execution,
) -> TTests:
    """Test each feature's correlation with the target, on the sites that have both."""
    by_bins = partial(_test_by_bins, stratification, method, alternative)
    if isinstance(data, Grouped):
        tests, others, undefined = _test_groups(by_bins, data, execution)
    else:
        tests, others, undefined = by_bins(data, execution)
    if stratification.bins.auto:
        ask = partial(effective_size.against_target, data, method, execution)
        tests = confirm(tests, ask)
    features = data.metadata.labels.features
    note_untestable(undefined, tests, slice(None), features.__getitem__)
    undefined.warn()
    return TTests(**tests.figures(), **others, method=method, alternative=alternative)


def _test_by_bins(
    stratification: Stratification,
    method: str,
    alternative: str,
    data: Observations | LazyRaster,
    execution: Execution,
) -> _ByBins:
    labels = data.metadata.labels
    bins = stratification.bins
    p = len(labels.features)
    n_samples = np.zeros(p, np.int64)
    if isinstance(data, Observations):
        sites = data.sites
        builder = stratification.builder(sites, execution, p + 1)
        measured = _measure(adjusted(data, method), builder, n_samples)
    else:
        sites, moments = scan_raster(data, execution.runner)
        execution = execution.for_tiles() or execution
        builder = stratification.builder(sites, execution, p + 1)
        n_samples[:] = moments.n_samples
        measured = _measure_by_tile(data, moments, sites.sample_values, builder)

    undefined = UndefinedResults()
    coef, widening = np.full((2, p), np.nan)
    ranks = np.zeros(p, np.int64)
    by_partition = np.full((len(BinnedSizes._fields), p), np.nan)
    moran = np.full((2, p, *builder.shape), np.nan)
    mean, scale = np.zeros((2, p, 2))
    n_pairs = np.zeros((p, *builder.shape), np.int64)
    for part in measured:
        columns = part.columns
        pairs = part.variable_pairs
        correlogram = part.correlograms[0]
        undefined.add_constant(labels, part.names, part.scale == 0)
        by_partition[:, columns] = BinnedSizes.of(part.correlograms, pairs, bins.auto)
        coef[columns] = part.coef
        widening[columns] = part.widening
        ranks[columns] = part.rank
        n_pairs[columns] = correlogram.counts.reshape(builder.shape)
        moran[:, columns] = builder.table(correlogram, part.scale)[pairs.T]
        mean[columns] = part.mean[pairs]
        scale[columns] = part.scale[pairs]
    undefined.add(UndefinedResults.TOO_FEW, labels.features, n_samples < MIN_SITES)

    sizes = BinnedSizes(*by_partition)
    if not bins.auto:
        warn_of_bins(coef, sizes, slice(None), labels.features.__getitem__)
    ess, departures = choose_by_bins(coef, sizes, bins, sites, labels)
    others: dict = {"n_samples": n_samples, "n_pairs": n_pairs, "widening": widening}
    others |= {"moran_x": moran[0], "moran_y": moran[1], "mean": mean, "scale": scale}
    others |= {"upper_bounds": builder.bounds, "algorithm": builder.execution.algorithm}
    return _ByBins(FTests(coef, ess, ranks, departures, alternative), others, undefined)


def _test_groups(
    by_bins: Callable[[Observations, Execution], _ByBins],
    grouped: Grouped,
    execution: Execution,
) -> _ByBins:
    """Test the weighted mean of the r of independent maps, whose variances add."""
    parts = parts_to_test(grouped)
    within = within_groups(execution, len(parts))

    def test(numbers: list[int]) -> list[_ByBins]:
        return [by_bins(parts[number], within) for number in numbers]

    p = len(grouped.metadata.positions)
    by_group = dict(map_groups(test, parts, p + 1, execution.runner))
    coef, ess, rank = np.full((3, p, len(grouped.labels)), np.nan)
    for number, (tests, _, _) in by_group.items():
        coef[:, number] = np.where(tests.dof > 0, tests.coef, np.nan)
        ess[:, number] = tests.ess
        rank[:, number] = tests.rank
    grouped.warn_of_left_out(coef)
    shares = shares_of(grouped.weights(), coef)

    def total(values: Floats, power: int) -> Floats:
        return (shares**power * np.nan_to_num(values)).sum(axis=1)

    first = next(iter(by_group.values()))
    size = 1 + 1 / total(ratio(1, ess - 1), 2)
    pooled = first.tests._replace(coef=total(coef, 1), ess=size, rank=total(rank, 1))
    return _ByBins(pooled, first.others, UndefinedResults())


def _measure(
    data: Observations, builder: CorrelogramBuilder, n_samples: Ints
) -> Iterator[_Measured]:
    """Measure the features that have enough sites, and write the counts of all to `n_samples`."""
    for batch in data.batches():
        for cases in batch:
            n_samples[cases.columns] = cases.sites.n_sites
        batch = [cases for cases in batch if cases.sites.n_sites >= MIN_SITES]
        scaled = [standardize(cases.values, cases.sites.weights) for cases in batch]
        both = zip(batch, scaled, strict=True)
        subsets = [Subset(cases.sites, cases.keep, own.z) for cases, own in both]
        sums = builder.sums.products(subsets)
        for cases, (z, mean, scale), products in zip(batch, scaled, sums, strict=True):
            weights = cases.sites.weights
            pairs = cases.variable_pairs
            yield _Measured(
                columns=cases.columns,
                variable_pairs=pairs,
                names=data.names(cases),
                mean=mean,
                scale=scale,
                correlograms=builder.correlograms(products, weights),
                coef=formulas.pair_correlations(z, scale, pairs, weights),
                widening=widening_for_skew(z, pairs, weights),
                rank=cases.rank(pairs),
            )


def _measure_by_tile(
    raster: LazyRaster,
    moments: PairMoments,
    sample: Floats,
    builder: CorrelogramBuilder,
) -> Iterator[_Measured]:
    """Do as `_measure`. A `sample` of the cells, the target last, shows how skewed they are."""
    labels = raster.metadata.labels
    strata = builder.strata
    execution = builder.execution
    for feature in np.flatnonzero(moments.n_samples >= MIN_SITES).tolist():
        found = sum_pyramid(raster, feature, moments, strata, execution)
        neighbor_sums = partial(found.neighbor_sums, strata=strata, execution=execution)
        products = Products(found.counts, found.sums, neighbor_sums, found.counts)
        scale = moments.deviation[:, feature]
        both = sample[[feature, -1]].compress(~np.isnan(sample[feature]), axis=1)
        z = standardize(both).z if both.size else both
        yield _Measured(
            columns=np.array([feature]),
            variable_pairs=_ONE_PAIR,
            names=[labels.features[feature], labels.target],
            mean=moments.mean[:, feature],
            scale=scale,
            correlograms=builder.correlograms(products, None, found.sizes),
            coef=np.clip([found.correlation if scale.all() else np.nan], -1, 1),
            widening=widening_for_skew(z, _ONE_PAIR, None),
            rank=0,
        )


def score_t_test(
    fit: TTests, data: Observations, method: str, execution: Execution
) -> float:
    """Return how well the fitted correlograms predict the pairs of held-out `data`."""
    p = len(fit.coef)
    n_sectors = fit.n_pairs[0].size // len(fit.upper_bounds)
    split = Partition(fit.upper_bounds, n_sectors)
    builder = CorrelogramBuilder(data.sites, [split], execution, p + 1)
    x_scores, y_scores = np.full((2, p), np.nan)
    for cases in adjusted(data, method).by_missing_pattern():
        columns = cases.columns
        if cases.sites.n_sites < 2:
            continue
        # Features with other gaps in training saw y with other moments.
        curves = np.nan_to_num(fit.moran_y[columns]).reshape(len(columns), -1)
        keys = np.c_[fit.mean[columns, 1], curves]
        _, first, target_of_column = np.unique(
            keys, axis=0, return_index=True, return_inverse=True
        )
        targets = columns[first]
        values = np.vstack([cases.features, np.tile(cases.target, (len(targets), 1))])
        mean = np.r_[fit.mean[columns, 0], fit.mean[targets, 1]]
        scale = np.r_[fit.scale[columns, 0], fit.scale[targets, 1]]
        if method == "spearman":  # Held-out ranks have their own range.
            _, mean, own = standardize(values, cases.sites.weights)
            scale = np.where(scale > 0, own, 0.0)
        moran = np.concatenate([fit.moran_x[columns], fit.moran_y[targets]])
        z = restandardize(values, mean, scale)
        found = builder.score(cases.sites, z, moran, scale)
        of_features, of_targets = np.split(found, [len(columns)])
        x_scores[columns] = of_features
        y_scores[columns] = of_targets[target_of_column.ravel()]
    return mean_score(np.append(x_scores, mean_score(y_scores)))
