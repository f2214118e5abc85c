"""Eigenvector maps: the largest smooth patterns that a map on given sites can have.

They are the leading eigenvectors of ``-B S B``, with S the square roots of the
straight-line distances and B the centring matrix: slopes first, then bowls and
saddles; the coordinates themselves join the slopes, and in the plane their products join the
bowls. S may be interpolated from a coarse mesh. That is continuous in the coordinates, so
neither row order nor rounding can tip it.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist

from .._runtime import one_blas_thread, spans
from .._typing import Floats, Ints
from .sites import DistanceSites, PointSites, Sites

# Set on ``python -m benchmarks.study``.
# An eigenvector with this share of the largest eigenvalue is a slope, as in a volume.
SLOPE_SHARE = 0.6
# Knots of the mesh along each axis, by dimension: at most 512 nodes, which solve at once.
MESH_KNOTS = {1: 64, 2: 16, 3: 8}

# A plane has three quadratic surfaces, which need so many eigenvectors to be allowed beside them.
_N_BOWLS = 3
_LEAST_WITH_BOWLS = 8
_EXACT_SITES = 300
_SITES_PER_PIECE = 2**14
# Eigenvalues this close, relative to the largest, count as equal.
_TIE = 1e-5
_NEGLIGIBLE = 1e-7  # A vector adds nothing if this share of its square is new.


class EigenvectorMaps(NamedTuple):
    """Orthonormal maps with mean 0: the columns of ``mesh @ at_nodes``."""

    mesh: sparse.csr_array | Floats  # (n_sites, n_nodes)
    weights: Floats | None  # Of the sites, in the inner product.
    at_nodes: Floats  # (n_nodes, n_maps)
    # Where each family starts. The slopes are one family, as a trend may run any way.
    # So are eigenvectors with one eigenvalue, which symmetric sites define only together.
    starts: Ints

    @classmethod
    def none(cls, n_sites: int) -> "EigenvectorMaps":
        """Return no maps."""
        return cls(np.empty((n_sites, 0)), None, np.empty((0, 0)), np.empty(0, int))

    def coefficients(self, values: Floats) -> Floats:
        """Return the inner product of each row with each map."""
        weighted = values if self.weights is None else values * self.weights
        return (self.mesh.T @ weighted.T).T @ self.at_nodes

    def combine(self, coefficients: Floats) -> Floats:
        """Return the sum of the maps, for each row of coefficients."""
        return (self.mesh @ (self.at_nodes @ coefficients.T)).T

    def split(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the coefficients of each row, and its remainder without the maps."""
        if len(values) <= self.at_nodes.shape[1]:
            coefficients = self.coefficients(values)
            return coefficients, values - self.combine(coefficients)
        maps = self.mesh @ self.at_nodes
        weighted = maps if self.weights is None else maps * self.weights[:, None]
        coefficients = values @ weighted
        fitted = coefficients @ maps.T
        return coefficients, np.subtract(values, fitted, out=fitted)


def leading_eigenvector_maps(sites: Sites, most: int) -> EigenvectorMaps:
    """Return the maps of few sites from their distances, and those of many from a mesh."""
    if isinstance(sites, PointSites) and sites.n_sites > _EXACT_SITES:
        return mesh_eigenvector_maps(three_axes(sites.axes), sites.weights, most)
    return exact_eigenvector_maps(sites, most)


def exact_eigenvector_maps(sites: Sites, most: int) -> EigenvectorMaps:
    """Return the slopes and up to `most` eigenvectors, in whole families."""
    weights = sites.weigh(np.ones(sites.n_sites))
    distances = _distances(sites)
    values, vectors = _solve_dense(-np.sqrt(distances), weights, most + 1)
    # Classical scaling gives the coordinates back, where there are any.
    spreads, slopes = _solve_dense(-(distances**2), weights, 4)
    slopes = slopes[:, : _family_ends(spreads, 3).max(initial=0)]
    bowls = _bowls(slopes) / np.sqrt(len(weights))
    bowls -= weights @ bowls / len(weights)
    families = _families(slopes, bowls, values, vectors, most)
    at_sites, starts = _orthonormalize(families, sparse.diags_array(weights))
    identity = sparse.eye_array(sites.n_sites, format="csr")
    return EigenvectorMaps(identity, sites.weights, at_sites, starts)


