"""False positives and power of the tests by surrogate maps.

``python -m benchmarks.surrogates`` needs the extra ``study``, and rewrites its tables in
``results/evidence.md``.
"""

import warnings

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from sklearn.base import clone

from skspatialassoc import (
    Codispersion,
    LocalCorrelation,
    SurrogateTest,
    TjostheimCorrelation,
)
from skspatialassoc.surrogates import make_surrogates

from .real_maps import REAL_SETS
from .report import publish, table
from .scenarios import SCENARIOS, field, smoothed

N_SURROGATES = 39
N_TARGETS = 120
N_FEATURES = 8


# Those that surrogates could fail on, and some stationary ones.
WORDS = (
    "noisy", "wavy", "oblique ridges", "by 0.03", "crowded", "hot spot, exp 0.01", "shared season",
    "200 sites, exp", "series of 500",
)  # fmt: skip
SIMULATED = [
    scenario for scenario in SCENARIOS if any(word in scenario.name for word in WORDS)
]
REAL = [
    real
    for real in REAL_SETS
    if real.name.endswith(
        ("ridges", "satellite tiles", "bricks", "census tracts", "house sales")
    )
]


def fit_and_refuse(test, X, y, coords):
    """Return the fit of all features, and which of them the defaults would refuse alone."""
    warnings.simplefilter("ignore", UserWarning)
    fit = clone(test).set_params(check_input=False).fit(X, y, coords)
    least = fit.pvalue_ if coords.shape[1] == 1 else fit.adjusted_pvalue_
    found = (least <= 0.05).reshape(X.shape[1], -1).any(axis=1)
    refused = np.zeros(X.shape[1], dtype=bool)
    for k in np.flatnonzero(found):
        try:
            test.fit(X[:, k], y, coords)
        except ValueError as error:
            if "spectral surrogates do not imitate" not in str(error):
                raise
            refused[k] = True
    return fit, refused


def pvalues(X, y, coords, metric, seed):
    """Return those of codispersion at three ranges, of its whole curve, and of Tjostheim's.

    A refusal is no finding. Two more columns are 0 where each fit was refused, and else 1.
    """
    options = {"n_surrogates": N_SURROGATES, "random_state": seed, "metric": metric}
    (curve, no_curve), (ranks, no_ranks) = (
        fit_and_refuse(SurrogateTest(estimator, **options), X, y, coords)
        for estimator in (Codispersion(), TjostheimCorrelation())
    )
    first = (curve.estimator_.n_pairs_[0] > 0).argmax()
    whole = np.nanmin(curve.adjusted_pvalue_, axis=1)
    of_curve = np.c_[curve.pvalue_[:, [first, 6, 12]], whole]
    of_curve[no_curve] = 1
    return np.c_[of_curve, np.where(no_ranks, 1, ranks.pvalue_), ~no_curve, ~no_ranks]


def row(name, found):
    found = np.vstack(found)
    rates = 100 * (found <= 0.05).sum(axis=0) / (~np.isnan(found)).sum(axis=0)
    print(name, rates.round(1), flush=True)
    return [name, f"{len(found):,}", *map("{:.1f}".format, rates)]


def run_simulated(number):
    scenario = SIMULATED[number]
    rng = np.random.default_rng([3, number])
    found = []
    for target in range(N_TARGETS):
        if target % 10 == 0:
            sites = scenario.sites(rng)
            samplers = scenario.samplers(sites)
        drawn = [
            draw(rng, k) for draw, k in zip(samplers, (N_FEATURES, 1), strict=True)
        ]
        values = scenario.overlaid(
            scenario.shaped(np.hstack(drawn), sites, rng), sites, rng
        )
        found.append(
            pvalues(values[:, :-1], values[:, -1], sites, scenario.metric, target)
        )
    return row(scenario.name, found)


def run_real(number):
    rng = np.random.default_rng(number)
    found = []
    maps = REAL[number].load(rng)
    numbers = np.arange(maps.values.shape[1])
    for seed, target in enumerate(np.resize(rng.permutation(numbers), N_TARGETS)):
        others = rng.permutation(np.delete(numbers, target))[:N_FEATURES]
        found.append(
            pvalues(
                maps.values[:, others],
                maps.values[:, target],
                maps.coords,
                maps.metric,
                seed,
            )
        )
    return row(REAL[number].name, found)


def run_standing(real):
    """Test r with the set's other maps as the null, and with spectral surrogates."""
    rng = np.random.default_rng(0)
    found = []
    maps = real.load(rng)
    numbers = np.arange(maps.values.shape[1])
    for k in numbers:
        others = numbers[np.abs(numbers - k) >= maps.apart]
        for target in rng.permutation(others)[:10]:
            data = maps.values[:, k], maps.values[:, target], maps.coords
            null = maps.values[:, others[others != target]]
            found.append(
                SurrogateTest(surrogates=null, metric=maps.metric).fit(*data).pvalue_
            )
    return [
        real.name,
        f"{len(found):,}",
        f"{100 * np.mean(np.less_equal(found, 0.05)):.1f}",
    ]


