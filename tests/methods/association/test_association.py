"""AssociationTest, against a naive oracle and over the forms of a table."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import sparse, stats

from skspatialassoc import (
    AssociationTest,
    MultiscaleCorrelation,
    UndefinedStatisticWarning,
)
from skspatialassoc._io import sources
from skspatialassoc._methods.correlation import listed
from tests import oracle
from tests.oracle_correlation import pooled
from tests.oracle_covariates import adjusted, widened
from tests.oracle_details import details_of, pooled_details
from tests.oracle_multiscale import nulls_of, overall_pvalue

N = 200
WIDTHS = [0.1, 0.2]
RESULTS = ["coef", "rank_coef", "pvalue", "ess", "n_samples"]


@pytest.fixture
def survey(rng):
    coords = rng.random((N, 2))
    warmth, rain, noise = rng.normal(size=(3, N)) + [[0], [1], [0]] * coords[:, 0]
    soil = rng.choice(["clay", "loam", "sand"], N).astype(object)
    soil[:4] = "peat"
    soil[-15:] = None
    X = pd.DataFrame({"warmth": warmth, "rain": rain, "soil": soil, "wet": rain > 0.5})
    X.loc[coords[:, 1] < 0.2, "rain"] = np.nan
    return X, pd.Series(noise - warmth**2 + 2 * (soil == "clay"), name="cover"), coords


def contrasts_of(column, degree, weights):
    if column.dtype != float:
        labels = column.astype(object).fillna("gap") if column.hasnans else column
        counts = labels.value_counts().loc[lambda count: count >= 10]
        return [
            1.0 * (labels == level).to_numpy() for level in counts.index
        ], counts**0.5
    known = column.notna().to_numpy()
    roots = np.sqrt(weights[known])[:, None]
    powers = np.vander(stats.rankdata(column[known]) / N, degree + 1, increasing=True)
    rows = np.zeros((degree, len(column)))
    q, r = np.linalg.qr(powers * roots)
    rows[:, known] = (q * np.sign(r.diagonal()) / roots).T[1:]
    return rows, np.array([0.7, 0.2, 0.1][:degree])


@pytest.mark.parametrize("is_adjusted", [False, True])
@pytest.mark.parametrize("target", ["continuous", "multiclass"])
def test_it_equals_the_oracle(survey, target, is_adjusted, rng):
    X, y, coords = survey
    if target == "multiclass":
        y = pd.cut(
            y, y.quantile([0, 0.2, 0.7, 1]), labels=[*"abc"], include_lowest=True
        ).astype(str)
    weights = rng.uniform(1, 2, N) if is_adjusted else np.ones(N)
    side = rng.choice(["north", "south"], N) if is_adjusted else None
    covariates = 1.0 * (side == "north")[:, None] if is_adjusted else np.empty((N, 0))
    fit = AssociationTest(bandwidths=WIDTHS, adjust="linear")
    fit.fit(X, y, coords, sample_weight=weights, covariates=side)
    assert fit.target_type_ == target
    assert fit.is_categorical_.tolist() == [False, False, True, True]
    assert fit.n_samples_.tolist() == X.count().tolist()
    of_y, shares_of_y = contrasts_of(y, 1, weights)
    options = {"weights": weights, "covariates": covariates}
    for k, name in enumerate(X):
        of_x, shares = contrasts_of(X[name], 3, weights)
        known = X[name].notna().to_numpy() | (X[name].dtype != float)
        of_x = np.array(of_x)
        for row in of_x:
            row[known] = oracle.residuals(row[known], covariates[known], weights[known])
        pairs = [(a, b) for a in of_x for b in of_y]
        nulls = [nulls_of(*pair, coords, WIDTHS, **options) for pair in pairs]
        pvalues = [
            overall_pvalue(*null, details_of(*pair, coords, **options))
            for pair, null in zip(pairs, nulls, strict=True)
        ]
        both = np.outer(shares, shares_of_y).ravel()
        wanted = stats.cauchy.sf(np.average(stats.cauchy.isf(pvalues), weights=both))
        assert fit.pvalue_[k] == pytest.approx(wanted, rel=1e-4)
        sizes = [whole.ess for whole, _ in nulls]
        ess = stats.hmean(sizes, weights=both)
        if not fit.is_categorical_[k] and X.iloc[:, k].isna().any():
            ess = min(ess, X.iloc[:, k].count())
        assert fit.ess_[k] == pytest.approx(ess, rel=1e-5)
        full = np.c_[covariates, np.transpose(of_x)]
        left = [
            [weights @ oracle.residuals(b, design, weights) ** 2 for b in of_y]
            for design in (full, covariates)
        ]
        room = [
            N - np.linalg.matrix_rank(np.c_[np.ones(N), d]) for d in (full, covariates)
        ]
        unexplained = (
            np.average(np.divide(*left), weights=shares_of_y) * room[1] / room[0]
        )
        assert fit.coef_[k] == pytest.approx(max(0, 1 - unexplained) ** 0.5)
    assert_allclose(fit.pvalue_fdr_, stats.false_discovery_control(fit.pvalue_))


@pytest.mark.parametrize("n_covariates", [1, 2])
def test_groups_weights_covariates_and_gaps_together_equal_the_oracle(
    n_covariates, rng
):
    n = 330
    coords = rng.random((n, 2))
    groups = 1 * (np.arange(n) >= 130)
    weights = rng.uniform(1, 2, n) + 3 * (groups == 0)
    covariates = np.c_[rng.normal(size=n), rng.integers(4, size=n)][:, :n_covariates]
    x, noise = rng.normal(size=(2, n)) + covariates.sum(axis=1)
    y = pd.Series(noise + np.where(groups, 0.1, 0.6) * x)
    x = pd.Series(x).mask(coords[:, 0] < 0.15)
    y[::30] = np.nan
    given = {"sample_weight": weights, "covariates": covariates, "groups": groups}
    fit = AssociationTest(degree=2, bandwidths=WIDTHS).fit(x, y, coords, **given)

    by_group, explained, spearman, totals, chi_squares = [], [], [], [], []
    for group in (0, 1):
        rows = (groups == group) & y.notna().to_numpy()
        w = weights[rows]
        [of_y], _ = contrasts_of(y[rows], 1, w)
        of_x, shares = contrasts_of(x[rows], 2, w)
        known = x[rows].notna().to_numpy()
        sites = coords[rows]
        target = adjusted(of_y, covariates[rows], sites, weights=w, by_scale=True)
        of_x = np.array(of_x)
        nulls = []
        for row in of_x:
            own = adjusted(
                row[known],
                covariates[rows][known],
                sites[known],
                weights=w[known],
                by_scale=True,
            )
            row[known] = own.residuals
            factor = 1 / (1 - max(own.n_terms, target.n_terms) / rows.sum())
            data = row, target.residuals, sites
            whole, bands = nulls_of(*data, WIDTHS, weights=w)
            details = details_of(*data, weights=w)
            nulls.append(widened(whole, bands, details, factor))
        by_group.append(nulls)
        before = w @ target.residuals**2
        after = w @ oracle.residuals(target.residuals, of_x.T, w) ** 2
        room = rows.sum() - 1 - target.n_terms
        explained.append(1 - after / before * room / (room - 2))
        chi_squares.append(room * (1 - after / before))
        left = of_x[0, known], target.residuals[known]
        covariance = np.cov(left, aweights=w[known])
        spearman.append(covariance[0, 1] / covariance.diagonal().prod() ** 0.5)
        totals.append(w.sum())
    pvalues, sizes = [], []
    for contrast in zip(*by_group, strict=True):
        wholes, bands, details = zip(*contrast, strict=True)
        whole = pooled(wholes, totals)
        bands = [pooled(band, totals) for band in zip(*bands, strict=True)]
        pvalues.append(overall_pvalue(whole, bands, pooled_details(details, totals)))
        sizes.append(whole.ess)
    wanted = stats.cauchy.sf(np.average(stats.cauchy.isf(pvalues), weights=shares))
    assert fit.pvalue_ == pytest.approx(wanted, rel=1e-4)
    assert fit.ess_ == pytest.approx(stats.hmean(sizes, weights=shares), rel=1e-5)
    assert fit.coef_ == pytest.approx(np.average(explained, weights=totals) ** 0.5)
    assert fit.rank_coef_ == pytest.approx(np.average(spearman, weights=totals))
    assert fit.n_samples_ == (x + y).count()
    # The report and the screen go by these two.
    assert fit._naive_pvalue == pytest.approx(stats.chi2.sf(sum(chi_squares), 4))
    assert fit._n_sites == y.count()


def test_the_direction_is_spearmans_on_the_known_sites(survey):
    X, y, coords = survey
    wanted = X.drop(columns="soil").astype(float).corrwith(y, method="spearman")
    fit = AssociationTest().fit(X, y, coords)
    assert_allclose(fit.rank_coef_, wanted.reindex(X.columns))
    single = AssociationTest().fit(
        X.warmth, np.where(y > 0, "present", "absent"), coords
    )
    assert single.target_type_ == "binary"
    assert single.rank_coef_ == pytest.approx(stats.spearmanr(X.warmth, y > 0)[0])


@pytest.mark.parametrize("grouped", [False, True])
def test_degree_one_is_the_test_of_ranks_by_scale(survey, grouped):
    X, y, coords = survey
    groups = np.arange(N) % 2 if grouped else None
    fit = AssociationTest(degree=1).fit(X.warmth, y, coords, groups=groups)
    wanted = MultiscaleCorrelation(method="spearman").fit(
        X.warmth, y, coords, groups=groups
    )
    assert fit.pvalue_ == pytest.approx(wanted.overall_pvalue_)


@pytest.mark.parametrize("classes", [False, True])
def test_coding_order_and_monotone_changes_make_no_difference(survey, classes, rng):
    X, y, coords = survey
    other_y = np.exp(y)
    if classes:
        y = pd.qcut(y, 3, labels=[*"abc"]).astype(str)
        other_y = y.map({"a": "z", "b": "x", "c": "y"})
    wanted = AssociationTest().fit(X, y, coords).summary()[RESULTS]
    other = X.assign(
        warmth=pd.Timestamp("2020") + pd.to_timedelta(X.warmth, "D"),
        rain=X.rain.astype("Float64") ** 3,
        soil=X.soil.map({"clay": 7, "loam": 1, "peat": 3, "sand": 5}),
        wet=pd.Categorical(X.wet, [True, False]),
    )
    rows = rng.permutation(N)
    fit = AssociationTest(categorical_features=["soil"])
    fit.fit(other.iloc[rows, ::-1], other_y.iloc[rows], coords[rows])
    assert_allclose(fit.summary().loc[X.columns, RESULTS], wanted, 1e-6)
    alone = AssociationTest().fit(X.rain, y, coords)
    assert alone.pvalue_ == pytest.approx(wanted.pvalue["rain"])


def test_all_containers_agree(survey):
    X, y, coords = survey
    wanted = AssociationTest().fit(X, y, coords)
    table = X.assign(cover=y, east=coords[:, 0], north=coords[:, 1])
    named = AssociationTest(coords_from=["east", "north"])
    codes = X.assign(
        soil=X.soil.map({"clay": 7, "loam": 1, "peat": 3, "sand": 5})
    ).to_numpy(float)
    for fit, *arguments in (
        (named, table, "cover"),
        (named, pl.from_pandas(table), "cover"),
        (
            named,
            xr.Dataset({k: ("site", v.to_numpy()) for k, v in table.items()}),
            "cover",
        ),
        (AssociationTest(), X.convert_dtypes(), y, coords),
        (AssociationTest(), X.to_numpy(), y, coords),
        (AssociationTest(categorical_features=[2, -1]), codes, y, coords),
        (
            AssociationTest(categorical_features=np.arange(4) > 1),
            sparse.csr_array(codes),
            y,
            coords,
        ),
    ):
        fit.fit(*arguments)
        assert_allclose(
            fit.summary().astype(float), wanted.summary().astype(float), 1e-6
        )
    assert_allclose(pickle.loads(pickle.dumps(wanted)).pvalue_, wanted.pvalue_)


def test_rasters_of_flags_are_classes_in_each_layer_of_a_stack(rng):
    dims = ("year", "y", "x")
    cover = rng.choice([10, 20, 30], (2, 12, 12))
    y = xr.DataArray(
        rng.normal(size=cover.shape) + (cover == 20), {"year": [1, 2]}, dims
    )
    X = y.copy(data=cover).assign_attrs(flag_values=[10, 20, 30])
    fit = AssociationTest().fit(X, y, "grid", groups="year")
    year, *cells = np.indices(cover.shape).reshape(3, -1)
    wanted = AssociationTest().fit(
        pd.Categorical(cover.ravel()),
        y.values.ravel(),
        np.transpose(cells),
        groups=year,
    )
    assert fit.is_categorical_ and fit.groups_.tolist() == [1, 2]
    assert (fit.pvalue_, fit.coef_) == pytest.approx((wanted.pvalue_, wanted.coef_))


def test_a_sparse_table_is_never_dense_at_once(rng, monkeypatch):
    is_stored = rng.random((2000, 300)) < 0.02
    X = sparse.csc_array(is_stored * rng.random(is_stored.shape))
    y = rng.normal(size=2000)
    monkeypatch.setattr(sources, "SPARSE_BLOCK", 2**13)
    monkeypatch.setattr(listed, "_BAND_VALUES", 2**13)
    test = AssociationTest(degree=1, bandwidths=[50])
    wanted = test.fit(X[:, -3:].toarray(), y, np.arange(2000)).pvalue_
    tracemalloc.start()
    test.fit(X, y, np.arange(2000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000 * 300
    assert_allclose(test.pvalue_[-3:], wanted)


def test_columns_without_a_test_get_one_warning_and_harm_no_other(survey):
    X, y, coords = survey
    more = X.assign(flat=1.0, site=[f"site {k}" for k in range(N)], empty=np.nan)
    with pytest.warns(UndefinedStatisticWarning) as caught:
        fit = AssociationTest().fit(more, y, coords)
    [message] = [str(each.message) for each in caught]
    for words in (
        "'flat', the values are constant",
        "such as 'site 0'",
        "'empty', too few",
    ):
        assert words in message
    assert np.isnan([fit.pvalue_[4:], fit.coef_[4:], fit.ess_[4:]]).all()
    assert_allclose(
        fit.pvalue_fdr_[:4], AssociationTest().fit(X, y, coords).pvalue_fdr_
    )
    assert "site could not be tested: column 'site' of X holds text" in fit.report()


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, np.ones(N), "y cannot be tested.*constant"),
        ({}, [f"site {k}" for k in range(N)], "y holds text.*'site 0'"),
        ({}, "yield", "y names 'yield'.*'warmth'"),
        ({"target_type": "binary"}, np.arange(N) % 3, "y has 3 classes"),
        (
            {"target_type": "continuous"},
            np.resize([*"ab"], N),
            "classes without an order",
        ),
        ({"target_type": "counts"}, None, "target_type='counts' is not known"),
        ({"degree": 4}, None, "degree must be from 1 to 3"),
        ({"categorical_features": ["soils"]}, None, "names 'soils'"),
        ({"categorical_features": [9]}, None, "position 9"),
        ({"categorical_features": [True]}, None, "mask of 1 values, and X has 4"),
        ({"nan_policy": "raise"}, None, "'rain'"),
    ],
)
def test_bad_input_is_named(survey, options, y, message):
    X, cover, coords = survey
    with pytest.raises(ValueError, match=message):
        AssociationTest(**options).fit(X, cover if y is None else y, coords)


def test_measurements_with_stray_words_are_nan_with_their_reason(survey):
    X, y, coords = survey
    spoilt = X.assign(warmth=["lost", *X.warmth[1:].astype(str)])
    with pytest.warns(UndefinedStatisticWarning, match="'warmth'.*'lost'.*to_numeric"):
        fit = AssociationTest().fit(spoilt, y, coords)
    wanted = AssociationTest().fit(X, y, coords).pvalue_
    assert_allclose(fit.pvalue_, [np.nan, *wanted[1:]])


def test_a_y_of_few_values_is_read_alike_in_any_type(survey):
    X, y, coords = survey
    codes = pd.qcut(y, 3, labels=False)
    fit = AssociationTest().fit(X, codes, coords)
    ordered = AssociationTest().fit(
        X, pd.qcut(y, 3, labels=["low", "mid", "high"]), coords
    )
    assert fit.target_type_ == ordered.target_type_ == "continuous"
    assert_allclose(fit.pvalue_, ordered.pvalue_)
    as_text = AssociationTest().fit(X, "class " + codes.astype(str), coords)
    declared = AssociationTest(target_type="multiclass").fit(X, codes, coords)
    assert_allclose(declared.pvalue_, as_text.pvalue_)


def test_a_covariate_that_acts_by_a_hump_or_by_codes_is_taken_out(rng):
    coords = rng.random((400, 2))
    depth = rng.random(400)
    code = rng.integers(40, size=400)
    effect = 3 * np.exp(-(((depth - 0.5) / 0.07) ** 2)) + rng.normal(size=40)[code]
    y, *columns = effect + rng.normal(size=(21, 400))
    X = pd.DataFrame({f"x{k}": each for k, each in enumerate(columns)})
    assert (AssociationTest().fit(X, y, coords).pvalue_ < 0.001).all()
    fit = AssociationTest(categorical_features=["code"])
    fit.fit(X.assign(depth=depth, code=code), y, coords, covariates=["depth", "code"])
    assert len(fit.pvalue_) == 20 and np.count_nonzero(fit.pvalue_ < 0.05) <= 3


def test_the_report_and_the_plot_tell_relations_from_smoothness(survey):
    X, y, coords = survey
    fit = AssociationTest().fit(X, y, coords)
    assert "hump: cover is highest where warmth is middling" in fit.report()
    assert f"soil is related to cover (strength {fit.coef_[2]:.2f}" in fit.report()
    display = fit.plot(Figure().subplots())
    names = [label.get_text() for label in display.ax_.get_yticklabels()]
    table = fit.summary().sort_values("coef", ascending=False, kind="stable")
    assert names == table.index.tolist()
    for line, drawn in ((display.significant_, True), (display.others_, False)):
        rows = np.flatnonzero((table.pvalue_fdr < 0.05) == drawn)
        assert len(rows)
        assert_allclose(line.get_xydata(), np.c_[table.coef.iloc[rows], -rows])
    trends = AssociationTest().fit(coords[:, :1], coords.sum(axis=1), coords)
    assert "Smoothness alone could explain the relation with x0" in trends.report()
