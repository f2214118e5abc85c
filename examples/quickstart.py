"""
Quickstart
==========

The three classical estimators on 155 soil samples, and three more questions. Then an elevation
model of 138,000 cells.
"""

import textwrap

import numpy as np
from matplotlib import cbook
from scipy import stats

import skspatialassoc as ssa


def show(title, text):
    print(f"\n{title}")
    for line in text.splitlines():
        print(textwrap.indent(textwrap.fill(line, 88), "  "))


# %%
# Neighbouring sites resemble each other, so a map holds less information than its
# number of sites suggests. The modified t-test estimates how much.
meuse = ssa.datasets.load_meuse()
soil = meuse.frame
data = soil.lead, soil.zinc, meuse.coords
show("Is the correlation more than chance?", ssa.ModifiedTTest().fit(*data).report())
show(
    "Do equal ranks lie at the same places?",
    ssa.TjostheimCorrelation().fit(*data).report(),
)

curves = ssa.Codispersion(max_distance=1500).fit(
    soil[["lead", "elev"]], soil.zinc, meuse.coords
)
show("At which distances? (The curves are in codispersion.png.)", curves.report())
curves.plot().figure_.savefig("codispersion.png")

# %%
# Three more questions.
by_scale = ssa.MultiscaleCorrelation().fit(soil.elev, soil.zinc, meuse.coords)
show("Are they related, and at which scales?", by_scale.report())

data = soil[["elev", "dist"]], np.log(soil.zinc).rename("log zinc"), meuse.coords
show("Which columns?", ssa.AssociationTest().fit(*data).report())
show("By how much?", ssa.MultiscaleRegression().fit(*data).report())

# %%
# Two maps that have nothing to do with each other still look correlated.
with cbook.get_sample_data("jacksboro_fault_dem.npz") as model:
    terrain = model["elevation"]
turned = terrain[::-1, ::-1]
plain = stats.pearsonr(terrain.ravel(), turned.ravel())
test = ssa.CorrelationTest().fit(terrain, turned, "grid")
show(
    "An elevation model against itself turned upside down",
    f"The plain Pearson test gives p < {max(plain.pvalue, 1e-300):.0e}.\n{test.report()}",
)
