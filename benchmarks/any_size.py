"""The speed of the recommended tests on many maps, columns, cells and sites."""

import os
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import ThreadpoolController

from skspatialassoc import (
    CellwiseCorrelation,
    Codispersion,
    CorrelationMatrix,
    CorrelationTest,
    LocalCorrelation,
    ModifiedTTest,
    MultiscaleCorrelation,
)

from .measure import (
    best_times,
    fitting,
    gigabytes,
    images,
    in_new_process,
    peak_memory,
    seconds,
    uniform_sites,
)
from .report import publish, table


def row(work, ours, theirs, yardstick, note=""):
    measured = f"{seconds(ours)}: {ours / theirs:.2f} times {yardstick}{note}"
    print(work, measured, sep=" | ", flush=True)
    return [work, measured]


def groups():
    rng = np.random.default_rng(0)
    grid = np.argwhere(np.ones((10, 10)))
    layouts = {
        "200 groups of 100 sites on one grid": [grid] * 200,
        "6 groups of 3,000 scattered sites": list(rng.random((6, 3000, 2))),
    }
    for name, places in layouts.items():
        x, y = rng.normal(size=(2, len(places), len(places[0])))
        labels = np.indices(x.shape)[0].ravel()
        data = x.ravel(), y.ravel(), np.vstack(places)
        parts = list(zip(x, y, places, strict=True))
        times = best_times(
            lambda data=data, labels=labels: CorrelationTest().fit(
                *data, groups=labels
            ),
            lambda parts=parts: [CorrelationTest().fit(*part) for part in parts],
            rounds=2,
        )
        yield row(name, *times, "the loop")


def matrix():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 2000))
    sites = rng.random((3000, 2))
    pairs = np.c_[np.arange(2000), np.roll(np.arange(2000), 1)]
    [plain] = best_times(lambda: np.corrcoef(X.T), rounds=3)
    listed, every = best_times(
        lambda: CorrelationMatrix(pairs, n_jobs=2).fit(X, coords=sites),
        lambda: CorrelationMatrix(n_jobs=2).fit(X, coords=sites),
        rounds=1,
    )
    note = f", in {gigabytes(peak_memory())}; a list of 2,000 pairs takes {seconds(listed)}"
    return [
        row(
            "2,000 columns on 3,000 sites, all pairs",
            every,
            plain,
            "`numpy.corrcoef`",
            note,
        )
    ]


def stacks():
    rng = np.random.default_rng(0)
    months = {"time": pd.date_range("1981", periods=480, freq="MS")}
    x, y = (
        xr.DataArray(rng.normal(size=(480, 180, 360)), months, ("time", "y", "x"))
        for _ in "xy"
    )
    for name, stack in (
        ("", x),
        (", 10% missing", x.where(rng.random(x.shape) > 0.1)),
    ):
        times = best_times(
            lambda stack=stack: CellwiseCorrelation().fit(stack, y),
            lambda stack=stack: xr.corr(stack, y, "time"),
            rounds=1,
        )
        yield row(f"480 months of 180 by 360 cells{name}", *times, "`xarray.corr`")


def gaps():
    rng = np.random.default_rng(0)
    _, y, sites = uniform_sites(5000)
    X = rng.normal(size=(5000, 1000))
    holed = np.where(rng.random(X.shape) < 0.01, np.nan, X)
    test = CorrelationTest(n_jobs=2)
    gappy = CorrelationTest(n_jobs=2)
    times = best_times(
        lambda: gappy.fit(holed, y, sites), lambda: test.fit(X, y, sites), rounds=1
    )
    alone = [
        CorrelationTest().fit(x[known], y[known], sites[known])
        for x, known in zip(holed.T[:20], ~np.isnan(holed.T[:20]), strict=True)
    ]
    np.testing.assert_allclose(gappy.coef_[:20], [each.coef_ for each in alone])
    off = np.abs(gappy.ess_[:20] / [each.ess_ for each in alone] - 1).max()
    note = f"; in 20 columns, r equals that on their own sites, and `ess_` is at most {off:.1%} off"
    yield row(
        "5,000 sites by 1,000 columns, 1% missing",
        *times,
        "the complete table",
        note,
    )


def busy_machine():
    fit = partial(CorrelationTest().fit, *uniform_sites(500))

    def on_one_thread():
        with controller.limit(limits=1, user_api="blas"):
            fit()

    fit()
    controller = ThreadpoolController()
    command = [sys.executable, "-c", "while True: pass"]
    loads = [subprocess.Popen(command) for _ in range(os.cpu_count())]
    try:
        times = [best_times(fit, on_one_thread, rounds=1) for _ in range(30)]
    finally:
        for load in loads:
            load.kill()
            load.wait()
    yield row(
        "500 sites with every core busy, mean of 30",
        *np.mean(times, axis=0),
        "the fit with BLAS on one thread",
    )


def local_maps():
    rng = np.random.default_rng(0)
    grids = {
        "600² cells of 30 seconds of arc, 5 km": (
            45 + np.arange(600) / 120,
            np.arange(600) / 120,
            5,
        ),
        "a global one-degree grid, 300 km": (
            np.arange(-89.5, 90),
            np.arange(360.0),
            300,
        ),
    }
    for name, (lat, lon, bandwidth) in grids.items():
        x, y = rng.normal(size=(2, len(lat), len(lon)))
        maps = [
            xr.DataArray(v, {"lat": lat, "lon": lon}, ("lat", "lon")) for v in (x, y)
        ]
        globe = LocalCorrelation(bandwidth).fit(*maps)
        plane = LocalCorrelation(np.sqrt(np.median(globe.n_neighbors_) / np.pi) / 4)
        times = best_times(
            lambda globe=globe, maps=maps: globe.fit(*maps),
            lambda plane=plane, x=x, y=y: plane.fit(x, y, "grid"),
            rounds=3,
        )
        yield row(f"local map, {name}", *times, "the plane")


def waiting_times():
    inputs = {
        "200 scattered sites": uniform_sites(200),
        "5,000 scattered sites": uniform_sites(5000),
        "100,000 scattered sites": uniform_sites(100_000),
        "1024² cells": images(1024),
    }
    kinds = CorrelationTest, MultiscaleCorrelation, Codispersion, ModifiedTTest
    rows = [
        [
            name,
            *map(
                seconds,
                best_times(
                    *(fitting(kind(), data) for kind in kinds),
                    rounds=1 + (len(data[0]) < 10**4),
                ),
            ),
        ]
        for name, data in inputs.items()
    ]
    return table(["input", *(f"`{kind.__name__}`" for kind in kinds)], rows)


def main():
    warnings.simplefilter("ignore", UserWarning)
    publish("performance.md", "waiting", waiting_times())
    rows = [
        *groups(),
        *in_new_process(matrix),
        *stacks(),
        *gaps(),
        *busy_machine(),
        *local_maps(),
    ]
    publish("performance.md", "any-size", table(["work", "measured"], rows))
