"""Great-circle and precomputed distances."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from skspatialassoc import Codispersion, ModifiedTTest
from tests import oracle
from tests.cases import assert_matches, cells, results, sample

pytestmark = pytest.mark.filterwarnings("ignore::skspatialassoc.CoarseBinningWarning")
REGIONS = {
    "globe": ([-180, -90], [180, 90]),
    "antimeridian": ([170, -20], [190, -10]),
    "pole": ([0, 85], [360, 90]),
    "field": ([5.7, 50.9], [5.701, 50.901]),
}


@pytest.mark.parametrize("algorithm", ["brute", "tree"])
@pytest.mark.parametrize("region", REGIONS)
def test_great_circles_equal_the_haversine_oracle_on_a_turning_globe(
    region, algorithm, rng
):
    lonlat = rng.uniform(*REGIONS[region], (350, 2))
    x, y = rng.normal(size=(2, 350))
    lon, lat = np.radians(lonlat).T
    u = Rotation.from_rotvec([0.4, -1.1, 2]).apply(
        np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )
    turned = np.degrees([np.arctan2(u[:, 1], u[:, 0]), np.arcsin(u[:, 2])]).T
    d = oracle.haversine(lonlat)
    for estimator, formula in (
        (ModifiedTTest, oracle.ttest),
        (Codispersion, oracle.codispersion),
    ):
        fit = estimator("log", metric="great_circle", algorithm=algorithm).fit(
            x, y, lonlat
        )
        assert_matches(fit, formula(x, y, oracle.bin_masks(d, fit.upper_bounds_)))
        assert fit.upper_bounds_[-1] == pytest.approx(
            d.max() / (1 if estimator is ModifiedTTest else 2)
        )
        expected = results(fit)
        assert_matches(fit.fit(x, y, turned), expected)


def test_one_place_under_two_names_is_one_place(rng):
    lonlat = [[0, 90], [77, 90], [180, 5], [-180, 5], [350, 0], [-10, 0], [0, -90]]
    fit = ModifiedTTest("log", metric="great_circle").fit(
        *rng.normal(size=(2, 7)), lonlat
    )
    assert (fit.upper_bounds_[0], fit.n_pairs_[0], fit.n_pairs_.sum()) == (0, 3, 21)
    assert fit.upper_bounds_[-1] == pytest.approx(np.pi * 6371.0088, rel=1e-12)


@pytest.mark.parametrize(
    "names", [["lat", "lon"], ["Latitude", "LONG"], ["\ufefflat", " lng "]]
)
def test_names_choose_the_sphere_and_the_order(names):
    x, y, lonlat = sample("uniform 2-D")
    lonlat = lonlat * [100, 60]
    fit = Codispersion().fit(x, y, pd.DataFrame(lonlat[:, ::-1], columns=names))
    assert (fit.metric_, fit.distance_unit_) == ("great_circle", "km")
    assert_matches(fit, Codispersion(metric="great_circle").fit(x, y, lonlat))
    with pytest.raises(ValueError, match=r"latitude.*swapped"):
        Codispersion(metric="great_circle").fit(x, y, lonlat[:, ::-1])


def test_many_geographic_sites_take_the_tree(rng):
    x, y, lon, lat = rng.random((4, 100_000))
    assert (
        Codispersion(max_distance=5)
        .fit(x, y, pd.DataFrame({"lon": lon, "lat": lat}) * 40)
        .algorithm_
        == "tree"
    )


@pytest.mark.parametrize("binning", ["geor", "log", "quantile"])
@pytest.mark.parametrize("layout", ["several blocks", "coincident"])
def test_precomputed_distances_equal_their_coordinates(layout, binning):
    x, y, coords = sample(layout)
    x[5] = np.nan
    for estimator in (ModifiedTTest, Codispersion):
        expected = estimator(binning).fit(x, y, coords)
        for distances in (pdist(coords), oracle.distances(coords)):
            assert_matches(
                estimator(binning, metric="precomputed").fit(x, y, distances), expected
            )


@pytest.mark.parametrize(
    ("entry", "value", "message"),
    [
        ((0, 1), 9, "symmetric"),
        ((0, 1), -1, "non-negative"),
        ((2, 2), 1, "diagonal"),
        ((0, 1), np.nan, "finite"),
    ],
)
def test_a_matrix_that_is_no_distance_matrix_is_refused(entry, value, message):
    distances = oracle.distances(cells((5,)))
    distances[entry] = value
    with pytest.raises(ValueError, match=message):
        Codispersion(metric="precomputed").fit(range(5), range(5), distances)
