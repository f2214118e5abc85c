"""`MultiscaleRegression`, against the oracle, closed forms and a published fit."""

import os
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial import KDTree

from skspatialassoc import MultiscaleRegression, UndefinedStatisticWarning
from tests import oracle, oracle_multiscale
from tests.oracle_regression import Regression

N = 150


@pytest.fixture
def coords(rng):
    return rng.random((N, 2)) * [1.5, 1]


@pytest.fixture
def table(coords, rng):
    fields = np.linalg.cholesky(np.exp(-oracle.distances(coords) / 0.2)) @ rng.normal(
        size=(N, 4)
    )
    table = pd.DataFrame(fields, columns=[*"abcy"])
    table["b"] += table.a
    table["y"] += 2 * table.a - table.b
    return table


def results(fit):
    return np.c_[
        fit.coef_, np.transpose(fit.confidence_interval()), fit.band_coef_, fit.pvalue_
    ]


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_it_equals_the_oracle(weighted, grouped, table, coords, rng):
    weights = rng.uniform(1, 4, N) * np.linspace(1, 2, N) if weighted else None
    groups = np.arange(N) >= 60 if grouped else None
    widths = np.array([0.12, 0.24])
    fit = MultiscaleRegression(widths).fit(
        table, "y", coords, sample_weight=weights, groups=groups
    )
    naive = Regression(table[[*"abc"]], table.y, coords, widths, weights, groups)
    pvalues, margins = np.transpose([naive.test(j) for j in range(3)])
    assert_allclose(fit.coef_, naive.coef, rtol=1e-8)
    assert_allclose(fit.band_coef_, naive.band_coef, rtol=1e-8)
    assert_allclose(fit.pvalue_, pvalues, rtol=1e-4)
    assert_allclose(
        fit.confidence_interval(),
        [naive.coef - margins, naive.coef + margins],
        rtol=1e-6,
    )
    if not grouped:
        high = fit.confidence_interval(by_band=True)[1]
        assert_allclose(high[0] - fit.band_coef_[0], naive.band_margins(0), rtol=1e-6)


def test_the_default_bands_and_least_squares_are_the_usual_ones(table, coords):
    fit = MultiscaleRegression().fit(table.a, table.y, coords)
    assert_allclose(
        fit.bandwidths_, oracle_multiscale.bandwidths(coords, oracle.distances(coords))
    )
    assert fit.whole_coef_ == pytest.approx(np.polyfit(table.a, table.y, 1)[0])
    assert isinstance(fit.coef_, float)
    assert (
        fit.band_coef_.shape
        == fit.confidence_interval(by_band=True)[0].shape
        == (len(fit.bandwidths_) + 1,)
    )
    assert fit.feature_pvalue_ == fit.pvalue_


def test_the_interval_reaches_0_at_the_pvalue(table, coords):
    fit = MultiscaleRegression().fit(table, "y", coords)
    ends = np.transpose(fit.confidence_interval(1 - fit.pvalue_[2]))[2]
    assert abs(ends).min() == pytest.approx(0, abs=1e-9)


def test_a_patchy_column_allows_each_patch_its_own_level(table, coords, rng):
    patch = KDTree(coords[:5]).query(coords)[1]
    table["a"] = np.array([0.0, 3, 1, 4, 2])[patch]
    table["y"] = table.c / 10 + np.array([0, 1, -1, -1, 1])[patch]
    fit = MultiscaleRegression().fit(table[[*"ab"]], table.y, coords)
    naive = Regression(table[[*"ab"]], table.y, coords, fit.bandwidths_)
    margin = naive.patch_margin(table.a.to_numpy(), 0)
    assert margin > naive.test(0)[1]
    assert fit.confidence_interval()[1][0] - fit.coef_[0] == pytest.approx(margin)


def test_rescaling_adding_and_reordering_change_what_they_should(table, coords, rng):
    before = results(MultiscaleRegression().fit(table, "y", coords))
    order = rng.permutation(N)
    shuffled = MultiscaleRegression().fit(table.iloc[order], "y", coords[order])
    assert_allclose(results(shuffled), before, rtol=1e-7)
    scaled = results(
        MultiscaleRegression().fit(table.assign(a=table.a * 1e12 + 7e12), "y", coords)
    )
    scaled[0, :-1] *= 1e12
    assert_allclose(scaled, before, rtol=1e-7)
    added = results(
        MultiscaleRegression().fit(table.assign(y=table.y + 5 * table.a), "y", coords)
    )
    before[0, :-1] += 5
    assert_allclose(added[:, :-1], before[:, :-1], rtol=1e-7)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("scale", [1, 1e-9])
