import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, special, stats

from skspatialassoc import (
    CoarseBinningWarning,
    ModifiedFTest,
    ModifiedTTest,
    ModifiedTTestMatrix,
    UndefinedStatisticWarning,
)
from skspatialassoc._methods.modified_tests.formulas import (
    Correlogram,
    effective_sample_size,
    log_p_value,
)
from tests import oracle
from tests.cases import assert_matches, sample


def smooth_images(rng, n, sigma=2, size=96):
    noise = rng.normal(size=(size, size, n))
    return ndimage.gaussian_filter(noise, (sigma, sigma, 0), mode="wrap")


@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_one_bin_gives_the_plain_pearson_test(alternative):
    x, y, coords = sample("uniform 2-D")
    test = ModifiedTTest(1, alternative=alternative, check_binning=False).fit(
        x, y, coords
    )
    plain = stats.pearsonr(x, y, alternative=alternative)
    assert test.ess_ == pytest.approx(len(x))
    assert test.pvalue_ == pytest.approx(plain.pvalue)
    assert_allclose(test.confidence_interval(0.9), plain.confidence_interval(0.9))


def test_the_interval_uses_the_effective_sample_size():
    test = ModifiedTTest("log").fit(*sample("uniform 2-D"))
    margin = stats.norm.ppf(0.975) / np.sqrt(test.ess_ - 3)
    assert_allclose(
        np.arctanh(test.confidence_interval()),
        np.arctanh(test.coef_) + np.r_[-margin, margin],
    )


def test_spearman_is_pearson_on_mid_ranks():
    x, y, coords = sample("clustered")
    x = x.round()
    y = np.exp(y)
    on_ranks = ModifiedTTest("log").fit(stats.rankdata(x), stats.rankdata(y), coords)
    assert_matches(ModifiedTTest("log", method="spearman").fit(x, y, coords), on_ranks)


def test_pairs_beyond_explicit_bounds_form_a_last_bin():
    x, y, coords = sample("uniform 2-D")
    test = ModifiedTTest([1e-9, 0.1, 0.3]).fit(x, y, coords)
    assert_allclose(
        test.upper_bounds_, [1e-9, 0.1, 0.3, oracle.distances(coords).max()]
    )
    assert test.n_pairs_.sum() == 230 * 229 // 2
    assert test.n_pairs_[0] == 0
    assert np.isnan(test.moran_x_[0])


def test_results_gain_a_feature_axis_only_for_2d_input():
    x, y, coords = sample("uniform 2-D")
    flat, wide = (ModifiedTTest("log").fit(X, y, coords) for X in (x, x[:, None]))
    assert type(flat.pvalue_) is float
    assert (flat.moran_y_.shape, wide.moran_y_.shape) == ((20,), (1, 20))
    assert (
        wide.pvalue_.shape
        == wide.n_samples_.shape
        == wide.confidence_interval()[0].shape
        == (1,)
    )
    assert wide.upper_bounds_.shape == (20,)


def test_tables_are_named_after_the_attributes(meuse):
    test = ModifiedTTest(n_directions=2, coords_from=["x", "y"])
    test.fit(meuse.frame[["om", "x", "y", "elev"]], meuse.frame.zinc)
    summary = test.summary()
    correlogram = test.correlogram()
    assert summary.index.tolist() == ["om", "elev"]
    assert summary.n_samples.tolist() == [153, 155]
    for column in summary:
        assert_array_equal(summary[column], getattr(test, f"{column}_"))
    assert_array_equal(correlogram.loc["elev", 90.0].moran_x, test.moran_x_[1, 1])


def test_bad_columns_give_nan_and_one_warning_and_spare_the_rest(meuse):
    X = meuse.frame[["elev"]].assign(flat=0.1, empty=np.nan)
    with pytest.warns(
        UndefinedStatisticWarning, match="'flat'.*constant.*'empty'.*too few"
    ) as caught:
        test = ModifiedTTest().fit(X, meuse.frame.zinc, meuse.coords)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert np.isnan([test.coef_[1:], test.pvalue_[1:], test.ess_[1:]]).all()
    assert_matches(
        test, ModifiedTTest().fit(X.elev, meuse.frame.zinc, meuse.coords), row=0
    )


