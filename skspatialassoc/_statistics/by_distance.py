"""Codispersion by distance bin, in all directions as one or in sectors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._formulas.moments import ratio
from .._formulas.prediction import error_reduction, mean_score
from .._geometry import Sites, require_planar
from .._inputs import LazyObservations, Observations
from .._pairs import Grouping, Increments, Plan, Strata, StrataWork, fan
from .._typing import Floats, Ints
from .adjustment import adjusted
from .bins import Bins
from .tiled import sum_by_tile
from .variograms import Totals, Variograms, conclude, sum_by_feature, term_scales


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
        found = plan.engine(sites).increments(values, couples, self.strata)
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
        axes, shape = None, (len(bounds),)
        if self.angles is not None:
            require_planar(sites, "Codispersion by direction")
            axes, shape = np.atleast_1d(self.angles), np.shape(self.angles) + shape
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
    n_pairs, angles = totals.counts.reshape(found.coef.shape), np.array(pairing.angles)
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
    bounds = pairing.bounds(data.sites)
    summer = pairing.summer(data.sites, bounds)
    if isinstance(data, Observations):
        plan = summer.settle(plan, data.sites, len(data.about.positions))
        totals = sum_by_feature(adjusted(data), summer, plan)
    else:
        plan = plan.for_tiles() or plan
        reach = np.minimum(data.sites.reach(bounds[-1]), data.sites.shape)
        totals = sum_by_tile(data, summer, plan, reach.astype(int))
    return conclude(totals, data.about.labels, summer, plan), totals, bounds
