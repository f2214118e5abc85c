"""geopandas and xarray objects give the answer of clean arrays with (x, y)."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rioxarray
import shapely
import xarray as xr

from skspatialassoc import (
    Codispersion,
    CodispersionMap,
    CodispersionMatrix,
    LagCodispersion,
    ModifiedTTest,
)
from skspatialassoc.feature_selection import SpatialFeatureSelector
from tests.cases import assert_matches, results


@pytest.fixture
def soil(meuse):
    points = gpd.points_from_xy(*meuse.coords.T, crs=28992)
    return gpd.GeoDataFrame(meuse.frame[["elev", "zinc"]], geometry=points)


def test_points_polygons_and_empty_geometries(soil, meuse):
    expected = Codispersion().fit(soil.elev[2:], soil.zinc[2:], meuse.coords[2:])
    soil.loc[0, "geometry"] = None
    soil.loc[1, "geometry"] = shapely.Point()
    for shapes in (soil, soil.set_geometry(soil.buffer(20, cap_style="square"))):
        carried = Codispersion().fit(shapes[["elev", "geometry"]], soil.zinc)
        assert_matches(carried, expected)
        assert (carried.features_.tolist(), carried.distance_unit_) == (
            ["elev"],
            "metre",
        )
        assert_matches(
            Codispersion().fit(soil.elev, soil.zinc, shapes.geometry), expected
        )


def test_the_crs_decides_the_metric_and_coords_override_it(soil, meuse):
    globe = soil.to_crs(4326)
    X = globe[["elev", "geometry"]]
    lonlat = globe.get_coordinates().to_numpy()
    expected = ModifiedTTest(metric="great_circle").fit(soil.elev, soil.zinc, lonlat)
    assert_matches(ModifiedTTest().fit(X, soil.zinc), expected)
    assert ModifiedTTest().fit(X, soil.zinc, meuse.coords).metric_ == "euclidean"
    with pytest.raises(ValueError, match="in metre"):
        ModifiedTTest(metric="great_circle").fit(soil, soil.zinc)


def test_a_polygon_split_at_the_antimeridian_keeps_its_place():
    split = shapely.MultiPolygon(
        [shapely.box(179, -1, 180, 1), shapely.box(-180, -1, -179, 1)]
    )
    shapes = gpd.GeoSeries(
        [split, shapely.Point(178, 0), shapely.Point(179, 0)], crs=4326
    )
    half = Codispersion(1).fit([1, 2, 4], [3, 1, 2], shapes).upper_bounds_
    assert half == pytest.approx([np.radians(1) * 6371.0088])


def test_the_selector_passes_no_geometry_on(soil):
    X = soil[["geometry", "elev"]]
    assert (
        SpatialFeatureSelector().fit_transform(X, soil.zinc).tolist()
        == X[["elev"]].to_numpy().tolist()
    )


def raster(values, x0=5e5, dx=30.0, y0=4e6, dy=-20.0, names=("y", "x")):
    rows, columns = values.shape[-2:]
    coords = {
        names[0]: y0 + dy * np.arange(rows),
        names[1]: x0 + dx * np.arange(columns),
    }
    return xr.DataArray(values, coords, ("band", *names)[-values.ndim :])


def listed(*layers):
    """Return the layers' values, and their (x, y)."""
    y, x = np.meshgrid(*(layers[0][dim] for dim in layers[0].dims), indexing="ij")
    return *(layer.values.ravel() for layer in layers), np.c_[x.ravel(), y.ravel()]


@pytest.fixture
def layers(rng):
    return [raster(values) for values in rng.normal(size=(3, 14, 19)).cumsum(axis=2)]


@pytest.mark.parametrize(
    "estimator",
    [
        ModifiedTTest("log", n_directions=4),
        CodispersionMap(4),
        LagCodispersion([[60, -20]]),
    ],
    ids=repr,
)
def test_rasters_have_map_angles_however_they_are_stored(estimator, layers):
    a, b, _ = layers
    expected = results(estimator.fit(*listed(a, b)))
    for X, y in [
        (a, b),
        (a.T, b),
        (a, b.T),
        (a.sortby("y"), b),
        (a.values, b),
        (a, b.values),
        (a.expand_dims(band=[1]), b.expand_dims(band=[1])),
        (a.chunk(5), b),
        (a.assign_coords(x=a.x.astype(np.float32)), b),
    ]:
        assert_matches(estimator.fit(X, y), expected)


