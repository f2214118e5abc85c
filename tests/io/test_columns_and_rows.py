"""A column means the same, and its rows are paired alike, in every container and argument."""

import itertools
import sys
import types

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from scipy import sparse, stats
from scipy.spatial.distance import cdist
from sklearn.utils import get_tags

from skspatialassoc import (
    CorrelationMatrix,
    CorrelationTest,
    LocalCorrelation,
    ModifiedFTest,
    MultiscaleCorrelation,
    SurrogateTest,
    TooLargeError,
)
from skspatialassoc._io import sources
from skspatialassoc._runtime import memory
from skspatialassoc.feature_selection import SpatialFeatureSelector
from skspatialassoc.surrogates import make_surrogates
from tests import oracle
from tests.cases import assert_matches
from tests.io.test_roles import follow

LEVELS = ["poor", "fair", "good"]
ORDERED = {
    "pandas": lambda codes: pd.Categorical.from_codes(codes, LEVELS, ordered=True),
    "intervals": lambda codes: pd.cut(codes, 3),
    "polars": lambda codes: pl.Series(np.take(LEVELS, codes), dtype=pl.Enum(LEVELS)),
    "arrow": lambda codes: pa.DictionaryArray.from_arrays(codes, LEVELS, ordered=True),
    "arrow in pandas": lambda codes: pd.arrays.ArrowExtensionArray(
        ORDERED["arrow"](codes)
    ),
}


@pytest.mark.parametrize("form", ORDERED)
def test_ordered_classes_are_ranked_in_their_order_as_x_and_as_y(form, rng):
    codes = rng.integers(3, size=90)
    other = codes + rng.normal(size=90)
    test = CorrelationTest(method="spearman")
    for data in ((ORDERED[form](codes), other), (other, ORDERED[form](codes))):
        assert test.fit(*data, "grid").coef_ == pytest.approx(
            stats.spearmanr(codes, other)[0]
        )


def test_padded_labels_are_one_class_in_y_covariates_and_groups(rng):
    x, y = rng.normal(size=(2, 90))
    clean = rng.choice(["NA", "EU"], 90)
    padded = np.char.add(clean, rng.choice(["", " "], 90))
    coords = rng.random((90, 2))
    fit = CorrelationTest().fit(x, y, coords, groups=padded)
    assert fit.groups_.tolist() == ["EU", "NA"]
    assert_matches(fit, CorrelationTest().fit(x, y, coords, groups=clean))
    selector = SpatialFeatureSelector("k_best", k=1, test=CorrelationTest())
    wanted = selector.fit(x[:, None], clean == "EU", coords).pvalues_
    words = np.char.replace(padded, "NA", "US")
    assert selector.fit(x[:, None], words, coords).pvalues_ == pytest.approx(wanted)
    wanted = CorrelationTest().fit(x, y, coords, covariates=clean == "EU")
    assert_matches(CorrelationTest().fit(x, y, coords, covariates=words), wanted)


def test_dates_as_a_covariate_are_days(rng):
    x, y = rng.normal(size=(2, 60))
    days = rng.integers(900, size=60)
    dates = pd.Timestamp("2001") + pd.to_timedelta(days, "D")
    wanted = np.corrcoef([oracle.residuals(v, days) for v in (x, y)])[0, 1]
    assert CorrelationTest().fit(x, y, "grid", covariates=dates).coef_ == pytest.approx(
        wanted
    )


@pytest.mark.parametrize(
    "names",
    list(
        itertools.combinations(
            ["y", "coords", "sample_weight", "covariates", "groups"], 2
        )
    ),
)
def test_any_two_arguments_in_other_orders_are_refused_beside_a_plain_x(names, rng):
    given = {
        name: rng.random(40)
        for name in ("X", "y", "coords", "sample_weight", "covariates")
    }
    given["groups"] = np.arange(40) % 2
    labels = np.array([f"site {k}" for k in range(40)])
    first, second = names
    given[first] = pd.Series(given[first], labels)
    given[second] = pd.Series(given[second], labels)
    wanted = CorrelationTest().fit(**given)
    given[second] = given[second].iloc[::-1]
    with pytest.raises(ValueError, match="another order") as error:
        CorrelationTest().fit(**given)
    cured = follow(error, **given)
    assert (
        CorrelationTest().fit(**{k: cured[k] for k in given}).n_samples_
        == wanted.n_samples_
    )


def test_tables_as_images_are_paired_by_their_labels(rng):
    table = pd.DataFrame(
        rng.normal(size=(8, 9)), np.arange(8.0) + 10, np.arange(9.0) + 20
    )
    with pytest.raises(ValueError, match="columns of X") as error:
        CorrelationTest().fit(table.iloc[:, ::-1], table, "grid")
    cured = follow(error, X=table.iloc[:, ::-1], y=table)["X"]
    assert CorrelationTest().fit(cured, table, "grid").coef_ == pytest.approx(1)
    y = xr.DataArray(
        table.to_numpy(), {"y": table.index, "x": table.columns}, ("y", "x")
    )
    with pytest.raises(ValueError, match="coordinate 'x'") as error:
        CorrelationTest().fit(table.iloc[:, ::-1], y)
    cured = follow(error, X=table.iloc[:, ::-1], y=y)["X"]
    assert CorrelationTest().fit(cured, y).coef_ == pytest.approx(1)


