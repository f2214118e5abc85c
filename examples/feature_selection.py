"""
Feature selection across spatial blocks
=======================================

Of 60 autocorrelated predictors, three drive y. ``f_regression`` lets many of the others
through; the spatial selector does not. Whole blocks of the map are held out.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.feature_selection import SelectFdr, f_regression
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

from skspatialassoc.datasets import make_correlated_fields
from skspatialassoc.feature_selection import SpatialFeatureSelector

rng = np.random.default_rng(0)
coords = rng.random((800, 2))
fields = np.vstack(
    [
        make_correlated_fields(
            coords, correlation=0, length_scale=0.08, random_state=rng
        )[:2]
        for _ in range(31)
    ]
)
X = (
    pd.DataFrame(fields[:60].T)
    .add_prefix("band")
    .assign(east=coords[:, 0], north=coords[:, 1])
)
y = fields[:3].sum(axis=0) + 1.5 * fields[-1]
blocks = (coords * 3).astype(int) @ [3, 1]

# %%
# The coordinates travel in X, so each fold sees its own. The selector drops them.
no_coords = make_column_transformer(
    ("drop", ["east", "north"]), remainder="passthrough"
)
pipelines = {
    "SpatialFeatureSelector": make_pipeline(
        SpatialFeatureSelector(coords_from=["east", "north"]), LinearRegression()
    ),
    "SelectFdr(f_regression)": make_pipeline(
        no_coords, SelectFdr(f_regression), LinearRegression()
    ),
}

figure, axes = plt.subplots(2, figsize=(7.5, 4.2), sharex=True, layout="constrained")
for ax, (name, pipeline) in zip(axes, pipelines.items(), strict=True):
    folds = cross_validate(
        pipeline,
        X,
        y,
        groups=blocks,
        cv=GroupKFold(9),
        return_estimator=True,
        error_score="raise",
    )
    kept = np.array([fitted[-2].get_support()[:60] for fitted in folds["estimator"]])
    score = folds["test_score"].mean()
    result = f"{kept.sum(axis=1).mean():.1f} kept, mean held-out R² {score:.2f}"
    print(f"{name}: {result}")
    ax.bar(range(3), kept.sum(axis=0)[:3], color="C0", label="drives y")
    ax.bar(range(3, 60), kept.sum(axis=0)[3:], color="C1", label="unrelated")
    ax.set(title=f"{name}: {result}", ylabel="Folds that keep it", yticks=[0, 3, 6, 9])
axes[0].legend(frameon=False, ncols=2)
axes[1].set_xlabel("Predictor")
plt.show()
