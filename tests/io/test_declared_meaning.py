"""Types, labels and metadata decide what an input means; its values and positions do not."""

import datetime
import enum
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from skspatialassoc import (
    Codispersion,
    CorrelationTest,
    LagCodispersion,
    LocalCorrelation,
    ModifiedTTest,
    MultiscaleCorrelation,
    SurrogateTest,
    SuspiciousInputWarning,
    UnequalAreaWarning,
)
from skspatialassoc.metrics import codispersion_score
from skspatialassoc.scales import split_scales

xr = pytest.importorskip("xarray")
pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")
geopandas = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")

Cover = enum.Enum("Cover", "bare grass wood")
NAMES = np.array(["None", "11", "42"])
LATITUDES = np.linspace(-90, 90, 19)
LONGITUDES = np.arange(0, 360, 10.0)


def weighted_r(a, b, weights):
    covariance = np.cov(a.ravel(), b.ravel(), aweights=weights.ravel())
    return covariance[0, 1] / np.sqrt(np.diag(covariance).prod())


def on_globe(values):
    return xr.DataArray(values, {"lat": LATITUDES, "lon": LONGITUDES}, ("lat", "lon"))


@pytest.fixture
def globe(rng):
    a, b = rng.normal(size=(2, 19, 36))
    return a, b + a * np.where(np.abs(LATITUDES) < 35, -0.6, 1.5)[:, None]


def class_containers(kind):
    named = NAMES[kind].tolist()
    return [
        pd.Categorical(kind),
        pd.Series(named, dtype="category"),
        pd.Series(
            pa.array(named).dictionary_encode(),
            dtype=pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string())),
        ),
        pl.Series(named, dtype=pl.Categorical),
        pl.DataFrame({"cover": pl.Series(named, dtype=pl.Enum(NAMES.tolist()))}),
        pa.array(named).dictionary_encode(),
        pa.table({"cover": pa.array(kind).dictionary_encode()}),
        np.array(list(Cover))[kind],
        np.array(["0-5", "5-15", ">15"])[kind],
        np.array(["<5", "5 to 15", ">=15"])[kind].tolist(),
        np.array([b"bare", b"grass", b"wood"])[kind],
        pd.cut(kind, 3),
        [" " * (k % 2) + "abc"[number] for k, number in enumerate(kind)],
        np.c_[kind == 0, kind == 1],
        [kind == 0, pd.Series(kind == 1, dtype="boolean")],
        {"bare": kind == 0, "grass": pl.Series(kind == 1)},
        xr.DataArray(kind, dims="site", attrs={"flag_values": [0, 1, 2]}),
        xr.DataArray(np.array(["bare", "grass", "wood"])[kind], dims="site"),
    ]


def weight_containers(weights):
    return [
        weights.tolist(),
        np.ma.masked_equal(weights, 0),
        pd.Series(weights, dtype="Int64").mask(weights == 0),
        pl.Series(weights),
        pa.array(weights),
        weights.astype(str),
        np.where(weights, weights, -4e-8).astype(np.float32),
        xr.DataArray(
            np.where(weights, weights, -9999), dims="site", attrs={"_FillValue": -9999}
        ),
    ]


@pytest.mark.parametrize("shape", [(120,), (10, 12)])
def test_every_container_of_classes_and_weights_gives_one_answer(shape, rng):
    kind = rng.integers(3, size=120)
    weights = rng.integers(5, size=120)
    x, y = np.array([0, 6, 0.5])[kind] + rng.normal(size=(2, 120))
    means = [
        np.bincount(kind, weights * v) / np.bincount(kind, weights) for v in (x, y)
    ]
    wanted = weighted_r(x - means[0][kind], y - means[1][kind], weights)
    cases = [(classes, weights) for classes in class_containers(kind)]
    cases += [(pd.Categorical(kind), given) for given in weight_containers(weights)]
    for classes, given in cases:
        if len(shape) > 1 and any(
            isinstance(v, xr.DataArray) for v in (classes, given)
        ):
            continue  # Their one dimension is not the grid's.
        fit = CorrelationTest().fit(
            x.reshape(shape),
            y.reshape(shape),
            "grid",
            covariates=classes,
            sample_weight=given,
        )
        assert fit.coef_ == pytest.approx(wanted), (classes, given)


