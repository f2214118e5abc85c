"""Sites on the globe, held as 3-D points so that the engines see chords."""

from functools import cached_property

import numpy as np
from scipy.special import cosdg, sindg

from .._typing import Floats, Ints
from .diameter import farthest_pair
from .sites import PointSites

# The mean radius of the WGS 84 ellipsoid.
EARTH_RADIUS_KM = 6371.0088


class SphereSites(PointSites):
    """Unit vectors, with distances in kilometres along great circles."""

    metric = "great_circle"

    @classmethod
    def from_degrees(cls, longitude: Floats, latitude: Floats) -> "SphereSites":
        """Place sites by longitude and latitude."""
        # Functions of degrees are exact at the poles and on the antimeridian,
        # so one place under two names is one point.
        longitude = np.where(longitude >= 180, longitude - 360, longitude)
        ring = cosdg(latitude)
        axes = [ring * cosdg(longitude), ring * sindg(longitude), sindg(latitude)]
        return cls(np.array(axes), np.zeros(3))

    def to_distance(self, straight: Floats) -> Floats:
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(straight / 2, 1))

    def limits(self, bounds: Floats) -> Floats:
        angles = bounds * (1 + self.tolerance) / EARTH_RADIUS_KM
        chords = 2 * np.sin(np.minimum(angles, np.pi) / 2)
        return np.where(angles < np.pi, chords**2, np.inf)

    @cached_property
    def diameter(self) -> float:
        a, b = self.axes[:, list(farthest_pair(self.axes))].T
        # Unlike the arcsine of the chord, this stays accurate between antipodes.
        half_angle = np.arctan2(np.linalg.norm(a - b), np.linalg.norm(a + b))
        return float(2 * EARTH_RADIUS_KM * half_angle)

    def canonical_order(self) -> Ints:
        """Order the sites by nearness to their centroid, which survives rotation."""
        order = super().canonical_order()
        axes = self.axes[:, order]
        offsets = axes - axes.mean(axis=1, keepdims=True)
        return order[np.argsort((offsets**2).sum(axis=0), kind="stable")]
