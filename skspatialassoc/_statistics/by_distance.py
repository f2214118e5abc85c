"""Codispersion by distance bin, in all directions as one or in sectors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._formulas.moments import ratio
from .._formulas.prediction import error_reduction, mean_score
from .._geometry import Sites, require_planar
from .._inputs import LazyObservations, Observations
from .._pairs import Grouping, Increments, Plan, Strata, StrataWork, SubsetSums, fan
from .._typing import Floats, Ints
from .adjustment import adjusted
from .bins import Bins
from .pyramid import INCREMENTS, suits_pyramid, sum_pyramid
from .raster_survey import survey_raster
from .tiled import sum_by_tile
from .variograms import (
    SubsetSummer,
    Totals,
    Variograms,
    conclude,
    sum_by_feature,
    term_scales,
)


@dataclass(frozen=True)
class Curves(Variograms):
    """The fitted attributes of ``Codispersion``."""

    internal = ("scale", "direction")

    upper_bounds: Floats
    n_pairs: Ints
    scale: Floats  # (p, 2): the standard deviations of each feature and of the target.
    direction: float | None


@dataclass(frozen=True)
class PolarMaps(Variograms):
    """The fitted attributes of ``CodispersionMap``."""

    upper_bounds: Floats
    n_pairs: Ints
    angles: Floats


class ByBin(NamedTuple):
    """The `Summer` by distance bin, or by sector and bin."""

    strata: Strata
    grouping: Grouping
    shape: tuple[int, ...]

    def settle(self, plan: Plan, sites: Sites, n_couples: int) -> Plan:
        """Choose the engine for these sums."""
        return plan.settle(
            sites, StrataWork(self.strata, 2 * n_couples + 1, increments=True)
        )

    def __call__(
        self, plan: Plan, sites: Sites, values: Floats, couples: Ints
    ) -> Increments:
        return self._collect(
            plan.engine(sites).increments(values, couples, self.strata)
        )

    def for_subsets(self, plan: Plan, sites: Sites) -> SubsetSummer:
        """Return what does the same for many subsets of `sites`, sharing the geometry."""
        sums = SubsetSums(plan.engine(sites), self.strata)
        return lambda subsets, couples: map(
            self._collect, sums.increments(subsets, couples)
        )

    def _collect(self, found: Increments) -> Increments:
        counts, sums = map(self.grouping.collect, found[:2])
        return Increments(
            counts,
            sums,
            None if found.mass is None else self.grouping.collect(found.mass),
        )


class Pairing(NamedTuple):
    """Which pairs make up each bin."""

    bins: Bins
    max_distance: float | None = None
    pool_tail: bool = False
    # In degrees: one axis, an array of them for a map, or None for all directions as one.
    angles: Floats | float | None = None
    half_width: float = 0.0

    def suits(self, raster: LazyObservations, plan: Plan) -> bool:
        """Return whether a raster can be summed without being loaded."""
        return self.suits_tiles(plan) or suits_pyramid(raster, plan)

    def is_short(self, raster: LazyObservations, plan: Plan) -> bool:
        """Return whether exact tiles serve, and blocks would save nothing."""
        if not self.suits_tiles(plan):
            return False
        reach = raster.sites.reach(self.bounds(raster.sites)[-1]).max()
        return not suits_pyramid(raster, plan) or reach * plan.rtol < 5

    def suits_tiles(self, plan: Plan) -> bool:
        """Return whether the bins are known, and end, without a look at the data."""
        known = self.bins.explicit or (
            self.bins.equal and self.max_distance is not None
        )
        return known and not self.pool_tail and plan.for_tiles() is not None

    def bounds(self, sites: Sites) -> Floats:
        """Return the bins' upper bounds."""
        return self.bins.up_to(sites, self.max_distance)

    def summer(self, sites: Sites, bounds: Floats) -> ByBin:
        """Return what sums over these bins."""
        axes = None
        shape = (len(bounds),)
        if self.angles is not None:
            require_planar(sites, "Codispersion by direction")
            axes = np.atleast_1d(self.angles)
            shape = np.shape(self.angles) + shape
        if self.pool_tail:
            bounds = np.append(bounds[:-1], np.inf)
        return ByBin(*fan(bounds, axes, self.half_width, sites.tolerance), shape)


