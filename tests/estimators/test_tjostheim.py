import itertools

import numpy as np
import pytest
from scipy import stats

from skspatialassoc import TjostheimCorrelation, UndefinedStatisticWarning
from tests import oracle
from tests.cases import LAYOUTS, assert_matches, sample

X = np.array([2.0, 1, 2, 3, 1, 2])
Y = np.array([5.0, 5, 4, 7, 8, 7])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_ties_broken_by_row_order_equal_the_oracle(layout):
    x, y, coords = sample(layout)
    fit = TjostheimCorrelation(ties="first").fit(x.round(), y, coords)
    assert fit.coef_ == pytest.approx(oracle.tjostheim(x.round(), y, coords), rel=1e-8)


def test_average_is_the_mean_over_all_ways_to_break_ties(rng):
    coords = rng.random((6, 2))
    nudges = np.array(list(itertools.permutations(range(6)))) / 100
    xs, ys = (
        {tuple(np.argsort(v + nudge)): v + nudge for nudge in nudges} for v in (X, Y)
    )
    every = [oracle.tjostheim(x, y, coords) for x in xs.values() for y in ys.values()]
    assert TjostheimCorrelation().fit(X, Y, coords).coef_ == pytest.approx(
        np.mean(every)
    )


@pytest.mark.parametrize(("ties", "y"), [("average", Y), ("first", np.arange(6.0))])
def test_the_variance_is_that_over_all_permutations_of_y(ties, y, rng):
    coords = rng.random((6, 2))
    estimator = TjostheimCorrelation(ties=ties)
    every = [
        estimator.fit(X, list(order), coords).coef_
        for order in itertools.permutations(y)
    ]
    estimator.fit(X, y, coords)
    assert estimator.variance_ == pytest.approx(np.var(every))
    assert estimator.pvalue_ == pytest.approx(
        2 * stats.norm.sf(abs(estimator.coef_) / np.std(every))
    )


def test_columns_keep_their_own_sites_and_a_constant_one_is_nan(meuse):
    X = meuse.frame[["om", "elev"]].assign(flat=2)
    y = meuse.frame.zinc
    with pytest.warns(UndefinedStatisticWarning, match="'flat'.*constant"):
        fit = TjostheimCorrelation(n_jobs=2).fit(X, y, meuse.coords)
    rows = X.om.notna()
    assert_matches(
        fit, TjostheimCorrelation().fit(X.om[rows], y[rows], meuse.coords[rows]), row=0
    )
    assert fit.summary().coef.isna().tolist() == [False, False, True]


def test_geographic_sites_enter_as_unit_vectors(rng):
    x, y, _ = sample("uniform 2-D")
    lonlat = rng.uniform([-180, -80], [180, 80], (len(x), 2))
    lon, lat = np.radians(lonlat).T
    vectors = np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    fit = TjostheimCorrelation(metric="great_circle").fit(x, y, lonlat)
    assert fit.coef_ == pytest.approx(oracle.tjostheim(x, y, vectors))
