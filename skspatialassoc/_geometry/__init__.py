"""Where the sites are: scattered, on a lattice, on the sphere, or only apart."""

from .graticule import Graticule, band_areas, cell_edges
from .lattice import LatticeSites, full_lattice, leading_sign, planar_sites
from .neighbors import cut_blocks
from .patterns import Patterns, all_patterns, find_patterns
from .planar import require_planar
from .scales import smoothers
from .sites import DistanceSites, PointSites, Sites
from .sphere import EARTH_RADIUS_KM, SphereSites
