"""What the test of the finest details finds and risks, and which rules earn their keep.

``python -m benchmarks.details [part ...]`` needs the extra ``study``, and rewrites its tables in
``results/evidence.md``. The parts are ``power``, ``origins`` and ``rules``.
"""

import sys
import warnings
from unittest import mock

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from scipy.spatial.distance import cdist

from skspatialassoc import (
    CorrelationTest,
    MultiscaleCorrelation,
)
from skspatialassoc._methods.correlation import bands, constants
from skspatialassoc._methods.correlation.routes import features

from .real_maps import REAL_SETS
from .report import publish, table
from .scenarios import SCENARIOS
from .shared_origin import SHARED_ORIGINS
from .whitening_peer import WhiteningPeer

TESTS = ("without the details", "with them", "the peer")
N_TARGETS, N_FEATURES = 10, 10
N_DRAWS = 15
MOST_SITES = 600
RULES = {
    "all rules": {"PERIODIC": constants.PERIODIC},
    "no 1.1 and 1.35": {"PERIOD_THRESHOLD": 1, "PERIOD_FACTOR": 1},
    "no leakage rule": {"PERIODIC": np.inf},
    "no discount of the widest band": {"WIDEST_DISCOUNT": 1},
}


def percent(flags):
    return f"{100 * np.mean(flags):.1f}"


def three_pvalues(X, y, coords, peer):
    """Return a row for each of `TESTS`."""
    spy = mock.patch.object(
        features, "overall_log_pvalue", wraps=features.overall_log_pvalue
    )
    with spy as combine, warnings.catch_warnings(action="ignore"):
        fit = MultiscaleCorrelation().fit(X, y, coords)
    with mock.patch.object(constants, "DETAIL_WEIGHT", 0):
        without = np.exp(bands.overall_log_pvalue(*combine.call_args.args))
    return np.array([without, fit.overall_pvalue_, peer.pvalues(X, y)])


def mixed(X, y, rho):
    return np.sqrt(1 - rho**2) * stats.zscore(X) + rho * stats.zscore(y)[:, None]


def smooth_part(y, coords):
    distances = cdist(coords, coords)
    spacing = np.median(np.sort(distances)[:, 2 if coords.shape[1] == 1 else 4])
    weights = np.exp(-((distances / (3 * spacing)) ** 2) / 2)
    return weights @ y / weights.sum(axis=1)


def run_power(real):
    """Return the rates of unrelated, then related, values, counts and presences; by test."""
    rng = np.random.default_rng([4, REAL_SETS.index(real)])
    maps = real.load(rng)
    if maps.metric != "euclidean":
        return None
    # Neighbouring sites, so that the peer's matrices stay small.
    near = np.argsort(cdist(maps.coords[:1], maps.coords)[0])[:MOST_SITES]
    coords = maps.coords[near].astype(float)
    values = maps.values[near]
    values = values[:, np.ptp(values, axis=0) > 0]
    peer = WhiteningPeer(coords)
    numbers = np.arange(values.shape[1])
    found = []
    for target in rng.permutation(numbers)[:N_TARGETS]:
        others = rng.permutation(numbers[np.abs(numbers - target) >= maps.apart])
        y = values[:, target]
        X = values[:, np.resize(others, N_FEATURES)]
        as_values = np.c_[X, mixed(X, y, 0.2), mixed(X, smooth_part(y, coords), 0.4)]
        # Reordering tied values would plant nothing, so they are drawn from related maps.
        latent = stats.zscore(np.c_[X, mixed(X, y, 0.4), y]).clip(-4, 4)
        counts = rng.poisson(np.exp(latent - 0.5))
        presences = 1.0 * (latent > np.quantile(latent, 0.7, axis=0))
        inputs = [
            (as_values, y),
            *((each[:, :-1], each[:, -1]) for each in (counts, presences)),
        ]
        found.append(np.hstack([three_pvalues(*each, coords, peer) for each in inputs]))
    called = np.reshape(found, (len(found), 3, 7, N_FEATURES)) < 0.05
    return 100 * called.mean(axis=(0, 3))


