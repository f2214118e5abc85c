"""Inputs that belong together line up; the others get code that aligns them."""

import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr

from skspatialassoc import Codispersion, LagCodispersion
from tests.cases import assert_matches
from tests.io.test_roles import EAST, NORTH, follow


def globe(lon, lat, names=("lon", "lat")):
    """Return a field whose value tells the place."""
    values = (
        np.sin(np.radians(lon)) + np.cos(np.radians(lon) * 2) * np.radians(lat)[:, None]
    )
    return xr.DataArray(values, {names[1]: lat, names[0]: lon}, names[::-1])


WORLD = np.arange(-175.0, 180, 10), np.arange(-85.0, 90, 10)


@pytest.mark.parametrize(
    ("X", "n_sites"),
    [
        (globe(np.arange(0, 360, 2.5), np.arange(90, -91, -2.5)), 36 * 18),
        (
            globe(
                np.arange(0, 360, 4.0),
                np.arange(-88, 90, 4.0),
                ("longitude", "latitude"),
            ),
            36 * 18,
        ),
        (globe(np.r_[320:360, 0:41], np.arange(0, 61.0)), 8 * 6),
        (globe(WORLD[0][3:], WORLD[1][:-2]), 33 * 16),
    ],
)
def test_the_advice_for_other_grids_keeps_all_common_cells(X, n_sites):
    y = globe(*WORLD)
    with pytest.raises(ValueError, match="does not line up") as error:
        Codispersion().fit(X, y)
    names = follow(error, X=X, y=y)
    fit = Codispersion(2, area_weights=False).fit(names["X"], names["y"])
    assert fit.n_samples_ == n_sites
    assert (fit.coef_ > 0.99).all()


def series(start, freq, shift=0):
    dates = pd.date_range(start, periods=48, freq=freq, name="time") + pd.Timedelta(
        days=shift
    )
    return pd.Series(np.sin(dates.year * 12.0 + dates.month), dates)


@pytest.mark.parametrize(
    "form", [lambda s: s, xr.DataArray.from_series], ids=["pandas", "xarray"]
)
def test_months_stamped_on_other_days_line_up(form):
    for y in (series("2001", "ME"), series("2001", "MS", 14)):
        fit = LagCodispersion().fit(form(series("2001", "MS")), form(y))
        assert_matches(fit, {"coef_": 1, "n_samples_": 48})


@pytest.mark.parametrize(
    "form", [lambda s: s, xr.DataArray.from_series], ids=["pandas", "xarray"]
)
@pytest.mark.parametrize(
    ("y", "n_sites"),
    [
        (series("2002", "MS"), 36),
        (series("2002", "ME"), 36),
        (series("2001", "ME")[5:], 43),
    ],
)
def test_the_advice_for_other_dates_keeps_all_common_months(y, n_sites, form):
    X = form(series("2001", "MS"))
    y = form(y)
    with pytest.raises(ValueError, match=r"different dates|line up") as error:
        LagCodispersion().fit(X, y)
    names = follow(error, X=X, y=y)
    assert_matches(
        LagCodispersion().fit(names["X"], names["y"]),
        {"coef_": 1, "n_samples_": n_sites},
    )


def test_the_advice_for_rows_in_another_order(meuse):
    soil = meuse.frame
    right = {"X": soil.elev, "y": soil.zinc, "coords": soil[["x", "y"]]}
    for change in (
        {"y": soil.zinc[::-1]},
        {"coords": right["coords"][::-1]},
        {"coords": (soil.x, soil.y[::-1])},
    ):
        with pytest.raises(ValueError, match="another order") as error:
            Codispersion().fit(**right | change)
        names = follow(error, **right | change)
        assert_matches(
            Codispersion().fit(*map(names.get, right)), Codispersion().fit(**right)
        )


def test_labels_that_serve_as_coordinates_must_agree():
    X, y = (
        pd.Series(np.sin(years), years)
        for years in (np.arange(1950, 1990), np.arange(1960, 2000))
    )
    with pytest.raises(ValueError, match="different coordinates") as error:
        LagCodispersion(coords_from="index").fit(X, y)
    names = follow(error, X=X, y=y)
    assert_matches(
        LagCodispersion(coords_from="index").fit(names["X"], names["y"]),
        {"coef_": 1, "n_samples_": 30},
    )


def test_a_pandas_series_is_held_against_its_xarray_partner():
    X = series("2001", "MS").to_xarray()
    y = series("2001", "MS")[::-1]
    with pytest.raises(ValueError, match="index of y") as error:
        LagCodispersion().fit(X, y)
    assert_matches(
        LagCodispersion().fit(X, follow(error, y=y)["y"]),
        {"coef_": 1, "n_samples_": 48},
    )


@pytest.mark.filterwarnings("ignore:Use `@` matmul")  # From within rioxarray.
def test_one_crs_written_two_ways_and_another_crs(rng, tmp_path):
    layer = xr.DataArray(
        rng.random((9, 13), "f4"), {"y": NORTH[::-1], "x": EAST}, ("y", "x")
    ).rio.write_crs(3035)
    for name in ("a.asc", "b.tif"):
        layer.rio.to_raster(tmp_path / name)
    with (
        rioxarray.open_rasterio(tmp_path / "a.asc") as a,
        rioxarray.open_rasterio(tmp_path / "b.tif") as b,
    ):
        assert_matches(
            LagCodispersion().fit(a, b), {"coef_": [1, 1], "n_samples_": 117}
        )
    X = layer.rio.reproject(3034, resolution=3)
    with pytest.raises(ValueError, match="CRSs") as error:
        LagCodispersion().fit(X, layer)
    assert (
        LagCodispersion().fit(follow(error, X=X, y=layer)["X"], layer).n_samples_ == 117
    )