def codispersion_curves(
    data: Observations | LazyObservations, pairing: Pairing, plan: Plan
) -> Curves:
    """Return each feature's codispersion with the target, by distance."""
    found, totals, bounds = _measure(data, pairing, plan)
    return Curves(
        **vars(found),
        upper_bounds=bounds,
        n_pairs=totals.counts,
        scale=(totals.deviation * totals.unit).T,
        direction=None if pairing.angles is None else float(pairing.angles),
    )


def codispersion_maps(
    data: Observations | LazyObservations, pairing: Pairing, plan: Plan
) -> PolarMaps:
    """Return each feature's codispersion with the target, by direction and distance."""
    found, totals, bounds = _measure(data, pairing, plan)
    n_pairs = totals.counts.reshape(found.coef.shape)
    angles = np.array(pairing.angles)
    return PolarMaps(**vars(found), upper_bounds=bounds, n_pairs=n_pairs, angles=angles)


def score_curves(
    fit: Curves, data: Observations, pairing: Pairing, plan: Plan
) -> float:
    """Return how well the fitted semivariograms predict the pairs of held-out `data`."""
    summer = pairing.summer(data.sites, fit.upper_bounds)
    held_out = sum_by_feature(
        adjusted(data), summer, summer.settle(plan, data.sites, len(fit.coef))
    )
    variograms = np.array([fit.variogram_x, fit.variogram_y, fit.cross_variogram])
    curves = 2 * ratio(variograms, term_scales(fit.scale.T))
    flat = ratio(np.nansum(curves * fit.n_pairs, axis=-1), fit.n_pairs.sum(axis=-1))
    sums = held_out.sums * term_scales(ratio(held_out.unit, fit.scale.T))
    return mean_score(error_reduction(curves, flat[..., None], sums, held_out.divisor))


def _measure(
    data: Observations | LazyObservations, pairing: Pairing, plan: Plan
) -> tuple[Variograms, Totals, Floats]:
    if isinstance(data, LazyObservations) and not pairing.is_short(data, plan):
        return _measure_pyramid(data, pairing, plan.for_tiles() or plan)
    bounds = pairing.bounds(data.sites)
    summer = pairing.summer(data.sites, bounds)
    if isinstance(data, Observations):
        plan = summer.settle(plan, data.sites, len(data.about.positions))
        totals = sum_by_feature(
            adjusted(data), summer, plan, shared=summer.for_subsets(plan, data.sites)
        )
    else:
        plan = plan.for_tiles() or plan
        reach = np.minimum(data.sites.reach(bounds[-1]), data.sites.shape)
        totals = sum_by_tile(data, summer, plan, reach.astype(int))
    return conclude(totals, data.about.labels, summer, plan), totals, bounds


def _measure_pyramid(
    raster: LazyObservations, pairing: Pairing, plan: Plan
) -> tuple[Variograms, Totals, Floats]:
    sites, moments = survey_raster(raster, plan.runner)
    bounds = pairing.bounds(sites)
    n_samples = moments[0, 0].astype(np.int64)
    summer = pairing.summer(sites, bounds)
    counts = np.zeros((len(n_samples), summer.strata.n_strata), np.int64)
    sums = np.zeros((3, *counts.shape))
    for k in np.flatnonzero(n_samples > 1).tolist():
        found = sum_pyramid(raster, k, moments, summer.strata, INCREMENTS, plan)
        counts[k] = found.counts
        sums[:, k] = 2 * (found.sums[2:5] - found.sums[[0, 1, 5]])
    # Below this share of the variance, a sum is the rounding of a flat map's.
    sums[:2] *= sums[:2] > 1e-11 * counts
    varies = moments[2] > 0
    counts, sums = map(summer.grouping.collect, (counts, sums))
    totals = Totals(
        n_samples, counts, sums, np.where(varies, moments[2], 1.0), varies * 1.0
    )
    return conclude(totals, raster.about.labels, summer, plan), totals, bounds
