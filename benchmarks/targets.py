"""Each speed and memory target, against a yardstick timed in the same run."""

import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
from scipy import fft
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist

from skspatialassoc import (
    Codispersion,
    CodispersionMap,
    CorrelationTest,
    ModifiedTTest,
    MultiscaleCorrelation,
    UndefinedStatisticWarning,
)
from skspatialassoc.datasets import load_meuse

from .measure import (
    THREADS,
    best_times,
    clustered_sites,
    fitting,
    gigabytes,
    images,
    in_new_process,
    peak_memory,
    seconds,
    shuffled_pixels,
    uniform_sites,
)
from .peers import treecorr_call
from .report import publish, table


def row(work, measured, target, met):
    """Print a measurement beside its target, and return it for the manual."""
    print(work, measured, target, "met" if met else "MISSED", sep=" | ", flush=True)
    return [work, measured]


def at_most(work, ours, yardstick, name, most):
    measured = f"{seconds(ours)}: {ours / yardstick:.2f} times {name}"
    return row(work, measured, f"at most {most}", ours <= most * yardstick)


def at_least(work, ours, yardstick, name, least):
    measured = f"{seconds(ours)}: {yardstick / ours:.2f} times as fast as {name}"
    return row(work, measured, f"at least {least}", yardstick >= least * ours)


def memory(work, peak, most):
    return row(
        f"{work}, peak memory", gigabytes(peak), f"under {most} GB", peak < most * 1e9
    )


def alone(estimator, make, *arguments):
    """Return the time and peak memory of one warm fit; run it in a new process."""
    if make in (uniform_sites, wide_table):
        fitting(estimator, uniform_sites(5000))()
    return best_times(fitting(estimator, make(*arguments)), rounds=1)[0], peak_memory()


def rasters():
    cases = [
        ("512² images", 512, images(512), 50),
        ("512² shuffled pixels", 512, shuffled_pixels(512), 50),
        ("2048² images", 2048, images(2048), 6),
        ("2048² images, a third masked", 2048, images(2048, 1 / 3), 10),
    ]
    for work, size, data, most in cases:
        padded = np.random.default_rng(0).random((2 * size, 2 * size))
        estimators = [Codispersion(), ModifiedTTest("log")]
        yardstick, *ours = best_times(
            lambda a=padded: fft.irfft2(fft.rfft2(a, workers=THREADS), workers=THREADS),
            *(fitting(estimator, data) for estimator in estimators),
        )
        for name, time_taken in zip(("codispersion", "test"), ours, strict=True):
            yield at_most(
                f"{work}, {name}", time_taken, yardstick, "the FFT pair", most
            )
    peaks = [
        in_new_process(alone, e, images, 2048, share)[1]
        for e in estimators
        for share in (0, 1 / 3)
    ]
    yield memory("2048² images", max(peaks), 2)


def scattered():
    data = uniform_sites(50_000)
    default = fitting(ModifiedTTest(), data)
    bounds = default().upper_bounds_
    tree = cKDTree(data[2])
    times = best_times(
        default, lambda: tree.count_neighbors(tree, bounds, weights=data[0]), rounds=2
    )
    yield at_least("50,000 sites, default test", *times, "`count_neighbors`", 8)

    data = uniform_sites(100_000)
    clumps = clustered_sites(100_000)
    two, one, clustered = best_times(
        fitting(ModifiedTTest("log"), data),
        fitting(ModifiedTTest("log", n_jobs=1), data),
        fitting(ModifiedTTest("log"), clumps),
        rounds=9,
    )
    yield at_most("100,000 clustered sites, test", clustered, two, "uniform sites", 1.5)
    yield at_least("100,000 sites, test on two cores", two, one, "one core", 1.7)
    peak = in_new_process(alone, ModifiedTTest(), uniform_sites, 200_000)[1]
    yield memory("200,000 sites", peak, 1)

    exact, peak = in_new_process(alone, ModifiedTTest("log"), uniform_sites, 10**6)
    yield at_most("1,000,000 sites, test", exact, two, "100,000 sites", 40)
    yield memory("1,000,000 sites", peak, 1)
    one, _ = in_new_process(alone, ModifiedTTest("log", n_jobs=1), uniform_sites, 10**6)
    yield at_least("1,000,000 sites, test on two cores", exact, one, "one core", 1.7)
    loose = ModifiedTTest("log", rtol=0.02)
    small, _ = in_new_process(alone, loose, uniform_sites, 10**6)
    large, peak = in_new_process(alone, loose, uniform_sites, 10**7)
    yield at_most(
        "10,000,000 sites, test, `rtol=0.02`", large, small, "1,000,000 sites", 15
    )
    yield memory("10,000,000 sites", peak, 4)


