"""The same pair sums from other libraries, on the same data, checked against ours."""

import shutil
import subprocess
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree

from skspatialassoc import Codispersion, ModifiedTTest

from .measure import (
    THREADS,
    best_times,
    fitting,
    gigabytes,
    in_new_process,
    peak_memory,
    seconds,
    uniform_sites,
)
from .report import DOCS, publish, table

SIZES = [2_000, 5_000, 10_000, 20_000, 100_000, 1_000_000]
# 13 equal bins that hold all pairs of the unit square.
BOUNDS = np.linspace(0, 2**0.5, 14)[1:]
# We count a distance within a relative 1e-9 above a bound as on it. Among 10^8 pairs
# some are that close, so the peers get the bounds that this rule amounts to.
PEER_BOUNDS = BOUNDS * (1 + 1e-9)


def treecorr_call(x, y, coords, bounds):
    import treecorr

    def call():
        z = (x - x.mean()) / x.std()
        catalog = treecorr.Catalog(x=coords[:, 0], y=coords[:, 1], k=z)
        sums = treecorr.KKCorrelation(
            min_sep=1e-16,
            max_sep=bounds[-1],
            nbins=len(bounds),
            bin_type="Linear",
            bin_slop=0,
        )
        sums.process(catalog, num_threads=THREADS)
        return sums.xi

    return call


def scipy_call(x, y, coords, bounds):
    def call():
        z = (x - x.mean()) / x.std()
        tree = cKDTree(coords)
        return (
            np.diff(tree.count_neighbors(tree, bounds, weights=z), prepend=len(z)) / 2
        )

    return call


def gstools_call(x, y, coords, bounds):
    import gstools

    gstools.config.NUM_THREADS = THREADS
    return lambda: gstools.vario_estimate(coords.T, x, np.r_[0, bounds])[1]


def skgstat_call(x, y, coords, bounds):
    import skgstat

    return lambda: (
        skgstat.Variogram(coords, x, bin_func=bounds, fit_method=None).experimental
    )


def ttest_call(x, y, coords, bounds):
    fit = fitting(ModifiedTTest(bounds, check_binning=False), (x, y, coords))
    return lambda: fit().moran_x_


def codispersion_call(x, y, coords, bounds):
    fit = fitting(Codispersion(bounds), (x, y, coords))
    return lambda: fit().variogram_x_


def run_python(make_call, n):
    bounds = BOUNDS if make_call in (ttest_call, codispersion_call) else PEER_BOUNDS
    make_call(*uniform_sites(SIZES[0]), bounds)()
    call = make_call(*uniform_sites(n), bounds)
    answers = []
    [taken] = best_times(lambda: answers.append(call()), rounds=1)
    if taken < 1:
        [taken] = best_times(call, rounds=3)
    return taken, peak_memory(), answers[0]


GSTAT = """
suppressMessages(library(gstat))
d <- read.csv(commandArgs(TRUE)[1], header=FALSE, col.names=c("a", "b", "x", "y"))
g <- gstat(gstat(NULL, "a", a~1, d, locations=~x+y), "b", b~1, d, locations=~x+y)
bounds <- c(0, as.numeric(commandArgs(TRUE)[-1]))
time <- system.time(v <- variogram(g, boundaries=bounds))[["elapsed"]]
peak <- gsub("\\\\D", "", grep("VmHWM", readLines("/proc/self/status"), value=TRUE))
cat(time, peak, sprintf("%.15g", v$gamma[v$id == "a"]))
"""


def run_gstat(n):
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data.csv")
        script = Path(folder, "run.R")
        np.savetxt(data, np.column_stack(uniform_sites(n)), delimiter=",")
        script.write_text(GSTAT)
        printed = subprocess.run(
            ["Rscript", script, data, *map(str, PEER_BOUNDS)],
            capture_output=True,
            check=True,
        ).stdout
    taken, peak, *gamma = map(float, printed.split())
    return taken, 1024 * peak, np.array(gamma)


def gstat_version():
    if not shutil.which("Rscript"):
        return None
    code = 'cat(format(packageVersion("gstat")))'
    return (
        subprocess.run(["Rscript", "-e", code], capture_output=True, text=True).stdout
        or None
    )


def contestants():
    """Yield each one's name, call, what it computes, largest size, and kind of answer."""
    yield "`ModifiedTTest`", ttest_call, "the whole test", 10**6, "moran"
    yield "`Codispersion`", codispersion_call, "three variograms", 10**6, "variogram"
    yield (
        f"TreeCorr {version('treecorr')}",
        treecorr_call,
        "one correlogram, `bin_slop=0`",
        10**5,
        "moran",
    )
    yield (
        f"scipy {version('scipy')}",
        scipy_call,
        "one weighted `count_neighbors`, one thread",
        10**5,
        "sums",
    )
    yield (
        f"GSTools {version('gstools')}",
        gstools_call,
        "one variogram",
        20_000,
        "variogram",
    )
    yield (
        f"scikit-gstat {version('scikit-gstat')}",
        skgstat_call,
        "one variogram, one thread",
        10_000,
        "variogram",
    )
    if found := gstat_version():
        yield (
            f"gstat {found}",
            None,
            "three variograms, one thread",
            20_000,
            "variogram",
        )


def expected_answers(n):
    test = fitting(ModifiedTTest(BOUNDS, check_binning=False), uniform_sites(n))()
    curve = fitting(Codispersion(BOUNDS), uniform_sites(n))()
    return {
        "moran": test.moran_x_,
        "sums": test.moran_x_ * test.n_pairs_,
        "variogram": curve.variogram_x_,
    }


def main():
    expected = {n: expected_answers(n) for n in SIZES[:-1]}
    measured = {}
    rows = []
    for name, make_call, what, largest, kind in contestants():
        measured[name] = {}
        for n in (size for size in SIZES if size <= largest):
            taken, peak, answer = (
                in_new_process(run_python, make_call, n) if make_call else run_gstat(n)
            )
            if n in expected:
                # TreeCorr keeps its values in single precision.
                wanted = expected[n][kind]
                assert_allclose(
                    answer, wanted, 1e-6, 1e-6 * np.abs(wanted).max(), err_msg=name
                )
            measured[name][n] = taken, peak
            print(name, n, seconds(taken), flush=True)
        shown = [measured[name].get(n) for n in SIZES[2:]]
        rows.append(
            [
                name,
                what,
                *(f"{seconds(m[0])}, {gigabytes(m[1])}" if m else "" for m in shown),
            ]
        )
    publish(
        "performance.md",
        "peers",
        table(["", "computes", *(f"{n:,} sites" for n in SIZES[2:])], rows),
    )
    draw(measured)


def draw(measured):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(9, 4.2), layout="constrained")
    for name, by_size in measured.items():
        style = (
            {"marker": "o", "lw": 2.2}
            if name.startswith("`")
            else {"marker": ".", "ls": "--"}
        )
        for ax, values in zip(
            axes, (np.array([*by_size.values()]) / [1, 1e9]).T, strict=True
        ):
            ax.semilogx(list(by_size), values, label=name.strip("`"), **style)
    axes[0].set(xlabel="Sites", ylabel="Time (s)", yscale="log")
    axes[1].set(
        xlabel="Sites", ylabel="Peak memory of the process (GB)", ylim=(0, None)
    )
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=4,
        frameon=False,
    )
    figure.savefig(DOCS / "images" / "scaling.png", dpi=110)
