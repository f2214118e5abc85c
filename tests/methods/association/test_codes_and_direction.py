"""Numbers that may be classes, and what the report says of a relation's direction."""

import numpy as np
import pandas as pd
import pytest

from skspatialassoc import AssociationTest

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
    # The classes have half of the evidence.
    assert coded.pvalue_ == pytest.approx(2 * named.pvalue_, rel=0.05)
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
