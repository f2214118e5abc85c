"""
The Murray smelter site
=======================

Arsenic and lead in 253 soil samples (Griffith and Paelinck 2011), as in the paper's
Example 2. The file is not shipped: call ``fetch_murray()`` once to download it.
"""

import matplotlib.pyplot as plt

from skspatialassoc import (
    Codispersion,
    CodispersionMap,
    ModifiedTTest,
    TjostheimCorrelation,
)
from skspatialassoc.datasets import fetch_murray
from skspatialassoc.plotting import SiteMapDisplay

soil = fetch_murray(download_if_missing=False).frame
data = soil.As, soil.Pb, soil[["xpos", "ypos"]]

figure, axes = plt.subplots(1, 2, figsize=(8.5, 3.8), layout="constrained")
for ax, metal in zip(axes, ["As", "Pb"], strict=True):
    SiteMapDisplay.from_data(soil[metal], data[2], ax=ax)

# %%
# The default test gives the paper's F of 81.949 on 154.06 degrees of freedom. The
# pollution is anisotropic, so directions lower the effective sample size.
test = ModifiedTTest().fit(*data)
print(test.summary())
for n_directions in (1, 8):
    ess = ModifiedTTest("log", n_directions=n_directions).fit(*data).ess_
    print(f"Log bins, n_directions={n_directions}: the sites are worth {ess:.0f}.")
ranks = TjostheimCorrelation().fit(*data)
print(ranks.summary())

figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
test.plot(axes[0])
Codispersion().fit(*data).plot(axes[1])
ranks.plot(axes[2])

# %%
# The codispersion in every direction.
CodispersionMap(max_distance=3000).fit(*data).plot()
plt.show()
