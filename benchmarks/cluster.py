"""The recommended tests on two Dask workers of 1 GB each, with data of four times that."""

import ctypes
import os
import signal
import threading
from contextlib import contextmanager
from functools import partial
from unittest import mock

import numpy as np
from scipy import ndimage
from sklearn.base import clone

from skspatialassoc import CellwiseCorrelation, CorrelationTest, MultiscaleCorrelation
from skspatialassoc import _constants as constants

from .measure import best_times, gigabytes, seconds
from .report import publish, table

CHUNK = 1024


def trim_memory():
    ctypes.CDLL("libc.so.6").malloc_trim(0)


def trim_every_second(dask_worker):
    from tornado.ioloop import PeriodicCallback

    PeriodicCallback(trim_memory, 1000).start()


@contextmanager
def small_cluster():
    """Start workers that hand freed memory back once a second.

    By default they do so at once, and each array must fault its pages in again. If they never
    do, the heap fragments until Dask pauses them for good.
    """
    import dask
    from distributed import Client

    keep_memory = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
    with (
        dask.config.set(keep_memory),
        Client(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="1GB",
            dashboard_address=None,
        ) as client,
    ):
        client.register_worker_callbacks(trim_every_second)
        yield client


def smooth_chunk(seed, block_id=None):
    noise = np.random.default_rng([seed, *block_id]).normal(size=(CHUNK, CHUNK))
    return ndimage.uniform_filter(noise, 5, mode="wrap")


def related_rasters(side):
    import dask.array as da

    chunks = ((CHUNK,) * (side // CHUNK),) * 2
    x, y = (
        da.map_blocks(smooth_chunk, seed, chunks=chunks, meta=np.empty((0, 0)))
        for seed in (0, 1)
    )
    return x + y / 5, y


def row(*cells):
    print(*cells, sep=" | ", flush=True)
    return cells


def against_the_exact_fit(side=3072):
    x, y = related_rasters(side)
    loaded = x.compute(), y.compute(), "grid"
    for test in CorrelationTest(rtol=0.02), MultiscaleCorrelation(rtol=0.02):
        test.fit(x, y, "grid")
        with mock.patch.object(constants, "LEAST_CELLS", np.inf):  # No cells stand in.
            exact = clone(test).set_params(rtol=0, n_jobs=2).fit(*loaded)
        yield row(
            f"`{type(test).__name__}`, {side:,}² cells, against the exact fit",
            f"r is at most {np.max(np.abs(test.coef_ - exact.coef_)):.1g} off, and `ess_` "
            f"{np.max(np.abs(test.ess_ / exact.ess_ - 1)):.1%}",
        )


def with_a_killed_worker(kind, side=16_384):
    x, y = related_rasters(side)
    test = kind(rtol=0.02)
    with small_cluster() as client:
        victim = next(iter(client.run(os.getpid).values()))
        threading.Timer(side / 250, os.kill, (victim, signal.SIGKILL)).start()
        [taken] = best_times(partial(test.fit, x, y, "grid"), rounds=1)
        if victim in client.run(os.getpid).values():
            raise RuntimeError("The fit ended before its worker was killed.")
    # The widest bands have too few patterns to show the correlation.
    sure = np.atleast_1d(test.coef_)[np.atleast_1d(test.ess_) > 10**5]
    np.testing.assert_allclose(sure, 26**-0.5, atol=0.01)
    work = f"`{kind.__name__}`, {gigabytes(2 * x.nbytes)}, with a worker killed"
    return row(work, seconds(taken))


def stacks(shape=(480, 780, 720)):
    import dask.array as da

    x, y = (
        da.random.default_rng(seed).normal(size=shape, chunks=(-1, 60, 60))
        for seed in (0, 1)
    )
    with small_cluster():
        pvalues = CellwiseCorrelation().fit(x, y).pvalue_
        [taken] = best_times(lambda: check_level(pvalues.compute()), rounds=1)
    yield row(
        f"`CellwiseCorrelation`, {gigabytes(2 * x.nbytes)} with no gaps", seconds(taken)
    )


def check_level(pvalues):
    if np.isnan(pvalues).any() or not 0.03 < np.mean(pvalues < 0.05) < 0.06:
        raise RuntimeError("The p-values of unrelated stacks are off.")


def main():
    rows = [
        *against_the_exact_fit(),
        *map(with_a_killed_worker, (CorrelationTest, MultiscaleCorrelation)),
        *stacks(),
    ]
    publish("performance.md", "cluster", table(["work", "measured"], rows))
