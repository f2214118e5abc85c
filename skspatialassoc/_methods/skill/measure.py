"""The tests and the variances by band of predictions: in memory, or by tiles on Dask."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ... import _io
from ..._moments import PEARSON
from ..._out_of_core import LazyRaster
from ..._runtime import Runner
from ..._typing import Floats
from ...exceptions import TooLargeError
from ..correlation.pair_results import PairResults, join, select, stack
from ..correlation.pipeline import Options
from ..correlation.routes.tiled.by_block import correlate_lazy_pair, in_tiles
from ..correlation.routes.tiled.lazy_pair import (
    LazyPair,
    Scaling,
    StoredPair,
    sample_cells,
)
from ..correlation.routes.tiled.summaries import Summary
from ..correlation.run import Map, Run
from ..shared.groups import with_features

# A spread below this share of the values' size is rounding.
ROUNDING = 1e-12


class Moments(NamedTuple):
    """Of one map, with last axes (model, band); the last band is the whole map."""

    truth: Floats  # The variances of y, alike for all models.
    prediction: Floats
    error: Floats
    with_whole_error: Floats  # Covariances.
    spread: Floats  # The product of the spreads of two errors' difference and sum.


class Measured(NamedTuple):
    """What a route finds. The pairs are each model with y, and then the comparisons."""

    found: PairResults
    by_group: PairResults
    by_map: Floats  # The `Moments` of each.
    weights: Floats  # Of the maps.
    whole: Any  # R², the RMSE and the bias over all sites.
    n_samples: int
    algorithm: str
    options: Options  # As they were used.


def measure_in_memory(
    grouped: _io.Grouped, reference: int, options: Options
) -> Measured:
    """Measure one map, or several."""
    m = len(grouped.metadata.positions)
    others = np.delete(np.arange(m), reference)
    whole = _whole_figures(grouped)
    # Two errors have equal variances where their difference and their sum are uncorrelated.
    labels = grouped.metadata.labels
    names = [*labels.features, labels.target]
    for sign in ("less", "plus"):
        rest = f"{sign} those of {names[reference]}"
        names += [f"the errors of {names[k]} {rest}" for k in others]
    derived = with_features(grouped, names, partial(_variables, reference))
    differences = m + 1 + np.arange(m - 1)
    with_truth = np.c_[np.arange(m), np.full(m, m)]
    pairs = np.r_[with_truth, np.c_[differences, differences + m - 1]]
    run = Run(derived, options, len(pairs))
    _, pooled_batches, batches = zip(*run.correlate(run.listed(pairs)), strict=True)
    found: PairResults = join(np.concatenate, pooled_batches)
    advice = "If those values are right, compare their logarithms."
    run.warnings.warn_of_influence(advice)

    grouped.warn_of_all_but(grouped.parts)
    maps = run.maps.values()
    by_map = np.array([_moments(each, m, reference, run.options) for each in maps])
    sizes = [each.data.sites.n_sites for each in maps]
    weights = sizes * grouped.mean_weights()[list(run.maps)]
    by_group = select(join(np.concatenate, batches), np.s_[:, list(run.maps)])
    return Measured(
        found, by_group, by_map, weights, whole, sum(sizes), run.algorithm, run.options
    )


def _variables(reference: int, part: _io.Observations) -> _io.Blocks:
    """Return the predictions, y, and the differences and then the sums of the errors."""
    cases = part.complete_cases()
    others = np.delete(cases.features, reference, axis=0)
    own = cases.features[reference]
    derived = np.vstack([others - own, others + own - 2 * cases.target])
    sizes = np.maximum(np.abs(others).max(axis=1), np.abs([own, cases.target]).max())
    derived[np.ptp(derived, axis=1) < ROUNDING * np.tile(sizes, 2)] = 0
    rows = np.vstack([cases.features, cases.target, derived])
    return _io.held([_io.Block.stack(np.arange(len(rows)), rows, None)])


def _whole_figures(grouped: _io.Grouped) -> tuple[Floats, Floats, Floats]:
    """Return R², the RMSE and the bias over all sites of all maps."""
    cases = {k: part.complete_cases() for k, part in grouped.parts.items()}
    weights = grouped.site_weights(cases)
    y = np.hstack([each.target for each in cases.values()])
    refuse_constant(y)
    errors = np.hstack([each.features for each in cases.values()]) - y
    squares = np.average(errors**2, 1, weights)
    variance = np.average((y - np.average(y, 0, weights)) ** 2, 0, weights)
    return 1 - squares / variance, np.sqrt(squares), np.average(errors, 1, weights)


def _moments(source: Map, m: int, reference: int, options: Options) -> Moments:
    sites = source.data.sites
    rows = source.data.take(np.arange(m + 1)).copy()
    rows[:m] -= rows[m]
    assert options.bandwidths is not None
    space = source.layout.space
    bands = space.split(rows, options.bandwidths, options.execution.runner)

    def covariance(a: Floats, b: Floats) -> Floats:
        return sites.weigh(a * b).mean(axis=-1)

    rows -= sites.weigh(rows).mean(axis=-1, keepdims=True)
    found = []
    for band in (*bands, rows):
        band -= sites.weigh(band).mean(axis=-1, keepdims=True)
        errors = band[:m]
        others = 0, band[m], -errors[reference], errors[reference]
        own = [errors + other for other in others]
        error, prediction, difference, total = map(covariance, own, own)
        truth = np.full(m, covariance(band[m], band[m]))
        with_whole = covariance(errors, rows[:m])
        spread = np.sqrt(difference * total)
        found.append(Moments(truth, prediction, error, with_whole, spread))
    return Moments(*np.moveaxis(np.array(found), 0, -1))


def refuse_constant(y: Floats) -> None:
    """Refuse a truth that does not vary."""
    if not (len(y) and np.ptp(y)):
        raise ValueError(
            "y is constant, so no model can have skill. Pass a y that varies."
        )


# Blocks cannot show where fewer cells lie.
_LEAST_SHARE = 0.01
# Pairs of maps, as mixtures of a prediction, y, and the reference's prediction.
_WITH_TRUTH = [[1, 0, 0], [0, 1, 0]]
_ERRORS = [[1, -1, 0], [0, 1, 0]]
_DIFFERENCE_AND_SUM = [[1, 0, -1], [1, -2, 1]]


def measure_by_tiles(grid: LazyRaster, reference: int, options: Options) -> Measured:
    """Take each pair of maps through the tiles in turn."""
    options = options._replace(execution=in_tiles(options.execution))
    scaling, n_samples = _survey(grid, options.execution.runner)
    grid = replace(grid, covariates=(grid.layers.features[reference],))

    def correlate(
        model: int, mixing: list[list[int]]
    ) -> tuple[PairResults, list[Summary]]:
        nonlocal options
        stored = StoredPair.of(grid, model, options.execution.runner)
        cells = LazyPair.of(stored, scaling._replace(mixing=np.array(mixing, float)))
        found, options, summaries = correlate_lazy_pair(cells, PEARSON, options)
        return found, summaries

    tests, comparisons, moments, biases = [], [], [], []
    for model in range(len(grid.layers.features)):
        found, with_truth = correlate(model, _WITH_TRUTH)
        tests.append(found)
        prediction, truth = np.transpose([each.variances for each in with_truth])
        _, errors = correlate(model, _ERRORS)
        error = np.array([each.variances[0] for each in errors])
        with_whole = np.array([each.covariances_with(errors[-1])[0] for each in errors])
        biases.append(errors[-1].means[0])
        spread = np.zeros(len(errors))
        if model != reference:
            found, both = correlate(model, _DIFFERENCE_AND_SUM)
            comparisons.append(found)
            spread = np.sqrt([each.variances.prod() for each in both])
        moments.append(Moments(truth, prediction, error, with_whole, spread))
    by_model = Moments(*np.swapaxes(moments, 0, 1))
    squares = by_model.error[:, -1] + np.square(biases)
    unit = scaling.unit[0]
    whole = 1 - squares / truth[-1], unit * np.sqrt(squares), unit * np.array(biases)
    found = join(np.concatenate, tests + comparisons)
    one_map = stack([found]), np.array([by_model]), np.ones(1)
    return Measured(found, *one_map, whole, n_samples, "fft", options)


def _survey(grid: LazyRaster, runner: Runner) -> tuple[Scaling, int]:
    """Check the predictions on a sample. Return what scales all maps alike, and y's cells."""
    target = grid.layers.target
    assert target is not None
    alone = replace(grid, layers=_io.Layers([target], target))
    known = sample_cells(StoredPair.of(alone, 0, runner))
    y = known.values[1]
    refuse_constant(y)
    if known.n_samples < _LEAST_SHARE * math.prod(grid.window.shape):
        raise TooLargeError(
            f"Only {known.n_samples:,} cells of this large raster have a truth, too few for "
            "tiles. Pass those cells as a table, with their coordinates."
        )
    centre = np.full(3, np.median(y))
    unit = np.full(3, np.ptp(y))
    for model, layer in enumerate(grid.layers.features):
        sample = sample_cells(StoredPair.of(grid, model, runner))
        name = repr(grid.metadata.labels.features[model])
        _io.refuse_lacking_predictions(name, known.n_samples - sample.n_samples)
        block = _io.Block.stack(np.arange(1), sample.values[:1], y)
        _io.check_predictions(block, [name], layer.is_screened)
        if (block.target != y).any():  # Two classes have become 0 and 1.
            centre = np.array([0, y.min(), 0])
            unit = np.array([1, np.ptp(y), 1])
    return Scaling(centre, unit, None, float(known.weights.mean())), known.n_samples