def test_doubtful_covariates_and_weights_are_named(rng):
    data = *rng.normal(size=(2, 90)), rng.random((90, 2))
    for words in (["11", "21", "42"], ["None", "NA", "b"], ["1-3", "4", "<0.5"]):
        text = pd.Series(words * 30)
        fit, wanted = (
            CorrelationTest().fit(*data, covariates=each)
            for each in (text, text.astype("category"))
        )
        assert (fit.n_samples_, fit.pvalue_) == (90, pytest.approx(wanted.pvalue_))
    with pytest.raises(ValueError, match="'remarks' of covariates is missing at 90"):
        CorrelationTest().fit(
            *data, covariates=pd.DataFrame({"elev": data[0], "remarks": np.nan})
        )
    with pytest.raises(ValueError, match="names 'rain', which is no column"):
        CorrelationTest().fit(*data, covariates="rain")
    with pytest.warns(SuspiciousInputWarning, match=r"1e\+20 in sample_weight"):
        LocalCorrelation().fit(*data, sample_weight=np.r_[1e20, 1e20, rng.random(88)])


def test_covariates_by_name_are_no_features(rng):
    table = pd.DataFrame(rng.normal(size=(80, 4)), columns=["a", "b", "elev", "rain"])
    sites = rng.random((80, 2))
    wanted = CorrelationTest().fit(
        table.a, table.b, sites, covariates=table[["elev", "rain"]]
    )
    for X in (table.drop(columns="b"), table.drop(columns="b").to_xarray()):
        fit = CorrelationTest().fit(X, table.b, sites, covariates=["elev", "rain"])
        assert list(fit.features_) == ["a"]
        assert_allclose(fit.coef_, wanted.coef_)


def test_weights_that_hold_the_areas_are_refused(globe, rng):
    land = rng.random((19, 36))
    maps = list(map(on_globe, globe))
    CorrelationTest().fit(*maps, sample_weight=land)
    weights = land * np.cos(np.radians(LATITUDES))[:, None]
    with pytest.raises(ValueError, match=r"area_weights=False.*area_weights=True"):
        CorrelationTest().fit(*maps, sample_weight=weights)
    wanted = CorrelationTest().fit(*maps, sample_weight=land).coef_
    once = CorrelationTest(area_weights=False).fit(*maps, sample_weight=weights)
    assert once.coef_ == pytest.approx(wanted, abs=0.01)
    with pytest.warns(UnequalAreaWarning):
        CorrelationTest(check_input=False).fit(*maps, sample_weight=weights)


def test_a_curvilinear_grid_is_weighted_by_area(globe):
    north, east = np.meshgrid(0.9 * LATITUDES, LONGITUDES, indexing="ij")
    north += 2 * np.sin(np.radians(east))
    places = {"lat": (("j", "i"), north), "lon": (("j", "i"), east)}
    fit = CorrelationTest().fit(*(xr.DataArray(v, places, ("j", "i")) for v in globe))
    assert fit.coef_ == pytest.approx(
        weighted_r(*globe, np.cos(np.radians(north))), abs=0.005
    )


@pytest.mark.parametrize("crs", [3857, 3413])
def test_polygons_weigh_as_on_the_ground(crs, rng):
    south, west = np.mgrid[0:80:5, 0:60:10].reshape(2, -1)
    boxes = geopandas.GeoSeries(
        shapely.box(west, south, west + 10, south + 5), crs=4326
    )
    x, y = rng.normal(size=(2, len(boxes)))
    y += x * np.where(south < 50, -0.6, 1)
    fit = CorrelationTest(area_weights=True).fit(x, y, boxes.segmentize(1).to_crs(crs))
    areas = np.sin(np.radians(south + 5)) - np.sin(np.radians(south))
    assert fit.coef_ == pytest.approx(weighted_r(x, y, areas), abs=0.005)


