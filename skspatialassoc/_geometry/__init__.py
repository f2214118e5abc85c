"""Where the sites are: scattered, on a lattice, on the sphere, or only apart."""

from .compact_blocks import compact_blocks
from .eigenvector_maps import (
    EigenvectorMaps,
    all_eigenvector_maps,
    exact_eigenvector_maps,
    leading_eigenvector_maps,
    mesh_eigenvector_maps,
    polynomial_maps,
)
from .frames import Frames, find_frames, snap
from .graticule import Graticule, band_areas, cell_edges
from .lattice import (
    DENSE_SHARE,
    FILLED_SHARE,
    LatticeSites,
    full_lattice,
    leading_sign,
    planar_sites,
)
from .mesh_areas import mesh_areas
from .near_lattice import round_inward
from .neighbors import cut_blocks, distinct_points, unique_columns
from .planar import require_planar
from .sites import DistanceSites, PointSites, Sites
from .smooth_noise import noise_smoothers
from .sphere import EARTH_RADIUS_KM, SphereSites
from .strays import find_strays
