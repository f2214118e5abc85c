"""False positives, power and interval coverage of the tests.

``python -m benchmarks.calibration`` rewrites the tables and the picture of
``results/evidence.md``. With ``--reuse`` it redraws them from the last run's draws.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from skspatialassoc import ModifiedFTest, ModifiedTTestMatrix, UndefinedStatisticWarning

from .report import DOCS, ROOT, publish, table
from .scenarios import SCENARIOS as ALL_SCENARIOS

SCENARIOS = ALL_SCENARIOS[:33]

# Sites are drawn anew for each batch.
N_BATCHES = 20
N_NULL = 100
N_OTHER = 25
RHO = 0.2
# One scenario has four replicates at each site.
UNCHECKED = {"check_binning": False, "check_input": False}
TESTS = {
    "Pearson": {"binning": 1},  # One bin gives the plain test.
    "geor": {"binning": "geor"},
    "sturges": {"binning": "sturges"},
    "quantile": {"binning": "quantile"},
    "log": {"binning": "log"},
    "log, 8 dir.": {"binning": "log", "n_directions": 8},
}


def run_batch(number, batch):
    warnings.simplefilter("ignore", UndefinedStatisticWarning)
    scenario = SCENARIOS[number]
    rng = np.random.default_rng([number, batch])
    sites = scenario.sites(rng)
    x, y = (
        scenario.shaped(draw(rng, N_NULL), sites, rng)
        for draw in scenario.samplers(sites)
    )
    mixed = RHO * x[:, :N_OTHER] + np.sqrt(1 - RHO**2) * y[:, :N_OTHER]
    columns = scenario.overlaid(np.c_[x, y, mixed], sites, rng)

    i = np.r_[0:N_NULL, 0:N_OTHER]
    j = np.arange(N_NULL, 2 * N_NULL + N_OTHER)
    found = []
    for name, options in TESTS.items():
        if "n_directions" in options and (sites.shape[1] == 1 or len(sites) > 2000):
            continue
        fit = ModifiedTTestMatrix(**options, **UNCHECKED).fit(columns, coords=sites)
        draws = {"p": fit.pvalue_[i, j], "r": fit.coef_[i, j], "ess": fit.ess_[i, j]}
        found.append(pd.DataFrame(draws).assign(test=name, null=j < 2 * N_NULL))
    ftest = ModifiedFTest(
        "log", n_directions=8 if scenario.anisotropic else 1, **UNCHECKED
    )
    for null, first in ((True, N_NULL), (False, 2 * N_NULL)):
        p = [
            ftest.fit(
                columns[:, k : 3 * N_OTHER : N_OTHER], columns[:, first + k], sites
            ).pvalue_
            for k in range(N_OTHER)
        ]
        found.append(pd.DataFrame({"p": p}).assign(test="F, log", null=null))
    return pd.concat(found).assign(scenario=scenario.name)


def rates(draws, hit):
    """Return the share of hits by scenario and test. A NaN p-value is no rejection."""
    shares = draws.assign(hit=hit).pivot_table("hit", "scenario", "test")
    tests = [name for name in [*TESTS, "F, log"] if name in shares]
    return 100 * shares.loc[[scenario.name for scenario in SCENARIOS], tests]


def report(draws):
    null = draws[draws.null]
    related = draws[~draws.null]
    level = rates(null, null.p < 0.05)
    sizes = null.groupby(["scenario", "test"]).ess.median()
    rows = []
    for scenario in SCENARIOS:
        advised = "log, 8 dir." if scenario.anisotropic else "log"
        ess = sizes[scenario.name]
        cells = level.loc[scenario.name].map("{:.1f}".format).replace("nan", "")
        rate = level.loc[scenario.name, advised]
        cells[advised] = (
            f"**{rate:.1f}** ± {np.sqrt(rate * (100 - rate) / (N_BATCHES * N_NULL)):.1f}"
        )
        rows.append(
            [
                scenario.name,
                " / ".join(f"{size:,.0f}" for size in ess.filter(regex="^log")),
                *cells,
            ]
        )
    publish(
        "evidence.md",
        "false-positives",
        table(["scenario", "ess", *level], rows),
    )

    power = rates(related, related.p < 0.05)
    related = related[related.test != "F, log"]
    error = np.abs(np.arctanh(related.r) - np.arctanh(RHO)) * np.sqrt(
        (related.ess - 3).where(related.ess > 3)
    )
    coverage = rates(related, error <= stats.norm.ppf(0.975)).reindex(
        columns=power.columns
    )
    cells = power.map("{:.0f}".format) + coverage.map(" / {:.0f}".format)
    cells = cells.replace(" / nan", "", regex=True).replace("nan", "")
    publish(
        "evidence.md",
        "bins-power",
        table(["scenario", *cells], cells.reset_index().to_numpy()),
    )
    draw_levels(level)


def draw_levels(level):
    figure, ax = plt.subplots(figsize=(8, 8.5), layout="constrained")
    ax.axvspan(3, 7, color="0.9", label="3% to 7%")
    ax.axvline(5, color="0.5", linewidth=0.8)
    styles = {
        "Pearson": ("x", "0.35"),
        "geor": ("s", "C1"),
        "log": ("o", "C0"),
        "log, 8 dir.": ("D", "C2"),
    }
    for name, (marker, colour) in styles.items():
        rate = level[name].clip(lower=0.5)
        if name == "log, 8 dir.":
            rate = rate.where([scenario.anisotropic for scenario in SCENARIOS])
        error = 2 * np.sqrt(rate * (100 - rate) / (N_BATCHES * N_NULL))
        ax.errorbar(
            rate,
            level.index,
            xerr=error,
            fmt=marker,
            color=colour,
            label=name,
            ms=5,
            lw=1,
        )
    ax.set_xscale("log")
    ticks = [1, 2, 5, 10, 20, 50, 100]
    ax.set_xticks(ticks, ticks)
    ax.set(xlim=(0.9, 110), ylim=(len(level) - 0.5, -0.5))
    ax.set_xlabel("False positives at a nominal 5% (%, with two standard errors)")
    ax.grid(axis="y", color="0.93")
    figure.legend(loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(DOCS / "images" / "calibration.png", dpi=110)


def main():
    saved = ROOT / "build" / "calibration.csv"
    if "--reuse" not in sys.argv:
        batches = np.ndindex(len(SCENARIOS), N_BATCHES)
        parts = Parallel(n_jobs=-1, verbose=2)(
            delayed(run_batch)(*batch) for batch in batches
        )
        saved.parent.mkdir(exist_ok=True)
        pd.concat(parts).to_csv(saved, index=False)
    report(pd.read_csv(saved))


if __name__ == "__main__":
    main()
