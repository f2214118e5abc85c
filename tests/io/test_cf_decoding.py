"""A packed variable is read as netCDF4 itself masks and scales it, however xarray opened it."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from skspatialassoc import Codispersion, CorrelationTest
from skspatialassoc._io import Reader

# Its wheels are built against another NumPy, which is harmless.
with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
    import netCDF4


def draw_variable(rng):
    """Return stored values with gaps and flags, and their attributes."""
    dtype = np.dtype(rng.choice(["i1", "u1", "i2", "u2", "i4", "f4"]))
    sign = rng.choice([None, "true", "false"]) if dtype.kind == "i" else None
    meant = np.dtype(f"u{dtype.itemsize}") if sign == "true" else dtype
    ends = (
        (-1e4, 1e4) if dtype.kind == "f" else (np.iinfo(meant).min, np.iinfo(meant).max)
    )
    # In increasing order: a flag, the valid range, another flag, and two codes.
    marks = (
        np.interp([0.03, 0.2, 0.8, 0.9, 0.93, 0.96], [0, 1], ends).round().astype(meant)
    )
    below, low, high, above, missing, fill = marks
    values = rng.uniform(float(low), float(high), 60).round().astype(meant)
    values[:2] = low, high
    attributes = {} if sign is None else {"_Unsigned": str(sign)}

    def stored(*numbers):
        return np.squeeze(np.array(numbers, meant).view(dtype))[()]

    limits = rng.integers(4)
    if limits == 1:
        attributes["valid_range"] = stored(low, high)
        values[2:4] = below, above
    if limits == 2:
        attributes["valid_min"] = stored(low)
        values[2] = below
    if limits == 3:
        attributes["valid_max"] = stored(high)
        values[3] = above
    # netCDF4 1.7.2 fails on unsigned bytes that have no fill value.
    if rng.random() < 0.6 or (dtype == "i1" and sign == "true"):
        attributes["_FillValue"] = stored(fill)
        values[4:7] = fill
    elif rng.random() < 0.6:
        attributes["missing_value"] = stored(missing)
        values[4:7] = missing
    if rng.random() < 0.6:
        attributes["scale_factor"] = rng.choice([0.01, 2.5, -0.5])
    if rng.random() < 0.4:
        attributes["add_offset"] = rng.choice([273.15, -40.0])
    return values.view(dtype), attributes


@pytest.mark.filterwarnings(
    "ignore:Setting the shape on a NumPy array:DeprecationWarning"
)
@pytest.mark.parametrize("seed", range(12))
def test_packed_variables_equal_netcdf4s_reading(seed, tmp_path):
    rng = np.random.default_rng(seed)
    variables = {f"v{k}": draw_variable(rng) for k in range(25)}
    path = tmp_path / "packed.nc"
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("x", 60)
        for name, (values, attributes) in variables.items():
            others = dict(attributes)
            fill = others.pop("_FillValue", False)
            variable = file.createVariable(name, values.dtype, "x", fill_value=fill)
            variable.set_auto_maskandscale(False)
            variable[:] = values
            variable.setncatts(others)
    with netCDF4.Dataset(path) as file:
        wanted = {
            name: file[name][:].astype(float).filled(np.nan) for name in variables
        }
    for decoded in (True, False):
        with xr.open_dataset(path, mask_and_scale=decoded) as opened:
            for name, (values, attributes) in variables.items():
                data = Reader(caller="test").read(opened[name], opened[name], "grid")
                [found] = data.restore(data.complete_cases().target[None])
                message = f"{values.dtype}, {attributes}, decoded={decoded}"
                assert_allclose(found, wanted[name], 1e-6, 1e-4, err_msg=message)


@pytest.mark.parametrize(
    "packing", [{}, {"scale_factor": 0.01}], ids=["plain", "decoded"]
)
@pytest.mark.parametrize("limits", [{}, {"valid_range": np.array([0, 100], "u1")}])
def test_amounts_with_a_few_flags_are_amounts_without_those_cells(limits, packing, rng):
    percent = rng.integers(0, 101, (20, 20)).astype("u1")
    x, y = (
        xr.DataArray(percent / 20 + v, dims=("y", "x"))
        for v in rng.normal(size=(2, 20, 20))
    )
    percent[:12] = rng.choice([251, 254], (12, 20))
    attributes = {"flag_values": np.arange(251, 255, dtype="u1")} | limits | packing
    ice = xr.decode_cf(xr.Dataset({"ice": (("y", "x"), percent, attributes)})).ice
    plain = np.where(percent > 100, np.nan, percent)
    test = CorrelationTest()
    assert test.fit(ice, y, "grid").coef_ == pytest.approx(
        test.fit(plain, y, "grid").coef_
    )
    wanted = test.fit(x, y, "grid", covariates=plain).coef_
    assert test.fit(x, y, "grid", covariates=ice).coef_ == pytest.approx(wanted)


def test_classes_stay_classes_where_one_is_not_declared(rng):
    cover = rng.choice([0, 10, 20, 30, 40], (15, 15))
    x, y = (
        xr.DataArray(v + np.sin(cover), dims=("y", "x"))
        for v in rng.normal(size=(2, 15, 15))
    )
    flagged = xr.DataArray(
        cover, dims=("y", "x"), attrs={"flag_values": [10, 20, 30, 40]}
    )
    test = CorrelationTest()
    wanted = test.fit(
        x, y, "grid", covariates=np.char.add("class ", cover.astype(str))
    ).coef_
    assert test.fit(x, y, "grid", covariates=flagged).coef_ == pytest.approx(wanted)
    with pytest.raises(ValueError, match="unordered classes"):
        test.fit(flagged, y, "grid")


@pytest.mark.parametrize("unit", ["rad", "microradian"])
def test_scan_angles_keep_their_unit(unit, rng):
    import rioxarray  # noqa: F401

    axes = {name: (name, 5.6e-5 * np.arange(9), {"units": unit}) for name in "yx"}
    image = xr.DataArray(rng.normal(size=(9, 9)), axes, ("y", "x"))
    image = image.rio.write_crs(
        "+proj=geos +h=35786023 +lon_0=-75 +sweep=x +ellps=GRS80"
    )
    assert Codispersion([1e-4]).fit(image, image).distance_unit_ == unit
