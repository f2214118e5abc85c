"""Keep threads from multiplying: one for BLAS, and a count of those at work on one call."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()


@cache
def _blas() -> ThreadpoolController:
    # Finding the libraries takes longer than a small fit.
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS within the block, and then restore the user's own limits.

    On small matrices its threads cost more than they save, and far more on a busy machine.

    MKL and builds on OpenMP have a limit for each thread, so each sets and restores its own. Other
    builds have one for the process, which only the thread that set it may restore. So a thread
    leaves alone what it finds limited already.
    """
    with ExitStack() as limits:
        with _lock:
            libraries = _blas().lib_controllers
            if paths := [
                each.filepath for each in libraries if each.get_num_threads() != 1
            ]:
                limits.enter_context(_blas().select(filepath=paths).limit(limits=1))
        yield


T = TypeVar("T")

# While a thread runs a task, `workers` is the set of all that run tasks of the same outermost call.
_own = threading.local()


def n_working() -> int:
    """Return how many threads are at work on the same call as this one; 0 outside a task."""
    return len(getattr(_own, "workers", ()))


@contextmanager
def counted_as_workers(function: Callable[..., T]) -> Iterator[Callable[..., T]]:
    """Give `function` for a new pool's threads to run, and count this thread as waiting."""
    workers: set[int] = getattr(_own, "workers", set())

    def as_member(*arguments: Any) -> T:
        _own.workers = workers
        workers.add(threading.get_ident())
        try:
            return function(*arguments)
        finally:
            workers.discard(threading.get_ident())

    workers.discard(threading.get_ident())
    try:
        yield as_member
    finally:
        workers.add(threading.get_ident())
