"""How the tree's functions are compiled and cached."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Nothing here allocates, and counting references would cost more than the sums.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_INTERNAL: dict[str, Any] = _OPTIONS | {
    "no_cpython_wrapper": True,
}
subroutine: Any = numba.njit(**_INTERNAL)
helper: Any = numba.njit(forceinline=True, **_INTERNAL)


def entry_point(function: Callable[..., None]) -> Callable[..., None]:
    """Compile a function that Python calls, and cache it on disk if possible."""
    # numba checks its cache against the entry point's own file alone. A checksum in
    # the name keeps it from loading stale helpers after an edit or an upgrade.
    sources = sorted(Path(__file__).parent.glob("*.py"))
    checksum = zlib.crc32(b"".join(path.read_bytes() for path in sources))
    function.__qualname__ += f"_{checksum:08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package's folder nor the user's is writable.
        return numba.njit(**_OPTIONS)(function)