def test_terms_that_explain_each_other_are_nan_and_harm_no_other(
    scale, dtype, table, coords
):
    table = table.astype(dtype)
    alone = results(MultiscaleRegression().fit(table, "y", coords))
    table.insert(1, "copy", (scale * (table.a + 20)).astype(dtype))
    table["level"] = 3.0
    with pytest.warns(
        UndefinedStatisticWarning, match="'a', 'copy', 'level', it is constant, or"
    ):
        fit = MultiscaleRegression().fit(table, "y", coords)
    assert np.isnan(results(fit)[[0, 1, 4]]).all()
    assert np.isnan(fit.whole_coef_[[0, 1, 4]]).all()
    assert_allclose(results(fit)[2:4], alone[1:], rtol=1e-3)
    assert "copy has no slope" in fit.report()


def test_a_coordinate_has_a_slope_and_no_test(table, coords):
    with pytest.warns(
        UndefinedStatisticWarning, match="'east', it is little more than a trend"
    ):
        fit = MultiscaleRegression().fit(table.assign(east=coords[:, 0]), "y", coords)
    assert np.isfinite(fit.coef_).all()
    assert np.isnan(fit.pvalue_).tolist() == [False, False, False, True]


def test_classes_equal_their_indicators_whichever_is_first(table, coords, rng):
    soil = rng.choice(["peat", "clay", "sand"], N, p=[0.6, 0.2, 0.2])
    table["y"] += soil == "sand"
    X = table.assign(
        soil=pd.Categorical(soil, ["unused", "peat", "sand", "clay"], True)
    )
    fit = MultiscaleRegression().fit(X, "y", coords)
    assert [*fit.terms_] == [*"abc", "soil[sand]", "soil[clay]"]
    by_hand = table.assign(sand=1.0 * (soil == "sand"), clay=1.0 * (soil == "clay"))
    assert_allclose(
        results(fit), results(MultiscaleRegression().fit(by_hand, "y", coords))
    )
    naive = Regression(by_hand.drop(columns="y"), table.y, coords, fit.bandwidths_)
    given = naive.filtered[:, :3]
    sand, clay = (naive.solve(np.c_[given, naive.filtered[:, j]])[1] for j in (3, 4))
    axes = np.linalg.svd(np.c_[sand, clay, -sand - clay], full_matrices=False)[0][:, :2]
    naive.filtered[:, 3:5] = axes
    naive.coef = naive.solve(naive.filtered)[0]
    leverage = np.diag(naive.filtered[:, :5] @ np.linalg.pinv(naive.filtered[:, :5]))
    z = stats.norm.isf([naive.test(j, naive.e / (1 - leverage))[0] / 2 for j in (3, 4)])
    joint = stats.f.sf(z @ z / 2, 2, np.mean(1 / (axes**4).sum(axis=0)))
    assert fit.feature_pvalue_[3] == pytest.approx(joint, rel=1e-4, abs=0)
    by_name = MultiscaleRegression().fit(table.assign(soil=soil), "y", coords)
    assert by_name.terms_[3] == "soil[peat]"
    assert by_name.feature_pvalue_[3] == pytest.approx(joint, rel=1e-4, abs=0)
    assert "higher where soil is 'sand' than where it is 'peat'" in fit.report()


def test_a_single_site_of_a_class_takes_nothing_from_the_others(table, coords):
    fit = MultiscaleRegression().fit(
        table.assign(site=["odd", *["plain"] * (N - 1)]), "y", coords
    )
    assert np.isfinite(results(fit)).all()
    assert_allclose(fit.coef_[:3], [2, -1, 0], atol=0.3)


def test_incomplete_rows_and_small_groups_are_left_out_and_counted(table, coords):
    gappy = table.assign(a=table.a.mask(table.index < 5))
    weights = 1.0 * (np.arange(N) != 7)
    with pytest.warns(UndefinedStatisticWarning, match="left out.*True"):
        fit = MultiscaleRegression([0.1, 0.2]).fit(
            gappy, "y", coords, sample_weight=weights, groups=table.index >= N - 4
        )
    keep = np.r_[5:7, 8 : N - 4]
    clean = MultiscaleRegression([0.1, 0.2]).fit(table.iloc[keep], "y", coords[keep])
    assert_allclose(results(fit), results(clean))
    assert fit.n_samples_ == 140
    assert "140 sites (10 more" in fit.report()


