"""The estimate of memory that is made beforehand, against the peak."""

from unittest import mock

from skspatialassoc import CorrelationTest, MultiscaleCorrelation
from skspatialassoc._methods.correlation import memory_needs

from .measure import fitting, gigabytes, in_new_process, peak_memory, uniform_sites
from .report import publish, table


def measure(kind, n_sites):
    with mock.patch.object(
        memory_needs, "require_memory", wraps=memory_needs.require_memory
    ) as check:
        fitting(kind(), uniform_sites(n_sites))()
    estimate = check.call_args.args[0]
    peak = peak_memory()
    figures = gigabytes(estimate), gigabytes(peak), f"{estimate / peak:.2f}"
    return [f"`{kind.__name__}`", f"{n_sites:,}", *figures]


def main():
    rows = [
        in_new_process(measure, kind, n_sites)
        for kind in (CorrelationTest, MultiscaleCorrelation)
        for n_sites in (10**6, 4 * 10**6)
    ]
    header = ["estimator", "sites", "estimate", "peak", "ratio"]
    publish("performance.md", "memory", table(header, rows))
