"""Run functions of Dask arrays on the active scheduler, a batch at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from .._pairs import Runner

T = TypeVar("T")


def run_on_dask(
    tasks: Sequence[tuple[Callable[[list[Any]], T], list[Any]]],
    at_once: int,
    runner: Runner,
) -> Iterator[T]:
    """Yield each function of its arrays; the tasks of a batch share the chunks that they read."""
    import dask

    def run(batch: Sequence[tuple]) -> tuple[T, ...]:
        # Fused into each task, a chunk would be read again by every neighbouring tile.
        with dask.config.set({"optimization.fuse.active": False}):
            return dask.compute(
                *(dask.delayed(_Job(job).run)(arrays) for job, arrays in batch)
            )

    batches = (
        run(tasks[start : start + at_once]) for start in range(0, len(tasks), at_once)
    )
    return runner.track((part for batch in batches for part in batch), len(tasks))


class _Job:
    """Keeps Dask from taking a function's dataclasses apart in search of arrays."""

    def __init__(self, function: Callable[[list[Any]], Any]) -> None:
        self.function = function

    def run(self, arrays: list[Any]) -> Any:
        return self.function(arrays)