def test_two_classes_in_y_are_0_and_1_and_more_are_refused(table, coords):
    X = table[[*"abc"]]
    fit = MultiscaleRegression().fit(X, np.where(table.y > 0, "wet", "dry"), coords)
    assert_allclose(
        results(fit),
        results(MultiscaleRegression().fit(X, 1.0 * (table.y > 0), coords)),
    )
    assert "the probability that y is 'wet'" in fit.report()
    with pytest.raises(ValueError, match=r"3 classes.*AssociationTest"):
        MultiscaleRegression().fit(X, pd.qcut(table.y, 3, [*"lmh"]), coords)


def test_too_many_terms_and_predict_are_explained(table, coords):
    with pytest.raises(
        ValueError, match=r"152 terms.*150 complete rows.*classes of 'plot'"
    ):
        MultiscaleRegression(categorical_features=["plot"]).fit(
            table.assign(plot=range(N)), "y", coords
        )
    with pytest.raises(AttributeError, match="LinearRegression"):
        MultiscaleRegression().predict(table)


def test_a_raster_of_the_globe_equals_its_table_with_area_weights(rng):
    axes = {"lat": np.arange(-75.0, 80, 15), "lon": np.arange(0.0, 360, 20)}
    x, e = (xr.DataArray(each, axes) for each in rng.normal(size=(2, 11, 18)))
    fit = MultiscaleRegression().fit(x, 2 * x + e)
    rows = xr.Dataset({"x": x, "y": 2 * x + e}).to_dataframe().reset_index()
    flat = MultiscaleRegression(metric="great_circle", area_weights=False).fit(
        rows.x, rows.y, rows[["lon", "lat"]], sample_weight=np.cos(np.radians(rows.lat))
    )
    assert_allclose(fit.confidence_interval(), flat.confidence_interval(), rtol=1e-6)
    twice = MultiscaleRegression().fit(
        *(v.expand_dims(year=2) for v in (x, 2 * x + e)), groups="year"
    )
    assert twice.coef_ == pytest.approx(fit.coef_)
    assert np.ptp(twice.confidence_interval()) > 0.9 * np.ptp(fit.confidence_interval())


def test_the_moss_agrees_with_nlme():
    if not (folder := os.environ.get("SKSPATIALASSOC_DATA")):
        pytest.skip("moss.csv is absent: point SKSPATIALASSOC_DATA at its folder")
    moss = pd.read_csv(f"{folder}/moss.csv")
    columns = ["log_dist2road", "year", "sideroad"]
    fit = MultiscaleRegression(categorical_features=["year"]).fit(
        moss[columns], moss.log_Zn, moss[["x", "y"]]
    )
    assert_allclose(fit.coef_, [-0.56, -0.56, -0.51], atol=0.06)
    assert np.ptp(fit.confidence_interval(), axis=0)[0] <= 0.15
    assert "Least squares gives -0.366" in fit.report()


def test_the_summary_and_the_plots_hold_the_fit(table, coords):
    fit = pickle.loads(pickle.dumps(MultiscaleRegression().fit(table, "y", coords)))
    assert_allclose(fit.summary()[["coef", "ci_low", "ci_high"]], results(fit)[:, :3])
    display = fit.plot()
    assert_allclose([line.get_ydata() for line in display.points_], fit.band_coef_)
    assert_allclose([line.get_ydata()[0] for line in display.overall_], fit.coef_)
    assert_allclose(
        [line.get_ydata()[0] for line in display.least_squares_], fit.whole_coef_
    )
    ends = np.array(fit.confidence_interval(by_band=True))[:, 1, 0]
    assert_allclose(display.intervals_[1].get_segments()[0][:, 1], ends)
    naive = Regression(table[[*"abc"]], table.y, coords, fit.bandwidths_)
    x = naive.partial(naive.filtered, 1)
    means = (
        pd.DataFrame({"x": x, "y": naive.coef[1] * x + naive.e})
        .groupby(pd.qcut(x, 20), observed=True)
        .mean()
    )
    assert_allclose(fit.plot(feature="b").points_[0].get_xydata(), means, rtol=1e-6)


@pytest.mark.parametrize("p", [1, 3])
def test_a_season_that_the_errors_share_widens_the_interval(p, rng):
    months = np.arange(120)
    covers = []
    for _ in range(20):
        series = 3 * np.sin(np.pi / 6 * months)[:, None] + rng.normal(
            0, 0.5, (120, p + 1)
        )
        fit = MultiscaleRegression().fit(series[:, :p], series.sum(axis=1), months)
        low, high = fit.confidence_interval()
        covers.append((low < 1) & (high > 1))
    assert np.mean(covers) >= 0.9


def test_an_empty_column_is_named(table, coords):
    with pytest.raises(ValueError, match="no value in column 'notes'"):
        MultiscaleRegression().fit(table.assign(notes=np.nan), "y", coords)