def run_power(name):
    """Return how often the whole curve is significant: studentised, and by its coefficients."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng(0)
    hits = []
    tiles = REAL[0].load(rng)
    for seed in range(N_TARGETS):
        if name == "terrain tiles":
            sites = tiles.coords
            z = stats.zscore(
                tiles.values[
                    :, rng.choice(tiles.values.shape[1], N_FEATURES + 1, replace=False)
                ]
            )
        else:
            sites = rng.random((300, 2))
            z = field("exp", 0.05)(sites)(rng, N_FEATURES + 1)
        y = z[:, 0]
        X = np.sqrt(1 - 0.2**2) * z[:, 1:] + 0.2 * y[:, None]
        skewed = name.endswith("log-normal")
        if skewed:
            X, y = np.exp(X), np.exp(y)
        maps = make_surrogates(
            y, sites, n_surrogates=N_SURROGATES, keep_values=skewed, random_state=seed
        )
        tests = (
            SurrogateTest(
                Codispersion(),
                surrogates=null,
                n_surrogates=N_SURROGATES,
                random_state=seed,
            )
            for null in ("spectral", maps)
        )
        fits = (fit_and_refuse(test, X, y, sites) for test in tests)
        hits.append(
            [
                (np.nanmin(fit.adjusted_pvalue_, axis=1) <= 0.05) & ~refused
                for fit, refused in fits
            ]
        )
    return [name, *map("{:.0f}".format, 100 * np.mean(hits, axis=(0, 2)))]


def run_local(name):
    """Return the false positives by site and by map, and how often a patch is found."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng(len(name))
    found = []
    for seed in range(200):
        if name.startswith("60"):
            sites = np.argwhere(np.ones((60, 60)))
            bandwidth = 5
            draw = (
                smoothed(1)(sites)
                if "smoothed" in name
                else lambda rng, k: exponential_images(k, rng)
            )
        elif seed % 20 == 0:
            sites = rng.random((1000, 2))
            bandwidth = 0.07
            draw = field("exp", bandwidth / 5)(sites)
        x, y = draw(rng, 2).T
        patch = np.linalg.norm(sites - sites.mean(axis=0), axis=1) < 2 * bandwidth
        test = SurrogateTest(
            LocalCorrelation(bandwidth), n_surrogates=99, random_state=seed
        )
        test.fit(np.c_[x, np.where(patch, 0.6 * x + 0.8 * y, x)], y, sites)
        beyond = test.adjusted_pvalue_ <= 0.05
        found.append(
            [np.mean(test.pvalue_[0] <= 0.05), beyond[0].any(), beyond[1, patch].any()]
        )
    return [name, *map("{:.1f}".format, 100 * np.mean(found, axis=0))]


def exponential_images(k, rng):
    lags = np.minimum(np.arange(80), 80 - np.arange(80))
    spectrum = np.fft.rfft2(np.exp(-np.hypot(lags, lags[:, None]))).real
    images = np.fft.irfft2(np.fft.rfft2(rng.normal(size=(k, 80, 80))) * spectrum**0.5)
    return images[:, :60, :60].reshape(k, -1).T


PLANTED = ["terrain tiles", "300 sites, exp 0.05", "the same, log-normal"]
LOCAL = [
    "60² pixels, exp 1, bandwidth 5",
    "60² pixels, smoothed 1, bandwidth 5",
    "1,000 sites, exp 0.014, bandwidth 0.07",
]


def main():
    run = Parallel(n_jobs=-1)
    rows = run(map(delayed(run_power), PLANTED))
    publish(
        "evidence.md",
        "planted",
        table(["r = 0.2 in", "found, studentised", "found, plain"], rows),
    )
    jobs = [
        *map(delayed(run_real), range(len(REAL))),
        *map(delayed(run_simulated), range(len(SIMULATED))),
    ]
    header = [
        "maps",
        "pairs",
        "short",
        "middle",
        "long",
        "whole curve",
        "Tjøstheim",
        "refused",
        "Tjøstheim refused",
    ]
    publish("evidence.md", "surrogates", table(header, run(jobs[::-1])[::-1]))
    header = [
        "maps",
        "sites with p ≤ 0.05",
        "maps with any adjusted p ≤ 0.05",
        "patches found",
    ]
    publish("evidence.md", "local", table(header, run(map(delayed(run_local), LOCAL))))
    rows = run(delayed(run_standing)(real) for real in REAL_SETS if real.standing)
    publish(
        "evidence.md", "own-maps", table(["maps", "pairs", "false positives"], rows)
    )


if __name__ == "__main__":
    main()
