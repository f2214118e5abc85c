"""The recommended tests on two Dask workers of 1 GB each, with data of four times that."""

import os
import signal
import threading
from contextlib import contextmanager
from functools import partial
from unittest import mock

import numpy as np
from scipy import ndimage
from sklearn.base import clone

from skspatialassoc import CorrelationTest, MultiscaleCorrelation
from skspatialassoc._methods.correlation import constants
from skspatialassoc._pair_sums import AUTO_RTOL

from .measure import best_times, gigabytes, peak_memory, seconds
from .report import publish, table

CHUNK = 1024


@contextmanager
def small_cluster():
    """Start two workers with Dask's default settings."""
    from distributed import Client, LocalCluster

    sizes = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB"}
    with (
        LocalCluster(**sizes, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client


def smooth_chunk(seed, block_id=None):
    noise = np.random.default_rng([seed, *block_id]).normal(size=(CHUNK, CHUNK))
    return ndimage.uniform_filter(noise, 5, mode="wrap")


def rasters(side):
    """Return two related rasters, and a third that is related to neither."""
    import dask.array as da

    chunks = ((CHUNK,) * (side // CHUNK),) * 2
    x, y, third = (
        da.map_blocks(smooth_chunk, seed, chunks=chunks, meta=np.empty((0, 0)))
        for seed in range(3)
    )
    return x + y / 5, y, third


def row(*cells):
    print(*cells, sep=" | ", flush=True)
    return cells


def against_the_exact_fit(side=3072):
    x, y, _ = rasters(side)
    loaded = x.compute(), y.compute(), "grid"
    for test in CorrelationTest(rtol=AUTO_RTOL), MultiscaleCorrelation(rtol=AUTO_RTOL):
        test.fit(x, y, "grid")
        with mock.patch.object(constants, "LEAST_CELLS", np.inf):  # No cells stand in.
            exact = clone(test).set_params(rtol=0, n_jobs=2).fit(*loaded)
        yield row(
            f"`{type(test).__name__}`, {side:,}² cells, against the exact fit",
            f"r is at most {np.max(np.abs(test.coef_ - exact.coef_)):.1g} off, and `ess_` "
            f"{np.max(np.abs(test.ess_ / exact.ess_ - 1)):.1%}",
        )


def with_a_killed_worker(kind, has_covariate, side=16_384):
    x, y, third = rasters(side)
    data = (x + third, y - third) if has_covariate else (x, y)
    test = kind(adjust="linear")
    fit = partial(test.fit, *data, "grid", covariates=third if has_covariate else None)
    with small_cluster() as client:
        victim = next(iter(client.run(os.getpid).values()))
        threading.Timer(side / 250, os.kill, (victim, signal.SIGKILL)).start()
        [taken] = best_times(fit, rounds=1)
        if victim in client.run(os.getpid).values():
            raise RuntimeError("The fit ended before its worker was killed.")
        peak = max(client.run(peak_memory).values())
    # The widest bands have too few patterns to show the correlation.
    sure = np.atleast_1d(test.coef_)[np.atleast_1d(test.ess_) > 10**5]
    np.testing.assert_allclose(sure, 26**-0.5, atol=0.01)
    work = f"`{kind.__name__}`{' with a covariate' * has_covariate}"
    size = gigabytes((2 + has_covariate) * x.nbytes)
    return row(work, size, seconds(taken), gigabytes(peak))


def on_workers():
    rows = [
        with_a_killed_worker(MultiscaleCorrelation, False),
        with_a_killed_worker(CorrelationTest, True),
    ]
    header = ["estimator", "data", "time", "peak of a worker"]
    publish("performance.md", "cluster", table(header, rows))


def main():
    publish(
        "performance.md", "tiles", table(["work", "measured"], against_the_exact_fit())
    )
    on_workers()
