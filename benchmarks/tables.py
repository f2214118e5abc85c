"""The time of ``AssociationTest`` and of the screen on real tables."""

import warnings
from functools import partial

import numpy as np
from sklearn.feature_selection import mutual_info_classif, mutual_info_regression

from skspatialassoc import AssociationTest
from skspatialassoc.feature_selection import SpatialFeatureSelector

from .measure import THREADS, best_times, seconds
from .real_tables import TASKS, as_numbers
from .report import publish, table


def compare(task):
    X, y = task.load()
    score = mutual_info_classif if task.has_classes else mutual_info_regression
    options = {"coords_from": task.coords, "n_jobs": THREADS}
    test, alone, screen, theirs = best_times(
        partial(AssociationTest(**options).fit, X, y),
        partial(AssociationTest(coords_from=task.coords).fit, X, y),
        partial(SpatialFeatureSelector("screen", **options).fit, X, y),
        partial(score, as_numbers(X.drop(columns=task.coords)), y),
        rounds=7,
    )
    name = f"{task.name}: {len(X):,} sites, {X.shape[1] - 2} columns"
    ratios = test / theirs, alone / theirs, screen / test
    return [name, seconds(test), *(f"{ratio:.2f}" for ratio in ratios)]


def tenfold(task):
    X, y = task.load()
    rng = np.random.default_rng(9)
    many = X.sample(frac=10, replace=True, random_state=rng)
    many[task.coords] += rng.normal(0, 0.001, (len(many), 2))
    test = AssociationTest(coords_from=task.coords, n_jobs=THREADS)
    data = many.reset_index(drop=True), y[many.index].to_numpy()
    # The fit that follows the large one is slower, so the small one runs twice.
    small = partial(test.fit, X, y)
    larger, *smaller = best_times(partial(test.fit, *data), small, small, rounds=3)
    return (
        f"Ames with ten times the sites takes {seconds(larger)}: "
        f"{larger / min(smaller):.1f} times as long."
    )


def main():
    warnings.simplefilter("ignore", UserWarning)
    ames, maipo = (task for task in TASKS if task.name in ("ames", "maipo"))
    rows = [compare(ames), compare(maipo)]
    header = [
        "table",
        "test",
        "over mutual information",
        "on one thread",
        "screen over test",
    ]
    publish("performance.md", "tables", f"{table(header, rows)}\n\n{tenfold(ames)}")
