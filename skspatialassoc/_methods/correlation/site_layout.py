"""All that depends on one set of sites alone, each part made when it is first needed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ... import _smoothing
from ..._pair_sums import Execution
from ..._sites import LatticeSites, PointSites, Sites
from ..._typing import Floats, Mask
from . import constants
from .geometry import SiteGeometry


class Level(NamedTuple):
    """Where a band is tested: at the sites themselves, or on the means of cells."""

    geometry: SiteGeometry
    cells: _smoothing.Cells | None


class DetailLayout(NamedTuple):
    """What the test of the finest details needs of the sites."""

    sites: Sites  # Those that the places keep.
    places: _smoothing.Places
    planes: _smoothing.NearestPlanes
    geometry: SiteGeometry  # Of the places.
    share: float  # Of the map that they stand for.

    @classmethod
    def of(
        cls, layout: "SiteLayout", keep: Mask | None = None, share: float = 1.0
    ) -> "DetailLayout":
        """Find the places, their windows and their grids."""
        sites = layout.sites
        assert isinstance(sites, PointSites)
        places = _smoothing.Places.of(sites, keep)
        if places.sites is sites:
            geometry = layout.geometry
        else:
            geometry = SiteGeometry.of(places.sites, layout.execution)
        kept = sites if places.keep is None else sites.part(places.keep)
        planes = _smoothing.NearestPlanes(places.sites, geometry.is_line)
        return cls(kept, places, planes, geometry, share)


@dataclass(eq=False)
class SiteLayout:
    """What the pairs, the bands and the groups at the same sites share.

    Python 3.11's ``cached_property`` would make the threads of all groups wait for one.
    """

    sites: Sites
    execution: Execution
    _geometry: SiteGeometry | None = None
    _space: _smoothing.ScaleSpace | None = None
    _details: list[DetailLayout] | None = None
    _levels: list[Level] | None = None

    @property
    def geometry(self) -> SiteGeometry:
        """The strata and the eigenvector maps."""
        if self._geometry is None:
            frames = self._space.frames if self._space else None
            self._geometry = SiteGeometry.of(self.sites, self.execution, frames=frames)
        return self._geometry

    @property
    def space(self) -> _smoothing.ScaleSpace:
        """The smoothers."""
        if self._space is None:
            self._space = _smoothing.ScaleSpace(
                self.sites, may_merge=self.execution.rtol > 0
            )
        return self._space

    @property
    def details(self) -> list[DetailLayout]:
        """The windows of the finest details: of all sites, or of tiles all over a large map."""
        self._details = self._details or self._detail_tiles()
        return self._details

    def _detail_tiles(self) -> list[DetailLayout]:
        n = self.sites.n_sites
        if n <= _smoothing.nearest_planes.MOST_DETAIL_SITES:
            return [DetailLayout.of(self)]
        flat = self.sites.projected()
        assert isinstance(flat, PointSites)
        axes = flat.axes - flat.axes.mean(axis=1, keepdims=True)
        if not isinstance(flat, LatticeSites):
            spreads, turn = np.linalg.eigh(axes @ axes.T)
            axes = turn.T[spreads > 1e-6 * spreads[-1]][::-1] @ axes
        return [
            DetailLayout.of(self, np.bincount(members, minlength=n) > 0, share)
            for members, share in _smoothing.spread_tiles(axes, np.broadcast_to(1.0, n))
            if len(members) > _smoothing.nearest_planes.WINDOW_IN_PLANE
        ]

    def levels(self, bandwidths: Floats, target: Floats) -> list[Level]:
        """Return the level of each band. The arguments of the first call hold for all."""
        if self._levels:
            return self._levels
        execution = self.execution
        if execution.algorithm == "fft":  # Cells need not be a lattice.
            execution = replace(execution, algorithm="auto")
        levels = [Level(self.geometry, None)]
        for bandwidth in bandwidths.tolist():
            level = levels[-1]
            n_sites = level.geometry.sites.n_sites
            if n_sites > _smoothing.gaussian.EXACT_SITES:
                space = self.space
                cells = _smoothing.cells_of_size(
                    space.sites, space.frames, bandwidth, target
                )
                most = n_sites / constants.SITES_PER_CELL
                if cells and constants.LEAST_CELLS <= cells.sites.n_sites <= most:
                    level = Level(SiteGeometry.of(cells.sites, execution), cells)
            levels.append(level)
        self._levels = levels
        return levels
