"""Codispersion by distance bin, in all directions as one or in sectors, and its report.

1. Choose the bins and sectors, as `LagClasses`.
2. Sum the squares and products of the increments in each, over all groups if there are any.
3. Divide the cross-variogram by the root of the product of the two semivariograms.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._io import Grouped, Labels, Observations
from ..._moments import ratio
from ..._out_of_core import LazyRaster, scan_raster
from ..._pair_sums import Execution, sector_strata
from ..._sites import Sites, require_planar
from ..._typing import Floats, Ints
from ..shared.adjustment import adjusted
from ..shared.bins import Bins, error_reduction, mean_score
from ..shared.by_level import can_use_pyramid, pyramid_increments
from ..shared.groups import map_groups, parts_to_test, within_groups
from ..shared.increments import (
    BinAccumulator,
    Totals,
    sum_by_feature,
    sum_by_tile,
    term_scales,
)
from ..shared.result import Internal, Result, Shared
from ..shared.sentences import FEW_PAIRS, describe_adjustment, format_distance, unit_of
from .variograms import Variograms, codispersion, semivariograms, to_variograms


class LagClasses(NamedTuple):
    """Which pairs make up each bin."""

    bins: Bins
    max_distance: float | None = None
    pool_tail: bool = False
    # In degrees: one axis, an array of them for a map, or None for all directions as one.
    angles: Floats | float | None = None
    half_width: float = 0.0

    def can_stay_lazy(self, raster: LazyRaster, execution: Execution) -> bool:
        """Return whether a raster can be summed without being loaded."""
        by_tile = self.can_use_tiles(execution) and not raster.window.on_globe
        return by_tile or can_use_pyramid(raster, execution)

    def prefers_tiles(self, raster: LazyRaster, execution: Execution) -> bool:
        """Return whether exact tiles serve, and blocks would save nothing."""
        if not self.can_use_tiles(execution):
            return False
        max_lag = raster.sites.cells_within(self.bounds(raster.sites)[-1]).max()
        return not can_use_pyramid(raster, execution) or max_lag * execution.rtol < 5

    def can_use_tiles(self, execution: Execution) -> bool:
        """Return whether the bins are known, and end, without a look at the data."""
        ends = self.bins.equal and self.max_distance is not None
        known = self.bins.explicit or ends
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
        strata = sector_strata(bounds, axes, self.half_width, sites.tolerance)
        return BinAccumulator(*strata, shape)


class Curves(Variograms):
    """The fitted attributes of ``Codispersion``."""

    upper_bounds: Shared[Floats]
    n_pairs: Ints
    # (p, 2): the standard deviations of each feature and of the target.
    scale: Internal[Floats]
    direction: Internal[Shared[float | None]]


class PolarMaps(Variograms):
    """The fitted attributes of ``CodispersionMap``."""

    upper_bounds: Shared[Floats]
    n_pairs: Ints
    angles: Shared[Floats]


def codispersion_curves(
    data: Observations | LazyRaster, lag_classes: LagClasses, execution: Execution
) -> Curves:
    """Return each feature's codispersion with the target, by distance."""
    return _as_curves(lag_classes, *_measure(data, lag_classes, execution))


def _as_curves(
    lag_classes: LagClasses, found: Variograms, totals: Totals, bounds: Floats
) -> Curves:
    return Curves(
        **vars(found),
        upper_bounds=bounds,
        n_pairs=totals.counts,
        scale=(totals.deviation * totals.unit).T,
        direction=None if lag_classes.angles is None else float(lag_classes.angles),
    )


def codispersion_maps(
    data: Observations | LazyRaster, lag_classes: LagClasses, execution: Execution
) -> PolarMaps:
    """Return each feature's codispersion with the target, by direction and distance."""
    found, totals, bounds = _measure(data, lag_classes, execution)
    n_pairs = totals.counts.reshape(found.coef.shape)
    angles = np.array(lag_classes.angles)
    return PolarMaps(**vars(found), upper_bounds=bounds, n_pairs=n_pairs, angles=angles)


def score_curves(
    fit: Curves,
    data: Observations | Grouped,
    lag_classes: LagClasses,
    execution: Execution,
) -> float:
    """Return how well the fitted semivariograms predict the pairs of held-out `data`."""
    if isinstance(data, Grouped):
        held_out, _ = _sum_groups(data, lag_classes, fit.upper_bounds, execution)
    else:
        accumulator = lag_classes.accumulator(data.sites, fit.upper_bounds)
        execution = accumulator.resolve(execution, data.sites, len(fit.coef))
        held_out = sum_by_feature(adjusted(data), accumulator, execution)
    variograms = np.array([fit.variogram_x, fit.variogram_y, fit.cross_variogram])
    curves = 2 * ratio(variograms, term_scales(fit.scale.T))
    baseline = ratio(np.nansum(curves * fit.n_pairs, axis=-1), fit.n_pairs.sum(axis=-1))
    sums = held_out.sums * term_scales(ratio(held_out.unit, fit.scale.T))
    scores = error_reduction(curves, baseline[..., None], sums, held_out.divisor)
    return mean_score(scores)


def _measure(
    data: Observations | LazyRaster, lag_classes: LagClasses, execution: Execution
) -> tuple[Variograms, Totals, Floats]:
    labels = data.metadata.labels
    sites: Any = data.sites
    moments = None
    if isinstance(data, LazyRaster):
        if not lag_classes.prefers_tiles(data, execution):
            sites, moments = scan_raster(data, execution.runner)
        execution = execution.for_tiles() or execution
    bounds = lag_classes.bounds(sites)
    accumulator = lag_classes.accumulator(sites, bounds)
    if isinstance(data, Observations):
        execution = accumulator.resolve(execution, sites, len(labels.features))
        totals = sum_by_feature(adjusted(data), accumulator, execution)
    elif moments:
        totals = pyramid_increments(data, moments, accumulator, execution)
    else:
        max_lag = np.minimum(sites.cells_within(bounds[-1]), sites.shape)
        totals = sum_by_tile(data, accumulator, execution, max_lag.astype(int))
    return to_variograms(totals, labels, accumulator, execution), totals, bounds


