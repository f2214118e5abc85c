"""The pictures by scale draw the fitted numbers, and the bands at their places."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skspatialassoc import (
    Codispersion,
    CorrelationTest,
    MultiscaleCorrelation,
    MultiscaleRegression,
    SurrogateTest,
)
from skspatialassoc.plotting import ScaleBandsDisplay
from skspatialassoc.scales import split_scales
from tests.cases import sample


def test_each_band_has_its_correlation_interval_mark_and_shares():
    x, y, coords = sample("uniform 2-D")
    fit = MultiscaleCorrelation([0.05, 0.2]).fit(
        pd.DataFrame({"a": x**2, "b": x}), y, coords
    )
    drawn = fit.plot(feature="b")
    significant = fit.adjusted_pvalue_[1] < 0.05
    assert significant.any() and not significant.all()
    points = np.c_[range(3), fit.coef_[1]]
    assert_array_equal(drawn.line_.get_xydata(), points)
    assert_array_equal(drawn.significant_.get_xydata(), points[significant])
    ends = np.array(drawn.intervals_.get_segments())[..., 1].T
    assert_array_equal((ends[0] > 0) | (ends[1] < 0), significant)
    best = fit.pvalue_[1].argmin()
    assert_allclose(
        ends[:, best], np.array(fit.confidence_interval(1 - 0.05 / 3))[:, 1, best]
    )
    assert_allclose([drawn.low, drawn.high], np.array(fit.confidence_interval())[:, 1])
    assert drawn.ax_.get_ylim()[1] == 1
    heights = [[bar.get_height() for bar in bars] for bars in drawn.bars_]
    assert_allclose(heights, [fit.variance_share_x_[1], fit.variance_share_y_[1]])
    ticks = [tick.get_text() for tick in drawn.ax_.get_xticklabels()]
    assert ticks == ["below 0.05", "0.05 to 0.2", "above 0.2"]
    assert [text.get_text() for text in drawn.shares_ax_.get_legend().get_texts()] == [
        "b",
        "y",
    ]


def test_the_panels_hold_the_bands_of_both_maps(rng):
    for layout in ("uniform 2-D", "gaps", "image"):
        x, y, coords = (
            (*rng.normal(size=(2, 9, 7)), "grid")
            if layout == "image"
            else sample(layout)
        )
        drawn = ScaleBandsDisplay.from_data(x, y, coords)
        for artists, values in zip(drawn.maps_.T, (x, y), strict=True):
            bands = np.moveaxis(split_scales(values, coords)[0], -1, 0)
            for artist, band in zip(artists, bands, strict=True):
                if layout == "gaps":
                    assert_allclose(
                        artist.get_ydata(),
                        band[coords.argsort(axis=None)] - band.mean(),
                        atol=1e-9,
                    )
                else:
                    assert_allclose(artist.get_array(), band - band.mean(), atol=1e-9)
        assert [ax.get_title() for ax in drawn.axes_[0]] == ["x", "y"]
    assert drawn.axes_[0, 0].yaxis_inverted()


@pytest.mark.parametrize(
    "kind", [MultiscaleCorrelation, MultiscaleRegression, Codispersion]
)
def test_a_unit_labels_plain_coordinates_and_never_overrules_a_declared_one(
    kind, meuse
):
    maps = meuse.frame.elev, meuse.frame.zinc
    plain = kind().fit(*maps, np.array(meuse.coords))
    declared = kind().fit(*maps, meuse.coords)
    assert plain.report(unit="m") == declared.report() == declared.report(unit="m")
    assert plain.plot(unit="m").ax_.get_xlabel().endswith("(m)")
    assert plain.distance_unit_ is None
    with pytest.raises(ValueError, match="gave them in m"):
        declared.plot(unit="km")


def test_a_unit_reaches_the_estimator_within_a_surrogate_test(meuse):
    test = SurrogateTest(Codispersion(4), n_surrogates=39, random_state=0)
    test.fit(meuse.frame.elev, meuse.frame.zinc, np.array(meuse.coords))
    assert test.plot(unit="m").ax_.get_xlabel().endswith("(m)")


def test_the_names_of_bands_in_metres_do_not_overlap(rng):
    fit = MultiscaleCorrelation().fit(
        *rng.normal(size=(2, 1500)), 60_000 * rng.random((1500, 2))
    )
    display = fit.plot()
    display.figure_.canvas.draw()
    boxes = [text.get_window_extent() for text in display.ax_.get_xticklabels()]
    assert len(boxes) == len(fit.bandwidths_) + 1
    assert not any(a.overlaps(b) for a, b in pairwise(boxes))


@pytest.mark.parametrize("trend", [0, 3])
def test_the_figure_explains_a_null_with_two_humps(trend, rng):
    sites = rng.random((200, 2))
    x, y = trend * sites[:, 0] + rng.normal(size=(2, 200))
    notes = [
        text.get_text() for text in CorrelationTest().fit(x, y, sites).plot().ax_.texts
    ]
    assert any("trend" in note for note in notes) == bool(trend)


def test_the_bands_of_a_dated_series_are_drawn_at_durations(rng):
    dates = pd.date_range("2020-01-01", periods=120, freq="D")
    x, y = (pd.Series(values, dates) for values in rng.normal(size=(2, 120)))
    widths = pd.to_timedelta([3, 14], unit="D")
    drawn = ScaleBandsDisplay.from_data(x, y, bandwidths=widths)
    assert_allclose(drawn.bandwidths, [3, 14])
    assert drawn.unit == "days"