def against_treecorr():
    data = uniform_sites(100_000)
    plain = fitting(ModifiedTTest("geor", check_binning=False), data)
    peer = treecorr_call(*data, plain().upper_bounds_)
    *ours, theirs = best_times(plain, plain, plain, peer, rounds=3)
    yield at_least(
        "100,000 sites, test with 13 bins", min(ours), theirs, "TreeCorr", 25
    )


def extras():
    for work, data in (
        ("512² images", images(512)),
        ("50,000 sites", uniform_sites(50_000)),
    ):
        times = best_times(
            fitting(CodispersionMap(), data), fitting(Codispersion(), data)
        )
        yield at_most(f"{work}, map", *times, "all directions as one", 10)
        times = best_times(
            *(
                fitting(ModifiedTTest("geor", check_binning=c), data)
                for c in (True, False)
            ),
            rounds=15,
        )
        yield at_most(f"{work}, test with the check of bins", *times, "without", 2)

    rng = np.random.default_rng(0)
    _, y, coords = uniform_sites(5000)
    X = rng.normal(size=(5000, 1000))
    square = rng.random((5000, 5000))
    yardstick, *ours = best_times(
        lambda: square @ X,
        *(fitting(e, (X, y, coords)) for e in (ModifiedTTest("log"), Codispersion())),
        rounds=3,
    )
    for name, time_taken in zip(("test", "codispersion"), ours, strict=True):
        yield at_most(
            f"5,000 sites, 1,000 features, {name}",
            time_taken,
            yardstick,
            "the matrix product",
            3,
        )

    data = uniform_sites(250)
    yardstick, *ours = best_times(
        lambda: np.argsort(pdist(data[2])),
        *(fitting(e, data) for e in (ModifiedTTest("log"), Codispersion())),
        rounds=300,
    )
    for name, time_taken in zip(("test", "codispersion"), ours, strict=True):
        yield at_most(
            f"250 sites, {name}", time_taken, yardstick, "`pdist` + `argsort`", 5
        )


