"""Rasters in longitude and latitude against the plane, and wide tables with gaps."""

import numpy as np
import xarray as xr

from skspatialassoc import Codispersion, CorrelationTest, ModifiedTTest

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

GRIDS = {
    "721 x 1440, global": (np.linspace(-90, 90, 721), np.arange(1440) / 4),
    "1000 x 1000, a tile": (46 + np.arange(1000) / 1200, 8 + np.arange(1000) / 1200),
    "1801 x 3600, global": (np.linspace(-90, 90, 1801), np.arange(3600) / 10),
}


def measure(name, masked):
    """Return a row; run it in a new process."""
    lat, lon = GRIDS[name]
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, len(lat), len(lon)))
    holed = np.where(rng.random(x.shape) < masked / 3, np.nan, x)
    data = [
        xr.DataArray(v, {"lat": lat, "lon": lon}, ("lat", "lon")) for v in (holed, y)
    ]
    cells = []
    rounds = 3 if x.size < 2e6 else 1
    ours = []
    for estimator in (ModifiedTTest("log"), Codispersion()):
        estimator.set_params(area_weights=False)
        [plane] = best_times(fitting(estimator, (x, y, "grid")), rounds=5)
        ours += [
            *best_times(
                fitting(estimator.set_params(area_weights=masked), data), rounds=rounds
            )
        ]
        cells.append(f"{seconds(ours[-1])}: {ours[-1] / plane:.0f} times the plane")
    peak = peak_memory()
    [taken] = best_times(fitting(CorrelationTest(), data), rounds=1)
    cells.append(f"{seconds(taken)}: {taken / ours[0]:.1f} times the test")
    row = [name + ", a third masked, area weights" * masked, *cells, gigabytes(peak)]
    print(*row, sep=" | ", flush=True)
    return row


def gaps():
    rng = np.random.default_rng(0)
    _, y, coords = uniform_sites(5000)
    X = rng.normal(size=(5000, 300))
    holed = np.where(rng.random(X.shape) < 0.01, np.nan, X)
    cells = []
    for estimator in (ModifiedTTest("log"), Codispersion(), CorrelationTest()):
        rounds = 1 if isinstance(estimator, CorrelationTest) else 5
        ours, complete = best_times(
            *(fitting(estimator, (table, y, coords)) for table in (holed, X)),
            rounds=rounds,
        )
        cells.append(f"{seconds(ours)}: {ours / complete:.1f} times without gaps")
    return ["5,000 sites, 300 columns, 1% missing", *cells, ""]


def main():
    cases = [(name, masked) for name in GRIDS for masked in (False, True)][:-1]
    rows = [*(in_new_process(measure, *case) for case in cases), gaps()]
    header = [
        "input",
        "test",
        "codispersion",
        "`CorrelationTest`",
        "peak memory of the first two",
    ]
    publish("performance.md", "earth", table(header, rows))
