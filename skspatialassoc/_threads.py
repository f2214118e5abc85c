"""Keep BLAS to one thread where its matrices are small."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
# The limit is the whole process's, so the first thread sets it and the last restores it.
_holders: list[Any] = []


@cache
def _controller() -> ThreadpoolController:
    # Finding the libraries takes longer than a small fit.
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS within the block, and then restore the user's own limits.

    On small matrices its threads cost more than they save, and far more on a busy machine.
    """
    with _lock:
        _holders.append(
            _holders[0] if _holders else _controller().limit(limits=1, user_api="blas")
        )
    try:
        yield
    finally:
        with _lock:
            limiter = _holders.pop()
            if not _holders:
                limiter.restore_original_limits()
