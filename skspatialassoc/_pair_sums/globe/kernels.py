"""The compiled loops over pairs of rows; `engine.py` explains the method."""

import math
from typing import Any

import numpy as np
from numba import njit

from ..._runtime.compiling import compile_and_cache
from ..._typing import Floats, Ints
from .engine import Rows

# Sums may be reordered, so that they are vectorised. The order is still fixed.
_FAST = {"reassoc", "contract"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST}


@njit(**_OPTIONS)
def _find_windows(grid: Rows, a: int, b: int, found: Ints) -> int:
    """List the rings that rows a and b reach, and return how many.

    A line of `found` has the ring, the longest lag that is within its bound, and the
    longest that is not, of those beyond half the globe.
    """
    least = 4 * math.sin((grid.latitudes[a] - grid.latitudes[b]) / 2) ** 2
    size = 4 * grid.rings[a] * grid.rings[b]
    last = len(grid.windows) - 1
    count = 0
    for ring in range(np.searchsorted(grid.limits, least), len(grid.limits)):
        near = far = last
        if grid.limits[ring] < least + size:
            angle = 2 * math.asin(math.sqrt((grid.limits[ring] - least) / size))
            near = min(int(angle / grid.step), last)
            if not grid.is_periodic:
                far = min(math.ceil((2 * math.pi - angle) / grid.step) - 1, last)
        if far <= near:
            near = far = last
        if not count or near != found[count - 1, 1] or far != found[count - 1, 2]:
            found[count, 0] = ring
            found[count, 1] = near
            found[count, 2] = far
            count += 1
        if near == last:
            break
    return count


@njit(**_OPTIONS)
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for f in range(len(first)):
        total += first[f] * second[f]
    return total


@njit(**_OPTIONS)
def _add_scaled(out: Floats, factor: float, row: Floats) -> None:
    for f in range(len(out)):
        out[f] += factor * row[f]


def _sum_rows(
    grid: Rows, first: int, stop: int, spectra: Floats, terms: Ints, out: Floats
) -> None:
    """Add to ``out[t, ring]`` the ordered pairs between rows first to stop and later rows.

    `spectra` is (rows, images, 2, frequencies). A line (t, p, q, factor) of `terms` adds
    image p at one end times image q at the other.
    """
    windows = grid.windows
    last = len(grid.windows) - 1
    power = np.empty((len(out), windows.shape[1]))
    found = np.empty((len(grid.limits), 3), np.int64)
    for b in range(first, len(spectra)):
        for a in range(first, min(stop, b + 1)):
            count = _find_windows(grid, a, b, found)
            if not count:
                continue
            power[:] = 0
            for k in range(len(terms)):
                u = spectra[a, terms[k, 1]]
                v = spectra[b, terms[k, 2]]
                row = power[terms[k, 0]]
                factor = terms[k, 3] * (1.0 if a == b else 2.0)
                for f in range(len(row)):
                    row[f] += factor * (u[0, f] * v[0, f] + u[1, f] * v[1, f])
            for t in range(len(out)):
                before = 0.0
                for k in range(count):
                    within = _dot(power[t], windows[found[k, 1]])
                    if found[k, 2] < last:
                        inner = _dot(power[t], windows[found[k, 2]])
                        within += _dot(power[t], windows[last]) - inner
                    out[t, found[k, 0]] += within - before
                    before = within


def _sum_neighbors(
    grid: Rows, first: int, weight_spectra: Floats, levels: Floats, out: Floats
) -> None:
    """Add to ``out[a - first, v]`` what all rows give row a, with `levels` by ring.

    `weight_spectra` is shaped (rows, 2, frequencies), and so is the result. If each row has
    one weight, it is (rows, 1, 1), and the result a factor for each window.
    """
    windows = grid.windows
    last = len(grid.windows) - 1
    kernel = np.empty(windows.shape[1])
    found = np.empty((len(grid.limits), 3), np.int64)
    for b in range(len(weight_spectra)):
        for a in range(len(out)):
            count = _find_windows(grid, first + a, b, found)
            for v in range(len(levels) if count else 0):
                even = weight_spectra.shape[1] == 1
                if not even:
                    kernel[:] = 0
                for k in range(count):
                    beyond = levels[v, found[k + 1, 0]] if k + 1 < count else 0.0
                    drop = levels[v, found[k, 0]] - beyond
                    for part in range(3 if found[k, 2] < last else 1):
                        window = last if part == 2 else found[k, 1 + part]
                        factor = -drop if part == 1 else drop
                        if even:
                            out[a, v, 0, window] += factor * weight_spectra[b, 0, 0]
                        elif factor:
                            _add_scaled(kernel, factor, windows[window])
                for side in range(0 if even else 2):
                    row = out[a, v, side]
                    weights = weight_spectra[b, side]
                    for f in range(len(kernel)):
                        row[f] += kernel[f] * weights[f]


sum_rows = compile_and_cache(_sum_rows, "globe", _OPTIONS)
sum_neighbors = compile_and_cache(_sum_neighbors, "globe", _OPTIONS)
