"""Values are read as their container means them."""

import io
import sys
import types

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from skspatialassoc import Codispersion, LagCodispersion, TjostheimCorrelation
from skspatialassoc.feature_extraction import CodispersionFeatures
from skspatialassoc.metrics import codispersion_score, ssim_index
from tests.cases import assert_matches
from tests.io.test_roles import EAST, NORTH, follow

# From within rioxarray.
pytestmark = pytest.mark.filterwarnings("ignore:Use `@` matmul")


def raster(values, **attributes):
    return xr.DataArray(
        values, {"y": NORTH[::-1], "x": EAST}, ("y", "x"), attrs=attributes
    )


@pytest.mark.parametrize(
    "options", [{}, {"masked": True}, {"mask_and_scale": True}, {"chunks": 5}]
)
@pytest.mark.filterwarnings("ignore:y_pred is NaN")
def test_a_packed_geotiff_however_it_is_opened(options, rng, tmp_path):
    stored = rng.integers(-300, 300, (9, 13), "i2")
    y = raster(rng.normal(size=(9, 13)))
    stored[0] = -9999
    raster(stored, scale_factor=0.01, add_offset=2.0, _FillValue=-9999).rio.write_crs(
        32633
    ).rio.to_raster(tmp_path / "a.tif")
    plain = raster(np.where(stored == -9999, np.nan, stored * 0.01 + 2))
    with rioxarray.open_rasterio(tmp_path / "a.tif", **options) as X:
        assert_matches(
            Codispersion().fit(X, y), Codispersion().fit(plain, y), rtol=1e-5
        )
        assert ssim_index(X, y, data_range=8) == pytest.approx(
            ssim_index(plain, y, data_range=8), rel=1e-5
        )
        score = codispersion_score(X, y, max_distance=30)
    assert score == pytest.approx(
        codispersion_score(plain.values, y.values, coords="grid", max_distance=1),
        rel=1e-5,
    )


def test_a_valid_range_holds_for_values_that_xarray_has_decoded(rng):
    stored = rng.integers(0, 101, (9, 13), "u1")
    y = raster(rng.normal(size=(9, 13)))
    stored[0] = 250
    stored[1, :2] = [0, 100]
    X = xr.decode_cf(
        raster(stored, scale_factor=0.1, valid_range=np.uint8([0, 100])).to_dataset(
            name="v"
        )
    ).v
    assert_matches(
        Codispersion().fit(X, y),
        Codispersion().fit(raster(np.where(stored > 100, np.nan, stored * 0.1)), y),
    )


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(
    ("attributes", "change", "message"),
    [
        ({"_FillValue": np.int16(0)}, lambda v: v > 2000, "true or false"),
        (
            {"_FillValue": np.int16(0)},
            lambda v: (v - 2000.0).clip(0),
            "lies among the values",
        ),
        ({"_FillValue": np.int16(0)}, lambda v: v - 2000, "lies among the values"),
        (
            {"_FillValue": np.int16(0)},
            lambda v: v * 0.3 + 1,
            "1 lies far from all others",
        ),
        ({"scale_factor": 0.01}, lambda v: v * 0.01, "may have been applied"),
        ({"valid_range": [0, 3000]}, lambda v: v - 2000.5, "valid range"),
    ],
)
def test_attributes_that_arithmetic_has_outdated(
    attributes, change, message, chunked, rng
):
    heights = rng.integers(1900, 2100, (9, 13), "i2")
    y = raster(rng.normal(size=(9, 13)))
    heights[0, :2] = 0 if "_FillValue" in attributes else 1950
    heights[1, 0] = 2000
    X = raster(change(heights), **attributes)
    with pytest.raises(ValueError, match=f"{message}.*attrs.clear"):
        Codispersion().fit(X.chunk(5) if chunked else X, y)
    X.attrs.clear()
    assert Codispersion().fit(X, y).n_samples_ == 117


def test_classes_in_any_container_are_no_amounts(rng):
    codes = rng.choice([11, 21, 42], 117)
    y = rng.normal(size=117)
    for X in (
        pd.Series(codes.astype(str), dtype="category"),
        pd.Categorical(codes),
        pl.Series(codes.astype(str)).cast(pl.Categorical),
        pa.array(codes).dictionary_encode(),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array(codes).dictionary_encode())),
        xr.DataArray(codes, attrs={"flag_values": [11, 21, 42]}),
    ):
        with pytest.raises(ValueError, match="unordered classes"):
            Codispersion().fit(X, y, "grid")


def test_large_integers_do_not_become_ties(rng):
    y = rng.permutation(200) * 20
    coords = rng.random((200, 2))
    big = y + 2**60
    gap = [None, *big.tolist()[1:]]
    for X in (
        big,
        gap,
        pd.array(gap),
        pl.Series(gap),
        pa.array(gap),
        pd.DataFrame(np.tile(big, (9, 1)).T),
    ):
        with pytest.raises(ValueError, match="Subtract their minimum"):
            TjostheimCorrelation().fit(X, y, coords)
    assert TjostheimCorrelation().fit(y * 2**50 + 1, y, coords).coef_ == pytest.approx(
        1
    )


