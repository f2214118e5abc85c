"""Count the threads that work on one call, however deeply its tasks start threads of their own."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

# While a thread runs a task, `crew` is the set of all that run tasks of the same outermost call.
_own = threading.local()


def n_working() -> int:
    """Return how many threads of this one's crew are at work; 0 outside a task."""
    return len(getattr(_own, "crew", ()))


@contextmanager
def handed_to_crew(function: Callable[..., T]) -> Iterator[Callable[..., T]]:
    """Give `function` for a new pool's threads to run, and count this thread as waiting."""
    crew: set[int] = getattr(_own, "crew", set())

    def as_member(*arguments: Any) -> T:
        _own.crew = crew
        crew.add(threading.get_ident())
        try:
            return function(*arguments)
        finally:
            crew.discard(threading.get_ident())

    crew.discard(threading.get_ident())
    try:
        yield as_member
    finally:
        crew.add(threading.get_ident())
