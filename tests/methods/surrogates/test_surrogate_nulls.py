"""The null honours what the estimator is told, and holds where variance is uneven."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.spatial.distance import cdist

from skspatialassoc import (
    Codispersion,
    CodispersionMap,
    CorrelationTest,
    KernelCodispersion,
    LagCodispersion,
    LocalCorrelation,
    ModifiedFTest,
    SurrogateMismatchWarning,
    SurrogateTest,
    TjostheimCorrelation,
)
from skspatialassoc._methods.surrogates.studentised import compact_blocks
from skspatialassoc._pair_sums import neighbor_totals
from skspatialassoc._sites import PointSites
from skspatialassoc.surrogates import make_surrogates
from tests.cases import sample


def fields(sites, scale, count, rng):
    return np.linalg.cholesky(np.exp(-cdist(sites, sites) / scale)) @ rng.normal(
        size=(len(sites), count)
    )


def near(offsets, lag):
    return (1 - ((offsets - lag) / 0.4) ** 2).clip(0).prod(axis=-1)


PAIR_WEIGHTS = [
    (Codispersion([0.7]), "holes", lambda d: np.linalg.norm(d, axis=-1) <= 0.7),
    (
        Codispersion([0.3], algorithm="tree"),
        "clustered",
        lambda d: np.linalg.norm(d, axis=-1) <= 0.3,
    ),
    (
        LagCodispersion([[0.3, 0.6]]),
        "holes",
        lambda d: np.isclose(d, [0.3, 0.6]).all(axis=-1),
    ),
    (
        KernelCodispersion([[0.5, 0]], bandwidth=0.4),
        "holes",
        lambda d: near(d, [0.5, 0]),
    ),
]


@pytest.mark.parametrize(("estimator", "layout", "weigh"), PAIR_WEIGHTS)
@pytest.mark.parametrize("few", [0, 2000])
@pytest.mark.filterwarnings("ignore::skspatialassoc.SurrogateMismatchWarning")
def test_the_statistic_is_that_of_the_pairs_summed_by_block(
    estimator, layout, weigh, few, monkeypatch
):
    monkeypatch.setattr(neighbor_totals, "_FEW_SITES", few)
    x, y, coords = sample(layout)
    test = SurrogateTest(
        estimator, n_surrogates=39, keep_values=False, random_state=0
    ).fit(x, y, coords)
    blocks = compact_blocks(PointSites(coords.T, np.zeros(2)), 5)
    weights = weigh(coords - coords[:, None]).astype(float)
    sums = []
    semivariances = []
    for v in (y, *make_surrogates(y, coords, n_surrogates=39 + 16, random_state=0).T):
        products = (weights + weights.T) * (x - x[:, None]) * (v - v[:, None])
        sums.append(np.bincount(blocks, products.sum(axis=1)))
        semivariances.append(np.sum(weights * (v - v[:, None]) ** 2))
    tested, pilots = np.split(np.array(sums), [40])
    own, typical = tested.var(axis=1), np.median(pilots.var(axis=1))
    share = ((own / typical - 1.5) / 0.5).clip(0, 1)
    rougher = np.divide(semivariances[:40], np.median(semivariances[40:]))
    usual = typical * rougher.clip(1 / 1.2, 1.2)
    t = tested.mean(axis=1) / np.sqrt(usual + share * (1.15 * own - usual))
    deviations = np.abs(t - np.mean(t))
    assert test.pvalue_[0] == pytest.approx(np.mean(deviations >= deviations[0]))
    margin = np.sort(deviations[1:])[-2]
    wanted = (np.mean(t) + np.array([-margin, margin])) * test.coef_ / t[0]
    assert_allclose(np.ravel(test.envelope()), wanted, rtol=1e-6)


@pytest.mark.parametrize(
    "estimator",
    [
        Codispersion(5),
        CodispersionMap(2, n_angles=3),
        CorrelationTest(alternative="less"),
    ],
    ids=repr,
)
def test_a_coefficient_leaves_its_envelope_where_its_p_value_is_small(estimator, rng):
    for seed in range(4):
        sites = rng.random((90, 2))
        maps = fields(sites, 0.1, 4, rng)
        X = maps[:, 1:] - 0.3 * maps[:, :1]
        X[:9, 0] = np.nan
        test = SurrogateTest(estimator, n_surrogates=39, random_state=seed)
        with warnings.catch_warnings(action="ignore"):
            test.fit(X, maps[:, 0], sites)
        for alpha in (0.05, 0.1, 0.33):
            for simultaneous, pvalue in (
                (True, test.adjusted_pvalue_),
                (False, test.pvalue_),
            ):
                low, high = test.envelope(1 - alpha, simultaneous)
                assert_array_equal(
                    (test.coef_ < low) | (test.coef_ > high), pvalue <= alpha
                )


@pytest.mark.filterwarnings("ignore::skspatialassoc.SurrogateMismatchWarning")
def test_maps_that_vary_most_in_one_place_are_seldom_called_related(rng):
    found = []
    for seed in range(12):
        sites = rng.random((250, 2))
        maps = np.where(cdist(sites, [[0.3, 0.3]]) < 0.2, 5, 1) * fields(
            sites, 0.04, 11, rng
        )
        test = SurrogateTest(Codispersion(4), n_surrogates=39, random_state=seed)
        found.append(test.fit(maps[:, 1:], maps[:, 0], sites).pvalue_ <= 0.05)
    assert np.mean(found) <= 0.09


def test_sectors_are_summed_by_block_as_the_engines_sum_them(monkeypatch):
    test = SurrogateTest(
        CodispersionMap(3, n_angles=5), n_surrogates=19, random_state=0
    )
    listed = test.fit(*sample("holes")).envelope()
    monkeypatch.setattr(neighbor_totals, "_FEW_SITES", 0)
    assert_allclose(test.fit(*sample("holes")).envelope(), listed)
    alone = SurrogateTest(
        Codispersion(3, direction=72), n_surrogates=19, random_state=0
    )
    assert_allclose(
        np.array(test.envelope(0.9, False))[:, 2],
        alone.fit(*sample("holes")).envelope(0.9, False),
    )


def test_one_side_stays_one_side_and_the_report_names_coefficient_and_null(rng):
    y, noise = rng.normal(size=(2, 150))
    data = noise - y, y, rng.random((150, 2))
    for alternative, wanted in (("greater", 1), ("less", 0.05)):
        inner = CorrelationTest(method="spearman", alternative=alternative)
        test = SurrogateTest(inner, n_surrogates=19, random_state=0).fit(*data)
        assert test.pvalue_ == wanted
        assert np.isfinite(test.plot().envelopes_.get_segments()).all()
    assert "The Spearman rank correlation of x and y" in test.report()
    assert (
        "one-sided p = 0.050, against 19 spectral surrogates, studentised"
        in test.report()
    )


def test_the_f_test_is_one_sided_and_its_surrogates_imitate_the_residuals(rng):
    sites = rng.random((120, 2))
    maps = fields(sites, 0.3, 3, rng)
    rough = rng.normal(size=120)
    test = SurrogateTest(ModifiedFTest("log"), n_surrogates=19, random_state=0)
    wanted = test.fit(
        maps[:, 1:], maps[:, 0], sites, covariates=rough
    ).null_distribution_
    test.fit(maps[:, 1:], maps[:, 0] + 10 * rough, sites, covariates=rough)
    assert_allclose(test.null_distribution_, wanted, rtol=1e-6)
    design = np.c_[np.ones(120), maps]
    unrelated = rough - 0.999 * design @ np.linalg.lstsq(design, rough, rcond=None)[0]
    assert test.fit(maps, unrelated, sites).pvalue_ == 1


def test_no_seed_draws_from_the_global_state_and_repeated_sites_keep_the_mean(rng):
    sites = np.repeat(rng.random((40, 2)), 3, axis=0)
    y = rng.normal(10, 2, 120)
    runs = []
    for _ in range(2):
        np.random.seed(0)  # noqa: NPY002
        runs.append(make_surrogates(y, sites, n_surrogates=20, check_input=False))
    assert_array_equal(*runs)
    assert_allclose(runs[0].mean(axis=0), y.mean())


def test_given_maps_are_each_compared_on_their_own_sites(rng):
    x, y = rng.normal(size=(2, 200))
    maps = np.where(rng.random((200, 19)) < 0.08, np.nan, rng.normal(size=(200, 19)))
    test = SurrogateTest(surrogates=maps).fit(x, y, rng.random((200, 2)))
    assert_allclose(test.null_distribution_, pd.DataFrame(maps).corrwith(pd.Series(x)))


def test_patchy_values_are_kept_with_the_size_of_their_patches(rng):
    smooth = ndimage.gaussian_filter(rng.normal(size=(2, 40, 40)), (0, 1.5, 1.5))
    x, y = np.maximum(smooth / smooth.std() - 1, 0)
    maps = make_surrogates(y, "grid", n_surrogates=20, keep_values=True, random_state=0)
    assert np.mean(np.diff(maps, axis=0) ** 2) == pytest.approx(
        np.mean(np.diff(y, axis=0) ** 2), rel=0.25
    )
    with warnings.catch_warnings(action="ignore"):
        test = SurrogateTest(LocalCorrelation(3), n_surrogates=19, random_state=0).fit(
            x, y, "grid"
        )
    assert "that keep its values" in test.report()


def test_a_shared_season_is_taken_out(rng):
    days = np.sort(rng.choice(3650, 240, replace=False))
    dates = pd.Timestamp("2001") + pd.to_timedelta(days, "D")
    x, y = np.sin(2 * np.pi * days / 365.25) + rng.normal(size=(2, 240)) / 2
    found = SurrogateTest(n_surrogates=19).fit(x, y, dates)
    wanted = CorrelationTest(detrend="season").fit(x, y, dates)
    assert found.coef_ == pytest.approx(wanted.coef_)


def test_a_period_on_irregular_steps_leaves_few_false_findings_at_short_lags(rng):
    steps = rng.uniform(0, 120, (240, 1))
    y, *others = fields(steps, 2, 61, rng).T + np.sin(np.pi * steps.T / 6)
    test = SurrogateTest(Codispersion(), n_surrogates=19, random_state=0)
    n_false = 0
    for x in others:
        try:
            n_false += test.fit(x, y, steps).pvalue_[0] <= 0.05
        except ValueError as error:
            assert "share a season" in str(error)
    assert n_false <= 9


@pytest.mark.parametrize("flaw", ["ridges", "sharp edges"])
def test_a_finding_that_the_null_cannot_support_is_refused(flaw, rng):
    sites = rng.random((500, 2))
    test = SurrogateTest(n_surrogates=39, random_state=0)
    maps = fields(sites * [0.05, 1], 0.02, 41, rng).T
    if flaw == "sharp edges":
        sites = "grid"
        test.set_params(estimator=TjostheimCorrelation(convention="spatialpack"))
        maps = np.kron(rng.normal(size=(41, 5, 5)), np.ones((8, 8)))
        maps += rng.normal(size=maps.shape) / 20
    refused = []
    for x in maps[1:]:
        try:
            test.fit(x, maps[0], sites)
        except ValueError as error:
            assert "do not imitate" in str(error)
            refused.append(x)
            break
    with pytest.warns(SurrogateMismatchWarning, match="do not imitate"):
        assert (
            test.set_params(check_input=False).fit(refused[0], maps[0], sites).pvalue_
            < 0.05
        )


def test_surrogates_keep_a_skewed_maps_values_by_default(rng):
    y = rng.lognormal(0, 1.5, 200)
    maps = make_surrogates(y, rng.random((200, 2)), n_surrogates=3, random_state=0)
    np.testing.assert_allclose(np.sort(maps, axis=0), np.tile(np.sort(y)[:, None], 3))