class AnnData:
    """The part of an AnnData that we read. The real one would hold the tests back to pandas 2."""

    isbacked = False

    def __init__(self, X, obs, places):
        self.X = X
        self.obs = obs
        self.obs_names = obs.index
        self.var_names = pd.Index([f"gene {k}" for k in range(X.shape[1])])
        self.obsm = {"spatial": places}

    def __getitem__(self, rows):
        return AnnData(self.X[rows], self.obs.iloc[rows], self.obsm["spatial"][rows])


class Raw:
    def __init__(self, whole):
        self.to_adata = lambda: whole


@pytest.fixture
def spots(rng, monkeypatch):
    monkeypatch.setitem(
        sys.modules, "anndata", types.SimpleNamespace(AnnData=AnnData, Raw=Raw)
    )
    obs = pd.DataFrame(
        rng.random((80, 2)), [f"spot {k}" for k in range(80)], ["row", "col"]
    )
    return AnnData(rng.normal(size=(80, 1)), obs, rng.random((80, 2)))


def test_anndata_at_the_same_places_in_another_order_is_refused_with_the_cure(spots):
    y = spots[np.arange(80)[::-1]]
    y = AnnData(
        y.X, y.obs.set_axis([f"pixel {k}" for k in range(80)]), y.obsm["spatial"]
    )
    with pytest.raises(ValueError, match="different places") as error:
        CorrelationTest().fit(spots, y)
    cured = follow(error, X=spots, y=y)["y"]
    assert CorrelationTest().fit(Raw(spots), cured).coef_ == pytest.approx([1])


def test_coordinates_are_named_in_obs_and_in_a_dataset_as_in_a_table(spots, rng):
    y = rng.normal(size=80)
    test = CorrelationTest(coords_from=["row", "col"])
    wanted = CorrelationTest().fit(spots.X, y, spots.obs.to_numpy())
    assert_matches(test.fit(spots, y), wanted)
    assert_matches(test.fit(spots.obs.assign(gene=spots.X).to_xarray(), y), wanted)
    with pytest.raises(ValueError, match="does not name variables"):
        test.fit(spots.obs.drop(columns="col").to_xarray(), y)


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_half_filled_distance_matrix_is_mirrored(blank, turn, rng):
    x, y = rng.normal(size=(2, 50))
    full = cdist(*[rng.random((50, 2))] * 2)
    half = turn(np.where(np.tri(50, k=-1, dtype=bool), full, blank))
    wanted = CorrelationTest(metric="precomputed").fit(x, y, full)
    assert_matches(CorrelationTest(metric="precomputed").fit(x, y, half), wanted)


def test_sizes_are_refused_before_any_value_is_read(rng, monkeypatch):
    monkeypatch.setattr(memory, "_machine_memory", lambda root: 2e9)
    monkeypatch.setattr(sources, "_read_blocks", lambda *_: pytest.fail("it was read"))
    X = sparse.eye_array(20_000, format="csr")
    y = rng.normal(size=20_000)
    for call in (
        lambda: CorrelationMatrix().fit(X, None, "grid"),
        lambda: LocalCorrelation(3).fit(X, y, "grid"),
        lambda: make_surrogates(y, "grid", n_surrogates=100_000),
        lambda: SurrogateTest(n_surrogates=10**9).fit(y, y, "grid"),
    ):
        with pytest.raises(TooLargeError):
            call()


def test_too_many_bandwidths_or_coordinates_are_refused_with_the_limit(rng):
    x, y = rng.normal(size=(2, 100))
    with pytest.raises(ValueError, match="the limit is 1,000"):
        MultiscaleCorrelation(np.linspace(1, 20, 100_000)).fit(x, y, "grid")
    with pytest.raises(ValueError, match="at most 32 coordinates, and coords has 33"):
        MultiscaleCorrelation().fit(x, y, rng.random((100, 33)))
    with pytest.raises(ValueError, match="at most 128 coordinates, and coords has 900"):
        CorrelationTest().fit(x, y, rng.random((100, 900)))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        CorrelationTest(),
        CorrelationMatrix(nan_policy="raise"),
        SurrogateTest(ModifiedFTest(), n_surrogates=3),
        SurrogateTest(CorrelationTest(nan_policy="raise"), n_surrogates=3),
        SpatialFeatureSelector(test=CorrelationTest(nan_policy="raise")),
    ],
    ids=repr,
)
def test_the_tags_say_what_fit_takes(estimator, rng):
    X = rng.normal(size=(60, 2))
    y = rng.normal(size=60)

    def takes(*data):
        try:
            estimator.fit(*data, rng.random((60, 2)))
        except (TypeError, ValueError):
            return False
        return True

    tags = get_tags(estimator)
    assert takes(sparse.csr_array(X), y) == tags.input_tags.sparse
    assert takes(np.r_[X[1:], [[np.nan, 0]]], y) == tags.input_tags.allow_nan
    assert takes(X, X**2) == tags.target_tags.multi_output
    assert takes(X, None) != tags.target_tags.required


def test_y_may_name_a_column_of_obs_unless_a_variable_has_that_name_too(spots):
    wanted = np.corrcoef(spots.X[:, 0], spots.obs.row)[0, 1]
    assert CorrelationTest().fit(spots, "row").coef_ == pytest.approx([wanted])
    spots.obs["gene 0"] = spots.obs.row
    with pytest.raises(ValueError, match="2 columns are named so"):
        CorrelationTest().fit(spots, "gene 0")


def test_the_advice_for_anndata_in_another_order_runs(spots):
    y = spots[np.arange(80)[::-1]]
    with pytest.raises(ValueError, match="another order") as error:
        CorrelationTest().fit(spots, y)
    cured = follow(error, X=spots, y=y)["y"]
    assert CorrelationTest().fit(spots, cured).coef_ == pytest.approx([1])
