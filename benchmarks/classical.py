"""The defaults of the modified tests, of Tjostheim's test and of the selector.

``python -m benchmarks.classical [part ...]`` needs the extra ``study``, and rewrites their tables
in ``results/evidence.md``.
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import ndimage, stats

from skspatialassoc import ModifiedFTest, ModifiedTTest, TjostheimCorrelation
from skspatialassoc.feature_selection import SpatialFeatureSelector

from .measure import best_times, fitting, uniform_sites
from .real_maps import REAL_SETS
from .report import publish, table
from .scenarios import SCENARIOS, field, noise, uniform

N_TARGETS = 40
N_FEATURES = 15
PLANTED = 0.6


def in_parallel(function, items):
    return Parallel(n_jobs=-1)(delayed(function)(item) for item in items)


def real_rates(number):
    """Return the shares of significant p-values on one set; a NaN counts against the test."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng(number)
    values, coords, metric, apart = REAL_SETS[number].load(rng)
    values = stats.zscore(values)
    every = np.arange(values.shape[1])
    null = defaultdict(list)
    related = defaultdict(list)

    def pvalues(kind, X, y, **options):
        return np.ravel(kind(metric=metric, **options).fit(X, y, coords).pvalue_)

    for turn, target in enumerate(rng.permutation(every)[:N_TARGETS]):
        others = rng.permutation(every[abs(every - target) >= apart])[:N_FEATURES]
        X = values[:, others]
        y = values[:, target]
        planted = np.sqrt(1 - PLANTED**2) * X[:, :3] + PLANTED * y[:, None]
        null["geor"].extend(pvalues(ModifiedTTest, X, y, binning="geor"))
        null["t-test"].extend(pvalues(ModifiedTTest, X, y))
        for start in range(0, len(others) - 2, 3):
            null["F-test"].extend(pvalues(ModifiedFTest, X[:, start : start + 3], y))
        null["Tjøstheim"].extend(pvalues(TjostheimCorrelation, X, y))
        if turn % 2:
            selector = SpatialFeatureSelector(metric=metric).fit(X, y, coords)
            null["selector"].extend(selector.pvalues_)
        related["geor"].extend(pvalues(ModifiedTTest, planted, y, binning="geor"))
        related["t-test"].extend(pvalues(ModifiedTTest, planted, y))
        one_of_three = np.c_[planted[:, 0], X[:, 1:3]]
        related["F-test"].extend(pvalues(ModifiedFTest, one_of_three, y))
        noisy = y + rng.normal(0, 0.5, len(y))
        copy = noisy + rng.normal(0, 0.01, len(y))
        related["Tjøstheim"].extend(pvalues(TjostheimCorrelation, copy, noisy))
    rates = {}
    for name, found in null.items():
        rates[name] = 1 - np.mean(np.greater(found, 0.05))
        rates[f"{name} far"] = 1 - np.mean(np.greater(found, 0.001))
    return rates | {f"{k} finds": np.mean(np.less(p, 0.05)) for k, p in related.items()}


def real():
    names = [each.name + " †" * each.standing for each in REAL_SETS]
    rates = 100 * pd.DataFrame(in_parallel(real_rates, range(len(names))), names)
    held = rates[[not each.standing for each in REAL_SETS]]
    tests = ["geor", "t-test", "F-test", "Tjøstheim", "selector"]
    rows = [
        [
            name,
            *(
                f"{row[test]:.1f} / {row[f'{test} far']:.1f}"
                + (f" / {row[f'{test} finds']:.0f}" if test != "selector" else "")
                for test in tests
            ),
        ]
        for name, row in rates.iterrows()
    ]
    names = {
        "geor": '`ModifiedTTest("geor")`, as published',
        "t-test": "`ModifiedTTest()`",
        "F-test": "`ModifiedFTest()`, on three columns",
        "Tjøstheim": "`TjostheimCorrelation()`",
        "selector": "`SpatialFeatureSelector()`",
    }
    overview = [
        [
            name,
            f"{held[test].median():.1f}",
            f"{held[test].max():.1f}",
            f"{held[f'{test} far'].max():.1f}",
        ]
        for test, name in names.items()
    ]
    header = ["test", "median at 5%", "worst at 5%", "worst at 0.1%"]
    publish("evidence.md", "classical-overview", table(header, overview))
    publish("evidence.md", "classical-real", table(["maps", *tests], rows))


