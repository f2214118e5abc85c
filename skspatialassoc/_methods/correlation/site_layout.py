"""All that depends on one set of sites alone, each part made when it is first needed."""

from dataclasses import replace
from typing import NamedTuple

from ..._pair_sums import ExecutionOptions
from ..._sites import PointSites, Sites
from ..._smoothing import (
    Cells,
    NearestPlanes,
    Places,
    ScaleSpace,
    cells_of_size,
    gaussian,
)
from ..._typing import Floats
from . import constants
from .geometry import SiteGeometry


class Level(NamedTuple):
    """Where a band is tested: at the sites themselves, or on the means of cells."""

    geometry: SiteGeometry
    cells: Cells | None


class DetailLayout(NamedTuple):
    """What the test of the finest details needs of the sites."""

    sites: Sites  # Those that the places keep.
    places: Places
    planes: NearestPlanes
    geometry: SiteGeometry  # Of the places.

    @classmethod
    def of(cls, layout: "SiteLayout") -> "DetailLayout":
        """Find the places, their windows and their grids."""
        sites = layout.sites
        assert isinstance(sites, PointSites)
        places = Places.of(sites)
        if places.sites is sites:
            geometry = layout.geometry
        else:
            geometry = SiteGeometry.of(places.sites, layout.execution)
        kept = sites if places.keep is None else sites.part(places.keep)
        return cls(
            kept, places, NearestPlanes(places.sites, geometry.is_line), geometry
        )


class SiteLayout:
    """What the pairs, the bands and the groups at the same sites share.

    Python 3.11's ``cached_property`` would make the threads of all groups wait for one.
    """

    def __init__(self, sites: Sites, execution: ExecutionOptions) -> None:
        self.sites = sites
        self.execution = execution
        self._geometry: SiteGeometry | None = None
        self._space: ScaleSpace | None = None
        self._details: DetailLayout | None = None
        self._levels: list[Level] = []

    @property
    def geometry(self) -> SiteGeometry:
        """The strata and the eigenvector maps."""
        self._geometry = self._geometry or SiteGeometry.of(self.sites, self.execution)
        return self._geometry

    @property
    def space(self) -> ScaleSpace:
        """The smoothers."""
        self._space = self._space or ScaleSpace(self.sites)
        return self._space

    @property
    def details(self) -> DetailLayout:
        """The windows of the finest details."""
        self._details = self._details or DetailLayout.of(self)
        return self._details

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
            if n_sites > gaussian.EXACT_SITES:
                space = self.space
                cells = cells_of_size(space.sites, space.frames, bandwidth, target)
                most = n_sites / constants.SITES_PER_CELL
                if cells and constants.LEAST_CELLS <= cells.sites.n_sites <= most:
                    level = Level(SiteGeometry.of(cells.sites, execution), cells)
            levels.append(level)
        self._levels = levels
        return levels
