"""How often coarse bins are noticed, and which bins a search picks.

``python -m benchmarks.bins`` rewrites the tables of ``results/bins.md``. It needs the tables of
``real_tables``.
"""

import warnings

import numpy as np
from joblib import Parallel, delayed
from sklearn.model_selection import GridSearchCV, KFold

from skspatialassoc import CoarseBinningWarning, ModifiedTTest
from skspatialassoc.datasets import make_correlated_fields

from .real_tables import TASKS
from .report import publish, table
from .scenarios import noise, pixels, smoothed, uniform

CANDIDATES = [3, "geor", "sturges", "log", 2000]


def draw_pair(place, prepare, seed):
    rng = np.random.default_rng(seed)
    sites = place(rng)
    return *prepare(sites)(rng, 2).T, sites


def warns(place, prepare, seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        ModifiedTTest("geor").fit(*draw_pair(place, prepare, seed))
    return any(warning.category is CoarseBinningWarning for warning in caught)


def pick(nugget, seed):
    x, y, coords = make_correlated_fields(
        1500, covariance="gaussian", length_scale=0.03, nugget=nugget, random_state=seed
    )
    search = GridSearchCV(
        ModifiedTTest(coords_from=[1, 2], check_binning=False),
        {"binning": CANDIDATES},
        cv=KFold(3, shuffle=True, random_state=seed),
        error_score="raise",
        refit=False,
    )
    return search.fit(np.c_[x, coords], y).best_params_["binning"]


def pick_on_real_table(task, seed):
    X, y = task.load(np.random.default_rng(seed), 1000)
    y = y.factorize()[0] == 0 if task.has_classes else y
    search = GridSearchCV(
        ModifiedTTest(coords_from=task.coords, check_binning=False),
        {"binning": CANDIDATES},
        cv=KFold(3, shuffle=True, random_state=seed),
        error_score="raise",
        refit=False,
    )
    with warnings.catch_warnings(action="ignore"):
        return search.fit(X.select_dtypes("number").dropna(axis=1), y).best_params_[
            "binning"
        ]


def searches():
    picks = {
        "1,500 sites, Gaussian 0.03": repeat(pick, 10, 0),
        "1,500 sites, noise": repeat(pick, 10, 1),
        "seven real tables, 1,000 rows": [
            best for task in TASKS for best in repeat(pick_on_real_table, 3, task)
        ],
    }
    rows = [[name, *map(found.count, CANDIDATES)] for name, found in picks.items()]
    publish("bins.md", "searches", table(["searches won", *CANDIDATES], rows))


def repeat(function, n_draws, *arguments):
    return Parallel(n_jobs=-1)(
        delayed(function)(*arguments, seed) for seed in range(n_draws)
    )


def main():
    cases = {
        "256² pixels, smoothed 1": (300, pixels(256), smoothed(1)),
        "256² pixels, smoothed 2": (300, pixels(256), smoothed(2)),
        "500 sites, noise": (2000, uniform(500), noise),
    }
    rows = [
        [name, f"{case[0]:,}", f"{np.mean(repeat(warns, *case)):.1%}"]
        for name, case in cases.items()
    ]
    publish("bins.md", "warnings", table(["fields", "draws", "geor warns"], rows))

    searches()


if __name__ == "__main__":
    main()
