"""Sparse matrices that turn white noise into a smooth random map of one scale."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._typing import Floats
from .eigenvector_maps import three_axes
from .sites import DistanceSites, PointSites, Sites
from .sphere import SphereSites

_MOST_SCALES = 14
# Beyond so many entries for each scale, linear splines stand in for quadratic ones.
_MOST_ENTRIES = 4e6


def noise_smoothers(sites: Sites) -> Iterator[sparse.csr_array]:
    """Yield a matrix with rows of unit length for each octave of distance."""
    sites = sites.projected()
    if isinstance(sites, SphereSites):  # The splines measure along chords.
        sites = PointSites(sites.axes, sites.offset)
    finest = np.percentile(sites.neighbors[0], 20)
    widest = sites.diameter / 6
    n_scales = int(np.clip(np.log2(widest / finest) + 1.5, 2, _MOST_SCALES))
    rng = np.random.default_rng(0)
    for scale in np.geomspace(finest, max(widest, 2 * finest), n_scales):
        if isinstance(sites, PointSites):
            matrix = _splines(three_axes(sites.axes) / scale, rng)
        else:
            assert isinstance(sites, DistanceSites)
            matrix = _radial_basis(sites.distances, scale)
        lengths = np.sqrt(np.add.reduceat(matrix.data**2, matrix.indptr[:-1]))
        matrix.data /= lengths.repeat(np.diff(matrix.indptr))
        yield matrix


def _splines(axes: Floats, rng: np.random.Generator) -> sparse.csr_array:
    """Return B-splines on a unit grid that is turned and shifted at random."""
    n_dims, n_sites = axes.shape
    axes = np.linalg.qr(rng.normal(size=(n_dims, n_dims)))[0] @ axes
    nodes = np.zeros((1, n_sites), np.int64)
    weights = np.ones((1, n_sites))
    for axis in axes:
        cell, t = np.divmod(axis - axis.min() + rng.random(), 1)
        parts = [1 - t, t]
        if n_sites * 3**n_dims <= _MOST_ENTRIES:
            parts = [(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2]
        first = nodes * (int(cell.max()) + 3) + cell.astype(np.int64)
        nodes = np.concatenate([first + k for k in range(len(parts))])
        weights = np.concatenate([weights * part for part in parts])
    columns = np.unique(nodes.T.ravel(), return_inverse=True)[1].astype(np.int32)
    return sparse.csr_array(
        (weights.T.ravel(), columns, np.arange(n_sites + 1) * len(nodes))
    )


def _radial_basis(distances: Floats, scale: float) -> sparse.csr_array:
    """Return bumps around sites that are about `scale` apart."""
    covered = np.zeros(len(distances), dtype=bool)
    rows = []
    for site in np.random.default_rng(0).permutation(len(distances)):
        if not covered[site]:
            covered |= distances[site] < 0.7 * scale
            rows.append(
                sparse.csr_array(
                    (1 - (distances[[site]] / (1.6 * scale)) ** 2).clip(0) ** 2
                )
            )
    return sparse.csr_array(sparse.vstack(rows).T)
