"""Keep BLAS to one thread where its matrices are small."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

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
