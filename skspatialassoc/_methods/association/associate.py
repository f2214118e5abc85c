"""Test each column of any table against the target.

1. Choose the contrasts of the target and of each column: polynomials of ranks, or indicators.
   A few distinct numbers get both, as two readings. Take the covariates out of each contrast.
2. Measure how much of the target's contrasts those of each column explain.
3. Send every pair of contrasts through the test of a correlation, by scale. With many
   classes, test too whether the amounts jump at their borders.
4. Join each column's p-values by the Cauchy combination, and word where its evidence lies.
"""

from itertools import product

import numpy as np
from scipy import stats

from ..._io import Grouped, Labels, list_some
from ..._moments import CAPPED
from ..._runtime import one_blas_thread, require_memory
from ..._typing import Floats, Ints, Mask
from ..correlation.pipeline import Options
from ..correlation.pool import shares_of
from ..correlation.tails import Tails, choose_methods, ties_at_lowest
from ..shared.pvalues import adjust_fdr
from ..shared.result import Internal, Result, Shared
from ..shared.sentences import (
    ALPHA,
    describe_adjustment,
    describe_counts,
    format_p,
    strongest_first,
)
from .contrasts import ContrastMap, Contrasts, Reading, Strength
from .joint_test import JointTests
from .profiles import Named, Profiler, describe_direction
from .table_reader import TARGET, TableReader, read_target_type

# The regression on the contrasts holds several copies of each.
_BYTES_PER_CONTRAST = 32


class Associations(Result):
    """The fitted attributes of ``AssociationTest``."""

    coef: Floats
    rank_coef: Floats
    pvalue: Floats
    pvalue_fdr: Floats
    ess: Floats
    n_samples: Ints
    is_categorical: Mask
    target_type: Shared[str]
    bandwidths: Shared[Floats]
    algorithm: Shared[str]
    rtol: Shared[float]
    log_pvalue: Internal[Floats]
    naive_pvalue: Internal[Floats]  # As if the sites were independent.
    direction: Internal[np.ndarray]  # A sentence on how each column is related, or "".
    profile: Internal[np.ndarray]  # What `Profiler.of` returns for each column, or "".
    causes: Internal[np.ndarray]  # Why a column has no test, or "".
    n_sites: Internal[Shared[int]]


@one_blas_thread()
def associate(
    grouped: Grouped, reader: TableReader, degree: int, options: Options
) -> Associations:
    """Test each feature of what `reader` has read against the target."""
    p = len(grouped.metadata.positions)
    labels = grouped.metadata.labels
    n_maps = len(grouped.parts)
    maps = {k: ContrastMap(part, n_maps) for k, part in grouped.parts.items()}
    targets = np.hstack([each.target for each in maps.values()])
    target_type, of_target = read_target_type(targets, reader)
    is_categorical = np.isin(np.arange(p), list(reader.classes))
    of_targets = [of_target]
    if reader.target_type == "auto":
        of_targets = of_target.readings(targets)
    chosen = [Contrasts(np.empty(0))] * p
    readings: list[list[Reading]] = [[] for _ in range(p)]
    n_samples = np.zeros(p, np.int64)
    strengths = np.full((p, len(grouped.labels), len(Strength._fields)), np.nan)
    strongest = np.zeros(p, np.int64)
    sizes = np.zeros(len(grouped.labels))
    sizes[list(maps)] = [sites.n_sites for sites in grouped.sites]
    weights = sizes * grouped.mean_weights()
    names = [Named(labels.features[k], reader.classes.get(k, {})) for k in range(p)]
    y = Named(labels.target, reader.classes.get(TARGET, {}))
    profiles = np.full(p, "", object)
    of_sites = grouped.site_weights(maps)
    profiler = Profiler(list(maps.values()), of_sites, y, TARGET in reader.classes)

    def measure(k: int, *by_map: Floats) -> None:
        values = np.hstack(by_map)
        n_samples[k] = np.count_nonzero(~np.isnan(values))
        if reason := (reader.refusals or {}).get(k):
            n_samples[k] = 0
            chosen[k] = Contrasts(np.empty(0), cause=reason.removesuffix("."))
        elif is_categorical[k]:
            chosen[k] = Contrasts.of_classes(values)
        else:
            chosen[k] = Contrasts.of_numbers(values, degree)
        own = chosen[k]
        if own.cause:
            return
        require_memory(
            _BYTES_PER_CONTRAST * len(own.shares) * len(values),
            f"Testing the {len(own.shares):,} contrasts of {labels.features[k]!r}",
            "Merge its classes, or leave it out.",
        )
        of_column = own.readings(values) if degree > 1 else [own]
        readings[k] = [Reading(k, *pair) for pair in product(of_column, of_targets)]
        are_numbers = own.levels is None and of_target.levels is None
        if are_numbers and _are_rare_events(by_map, maps):
            readings[k] = [Reading(k, own.as_capped(), of_target.as_capped())]
        found = np.full((len(readings[k]), *strengths.shape[1:]), np.nan)
        for number, each in zip(maps, by_map, strict=True):
            found[:, number] = [maps[number].strength(each, one) for one in readings[k]]
        explained = np.nan_to_num(_mean_of_maps(found[..., 0], weights), nan=-np.inf)
        strongest[k] = explained.argmax()
        strengths[k] = found[strongest[k]]
        strengths[k, :, 1] = found[0, :, 1]  # Ranks, wherever the values have an order.
        profiles[k] = profiler.of(values, names[k], is_categorical[k])

    for blocks in zip(*(part.blocks() for part in grouped.parts.values()), strict=True):
        tasks = zip(blocks[0].columns, *(each.features for each in blocks), strict=True)
        options.execution.runner.map_on_threads(measure, list(tasks))

    tests = JointTests(grouped, maps, readings, options)
    causes = tests.causes([each.cause for each in chosen])
    tests.warn(causes, np.isnan(strengths[..., 0]))
    strengths[np.isnan(tests.log_pvalue)] = np.nan
    explained, rank_coef, chi_squared, dof = np.moveaxis(strengths, -1, 0)
    ess = np.array([own[k] for own, k in zip(tests.ess, strongest, strict=True)])
    has_gaps = ~is_categorical & (n_samples < sizes.sum())
    direction = np.full(p, "", object)
    for k, evidence in enumerate(tests.evidence):
        if evidence:
            direction[k] = describe_direction(evidence, profiles[k], names[k], y)
    pvalue = np.exp(tests.log_pvalue)
    return Associations(
        coef=np.sqrt(_mean_of_maps(explained, weights).clip(0, 1)),
        rank_coef=_mean_of_maps(rank_coef, weights),
        pvalue=pvalue,
        pvalue_fdr=adjust_fdr(pvalue),
        ess=np.where(has_gaps, np.minimum(ess, n_samples), ess),
        n_samples=n_samples,
        is_categorical=is_categorical,
        target_type=target_type,
        bandwidths=np.array(tests.run.options.bandwidths),
        algorithm=tests.run.algorithm,
        rtol=tests.run.options.execution.rtol,
        log_pvalue=tests.log_pvalue,
        naive_pvalue=stats.chi2.sf(np.nansum(chi_squared, 1), np.nansum(dof, 1)),
        direction=direction,
        profile=profiles,
        causes=causes,
        n_sites=int(sizes.sum()),
    )


