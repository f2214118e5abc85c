"""Test each column's contrasts against the target's, and join what they say."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TypeAlias

import numpy as np

from ..._io import Block, Grouped
from ..._runtime import spans
from ..._typing import Floats, Ints, Mask
from ..correlation.bands import cauchy_combination, overall_log_pvalue
from ..correlation.listed import BATCH_VALUES
from ..correlation.pair_results import stack
from ..correlation.pair_warnings import warn_of_artefacts
from ..correlation.pipeline import Options
from ..correlation.pool import pool_tests
from ..correlation.run import Run
from ..shared.groups import parts_to_test, with_features
from ..shared.result import UndefinedResults
from .borders import Neighbors
from .contrasts import ContrastMap, Contrasts, Reading
from .profiles import Evidence, signs_of_evidence

# The borders' share of a column's evidence. Set on ``python -m benchmarks.classes``.
BORDERS_SHARE = 0.3
# Each set of contrasts, with its column.
Owned: TypeAlias = list[tuple[int, Contrasts]]


class JointTests:
    """The joint test of each column's contrasts against the target's."""

    def __init__(
        self,
        grouped: Grouped,
        maps: dict[int, ContrastMap],
        readings: list[list[Reading]],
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
        sides = ((rows[own.key(k)], rows[target.key(p)]) for k, own, target in flat)
        listed = [pair for both in sides for pair in product(*both)]
        pairs = np.array(listed, np.int64).reshape(-1, 2)
        every = [(key[0], each) for key, each in sets.items()]
        self.run = Run(_as_contrasts(grouped, maps, every, starts), options, len(pairs))
        figures = np.full((4, len(pairs)), np.nan)
        artefacts = np.zeros((len(pairs), 2), bool)
        done = 0
        for some, found, _ in self.run.correlate(self.run.listed(pairs)):
            here = slice(done, done + len(some))
            figures[0, here] = overall_log_pvalue(found, options.alternative)
            figures[1, here] = found.whole.coef
            figures[2, here] = signs_of_evidence(found)
            figures[3, here] = found.whole.null.effective_size
            artefacts[here] = found.artefacts
            done += len(some)
        self.at_borders = _test_borders(self.run, maps, readings)
        self.log_pvalue = np.full(p, np.nan)
        self.ess = [np.full(max(1, len(own)), np.nan) for own in readings]
        self.evidence: list[Evidence | None] = [None] * p
        self.misled = np.zeros((p, 2), bool)
        done = 0
        for k, own in enumerate(readings):
            ends = np.cumsum([0, *(one.shares.size for one in own)])
            here = slice(done, done + ends[-1])
            done += ends[-1]
            self.misled[k] = artefacts[here].any(axis=0)
            if not (self.misled[k, 1] or np.isnan(figures[0, here]).all()):
                self._join(k, own, np.split(figures[:, here], ends[1:-1], axis=1))

    def _join(self, k: int, readings: list[Reading], parts: list[Floats]) -> None:
        """Join the figures of a column's readings, which count alike, and of its borders."""
        shares = [one.shares.ravel() / len(readings) for one in readings]
        of_borders = BORDERS_SHARE / (1 - BORDERS_SHARE)
        every = np.hstack([*(part[0] for part in parts), self.at_borders[k]])
        weights = np.hstack([*shares, of_borders])
        [self.log_pvalue[k]] = cauchy_combination(every[None], weights)
        least = np.inf
        for number, (log_pvalues, coefs, signs, sizes) in enumerate(parts):
            if not (tested := ~np.isnan(log_pvalues)).any():
                continue
            own = shares[number]
            self.ess[k][number] = 1 / np.average(1 / sizes[tested], weights=own[tested])
            best = np.nanargmin(weighted := log_pvalues - np.log(own))
            if weighted[best] < least:
                least = weighted[best]
                reading = readings[number]
                i, j = divmod(int(best), reading.shares.shape[1])
                whole = coefs.reshape(reading.shares.shape)[:, j]
                at_borders = self.at_borders[k] - np.log(of_borders) < least
                found = Evidence(reading, i, j, signs[best], whole, at_borders)
                self.evidence[k] = found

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
        UndefinedResults().add_each(labels.features, causes).warn()
        if self.grouped.has_groups:
            tested = ~np.isnan(self.log_pvalue)[:, None]
            self.grouped.warn_of_left_out(np.where(lacking & tested, np.nan, 0))
        warn_of_artefacts(labels, self.misled)


def _test_borders(
    run: Run, maps: dict[int, ContrastMap], readings: list[list[Reading]]
) -> Floats:
    """Return the log of each column's p-value at borders, or NaN where it has no such test."""
    p = len(readings)
    found = np.full(p, np.nan)
    tested = [maps[number] for number in run.parts]
    chosen = [one for own in readings if (one := _at_borders(own, tested))]
    size = BATCH_VALUES // 8 // max(each.part.sites.n_sites for each in maps.values())
    for span in spans(len(chosen) if tested else 0, size):
        some = chosen[span]
        targets = {one.target.key(p): one.target for one in some}
        partners = [len(some) + list(targets).index(one.target.key(p)) for one in some]
        pairs = np.column_stack([np.arange(len(some)), partners])
        columns = np.array([one.column for one in some])
        by_map = []
        for each in tested:
            owns = (one.own for one in some)
            steps = [*map(each.steps, each.part.take(columns), owns)]
            steps += [each.steps(each.target, target) for target in targets.values()]
            execution = replace(run.options.execution, algorithm="auto")
            by_map.append(each.neighbors.correlate(np.array(steps), pairs, execution))
        by_group = stack(by_map)
        weights = by_group.weight * run.grouped.mean_weights()[list(run.parts)]
        pooled = pool_tests(by_group.whole, weights)
        found[columns] = pooled.null.log_p_value(pooled.coef, "greater")
    return found


def _at_borders(readings: list[Reading], maps: list[ContrastMap]) -> Reading | None:
    """Return the first reading that has many classes on one side.

    If the other side comes in patches too, the two may share borders without any relation.
    """
    for one in readings:
        if one.own.has_many_classes:
            others = (each.target for each in maps)
        elif one.target.has_many_classes:
            others = (each.part.take(np.array([one.column]))[0] for each in maps)
        else:
            continue
        patchy = map(Neighbors.are_patchy, (each.neighbors for each in maps), others)
        return None if any(patchy) else one
    return None


def _as_contrasts(
    grouped: Grouped, maps: dict[int, ContrastMap], every: Owned, starts: Ints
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
    every: Owned,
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
