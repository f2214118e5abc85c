import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, KFold, validation_curve

from skspatialassoc import Codispersion, ModifiedFTest, ModifiedTTest
from skspatialassoc.datasets import make_correlated_fields
from tests import oracle
from tests.cases import sample

FOLDS = KFold(3, shuffle=True, random_state=0)


def halves(layout):
    x, y, coords = sample(layout)
    train = np.random.default_rng(1).random(len(x)) < 0.5
    return [(x[rows], y[rows], coords[rows]) for rows in (train, ~train)]


def squared_error_fall(quantity, masks, curve, flat):
    falls = [
        (quantity[mask] - flat) ** 2
        - (quantity[mask] - (flat if np.isnan(m) else m)) ** 2
        for mask, m in zip(masks, curve, strict=True)
    ]
    return np.concatenate(falls).mean()


@pytest.mark.parametrize("m", [1, 3])
@pytest.mark.parametrize("algorithm", ["brute", "tree", "fft"])
def test_the_tests_score_is_the_fall_in_squared_error_of_products(algorithm, m):
    train, held_out = halves("holes")
    fit = ModifiedTTest(
        40, n_directions=m, algorithm=algorithm, check_binning=False
    ).fit(*train)
    masks = oracle.bin_masks(
        oracle.distances(held_out[2]), [*fit.upper_bounds_[:-1], np.inf]
    )
    masks = oracle.sector_masks(held_out[2], masks, m)
    falls = []
    for old, new, curve in zip(
        train, held_out, (fit.moran_x_, fit.moran_y_), strict=False
    ):
        z = (new - old.mean()) / old.std()
        falls.append(squared_error_fall(np.outer(z, z), masks, curve.ravel(), 0))
    assert fit.score(*held_out) == pytest.approx(np.mean(falls))


def test_the_score_of_many_columns_averages_over_all_variables():
    (x, y, coords), (u, v, where) = halves("uniform 2-D")

    def own(train, held_out):
        return (
            ModifiedTTest("log")
            .fit(train, train, coords)
            .score(held_out, held_out, where)
        )

    fit = ModifiedTTest("log").fit(np.c_[x, x**2], y, coords)
    expected = np.mean([own(x, u), own(x**2, u**2), own(y, v)])
    assert fit.score(np.c_[u, u**2], v, where) == pytest.approx(expected)


def test_ftest_on_one_column_scores_as_the_ttest():
    train, held_out = halves("uniform 2-D")
    expected = ModifiedTTest("log").fit(*train).score(*held_out)
    assert ModifiedFTest("log").fit(*train).score(*held_out) == pytest.approx(expected)


def test_the_spearman_score_ignores_monotone_maps():
    train, (x, y, coords) = halves("uniform 2-D")
    fit = ModifiedTTest("log", method="spearman").fit(*train)
    assert fit.score(np.exp(x), y**3, coords) == pytest.approx(fit.score(x, y, coords))
    assert fit.score(*train) > 0


def test_the_codispersion_score_is_the_fall_in_squared_error_of_increments():
    train, held_out = halves("uniform 2-D")
    fit = Codispersion("log", max_distance=0.4).fit(*train)

    def products(data):
        dx, dy = ((data[k][:, None] - data[k]) / train[k].std() for k in (0, 1))
        masks = oracle.bin_masks(oracle.distances(data[2]), fit.upper_bounds_)
        return [dx * dx, dy * dy, dx * dy], masks

    old, old_masks = products(train)
    new, masks = products(held_out)
    falls = [
        squared_error_fall(
            q,
            masks,
            [p[m].mean() if m.any() else np.nan for m in old_masks],
            p[np.any(old_masks, axis=0)].mean(),
        )
        for p, q in zip(old, new, strict=True)
    ]
    assert fit.score(*held_out) == pytest.approx(np.mean(falls))


@pytest.mark.parametrize("nugget", [0, 1])
def test_a_search_prefers_log_bins_on_short_range_fields_and_few_on_noise(nugget):
    x, y, coords = make_correlated_fields(
        1500, covariance="gaussian", length_scale=0.03, nugget=nugget, random_state=0
    )
    estimator = ModifiedTTest(coords_from=[1, 2], check_binning=False)
    grid = {"binning": [3, "geor", "sturges", "log", 2000]}
    search = GridSearchCV(estimator, grid, cv=FOLDS, error_score="raise").fit(
        np.c_[x, coords], y
    )
    assert search.best_params_["binning"] in (
        [3, "geor", "sturges"] if nugget else ["log"]
    )


def test_a_validation_curve_reaches_the_number_of_bins():
    x, y, coords = sample("several blocks")
    _, scores = validation_curve(
        Codispersion("geor", max_distance=0.5, coords_from=[1, 2]),
        np.c_[x, coords],
        y,
        param_name="binning__n_bins",
        param_range=[1, 6, 3000],
        cv=FOLDS,
        error_score="raise",
    )
    one, few, many = scores.mean(axis=1)
    assert one == pytest.approx(0, abs=1e-12)
    assert many < 0 < few


@pytest.mark.parametrize(("coords_from", "coords"), [("rows", None), (None, "grid")])
def test_row_numbers_are_refused(coords_from, coords):
    x, y, _ = sample("series")
    fit = Codispersion(coords_from=coords_from).fit(x, y, coords)
    with pytest.raises(ValueError, match=r"after a split.*coords_from"):
        fit.score(x, y, coords)


def test_coordinates_in_another_metric_are_refused(meuse):
    where = (meuse.frame[["x", "y"]] / 1e4).set_axis(["lon", "lat"], axis=1)
    fit = Codispersion().fit(meuse.frame.zinc, meuse.frame.elev, where)
    with pytest.raises(ValueError, match="great_circle"):
        fit.score(meuse.frame.zinc, meuse.frame.elev, where.to_numpy())