class GroupCurves(Result):
    """The attributes that ``Codispersion`` gains from ``groups``."""

    groups: Shared[np.ndarray]
    group_coef: Floats  # (p, n_groups, n_bins)


def codispersion_by_group(
    grouped: Grouped, lag_classes: LagClasses, execution: Execution
) -> tuple[Curves, GroupCurves]:
    """Return the curves of all groups' sums, and each group's own; the widest sets the bins."""
    widest = max(grouped.sites, key=lambda s: (lag_classes.bins.extent(s), s.n_sites))
    bounds = lag_classes.bounds(widest)
    totals, group_coef = _sum_groups(grouped, lag_classes, bounds, execution)
    accumulator = lag_classes.accumulator(widest, bounds)
    execution = accumulator.resolve(execution, widest, len(group_coef))
    found = to_variograms(totals, grouped.metadata.labels, accumulator, execution)
    curves = _as_curves(lag_classes, found, totals, bounds)
    return curves, GroupCurves(np.fromiter(grouped.labels, dtype=object), group_coef)


def _sum_groups(
    grouped: Grouped, lag_classes: LagClasses, bounds: Floats, execution: Execution
) -> tuple[Totals, Floats]:
    """Return the groups' sums, added in the data's units, and each group's coefficients."""
    p = len(grouped.metadata.positions)

    roomy = parts_to_test(grouped)

    def measure(numbers: list[int]) -> list[Totals]:
        parts = [roomy[number] for number in numbers]
        accumulator = lag_classes.accumulator(parts[0].sites, bounds)
        within = within_groups(execution, len(roomy))
        within = accumulator.resolve(within, parts[0].sites, p)
        return [sum_by_feature(adjusted(part), accumulator, within) for part in parts]

    found = dict(map_groups(measure, roomy, p + 1, execution.runner))
    unit = np.max([np.zeros((2, p)), *(each.unit for each in found.values())], axis=0)
    group_coef = np.full((p, len(grouped.labels), len(bounds)), np.nan)
    varies = np.full((p, len(grouped.labels)), np.nan)
    n_samples = np.zeros(p, np.int64)
    counts = np.zeros((p, len(bounds)), np.int64)
    pair_weights = np.zeros(counts.shape)
    sums = np.zeros((3, *counts.shape))
    squares = np.zeros((2, p))
    heaviest = max(part.mean_weight for part in grouped.parts.values())
    for number, each in found.items():
        used = each.deviation.min(axis=0) > 0
        varies[used, number] = 1
        variograms = semivariograms(each.sums, each.divisor)
        group_coef[:, number] = codispersion(variograms, True)
        weight = used[:, None] * (grouped.parts[number].mean_weight / heaviest) ** 2
        n_samples += used * each.n_samples
        counts += used[:, None] * each.counts
        pair_weights += weight * each.divisor
        sums += weight * each.sums * term_scales(each.unit / unit)
        squares += used * each.n_samples * (each.deviation * each.unit / unit) ** 2
    grouped.warn_of_left_out(varies)
    deviation = np.sqrt(squares / np.maximum(n_samples, 1))
    return Totals(n_samples, counts, sums, unit, deviation, pair_weights), group_coef


def report_curves(fit: Curves, labels: Labels) -> str:
    """Return a line on each feature's codispersion by distance."""
    return "\n".join(_describe_curve(fit, labels, row) for row in range(len(fit.coef)))


def _describe_curve(fit: Curves, labels: Labels, row: int) -> str:
    subject = f"The codispersion of {labels.features[row]} and {labels.target}"
    if fit.direction is not None:
        subject += f" along {fit.direction:g}\N{DEGREE SIGN}"
    coef = fit.coef[row]
    known = ~np.isnan(coef)
    if not known.any():
        return f"{subject} does not exist: one is constant, or no bin holds a pair of sites."
    filled = known & (fit.n_pairs[row] >= FEW_PAIRS)
    bins = np.flatnonzero(filled if filled.any() else known)

    def at(number: int) -> str:
        unit = unit_of(labels) or "units of the coordinates"
        high = format_distance(fit.upper_bounds[number])
        low = "up to"
        if number:
            low = f"{format_distance(fit.upper_bounds[number - 1])} to"
        return f"{coef[number]:.2f} between sites {low} {high} {unit} apart"

    text = f"{subject} is {at(bins[0])}"
    if len(bins) > 1:
        text += f", and {at(bins[-1])}"
    text += f" ({fit.n_samples[row]:,} sites)."
    strongest = bins[abs(coef[bins]).argmax()]
    if strongest not in (bins[0], bins[-1]):
        text += f" It is strongest in between, at {at(strongest)}."
    if (coef[bins] > 0).all():
        text += " So where one rises from site to site, the other tends to rise too."
    elif (coef[bins] < 0).all():
        text += " So where one rises from site to site, the other tends to fall."
    elif len(bins) > 1:
        text += " Its sign changes with the distance."
    if not filled.any():
        text += f" No bin has {FEW_PAIRS} pairs, so these figures are rough."
    elif thin := np.count_nonzero(known & ~filled):
        text += f" This leaves out {thin} bin(s) with fewer than {FEW_PAIRS} pairs."
    return (
        f"{text}{describe_adjustment(labels)} It describes the maps, and is no test: "
        "SurrogateTest says whether it is more than chance."
    )
