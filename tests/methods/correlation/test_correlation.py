import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, stats

from skspatialassoc import (
    AssociationTest,
    CorrelationTest,
    InfluentialSitesWarning,
    UndefinedStatisticWarning,
)
from tests import oracle
from tests.cases import assert_matches, cells, engine_cases, results, sample
from tests.oracle_correlation import correlation_test

SPACINGS = {
    "series": 0.1,
    "wide rectangle": [0.7, 0.25],
    "holes": 0.3,
    "volume": [1, 0.5, 2],
    **dict.fromkeys(["5-12-13 rectangle", "wide holes", "gaps", "one column"], 1),
    **dict.fromkeys(["volume with holes", "4-D lattice", "repeated cells"], 1),
}


def expected(x, y, coords, **options):
    return correlation_test(x, y, oracle.distances(coords), coords, **options)


@pytest.mark.parametrize(("layout", "algorithm"), engine_cases())
def test_every_engine_equals_the_dense_recipe(layout, algorithm):
    data = sample(layout)
    fit = CorrelationTest(algorithm=algorithm).fit(*data)
    assert_matches(fit, expected(*data, spacing=SPACINGS.get(layout)))
    assert fit.algorithm_ == algorithm


@pytest.mark.parametrize(
    ("share", "spacing"), [(1, 1), (0.5, 1), (0.25, 1), (0.05, None)]
)
def test_a_square_image_equals_the_recipe_however_many_holes_it_has(
    share, spacing, rng
):
    x, y = ndimage.gaussian_filter(rng.normal(size=(2, 24, 24)), (0, 1, 2))
    kept = rng.random(x.shape) < share
    fit = CorrelationTest().fit(np.where(kept, x, np.nan), y, "grid")
    assert_matches(fit, expected(x[kept], y[kept], np.argwhere(kept), spacing=spacing))


@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_one_sided_rank_tests_equal_the_recipe(alternative):
    x, y, coords = sample("uniform 2-D")
    fit = CorrelationTest(method="spearman", alternative=alternative).fit(
        np.exp(x), y.round(1), coords
    )
    ranks = stats.rankdata([x, y.round(1)], axis=1)
    assert_matches(fit, expected(*ranks, coords, alternative=alternative))


@pytest.mark.parametrize("n", [200, 400])
def test_the_globe_and_precomputed_distances_equal_the_recipe(n, rng):
    lon = rng.uniform(-np.pi, np.pi, n)
    lat = np.arcsin(rng.uniform(-1, 1, n))
    points = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    x, y = rng.normal(size=(2, n)) + points.T[:2] * points[:, 2]
    degrees = np.degrees(np.c_[lon, lat])
    d = oracle.haversine(degrees)
    fit = CorrelationTest(metric="great_circle").fit(x, y, degrees)
    assert_matches(fit, correlation_test(x, y, d, points=points))
    assert_matches(
        CorrelationTest(metric="precomputed").fit(x, y, d), correlation_test(x, y, d)
    )


@pytest.mark.parametrize("share", [1, 0.1])
def test_a_small_region_of_the_globe_has_the_answer_of_the_plane_also_at_the_date_line(
    share, rng
):
    x, y = ndimage.gaussian_filter(rng.normal(size=(2, 50, 37)), (0, 4, 0.5)).reshape(
        2, -1
    )
    x[rng.random(len(x)) > share] = np.nan
    flat = cells((50, 37), 0.001) - [0.0205, 0.018]
    wanted = CorrelationTest().fit(x, y, flat).ess_
    for centre in (0, 180):
        degrees = np.c_[(flat[:, 0] + centre + 180) % 360 - 180, flat[:, 1]]
        found = CorrelationTest(metric="great_circle").fit(x, y, degrees).ess_
        assert found == pytest.approx(wanted, rel=0.02)


