"""What the estimators apply the test to: features, pairs of columns, cells, and Dask rasters."""
