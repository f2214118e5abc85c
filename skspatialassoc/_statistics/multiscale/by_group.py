"""Test each band in several independent maps, and in all of them together."""

import numpy as np

from ..._inputs import Grouped, Observations
from ..._pairs import ExecutionOptions
from ..._typing import Floats
from ..common.groups import map_groups, methods_for_all
from ..common.result import UndefinedResults
from ..correlation import (
    GroupTests,
    PairTests,
    SiteGeometry,
    algorithm_for,
    pool,
    shares_of,
    stack_tests,
)
from .bands import ScaleSpace, common_bandwidths
from .by_band import BandCorrelations, BandTests, measure_bands


def multiscale_by_group(
    grouped: Grouped,
    bandwidths: Floats | None,
    method: str,
    alternative: str,
    execution: ExecutionOptions,
) -> tuple[BandCorrelations, GroupTests]:
    """Return the pooled tests of each feature's bands, and those of the groups."""
    parts = list(grouped.parts.values())
    spaces = {sites: ScaleSpace(sites) for sites in {part.sites for part in parts}}
    widths = (
        common_bandwidths([spaces[part.sites] for part in parts], execution.runner)
        if bandwidths is None
        else bandwidths
    )
    methods = methods_for_all(grouped, method)

    def measure(same: list[Observations], within: ExecutionOptions) -> list[BandTests]:
        space = spaces[same[0].sites]
        geometry = SiteGeometry.of(space.sites, within)
        return [
            measure_bands(
                part,
                space,
                widths,
                methods,
                alternative,
                within,
                UndefinedResults(),
                geometry,
            )
            for part in same
        ]

    by_group = [_untested(methods, len(widths) + 1)] * len(grouped.labels)
    for number, found in map_groups(measure, grouped, execution):
        by_group[number] = found
    whole = stack_tests([each.whole for each in by_group])
    grouped.warn_of_left_out(whole.coef)
    by_band = [
        stack_tests(list(band))
        for band in zip(*(each.by_band for each in by_group), strict=True)
    ]
    weights = grouped.weights()
    shares = np.nan_to_num([each.shares for each in by_group])
    pooled = BandTests(
        whole=pool(whole, weights, alternative),
        by_band=[pool(band, weights, alternative) for band in by_band],
        shares=np.einsum("pg,gspb->spb", shares_of(weights, whole.coef), shares),
        n_samples=np.sum(
            [each.n_samples * ~np.isnan(each.whole.coef) for each in by_group], axis=0
        ),
        methods=methods,
        shared_season=np.any([each.shared_season for each in by_group], axis=0),
    )
    result = pooled.result(widths, algorithm_for(parts[0], execution), alternative)
    return result, GroupTests.of(
        grouped.labels, stack_tests(by_band, axis=2), alternative
    )


def _untested(methods: np.ndarray, n_bands: int) -> BandTests:
    p = len(methods)
    nothing = PairTests.undefined(p)
    shares = np.zeros((2, p, n_bands))
    return BandTests(
        nothing,
        [nothing] * n_bands,
        shares,
        np.zeros(p, np.int64),
        methods,
        np.zeros(p, bool),
    )
