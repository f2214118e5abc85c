"""Sums with Gaussian weights around every site: exact for few sites, and close for many.

A wide window's sums are smooth, so they are taken only at nodes about one bandwidth apart,
and brought to the sites by quadratic splines. Those add a known variance, which the
Gaussian between the nodes leaves room for.
"""

import itertools
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from .._pair_sums import OrderedMatrix, expand_runs, suits_blocks
from .._runtime import spans
from .._sites import Frames, LatticeSites, PointSites, SphereSites, unique_columns
from .._typing import Floats, Ints

# Set on ``python -m benchmarks.many``.
# Up to so many sites, smoothing by all distances is as quick as through nodes, and a band is
# tested at the sites themselves.
EXACT_SITES = 1500

# Weights end after so many standard deviations.
TRUNCATE = 4.3
# A quadratic spline of unit step has this variance, wherever its site lies.
SPLINE_VARIANCE = 1 / 4


class GaussianWindow(ABC):
    """Weights around each site, which are 1 at the site itself."""

    axes: Floats  # The coordinates that the window is laid out in, shaped (d, n_sites).

    @abstractmethod
    def sums(self, values: Floats) -> Floats:
        """Return each row's weighted sum around each site."""

    def suits_blocks(self, n_rows: int) -> bool:
        """Return whether the `sums` of so many rows are quickest `in_blocks`."""
        return False

    def matrix(self) -> OrderedMatrix | None:
        """Return the weights from site to site, where these are few and quicker than `sums`."""
        return None

    def factors(self) -> list["GaussianWindow"]:
        """Return a window along each axis, if this one is their product."""
        return []


def spline_weights(positions: Floats) -> tuple[Ints, Floats]:
    """Return the whole number nearest to each position, and the weights of the three around it."""
    nearest = np.rint(positions)
    offset = positions - nearest
    weights = [(0.5 - offset) ** 2 / 2, 0.75 - offset**2, (0.5 + offset) ** 2 / 2]
    return nearest.astype(np.int64), np.array(weights)


def splines_along(positions: Floats, step: float) -> tuple[Floats, sparse.csr_array]:
    """Return nodes that are centred on the positions, and the matrix from nodes to positions."""
    middle = (positions.min() + positions.max()) / 2
    nearest, weights = spline_weights((positions - middle) / step)
    last = int(np.abs(nearest).max()) + 1
    columns = nearest[:, None] + last + np.arange(-1, 2)
    entries = weights.T.ravel(), columns.ravel(), 3 * np.arange(len(positions) + 1)
    nodes = middle + step * np.arange(-last, last + 1)
    return nodes, sparse.csr_array(entries, shape=(len(positions), len(nodes)))


def along_axis(matrix: sparse.csr_array, image: Floats, axis: int) -> Floats:
    """Multiply one axis of an image by a matrix."""
    moved = np.moveaxis(image, axis, 0)
    product = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)


_ENTRIES = 2**20


