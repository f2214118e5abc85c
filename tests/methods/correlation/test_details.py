"""The finest details are tested as the manual says, and the fit warns of what fools it."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from matplotlib import cbook
from numpy.testing import assert_allclose
from scipy import ndimage, stats
from scipy.spatial.distance import cdist

from skspatialassoc import (
    CorrelationTest,
    MultiscaleCorrelation,
    UndefinedStatisticWarning,
)
from skspatialassoc._methods.correlation import constants, details
from skspatialassoc._smoothing import nearest_planes
from tests import oracle
from tests.cases import cells, sample
from tests.oracle_details import details_of


def assert_details_match(fit, wanted):
    assert fit.detail_coef_ == pytest.approx(wanted.coef, rel=1e-6)
    assert fit.detail_pvalue_ == pytest.approx(wanted.pvalue(fit.alternative), rel=1e-5)


@pytest.mark.parametrize(
    ("layout", "spacing"),
    [
        ("uniform 1-D", None),
        ("several blocks", None),
        ("clustered", None),
        ("collinear", None),
        ("uniform 3-D", None),
        ("series", 0.1),
        ("holes", 0.3),
        ("gaps", 1),
    ],
)
def test_by_default_the_details_are_those_of_ranks(layout, spacing):
    x, y, coords = sample(layout)
    fit = MultiscaleCorrelation(alternative="less").fit(x, -y, coords)
    assert fit.method_ == "pearson"
    ranks = stats.rankdata([x, -y], axis=1)
    assert_details_match(fit, details_of(*ranks, coords, spacing=spacing))


def test_coincident_sites_count_once_with_their_mean(rng):
    coords = rng.random((200, 2))[rng.integers(200, size=500)]
    x, y = rng.normal(size=(2, 500)) + 0.3 * rng.normal(size=500)
    weights = rng.uniform(1, 3, 500)
    gappy = np.where(np.arange(500) % 25, x, np.nan)
    fit = MultiscaleCorrelation(method="pearson")
    fit.fit(np.c_[x, gappy], y, coords, sample_weight=weights)
    wanted = [details_of(each, y, coords, weights=weights) for each in (x, gappy)]
    assert_allclose(fit.detail_coef_, [each.coef for each in wanted])
    assert_allclose(fit.detail_pvalue_, [each.pvalue() for each in wanted], 1e-6)


def test_the_globe_takes_unit_vectors(rng):
    points = rng.normal(size=(300, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    degrees = np.degrees(
        [np.arctan2(points[:, 1], points[:, 0]), np.arcsin(points[:, 2])]
    ).T
    x, y = rng.normal(size=(2, 300)) + 3 * points.T[:2]
    fit = MultiscaleCorrelation(method="pearson", metric="great_circle").fit(
        x, y, degrees
    )
    assert_details_match(fit, details_of(x, y, points, globe=True))


def test_a_few_dozen_sites_have_no_details_and_the_other_tests_stand(rng, monkeypatch):
    data = *rng.normal(size=(2, 60)), rng.random((60, 2))
    fit = MultiscaleCorrelation().fit(*data)
    assert np.isnan([fit.detail_coef_, fit.detail_pvalue_]).all()
    assert fit.plot().details_ is None
    monkeypatch.setattr(constants, "DETAIL_WEIGHT", 0)
    assert fit.overall_pvalue_ == pytest.approx(
        MultiscaleCorrelation().fit(*data).overall_pvalue_
    )


@pytest.mark.parametrize("hold", [np.asarray, lambda each: da.from_array(each, 48)])
def test_a_large_map_gives_details_from_all_over_it(hold, rng, monkeypatch):
    monkeypatch.setattr(nearest_planes, "MOST_DETAIL_SITES", 2700)
    monkeypatch.setattr(constants, "FEWEST_TILED_CELLS", 0)
    monkeypatch.setattr(constants, "MOST_BLOCKS", 1600)
    x, y = rng.normal(size=(2, 120, 120))
    # The maps have r = 0.5 in three of the nine tiles, and unrelated in the middle.
    y[:40] = 0.5 * x[:40] + np.sqrt(0.75) * y[:40]
    test = MultiscaleCorrelation([1, 2], method="pearson", rtol=0.02)
    assert test.fit(hold(x), hold(y), "grid").detail_coef_ == pytest.approx(
        0.5 / 3, abs=0.06
    )
    assert test.detail_pvalue_ < 0.001


def test_a_column_with_gaps_in_the_tiles_of_a_large_map(rng, monkeypatch):
    monkeypatch.setattr(nearest_planes, "MOST_DETAIL_SITES", 2700)
    coords = cells((75, 75))
    X = rng.normal(size=(len(coords), 2))
    y = rng.normal(size=len(coords)) + X.sum(axis=1) / 2
    X[rng.permutation(len(coords))[:200], 1] = np.nan
    fit = MultiscaleCorrelation([1, 2], method="pearson").fit(X, y, coords)
    tiles = nearest_planes.spread_tiles((coords - 37.0).T, np.ones(len(coords)))
    by_tile = [
        [details_of(x[own], y[own], coords[own], spacing=1).coef for x in X.T]
        for own, _ in tiles
    ]
    wanted = np.average(by_tile, axis=0, weights=[share for _, share in tiles])
    assert len(tiles) == 9
    assert_allclose(fit.detail_coef_, wanted, 1e-6)


def smooth_series(rng, count):
    noise = rng.normal(size=(count, 300))
    return stats.zscore(noise.cumsum(axis=1).cumsum(axis=1), axis=1)


def test_very_smooth_series_show_their_relation_in_the_details(rng):
    y, *others = smooth_series(rng, 41)
    test = MultiscaleCorrelation(method="pearson")
    assert (
        np.mean(test.fit(np.transpose(others), y, "grid").detail_pvalue_ < 0.05) <= 0.1
    )
    test.fit(np.transpose(others + 0.5 * y), y, "grid")
    assert np.mean(test.overall_pvalue_ < 0.05) > 0.6


def test_the_report_the_table_and_the_picture_show_the_details(rng):
    x, y = rng.normal(size=(2, 400)) + np.outer([1, -1], rng.normal(size=400))
    fit = MultiscaleCorrelation().fit(x, y, rng.random((400, 2)))
    assert (
        f"the correlation is negative ({fit.detail_coef_:.2f}, p < 0.001)."
        in fit.report()
    )
    assert_allclose(fit.summary().detail_pvalue, fit.detail_pvalue_)
    assert_allclose(fit.summary().detail_coef, fit.detail_coef_)
    drawn = fit.plot()
    assert_allclose(drawn.details_.get_xydata(), [[-1, fit.detail_coef_]])
    assert drawn.details_.get_markerfacecolor() == drawn.line_.get_color()
    assert drawn.ax_.get_xlim() == drawn.shares_ax_.get_xlim()
    assert [text.get_text() for text in drawn.ax_.texts] == [
        "finest details\np < 0.001"
    ]


def test_maps_upsampled_from_one_grid_are_seldom_called_related(rng):
    pvalues = []
    for _ in range(8):
        coarse = ndimage.gaussian_filter(rng.normal(size=(41, 7, 7)), (0, 1, 1))
        maps = ndimage.zoom(coarse, (1, 25 / 7, 25 / 7), order=1)
        fit = MultiscaleCorrelation().fit(np.moveaxis(maps[1:], 0, -1), maps[0], "grid")
        pvalues += [*fit.detail_pvalue_]
    assert np.mean(np.less(pvalues, 0.05)) <= 0.09


@pytest.mark.parametrize("method", ["auto", "pearson"])
def test_a_rough_covariate_leaves_no_details_in_smooth_maps(method, rng):
    pvalues = []
    for _ in range(8):
        rough = rng.normal(size=300)
        y, *X = smooth_series(rng, 21) + 0.05 * rng.normal(size=(21, 300)) + rough / 2
        fit = MultiscaleCorrelation(method=method)
        pvalues += [
            *fit.fit(np.transpose(X), y, "grid", covariates=rough).detail_pvalue_
        ]
    assert np.mean(np.less(pvalues, 0.05)) <= 0.1


@pytest.mark.parametrize("kind", [CorrelationTest, MultiscaleCorrelation])
def test_unrelated_fronts_are_seldom_called_related(kind, rng):
    pvalues = []
    for _ in range(12):
        coords = rng.uniform(-1, 1, (250, 2))
        angles = rng.uniform(0, 2 * np.pi, 41)
        across = coords @ [np.cos(angles), np.sin(angles)] - rng.uniform(-0.6, 0.6, 41)
        maps = np.tanh(3.5 * across) + 0.08 * rng.normal(size=across.shape)
        fit = kind().fit(maps[:, 1:], maps[:, 0], coords)
        pvalues += [*getattr(fit, "overall_pvalue_", fit.pvalue_)]
    assert np.mean(np.less(pvalues, 0.01)) <= 0.015


def test_maps_from_the_same_nearest_stations_are_tested_as_patches(rng):
    coords = rng.random((600, 2))
    y, noise = rng.normal(size=(2, 30))
    nearest = cdist(coords, rng.random((30, 2))).argmin(axis=1)
    X = pd.DataFrame(
        {"same": (y + noise / 4)[nearest], "noisy": y[nearest] + rng.normal(size=600)}
    )
    with pytest.warns(
        UndefinedStatisticWarning, match="NaN: 'same' and 'y' are constant on the same"
    ):
        fit = MultiscaleCorrelation().fit(X, y[nearest], coords)
    assert np.isnan(fit.pvalue_).all(axis=1).tolist() == [True, False]
    assert "constant on the same patches" in fit.report()
    # Scattered patches are no more evidence than their number, though no lag shows them.
    scattered = rng.permutation(nearest)
    ess = CorrelationTest().fit(noise[scattered], y[scattered], coords).ess_
    assert ess == pytest.approx(600**2 / np.sum(np.bincount(nearest) ** 2))
    # Two classes share their one border wherever they agree, and that is no artefact.
    MultiscaleCorrelation().fit(1.0 * (y[nearest] > 0), 2.0 * (y[nearest] > 0), coords)


def test_a_fine_wave_on_tight_clusters_has_no_test_and_a_relation_has(rng):
    coords = rng.random((12, 2)).repeat(50, axis=0) + rng.normal(0, 0.01, (600, 2))
    x, y = np.sin(300 * coords[:, 0] + [[0], [0.4]]) + rng.normal(0, 0.7, (2, 600))
    with pytest.warns(UndefinedStatisticWarning, match="share a wave"):
        assert np.isnan(MultiscaleCorrelation().fit(x, y, coords).overall_pvalue_)
    with pytest.warns(UndefinedStatisticWarning, match="share a wave"):
        assert np.isnan(CorrelationTest().fit(x, y, coords).pvalue_)
    x, y = (
        np.linalg.cholesky(np.exp(-oracle.distances(coords) / 0.02))
        @ rng.normal(size=(600, 2))
    ).T
    assert MultiscaleCorrelation().fit(x + 2 * y, y, coords).overall_pvalue_ < 0.001


def test_real_terrain_on_crowded_sites_is_not_taken_for_a_wave(rng):
    with cbook.get_sample_data("jacksboro_fault_dem.npz") as model:
        terrain = model["elevation"].astype(float)
    pvalues = []
    for _ in range(20):
        coords = np.r_[rng.normal(0, 2, (170, 2)), rng.uniform(-30, 30, (30, 2))]
        y, other = (
            ndimage.map_coordinates(
                terrain, (coords + rng.uniform(40, 300, 2)).T, order=1
            )
            for _ in range(2)
        )
        pvalues.append(CorrelationTest().fit(y + other / 5, y, coords).pvalue_)
    assert not np.isnan(pvalues).any()


def test_a_faint_wave_on_many_clustered_sites_has_no_test(rng):
    coords = rng.random((12, 2)).repeat(200, axis=0) + rng.normal(0, 0.01, (2400, 2))
    x, y = np.sin(700 * coords[:, 0] + [[0], [0.4]]) + rng.normal(0, 2, (2, 2400))
    with pytest.warns(UndefinedStatisticWarning, match="share a wave"):
        assert np.isnan(CorrelationTest().fit(x, y, coords).pvalue_)


@pytest.mark.parametrize("kind", [CorrelationTest, MultiscaleCorrelation])
def test_the_report_says_where_regular_strips_cost_the_significance(kind, rng):
    treated = np.indices((24, 24))[1] // 2 % 2
    harvest = treated + rng.normal(0, 0.5, treated.shape)
    text = kind().fit(treated, harvest, "grid").report()
    assert "is not significant" in text and "regular strips" in text
    unrelated = kind().fit(treated, rng.normal(size=treated.shape), "grid")
    assert "regular strips" not in unrelated.report()


def test_a_fine_pattern_that_comes_and_goes_by_region_misleads_less(rng, monkeypatch):
    """As a coast is: each map has it with an amplitude of its own, which changes slowly."""
    coords = rng.random((900, 2))
    amplitudes = np.linalg.cholesky(
        np.exp(-((oracle.distances(coords) / 0.25) ** 2)) + 1e-6 * np.eye(900)
    ) @ rng.normal(size=(900, 46))
    maps = rng.normal(size=(900, 1)) * amplitudes + rng.normal(size=(900, 46))

    def false_positives():
        fits = (
            MultiscaleCorrelation([0.1]).fit(maps[:, 6:], y, coords) for y in maps.T[:6]
        )
        return np.mean([fit.detail_pvalue_ < 0.01 for fit in fits])

    by_regions = false_positives()
    monkeypatch.setattr(details, "_by_regions", lambda *_: (0, 1))
    assert by_regions < false_positives() / 4
