"""Layouts whose frame is hard to find, and ways to write the same layout differently."""

import numpy as np
from scipy.stats import ortho_group

from tests.cases import LAYOUTS, cells


def hexagonal(radius):
    points = (cells((41, 41)) - 20) @ [[1, 0], [0.5, 0.75**0.5]]
    return points[np.linalg.norm(points, axis=1) < radius]


def spokes(count):
    places = np.outer(
        np.arange(1, 9), np.exp(2j * np.pi * np.arange(count) / count)
    ).ravel()
    return np.c_[places.real, places.imag]


def one_off(shift):
    points = cells((19, 19))
    points[100] += shift
    return points


def disc():
    points = cells((24, 24)) - 11.5
    return points[np.linalg.norm(points, axis=1) < 12]


PLANAR = LAYOUTS | {
    "square": lambda rng: cells((20, 20)),
    "square less a corner": lambda rng: cells((20, 20))[1:],
    "disc": lambda rng: disc(),
    "cube": lambda rng: cells((7, 7, 7)),
    "one site off": lambda rng: one_off(0.3),
    "one site off by half": lambda rng: one_off(0.5),
    "jittered": lambda rng: cells((20, 18)) + rng.normal(0, 0.08, (360, 2)),
    "much jittered": lambda rng: cells((20, 18)) + rng.normal(0, 0.2, (360, 2)),
    "far rows": lambda rng: cells((6, 60), [9, 1]),
    "sparse lattice": lambda rng: rng.permutation(cells((40, 40)))[:260],
    "very sparse lattice": lambda rng: rng.permutation(cells((60, 60)))[:150],
    "two plots": lambda rng: np.r_[cells((9, 9)), cells((9, 9)) + np.array([70, 4])],
    "chessboard": lambda rng: cells((21, 25))[::2],
    "diagonal strip": lambda rng: cells((60, 2)) @ [[1, 1], [0, 1]],
    "hexagonal": lambda rng: hexagonal(9.3),
    "hexagonal, cut": lambda rng: hexagonal(9.3)[40:],
    "six spokes": lambda rng: spokes(6),
    "forty-five spokes": lambda rng: spokes(45),
    "surveyed transect": lambda rng: cells((150, 1)) + rng.normal(0, 0.1, (150, 2)),
}


def rewritten(coords, rng):
    """Return the sites turned or mirrored, in another unit, far away, with a constant height."""
    n, n_dims = coords.shape
    flat = np.c_[coords, np.zeros(n)] if n_dims == 1 or rng.random() < 0.3 else coords
    turn = ortho_group.rvs(flat.shape[1], random_state=rng)
    unit = 10 ** rng.uniform(-3, 3)
    turned = sum(np.outer(axis, row) for axis, row in zip(flat.T, turn, strict=True))
    moved = unit * (turned + 1e4 * np.ptp(coords) * rng.normal(size=flat.shape[1]))
    return np.c_[moved, np.full(n, 7.0)], unit


def degrees_of(longitudes, latitudes):
    return np.reshape(np.meshgrid(longitudes, latitudes), (2, -1)).T


def stations(rng, n, west=-180, east=180, south=-90, north=90):
    heights = rng.uniform(*np.sin(np.radians([south, north])), n)
    return np.c_[rng.uniform(west, east, n), np.degrees(np.arcsin(heights))]


SPHERICAL = {
    "global grid": lambda rng: degrees_of(
        np.arange(0, 360, 12), np.arange(-82.5, 90, 15)
    ),
    "grid with poles": lambda rng: degrees_of(
        np.arange(0, 360, 15), np.arange(-90, 91, 15)
    ),
    "sea of a grid": lambda rng: rng.permutation(SPHERICAL["global grid"](rng))[:240],
    "most of a band": lambda rng: degrees_of(
        np.arange(0, 280, 7), np.arange(-20, 30, 7)
    ),
    "regional grid": lambda rng: degrees_of(np.arange(0, 20, 1), np.arange(40, 55, 1)),
    "global stations": lambda rng: stations(rng, 350),
    "five times the same stations": lambda rng: np.vstack(
        stations(rng, 50, 0, 72) + np.outer(range(5), [72, 0])[:, None]
    ),
    "regional stations": lambda rng: stations(rng, 200, 0, 30, 40, 60),
    "polar stations": lambda rng: stations(rng, 200, south=80),
}


def shifted(degrees, rng):
    """Return the sites turned about the poles."""
    return np.c_[(degrees[:, 0] + rng.uniform(0, 360)) % 360 - 180, degrees[:, 1]]


def ridged_maps(coords, rng, count):
    """Return maps with waves and a grain, whose test is sensitive to the frame."""
    centred = (coords - coords.mean(axis=0)) / np.ptp(coords, axis=0).max()
    waves = centred @ rng.normal(0, 12, (coords.shape[1], 6))
    shared = np.c_[np.sin(waves), np.cos(waves), 3 * centred]
    return shared @ rng.normal(size=(shared.shape[1], count)) + rng.normal(
        size=(len(coords), count)
    )
