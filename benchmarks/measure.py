"""Inputs, timers and fresh processes for the speed benchmarks."""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from skspatialassoc import CoarseBinningWarning

THREADS = 2


def uniform_sites(n, n_dims=2):
    rng = np.random.default_rng(0)
    return rng.normal(size=n), rng.normal(size=n), rng.random((n, n_dims))


def clustered_sites(n):
    x, y, _ = uniform_sites(n)
    rng = np.random.default_rng(1)
    return (
        x,
        y,
        rng.random((20, 2))[rng.integers(20, size=n)] + rng.normal(0, 0.02, (n, 2)),
    )


def images(size, masked=0.0):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, size, size))
    x[rng.random(x.shape) < masked] = np.nan
    return x, y, "grid"


def shuffled_pixels(size):
    x, y, _ = images(size)
    order = np.random.default_rng(1).permutation(size * size)
    return (
        x.ravel()[order],
        y.ravel()[order],
        30.0 * np.column_stack(np.divmod(order, size)),
    )


def fitting(estimator, data, **arguments):
    """Return a call that fits with two threads, unless the estimator says otherwise."""
    warnings.simplefilter("ignore", CoarseBinningWarning)
    estimator.set_params(n_jobs=estimator.n_jobs or THREADS)
    return lambda: estimator.fit(*data, **arguments)


def best_times(*calls, rounds=5):
    """Return each call's least time. The calls take turns, so they share any noise."""
    best = np.full(len(calls), np.inf)
    for _ in range(rounds):
        for k, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[k] = min(best[k], time.perf_counter() - start)
    return best


def peak_memory():
    """Return the most bytes that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage would include the parent's peak.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def seconds(value):
    if value >= 1000:
        return f"{value:,.0f} s"
    return f"{value * 1000:.3g} ms" if value < 0.1 else f"{value:.3g} s"


def gigabytes(value):
    return f"{value / 1e9:.2f} GB"
