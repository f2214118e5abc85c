"""Blocks of rows get the products, the windows and the planes that single rows get."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skspatialassoc._io import read_sites
from skspatialassoc._pair_sums import OrderedMatrix
from skspatialassoc._smoothing import nearest_planes, smoother
from skspatialassoc._smoothing.gaussian import ScatteredWindow


@pytest.mark.parametrize("n_rows", [1, 32, 33, 150])
def test_products_equal_the_dense_ones(n_rows, rng):
    # Rows of every length from 0 on.
    dense = np.tril(rng.normal(size=(20, 30)), -1)
    rows = rng.normal(size=(n_rows, 30))
    matrix = OrderedMatrix.of(sparse.csr_array(dense), rng.permutation(20))
    assert_allclose(matrix.times(rows), rows @ dense.T, atol=1e-12)
    shorter = rows[:, :20]
    assert_allclose(matrix.transposed_times(shorter), shorter @ dense, atol=1e-12)


@pytest.mark.parametrize(("bandwidth", "multiplied_out"), [(0.01, True), (0.2, False)])
def test_many_rows_are_smoothed_as_each_alone(bandwidth, multiplied_out, rng):
    window = ScatteredWindow(rng.random((2, 400)), bandwidth)
    assert (window.matrix() is not None) == multiplied_out
    smooth = smoother.LocalLinear(window, bandwidth)
    values = rng.normal(size=(1, smoother._MANY_ROWS + 5, 400))
    alone = [smooth(row[None])[0] for row in values[0]]
    found = np.empty(values.shape)
    smooth.write(values, found)
    assert_allclose(found[0], alone, atol=1e-9)


def test_planes_of_many_rows_are_those_of_each_alone(rng, monkeypatch):
    places = read_sites(rng.random((200, 2)), "euclidean", "a test")[0]
    planes = nearest_planes.NearestPlanes(places, on_a_line=False)
    present = 1.0 * (rng.random((35, 1, 200)) > 0.1)
    values = rng.normal(size=(35, 2, 200)) * present
    wanted = planes.fit(values, present)
    monkeypatch.setattr(nearest_planes, "_MANY_PRODUCTS", 0)
    monkeypatch.delattr(nearest_planes, "_apply")
    for found, plain in zip(planes.fit(values, present), wanted, strict=True):
        assert_allclose(found, plain, atol=1e-9)
