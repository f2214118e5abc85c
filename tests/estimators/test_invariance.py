"""Changes to the input that must not change the answer."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from skspatialassoc import Codispersion, ModifiedTTest, TjostheimCorrelation
from tests.cases import assert_matches, cells, results, sample

pytestmark = pytest.mark.filterwarnings("ignore::skspatialassoc.CoarseBinningWarning")
ESTIMATORS = [
    ModifiedTTest(),
    ModifiedTTest("log", algorithm="tree"),
    ModifiedTTest("quantile"),
    Codispersion(),
    Codispersion(algorithm="tree"),
    TjostheimCorrelation(),
]
SPACINGS = {
    "uniform 2-D": 0.07,
    "series": 0.1,
    "5-12-13 rectangle": 1,
    "holes": 0.3,
    "gaps": 1,
}


@pytest.mark.parametrize("layout", SPACINGS)
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_order_origin_and_scale_do_not_matter(estimator, layout, rng):
    x, y, coords = sample(layout)
    x = x.round(1) if isinstance(estimator, TjostheimCorrelation) else x
    expected = results(clone(estimator).fit(x, y, coords))
    order = rng.permutation(len(x))
    assert_matches(clone(estimator).fit(x[order], y[order], coords[order]), expected)
    far = coords + 1e7 * SPACINGS[layout] * np.sqrt(2)
    assert_matches(clone(estimator).fit(x, y, far), expected, rtol=1e-6)
    shifted = clone(estimator).fit(x + 1e6 * x.std(), y - 1e6 * y.std(), coords)
    assert_matches(shifted, expected, rtol=1e-6)
    expected.pop("upper_bounds_", None)
    for factor in (1e-7, np.pi, 3e9):
        assert_matches(clone(estimator).fit(x, y, coords * factor), expected)


@pytest.mark.parametrize("factor", [1e-200, 1e200])
@pytest.mark.parametrize("estimator", [ModifiedTTest(), Codispersion()], ids=repr)
@pytest.mark.filterwarnings("ignore::skspatialassoc.SuspiciousInputWarning")
def test_extreme_units_do_not_overflow(estimator, factor):
    x, y, coords = sample("uniform 2-D")
    expected = {"coef_": clone(estimator).fit(x, y, coords).coef_}
    assert_matches(clone(estimator).fit(x * factor, y * factor, coords), expected)


@pytest.mark.parametrize("algorithm", ["brute", "tree", "fft"])
@pytest.mark.parametrize("estimator", [ModifiedTTest(), Codispersion()], ids=repr)
def test_n_jobs_changes_no_bit(estimator, algorithm, rng):
    coords = cells((701, 403) if algorithm == "fft" else (61, 43))
    coords = coords[rng.random(len(coords)) < 0.7]
    X = rng.normal(size=(len(coords), 2))
    y = rng.normal(size=len(coords))
    one, *more = (
        results(
            clone(estimator).set_params(algorithm=algorithm, n_jobs=n).fit(X, y, coords)
        )
        for n in (None, 2, 7)
    )
    for name, expected in one.items():
        for other in more:
            assert_array_equal(other[name], expected, err_msg=name)