def plateaus():
    warnings.simplefilter("ignore", UndefinedStatisticWarning)
    for size in (256, 1024):
        noise, y, _ = images(size)
        noise[:, size // 4 : -size // 4] = np.nan
        east = np.arange(size) > size // 2
        cases = {"flat": 0 * noise + east, "far-apart": noise + 1e6 * east}
        yardstick, *ours = best_times(
            *(fitting(Codispersion(), (x, y, "grid")) for x in (noise, *cases.values()))
        )
        for name, taken in zip(cases, ours, strict=True):
            yield at_most(
                f"{size}² images, two {name} islands, codispersion",
                taken,
                yardstick,
                "noise",
                5,
            )


def weights():
    for work, data in (
        ("100,000 sites", uniform_sites(100_000)),
        ("2048² images", images(2048)),
    ):
        given = np.random.default_rng(0).random(data[0].shape) + 0.1
        for name, estimator in {
            "test": ModifiedTTest("log"),
            "codispersion": Codispersion(),
            "`CorrelationTest`": CorrelationTest(),
        }.items():
            times = best_times(
                fitting(estimator, data, sample_weight=given),
                fitting(estimator, data),
                rounds=3,
            )
            yield at_most(f"{work}, {name}, weighted", *times, "unweighted", 3)


def wide_table():
    rng = np.random.default_rng(0)
    return rng.normal(size=(5000, 1000)), *uniform_sites(5000)[1:]


def correlation_test():
    cases = {
        "100,000 sites": (uniform_sites, 100_000),
        "1,000,000 sites": (uniform_sites, 10**6),
        "2048² images": (images, 2048),
        "5,000 sites, 1,000 features": (wide_table,),
    }
    for work, case in cases.items():
        (ours, peak), (theirs, their_peak) = (
            in_new_process(alone, test, *case)
            for test in (CorrelationTest(), ModifiedTTest("log"))
        )
        yield at_most(f"{work}, `CorrelationTest`", ours, theirs, "the test", 10)
        measured = f"{gigabytes(peak)}: {peak / their_peak:.2f} times the test's"
        yield row(
            "the same, peak memory", measured, "at most 3", peak <= 3 * their_peak
        )
    meuse = load_meuse()
    [taken] = best_times(
        fitting(CorrelationTest(), (meuse.frame.elev, meuse.frame.zinc, meuse.coords))
    )
    yield row("Meuse, `CorrelationTest`", seconds(taken), "under 50 ms", taken < 0.05)


def global_grid():
    import xarray as xr

    axes = {"lat": np.arange(-89.75, 90, 0.5), "lon": np.arange(0, 360, 0.5)}
    return [
        xr.DataArray(values, axes)
        for values in np.random.default_rng(0).normal(size=(2, 360, 720))
    ]


def warm(estimator, make, *arguments):
    """Return the least time of two fits, and the peak memory; run it in a new process."""
    return best_times(fitting(estimator, make(*arguments)), rounds=2)[0], peak_memory()


def multiscale():
    (ours, peak), (theirs, their_peak) = (
        in_new_process(warm, test, global_grid)
        for test in (MultiscaleCorrelation(), CorrelationTest())
    )
    work = "a global half-degree grid, `MultiscaleCorrelation`"
    yield at_most(work, ours, theirs, "`CorrelationTest`", 4)
    measured = f"{gigabytes(peak)}: {peak / their_peak:.2f} times `CorrelationTest`'s"
    yield row("the same, peak memory", measured, "at most 3", peak <= 3 * their_peak)
    meuse = load_meuse()
    [taken] = best_times(
        fitting(
            MultiscaleCorrelation(), (meuse.frame.elev, meuse.frame.zinc, meuse.coords)
        )
    )
    yield row(
        "Meuse, `MultiscaleCorrelation`", seconds(taken), "under 0.2 s", taken < 0.2
    )


def first_fit(n, algorithm):
    call = fitting(ModifiedTTest(algorithm=algorithm), uniform_sites(n))
    return best_times(call, rounds=1)[0], "numba" in sys.modules


INTERRUPTED = """
import signal, sys
from benchmarks.measure import *
from skspatialassoc import ModifiedTTest
signal.signal(signal.SIGINT, signal.default_int_handler)
estimator = ModifiedTTest("log", algorithm=sys.argv[1], n_jobs=int(sys.argv[2]))
estimator.fit(*uniform_sites(600))
estimator.set_params(verbose=True).fit(*uniform_sites(int(sys.argv[3])))
"""


def interrupt(*arguments):
    """Return the time from Ctrl-C in mid-fit to the end of the process."""
    command = [sys.executable, "-c", INTERRUPTED, *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as child:
        child.stderr.read(1)
        time.sleep(1)
        child.send_signal(signal.SIGINT)
        start = time.perf_counter()
        if b"KeyboardInterrupt" not in child.communicate()[1]:
            raise RuntimeError("The fit ended before it was interrupted.")
        return time.perf_counter() - start


def processes():
    _, imported = in_new_process(first_fit, 250, "auto")
    yield row(
        "250 sites, imports numba", "yes" if imported else "no", "no", not imported
    )
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        cold, cached = (in_new_process(first_fit, 600, "tree")[0] for _ in range(2))
    del os.environ["NUMBA_CACHE_DIR"]
    measured = f"{seconds(cold)}; in later processes {seconds(cached)}"
    yield row("first tree fit, with compiling", measured, "at most 8 s", cold <= 8)
    slowest = max(
        interrupt(a, j, n)
        for a, n in (("tree", 10**6), ("brute", 10**5))
        for j in (1, 2)
    )
    yield row(
        "Ctrl-C on the tree or brute engine",
        seconds(slowest),
        "within 1 s",
        slowest <= 1,
    )


def publish_headlines():
    rows = [*against_treecorr(), *multiscale()]
    publish("performance.md", "headlines", table(["work", "measured"], rows))


def main():
    fitting(ModifiedTTest(algorithm="tree"), uniform_sites(600))()
    publish_headlines()
    rows = [
        *rasters(),
        *scattered(),
        *extras(),
        *plateaus(),
        *weights(),
        *correlation_test(),
        *processes(),
    ]
    publish("performance.md", "targets", table(["work", "measured"], rows))
