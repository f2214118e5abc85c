"""Codispersion by distance bin, in all directions as one or in sectors."""

from dataclasses import dataclass

import numpy as np

from .._common.adjustment import adjusted
from .._common.lag_classes import LagClasses
from .._common.variograms import Variograms, to_variograms
from .._formulas.moments import ratio
from .._formulas.prediction import error_reduction, mean_score
from .._inputs import LazyRaster, Observations
from .._pairs import (
    ExecutionOptions,
)
from .._sums.by_feature import Totals, sum_by_feature, term_scales
from .._sums.by_level import pyramid_increments
from .._sums.by_tile import sum_by_tile
from .._sums.scan import scan_raster
from .._typing import Floats, Ints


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


def codispersion_curves(
    data: Observations | LazyRaster,
    lag_classes: LagClasses,
    execution: ExecutionOptions,
) -> Curves:
    """Return each feature's codispersion with the target, by distance."""
    found, totals, bounds = _measure(data, lag_classes, execution)
    return Curves(
        **vars(found),
        upper_bounds=bounds,
        n_pairs=totals.counts,
        scale=(totals.deviation * totals.unit).T,
        direction=None if lag_classes.angles is None else float(lag_classes.angles),
    )


def codispersion_maps(
    data: Observations | LazyRaster,
    lag_classes: LagClasses,
    execution: ExecutionOptions,
) -> PolarMaps:
    """Return each feature's codispersion with the target, by direction and distance."""
    found, totals, bounds = _measure(data, lag_classes, execution)
    n_pairs = totals.counts.reshape(found.coef.shape)
    angles = np.array(lag_classes.angles)
    return PolarMaps(**vars(found), upper_bounds=bounds, n_pairs=n_pairs, angles=angles)


def score_curves(
    fit: Curves,
    data: Observations,
    lag_classes: LagClasses,
    execution: ExecutionOptions,
) -> float:
    """Return how well the fitted semivariograms predict the pairs of held-out `data`."""
    accumulator = lag_classes.accumulator(data.sites, fit.upper_bounds)
    held_out = sum_by_feature(
        adjusted(data),
        accumulator,
        accumulator.resolve(execution, data.sites, len(fit.coef)),
    )
    return score_totals(fit, held_out)


def score_totals(fit: Curves, held_out: Totals) -> float:
    """Return how well the fitted semivariograms predict these sums."""
    variograms = np.array([fit.variogram_x, fit.variogram_y, fit.cross_variogram])
    curves = 2 * ratio(variograms, term_scales(fit.scale.T))
    baseline = ratio(np.nansum(curves * fit.n_pairs, axis=-1), fit.n_pairs.sum(axis=-1))
    sums = held_out.sums * term_scales(ratio(held_out.unit, fit.scale.T))
    return mean_score(
        error_reduction(curves, baseline[..., None], sums, held_out.divisor)
    )


def _measure(
    data: Observations | LazyRaster,
    lag_classes: LagClasses,
    execution: ExecutionOptions,
) -> tuple[Variograms, Totals, Floats]:
    if isinstance(data, LazyRaster) and not lag_classes.prefers_tiles(data, execution):
        return _measure_pyramid(data, lag_classes, execution.for_tiles() or execution)
    bounds = lag_classes.bounds(data.sites)
    accumulator = lag_classes.accumulator(data.sites, bounds)
    if isinstance(data, Observations):
        execution = accumulator.resolve(
            execution, data.sites, len(data.metadata.positions)
        )
        totals = sum_by_feature(
            adjusted(data),
            accumulator,
            execution,
            shared=accumulator.for_subsets(execution, data.sites),
        )
    else:
        execution = execution.for_tiles() or execution
        max_lag = np.minimum(data.sites.cells_within(bounds[-1]), data.sites.shape)
        totals = sum_by_tile(data, accumulator, execution, max_lag.astype(int))
    return (
        to_variograms(totals, data.metadata.labels, accumulator, execution),
        totals,
        bounds,
    )


def _measure_pyramid(
    raster: LazyRaster, lag_classes: LagClasses, execution: ExecutionOptions
) -> tuple[Variograms, Totals, Floats]:
    sites, moments = scan_raster(raster, execution.runner)
    bounds = lag_classes.bounds(sites)
    accumulator = lag_classes.accumulator(sites, bounds)
    totals = pyramid_increments(raster, moments, accumulator, execution)
    return (
        to_variograms(totals, raster.metadata.labels, accumulator, execution),
        totals,
        bounds,
    )
