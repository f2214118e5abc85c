"""The estimate of memory that is made beforehand, against the peak."""

from unittest import mock

import numpy as np

from skspatialassoc import CorrelationTest, MultiscaleCorrelation
from skspatialassoc._methods.correlation import memory_needs

from .measure import (
    fitting,
    gigabytes,
    images,
    in_new_process,
    peak_memory,
    uniform_sites,
)
from .report import publish, table

# The sites, the columns, the threads, and whether the sites are a raster.
SIZES = [
    (200_000,),
    (10**6,),
    (60_000, 95, 8),
    (1024**2, 1, 8, True),
    (2048**2, 1, 2, True),
]


def measure(kind, n_sites, n_columns=1, n_jobs=2, is_raster=False):
    _, y, sites = uniform_sites(n_sites)
    data = np.random.default_rng(1).normal(size=(n_sites, n_columns)), y, sites
    with mock.patch.object(
        memory_needs, "require_memory", wraps=memory_needs.require_memory
    ) as check:
        fitting(kind(n_jobs=n_jobs), images(int(n_sites**0.5)) if is_raster else data)()
    estimate = check.call_args.args[0]
    peak = peak_memory()
    figures = gigabytes(estimate), gigabytes(peak), f"{estimate / peak:.2f}"
    what = f"{n_sites:,} {'cells' if is_raster else 'sites'}"
    return [f"`{kind.__name__}`", what, n_columns, n_jobs, *figures]


def main():
    rows = [
        in_new_process(measure, kind, *sizes)
        for kind in (CorrelationTest, MultiscaleCorrelation)
        for sizes in SIZES
    ]
    header = ["estimator", "input", "columns", "threads", "estimate", "peak", "ratio"]
    publish("performance.md", "memory", table(header, rows))
