"""
Allowing for a third variable
=============================

On the Meuse plain, low ground holds more zinc. But low ground also lies near the river,
which brings the zinc. Does elevation matter once the distance to the river is allowed for?
"""

import matplotlib.pyplot as plt
import numpy as np

from skspatialassoc import CorrelationTest
from skspatialassoc.datasets import load_meuse

meuse = load_meuse()
soil = meuse.frame.assign(log_zinc=np.log(meuse.frame.zinc))
# Zinc falls off with about the root of the distance.
river = np.sqrt(soil.dist).rename("distance to the river")

_, axes = plt.subplots(2, sharex=True, figsize=(7, 4.5), layout="constrained")
for ax, (title, covariates) in zip(
    axes, {"Alone": None, "Allowing for the river": river}.items(), strict=True
):
    test = CorrelationTest().fit(
        soil.elev, soil.log_zinc, meuse.coords, covariates=covariates
    )
    print(test.report())
    test.plot(ax).ax_.set_title(title)
plt.show()
