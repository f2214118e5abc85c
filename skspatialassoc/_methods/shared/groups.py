"""What statistics of groups share: which can be tested, with which features, in what order."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any, TypeVar

from ..._io import MIN_SITES, Blocks, Grouped, Observations
from ..._pair_sums import Execution
from ..._runtime import Runner, spans
from .adjustment import design_of

T = TypeVar("T")

# Groups with the same sites go into one task until it has about so many values.
_TASK_VALUES = 2**19


def parts_to_test(grouped: Grouped) -> dict[int, Observations]:
    """Return the groups whose covariates leave enough of their sites to test."""

    def has_room(part: Observations) -> bool:
        design = design_of(part)
        return design is None or not design.exhausts(part.sites.n_sites - MIN_SITES)

    return {number: part for number, part in grouped.parts.items() if has_room(part)}


def within_groups(execution: Execution, n_groups: int) -> Execution:
    """Return the options for the work on one group; several groups take the threads themselves."""
    n_jobs = execution.runner.n_jobs if n_groups == 1 else 1
    return replace(execution, runner=Runner(n_jobs))


def batches_of_groups(
    parts: dict[int, Observations], n_variables: int
) -> list[list[int]]:
    """Return the numbers of the groups, with some of those at the same sites together."""
    by_sites: dict[int, list[int]] = {}
    for number, part in parts.items():
        by_sites.setdefault(id(part.sites), []).append(number)
    batches = []
    for numbers in by_sites.values():
        n_values = parts[numbers[0]].sites.n_sites * n_variables
        batches += [numbers[s] for s in spans(len(numbers), _TASK_VALUES // n_values)]
    return batches


def map_groups(
    function: Callable[[list[int]], list[T]],
    parts: dict[int, Observations],
    n_variables: int,
    runner: Runner,
) -> Iterator[tuple[int, T]]:
    """Yield each group's number and result. A call gets one of `batches_of_groups`."""
    batches = batches_of_groups(parts, n_variables)
    tasks = [(numbers,) for numbers in batches]
    results = Runner(runner.n_jobs).stream_on_threads(function, tasks, "Groups")
    each = zip(chain.from_iterable(batches), chain.from_iterable(results), strict=True)
    return runner.track(each, len(parts), "Groups")


def with_features(
    grouped: Grouped, names: list[Any], blocks_of: Callable[[Observations], Blocks]
) -> Grouped:
    """Return the same maps with other features, which have no gaps."""
    numbers = list(range(len(names)))
    labels = grouped.metadata.labels._replace(features=names)
    metadata = replace(grouped.metadata, labels=labels, positions=numbers)
    parts = {}
    for number, part in grouped.parts.items():
        own = replace(metadata, layout=part.metadata.layout)
        blocks = blocks_of(part)
        parts[number] = replace(part, metadata=own, blocks=blocks, complete=True)
    return replace(grouped, metadata=metadata, parts=parts)
