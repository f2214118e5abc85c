"""False discoveries of the selector, and leakage of the codispersion features.

``python -m benchmarks.pipelines`` rewrites the tables of ``results/pipelines.md``.
"""

import numpy as np
from joblib import Parallel, delayed
from sklearn.feature_selection import SelectFdr, f_regression
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skspatialassoc.feature_extraction import CodispersionFeatures
from skspatialassoc.feature_selection import SpatialFeatureSelector

from .report import publish, table
from .scenarios import field

N_DRAWS = 200


def select(seed):
    """Return the false discovery proportion and the share found, for both selectors."""
    rng = np.random.default_rng(seed)
    coords = rng.random((2000, 2))
    fields = field("exp", 0.05)(coords)(rng, 201)
    X = fields[:, :200]
    y = fields[:, :5].sum(axis=1) + fields[:, 200]
    kept = [
        SpatialFeatureSelector(binning="log").fit(X, y, coords).get_support(),
        SelectFdr(f_regression, alpha=0.05).fit(X, y).get_support(),
    ]
    return [[mask[5:].sum() / max(mask.sum(), 1), mask[:5].mean()] for mask in kept]


def classify_noise(seed):
    X = np.random.default_rng(seed).normal(size=(100, 16, 16))
    y = np.arange(100) % 2
    features = CodispersionFeatures("class_mean")
    model = make_pipeline(StandardScaler(), LogisticRegression())

    def nearest(found, labels):
        resemblance = found.reshape(len(labels), 2, -1).mean(axis=2)
        return np.mean(resemblance.argmax(axis=1) == labels)

    made = features.fit(X, y).transform(X), features.fit_transform(X, y)
    held_out = features.fit(X[20:], y[20:]).transform(X[:20])
    return [
        *([nearest(f, y), cross_val_score(model, f, y).mean()] for f in made),
        [
            nearest(held_out, y[:20]),
            cross_val_score(make_pipeline(features, model), X, y).mean(),
        ],
    ]


def summarise(function, labels):
    draws = np.array(
        Parallel(n_jobs=-1)(delayed(function)(seed) for seed in range(N_DRAWS))
    )
    means = 100 * draws.mean(axis=0)
    errors = 100 * draws.std(axis=0, ddof=1) / N_DRAWS**0.5
    return [
        [label, *map("{:.1f}% ± {:.1f}".format, mean, error)]
        for label, mean, error in zip(labels, means, errors, strict=True)
    ]


def main():
    rows = summarise(
        select, ['`SpatialFeatureSelector(binning="log")`', "`SelectFdr(f_regression)`"]
    )
    publish(
        "pipelines.md",
        "selection",
        table(["", "false discovery rate", "true columns found"], rows),
    )
    labels = [
        "`fit`, then `transform`, before the folds",
        "`fit_transform` before the folds",
        "in the pipeline, within the folds",
    ]
    publish(
        "pipelines.md",
        "leakage",
        table(
            [
                "features made by",
                "most similar class mean",
                "cross-validated logistic regression",
            ],
            summarise(classify_noise, labels),
        ),
    )


if __name__ == "__main__":
    main()
