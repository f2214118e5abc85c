"""The classes of distance and direction that a codispersion is computed for."""

from typing import NamedTuple

import numpy as np

from ..._out_of_core import LazyRaster
from ..._pair_sums import ExecutionOptions, sector_strata
from ..._sites import Sites, require_planar
from ..._typing import Floats
from ..shared.bins import Bins
from ..shared.by_level import can_use_pyramid
from ..shared.increments import BinAccumulator


class LagClasses(NamedTuple):
    """Which pairs make up each bin."""

    bins: Bins
    max_distance: float | None = None
    pool_tail: bool = False
    # In degrees: one axis, an array of them for a map, or None for all directions as one.
    angles: Floats | float | None = None
    half_width: float = 0.0

    def can_stay_lazy(self, raster: LazyRaster, execution: ExecutionOptions) -> bool:
        """Return whether a raster can be summed without being loaded."""
        by_tile = self.can_use_tiles(execution) and not raster.window.on_globe
        return by_tile or can_use_pyramid(raster, execution)

    def prefers_tiles(self, raster: LazyRaster, execution: ExecutionOptions) -> bool:
        """Return whether exact tiles serve, and blocks would save nothing."""
        if not self.can_use_tiles(execution):
            return False
        max_lag = raster.sites.cells_within(self.bounds(raster.sites)[-1]).max()
        return not can_use_pyramid(raster, execution) or max_lag * execution.rtol < 5

    def can_use_tiles(self, execution: ExecutionOptions) -> bool:
        """Return whether the bins are known, and end, without a look at the data."""
        known = self.bins.explicit or (
            self.bins.equal and self.max_distance is not None
        )
        return known and not self.pool_tail and execution.for_tiles() is not None

    def bounds(self, sites: Sites) -> Floats:
        """Return the bins' upper bounds."""
        return self.bins.up_to(sites, self.max_distance)

    def accumulator(self, sites: Sites, bounds: Floats) -> BinAccumulator:
        """Return what sums over these bins."""
        axes = None
        shape = (len(bounds),)
        if self.angles is not None:
            require_planar(sites, "Codispersion by direction")
            axes = np.atleast_1d(self.angles)
            shape = np.shape(self.angles) + shape
        if self.pool_tail:
            bounds = np.append(bounds[:-1], np.inf)
        return BinAccumulator(
            *sector_strata(bounds, axes, self.half_width, sites.tolerance), shape
        )
