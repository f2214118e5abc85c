import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from skspatialassoc import (
    Codispersion,
    CodispersionMap,
    CodispersionMatrix,
    KernelCodispersion,
    LagCodispersion,
    ModifiedFTest,
    ModifiedTTest,
    ModifiedTTestMatrix,
    TjostheimCorrelation,
    plotting,
)
from tests.cases import cells, sample

NAME = r"cost $\x and $ tax"


@pytest.mark.parametrize(
    ("estimator", "display"),
    [
        (ModifiedTTest("log", n_directions=2), "CorrelogramDisplay"),
        (ModifiedFTest("log"), "CorrelogramDisplay"),
        (ModifiedTTestMatrix("log"), "MatrixDisplay"),
        (TjostheimCorrelation(), "TjostheimDisplay"),
        (Codispersion(direction=10), "CodispersionDisplay"),
        (CodispersionMap("log"), "CodispersionMapDisplay"),
        (CodispersionMatrix(), "MatrixDisplay"),
        (LagCodispersion(max_lag=3), "CodispersionMapDisplay"),
        (LagCodispersion([[1, 0]]), "CodispersionMapDisplay"),
        (KernelCodispersion([[1.3, 0], [1, 2]], bandwidth=1), "CodispersionMapDisplay"),
    ],
    ids=repr,
)
@pytest.mark.parametrize("own_axes", [False, True])
def test_every_estimator_draws_with_names_as_plain_text(estimator, display, own_axes):
    x, y, coords = sample("repeated cells")
    X = pd.DataFrame({NAME: x, "_b": x**2})
    where = pd.DataFrame(coords, columns=[NAME, "north"])
    ax = plt.subplots()[1] if own_axes else None
    drawn = estimator.fit(X, pd.Series(y, name=NAME), coords=where).plot(ax)
    drawn.figure_.canvas.draw()
    assert type(drawn) is getattr(plotting, display)
    assert drawn.ax_ is (ax or drawn.figure_.axes[0])
    assert any(NAME in text.get_text() for text in drawn.figure_.findobj(plt.Text))


def test_a_curve_has_a_log_axis_gaps_and_open_markers():
    fit = Codispersion("log").fit(*sample("holes"))
    drawn = fit.plot()
    assert drawn.ax_.get_xscale() == "log"
    assert_array_equal(np.isnan(drawn.lines_[0].get_ydata()), fit.n_pairs_ == 0)
    fit.fit(*sample("uniform 2-D"))
    few = (fit.n_pairs_ > 0) & (fit.n_pairs_ < 30)
    assert few.any()
    assert_array_equal(fit.plot().few_pairs_[0].get_xdata(), fit.upper_bounds_[few])
    assert Codispersion().fit(*sample("holes")).plot().ax_.get_xscale() == "linear"


def test_pooled_sectors_are_the_plain_correlogram():
    data = sample("uniform 2-D")
    plain = ModifiedTTest("log").fit(*data)
    drawn = ModifiedTTest("log", n_directions=4).fit(*data).plot(direction="pooled")
    assert_allclose(drawn.curves, [plain.moran_x_, plain.moran_y_])


def colour_at(display, right, up):
    """Return the value drawn at an offset from the centre, in units of the half-width."""
    display.figure_.canvas.draw()
    box = display.ax_.bbox
    point = box.x0 + box.width * (1 + right) / 2, box.y0 + box.height * (1 + up) / 2
    pixels = np.asarray(display.figure_.canvas.buffer_rgba())
    pixel = pixels[len(pixels) - int(point[1]), int(point[0]), :3] / 255
    scale = np.linspace(-1, 1, 201)
    return scale[
        np.abs(display.mesh_.to_rgba(scale)[:, :3] - pixel).sum(axis=1).argmin()
    ]


@pytest.mark.parametrize("form", ["image", "points"])
@pytest.mark.parametrize("kind", ["polar", "cartesian", "lags"])
def test_the_map_shows_shared_structure_where_it_is_in_the_data(form, kind, rng):
    # Each field's own ripples are constant along 30 degrees, so only the shared
    # field varies along it.
    coords = cells((70, 70))
    across = coords @ [-np.sin(np.pi / 6), np.cos(np.pi / 6)]
    shared = ndimage.gaussian_filter(rng.normal(size=(70, 70)), 1).ravel()
    x = shared + np.sin(across / 6) * 2
    y = shared - np.sin(across / 6) * 2
    data = (
        (x.reshape(70, 70), y.reshape(70, 70), "grid")
        if form == "image"
        else (x, y, coords)
    )
    if kind == "lags":
        fit = LagCodispersion(max_lag=12).fit(*data)
    else:
        fit = CodispersionMap(3, max_distance=12, angle_tolerance=5).fit(*data)
        assert fit.angles_[fit.coef_[:, -1].argmax()] == 30
    drawn = fit.plot(plt.subplots()[1] if kind == "cartesian" else None)
    first = 0.7 * np.cos(np.pi / 6)
    second = 0.7 * np.sin(np.pi / 6)
    right, up = (second, -first) if form == "image" else (first, second)
    assert colour_at(drawn, right, up) > 0.4
    assert colour_at(drawn, -right, up) < -0.4
    assert (drawn.mesh_.norm.vmin, drawn.mesh_.norm.vmax) == (-1, 1)


def test_empty_sectors_stay_blank():
    fit = CodispersionMap(40, angle_tolerance=1).fit(*sample("holes"))
    assert fit.plot().mesh_.get_array().mask.sum() == 2 * (fit.n_pairs_ == 0).sum()


def test_bubbles_sit_at_their_sites_and_signed_values_diverge(rng):
    image = rng.normal(size=(4, 6))
    drawn = plotting.SiteMapDisplay.from_data(image, "grid", marker="o")
    columns, rows = np.asarray(drawn.scatter_.get_offsets()).astype(int).T
    assert_array_equal(drawn.scatter_.get_array(), image[rows, columns])
    assert drawn.ax_.yaxis_inverted()
    assert drawn.scatter_.norm.vmin == -drawn.scatter_.norm.vmax


def test_a_display_refuses_the_wrong_estimator_and_feature():
    fit = Codispersion().fit(*sample("holes"))
    with pytest.raises(TypeError, match="cannot draw a Codispersion"):
        plotting.MatrixDisplay.from_estimator(fit)
    with pytest.raises(ValueError, match="feature names 'zinc'"):
        plotting.CodispersionDisplay.from_estimator(fit, feature="zinc")
