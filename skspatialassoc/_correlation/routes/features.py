"""Test each feature against the target: in one map, in several, or in a raster on Dask."""

from typing import Any

import numpy as np

from ..._inputs import Grouped, LazyRaster
from ..findings import join
from ..pipeline import Options
from ..results import BandCorrelations, Correlations, GroupTests
from ..run import Run
from .tiled.by_block import find_by_block


def correlate_features(source: Grouped | LazyRaster, options: Options) -> list[Any]:
    """Return the tests, by band if the options have any; and then those of any groups."""
    kind = BandCorrelations if options.has_bands else Correlations
    if isinstance(source, LazyRaster):
        found, options, notes = find_by_block(source, options)
        notes.warn(
            "the values are too few or constant, or any covariates explain them entirely"
        )
        return [kind.of(found, options, "fft")]
    p = len(source.metadata.positions)
    run = Run(source, options, p)
    pairs = np.column_stack([np.arange(p), np.full(p, p)])
    _, by_piece, of_groups = zip(*run.find(run.listed(pairs)), strict=True)
    run.notes.warn()
    pooled = join(np.concatenate, by_piece)
    results: list[Any] = [kind.of(pooled, run.options, run.algorithm)]
    if source.has_groups:
        by_group = join(np.concatenate, of_groups)
        tests = by_group.bands if options.has_bands else by_group.whole
        results.append(GroupTests.of(source.labels, tests, options.alternative))
    return results
