"""Test each column of any table against the target.

1. Choose the contrasts of the target and of each column: polynomials of ranks, or indicators.
2. Measure how much of the target's contrasts those of each column explain.
3. Send every pair of contrasts through the test of a correlation, by scale.
4. Join each column's p-values by the Cauchy combination.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats

from ..._io import Block, Grouped, Labels, Observations, list_some
from ..._runtime import one_blas_thread
from ..._typing import Floats, Ints, Mask
from ..correlation.bands import cauchy_combination, overall_log_pvalue
from ..correlation.pair_warnings import warn_of_artefacts
from ..correlation.pipeline import Options
from ..correlation.pool import shares_of
from ..correlation.run import Run
from ..shared.derived import with_features
from ..shared.multiple_testing import adjust_fdr
from ..shared.result import Result, UndefinedResults
from ..shared.sentences import (
    ALPHA,
    describe_adjustment,
    describe_counts,
    format_p,
    strongest_first,
)
from .contrasts import Contrasts, Strength, Target, as_splines, bends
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
    targets = {k: next(part.blocks()).target for k, part in grouped.parts.items()}
    target_type, of_target = read_target_type(np.hstack([*targets.values()]), reader)
    parts = {
        k: _with_curved_covariates(part, targets[k], of_target)
        for k, part in grouped.parts.items()
    }
    grouped = replace(grouped, parts=parts)
    fitted = {k: Target(parts[k], values, of_target) for k, values in targets.items()}
    is_categorical = np.isin(np.arange(p), list(reader.classes))
    chosen = []
    n_samples = np.zeros(p, np.int64)
    strengths = np.full((p, len(grouped.labels), len(Strength._fields)), np.nan)
    for k, by_map in enumerate(_columns(grouped)):
        values = np.hstack(by_map)
        n_samples[k] = np.count_nonzero(~np.isnan(values))
        contrasts = (
            Contrasts.of_classes(values)
            if is_categorical[k]
            else Contrasts.of_numbers(values, degree)
        )
        chosen.append(contrasts)
        for number, own in zip(parts, by_map, strict=True):
            strengths[k, number] = fitted[number].strength(own, contrasts)

    tests = _Tests(grouped, chosen, of_target, options)
    tests.warn(np.isnan(strengths[..., 0]))
    strengths[np.isnan(tests.log_pvalue)] = np.nan
    explained, rank_coef, chi_squared, dof = np.moveaxis(strengths, -1, 0)
    sizes = np.zeros(len(grouped.labels))
    sizes[list(parts)] = [part.sites.n_sites for part in parts.values()]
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


def _with_curved_covariates(
    part: Observations, values: Floats, contrasts: Contrasts
) -> Observations:
    """Return a map whose covariates may act by curves, on a target with these `values`."""
    if part.covariates is None:
        return part
    n_covariates = len(part.covariates.numeric) + len(part.covariates.classes)
    splines = as_splines(part.covariates)
    part = replace(part, covariates=splines)
    if n_covariates < 2:
        return part
    # Effects that add up in y do not add up in its ranks, nor in the chance of a class.
    fitted = (
        contrasts.rows(values, part.sites.weights)
        - Target(part, values, contrasts).rows
    )
    numeric = [*splines.numeric, *bends(fitted)]
    return replace(part, covariates=splines._replace(numeric=numeric))


def _columns(grouped: Grouped) -> Iterator[tuple[Floats, ...]]:
    """Yield each feature's values in each map."""
    for blocks in zip(*(part.blocks() for part in grouped.parts.values()), strict=True):
        yield from zip(*(block.features for block in blocks), strict=True)


def _mean_of_maps(values: Floats, weights: Floats) -> Floats:
    return (shares_of(weights, values) * np.nan_to_num(values)).sum(axis=1)


class _Tests:
    """The joint test of each column's contrasts against the target's."""

    def __init__(
        self,
        grouped: Grouped,
        features: list[Contrasts],
        target: Contrasts,
        options: Options,
    ) -> None:
        self.grouped = grouped
        self.features = features
        self.target = target
        every = [*features, target]
        starts = np.cumsum([0, *(len(each.shares) for each in every)])
        m = len(target.shares)
        pairs = np.argwhere(np.ones((starts[-2], m), bool)) + np.array([0, starts[-2]])
        self.run = Run(_as_contrasts(grouped, every, starts), options, len(pairs))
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
            if not tested.any():
                continue
            shares = np.outer(contrasts.shares, target.shares).ravel()
            [self.log_pvalue[k]] = cauchy_combination(log_pvalues[None, here], shares)
            self.ess[k] = 1 / np.average(
                1 / sizes[here][tested], weights=shares[tested]
            )
            if contrasts.levels is None:
                self.curved[k] = np.nanargmin(log_pvalues[here] - np.log(shares)) >= m
                # Classes come in patches by their nature.
                self.misled[k] = artefacts[here][0] & (target.n_values > 2 and m == 1)

    @property
    def causes(self) -> np.ndarray:
        """Why each column has no test, or ""."""
        otherwise = "it or y is constant in each group"
        if self.grouped.metadata.labels.is_adjusted:
            otherwise = "the covariates explain it or y entirely"
        causes = [each.cause or otherwise for each in self.features]
        return np.where(np.isnan(self.log_pvalue), np.array(causes, object), "")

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


def _as_contrasts(grouped: Grouped, every: list[Contrasts], starts: Ints) -> Grouped:
    """Return the maps with the contrasts as their features, the target's last."""
    return with_features(
        grouped,
        list(range(starts[-1])),
        lambda part: partial(_contrast_blocks, part, every, starts),
    )


def _contrast_blocks(
    part: Observations, every: list[Contrasts], starts: Ints, wanted: Ints | None = None
) -> Iterator[Block]:
    """Build the contrasts that are `wanted` alone, so that a sparse X is never dense at once."""
    wanted = np.arange(starts[-1]) if wanted is None else wanted
    owners = np.searchsorted(starts, wanted, side="right") - 1
    columns = np.unique(owners)
    block = Block.empty(wanted, part.sites.n_sites, False)
    for k, values in zip(columns, part.take(columns), strict=True):
        own = owners == k
        rows = every[k].rows(values, part.sites.weights)
        block.values[own] = rows[wanted[own] - starts[k]]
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
