"""
Four images compared in pairs
=============================

The paper's Example 3 compares four 512 by 512 images of carbon nanotubes. Those are not
available, so these are **simulated**: a and b share their fine variation, and c and d
their coarse variation.
"""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skspatialassoc import Codispersion, LagCodispersion
from skspatialassoc.datasets import make_correlated_fields


def two_scales(fine, coarse, seed):
    """Return two images, given the correlations of their fine and coarse variation."""
    return sum(
        np.array(
            make_correlated_fields(
                (512, 512), correlation=r, length_scale=scale, random_state=seed + k
            )[:2]
        )
        for k, (r, scale) in enumerate([(fine, 2), (coarse, 60)])
    )


a, b = two_scales(0.9, 0, seed=0)
c, d = two_scales(0, 0.9, seed=2)
images = {"a": a, "b": b, "c": c, "d": d}

figure, axes = plt.subplots(1, 4, figsize=(10, 2.8), layout="constrained")
for ax, (name, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, cmap="gray")
    ax.set(title=f"{name} (simulated)", xticks=[], yticks=[])

# %%
# Over all directions, and at three lags.
lags = [(1, 0), (0, 1), (1, 1)]
at_lags = {}
figure, axes = plt.subplots(
    2, 3, figsize=(10, 5.4), sharex=True, sharey=True, layout="constrained"
)
for ax, (first, second) in zip(axes.flat, combinations(images, 2), strict=True):
    pair = images[first], images[second], "grid"
    Codispersion("log").fit(*pair).plot(ax).legend_.remove()
    ax.set(title=f"{first} and {second}", xlabel="Distance (pixels)")
    ax.label_outer()
    at_lags[f"{first} and {second}"] = np.round(
        LagCodispersion(lags).fit(*pair).coef_, 3
    )
print(pd.DataFrame(at_lags, index=map(str, lags)).T)
plt.show()