def _are_rare_events(by_map: tuple[Floats, ...], maps: dict[int, ContrastMap]) -> bool:
    """Return whether a column and the target look like rates of rare events."""
    both = map(np.array, zip(by_map, (k.target for k in maps.values()), strict=True))
    tails = (Tails.of_pair(rows) for rows in both if ties_at_lowest(rows[1:]))
    return bool(choose_methods("auto", tails, 1) == CAPPED)


def _mean_of_maps(values: Floats, weights: Floats) -> Floats:
    return (shares_of(weights, values) * np.nan_to_num(values)).sum(axis=1)


def report_associations(fit: Associations, labels: Labels) -> str:
    """Return the counts, a line for each of the strongest, and those that may be chance."""
    adjustment = describe_adjustment(labels).replace("correlation", "association")
    counts = describe_counts(labels.target, fit.pvalue_fdr)
    counts = counts.replace("evidence", "relation")
    lines = [
        f"{counts} skspatialassoc's AssociationTest "
        "looked at each scale for trends, humps and differences between classes, allowing for "
        f"autocorrelation. Strength runs from 0 to 1.{adjustment}"
    ]
    significant_first = -fit.coef - 2 * (fit.pvalue_fdr < ALPHA)
    lines += [_describe(fit, labels, k) for k in strongest_first(significant_first)]
    doubtful = (fit.naive_pvalue < ALPHA) & (fit.pvalue >= ALPHA)
    order = [k for k in np.argsort(-fit.coef, kind="stable") if doubtful[k]]
    if names := [f"{labels.features[k]} (strength {fit.coef[k]:.2f})" for k in order]:
        lines.append(
            f"Smoothness alone could explain the relation with {list_some(names)}, which a test "
            "of independent sites would call significant."
        )
    return "\n".join(lines)


def _describe(fit: Associations, labels: Labels, k: int) -> str:
    name = labels.features[k]
    if fit.causes[k]:
        return f"{name} could not be tested: {fit.causes[k]}."
    figures = (
        f"strength {fit.coef[k]:.2f}, p {format_p(fit.pvalue[k])}, adjusted p "
        f"{format_p(fit.pvalue_fdr[k])}, worth {fit.ess[k]:,.0f} independent sites"
    )
    if fit.pvalue_fdr[k] >= ALPHA:
        return f"{name} shows no significant relation with {labels.target} ({figures})."
    text = f"{name} is related to {labels.target} ({figures}). {fit.direction[k]}"
    return text.rstrip()
