"""How often coarse bins are noticed, and which bins a search picks.

``python -m benchmarks.bins`` rewrites two tables of ``docs/bins.md``.
"""

import warnings
from collections import Counter

import numpy as np
from joblib import Parallel, delayed
from sklearn.model_selection import GridSearchCV, KFold

from skspatialassoc import CoarseBinningWarning, ModifiedTTest, TjostheimCorrelation
from skspatialassoc.datasets import make_correlated_fields

from .report import publish, table
from .scenarios import field, noise, pixels, smoothed, uniform

CANDIDATES = [3, "geor", "sturges", "log", 2000]


def draw_pair(place, prepare, seed):
    rng = np.random.default_rng(seed)
    sites = place(rng)
    return *prepare(sites)(rng, 2).T, sites


def warns(place, prepare, seed):
    with warnings.catch_warnings(record=True, action="always") as caught:
        ModifiedTTest().fit(*draw_pair(place, prepare, seed))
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


def tjostheim_rejects(prepare, seed):
    return (
        TjostheimCorrelation().fit(*draw_pair(uniform(500), prepare, seed)).pvalue_
        < 0.05
    )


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
    publish(
        "bins.md", "warnings", table(["fields", "draws", "the default warns"], rows)
    )

    rows = []
    for name, nugget in (("Gaussian 0.03", 0), ("noise", 1)):
        picks = Counter(repeat(pick, 10, nugget))
        rows.append([name, *(picks[candidate] for candidate in CANDIDATES)])
    publish("bins.md", "searches", table(["1,500 sites", *CANDIDATES], rows))

    rates = [
        np.mean(repeat(tjostheim_rejects, 2000, f)) for f in (noise, field("exp", 0.2))
    ]
    header = ["500 sites, 2,000 draws", "noise", "covariance exp(-d/0.2)"]
    row = ["false positives at 5%", *map("{:.1%}".format, rates)]
    publish("methods.md", "tjostheim", table(header, [row]))


if __name__ == "__main__":
    main()
