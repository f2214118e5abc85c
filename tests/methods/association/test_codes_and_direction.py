"""Numbers that may be classes, and what the report says of a relation's direction."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree
from scipy.stats import rankdata

from skspatialassoc import AssociationTest, CorrelationTest, TooLargeError
from skspatialassoc._methods.association.borders import Neighbors
from skspatialassoc._pair_sums.choice import Execution
from skspatialassoc._runtime import memory
from skspatialassoc._sites import PointSites
from skspatialassoc.feature_selection import SpatialFeatureSelector

N = 400


@pytest.fixture
def coords(rng):
    return rng.random((N, 2))


def line_of(x, y, coords):
    return (
        AssociationTest()
        .fit(pd.DataFrame({"x": x}), y, coords)
        .report()
        .splitlines()[1]
    )


def test_the_numbering_of_classes_hides_no_relation(coords, rng):
    zone = rng.integers(0, 12, N)
    y = np.array([1, -1, -1, 1, -1, 1, 1, -1, 1, -1, -1, 1])[zone] + rng.normal(size=N)
    coded, named = (
        AssociationTest().fit(x, y, coords) for x in (zone, pd.Categorical(zone))
    )
    assert coded.coef_ == pytest.approx(named.coef_)
    assert coded.pvalue_ < 1e-4


def test_the_numbering_of_ys_classes_hides_none(coords, rng):
    y = rng.integers(0, 3, N)
    x = 1.5 * (y == 1) + rng.normal(size=N)
    assert AssociationTest().fit(x, y, coords).pvalue_ < 1e-6
    assert "y is 1 more often where x is higher" in line_of(x, y, coords)


def test_unrelated_codes_with_gaps_that_follow_y_keep_the_level(coords, rng):
    y = rng.normal(size=N)
    X = np.where(y[:, None] > 0.5, np.nan, rng.integers(0, 6, (N, 100)))
    assert np.mean(AssociationTest().fit(X, y, coords).pvalue_ < 0.05) < 0.1


@pytest.mark.parametrize(
    ("effect", "words"),
    [
        (lambda x: x, "y is higher where x is higher"),
        (lambda x: -x, "y is lower where x is higher"),
        (lambda x: -(x**2), "hump: y is highest where x is middling"),
        (lambda x: x**2, "dip: y is lowest where x is middling"),
    ],
)
def test_the_report_gives_the_shape(effect, words, coords, rng):
    x = rng.normal(size=N)
    assert words in line_of(x, effect(x) + rng.normal(size=N), coords)


def test_the_report_names_the_classes(coords, rng):
    soil = rng.choice(["clay", "loam", "peat", "sand"], N, p=[0.5, 0.3, 0.1, 0.1])
    y = pd.Series(soil).map({"clay": 1, "loam": 0, "peat": 2, "sand": -2}) + rng.normal(
        size=N
    )
    wanted = "highest where x is 'peat', and lowest where it is 'sand'"
    assert wanted in line_of(soil, y.to_numpy(), coords)
    land = rng.choice(["grazed", "fenced"], N, p=[0.7, 0.3])
    cover = (land == "fenced") + rng.normal(size=N)
    assert "y is lower where x is 'grazed'" in line_of(land, cover, coords)


def test_the_report_says_where_the_scales_differ(coords, rng):
    later = 1.0 * (rng.random(N) < 0.1 + 0.8 * coords[:, 0])
    zinc = 3 * coords[:, 0] - 0.5 * later + rng.normal(0, 0.3, N)
    assert np.corrcoef(later, zinc)[0, 1] > 0
    wanted = (
        "negative, as among near sites y is lower where x is higher. Over the whole map"
    )
    assert wanted in line_of(later, zinc, coords)


def test_a_column_is_worth_no_more_sites_than_it_has(coords, rng):
    x, y = rng.normal(size=(2, N))
    x[20:] = np.nan
    assert AssociationTest().fit(x, y, coords).ess_ == 20


def soil_map(coords, rng):
    polygons = KDTree(rng.random((75, 2))).query(coords)[1]
    return rng.permutation(np.arange(75) % 25)[polygons]


def test_many_classes_are_found_by_their_borders_and_others_are_not(coords, rng):
    X = pd.DataFrame({k: pd.Categorical(soil_map(coords, rng)) for k in range(13)})
    y = rng.normal(size=25)[X[0]] + rng.normal(0, 0.3, N)
    fit = AssociationTest().fit(X, y, coords)
    assert fit.pvalue_[0] < 0.001
    assert (fit.pvalue_fdr_[1:] > 0.05).all()
    assert "y jumps at the borders of" in fit.report()
    assert AssociationTest().fit(y, X[0], coords).pvalue_ < 0.001
    order = rng.permutation(N)
    shuffled = AssociationTest().fit(X[0].array[order], y[order], coords[order])
    assert shuffled.pvalue_ == pytest.approx(fit.pvalue_[0], rel=1e-5)


def test_amounts_on_the_same_patches_get_no_test_of_borders(coords, rng):
    soil = soil_map(coords, rng)
    assert "borders" not in line_of(
        pd.Categorical(soil), rng.normal(size=25)[soil], coords
    )


@pytest.mark.parametrize("weighted", [False, True])
def test_the_borders_equal_a_naive_test_at_the_midpoints(weighted, coords, rng):
    soil = soil_map(coords, rng)
    y = rng.normal(size=25)[soil] + rng.normal(size=N)
    weights = rng.uniform(1, 5, N) if weighted else np.ones(N)
    distances = np.linalg.norm(coords[:, None] - coords, axis=2)
    near = distances.argsort(axis=1).argsort(axis=1) <= 6
    i, j = np.nonzero(np.triu(near | near.T, 1))
    naive = CorrelationTest(
        method="pearson", alternative="greater", adjust="linear"
    ).fit(
        1.0 * (soil[i] != soil[j]),
        abs(y[i] - y[j]),
        (coords[i] + coords[j]) / 2,
        sample_weight=np.sqrt(weights[i] * weights[j]),
        covariates=rankdata(distances[i, j])[:, None] ** [1, 2, 3],
    )
    pairs = Neighbors.of(PointSites(coords.T, np.zeros(2)).weighted(weights))
    steps = np.array([pairs.steps(1.0 * soil, True), pairs.steps(y, False)])
    found = pairs.correlate(steps, np.array([[0, 1]]), Execution()).whole
    assert_allclose(found.coef, naive.coef_, rtol=1e-4)
    assert_allclose(found.null.effective_size, naive.ess_, rtol=1e-3)


def test_a_y_of_classes_jumps_at_borders_too(coords, rng):
    soil = soil_map(coords, rng)
    favourite = rng.integers(0, 4, 25)[soil]
    y = np.array([*"abcd"])[
        np.where(rng.random(N) < 0.6, favourite, rng.integers(0, 4, N))
    ]
    assert AssociationTest().fit(pd.Categorical(soil), y, coords).pvalue_ < 0.01


def test_thousands_of_classes_are_refused_beforehand(monkeypatch, rng):
    monkeypatch.setattr(memory, "total_memory", lambda: 2**28)
    x = pd.Categorical(np.arange(20_000) % 2000)
    with pytest.raises(TooLargeError, match="2,000 contrasts"):
        AssociationTest().fit(x, rng.normal(size=20_000), rng.random((20_000, 2)))


@pytest.fixture
def table(rng):
    soil = rng.choice(["clay", "loam", None], N)
    return pd.DataFrame(
        {"soil": soil, "depth": rng.normal(size=N), "y": rng.normal(size=N)}
    )


def test_profiles_equal_weighted_means_by_class_and_by_tenth(table, coords, rng):
    weights = rng.uniform(1, 3, N)
    fit = AssociationTest().fit(table, "y", coords, sample_weight=weights)
    for name, parts in (
        ("soil", table.soil.fillna("missing")),
        ("depth", pd.qcut(table.depth, 10)),
    ):
        sums = pd.DataFrame({"y": table.y * weights, "w": weights}).groupby(
            parts, observed=True
        )
        profile = fit.profile(name)
        assert_allclose(profile["mean"], sums.y.sum() / sums.w.sum())
        assert_allclose(profile["count"], sums.size())
    assert list(fit.profile("soil").index) == ["clay", "loam", "missing"]
    assert_allclose(profile.index, table.depth.groupby(parts, observed=True).mean())


def test_a_profile_of_classes_has_their_shares(table, coords):
    y = np.where(table.y > 0.5, "wet", "dry")
    profile = AssociationTest().fit(table[["soil"]], y, coords).profile("soil")
    shares = pd.crosstab(table.soil.fillna("missing"), y, normalize="index")
    assert_allclose(profile[["dry", "wet"]], shares)


def test_a_profile_is_after_the_covariates(table, coords):
    table["y"] += 3 * table.depth
    fit = AssociationTest(adjust="linear").fit(table, "y", coords, covariates=["depth"])
    left = table.y - np.polyval(np.polyfit(table.depth, table.y, 1), table.depth)
    means = (left + table.y.mean()).groupby(table.soil.fillna("missing")).mean()
    assert_allclose(fit.profile("soil")["mean"], means)


def test_the_plot_of_a_feature_draws_its_profile(table, coords):
    fit = AssociationTest().fit(table, "y", coords)
    [line] = fit.plot(feature="depth").lines_
    assert_allclose(line.get_xydata(), fit.profile("depth")["mean"].reset_index())
    display = fit.plot(feature="soil")
    means = fit.profile("soil")["mean"].sort_values(ascending=False)
    assert_allclose(display.lines_[0].get_xdata(), means)
    assert [tick.get_text().split()[0] for tick in display.ax_.get_yticklabels()] == [
        *means.index
    ]


def test_the_selector_shows_the_direction(table, coords):
    summary = (
        SpatialFeatureSelector()
        .fit(table[["depth"]], table.y - table.depth, coords)
        .summary()
    )
    assert "lower where depth is higher" in summary.direction["depth"]
