"""Codispersion by distance, over the pairs within each of several independent maps."""

from dataclasses import dataclass

import numpy as np

from .._common.adjustment import adjusted
from .._common.groups import map_groups, parts_with_room, within_groups
from .._common.lag_classes import LagClasses
from .._common.result import Result
from .._common.variograms import to_variograms
from .._formulas.codispersion import codispersion, semivariograms
from .._inputs import Grouped
from .._pairs import ExecutionOptions
from .._sums.by_feature import Totals, sum_by_feature, term_scales
from .._typing import Floats
from .by_distance import Curves


@dataclass(frozen=True)
class GroupCurves(Result):
    """The attributes that ``Codispersion`` gains from ``groups``."""

    shared = frozenset({"groups"})

    groups: np.ndarray
    group_coef: Floats  # (p, n_groups, n_bins)


def codispersion_by_group(
    grouped: Grouped, lag_classes: LagClasses, execution: ExecutionOptions
) -> tuple[Curves, GroupCurves]:
    """Return the curves of all groups' sums, and each group's own; the widest sets the bins."""
    widest = max(
        (part.sites for part in grouped.parts.values()),
        key=lambda s: (lag_classes.bins.extent(s), s.n_sites),
    )
    bounds = lag_classes.bounds(widest)
    totals, group_coef = sum_groups(grouped, lag_classes, bounds, execution)
    accumulator = lag_classes.accumulator(widest, bounds)
    execution = accumulator.resolve(execution, widest, len(group_coef))
    curves = Curves(
        **vars(to_variograms(totals, grouped.metadata.labels, accumulator, execution)),
        upper_bounds=bounds,
        n_pairs=totals.counts,
        scale=(totals.deviation * totals.unit).T,
        direction=None if lag_classes.angles is None else float(lag_classes.angles),
    )
    return curves, GroupCurves(np.fromiter(grouped.labels, dtype=object), group_coef)


def sum_groups(
    grouped: Grouped,
    lag_classes: LagClasses,
    bounds: Floats,
    execution: ExecutionOptions,
) -> tuple[Totals, Floats]:
    """Return the groups' sums, added in the data's units, and each group's coefficients."""
    p = len(grouped.metadata.positions)

    roomy = parts_with_room(grouped)

    def measure(numbers: list[int]) -> list[Totals]:
        parts = [roomy[number] for number in numbers]
        accumulator = lag_classes.accumulator(parts[0].sites, bounds)
        within = within_groups(execution, len(roomy))
        within = accumulator.resolve(within, parts[0].sites, p)
        shared = accumulator.for_subsets(within, parts[0].sites)
        return [
            sum_by_feature(adjusted(part), accumulator, within, shared=shared)
            for part in parts
        ]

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
        group_coef[:, number] = codispersion(
            semivariograms(each.sums, each.divisor), True
        )
        weight = used[:, None] * (grouped.parts[number].mean_weight / heaviest) ** 2
        n_samples += used * each.n_samples
        counts += used[:, None] * each.counts
        pair_weights += weight * each.divisor
        sums += weight * each.sums * term_scales(each.unit / unit)
        squares += used * each.n_samples * (each.deviation * each.unit / unit) ** 2
    grouped.warn_of_left_out(varies)
    deviation = np.sqrt(squares / np.maximum(n_samples, 1))
    return Totals(n_samples, counts, sums, unit, deviation, pair_weights), group_coef