@one_blas_thread()
def mesh_eigenvector_maps(
    axes: Floats, weights: Floats | None, most: int
) -> EigenvectorMaps:
    """Do the same with S interpolated from a mesh along up to three `axes`."""
    mesh, nodes = _interpolate(axes)
    n_sites, n_nodes = mesh.shape
    roots = np.sqrt(cdist(nodes, nodes))
    site_weights = np.ones(n_sites) if weights is None else weights
    gram: Any = sparse.diags_array(site_weights)
    if n_sites < n_nodes:  # The same problem is then smaller at the sites.
        at_sites = -(mesh @ (mesh @ roots).T)
        values, vectors = _solve_dense(at_sites, site_weights, most + 1)
        slopes = axes.T - axes @ site_weights / n_sites
        bowls = mesh @ _bowls(nodes - axes.mean(axis=1))
        bowls -= site_weights @ bowls / n_sites
        mesh = sparse.eye_array(n_sites, format="csr")
    else:
        gram = _gram(mesh, site_weights)
        node_shares = gram.sum(axis=0) / n_sites  # Each site's weights sum to 1.
        gram -= np.outer(node_shares, node_shares) * n_sites
        values, vectors = _solve_on_mesh(gram, roots, most + 1)
        vectors = vectors - node_shares @ vectors
        slopes = nodes - node_shares @ nodes
        bowls = _bowls(slopes)
        bowls -= node_shares @ bowls
    slopes = slopes / np.sqrt(np.vdot(slopes, gram @ slopes))
    bowls /= np.sqrt(np.vdot(bowls, gram @ bowls)) or 1
    families = _families(slopes, bowls, values, vectors, most)
    return EigenvectorMaps(mesh, weights, *_orthonormalize(families, gram))


@one_blas_thread()
def polynomial_maps(
    sites: PointSites, weights: Floats | None, most: int
) -> EigenvectorMaps:
    """Stand in for the eigenvectors of sites so symmetric that they single out no mesh.

    The families are those of a disc or of the globe, and no turn about its axis mixes them.
    """
    axes = sites.axes / np.abs(sites.axes).max()
    around = axes[0] + 1j * axes[1]
    if sites.metric == "great_circle":
        shapes = [_parts(around**2), _parts(around * axes[2]), axes[2:] ** 2]
    elif len(axes) == 2:
        shapes = [_parts(around**2), np.abs(around[None]) ** 2, _parts(around**3)]
    else:
        first, second = np.triu_indices(len(axes))
        shapes = [axes[first] * axes[second]]
    ends = np.cumsum([len(axes), *map(len, shapes)])
    n_families = max(1, int(np.count_nonzero(ends <= most)))
    terms = np.vstack([axes, *shapes[: n_families - 1]])
    terms -= np.average(terms, axis=1, weights=weights)[:, None]
    gram = (terms if weights is None else terms * weights) @ terms.T
    unit_vectors = np.eye(len(terms)) / np.sqrt(sites.n_sites)
    families = np.split(unit_vectors, ends[: n_families - 1], axis=1)
    return EigenvectorMaps(terms.T, weights, *_orthonormalize(families, gram))


def _parts(values: np.ndarray) -> Floats:
    return np.array([values.real, values.imag])


def _bowls(slopes: Floats) -> Floats:
    """Return the quadratic surfaces of a plane's two columns, and of others none."""
    if slopes.shape[1] != 2:
        return slopes[:, :0]
    first, second = (slopes / np.abs(slopes).max(axis=0)).T
    return np.column_stack([first**2, first * second, second**2])


def _families(
    slopes: Floats, bowls: Floats, values: Floats, vectors: Floats, most: int
) -> list[Floats]:
    """Cut up to `most` eigenvectors into families, with the `slopes` and the `bowls`."""
    n_slopes = max(2, int(np.count_nonzero(values > SLOPE_SHARE * values[0])))
    ends = _family_ends(values, most)
    cuts = ends[ends >= n_slopes][:-1]
    has_bowls = bowls.size and len(cuts) and most >= _LEAST_WITH_BOWLS
    if has_bowls:
        cuts = cuts[(cuts == cuts[0]) | (cuts >= cuts[0] + _N_BOWLS)]
    first, *others = np.split(vectors[:, : ends.max(initial=0)], cuts, axis=1)
    # A trend that leaked into other families would count as several coincidences.
    if has_bowls:
        others[0] = np.hstack([bowls, others[0]])
    return [np.hstack([slopes, first]), *others]


def all_eigenvector_maps(sites: Sites) -> Floats:
    """Return every eigenvector, as the columns of an orthonormal matrix."""
    roots = np.sqrt(_distances(sites))
    roots -= roots.mean(axis=0)
    roots -= roots.mean(axis=1, keepdims=True)
    # Repeated sites have eigenvalues of 0 too, whose vectors must not mix with the constant one.
    roots += np.abs(roots).mean()
    return linalg.eigh(roots, overwrite_a=True, driver="evd")[1]


def _distances(sites: Sites) -> Floats:
    if isinstance(sites, DistanceSites):
        return sites.distances
    assert isinstance(sites, PointSites)
    return cdist(sites.axes.T, sites.axes.T)


