"""The tests and the variances by band of predicted rasters on Dask."""

import math
from dataclasses import replace

import numpy as np

from ..._io import Block, Layers, check_predictions, refuse_lacking_predictions
from ..._moments import PEARSON
from ..._out_of_core import LazyRaster
from ..._runtime import Runner
from ...exceptions import TooLargeError
from ..correlation.pair_results import PairResults, join, stack
from ..correlation.pipeline import Options
from ..correlation.routes.tiled.by_block import correlate_lazy_pair, in_tiles
from ..correlation.routes.tiled.lazy_pair import LazyPair, Scaling, StoredPair
from ..correlation.routes.tiled.summaries import Summary
from ..correlation.routes.tiled.survey import sample_cells
from .in_memory import Measured, Moments, refuse_constant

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
    return Measured(
        found,
        stack([found]),
        np.array([by_model]),
        np.ones(1),
        whole,
        n_samples,
        "fft",
        options,
    )


def _survey(grid: LazyRaster, runner: Runner) -> tuple[Scaling, int]:
    """Check the predictions on a sample. Return what scales all maps alike, and y's cells."""
    target = grid.layers.target
    assert target is not None
    alone = replace(grid, layers=Layers([target], target))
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
        refuse_lacking_predictions(name, known.n_samples - sample.n_samples)
        block = Block.stack(np.arange(1), sample.values[:1], y)
        check_predictions(block, [name], layer.is_screened)
        if (block.target != y).any():  # Two classes have become 0 and 1.
            centre = np.array([0, y.min(), 0])
            unit = np.array([1, np.ptp(y), 1])
    return Scaling(centre, unit, None, float(known.weights.mean())), known.n_samples
