"""The speed of surrogates and of local maps, against yardsticks timed in the same run."""

import numpy as np
from scipy import fft
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from skspatialassoc import Codispersion, LocalCorrelation, SurrogateTest
from skspatialassoc.datasets import load_meuse
from skspatialassoc.surrogates import make_surrogates

from .measure import (
    THREADS,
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
from .scenarios import field


def row(work, measured):
    print(work, measured, sep=" | ", flush=True)
    return [work, measured]


def against_brainsmash():
    from brainsmash.mapgen.base import Base

    rng = np.random.default_rng(0)
    sites = rng.random((1000, 2))
    for name, shape in {"exp 0.1": "exp", "Matérn 0.1": "matern"}.items():
        y = field(shape, 0.1)(sites)(rng, 1)[:, 0]
        found = {}
        calls = (
            lambda y=y, found=found: found.update(
                ours=make_surrogates(y, sites, random_state=0)
            ),
            lambda y=y, found=found: found.update(
                theirs=Base(y, cdist(sites, sites), seed=0)(n=99).T
            ),
        )
        ours = best_times(calls[0])[0]
        theirs = best_times(calls[1], rounds=1)[0]
        curves = (
            Codispersion(25, max_distance=0.5).fit(maps, y, sites)
            for maps in found.values()
        )
        errors = [
            np.abs(fit.variogram_x_ / fit.variogram_y_ - 1).mean() for fit in curves
        ]
        yield row(
            f"99 surrogates of 1,000 sites, {name}",
            f"{seconds(ours)}: {theirs / ours:.0f} times as fast as BrainSMASH; their "
            "variograms are "
            f"{errors[0]:.1%} off on average, and its {errors[1]:.1%}",
        )


def each_surrogate(make, size):
    data = make(size)
    plain = fitting(Codispersion(), data)
    [fit] = best_times(plain, rounds=3)
    tests = (SurrogateTest(Codispersion(), n_surrogates=k) for k in (64, 192))
    few, many = best_times(*(fitting(test, data) for test in tests), rounds=3)
    each = (many - few) / 128
    return (
        f"{seconds(each)}: {each / fit:.2f} times a plain fit, in "
        f"{gigabytes(peak_memory())}; a whole test with 192 takes {seconds(many)}"
    )


def nearest_neighbours():
    data = uniform_sites(10**6)
    [ours] = best_times(fitting(LocalCorrelation(n_neighbors=100), data), rounds=1)
    peak = peak_memory()
    tree = cKDTree(data[2])
    [query] = best_times(lambda: tree.query(data[2], 100, workers=THREADS), rounds=1)
    return f"{seconds(ours)}: {ours / query:.2f} times `cKDTree.query`, in {gigabytes(peak)}"


def main():
    meuse = load_meuse()
    padded = np.random.default_rng(0).random((4096, 4096))
    [taken] = best_times(
        fitting(
            SurrogateTest(Codispersion()),
            (meuse.frame.elev, meuse.frame.zinc, meuse.coords),
        )
    )
    rows = [
        *against_brainsmash(),
        row("Meuse, codispersion with 999 surrogates", seconds(taken)),
        row(
            "100,000 sites, each surrogate",
            in_new_process(each_surrogate, uniform_sites, 10**5),
        ),
        row(
            "1024² images, each surrogate", in_new_process(each_surrogate, images, 1024)
        ),
    ]
    for bandwidth in (2, 100):
        pair, ours = best_times(
            lambda: fft.irfft2(fft.rfft2(padded, workers=THREADS), workers=THREADS),
            fitting(LocalCorrelation(bandwidth), images(2048)),
            rounds=3,
        )
        rows.append(
            row(
                f"2048² images, local map, bandwidth {bandwidth}",
                f"{seconds(ours)}: {ours / pair:.2f} times the FFT pair",
            )
        )
    rows.append(
        row(
            "1,000,000 sites, local map, 100 neighbours",
            in_new_process(nearest_neighbours),
        )
    )
    publish("performance.md", "resampling", table(["work", "measured"], rows))
