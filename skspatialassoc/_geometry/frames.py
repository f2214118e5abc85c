"""Coordinates that the sites themselves define, and a grid to snap the sites to.

Nothing here changes when the sites are turned, mirrored, shifted or reordered, but for
the order and the signs of the axes. What is computed in a frame must not depend on those.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from .. import _constants as constants
from .._threads import one_blas_thread
from .._typing import Floats, Ints
from .lattice import DENSE_SHARE, LatticeSites
from .near_lattice import NearLattice, find_near_lattice, round_inward
from .sites import PointSites
from .sphere import SphereSites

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
    filled = (
        sites.n_sites * lattice.steps.prod()
        >= DENSE_SHARE * np.ptp(axes, axis=1).prod()
    )
    return Frames(
        principal, frames, [nodes] if filled else [snap(f.axes) for f in frames]
    )


def snap(
    axes: Floats, cells_per_site: float = constants.CELLS_PER_SITE
) -> LatticeSites:
    """Move each site to the nearest node of a square grid that is centred on the sites."""
    extents = np.ptp(axes, axis=1)
    step = _step_for(extents, cells_per_site * axes.shape[1])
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
    return _lattice_at(
        round_inward(lattice.axes / lattice.steps[:, None]), lattice.steps
    )


def _as_raster(sites: LatticeSites, n_dims: int) -> LatticeSites | None:
    """Return the lattice itself where a search could find no other, which saves the search.

    That is where most sites have a neighbour along each axis, and `n_dims` axes vary.
    """
    box = sites.cropped()
    varying = np.array(box.shape) > 1
    shape = tuple(np.array(box.shape)[varying].tolist())
    raster = LatticeSites(
        shape, box.spacing[varying], box.offset[varying], box.cells, box.tolerance
    )
    if (
        raster.n_dims != n_dims
        or raster.n_cells > _MOST_CELLS_PER_SITE * raster.n_sites
    ):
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
    kept = spreads >= constants.THIN_AXIS * spreads[0]
    if not kept.all():
        kept |= spreads > max(0.9 * np.median(nearest), _TIE * spreads[0])
    return directions.T[::-1][kept], spreads[kept]


def _project(directions: Floats, axes: Floats) -> Floats:
    """Return ``directions @ axes``; BLAS could round two sites at one place apart."""
    parts = [
        np.outer(column, axis) for column, axis in zip(directions.T, axes, strict=True)
    ]
    return np.sum(parts, axis=0)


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
        lattice = LatticeSites(
            shape, np.ones(2), np.zeros(2), grid.rows * shape[1] + grid.columns
        )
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
    step = _step_for(extents, constants.CELLS_PER_SITE * sites.n_sites)
    n_columns = order * max(1, round(360 / step / order))
    around = (longitude - np.degrees(meridian)) / 360 * n_columns
    columns = np.rint(around + 1e-5).astype(np.int64) % n_columns
    rows = round_inward((latitude - latitude.min() - extents[0] / 2) / step)
    rows -= rows.min()
    shape = (int(rows.max()) + 1, n_columns)
    return LatticeSites(shape, np.ones(2), np.zeros(2), rows * n_columns + columns)
