"""The bands are those of the dense recipe, and each gets CorrelationTest."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats

from skspatialassoc import (
    CorrelationTest,
    MultiscaleCorrelation,
    UndefinedStatisticWarning,
)
from skspatialassoc._methods.correlation import bands as bands_module
from skspatialassoc._methods.correlation import constants, listed
from skspatialassoc._smoothing import gaussian, scale_space
from skspatialassoc.feature_selection import SpatialFeatureSelector
from skspatialassoc.scales import split_scales
from tests import layouts, oracle, oracle_correlation, oracle_multiscale
from tests.cases import LAYOUTS, assert_matches, cells, results, sample

RADIUS = 6371.0088
ALL_LAYOUTS = layouts.PLANAR | layouts.SPHERICAL


def dense(layout, coords):
    """Return the points, their distances, the length of their unit, and the metric."""
    if layout not in layouts.SPHERICAL:
        return coords, oracle.distances(coords), 1, "euclidean"
    lon, lat = np.radians(coords.T)
    points = np.c_[
        np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
    ].round(14)
    return points, oracle.haversine(coords), RADIUS, "great_circle"


@pytest.fixture
def as_if_large(monkeypatch):
    """Take the ways of large inputs on small ones."""
    monkeypatch.setattr(gaussian, "EXACT_SITES", 0)
    monkeypatch.setattr(scale_space, "MANY_SITES", 0)
    monkeypatch.setattr(constants, "LEAST_CELLS", 20)


@pytest.mark.parametrize("layout", [*LAYOUTS, *layouts.SPHERICAL])
def test_the_bands_and_bandwidths_equal_the_dense_recipe(layout, rng):
    coords = ALL_LAYOUTS[layout](rng)
    points, d, unit, metric = dense(layout, coords)
    y = 100 + layouts.ridged_maps(coords, rng, 1)[:, 0]
    bands, widths = split_scales(y, coords, metric=metric)
    assert_allclose(widths, oracle_multiscale.bandwidths(points, d))
    assert_allclose(
        bands, oracle_multiscale.bands(y, points, d, widths, unit), atol=1e-6
    )
    assert_allclose(bands.sum(axis=-1), y)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize(
    "layout",
    [
        "several blocks",
        "clustered",
        "uniform 3-D",
        "gaps",
        "square",
        "disc",
        "volume",
        "hexagonal",
        "repeated cells",
        *layouts.SPHERICAL,
    ],
)
def test_the_fast_bands_are_close_to_the_dense_ones(layout, rng):
    coords = ALL_LAYOUTS[layout](rng)
    points, d, unit, metric = dense(layout, coords)
    y = layouts.ridged_maps(coords, rng, 1)[:, 0]
    bands, widths = split_scales(y, coords, metric=metric)
    wanted = oracle_multiscale.bands(y, points, d, widths, unit)
    assert_allclose(widths, oracle_multiscale.bandwidths(points, d))
    # Around the globe, the fast windows measure chords.
    most = 0.15 if np.max(d) > 2 * RADIUS else 0.07
    assert ((bands - wanted).std(axis=0) < most * wanted.std(axis=0)).all()
    assert_allclose(bands.sum(axis=-1), y, atol=1e-12)


@pytest.mark.parametrize(
    "coords",
    [cells((50, 40)), np.random.default_rng(0).standard_t(3, (2000, 2))],
    ids=["image", "crowded"],
)
def test_a_plane_lies_in_the_widest_band(coords):
    plane = coords @ [2, -3]
    bands, _ = split_scales(plane, coords)
    assert bands[:, :-1].std(axis=0).max() < 0.02 * plane.std()


def test_bands_keep_the_labels_order_and_gaps_of_y(rng):
    image = rng.normal(size=(12, 9))
    image[3, 4] = np.nan
    y = xr.DataArray(image, {"y": -np.arange(12.0), "x": np.arange(9.0)}, ("y", "x"))
    bands, _ = split_scales(y, bandwidths=[1, 3])
    assert bands.dims == ("y", "x", "band")
    assert_allclose(bands, split_scales(image, "grid", bandwidths=[1, 3])[0])
    assert_allclose(bands.sum("band", skipna=False), y)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_with_weights_covariates_and_a_trend_each_band_has_the_dense_test(
    alternative, rng
):
    x, y, coords = sample("uniform 2-D")
    c = rng.normal(size=len(x)) + x
    w = rng.uniform(0.5, 2, len(x))
    fit = MultiscaleCorrelation(
        method="spearman", alternative=alternative, detrend="linear", adjust="linear"
    )
    fit.fit(x, y, coords, sample_weight=w, covariates=c)
    d = oracle.distances(coords)
    detrended = np.transpose(
        [oracle.residuals(v, coords, w) for v in stats.rankdata([x, y, c], axis=1)]
    )
    bands = oracle_multiscale.bands(detrended, coords, d, fit.bandwidths_).T
    a, b = (
        np.array([oracle.residuals(band[k], band[2], w) for band in bands])
        for k in (0, 1)
    )
    tests = pd.DataFrame(
        oracle_correlation.correlation_test(
            u, v, d, coords, weights=w, rank=3, alternative=alternative, band=True
        )
        for u, v in zip(a, b, strict=True)
    )
    assert_matches(fit, dict(tests.drop(columns="n_samples_").items()), rtol=1e-6)
    for shares, parts in ((fit.variance_share_x_, a), (fit.variance_share_y_, b)):
        covariances = np.cov(parts, aweights=w).sum(axis=1)
        assert_allclose(shares, covariances / covariances.sum())


def test_loud_bands_have_the_dense_test_with_its_margin(rng):
    coords = rng.random((200, 2))
    x, y = rng.normal(size=(2, 200)) * np.where(coords[:, 0] < 0.1, 10, 1)
    fit = MultiscaleCorrelation(method="pearson").fit(x, y, coords)
    d = oracle.distances(coords)
    bands = oracle_multiscale.bands(np.c_[x, y], coords, d, fit.bandwidths_).T
    wanted, plain = (
        [
            oracle_correlation.correlation_test(u, v, d, coords, band=band)["ess_"]
            for u, v in bands
        ]
        for band in (True, False)
    )
    assert_allclose(fit.ess_, wanted, rtol=1e-6)
    assert np.divide(wanted, plain).min() < 0.9


def test_the_widest_band_of_few_sites_holds_its_level_in_the_far_tail(rng):
    pvalues = [
        MultiscaleCorrelation()
        .fit(rng.normal(size=(20, 400)), rng.normal(size=20), rng.random((20, 2)))
        .pvalue_[:, -1]
        for _ in range(20)
    ]
    assert np.mean(np.less(pvalues, 0.001)) <= 0.002


def test_the_adjusted_p_values_are_holms_and_the_overall_one_is_cauchys():
    x, y, coords = sample("uniform 2-D")
    fit = MultiscaleCorrelation().fit(x, y, coords)
    p = fit.pvalue_
    holm = [min(1, max(q * np.sum(p >= q) for q in p[p <= own])) for own in p]
    assert_allclose(fit.adjusted_pvalue_, holm)
    whole = CorrelationTest().fit(x, y, coords).pvalue_
    weights = np.r_[0.3, 0.7 * np.array([12, 6, 1]) / 19]
    every = np.r_[whole, p, fit.detail_pvalue_].clip(max=0.95)
    statistic = np.r_[0.75 * weights, 0.25] @ stats.cauchy.isf(every)
    assert fit.overall_pvalue_ == pytest.approx(stats.cauchy.sf(statistic))
    low, high = fit.confidence_interval(1 - p[1])
    assert min(abs(low[1]), abs(high[1])) < 1e-9


def test_each_column_is_split_on_its_own_sites_and_bad_ones_spare_the_rest(
    rng, monkeypatch
):
    monkeypatch.setattr(listed, "BATCH_VALUES", 1000)
    x, y, coords = sample("uniform 2-D")
    gappy = np.where(rng.random(len(x)) < 0.3, np.nan, x)
    X = pd.DataFrame(
        {
            "x": x,
            "skewed": np.exp(x),
            "gappy": gappy,
            "flat": 1.0,
            "half": x / 2,
            "empty": np.nan,
        }
    )
    with pytest.warns(
        UndefinedStatisticWarning, match="'flat'.*constant.*'empty'.*too few"
    ):
        fit = MultiscaleCorrelation().fit(X, y, coords)
    assert list(fit.method_[:3]) == ["pearson", "spearman", "pearson"]
    for k in (0, 1, 2, 4):
        wanted = results(
            MultiscaleCorrelation(fit.bandwidths_).fit(X.iloc[:, k], y, coords)
        )
        del wanted["bandwidths_"]
        assert_matches(fit, wanted, row=k)
    table = fit.summary()
    assert table.loc[["flat", "empty"], "coef":"overall_pvalue"].isna().all(axis=None)
    assert_array_equal(table.loc["gappy"].adjusted_pvalue, fit.adjusted_pvalue_[2])
    assert_array_equal(table.loc["x"].bandwidth_to, [*fit.bandwidths_, np.inf])
    assert "Of 4 features tested against y" in fit.report()
    assert "flat and y could not be tested" in fit.report()


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize(
    "layout",
    [
        "several blocks",
        "square",
        "disc",
        "gaps",
        "jittered",
        "hexagonal",
        "cube",
        "global grid",
        "regional grid",
        "global stations",
    ],
)
def test_order_unit_origin_and_turning_change_nothing(layout, large, rng, request):
    if large:
        request.getfixturevalue("as_if_large")
    coords = ALL_LAYOUTS[layout](rng)
    x, y = layouts.ridged_maps(coords, rng, 2).T
    test = MultiscaleCorrelation(metric=dense(layout, coords)[3])
    wanted = results(test.fit(x, y, coords))
    if layout in layouts.SPHERICAL:
        moved = layouts.shifted(coords, rng)
    else:
        moved, unit = layouts.rewritten(coords, rng)
        wanted["bandwidths_"] = unit * wanted["bandwidths_"]
    order = rng.permutation(len(x))
    assert_matches(test.fit(x[order], y[order], moved[order]), wanted, rtol=1e-4)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("step", [(1, 9), (9, 1), (6, 6)])
def test_the_spacing_of_a_large_grid_of_the_globe_is_that_of_all_its_cells(step, rng):
    coords = layouts.degrees_of(np.arange(30) * step[0], np.arange(8) * step[1])
    fourth = np.sort(oracle.haversine(coords), axis=1)[:, 4]
    _, widths = split_scales(rng.normal(size=240), coords, metric="great_circle")
    middle = coords[:, 0] == 15 * step[0]
    assert widths[0] == pytest.approx(np.median(fourth[middle]))


@pytest.mark.parametrize("side", [8, 16, 32, 64])
def test_threads_find_the_same_bandwidths(side, rng):
    coords = cells((side, 20))
    fit = MultiscaleCorrelation(n_jobs=2).fit(
        *rng.normal(size=(2, len(coords))), coords
    )
    wanted = oracle_multiscale.bandwidths(coords, oracle.distances(coords))
    assert_allclose(fit.bandwidths_, wanted)


@pytest.mark.parametrize("layout", ["image", "sites", "globe"])
def test_cells_give_wide_bands_about_the_null_distribution_of_all_sites(
    layout, rng, monkeypatch
):
    coords = {
        "image": cells((90, 80)),
        "sites": rng.random((6000, 2)),
        "globe": layouts.degrees_of(np.arange(0, 360, 3), np.arange(-88.5, 90, 3)),
    }[layout]
    maps = rng.normal(size=(len(coords), 7))
    test = MultiscaleCorrelation(
        metric="great_circle" if layout == "globe" else "auto", n_jobs=2
    )
    fast = results(test.fit(maps[:, 1:], maps[:, 0], coords))
    monkeypatch.setattr(constants, "LEAST_CELLS", np.inf)
    exact = test.set_params(n_jobs=1).fit(maps[:, 1:], maps[:, 0], coords)
    assert_allclose(fast["coef_"], exact.coef_, atol=1e-12)
    assert not np.allclose(fast["ess_"], exact.ess_)
    assert_allclose(np.median(fast["ess_"] / exact.ess_, axis=0), 1, atol=0.25)


def opposed(rng):
    fine, coarse = (
        stats.zscore(ndimage.gaussian_filter(rng.normal(size=(128, 128)), s), axis=None)
        for s in (1, 6)
    )
    axes = {name: (name, 30.0 * np.arange(128), {"units": "m"}) for name in "yx"}
    return xr.DataArray(fine + coarse, axes, ("y", "x"), "rain"), xr.DataArray(
        fine - coarse, axes, ("y", "x"), "grass"
    )


def test_opposite_relations_that_cancel_are_both_found_and_reported(rng):
    x, y = opposed(rng)
    assert CorrelationTest().fit(x, y).pvalue_ > 0.5
    fit = MultiscaleCorrelation([30, 120]).fit(x, y)
    assert (fit.adjusted_pvalue_ < 0.001).all()
    share_x, share_y = fit.variance_share_x_[2], fit.variance_share_y_[2]
    assert "At scales below 120 m, which hold " in fit.report()
    assert (
        f"positive (Pearson's r = {fit.coef_[1]:.2f} to {fit.coef_[0]:.2f}, adjusted p < 0.001)"
        in fit.report()
    )
    assert (
        f"At scales above 120 m, which hold {share_x:.0%} of the variance of rain and "
        f"{share_y:.0%} of that of grass, the correlation is negative "
        f"(Pearson's r = {fit.coef_[2]:.2f}"
    ) in fit.report()


def test_the_report_of_unrelated_seasonal_series_claims_nothing_and_names_the_season(
    rng,
):
    dates = pd.date_range("2001", periods=120, freq="MS")
    x, y = (
        pd.Series(v, dates)
        for v in rng.normal(size=(2, 120)) + 3 * np.sin(np.arange(120) * np.pi / 6)
    )
    text = MultiscaleCorrelation().fit(x, y).report()
    assert "relation of x and y is not significant" in text
    assert "detrend='season'" in text and "months" in text
    assert "positive" not in text and "no relation" not in text


def test_a_shared_wave_does_not_leak_into_the_widest_band(rng):
    found = []
    for _ in range(10):
        sites = 20 * rng.random((400, 2))
        maps = np.sin(
            sites[:, :1] * np.pi / 2 + rng.uniform(0, 2 * np.pi, 41)
        ) + rng.normal(size=(400, 41))
        found += [*MultiscaleCorrelation().fit(maps[:, 1:], maps[:, 0], sites).pvalue_]
    assert np.mean(np.less(found, 0.05), axis=0).max() <= 0.09


def test_the_selector_takes_the_overall_p_value_and_never_drops_its_method(rng):
    x, y, coords = sample("uniform 2-D")
    X = np.c_[np.exp(y + x), rng.normal(size=len(x))]
    for method in ("pearson", None):
        test = MultiscaleCorrelation(method=method or "auto").fit(X, y, coords)
        selector = SpatialFeatureSelector(
            test=MultiscaleCorrelation(), method=method
        ).fit(X, y, coords)
        assert_allclose(selector.pvalues_, test.overall_pvalue_)
        assert_allclose(selector.scores_, -np.log(test.overall_pvalue_))
    assert list(selector.get_support()) == [True, False]
    with pytest.raises(ValueError, match="'spearman' in its MultiscaleCorrelation"):
        selector.set_params(method="pearson", test__method="spearman").fit(X, y, coords)


def test_scores_keep_their_order_where_p_values_underflow(rng):
    y, noise = rng.normal(size=(2, 5000))
    selector = SpatialFeatureSelector(test=MultiscaleCorrelation([2]))
    selector.fit(np.c_[y + noise / 4, y + noise / 8], y, "grid")
    assert (selector.pvalues_ == 0).all()
    assert 745 < selector.scores_[0] < selector.scores_[1] < np.inf


@pytest.mark.parametrize("bandwidths", [[], [2, 1], [0, 1], [np.nan], [[1, 2]]])
def test_bad_bandwidths_are_refused_by_name(bandwidths):
    with pytest.raises(ValueError, match="bandwidths must be"):
        MultiscaleCorrelation(bandwidths).fit(*sample("series"))


def test_precomputed_distances_are_refused_by_name():
    x, y, coords = sample("uniform 2-D")
    with pytest.raises(ValueError, match="metric='precomputed'"):
        MultiscaleCorrelation(metric="precomputed").fit(x, y, oracle.distances(coords))


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("layout", ["series", "uniform 2-D"])
def test_a_bandwidth_below_the_spacing_leaves_an_empty_band_and_spares_the_others(
    layout, large, request
):
    if large:
        request.getfixturevalue("as_if_large")
    with pytest.warns(UndefinedStatisticWarning, match="below the spacing"):
        fit = MultiscaleCorrelation([1e-5, 0.2]).fit(*sample(layout))
    assert list(np.isnan(fit.adjusted_pvalue_)) == [True, False, False]
    assert np.isfinite(fit.overall_pvalue_)


def test_many_covariates_stretch_the_wide_bands(rng, monkeypatch):
    coords = rng.random((200, 2))
    x, y = rng.normal(size=(2, 200))
    covariates = rng.normal(size=(200, 12))
    fit = MultiscaleCorrelation([0.1, 0.2], adjust="linear").fit(
        x, y, coords, covariates=covariates
    )
    _, nulls = oracle_multiscale.nulls_of(
        x, y, coords, [0.1, 0.2], covariates=covariates
    )
    assert_allclose(fit.ess_, [null.ess for null in nulls], 1e-6)
    monkeypatch.setattr(bands_module, "FEW_COVARIATES", 12)
    plain = MultiscaleCorrelation([0.1, 0.2], adjust="linear").fit(
        x, y, coords, covariates=covariates
    )
    assert fit.ess_[-1] < plain.ess_[-1] / 1.2


def test_on_a_global_grid_no_column_moves_the_cells_of_another(rng):
    lat, lon = np.meshgrid(
        np.arange(-87.5, 90, 5), np.arange(0, 360, 5.0), indexing="ij"
    )
    coords = np.c_[lon.ravel(), lat.ravel()]
    X = rng.normal(size=(len(coords), 6))
    y = rng.normal(size=len(coords))
    test = MultiscaleCorrelation([1700], metric="great_circle")
    together = test.fit(X, y, coords).ess_
    for k in range(6):
        assert_allclose(test.fit(X[:, k], y, coords).ess_, together[k], 1e-8)
