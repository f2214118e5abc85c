"""Only a place is a place, and longitude and latitude are found however they are declared."""

import re

import cf_xarray  # noqa: F401
import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from scipy.spatial.distance import pdist, squareform

from skspatialassoc import Codispersion, CodispersionMatrix, LagCodispersion
from tests import oracle
from tests.cases import assert_matches

LAT = 50 + 1.5 * np.arange(9)
LON = -12 + 2.0 * np.arange(13)
NORTH = 4e6 + 30.0 * np.arange(9)
EAST = 5e5 + 30.0 * np.arange(13)
YX = ("y", "x")
CF = [
    ({"units": "degrees_east"}, {"units": "degrees_north"}),
    ({"units": "degree_E"}, {"units": "degree_N"}),
    ({"units": "degreesE"}, {"units": "degreesN"}),
    ({"standard_name": "longitude"}, {"standard_name": "latitude"}),
]


def listed(east, north):
    return np.reshape(np.meshgrid(east, north), (2, -1)).T


def follow(error, **names):
    """Run the code that an error advises."""
    names |= {"pd": pd}
    exec(re.search("`(.*?)`", str(error.value))[1], names)
    return names


def pick(rng, options):
    return options[rng.integers(len(options))]


def dress_places(rng, style):
    """Return a function that puts a field on the globe, each time under other names."""

    def place(values):
        east, north = pick(rng, CF)
        x, y = pick(rng, [("x", "y"), ("xh", "yh"), ("i", "j")])
        lon = pick(rng, [LON, LON % 360, LON.astype("f4"), LON + 4e-6])
        if style == "names":
            x, y = pick(
                rng, [("lon", "lat"), ("longitude", "latitude"), ("Lon", "LAT")]
            )
            return xr.DataArray(values, {y: LAT, x: lon}, (y, x))
        if style == "crs":
            mapping = pick(
                rng,
                [pyproj.CRS(4326).to_cf(), {"grid_mapping_name": "latitude_longitude"}],
            )
            return xr.DataArray(
                values, {"y": LAT, "x": LON, "crs": ((), 0, mapping)}, YX
            )
        if style == "attributes":
            array = xr.DataArray(
                values, {y: (y, LAT, north), x: (x, lon, east)}, (y, x)
            )
        else:
            lon, lat = np.meshgrid(lon, LAT)
            x, y = pick(rng, [("nav_lon", "nav_lat"), ("xc", "yc"), ("lon", "lat")])
            array = xr.DataArray(values, {y: (YX, lat, north), x: (YX, lon, east)}, YX)
            array = array.assign_coords(x=np.arange(13), y=np.arange(9))
        assert (array.cf["longitude"].name, array.cf["latitude"].name) == (x, y)
        return array

    return place


def dress_values(rng, values):
    """Return stored values and their attributes, for halves up to 100 with gaps."""
    gaps = np.isnan(values)
    whole = np.nan_to_num(2 * values)
    return pick(
        rng,
        [
            (values, {}),
            (np.where(gaps, -999.9, values).astype("f4"), {"missing_value": -999.9}),
            (
                np.where(gaps, -9999, whole - 20).astype("i2"),
                {"_FillValue": -9999, "scale_factor": 0.5, "add_offset": 10},
            ),
            (
                np.where(gaps, 255, whole).astype("u1").view("i1"),
                {"_Unsigned": "true", "_FillValue": -1, "scale_factor": 0.5},
            ),
            (
                np.where(gaps, 250, whole).astype("u1"),
                {"valid_range": [0, 200], "scale_factor": 0.5},
            ),
        ],
    )


