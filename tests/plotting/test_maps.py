"""Local maps, grids and marks of significance are drawn where they belong."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from skspatialassoc import (
    Codispersion,
    CodispersionMap,
    LagCodispersion,
    LocalCorrelation,
    ModifiedTTest,
    SurrogateTest,
    TjostheimCorrelation,
)
from skspatialassoc.plotting import SiteMapDisplay
from tests.cases import sample


def colour_at(display, x, y):
    display.figure_.canvas.draw()
    pixels = np.asarray(display.figure_.canvas.buffer_rgba())
    column, row = display.ax_.transData.transform((x, y)).astype(int)
    return pixels[len(pixels) - row, column, :3] / 255


def test_a_raster_is_north_up_with_grey_gaps_and_an_outlined_patch(rng):
    a, b = rng.normal(size=(2, 40, 50))
    b[:20, :20], a[30:, 40:] = a[:20, :20], np.nan  # The north-west agrees.
    axes = {"y": 400.0 - 10 * np.arange(40), "x": 10.0 * np.arange(50)}
    X, y = (xr.DataArray(v, axes, ("y", "x")) for v in (a, b))
    test = SurrogateTest(LocalCorrelation(25), n_surrogates=39, random_state=0).fit(
        X, y
    )
    drawn = test.plot()
    assert not drawn.ax_.yaxis_inverted()
    assert_allclose(colour_at(drawn, 60, 350), drawn.map_.to_rgba(1.0)[:3], atol=0.02)
    assert_allclose(colour_at(drawn, 450, 50), 0.72, atol=0.01)
    assert_array_equal(drawn.map_.get_array().filled(np.nan), test.coef_[::-1])
    # By the even-odd rule, a ray from a cell crosses the outline oddly often if it is inside.
    ends = np.array(drawn.outline_.get_segments())
    upright = ends[ends[:, 0, 0] == ends[:, 1, 0]].mean(axis=1)
    crossings = (upright[:, 0] > axes["x"][:, None]) & (
        upright[:, 1] == axes["y"][:, None, None]
    )
    assert_array_equal(crossings.sum(axis=-1) % 2, test.adjusted_pvalue_ <= 0.05)
    assert (test.adjusted_pvalue_[:12, :12] <= 0.05).all()


@pytest.mark.filterwarnings("ignore::skspatialassoc.SurrogateMismatchWarning")
def test_sites_are_dots_and_a_series_is_a_curve(meuse):
    test = SurrogateTest(LocalCorrelation(300), n_surrogates=99, random_state=0).fit(
        meuse.frame.om, meuse.frame.zinc, meuse.coords
    )
    drawn = test.plot(scale="data")
    known = meuse.frame.om.notna()
    assert_array_equal(drawn.map_.get_offsets(), meuse.coords[known])
    assert_array_equal(drawn.map_.get_array(), test.coef_[known])
    assert_array_equal(
        drawn.outline_.get_offsets(), meuse.coords[test.adjusted_pvalue_ <= 0.05]
    )
    assert drawn.outline_.get_zorder() < drawn.map_.get_zorder()
    assert drawn.map_.get_clim() == (-np.nanmax(test.coef_), np.nanmax(test.coef_))
    x, y, times = sample("gaps")
    fit = LocalCorrelation().fit(x, y, times)
    order = times.argsort(axis=None)
    assert_array_equal(fit.plot().map_.get_xydata(), np.c_[times, fit.coef_][order])


def test_a_curve_lies_in_its_envelope_and_single_values_beside_theirs():
    x, y, coords = sample("uniform 2-D")
    X = pd.DataFrame({"a": x, "b": y + x})
    test = SurrogateTest(Codispersion([0.2, 0.5]), n_surrogates=39).fit(X, y, coords)
    [band] = test.plot(feature="b").envelopes_
    low, high = test.envelope()
    assert set(map(tuple, band.get_paths()[0].vertices)) == {
        *zip([0.2, 0.5] * 2, [*low[1], *high[1]], strict=True)
    }
    drawn = test.set_params(estimator=None).fit(X, y, coords).plot()
    assert_array_equal(drawn.points_.get_xydata(), np.c_[test.coef_, [0, -1]])
    assert_array_equal(
        np.array(drawn.envelopes_.get_segments())[..., 0].T, test.envelope()
    )
    ranks = TjostheimCorrelation().fit(X, y, coords)
    drawn = ranks.plot()
    assert_array_equal(
        [line.get_xydata()[0] for line in drawn.lines_], np.c_[ranks.coef_, [0, -1]]
    )
    assert_allclose(
        np.ptp(np.array(drawn.ax_.collections[0].get_segments())[..., 0], axis=1),
        3.92 * ranks.coef_ / ranks.zscore_,
        1e-4,
    )


@pytest.mark.filterwarnings("ignore::skspatialassoc.SurrogateMismatchWarning")
def test_cells_with_few_pairs_or_significant_ones_are_marked(meuse):
    test = SurrogateTest(
        CodispersionMap([100, 1000], n_angles=6, angle_tolerance=15),
        n_surrogates=99,
        random_state=0,
    )
    drawn = test.fit(
        np.log(meuse.frame.lead), np.log(meuse.frame.zinc), meuse.coords
    ).plot()
    few = (test.estimator_.n_pairs_ < 30) & ~np.isnan(test.coef_)
    for marks, cells in (
        (drawn.few_pairs_, few),
        (drawn.significant_, test.adjusted_pvalue_ <= 0.05),
    ):
        angle, ring = np.nonzero(np.r_[cells, cells])
        assert len(angle)
        assert_allclose(
            marks.get_xydata(), np.c_[np.radians(30 * angle), np.array([50, 550])[ring]]
        )


def test_the_default_lags_show_their_numbers_between_whole_ticks(rng):
    fit = LagCodispersion().fit(*rng.normal(size=(2, 9, 9)), "grid")
    ax = fit.plot().ax_
    assert {
        text.xy[::-1][0]: float(text.get_text().replace("\N{MINUS SIGN}", "-"))
        for text in ax.texts[:4]
    } == {
        1: round(fit.coef_[0], 2),
        -1: round(fit.coef_[0], 2),
        0: round(fit.coef_[1], 2),
    }
    assert ax.get_xlim() == (-3.5, 3.5) and not (ax.get_xticks() % 1).any()


def test_directions_have_curves_of_their_own():
    fit = ModifiedTTest("log", n_directions=2).fit(*sample("uniform 2-D"))
    drawn = fit.plot()
    assert_allclose(
        [line.get_ydata() for line in drawn.lines_], np.r_[fit.moran_x_, fit.moran_y_]
    )
    assert [line.get_linestyle() for line in drawn.lines_] == ["-", "-", "--", "--"]
    assert drawn.legend_.get_texts()[3].get_text() == "y at 90\N{DEGREE SIGN}"
    assert f"worth {fit.ess_:.0f} sites" in drawn.ax_.get_title()


@pytest.mark.parametrize("shift", [0, -9])
def test_a_grid_is_an_image_and_bubbles_put_the_largest_on_top(shift, rng):
    image = rng.normal(size=(5, 7)) + shift
    image[2] = np.nan
    drawn = SiteMapDisplay.from_data(image, "grid")
    assert_array_equal(drawn.scatter_.get_array().filled(np.nan), image)
    assert_allclose(drawn.scatter_.get_coordinates()[:, 0, 1], np.arange(6) - 0.5)
    assert drawn.scatter_.cmap.name == ("viridis" if shift else "RdBu_r")
    bubbles = SiteMapDisplay.from_data(
        image[0], rng.random((7, 2)) + 59.5, metric="great_circle"
    )
    assert_array_equal(np.abs(bubbles.scatter_.get_array()), np.sort(np.abs(image[0])))
    assert bubbles.ax_.get_aspect() == pytest.approx(2, rel=0.02)