class DirectWindow(GaussianWindow):
    """The window for few sites. It holds only some rows of their distances at a time."""

    def __init__(self, sites: PointSites, bandwidth: float) -> None:
        self.sites = sites
        self.bandwidth = bandwidth
        self.axes = sites.axes

    def sums(self, values: Floats) -> Floats:
        points = self.axes.T
        sums = np.empty(values.shape)
        for rows in spans(len(points), _ENTRIES // len(points)):
            distances = self.sites.to_distance(cdist(points, points[rows]))
            # Beyond this, the weights are nothing, and as subnormal numbers slow.
            exponents = np.minimum((distances / self.bandwidth) ** 2 / 2, 200)
            sums[:, rows] = values @ np.exp(-exponents)
        return sums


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
        for axis, size in enumerate(sites.shape):
            width = bandwidth / sites.spacing[axis]
            cells = np.arange(size, dtype=float)
            if width <= _MOST_EXACT:
                to_nodes.append((axis, _gaussian_matrix(cells, size, width)))
                continue
            nodes, splines = splines_along(cells, width)
            deviation = width * np.sqrt(1 - SPLINE_VARIANCE)
            matrix = _gaussian_matrix(nodes, size, deviation)
            to_nodes.append((axis, matrix * (width / deviation)))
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
    stop = np.floor(nodes + TRUNCATE * deviation) + 1
    stop = stop.clip(0, n_cells).astype(np.int64)
    lengths = stop - first
    cells = expand_runs(first, lengths)
    weights = np.exp(-(((cells - nodes.repeat(lengths)) / deviation) ** 2) / 2)
    starts = np.append(0, np.cumsum(lengths))
    return sparse.csr_array((weights, cells, starts), shape=(len(nodes), n_cells))


# Up to so many rows a bandwidth, every cell is a node.


class GraticuleWindow(GaussianWindow):
    """The window for such a grid. It has nodes at every column, so no meridian is special.

    `bandwidth` is in radians, and distances are chords.
    """

    def __init__(self, sites: SphereSites, bandwidth: float) -> None:
        assert sites.graticule is not None
        self.grid = grid = sites.graticule
        self.axes = sites.axes
        latitudes = np.radians(grid.latitudes)
        self.splines = sparse.eye_array(len(latitudes), format="csr")
        across = bandwidth
        step = np.median(np.diff(latitudes)) if len(latitudes) > 1 else np.inf
        if bandwidth > _MOST_EXACT * step:
            latitudes, self.splines = splines_along(latitudes, bandwidth)
            across = bandwidth * np.sqrt(1 - 2 * SPLINE_VARIANCE)
        self.length = grid.n_columns
        if not grid.is_periodic:
            self.length = fft.next_fast_len(2 * grid.n_columns - 1, real=True)
        self.spectra = self._kernel_spectra(latitudes, bandwidth, across)

    def _kernel_spectra(
        self, latitudes: Floats, along: float, across: float
    ) -> list[Floats]:
        """Return the spectra of the weights between each row and the same, the next, and so on."""
        lags = np.minimum(np.arange(self.length), self.length - np.arange(self.length))
        squared_chords = 4 * np.sin(np.radians(self.grid.step) * lags / 2) ** 2
        rings = np.cos(latitudes).clip(0)
        spectra = []
        for offset in range(len(latitudes)):
            first = slice(len(latitudes) - offset)
            gaps = latitudes[offset:] - latitudes[first]
            if gaps.min() > TRUNCATE * across:
                break
            by_pair = rings[offset:] * rings[first] / (2 * along**2)
            exponents = np.outer(by_pair, squared_chords)
            exponents += (gaps[:, None] / across) ** 2 / 2
            weights = np.exp(-np.minimum(exponents, 200)) * (along / across)
            spectra.append(fft.rfft(weights).real.copy())
        return spectra

    def sums(self, values: Floats) -> Floats:
        grid = self.grid
        cells = grid.cells
        sums = np.empty(values.shape)
        for row, out in zip(values, sums, strict=True):
            image = np.bincount(cells, row, len(grid.latitudes) * grid.n_columns)
            at_rows = self.splines.T @ image.reshape(-1, grid.n_columns)
            by_row = fft.rfft(at_rows, self.length)
            total = by_row * self.spectra[0]
            for offset, spectrum in enumerate(self.spectra[1:], start=1):
                total[offset:] += by_row[:-offset] * spectrum
                total[:-offset] += by_row[offset:] * spectrum
            at_nodes = fft.irfft(total, self.length)[:, : grid.n_columns]
            out[:] = (self.splines @ at_nodes).ravel()[cells]
        return sums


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
        pairs = tree.query_pairs(reach, output_type="ndarray")
        first, second = pairs.T.astype(np.int32, order="C")
        # Near nodes differ by little, so the last byte of their numbers is enough.
        last_bytes = nodes.astype(np.int8)
        squares = sum((axis[first] - axis[second]) ** 2 for axis in last_bytes)
        by_square = np.exp(-np.arange(reach**2 + 1) / (2 * variance))
        entries = (by_square[squares], (first, second))
        self.upper = sparse.coo_array(entries, shape=(tree.n, tree.n))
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
        n_around = np.bincount(self.splines.indices, minlength=n_nodes)
        n_steps = n_around[around.indices].sum()
        if n_steps > _MOST_STEPS:
            return None
        self._steps = None  # The product takes their place.
        return OrderedMatrix(around @ self.splines.T, splines.order)

    def _for_many_rows(self) -> _Steps:
        steps = self._steps
        if steps is None:
            splines = self.splines
            by_first_node = np.argsort(splines.indices[splines.indptr[:-1]])
            ordered = OrderedMatrix.of(splines, by_first_node)
            steps = self._steps = _Steps(ordered, OrderedMatrix.of(self._kernel()))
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
    entries = (weights.ravel(), columns.ravel(), starts)
    return nodes, sparse.csr_array(entries, shape=(n_sites, nodes.shape[1]))


def gaussian_windows(
    sites: PointSites, found: Frames, bandwidth: float
) -> list[GaussianWindow]:
    """Return a window in each of the sites' equally good frames; average what they give."""
    frames = found.frames or [found.principal]
    if sites.n_sites <= EXACT_SITES:
        return [DirectWindow(sites, bandwidth)]
    if isinstance(sites, SphereSites):
        angle = bandwidth / sites.radius
        # These windows measure chords. This width gives them the total weight that arcs would.
        width = angle / (1 + angle**2 / 3) ** 0.5
        if sites.graticule:
            return [GraticuleWindow(sites, width)]
        return [ScatteredWindow(frame.axes, width) for frame in frames]
    if isinstance(frames[0], LatticeSites) and frames[0].dense:
        return [LatticeWindow(frames[0], bandwidth)]
    if found.principal.n_dims > 3:
        return [DirectWindow(sites, bandwidth)]
    return [ScatteredWindow(frame.axes, bandwidth) for frame in frames]
