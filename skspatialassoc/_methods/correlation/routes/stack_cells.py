"""The test of a correlation along one axis, in every cell of two stacks."""

import math
import sys
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .... import _io
from ...._moments import PEARSON
from ...._pair_sums import Execution
from ...._runtime import Runner, require_memory, spans
from ...._sites import Sites
from ...._typing import Floats, Ints, Mask
from ....exceptions import InfluentialSitesWarning, UndefinedStatisticWarning, warn
from ...shared.adjustment import DesignMatrix
from .. import constants
from ..pair_results import PairResults
from ..pair_warnings import describe_influential_sites
from ..pipeline import Options
from ..prepare import Columns
from ..run import Map
from ..site_layout import SiteLayout
from .lagged import LaggedCells, Overlap

# Cells are read about this many values at a time.
_BATCH = 2**17
# The terms of the null distribution follow these, and then its excess.
FIGURES = ("coef", "pvalue", "ess", "n_samples", "shared_season", "method", "variance")
_N_FIGURES = len(FIGURES) + constants.MOST_EIGENVECTORS


class _CellWarnings(NamedTuple):
    """What may be warned of, in some cells."""

    codes: list[str]  # As `leave_out_codes` words them.
    n_undefined: int
    n_blind: int  # The cells whose r a handful of steps carry.
    ranks_may_help: bool


