"""MultiscaleSkill and detail_r2_score, against a naive oracle."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sklearn
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn import metrics
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_validate

from skspatialassoc import MultiscaleSkill, TooLargeError, UndefinedStatisticWarning
from skspatialassoc.metrics import detail_r2_score
from tests import oracle
from tests.oracle_correlation import pooled
from tests.oracle_multiscale import bands, nulls_of, smoother

N = 300
WIDTHS = [0.08, 0.2]


@pytest.fixture
def models(rng):
    coords = rng.random((N, 2))
    y = 2 * np.sin(6 * coords[:, 0]) + rng.normal(size=N)
    good = y + 0.4 * rng.normal(size=N)
    return pd.DataFrame({"good": good, "noisy": good + rng.normal(size=N)}), y, coords


@pytest.mark.parametrize("n_groups", [1, 2])
def test_each_figure_equals_the_oracle(models, n_groups, rng):
    X, y, coords = models
    groups = np.arange(N) % n_groups
    weights = rng.uniform(1, 2, N) + 2 * groups
    X["noisy"] += groups * rng.normal(1, 3, N)
    X.loc[0, "good"] = y[0] = np.nan
    fit = MultiscaleSkill(WIDTHS, reference="good")
    fit.fit(
        X, y, coords, sample_weight=weights, groups=groups if n_groups > 1 else None
    )
    moments, skill, comparison, totals = [], [], [], []
    for group in range(n_groups):
        rows = np.flatnonzero(groups[1:] == group) + 1
        w, sites = weights[rows], coords[rows]
        b, a = X.to_numpy()[rows].T - y[rows]
        maps = np.c_[y[rows], X.noisy[rows], a, b, a - b, a + b]
        split = np.dstack([bands(maps, sites, oracle.distances(sites), WIDTHS), maps]).T
        moments.append(
            [
                np.cov(each, a, aweights=w, ddof=0)[
                    [0, 1, 2, 3, 4, 5, 2], [0, 1, 2, 3, 4, 5, 6]
                ]
                for each in split
            ]
        )
        skill.append(nulls_of(maps[:, 1], maps[:, 0], sites, WIDTHS, weights=w)[1])
        whole, by_band = nulls_of(a - b, a + b, sites, WIDTHS, weights=w)
        comparison.append([*by_band, whole])
        totals.append(w.sum())
    truth, prediction, error, *_, covariance = np.average(moments, 0, totals).T
    assert_allclose(fit.r2_[1], (1 - error / truth)[:-1], 1e-5)
    assert_allclose(fit.amplitude_ratio_[1], np.sqrt(prediction / truth)[:-1], 1e-5)
    assert_allclose(fit.error_share_[1], covariance[:-1] / error[-1], 1e-4)
    _, _, own, other, difference, total, _ = np.transpose(moments)
    ratios = (own @ totals) / (other @ totals)
    assert_allclose(fit.error_variance_ratio_, [np.ones(3), ratios[:-1]], 1e-5)
    assert_allclose(fit.whole_error_variance_ratio_, [1, ratios[-1]])
    skill = [pooled(each, totals) for each in zip(*skill, strict=True)]
    by_spread = totals * np.sqrt(difference * total)
    comparison = list(map(pooled, zip(*comparison, strict=True), by_spread))
    assert_allclose(fit.coef_[1], [null.r for null in skill], 1e-5)
    assert_allclose(fit.pvalue_[1], [null.pvalue() for null in skill], 1e-3)
    *p, whole = (null.pvalue() for null in comparison)
    holm = [
        min(1, max(q * np.sum(np.array(p) >= q) for q in p if q <= own)) for own in p
    ]
    assert_allclose(fit.comparison_adjusted_pvalue_, [[np.nan] * 3, holm], 1e-3)
    assert_allclose(fit.whole_comparison_pvalue_, [np.nan, whole], 1e-3)
    both = {"y_true": y[1:], "y_pred": X.noisy[1:], "sample_weight": weights[1:]}
    assert fit.whole_r2_[1] == pytest.approx(metrics.r2_score(**both))
    assert fit.rmse_[1] == pytest.approx(metrics.root_mean_squared_error(**both))
    assert fit.bias_[1] == pytest.approx(
        np.average((X.noisy - y)[1:], weights=weights[1:])
    )
    assert_allclose(fit.summary().loc["noisy"].r2, fit.r2_[1])


def test_a_smoothed_copy_lacks_the_details_and_a_smooth_error_the_trend(models):
    _, y, coords = models
    smoothed = smoother(coords, oracle.distances(coords), 0.1) @ y
    fit = MultiscaleSkill().fit(smoothed, y, coords)
    assert fit.r2_[0] < 0.3 < 0.8 < fit.r2_[-1]
    assert not hasattr(fit, "error_variance_ratio_")
    assert "lies at scales below" in fit.report()
    fit.fit(y + 2 * np.sin(3 * coords[:, 1]), y, coords)
    assert fit.r2_[0] > 0.99 > 0.9 > fit.r2_[-1]
    assert "lies at scales above" in fit.report()


def test_the_report_calls_no_biased_model_better(models):
    X, y, coords = models
    report = MultiscaleSkill().fit(X, y, coords).report()
    assert "On the whole, good is better. The errors of good vary less at" in report
    report = MultiscaleSkill().fit(X.assign(good=X.good + 5), y, coords).report()
    assert "is better" not in report and "good has the larger RMSE" in report


def test_errors_of_unlike_smoothness_have_no_test_of_the_whole(models):
    X, y, coords = models
    with pytest.warns(UndefinedStatisticWarning, match="'smooth'.*band by band"):
        fit = MultiscaleSkill(reference="noisy").fit(
            X[["noisy"]].assign(smooth=y + coords[:, 0] * 1.5), y, coords
        )
    assert np.isnan(fit.whole_comparison_pvalue_).all()
    assert "is better" not in fit.report()


def test_identical_and_constant_models_have_no_test(models):
    X, y, coords = models
    with pytest.warns(
        UndefinedStatisticWarning, match="'flat'.*constant.*'same'.*reference"
    ):
        fit = MultiscaleSkill().fit(
            X[["good"]].assign(same=X.good, flat=0.1), y, coords
        )
    assert np.isnan(fit.comparison_adjusted_pvalue_[1]).all()
    assert np.isnan([fit.whole_comparison_pvalue_[1], *fit.coef_[2]]).all()
    assert_allclose(fit.error_variance_ratio_[1], 1)
    assert_allclose(fit.r2_[2], 0, atol=1e-12)
    assert "have no test" in fit.report()


def test_labels_a_wrong_reference_and_a_huge_raster_are_refused(models):
    X, y, coords = models
    for labels in ([0, 1], ["absent", "present"]):
        predicted, observed = (
            np.take(labels, 1 * (each > 0)) for each in (X.good.to_numpy(), y)
        )
        with pytest.raises(ValueError, match="Pass probabilities"):
            MultiscaleSkill().fit(predicted, observed, coords)
    with pytest.raises(ValueError, match=r"reference names 'best'.*'good', 'noisy'"):
        MultiscaleSkill(reference="best").fit(X, y, coords)
    huge = da.zeros((200_000, 200_000), chunks=20_000)
    with pytest.raises(TooLargeError, match="Coarsen or crop"):
        MultiscaleSkill(rtol=0).fit(huge, huge, "grid")


def test_the_plot_draws_r2_the_differences_and_the_shares(models):
    X, y, coords = models
    fit = MultiscaleSkill(WIDTHS).fit(X.assign(wild=4 * X.noisy), y, coords)
    display = fit.plot(Figure().subplots())
    assert fit.r2_[2].max() < -5 < -3 < display.ax_.get_ylim()[0]
    assert_allclose([line.get_ydata() for line in display.lines_], fit.r2_.clip(-1))
    differs = fit.comparison_adjusted_pvalue_ < 0.05
    assert differs.any()
    assert_allclose(display.differences_.get_ydata(), fit.r2_.clip(-1)[differs])
    assert_allclose([bars.datavalues for bars in display.bars_], fit.error_share_)


def test_the_scorer_is_the_finest_r2_in_each_fold(models):
    X, y, coords = models
    assert detail_r2_score(y, X.good, coords=coords) == pytest.approx(
        MultiscaleSkill().fit(X.good, y, coords).r2_[0]
    )
    with sklearn.config_context(enable_metadata_routing=True):
        scorer = metrics.make_scorer(detail_r2_score, bandwidth=0.1).set_score_request(
            coords=True
        )
        found = cross_validate(
            Ridge(), X, y, cv=KFold(2), scoring=scorer, params={"coords": coords}
        )
    half = slice(N // 2)
    predicted = Ridge().fit(X[N // 2 :], y[N // 2 :]).predict(X[half])
    wanted = MultiscaleSkill([0.1]).fit(predicted, y[half], coords[half]).r2_[0]
    assert found["test_score"][0] == pytest.approx(wanted)
    with pytest.raises(ValueError, match="y_pred is NaN at 1 site"):
        detail_r2_score(y, X.good.mask(X.index == 3), coords=coords)


def test_the_detail_score_weighs_a_global_grid_by_area(rng):
    axes = {"lat": np.arange(-75, 90, 15.0), "lon": np.arange(0, 360, 20.0)}
    y, noise = (xr.DataArray(each, axes) for each in rng.normal(size=(2, 11, 18)))
    predicted = y + noise * abs(y.lat) / 60
    for weights in ("auto", False):
        wanted = MultiscaleSkill([2000], area_weights=weights).fit(predicted, y).r2_[0]
        found = detail_r2_score(y, predicted, bandwidth=2000, area_weights=weights)
        assert found == pytest.approx(wanted)


@pytest.mark.parametrize("codes", [(0, 1), (1, 2), (-1, 1), (0, 255)])
def test_two_classes_have_the_brier_skill_in_any_coding(codes, rng):
    chance = rng.beta(0.4, 0.4, N)
    present = (rng.random(N) < chance).astype(int)
    fit = MultiscaleSkill().fit(chance, np.array(codes)[present], rng.random((N, 2)))
    assert fit.whole_r2_ == pytest.approx(metrics.r2_score(present, chance))


def test_maps_of_classes_and_models_that_give_up_are_refused(models, rng):
    X, y, coords = models
    with pytest.raises(ValueError, match="'noisy' of X is NaN at 5 site"):
        MultiscaleSkill().fit(X.assign(noisy=X.noisy.mask(X.index < 5)), y, coords)
    with pytest.raises(ValueError, match="maps of classes"):
        MultiscaleSkill().fit(*10 * rng.integers(0, 5, (2, N)), coords)


def test_a_diverged_model_leaves_the_comparison_of_the_others(models, rng):
    X, y, coords = models
    two = MultiscaleSkill().fit(X, y, coords)
    three = MultiscaleSkill().fit(X.assign(wild=1e18 * rng.normal(size=N)), y, coords)
    assert_allclose(three.whole_comparison_pvalue_[:2], two.whole_comparison_pvalue_)
