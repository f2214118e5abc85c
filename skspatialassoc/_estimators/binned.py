"""The base of the estimators of codispersion by distance bin."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._geometry import Sites
from .._inputs import Description
from .._pairs import Plan, reach_in_cells
from .._parameters import check_number, check_option
from .._typing import Floats
from ..binning import EqualWidthBinning, as_strategy, find_bounds
from .base import SpatialEstimator, require_planar
from .increments import ByBin, Totals, plan_bins, sum_by_feature, sum_by_tile


class BinnedCodispersion(SpatialEstimator):
    """Finds the bins and sectors, and sums increments over them."""

    binning: Any
    max_distance: float | None
    angle_tolerance: float
    # Subclasses that offer a choice take these as parameters.
    tail: str = "drop"
    direction: float | None = None

    upper_bounds_: Floats

    def _angles(self) -> Floats | None:
        """Return the sectors' axes in degrees, or None for all directions as one."""
        if self.direction is None:
            return None
        return np.array([check_number("direction", self.direction)])

    def _check_bin_parameters(self) -> Plan:
        check_option("tail", self.tail, ("drop", "pool"))
        check_number("angle_tolerance", self.angle_tolerance, 0, 90, "[]")
        self._angles()
        return self._plan()

    def _summer(
        self, sites: Sites, bounds: Floats, plan: Plan, n_couples: int
    ) -> ByBin:
        angles = self._angles()
        if angles is not None:
            require_planar(sites, "Codispersion by direction")
        if self.tail == "pool":
            bounds = np.append(bounds[:-1], np.inf)
        return plan_bins(sites, bounds, plan, n_couples, angles, self.angle_tolerance)

    def _sum_features(
        self, X: Any, y: Any, coords: Any
    ) -> tuple[Description, Totals, dict[str, Any]]:
        """Return the input's description, the sums, and the attributes shared by all."""
        plan = self._check_bin_parameters()
        reader = self._reader(plan)
        source = reader.find(X, y, coords)
        raster = reader.defer(source) if self._can_tile(plan) else None
        if raster is None:
            data = reader.load(source)
            bounds = codispersion_bounds(self.binning, self.max_distance, data.sites)
            summer = self._summer(data.sites, bounds, plan, len(data.about.features))
            totals = sum_by_feature(data, summer)
        else:
            bounds = codispersion_bounds(self.binning, self.max_distance, raster.sites)
            summer = self._summer(
                raster.sites, bounds, replace(plan, algorithm="fft"), 1
            )
            reach = np.minimum(
                reach_in_cells(raster.sites, bounds[-1]), raster.sites.shape
            )
            totals = sum_by_tile(raster, summer, reach.astype(int))
        shared = {"upper_bounds_": bounds, "algorithm_": summer.plan.algorithm}
        return source.about, totals, shared

    def _can_tile(self, plan: Plan) -> bool:
        """Return whether the bins are known, and end, without a look at the data."""
        strategy = as_strategy(self.binning)
        known = type(strategy) is EqualWidthBinning and self.max_distance is not None
        return (
            (known or strategy is None)
            and self.tail == "drop"
            and plan.algorithm in ("auto", "fft")
        )


def codispersion_bounds(
    binning: Any, max_distance: float | None, sites: Sites
) -> Floats:
    """Return the bounds up to `max_distance`, or to half the diameter."""
    if max_distance is None:
        # Explicit bounds need no diameter.
        half = sites.diameter / 2 if as_strategy(binning) else np.inf
        return find_bounds(binning, sites, half)
    bounds = find_bounds(binning, sites, check_number("max_distance", max_distance, 0))
    if bounds[-1] > max_distance * (1 + 1e-9):
        raise ValueError(
            f"The bounds of binning reach {bounds[-1]:g}, beyond max_distance="
            f"{max_distance:g}. Drop max_distance, or the bounds beyond it."
        )
    return bounds