@pytest.mark.parametrize("seed", range(120))
def test_a_field_in_any_dress_gives_the_answer_of_its_plain_arrays(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(0, 201, (2, 9, 13)) / 2
    a[rng.random(a.shape) < 0.1] = np.nan
    place = dress_places(rng, pick(rng, ["names", "crs", "attributes", "2-D"]))
    dressed = []
    for values in (a, b):
        stored, attributes = dress_values(rng, values)
        array = place(stored).assign_attrs(attributes)
        for change in (
            lambda v: v.T,
            lambda v: v[::-1],
            lambda v: v.roll({v.dims[1]: 4}, roll_coords=True),
            lambda v: v.chunk(5),
            lambda v: v.expand_dims(time=pd.to_datetime(["2001-01-15"])),
            lambda v: v.to_dataset(name="v").assign(time_bnds=("bnds", [0, 1])),
        ):
            array = change(array) if rng.random() < 0.4 else array
        dressed.append(array)
    bounds = [300, 700, 1200]
    keep = ~np.isnan(a.ravel())
    masks = oracle.bin_masks(oracle.haversine(listed(LON, LAT)[keep]), bounds)
    expected = oracle.codispersion(a.ravel()[keep], b.ravel()[keep], masks)
    assert_matches(Codispersion(bounds, area_weights=False).fit(*dressed), expected)


@pytest.fixture
def fields(rng):
    return rng.normal(size=(2, 9, 13))


@pytest.mark.parametrize(
    ("east", "north", "metric"),
    [
        ("decimalLongitude", "decimalLatitude", "great_circle"),
        ("Longitude (deg)", "Latitude (deg)", "great_circle"),
        ("Longitud", "Latitud", "great_circle"),
        ("remainder__lon", "remainder__lat", "great_circle"),
        ("LONG_WGS84", "LAT_WGS84", "great_circle"),
        ("XLONG", "XLAT", "great_circle"),
        ("longitudinal", "lateral", "euclidean"),
        ("long_km", "lat_km", "euclidean"),
    ],
)
def test_column_names(east, north, metric, fields):
    a, b = fields.reshape(2, -1)
    lonlat = listed(LON, LAT)
    fit = Codispersion().fit(
        a, b, pd.DataFrame(lonlat, columns=[east, north])[[north, east]]
    )
    assert_matches(fit, Codispersion(metric=metric).fit(a, b, lonlat))


def test_direction_0_is_the_declared_x_axis(fields):
    axes = {"n": ("n", NORTH, {"axis": "Y"}), "e": ("e", EAST, {"axis": "X"})}
    a, b = (xr.DataArray(v, axes, ("n", "e")) for v in fields)
    expected = oracle.lag_codispersion(
        *fields.reshape(2, -1), listed(EAST, NORTH), [[30, 0]]
    )
    for pair in ((a, b), (a.T, b.T)):
        assert_matches(LagCodispersion([[30, 0]]).fit(*pair), expected)


def test_the_unit_of_a_crs_holds_only_for_its_own_coordinates(fields):
    to_degrees = pyproj.Transformer.from_crs(32633, 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(EAST, NORTH))
    km = {
        "y": ("y", NORTH / 1000, {"units": "km"}),
        "x": ("x", EAST / 1000, {"units": "km"}),
    }
    both = {"lon": (YX, lon), "lat": (YX, lat), "x": EAST, "y": NORTH}
    for coords, unit, size in [
        ({"lon": (YX, lon), "lat": (YX, lat)}, "km", 1000),
        (km, "km", 1000),
        (km | {"y": ("y", NORTH, {"units": "m"})}, "km", 1000),
        (both, "metre", 1),
    ]:
        crs = {"crs": ((), 0, pyproj.CRS(32633).to_cf())}
        fit = Codispersion().fit(*(xr.DataArray(v, coords | crs, YX) for v in fields))
        assert fit.distance_unit_ == unit
        assert fit.upper_bounds_[-1] * size == pytest.approx(
            np.hypot(240, 360) / 2, rel=0.005
        )


def test_a_grid_mapping_among_the_variables_is_read(fields):
    a, b = (xr.DataArray(v, {"y": LAT, "x": LON}, YX) for v in fields)
    X = xr.Dataset({"a": a, "crs": ((), 0, pyproj.CRS(4326).to_cf())})
    assert Codispersion().fit(X, b).metric_ == "great_circle"


def test_each_crs_has_its_own_seam_and_sphere():
    def diameter(shapes, crs):
        return (
            2
            * Codispersion(1)
            .fit([1, 2, 4], [2, 1, 5], gpd.GeoSeries(shapes, crs=crs))
            .upper_bounds_[0]
        )

    def split(west, east):
        return shapely.MultiPolygon(
            [shapely.box(west, -1, west + 2, 1), shapely.box(east - 2, -1, east, 1)]
        )

    degree = np.radians(1)
    point = shapely.Point
    meridian = [point(0, -2, 0), point(0, -1, 0), point(0, 2, 0)]
    assert diameter([split(0, 360), point(1, 0), point(4, 0)], 4326) == pytest.approx(
        4 * degree * 6371.0088
    )
    assert diameter(
        [split(-200, 200), point(199, 0), point(196, 0)], 4807
    ) == pytest.approx(3.6 * degree * 6371.0088)
    assert diameter(meridian, "IAU_2015:49900") == pytest.approx(4 * degree * 3396.19)
    with pytest.raises(ValueError, match="geocentric"):
        diameter(meridian, 4978)


@pytest.mark.parametrize(
    ("dim", "values", "attributes"),
    [
        ("band", [1, 2, 3], {}),
        ("time", [0.0, 1, 2], {}),
        ("time", pd.date_range("2001", periods=3), {}),
        ("scene", [4, 5, 6], {}),
        ("z", [1000, 850, 500], {"units": "hPa"}),
    ],
)
@pytest.mark.parametrize("places", ["grid", "stations"])
def test_what_is_no_place_is_refused_with_code_that_works(
    places, dim, values, attributes, rng
):
    a, b = rng.normal(size=(2, 3, 9, 13))
    coords = {dim: (dim, values, attributes), "y": NORTH, "x": EAST}
    X, y = (xr.DataArray(v, coords, (dim, *YX)) for v in (a, b))
    if places == "stations":
        X, y = (v.stack(station=YX).reset_index("station") for v in (X, y))
    with pytest.raises(
        ValueError, match=f"dimension '{dim}' is .*shares no unit"
    ) as error:
        Codispersion().fit(X, y)
    names = follow(error, X=X, y=y)
    expected = Codispersion().fit(a[0].ravel(), b[0].ravel(), listed(EAST, NORTH))
    assert_matches(Codispersion().fit(names["X"], names["y"]), expected)


def test_station_numbers_and_distances_are_no_coordinates(rng):
    a, b = rng.normal(size=(2, 30))
    with pytest.raises(ValueError, match="'station' is a set of labels"):
        Codispersion().fit(xr.DataArray(a, {"station": np.arange(30)}), b)
    with pytest.raises(ValueError, match="metric='precomputed'"):
        Codispersion().fit(a, b, squareform(pdist(rng.random((30, 2)))))


@pytest.mark.parametrize(
    ("size", "attributes"), [(1, {}), (1, {"units": "m"}), (100, {"units": "cm"})]
)
def test_a_volume_has_three_spatial_axes(size, attributes, rng):
    a, b = rng.normal(size=(2, 4, 9, 13))
    coords = {
        "depth": ("depth", size * 10.0 * np.arange(4), attributes),
        "y": NORTH,
        "x": EAST,
    }
    X, y = (xr.DataArray(v, coords, tuple(coords)).rio.write_crs(32633) for v in (a, b))
    plain = np.indices(a.shape).reshape(3, -1).T * [10, 30, 30]
    assert_matches(
        Codispersion().fit(X, y), Codispersion().fit(a.ravel(), b.ravel(), plain)
    )


def test_a_single_cell_is_a_series_and_stations_may_be_features(rng):
    a, b = rng.normal(size=(2, 40, 1, 1))
    cell = {"time": pd.date_range("2001", periods=40), "lat": [50.0], "lon": [10.0]}
    X, y = (xr.DataArray(v, cell, tuple(cell)) for v in (a, b))
    expected = Codispersion().fit(a.ravel(), b.ravel(), "grid")
    assert_matches(Codispersion().fit(X, y), expected)
    panel = xr.concat([X, y], pd.Index(["p", "q"], name="station")).squeeze(drop=True)
    np.testing.assert_allclose(
        CodispersionMatrix().fit(panel).coef_[:, 0, 1], expected.coef_
    )


def test_longitudes_may_count_on_past_360(fields):
    a, b = fields.reshape(2, -1)
    curve = Codispersion(metric="great_circle")
    expected = Codispersion(metric="great_circle").fit(a, b, listed(LON, LAT))
    assert_matches(curve.fit(a, b, listed(LON + 360, LAT)), expected)


def test_a_station_file_may_keep_its_places_among_the_variables(fields):
    a, b = fields.reshape(2, -1)
    lon, lat = listed(LON, LAT).T
    X = xr.Dataset({"lat": ("obs", lat), "a": ("obs", a), "lon": ("obs", lon)})
    assert_matches(
        Codispersion().fit(X, b),
        Codispersion(metric="great_circle").fit(a, b, (lon, lat)),
    )


def test_two_local_crss_without_proj_strings_are_not_taken_for_one(fields):
    local = 'ENGCRS["mine",EDATUM["{0}"],CS[Cartesian,2],AXIS["x",east],AXIS["y",north],{1}]'
    units = 'LENGTHUNIT["metre",1]', 'LENGTHUNIT["foot",0.3048]'
    rasters = [
        xr.DataArray(values, {"y": NORTH, "x": EAST}, YX).assign_coords(
            crs=((), 0, {"crs_wkt": local.format(datum, unit)})
        )
        for values, datum, unit in zip(fields, "AB", units, strict=True)
    ]
    with pytest.raises(ValueError, match="their CRSs are"):
        Codispersion().fit(*rasters)
