"""Draw or read the maps that stand for y, and compare an estimator's refits with its own fit."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from .. import _io
from .._methods.shared.adjustment import unrecorded, without_curves
from .._methods.shared.sentences import ALPHA
from .._methods.surrogates.comparison import (
    MOST_STORED,
    Fits,
    Significance,
    batches_of,
    compare_with_surrogates,
    describe_mismatch,
    split_target,
    stack_features,
    surrogates_as_features,
)
from .._methods.surrogates.random_maps import surrogate_source
from .._methods.surrogates.studentised import N_PILOTS
from .._methods.surrogates.values import keeps_values
from .._pair_sums import Execution
from .._parameters import check_option
from .._typing import Floats, Mask
from ..exceptions import SurrogateMismatchWarning, warn
from .ftest import ModifiedFTest
from .local import LocalCorrelation
from .parameters import ALTERNATIVES
from .refits import BUILT_IN, Refit
from .tjostheim import TjostheimCorrelation

# Up to so many values of surrogates are drawn once for all features.
_MOST_CACHED = 2**24


class GivenMaps:
    """The user's own maps."""

    keeps_values = False
    pilots = None  # Exchangeable maps need no studentising.

    def __init__(self, maps: Floats) -> None:
        self.maps = maps
        self.count = len(maps)

    def source(self, method: str) -> Callable[[range], Floats]:
        """Return what gives the maps of some numbers."""
        return lambda numbers: self.maps[numbers]


@dataclass(eq=False)
class SpectralMaps:
    """What the covariates explain of y, plus surrogates of what they leave."""

    data: _io.Observations
    count: int
    entropy: int
    keep_values: bool | str
    keeps_values: bool = False
    _sources: dict[str, Callable[[range], Floats]] = field(default_factory=dict)

    def pilots(self, method: str) -> Floats:
        """Return a few maps beyond those of the test."""
        return self.source(method)(range(self.count, self.count + N_PILOTS))

    def source(self, method: str) -> Callable[[range], Floats]:
        """Return what gives the maps of some numbers, like y's values or like its ranks."""
        if method in self._sources:
            return self._sources[method]
        sites = self.data.sites
        explained, left = split_target(self.data, method)
        keep = keeps_values(self.keep_values, left)
        self.keeps_values |= keep
        of_residuals = surrogate_source(sites, left, self.entropy, keep)

        def draw(numbers: range) -> Floats:
            maps = of_residuals(numbers)
            maps += explained
            return maps

        is_small = self.count * sites.n_sites <= _MOST_CACHED
        self._sources[method] = cache(draw) if is_small else draw
        return self._sources[method]


_FEWEST = 19


def compare_refits(
    fitted: Any,
    refits: Iterable[Refit],
    maps: GivenMaps | SpectralMaps,
    data: _io.Observations,
    execution: Execution,
) -> tuple[Significance, bool]:
    """Return the test of all the refits, and whether they were studentised."""
    n_features = len(data.metadata.positions)
    has_row_each = np.shape(fitted.coef_)[:1] == (n_features,)
    by_feature = has_row_each and not data.metadata.x_is_1d
    one_at_a_time = type(fitted) in BUILT_IN
    results = []
    studentised = []
    n_curves = n_features if by_feature and not one_at_a_time else 1
    side = _alternative_of(fitted)
    store = np.size(fitted.coef_) <= MOST_STORED
    for refit in refits:
        own = refit.observed
        batches = batches_of(maps.count, max(data.sites.n_sites, 4 * own.coef.size))
        null = partial(_null_fits, refit, maps.source(refit.method), batches, execution)
        found = compare_with_surrogates(own, n_curves, maps.count, null, side, store)
        results.append(found)
        if not np.isnan(own.coef).all():
            studentised.append(refit.studentised)
    result = stack_features(results) if by_feature and one_at_a_time else results[0]
    if not np.ndim(result.coef):
        names = ("coef", "pvalue", "adjusted_pvalue")
        numbers: dict[str, Any] = {name: float(getattr(result, name)) for name in names}
        result = replace(result, **numbers)
    return result, bool(studentised) and all(studentised)


def _null_fits(
    refit: Refit,
    draw: Callable[[range], Floats],
    batches: list[range],
    execution: Execution,
) -> Iterator[Fits]:
    tasks = [(numbers,) for numbers in batches]
    stream = execution.runner.stream_on_threads
    return stream(lambda numbers: refit.of(draw(numbers)), tasks, "Surrogates")


def _alternative_of(estimator: Any) -> str:
    if isinstance(estimator, ModifiedFTest):  # Its coefficient cannot be negative.
        return "greater"
    alternative = getattr(estimator, "alternative", "two-sided")
    return check_option("alternative", alternative, ALTERNATIVES)


def check_null(
    fitted: Any,
    maps: GivenMaps | SpectralMaps,
    data: _io.Observations,
    studentised: bool,
    result: Significance,
    check_input: bool,
) -> None:
    """Warn of too few maps, and refuse a finding by spectral ones that are known to fail here."""
    if maps.count < _FEWEST:
        warn(
            f"With {maps.count} surrogate(s), no p-value can reach 0.05. Use at least {_FEWEST}."
        )
    if not isinstance(maps, SpectralMaps):
        return
    by_ranks = isinstance(fitted, TjostheimCorrelation)
    scale_free = by_ranks or isinstance(fitted, LocalCorrelation)
    method = "spearman" if getattr(fitted, "method", None) == "spearman" else "pearson"
    p = len(data.metadata.positions)
    # A shared period makes single distances significant far more often than whole curves.
    is_series = getattr(data.sites, "n_dims", None) == 1
    pvalues = np.ravel(result.pvalue if is_series else result.adjusted_pvalue)
    below = (pvalues <= ALPHA).reshape(1 if len(pvalues) % p else p, -1)
    found = np.count_nonzero(below, axis=1) > 0
    if not found.any():  # A null that is too narrow makes no other result wrong.
        return
    plain = not (studentised or scale_free)
    if mismatch := describe_mismatch(data, method, plain, by_ranks, found):
        if check_input:
            raise ValueError(
                f"{mismatch} To go on all the same, set check_input=False."
            )
        warn(mismatch, SurrogateMismatchWarning)


def read_null_maps(
    maps: Any, source: _io.Source, used: Mask | None, check_input: bool
) -> Floats:
    """Return a row for each map, at the sites that are used. Each may have gaps of its own."""
    columns = source.read_aligned(maps, "surrogates")
    names = [column.description for column in columns]
    rows = np.array(
        [_io.read_numbers(each.values, each.description) for each in columns]
    )
    if check_input:
        _io.warn_of_codes(map(_io.leave_out_codes, rows, names))
    _io.find_missing(rows, names.__getitem__, "omit")
    rows = rows if used is None else rows[:, used]
    for column, share in zip(columns, np.isnan(rows).mean(axis=1), strict=True):
        if share > 0.5:
            raise ValueError(
                f"{column.description} lacks {share:.0%} of the sites of y, so the two are not "
                "comparable. Leave that map out, or make y NaN at those sites too."
            )
    return rows


def adjusted_alike(maps: Floats, data: _io.Observations, method: str) -> Floats:
    """Treat the user's own maps as y is treated, or they could not stand for it."""
    own = surrogates_as_features(data, np.zeros(data.sites.n_sites), maps)
    return without_curves(unrecorded(own), method).take(np.arange(len(maps)))
