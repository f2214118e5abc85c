"""The adjustment for covariates on real maps, its cost, and rates of rare events.

``python -m benchmarks.covariates [part ...]`` needs the extra ``study``, and rewrites their tables
in ``results/evidence.md``. The timing of Ames needs ``SKSPATIALASSOC_DATA``.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import ndimage, stats

from skspatialassoc import AssociationTest, CorrelationTest, MultiscaleCorrelation

from .measure import best_times, fitting
from .real_maps import REAL_SETS
from .real_tables import TASKS
from .report import publish, table
from .scenarios import field, uniform

TESTS = CorrelationTest, MultiscaleCorrelation, AssociationTest
N_DRAWS = 4
N_FEATURES = 6
N_PLANTED = 2
PLANTED = 0.3
MOST_SITES = 600
# In these sets the covariates share a cycle with both maps, and stand for it with error.
PERIODIC = ("sunspots", "sea temperature", "CO₂")


def situations(covariates, coords, rng):
    """Yield a name, what both maps hold, and the arguments that allow for it."""
    a, b = covariates[:, :2].T
    n = len(a)
    two = {"covariates": covariates[:, :2]}
    curve = a + a**2 / 2
    if covariates.shape[1] >= 10:
        yield (
            "ten irrelevant covariates",
            np.zeros(n),
            {"covariates": covariates[:, :10]},
        )
    yield "a + b", a + b, two
    yield "a curve in a", curve, two
    yield "a threshold in a", 1.0 * (a > np.quantile(a, 0.6)), two
    yield "a times b", a * b, two
    yield (
        "a curve, with weights",
        curve,
        two | {"sample_weight": rng.lognormal(0, 0.5, n)},
    )
    thirds = stats.rankdata(coords[:, 0], "ordinal") * 3 // (n + 1)
    yield "a curve, in three groups", curve, two | {"groups": thirds}
    classes = stats.rankdata(b, "min") * 25 // (n + 1)
    effect = a + rng.normal(size=25)[classes]
    given = pd.DataFrame({"a": a, "b": pd.Categorical(classes)})
    yield "a, and 25 classes of b", effect, {"covariates": given}


def pvalues(kind, X, y, coords, metric, options=None, **given):
    fit = kind(metric=metric, **options or {}).fit(X, y, coords, **given)
    return getattr(fit, "overall_pvalue_", fit.pvalue_)


def one_draw(X, y, covariates, coords, metric, rng):
    """Return a row for each p-value. No column of X or of the covariates is related to y."""
    warnings.simplefilter("ignore", UserWarning)
    planted = np.sqrt(1 - PLANTED**2) * X[:, :N_PLANTED] + PLANTED * y[:, None]
    both = np.c_[X, planted]
    kinds = ["null"] * X.shape[1] + ["planted"] * planted.shape[1]
    ideal = {kind: pvalues(kind, planted, y, coords, metric) for kind in TESTS}
    rows = []
    for name, shared, given in situations(covariates, coords, rng):
        shared = shared / (shared.std() or 1)
        data = both + shared[:, None], y + shared, coords, metric
        for kind in TESTS:
            found = [*pvalues(kind, *data, **given), *ideal[kind]]
            labels = kinds + ["ideal"] * len(ideal[kind])
            rows += [
                (name, kind.__name__, *each) for each in zip(labels, found, strict=True)
            ]
    return rows


def one_set(number):
    rng = np.random.default_rng([5, number])
    values, coords, metric, apart = REAL_SETS[number].load(rng)
    coords = np.reshape(coords, (len(values), -1))
    every = np.arange(values.shape[1])
    rows = []
    for _ in range(N_DRAWS):
        near = np.argsort(((coords - rng.choice(coords)) ** 2).sum(axis=1))[:MOST_SITES]
        maps = np.nan_to_num(stats.zscore(values[near]))
        target = rng.choice(every)
        others = maps[:, rng.permutation(every[abs(every - target) >= apart])]
        X, covariates = np.split(others, [min(N_FEATURES, others.shape[1] - 2)], axis=1)
        rows += one_draw(X, maps[:, target], covariates, coords[near], metric, rng)
    return rows


def tabulate(rows):
    """Return the false positives at 5% and 0.1%, and the power over that on the true residuals."""
    found = pd.DataFrame(rows, columns=["situation", "test", "kind", "p"])
    lines = []
    for name, part in found.groupby("situation", sort=False):
        cells = []
        for _, own in part.groupby("test", sort=False):
            null, planted, ideal = (
                own.p[own.kind == k] for k in ("null", "planted", "ideal")
            )
            rates = 100 * np.array([(null < 0.05).mean(), (null < 0.001).mean()])
            cell = "{:.1f} / {:.1f}".format(*rates)
            if best := (ideal < 0.05).mean():
                cell += f" / {100 * (planted < 0.05).mean() / best:.0f}"
            cells.append(cell)
        lines.append([name, len(null), *cells])
    return table(
        ["both maps hold", "pairs", *(f"`{k.__name__}`" for k in TESTS)], lines
    )


def real():
    chosen = [k for k, each in enumerate(REAL_SETS) if not each.standing]
    by_set = Parallel(n_jobs=-1)(delayed(one_set)(k) for k in chosen)
    for name, periodic in (("covariates-real", False), ("covariates-periodic", True)):
        rows = [
            row
            for k, own in zip(chosen, by_set, strict=True)
            for row in own
            if REAL_SETS[k].name.endswith(PERIODIC) == periodic
        ]
        publish("evidence.md", name, tabulate(rows))


def rare_draw(events, seed):
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([6, seed])
    sites = uniform(300)(rng)
    z = field("exp", 0.1)(sites)(rng, 17)
    people = np.exp(0.9 * z[:, :1] + 0.9 * rng.normal(size=(300, 1)))
    z[:, 12:] = 0.8 * z[:, 1:2] + 0.6 * z[:, 12:]
    rates = rng.poisson(events * people * np.exp(0.5 * z[:, 1:])) / people
    data = rates[:, 1:], rates[:, 0], sites, "auto"
    ranks = pvalues(MultiscaleCorrelation, *data, {"method": "spearman"})
    return [ranks, *(pvalues(kind, *data) for kind in TESTS)]


def rare():
    rows = []
    for events in (0.3, 1, 3):
        found = Parallel(n_jobs=-1)(delayed(rare_draw)(events, k) for k in range(30))
        null, related = (
            100 * part.mean(axis=(0, 2))
            for part in np.split(np.less(found, 0.05), [10], 2)
        )
        rows.append([events, *map("{:.1f} / {:.0f}".format, null, related)])
    header = [
        "events in a typical area",
        "by ranks",
        *(f"`{k.__name__}`" for k in TESTS),
    ]
    publish("evidence.md", "covariates-rare", table(header, rows))


def speed():
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng(0)
    sites = 511 * rng.random((100_000, 2))
    images = ndimage.gaussian_filter(rng.normal(size=(5, 512, 512)), (0, 8, 8))
    maps = stats.zscore([ndimage.map_coordinates(each, sites.T) for each in images], 1)
    x, y = maps[:2] + maps[2] ** 2 + maps[3] + 0.3 * rng.normal(size=(2, len(sites)))
    X, price = TASKS[0].load()
    cases = {
        "`MultiscaleCorrelation` of a pair at 100,000 sites": (
            MultiscaleCorrelation(),
            (x, y, sites),
            maps[2:].T,
        ),
        "`AssociationTest` of all of Ames": (
            AssociationTest(coords_from=TASKS[0].coords),
            (X, price),
            ["Gr_Liv_Area", "Year_Built", "Lot_Area"],
        ),
    }
    rows = []
    for name, (test, data, covariates) in cases.items():
        calls = fitting(test, data), fitting(test, data, covariates=covariates)
        plain, adjusted = best_times(*calls, rounds=2)
        rows.append([name, f"{adjusted / plain:.2f}"])
    header = ["fit", "time with three covariates, over that without"]
    publish("evidence.md", "covariates-speed", table(header, rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, rare, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