class CellTest(NamedTuple):
    """What tests a chunk. The graphs of stored lazy maps name this class and its fields."""

    layers: list[_io.Layer]  # Only a series has its array.
    used: Mask | None
    sites: Sites
    design: DesignMatrix
    dates: _io.Calendar | None
    unit: str | None
    method: str
    alternative: str
    min_samples: int
    lags: Ints = np.zeros(1, np.int64)
    step_numbers: Ints | None = None  # None counts the steps as they come.
    flexible: _io.Flexible | None = None
    check_input: bool = False
    n_figures: int = _N_FIGURES - 1  # The graphs of release 0.4.0 expect no excess.

    def of_chunk(self, *stacks: Any) -> Floats:
        """Do as `of_stacks` in a Dask task, whose warnings must not differ from the others'."""
        figures, noted = self.of_stacks(stacks, Runner())
        # On a cluster, this brings a warning to the user's own process.
        issue = getattr(sys.modules.get("distributed"), "warn", warn)
        for message, category in self.warnings(noted, counted=False):
            issue(message, category)
        return figures

    def of_stacks(
        self, stacks: Any, runner: Runner
    ) -> tuple[Floats, list[_CellWarnings]]:
        """Return the `FIGURES` and the terms, shaped (n_figures, n_lags, *cells)."""
        n_steps = len(self.used) if self.used is not None else self.sites.n_sites
        *shape, _ = np.broadcast_shapes((n_steps,), *(each.shape for each in stacks))
        n_cells = math.prod(shape)
        figures = np.empty((self.n_figures, len(self.lags), n_cells))
        overlaps = self._overlaps()
        stacks = [_broadcast(stack, (*shape, n_steps)) for stack in stacks]

        def test(start: int, stop: int) -> _CellWarnings:
            cells = np.unravel_index(np.arange(start, stop), shape) if stacks else ()
            parts = [stack[cells] for stack in stacks]
            values = self._read(parts, stop - start, n_steps)
            return self._of_cells(values, overlaps, figures[..., start:stop])

        tasks = [(span.start, span.stop) for span in spans(n_cells, _BATCH // n_steps)]
        noted = list(runner.stream_on_threads(test, tasks, "Cells"))
        return figures.reshape(self.n_figures, len(self.lags), *shape), noted

    def warnings(
        self, noted: list[_CellWarnings], counted: bool
    ) -> list[tuple[str, type[Warning]]]:
        """Return what to warn of; the cells are `counted`, or only mentioned."""
        found: list[tuple[str, type[Warning]]] = []
        if not noted:
            return found
        _io.warn_of_codes(code for each in noted for code in each.codes)

        def cells(count: int) -> str:
            some = f"{count:,} cell(s)" if counted else "some cells"
            return f"{some} at some lag" if len(self.lags) > 1 else some

        if count := sum(each.n_undefined for each in noted):
            message = (
                f"The results are NaN in {cells(count)}: a series is constant there, or has "
                f"fewer than min_samples={self.min_samples} paired values."
            )
            found.append((message, UndefinedStatisticWarning))
        if count := sum(each.n_blind for each in noted):
            both = f"{self.layers[0].label!r} and {str(self.layers[1].label)!r}"
            steps = f"a handful of steps in {cells(count)}"
            ranked = not any(each.ranks_may_help for each in noted)
            message = describe_influential_sites(both, steps, ranked)
            found.append((message, InfluentialSitesWarning))
        return found

    def _overlaps(self) -> dict[int, Overlap]:
        """Pair the steps at each lag, and at 0. What a single series lacks, no cell has."""
        numbers = self.step_numbers
        if numbers is None:
            numbers = np.arange(self.sites.n_sites)
        known = np.ones((2, len(numbers)), bool)
        for row, layer in zip(known, self.layers, strict=False):
            if layer.array is not None:
                row[:] = ~np.isnan(self._at_used(layer.array))
        lags = {0, *self.lags.tolist()}
        return {lag: Overlap.of(lag, self.sites, numbers, known) for lag in lags}

    def _at_used(self, values: Floats) -> Floats:
        return values if self.used is None else values[..., self.used]

    def _read(self, parts: list[Any], n_cells: int, n_steps: int) -> Floats:
        """Return the decoded values, shaped (n_layers, n_cells, n_steps)."""
        remaining = iter(parts)
        values = np.empty((len(self.layers), n_cells, n_steps))
        for out, layer in zip(values, self.layers, strict=True):
            if layer.array is None:
                layer.cf_encoding.decode(next(remaining), out, layer.description)
            else:
                out[:] = layer.array
            names = [f"A cell of {layer.description}"] * len(out)
            _io.find_missing(out, names.__getitem__, "omit")
        return np.ascontiguousarray(self._at_used(values))

    def _screen(self, values: Floats) -> list[str]:
        """Leave out no-data codes, and refuse what cannot be data."""
        names = [layer.description for layer in self.layers]
        flat = values.reshape(len(values), -1)
        codes = [
            _io.leave_out_codes(*each, True) for each in zip(flat, names, strict=True)
        ]
        # A constant cell has no result, and misleads no other.
        by_series = np.fmax.reduce(values, 2) > np.fmin.reduce(values, 2)
        varying = by_series[:2].all(axis=0)
        rows = values[:, varying].reshape(len(values), -1)
        block = _io.Block(np.arange(1), rows, slice(1), 1)
        _io.refuse(*_io.describe_faults(block, names).values())
        return codes

    def _of_cells(
        self, values: Floats, overlaps: dict[int, Overlap], out: Floats
    ) -> _CellWarnings:
        """Write the figures of some cells to `out`."""
        codes = self._screen(values) if self.check_input else []
        both, covariates = np.split(values.swapaxes(0, 1), [2], axis=1)
        names = np.fromiter([self.layers[0].label, str(self.layers[1].label)], object)
        columns = Columns(
            values=both.reshape(-1, both.shape[2]),
            pairs=np.arange(2 * len(both)).reshape(-1, 2),
            design=self.design,
            dates=self.dates,
            unit=self.unit,
            own_covariates=covariates if covariates.size else None,
            flexible=self.flexible,
            names=np.tile(names, len(both)),
        )
        # Which cells a chunk holds must not decide which get a geometry of their own.
        options = Options(self.method, self.alternative, Execution())
        options = options._replace(one_geometry=True, with_details=False)
        cells = LaggedCells(columns, self.sites, overlaps[0], options, self.min_samples)
        blind, unranked = np.zeros((2, len(both)), bool)
        for number, lag in enumerate(self.lags.tolist()):
            found = cells.test(overlaps[lag])
            out[:, number] = self._figures(found)[: self.n_figures]
            blind |= found.influential != ""
            unranked |= (found.influential != "") & (found.method == PEARSON)
        has_values = (~np.isnan(values)).any(axis=2).all(axis=0)
        n_undefined = int(np.count_nonzero(has_values & np.isnan(out[0]).any(axis=0)))
        return _CellWarnings(codes, n_undefined, int(blind.sum()), bool(unranked.any()))

    def _figures(self, found: PairResults) -> Floats:
        tests = found.whole
        pvalue = tests.pvalue(self.alternative)
        is_tested = found.n_samples >= self.min_samples
        season = np.where(is_tested, found.shared_season, np.nan)
        figures = tests.coef, pvalue, tests.null.effective_size, found.n_samples, season
        null = tests.variance, tests.terms.T, tests.excess
        return np.vstack([*figures, found.method, *null])


def figures_of_cells(
    stacks: _io.Stacks, options: Options, min_samples: int, lags: Ints
) -> Any:
    """Return `CellTest.of_stacks` of all cells; a Dask stack gives a lazy array."""
    steps = stacks.steps
    arrays = [layer.array for layer in stacks.layers if layer.array.ndim > 1]
    shared = Map(steps, SiteLayout(steps.sites, Execution()))
    flexible = shared.flexible
    added_terms = steps.metadata.labels.added_terms
    if added_terms is not None and len(stacks.layers) > 2:
        of_all = steps.covariates and steps.covariates.flexible
        flexible = of_all or _io.Flexible((), (), False, added_terms)
        own = (str(layer.label) for layer in stacks.layers[2:])
        flexible = flexible._replace(numeric=(*own, *flexible.numeric))
    bare = [replace(k, array=None) if k.array.ndim > 1 else k for k in stacks.layers]
    test = CellTest(
        layers=bare,
        used=steps.used,
        sites=steps.sites,
        design=shared.design,
        dates=shared.dates,
        unit=steps.metadata.labels.unit,
        method=options.method,
        alternative=options.alternative,
        min_samples=min_samples,
        lags=lags,
        step_numbers=stacks.numbers and stacks.numbers.numbers,
        flexible=flexible,
        n_figures=_N_FIGURES,
        check_input=stacks.check_input,
    )
    if any(map(_io.is_lazy, arrays)):
        return _lazily(test, arrays, stacks.shape)
    require_memory(
        8 * (_N_FIGURES + 8) * len(lags) * math.prod(stacks.shape),
        f"Testing {math.prod(stacks.shape):,} cells at {len(lags):,} lag(s)",
        "Chunk the stacks with Dask, which gives lazy maps, or try fewer lags.",
    )
    figures, noted = test.of_stacks(arrays, options.execution.runner)
    for message, category in test.warnings(noted, counted=True):
        warn(message, category)
    return figures


def _broadcast(stack: Any, shape: tuple[int, ...]) -> Any:
    """Broadcast without a copy, and keep any mask."""
    if stack.shape == shape:
        return stack
    values = np.broadcast_to(stack, shape)
    if not np.ma.isMaskedArray(stack):
        return values
    return np.ma.array(values, mask=np.broadcast_to(np.ma.getmaskarray(stack), shape))


def _lazily(test: CellTest, arrays: list[Any], shape: tuple[int, ...]) -> Any:
    import dask.array as da

    first = max(filter(_io.is_lazy, arrays), key=lambda array: array.size)
    if first.numblocks[-1] > 1:  # A chunk needs all steps, and should not grow by that.
        limit = max(math.prod(first.chunksize) * first.itemsize, 2**24)
        whole_steps = (*["auto"] * (first.ndim - 1), -1)
        first = first.rechunk(whole_steps, block_size_limit=limit)
    axes = tuple(f"axis {k}" for k in range(first.ndim))
    arguments: list[Any] = []
    for array in arrays:
        by_axis = zip(first.chunks, array.shape, strict=True)
        chunks = [own if sum(own) == size else 1 for own, size in by_axis]
        arguments += [da.asarray(array).rechunk(chunks), axes]
    return da.blockwise(
        test.of_chunk,
        ("figure", "lag", *axes[:-1]),
        *arguments,
        new_axes={"figure": _N_FIGURES, "lag": len(test.lags)},
        concatenate=True,
        meta=np.empty((0,) * (2 + len(shape))),
        dtype=float,
    )
