"""False positives, power and coverage of the tests, on real and simulated maps.

``python -m benchmarks.study`` needs the extra ``study``, and rewrites the tables and
the picture of ``results/evidence.md``. With ``--reuse`` it redraws them from the last
run's draws. BrainSpace takes longest, so its rates are kept in ``results/brainspace.csv``;
delete a row to measure it again.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

from skspatialassoc import CorrelationTest, ModifiedTTestMatrix

from .real_maps import REAL_SETS, Maps, unrelated_pairs
from .report import DOCS, RESULTS, ROOT, publish, table
from .scenarios import SCENARIOS

# Each batch has new sites, and sets each target against features of its own.
N_BATCHES = 20
N_TARGETS = 10
N_NULL = 20
N_RELATED = 10
LARGE = 5000  # From so many sites, a quarter of the batches.
BINS = {
    "Pearson": 1,
    "equal bins": "geor",
    "log bins": "log",
}  # One bin is the plain test.
OURS = "CorrelationTest"
AUTO = 'with "auto"'
PEER_RATES = RESULTS / "brainspace.csv"
PEER = "BrainSpace"


def run_tests(maps, first, second, method="pearson", bins=BINS, auto=False):
    """Return a row for each test of each pair of maps."""
    warnings.simplefilter("ignore", UserWarning)
    values = maps.values
    # One scenario has four replicates at each site.
    options = {"metric": maps.metric, "method": method, "check_input": False}
    found = []
    for name, binning in bins.items():
        fit = ModifiedTTestMatrix(binning, check_binning=False, **options)
        fit.fit(values, coords=maps.coords)
        r = fit.coef_[first, second]
        ess = fit.ess_[first, second]
        margin = stats.norm.ppf(0.975) / np.sqrt(np.where(ess > 3, ess - 3, np.nan))
        low, high = np.tanh(np.arctanh(r) + np.array([-margin, margin]))
        rows = {
            "pvalue": fit.pvalue_[first, second],
            "ess": ess,
            "ci_low": low,
            "ci_high": high,
        }
        found.append(pd.DataFrame(rows).assign(test=name))
    heavy = stats.kurtosis(values) > 3
    for target in np.unique(second):
        pairs = np.flatnonzero(second == target)
        fit = CorrelationTest(**options).fit(
            values[:, first[pairs]], values[:, target], maps.coords
        )
        rows = fit.summary()[["pvalue", "ess", "ci_low", "ci_high"]]
        rows = rows.set_axis(pairs)
        found.append(rows.assign(test=OURS))
        if auto:  # Only the pairs that it ranks need another fit.
            ranked = pairs[heavy[first[pairs]] | heavy[target]]
            if len(ranked):
                fit.set_params(method="auto").fit(
                    values[:, first[ranked]], values[:, target], maps.coords
                )
                rows.loc[ranked, "pvalue"] = fit.pvalue_
            found.append(rows[["pvalue"]].assign(test=AUTO))
    return pd.concat(found).rename_axis("pair").reset_index()


def run_peer(maps, first, second):
    """Return the p-values of Moran spectral randomisation on inverse distances."""
    from brainspace.null_models import MoranRandomization

    coords = maps.coords.astype(float)
    if maps.metric == "great_circle":
        distances = haversine_distances(np.radians(coords[:, ::-1]))
    else:
        distances = cdist(coords, coords)
    weights = np.median(distances) / np.where(distances > 0, distances, np.inf)
    peer = MoranRandomization(n_rep=199, random_state=0).fit(weights)
    z = stats.zscore(maps.values)
    pvalues = np.empty(len(first))
    for target in np.unique(second):
        pairs = second == target
        nulls = stats.zscore(peer.randomize(z[:, target]), axis=1)
        r = np.abs(np.r_[z[None, :, target], nulls] @ z[:, first[pairs]])
        pvalues[pairs] = (r >= r[0]).mean(axis=0)
    return pd.DataFrame({"pvalue": pvalues, "test": PEER})


def peer_rates():
    return pd.read_csv(PEER_RATES, index_col="maps").percent


def run_real(number):
    real = REAL_SETS[number]
    rng = np.random.default_rng(number)
    maps = real.load(rng)
    pairs = unrelated_pairs(maps, rng)
    found = run_tests(maps, *pairs, auto=True)
    if real.name not in peer_rates():
        found = pd.concat([found, run_peer(maps, *pairs)])
    return found.assign(name=real.name, rho=0.0, method="pearson")


def simulate(scenario, rho, n_features, rng):
    """Return maps, and the pairs among them whose correlation is `rho`."""
    sites = scenario.sites(rng)
    sizes = N_TARGETS * n_features, N_TARGETS
    x, y = (
        scenario.shaped(draw(rng, size), sites, rng)
        for draw, size in zip(scenario.samplers(sites), sizes, strict=True)
    )
    targets = np.repeat(np.arange(N_TARGETS), n_features)
    values = np.c_[np.sqrt(1 - rho**2) * x + rho * y[:, targets], y]
    maps = Maps(scenario.overlaid(values, sites, rng), sites, scenario.metric)
    return maps, np.arange(len(targets)), len(targets) + targets


def is_plain(scenario, ess):
    """Whether log bins are right here, which makes their power a fair yardstick."""
    crowded = scenario.name.startswith("hot spot,")
    return scenario.gaussian and not scenario.anisotropic and not crowded and ess >= 25


def run_simulated(number):
    scenario = SCENARIOS[number]
    rng = np.random.default_rng([1, number])
    n_sites = len(scenario.sites(rng))
    found = []
    batches = range(N_BATCHES if n_sites < LARGE else N_BATCHES // 4)
    for batch in batches:
        null = simulate(scenario, 0, N_NULL, rng)
        found.append(run_tests(*null, auto=True).assign(rho=0.0, method="pearson"))
        if (
            n_sites <= 1000
            and batch < N_BATCHES // 2
            and scenario.name not in peer_rates()
        ):
            found.append(run_peer(*null).assign(rho=0.0, method="pearson"))
    ess = pd.concat(found).query("test == 'log bins'").ess.median()
    # Log bins should find this correlation 60% of the time.
    rho = np.tanh(stats.norm.ppf([0.975, 0.6]).sum() / np.sqrt(max(ess - 3, 3)))
    for _ in batches:
        maps, *pairs = simulate(scenario, rho, N_RELATED, rng)
        found.append(run_tests(maps, *pairs).assign(rho=rho, method="pearson"))
        if is_plain(scenario, ess):
            skewed = maps._replace(values=np.exp(maps.values))
            ranked = run_tests(skewed, *pairs, "spearman", {"log bins": "log"})
            found.append(ranked.assign(rho=rho, method="spearman"))
    return pd.concat(found).assign(name=scenario.name)


def percent(draws, hit):
    return 100 * draws.assign(hit=hit).pivot_table("hit", "name", "test")


def report_false_positives(null):
    usual = percent(null, null.pvalue <= 0.05)
    far = percent(null, null.pvalue <= 0.001)
    known = peer_rates()
    usual[PEER] = usual[PEER].fillna(known) if PEER in usual else known
    usual[PEER].dropna().round(1).rename("percent").to_csv(
        PEER_RATES, index_label="maps"
    )
    cells = usual.map("{:.1f}".format) + far.map(" / {:.2f}".format)
    cells[PEER] = usual[PEER].map("{:.1f}".format).replace("nan", "")
    cells[OURS] = "**" + cells[OURS] + "**"
    cells = cells[[*BINS, PEER, OURS, AUTO]]
    groups = {
        "real": [real.name for real in REAL_SETS if not real.standing],
        "standing": [real.name for real in REAL_SETS if real.standing],
        "simulated": [scenario.name for scenario in SCENARIOS],
    }
    for marker, names in groups.items():
        publish(
            "evidence.md",
            marker,
            table(["maps", *cells], cells.loc[names].reset_index().to_numpy()),
        )
    held = groups["real"] + groups["simulated"]
    missing = null[null.name.isin(held)].pvalue.isna().groupby(null.test).sum()
    rows = [
        [
            test,
            f"{usual.loc[held, test].median():.1f}",
            f"{usual.loc[held, test].max():.1f}",
            "" if test == PEER else f"{far.loc[held, test].max():.2f}",
            f"{(usual.loc[held, test] > 9).sum()} of {usual.loc[held, test].count()}",
            f"{missing.get(test, 0):,}",
        ]
        for test in cells
    ]
    header = [
        "test",
        "median at 5%",
        "worst at 5%",
        "worst at 0.1%",
        "sets above 9%",
        "NaN p-values",
    ]
    publish("evidence.md", "overview", table(header, rows))
    draw_rates(usual.loc[groups["real"] + groups["standing"]], len(groups["real"]))


def report_power(draws):
    related = draws[(draws.rho > 0) & (draws.method == "pearson")]
    ranked = draws[draws.method == "spearman"]
    power, rank_power = (
        percent(part, part.pvalue <= 0.05) for part in (related, ranked)
    )
    coverage = percent(related, related.rho.between(related.ci_low, related.ci_high))
    cells = (power.map("{:.0f}".format) + coverage.map(" / {:.0f}".format))[
        [*BINS, OURS]
    ]
    shares = 100 * pd.DataFrame(
        {
            "share": (power[OURS] / power["log bins"])[rank_power.index],
            "with Spearman": rank_power[OURS] / rank_power["log bins"],
        }
    )
    cells = cells.join(shares.map("{:.0f}".format)).fillna("")
    cells.insert(
        0, "correlation", related.groupby("name").rho.first().map("{:.2f}".format)
    )
    rows = cells.loc[[scenario.name for scenario in SCENARIOS]].reset_index().to_numpy()
    publish("evidence.md", "power", table(["maps", *cells], rows))
    gaussian = coverage.loc[
        [scenario.name for scenario in SCENARIOS if scenario.gaussian], OURS
    ]
    mean, rank_mean = shares.mean()
    least, rank_least = shares.min()
    publish(
        "evidence.md",
        "power-overview",
        f"On the {len(shares)} scenarios where log bins are right, `CorrelationTest` finds "
        f"{mean:.0f}% as many true correlations on average, and at least {least:.0f}%. With "
        f"Spearman on log-normal values, it finds {rank_mean:.0f}%, and at least "
        f"{rank_least:.0f}%. On the {len(gaussian)} stationary Gaussian scenarios, its 95% "
        f"intervals cover {gaussian.min():.1f}% to {gaussian.max():.1f}%.",
    )


def draw_rates(rates, n_held):
    figure, ax = plt.subplots(figsize=(8, 7), layout="constrained")
    ax.axvline(5, color="0.4", linewidth=0.8)
    ax.axhspan(n_held - 0.5, len(rates) - 0.5, color="0.92")
    ax.text(0.01, n_held + 1.9, "standing\npatterns", color="0.3")
    styles = {
        "Pearson": ("x", "0.35"),
        PEER: ("^", "C2"),
        "log bins": ("s", "C1"),
        OURS: ("o", "C0"),
    }
    for test, (marker, colour) in styles.items():
        ax.plot(
            rates[test],
            rates.index,
            marker,
            color=colour,
            label=test,
            markersize=5,
            clip_on=False,
        )
    ax.set_xscale("function", functions=(lambda v: np.sqrt(np.abs(v)), np.square))
    ax.set(
        xlim=(0, 100),
        ylim=(len(rates) - 0.5, -0.5),
        xticks=[0, 1, 5, 10, 20, 40, 60, 100],
    )
    ax.set_xlabel("Unrelated maps called related at a nominal 5% (%)")
    ax.grid(axis="y", color="0.9")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(DOCS / "images" / "real_maps.png", dpi=110)


def main():
    saved = ROOT / "build" / "study.csv"
    if "--reuse" not in sys.argv:
        jobs = [delayed(run_simulated)(k) for k in range(len(SCENARIOS))]
        jobs += [delayed(run_real)(k) for k in range(len(REAL_SETS))]
        saved.parent.mkdir(exist_ok=True)
        pd.concat(Parallel(n_jobs=-1, verbose=10)(jobs)).to_csv(saved, index=False)
    draws = pd.read_csv(saved)
    report_false_positives(draws[draws.rho == 0])
    report_power(draws)


if __name__ == "__main__":
    main()
