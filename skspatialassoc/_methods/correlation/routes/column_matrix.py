"""Test many pairs of the columns of a table: a list, or each of some with each of others."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...._io import Grouped, Labels
from ...._runtime import require_memory
from ...._typing import Floats, Ints, Mask
from ...shared import sentences
from ...shared.pvalues import adjust_fdr
from ...shared.result import Internal, Result
from ..listed import suit_products
from ..pipeline import Options
from ..pool import GroupTests
from ..prepare import has_heavy_tails
from ..run import PairBatch, Run
from .features import Intervals, arrays_of
from .rectangles import Held, Rectangle

# Columns are held about this many values at a time.
_BLOCK_VALUES = 2**22
_SIDE = 256
_OF_GROUPS = ("group_coef", "group_pvalue", "replication_pvalue")


class CorrelationMatrices(Intervals):
    """The fitted attributes of ``CorrelationMatrix``."""

    by_feature = False

    pvalue_fdr: Floats
    # The features of each entry, as numbers that broadcast to the results' shape.
    first: Internal[Ints]
    second: Internal[Ints]

    def distinct(self) -> tuple[Ints, Ints, Ints]:
        """Return the flat position of each pair that was asked for once, and its two features."""
        first, second = map(np.ravel, np.broadcast_arrays(self.first, self.second))
        symmetric = _is_symmetric(self.first, self.second)
        places = np.flatnonzero(first < second) if symmetric else np.arange(len(first))
        return places, first[places], second[places]


class GroupMatrices(Result):
    """The attributes that ``CorrelationMatrix`` gains from ``groups``."""

    by_feature = False

    groups: np.ndarray
    group_coef: Floats
    group_pvalue: Floats
    replication_pvalue: Floats


def require_memory_for_pairs(n_pairs: int, n_groups: int = 0) -> None:
    """Refuse a result that cannot fit in memory."""
    what = f"A result for {n_pairs:,} pairs of columns"
    remedy = "Keep fewer columns, or list the pairs that matter in `pairs`."
    require_memory(n_pairs * (128 + 16 * n_groups), what, remedy)


def correlation_matrix(
    grouped: Grouped, first: Ints, second: Ints, options: Options
) -> list[Any]:
    """Test the features `first` against `second`: two lists, or a column against a row."""
    shape = np.broadcast_shapes(first.shape, second.shape)
    require_memory_for_pairs(math.prod(shape), len(grouped.labels) * grouped.has_groups)
    symmetric = _is_symmetric(first, second)
    wanted = first <= second if symmetric else np.ones(shape, dtype=bool)
    run = Run(grouped, options, int(wanted.sum()))
    arrays: dict[str, np.ndarray] = {}
    done = 0
    batches = batches_of_pairs(run, first, second, wanted)
    for pairs, pooled, by_group in run.correlate(batches):
        if wanted.ndim == 1:
            places: Any = slice(done, done + len(pairs))
            done += len(pairs)
        else:
            i, j = (np.sort(pairs) if symmetric else pairs).T
            places = i - first.min(), j - second.min()
        entries = arrays_of(pooled.whole, pooled, options.alternative)
        # They serve only for intervals, and would else be half of the result.
        entries |= {k: entries[k].astype(np.float32) for k in ("terms", "excess")}
        if grouped.has_groups:
            tests = GroupTests.of(grouped.labels, by_group.whole, options.alternative)
            entries |= {name: getattr(tests, name) for name in _OF_GROUPS}
        for name, values in entries.items():
            if name not in arrays:
                arrays[name] = np.empty((*shape, *values.shape[1:]), values.dtype)
            arrays[name][places] = values
    run.warnings.warn()
    if symmetric:
        _mirror(arrays)
    of_groups = {name: arrays.pop(name) for name in _OF_GROUPS if name in arrays}
    result = CorrelationMatrices(
        **arrays,
        pvalue_fdr=np.full(shape, np.nan),
        algorithm=run.algorithm,
        rtol=run.options.execution.rtol,
        first=first,
        second=second,
        alternative=options.alternative,
    )
    _adjust(result)
    if not grouped.has_groups:
        return [result]
    return [result, GroupMatrices(np.fromiter(grouped.labels, object), **of_groups)]


def batches_of_pairs(
    run: Run, first: Ints, second: Ints, wanted: Mask
) -> Iterator[PairBatch]:
    """Cover the `wanted` pairs of `first` and `second`: by matrix products where those pay."""
    if wanted.ndim == 2 and min(wanted.shape) > 1:
        gaps, heavy = _survey(run)
        by_products = wanted & suit_products(gaps[first], gaps[second], wanted)
        wanted = wanted & ~by_products
        yield from _rectangles(run, first.ravel(), second.ravel(), by_products, heavy)
    a, b = np.broadcast_arrays(first, second)
    yield from run.listed(np.column_stack([a[wanted], b[wanted]]))


def _is_symmetric(first: Ints, second: Ints) -> bool:
    return first.ndim == 2 and np.array_equal(first.T, second)


def _survey(run: Run) -> tuple[Floats, Mask]:
    """Return each column's largest share of gaps in any map, and which are likely ranked."""
    gaps = np.zeros(len(run.grouped.metadata.positions))
    heavy = gaps > 0
    for part in run.parts.values():
        for block in part.blocks():
            present = ~np.isnan(block.features)
            shares = np.mean(~present, axis=1)
            gaps[block.columns] = np.maximum(gaps[block.columns], shares)
            if run.options.method == "auto":
                rows = block.features[:, None]
                heavy[block.columns] |= has_heavy_tails(rows, present)[:, 0]
    return gaps, heavy


