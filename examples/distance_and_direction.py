"""
Relations that depend on distance and direction
===============================================

One correlation averages over all distances and directions, and can hide what happens at each.
"""

import matplotlib.pyplot as plt
import numpy as np

from skspatialassoc import Codispersion, CodispersionMap, SurrogateTest
from skspatialassoc.datasets import load_meuse, make_correlated_fields

# %%
# These **simulated** images agree in their details and oppose each other in the large, as
# two plants might that share good patches of soil but prefer opposite climates.
size = (200, 200)
detail = make_correlated_fields(size, correlation=0.9, length_scale=1, random_state=0)
climate = make_correlated_fields(
    size, correlation=-0.9, covariance="gaussian", length_scale=15, random_state=1
)
a, b = (detail[k] + 1.4 * climate[k] for k in (0, 1))

test = SurrogateTest(Codispersion("log"), n_surrogates=199, random_state=0).fit(
    a, b, "grid"
)
print(f"r = {np.corrcoef(a.ravel(), b.ravel())[0, 1]:.2f}.", test.report())
test.plot().ax_.set_xlabel("Distance (pixels)")

# %%
# On the real Meuse plain, zinc falls away from the river, which runs from south-west to
# north-east. So the relation is stronger across the plain than along it.
meuse = load_meuse()
data = meuse.frame.dist, meuse.frame.zinc, meuse.frame[["x", "y"]]
for name, direction in {"along": 55, "across": 145}.items():
    [coef] = Codispersion([800], direction=direction).fit(*data).coef_
    print(f"Up to 800 m {name} the plain: {coef:.2f}")
CodispersionMap(4, max_distance=1200).fit(*data).plot(scale="data")
plt.show()
