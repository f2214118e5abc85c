"""What each Display draws is what was fitted, under the right labels."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skspatialassoc import (
    Codispersion,
    CodispersionMap,
    CodispersionMatrix,
    CorrelationTest,
    KernelCodispersion,
    LagCodispersion,
    ModifiedFTest,
    ModifiedTTest,
    ModifiedTTestMatrix,
    TjostheimCorrelation,
)
from skspatialassoc.plotting import (
    CodispersionDisplay,
    CodispersionMapDisplay,
    CorrelogramDisplay,
    MatrixDisplay,
    SiteMapDisplay,
    TjostheimDisplay,
)
from tests import oracle
from tests.cases import cells, sample

BOUNDS = [0.2, 0.4, 0.7]


@pytest.fixture
def data():
    x, y, coords = sample("uniform 2-D")
    return pd.DataFrame({"a": x, "b": y + x**2}), pd.Series(y, name="c"), coords


def legend(display):
    return [text.get_text() for text in display.legend_.get_texts()]


def texts(display):
    return display.ax_.get_xlabel(), display.ax_.get_ylabel(), display.ax_.get_title()


def test_the_codispersion_curves_are_the_coefficients_by_distance(data):
    X, y, coords = data
    drawn = Codispersion(BOUNDS).fit(*data).plot()
    masks = oracle.bin_masks(oracle.distances(coords), BOUNDS)
    for line, name in zip(drawn.lines_, X, strict=True):
        wanted = oracle.codispersion(X[name].to_numpy(), y.to_numpy(), masks)["coef_"]
        assert_allclose(line.get_xydata(), np.c_[BOUNDS, wanted])
    assert legend(drawn) == ["a and c", "b and c"]
    assert texts(drawn) == ("Distance, upper bound of bin", "Codispersion", "")
    assert drawn.ax_.get_ylim() == (-1.05, 1.05)


@pytest.mark.parametrize("feature", ["b", 1])
def test_a_feature_is_picked_by_label_or_position(data, feature):
    fit = Codispersion(BOUNDS).fit(*data)
    drawn = CodispersionDisplay.from_estimator(fit, feature=feature, color="red")
    [line] = drawn.lines_
    assert_array_equal(line.get_ydata(), fit.coef_[1])
    assert (legend(drawn), line.get_color()) == (["b and c"], "red")


@pytest.mark.parametrize(
    ("estimator", "title", "n_lines"),
    [
        (Codispersion(), "Codispersion (first 10 of 12)", 10),
        (ModifiedTTest("log"), "Correlograms (first 9 of 12)", 10),
        (TjostheimCorrelation(), "Features (first 10 of 12)", 10),
    ],
)
def test_a_display_says_when_it_leaves_features_out(estimator, title, n_lines, rng):
    X = rng.normal(size=(90, 12))
    y = rng.normal(size=90)
    coords = rng.random((90, 2))
    drawn = estimator.fit(X, y, coords).plot()
    assert (drawn.ax_.get_title(), len(drawn.lines_)) == (title, n_lines)


def test_the_title_has_the_fitted_direction_and_not_a_later_parameter(data):
    fit = Codispersion(direction=0).fit(*data).set_params(direction=90)
    assert fit.plot().ax_.get_title() == "Codispersion along 0\N{DEGREE SIGN}"


def test_a_curve_is_not_joined_to_a_bin_of_few_pairs_unless_all_are_such(rng):
    sites = np.argwhere(np.ones((13, 13))) * 50.0
    sites[0] = [25, 0]
    curve = Codispersion().fit(*rng.normal(size=(2, 169)), sites)
    drawn = curve.plot()
    assert_array_equal(drawn.lines_[0].get_ydata(), [np.nan, *curve.coef_[1:]])
    assert_array_equal(drawn.few_pairs_[0].get_ydata(), curve.coef_[:1])
    short = Codispersion(3).fit(*rng.normal(size=(2, 13)), "grid")
    assert_array_equal(short.plot().lines_[0].get_ydata(), short.coef_)


def test_lags_of_a_series_are_drawn_in_order_with_their_sign_and_unit(rng):
    months = pd.period_range("2001-01", periods=40, freq="M")
    x, y = (pd.Series(v, months) for v in rng.normal(size=(2, 40)))
    fit = LagCodispersion([15, -2, 1]).fit(x, y)
    drawn = fit.plot()
    assert_array_equal(
        drawn.lines_[0].get_xydata(), np.c_[[-2, 1, 15], [*fit.coef_[1:], np.nan]]
    )
    assert_array_equal(drawn.few_pairs_[0].get_xydata(), [[15, fit.coef_[0]]])
    assert legend(drawn) == ["x and y", "fewer than 30 pairs"]
    assert drawn.ax_.get_xlabel() == "Lag (months)"
    with pytest.raises(TypeError, match="on 1 coordinate"):
        CodispersionMapDisplay.from_estimator(fit)


def test_lag_vectors_are_drawn_by_length_as_unjoined_points():
    fit = KernelCodispersion([[3, 4, 0], [0, 0, 2]], bandwidth=2).fit(*sample("volume"))
    drawn = fit.plot()
    assert_array_equal(drawn.lines_[0].get_xydata(), np.c_[[2, 5], fit.coef_[::-1]])
    assert (drawn.lines_[0].get_linestyle(), drawn.ax_.get_xlabel()) == (
        "None",
        "Length of lag",
    )


def test_the_correlograms_are_morans_i_of_each_feature_and_then_of_y(data):
    X, y, coords = data
    fit = ModifiedTTest("log", n_directions=4).fit(*data)
    masks = oracle.bin_masks(oracle.distances(coords), fit.upper_bounds_)
    sector = oracle.sector_masks(coords, masks, 4)[len(masks) : 2 * len(masks)]
    along = CorrelogramDisplay.from_estimator(fit, direction=1)
    for drawn, chosen in (
        (CorrelogramDisplay.from_estimator(fit, direction="pooled"), masks),
        (along, sector),
    ):
        for line, values in zip(drawn.lines_, (X.a, X.b, y), strict=True):
            wanted = oracle.moran(values.to_numpy(), chosen)
            assert_allclose(line.get_xydata(), np.c_[fit.upper_bounds_, wanted])
        assert drawn.labels == ["a", "b", "c"]
        r = fit.coef_[1]
        ess = fit.ess_[1]
        assert legend(drawn)[1].startswith(f"b: r = {r:.2f}, p")
        assert legend(drawn)[1].endswith(f"worth {ess:.0f} sites")
        assert_array_equal(drawn.n_pairs[-1], [mask.sum() // 2 for mask in chosen])
    assert texts(along)[1:] == ("Moran's I", "Correlograms at 45\N{DEGREE SIGN}")
    with pytest.raises(ValueError, match="below 4"):
        CorrelogramDisplay.from_estimator(fit, direction=4)


def test_the_f_test_draws_the_fitted_values_and_y(data):
    fit = ModifiedFTest("log").fit(*data)
    drawn = fit.plot()
    assert_allclose(
        [line.get_ydata() for line in drawn.lines_], [fit.moran_x_, fit.moran_y_]
    )
    assert drawn.labels == ["fitted values", "c"]


def test_a_log_axis_keeps_the_bin_of_coincident_sites_in_view():
    fit = Codispersion("log").fit(*sample("coincident"))
    ax = fit.plot().ax_
    assert ax.get_xscale() == "symlog"
    assert (
        ax.get_xlim()[0]
        < 0
        == ax.get_xticks()[0]
        < fit.upper_bounds_[-1]
        < ax.get_xlim()[1]
    )


def test_stars_mark_the_pairs_that_are_significant_after_adjustment(rng):
    X = pd.DataFrame(rng.normal(size=(200, 4)), columns=list("abcd"))
    X["c"] -= 2 * X["a"]
    drawn = ModifiedTTestMatrix("log").fit(X, coords=rng.random((200, 2))).plot()
    r = X.corr().to_numpy()
    assert_allclose(drawn.image_.get_array(), r)
    assert drawn.image_.get_clim() == (-1, 1)
    assert len(drawn.text_) == 16
    for text in drawn.text_:
        j, i = text.get_position()
        number = f"{r[i, j]:.2f}".replace("-", "\N{MINUS SIGN}")
        assert text.get_text() == number + ("*" if {i, j} == {0, 2} else "")
        assert text.get_color() == ("white" if i == j or {i, j} == {0, 2} else "black")
    for ticks in (drawn.ax_.get_xticklabels(), drawn.ax_.get_yticklabels()):
        assert [tick.get_text() for tick in ticks] == list("abcd")
    assert drawn.colorbar_.ax.get_ylabel() == "Correlation"


@pytest.mark.parametrize(
    ("bin", "shown", "span"),
    [(None, 1, "1e-09 to 0.2"), (2, 2, "0.2 to 0.4"), (3, 3, "0.4 to 0.7")],
)
def test_the_matrix_is_that_of_the_bin_in_its_title(data, bin, shown, span):
    fit = CodispersionMatrix([1e-9, *BOUNDS]).fit(data[0], coords=data[2])
    drawn = MatrixDisplay.from_estimator(fit, bin=bin, colorbar=False)
    assert_array_equal(drawn.image_.get_array(), fit.coef_[shown])
    assert (drawn.ax_.get_title(), drawn.colorbar_) == (f"Distances from {span}", None)
    with pytest.raises(ValueError, match="from 0 to 3"):
        MatrixDisplay.from_estimator(fit, bin=4)


def test_the_default_matrix_may_rest_on_one_pair():
    X = [[0, 0], [1, -1], [5, 5], [9, 7]]
    drawn = CodispersionMatrix([0.5, 1, 9]).fit(X, coords=[0, 1, 4, 8]).plot()
    assert_allclose(drawn.image_.get_array(), [[1, -1], [-1, 1]])


def test_tjostheims_line_stands_at_the_coefficient_over_its_null(data):
    X, y, coords = data
    fit = TjostheimCorrelation().fit(*data)
    for k, name in enumerate(X):
        drawn = TjostheimDisplay.from_estimator(fit, feature=name)
        wanted = oracle.tjostheim(X[name].to_numpy(), y.to_numpy(), coords)
        assert_allclose(drawn.lines_[0].get_xdata(), wanted)
        at, density = drawn.densities_[0].get_data()
        others = oracle.tjostheim_variances(X[name], y, coords)
        deviation = max(fit.variance_[k], *others) ** 0.5
        assert_allclose(density, stats.norm.pdf(at, scale=deviation))
        assert np.trapezoid(density, at) == pytest.approx(1, abs=1e-4)
        assert legend(drawn) == [f"{name} and c: {wanted:.3f}"]


def test_each_polar_cell_holds_its_sector_and_bin(data):
    fit = CodispersionMap(BOUNDS).fit(*data)
    drawn = CodispersionMapDisplay.from_estimator(fit, feature="b")
    theta, radii = drawn.mesh_.get_coordinates().T
    assert_allclose(np.degrees(theta[:, 0]), np.arange(73) * 5 - 2.5)
    assert_allclose(radii[0], [0, *BOUNDS])
    assert_array_equal(drawn.mesh_.get_array().T, np.r_[fit.coef_[1], fit.coef_[1]])
    assert (drawn.ax_.get_title(), drawn.ax_.get_ylim()) == ("b and c", (0, 0.7))
    assert drawn.colorbar_.ax.get_ylabel() == "Codispersion"


def test_each_lag_is_drawn_at_its_own_place_and_the_opposite(rng):
    where = pd.DataFrame(cells((12, 9), [2, 3]), columns=["east", "north"])
    fit = LagCodispersion([[2, 0], [4, -3]]).fit(*rng.normal(size=(2, 108)), where)
    drawn = fit.plot()
    corners = drawn.mesh_.get_coordinates()
    values = drawn.mesh_.get_array()
    centres = ((corners[1:, 1:] + corners[:-1, :-1]) / 2)[~values.mask]
    first, second = fit.coef_
    assert dict(zip(map(tuple, centres), values.compressed(), strict=True)) == {
        (2, 0): first, (-2, 0): first, (4, -3): second, (-4, 3): second
    }  # fmt: skip
    assert texts(drawn)[:2] == ("Lag in east", "Lag in north")


def test_lags_off_any_grid_are_drawn_as_markers():
    lags = np.array([[0.13, 0], [0.1, np.pi / 10]])
    fit = KernelCodispersion(lags, bandwidth=0.1).fit(*sample("uniform 2-D"))
    markers = fit.plot(plt.subplots()[1]).mesh_
    assert_allclose(markers.get_offsets(), np.r_[-lags, lags])
    assert_array_equal(markers.get_array(), np.tile(fit.coef_, 2))


def test_bubbles_grow_with_the_value_and_longitude_runs_across():
    where = pd.DataFrame({"lat": [59, 60, 61, 60.0], "lon": [5, 7, 6, 9.0]})
    drawn = SiteMapDisplay.from_data(pd.Series([1, 4, 2, np.nan], name="rain"), where)
    order = np.argsort(drawn.scatter_.get_array())
    assert_array_equal(drawn.scatter_.get_offsets()[order], [[5, 59], [6, 61], [7, 60]])
    assert (np.diff(drawn.scatter_.get_sizes()[order]) > 0).all()
    assert drawn.ax_.get_aspect() == pytest.approx(2)
    assert texts(drawn)[:2] == ("lon (degrees)", "lat (degrees)")
    assert drawn.colorbar_.ax.get_ylabel() == "rain"
    with pytest.raises(ValueError, match="got 1 on 1"):
        SiteMapDisplay.from_data([1, 2, 3], [0, 1, 2])


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_each_correlation_stands_under_the_density_that_gives_its_p_value(
    data, alternative
):
    X, y, coords = data
    fit = CorrelationTest(alternative=alternative).fit(X.assign(b=X.a**2), y, coords)
    drawn = fit.plot(color="red")
    labels = ["a and c", "b and c (ranks)"]
    assert_array_equal(drawn.points_.get_xydata(), np.c_[fit.coef_, [0, -1]])
    ends = np.array(drawn.intervals_.get_segments())[..., 0]
    assert_allclose(ends.T, fit.confidence_interval())
    for k, line in enumerate(drawn.densities_):
        at = line.get_xdata()
        height = line.get_ydata() + k
        mass = height / height.sum()
        r = fit.coef_[k]
        beyond = at > r if alternative == "greater" else abs(at) > abs(r)
        assert mass[beyond].sum() == pytest.approx(fit.pvalue_[k], abs=0.01)
        assert mass[drawn.usual[k]].sum() == pytest.approx(0.95, abs=0.003)
        assert (
            drawn.ax_.get_yticklabels()[k]
            .get_text()
            .startswith(f"{labels[k]}\nr = {r:.2f}")
        )
    assert fit.plot(feature="b").labels == ["b and c"]


def test_an_empty_first_column_leaves_the_curve_of_y(meuse):
    soil = meuse.frame
    with pytest.warns(UserWarning, match="too few"):
        fit = ModifiedTTest("log").fit(
            soil[["om", "elev"]].assign(om=np.nan), soil.zinc, meuse.coords
        )
    np.testing.assert_allclose(fit.plot().lines_[-1].get_ydata(), fit.moran_y_[1])


@pytest.mark.parametrize(
    ("alternative", "tails"),
    [("two-sided", (0.025, 0.025)), ("greater", (0, 0.05)), ("less", (0.05, 0))],
)
def test_the_shading_leaves_out_the_tails_that_the_test_rejects(
    alternative, tails, meuse
):
    test = CorrelationTest(alternative=alternative)
    display = test.fit(meuse.frame.elev, meuse.frame.copper, meuse.coords).plot()
    shaded = display.ax_.collections[0].get_paths()[0].vertices[:, 0]
    [grid] = display.grid
    shares = display.density[0] * (grid[1] - grid[0])
    outside = shares[grid < shaded.min()].sum(), shares[grid > shaded.max()].sum()
    assert_allclose(outside, tails, atol=0.003)


def test_a_pair_that_is_significant_only_before_adjustment_gets_no_star(rng):
    fit = ModifiedTTestMatrix("log").fit(
        rng.normal(size=(200, 16)), coords=rng.random((200, 2))
    )
    pvalues = fit.pvalue_[np.triu_indices(16, 1)]
    assert pvalues.min() < 0.05 < stats.false_discovery_control(pvalues).min()
    assert not any("*" in text.get_text() for text in fit.plot().text_)
