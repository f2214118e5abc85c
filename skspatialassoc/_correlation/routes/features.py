"""Test each feature against the target: in one map, in several, or in a raster on Dask."""

import numpy as np

from ..._common.result import Result
from ..._inputs import Grouped, LazyGrid
from ..find import Options
from ..findings import join
from ..results import BandCorrelations, Correlations, GroupTests
from ..run import Run
from .tiled.by_block import find_by_block


def correlate_features(source: Grouped | LazyGrid, options: Options) -> list[Result]:
    """Return the tests, by band if the options have any; and then those of any groups."""
    kind = BandCorrelations if options.has_bands else Correlations
    if isinstance(source, LazyGrid):
        return [kind.of(*find_by_block(source, options), "fft")]
    p = len(source.metadata.positions)
    run = Run(source, options, p)
    pairs = np.column_stack([np.arange(p), np.full(p, p)])
    _, by_piece, of_groups = zip(*run.test(run.listed(pairs)), strict=True)
    pooled = join(np.concatenate, by_piece)
    results: list[Result] = [kind.of(pooled, run.options, run.algorithm)]
    if source.has_groups:
        by_group = join(np.concatenate, of_groups)
        tests = by_group.bands if options.has_bands else by_group.whole
        results.append(GroupTests.of(source.labels, tests, options.alternative))
    return results
