"""Where the sites are: scattered, on a lattice, on the sphere, or only apart."""

from .eigenvector_maps import (
    EigenvectorMaps,
    all_eigenvector_maps,
    exact_eigenvector_maps,
    leading_eigenvector_maps,
    mesh_eigenvector_maps,
    polynomial_maps,
    three_axes,
)
from .frames import Frames, find_frames, snap
from .graticule import Graticule, band_areas, cell_edges, mesh_areas
from .lattice import (
    DENSE_SHARE,
    FILLED_SHARE,
    LatticeSites,
    full_lattice,
    leading_sign,
    planar_sites,
)
from .neighbor_means import NeighborMeans
from .neighbors import cut_blocks, distinct_points, number_keys, unique_columns
from .sites import MANY_SITES, DistanceSites, PointSites, Sites, is_gridded
from .sphere import EARTH_RADIUS_KM, SphereSites, require_planar
from .strays import find_strays