def kept_shares(number):
    """Return how coarse the 13 bins are, and the shares that keep their figures."""
    warnings.simplefilter("ignore", UserWarning)
    scenario = SCENARIOS[number]
    rng = np.random.default_rng([2, number])
    kept = defaultdict(list)

    def fit(binning, data):
        # One scenario has four replicates at each site.
        return ModifiedTTest(binning, check_input=False).fit(*data)

    for _ in range(25):
        sites = scenario.sites(rng)
        draw_x, draw_y = scenario.samplers(sites)
        X = draw_x(rng, 20)
        y = draw_y(rng, 1)
        for r in (0, 0.4):
            data = np.sqrt(1 - r**2) * X + r * y, y[:, 0], sites
            default, published = fit("auto", data), fit("geor", data)
            kept[r].extend(default.ess_ == published.ess_)
            if not r:
                kept["ratio"].extend(published.ess_ / fit("log", data).ess_)
                kept["false"].extend(default.pvalue_ < 0.05)
    shares = (f"{100 * np.mean(kept[name]):.1f}" for name in (0, 0.4, "false"))
    return [scenario.name, f"{np.nanmedian(kept['ratio']):.2f}", *shares]


def stationary():
    rng = np.random.default_rng(0)
    chosen = [
        number
        for number, each in enumerate(SCENARIOS)
        if each.gaussian and not each.anisotropic and len(each.sites(rng)) <= 2000
    ]
    header = ["maps", "geor over log bins", "kept at r = 0", "kept at r = 0.4"]
    rows = in_parallel(kept_shares, chosen)
    publish("evidence.md", "classical-kept", table([*header, "false positives"], rows))


def coverage(case):
    name, prepare, sigma = case
    rng = np.random.default_rng(3)
    covered = []
    for r in (0.3, 0.7):
        true = np.expm1(r * sigma**2) / np.expm1(sigma**2)
        hits = []
        for _ in range(40):
            sites = uniform(300)(rng)
            z = prepare(sites)(rng, 16)
            X = r * z[:, :1] + np.sqrt(1 - r**2) * z[:, 1:]
            fit = ModifiedTTest().fit(np.exp(sigma * X), np.exp(sigma * z[:, 0]), sites)
            low, high = fit.confidence_interval()
            margin = stats.norm.ppf(0.975) / np.sqrt((fit.ess_ - 3).clip(1e-9))
            plain = abs(np.arctanh(fit.coef_) - np.arctanh(true)) < margin
            hits.extend(zip(plain, ~((true < low) | (true > high)), strict=True))
        covered.append("{:.0f} / {:.0f}".format(*100 * np.mean(hits, axis=0)))
    return [f"{name}, deviation {sigma:g}", *covered]


def intervals():
    fields = {
        "noise": noise,
        "exp 0.03": field("exp", 0.03),
        "exp 0.1": field("exp", 0.1),
    }
    cases = [(*each, sigma) for each in fields.items() for sigma in (0.5, 1)]
    rows = in_parallel(coverage, cases)
    header = ["the logs", "their r = 0.3", "0.7"]
    publish("evidence.md", "classical-intervals", table(header, rows))


def speed():
    rng = np.random.default_rng(0)
    a, b = ndimage.gaussian_filter(rng.normal(size=(2, 1024, 1024)), (0, 8, 8))
    sites = 1023 * rng.random((100_000, 2))
    rows = []
    for name, x in {"unrelated": a, "r = 0.6": 0.8 * a + 0.6 * b}.items():
        for margins, shape in {"normal": np.positive, "log-normal": np.exp}.items():
            images = [shape(stats.zscore(each, axis=None)) for each in (x, b)]
            points = [
                ndimage.map_coordinates(each, sites.T, order=1) for each in images
            ]
            ratios = []
            for data in ((*points, sites), (*images, "grid")):
                calls = (fitting(ModifiedTTest(b), data) for b in ("auto", "geor"))
                default, published = best_times(*calls)
                ratios.append(f"{default / published:.2f}")
            rows.append([f"{name}, {margins}", *ratios])
    header = ["maps", "100,000 sites", "1024² cells"]
    publish("evidence.md", "classical-speed", table(header, rows))
    growth = []
    for extra in (0, 3):  # The cosine transform is slowest on a prime number of sites.
        sizes = 10**5 + extra, 10**6 + extra
        calls = (fitting(TjostheimCorrelation(), uniform_sites(n)) for n in sizes)
        small, large = best_times(*calls)
        growth.append(large / small)
    text = (
        "From 100,000 sites to a million, Tjøstheim's test takes {:.0f} times as long; "
        "on the next prime numbers, {:.0f} times."
    ).format(*growth)
    publish("evidence.md", "classical-tjostheim", text)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, stationary, intervals, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
