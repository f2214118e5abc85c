"""What the test needs of the sites alone, and how much an inner product of maps varies there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._pair_sums import (
    Execution,
    Partition,
    ProductsByLag,
    Strata,
    can_snap,
    partition,
    products_near_and_far,
    products_on_grid,
    reach_of_grid,
)
from ..._sites import (
    EigenvectorMaps,
    Frames,
    PointSites,
    Sites,
    exact_eigenvector_maps,
    find_frames,
    mesh_eigenvector_maps,
    polynomial_maps,
)
from ..._typing import Floats, Ints, Mask
from ..shared.bins import log_bounds
from . import constants


class Autocovariances(NamedTuple):
    """Each variable's weighted products in each stratum of unordered site pairs."""

    pair_weights: Floats  # (n_strata,), of all the sites.
    sums: Floats  # (n_variables, n_strata)

    def factors(self, coverage: Floats | None = None) -> Floats:
        """Return rows whose inner product is V less its diagonal: the sum of 2 N c c'.

        N is a stratum's weight, and c its mean product. `coverage` has each variable's share of
        the weight of each ring, and its sectors have the same.
        """
        weights = self.pair_weights
        if coverage is not None:
            weights = weights * np.tile(coverage, len(weights) // coverage.shape[1])
        return self.sums * np.sqrt(2 / np.where(weights > 0, weights, np.inf))


def autocovariances(
    sites: Sites, values: Floats, splits: list[Partition], execution: Execution
) -> list[Autocovariances]:
    """Measure the rows of `values` by each partition of all site pairs, in one pass."""
    strata, aggregations = partition(splits, sites.tolerance)
    found = sum_products(sites, values, strata, execution)
    return [Autocovariances(*map(each.collect, found)) for each in aggregations]


def sum_products(
    sites: Sites, values: Floats, strata: Strata, execution: Execution
) -> tuple[np.ndarray, Floats]:
    """Return the weight of each stratum's site pairs, and each row's sums of products."""
    if can_snap(sites, execution):
        return products_near_and_far(sites, values, strata, execution)
    return execution.sum_products(sites, values, strata)


def sum_windowed_products(
    sites: Sites, values: Floats, strata: Strata, window: Floats, execution: Execution
) -> Floats:
    """Return each row's weighted sum of K u u' over the unordered site pairs.

    `window` is K, at each ring of `strata`.
    """
    if sites.n_sites <= constants.MOST_IN_EXACT_WINDOW:
        execution = replace(execution, rtol=0.0)
    # Joining near pairs to those of a grid would count some twice, and others never.
    reach = strata.bounds[-1]
    if can_snap(sites, execution) and reach > reach_of_grid(sites, execution):
        return products_on_grid(sites, values, strata, execution)[1] @ window
    return execution.sum_products(sites, values, strata)[1] @ window


def products_by_lag(
    grids: list[ProductsByLag], values: Floats, pairs: Ints, present: Mask | None
) -> list[Floats]:
    """Return V less its diagonal for some pairs of rows, by the single lags of each grid.

    `present` has the sites of each pair, or of all; the rows are 0 elsewhere.
    """
    found = []
    for lags in grids:
        if present is None:
            found.append(lags.between_other_cells(values, pairs))
        else:
            by_pair = np.broadcast_to(present, (len(pairs), values.shape[1]))
            first, second = values[pairs.T]
            found.append(lags.between_present_cells(first, second, by_pair))
    return found


def sums_of_squares(sites: Sites, values: Floats) -> Floats:
    """Return each row's weighted sum of squares."""
    return np.einsum("vn,vn->v", sites.weigh(values), values)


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
    execution: Execution

    @classmethod
    def of(
        cls,
        sites: Sites,
        execution: Execution,
        block_width: int = 1,
        with_eigenvectors: bool = True,
        frames: Frames | None = None,
    ) -> "SiteGeometry":
        """Work out the geometry, which is the same however the sites are written.

        Sites that are blocks, `block_width` cells wide, get the log bins of the cells.
        Their `frames`, if known, are not searched for again.
        """
        _refuse_many_dimensions(sites)
        bounds = _log_bounds(sites, block_width)
        weights = sites.weights
        projected = sites.projected()
        if not isinstance(projected, PointSites):
            eigenvectors = exact_eigenvector_maps(sites, _most_eigenvectors(sites))
            return cls(sites, bounds, eigenvectors, [], bounds, [], execution)
        found = frames if frames and projected is sites else find_frames(projected)
        flat_frames = found.frames if found.principal.n_dims == 2 else []
        planes = [frame.weighted(weights) for frame in flat_frames]
        # Sums by ring and by sector then share one tree and one grid.
        in_plane = len(planes) == 1 and can_snap(sites, execution)
        eigenvectors = EigenvectorMaps.none(sites.n_sites)
        if with_eigenvectors:
            eigenvectors = _eigenvector_maps(found, weights)
        plane_bounds = bounds
        if planes and projected is not sites:
            plane_bounds = _log_bounds(projected, block_width)
        grids = (grid.weighted(weights) for grid in found.grids)
        lags = [execution.products_by_lag(grid, found.periodic) for grid in grids]
        sites = planes[0] if in_plane else sites
        return cls(sites, bounds, eigenvectors, planes, plane_bounds, lags, execution)

    @property
    def is_line(self) -> bool:
        """Whether the sites lie along one axis."""
        return any(lags.sites.n_dims == 1 for lags in self.lags)

    @property
    def has_own_rings(self) -> bool:
        """Whether the planes, if any, keep the sites' distances."""
        return self.sites.is_plane or not self.planes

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
        splits = [Partition(self.plane_bounds, n) for n in (1, constants.N_SECTORS)]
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
