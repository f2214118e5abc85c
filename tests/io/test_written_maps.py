"""Whatever to_xarray returns can be written, and read back equal."""

import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose

from skspatialassoc import CellwiseCorrelation, LocalCorrelation, SurrogateTest

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning",
    "ignore:The data type .* does not have a Zarr V3 specification",
    "ignore:Use `@` matmul:PendingDeprecationWarning",
    "ignore:Dataset.to_array:FutureWarning",
    "ignore:numpy.ndarray size changed:RuntimeWarning",
    "ignore:Setting the shape on a NumPy array:DeprecationWarning",
)
RASTERS = ["plane", "CRS on X", "X south-up", "y south-up", "globe"]


def stacks(layout, rng):
    axes = {
        "time": pd.date_range("2001", periods=24, freq="MS"),
        "y": 4e6 - 30.0 * np.arange(11),
        "x": 5e5 + 30.0 * np.arange(13),
    }
    if layout == "globe":
        axes |= {"y": 50 - 0.0003 * np.arange(11), "x": 10 + 0.0004 * np.arange(13)}
    x, y = (
        xr.DataArray(v, axes, tuple(axes)) for v in rng.normal(size=(2, 24, 11, 13))
    )
    x[:, 2, 3] = np.nan
    crs = 4326 if layout == "globe" else 32633
    x = x.rio.write_crs(crs)
    y = y if layout in ("CRS on X", "X south-up") else y.rio.write_crs(crs)
    if layout == "X south-up":
        x = x[:, ::-1].rio.write_transform()
    if layout == "y south-up":
        y = y[:, ::-1]
    if layout in ("stacked", "stations"):
        x, y = (v.stack(cell=["y", "x"]) for v in (x, y))
    if layout == "stations":
        names = [f"station {k}" for k in range(143)]
        x, y = (v.reset_index("cell").assign_coords(cell=names) for v in (x, y))
    return x, y


def fit(estimator, x, y):
    if estimator == "cells":
        return CellwiseCorrelation().fit(x, y)
    local = LocalCorrelation(0.05 if x.rio.crs.is_geographic else 50)
    if estimator == "surrogates":
        return SurrogateTest(local, n_surrogates=9, random_state=0).fit(x[0], y[0])
    if estimator == "features":
        return local.fit(
            xr.Dataset({"a": x[0].drop_vars("time"), "b": x[1].drop_vars("time")}), y[0]
        )
    return local.fit(x[0], y[0])


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("layout", [*RASTERS, "stacked", "stations"])
@pytest.mark.parametrize("estimator", ["cells", "local", "features", "surrogates"])
def test_maps_are_read_back_equal(estimator, layout, lazy, rng, tmp_path):
    x, y = stacks(layout, rng)
    if lazy:
        x, y = (
            v.chunk(dict.fromkeys(v.dims[1:], 8 if v.ndim > 2 else 80)) for v in (x, y)
        )
    fitted = fit(estimator, x, y)
    maps = fitted.to_xarray()
    stays_lazy = estimator == "cells" or (
        estimator != "surrogates" and layout in RASTERS
    )
    assert bool(maps.coef.chunks) == (lazy and stays_lazy)
    assert_allclose(maps.coef, fitted.coef_)
    assert maps.coef.rio.crs == x.rio.crs
    if layout == "stacked":
        assert maps.indexes["cell"].equals(y.indexes["cell"])
        at_cell = maps.coef.unstack().sel(y=y.y[5].item(), x=y.x[5].item())
        assert_allclose(at_cell, maps.coef[..., 5])
        maps = maps.reset_index("cell")  # No file holds a MultiIndex.
    maps.to_netcdf(tmp_path / "maps.nc")
    maps.to_zarr(tmp_path / "maps.zarr", consolidated=False)
    for path, options in (
        ("maps.nc", {}),
        ("maps.zarr", {"engine": "zarr", "consolidated": False}),
    ):
        with xr.open_dataset(tmp_path / path, decode_coords="all", **options) as read:
            assert read.coef.rio.crs == x.rio.crs
            for name, wanted in maps.variables.items():
                assert read[name].dims == wanted.dims
                np.testing.assert_array_equal(read[name], wanted)
    if layout not in RASTERS:
        return
    for name, variable in maps.items():
        variable.rio.to_raster(tmp_path / f"{name}.tif")
        with rioxarray.open_rasterio(tmp_path / f"{name}.tif") as read:
            assert read.rio.crs == x.rio.crs
            assert variable.dtype.kind != "f" or np.isnan(read.rio.nodata)
            assert_allclose(np.r_[read.y, read.x], np.r_[y.y, y.x], 1e-12)
            assert_allclose(read.squeeze(), variable)