def test_each_column_is_tested_on_its_own_sites_and_bad_ones_spare_the_rest(rng):
    x, y, coords = sample("uniform 2-D")
    gappy = np.where(rng.random(len(x)) < 0.3, np.nan, x**2)
    X = pd.DataFrame({"flat": 1.0, "x": x, "gappy": gappy, "empty": np.nan})
    with pytest.warns(
        UndefinedStatisticWarning, match="'flat'.*constant.*'empty'.*too few"
    ):
        fit = CorrelationTest(method="pearson").fit(X, y, coords)
    kept = ~np.isnan(gappy)
    assert_matches(fit, expected(x, y, coords), row=1)
    assert_matches(fit, expected(gappy[kept], y[kept], coords[kept]), row=2)
    assert fit.summary().drop(columns="n_samples").iloc[[0, 3]].isna().all(axis=None)
    assert "flat and y does not exist" in fit.report()
    fit.plot().figure_.canvas.draw()


@pytest.mark.parametrize(
    "coords",
    [
        cells((9, 9)),
        cells((20, 20)),
        cells((8, 8, 8)),
        cells((5, 5, 5, 5)),
        cells((900,)) ** 2,
        cells((5,)),
    ],
    ids=lambda coords: str(coords.shape),
)
def test_order_unit_and_origin_do_not_matter_even_on_symmetric_sites(coords, rng):
    x, y = rng.normal(size=(2, len(coords))) + coords[:, 0] / coords.max()
    wanted = results(CorrelationTest().fit(x, y, coords))
    order = rng.permutation(len(x))
    for factor, shift in ((1, 0), (np.pi * 1e-6, 0), (1e5 / 3, 1e8 / 7)):
        fit = CorrelationTest().fit(x[order], y[order], coords[order] * factor + shift)
        assert_matches(fit, wanted, rtol=1e-6)


def test_precomputed_distances_of_symmetric_sites_do_not_depend_on_their_order(rng):
    x, y = rng.normal(size=(2, 64))
    order = rng.permutation(64)
    for d in (oracle.distances(cells((8, 8))), 1 - np.eye(64)):
        wanted = results(CorrelationTest(metric="precomputed").fit(x, y, d))
        fit = CorrelationTest(metric="precomputed").fit(
            x[order], y[order], d[np.ix_(order, order)]
        )
        assert_matches(fit, wanted)


def test_a_map_that_is_nothing_but_a_slope_is_no_evidence():
    i, j = np.indices((4, 4))
    assert CorrelationTest().fit(i + j, 2 * i + j, "grid").pvalue_ > 0.2


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_interval_reaches_zero_at_the_level_of_the_p_value(alternative):
    x, y, coords = sample("uniform 2-D")
    fit = CorrelationTest(alternative=alternative).fit(x, y, coords)
    low, high = fit.confidence_interval(1 - fit.pvalue_)
    assert min(abs(low), abs(high)) < 1e-9
    assert (low == -1, high == 1) == (alternative == "less", alternative == "greater")


def test_on_many_independent_sites_it_is_nearly_pearsons_test(rng):
    x, y = rng.normal(size=(2, 3000))
    fit = CorrelationTest().fit(x, y + 0.05 * x, rng.random((3000, 2)))
    plain = stats.pearsonr(x, y + 0.05 * x).confidence_interval()
    assert_allclose(fit.summary()[["ci_low", "ci_high"]], [plain], atol=0.006)


def test_well_known_relations_are_found(meuse):
    soil = meuse.frame
    fit = CorrelationTest().fit(soil[["elev", "lead"]], soil.zinc, meuse.coords)
    assert (fit.pvalue_ < 0.01).all()
    # The distance to the river is little more than a slope and a bowl, which are two
    # coincidences. Its relation shows in the curve.
    assert AssociationTest().fit(soil.dist, soil.zinc, meuse.coords).pvalue_ < 0.01