def _solve_dense(matrix: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Centre `matrix` in place, and return its leading eigenvectors in the weighted product."""
    shares = weights / len(weights)
    roots = np.sqrt(weights)[:, None]
    matrix -= shares @ matrix
    matrix -= (matrix @ shares)[:, None]
    matrix *= roots
    matrix *= roots.T
    values, vectors = _leading(matrix, count)
    return values, vectors / roots


def _family_ends(values: Floats, most: int) -> Ints:
    """Return the counts, up to `most`, that end between two different eigenvalues."""
    gaps = -np.diff(np.append(values.clip(0), 0))[:most]
    return np.flatnonzero(gaps > _TIE * values[0]) + 1


def _orthonormalize(families: list[Floats], gram: Any) -> tuple[Floats, Ints]:
    """Return what each family adds to those before it, and where each starts."""
    basis = families[0][:, :0]
    starts = []
    for family in families:
        fresh = family - basis @ (basis.T @ (gram @ family))
        sizes, turns = np.linalg.eigh(fresh.T @ (gram @ fresh))
        if (new := sizes > _NEGLIGIBLE).any():
            starts.append(basis.shape[1])
            basis = np.hstack([basis, fresh @ turns[:, new] / np.sqrt(sizes[new])])
    return basis, np.array(starts, dtype=np.intp)


def _leading(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the largest eigenvalues of a symmetric matrix, and their vectors."""
    size = len(matrix)
    if size > 2000:
        start = np.random.default_rng(0).normal(size=size)
        values, vectors = eigsh(matrix, 2 * count, which="LA", v0=start)
    else:
        leading = [max(size - count, 0), size - 1]
        values, vectors = linalg.eigh(matrix, subset_by_index=leading)
    if len(values) < count:  # LAPACK's subsets can come short where many values tie.
        values, vectors = np.linalg.eigh(matrix)
    order = np.argsort(-values)[:count]
    return values[order], vectors[:, order]


def three_axes(axes: Floats) -> Floats:
    """Drop the axes along which nothing varies; of more than three, keep the principal."""
    axes = axes[np.ptp(axes, axis=1) > 0]
    if len(axes) <= 3:
        return axes
    # A slight stretch tells apart the axes of a cube.
    axes = axes * np.linspace(1.01, 1, len(axes))[:, None]
    return _leading(np.cov(axes), 3)[1].T @ axes


def _interpolate(axes: Floats) -> tuple[sparse.csr_array, Floats]:
    """Return each site's multilinear weights on a mesh of quantiles, and its nodes."""
    n_dims, n_sites = axes.shape
    nodes = np.zeros((1, n_sites), np.int32)
    weights = np.ones((1, n_sites))
    all_knots = []
    for axis in axes:
        ranks = np.linspace(0, n_sites - 1, MESH_KNOTS[n_dims])
        knots = np.interp(ranks, np.arange(n_sites), np.sort(axis))
        knots = knots[np.append(True, np.diff(knots) > 1e-6 * np.ptp(knots))]
        position = np.interp(axis, knots, np.arange(len(knots)))
        below = np.minimum(position.astype(np.int32), len(knots) - 2)
        position -= below
        nodes = nodes * len(knots) + below
        nodes = np.concatenate([nodes, nodes + 1])
        weights = np.concatenate([weights * (1 - position), weights * position])
        all_knots.append(knots)
    places = np.reshape(np.meshgrid(*all_knots, indexing="ij"), (n_dims, -1)).T
    index_type = np.int32 if nodes.size < 2**31 else np.int64
    starts = np.arange(n_sites + 1, dtype=index_type) * len(nodes)
    entries = weights.T.ravel(), nodes.T.ravel(), starts
    return sparse.csr_array(entries, shape=(n_sites, len(places))), places


def _gram(mesh: sparse.csr_array, weights: Floats) -> Floats:
    """Return ``M' W M``, in pieces that stay in the cache."""
    gram = np.zeros((mesh.shape[1], mesh.shape[1]))
    for rows in spans(len(weights), _SITES_PER_PIECE):
        piece = mesh[rows]
        gram += (piece.T @ (sparse.diags_array(weights[rows]) @ piece)).toarray()
    return gram


def _solve_on_mesh(gram: Floats, roots: Floats, count: int) -> tuple[Floats, Floats]:
    """Solve the eigenproblem of ``-B M roots M' B`` at the nodes, given ``M' B M``."""
    lower, order, rank, _ = linalg.lapack.dpstrf(gram, lower=True)
    factor = np.tril(lower)[order.argsort()]
    factor[:, rank:] = 0
    values, vectors = _leading(-factor.T @ roots @ factor, count)
    return values, -roots @ factor @ vectors / np.maximum(values, 1e-12 * values[0])
