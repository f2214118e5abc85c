"""
Comovement of two series
========================

Monthly deaths from lung disease among men and women in the UK (Diggle 1990), as in the
paper's Example 4. The cross-correlation swings with the seasons; the comovement
coefficient shows that the series rise and fall together at every lag.
"""

import matplotlib.pyplot as plt
import numpy as np

from skspatialassoc import Codispersion, LagCodispersion
from skspatialassoc.datasets import load_uk_lung_deaths

deaths = load_uk_lung_deaths().frame.set_index("month")
print(
    Codispersion()
    .fit(deaths.male, deaths.female)
    .summary()[["upper_bounds", "n_pairs", "coef"]]
)

figure, axes = plt.subplot_mosaic("AA;BC", figsize=(9, 6), layout="constrained")
axes["A"].plot(deaths.index.to_timestamp(), deaths, label=["men", "women"])
axes["A"].set(ylabel="Deaths per month", ylim=(0, 3200))
axes["A"].legend(frameon=False, ncols=2)

LagCodispersion(max_lag=24).fit(deaths.male, deaths.female).plot(axes["B"])

z = ((deaths - deaths.mean()) / deaths.std(ddof=0)).to_numpy()
lags = np.arange(1 - len(z), len(z))
cross = np.correlate(z[:, 0], z[:, 1], "full") / len(z)
axes["C"].stem(
    lags[abs(lags) <= 24], cross[abs(lags) <= 24], markerfmt=".", basefmt="0.75"
)
axes["C"].set(xlabel="Lag (months)", ylabel="Cross-correlation", ylim=(-1.05, 1.05))
plt.show()
