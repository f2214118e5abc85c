"""Run tasks through joblib or on threads, in order, and keep the threads from multiplying."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import starmap
from typing import Any, TypeAlias, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import ThreadingBackend, get_active_backend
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
            paths = [each.filepath for each in libraries if each.get_num_threads() != 1]
            if paths:
                limits.enter_context(_blas().select(filepath=paths).limit(limits=1))
        yield


T = TypeVar("T")
Tasks: TypeAlias = Sequence[tuple]  # The arguments of each call.


def spans(length: int, size: int) -> list[slice]:
    """Cut a length into batches of at most `size`, and at least one, each."""
    size = max(size, 1)
    return [slice(k, min(k + size, length)) for k in range(0, length, size)]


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


_MOST_RESTARTS = 3


@dataclass(frozen=True)
class Runner:
    """How work is run. It never changes a result, as sums are added in task order."""

    n_jobs: int | None = None
    verbose: bool = False

    @property
    def n_workers(self) -> int:
        """How many tasks can run at once."""
        return int(effective_n_jobs(self.n_jobs))

    def map(self, function: Callable[..., T], tasks: Tasks) -> Iterator[T]:
        """Yield ``function(*task)`` for each task, on the active joblib backend."""
        if len(tasks) < 2 or self.n_workers == 1:
            results: Iterable[T] = starmap(function, tasks)
        elif isinstance(get_active_backend(prefer="threads")[0], ThreadingBackend):
            results = self._run_on_threads(function, tasks)
        else:
            results = self._run_with_restarts(function, tasks)
        return self.track(results, len(tasks))

    def map_on_threads(self, function: Callable[..., T], tasks: Tasks) -> list[T]:
        """Return ``function(*task)`` for each task, on threads of this process.

        Within a task, it starts threads only once a worker is idle. More threads than workers
        would wait for each other at the interpreter's lock.
        """
        if len(tasks) < 2 or (n_workers := self.n_workers) == 1:
            return list(starmap(function, tasks))
        results: list[T] = []
        for done, task in enumerate(tasks):
            if done < len(tasks) - 1 and n_working() < n_workers:
                with counted_as_workers(function) as counted:
                    return [*results, *self._run_on_threads(counted, tasks[done:])]
            results.append(function(*task))
        return results

    def stream_on_threads(
        self, function: Callable[..., T], tasks: Tasks, what: str
    ) -> Iterator[T]:
        """Yield what `map_on_threads` returns, with few results waiting, and show the progress."""
        if len(tasks) < 2 or self.n_workers == 1:
            return self.track(starmap(function, tasks), len(tasks), what)
        return self.track(self._run_on_threads(function, tasks), len(tasks), what)

    def track(
        self, results: Iterable[T], total: int, what: str = "Summing pairs"
    ) -> Iterator[T]:
        """Show a progress bar over `results` if one was asked for."""
        with self.progress(total, what) as advance:
            for result in results:
                advance(1)
                yield result

    @contextmanager
    def progress(self, total: int, what: str) -> Iterator[Callable[[int], Any]]:
        """Show a progress bar if one was asked for, and give what advances it."""
        if not self.verbose:
            yield lambda count: None
            return
        from tqdm import tqdm

        with tqdm(total=total, desc=what) as bar:
            yield bar.update

    def _run_on_threads(self, function: Callable[..., T], tasks: Tasks) -> Iterator[T]:
        """Stand in for joblib's threads, whose results are polled only every 10 ms.

        Tasks run only a little ahead of the reader, so few results wait in memory.
        """
        n_workers = self.n_workers
        pool = ThreadPoolExecutor(n_workers)
        waiting: deque[Future[T]] = deque()
        try:
            # This holds a limit of the whole process, and each task any limit of its thread.
            with one_blas_thread():
                for task in tasks:
                    waiting.append(pool.submit(one_blas_thread()(function), *task))
                    if len(waiting) > 4 * n_workers:
                        yield waiting.popleft().result()
                while waiting:
                    yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def _run_with_restarts(
        self, function: Callable[..., T], tasks: Tasks
    ) -> Iterator[T]:
        """Resume after a Dask worker dies.

        joblib sends each large argument to the cluster once. Dask cannot
        recompute what was sent, so it cancels the tasks whose data a lost worker
        held; a new call sends that data again.
        """
        done = 0
        streams = get_active_backend(prefer="threads")[0].supports_return_generator
        return_as = "generator" if streams else "list"
        for restarts_left in range(_MOST_RESTARTS, -1, -1):
            run = Parallel(self.n_jobs, prefer="threads", return_as=return_as)
            try:
                for result in run(delayed(function)(*task) for task in tasks[done:]):
                    done += 1
                    yield result
            except Exception as error:
                if not (restarts_left and _is_lost_worker(error)):
                    raise
            else:
                return


def _is_lost_worker(error: Any) -> bool:
    return isinstance(error, CancelledError) or type(error).__name__ == "KilledWorker"
