"""Ways to get the sums of observations: feature by feature, or tile by tile of a raster."""
