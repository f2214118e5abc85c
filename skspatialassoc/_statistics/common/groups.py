"""What all statistics of groups share: one method for all, and the order of the work."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._formulas.moments import is_heavy_tailed
from ..._inputs import MIN_SITES, Grouped, Observations
from ..._pairs import ExecutionOptions, Runner
from .adjustment import design_of

T = TypeVar("T")

# Groups with the same sites go into one task until it has about so many values.
_TASK_VALUES = 2**19


def methods_for_all(grouped: Grouped, method: str) -> np.ndarray:
    """Return each feature's method. "auto" ranks a feature everywhere if any group asks for it."""
    ranked = np.full(len(grouped.metadata.positions), method == "spearman")
    for part in grouped.parts.values() if method == "auto" else ():
        for cases in part.by_missing_pattern():
            if cases.sites.n_sites:
                ranked[cases.columns] |= is_heavy_tailed(cases.values)[
                    cases.variable_pairs
                ].any(axis=1)
    return np.where(ranked, "spearman", "pearson").astype(object)


def parts_with_room(grouped: Grouped) -> dict[int, Observations]:
    """Return the groups whose covariates leave enough of their sites to test."""
    return {
        number: part
        for number, part in grouped.parts.items()
        if (design := design_of(part)) is None
        or not design.exhausts(part.sites.n_sites - MIN_SITES)
    }


def map_groups(
    function: Callable[[list[Observations], ExecutionOptions], list[T]],
    grouped: Grouped,
    execution: ExecutionOptions,
) -> Iterator[tuple[int, T]]:
    """Yield each group's number and result. A call gets groups that have the same sites."""
    by_sites: dict[int, list[int]] = {}
    for number, part in parts_with_room(grouped).items():
        by_sites.setdefault(id(part.sites), []).append(number)
    batches = []
    for numbers in by_sites.values():
        n_values = grouped.parts[numbers[0]].sites.n_sites * (
            len(grouped.metadata.positions) + 1
        )
        size = max(1, _TASK_VALUES // n_values)
        batches += [
            numbers[start : start + size] for start in range(0, len(numbers), size)
        ]
    runner = execution.runner
    within = replace(
        execution, runner=Runner(runner.n_jobs if len(batches) == 1 else 1)
    )
    tasks = [
        ([grouped.parts[number] for number in numbers], within) for numbers in batches
    ]
    results = Runner(runner.n_jobs).stream_on_threads(function, tasks, "Groups")
    each = (
        pair
        for numbers, found in zip(batches, results, strict=True)
        for pair in zip(numbers, found, strict=True)
    )
    return runner.track(each, sum(map(len, batches)), "Groups")
