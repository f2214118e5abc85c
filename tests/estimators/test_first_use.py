"""What a newcomer must be told: of bins without pairs, of thin windows, and in reports."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import skspatialassoc as ssa
from skspatialassoc.feature_extraction import CodispersionFeatures

SOIL = ssa.datasets.load_meuse().frame
MEUSE = SOIL[["elev", "lead"]], SOIL.zinc, SOIL[["x", "y"]]


@pytest.mark.parametrize(
    ("estimator", "groups"),
    [
        (ssa.Codispersion(direction=90), None),
        (ssa.Codispersion(direction=90), np.arange(30) // 15),
        (ssa.Codispersion(), "corners"),
        (ssa.CodispersionMap(), "corners"),
        (ssa.CodispersionMatrix(), "corners"),
        (ssa.LagCodispersion([40]), "series"),
    ],
)
@pytest.mark.filterwarnings("ignore::skspatialassoc.SuspiciousInputWarning")
def test_without_any_pair_there_is_a_warning(estimator, groups, rng):
    coords = np.c_[np.arange(30.0), np.zeros(30)]
    given = {"groups": groups} if isinstance(groups, np.ndarray) else {}
    if isinstance(groups, str):
        coords = np.argwhere(np.ones((2, 2))) if groups == "corners" else np.arange(30)
    X = rng.normal(size=(len(coords), 2))
    with pytest.warns(ssa.UndefinedStatisticWarning, match="no two sites are at"):
        estimator.fit(X, X.sum(axis=1), coords=coords, **given)
    assert np.isnan(estimator.coef_).all()


def test_the_reports_quote_the_fits():
    curve = ssa.Codispersion([50, 200, 400, 900]).fit(*MEUSE)
    falling, rising = curve.report().splitlines()
    assert f"is {curve.coef_[0, 1]:.2f} between sites 50 to 200 units" in falling
    assert f"and {curve.coef_[1, 3]:.2f} between sites 400 to 900" in rising
    assert "tends to fall" in falling
    assert "tends to rise" in rising
    assert "leaves out 1 bin(s)" in rising
    ranks = ssa.TjostheimCorrelation().fit(*MEUSE)
    line = ranks.report().splitlines()[1]
    assert f"lead and zinc is {ranks.coef_[1]:.2f}, on 155 sites" in line
    assert f"z = {ranks.zscore_[1]:.2f}" in line
    assert "Allowing for autocorrelation, it is significant" in line


@pytest.mark.parametrize("stragglers", [3, 7])
def test_thin_windows_are_warned_of_and_drawn_as_such(stragglers, rng):
    coords = np.r_[
        rng.random((300, 2)),
        3 + 0.1 * rng.random((20, 2)),
        [[3, 0]] + 0.1 * rng.random((stragglers, 2)),
    ]
    data = *rng.normal(size=(2, len(coords))), coords
    category = (
        ssa.UndefinedStatisticWarning if stragglers < 5 else ssa.SuspiciousInputWarning
    )
    with pytest.warns(category, match=f"{stragglers} windows have fewer.*n_neighbors"):
        fit = ssa.LocalCorrelation(0.3, kernel="uniform").fit(*data)
    counts = (cdist(coords, coords) <= 0.3).sum(axis=1)
    thin = (counts >= 5) & (counts < 10)
    drawn = fit.plot(Figure().subplots())
    assert_array_equal(drawn.thin, thin)
    if thin.any():
        assert_allclose(drawn.thin_.get_xydata(), coords[thin])
        assert_array_equal(drawn.map_.get_alpha() < 1, thin)
    assert np.isfinite(ssa.LocalCorrelation(n_neighbors=50).fit(*data).coef_).all()


@pytest.mark.parametrize(
    "estimator",
    [ssa.CodispersionMap(3), ssa.LocalCorrelation(300), ssa.MultiscaleCorrelation()],
)
def test_a_picture_of_one_column_among_several_says_so(estimator):
    fit = estimator.fit(*MEUSE)
    assert "elev and zinc (first of 2)" in fit.plot(Figure().subplots()).ax_.get_title()
    assert "first" not in fit.plot(Figure().subplots(), feature="lead").ax_.get_title()


@pytest.mark.parametrize("sign", [1, -1])
def test_colours_are_spread_over_a_narrow_range(sign, rng):
    image = rng.normal(size=(40, 40)).cumsum(axis=1)
    noisy = sign * image + 0.5 * rng.normal(size=image.shape)
    fit = ssa.LagCodispersion(max_lag=4).fit(image, noisy, "grid")
    drawn = fit.plot(Figure().subplots())
    assert_allclose(
        drawn.mesh_.get_clim(), [np.nanmin(fit.coef_), np.nanmax(fit.coef_)]
    )
    red, _, blue, _ = drawn.mesh_.to_rgba(sign * 0.95)
    assert np.sign(red - blue) == sign
    assert "stretched" in drawn.ax_.texts[-1].get_text()
    assert fit.plot(Figure().subplots(), scale="fixed").mesh_.get_clim() == (-1, 1)


def test_of_eight_directions_the_two_extremes_are_drawn():
    data = ssa.datasets.make_correlated_fields(
        900, length_scale=[0.4, 0.03], random_state=0
    )
    fit = ssa.ModifiedTTest("log", n_directions=8).fit(*data)
    drawn = fit.plot(Figure().subplots())
    assert len(drawn.lines_) == 4
    assert drawn.notes[0] == drawn.notes[2] == " at 0°, most alike of 8 directions"
    wanted = np.where(fit.n_pairs_[0] < 30, np.nan, [fit.moran_x_[0], fit.moran_y_[0]])
    assert_allclose(drawn.curves[[0, 2]], wanted)
    assert len(fit.plot(Figure().subplots(), direction="all").lines_) == 16


@pytest.mark.parametrize(
    "labels", [[f"s{k}" for k in range(30)], range(30), range(70, 100)]
)
def test_features_pair_coordinates_and_references_by_label(labels, rng):
    stations = pd.DataFrame(rng.random((30, 2)), labels, ["east", "north"])
    X = pd.DataFrame(rng.normal(size=(6, 30)), columns=labels)
    plain = CodispersionFeatures(
        X.iloc[0].to_numpy(), feature_coords=stations.to_numpy(), binning=3
    )
    wanted = plain.fit_transform(X.to_numpy())
    shuffled = stations.sample(frac=1, random_state=0)
    distances = pd.DataFrame(cdist(shuffled, stations), shuffled.index, stations.index)
    stack = xr.DataArray(X.to_numpy(), {"station": list(labels)}, ("time", "station"))
    for coords, metric in (
        (shuffled, "auto"),
        ((shuffled.east, stations.north), "auto"),
        (distances, "precomputed"),
    ):
        features = CodispersionFeatures(
            X.iloc[0, ::-1], feature_coords=coords, metric=metric, binning=3
        )
        assert_allclose(features.fit_transform(stack), wanted)
        assert_allclose(features.fit_transform(X), wanted)
        assert_allclose(features.transform(X.to_numpy()), wanted)
    with pytest.raises(ValueError, match="same order"):
        features.transform(X.iloc[:, ::-1])
    features.set_params(references="mean", feature_coords=shuffled, metric="auto")
    plain.set_params(references="mean", feature_coords=stations.to_numpy()[5:])
    assert_allclose(
        features.fit_transform(X.iloc[:, 5:]), plain.fit_transform(X.to_numpy()[:, 5:])
    )
