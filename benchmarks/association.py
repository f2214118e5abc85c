"""False positives, power and decoys of ``AssociationTest``.

``python -m benchmarks.association [part ...]`` needs the extra ``study``, and rewrites its tables
in ``results/evidence.md``. The parts are ``level``, ``covariates``, ``power`` and ``decoys``; the
last needs the tables of ``real_tables``.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.feature_selection import mutual_info_classif, mutual_info_regression
from sklearn.metrics import roc_auc_score

from skspatialassoc import AssociationTest, MultiscaleCorrelation

from .details import mixed, percent
from .real_maps import REAL_SETS
from .real_tables import TASKS, as_numbers, is_decoy, with_decoys
from .report import publish, table

N_TARGETS, N_FEATURES = 12, 10
N_DRAWS = 20
MOST_SITES = 400


def classes(values, edges=(0.25, 0.5, 0.75)):
    ranks = stats.rankdata(values, "ordinal", axis=0) / len(values)
    return np.char.add("class ", np.digitize(ranks, edges).astype(str))


def hump(values, width=0.2):
    ranks = stats.rankdata(values, axis=0) / len(values)
    return stats.zscore(np.exp(-(((ranks - 0.5) / width) ** 2) / 2))


def pvalues(tables, y, coords, covariates=None, **options):
    """Fit several tables as one, and return a row of p-values for each."""
    X = pd.concat(map(pd.DataFrame, tables), axis=1, ignore_index=True)
    with warnings.catch_warnings(action="ignore"):
        fit = AssociationTest(**options).fit(X, y, coords, covariates=covariates)
    return fit.pvalue_.reshape(len(tables), -1)


def run_level(real):
    rng = np.random.default_rng([5, REAL_SETS.index(real)])
    maps = real.load(rng)
    near = np.argsort(cdist(maps.coords[:1], maps.coords)[0])[:MOST_SITES]
    coords = maps.coords[near].astype(float)
    values = maps.values[near]
    values = values[:, np.ptp(values, axis=0) > 0]
    numbers = np.arange(values.shape[1])
    found = []
    for target in rng.permutation(numbers)[:N_TARGETS]:
        others = rng.permutation(numbers[np.abs(numbers - target) >= maps.apart])
        y = values[:, target]
        X = values[:, np.resize(others, N_FEATURES)]
        away = cdist(coords, coords[rng.integers(len(y), size=N_FEATURES)])
        in_patch = away < np.quantile(away, 0.3, axis=0)
        follow_y = rng.random(X.shape) < 0.6 * stats.rankdata(y)[:, None] / len(y)
        planted = mixed(X, y, 0.2)
        forms = [
            X,
            classes(X),
            classes(X, (0.07, 0.93)),
            np.where(in_patch, np.nan, X),
            np.where(follow_y, np.nan, X),
            planted,
        ]
        *unrelated, monotone = pvalues(forms, y, coords, metric=maps.metric)
        [of_classes] = pvalues([X], classes(y, (0.4, 0.8)), coords, metric=maps.metric)
        humped = mixed(y[:, None], hump(X[:, 0]), 0.3)[:, 0]
        [of_hump] = pvalues([X[:, :1]], humped, coords, metric=maps.metric)
        with warnings.catch_warnings(action="ignore"):
            by_scale = MultiscaleCorrelation(metric=maps.metric).fit(
                np.c_[X, planted], y, coords
            )
        null, power = by_scale.overall_pvalue_.reshape(2, -1)
        found.append(
            [null, *unrelated, of_classes, power, monotone, of_hump.repeat(N_FEATURES)]
        )
    return np.hstack(found)


def level(parallel):
    sets = [real for real in REAL_SETS if not real.standing]
    found = parallel(map(delayed(run_level), sets))
    every = np.hstack(found)
    rows = [
        [real.name, *map(percent, each < 0.05)]
        for real, each in zip(sets, found, strict=True)
    ]
    rows.append(["**all**", *map(percent, every < 0.05)])
    rows.append(
        ["**all, at 0.1%**", *(f"{100 * row.mean():.2f}" for row in every < 0.001)]
    )
    header = [
        "%",
        "by scale",
        "numbers",
        "classes",
        "rare classes",
        "gaps in a patch",
        "gaps follow y",
        "y of classes",
        "trend found by scale",
        "trend found",
        "hump found",
    ]
    publish("evidence.md", "association-level", table(header, rows))


def fields(rng, coords, reach, n_fields):
    factor = np.linalg.cholesky(np.exp(-cdist(coords, coords) / reach))
    return factor @ rng.normal(size=(len(coords), n_fields))


def run_power(seed):
    rng = np.random.default_rng([7, seed])
    coords = rng.random((500, 2))
    x, noise = fields(rng, coords, 0.005, 2).T
    labels = rng.permutation(np.repeat([*"abcdefghijkl"], [*[44] * 11, 16]))
    effects = [
        (x, hump(x)),
        (labels, rng.normal(size=12)[np.unique(labels, return_inverse=True)[1]]),
        (labels, 1.0 * (labels == "l")),
    ]
    return [
        pvalues([column], mixed(noise[:, None], effect, 0.1**0.5)[:, 0], coords).item()
        for column, effect in effects
    ]


def power(parallel):
    found = np.transpose(parallel(map(delayed(run_power), range(5 * N_DRAWS))))
    header = ["a hump", "12 classes", "the rarest, of 16 sites"]
    publish(
        "evidence.md",
        "association-power",
        table(header, [[*map(percent, found < 0.05)]]),
    )


def run_decoys(task):
    rng = np.random.default_rng([8, TASKS.index(task)])
    X, y = task.load(rng, 1000)
    X = with_decoys(X, task, rng)
    with warnings.catch_warnings(action="ignore"):
        fit = AssociationTest(coords_from=task.coords).fit(X, y)
    score = mutual_info_classif if task.has_classes else mutual_info_regression
    information = score(as_numbers(X[fit.features_]), y, random_state=0)
    fake = is_decoy(fit.features_)
    return [
        roc_auc_score(fake, np.nan_to_num(fit.pvalue_, nan=1)),
        roc_auc_score(fake, -information),
        np.mean(fit.pvalue_[fake] < 0.05),
    ]


def decoys(parallel):
    found = np.array(parallel(map(delayed(run_decoys), TASKS)))
    names = [*(task.name for task in TASKS), "**mean**"]
    rows = [
        [name, *(f"{100 * value:.0f}" for value in row)]
        for name, row in zip(names, [*found, found.mean(axis=0)], strict=True)
    ]
    header = [
        "%",
        "`AssociationTest`",
        "mutual information",
        "decoys called significant",
    ]
    publish("evidence.md", "association-decoys", table(header, rows))


if __name__ == "__main__":
    for part in (level, power, decoys):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part(Parallel(n_jobs=-1))
