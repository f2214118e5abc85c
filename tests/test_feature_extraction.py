import numpy as np
import pytest
from numpy.testing import assert_allclose

from skspatialassoc import UndefinedStatisticWarning
from skspatialassoc.feature_extraction import CodispersionFeatures
from tests import oracle
from tests.cases import cells


def curve(row, reference, coords, bounds):
    keep = ~np.isnan(row + reference)
    masks = oracle.bin_masks(oracle.distances(coords[keep]), bounds)
    return oracle.codispersion(row[keep], reference[keep], masks)["coef_"]


@pytest.mark.parametrize("algorithm", ["brute", "tree", "fft"])
def test_rows_are_left_out_of_their_own_mean_only_in_fit_transform(algorithm, rng):
    X = rng.normal(size=(9, 42))
    y = np.array(list("abbabcacc"))
    X[:, 5] = X[2, 11] = np.nan
    features = CodispersionFeatures("class_mean", shape=(6, 7), algorithm=algorithm)
    trained = features.fit_transform(X, y)
    plain = features.transform(X.reshape(9, 6, 7))
    assert len(features.upper_bounds_) < 13
    assert trained.shape == (9, len(features.get_feature_names_out()))
    for i, row in enumerate(X):
        for found, rows in ((trained, np.arange(9) != i), (plain, True)):
            means = [
                np.ma.masked_invalid(X[rows & (y == c)]).mean(axis=0).filled(np.nan)
                for c in "abc"
            ]
            expected = [
                curve(row, mean, cells((6, 7)), features.upper_bounds_)
                for mean in means
            ]
            assert_allclose(found[i], np.ravel(expected), rtol=1e-8)


def test_given_references_on_scattered_sites(rng):
    X = rng.normal(size=(3, 50))
    references = rng.normal(size=(2, 50))
    coords = rng.random((50, 2))
    features = CodispersionFeatures(
        references, feature_coords=coords, binning=[0.2, 0.5]
    )
    expected = [[curve(row, r, coords, [0.2, 0.5]) for r in references] for row in X]
    assert_allclose(features.fit_transform(X), np.reshape(expected, (3, 4)))


def test_rows_of_noise_resemble_their_own_class_no_more_than_by_chance(rng):
    y = np.arange(100) % 2
    hits = []
    for X in rng.normal(size=(20, 100, 16, 16)):
        features = CodispersionFeatures("class_mean")
        found = np.reshape(
            [features.fit_transform(X, y), features.transform(X)], (2, 100, 2, -1)
        )
        hits.append(found.mean(axis=3).argmax(axis=2) == y)
    left_out, leaking = np.mean(hits, axis=(0, 2))
    # Four standard errors, allowing for rows that share their references.
    assert left_out == pytest.approx(0.5, abs=4 * np.sqrt(2 * 0.25 / 2000))
    assert leaking > 0.85


def test_a_constant_row_is_nan_with_a_warning(rng):
    features = CodispersionFeatures(binning=2).fit(rng.normal(size=(4, 20)))
    with pytest.warns(UndefinedStatisticWarning, match="constant"):
        assert np.isnan(features.transform(np.ones((1, 20)))).all()


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"shape": (5, 5)}, None, "shape"),
        ({"references": np.ones(7)}, None, "references must be one map"),
        ({"references": "median"}, None, "references='median'"),
        ({"references": "class_mean"}, None, "requires y"),
        ({"references": "class_mean"}, [0, 0, 0, 1], "at least two rows"),
        ({"references": "class_mean"}, [0.1, 0.2, 0.3, 0.4], "continuous"),
        ({"feature_coords": np.arange(5)}, None, "feature_coords"),
        ({"max_distance": 0.5}, None, "Raise max_distance"),
    ],
)
def test_bad_input_names_the_cause(options, y, message, rng):
    with pytest.raises(ValueError, match=message):
        CodispersionFeatures(**options).fit_transform(rng.normal(size=(4, 20)), y)
