import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist, squareform

from skspatialassoc._sites import LatticeSites, planar_sites
from tests.cases import cells


def sites_of(coords):
    return planar_sites(
        coords.T.astype(float), [np.finfo(coords.dtype).eps] * coords.shape[1]
    )


def on_sphere(points):
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def islands(rng):
    lattice = cells((50, 50), [1.0, 1.7])
    return lattice[
        (lattice[:, 0] < 25) & (rng.random(2500) < 0.7) | (rng.random(2500) < 0.01)
    ]


SHAPES = {
    "square": lambda rng: rng.random((2000, 2)),
    "circle": lambda rng: on_sphere(rng.normal(size=(2000, 2))),
    "globe": lambda rng: on_sphere(rng.normal(size=(2000, 3))),
    "hemisphere": lambda rng: on_sphere(
        abs(rng.normal(size=(2000, 3))) * rng.choice([-1, 1], (2000, 3)) ** [1, 1, 0]
    ),
    "triangle": lambda rng: (
        np.repeat([[0, 0], [1, 0], [0.5, 0.866]], 600, 0)
        + rng.normal(0, 1e-3, (1800, 2))
    ),
    "few places": lambda rng: rng.random((4, 2)).repeat(400, axis=0),
    "six dimensions": lambda rng: rng.normal(size=(1500, 6)),
    "islands": islands,
    "flat": lambda rng: rng.random((1001, 2)) * [1, 0],
    "outlier": lambda rng: np.r_[rng.random((800, 2)), [[50, -70]]],
}


@pytest.mark.parametrize("block", [2**16, 50])
@pytest.mark.parametrize("shape", SHAPES)
def test_diameter_and_neighbours_equal_those_of_all_pairs(
    shape, block, rng, monkeypatch
):
    monkeypatch.setattr("skspatialassoc._sites.neighbors._BLOCK", block)
    coords = SHAPES[shape](rng)
    d = squareform(pdist(coords))
    sites = sites_of(coords)
    assert sites.diameter == pytest.approx(d.max(), rel=1e-12)
    assert_allclose(
        sites.neighbors[0], np.where(d > 0, d, np.inf).min(axis=1), rtol=1e-8
    )
    assert sites.neighbors[1] == (shape == "few places")


@pytest.mark.parametrize(
    ("dtype", "offset", "spacing"),
    [
        (np.float64, 0, [0.1, 0.37]),
        (np.float64, 1e7, [1 / 3, 1 / 3]),
        (np.float64, -5e-4, [1e-6, np.pi]),
        (np.float32, 0, [0.1, 0.1]),
        (np.float32, 5e6, [30.3, 30.3]),
        (np.float32, 5e6, [0.5, 1]),
        (np.float32, 120, [1 / 120, 1 / 120]),
    ],
)
@pytest.mark.parametrize("share", [1, 0.3])
def test_lattices_are_found_through_shuffling_holes_and_rounding(
    dtype, offset, spacing, share, rng
):
    indices = rng.permutation(cells((40, 33)))[: int(1320 * share)]
    sites = sites_of((offset + indices * spacing).astype(dtype))
    assert sites.shape == (40, 33)
    assert_allclose(sites.axes.T / sites.spacing, indices, atol=1e-9)
    assert (np.abs(sites.spacing / spacing - 1) <= sites.tolerance).all()


@pytest.mark.parametrize(
    "levels", [[0, 2, 5, 7, 10], [0, 6, 16, 31], [0, 1, 2, 10**6, 10**6 + 3]]
)
def test_the_spacing_may_be_finer_than_every_gap(levels):
    sites = sites_of(np.multiply(levels, 0.1)[:, None] + 3)
    assert sites.cells.tolist() == levels


@pytest.mark.parametrize("jitter", [1e-2, 1e-7])
def test_jittered_sites_are_not_moved(jitter, rng):
    coords = cells((20, 20)) + rng.normal(0, jitter, (400, 2))
    assert not isinstance(sites_of(coords), LatticeSites)
