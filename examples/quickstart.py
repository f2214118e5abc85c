"""
Quickstart
==========

Is an association real, and at which distances does it hold? First on 155 soil samples,
then on an elevation model of 138,000 cells, and on 50,000 points sampled from it.
"""

import textwrap
import time

import numpy as np
from matplotlib import cbook
from scipy import stats

from skspatialassoc import (
    Codispersion,
    CorrelationTest,
    MultiscaleCorrelation,
    TjostheimCorrelation,
)
from skspatialassoc.datasets import load_meuse


def compare_tests(x, y, coords):
    plain = stats.pearsonr(np.ravel(x), np.ravel(y))
    start = time.perf_counter()
    test = CorrelationTest(n_jobs=-1).fit(x, y, coords)
    taken = time.perf_counter() - start
    plain_p = f"= {plain.pvalue:.2g}" if plain.pvalue else "< 1e-300"
    print(f"  Correlation: r = {test.coef_:.2f}")
    print(
        f"  Plain Pearson test: p {plain_p}, as if {test.n_samples_:,} sites were independent."
    )
    worth = f"they are worth about {test.ess_:,.0f}"
    print(f"  CorrelationTest:    p = {test.pvalue_:.2g}, since {worth}.")
    verdict = "holds up" if test.pvalue_ < 0.05 else "could well be chance"
    print(f"  The association {verdict}. ({taken:.2f} s, {test.algorithm_} engine)")


# %%
# Neighbouring sites resemble each other, so a map holds less information than its
# number of sites suggests. CorrelationTest estimates how much.
meuse = load_meuse()
zinc = meuse.frame.zinc
elevation = meuse.frame.elev
print("1. Zinc against elevation on the Meuse flood plain")
compare_tests(zinc, elevation, meuse.coords)

by_scale = MultiscaleCorrelation().fit(zinc, elevation, meuse.coords)
print(f"\n{textwrap.indent(textwrap.fill(by_scale.report(), 88), '  ')}")

curve = Codispersion(4).fit(zinc, elevation, meuse.coords)
print(
    "\n  Codispersion: do they change together (+1) or oppositely (-1) between sites?"
)
edges = np.r_[0, curve.upper_bounds_]
for k, (coef, n_pairs) in enumerate(zip(curve.coef_, curve.n_pairs_, strict=True)):
    apart = f"{edges[k]:4.0f} to {edges[k + 1]:4.0f} m apart"
    print(f"    {apart}: {coef:+.2f} ({n_pairs:,} pairs)")

figure = (
    Codispersion(max_distance=1500)
    .fit(meuse.frame[["dist", "zinc"]], elevation, meuse.coords)
    .plot()
    .figure_
)
figure.savefig("codispersion.png")
print(
    "  The curves of elevation with zinc and with the river's distance are in codispersion.png."
)

ranks = TjostheimCorrelation().fit(zinc, elevation, meuse.coords)
print(
    f"\n  Tjostheim's coefficient: {ranks.coef_:+.2f}. It nears 1 when equal ranks lie at"
)
print("  the same places, and does not detect an inverse relation such as this one.")

# %%
# Two maps that have nothing to do with each other still look correlated.
with cbook.get_sample_data("jacksboro_fault_dem.npz") as model:
    terrain = model["elevation"]
print("\n2. The Jacksboro elevation model against itself turned upside down")
compare_tests(terrain, terrain[::-1, ::-1], "grid")

# %%
# A real relation survives. Scattered sites take the tree, which compiles on first use.
rng = np.random.default_rng(0)
points = rng.uniform(0, terrain.shape, size=(50_000, 2))
cells = tuple(points.astype(int).T)
slope = np.hypot(*np.gradient(terrain.astype(float)))
print(
    "\n3. Elevation against slope at scattered points (the first run compiles the tree)"
)
compare_tests(terrain[cells], slope[cells], points)
