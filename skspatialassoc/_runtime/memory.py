"""Refuse a request that cannot fit in memory before anything is allocated."""

import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from ..exceptions import TooLargeError

_ROOT = Path("/")
# By the controllers of a line in /proc/self/cgroup: version 2 names none.
_CGROUP_FILES = {
    "": ("sys/fs/cgroup", "memory.max"),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes"),
}


def total_memory() -> int:
    """Return the bytes that this process may use: the machine's, or those left by a limit."""
    limits = [_machine_memory(_ROOT)]
    if sys.platform != "win32":
        import resource

        kinds = ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data"))
        for kind, field in kinds:
            limit = resource.getrlimit(kind)[0]
            if 0 < limit < limits[0]:
                limits.append(limit - getattr(psutil.Process().memory_info(), field, 0))
    return min(limits)


@cache
def _machine_memory(root: Path) -> int:
    """Return the least of the memory and the limits of all enclosing control groups."""
    limits = [psutil.virtual_memory().total]
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        _, controllers, group = line.split(":", 2)
        for controller in _CGROUP_FILES.keys() & controllers.split(","):
            mount, name = _CGROUP_FILES[controller]
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                with suppress(OSError, ValueError):  # No such file, or "max".
                    limits.append(int((root / mount / folder / name).read_text()))
    return min(limits)


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Raise `TooLargeError` if `what` needs more memory than there is."""
    if n_bytes > (available := total_memory()):
        raise TooLargeError(
            f"{what} needs about {n_bytes / 1e9:,.1f} GB of memory, and this process "
            f"can have {available / 1e9:,.1f} GB. {remedy}"
        )
