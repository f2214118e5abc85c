"""`AssociationTest` on maps of many classes: ``python -m benchmarks.classes``.

It rewrites its table in ``results/evidence.md``.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.spatial import KDTree

from skspatialassoc import AssociationTest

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


if __name__ == "__main__":
    power()
