"""Flat ground is summed exactly by the FFT, and without visiting lag after lag."""

import numpy as np
import pytest

from skspatialassoc import Codispersion, LagCodispersion
from skspatialassoc._pair_sums.fft import spectra
from tests.cases import assert_matches

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def islands(heights, roughness, rng):
    x = np.full((64, 64), np.nan)
    for height, (i, j) in zip(
        heights, [(0, 0), (0, 44), (44, 0), (44, 44)], strict=True
    ):
        x[i : i + 20, j : j + 20] = height + roughness * rng.normal(size=(20, 20))
    return x


@pytest.mark.parametrize(
    "estimator",
    [Codispersion(), Codispersion(direction=90), LagCodispersion(max_lag=30)],
    ids=repr,
)
@pytest.mark.parametrize("both", [False, True])
@pytest.mark.parametrize(
    ("heights", "roughness"),
    [((0, 1, 1, 0), 0), ((0.1, 0.7, 1e6, 3), 0), ((0, 1e9, -1e9, 5e4), 1)],
)
def test_islands(heights, roughness, both, estimator, rng, monkeypatch):
    x = islands(heights, roughness, rng)
    y = islands(heights[::-1], roughness, rng) if both else rng.normal(size=x.shape)
    expected = vars(estimator.set_params(algorithm="brute").fit(x, y, "grid")).copy()
    visited = []
    direct = spectra.direct_increments

    def record(sites, values, variable_pairs, lags):
        visited.extend(lags)
        return direct(sites, values, variable_pairs, lags)

    monkeypatch.setattr(spectra, "direct_increments", record)
    found = estimator.set_params(algorithm="fft").fit(x, y, "grid")
    assert_matches(found, {"coef_": expected["coef_"]})
    np.testing.assert_allclose(found.variogram_x_, expected["variogram_x_"], 1e-8)
    assert len(visited) < 100