def _rectangles(
    run: Run, first: Ints, second: Ints, wanted: Mask, heavy: Mask
) -> Iterator[Rectangle]:
    """Cover the `wanted` pairs of the consecutive columns `first` and `second`.

    Where those are the same, `wanted` is an upper triangle. `heavy` has a flag for every column.
    """
    symmetric = np.array_equal(first, second)
    row_offset, column_offset = first[0], second[0]
    either_way = wanted | wanted.T if symmetric else wanted
    first = first[either_way.any(axis=1)]
    second = second[either_way.any(axis=0)]
    n_sites = sum(part.sites.n_sites for part in run.grouped.parts.values())
    size = max(1, _BLOCK_VALUES // n_sites)
    # Two blocks are held at a time, so one that is set against itself may be twice as large.
    if symmetric and len(first) <= 2 * size:
        size *= 2

    def sides(block: Ints) -> list[Ints]:
        """Keep columns with heavy tails together, so that most rectangles take one method."""
        return [*_cut(block[~heavy[block]], _SIDE), *_cut(block[heavy[block]], _SIDE)]

    windows: dict = {}
    for k, row_block in enumerate(_cut(first, size)):
        for column_block in _cut(second, size)[k * symmetric :]:
            held = Held(np.union1d(row_block, column_block), {}, windows)
            on_diagonal = symmetric and row_block[0] == column_block[0]
            for number, rows in enumerate(sides(row_block)):
                for columns in sides(column_block)[number * on_diagonal :]:
                    places = np.ix_(rows - row_offset, columns - column_offset)
                    kept = either_way[places]
                    if rows[0] == columns[0]:
                        kept = np.triu(kept)
                    if kept.any():
                        yield Rectangle(held, rows, columns, kept)


def _cut(columns: Ints, size: int) -> list[Ints]:
    return np.array_split(columns, -(-len(columns) // size)) if len(columns) else []


def _adjust(result: CorrelationMatrices) -> None:
    """Fill in the adjusted p-values. A pair that is listed twice counts once."""
    places, first, second = result.distinct()
    once: Any = slice(None)
    again: Any = slice(None)
    if result.coef.ndim == 1:
        _, once, again = np.unique(np.sort([first, second], axis=0), True, True, axis=1)
    result.pvalue_fdr.flat[places] = adjust_fdr(result.pvalue.flat[places][once])[again]
    if _is_symmetric(result.first, result.second):
        _mirror({"pvalue_fdr": result.pvalue_fdr})


def _mirror(arrays: dict[str, np.ndarray]) -> None:
    """Copy each upper triangle to the lower one. A column has an r with itself, and no test."""
    for name, matrix in arrays.items():
        for row in range(len(matrix)):
            matrix[row + 1 :, row] = matrix[row, row + 1 :]
        diagonal = np.diag_indices(len(matrix))
        if name in ("coef", "group_coef"):
            matrix[diagonal] = np.where(np.isnan(matrix[diagonal]), np.nan, 1)
        elif name not in ("n_samples", "method"):
            matrix[diagonal] = np.nan


_MOST_LINES = 5
_TEST = "skspatialassoc's CorrelationMatrix"


def tabulate_pairs(
    fit: CorrelationMatrices, names: np.ndarray, replication: Floats | None
) -> pd.DataFrame:
    """Return a row for each distinct pair, the strongest evidence first."""
    places, first, second = fit.distinct()
    fields = ("coef", "pvalue", "pvalue_fdr", "ess", "n_samples", "method")
    columns = {name: getattr(fit, name).ravel()[places] for name in fields}
    if replication is not None:
        columns["replication_pvalue"] = replication.ravel()[places]
    # Very small p-values underflow, and would tie.
    order = np.lexsort([-(columns["coef"] ** 2) * columns["ess"], columns["pvalue"]])
    pairs = [names[first], names[second]]
    index = pd.MultiIndex.from_arrays(pairs, names=["feature_x", "feature_y"])
    return pd.DataFrame(columns, index).iloc[order]


def report_pairs(table: pd.DataFrame, labels: Labels, alternative: str) -> str:
    """Return the counts, and then the strongest pairs of such a table."""
    significant = table.coef[table.pvalue_fdr < sentences.ALPHA]
    counts = (
        f"Of {table.pvalue.count():,} pair(s) tested, {len(significant):,} "
        f"{'is' if len(significant) == 1 else 'are'} significant at a false discovery rate of 5%, "
        "by p-values adjusted for multiple testing (Benjamini-Hochberg): "
        f"{(significant > 0).sum():,} positive and {(significant < 0).sum():,} negative."
        f"{sentences.describe_adjustment(labels)}"
    )
    if n_untested := table.pvalue.isna().sum():
        counts += f" {n_untested:,} more could not be tested."
    if len(table) > _MOST_LINES:
        counts += f" The {_MOST_LINES} with the strongest evidence follow."
    lines = [counts]
    for row in table.head(_MOST_LINES).itertuples():
        figures = row.pvalue, row.n_samples, row.ess, row.pvalue_fdr
        found = sentences.CorrelationSummary(row.coef, np.nan, np.nan, *figures)
        line = sentences.describe(
            row.Index, found, row.method, alternative, _TEST, labels
        )
        if not np.isnan(replication := getattr(row, "replication_pvalue", np.nan)):
            line += " That holds for these maps; for new ones, a t-test across them"
            line += f" gives p {sentences.format_p(replication)}."
        lines.append(line)
    return "\n".join(lines)
