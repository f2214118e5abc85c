"""
Telling textures apart
======================

Each row is a whole image: one of three patterns under heavy noise, with its own
brightness and contrast. ``CodispersionFeatures`` compares it with each class's mean.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skspatialassoc.feature_extraction import CodispersionFeatures

rng = np.random.default_rng(0)
i, j = np.indices((24, 24))
patterns = {
    "stripes": np.sin(j),
    "checks": 1.4 * np.sin(i) * np.sin(j),
    "rings": np.sin(np.hypot(i - 12, j - 12)),
}
y = np.repeat(list(patterns), 30)
X = np.array([patterns[name] for name in y]) + rng.normal(0, 2, (90, 24, 24))
X = X * rng.uniform(0.2, 5, (90, 1, 1)) + rng.normal(0, 20, (90, 1, 1))

features = CodispersionFeatures("class_mean", binning=6)
model = make_pipeline(features, StandardScaler(), LogisticRegression())
print(
    f"Cross-validated accuracy: {cross_val_score(model, X, y).mean():.0%}; chance is 33%."
)

# %%
# An image of each class, and the curves of all such images against the three means.
curves = features.fit_transform(X, y).reshape(90, 3, -1)
figure, axes = plt.subplots(
    2, 3, figsize=(8.5, 5.4), sharey="row", layout="constrained"
)
for (top, bottom), name in zip(axes.T, patterns, strict=True):
    top.imshow(X[y == name][0], cmap="gray")
    top.set(title=name, xticks=[], yticks=[])
    for k in range(3):
        lines = bottom.plot(
            features.upper_bounds_, curves[y == name, k].T, f"C{k}", lw=0.6, alpha=0.7
        )
        lines[0].set_label(f"against mean of {features.classes_[k]}")
    bottom.set_xlabel("Distance (pixels)")
axes[1, 0].set_ylabel("Codispersion")
figure.legend(
    *bottom.get_legend_handles_labels(),
    loc="outside lower center",
    ncols=3,
    frameon=False,
)
plt.show()