def test_murrays_skewed_metals_need_ranks_and_the_report_says_so(murray):
    data = murray.frame.As, murray.frame.Pb, murray.coords
    with pytest.warns(InfluentialSitesWarning):
        assert (
            "method='spearman'" in CorrelationTest(method="pearson").fit(*data).report()
        )
    ranked = CorrelationTest().fit(*data)
    assert ranked.pvalue_ < 1e-5
    assert "method=" not in ranked.report()


def crowded_brownian(rng):
    sites = rng.standard_t(3, (200, 2))
    radii = np.linalg.norm(sites, axis=1)
    return sites, np.linalg.cholesky(
        radii + radii[:, None] - oracle.distances(sites)
    ) @ rng.normal(size=(200, 21))


def loud_sites(rng):
    return rng.random((200, 2)), rng.normal(size=(200, 21)) / np.sqrt(
        rng.chisquare(3, (200, 1))
    )


def shared_season(rng):
    months = np.arange(120)[:, None]
    return months, rng.normal(size=(120, 21)) + np.sin(months * np.pi / 6)


def oblique_ridges(rng):
    sites = rng.random((320, 2))
    covariance = np.exp(-oracle.distances(sites @ [[1, 30], [1, -30]]))
    return sites, np.linalg.cholesky(covariance) @ rng.normal(size=(320, 21))


def shared_trend(rng):
    sites = rng.random((200, 2))
    return sites, rng.normal(size=(200, 21)) + 3 * sites @ [[1], [1]]


@pytest.mark.filterwarnings("ignore::skspatialassoc.InfluentialSitesWarning")
@pytest.mark.parametrize(
    "draw", [crowded_brownian, loud_sites, shared_season, oblique_ridges, shared_trend]
)
def test_unrelated_maps_that_fool_other_tests_are_seldom_called_related(draw, rng):
    """Without kappa the second fails, and without the fine strata the next two."""
    pvalues = []
    for _ in range(30):
        sites, maps = draw(rng)
        pvalues += [*CorrelationTest().fit(maps[:, 1:], maps[:, 0], sites).pvalue_]
    assert np.mean(np.array(pvalues) <= 0.05) <= 0.09


def test_a_relation_is_found_beneath_a_shared_trend(rng):
    """Without the large patterns, the trend would swamp the evidence."""
    sites, maps = shared_trend(rng)
    related = 0.6 * maps[:, 1:] + 0.8 * maps[:, :1]
    assert (
        np.mean(CorrelationTest().fit(related, maps[:, 0], sites).pvalue_ <= 0.05) > 0.8
    )


def test_unrelated_domes_are_one_coincidence(rng):
    """Where their patterns count as several coincidences, three in four are significant."""
    found = []
    for sites in rng.random((30, 300, 2)):
        centres = rng.normal(0.5, 0.05, (11, 2))
        domes = ((sites[:, None] - centres) ** 2).sum(axis=2) * rng.choice([-1, 1], 11)
        domes += rng.normal(0, 0.02, domes.shape)
        found.append(CorrelationTest().fit(domes[:, 1:], domes[:, 0], sites).pvalue_)
    assert np.mean(np.less(found, 0.05)) < 0.2


def test_the_interval_covers_where_the_rest_of_y_is_smooth(rng):
    sites = rng.random((200, 2))
    d = np.linalg.norm(sites[:, None] - sites, axis=2) / 0.2
    root = np.linalg.cholesky((1 + d) * np.exp(-d) + 1e-8 * np.eye(200))
    root -= root.mean(axis=0)
    root /= np.sqrt((root**2).sum() / 200)
    covered = []
    for x in rng.normal(size=(10, 200)):
        Y = 0.6 * x[:, None] + 0.8 * root @ rng.normal(size=(200, 30))
        low, high = CorrelationTest().fit(Y, x, sites).confidence_interval()
        covered.append((low <= 0.6) & (high >= 0.6))
    assert np.mean(covered) > 0.88
