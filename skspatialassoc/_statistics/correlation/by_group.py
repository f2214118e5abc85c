"""Test each feature in several independent maps, and in all of them together."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._inputs import MIN_SITES, CompleteCases, Grouped, Observations, at_one_place
from ..._pairs import ExecutionOptions
from ..._threads import one_blas_thread
from ..._typing import Ints
from ..common.adjustment import adjust, design_of, split_by_method
from ..common.groups import map_groups, methods_for_all
from .by_feature import Correlations, algorithm_for, correlate_rows
from .geometry import SiteGeometry
from .pooling import GroupTests, pool, stack_tests
from .steps import PairTests


@one_blas_thread()
def correlation_test_by_group(
    grouped: Grouped, method: str, alternative: str, execution: ExecutionOptions
) -> tuple[Correlations, GroupTests]:
    """Return the pooled test of each feature, and those of the groups."""
    p = len(grouped.metadata.positions)
    methods = methods_for_all(grouped, method)
    by_group = [PairTests.undefined(p) for _ in grouped.labels]
    n_samples = np.zeros(p, np.int64)
    for number, (found, counts) in map_groups(
        partial(_test_parts, methods, alternative), grouped, execution
    ):
        by_group[number] = found
        n_samples += counts * ~np.isnan(found.coef)
    tests = stack_tests(by_group)
    grouped.warn_of_left_out(tests.coef)
    pooled = pool(tests, grouped.weights(), alternative)
    algorithm = algorithm_for(next(iter(grouped.parts.values())), execution)
    result = Correlations.of(pooled, n_samples, methods, algorithm, alternative)
    return result, GroupTests.of(grouped.labels, tests, alternative)


def _test_parts(
    methods: np.ndarray,
    alternative: str,
    parts: list[Observations],
    execution: ExecutionOptions,
) -> list[tuple[PairTests, Ints]]:
    """Test groups that have the same sites, many in each pass over the site pairs."""
    results: list[tuple[PairTests, Ints]] = [
        (PairTests.undefined(len(methods)), np.zeros(len(methods), np.int64))
        for _ in parts
    ]
    geometry = None
    for batch in _batches(parts, methods):
        first = batch[0][1]
        if geometry is None or geometry.sites is not first.sites:
            geometry = SiteGeometry.of(first.sites, execution)
        offsets = np.cumsum([0, *(len(cases.values) for _, cases in batch)])
        pairs = [
            cases.variable_pairs + offset
            for (_, cases), offset in zip(batch, offsets, strict=False)
        ]
        values = (
            first.values
            if len(batch) == 1
            else np.vstack([cases.values for _, cases in batch])
        )
        found, _ = correlate_rows(
            geometry, values, np.vstack(pairs), first.rank, alternative
        )
        start = 0
        for number, cases in batch:
            tests, counts = results[number]
            tests.assign(
                cases.columns, found.select(slice(start, start + len(cases.columns)))
            )
            counts[cases.columns] = cases.sites.n_sites
            start += len(cases.columns)
    return results


def _batches(
    parts: list[Observations], methods: np.ndarray
) -> Iterator[list[tuple[int, CompleteCases]]]:
    """Yield adjusted variables that have the same sites and rank, each with its part's number."""
    complete: dict[int, list[tuple[int, CompleteCases]]] = {}
    for number, part in enumerate(parts):
        design = design_of(part)
        for unsplit in part.by_missing_pattern():
            sites = unsplit.sites
            if sites is not part.sites and (
                sites.n_sites < MIN_SITES or at_one_place(sites)
            ):
                continue
            for name, unadjusted in split_by_method(unsplit, methods):
                cases = adjust(unadjusted, design, name)
                if sites is part.sites and len(parts) > 1:
                    complete.setdefault(cases.rank, []).append((number, cases))
                else:
                    yield [(number, cases)]
    yield from complete.values()
