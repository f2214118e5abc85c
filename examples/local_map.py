"""
Where are they related?
=======================

Does organic matter follow elevation everywhere on the Meuse plain? The map of local
correlations, and its p-values, end as columns of a GeoDataFrame.
"""

import geopandas
import matplotlib.pyplot as plt

from skspatialassoc import LocalCorrelation, SurrogateTest
from skspatialassoc.datasets import load_meuse

frame = load_meuse().frame
soil = geopandas.GeoDataFrame(
    frame, geometry=geopandas.points_from_xy(frame.x, frame.y, crs=28992)
)

test = SurrogateTest(LocalCorrelation(300), random_state=0)
test.fit(soil.elev, soil.om, soil.geometry).plot()
print(test.report())

# %%
# The results are in the rows' own order. ``soil.to_file("soil.gpkg")`` would save them for
# a GIS. For a raster y, ``y.copy(data=test.coef_).rio.to_raster(...)`` writes a GeoTIFF.
soil = soil.assign(local_r=test.coef_, local_p=test.adjusted_pvalue_)
print(soil.nsmallest(3, "local_r")[["local_r", "local_p", "geometry"]])
plt.show()
