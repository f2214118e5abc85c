"""The sentences say what the numbers say."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skspatialassoc import (
    CorrelationTest,
    ModifiedFTest,
    ModifiedTTest,
    ModifiedTTestMatrix,
)
from skspatialassoc._methods.shared.sentences import format_p


@pytest.fixture
def data(rng):
    y = pd.Series(rng.normal(size=60), name="yield")
    X = pd.DataFrame({"frost": rng.normal(size=60) - y, "noise": rng.normal(size=60)})
    return X, y, rng.random((60, 2))


def test_with_one_bin_the_sentences_have_pearsons_numbers(data):
    X, y, coords = data
    lines = ModifiedTTest(1, check_binning=False).fit(*data).report().splitlines()
    table = (
        ModifiedTTestMatrix(1, check_binning=False)
        .fit(X.join(y), coords=coords)
        .report()
    )
    verdicts = "is negative, and significant", "is not significant"
    for name, line, verdict in zip(X, lines, verdicts, strict=True):
        plain = stats.pearsonr(X[name], y)
        low, high = plain.confidence_interval()
        assert line == (
            f"The correlation of {name} and yield {verdict} at the 5% level (Pearson's r = "
            f"{plain.statistic:.2f}, 95% interval {low:.2f} to {high:.2f}, two-sided p "
            f"{format_p(plain.pvalue)}). By the modified t-test of Dutilleul (1993) with 1 "
            "distance bin, which allows for autocorrelation, the 60 sites are worth about 60 "
            "independent ones."
        )
        assert f"{line} Adjusted for the false discovery rate among 3 " in table


def test_the_f_tests_sentence_has_its_numbers(data):
    fit = ModifiedFTest("log", n_directions=2, check_binning=False).fit(*data)
    assert fit.report().startswith(
        "The multiple correlation of yield with frost, noise is significant at the 5% level "
        f"(R = {fit.coef_:.2f}, F(2, {fit.dof_:.1f}) = {fit.fstat_:.2f}, p < 0.001)."
    )
    assert "20 distance bins in 2 directions" in fit.report()
    assert "is not significant" in fit.fit(data[0].noise, *data[1:]).report()


@pytest.mark.parametrize("test", [CorrelationTest(), ModifiedTTest("log")], ids=repr)
def test_a_report_has_the_fitted_method_and_side_and_not_later_parameters(test, data):
    test.set_params(method="spearman", alternative="less").fit(*data)
    text = test.set_params(method="pearson", alternative="greater").report()
    rho = stats.spearmanr(data[0].frost, data[1]).statistic
    assert f"Spearman's rank correlation = {rho:.2f}, 95% interval -1.00 to" in text
    assert "one-sided p for a negative correlation" in text


@pytest.mark.filterwarnings("ignore::skspatialassoc.UndefinedStatisticWarning")
@pytest.mark.parametrize("test", [ModifiedTTest, ModifiedFTest])
def test_a_correlation_without_a_p_value_is_not_called_insignificant(test):
    x = np.resize([1.0, -1.0], 12)  # Each site determines all others.
    report = test(np.arange(1, 12), check_binning=False).fit(x, -x, "grid").report()
    assert "could not be tested" in report


def test_the_report_names_a_trend_as_the_cost(rng):
    x, y = rng.normal(size=(2, 200)) + np.arange(200) / 20
    assert "large patterns" in CorrelationTest().fit(x, y, "grid").report()


@pytest.mark.parametrize(
    ("pvalue", "text"),
    [(0, "< 0.001"), (0.0012, "= 0.0012"), (0.04996, "= 0.04996"), (0.5, "= 0.50")],
)
def test_a_p_value_is_never_zero_nor_rounded_across_the_level(pvalue, text):
    assert format_p(pvalue) == text