def power(run):
    sets = [real for real in REAL_SETS if not real.standing]
    rates = np.array(
        [each for each in run(map(delayed(run_power), sets)) if each is not None]
    )
    rows = [
        [f"{name}: found", *(f"{rate:.0f}" for rate in rates[..., k].mean(axis=0))]
        for name, k in {
            "whole map": 1,
            "smooth part": 2,
            "counts": 4,
            "presences": 6,
        }.items()
    ]
    rows += [
        [
            f"{name}: false, mean / worst",
            *(f"{r.mean():.1f} / {r.max():.0f}" for r in rates[..., k].T),
        ]
        for name, k in {"values": 0, "counts": 3, "presences": 5}.items()
    ]
    publish(
        "evidence.md", "details-power", table([f"{len(rates)} real sets", *TESTS], rows)
    )


def run_origin(name):
    rng = np.random.default_rng([5, list(SHARED_ORIGINS).index(name)])
    found = []
    for _ in range(N_DRAWS):
        maps, sites = SHARED_ORIGINS[name](rng)
        peer = WhiteningPeer(sites)
        found.append(three_pvalues(maps[:, 1:], maps[:, 0], sites, peer))
    rates = [f"{percent(p < 0.05)} / {percent(p < 0.01)}" for p in np.hstack(found)]
    return [name, *rates, percent(np.isnan(np.hstack(found)[1]))]


def origins(run):
    rows = run(map(delayed(run_origin), SHARED_ORIGINS))
    publish(
        "evidence.md",
        "details-origins",
        table(["maps", *TESTS, "ours is NaN"], rows),
    )


def run_rules(scenario):
    """Return the false positives at 5% overall and in the worst band, and the power; by rule."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([6, SCENARIOS.index(scenario)])
    found = {rule: [] for rule in RULES}
    for _ in range(N_DRAWS):
        sites = scenario.sites(rng)
        values = scenario.samplers(sites)[0](rng, 31)
        values = np.c_[
            values[:, 1:], mixed(values[:, 1:7], values[:, 0], 0.4), values[:, 0]
        ]
        values = scenario.overlaid(values, sites, rng)
        for rule, changes in RULES.items():
            with mock.patch.multiple(constants, **changes):
                test = MultiscaleCorrelation(metric=scenario.metric)
                test.fit(values[:, :-1], values[:, -1], sites)
            by_band = test.pvalue_[:, [0, 1, -1]]
            found[rule].append(np.c_[test.overall_pvalue_, by_band] < 0.05)
    rates = 100 * np.mean(list(found.values()), axis=1)
    false = rates[:, :30].mean(axis=1)
    return np.c_[false[:, 0], false[:, 1:].max(axis=1), rates[:, 30:, 0].mean(axis=1)]


def weak_seasons(rule):
    """Return CorrelationTest's worst false positives on noise with a faint shared season."""
    rng = np.random.default_rng(7)
    season = np.sin(np.arange(240) * np.pi / 6)[:, None]
    rates = []
    for amplitude in (0.4, 0.55, 0.7, 0.85):
        pvalues = []
        for _ in range(200):
            maps = rng.normal(size=(240, 21)) + amplitude * season
            with mock.patch.multiple(constants, **RULES[rule]):
                pvalues += [
                    *CorrelationTest().fit(maps[:, 1:], maps[:, 0], "grid").pvalue_
                ]
        rates.append(np.mean(np.less(pvalues, 0.05)))
    return f"{100 * max(rates):.1f}"


def rules(run):
    words = (
        "season",
        "crop rows",
        "wave",
        "20 sites",
        "50 sites, ",
        "series of 60",
        "Gaussian 0.5",
    )
    sets = [each for each in SCENARIOS if any(word in each.name for word in words)]
    rates = np.array(run(map(delayed(run_rules), sets)))
    rows = [
        [
            rule,
            *(
                f"{value:.1f}"
                for value in (*by_set[:, :2].max(axis=0), by_set[:, 2].mean())
            ),
            weak_seasons(rule),
        ]
        for rule, by_set in zip(RULES, rates.swapaxes(0, 1), strict=True)
    ]
    header = [
        f"{len(sets)} sets",
        "worst overall",
        "worst band",
        "found",
        "`CorrelationTest`, faint seasons",
    ]
    publish("evidence.md", "details-rules", table(header, rows))


if __name__ == "__main__":
    for part in (power, origins, rules):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part(Parallel(n_jobs=-1))
