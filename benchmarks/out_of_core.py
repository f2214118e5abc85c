"""A raster pair of over 4 GB, on two Dask workers that are limited to 1 GB each."""

import os
import signal
import threading
import time

import numpy as np

from skspatialassoc import Codispersion, LagCodispersion, ModifiedTTest

from .measure import gigabytes, peak_memory, seconds
from .report import publish, table

SIDE = 16_384
CORRELATION = 0.6


def main():
    import dask.array as da
    from distributed import Client, LocalCluster

    rng = da.random.default_rng(0)
    x, noise = (rng.standard_normal((SIDE, SIDE), chunks=1024) for _ in range(2))
    y = CORRELATION * x + np.sqrt(1 - CORRELATION**2) * noise
    options = {
        "threads_per_worker": 1,
        "memory_limit": "1GB",
        "dashboard_address": None,
    }
    rows = []
    with (
        LocalCluster(n_workers=2, host="127.0.0.1", **options) as cluster,
        Client(cluster) as client,
    ):
        workers = set(client.run(peak_memory))
        for estimator in (
            Codispersion(max_distance=26),
            LagCodispersion([[1, 0], [0, 1], [1, 1]]),
            Codispersion("log", rtol=0.02),
            ModifiedTTest("log", rtol=0.02),
        ):
            start = time.perf_counter()
            estimator.fit(x, y, "grid")
            taken = time.perf_counter() - start
            peaks = client.run(peak_memory)
            # On noise, the codispersion at every distance is the correlation.
            np.testing.assert_allclose(estimator.coef_, CORRELATION, atol=1e-3)
            if set(peaks) != workers:
                raise RuntimeError("A worker was restarted, so its peak is lost.")
            rows.append(
                [
                    f"`{estimator}`",
                    gigabytes(x.nbytes + y.nbytes),
                    seconds(taken),
                    gigabytes(max(peaks.values())),
                ]
            )
        victim = next(iter(client.run(os.getpid).values()))
        threading.Timer(taken / 3, os.kill, (victim, signal.SIGKILL)).start()
        start = time.perf_counter()
        ess = estimator.ess_
        np.testing.assert_allclose(estimator.fit(x, y, "grid").ess_, ess, 1e-12)
        np.testing.assert_allclose(ess, SIDE**2, 0.01)  # Noise has no autocorrelation.
        rows.append(
            [
                "the same, with a worker killed",
                rows[-1][1],
                seconds(time.perf_counter() - start),
                "",
            ]
        )
    publish(
        "performance.md",
        "out-of-core",
        table(["estimator", "data", "time", "peak of a worker"], rows),
    )
