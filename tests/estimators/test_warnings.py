"""Each warning is true, and goes away when its advice is followed."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from scipy.spatial.distance import pdist

from skspatialassoc import (
    CoarseBinningWarning,
    Codispersion,
    CorrelationTest,
    EffectiveSizeWarning,
    LagCodispersion,
    ModifiedFTest,
    ModifiedTTest,
    ModifiedTTestMatrix,
    SuspiciousInputWarning,
    UndefinedStatisticWarning,
)
from skspatialassoc.binning import LogBinning
from skspatialassoc.datasets import make_correlated_fields
from skspatialassoc.feature_selection import SpatialFeatureSelector
from tests import oracle
from tests.cases import assert_matches


def caught(fit):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        return fit(), [str(warning.message) for warning in seen]


def test_a_size_beyond_belief_gives_way_to_the_number_of_sites():
    rng = np.random.default_rng(1644)  # The formula gives 7,133 here.
    x, y = rng.normal(size=(2, 20))
    coords = rng.random((20, 2))
    with pytest.warns(EffectiveSizeWarning, match="7,133 from 20.*binning=.auto"):
        fit = ModifiedTTest("log").fit(x, y, coords)
    with pytest.warns(EffectiveSizeWarning):
        joint = ModifiedFTest("log").fit(x, y, coords)
    with pytest.warns(EffectiveSizeWarning):
        matrix = ModifiedTTestMatrix("log").fit(np.c_[x, y], coords=coords)
    assert fit.ess_ == 20
    assert_allclose(
        [fit.pvalue_, joint.pvalue_, matrix.pvalue_[0, 1]], stats.pearsonr(x, y).pvalue
    )
    assert CorrelationTest().fit(x, y, coords).pvalue_ > 0.05


def test_a_long_series_may_be_worth_more_than_twice_its_length(rng):
    x, y = (signal.lfilter([1], [1, a], rng.normal(size=20_000)) for a in (0.7, -0.7))
    fit = ModifiedTTest(np.arange(1, 21)).fit(x, y, "grid")
    # Bartlett's formula.
    assert_allclose(fit.ess_ / len(x), (1 + 0.49) / (1 - 0.49), rtol=0.1)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("n", [8, 20, 50])
@pytest.mark.parametrize(
    "test",
    [
        ModifiedTTest("log"),
        ModifiedTTest(200),
        ModifiedTTest("log", n_directions=8),
        CorrelationTest(),
    ],
    ids=repr,
)
def test_noise_on_few_sites_has_no_far_tail(test, n, rng):
    pvalues = np.array(
        [
            test.fit(
                rng.normal(size=(n, 100)), rng.normal(size=n), rng.random((n, 2))
            ).pvalue_
            for _ in range(50)
        ]
    )
    assert np.mean(pvalues < 1e-3) <= 0.005
    assert np.sum(pvalues < 1e-6) <= 1


@pytest.mark.parametrize(
    "test",
    [
        ModifiedTTest("log"),
        ModifiedTTest("log", n_directions=8),
        ModifiedTTest(LogBinning(100)),
    ],
    ids=repr,
)
def test_log_bins_are_never_told_to_use_log_bins(test, rng):
    data = rng.normal(size=(15, 300)), rng.normal(size=15), rng.random((15, 2))
    _, messages = caught(lambda: test.fit(*data))
    assert [text for text in messages if 'use binning="auto"' in text]
    assert not [text for text in messages if "too coarse" in text or '"log"' in text]
    assert not np.isnan(ModifiedTTest().fit(*data).pvalue_).any()


def test_coarse_bins():
    data = make_correlated_fields(
        1500, covariance="gaussian", length_scale=0.02, random_state=0
    )
    with pytest.warns(
        CoarseBinningWarning, match='binning="auto".*check_binning=False'
    ):
        ModifiedTTest("geor").fit(*data)
    assert (
        ModifiedTTest("log").fit(*data).ess_
        < ModifiedTTest("geor", check_binning=False).fit(*data).ess_
    )


@pytest.mark.parametrize("form", ["plane", "sphere", "distances", "dates"])
def test_a_stray_site_is_named_by_its_row(form, rng):
    x, y = (pd.Series(v, np.arange(100, 255)) for v in rng.normal(size=(2, 155)))
    x.iloc[0] = np.nan
    coords = rng.random((155, 2)) / 10 + [5, 51]
    coords[7] = 0
    metric = {"sphere": "great_circle", "distances": "precomputed"}.get(form, "auto")
    given = {
        "distances": pdist(coords),
        "dates": pd.to_datetime(coords[:, 1], unit="D"),
    }.get(form, coords)
    with pytest.warns(
        SuspiciousInputWarning, match=r"site in row 7 \(label 107\) lies.*NaN"
    ):
        Codispersion(metric=metric).fit(x, y, given)
    coords[7] = np.nan
    assert (Codispersion().fit(x, y, coords).n_pairs_ > 0).all()


def test_k_best_says_what_it_keeps(rng):
    data = (
        np.c_[rng.normal(size=50), np.ones(50)],
        rng.normal(size=50),
        rng.random((50, 2)),
    )
    fit, messages = caught(lambda: SpatialFeatureSelector("k_best").fit(*data))
    assert fit.get_support().tolist() == [True, False]
    assert "the 2 features; those with a p-value are kept" in messages[-1]
    with pytest.warns(UndefinedStatisticWarning):
        SpatialFeatureSelector("k_best", k="all").fit(*data)


def test_scaled_coordinates(meuse):
    soil = meuse.frame[["x", "y", "elev"]]
    curve = Codispersion(coords_from=["x", "y"])
    scaled = (soil - soil.mean()) / soil.std()
    with pytest.raises(ValueError, match="unchanged"):
        curve.fit(scaled, meuse.frame.zinc)
    curve.fit(scaled.assign(x=soil.x, y=soil.y), meuse.frame.zinc)


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("code", [-99.9, -99.99, -999.9, -9999, 32767])
def test_no_data_codes_in_every_float_width(code, dtype, rng):
    x, y = 20 * rng.random((2, 60))
    x[:2] = code
    with pytest.warns(SuspiciousInputWarning, match=r"2 cell\(s\).*no-data code"):
        assert Codispersion().fit(x.astype(dtype), y, "grid").n_samples_ == 58
    assert (
        Codispersion(check_input=False).fit(x.astype(dtype), y, "grid").n_samples_ == 60
    )
    x[:2] = np.nan
    assert Codispersion().fit(x.astype(dtype), y, "grid").n_samples_ == 58


@pytest.mark.parametrize("scale", [1e-200, 1])
@pytest.mark.parametrize(
    "flaw", ["none", "code", "two codes apart", "one outlier", "flat tile", "constant"]
)
@pytest.mark.parametrize(
    "estimator", [Codispersion(2, max_distance=3), LagCodispersion()], ids=repr
)
def test_dask_gives_the_results_and_warnings_of_memory(estimator, flaw, scale, rng):
    a, b = rng.normal(size=(2, 30, 30))
    where = {
        "code": np.s_[:10],
        "two codes apart": ([0, 29], [0, 29]),
        "one outlier": (10, 10),
        "constant": np.s_[:],
    }
    a[: 15 * (flaw == "flat tile"), :15] = 0
    a *= scale
    a[where.get(flaw, np.s_[:0])] = 3 if flaw == "constant" else -8888
    held, expected = caught(lambda: vars(estimator.fit(a, b, "grid")).copy())
    found, messages = caught(lambda: estimator.fit(da.from_array(a, 10), b, "grid"))
    assert {text[:20] for text in messages} == {text[:20] for text in expected}
    assert_matches(
        found, {name: held[name] for name in ("coef_", "n_pairs_", "cross_variogram_")}
    )


def test_an_empty_dask_raster_is_an_error_as_in_memory():
    with pytest.raises(ValueError, match="Too few sites: got 0"):
        LagCodispersion().fit(da.full((9, 9), np.nan), np.eye(9), "grid")


def test_one_odd_stamp_does_not_choose_the_lags(rng):
    stamps = pd.date_range("2020", periods=365).to_series()
    stamps.iloc[100] += pd.Timedelta("12h")
    x, y = rng.normal(size=(2, 365))
    days = np.arange(365) + 0.5 * (np.arange(365) == 100)
    for estimator, lags in (
        (LagCodispersion(), [1]),
        (LagCodispersion(max_lag=3), [1, 2, 3]),
    ):
        expected = oracle.lag_codispersion(x, y, days, lags) | {"lags_": lags}
        assert_matches(estimator.fit(x, y, stamps), expected)
