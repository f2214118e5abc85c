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


def smooth_maps(rng, n_maps, scale=0.3):
    coords = rng.random((300, 2))
    root = np.linalg.cholesky(np.exp(-oracle.distances(coords) / scale))
    return root @ rng.normal(size=(300, n_maps)), coords


def test_the_p_value_uses_the_largest_of_four_variances(rng):
    maps, coords = smooth_maps(rng, 20)
    largest = set()
    for values in (maps, maps.clip(0.5), maps.round(1), rng.normal(size=maps.shape)):
        fit = TjostheimCorrelation().fit(values[:, 1:], values[:, 0], coords)
        for k, x in enumerate(values.T[1:]):
            if np.isnan(fit.pvalue_[k]):
                continue
            others = oracle.tjostheim_variances(x, values[:, 0], coords)
            variances = [fit.variance_[k], *others]
            z = fit.coef_[k] / max(variances) ** 0.5
            assert fit.zscore_[k] == pytest.approx(z)
            assert fit.pvalue_[k] == pytest.approx(2 * stats.norm.sf(abs(z)))
            largest.add(np.argmax(variances))
    assert largest == {0, 1, 2, 3}


@pytest.mark.parametrize("ties", ["average", "first"])
@pytest.mark.parametrize("zeros", [0, 0.8])
def test_unrelated_smooth_maps_are_seldom_significant(ties, zeros, rng):
    pvalues = []
    for _ in range(10):
        maps, coords = smooth_maps(rng, 41)
        maps = maps.clip(np.quantile(maps, zeros, axis=0))
        rows = np.argsort(coords[:, 0])  # As surveys are stored.
        fit = TjostheimCorrelation(ties=ties)
        pvalues += [fit.fit(maps[rows, 1:], maps[rows, 0], coords[rows]).pvalue_]
    assert np.mean(np.greater(pvalues, 0.05)) > 0.92


def test_unrelated_images_of_few_grey_levels_are_seldom_significant(rng):
    rows, _ = np.indices((30, 30))
    bricks = np.sin(rows[..., None] / 2 + rng.uniform(0, 7, 200)) > 0.6
    images = (
        8 * bricks
        + rng.normal(size=bricks.shape)
        + rows[..., None] / 30 * rng.normal(size=200)
    ).round()
    pvalues = [
        TjostheimCorrelation().fit(part[..., 1:], part[..., 0], "grid").pvalue_
        for part in np.split(images, 10, axis=2)
    ]
    assert np.mean(np.greater(pvalues, 0.05)) > 0.92


def test_near_copies_of_a_noisy_map_are_found(rng):
    maps, coords = smooth_maps(rng, 60)
    maps += rng.normal(0, 0.5, maps.shape)
    copies = maps + rng.normal(0, 0.01, maps.shape)
    fits = (
        TjostheimCorrelation().fit(*pair, coords)
        for pair in zip(copies.T, maps.T, strict=True)
    )
    assert np.mean([fit.pvalue_ < 0.05 for fit in fits]) > 0.85


def test_the_convention_of_spatialpack_keeps_its_variance_and_says_so():
    fit = TjostheimCorrelation(convention="spatialpack").fit(*sample("uniform 2-D"))
    assert fit.zscore_ == pytest.approx(fit.coef_ / fit.variance_**0.5)
    assert "assumes no autocorrelation" in fit.report()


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
