"""Refuse a request that cannot fit in memory before anything is allocated."""

import os
from functools import cache
from pathlib import Path

from .exceptions import TooLargeError

_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)
_ASSUMED_MEMORY = 64 * 2**30


@cache
def total_memory() -> int:
    """Return the bytes of memory of this machine, or of its container."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError):  # Windows has no sysconf.
        limits = [_ASSUMED_MEMORY]
    for name in _CONTAINER_LIMITS:
        try:
            limits.append(int(Path(name).read_text()))
        except (OSError, ValueError):  # No container, or "max" for no limit.
            continue
    return min(limits)


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise `TooLargeError` if `what` needs more memory than there is."""
    if n_bytes > total_memory():
        raise TooLargeError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB of memory, and this machine "
            f"has {total_memory() / 1e9:,.1f} GB. {remedy}"
        )
