"""Test each column of any table against the target.

1. Choose the contrasts of the target and of each column: polynomials of ranks, or indicators.
   A few distinct numbers get both, as two readings. Take the covariates out of each contrast.
2. Measure how much of the target's contrasts those of each column explain.
3. Send every pair of contrasts through the test of a correlation, by scale. With many
   classes, test too whether the amounts jump at their borders.
4. Join each column's p-values by the Cauchy combination, and word where its evidence lies.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from scipy import stats

from ..._io import Block, Grouped, Labels, list_some
from ..._moments import CAPPED
from ..._runtime import one_blas_thread, require_memory
from ..._typing import Floats, Ints, Mask
from ..correlation.bands import cauchy_combination, overall_log_pvalue
from ..correlation.pair_warnings import warn_of_artefacts
from ..correlation.pipeline import Options
from ..correlation.pool import shares_of
from ..correlation.run import Run
from ..correlation.tails import Tails, choose_methods, ties_at_lowest
from ..shared.derived import with_features
from ..shared.groups import parts_to_test
from ..shared.multiple_testing import adjust_fdr
from ..shared.result import Result, UndefinedResults
from ..shared.sentences import (
    ALPHA,
    describe_adjustment,
    describe_counts,
    format_p,
    strongest_first,
)
from .contrasts import BORDERS_SHARE, ContrastMap, Contrasts, Reading, Strength
from .direction import Named, describe_direction, signs_of_evidence
from .table_reader import TARGET, TableReader, read_target_type

# The regression on the contrasts holds several copies of each.
_BYTES_PER_CONTRAST = 32


@dataclass(frozen=True)
class Associations(Result):
    """The fitted attributes of ``AssociationTest``."""

    internal = ("log_pvalue", "naive_pvalue", "direction", "causes", "n_sites")
    shared = frozenset({"algorithm", "bandwidths", "target_type", "n_sites"})

    coef: Floats
    rank_coef: Floats
    pvalue: Floats
    pvalue_fdr: Floats
    ess: Floats
    n_samples: Ints
    is_categorical: Mask
    target_type: str
    bandwidths: Floats
    algorithm: str
    log_pvalue: Floats
    naive_pvalue: Floats  # As if the sites were independent.
    direction: np.ndarray  # A sentence on how each column is related, or "".
    causes: np.ndarray  # Why a column has no test, or "".
    n_sites: int


@one_blas_thread()
def associate(
    grouped: Grouped, reader: TableReader, degree: int, options: Options
) -> Associations:
    """Test each feature of what `reader` has read against the target."""
    p = len(grouped.metadata.positions)
    labels = grouped.metadata.labels
    maps = {
        k: ContrastMap(part, len(grouped.parts)) for k, part in grouped.parts.items()
    }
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
    sizes[list(maps)] = [part.sites.n_sites for part in grouped.parts.values()]
    weights = sizes * grouped.mean_weights()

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
        readings[k] += _at_borders(readings[k], by_map, maps)

    for blocks in zip(*(part.blocks() for part in grouped.parts.values()), strict=True):
        tasks = zip(blocks[0].columns, *(each.features for each in blocks), strict=True)
        options.execution.runner.map_on_threads(measure, list(tasks))

    names = [
        Named(label, reader.classes.get(k, {}))
        for k, label in enumerate(labels.features)
    ]
    names.append(Named(labels.target, reader.classes.get(TARGET, {})))
    tests = _Tests(grouped, maps, readings, names, options)
    causes = tests.causes([each.cause for each in chosen])
    tests.warn(causes, np.isnan(strengths[..., 0]))
    strengths[np.isnan(tests.log_pvalue)] = np.nan
    explained, rank_coef, chi_squared, dof = np.moveaxis(strengths, -1, 0)
    ess = np.array([own[k] for own, k in zip(tests.ess, strongest, strict=True)])
    has_gaps = ~is_categorical & (n_samples < sizes.sum())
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
        log_pvalue=tests.log_pvalue,
        naive_pvalue=stats.chi2.sf(np.nansum(chi_squared, 1), np.nansum(dof, 1)),
        direction=tests.direction,
        causes=causes,
        n_sites=int(sizes.sum()),
    )


def _are_rare_events(by_map: tuple[Floats, ...], maps: dict[int, ContrastMap]) -> bool:
    """Return whether a column and the target look like rates of rare events."""
    tails = (
        Tails.of_pair(np.array([values, each.target]))
        for values, each in zip(by_map, maps.values(), strict=True)
        if ties_at_lowest(each.target[None])
    )
    return bool(choose_methods("auto", tails, 1) == CAPPED)


def _at_borders(
    readings: list[Reading], by_map: tuple[Floats, ...], maps: dict[int, ContrastMap]
) -> list[Reading]:
    """Return the reading at the borders of many classes, if there are such.

    Amounts that come in patches themselves may share those borders without any relation.
    """
    for one in readings:
        if one.has_many_classes and not any(
            each.neighbors.are_patchy(values if one.own.levels is None else each.target)
            for values, each in zip(by_map, maps.values(), strict=True)
        ):
            return [one.at_borders()]
    return []


def _mean_of_maps(values: Floats, weights: Floats) -> Floats:
    return (shares_of(weights, values) * np.nan_to_num(values)).sum(axis=1)


class _Tests:
    """The joint test of each column's contrasts against the target's."""

    def __init__(
        self,
        grouped: Grouped,
        maps: dict[int, ContrastMap],
        readings: list[list[Reading]],
        names: list[Named],
        options: Options,
    ) -> None:
        self.grouped = grouped
        p = len(readings)
        # Each set of contrasts once, with its column; the target's come last.
        flat = [one for own in readings for one in own]
        sets = {one.own.key(one.column): one.own for one in flat}
        sets |= {one.target.key(p): one.target for one in flat}
        starts = np.cumsum([0, *(len(each.shares) for each in sets.values())])
        rows = dict(zip(sets, map(range, starts[:-1], starts[1:]), strict=True))
        by_reading = (
            product(rows[own.key(k)], rows[target.key(p)]) for k, own, target in flat
        )
        pairs = np.array(
            [pair for each in by_reading for pair in each], np.int64
        ).reshape(-1, 2)
        every = [(key[0], each) for key, each in sets.items()]
        self.run = Run(_as_contrasts(grouped, maps, every, starts), options, len(pairs))
        at_borders = np.repeat([each.at_borders for _, each in every], np.diff(starts))
        at_borders = at_borders.astype(bool)[pairs[:, 0]]
        figures = np.full((4, len(pairs)), np.nan)
        artefacts = np.zeros((len(pairs), 2), bool)
        done = 0
        for some, found, _ in self.run.correlate(self.run.listed(pairs)):
            here = slice(done, done + len(some))
            figures[:, here] = (
                np.where(
                    at_borders[here],
                    found.whole.null.log_p_value(found.whole.coef, "greater"),
                    overall_log_pvalue(found, options.alternative),
                ),
                found.whole.coef,
                signs_of_evidence(found),
                found.whole.null.effective_size,
            )
            artefacts[here] = found.artefacts & ~at_borders[here, None]
            done += len(some)

        self.log_pvalue = np.full(p, np.nan)
        self.ess = [np.full(max(1, len(own)), np.nan) for own in readings]
        self.direction = np.full(p, "", object)
        self.misled = np.zeros((p, 2), bool)
        done = 0
        for k, own in enumerate(readings):
            ends = np.cumsum(
                [0, *(len(one.own.shares) * len(one.target.shares) for one in own)]
            )
            here = slice(done, done + ends[-1])
            done += ends[-1]
            self.misled[k] = artefacts[here].any(axis=0)
            if not (self.misled[k, 1] or np.isnan(figures[0, here]).all()):
                parts = np.split(figures[:, here], ends[1:-1], axis=1)
                self._join(k, own, parts, names[k], names[p])

    def _join(
        self, k: int, readings: list[Reading], parts: list[Floats], x: Named, y: Named
    ) -> None:
        """Join the figures of a column's readings. But for borders, they count alike."""
        shares = [
            np.outer(one.own.shares, one.target.shares).ravel() for one in readings
        ]
        if readings[-1].own.at_borders:
            shares[-1] *= (len(readings) - 1) * BORDERS_SHARE / (1 - BORDERS_SHARE)
        every = np.hstack([part[0] for part in parts])
        [self.log_pvalue[k]] = cauchy_combination(every[None], np.hstack(shares))
        least = np.full(len(parts), np.inf)
        for number, (log_pvalues, _, _, sizes) in enumerate(parts):
            if (tested := ~np.isnan(log_pvalues)).any():
                own = shares[number][tested]
                self.ess[k][number] = 1 / np.average(1 / sizes[tested], weights=own)
                least[number] = np.min(log_pvalues[tested] - np.log(own))
        best = readings[least.argmin()]
        log_pvalues, coefs, signs, _ = parts[least.argmin()].reshape(
            4, len(best.own.shares), -1
        )
        self.direction[k] = describe_direction(best, log_pvalues, coefs, signs, x, y)

    def causes(self, known: list[str]) -> np.ndarray:
        """Return why each column has no test, or ""; some are `known` from its values."""
        otherwise = "it or y is constant in each group"
        if self.grouped.metadata.labels.is_adjusted:
            otherwise = "the covariates explain it or y entirely"
        causes = np.array([each or otherwise for each in known], object)
        causes[self.misled[:, 1]] = "it shares a fine wave with y"
        return np.where(np.isnan(self.log_pvalue), causes, "")

    def warn(self, causes: np.ndarray, lacking: Mask) -> None:
        """Issue the warnings. `lacking` says which column has no figures in which map."""
        labels = self.grouped.metadata.labels
        undefined = UndefinedResults()
        for label, cause in zip(labels.features, causes, strict=True):
            undefined.add(cause, [label] if cause else [])
        undefined.warn()
        if self.grouped.has_groups:
            tested = ~np.isnan(self.log_pvalue)[:, None]
            self.grouped.warn_of_left_out(np.where(lacking & tested, np.nan, 0))
        warn_of_artefacts(labels, self.misled)


