"""Our numbers against those of SpatialPack and gstat."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skspatialassoc import (
    Codispersion,
    KernelCodispersion,
    LagCodispersion,
    ModifiedFTest,
    ModifiedTTest,
    TjostheimCorrelation,
)
from skspatialassoc.datasets import load_uk_lung_deaths
from skspatialassoc.metrics import cq_index, ssim_index
from tests.cases import cells

OUR_NAMES = {"corr": "coef_", "card": "n_pairs_"}
DATA = ["murray_As_Pb", "radiata_basal_height", "meuse_zinc_elev"]
LATTICE_DATA = ["uk_lung_deaths_male_female", "images_a_b"]
CASES = [
    (key, binning, algorithm)
    for key in DATA + LATTICE_DATA
    for binning in (["geor", "sturges"] if key in DATA else ["geor"])
    for algorithm in (["brute", "tree"] if key in DATA else ["brute", "tree", "fft"])
]


def images():
    i, j = np.indices((24, 31))
    a = (7 * i + 3 * j + i * j) % 256
    return a, a // 2 + (11 * i * i + 5 * j) % 97


def load(key, request):
    if key == "images_a_b":
        return *(image.ravel() for image in images()), cells((24, 31))
    if key == "uk_lung_deaths_male_female":
        deaths = load_uk_lung_deaths()
        return deaths.frame.male, deaths.frame.female, np.c_[deaths.coords, np.ones(72)]
    name, x, y = key.split("_")
    data = request.getfixturevalue(name)
    return data.frame[x], data.frame[y], data.coords


def check(estimator, expected):
    for key, wanted in expected.items():
        found = getattr(estimator, OUR_NAMES.get(key, f"{key}_"))
        if key == "card":
            assert_array_equal(found, wanted)
        else:
            assert_allclose(found, wanted, rtol=1e-8, err_msg=key)


@pytest.mark.parametrize(("key", "binning", "algorithm"), CASES)
def test_the_three_estimators_match_spatialpack(
    key, binning, algorithm, reference, request
):
    data = load(key, request)
    expected = reference["spatialpack"][key][binning]
    test = ModifiedTTest(binning, algorithm=algorithm, check_binning=False)
    check(test.fit(*data), expected["modified_ttest"])
    curve = Codispersion(binning, tail="pool", algorithm=algorithm)
    check(curve.fit(*data), expected["codispersion_tail_pool"])
    ranks = TjostheimCorrelation(convention="spatialpack")
    check(ranks.fit(*data), expected["tjostheim_spatialpack"])


def test_murray_gives_the_numbers_of_the_paper_without_a_warning(murray):
    data = murray.frame.As, murray.frame.Pb, murray.coords
    test = ModifiedTTest().fit(*data)
    assert np.round([test.fstat_, test.dof_, test.coef_], 4).tolist() == [
        81.949,
        154.0617,
        0.5893,
    ]
    assert round(ModifiedTTest("log").fit(*data).ess_) == 140
    assert ModifiedTTest("log", n_directions=8).fit(*data).ess_ == pytest.approx(
        70, abs=5
    )
    curve = Codispersion().fit(*data)
    assert (curve.n_pairs_[-1], round(curve.coef_[-1], 4)) == (1741, 0.519)


@pytest.mark.parametrize(
    ("ties", "coef", "variance"),
    [("average", 0.103357, 0.00084416), ("first", 0.095927, 0.00234711)],
)
def test_tjostheim_on_murray(murray, ties, coef, variance):
    fit = TjostheimCorrelation(ties=ties).fit(
        murray.frame.As, murray.frame.Pb, murray.coords
    )
    assert (round(fit.coef_, 6), round(fit.variance_, 8)) == (coef, variance)


@pytest.mark.parametrize("algorithm", ["brute", "tree"])
@pytest.mark.parametrize(
    ("suffix", "options"),
    [("", {}), ("_angle_60_tolerance_20", {"direction": 60, "angle_tolerance": 20})],
)
def test_semivariograms_match_gstat(meuse, reference, algorithm, suffix, options):
    gstat = reference["gstat"]
    fit = Codispersion(gstat["upper_bounds"], algorithm=algorithm, **options)
    check(
        fit.fit(meuse.frame.zinc, meuse.frame.elev, meuse.coords),
        gstat[f"meuse_zinc_elev{suffix}"],
    )


def test_ftest_without_intercept_matches_spatialpack(radiata, reference):
    X = radiata.frame[["basal", "altitude", "slope"]]
    fit = ModifiedFTest(fit_intercept=False, check_binning=False)
    fit.fit(X, radiata.frame.height, radiata.coords)
    check(fit, reference["spatialpack"]["radiata_ftest_no_intercept"])


@pytest.mark.parametrize("algorithm", ["brute", "tree"])
@pytest.mark.parametrize(
    ("theirs", "ours", "factor"),
    [("uniform", "uniform", 1), ("epanech", "epanechnikov", 5**0.5)],
)
def test_kernel_matches_spatialpack(
    radiata, reference, theirs, ours, factor, algorithm
):
    case = reference["spatialpack"]["radiata_kernel"]
    bandwidth = dict(
        zip(["x", "y", "cross"], np.multiply(case["bandwidths"], factor), strict=True)
    )
    fit = KernelCodispersion(
        [case["lag"]], bandwidth=bandwidth, kernel=ours, algorithm=algorithm
    )
    fit.fit(radiata.frame.basal, radiata.frame.height, radiata.coords)
    assert_allclose(
        np.ravel([fit.variogram_x_, fit.variogram_y_, fit.cross_variogram_, fit.coef_]),
        [case[theirs][key] for key in ("variog.x", "variog.y", "cross", "codisp")],
        rtol=1e-8,
    )


def test_image_indices_match_spatialpack(reference):
    expected = reference["spatialpack"]["images_a_b"]
    a, b = (image.astype(np.uint8) for image in images())
    assert ssim_index(a, b) == pytest.approx(expected["ssim"]["ssim"], rel=1e-8)
    for case in expected["cq"]:
        assert cq_index(a, b, lag=case["lag"]) == pytest.approx(case["cq"], rel=1e-8)
        scaled = cq_index(a / 255, b / 255, lag=case["lag"], data_range=1)
        assert scaled == pytest.approx(case["cq"], rel=1e-8)
        structure = LagCodispersion([case["lag"]]).fit(a, b, "grid").coef_
        assert structure == pytest.approx([case["structure"]], rel=1e-8)
