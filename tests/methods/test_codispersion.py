import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skspatialassoc import (
    Codispersion,
    CodispersionMap,
    CodispersionMatrix,
    KernelCodispersion,
    LagCodispersion,
    SuspiciousInputWarning,
    UndefinedStatisticWarning,
)
from tests import oracle
from tests.cases import assert_matches, cells, sample


def test_one_bin_over_all_pairs_is_pearsons_r():
    x, y, coords = sample("uniform 2-D")
    assert Codispersion(1, tail="pool").fit(x, y, coords).coef_ == pytest.approx(
        [np.corrcoef(x, y)[0, 1]]
    )


def test_max_distance_ends_the_last_bin():
    fit = Codispersion(4, max_distance=0.2).fit(*sample("uniform 2-D"))
    assert_allclose(fit.upper_bounds_, [0.05, 0.1, 0.15, 0.2])


@pytest.mark.parametrize("algorithm", ["brute", "tree", "fft"])
@pytest.mark.filterwarnings("ignore:.*no two sites are at")
def test_no_pair_in_reach_gives_nan_and_says_why(algorithm):
    with pytest.warns(
        SuspiciousInputWarning, match="0.1 is below the sites' spacing of 0.3"
    ):
        fit = Codispersion(2, max_distance=0.1, algorithm=algorithm).fit(
            *sample("holes")
        )
    assert fit.n_pairs_.tolist() == [0, 0]
    assert np.isnan([fit.coef_, fit.variogram_x_]).all()


def test_a_constant_column_is_nan_and_spares_the_rest(meuse):
    X = meuse.frame[["elev", "zinc"]].assign(flat=0.3)
    with pytest.warns(UndefinedStatisticWarning, match="'flat'.*constant"):
        curves = Codispersion().fit(X, meuse.frame.zinc, meuse.coords)
    with pytest.warns(UndefinedStatisticWarning, match="'flat'.*constant"):
        matrix = CodispersionMatrix().fit(X, coords=meuse.coords)
    assert np.isnan(curves.coef_).all(axis=1).tolist() == [False, False, True]
    assert_allclose(matrix.coef_[:, :, 1], curves.coef_.T)


def test_matrices_of_complete_rows_are_positive_semidefinite(meuse):
    fit = CodispersionMatrix(coords_from=["x", "y"]).fit(meuse.frame.dropna())
    assert (fit.n_samples_, fit.coef_.shape) == (153, (13, 7, 7))
    assert np.linalg.eigvalsh(fit.coef_).min() >= 0
    assert fit.summary().loc[(2, "lead", "om")].coef == fit.coef_[2, 2, 6]


def test_a_grid_of_features_has_them_on_its_last_axis(rng):
    X = rng.normal(size=(9, 7, 3))
    listed = CodispersionMatrix(3).fit(X.reshape(-1, 3), coords=cells((9, 7)))
    assert_matches(CodispersionMatrix(3).fit(X, coords="grid"), listed)
    fit = CodispersionMap(3, n_angles=4).fit(X, X[..., 0], "grid")
    assert fit.coef_.shape == fit.n_pairs_.shape == (3, 4, 3)
    assert_array_equal(fit.summary().coef, fit.coef_.ravel())


def test_max_lag_lists_one_of_each_opposite_lags():
    x, y, coords = sample("holes")
    fit = LagCodispersion(max_lag=0.6).fit(x, y, coords)
    assert_allclose(fit.lags_ / 0.3, [[0, 1], [0, 2], [1, -1], [1, 0], [1, 1], [2, 0]])
    assert_matches(fit, oracle.lag_codispersion(x, y, coords, fit.lags_))
    assert LagCodispersion(max_lag=3).fit(x, y, "grid").summary().lags.tolist() == [
        1,
        2,
        3,
    ]
    assert_allclose(LagCodispersion().fit(x, y, coords).lags_, [[0.3, 0], [0, 0.3]])


def test_lags_on_a_sparse_series_are_found(rng):
    starts = rng.choice(10**8, 50, replace=False) * 10
    coords = np.r_[starts, starts + 1]
    x, y = rng.normal(size=(2, 100))
    assert_matches(
        LagCodispersion([1]).fit(x, y, coords),
        oracle.lag_codispersion(x, y, coords, [[1]]),
    )


@pytest.mark.parametrize(
    ("layout", "lag"), [("holes", [0.45, 0]), ("uniform 2-D", [0.1, 0])]
)
def test_lags_off_the_lattice_point_to_the_kernel_estimator(layout, lag):
    with pytest.raises(ValueError, match="KernelCodispersion"):
        LagCodispersion([lag]).fit(*sample(layout))


def test_rounded_coordinates_do_not_pass_for_a_lattice(meuse):
    with pytest.raises(ValueError, match="KernelCodispersion"):
        LagCodispersion([[100, 0]]).fit(
            meuse.frame.zinc, meuse.frame.elev, meuse.coords
        )


def test_separate_bandwidths_serve_their_own_terms():
    x, y, coords = sample("uniform 2-D")
    bandwidth = {"x": 0.1, "y": 0.2, "cross": 0.3}
    fit = KernelCodispersion([[0.1, 0.2]], bandwidth=bandwidth).fit(x, y, coords)
    for key, name in (
        ("x", "variogram_x_"),
        ("y", "variogram_y_"),
        ("cross", "cross_variogram_"),
    ):
        expected = oracle.kernel_codispersion(
            x, y, coords, fit.lags_, bandwidth[key], "epanechnikov"
        )
        assert_allclose(getattr(fit, name), expected[name])
    assert "n_pairs" not in fit.summary()


def test_with_separate_bandwidths_the_coefficient_may_pass_one():
    """The cross term's wider window takes in longer, and so larger, increments."""
    along = np.arange(40.0)
    fit = KernelCodispersion([1], bandwidth={"x": 0.5, "y": 0.5, "cross": 5})
    fit.fit(along, along, along)
    assert fit.coef_ == pytest.approx(fit.cross_variogram_ / 0.5)
    assert fit.coef_ > 1
