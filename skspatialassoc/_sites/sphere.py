"""Sites on the globe, held as 3-D points so that the engines see chords."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import cosdg, sindg

from .._typing import Floats, Ints, Mask
from .graticule import Graticule, find_graticule
from .lattice import LatticeSites, planar_sites
from .sites import PointSites, Sites, farthest_pair

# The mean radius of the WGS 84 ellipsoid.
EARTH_RADIUS_KM = 6371.0088
# Scattered sites beyond this latitude are a small region, whatever their longitudes.
_POLAR = 75


class SphereSites(PointSites):
    """Unit vectors, with distances in kilometres along great circles."""

    metric = "great_circle"

    def __init__(
        self,
        degrees: Floats,
        epsilons: Sequence[float],
        radius: float = EARTH_RADIUS_KM,
    ) -> None:
        """Place sites at (longitude, latitude), stored with these machine epsilons."""
        self.degrees = degrees
        self.epsilons = epsilons
        self.radius = radius
        self.n_dims = 3
        self.n_sites = degrees.shape[1]
        self.offset = np.zeros(3)

    @cached_property
    def graticule(self) -> Graticule | None:
        """The grid of longitudes and latitudes that the sites lie on, if there is one."""
        return find_graticule(self.degrees, self.epsilons)

    @cached_property
    def axes(self) -> Floats:
        """The unit vectors, shaped (3, n). On a grid, those of its even longitudes."""
        if (grid := self.graticule) is None:
            return _unit_vectors(*self.degrees)
        equator = _unit_vectors(grid.longitudes, np.zeros(grid.n_columns))
        axes = equator[:, grid.columns] * cosdg(grid.latitudes)[grid.rows]
        axes[2] = sindg(grid.latitudes)[grid.rows]
        return axes

    def subset(self, keep: Mask) -> "SphereSites":
        degrees = self.degrees.compress(keep, axis=1)
        part = SphereSites(degrees, self.epsilons, self.radius)
        if grid := self.graticule:
            grid = grid._replace(rows=grid.rows[keep], columns=grid.columns[keep])
        part.graticule = grid
        return part

    @cached_property
    def neighbors(self) -> tuple[Floats, bool]:
        grid = self.graticule
        # The nearest cell is the next in the row or column, unless the two ends nearly meet.
        if grid is None or grid.n_columns * grid.step > 360 + 1e-9:
            return self._search_neighbors()
        if len(grid.latitudes) < 3 or not grid.is_full():
            return self._search_neighbors()
        along = 2 * cosdg(grid.latitudes) * sindg(grid.step / 2)
        across = 2 * sindg(np.pad(np.diff(grid.latitudes), 1, constant_values=180) / 2)
        in_row = np.where(along > 0, along, 2)
        chords = np.min([in_row, across[:-1], across[1:]], axis=0)
        return self.to_distance(chords)[grid.rows], not along.all()

    def projected(self) -> PointSites:
        """Return the sites on a planar map, in degrees, unless they circle half the globe."""
        longitude, latitude = self.degrees
        turns = np.rint((longitude - longitude[0]) / 360)
        longitude = longitude - 360 * turns
        if np.ptp(longitude) >= 180 * (1 - 1e-6):
            is_polar = latitude.min() > _POLAR or latitude.max() < -_POLAR
            if self.graticule or not is_polar:
                return self
            from_above = PointSites(np.degrees(self.axes[:2]), np.zeros(2))
            return from_above.weighted(self.weights)
        plane = planar_sites(np.array([longitude, latitude]), self.epsilons)
        scale = np.array([cosdg((latitude.min() + latitude.max()) / 2), 1])
        if isinstance(plane, LatticeSites):
            plane = plane.like(plane.shape, plane.cells)
            plane.spacing = plane.spacing * scale
        else:
            plane = PointSites(plane.axes * scale[:, None], plane.offset)
        return plane.weighted(self.weights)

    def to_distance(self, straight: Floats) -> Floats:
        return 2 * self.radius * np.arcsin(np.minimum(straight / 2, 1))

    def limits(self, bounds: Floats) -> Floats:
        angles = bounds * (1 + self.tolerance) / self.radius
        chords = 2 * np.sin(np.minimum(angles, np.pi) / 2)
        return np.where(angles < np.pi, chords**2, np.inf)

    @cached_property
    def diameter(self) -> float:
        if cells := self.graticule and self.graticule.farthest_cells():
            a, b = _unit_vectors(*cells).T
        else:
            a, b = self.axes[:, list(farthest_pair(self.axes))].T
        # Unlike the arcsine of the chord, this stays accurate between antipodes.
        half_angle = np.arctan2(np.linalg.norm(a - b), np.linalg.norm(a + b))
        return float(2 * self.radius * half_angle)

    def canonical_order(self) -> Ints:
        """Order the sites by nearness to their centroid, which survives rotation."""
        order = super().canonical_order()
        axes = self.axes[:, order]
        offsets = axes - axes.mean(axis=1, keepdims=True)
        return order[np.argsort((offsets**2).sum(axis=0), kind="stable")]


def _unit_vectors(longitude: Floats, latitude: Floats) -> Floats:
    # Functions of degrees are exact at the poles and on the antimeridian,
    # so one place under two names is one point.
    longitude = np.where(longitude >= 180, longitude - 360, longitude)
    ring = cosdg(latitude)
    return np.array([ring * cosdg(longitude), ring * sindg(longitude), sindg(latitude)])


def require_planar(sites: Sites, what: str, n_dims: int | None = 2) -> PointSites:
    """Return `sites` if they have Euclidean coordinates, `n_dims` of them if given."""
    if sites.metric != "euclidean":
        remedy = "Pass coordinates."
        if sites.metric == "great_circle":
            remedy = (
                "Project the sites first, as with to_crs(estimate_utm_crs()) in geopandas "
                "or rio.reproject in rioxarray."
            )
        raise ValueError(
            f"{what} needs planar coordinates, and the metric is {sites.metric!r}. {remedy}"
        )
    assert isinstance(sites, PointSites)
    if n_dims not in (None, sites.n_dims):
        raise ValueError(
            f"{what} needs planar {n_dims}-D sites; got {sites.n_dims} coordinate(s). "
            "Leave directions out, or pass two coordinates."
        )
    return sites
