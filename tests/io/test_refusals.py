"""What is surely a mistake is left out or refused, on every route; check_input insists."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose
from scipy import sparse

import skspatialassoc as ssa
from skspatialassoc import SuspiciousInputWarning, UndefinedStatisticWarning
from skspatialassoc._methods.correlation import constants
from skspatialassoc.feature_extraction import CodispersionFeatures
from skspatialassoc.feature_selection import SpatialFeatureSelector, f_spatial
from skspatialassoc.metrics import detail_r2_score
from skspatialassoc.scales import split_scales

pytestmark = pytest.mark.filterwarnings(
    "ignore::skspatialassoc.InfluentialSitesWarning"
)


def lazy(values):
    return da.from_array(values, 12)


def table(x, y, kind=ssa.CorrelationTest, form=np.asarray, **options):
    X = form(np.c_[x.ravel(), np.arange(x.size) % 7])
    return kind(**options).fit(X, y.ravel(), np.argwhere(np.ones(x.shape))).coef_[0]


ROUTES = {
    "table": table,
    "sparse": lambda x, y, **k: table(x, y, form=sparse.csr_array, **k),
    "t-test": lambda x, y, **k: table(x, y, ssa.ModifiedTTest, **k),
    "groups": lambda x, y, **k: (
        ssa.CorrelationTest(**k)
        .fit(x, y, "grid", groups=np.indices(x.shape)[0] // 12)
        .coef_
    ),
    "matrix": lambda x, y, **k: (
        ssa.CorrelationMatrix(**k).fit(np.dstack([x, y]), coords="grid").coef_
    ),
    "tiles": lambda x, y, **k: (
        ssa.CorrelationTest(rtol=0.02, **k).fit(lazy(x), lazy(y), "grid").coef_
    ),
    "pair tiles": lambda x, y, **k: (
        ssa.LagCodispersion(**k).fit(lazy(x), y, "grid").coef_
    ),
    "lazy map": lambda x, y, **k: (
        ssa.LocalCorrelation(3.0, **k).fit(lazy(x), lazy(y), "grid").coef_.compute()
    ),
    "stack": lambda x, y, **k: ssa.CellwiseCorrelation(**k).fit(x, y).coef_,
    "lazy stack": lambda x, y, **k: (
        ssa.CellwiseCorrelation(**k).fit(lazy(x), y).coef_.compute()
    ),
    "score": lambda x, y, **k: detail_r2_score(x, y, coords="grid", **k),
}


@pytest.fixture
def maps(rng, monkeypatch):
    monkeypatch.setattr(constants, "FEWEST_TILED_CELLS", 0)
    x, noise = rng.normal(20, 2, (2, 24, 24))
    return x, x + noise


@pytest.mark.parametrize("code", [-9999, 9999, -3.4e38])
@pytest.mark.parametrize("route", ROUTES)
def test_a_code_is_missing(route, code, maps, rng):
    x, y = maps
    holes = rng.random(x.shape) < 0.05
    coded = np.where(holes, code, x)
    with pytest.warns(SuspiciousInputWarning, match="Left out as missing"):
        found = ROUTES[route](coded, y)
    assert_allclose(found, ROUTES[route](np.where(holes, np.nan, x), y))
    assert (coded[holes] == code).all()
    assert not np.allclose(
        ROUTES[route](coded, y, check_input=False), found, equal_nan=True
    )


@pytest.mark.parametrize("fault", ["absurd", "background"])
@pytest.mark.parametrize("route", ROUTES)
def test_an_absurd_value_and_a_shared_background_are_refused(route, fault, maps):
    x, y = maps
    if fault == "absurd":
        x[3, 3] = 1234567
    else:
        x[:5] = y[:5] = 0
    with pytest.raises(
        ValueError, match=r"(holds 1.23457e\+06|background).*check_input=False"
    ):
        ROUTES[route](x, y)
    assert np.isfinite(ROUTES[route](x, y, check_input=False)).any()


@pytest.mark.parametrize("form", [pd.Series, np.asarray])
def test_the_code_in_a_refusal_cures_it(form, maps):
    X, y = (each.ravel() for each in maps)
    X[:2] = -1234567.8
    with pytest.raises(ValueError, match="no-data") as error:
        ssa.CorrelationTest().fit(form(X), y, "grid")
    names = {"X": form(X), "np": np}
    exec(str(error.value).split("`")[1 if form is pd.Series else 3], names)
    assert ssa.CorrelationTest().fit(names["X"], y, "grid").n_samples_ == len(y) - 2


def test_codes_in_covariates_coordinates_and_single_maps(maps, rng):
    x, y = (each.ravel() for each in maps)
    coords = rng.random((len(x), 2))
    z = rng.normal(size=len(x))
    wanted = ssa.CorrelationTest().fit(x[2:], y[2:], coords[2:], covariates=z[2:])
    z[0] = -999
    coords[1] = np.finfo(float).min
    with pytest.warns(SuspiciousInputWarning, match="Left out"):
        fit = ssa.CorrelationTest().fit(x, y, coords, covariates=z)
    assert fit.pvalue_ == pytest.approx(wanted.pvalue_) and z[0] == -999
    with pytest.warns(SuspiciousInputWarning, match="Left out"):
        assert np.isnan(split_scales(z, "grid")[0][0]).all()
    with pytest.warns(SuspiciousInputWarning, match="Left out"):
        features = CodispersionFeatures().fit_transform(z.reshape(4, -1))
    clean = np.r_[np.nan, z[1:]].reshape(4, -1)
    assert_allclose(features, CodispersionFeatures().fit_transform(clean))


def test_ordinary_skewed_values_raise_no_alarm(rng):
    n = 400
    wet = rng.random((n, 1)) < 0.2
    X = np.c_[
        rng.lognormal(8, 3, (n, 30)).round(),
        wet * rng.gamma(0.5, 10, (n, 5)),
        np.exp(-rng.random((n, 5)) * 700),
        np.log1p(rng.poisson(0.05, (n, 10)) * rng.uniform(5, 9, (n, 1))),
        np.r_[999, 999, rng.lognormal(3, 1, n - 2).clip(max=450)],
    ]
    assert (
        ssa.CorrelationMatrix().fit(X, coords=rng.random((n, 2))).n_samples_ == n
    ).all()


@pytest.mark.parametrize("test", [None, ssa.CorrelationTest()], ids=repr)
def test_a_refused_column_never_stops_a_table(test, rng):
    y, a = rng.normal(size=(2, 100))
    coords = rng.random((100, 2))
    X = pd.DataFrame(
        {"a": a + y, "absurd": np.r_[1e12, a[1:]], "tags": [["a"], "b"] * 50}
    )
    X["price"] = [f"${k}" for k in range(100)]
    with pytest.warns(UndefinedStatisticWarning):
        selector = SpatialFeatureSelector(test=test, keep=["price"]).fit(X, y, coords)
    _, [wanted] = f_spatial(
        X[["a"]], y, coords=coords, test=test or ssa.AssociationTest()
    )
    assert_allclose(selector.pvalues_, [wanted, np.nan, np.nan, np.nan])
    reasons = selector.summary().reason
    assert "1e+12" in reasons["absurd"] and "'tags'" in reasons["tags"]
    assert selector.get_feature_names_out().tolist() == ["a", "price"]


def test_text_has_one_rule(rng):
    n = 300
    X = pd.DataFrame(
        {
            "ranges": rng.choice(["1-2", "3", "4-5"], n),
            "codes": rng.choice(["01", "02", "10"], n),
            "damage": rng.choice(["None", "mild"], n),
            "amounts": [*map(str, rng.integers(30, size=n - 1)), "NA"],
            "commas": rng.choice(["1,5", "2,5", "3"], n),
        }
    )
    with pytest.warns(UndefinedStatisticWarning, match="'commas'.*decimal=','"):
        fit = ssa.AssociationTest().fit(X, rng.normal(size=n), rng.random((n, 2)))
    assert fit.is_categorical_.tolist() == [True, True, True, False, False]
    assert fit.n_samples_.tolist() == [n, n, n, n - 1, 0]


def test_sites_that_cannot_be_right(rng):
    x, y = rng.normal(size=(2, 300))
    test = ssa.CorrelationTest
    stations = np.tile(rng.random((30, 2)), (10, 1))
    scattered = rng.random((300, 2))
    degrees = scattered * [360, 170] - [180, 85]
    scaled = (scattered - scattered.mean(axis=0)) / scattered.std(axis=0)
    for coords, words in (
        (stations, "groups"),
        (degrees, "great_circle"),
        (scaled, "scaled"),
    ):
        with pytest.raises(ValueError, match=words):
            test().fit(x, y, coords)
        assert test(check_input=False).fit(x, y, coords).n_samples_ == 300
    assert test(metric="euclidean").fit(x, y, degrees).metric_ == "euclidean"
    for surveys in (
        np.tile(scattered[:150], (2, 1)),
        np.r_[scattered[:90], stations[:210] * 0],
    ):
        assert test().fit(x, y, surveys).n_samples_ == 300


def test_shuffled_rows_are_refused_and_sorted_ones_are_not(rng):
    series = pd.DataFrame(rng.normal(size=(200, 2)).cumsum(axis=0))
    shuffled = series.sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match=r"shuffled.*coords_from='index'"):
        ssa.CorrelationTest(coords_from="rows").fit(shuffled[0], shuffled[1])
    wanted = ssa.CorrelationTest().fit(series[0], series[1], "grid").pvalue_
    placed = ssa.CorrelationTest(coords_from="index").fit(shuffled[0], shuffled[1])
    relabelled = series.set_axis(shuffled.index)
    in_order = ssa.CorrelationTest().fit(relabelled[0], relabelled[1], "grid")
    assert_allclose([placed.pvalue_, in_order.pvalue_], wanted)


def raster(values, **attributes):
    axes = {"y": 4e6 - 30.0 * np.arange(24), "x": 5e5 + 30.0 * np.arange(24)}
    return xr.DataArray(values, axes, attrs=attributes)


def test_stale_packing_is_refused_only_where_the_unit_matters(maps):
    x = raster(maps[0], scale_factor=0.01)
    y = raster(maps[1])
    wanted = np.corrcoef(np.reshape(maps, (2, -1)))[0, 1]
    assert ssa.CorrelationTest().fit(x, y).coef_ == pytest.approx(wanted)
    with pytest.raises(ValueError, match="scale_factor"):
        ssa.MultiscaleSkill().fit(x, y)
    fit = ssa.MultiscaleSkill(check_input=False).fit(x, y)
    assert fit.bias_ == pytest.approx(np.mean(maps[0] - maps[1]))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_flags_count_as_text_and_as_signed_bytes(maps, rng, tmp_path):
    legend = np.uint8([10, 130, 210])
    cover = rng.choice(legend, (24, 24))
    y = raster(maps[1])
    raster(cover, flag_values=legend).rio.write_crs(32633).rio.to_raster(
        tmp_path / "a.tif"
    )
    with rioxarray.open_rasterio(tmp_path / "a.tif") as file:
        from_file = file.squeeze(drop=True).load()
    signed = raster(cover.view("i1"), _Unsigned="true", flag_values=legend.view("i1"))
    for X in (from_file, signed, xr.decode_cf(signed.to_dataset(name="a")).a):
        fit = ssa.AssociationTest().fit(X, y)
        assert fit.is_categorical_ and fit.n_samples_ == 576


def test_weights_that_hold_the_areas_are_refused_by_tiles_too(maps):
    axes = {"lat": np.linspace(-80, 80, 24), "lon": np.arange(24) * 15.0}
    x, y = (xr.DataArray(each, axes).chunk(12) for each in maps)
    with pytest.raises(ValueError, match="area_weights=False"):
        ssa.CorrelationTest(rtol=0.02).fit(
            x, y, sample_weight=np.cos(np.radians(x.lat))
        )