def test_no_degrees_of_freedom_give_nan():
    x = np.resize([1.0, -1.0], 12)  # Each site determines all others.
    with pytest.warns(UndefinedStatisticWarning, match="dof_ <= 0"):
        test = ModifiedTTest(np.arange(1, 12), check_binning=False).fit(x, -x, "grid")
    assert test.dof_ <= 0
    assert np.isnan([test.fstat_, test.pvalue_, *test.confidence_interval()]).all()


def test_a_variance_estimate_below_zero_gives_nan():
    moran = np.array([[0.9], [-0.9]])
    ess = effective_sample_size(
        Correlogram(np.array([40]), moran, np.ones((2, 10)), np.array([40]), None),
        slice(-1, None),
    )
    assert np.isnan(ess[:, 0]).tolist() == [True, False]


def test_log_p_values_continue_smoothly_below_the_smallest_float():
    dof = np.array([30.0, 2e3, 1e6])
    fstat = dof * np.expm1(1300 / dof)
    tiny = special.betainc(dof / 2, 0.5, dof / (dof + fstat))
    assert ((tiny > 0) & (tiny < 1e-270)).all()
    assert_allclose(log_p_value(fstat, dof), np.log(tiny), rtol=1e-9)
    assert (
        np.diff(log_p_value(np.geomspace(100, 1e8, 50), np.full(50, 5e3))) < 0
    ).all()


def test_coarse_bins_warn_once_with_both_sizes_and_the_remedy(rng):
    fields = smooth_images(rng, 4, sigma=1)
    X = fields[..., 1:]
    y = fields[..., 0]
    fine = ModifiedTTest("log").fit(X, y, "grid").ess_
    quiet = ModifiedTTest("geor", check_binning=False).fit(X, y, "grid")
    worst = np.argmax(quiet.ess_ / fine)
    message = f'{quiet.ess_[worst]:.0f}, where log bins give {fine[worst]:.0f}.*binning="auto"'
    with pytest.warns(CoarseBinningWarning, match=message) as caught:
        assert_matches(ModifiedTTest("geor").fit(X, y, "grid"), quiet)
    assert len(caught) == 1


def test_meuse_stays_silent(meuse):
    data = meuse.frame.zinc, meuse.frame.elev, meuse.coords
    assert [round(ModifiedTTest(name).fit(*data).ess_) for name in ("geor", "log")] == [
        49,
        48,
    ]


@pytest.mark.parametrize(("binning", "holds"), [("log", True), ("geor", False)])
def test_log_bins_hold_the_level_and_equal_bins_do_not(binning, holds, rng):
    fields = smooth_images(rng, 80, sigma=1)
    test = ModifiedTTestMatrix(binning, check_binning=False).fit(fields, coords="grid")
    assert (0.03 <= (test.summary().pvalue < 0.05).mean() <= 0.07) == holds


def test_matrix_entries_equal_single_fits_on_the_rows_of_the_pair(meuse):
    X = meuse.frame[["zinc", "om", "elev"]]
    options = {
        "binning": [100, 200, 400, 800, 1600],
        "check_binning": False,
        "n_directions": 2,
        "method": "spearman",
        "alternative": "less",
    }
    matrix = ModifiedTTestMatrix(**options).fit(X, coords=meuse.coords)
    for i, j in [(0, 1), (2, 0), (1, 2)]:
        rows = X.iloc[:, [i, j]].notna().all(axis=1)
        single = ModifiedTTest(**options).fit(
            X[rows].iloc[:, i], X[rows].iloc[:, j], meuse.coords[rows]
        )
        for name in ("coef_", "fstat_", "dof_", "pvalue_", "ess_"):
            assert getattr(matrix, name)[i, j] == pytest.approx(
                getattr(single, name), rel=1e-9
            )
    table = matrix.summary()
    assert table.index.tolist() == [("zinc", "om"), ("zinc", "elev"), ("om", "elev")]
    assert table.n_samples.tolist() == [153, 155, 153]
    assert_allclose(table.pvalue_fdr, stats.false_discovery_control(table.pvalue))
    assert_array_equal(matrix.correlogram().moran, matrix.moran_.ravel())


