"""Windows on scattered sites, through the nodes of a grid that lie near any site."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ..._geometry import unique_columns
from ..._typing import Floats, Ints
from ..choice import OrderedMatrix, suits_blocks
from .window import SPLINE_VARIANCE, TRUNCATE, GaussianWindow, spline_weights

# Multiplying the matrices out may take so many steps, or about a second.
_MOST_STEPS = 2**29
# With fewer nodes for each site, the way through them is the shorter.
_NODES_FOR_MATRIX = 2
# The splines of so many sites are most of a fit's memory, and are kept in single precision.
_MANY_SITES = 500_000


class _Steps(NamedTuple):
    """The window is the splines times the kernel times the splines' transpose."""

    splines: OrderedMatrix
    kernel: OrderedMatrix


class ScatteredWindow(GaussianWindow):
    """The window for many sites in up to three dimensions, however they cluster."""

    def __init__(self, axes: Floats, bandwidth: float) -> None:
        self.axes = axes
        middle = (axes.min(axis=1, keepdims=True) + axes.max(axis=1, keepdims=True)) / 2
        nodes, self.splines = _splines((axes - middle) / bandwidth)
        if axes.shape[1] > _MANY_SITES:
            self.splines.data = self.splines.data.astype(np.float32)
        # The splines spread the sites to the nodes, and the nodes back.
        variance = 1 - 2 * SPLINE_VARIANCE
        tree = KDTree(nodes.T, balanced_tree=False)
        reach = TRUNCATE * np.sqrt(variance)
        first, second = tree.query_pairs(reach, output_type="ndarray").T.astype(
            np.int32, order="C"
        )
        # Near nodes differ by little, so the last byte of their numbers is enough.
        squares = sum(
            (axis[first] - axis[second]) ** 2 for axis in nodes.astype(np.int8)
        )
        by_square = np.exp(-np.arange(reach**2 + 1) / (2 * variance))
        self.upper = sparse.coo_array(
            (by_square[squares], (first, second)), shape=(tree.n, tree.n)
        )
        self.peak = variance ** (-len(axes) / 2)
        self._steps: _Steps | None = None

    def suits_blocks(self, n_rows: int) -> bool:
        return suits_blocks(n_rows) and self.splines.dtype == float

    def sums(self, values: Floats) -> Floats:
        if self.suits_blocks(len(values)):
            steps = self._for_many_rows()
            at_nodes = steps.splines.transposed_times(values)
            return steps.splines.times(steps.kernel.times(at_nodes))
        splines = self.splines
        if splines.dtype != float:
            entries = splines.data.astype(float), splines.indices, splines.indptr
            splines = sparse.csr_array(entries, shape=splines.shape)
        at_nodes = splines.T @ values.T
        around_nodes = self.upper @ at_nodes
        around_nodes += at_nodes
        around_nodes += self.upper.T @ at_nodes
        del at_nodes
        around_nodes *= self.peak
        return (splines @ around_nodes).T

    def matrix(self) -> OrderedMatrix | None:
        n_sites, n_nodes = self.splines.shape
        if n_nodes < _NODES_FOR_MATRIX * n_sites:
            return None
        splines, kernel = self._for_many_rows()
        around = splines.matrix @ kernel.matrix
        # A tight cluster gives each of its sites all the others.
        n_steps = np.bincount(self.splines.indices, minlength=n_nodes)[
            around.indices
        ].sum()
        if n_steps > _MOST_STEPS:
            return None
        self._steps = None  # The product takes their place.
        return OrderedMatrix(around @ self.splines.T, splines.order)

    def _for_many_rows(self) -> _Steps:
        steps = self._steps
        if steps is None:
            splines = self.splines
            by_first_node = np.argsort(splines.indices[splines.indptr[:-1]])
            steps = self._steps = _Steps(
                OrderedMatrix.of(splines, by_first_node),
                OrderedMatrix.of(self._kernel()),
            )
        return steps

    def _kernel(self) -> sparse.csr_array:
        upper = self.upper
        own = np.arange(upper.shape[0], dtype=upper.row.dtype)
        rows = np.concatenate([upper.col, own, upper.row])
        columns = np.concatenate([upper.row, own, upper.col])
        weights = np.concatenate([upper.data, np.ones(len(own)), upper.data])
        weights *= self.peak
        kernel = sparse.coo_array((weights, (rows, columns)), shape=upper.shape)
        kernel.has_canonical_format = True  # Or SciPy sorts each row, to find repeats.
        return kernel.tocsr()


def _splines(axes: Floats) -> tuple[Ints, sparse.csr_array]:
    """Return the nodes of the unit grid near any site, and the matrix from them to the sites."""
    n_dims, n_sites = axes.shape
    nearest, by_axis = spline_weights(axes)
    weights = np.ones((n_sites, 1))
    for along in by_axis.transpose(1, 2, 0):
        weights = (weights[:, :, None] * along[:, None, :]).reshape(n_sites, -1)
    cells, cell_of_site = unique_columns(nearest)
    offsets = np.array(list(itertools.product((-1, 0, 1), repeat=n_dims))).T
    around = (cells[:, :, None] + offsets[:, None, :]).reshape(n_dims, -1)
    nodes, node_numbers = unique_columns(around)
    columns = node_numbers.astype(np.int32).reshape(cells.shape[1], -1)[cell_of_site]
    index_type = np.int32 if columns.size < 2**31 else np.int64
    starts = np.arange(n_sites + 1, dtype=index_type) * columns.shape[1]
    return nodes, sparse.csr_array(
        (weights.ravel(), columns.ravel(), starts), shape=(n_sites, nodes.shape[1])
    )