def test_features_read_an_xarray_stack_as_the_estimators_do(rng):
    cube = rng.integers(1, 200, (6, 9, 13), "u1")
    cube[:, :3, :4] = 255
    X = xr.DataArray(
        cube, {"y": NORTH, "x": EAST}, ("scene", "y", "x"), attrs={"_FillValue": 255}
    )
    expected = CodispersionFeatures(binning=3).fit(
        plain := np.where(cube == 255, np.nan, cube)
    )
    fit = CodispersionFeatures(binning=3).fit(X)
    assert_allclose(fit.upper_bounds_, 30 * expected.upper_bounds_)
    for form in (X, X[:, ::-1], X.transpose("scene", "x", "y"), plain):
        assert_allclose(fit.transform(form), expected.transform(plain))
    assert_allclose(CodispersionFeatures(X[0, ::-1], binning=3).fit_transform(X)[0], 1)


def test_arrow_columns_and_geometry_arrays(rng):
    a, b, lon, lat = rng.random((4, 60))
    expected = Codispersion(metric="great_circle").fit(
        a[2:] > 0.5, b[2:], (lon[2:], lat[2:])
    )
    flags = pa.chunked_array(
        [pa.array([None, None, *(1.0 * (a[2:] > 0.5))]).dictionary_encode()]
    )
    for coords in (
        pa.record_batch({"lat": lat, "lon": lon}),
        gpd.points_from_xy(lon, lat, crs=4326),
    ):
        assert_matches(Codispersion().fit(flags, pa.array(b), coords), expected)
    days = pa.table({"t": pd.date_range("2021-03-01", periods=60, tz="Europe/Paris")})
    assert_matches(
        LagCodispersion().fit(a, b, days["t"]), LagCodispersion().fit(a, b, "grid")
    )


def test_anndata_gives_its_matrix_names_and_places(rng, monkeypatch):
    # anndata itself would hold the other tests back to pandas 2.
    module = types.SimpleNamespace(
        AnnData=type("AnnData", (types.SimpleNamespace,), {})
    )
    monkeypatch.setitem(sys.modules, "anndata", module)
    counts = rng.poisson(1, (80, 3))
    y = rng.normal(size=80)
    places = rng.random((80, 2))
    cells = module.AnnData(
        X=sparse.csr_matrix(counts),
        var_names=pd.Index(["a", "b", "c"]),
        isbacked=False,
        obs_names=pd.Index(map(str, range(80))),
        obsm={"spatial": places},
    )
    fit = Codispersion().fit(cells, y)
    assert_matches(fit, Codispersion().fit(counts, y, places))
    assert fit.features_.tolist() == ["a", "b", "c"]


def test_distances_may_be_missing_for_sites_that_are_left_out(rng):
    x, y = rng.normal(size=(2, 40))
    coords = rng.random((40, 2))
    coords[0] = np.nan
    curve = Codispersion(metric="precomputed")
    with pytest.raises(ValueError, match=r"finite; entry \(0, 1\)"):
        curve.fit(x, y, pdist(coords))
    y[0] = np.nan
    assert_matches(
        curve.fit(x, y, squareform(pdist(coords))),
        Codispersion().fit(x[1:], y[1:], coords[1:]),
    )


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "julian"])
@pytest.mark.parametrize(
    ("freq", "unit"), [("MS", "months"), ("D", "days"), ("YS", "years")]
)
def test_model_calendars(calendar, freq, unit, rng):
    times = xr.date_range(
        "0850-01-01", periods=90, freq=freq, calendar=calendar, use_cftime=True
    )
    a, b = rng.normal(size=(2, 90))
    fit = Codispersion().fit(xr.DataArray(a, {"time": times}), pd.Series(b, times))
    assert_matches(fit, Codispersion().fit(a, b, "grid"))
    assert fit.distance_unit_ == unit


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_centuries_of_days(unit, rng):
    days = np.arange("1722-01-01", "2024-01-01", 7, dtype="M8[D]")
    a, b = rng.normal(size=(2, len(days)))
    assert_matches(
        Codispersion().fit(a, b, days.astype(f"M8[{unit}]")),
        Codispersion().fit(a, b, 7 * np.arange(len(a))),
    )


@pytest.mark.parametrize("freq", ["MS", "D"])
def test_dates_as_text_or_swapped_are_named_as_the_cause(freq, rng):
    a, b = rng.normal(size=(2, 36))
    text = pd.date_range("1974", periods=36, freq=freq).strftime("%d/%m/%Y")
    with pytest.raises(ValueError, match=r"swapped.*dayfirst=True"):
        LagCodispersion().fit(a, b, pd.to_datetime(text, format="mixed"))
    assert LagCodispersion([1, 12]).fit(
        a, b, pd.to_datetime(text, dayfirst=True)
    ).n_pairs_.tolist() == [35, 24]
    file = pd.DataFrame({"a": a}, pd.date_range("1974", periods=36, freq=freq)).to_csv()
    X = pd.read_csv(io.StringIO(file), index_col=0).a
    with pytest.raises(ValueError, match="to_datetime") as error:
        LagCodispersion().fit(X, b)
    assert LagCodispersion().fit(follow(error, X=X)["X"], b).n_pairs_ == [35]
