"""Awkward layouts of sites, and comparisons of fitted attributes."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal


def cells(shape, spacing=1.0):
    return np.indices(shape).reshape(len(shape), -1).T * np.asarray(spacing)


def _holes(rng, points, share=0.6):
    return rng.permutation(points)[: int(share * len(points))]


def _repeats(rng, points, n):
    return points[rng.integers(len(points), size=n)]


SCATTERED = {
    "uniform 1-D": lambda rng: rng.random((150, 1)),
    "uniform 2-D": lambda rng: rng.random((230, 2)),
    "uniform 3-D": lambda rng: rng.random((170, 3)),
    "uniform 4-D": lambda rng: rng.random((130, 4)),
    "several blocks": lambda rng: rng.random((601, 2)),
    "clustered": lambda rng: (
        _repeats(rng, rng.random((5, 2)), 200) + rng.normal(0, 0.01, (200, 2))
    ),
    "collinear": lambda rng: rng.random((140, 1)) * [1, 2],
    "horizontal": lambda rng: rng.random((90, 1)) * [1, 0],
    "coincident": lambda rng: _repeats(rng, rng.random((70, 2)), 160),
}
LATTICES = {
    # The diameters of these two put lattice distances exactly on equal bounds.
    "series": lambda rng: cells((131,), 0.1),
    "5-12-13 rectangle": lambda rng: cells((6, 13)),
    "wide rectangle": lambda rng: rng.permutation(cells((3, 130), [0.7, 0.25])),
    "holes": lambda rng: _holes(rng, cells((17, 14), 0.3)),
    "wide holes": lambda rng: _holes(rng, cells((4, 140))),
    "gaps": lambda rng: _holes(rng, cells((300,)), 0.4),
    "one column": lambda rng: cells((60, 1)),
    "volume": lambda rng: cells((5, 6, 4), [1, 0.5, 2]),
    "volume with holes": lambda rng: _holes(rng, cells((6, 5, 7))),
    "4-D lattice": lambda rng: _holes(rng, cells((4, 3, 5, 3)), 0.8),
    "repeated cells": lambda rng: _repeats(rng, cells((9, 8)), 170),
}
LAYOUTS = SCATTERED | LATTICES


def engine_cases(n_dims=None):
    """Return every layout with every engine that can serve it."""
    return [
        (name, algorithm)
        for name, make in LAYOUTS.items()
        for algorithm in ["brute", "tree", "fft"][: 2 + (name in LATTICES)]
        if n_dims in (None, make(np.random.default_rng(0)).shape[1])
    ]


def sample(name, seed=0):
    """Return two related, mildly autocorrelated variables on a layout."""
    rng = np.random.default_rng(seed)
    coords = LAYOUTS[name](rng)
    wave = np.sin(9 * coords.sum(axis=1) / np.ptp(coords.sum(axis=1)))
    x = wave + rng.normal(size=len(coords))
    return x, 0.3 * x - wave + rng.normal(size=len(coords)), coords


def results(estimator):
    """Return the numeric fitted attributes."""
    return {
        name: value
        for name, value in vars(estimator).items()
        if name.endswith("_")
        and name != "n_features_in_"
        and np.asarray(value).dtype.kind in "if"
    }


def assert_matches(estimator, expected, rtol=1e-8, row=None):
    """Check attributes against a dict or another estimator; counts exactly."""
    expected = expected if isinstance(expected, dict) else results(expected)
    assert expected
    for name, wanted in expected.items():
        found = getattr(estimator, name)
        if row is not None and name not in (
            "upper_bounds_",
            "lags_",
            "angles_",
            "rtol_",
        ):
            found = found[row]
        found = np.asarray(found).ravel()
        wanted = np.asarray(wanted).ravel()
        if name in ("n_pairs_", "n_samples_"):
            assert_array_equal(found, wanted, err_msg=name)
        else:
            # Entries that cancel to nearly 0 are judged against their neighbours.
            scale = np.nanmax(np.abs(wanted), initial=0, where=np.isfinite(wanted))
            assert_allclose(found, wanted, rtol, 1e-4 * rtol * scale, err_msg=name)