def test_ftest_follows_its_definition(rng):
    x, y, coords = sample("uniform 2-D")
    X = np.c_[x, rng.normal(size=(len(x), 2))]
    design = np.c_[X, np.ones(len(x))]
    fitted = design @ np.linalg.lstsq(design, y)[0]
    test = ModifiedFTest("log").fit(X, y, coords)
    inner = oracle.ttest(
        fitted, y, oracle.bin_masks(oracle.distances(coords), test.upper_bounds_)
    )
    dof = inner["ess_"] - 4
    r = inner["coef_"]
    fstat = dof / 3 * r**2 / (1 - r**2)
    expected = {
        "dof_": dof,
        "dof_num_": 3,
        "fstat_": fstat,
        "pvalue_": stats.f.sf(fstat, 3, dof),
    }
    assert_matches(test, inner | expected)
    assert_matches(
        ModifiedFTest("log").fit(X * [1, 1e-9, 1e9] + [1e6, 0, 5], y, coords),
        test,
        1e-7,
    )
    collinear = np.c_[X, X[:, 0] - 2 * X[:, 1] + 1e6, np.full(len(x), 3.3)]
    assert_matches(ModifiedFTest("log").fit(collinear, y, coords), test)


def test_ftest_on_one_column_is_the_ttest():
    data = sample("holes")
    f = ModifiedFTest("log").fit(*data)
    t = ModifiedTTest("log").fit(*data)
    assert_allclose(
        [f.fstat_, f.dof_, f.pvalue_, f.coef_],
        [t.fstat_, t.dof_, t.pvalue_, abs(t.coef_)],
    )


def test_ftest_on_constant_columns_is_nan(meuse):
    with pytest.warns(UndefinedStatisticWarning, match="constant"):
        test = ModifiedFTest().fit(np.ones((155, 2)), meuse.frame.zinc, meuse.coords)
    assert np.isnan(test.pvalue_)


def test_a_failed_fit_leaves_the_earlier_results_whole(meuse, rng):
    test = ModifiedTTest("geor")
    test.fit(meuse.frame[["elev"]], meuse.frame.zinc, meuse.coords)
    before = dict(vars(test))
    fields = smooth_images(rng, 2, sigma=1)
    with warnings.catch_warnings(action="error"), pytest.raises(CoarseBinningWarning):
        test.fit(fields[..., 0], fields[..., 1], "grid")
    assert all(vars(test)[name] is value for name, value in before.items())
    assert not hasattr(
        test.fit(meuse.frame.elev, meuse.frame.zinc, meuse.coords), "feature_names_in_"
    )


@pytest.mark.parametrize(
    "estimator", [ModifiedTTest, ModifiedFTest, ModifiedTTestMatrix]
)
def test_the_warning_comes_where_bins_give_one_and_a_half_times_the_log_bins_size(
    estimator,
):
    coords = np.arange(300.0)
    ratios = []
    x, y = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=(2, 300)), 2)
    d = oracle.distances(coords)
    fine = oracle.ttest(x, y, oracle.bin_masks(d, np.geomspace(1, 299, 20)))["ess_"]
    X = np.c_[x, y] if estimator is ModifiedTTestMatrix else x
    for first in range(5, 16):
        ratios.append(
            oracle.ttest(x, y, oracle.bin_masks(d, [first, 299]))["ess_"] / fine
        )
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            estimator([first]).fit(X, y, coords=coords)
        assert len(seen) == (ratios[-1] > 1.5)
        if seen:
            sizes = f"size of {ratios[-1] * fine:.0f}, where log bins give {fine:.0f},"
            assert sizes in str(seen[0].message)
    assert any(1.3 < r < 1.5 for r in ratios) and any(1.5 < r < 1.7 for r in ratios)