def test_a_repeated_meridian_counts_once(globe):
    x, y = map(on_globe, globe)
    closed = xr.concat([y, y.isel(lon=[0]).assign_coords(lon=[360.0])], "lon")
    fit = CorrelationTest().fit(x, closed, sample_weight=np.ones(closed.shape))
    assert (fit.n_samples_, fit.pvalue_) == (
        x.size,
        CorrelationTest().fit(x, y).pvalue_,
    )
    local = LocalCorrelation(2000)
    assert_allclose(
        local.fit(x, closed).coef_, local.fit(x, y).coef_[:, [*range(36), 0]]
    )


def test_bands_take_their_names_and_intervals_their_middles(globe):
    x, y = map(on_globe, globe)
    bands = xr.concat([x, -x], "band").assign_coords(band=[3, 1])
    bands.attrs["long_name"] = ("red", "green", "blue")
    assert list(CorrelationTest().fit(bands, y).features_) == ["blue", "red"]
    edges = pd.IntervalIndex.from_arrays(LONGITUDES - 5, LONGITUDES + 5)
    binned = CorrelationTest().fit(x.assign_coords(lon=edges), y)
    assert binned.pvalue_ == CorrelationTest().fit(x, y).pvalue_


def test_units_count_in_coords(rng):
    x, y = rng.normal(size=(2, 60))
    east, north = rng.random((2, 60))

    def pairs(*coords):
        return list(Codispersion([900, 3000]).fit(x, y, coords).n_pairs_)

    def declared(values, name, unit):
        return xr.DataArray(values, dims="cell", name=name, attrs={"units": unit})

    degrees = (
        pd.Series(np.degrees(east), name="lon"),
        pd.Series(np.degrees(north), name="lat"),
    )
    assert pairs(
        declared(east, "lonCell", "rad"), declared(north, "latCell", "rad")
    ) == pairs(*degrees)
    assert pairs(
        declared(5e3 * east, "x", "m"), declared(5 * north, "y", "km")
    ) == pairs(5e3 * east, 5e3 * north)


@pytest.mark.parametrize(
    "month",
    [
        np.timedelta64(30, "D").astype("m8[ns]"),
        pd.Timedelta("30D"),
        datetime.timedelta(30),
        pd.DateOffset(days=30),
    ],
)
def test_a_distance_may_be_a_duration(month, rng):
    days = pd.date_range("2001", periods=200)
    x, y = (pd.Series(v, days) for v in rng.normal(size=(2, 200)))
    makers = [
        lambda d: Codispersion(max_distance=d),
        lambda d: ModifiedTTest([d, d * 2], check_binning=False),
        lambda d: LagCodispersion([d]),
        lambda d: LocalCorrelation(d),
        lambda d: MultiscaleCorrelation([d]),
        lambda d: SurrogateTest(Codispersion([d]), n_surrogates=19, random_state=0),
    ]
    for make in makers:
        pd.testing.assert_frame_equal(
            make(month).fit(x, y).summary(), make(30).fit(x, y).summary()
        )
    assert Codispersion(max_distance=month).fit(x, y).max_distance is month
    assert codispersion_score(x, y, max_distance=month) == codispersion_score(
        x, y, max_distance=30
    )
    assert_allclose(
        split_scales(y, bandwidths=[month])[0], split_scales(y, bandwidths=[30])[0]
    )
    with pytest.raises(ValueError, match="max_distance is a duration"):
        Codispersion(max_distance=month).fit(x.to_numpy(), y.to_numpy(), "grid")


@pytest.mark.filterwarnings("ignore:.*no two sites are at")
def test_a_distance_in_another_unit_brings_a_warning(rng):
    sites = pd.DataFrame(
        {"lon": rng.uniform(5, 5.5, 60), "lat": rng.uniform(50, 50.3, 60)}
    )
    for estimator in (LocalCorrelation(5000), Codispersion(max_distance=0.001)):
        with pytest.warns(SuspiciousInputWarning, match="Distances are in km"):
            estimator.fit(*rng.normal(size=(2, 60)), sites)


