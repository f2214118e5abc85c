"""Each row of a table holds the numbers that its labels name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import skspatialassoc as ssa
from tests import oracle
from tests.cases import sample

TEST = ["coef", "fstat", "dof", "pvalue", "ess"]
CURVE = ["coef", "variogram_x", "variogram_y", "cross_variogram"]
BOUNDS = [1.0, 2.0, 7.0]


@pytest.fixture
def data():
    x, y, coords = sample("holes")
    return pd.DataFrame({"a": x, "b": y + x**2}), pd.Series(y, name="c"), coords


def masks_of(coords, n_sectors=1):
    masks = oracle.bin_masks(oracle.distances(coords), BOUNDS)
    return oracle.sector_masks(coords, masks, n_sectors)


def assert_holds(rows, wanted, names):
    for name in names:
        assert_allclose(rows[name], wanted[f"{name}_"], 1e-8, 1e-13, err_msg=name)


@pytest.mark.parametrize("m", [1, 3])
def test_the_t_tests_tables(data, m):
    X, y, coords = data
    fit = ssa.ModifiedTTest(BOUNDS, n_directions=m, check_binning=False).fit(*data)
    assert list(fit.summary()) == [*TEST, "n_samples"]
    for name in X:
        wanted = oracle.ttest(X[name].to_numpy(), y.to_numpy(), masks_of(coords, m))
        assert_holds(
            fit.summary().loc[name], wanted | {"n_samples_": len(y)}, fit.summary()
        )
        wanted["upper_bounds_"] = BOUNDS * m
        assert_holds(
            fit.correlogram().loc[name],
            wanted,
            ["upper_bounds", "n_pairs", "moran_x", "moran_y"],
        )
    if m > 1:
        assert list(fit.correlogram().index.unique("direction")) == [0, 60, 120]


@pytest.mark.parametrize("m", [1, 3])
def test_the_f_tests_tables(data, m):
    X, y, coords = data
    fit = ssa.ModifiedFTest(BOUNDS, n_directions=m, check_binning=False).fit(*data)
    design = np.c_[np.ones(len(y)), X]
    wanted = oracle.ttest(
        design @ np.linalg.lstsq(design, y)[0], y.to_numpy(), masks_of(coords, m)
    )
    r = wanted["coef_"]
    dof = wanted["ess_"] - 3
    fstat = dof / 2 * r**2 / (1 - r**2)
    wanted |= {"dof_": dof, "fstat_": fstat, "pvalue_": stats.f.sf(fstat, 2, dof)}
    wanted |= {"dof_num_": 2, "n_samples_": len(y), "upper_bounds_": BOUNDS * m}
    assert_holds(fit.summary().loc["c"], wanted, [*TEST, "dof_num", "n_samples"])
    assert_holds(
        fit.correlogram(), wanted, ["upper_bounds", "n_pairs", "moran_x", "moran_y"]
    )


def test_the_test_matrixs_tables(data):
    X = data[0].assign(c=data[1])
    coords = data[2]
    fit = ssa.ModifiedTTestMatrix(BOUNDS, check_binning=False).fit(X, coords=coords)
    table = fit.summary()
    assert list(table.index) == [("a", "b"), ("a", "c"), ("b", "c")]
    for first, second in table.index:
        wanted = oracle.ttest(
            X[first].to_numpy(), X[second].to_numpy(), masks_of(coords)
        )
        assert_holds(table.loc[first, second], wanted, TEST)
        assert_allclose(fit.correlogram().loc[second].moran, wanted["moran_y_"])
    assert_allclose(table.pvalue_fdr, stats.false_discovery_control(table.pvalue))


def test_the_tables_of_codispersion_by_distance(data):
    X, y, coords = data
    curves = ssa.Codispersion(BOUNDS).fit(*data).summary()
    maps = ssa.CodispersionMap(BOUNDS, n_angles=3).fit(*data).summary()
    matrices = (
        ssa.CodispersionMatrix(BOUNDS).fit(X.assign(c=y), coords=coords).summary()
    )
    for name in X:
        values = (X[name].to_numpy(), y.to_numpy())
        masks = masks_of(coords)
        wanted = oracle.codispersion(*values, masks) | {"upper_bounds_": BOUNDS}
        assert_holds(curves.loc[name], wanted, ["upper_bounds", "n_pairs", *CURVE])
        rows = matrices.xs((name, "c"), level=["feature_x", "feature_y"])
        assert_holds(
            rows, wanted, ["upper_bounds", "n_pairs", "coef", "cross_variogram"]
        )
        along = oracle.codispersion(
            *values, [m & oracle.along(coords, 60, 22.5) for m in masks]
        )
        assert_holds(
            maps.loc[name, 1], along | {"angles_": 60}, ["angles", "n_pairs", *CURVE]
        )


def test_the_tables_by_lag(data):
    X, y, coords = data
    lags = np.array([[0.3, 0], [0.6, -0.9]])
    values = (X.b.to_numpy(), y.to_numpy(), coords)
    exact = ssa.LagCodispersion(lags).fit(*data).summary().loc["b"]
    assert_holds(exact, oracle.lag_codispersion(*values, lags), ["n_pairs", *CURVE])
    smooth = ssa.KernelCodispersion(lags, bandwidth=0.5).fit(*data).summary().loc["b"]
    assert_holds(
        smooth, oracle.kernel_codispersion(*values, lags, 0.5, "epanechnikov"), CURVE
    )
    for table in exact, smooth:
        assert_array_equal(table[["lags_0", "lags_1"]], lags)
    assert list(ssa.LagCodispersion([2, 5]).fit(X.a, y, "grid").summary().lags) == [
        2,
        5,
    ]


def test_tjostheims_table(data):
    X, y, coords = data
    row = ssa.TjostheimCorrelation().fit(*data).summary().loc["b"]
    coef = oracle.tjostheim(X.b.to_numpy(), y.to_numpy(), coords)
    scatter = np.cov(coords.T)
    variance = (scatter**2).sum() / np.trace(scatter) ** 2 / (len(y) - 1)
    z = coef / max(variance, *oracle.tjostheim_variances(X.b, y, coords)) ** 0.5
    assert_allclose(row, [coef, variance, z, 2 * stats.norm.sf(abs(z)), len(y)])
