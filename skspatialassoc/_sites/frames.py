"""The lattice that sites lie on or near, the coordinates that they define, and a grid to snap to.

- A principal axis is dropped if its spread is below both `THIN_AXIS` and the sites' spacing.
- Sites on or near a lattice, however turned or masked, take its axes. The vectors between
  neighbours give one axis and its step. The search then goes on among the sites of each level of
  that axis, until all axes are known.
- Sites within half the longitudes, or scattered around a pole, come here as a planar map. For
  others the frame is the unit vectors, and the grid one of longitude and latitude, whose first
  meridian runs through the sites' centroid.
- Very symmetric sites, such as rings of plots or a whole global grid, single out no frame. Low
  polynomials then stand in for the eigenvectors, and variances are averaged over the equally good
  frames, if there are at most 8.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial import KDTree

from .._runtime import one_blas_thread
from .._typing import Floats, Ints
from .lattice import DENSE_SHARE, LatticeSites
from .neighbors import distinct_points
from .sites import PointSites
from .sphere import SphereSites

# Set on ``python -m benchmarks.study``.
# An axis with less than this share of the largest spread is the jitter of a transect.
THIN_AXIS = 0.02
# The grid of lags has so many cells a site, so that most sites have a cell to themselves.
CELLS_PER_SITE = 3
# The transforms of a grid take 200 bytes a cell.
_MOST_CELLS = 2**22

# Distances within this factor of the usual one are one step. No designed grid has two
# spacings in this ratio, so rounding never decides.
_STEP_FACTOR = 2 ** (1 / 3)
# On a lattice, so many sites have their nearest neighbour one step away. Random sites give 0.2.
_LEAST_SHARE = 0.39
# The least mean resultant length of the sites' phases; a jitter of 0.19 steps gives this.
_LEAST_COHERENCE = 0.51
_MOST_NEIGHBORS = 14
_N_CANDIDATES = 32


class NearLattice(NamedTuple):
    """Sites in the frame of their lattice, whose nodes are at whole multiples of `steps`."""

    axes: Floats  # (d, n)
    steps: Floats
    # False where rows are staggered, as on a hexagonal lattice. The sites are then on
    # these nodes too, but other axes would serve as well.
    rectangular: bool


def find_near_lattice(axes: Floats, nearest: Floats) -> NearLattice | None:
    """Return the lattice of centred sites, given their distances to the `nearest` other."""
    if _usual_step(nearest) is None:
        return None
    places, place_of_site = distinct_points(axes)
    remaining = places  # The coordinates across the axes that were found.
    levels = np.empty((0, places.shape[1]))
    coordinates = []
    steps = []
    rectangular = True
    while len(remaining):
        vector = _lattice_vector(remaining, levels)
        if vector is None:
            return None
        length = float(np.linalg.norm(vector))
        along = vector / length @ remaining
        step = length
        if abs(_mean_phase(along, step)) < _LEAST_COHERENCE:
            step = length / 2
            rectangular = False
        phase = _mean_phase(along, step)
        if abs(phase) < _LEAST_COHERENCE:
            return None
        along -= step * np.angle(phase) / (2 * np.pi)
        coordinates.append(along)
        steps.append(step)
        levels = np.vstack([levels, round_inward(along / step)])
        remaining = linalg.null_space(vector[None]).T @ remaining
    at_sites = np.array(coordinates)[:, place_of_site]
    return NearLattice(at_sites, np.array(steps), rectangular)


def round_inward(values: Floats) -> Ints:
    """Round to whole numbers, halves toward the mean, so that a mirror changes nothing."""
    outward = np.sign(values - values.mean(axis=-1, keepdims=True))
    return np.rint(values - 1e-5 * outward).astype(np.int64)


def _usual_step(nearest: Floats) -> float | None:
    """Return the distance at which many sites have their nearest neighbour, if there is one."""
    if not len(nearest):
        return None
    step = float(np.quantile(nearest, 0.25, method="lower"))
    one_step = (nearest > step / _STEP_FACTOR) & (nearest < step * _STEP_FACTOR)
    return step if one_step.mean() >= _LEAST_SHARE else None


def _mean_phase(along: Floats, step: float) -> complex:
    return complex(np.exp(2j * np.pi / step * along).mean())


def _lattice_vector(axes: Floats, levels: Floats) -> Floats | None:
    """Return the commonest short vector between sites that have the same `levels`."""
    n_dims, n_sites = axes.shape
    far = 4 * float(np.ptp(axes, axis=1).sum())
    points = np.vstack([axes, levels * far]).T
    tree = KDTree(points, balanced_tree=False)
    nearest = tree.query(points, [2], distance_upper_bound=far / 2)[0]
    step = _usual_step(nearest[np.isfinite(nearest)])
    if step is None:
        return None
    ranks = range(2, min(3**n_dims, _MOST_NEIGHBORS) + 1)
    lengths, ends = tree.query(points, ranks, distance_upper_bound=step * _STEP_FACTOR)
    one_step = np.isfinite(lengths) & (lengths > step / _STEP_FACTOR)
    starts = np.nonzero(one_step)[0]
    if not len(starts):
        return None
    vector = _commonest(points[ends[one_step]] - points[starts], lengths[one_step])
    # Along a row, the errors of successive steps cancel, so their mean is very accurate.
    for _ in range(3):
        reach = 0.47 * np.linalg.norm(vector)
        ends = tree.query(points + vector, distance_upper_bound=reach)[1]
        matched = ends < n_sites
        if not matched.any():
            return None
        vector = (points[ends[matched]] - points[matched]).mean(axis=0)
    return vector[:n_dims]


def _commonest(vectors: Floats, lengths: Floats) -> Floats:
    """Return one of `vectors` whose direction many others share."""
    directions = vectors / lengths[:, None]
    ranks = np.linspace(0, len(lengths) - 1, _N_CANDIDATES).astype(int)
    candidates = np.argsort(lengths)[ranks]
    cosines = (directions @ directions[k] for k in candidates)
    support = [np.exp(20 * (each**2 - 1)).sum() for each in cosines]
    return vectors[candidates[np.argmax(support)]]


# Lengths that differ by this share are equal.
_TIE = 1e-6
_MOST_FRAMES = 8
_MOST_CELLS_PER_SITE = 64
_MOST_SCATTERED_DIMS = 3
_MOST_HARMONICS = 12


class Frames(NamedTuple):
    """The sites in their own coordinates.

    Generic sites have one frame and one grid. Symmetric ones, such as rings of plots, have
    several that serve equally well, or too many to list.
    """

    principal: PointSites  # In some frame, without the axes that have no extent.
    frames: list[PointSites]
    grids: list[LatticeSites]
    periodic: bool = False  # The grids' last axis circles the globe.


@one_blas_thread()
def find_frames(sites: PointSites) -> Frames:
    """Return the frames of planar sites of any dimension, or of those around the globe."""
    if isinstance(sites, SphereSites):
        return _frames_of_globe(sites)
    centred = sites.axes - sites.axes.mean(axis=1, keepdims=True)
    directions, spreads = _principal_axes(centred, sites.neighbors[0])
    if isinstance(sites, LatticeSites) and (raster := _as_raster(sites, len(spreads))):
        grid = raster if raster.dense else snap(raster.axes)
        return Frames(raster, [raster], [grid])
    axes = _project(directions, centred)
    principal = _at(axes)
    lattice = find_near_lattice(axes, sites.neighbors[0])
    if lattice is None:
        frames = _principal_frames(axes, spreads)
        return Frames(principal, frames, [snap(frame.axes) for frame in frames])
    nodes = _nodes(lattice)
    exact = np.abs(lattice.axes / lattice.steps[:, None] % 1 - 0.5).min() > 0.5 - _TIE
    if lattice.rectangular:
        frame = nodes if exact else _at(lattice.axes)
        grid = nodes if nodes.dense else snap(frame.axes)
        return Frames(frame, [frame], [grid])
    frames = _principal_frames(axes, spreads)
    # Which axis the search began with must not decide whether the nodes serve.
    covered = sites.n_sites * lattice.steps.prod()
    if covered >= DENSE_SHARE * np.ptp(axes, axis=1).prod():
        return Frames(principal, frames, [nodes])
    return Frames(principal, frames, [snap(frame.axes) for frame in frames])


def snap(axes: Floats, cells_per_site: float = CELLS_PER_SITE) -> LatticeSites:
    """Move each site to the nearest node of a square grid that is centred on the sites."""
    extents = np.ptp(axes, axis=1)
    step = _step_for(extents, min(cells_per_site * axes.shape[1], _MOST_CELLS))
    middle = axes.min(axis=1) + extents / 2
    indices = round_inward((axes - middle[:, None]) / step)
    return _lattice_at(indices, np.full(len(axes), step))


def _step_for(extents: Floats, n_cells: float) -> float:
    """Return the step at which a square grid over a box has `n_cells` nodes."""
    shares = extents / extents.max()

    def excess(n_steps: float) -> float:
        return float(np.log1p(shares * n_steps).sum() - np.log(n_cells))

    return float(extents.max() / optimize.brentq(excess, 0, n_cells, xtol=1e-14))


def _at(axes: Floats) -> PointSites:
    return PointSites(axes, np.zeros(len(axes)))


def _lattice_at(indices: Ints, steps: Floats) -> LatticeSites:
    indices = indices - indices.min(axis=1, keepdims=True)
    shape = tuple((indices.max(axis=1) + 1).tolist())
    cells = np.ravel_multi_index(tuple(indices), shape)
    return LatticeSites(shape, steps, np.zeros(len(steps)), cells)


def _nodes(lattice: NearLattice) -> LatticeSites:
    indices = round_inward(lattice.axes / lattice.steps[:, None])
    return _lattice_at(indices, lattice.steps)


def _as_raster(sites: LatticeSites, n_dims: int) -> LatticeSites | None:
    """Return the lattice itself where a search could find no other, which saves the search.

    That is where most sites have a neighbour along each axis, and `n_dims` axes vary.
    """
    box = sites.cropped()
    varying = np.array(box.shape) > 1
    shape = tuple(np.array(box.shape)[varying].tolist())
    spacing, offset = box.spacing[varying], box.offset[varying]
    raster = LatticeSites(shape, spacing, offset, box.cells, box.tolerance)
    is_sparse = raster.n_cells > _MOST_CELLS_PER_SITE * raster.n_sites
    if raster.n_dims != n_dims or is_sparse:
        return None
    if raster.full:
        return raster
    n_occupied = np.count_nonzero(raster.occupied)
    for axis in np.eye(raster.n_dims, dtype=bool):
        joined = raster.occupied & raster.adjacent(axis, np.logical_or)
        if 2 * np.count_nonzero(joined) < n_occupied:
            return None
    return raster


def _principal_axes(centred: Floats, nearest: Floats) -> tuple[Floats, Floats]:
    """Return the principal axes that have extent, as rows, and the spread along each."""
    variances, directions = np.linalg.eigh(centred @ centred.T / centred.shape[1])
    spreads = np.sqrt(variances[::-1].clip(0))
    kept = spreads >= THIN_AXIS * spreads[0]
    if not kept.all():
        kept |= spreads > max(0.9 * np.median(nearest), _TIE * spreads[0])
    return directions.T[::-1][kept], spreads[kept]


def _project(directions: Floats, axes: Floats) -> Floats:
    """Return ``directions @ axes``; BLAS could round two sites at one place apart."""
    projected = np.zeros((len(directions), axes.shape[1]))
    for column, axis in zip(directions.T, axes, strict=True):
        projected += np.outer(column, axis)
    return projected


def _principal_frames(axes: Floats, spreads: Floats) -> list[PointSites]:
    """Return the principal frame; where a plane has none, those through its outermost sites."""
    gaps = -np.diff(spreads[: _MOST_SCATTERED_DIMS + 1])
    if (gaps > _TIE * spreads[0]).all():
        return [_at(axes[:_MOST_SCATTERED_DIMS])]
    if len(axes) != 2:
        return []
    places = axes[0] + 1j * axes[1]
    outermost = places[np.abs(places) > (1 - _TIE) * np.abs(places).max()]
    turns: list[complex] = []
    for turn in outermost / np.abs(outermost):
        # A quarter turn only swaps the axes.
        if all(abs(turn**4 - known**4) > 10 * _TIE for known in turns):
            turns.append(turn)
        if len(turns) > _MOST_FRAMES:
            return []
    rotations = [np.array([[t.real, t.imag], [-t.imag, t.real]]) for t in turns]
    return [_at(_project(rotation, axes)) for rotation in rotations]


def _frames_of_globe(sites: SphereSites) -> Frames:
    """Keep the poles, and take the first meridian from the sites."""
    places = sites.axes[0] + 1j * sites.axes[1]
    order, meridian = _first_meridian(places)
    frames = []
    if order in (1, 2):
        turned = places * np.exp(-1j * meridian)
        frames = [_at(np.array([turned.real, turned.imag, sites.axes[2]]))]
    if grid := sites.graticule:
        n_around = round(360 / grid.step)
        periodic = abs(n_around * grid.step - 360) < 1e-9
        shape = (len(grid.latitudes), n_around if periodic else grid.n_columns)
        cells = grid.rows * shape[1] + grid.columns
        lattice = LatticeSites(shape, np.ones(2), np.zeros(2), cells)
        return Frames(sites, frames, [lattice], periodic=periodic)
    grids = [_snap_to_graticule(sites, order, meridian)] if order else []
    return Frames(sites, frames, grids, periodic=True)


def _first_meridian(places: np.ndarray) -> tuple[int, float]:
    """Return the first harmonic of longitude that does not vanish, and its crest in radians.

    Sites that repeat m times around the axis have m such crests; 0 stands for very many.
    """
    power = np.ones(len(places), complex)
    for order in range(1, _MOST_HARMONICS + 1):
        power *= places
        if abs(power.mean()) > _TIE:
            return order, float(np.angle(power.mean())) / order
    return 0, 0.0


def _snap_to_graticule(sites: SphereSites, order: int, meridian: float) -> LatticeSites:
    """Snap to a grid of longitude and latitude that has a column at each crest."""
    longitude, latitude = sites.degrees
    extents = np.array([np.ptp(latitude), 360])
    step = _step_for(extents, CELLS_PER_SITE * sites.n_sites)
    n_columns = order * max(1, round(360 / step / order))
    around = (longitude - np.degrees(meridian)) / 360 * n_columns
    columns = np.rint(around + 1e-5).astype(np.int64) % n_columns
    rows = round_inward((latitude - latitude.min() - extents[0] / 2) / step)
    rows -= rows.min()
    shape = (int(rows.max()) + 1, n_columns)
    return LatticeSites(shape, np.ones(2), np.zeros(2), rows * n_columns + columns)
