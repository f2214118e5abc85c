"""Numbers that may be classes, and what the report says of a relation's direction."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from skspatialassoc import AssociationTest
from skspatialassoc._methods.association.borders import Neighbors
from skspatialassoc._sites import PointSites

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


def test_the_changes_between_neighbours_equal_a_naive_regression(coords, rng):
    values = rng.normal(size=N)
    distances = np.linalg.norm(coords[:, None] - coords, axis=2)
    nearest = distances.argsort(axis=1)[:, 1:5]
    ranks = pd.Series(np.take_along_axis(distances, nearest, 1).ravel()).rank() / (
        4 * N
    )
    steps = abs(values[:, None] - values[nearest]).ravel()
    left = steps - np.polyval(np.polyfit(ranks, steps, 3), ranks)
    found = Neighbors.of(PointSites(coords.T, np.zeros(2))).changes(values, False)
    assert np.corrcoef(found, left.reshape(N, 4).sum(axis=1))[0, 1] == pytest.approx(1)
