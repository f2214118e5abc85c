"""The time and the memory of the recommended tests on many sites, with the defaults."""

import numpy as np
from scipy import ndimage

from skspatialassoc import CorrelationTest, MultiscaleCorrelation

from .measure import (
    best_times,
    clustered_sites,
    fitting,
    gigabytes,
    images,
    in_new_process,
    peak_memory,
    seconds,
    uniform_sites,
)
from .report import publish, table

KINDS = CorrelationTest, MultiscaleCorrelation
HEADER = ["", *(f"`{kind.__name__}`" for kind in KINDS)]


def ten_million(kind):
    fitting(kind(), uniform_sites(60_000))()
    [time] = best_times(fitting(kind(), uniform_sites(10**7)), rounds=1)
    return time, peak_memory()


def times(kind):
    inputs = (
        images(1024),
        uniform_sites(2**20),
        clustered_sites(2**20),
        uniform_sites(10**5),
    )
    raster, uniform, clustered, fewer = best_times(
        *(fitting(kind(), data) for data in inputs), rounds=2
    )
    most, peak = in_new_process(ten_million, kind)
    million = uniform * 10**6 / 2**20
    _, y, sites = uniform_sites(5000)
    rng = np.random.default_rng(2)
    X = rng.normal(size=(5000, 200))
    holed = np.where(rng.random(X.shape) < 0.01, np.nan, X)
    gappy, complete = best_times(
        *(fitting(kind(), (each, y, sites)) for each in (holed, X)), rounds=2
    )
    found = {
        "1024² cells": seconds(raster),
        "as many scattered sites, over that": f"{uniform / raster:.1f}",
        "clustered, over uniform": f"{clustered / uniform:.1f}",
        "a million sites, over 100,000": f"{million / fewer:.1f}",
        "ten million, over a million": f"{most / million:.1f}",
        "peak memory at ten million": gigabytes(peak),
        "200 columns on 5,000 sites with 1% gaps, over complete ones": f"{gappy / complete:.1f}",
    }
    print(found, flush=True)
    return found


def errors(kind, n_sites):
    """Return the largest errors on rough and smooth maps at uniform or clustered sites."""
    rng = np.random.default_rng(3)
    coef, ess = [], []
    for _, _, sites in uniform_sites(n_sites), clustered_sites(n_sites):
        fields = [
            ndimage.map_coordinates(
                ndimage.gaussian_filter(rng.normal(size=(1000, 1000)), width),
                800 * sites.T + 100,
            )
            for width in (2, 20, 8)
        ]
        X = np.c_[rng.normal(size=(n_sites, 4)), *fields[:2]]
        for y in rng.normal(size=len(sites)), fields[2]:
            fit, exact = (kind(rtol=rtol).fit(X, y, sites) for rtol in ("auto", 0))
            coef.append(np.abs(fit.coef_ - exact.coef_).max())
            ess.append(np.abs(fit.ess_ / exact.ess_ - 1).max())
    return {
        "largest error of r": f"{max(coef):.1g}",
        "largest error of `ess_`": f"{max(ess):.1%}",
    }


def main():
    first, second = (times(kind) | errors(kind, 52_000) for kind in KINDS)
    rows = [[name, first[name], second[name]] for name in first]
    more = (errors(kind, 270_000)["largest error of `ess_`"] for kind in KINDS)
    rows.append(["the same at 270,000 sites, beyond the exact local window", *more])
    publish("performance.md", "linear", table(HEADER, rows))
