"""Bad input gets an error that names the cause."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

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
    TooLargeError,
)
from skspatialassoc.binning import LogBinning
from skspatialassoc.metrics import cq_index, ssim_index
from tests.cases import sample

x, y, coords = sample("uniform 2-D")
frame = pd.DataFrame({"east": coords[:, 0], " north": coords[:, 1], "x": x})


def spoil(values, item):
    spoilt = values.astype(type(item) if isinstance(item, complex) else object)
    spoilt.flat[4] = item
    return spoilt


BAD_DATA = [
    ((x[1:], y, coords), "X has 229 rows and y has 230"),
    ((x, y, coords[1:]), r"coords has shape \(229, 2\)"),
    ((x, y, coords.T), r"coords has shape \(2, 230\)"),
    ((x[:2], y[:2], coords[:2]), "Too few sites"),
    ((x * np.nan, y, coords), "once missing values are left out"),
    ((x, y, np.ones_like(coords)), "same place"),
    ((x, y), "no locations.*coords_from.*GeoDataFrame"),
    ((x, None, coords), "requires y"),
    ((x, coords, coords), "y must be one variable"),
    ((x, y, "east"), "coords='east'"),
    ((spoil(x, np.inf), y, coords), "X holds infinity.*position 4"),
    ((x, spoil(y, -np.inf), coords), "y holds infinity"),
    ((x, y, spoil(coords, np.inf)), "column 0 of coords holds infinity"),
    ((spoil(x, "clay"), y, coords), "X holds text.*'clay'"),
    ((spoil(x, "12_3"), y, coords), "X holds text"),
    ((x, np.where(y > 0, "a", "b"), coords), "y holds text"),
    ((frame.assign(cd=spoil(x, "<0.5")), y, coords), "'cd'.*'<0.5'.*detection limit"),
    ((frame.assign(cd=spoil(x, "1,234")), y, coords), "'cd'.*'1,234'.*decimal"),
    (
        (frame.assign(soil=pd.Categorical(np.arange(230) % 3)), y, coords),
        "'soil'.*classes",
    ),
    ((frame.assign(day=pd.Timestamp("2020")), y, coords), "'day'.*dates"),
    ((spoil(x, 1j), y, coords), "Complex"),
    (([[1, 2], [3], [4, 5]], y[:3], coords[:3]), "not rectangular"),
    (
        (frame, pd.Series(y)[::-1], coords),
        "X and y hold the same labels in another order",
    ),
    ((x, pd.Series(y), frame.iloc[::-1, :2]), "y and coords hold the same labels"),
    ((frame, y, (frame.east, frame.x[::-1])), "same labels in another order"),
    ((np.ones((4, 5, 6)), np.ones((5, 6)), "grid"), "moveaxis"),
    ((np.ones((4, 5)), np.ones((4, 5))), "coords='grid'"),
]


@pytest.mark.parametrize(
    "estimator", [ModifiedTTest, TjostheimCorrelation, Codispersion]
)
@pytest.mark.parametrize(("data", "message"), BAD_DATA, ids=[m for _, m in BAD_DATA])
def test_bad_data(estimator, data, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimator().fit(*data)


BAD_OPTIONS = [
    (ModifiedTTest("scott"), "binning='scott'.*'log'"),
    (ModifiedTTest([0.2, 0.2]), "increasing"),
    (ModifiedTTest([-1, 2]), "negative"),
    (ModifiedTTest([1, np.nan]), "finite"),
    (ModifiedTTest([]), "1 to 10,000"),
    (ModifiedTTest(10**12), "10,000"),
    (ModifiedTTest(LogBinning(10_001)), "n_bins.*10,000"),
    (ModifiedTTest(np.arange(10_001)), "10,000"),
    (ModifiedTTest(0), "binning"),
    (ModifiedTTest(2.5), "binning"),
    (ModifiedTTest(True), "binning"),
    (ModifiedTTest(LogBinning), "instance"),
    (ModifiedTTest(n_directions=0), "n_directions"),
    (ModifiedTTest(method="kendall"), "method='kendall'"),
    (ModifiedTTest(alternative="both"), "alternative"),
    (ModifiedTTest(check_binning="no"), "check_binning"),
    (ModifiedTTest(algorithm="fft"), "lattice"),
    (ModifiedTTest(algorithm="gpu"), "algorithm"),
    (ModifiedTTest(metric="manhattan"), "metric"),
    (ModifiedTTest(nan_policy="propagate"), "nan_policy"),
    (ModifiedTTest(n_jobs=0), "n_jobs"),
    (ModifiedTTest(rtol=-1), "rtol"),
    (ModifiedTTest(coords_from=[0]), "both coords and coords_from"),
    (ModifiedTTest(n_directions=4, metric="great_circle"), "planar.*Project"),
    (ModifiedFTest(fit_intercept=None), "fit_intercept"),
    (TjostheimCorrelation(ties="random"), "ties"),
    (TjostheimCorrelation(convention="r"), "convention"),
    (TjostheimCorrelation(metric="precomputed"), "needs coordinates"),
    (Codispersion(tail="keep"), "tail"),
    (Codispersion(max_distance=0), "max_distance"),
    (Codispersion([1, 2], max_distance=1.5), "beyond max_distance"),
    (Codispersion(direction=np.nan), "direction"),
    (Codispersion(direction=0, angle_tolerance=91), "angle_tolerance"),
    (CodispersionMap(n_angles=0), "n_angles"),
    (CodispersionMap(metric="great_circle"), "planar.*Project"),
    (LagCodispersion([[1, 0]], max_lag=2), "both lags and max_lag"),
    (
        KernelCodispersion([[1, 2, 3]], bandwidth=1),
        r"lags must be shaped \(n_lags, 2\)",
    ),
    (KernelCodispersion([[1, 2]], bandwidth=0), "bandwidth"),
    (KernelCodispersion([[1, 2]], bandwidth={"x": 1}), "'cross'"),
    (KernelCodispersion([[1, 2]], bandwidth=1, kernel="cosine"), "kernel"),
]


@pytest.mark.parametrize(
    ("estimator", "message"), BAD_OPTIONS, ids=[m for _, m in BAD_OPTIONS]
)
def test_bad_options(estimator, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimator.fit(x, y, coords)


@pytest.mark.parametrize(
    ("X", "coords_from", "message"),
    [
        (frame, ["east", "north"], "Did you mean ' north'"),
        (frame, [0, 3], "position 3"),
        (frame, ["east", 0], "twice"),
        (frame, [0, 1, 2], "add a variable"),
        (frame, coords, "go to fit"),
        (frame.to_numpy(), ["east"], "no column names.*set_output"),
        (frame.to_numpy(), "index", "pandas"),
    ],
)
def test_bad_coords_from(X, coords_from, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Codispersion(coords_from=coords_from).fit(X, y)


def test_missing_values_can_be_refused():
    with pytest.raises(ValueError, match=r"'cd' of X has a missing value.*position 4"):
        ModifiedTTest(nan_policy="raise").fit(
            frame.assign(cd=spoil(x, None)), y, coords
        )


def test_directions_need_two_coordinates():
    with pytest.raises(ValueError, match="2-D sites; got 1"):
        Codispersion(direction=0).fit(x, y, "grid")


def test_the_f_test_refuses_sparse_input():
    with pytest.raises(TypeError, match="toarray"):
        ModifiedFTest().fit(sparse.csr_array(frame), y, coords)


@pytest.mark.parametrize("index", [cq_index, ssim_index])
def test_image_indices_need_a_range_and_one_shape(index):
    with pytest.raises(ValueError, match="data_range is required"):
        index(np.eye(4), np.eye(4))
    with pytest.raises(ValueError, match="same shape"):
        index(np.ones((4, 4, 3)), np.eye(4), data_range=1)


@pytest.mark.parametrize("estimator", [ModifiedTTestMatrix, CodispersionMatrix])
def test_a_matrix_beyond_memory_is_refused_with_its_size(estimator, rng):
    with pytest.raises(TooLargeError, match=r"200,000 columns.*[\d,.]+ GB"):
        estimator().fit(rng.normal(size=(5, 200_000)), coords=coords[:5])


def test_a_forced_fft_over_a_nearly_empty_lattice_is_refused_with_its_size():
    with pytest.raises(TooLargeError, match=r"230 of them sites.*[\d,.]+ GB"):
        ModifiedTTest(algorithm="fft").fit(x, y, np.rint(coords * 1e6))
