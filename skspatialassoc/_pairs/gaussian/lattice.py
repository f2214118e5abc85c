"""Windows on a lattice, one axis at a time."""

import numpy as np
from scipy import sparse

from ..._geometry import LatticeSites
from ..._typing import Floats
from ..differences import expand_runs
from .window import SPLINE_VARIANCE, TRUNCATE, GaussianWindow, along_axis, splines_along

# Up to so many cells a bandwidth, every cell is a node.
_MOST_EXACT = 1.7


class LatticeWindow(GaussianWindow):
    """The window for a dense lattice, with or without holes."""

    def __init__(self, sites: LatticeSites, bandwidth: float) -> None:
        self.sites = sites
        self.bandwidth = bandwidth
        self.axes = sites.axes
        to_nodes = []
        to_cells = []
        for axis, (size, spacing) in enumerate(
            zip(sites.shape, sites.spacing, strict=True)
        ):
            width = bandwidth / spacing
            cells = np.arange(size, dtype=float)
            if width <= _MOST_EXACT:
                to_nodes.append((axis, _gaussian_matrix(cells, size, width)))
                continue
            nodes, splines = splines_along(cells, width)
            deviation = width * np.sqrt(1 - SPLINE_VARIANCE)
            to_nodes.append(
                (axis, _gaussian_matrix(nodes, size, deviation) * (width / deviation))
            )
            to_cells.append((axis, splines))
        # The first axis meets the whole image, and needs no transposed copy of it.
        self.steps = to_nodes + to_cells[::-1]

    def factors(self) -> list[GaussianWindow]:
        sites = self.sites
        if sites.n_dims == 1 or sites.cells is not None:
            return []
        lines = [
            LatticeSites((size,), sites.spacing[[k]], sites.offset[[k]])
            for k, size in enumerate(sites.shape)
        ]
        return [LatticeWindow(line, self.bandwidth) for line in lines]

    def sums(self, values: Floats) -> Floats:
        cells = slice(None) if self.sites.cells is None else self.sites.cells
        sums = np.empty(values.shape)
        for row, out in zip(values, sums, strict=True):
            image = self.sites.rasterize(row[None])[0]
            for axis, matrix in self.steps:
                image = along_axis(matrix, image, axis)
            out[:] = image.ravel()[cells]
        return sums


def _gaussian_matrix(nodes: Floats, n_cells: int, deviation: float) -> sparse.csr_array:
    """Return the weights of the cells 0 to ``n_cells - 1`` around each node."""
    first = np.ceil(nodes - TRUNCATE * deviation).clip(0, n_cells).astype(np.int64)
    stop = (
        (np.floor(nodes + TRUNCATE * deviation) + 1).clip(0, n_cells).astype(np.int64)
    )
    lengths = stop - first
    cells = expand_runs(first, lengths)
    weights = np.exp(-(((cells - nodes.repeat(lengths)) / deviation) ** 2) / 2)
    return sparse.csr_array(
        (weights, cells, np.append(0, np.cumsum(lengths))), shape=(len(nodes), n_cells)
    )
