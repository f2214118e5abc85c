"""How often ``MultiscaleSkill`` calls equally good models different, and how long it takes.

``python -m benchmarks.skill [part ...]`` needs the tables of ``real_tables``, and rewrites its
tables in ``results/evidence.md``. The parts are ``level`` and ``speed``.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from scipy import ndimage, stats
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import GroupKFold, cross_val_predict

from skspatialassoc import MultiscaleCorrelation, MultiscaleSkill
from skspatialassoc.metrics import detail_r2_score

from .association import fields
from .details import percent
from .real_tables import TASKS, as_numbers
from .report import publish, table

N_SITES, N_LAYOUTS, N_PAIRS = 600, 20, 10


def simulated(kind, rng):
    """Yield the sites, and two errors at them."""
    coords = rng.random((N_SITES, 2))
    hot = 1 + 5 * np.exp(-((coords - 0.4) ** 2).sum(axis=1) / 0.01)
    smooth = np.linalg.cholesky(
        np.exp(-((cdist(coords, coords) / 0.4) ** 2)) + 1e-8 * np.eye(N_SITES)
    )
    for shared, *own in fields(rng, coords, 0.08, 3 * N_PAIRS).T.reshape(
        N_PAIRS, 3, -1
    ):
        both = (shared + own) / np.sqrt(2)
        white = rng.normal(size=N_SITES)
        yield (
            coords,
            {
                "Gaussian": both,
                "skewed": np.exp(both),
                "heavy-tailed": stats.t.ppf(stats.norm.cdf(both), 3),
                "a hot spot": both * hot,
                "smooth against white": [smooth @ rng.normal(size=N_SITES), white],
                "fine noise added": [both[0], both[0] + white / 2],
            }[kind],
        )


def mirrored(task, rng):
    X, y = task.load(rng, 2 * N_SITES)
    coords = X[task.coords].to_numpy(float)
    regions = KMeans(4, random_state=0).fit_predict(coords)
    features = as_numbers(X.drop(columns=task.coords))
    forest = RandomForestRegressor(10, max_features=0.33, random_state=0)
    errors = cross_val_predict(
        forest, features, y, groups=regions, cv=GroupKFold(4)
    ) - y.to_numpy(float)
    half = len(errors) // 2
    centred = coords - coords.mean(axis=0)
    for _ in range(N_PAIRS):
        rows = rng.permutation(2 * half)
        here, there = rows[:half], rows[half:]
        angle = rng.uniform(np.pi / 3, 5 * np.pi / 3)
        mirror = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        _, order = linear_sum_assignment(
            cdist(centred[here], centred[there] @ mirror, "sqeuclidean")
        )
        yield coords[here], errors[here] + np.outer([0.5, -0.5], errors[there][order])


def compare(draw, seed):
    rng = np.random.default_rng([11, seed])
    found = []
    for coords, errors in draw(rng):
        y = rng.normal(size=len(coords))
        with warnings.catch_warnings(action="ignore"):
            fit = MultiscaleSkill(metric="euclidean").fit(
                np.transpose(errors + y), y, coords
            )
        bands = fit.comparison_adjusted_pvalue_[1] < 0.05
        whole = fit.whole_comparison_pvalue_[1] < 0.05
        paired = stats.ttest_rel(*np.square(errors)).pvalue < 0.05
        found.append([paired, bands.any(), bands[0], whole])
    return found


def level(parallel):
    kinds = ["Gaussian", "skewed", "heavy-tailed", "a hot spot", "smooth against white"]
    real = [
        task
        for task in TASKS
        if task.name in ("ames", "california", "ecuador", "swiss")
    ]
    draws = (
        {kind: partial(simulated, kind) for kind in kinds}
        | {f"real: {task.name}": partial(mirrored, task) for task in real}
        | {"fine noise added": partial(simulated, "fine noise added")}
    )
    rows = []
    for name, draw in draws.items():
        found = np.vstack(
            parallel(delayed(compare)(draw, seed) for seed in range(N_LAYOUTS))
        )
        rows.append([name, *map(percent, found.T)])
    header = ["errors", "paired t-test", "any band", "finest band", "whole"]
    publish("evidence.md", "skill-level", table(header, rows))


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def speed(_):
    rng = np.random.default_rng(12)
    images = ndimage.gaussian_filter(rng.normal(size=(3, 1024, 1024)), (0, 3, 3))
    points = rng.random((100_000, 2))
    rows = []
    # The first large fit compiles.
    MultiscaleCorrelation().fit(*rng.random((2, 20_000)), points[:20_000])
    for name, (y, a, b), coords in (
        ("100,000 sites", images[:, *(1024 * points.T).astype(int)], points),
        ("1024² cells", images, "grid"),
    ):
        one = seconds(MultiscaleCorrelation().fit, y + a, y, coords)
        two = seconds(
            MultiscaleSkill().fit, np.stack([y + a, y + b], axis=-1), y, coords
        )
        scorer = seconds(partial(detail_r2_score, coords=coords), y, y + a)
        rows.append([name, f"{two / one:.2f}", f"{scorer / one:.2f}"])
    publish(
        "evidence.md",
        "skill-speed",
        table(["", "two models", "`detail_r2_score`"], rows),
    )


if __name__ == "__main__":
    for part in (level, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part(Parallel(n_jobs=-1))
