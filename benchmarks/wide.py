"""``AssociationTest`` of one column and of twenty, on a million sites."""

import numpy as np

from skspatialassoc import AssociationTest

from .measure import (
    best_times,
    fitting,
    gigabytes,
    in_new_process,
    peak_memory,
    seconds,
    uniform_sites,
)
from .report import publish, table


def fit(n_columns, n_sites=10**6):
    test = AssociationTest()
    fitting(test, uniform_sites(6000))()  # This loads the compiled code.
    _, y, sites = uniform_sites(n_sites)
    X = np.random.default_rng(1).normal(size=(n_sites, n_columns))
    [taken] = best_times(fitting(test, (X, y, sites)), rounds=1)
    return taken, peak_memory()


def main():
    found = {n_columns: in_new_process(fit, n_columns) for n_columns in (1, 20)}
    rows = [
        [n_columns, seconds(taken), f"{taken / found[1][0]:.1f}", gigabytes(peak)]
        for n_columns, (taken, peak) in found.items()
    ]
    header = ["columns", "time", "over one column", "peak memory"]
    publish("performance.md", "wide", table(header, rows))
