"""Go through the pairs of columns in bounded pieces, and pool the maps' tests of each."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._formulas.multiple_testing import adjust_fdr
from ..._inputs import Grouped
from ..._memory import require_memory
from ..._pairs import ExecutionOptions, Runner
from ..._typing import Floats, Ints, Mask
from ..common.groups import parts_with_room
from ..common.result import Result, UndefinedResults
from ..correlation import PairTests, pool, stack_tests
from ..correlation.pooling import replication_pvalue
from .columns import ColumnBlock, MapColumns

# Up to so many pairs are each tested as CorrelationTest would.
_FEW_PAIRS = 1500
# Columns are held about this many values at a time.
_BLOCK_VALUES = 2**22
_LIST_VALUES = 2**21
_TILE = 256


@dataclass(frozen=True)
class CorrelationMatrices(Result):
    """The fitted attributes of ``CorrelationMatrix``."""

    by_feature = False
    internal = ("first", "second", "alternative")

    coef: Floats
    pvalue: Floats
    pvalue_fdr: Floats
    ess: Floats
    n_samples: Ints
    method: np.ndarray
    # The features of each entry, as numbers that broadcast to the results' shape.
    first: Ints
    second: Ints
    alternative: str

    def distinct(self) -> tuple[Ints, Ints, Ints]:
        """Return the flat position of each pair that was asked for once, and its two features."""
        first, second = (
            np.broadcast_to(each, self.coef.shape).ravel()
            for each in (self.first, self.second)
        )
        symmetric = _is_symmetric(self.first, self.second)
        places = np.flatnonzero(first < second) if symmetric else np.arange(len(first))
        return places, first[places], second[places]


@dataclass(frozen=True)
class GroupMatrices(Result):
    """The attributes that ``CorrelationMatrix`` gains from ``groups``."""

    by_feature = False

    groups: np.ndarray
    group_coef: Floats
    group_pvalue: Floats
    replication_pvalue: Floats


class _Piece(NamedTuple):
    """Some entries of the flat results, and what tests them in one map."""

    places: Callable[[], Ints]
    test: Callable[[MapColumns], tuple[PairTests, Floats]]


def correlation_matrix(
    grouped: Grouped,
    first: Ints,
    second: Ints,
    method: str,
    alternative: str,
    execution: ExecutionOptions,
    keep_groups: bool,
) -> tuple[CorrelationMatrices] | tuple[CorrelationMatrices, GroupMatrices]:
    """Test the features `first` against `second`: two lists, or a column against a row."""
    shape = np.broadcast_shapes(first.shape, second.shape)
    size = math.prod(shape)
    n_groups = len(grouped.labels)
    require_memory(
        size * (88 + 16 * n_groups * keep_groups),
        f"A result for {size:,} pairs of columns",
        "Keep fewer columns, or list the pairs that matter in `pairs`.",
    )
    quiet = replace(execution, runner=Runner(execution.runner.n_jobs))
    parts = parts_with_room(grouped) if keep_groups else grouped.parts
    maps = {number: MapColumns(part, quiet) for number, part in parts.items()}
    gappy, heavy = np.any(
        [each.survey(method == "auto") for each in maps.values()], axis=0
    )
    heavy |= method == "spearman"
    symmetric = _is_symmetric(first, second)
    n_sites = sum(each.sites.n_sites for each in maps.values())
    pieces = list(_pieces(first, second, symmetric, gappy, heavy, n_sites, alternative))

    coef, pvalue, ess = np.full((3, size), np.nan)
    n_samples = np.zeros(size, np.int64)
    by_group = np.full((2, size * keep_groups, n_groups), np.nan)
    mean_weights = grouped.mean_weights()
    for piece in execution.runner.track(pieces, len(pieces), "Pairs of columns"):
        places = piece.places()
        each = [PairTests.undefined(len(places))] * n_groups
        sizes = np.zeros((2, len(places), n_groups))
        for number, columns in maps.items():
            each[number], sizes[:, :, number] = piece.test(columns)
        tests = each[0]
        if keep_groups:
            stacked = stack_tests(each)
            by_group[:, places] = stacked.coef, stacked.pvalue
            sizes *= ~np.isnan(stacked.coef)
            tests = pool(stacked, sizes[1] * mean_weights, alternative)
        coef[places] = tests.coef
        pvalue[places] = tests.pvalue
        ess[places] = tests.null.effective_size
        n_samples[places] = np.rint(sizes[0].sum(axis=1))

    ranked = np.broadcast_to(heavy[first] | heavy[second], shape)
    result = CorrelationMatrices(
        coef=coef.reshape(shape),
        pvalue=pvalue.reshape(shape),
        pvalue_fdr=np.full(shape, np.nan),
        ess=ess.reshape(shape),
        n_samples=n_samples.reshape(shape),
        method=np.array(["pearson", "spearman"], dtype=object)[ranked.astype(np.int8)],
        first=first,
        second=second,
        alternative=alternative,
    )
    _adjust(result)
    of_groups = by_group.reshape(2, *shape, n_groups) if keep_groups else None
    _warn_of_undefined(result, grouped, None if of_groups is None else of_groups[0])
    if symmetric:
        for values in (result.pvalue, result.pvalue_fdr, result.ess):
            _mirror(values, np.nan)
        _mirror(result.coef, 1)
        _mirror(result.n_samples, None)
    if of_groups is None:
        return (result,)
    return result, _group_matrices(grouped, of_groups, symmetric, alternative)


def _is_symmetric(first: Ints, second: Ints) -> bool:
    return first.ndim == 2 and np.array_equal(first.T, second)


def _group_matrices(
    grouped: Grouped, by_group: Floats, symmetric: bool, alternative: str
) -> GroupMatrices:
    coef, pvalue = by_group
    if symmetric:
        _mirror(coef, 1)
        _mirror(pvalue, np.nan)
    flat = coef.reshape(-1, coef.shape[-1])
    replication = replication_pvalue(flat, alternative).reshape(coef.shape[:-1])
    if symmetric:
        _mirror(replication, np.nan)
    groups = np.fromiter(grouped.labels, dtype=object)
    return GroupMatrices(groups, coef, pvalue, replication)


def _pieces(
    first: Ints,
    second: Ints,
    symmetric: bool,
    gappy: Mask,
    heavy: Mask,
    n_sites: int,
    alternative: str,
) -> Iterator[_Piece]:
    """Cut the work into tiles of a matrix, and lists for all else."""
    a, b = np.broadcast_arrays(first, second)
    wanted = a <= b if symmetric else np.ones(a.shape, dtype=bool)
    exact = wanted.sum() <= _FEW_PAIRS
    if a.ndim == 2 and min(a.shape) > 1 and not exact:
        wanted &= gappy[first] | gappy[second]
        yield from _tiles(
            first.ravel(), second.ravel(), symmetric, gappy, heavy, n_sites, alternative
        )
    listed = np.flatnonzero(wanted)
    size = max(1, _LIST_VALUES // n_sites)
    for start in range(0, len(listed), size):
        places = listed[start : start + size]
        pairs = np.column_stack([a.flat[places], b.flat[places]])
        test = partial(
            MapColumns.test_listed,
            pairs=pairs,
            ranked=heavy[pairs].any(axis=1),
            alternative=alternative,
            exact=exact,
        )
        yield _Piece(places.copy, test)


def _tiles(
    first: Ints,
    second: Ints,
    symmetric: bool,
    gappy: Mask,
    heavy: Mask,
    n_sites: int,
    alternative: str,
) -> Iterator[_Piece]:
    """Yield tiles of the columns with few gaps. Those of two blocks share what is measured."""
    block_size = max(1, _BLOCK_VALUES // n_sites)

    def cut(columns: Ints, size: int) -> list[Ints]:
        return np.array_split(columns, -(-len(columns) // size)) if len(columns) else []

    def tiles_of(block: Ints) -> list[Ints]:
        return [*cut(block[~heavy[block]], _TILE), *cut(block[heavy[block]], _TILE)]

    def places(rows: Ints, columns: Ints) -> Ints:
        i, j = np.meshgrid(rows - first[0], columns - second[0], indexing="ij")
        if symmetric:
            i, j = np.minimum(i, j), np.maximum(i, j)
        return (i * len(second) + j).ravel()

    measured: dict[Any, ColumnBlock] = {}

    def test(
        held: Ints, rows: Ints, columns: Ints, source: MapColumns
    ) -> tuple[PairTests, Floats]:
        method = "spearman" if heavy[rows[0]] or heavy[columns[0]] else "pearson"
        if any(block.columns is not held for block in measured.values()):
            measured.clear()
        if (source, method) not in measured:
            measured[source, method] = ColumnBlock(source, held, method)
        return measured[source, method].test(rows, columns, alternative)

    # Two blocks are held at a time, so one that is set against itself may be twice as large.
    if symmetric and len(first) <= 2 * block_size:
        block_size *= 2
    for k, row_block in enumerate(cut(first[~gappy[first]], block_size)):
        for column_block in cut(second[~gappy[second]], block_size)[k * symmetric :]:
            held = np.union1d(row_block, column_block)
            on_diagonal = symmetric and row_block[0] == column_block[0]
            for number, rows in enumerate(tiles_of(row_block)):
                for columns in tiles_of(column_block)[number * on_diagonal :]:
                    yield _Piece(
                        partial(places, rows, columns),
                        partial(test, held, rows, columns),
                    )


def _adjust(result: CorrelationMatrices) -> None:
    """Fill in the adjusted p-values. A pair that is listed twice counts once."""
    places, first, second = result.distinct()
    once: Any = slice(None)
    again: Any = slice(None)
    if result.coef.ndim == 1:
        _, once, again = np.unique(np.sort([first, second], axis=0), True, True, axis=1)
    result.pvalue_fdr.flat[places] = adjust_fdr(result.pvalue.flat[places][once])[again]


def _mirror(matrix: np.ndarray, diagonal: float | None) -> None:
    """Copy the upper triangle to the lower one, and set the diagonal where it has a value."""
    for row in range(len(matrix)):
        matrix[row + 1 :, row] = matrix[row, row + 1 :]
        if diagonal is not None:
            matrix[row, row] = np.where(np.isnan(matrix[row, row]), np.nan, diagonal)


def _warn_of_undefined(
    result: CorrelationMatrices, grouped: Grouped, group_coef: Floats | None
) -> None:
    """Name the features that have no result at all, or none in some group."""
    places, first, second = result.distinct()
    labels = grouped.metadata.labels.features
    coef = result.coef[..., None] if group_coef is None else group_coef
    asked = np.bincount(np.r_[first, second], minlength=len(labels)) > 0
    found = np.where(asked[:, None], np.nan, np.zeros(coef.shape[-1]))
    for column, values in zip(found.T, coef.reshape(-1, coef.shape[-1]).T, strict=True):
        defined = ~np.isnan(values[places])
        column[first[defined]] = 0
        column[second[defined]] = 0
    if group_coef is not None:
        grouped.warn_of_left_out(found)
        return
    lacking = np.isnan(found[:, 0])
    if not lacking.any():
        missing = np.isnan(result.coef.flat[places])
        lacking[first[missing]] = True
        lacking[second[missing]] = True
    undefined = UndefinedResults()
    undefined.add(
        "the values are constant, or too few sites have both of a pair", labels, lacking
    )
    undefined.warn()
