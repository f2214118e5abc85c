"""The defaults of the modified tests and of codispersion, where SpatialPack's cannot stand."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, optimize, sparse, stats

import skspatialassoc as ssa
from skspatialassoc import (
    CorrelationTest,
    ModifiedFTest,
    ModifiedTTest,
    ModifiedTTestMatrix,
)
from skspatialassoc._methods.modified_tests import effective_size
from skspatialassoc._methods.shared import by_level
from skspatialassoc.feature_extraction import CodispersionFeatures
from skspatialassoc.feature_selection import f_spatial
from skspatialassoc.metrics import codispersion_score
from tests import oracle
from tests.cases import assert_matches, cells
from tests.hard_maps import brownian_on_crowded_sites
from tests.oracle_correlation import null_of


def fields(rng, covariance, n_maps):
    return np.linalg.cholesky(covariance) @ rng.normal(size=(len(covariance), n_maps))


def short_range(rng, n_maps):
    coords = rng.random((600, 2)) * [1, 0.1]
    return fields(rng, np.exp(-oracle.distances(coords) / 0.01), n_maps), coords


def ridges(rng, n_maps):
    coords = cells((20, 20))
    covariance = np.exp(-(oracle.distances(coords / [1, 12]) ** 2) / 2)
    return fields(rng, covariance + 0.1 * np.eye(400), n_maps), coords


def seasons(rng, n_maps):
    months = np.arange(240.0)[:, None]
    waves = np.sin(months * np.pi / 6 + rng.uniform(0, 7, n_maps))
    return waves + rng.normal(size=waves.shape), months


def waves_in_step(rng, shape):
    """Return two unrelated maps with one fine wave, nearly in step."""
    phase = np.indices(shape)[-1] * 0.8
    return [np.sin(phase + shift) + rng.normal(size=shape) for shift in (0, 0.7)]


HARD = [short_range, ridges, seasons, brownian_on_crowded_sites]


@pytest.mark.parametrize("draw", HARD)
def test_the_default_holds_its_level_where_spatialpack_does_not(draw, rng):
    maps, coords = draw(rng, 40)
    default = ModifiedTTestMatrix().fit(maps, coords=coords)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        published = ModifiedTTestMatrix("geor").fit(maps, coords=coords)
    assert np.mean(default.summary().pvalue > 0.05) > 0.91
    assert np.mean(published.summary().pvalue < 0.05) > 0.1
    assert_array_equal(default.upper_bounds_, published.upper_bounds_)
    assert_allclose(default.moran_, published.moran_)


@pytest.mark.parametrize("draw", [seasons, brownian_on_crowded_sites])
def test_the_f_test_holds_its_level_with_many_columns(draw, rng):
    maps, coords = draw(rng, 7 * 40)
    blocks = np.split(maps, 40, axis=1)
    pvalues = [ModifiedFTest().fit(z[:, 1:], z[:, 0], coords).pvalue_ for z in blocks]
    assert np.mean(np.greater(pvalues, 0.05)) >= 0.9


def test_transects_off_a_road_hold_the_level(rng):
    away = np.r_[np.tile([0.01, 0.05, 0.1, 0.3, 1, 2, 4], 40), rng.uniform(5, 40, 60)]
    coords = np.c_[rng.uniform(0, 20, away.size), away]
    covariance = np.exp(-oracle.distances(coords) / 20) + 0.2 * np.eye(away.size)
    fit = ModifiedTTest().fit(fields(rng, covariance, 300), np.log(away), coords)
    assert np.mean(fit.pvalue_ > 0.05) > 0.92


def size_by_the_three_steps(x, y, coords):
    """Return the effective sample size, and the number of the step that gave it."""
    d = oracle.distances(coords)
    nearest = np.percentile(np.where(d > 0, d, np.inf).min(axis=0), 10)
    geor, log = (
        oracle.ttest(x, y, oracle.bin_masks(d, bounds))["ess_"]
        for bounds in (
            np.linspace(0, d.max(), 14)[1:],
            np.geomspace(nearest, d.max(), 20),
        )
    )
    ess, step = (log, 2) if geor > 1.5 * log else (geor, 1)
    r = np.corrcoef(x, y)[0, 1]

    def pvalue(size):
        return stats.f.sf((size - 2) * r**2 / (1 - r**2), 1, size - 2)

    heavy = stats.kurtosis([x, y], axis=1).max() > 3
    values = stats.rankdata([x, y], axis=1) if heavy else (x, y)
    if pvalue(ess) < 0.05 and (other := null_of(*values, d, coords).pvalue()) > 0.01:
        size = optimize.brentq(lambda m: pvalue(m) - other, 2 + 1e-9, 1e9)
        if size - 2 < 2 / 3 * (ess - 2):
            return size, 3
    return ess, step


def test_the_default_follows_its_three_steps_and_reports_them(rng):
    steps = []
    for draw in (short_range, brownian_on_crowded_sites):
        maps, coords = draw(rng, 13)
        y = maps[:, 0]
        X = maps[:, 1:] + np.linspace(0, 0.5, 12) * y[:, None]
        X[:, 0] = rng.normal(size=len(y))
        fit = ModifiedTTest().fit(X, y, coords)
        for k, line in enumerate(fit.report().splitlines()):
            ess, step = size_by_the_three_steps(X[:, k], y, coords)
            fstat = (ess - 2) * fit.coef_[k] ** 2 / (1 - fit.coef_[k] ** 2)
            assert_allclose(
                [fit.ess_[k], fit.dof_[k], fit.fstat_[k], fit.pvalue_[k]],
                [ess, ess - 2, fstat, stats.f.sf(fstat, 1, ess - 2)],
                1e-5,
            )
            assert ("that of log bins" in line) == (step == 2)
            assert ("p-value of CorrelationTest" in line) == (step == 3)
            assert ('set binning="geor"' in line) == (step > 1)
            steps.append(step)
    assert set(steps) == {1, 2, 3}


@pytest.mark.parametrize(
    "kind",
    [
        "weights",
        "covariates",
        "trend",
        "gaps",
        "precomputed",
        "globe",
        "ranks",
        "sparse",
    ],
)
def test_every_input_takes_the_p_value_of_the_correlation_test(kind, rng):
    x, y = (image.ravel() for image in waves_in_step(rng, (12, 40)))
    coords = cells((12, 40))
    options = {}
    given = {}
    if kind == "weights":
        given["sample_weight"] = rng.uniform(1, 3, len(y))
    if kind == "covariates":
        given["covariates"] = rng.normal(size=(len(y), 2))
    if kind == "trend":
        options["detrend"] = "linear"
    if kind == "gaps":
        x[::7] = np.nan
    if kind == "precomputed":  # Distances show no wave, but they do show a hot spot.
        x, y = rng.normal(size=(2, len(y)))
        x[:3] = y[:3] = 10
        coords = oracle.distances(coords)
        options["metric"] = "precomputed"
    if kind == "globe":
        options["metric"] = "great_circle"
    method = "spearman" if kind == "ranks" else "pearson"
    X = sparse.csc_array(x[:, None]) if kind == "sparse" else x[:, None]
    second = CorrelationTest(method=method.replace("pearson", "auto"), **options)
    wanted = second.fit(X, y, coords, **given).pvalue_
    assert wanted > 0.01
    fit = ModifiedTTest(method=method, **options).fit(X, y, coords, **given)
    assert_allclose(fit.pvalue_, wanted)
    matrix = ModifiedTTestMatrix(method=method, **options)
    assert_allclose(
        matrix.fit(np.c_[x, y], coords=coords, **given).pvalue_[1, 0], wanted
    )
    if kind != "ranks":
        assert_allclose(
            ModifiedFTest(**options).fit(x, y, coords, **given).pvalue_, wanted
        )


def test_one_side_has_half_of_the_corrected_p_value(rng):
    data = *waves_in_step(rng, (12, 40)), "grid"
    both = ModifiedTTest().fit(*data)
    one = ModifiedTTest(alternative="greater").fit(*data)
    assert_allclose([one.ess_, 2 * one.pvalue_], [both.ess_, both.pvalue_])


def test_the_f_test_counts_its_columns_against_the_second_opinion(rng):
    x, y = waves_in_step(rng, (240,))
    X = np.c_[x, rng.normal(size=(240, 2))]
    line = cells((240,))
    fitted = y - oracle.residuals(y, X)
    alone = null_of(fitted, y, oracle.distances(line), line, spacing=1).pvalue()
    fit = ModifiedFTest().fit(X, y, "grid")
    assert fit.pvalue_ == pytest.approx(stats.chi2.sf(stats.chi2.isf(alone, 1), 3))
    assert fit.pvalue_ == pytest.approx(stats.f.sf(fit.fstat_, 3, fit.ess_ - 4))
    assert "p-value of CorrelationTest" in fit.report()


def test_maps_too_smooth_for_the_bins_still_get_a_p_value(rng):
    walks = rng.normal(size=(60, 9)).cumsum(axis=0).cumsum(axis=0)
    data = walks[:, 1:], walks[:, 0], "grid"
    with pytest.warns(ssa.UndefinedStatisticWarning, match="dof_ <= 0"):
        ModifiedFTest("geor", check_binning=False).fit(*data)
    fit = ModifiedFTest().fit(*data)
    assert fit.pvalue_ > 0.05
    assert "bins leave no degrees of freedom" in fit.report()


def test_groups_are_checked_together(rng):
    x, y = np.hstack([waves_in_step(rng, (120,)) for _ in range(3)])
    given = {"coords": np.tile(np.arange(120), 3), "groups": np.repeat([0, 1, 2], 120)}
    wanted = CorrelationTest().fit(x, y, **given).pvalue_
    assert wanted > 0.01
    assert_allclose(f_spatial(x[:, None], y, **given)[1], wanted)


def test_a_raster_on_dask_is_checked_by_tiles(rng, monkeypatch):
    x, y = waves_in_step(rng, (96, 80))
    X = np.dstack([rng.normal(size=x.shape), x])
    wanted = ModifiedTTest().fit(X, y, "grid")
    monkeypatch.setattr(by_level, "TOP_CELLS", 2**10)
    monkeypatch.setattr(effective_size, "_coarse_then_exact", None)
    fit = ModifiedTTest(rtol=0.02).fit(
        da.from_array(X, 40), da.from_array(y, 40), "grid"
    )
    assert wanted.pvalue_[1] > 0.01
    assert_allclose(fit.pvalue_, wanted.pvalue_, 0.02)


@pytest.mark.parametrize("gaps", [False, True])
def test_cells_answer_for_a_clear_relation_but_not_for_a_fine_wave(
    gaps, rng, monkeypatch
):
    x, y = waves_in_step(rng, (160, 150))
    smooth = 5 * ndimage.gaussian_filter(rng.normal(size=x.shape), 2)
    sizes = []
    run = effective_size.Run

    def spy(maps, *arguments):
        sizes.append(maps.parts[0].sites.n_sites)
        return run(maps, *arguments)

    monkeypatch.setattr(effective_size, "Run", spy)
    if gaps:
        x[:9] = np.nan
    related = np.dstack([x / 10 + smooth, smooth])
    assert ModifiedTTest().fit(related, y / 10 + smooth, "grid").pvalue_.max() < 1e-9
    assert len(sizes) == 1
    assert sizes[0] < effective_size.COARSE_CELLS
    wanted = CorrelationTest().fit(x, y, "grid").pvalue_
    assert ModifiedTTest().fit(x, y, "grid").pvalue_ == pytest.approx(wanted)


def test_more_coordinates_than_the_correlation_test_takes_are_no_error(rng):
    y = rng.normal(size=60)
    data = y + rng.normal(0, 0.3, 60), y, rng.normal(size=(60, 130))
    assert ModifiedTTest().fit(*data).pvalue_ < 0.001


@pytest.mark.parametrize("name", ["murray", "radiata", "meuse"])
def test_the_published_data_keep_their_figures(name, request):
    data = request.getfixturevalue(name)
    columns = data.frame.select_dtypes("number").iloc[:, :6]
    default, published = (
        ModifiedTTestMatrix(binning).fit(
            columns.drop(columns=["x", "y", "xpos", "ypos"], errors="ignore"),
            coords=data.coords,
        )
        for binning in ("auto", "geor")
    )
    assert default.report() == published.report()
    assert_matches(default, published, 0)


@pytest.mark.filterwarnings("ignore:The site in row 0 lies")
@pytest.mark.parametrize("metric", ["euclidean", "great_circle", "precomputed"])
def test_a_stray_site_stretches_no_default_bins(metric, rng):
    coords = (50 + rng.random((200, 2))).round(3)
    coords[0] = 0
    x, y = rng.normal(size=(2, 200))
    d = (
        oracle.haversine(coords)
        if metric == "great_circle"
        else oracle.distances(coords)
    )
    given = d if metric == "precomputed" else coords
    bounds = np.linspace(0, d[1:, 1:].max(), 14)[1:]
    test = ModifiedTTest(metric=metric).fit(x, y, given)
    assert_allclose(test.upper_bounds_, [*bounds, d.max()])
    assert_matches(test, oracle.ttest(x, y, oracle.bin_masks(d, test.upper_bounds_)))
    assert "far from all others would stretch its bins" in test.report()
    curves = [
        ssa.Codispersion(metric=metric).fit(x, y, given),
        ssa.CodispersionMatrix(metric=metric).fit(np.c_[x, y], coords=given),
        CodispersionFeatures(y, feature_coords=given, metric=metric).fit([x]),
    ]
    if metric == "euclidean":
        curves.append(ssa.CodispersionMap().fit(x, y, given))
    for curve in curves:
        assert_allclose(curve.upper_bounds_, bounds / 2)
    stretched = ssa.Codispersion("geor", metric=metric).fit(x, y, given)
    assert stretched.upper_bounds_[-1] == pytest.approx(d.max() / 2)


def test_every_codispersion_weighs_a_global_grid_by_area(rng):
    lat, lon = np.arange(-80, 90, 20.0), np.arange(0, 360, 20.0)
    a, noise = rng.normal(size=(2, 9, 18))
    b = np.where(np.abs(lat)[:, None] > 55, -3 * a, a) + 0.3 * noise
    x, y = (xr.DataArray(v, {"lat": lat, "lon": lon}) for v in (a, b))
    lonlat = np.reshape(np.meshgrid(lon, lat), (2, -1)).T
    [near] = oracle.bin_masks(oracle.haversine(lonlat), [2500])
    areas = np.cos(np.radians(lonlat[:, 1]))
    for options, weights in (
        ({}, np.outer(areas, areas)),
        ({"area_weights": False}, 1),
    ):
        [wanted] = oracle.variograms(a.ravel(), b.ravel(), [near * weights])["coef_"]
        features = CodispersionFeatures(y, binning=[2500], **options)
        matrix = ssa.CodispersionMatrix([2500], **options)
        found = [
            ssa.Codispersion([2500], **options).fit(x, y).coef_[0],
            matrix.fit(xr.Dataset({"x": x, "y": y})).coef_[0, 0, 1],
            codispersion_score(x, y, max_distance=2500, **options),
            features.fit_transform(x.expand_dims("map")).item(),
        ]
        assert_allclose(found, wanted)
    assert "area_weights=False" in ModifiedTTest().fit(x, y).report()


@pytest.mark.parametrize("weighted", [False, True])
def test_the_interval_of_skewed_values_is_widened_by_the_jackknife(weighted, rng):
    a, b = rng.normal(size=(2, 150))
    x, y = np.exp([a, a + b])
    weights = rng.uniform(1, 4, 150) if weighted else np.ones(150)
    given = {"coords": rng.random((150, 2)), "sample_weight": weights}
    fit = ModifiedTTest().fit(x, y, **given)
    kish = weights.sum() ** 2 / (weights @ weights)
    variance = oracle.jackknife_variance(x, y, weights) * (kish - 3) / (fit.ess_ - 3)
    ends = np.tanh(
        np.arctanh(fit.coef_) + stats.norm.ppf([0.025, 0.975]) * variance**0.5
    )
    assert_allclose(fit.confidence_interval(), ends)
    for each in (fit, ModifiedTTestMatrix().fit(np.c_[x, y], **given)):
        assert "95% interval {:.2f} to {:.2f}".format(*ends) in each.report()
        assert "widened by the jackknife" in each.report()


def test_the_interval_covers_the_correlation_of_skewed_values(rng):
    coords = rng.random((300, 2))
    true = np.expm1(0.7) / np.expm1(1)
    covered = []
    for a, *others in rng.normal(size=(30, 11, 300)):
        X = np.exp(0.7 * a + 0.51**0.5 * np.array(others)).T
        low, high = ModifiedTTest().fit(X, np.exp(a), coords).confidence_interval()
        covered.append((low < true) & (true < high))
    assert np.mean(covered) > 0.87


def test_the_interval_of_a_raster_on_dask_is_widened_too(rng, monkeypatch):
    a, b = rng.normal(size=(2, 96, 80))
    images = np.exp([a, a + b])
    wanted = ModifiedTTest().fit(*images, "grid")
    monkeypatch.setattr(by_level, "TOP_CELLS", 2**10)
    fit = ModifiedTTest(rtol=0.02).fit(*da.from_array(images, 40), "grid")
    assert "jackknife" in fit.report()
    assert_allclose(fit.confidence_interval(), wanted.confidence_interval(), 0.005)


@pytest.fixture
def gappy(rng):
    coords = np.r_[[[0, 0], [1, 1]], rng.random((148, 2))]
    table = pd.DataFrame(rng.normal(size=(150, 5)) + rng.normal(size=(150, 1)))
    table.loc[table[0] > 1.2, [1, 3]] = np.nan
    table.loc[5::4, 4] = np.nan
    table.iloc[:2] = rng.normal(
        size=(2, 5)
    )  # These sites keep the bins of all pairs alike.
    return table, coords


def test_each_pair_of_a_matrix_uses_the_rows_that_it_has(gappy):
    table, coords = gappy
    tests = ModifiedTTestMatrix().fit(table, coords=coords)
    curves = ssa.CodispersionMatrix().fit(table, coords=coords)
    for i, j in np.ndindex(5, 5):
        rows = table[[i, j]].notna().all(axis=1).to_numpy()
        x, y = table.to_numpy()[rows][:, [i, j]].T
        d = oracle.distances(coords[rows])
        curve = oracle.codispersion(x, y, oracle.bin_masks(d, curves.upper_bounds_))
        assert_allclose(curves.coef_[:, i, j], curve["coef_"])
        assert_allclose(curves.cross_variogram_[:, i, j], curve["cross_variogram_"])
        masks = oracle.bin_masks(d, tests.upper_bounds_)
        if i == j:
            assert_allclose(tests.moran_[i], oracle.moran(x, masks))
            continue
        test = oracle.ttest(x, y, masks)
        for name in ("coef_", "ess_", "pvalue_"):
            assert getattr(tests, name)[i, j] == pytest.approx(test[name])
        if i < j:
            assert tests.summary().n_samples[i, j] == rows.sum()
            counts = curves.summary().n_pairs.xs((i, j), level=[1, 2])
            assert_array_equal(counts, curve["n_pairs_"])


@pytest.mark.parametrize("kind", [ModifiedTTestMatrix, ssa.CodispersionMatrix])
def test_two_columns_that_share_no_rows_spare_the_others(kind, gappy):
    table, coords = gappy
    table = table[[0, 2]].assign(a=table[0][:70] ** 2, b=table[2][70:] ** 2)
    with pytest.warns(ssa.UndefinedStatisticWarning, match="'a', 'b'.*too few sites"):
        fit = kind().fit(table, coords=coords)
    assert np.isnan(fit.coef_[..., 2, 3]).all()
    alone = kind().fit(table[[0, 2]], coords=coords)
    assert_allclose(fit.coef_[..., 0, 1], alone.coef_[..., 0, 1])
    with pytest.warns(ssa.UndefinedStatisticWarning):
        apart = kind().fit(table[["a", "b"]], coords=coords)
    assert_array_equal(apart.n_pairs_, alone.n_pairs_)
