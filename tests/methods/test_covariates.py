"""Covariates are taken out as they act, by every test and on every route."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

from skspatialassoc import (
    AssociationTest,
    CellwiseCorrelation,
    CorrelationMatrix,
    CorrelationTest,
    ModifiedFTest,
    ModifiedTTest,
    ModifiedTTestMatrix,
    MultiscaleCorrelation,
    SurrogateTest,
    UndefinedStatisticWarning,
)
from skspatialassoc._methods.correlation import constants, memory_needs
from skspatialassoc._runtime import memory
from skspatialassoc.feature_selection import SpatialFeatureSelector
from tests import oracle
from tests.oracle_covariates import adjusted, are_rare_events, capped, widened
from tests.oracle_details import details_of
from tests.oracle_multiscale import nulls_of, overall_pvalue

pytestmark = pytest.mark.filterwarnings(
    "ignore::skspatialassoc.InfluentialSitesWarning"
)
WIDTHS = [0.1, 0.2]
RECOMMENDED = [CorrelationTest, MultiscaleCorrelation, AssociationTest]
EFFECTS = {
    "0 (curved)": lambda a, b, classes: 2 * np.sin(2 * a),
    "1 (threshold)": lambda a, b, classes: 4 * (b > 0.3),
    "0 x 1": lambda a, b, classes: 2 * a * b,
    "0 x classes": lambda a, b, classes: 2 * a * (classes - 1),
    "the joint effect (curved)": lambda a, b, classes: 4 * np.tanh(2 * (a + b)),
}


def fields(rng, coords, count, reach=0.1):
    root = np.linalg.cholesky(
        np.exp(-cdist(coords, coords) / reach) + 1e-9 * np.eye(len(coords))
    )
    return root @ rng.normal(size=(len(coords), count))


def survey(rng, effect="0 (curved)", n=220, n_features=1, coords=None):
    """Return X and y, which share an effect and nothing else; the sites; and what causes it."""
    coords = rng.random((n, 2)) if coords is None else coords
    maps = fields(rng, coords, n_features + 3)
    classes = rng.integers(3, size=len(coords))
    shared = EFFECTS[effect](*maps[:, :2].T, classes)
    values = maps[:, 2:] + shared[:, None]
    return values[:, 1:].squeeze(), values[:, 0], coords, maps[:, :2], classes


def as_table(numeric, classes):
    return pd.DataFrame(numeric).assign(classes=pd.Categorical(classes))


def overall(fit):
    return getattr(fit, "overall_pvalue_", fit.pvalue_)


@pytest.mark.parametrize("n", [100, 220])
@pytest.mark.parametrize("effect", EFFECTS)
def test_it_equals_the_oracle(effect, n, rng):
    x, y, coords, numeric, classes = survey(rng, effect, n)
    w = rng.uniform(1, 3, n)
    a, b = (
        adjusted(v, numeric, coords, classes=classes, weights=w, by_scale=True)
        for v in (x, y)
    )
    data = a.residuals, b.residuals, coords
    factor = 1 / (1 - max(a.n_terms, b.n_terms) / n)
    nulls = nulls_of(*data, WIDTHS, weights=w)
    whole, bands, details = widened(*nulls, details_of(*data, weights=w), factor)
    fit = MultiscaleCorrelation(WIDTHS, method="pearson")
    fit.fit(x, y, coords, sample_weight=w, covariates=as_table(numeric, classes))
    assert_allclose(fit.coef_, [band.r for band in bands], 1e-6)
    assert_allclose(fit.ess_, [band.ess for band in bands], 1e-6)
    assert fit.overall_pvalue_ == pytest.approx(
        overall_pvalue(whole, bands, details), 1e-5
    )
    if n > 150:
        assert set(fit.adjusted_for_["y"]) == {"0", "1", "classes", *b.added}
        assert effect in b.added and f"from y, {min(b.added)}" in fit.report()


@pytest.mark.parametrize("layout", ["grid", "repeated", "line"])
def test_ties_among_neighbours_equal_the_oracle(layout, rng):
    coords = {
        "grid": np.argwhere(np.ones((14, 15))) / 15,
        "repeated": rng.random((120, 2))[rng.integers(120, size=220)],
        "line": np.arange(200)[:, None] / 100,
    }[layout]
    x, y, coords, numeric, _ = survey(rng, coords=coords)
    numeric += rng.normal(0, 0.01, numeric.shape)
    x, y = np.array([x, y]) + rng.normal(0, 0.3, (2, len(x)))
    a, b = (adjusted(v, numeric, coords) for v in (x, y))
    assert a.curved and b.curved
    wanted = np.corrcoef(a.residuals, b.residuals)[0, 1]
    fit = CorrelationTest(method="pearson").fit(x, y, coords, covariates=numeric)
    assert fit.coef_ == pytest.approx(wanted)
    by_distances = CorrelationTest(method="pearson", metric="precomputed")
    by_distances.fit(x, y, cdist(coords, coords), covariates=numeric)
    assert by_distances.coef_ == pytest.approx(wanted)


def test_every_route_correlates_the_same_residuals(rng, monkeypatch):
    coords = np.arange(240)[:, None] / 100
    X, y, _, numeric, _ = survey(rng, n_features=2, coords=coords)
    X[::9, 1] = np.nan
    wanted = []
    for x in X.T:
        known = ~np.isnan(x)
        left = [
            adjusted(v[known], numeric[known], coords[known]).residuals for v in (x, y)
        ]
        wanted.append(np.corrcoef(left)[0, 1])
    given = {"coords": coords, "covariates": numeric}
    table = np.c_[X, y]
    test = CorrelationTest(method="pearson").fit(X, y, **given)
    assert_allclose(test.coef_, wanted)
    assert_allclose(ModifiedTTest().fit(X, y, **given).coef_, wanted)
    assert ModifiedFTest().fit(X[:, 0], y, **given).coef_ == pytest.approx(
        abs(wanted[0])
    )
    assert_allclose(ModifiedTTestMatrix().fit(table, **given).coef_[:2, 2], wanted)
    selector = SpatialFeatureSelector(test=test).fit(X, y, **given)
    assert_allclose(selector.pvalues_, test.pvalue_)
    assert selector.adjusted_for_ == test.adjusted_for_
    matrix = CorrelationMatrix(method="pearson")
    assert_allclose(matrix.fit(table, **given).pvalue_[:2, 2], test.pvalue_)
    monkeypatch.setattr(constants, "FEW_PAIRS", 0)
    assert matrix.fit(table, **given).coef_[0, 2] == pytest.approx(wanted[0])
    assert matrix.coef_[1, 2] == pytest.approx(wanted[1], abs=0.03)
    assert_allclose(matrix.ess_[:2, 2], test.ess_, 0.15)
    own = np.repeat(numeric[:, :1], 2, axis=1)
    for stack in (X, da.from_array(X, (-1, 1))):
        cells = CellwiseCorrelation(method="pearson", lags=[0, 1])
        cells.fit(stack, y, covariates=[own, numeric[:, 1]])
        assert_allclose(cells.coef_[0], wanted)
        assert float(cells.pvalue_[0, 0]) == pytest.approx(test.pvalue_[0])
    a, b = (adjusted(v, numeric, coords).residuals for v in (X[:, 0], y))
    assert float(cells.coef_[1, 0]) == pytest.approx(np.corrcoef(a[:-1], b[1:])[0, 1])


def test_a_raster_on_dask_is_loaded_for_curves_or_refused(rng, monkeypatch):
    monkeypatch.setattr(constants, "FEWEST_TILED_CELLS", 0)
    height, x, y = rng.normal(size=(3, 40, 40))
    maps = x + height**2, y + height**2
    test = CorrelationTest(rtol=0.02)
    wanted = test.fit(*maps, "grid", covariates=height).coef_
    lazy = [da.from_array(each, 20) for each in maps]
    assert test.fit(*lazy, "grid", covariates=height).coef_ == pytest.approx(wanted)
    assert abs(wanted) < 0.1
    for module in (memory, memory_needs):
        monkeypatch.setattr(module, "total_memory", lambda: 10**5)
    with pytest.raises(MemoryError, match="adjust='linear'"):
        test.fit(*lazy, "grid", covariates=height)


def test_the_textbook_figure_stands_where_it_is_safe(rng):
    coords = rng.random((200, 2))
    maps = fields(rng, coords, 42)
    z = maps[:, :2]
    X = maps[:, 3:] + z[:, :1]
    y = maps[:, 2] + z.sum(axis=1)
    linear = CorrelationTest(adjust="linear").fit(X, y, coords, covariates=z)
    wanted = [np.corrcoef([oracle.residuals(v, z) for v in (x, y)])[0, 1] for x in X.T]
    assert_allclose(linear.coef_, wanted)
    safe = [not any(adjusted(v, z, coords).curved for v in (x, y)) for x in X.T]
    assert np.mean(safe) > 0.8
    fit = CorrelationTest().fit(X, y, coords, covariates=z)
    assert np.isclose(fit.pvalue_, linear.pvalue_, 1e-9, 0).tolist() == safe
    assert linear.adjusted_for_["y"] == ["covariates0", "covariates1"]


def test_heavy_tails_in_the_residuals_take_normal_scores(rng):
    x, y, coords, numeric, _ = survey(rng)
    x = np.exp(x)
    scores = stats.norm.ppf((stats.rankdata(x) - 0.5) / len(x))
    left = [adjusted(v, numeric, coords).residuals for v in (scores, y)]
    fit = CorrelationTest(method="auto").fit(x, y, coords, covariates=numeric)
    assert fit.method_ == "normal scores" and "normal scores" in fit.report()
    assert fit.coef_ == pytest.approx(np.corrcoef(left)[0, 1])
    left = [adjusted(stats.rankdata(v), numeric, coords).residuals for v in (x, y)]
    fit = CorrelationTest(method="spearman").fit(x, y, coords, covariates=numeric)
    assert fit.coef_ == pytest.approx(np.corrcoef(left)[0, 1])


@pytest.mark.parametrize("kind", [*RECOMMENDED, ModifiedTTest])
def test_order_turning_units_and_idle_columns_change_nothing(kind, rng):
    x, y, coords, numeric, _ = survey(rng, "1 (threshold)")
    wanted = overall(kind().fit(x, y, coords, covariates=numeric))
    order = rng.permutation(len(x))
    turned = coords @ [[0.6, 0.8], [-0.8, 0.6]] + 100
    others = np.c_[
        numeric * [-1e6, 1e-4] + 273, np.zeros(len(x)), 2 * numeric[:, 0] + 1
    ]
    found = kind().fit(x[order], y[order], turned[order], covariates=others[order])
    assert_allclose(overall(found), wanted, 1e-5)
    constant = kind().fit(x, y, coords, covariates=np.ones(len(x)))
    assert_allclose(overall(constant), overall(kind().fit(x, y, coords)), 1e-6)


@pytest.mark.filterwarnings("ignore::skspatialassoc.SurrogateMismatchWarning")
@pytest.mark.parametrize("effect", ["0 (curved)", "1 (threshold)", "0 x 1"])
@pytest.mark.parametrize("kind", [*RECOMMENDED, ModifiedTTest, SurrogateTest])
def test_a_shared_effect_is_no_relation_and_a_planted_one_is_found(kind, effect, rng):
    X, y, coords, numeric, _ = survey(rng, effect, n_features=30)
    X[:, 0] += y
    options = {"random_state": 0, "n_surrogates": 199} if kind is SurrogateTest else {}
    found, linear = (
        overall(kind(adjust=adjust, **options).fit(X, y, coords, covariates=numeric))
        < 0.05
        for adjust in ("auto", "linear")
    )
    assert found[0] and found[1:].mean() < 0.2 < linear[1:].mean()


def test_many_irrelevant_covariates_keep_the_level(rng):
    pvalues = []
    for _ in range(4):
        coords = rng.random((200, 2))
        maps = fields(rng, coords, 66)
        fit = CorrelationTest().fit(
            maps[:, 16:], maps[:, 15], coords, covariates=maps[:, :15]
        )
        pvalues.extend(fit.pvalue_)
    assert np.mean(np.less(pvalues, 0.05)) < 0.08


def test_association_holds_with_a_trend_with_gaps_and_with_many_classes(rng):
    coords = rng.random((400, 2))
    z = rng.normal(size=400)
    shared = 2 * z + 7 * coords[:, 0]
    y = shared + rng.normal(size=400)
    X = shared[:, None] + rng.normal(0, 0.5, (400, 20))
    X[y < np.quantile(y, 0.1), :10] = np.nan
    test = AssociationTest(detrend="linear")
    assert (test.fit(X, y, coords, covariates=z).pvalue_ < 0.05).mean() < 0.2
    classes = pd.Categorical(rng.permutation(400) % 25)
    test.fit(rng.normal(size=(400, 12)), classes, coords, covariates=np.c_[z, z**3])
    assert (test.pvalue_ < 0.05).mean() < 0.2


@pytest.mark.parametrize("adjust", ["auto", "linear"])
def test_a_year_its_square_and_its_cube_are_three_terms(adjust, rng):
    coords = rng.random((300, 2))
    year = rng.integers(2013, 2021, 300).astype(float)
    t = (year - 2016.5) / 2
    x, y = t**3 + rng.normal(size=(2, 300))
    for kind in (CorrelationTest, MultiscaleCorrelation, ModifiedTTest):
        raw, centred = (
            kind(adjust=adjust).fit(x, y, coords, covariates=np.c_[v, v**2, v**3]).coef_
            for v in (year, t)
        )
        assert_allclose(raw, centred, atol=1e-6)
    wanted = np.corrcoef([oracle.residuals(v, np.vander(t, 4)) for v in (x, y)])[0, 1]
    assert raw == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("kind", RECOMMENDED)
def test_what_the_covariates_explain_is_nan_at_the_precision_of_its_type(kind, rng):
    coords = rng.random((200, 2))
    height = rng.uniform(0, 1000, 200).astype("float32")
    kelvin = np.float32(288.15) - np.float32(0.0065) * height
    y = rng.normal(size=200)
    for x in (kelvin, np.log(height.astype(float)), coords @ [3, 1]):
        with pytest.warns(UndefinedStatisticWarning, match="covariates explain"):
            fit = kind(detrend="linear").fit(x, y, coords, covariates=height)
        assert np.isnan(overall(fit)) and "covariates explain" in fit.report()
    if kind is not AssociationTest:  # Ranks cannot show so little.
        z = rng.normal(size=200)
        assert overall(kind().fit(z + 1e-8 * y, y, coords[:, 0], covariates=z)) < 1e-6


def rates(rng, count):
    coords = rng.random((300, 2))
    people = np.exp(0.9 * fields(rng, coords, 1) + 0.9 * rng.normal(size=(300, 1)))
    return rng.poisson(
        people * np.exp(0.3 * fields(rng, coords, count))
    ) / people, coords


def test_rates_of_rare_events_are_capped_on_every_route(rng, monkeypatch):
    table, coords = rates(rng, 21)
    table[:, -3:] = rng.poisson(table[:, :1] + 0.2, (300, 3))
    X = table[:, 1:]
    y = table[:, 0]
    rare = np.array([are_rare_events(x, y) for x in X.T])
    assert rare[:-3].mean() > 0.8 and not rare[-3:].any()
    fit = CorrelationTest(method="auto").fit(X, y, coords)
    assert (fit.method_ == "capped").tolist() == rare.tolist()
    wanted = [np.corrcoef(capped(x), capped(y))[0, 1] for x in X.T[rare]]
    assert_allclose(fit.coef_[rare], wanted)
    assert_allclose(CellwiseCorrelation(method="auto").fit(X, y).coef_[rare], wanted)
    monkeypatch.setattr(constants, "FEW_PAIRS", 0)
    matrix = CorrelationMatrix(method="auto").fit(table, None, coords)
    assert_allclose(matrix.coef_[0, 1:], fit.coef_)
    by_ranks = MultiscaleCorrelation(method="spearman").fit(X, y, coords)
    for kind in (MultiscaleCorrelation, AssociationTest):
        found = overall(kind().fit(X, y, coords)) < 0.05
        assert found[:-3].mean() < 0.2 < (overall(by_ranks)[:-3] < 0.05).mean()
        assert found[-3:].all()


def test_zinc_and_organic_matter_given_the_river(meuse):
    soil = meuse.frame
    data = soil.om, soil.zinc, meuse.coords
    fit = MultiscaleCorrelation().fit(*data, covariates=soil.dist)
    linear = MultiscaleCorrelation(adjust="linear").fit(*data, covariates=soil.dist)
    assert len(fit.adjusted_for_["zinc"]) > 1
    assert linear.overall_pvalue_ < 0.01 and fit.overall_pvalue_ > 0.05


def test_adjust_is_checked(meuse):
    with pytest.raises(ValueError, match="adjust='spline' is not known"):
        CorrelationTest(adjust="spline").fit(
            meuse.frame.om, meuse.frame.zinc, meuse.coords
        )
