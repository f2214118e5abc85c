"""Groups, matrices and stacks: false positives and power.

``python -m benchmarks.many`` needs the extra ``study``, and rewrites its tables.
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from joblib import Parallel, delayed
from scipy import signal, stats

from skspatialassoc import CellwiseCorrelation, CorrelationMatrix, CorrelationTest
from skspatialassoc._methods.correlation import constants

from .real_maps import REAL_SETS, shipped
from .report import publish, table
from .scenarios import field

N_DRAWS = 10
N_FEATURES = 100
PLANTED = 0.17


def percent(flags):
    return f"{100 * np.mean(flags):.1f}"


def run_groups(n_groups):
    """Test features that are unrelated, related alike, and related by a varying r about 0."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng(n_groups)
    found = []
    for _ in range(N_DRAWS):
        parts = []
        for group in range(n_groups):
            sites = rng.random((rng.integers(60, 200), 2))
            y, *x = field("exp", 0.1)(sites)(rng, N_FEATURES + 1).T
            rho = np.r_[
                np.zeros(N_FEATURES),
                np.full(N_FEATURES, PLANTED),
                rng.uniform(-0.5, 0.5, N_FEATURES),
            ]
            X = np.sqrt(1 - rho**2) * np.tile(x, (3, 1)).T + rho * y[:, None]
            level = rng.normal(0, 3)
            parts.append((X + level, y + level, sites, np.full(len(y), group)))
        X, y, sites, groups = map(np.concatenate, zip(*parts, strict=True))
        fit = CorrelationTest().fit(X, y, sites, groups=groups)
        null, related, _ = np.split(fit.pvalue_, 3)
        found.append([null, related, fit.replication_pvalue_[-N_FEATURES:]])
    rates = [percent(each <= 0.05) for each in np.swapaxes(found, 0, 1)]
    return [n_groups, *rates[:2], rates[2] if n_groups > 2 else ""]


def run_matrix(real):
    """Compare the matrix products with the exact tests, and plant blocks of related columns."""
    warnings.simplefilter("ignore", UserWarning)
    maps = real.load(np.random.default_rng(0))
    X = stats.zscore(maps.values[:, :40])
    test = CorrelationMatrix(metric=maps.metric)
    pairs = np.triu_indices(X.shape[1], maps.apart)
    constants.FEW_PAIRS = np.inf
    exact = dict(vars(test.fit(X, coords=maps.coords)))
    constants.FEW_PAIRS = 0
    test.fit(X, coords=maps.coords)
    error = np.abs(test.ess_ / exact["ess_"] - 1)[pairs]
    called = test.pvalue_[pairs] <= 0.05
    agree = called == (exact["pvalue_"][pairs] <= 0.05)
    X = X[:, :: maps.apart]
    blocks = np.arange(X.shape[1] - 4) % 4
    found = test.fit(X[:, 4:] + X[:, blocks], coords=maps.coords).pvalue_fdr_ <= 0.05
    false = (found & (blocks != blocks[:, None])).sum() / max(found.sum(), 1)
    return [
        real.name,
        percent(called),
        percent(error <= 0.1),
        percent(agree),
        f"{100 * false:.1f}",
    ]


def model_runs():
    """Yield one model run's yearly anomalies against the other's, decades later."""
    runs = []
    for name in ("A1B", "E1"):
        path = shipped(
            "iris-sample-data", f"iris_sample_data/sample_data/{name}_north_america.nc"
        )
        with xr.open_dataset(path, decode_times=False) as stored:
            values = stored.air_temperature[:, ::2, ::2].to_numpy().astype(float)
        design = np.vander(np.linspace(-1, 1, len(values)), 6)
        runs.append(values - np.tensordot(design @ np.linalg.pinv(design), values, 1))
    for shift in range(20, 220, 4):
        yield runs[0], np.roll(runs[1], shift, axis=0), None


def seasonal(gaps):
    rng = np.random.default_rng(0)
    months = pd.date_range("2001", periods=240, freq="MS")
    season = np.sin(np.pi * months.month.to_numpy() / 6)[:, None]
    for _ in range(50):
        x, y = (
            signal.lfilter([1], [1, -0.6], rng.normal(size=(2, 240, 400)), axis=1)
            + 2 * season
        )
        yield np.where(rng.random(x.shape) < gaps, np.nan, x), y, months


STACKS = {
    "two model runs, yearly anomalies": (model_runs, None),
    "simulated, a shared season": (lambda: seasonal(0), None),
    "the same, season removed": (lambda: seasonal(0), "season"),
    "the same, 10% missing": (lambda: seasonal(0.1), "season"),
}


def run_stacks(name):
    make, detrend = STACKS[name]
    rows = []
    for x, y, dates in make():
        fit = CellwiseCorrelation(detrend=detrend).fit(x, y, dates)
        dof = fit.n_samples_ - 2
        plain = 2 * stats.t.sf(
            np.abs(fit.coef_) * np.sqrt(dof / (1 - fit.coef_**2)), dof
        )
        fdr = stats.false_discovery_control(plain, axis=None)
        rows.append(
            [
                np.mean(fit.pvalue_ < 0.05),
                fit.pvalue_fdr_.min() < 0.05,
                np.mean(plain < 0.05),
                fdr.min() < 0.05,
            ]
        )
    return [name, *map(percent, np.transpose(rows))]


def agreement_with_gaps():
    agree = []
    for (x, y, dates), _ in zip(seasonal(0.1), range(3), strict=False):
        cells = CellwiseCorrelation(detrend="season").fit(x, y, dates).pvalue_
        alone = [
            CorrelationTest(detrend="season").fit(a, b, dates).pvalue_
            for a, b in zip(x.T, y.T, strict=True)
        ]
        agree += list((cells < 0.05) == np.less(alone, 0.05))
    return f"With those gaps, {percent(agree)}% of {len(agree):,} cells decide as a single test."


def main():
    run = Parallel(n_jobs=-1)
    header = [
        "groups",
        "false positives",
        f"r = {PLANTED} found",
        "replication, where r varies about 0",
    ]
    publish(
        "evidence.md",
        "groups",
        table(header, run(map(delayed(run_groups), (1, 2, 6, 30)))),
    )
    header = [
        "maps",
        "false positives",
        "ess within 10%",
        "decisions alike",
        "false discoveries",
    ]
    sets = [
        real for real in REAL_SETS if "tiles" in real.name or "terrain" in real.name
    ]
    publish("evidence.md", "matrix", table(header, run(map(delayed(run_matrix), sets))))
    header = ["stacks", "cells", "maps", "cells, plain t-test", "maps, plain t-test"]
    rows = run(map(delayed(run_stacks), STACKS))
    publish(
        "evidence.md", "stacks", f"{table(header, rows)}\n\n{agreement_with_gaps()}"
    )


if __name__ == "__main__":
    main()
