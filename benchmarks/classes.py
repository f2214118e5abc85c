"""`AssociationTest` on maps of many classes: ``python -m benchmarks.classes``.

It needs the extra ``study``, and rewrites its tables in ``results/evidence.md``.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.spatial import KDTree
from scipy.stats import rankdata

from skspatialassoc import AssociationTest

from .details import percent
from .real_maps import REAL_SETS
from .report import publish, table


def polygons(sites, n_polygons, n_classes, rng):
    """Return the classes of polygons around random sites."""
    centres = sites[rng.choice(len(sites), n_polygons, replace=False)]
    return rng.permutation(np.arange(n_polygons) % n_classes)[
        KDTree(centres).query(sites)[1]
    ]


def planted(n_polygons, seed):
    """Return the p-value of 25 classes that explain half of y's variance."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([8, seed])
    sites = rng.random((500, 2))
    soil = polygons(sites, n_polygons, 25, rng)
    effect = rng.normal(size=25)[soil]
    y = effect / effect.std() + rng.normal(size=500)
    return AssociationTest().fit(pd.Categorical(soil), y, sites).pvalue_


def power():
    rows = []
    for n_polygons in (25, 50, 100):
        found = Parallel(n_jobs=-1)(delayed(planted)(n_polygons, k) for k in range(40))
        rows.append([n_polygons, f"{100 * np.mean(np.less(found, 0.05)):.0f}"])
    publish("evidence.md", "classes-power", table(["polygons", "found, % of 40"], rows))


def unrelated(real):
    """Return the p-values of polygons drawn at random, and of classes cut from other maps."""
    warnings.simplefilter("ignore", UserWarning)
    rng = np.random.default_rng([9, REAL_SETS.index(real)])
    maps = real.load(rng)
    near = np.linalg.norm(maps.coords - maps.coords[0], axis=1).argsort()[:400]
    sites = maps.coords[near].astype(float).reshape(len(near), -1)
    values = maps.values[near]
    values = values[:, np.ptp(values, axis=0) > 0]
    numbers = np.arange(values.shape[1])
    found = []
    for target in rng.permutation(numbers)[:12]:
        others = rng.choice(numbers[np.abs(numbers - target) >= maps.apart], 3)
        counts = np.minimum([10, 25, 60], len(sites) // 10)
        drawn = [polygons(sites, k * rng.choice([1, 2, 4]), k, rng) for k in counts]
        cut = rankdata(values[:, others], axis=0) * counts // (len(sites) + 1)
        X = pd.DataFrame(np.c_[np.transpose(drawn), cut]).astype("category")
        test = AssociationTest(metric=maps.metric).fit(X, values[:, target], sites)
        found.append(test.pvalue_.reshape(2, -1))
    return np.hstack(found)


def level():
    sets = [real for real in REAL_SETS if not real.standing]
    found = Parallel(n_jobs=-1)(map(delayed(unrelated), sets))
    by_set = [np.mean(each < 0.05) for each in found]
    every = np.hstack(found)
    row = [
        *map(percent, every < 0.05),
        f"{100 * np.median(by_set):.1f}",
        f"{100 * max(by_set):.1f}",
        f"{100 * np.mean(every < 0.001):.2f}",
    ]
    header = [
        "drawn polygons",
        "cut from a map",
        "median set",
        "worst set",
        "all, at 0.1%",
    ]
    publish("evidence.md", "classes-level", table(header, [row]))


if __name__ == "__main__":
    power()
    level()
