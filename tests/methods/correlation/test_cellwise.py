"""Each cell is the CorrelationTest of its two series, and maps come back as maps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from sklearn.base import clone

from skspatialassoc import (
    CellwiseCorrelation,
    CorrelationTest,
    LocalCorrelation,
    SurrogateTest,
    UndefinedStatisticWarning,
)

xr = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings(
    "ignore::skspatialassoc.InfluentialSitesWarning"
)


def stacks(rng, count=2, n_steps=96, time=None):
    axes = {
        "month": pd.date_range("2001", periods=n_steps, freq="MS")
        if time is None
        else time,
        "lat": [80.0, 40.0, 0.0],
        "lon": [0.0, 10.0, 20.0, 30.0],
    }
    values = signal.lfilter(
        [1], [1, -0.6], rng.normal(size=(count, n_steps, 3, 4)), axis=1
    )
    return [xr.DataArray(each, axes, tuple(axes)) for each in values]


def by_loop(x, y, covariates=None, **options):
    fits = []
    for i, j in np.ndindex(3, 4):

        def series(data, i=i, j=j):
            return (data[:, i, j] if data.ndim > 1 else data).reset_coords(drop=True)

        given = covariates and [series(each) for each in covariates]
        fits.append(
            CorrelationTest(**options).fit(series(x), series(y), covariates=given)
        )
    return {
        name: np.reshape([getattr(fit, name) for fit in fits], (3, 4))
        for name in ("coef_", "pvalue_", "ess_", "n_samples_")
    }


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "auto", "alternative": "less"},
        {"method": "spearman", "detrend": ["season", "linear"]},
    ],
)
@pytest.mark.parametrize("form", ["stacks", "series", "covariates"])
def test_each_cell_equals_the_single_test(options, form, rng):
    x, y, z = stacks(
        rng, 3, time=xr.date_range("2001", periods=96, freq="MS", calendar="360_day")
    )
    x[:, 0] = np.exp(x[:, 0])
    index = z[:, 0, 0].reset_coords(drop=True)
    y = index.where(index < 2) if form == "series" else y
    covariates = [z**2, index] if form == "covariates" else None
    fit = CellwiseCorrelation(**options).fit(
        x, y.transpose()[..., ::-1], covariates=covariates
    )
    found = fit.to_xarray().transpose("lat", "lon")
    for name, wanted in by_loop(x, y, covariates, **options).items():
        assert_allclose(found[name[:-1]], wanted, rtol=1e-6, err_msg=name)
    assert_allclose(
        fit.pvalue_fdr_,
        stats.false_discovery_control(fit.pvalue_, axis=None).reshape(fit.coef_.shape),
    )


@pytest.mark.parametrize("options", [{}, {"method": "spearman", "detrend": "season"}])
def test_with_gaps_r_is_exact_and_the_null_close(options, rng):
    x, y = stacks(rng, n_steps=360)
    x = x.where(rng.random(x.shape) > 0.1)
    y[:120, 0] = np.nan
    fit = CellwiseCorrelation(**options).fit(x, y)
    wanted = by_loop(x, y, **options)
    assert_allclose(fit.coef_, wanted["coef_"])
    assert_array_equal(fit.n_samples_, wanted["n_samples_"])
    assert np.median(np.abs(fit.ess_ / wanted["ess_"] - 1)) < 0.1


def test_an_empty_cell_is_silent_and_a_constant_one_is_not(rng):
    x, y = (each.to_numpy().T for each in stacks(rng))
    x[0, 0] = np.nan
    assert np.isnan(CellwiseCorrelation(-1).fit(x, y).coef_).sum() == 1
    x[1, 1] = 3
    x[2, 2, 9:] = np.nan
    with pytest.warns(UndefinedStatisticWarning, match="2 cell"):
        fit = CellwiseCorrelation(-1).fit(x, y)
    assert np.isnan(fit.pvalue_.diagonal()).all()
    with pytest.raises(ValueError, match="needs a fit on xarray input"):
        fit.to_xarray()


def test_a_dask_stack_gives_the_same_maps_lazily(rng):
    pytest.importorskip("dask.array")
    x, y = stacks(rng)
    x = x.where(x < 2.5)
    lazy = CellwiseCorrelation().fit(x.chunk(month=12, lat=2), y)
    eager = clone(lazy).fit(x, y)
    assert lazy.to_xarray().coef.chunks
    xr.testing.assert_allclose(
        pickle.loads(pickle.dumps(lazy)).to_xarray().compute(), eager.to_xarray()
    )
    assert lazy.report() == eager.report()


def test_other_dates_are_refused(rng):
    x, y = stacks(rng)
    with pytest.raises(ValueError, match="different dates"):
        CellwiseCorrelation().fit(x, y[:, 0, 0].to_series().shift(1, freq="MS"))
    stations = x[:, 0].to_pandas()
    with pytest.raises(ValueError, match=r"X = X.reindex\(columns=y.columns\)"):
        CellwiseCorrelation().fit(stations.iloc[:, ::-1], stations)


def test_the_report_counts_area_and_names_a_season_and_the_picture_marks_cells(rng):
    x, y = stacks(rng, n_steps=240)
    y[:, 2] += 3 * x[:, 2]
    fit = CellwiseCorrelation().fit(x, y)
    bands = -np.diff(np.sin(np.radians([90, 60, 20, -20])))
    significant = fit.pvalue_fdr_ < 0.05
    assert significant[2].all()
    share = bands @ (significant & (fit.coef_ > 0)).mean(axis=1) / bands.sum()
    assert f"positive in {share:.1%} of their area" in fit.report()
    assert "season" not in fit.report()
    drawn = fit.plot()
    for row, latitude in enumerate(x.lat.to_numpy()):
        assert_array_equal(
            drawn.significant[drawn.coords[:, 1] == latitude], significant[row]
        )
        assert_allclose(drawn.coef[drawn.coords[:, 1] == latitude], fit.coef_[row])
    season = 3 * np.sin(x.month.dt.month * np.pi / 6)
    assert (
        "detrend='season'" in CellwiseCorrelation().fit(x + season, y + season).report()
    )


@pytest.mark.filterwarnings("ignore:Use `@` matmul:PendingDeprecationWarning")
@pytest.mark.filterwarnings("ignore:Dataset.to_array:FutureWarning")  # From rioxarray.
@pytest.mark.parametrize("layout", ["north-up", "south-up", "transposed"])
def test_a_written_map_lies_on_its_input(layout, rng, tmp_path):
    rioxarray = pytest.importorskip("rioxarray")
    axes = {
        "time": np.arange(20),
        "y": 4e6 - 30.0 * np.arange(8),
        "x": 5e5 + 30.0 * np.arange(9),
    }
    x, y = (
        xr.DataArray(rng.normal(size=(20, 8, 9)), axes, tuple(axes)).rio.write_crs(
            32633
        )
        for _ in "xy"
    )
    wanted = xr.corr(x, y, "time")
    y = {
        "north-up": y,
        "south-up": y[:, ::-1],
        "transposed": y.transpose("time", "x", "y"),
    }[layout]
    local = SurrogateTest(LocalCorrelation(60), n_surrogates=19).fit(x[0], y[0])
    for fit in (local, local.estimator_, CellwiseCorrelation().fit(x, y)):
        maps = fit.to_xarray()
        assert maps.coef.dims == y[0].dims
        assert_array_equal(maps.coef, fit.coef_)
        maps.to_netcdf(tmp_path / "maps.nc")
        maps.transpose("y", "x").rio.to_raster(tmp_path / "maps.tif")
        with rioxarray.open_rasterio(tmp_path / "maps.tif") as written:
            assert (written.rio.crs, written.rio.transform()) == (
                y.rio.crs,
                y.rio.transform(),
            )
            first = written[0].sel(x=x.x, y=x.y).to_numpy()
    assert_allclose(first, wanted)


def test_local_covariates_give_the_partial_correlation_of_each_window(rng):
    sites = rng.random((80, 2))
    x, y, z = rng.normal(size=(3, 80)) + rng.normal(size=80) * 4 * sites[:, 0]
    kind = pd.Categorical(sites[:, 1] > 0.8)
    fit = LocalCorrelation(0.4, kernel="epanechnikov").fit(
        x, y, sites, covariates=[z, pd.Series(kind)]
    )
    for site, found in zip(sites, fit.coef_, strict=True):
        roots = np.sqrt((1 - ((sites - site) ** 2).sum(axis=1) / 0.4**2).clip(0))[
            :, None
        ]
        design = roots * np.c_[np.ones(80), z, kind.codes]
        both = roots * np.c_[x, y]
        a, b = (both - design @ np.linalg.lstsq(design, both, rcond=None)[0]).T
        assert found == pytest.approx(a @ b / np.sqrt((a @ a) * (b @ b)))
