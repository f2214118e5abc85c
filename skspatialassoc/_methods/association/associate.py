"""Test each column of any table against the target.

1. Choose the contrasts of the target and of each column: polynomials of ranks, or indicators.
   Take the covariates out of each.
2. Measure how much of the target's contrasts those of each column explain.
3. Send every pair of contrasts through the test of a correlation, by scale.
4. Join each column's p-values by the Cauchy combination.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats

from ..._io import Block, Grouped, Labels, list_some
from ..._moments import CAPPED
from ..._runtime import one_blas_thread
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
from .contrasts import ContrastMap, Contrasts, Strength
from .table_reader import TableReader, read_target_type


@dataclass(frozen=True)
class Associations(Result):
    """The fitted attributes of ``AssociationTest``."""

    internal = ("log_pvalue", "naive_pvalue", "curved", "causes", "n_sites")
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
    curved: Mask  # Most of the evidence is in a power above the first.
    causes: np.ndarray  # Why a column has no test, or "".
    n_sites: int


@one_blas_thread()
def associate(
    grouped: Grouped, reader: TableReader, degree: int, options: Options
) -> Associations:
    """Test each feature of what `reader` has read against the target."""
    p = len(grouped.metadata.positions)
    maps = {
        k: ContrastMap(part, len(grouped.parts)) for k, part in grouped.parts.items()
    }
    targets = np.hstack([each.target for each in maps.values()])
    target_type, of_target = read_target_type(targets, reader)
    is_categorical = np.isin(np.arange(p), list(reader.classes))
    chosen = [Contrasts(np.empty(0))] * p
    n_samples = np.zeros(p, np.int64)
    strengths = np.full((p, len(grouped.labels), len(Strength._fields)), np.nan)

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
        if chosen[k].cause:
            return
        partner = of_target
        are_numbers = chosen[k].levels is None and of_target.levels is None
        if are_numbers and _are_rare_events(by_map, maps):
            chosen[k] = chosen[k].as_capped()
            partner = of_target.as_capped()
        for number, own in zip(maps, by_map, strict=True):
            strengths[k, number] = maps[number].strength(k, own, chosen[k], partner)

    for blocks in zip(*(part.blocks() for part in grouped.parts.values()), strict=True):
        tasks = zip(blocks[0].columns, *(each.features for each in blocks), strict=True)
        options.execution.runner.map_on_threads(measure, list(tasks))

    tests = _Tests(grouped, maps, chosen, of_target, options)
    tests.warn(np.isnan(strengths[..., 0]))
    strengths[np.isnan(tests.log_pvalue)] = np.nan
    explained, rank_coef, chi_squared, dof = np.moveaxis(strengths, -1, 0)
    sizes = np.zeros(len(grouped.labels))
    sizes[list(maps)] = [part.sites.n_sites for part in grouped.parts.values()]
    weights = sizes * grouped.mean_weights()
    pvalue = np.exp(tests.log_pvalue)
    return Associations(
        coef=np.sqrt(_mean_of_maps(explained, weights).clip(0, 1)),
        rank_coef=_mean_of_maps(rank_coef, weights),
        pvalue=pvalue,
        pvalue_fdr=adjust_fdr(pvalue),
        ess=tests.ess,
        n_samples=n_samples,
        is_categorical=is_categorical,
        target_type=target_type,
        bandwidths=np.array(tests.run.options.bandwidths),
        algorithm=tests.run.algorithm,
        log_pvalue=tests.log_pvalue,
        naive_pvalue=stats.chi2.sf(np.nansum(chi_squared, 1), np.nansum(dof, 1)),
        curved=tests.curved,
        causes=tests.causes,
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


def _mean_of_maps(values: Floats, weights: Floats) -> Floats:
    return (shares_of(weights, values) * np.nan_to_num(values)).sum(axis=1)


class _Tests:
    """The joint test of each column's contrasts against the target's."""

    def __init__(
        self,
        grouped: Grouped,
        maps: dict[int, ContrastMap],
        features: list[Contrasts],
        target: Contrasts,
        options: Options,
    ) -> None:
        self.grouped = grouped
        self.features = features
        self.target = target
        every = [*features, target]
        if any(each.capped for each in features):
            every.append(target.as_capped())
        starts = np.cumsum([0, *(len(each.shares) for each in every)])
        m = len(target.shares)
        p = len(features)
        pairs = np.argwhere(np.ones((starts[p], m), bool))
        capped = np.repeat([each.capped for each in features], np.diff(starts[: p + 1]))
        pairs[:, 1] += starts[p + capped[pairs[:, 0]]]
        self.run = Run(_as_contrasts(grouped, maps, every, starts), options, len(pairs))
        log_pvalues, sizes = np.full((2, len(pairs)), np.nan)
        artefacts = np.zeros((len(pairs), 2), bool)
        done = 0
        for some, found, _ in self.run.correlate(self.run.listed(pairs)):
            here = slice(done, done + len(some))
            log_pvalues[here] = overall_log_pvalue(found, options.alternative)
            sizes[here] = found.whole.null.effective_size
            artefacts[here] = found.artefacts
            done += len(some)

        self.log_pvalue, self.ess = np.full((2, len(features)), np.nan)
        self.curved = np.zeros(len(features), bool)
        self.misled = np.zeros((len(features), 2), bool)
        for k, contrasts in enumerate(features):
            here = slice(m * starts[k], m * starts[k + 1])
            tested = ~np.isnan(log_pvalues[here])
            self.misled[k] = artefacts[here].any(axis=0)
            if self.misled[k, 1] or not tested.any():
                continue
            shares = np.outer(contrasts.shares, target.shares).ravel()
            [self.log_pvalue[k]] = cauchy_combination(log_pvalues[None, here], shares)
            self.ess[k] = 1 / np.average(
                1 / sizes[here][tested], weights=shares[tested]
            )
            if contrasts.levels is None:
                self.curved[k] = np.nanargmin(log_pvalues[here] - np.log(shares)) >= m

    @property
    def causes(self) -> np.ndarray:
        """Why each column has no test, or ""."""
        otherwise = "it or y is constant in each group"
        if self.grouped.metadata.labels.is_adjusted:
            otherwise = "the covariates explain it or y entirely"
        causes = [each.cause or otherwise for each in self.features]
        known = np.where(
            self.misled[:, 1], "it shares a fine wave with y", np.array(causes, object)
        )
        return np.where(np.isnan(self.log_pvalue), known, "")

    def warn(self, lacking: Mask) -> None:
        """Issue the warnings. `lacking` says which column has no figures in which map."""
        labels = self.grouped.metadata.labels
        undefined = UndefinedResults()
        for label, cause in zip(labels.features, self.causes, strict=True):
            undefined.add(cause, [label] if cause else [])
        undefined.warn()
        if self.grouped.has_groups:
            tested = ~np.isnan(self.log_pvalue)[:, None]
            self.grouped.warn_of_left_out(np.where(lacking & tested, np.nan, 0))
        warn_of_artefacts(labels, self.misled)


def _as_contrasts(
    grouped: Grouped, maps: dict[int, ContrastMap], every: list[Contrasts], starts: Ints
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
    every: list[Contrasts],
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
    columns = np.minimum(owners, len(part.metadata.positions))
    read = np.unique(columns)
    values = dict(zip(read.tolist(), part.take(read), strict=True))
    block = Block.empty(wanted, part.sites.n_sites, False)
    for k, column in dict(zip(owners.tolist(), columns.tolist(), strict=True)).items():
        own = owners == k
        rows, counts = source.rows(column, values[column], every[k])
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
    if fit.curved[k]:
        return f"{name} is related to {labels.target} by a curve, such as a hump ({figures})."
    if not np.isnan(fit.rank_coef[k]):
        figures += f"; Spearman's r = {fit.rank_coef[k]:.2f}"
    return f"{name} is related to {labels.target} ({figures})."