def _as_contrasts(
    grouped: Grouped,
    maps: dict[int, ContrastMap],
    every: list[tuple[int, Contrasts]],
    starts: Ints,
) -> Grouped:
    """Return the maps with the adjusted contrasts as their features, the target's last."""
    names = list(range(starts[-1]))
    derived = with_features(grouped, names, lambda part: part.blocks)
    can_be_tested = parts_to_test(grouped)
    parts = {}
    for number, part in derived.parts.items():
        source = maps[number]
        n_terms = np.zeros(len(names), np.int64)
        blocks = partial(_contrast_blocks, source, every, starts, n_terms)
        parts[number] = replace(part, blocks=blocks)
        # Straight lines are taken out of each band again, as they leave details behind.
        if source.adjuster and source.adjuster.flexible and number in can_be_tested:
            parts[number] = replace(parts[number], covariates=None, n_terms=n_terms)
        elif source.adjuster is None:
            parts[number] = replace(parts[number], covariates=None)
    return replace(derived, parts=parts)


def _contrast_blocks(
    source: ContrastMap,
    every: list[tuple[int, Contrasts]],
    starts: Ints,
    n_terms: Ints,
    wanted: Ints | None = None,
) -> Iterator[Block]:
    """Build the contrasts that are `wanted` alone, so that a sparse X is never dense at once.

    The number of terms that were taken out of each goes to `n_terms`.
    """
    part = source.part
    wanted = np.arange(starts[-1]) if wanted is None else wanted
    owners = np.searchsorted(starts, wanted, side="right") - 1
    columns = np.array([every[k][0] for k in owners], np.int64)
    read = np.unique(columns)
    values = dict(zip(read.tolist(), part.take(read), strict=True))
    block = Block.empty(wanted, part.sites.n_sites, False)
    for k, column in dict(zip(owners.tolist(), columns.tolist(), strict=True)).items():
        own = owners == k
        rows, counts = source.rows(column, values[column], every[k][1])
        block.values[own] = rows[wanted[own] - starts[k]]
        n_terms[starts[k] : starts[k + 1]] = counts
    yield block


def report_associations(fit: Associations, labels: Labels) -> str:
    """Return the counts, a line for each of the strongest, and those that may be chance."""
    adjustment = describe_adjustment(labels).replace("correlation", "association")
    counts = describe_counts(labels.target, fit.pvalue_fdr).replace(
        "evidence", "relation"
    )
    lines = [
        f"{counts} skspatialassoc's AssociationTest "
        "looked at each scale for trends, humps and differences between classes, allowing for "
        f"autocorrelation. Strength runs from 0 to 1.{adjustment}"
    ]
    significant_first = -fit.coef - 2 * (fit.pvalue_fdr < ALPHA)
    lines += [_describe(fit, labels, k) for k in strongest_first(significant_first)]
    doubtful = (fit.naive_pvalue < ALPHA) & (fit.pvalue >= ALPHA)
    names = [
        f"{labels.features[k]} (strength {fit.coef[k]:.2f})"
        for k in np.argsort(-fit.coef, kind="stable")
        if doubtful[k]
    ]
    if names:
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
    return (
        f"{name} is related to {labels.target} ({figures}). {fit.direction[k]}".rstrip()
    )
