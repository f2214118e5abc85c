"""Surrogates resemble y, and the test counts as its definition says."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.spatial.distance import pdist, squareform
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import LinearRegression

from skspatialassoc import (
    Codispersion,
    CodispersionMap,
    CodispersionMatrix,
    CorrelationTest,
    KernelCodispersion,
    LagCodispersion,
    LocalCorrelation,
    ModifiedFTest,
    SurrogateTest,
    TjostheimCorrelation,
)
from skspatialassoc._methods.surrogates import comparison, random_maps
from skspatialassoc.surrogates import make_surrogates
from tests.cases import assert_matches, sample


def smooth(rng, shape, sigma):
    return ndimage.gaussian_filter(rng.normal(size=shape), sigma)


@pytest.mark.parametrize(
    "form", ["many", "sphere", "distances", "image", "holes", "series"]
)
def test_surrogates_keep_mean_variance_gaps_and_variogram(form, rng, monkeypatch):
    monkeypatch.setattr(random_maps, "_EXACT_SITES", 0)
    image = 5 + smooth(rng, (90, 90), 2)
    metric = {"sphere": "great_circle", "distances": "precomputed"}.get(form, "auto")
    coords = rng.random((1200, 2)) * 89
    y = ndimage.map_coordinates(image, coords.T)
    if form in ("image", "holes", "series"):
        y = smooth(rng, 3000, 10) if form == "series" else image
        coords = "grid"
        if form == "holes":
            y[(smooth(rng, y.shape, 4) > 0.03) | (rng.random(y.shape) < 0.1)] = np.nan
    else:
        coords = {
            "sphere": coords * [4, 1.5] - [0, 67],
            "distances": pdist(coords),
        }.get(form, coords)
    maps = make_surrogates(y, coords, n_surrogates=30, random_state=0, metric=metric)
    rows = maps.reshape(-1, 30).T
    assert (np.isnan(rows) == np.isnan(y).ravel()).all()
    assert_allclose(
        [np.nanmean(rows, axis=1), np.nanstd(rows, axis=1)],
        np.repeat([[np.nanmean(y)], [np.nanstd(y)]], 30, axis=1),
    )
    curve = Codispersion("log", metric=metric).fit(maps, y, coords)
    full = curve.n_pairs_[0] > 500
    assert_allclose(
        curve.variogram_x_.mean(axis=0)[full], curve.variogram_y_[0, full], 0.25
    )
    assert abs(curve.coef_[:, full].mean()) < 0.05


def test_few_sites_keep_the_mean_product_by_root_distance_exactly():
    _, y, coords = sample("clustered")
    both = np.c_[y, make_surrogates(y, coords, n_surrogates=9)]
    assert_allclose(both.mean(axis=0), y.mean())
    z = both - y.mean()
    for matrix in (np.eye(len(y)), np.sqrt(squareform(pdist(coords)))):
        forms = np.diag(z.T @ matrix @ z)
        assert_allclose(forms, forms[0])
    assert (np.abs(np.corrcoef(z.T)[0, 1:]) < 0.9).all()


def test_a_raster_keeps_its_grain_its_labels_and_if_asked_its_values(rng):
    y = xr.DataArray(
        np.exp(5 * smooth(rng, (60, 70), (4, 1))),
        {"y": -np.arange(60), "x": np.arange(70)},
        ("y", "x"),
    )
    maps = make_surrogates(y, n_surrogates=9, keep_values=True, random_state=0)
    assert maps.dims == ("y", "x", "surrogate")
    assert_array_equal(np.sort(maps[..., 3], axis=None), np.sort(y, axis=None))
    # y changes nine times as much along x as along y; isotropic maps would give 1.
    across, along = LagCodispersion().fit(maps, y).variogram_x_.T
    assert (across > 5 * along).all()


class Slope(BaseEstimator):
    def fit(self, X, y, coords):
        self.coef_ = np.nanmean(
            np.asarray(X) * (y.to_numpy() * coords[:, 0])[:, None], axis=0
        )
        return self


@pytest.mark.parametrize(
    "estimator",
    [
        Codispersion(4, detrend="linear"),
        CodispersionMap(2, n_angles=3),
        LagCodispersion([[0.3, 0], [0.3, 0.6], [99, 0]]),
        KernelCodispersion([[0.5, 0]], bandwidth={"x": 0.4, "y": 0.9, "cross": 0.6}),
        TjostheimCorrelation(),
        CorrelationTest(method="spearman"),
        LocalCorrelation(n_neighbors=30),
        ModifiedFTest("log"),
        Slope(),
    ],
    ids=repr,
)
@pytest.mark.parametrize("kept", [True, False])
def test_p_values_are_counts_of_separate_fits(estimator, kept, rng, monkeypatch):
    monkeypatch.setattr(comparison, "_BATCH_VALUES", 2000)
    monkeypatch.setattr(comparison, "_MOST_KEPT", 10**6 * kept)
    x, y, coords = sample("holes")
    X = np.c_[x, np.where(x < 1.5, rng.normal(size=len(x)), np.nan)]
    y = pd.Series(y)
    maps = pd.DataFrame(rng.normal(size=(len(y), 19)))
    test = SurrogateTest(estimator, surrogates=maps).fit(X, y, coords)
    coefs = np.array(
        [
            clone(estimator).fit(X, v, coords).coef_
            for v in (y, *(maps[k] for k in maps))
        ]
    )
    assert_allclose(test.null_distribution_, coefs[1:], atol=1e-9)
    deviations = (coefs - coefs.mean(axis=0)) / coefs.std(axis=0)
    if not isinstance(estimator, ModifiedFTest):
        deviations = np.abs(deviations)
    largest = np.nanmax(deviations.reshape(20, *coefs.shape[1:2], -1), axis=-1)
    largest = largest.reshape(largest.shape + (1,) * (coefs.ndim - largest.ndim))
    exists = np.where(np.isnan(coefs[0]), np.nan, 1)
    assert_matches(
        test,
        {
            "coef_": coefs[0],
            "pvalue_": (deviations >= deviations[0]).mean(axis=0) * exists,
            "adjusted_pvalue_": (largest >= deviations[0]).mean(axis=0) * exists,
        },
    )
    table = test.summary()
    assert_array_equal(table.adjusted_pvalue, np.ravel(test.adjusted_pvalue_))
    for simultaneous, pvalue in ((True, test.adjusted_pvalue_), (False, test.pvalue_)):
        low, high = test.envelope(0.8, simultaneous)
        assert_array_equal((test.coef_ < low) | (test.coef_ > high), pvalue <= 0.2)
    assert "against 19 given maps" in test.report()


def test_the_seed_fixes_the_result_whatever_the_threads(meuse, capsys):
    data = meuse.frame[["x", "y", "om"]], meuse.frame.elev
    test = SurrogateTest(
        Codispersion(), random_state=0, coords_from=["x", "y"]
    ).set_params(estimator__binning__n_bins=4)
    first = pickle.loads(pickle.dumps(clone(test).fit(*data)))
    assert_array_equal(
        test.set_params(n_jobs=2, verbose=True).fit(*data).envelope(), first.envelope()
    )
    assert "Surrogates: 100%" in capsys.readouterr().err
    assert first.pvalue_.shape == (1, 4)
    assert not np.array_equal(
        test.set_params(random_state=1).fit(*data).envelope(), first.envelope()
    )


def test_unrelated_smooth_images_are_seldom_called_related(rng):
    pvalues = [
        SurrogateTest(Codispersion(3), n_surrogates=19, random_state=k)
        .fit(smooth(rng, (24, 24, 10), (2, 2, 0)), smooth(rng, (24, 24), 2), "grid")
        .pvalue_
        for k in range(40)
    ]
    assert 0.02 < np.mean(np.less_equal(pvalues, 0.05)) < 0.1


def test_r_with_covariates_and_an_estimator_without_coords(meuse):
    soil = meuse.frame
    test = SurrogateTest(random_state=0, adjust="linear").fit(
        soil.elev, soil.zinc, meuse.coords, covariates=soil.dist
    )
    assert_allclose(
        test.coef_,
        CorrelationTest(method="pearson", adjust="linear")
        .fit(soil.elev, soil.zinc, meuse.coords, covariates=soil.dist)
        .coef_,
    )
    assert "allowing for dist" in test.report()
    slope = SurrogateTest(LinearRegression(), n_surrogates=19, random_state=0).fit(
        soil[["elev"]], soil.zinc, meuse.coords
    )
    assert_matches(
        slope, {"coef_": np.polyfit(soil.elev, soil.zinc, 1)[0], "pvalue_": 0.05}
    )


class NoCoef(BaseEstimator):
    def fit(self, X, y):
        return self


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"surrogates": np.ones((141, 30))}, "surrogates has 141"),
        (
            {"surrogates": np.where(np.tri(142), np.nan, 1)},
            "column 0 of surrogates lacks 100%",
        ),
        ({"surrogates": "spin"}, "'spin' is not known"),
        ({"estimator": CodispersionMatrix()}, "takes no y"),
        ({"estimator": NoCoef()}, "no coef_"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        SurrogateTest(**options).fit(*sample("holes"))


def test_too_few_surrogates_bring_a_warning():
    with pytest.warns(UserWarning, match="can reach 0.05. Use at least 19"):
        few = SurrogateTest(n_surrogates=18).fit(*sample("holes"))
    assert few.envelope() == (-np.inf, np.inf)
    assert np.isfinite(
        SurrogateTest(n_surrogates=19).fit(*sample("holes")).envelope()
    ).all()


def test_with_covariates_the_surrogates_imitate_the_residuals_of_y(rng):
    """Adding a covariate to y leaves its residuals, and so the whole test, as it was."""
    x, y, coords = sample("uniform 2-D")
    covariate = np.sin(6 * coords[:, 0])
    test = SurrogateTest(n_surrogates=39, random_state=0)
    wanted = test.fit(x, y, coords, covariates=covariate).envelope()
    found = test.fit(x, y + 30 * covariate, coords, covariates=covariate).envelope()
    assert_allclose(found, wanted, rtol=1e-6)


def test_the_pointwise_envelope_of_a_large_map_is_two_sided(rng):
    x, y = rng.normal(size=(2, 65, 65))
    maps = rng.normal(size=(65, 65, 19))
    local = LocalCorrelation(2)
    low, high = (
        SurrogateTest(local, surrogates=maps).fit(x, y, "grid").envelope(0.95, False)
    )
    coefs = clone(local).fit(np.dstack([y, maps]), x, "grid").coef_
    assert_allclose(low, coefs.mean(axis=0) - 1.959964 * coefs.std(axis=0), atol=1e-6)
    assert_allclose(high, coefs.mean(axis=0) + 1.959964 * coefs.std(axis=0), atol=1e-6)


def test_a_slope_keeps_its_axis_in_every_surrogate():
    """The slopes are one family, with one sign. A sign for each would turn the slope."""
    i, j = np.indices((12, 14))
    y = 2.0 * i + j
    maps = make_surrogates(y, "grid", n_surrogates=12, random_state=0)
    r = np.corrcoef(y.ravel(), maps.reshape(y.size, -1).T)[0, 1:]
    assert set(r.round(6)) == {-1, 1}
