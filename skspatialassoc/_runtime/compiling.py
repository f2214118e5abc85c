"""Compile with numba, and keep the code on disk where that works.

This reaches for numba's private cache class: with ``cache=True``, a damaged file or a
full disk would fail the fit.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache


def compile_and_cache(
    function: Callable[..., None], variant: str, options: dict[str, Any]
) -> Callable[..., None]:
    """Compile a function that Python calls, and cache it on disk if possible."""
    # numba checks its cache against the entry point's own file alone. A checksum in
    # the name keeps it from loading stale helpers after an edit or an upgrade.
    sources = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
    checksum = zlib.crc32(b"".join(path.read_bytes() for path in sources))
    function.__qualname__ = f"{function.__name__}_{variant}_{checksum:08x}"
    compiled = njit(**options)(function)
    # Neither the package's folder nor the user's is writable.
    with suppress(RuntimeError):
        compiled._cache = _ForgivingCache(function)
    return compiled


class _ForgivingCache(FunctionCache):
    def load_overload(self, *args: Any) -> Any:
        try:
            return super().load_overload(*args)
        except Exception:  # A damaged pickle can raise nearly anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            super().save_overload(*args)
