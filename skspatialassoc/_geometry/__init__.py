"""Where the sites are: scattered, on a lattice, on the sphere, or only apart."""

from .lattice import LatticeSites, full_lattice, planar_sites
from .neighbors import cut_blocks
from .sites import DistanceSites, PointSites, Sites
from .sphere import SphereSites

__all__ = [
    "DistanceSites",
    "LatticeSites",
    "PointSites",
    "Sites",
    "SphereSites",
    "cut_blocks",
    "full_lattice",
    "planar_sites",
]
