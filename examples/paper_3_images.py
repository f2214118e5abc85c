"""
Four images compared in pairs
=============================

The paper's Example 3 compares four 512 by 512 images of carbon nanotubes. Those are not
available, so these are **simulated**: a is related to b, and c to d.
"""

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skspatialassoc import Codispersion, LagCodispersion
from skspatialassoc.datasets import make_correlated_fields

a, b, _ = make_correlated_fields(
    (512, 512), correlation=0.8, length_scale=4, random_state=0
)
c, d, _ = make_correlated_fields(
    (512, 512), correlation=0.6, length_scale=[3, 12], random_state=1
)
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
    Codispersion().fit(*pair).plot(ax).legend_.remove()
    ax.set(title=f"{first} and {second}", xlabel="Distance (pixels)")
    ax.label_outer()
    at_lags[f"{first} and {second}"] = np.round(
        LagCodispersion(lags).fit(*pair).coef_, 3
    )
print(pd.DataFrame(at_lags, index=map(str, lags)).T)
plt.show()