def test_datasets_and_bands_are_features(layers):
    a, b, c = layers
    first, second, target, coords = listed(a, b, c)
    X = np.c_[first, second]
    bands = xr.concat([a, b], pd.Index(["red", "green"], name="band"))
    for many in (bands, bands.T, xr.Dataset({"red": a, "green": b.T})):
        fit = Codispersion().fit(many, c)
        assert_matches(fit, Codispersion().fit(X, target, coords))
        assert fit.features_.tolist() == ["red", "green"]
        assert_matches(
            CodispersionMatrix().fit(many), CodispersionMatrix().fit(X, coords=coords)
        )


@pytest.mark.filterwarnings("ignore:Use `@` matmul")  # From within rioxarray.
@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(
    ("dtype", "code"), [("int16", -9999), ("float32", -3.4e38), ("uint8", 0)]
)
def test_geotiffs_with_no_data(dtype, code, masked, rng, tmp_path):
    a, b = rng.integers(1, 200, (2, 14, 19)).astype(float)
    a[rng.random(a.shape) < 0.2] = np.nan
    opened = []
    for name, values in (("a", a), ("b", b)):
        stored = raster(np.nan_to_num(values, nan=code).astype(dtype))
        stored.rio.write_crs(32633).rio.write_nodata(code).rio.to_raster(
            tmp_path / f"{name}.tif"
        )
        with rioxarray.open_rasterio(tmp_path / f"{name}.tif", masked=masked) as file:
            opened.append(file.load())
    fit = Codispersion(direction=30).fit(*opened)
    assert_matches(fit, Codispersion(direction=30).fit(*listed(raster(a), raster(b))))
    assert (fit.distance_unit_, fit.coef_.shape) == ("metre", (13,))


def test_geographic_rasters_and_stations_are_on_the_sphere(layers):
    a, b = (raster(layer.values, 170, 2, 60, -3) for layer in layers[:2])
    x, y, lonlat = listed(a, b)
    expected = Codispersion(metric="great_circle").fit(x, y, lonlat)
    assert_matches(Codispersion().fit(a.rio.write_crs(4326), b), expected)
    assert_matches(
        Codispersion().fit(*(r.rename(x="lon", y="lat") for r in (a, b))), expected
    )
    where = {
        "station": range(len(x)),
        "lat": ("station", lonlat[:, 1]),
        "lon": ("station", lonlat[:, 0]),
    }
    assert_matches(
        Codispersion().fit(*(xr.DataArray(v, where, "station") for v in (x, y))),
        expected,
    )


def test_irregular_axes_keep_their_spacing(layers, rng):
    x = np.sort(rng.random(19)) * 500
    a, b = (layer.assign_coords(x=x) for layer in layers[:2])
    assert_matches(Codispersion().fit(a, b), Codispersion().fit(*listed(a, b)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: a.assign_coords(x=a.x + 15), "coordinate 'x'"),
        (lambda a: a[1:], "sizes"),
        (lambda a: a.rename(x="width"), "sizes"),
        (lambda a: a.rio.write_crs(32634), "CRS"),
    ],
)
def test_grids_that_do_not_line_up_are_refused(change, message, layers):
    with pytest.raises(ValueError, match=f"line up.*{message}"):
        Codispersion().fit(change(layers[0]), layers[1].rio.write_crs(32633))


def test_dimensions_without_coordinates_are_not_guessed(layers):
    a, b = (layer.drop_vars(["x", "y"]) for layer in layers[:2])
    with pytest.raises(ValueError, match="coords='grid'"):
        Codispersion().fit(a, b)
    assert_matches(
        CodispersionMap().fit(a.T, b, "grid"),
        CodispersionMap().fit(a.values, b.values, "grid"),
    )


def test_a_large_masked_raster_takes_the_fft(rng):
    a, b = map(raster, rng.normal(size=(2, 1000, 1000)))
    assert (
        Codispersion().fit(a.where(a < 0.5).rio.write_crs(32633), b).algorithm_ == "fft"
    )
