"""Exact windows, from every distance."""

import numpy as np
from scipy.spatial.distance import cdist

from ..._geometry import PointSites
from ..._typing import Floats
from .window import GaussianWindow

_ENTRIES = 2**20


class DirectWindow(GaussianWindow):
    """The window for few sites. It holds only some rows of their distances at a time."""

    def __init__(self, sites: PointSites, bandwidth: float) -> None:
        self.sites = sites
        self.bandwidth = bandwidth
        self.axes = sites.axes

    def sums(self, values: Floats) -> Floats:
        points = self.axes.T
        size = max(1, _ENTRIES // len(points))
        sums = np.empty(values.shape)
        for start in range(0, len(points), size):
            rows = slice(start, start + size)
            distances = self.sites.to_distance(cdist(points, points[rows]))
            # Beyond this, the weights are nothing, and as subnormal numbers slow.
            exponents = np.minimum((distances / self.bandwidth) ** 2 / 2, 200)
            sums[:, rows] = values @ np.exp(-exponents)
        return sums
