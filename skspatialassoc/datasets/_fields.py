"""Draw stationary Gaussian fields, on given sites or on a grid."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from scipy import fft, linalg
from scipy.spatial.distance import pdist, squareform

from .._memory import require_memory
from .._typing import Floats

Covariance: TypeAlias = Callable[[Floats], Floats]
Sampler: TypeAlias = Callable[[Any], Floats]

# Dropping an embedding's negative eigenvalues moves no covariance by more than this.
_COVARIANCE_ERROR = 1e-3
_LARGEST_EMBEDDING = 2**26
_FEW_CELLS = 4096


def site_sampler(points: Floats, covariance: Covariance) -> Sampler:
    """Return a function from a random generator to a field at `points`."""
    places, owner = np.unique(points, axis=0, return_inverse=True)
    require_memory(
        32 * len(places) ** 2,
        f"The covariance matrix of {len(places):,} scattered sites",
        "Simulate on a grid, by giving its shape as a tuple, and sample from that.",
    )
    matrix = squareform(covariance(pdist(places)))
    # Smooth covariances are singular in floating point without this trace of noise.
    np.fill_diagonal(matrix, covariance(np.zeros(1)) * (1 + 1e-9) + 1e-14)
    factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    return lambda rng: (factor @ rng.standard_normal(len(places)))[owner.ravel()]


def grid_sampler(
    shape: tuple[int, ...], steps: Floats, covariance: Covariance
) -> Sampler:
    """Return a function from a random generator to a field on a grid.

    The grid is embedded in a torus, on which an FFT diagonalises the covariance.
    The torus doubles until that covariance is positive semidefinite.
    """
    halves = [fft.next_fast_len(size, real=True) for size in shape]
    while True:
        torus = tuple(2 * half for half in halves)
        require_memory(
            32 * math.prod(torus),
            f"Simulating a grid of shape {shape}",
            "Use a smaller one.",
        )
        squares = [
            (np.arange(n + 1) * s) ** 2 for n, s in zip(halves, steps, strict=True)
        ]
        spectrum = fft.dctn(covariance(np.sqrt(reduce(np.add.outer, squares))), type=1)
        lost = -spectrum[spectrum < 0].sum() * 2 ** len(shape) / math.prod(torus)
        if lost <= _COVARIANCE_ERROR:
            break
        if math.prod(shape) <= _FEW_CELLS:
            cells = np.indices(shape).reshape(len(shape), -1).T
            scattered = site_sampler(cells * steps, covariance)
            return lambda rng: scattered(rng).reshape(shape)
        halves = [2 * half for half in halves]
        if math.prod(halves) * 2 ** len(shape) > _LARGEST_EMBEDDING:
            raise ValueError(
                f"length_scale is too long to simulate exactly on a grid of shape {shape}. "
                "Shorten it, or use a coarser grid."
            )
    mirror = [(0, half - 1) for half in halves[:-1]] + [(0, 0)]
    root = np.pad(np.sqrt(spectrum.clip(0)), mirror, mode="reflect")

    def draw(rng: Any) -> Floats:
        field = fft.irfftn(fft.rfftn(rng.standard_normal(torus)) * root, torus)
        return field[tuple(map(slice, shape))].copy()

    return draw
