"""Lags: false positives and power on real series, and the cost of 13 of them.

``python -m benchmarks.lags`` needs the extra ``study``, and rewrites its tables.
"""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from skspatialassoc import CellwiseCorrelation

from .many import model_runs, percent, seasonal
from .measure import best_times, seconds
from .real_maps import stretches
from .report import publish, table

LAGS = range(-6, 7)
PLANTED_LAG = 3
PLANTED = 0.4


def unrelated_stretches(name, length, step, freq=None):
    """Return all pairs of stretches that do not overlap, as the cells of two stacks."""
    maps = stretches(name, length, step, None)
    first, second = np.triu_indices(maps.values.shape[1], maps.apart)
    dates = freq and pd.date_range("2001", periods=length, freq=freq)
    return maps.values[:, first], maps.values[:, second], dates


def changes(*stretch):
    x, y, dates = unrelated_stretches(*stretch)
    return np.diff(x, axis=0), np.diff(y, axis=0), None if dates is None else dates[1:]


def side_by_side(draws, count):
    xs, ys, dates = zip(*list(draws)[:: -(-50 // count)], strict=True)
    return *(
        np.hstack([v.reshape(len(v), -1) for v in side]) for side in (xs, ys)
    ), dates[0]


SERIES = {
    "monthly sea temperature": (lambda: unrelated_stretches("elnino", 120, 12), None),
    "the same, seasons out of step": (
        lambda: unrelated_stretches("elnino", 120, 7),
        None,
    ),
    "the same, season removed": (
        lambda: unrelated_stretches("elnino", 120, 12, "MS"),
        "season",
    ),
    "its monthly changes, season removed": (
        lambda: changes("elnino", 120, 12, "MS"),
        "season",
    ),
    "weekly CO₂": (lambda: unrelated_stretches("co2", 156, 19), None),
    "the same, trend removed": (lambda: unrelated_stretches("co2", 156, 19), "linear"),
    "its weekly changes, season left in": (lambda: changes("co2", 156, 19), None),
    "yearly sunspots": (lambda: unrelated_stretches("sunspots", 60, 3), None),
    "two model runs, yearly anomalies": (lambda: side_by_side(model_runs(), 10), None),
    "simulated, season removed, 10% missing": (
        lambda: side_by_side(seasonal(0.1), 10),
        "season",
    ),
}


def study(name):
    make, detrend = SERIES[name]
    x, y, dates = make()
    test = CellwiseCorrelation(detrend=detrend, lags=LAGS, n_jobs=2)
    null = test.fit(x, y, dates).overall_pvalue_
    best_of_all = test.pvalue_.min(axis=0)
    off = ""
    if detrend is None:
        by_hand = CellwiseCorrelation().fit(x[:-6], y[6:])
        off = percent(abs(np.log(test.ess_[-1] / by_hand.ess_)) < np.log(1.15))
    k = PLANTED_LAG
    x, y = (np.nan_to_num(stats.zscore(v, nan_policy="omit")) for v in (x, y))
    follower = PLANTED * x[:-k] + np.sqrt(1 - PLANTED**2) * y[k:]
    test.fit(x[k:], follower, None if dates is None else dates[k:])
    found = test.overall_pvalue_ < 0.05
    return [
        name,
        percent(best_of_all < 0.05),
        percent(null < 0.05),
        f"{100 * np.mean(null < 0.001):.2f}",
        percent(found),
        percent(len(LAGS) * test.pvalue_.min(axis=0) < 0.05),
        percent(test.best_lag_[found] > 0) if found.any() else "",
        off,
    ]


def memory_beside_results(test, *data):
    tracemalloc.start()
    test.fit(*data)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak - kept


def cost():
    rng = np.random.default_rng(0)
    months = {"time": pd.date_range("1981", periods=480, freq="MS")}
    x, y = (
        xr.DataArray(rng.normal(size=(480, 90, 180)), months, ("time", "y", "x"))
        for _ in "xy"
    )
    for detrend in (None, "season"):
        tests = [
            CellwiseCorrelation(detrend=detrend, lags=k, n_jobs=2) for k in (LAGS, 0)
        ]
        times = best_times(*(lambda t=test: t.fit(x, y) for test in tests), rounds=1)
        sizes = [memory_beside_results(test, x, y) for test in tests]
        yield [
            f"`{detrend!r}`",
            seconds(times[1]),
            f"{times[0] / times[1]:.1f}",
            f"{sizes[0] / sizes[1]:.1f}",
        ]


def main():
    warnings.simplefilter("ignore", UserWarning)
    header = [
        "series",
        "least p below 5%",
        "overall p below 5%",
        "below 0.1%",
        "planted lag found",
        "by Bonferroni",
        "with the right sign",
        "`ess_` at lag 6 within 15%",
    ]
    publish("evidence.md", "lags", table(header, map(study, SERIES)))
    header = ["`detrend`", "lag 0", "13 lags, over that", "their memory, likewise"]
    publish("performance.md", "lags", table(header, cost()))


if __name__ == "__main__":
    main()