def r_after_the_advice(X, y, coords=None):
    names = {"X": X, "y": y}
    with pytest.raises(ValueError, match="indexes of X and y") as caught:
        CorrelationTest().fit(X, y, coords)
    exec(re.findall("`(.+?)`", str(caught.value))[0], names)
    return CorrelationTest().fit(names["X"], names["y"], coords).coef_


def test_rows_are_paired_by_their_labels(rng):
    table = pd.DataFrame(rng.normal(size=(60, 2)), np.arange(100, 160), ["a", "b"])
    table.iloc[3, 0] = table.iloc[51, 1] = np.nan
    found = r_after_the_advice(table.a.dropna(), table.b.dropna(), rng.random((59, 2)))
    assert found == pytest.approx(table.corr().a.b)
    table.index //= 2
    with pytest.raises(ValueError, match="Their labels repeat"):
        CorrelationTest().fit(table.a.dropna(), table.b.dropna(), rng.random((59, 2)))


def test_dates_are_paired_by_time(rng):
    hours = pd.date_range("2020", periods=200, freq="h")
    a, b = rng.normal(size=(2, 200))
    fit = CorrelationTest().fit(
        pd.Series(a, hours.as_unit("ns")), pd.Series(b, hours.as_unit("us"))
    )
    assert fit.coef_ == pytest.approx(np.corrcoef(a, b)[0, 1])
    late = pd.Series(b, hours + pd.Timedelta("30s"))
    found = r_after_the_advice(pd.Series(a, hours).iloc[:-24], late.iloc[24:])
    assert found == pytest.approx(np.corrcoef(a[24:-24], b[24:-24])[0, 1])


def test_rows_at_other_places_and_times_that_repeat_places_are_refused(rng):
    points = geopandas.points_from_xy(*rng.random((2, 30)))
    X = geopandas.GeoDataFrame({"a": rng.normal(size=30)}, geometry=points)
    with pytest.raises(ValueError, match="lie at different places"):
        CorrelationTest().fit(
            X, rng.normal(size=30), covariates=X[::-1].reset_index(drop=True)
        )
    dims = "Time", "south_north", "west_east"
    _, row, column = np.mgrid[:4, :5, :6]
    places = {
        "XLAT": (dims, 40 + row + 0.1 * column),
        "XLONG": (dims, column - 0.1 * row),
    }
    with pytest.raises(ValueError, match="'Time' is time"):
        CorrelationTest().fit(
            *(xr.DataArray(rng.normal(size=row.shape), places, dims) for _ in "xy")
        )


@pytest.mark.parametrize("codes", [[-666666666], [-666666666] * 4 + [-999999999] * 2])
def test_undeclared_codes_bring_a_warning(codes, rng):
    x = np.r_[codes, rng.normal(6e4, 1e4, 50)]
    with pytest.warns(SuspiciousInputWarning, match="no-data code"):
        LagCodispersion().fit(x, rng.normal(size=len(x)), "grid")


@pytest.mark.filterwarnings("error")
def test_one_shared_outlier_of_few_sites_is_no_background(rng):
    x, y = rng.normal(size=(2, 20))
    x[0] = y[0] = -8
    ModifiedTTest(check_binning=False).fit(x, y, rng.random((20, 2)))


def test_a_shared_background_is_refused_and_dry_ground_is_not(rng):
    inside = np.hypot(*np.mgrid[-24:24, -24:24]) < 19
    maps = ndimage.gaussian_filter(rng.normal(size=(2, 48, 48)), (0, 2, 2))
    with pytest.raises(ValueError, match="constant at the same"):
        LagCodispersion().fit(*inside * (2.5 + 2 * maps), "grid")
    LagCodispersion().fit(*inside * rng.gamma(2, size=maps.shape), "grid")
    LagCodispersion().fit(*inside * rng.poisson(6, size=maps.shape), "grid")
