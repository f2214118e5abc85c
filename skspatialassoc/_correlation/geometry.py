"""What the test needs to know of the sites alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _constants as constants
from .._common.bins import log_bounds
from .._geometry import (
    EigenvectorMaps,
    Frames,
    PointSites,
    Sites,
    exact_eigenvector_maps,
    find_frames,
    mesh_eigenvector_maps,
    polynomial_maps,
)
from .._pairs import ExecutionOptions, Partition, ProductsByLag
from .._typing import Floats
from .covariances import Autocovariances, autocovariances

# The quadratic patterns take memory and time as the square of the dimensions.
MOST_DIMS = 128


class SiteGeometry(NamedTuple):
    """The strata and the eigenvector maps of one set of sites."""

    sites: Sites
    bounds: Floats  # Of log bins.
    eigenvectors: EigenvectorMaps
    planes: list[PointSites]  # The sites in each frame that has directions.
    plane_bounds: Floats
    lags: list[ProductsByLag]  # Of each grid.
    execution: ExecutionOptions

    @classmethod
    def of(
        cls,
        sites: Sites,
        execution: ExecutionOptions,
        block_width: int = 1,
        with_eigenvectors: bool = True,
    ) -> "SiteGeometry":
        """Work out the geometry, which is the same however the sites are written.

        Sites that are blocks, `block_width` cells wide, get the log bins of the cells.
        """
        _refuse_many_dimensions(sites)
        bounds = _log_bounds(sites, block_width)
        weights = sites.weights
        projected = sites.projected()
        if not isinstance(projected, PointSites):
            eigenvectors = exact_eigenvector_maps(sites, _most_eigenvectors(sites))
            return cls(sites, bounds, eigenvectors, [], bounds, [], execution)
        found = find_frames(projected)
        planes = [
            frame.weighted(weights)
            for frame in found.frames
            if found.principal.n_dims == 2
        ]
        return cls(
            sites=sites,
            bounds=bounds,
            eigenvectors=_eigenvector_maps(found, weights)
            if with_eigenvectors
            else EigenvectorMaps.none(sites.n_sites),
            planes=planes,
            plane_bounds=_log_bounds(projected, block_width)
            if planes and projected is not sites
            else bounds,
            lags=[
                execution.products_by_lag(grid.weighted(weights), found.periodic)
                for grid in found.grids
            ],
            execution=execution,
        )

    @property
    def is_line(self) -> bool:
        """Whether the sites lie along one axis."""
        return any(lags.sites.n_dims == 1 for lags in self.lags)

    @property
    def has_own_rings(self) -> bool:
        """Whether the planes, if any, keep the sites' distances."""
        sites = self.sites
        is_flat = (
            isinstance(sites, PointSites)
            and sites.metric == "euclidean"
            and sites.n_dims == 2
        )
        return is_flat or not self.planes

    def by_ring_and_sector(
        self, values: Floats, coverage: Floats | None = None
    ) -> tuple[list[Autocovariances], Floats]:
        """Return the `autocovariances` by log bins in each plane, and the factors of step 3.

        Those mix whole rings and their sectors, and average over the planes. `coverage` is as
        `Autocovariances.factors` takes it, by the rings of `bounds`.
        """
        execution = self.execution
        if not self.planes:
            splits = [Partition(self.bounds)]
            rings = autocovariances(self.sites, values, splits, execution)
            return rings, rings[0].factors(coverage)
        if execution.algorithm == "fft":  # The frame need not be a lattice.
            execution = replace(execution, algorithm="auto")
        splits = [
            Partition(self.plane_bounds),
            Partition(self.plane_bounds, constants.N_SECTORS),
        ]
        share = np.interp(self.sites.n_sites, constants.SITES_FOR_SECTORS, [0, 1])
        if coverage is not None:
            nearest = np.abs(self.plane_bounds[:, None] - self.bounds).argmin(axis=1)
            coverage = coverage[:, nearest]
        rings = []
        mixed = []
        for plane in self.planes:
            by_ring, by_sector = autocovariances(plane, values, splits, execution)
            rings.append(by_ring)
            mixed.append(np.sqrt(1 - share) * by_ring.factors(coverage))
            mixed.append(np.sqrt(share) * by_sector.factors(coverage))
        return rings, np.hstack(mixed) / np.sqrt(len(self.planes))


def _refuse_many_dimensions(sites: Sites) -> None:
    if isinstance(sites, PointSites) and sites.n_dims > MOST_DIMS:
        raise ValueError(
            f"The test takes at most {MOST_DIMS} coordinates, and coords has {sites.n_dims:,}. "
            "Pass the places alone, or their distances with metric='precomputed'."
        )


def _log_bounds(sites: Sites, block_width: int) -> Floats:
    """Return log bins with room for the rounding of a lattice that was turned."""
    distances, coincident = sites.neighbors
    diameter = sites.diameter
    if block_width > 1:  # The corner cells lie beyond their blocks' centres.
        diameter += np.sqrt(2) * np.median(distances) * (1 - 1 / block_width)
    return log_bounds((distances / block_width, coincident), diameter) * (1 + 1e-6)


def _most_eigenvectors(sites: Sites) -> int:
    on_a_line = isinstance(sites, PointSites) and sites.n_dims == 1
    most = constants.MOST_ON_A_LINE if on_a_line else constants.MOST_EIGENVECTORS
    return min(most, sites.n_sites // constants.SITES_PER_EIGENVECTOR)


def _eigenvector_maps(found: Frames, weights: Floats | None) -> EigenvectorMaps:
    sites = found.principal
    most = _most_eigenvectors(sites)
    if len(found.frames) == 1 and found.frames[0].n_dims <= 3:
        return mesh_eigenvector_maps(found.frames[0].axes, weights, most)
    return polynomial_maps(sites, weights, most)
