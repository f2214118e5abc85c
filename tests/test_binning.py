import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skspatialassoc import Codispersion
from skspatialassoc.binning import Binning, LogBinning, QuantileBinning
from tests import oracle
from tests.cases import LAYOUTS, sample


class Fractions(Binning):
    def __init__(self, fractions=(0.5, 1)):
        self.fractions = fractions

    def upper_bounds(self, sites, max_distance):
        return np.multiply(self.fractions, max_distance)


def bounds(binning, data, **options):
    return Codispersion(binning, **options).fit(*data).upper_bounds_


@pytest.mark.parametrize("layout", LAYOUTS)
def test_log_bins_start_at_the_tenth_percentile_of_distinct_neighbours(layout):
    data = sample(layout)
    d = oracle.distances(data[2])
    start = np.percentile(np.where(d > 0, d, np.inf).min(axis=1), 10)
    coincident = [0] * int((d == 0).sum() > len(d))
    assert_allclose(
        bounds("log", data), [*coincident, *np.geomspace(start, d.max() / 2, 20)]
    )


@pytest.mark.filterwarnings("ignore:In max_distance")
@pytest.mark.filterwarnings("ignore:.*no two sites are at")
def test_log_bins_shrink_to_one_when_neighbours_are_out_of_reach():
    assert bounds(LogBinning(), sample("holes"), max_distance=0.2).tolist() == [0.2]


@pytest.mark.parametrize("max_distance", [None, 0.02])
def test_quantile_bins_are_even_and_ignore_row_order(max_distance, rng):
    x, y, *axes = rng.random((4, 6000))
    coords = np.transpose(axes)
    order = rng.permutation(6000)
    fit = Codispersion(QuantileBinning(8), max_distance=max_distance).fit(x, y, coords)
    assert_allclose(fit.n_pairs_, fit.n_pairs_.mean(), rtol=0.05)
    assert_array_equal(
        bounds(fit.binning, (x, y, coords[order]), max_distance=max_distance),
        fit.upper_bounds_,
    )


def test_names_ignore_case_and_equal_their_meaning():
    data = sample("uniform 2-D")
    assert_array_equal(bounds("GeoR-13", data), bounds(np.int64(13), data))
    assert len(bounds("STURGES", data)) == int(1.5 + 3.3 * np.log10(230 * 229 / 2))


def test_a_users_strategy_plugs_in_and_is_checked():
    data = sample("uniform 2-D")
    estimator = Codispersion(Fractions(), max_distance=0.4).set_params(
        binning__fractions=[0.25, 1]
    )
    assert_allclose(estimator.fit(*data).upper_bounds_, [0.1, 0.4])
    with pytest.raises(
        ValueError, match=r"Fractions.upper_bounds must be strictly increasing"
    ):
        bounds(Fractions([1, 0.5]), data)
