"""What selecting columns does to a model's score in regions that it has not seen.

``python -m benchmarks.selection`` needs the tables of ``real_tables``, and rewrites the tables of
``results/pipelines.md`` and ``docs/pipelines.md``.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import false_discovery_control
from sklearn import ensemble, feature_selection, linear_model, metrics
from sklearn.cluster import KMeans
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skspatialassoc.feature_selection import SpatialFeatureSelector

from .real_tables import TASKS, as_numbers, is_decoy, with_decoys
from .report import publish, table

N_DRAWS, N_REGIONS, N_ROWS = 4, 4, 1000
MODELS = ["forest", "boosting", "linear"]
FOREST = {
    "n_estimators": 40,
    "max_features": 0.33,
    "min_samples_leaf": 3,
    "random_state": 0,
}


def models(task):
    if task.has_classes:
        return (
            ensemble.RandomForestClassifier(**FOREST),
            ensemble.HistGradientBoostingClassifier(
                max_iter=30, max_leaf_nodes=8, max_bins=64
            ),
            make_pipeline(StandardScaler(), linear_model.LogisticRegression(C=0.1)),
        )
    return (
        ensemble.RandomForestRegressor(**FOREST),
        ensemble.HistGradientBoostingRegressor(
            max_iter=60, max_leaf_nodes=8, max_bins=64
        ),
        make_pipeline(StandardScaler(), linear_model.Ridge(10)),
    )


def selections(task, ours, information, X, y):
    """Return the columns of X that each method keeps. Our test judges each column alone."""
    ours = ours.loc[X.columns]
    significant = false_discovery_control(ours.pvalue.dropna()) <= 0.05
    f_test = (
        feature_selection.f_classif
        if task.has_classes
        else feature_selection.f_regression
    )
    half = X.shape[1] // 2
    others = {
        "`SelectKBest`, F-test": feature_selection.SelectKBest(f_test, k=half),
        "`SelectKBest`, mutual information": feature_selection.SelectKBest(
            lambda *_: information[X.columns].to_numpy(), k=half
        ),
        "`SelectFromModel`": feature_selection.SelectFromModel(models(task)[0]),
    }
    return {
        "all columns": X.columns,
        '`"screen"`': X.columns[ours.kept],
        '`"fdr"`': ours.pvalue.dropna().index[significant],
    } | {name: X.columns[each.fit(X, y).get_support()] for name, each in others.items()}


def predict(model, X, y, held_out):
    """Without any column, a model gets a constant one."""
    if not X.shape[1]:
        X = X.assign(constant=0.0)
    model.fit(X[~held_out], y[~held_out])
    if y.nunique() == 2:
        return model.predict_proba(X[held_out])[:, 1]
    return model.predict(X[held_out])


def score(task, y, predicted):
    if y.nunique() == 2:
        return metrics.roc_auc_score(y, predicted)
    return (metrics.accuracy_score if task.has_classes else metrics.r2_score)(
        y, predicted
    )


def run(task, draw):
    """Return a row for each method, with and without decoys."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([10, TASKS.index(task), draw])
    raw, y = task.load(rng, N_ROWS)
    raw = with_decoys(raw, task, rng)
    X = as_numbers(raw.drop(columns=task.coords))
    real = X.columns[~is_decoy(X.columns)]
    regions = KMeans(N_REGIONS, random_state=draw).fit_predict(raw[task.coords])
    informs = feature_selection.mutual_info_regression
    if task.has_classes:
        informs = feature_selection.mutual_info_classif
    found = {}
    for region in range(N_REGIONS):
        seen = regions != region
        selector = SpatialFeatureSelector("screen", coords_from=task.coords)
        ours = selector.fit(raw[seen], y[seen]).summary()
        information = pd.Series(informs(X[seen], y[seen], random_state=0), X.columns)
        for decoys, columns in ((False, real), (True, X.columns)):
            chosen = selections(task, ours, information, X.loc[seen, columns], y[seen])
            for method, kept in chosen.items():
                predicted = [
                    predict(model, X[kept], y, ~seen) for model in models(task)
                ]
                found.setdefault((decoys, method), []).append((kept, predicted))
    truth = y.iloc[np.argsort(regions, kind="stable")]
    rows = []
    for (decoys, method), folds in found.items():
        kept, predicted = zip(*folds, strict=True)
        scores = [
            score(task, truth, np.hstack(each)) for each in zip(*predicted, strict=True)
        ]
        rows.append(
            {"table": task.name, "decoys": decoys, "method": method}
            | {"real": np.mean([real.isin(each).mean() for each in kept])}
            | {"fake": np.mean([sum(is_decoy(each)) / 20 for each in kept])}
            | dict(zip(MODELS, scores, strict=True))
        )
    return rows


def report(rows):
    means = pd.DataFrame(rows).groupby(["decoys", "method", "table"], sort=False).mean()
    for decoys, name in ((True, "selection-decoys"), (False, "selection-plain")):
        own = means.loc[decoys]
        lines = []
        for method in own.index.unique("method")[1:]:
            each = own.loc[method]
            change = each[MODELS] - own.loc["all columns"][MODELS]
            lines.append(
                [
                    method,
                    f"{each.real.mean():.0%}",
                    f"{each.fake.mean():.0%}" if decoys else "",
                    *(f"{value:+.3f}" for value in change.median()),
                    f"{(change.forest < -0.01).sum()}; {(change.forest > 0.01).sum()}",
                ]
            )
        header = [
            "",
            "real columns kept",
            "decoys kept",
            *MODELS,
            "forest worse; better",
        ]
        if not decoys:
            header, *lines = ([*line[:2], *line[3:]] for line in (header, *lines))
        publish("pipelines.md", name, table(header, lines))
    lines = [
        [
            name,
            "yes" if decoys else "no",
            method,
            *(f"{value:.3f}" for value in figures),
        ]
        for (decoys, method, name), *figures in means.itertuples()
    ]
    header = ["table", "decoys", "method", "real kept", "decoys kept", *MODELS]
    publish(
        "pipelines.md",
        "selection-tables",
        table(header, sorted(lines, key=lambda x: x[:2])),
    )


if __name__ == "__main__":
    tasks = (delayed(run)(task, draw) for task in TASKS for draw in range(N_DRAWS))
    report([row for rows in Parallel(n_jobs=-1, verbose=10)(tasks) for row in rows])
