"""Run an estimator's refits on the null maps, and compare them with its own fit."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._inputs import Observations
from .._pairs import ExecutionOptions
from .._parameters import (
    check_option,
)
from .._statistics.surrogate_checks import warn_of_mismatch
from .._statistics.surrogate_test import (
    MOST_STORED,
    Fits,
    Significance,
    batches_of,
    compare_with_surrogates,
    stack_features,
)
from .._typing import Floats
from ..exceptions import warn
from .ftest import ModifiedFTest
from .local import LocalCorrelation
from .parameters import ALTERNATIVES
from .refits import (
    BUILT_IN,
    Refit,
)
from .surrogate_nulls import GivenMaps, SpectralMaps
from .tjostheim import TjostheimCorrelation

_FEWEST = 19


def compare_refits(
    fitted: Any,
    refits: Iterable[Refit],
    maps: GivenMaps | SpectralMaps,
    data: Observations,
    execution: ExecutionOptions,
) -> tuple[Significance, bool]:
    """Return the test of all the refits, and whether they were studentised."""
    n_features = len(data.metadata.positions)
    by_feature = not data.metadata.x_is_1d and np.shape(fitted.coef_)[:1] == (
        n_features,
    )
    one_at_a_time = type(fitted) in BUILT_IN
    results = []
    studentised = []
    for refit in refits:
        batches = batches_of(
            maps.count, max(data.sites.n_sites, 4 * refit.observed.coef.size)
        )
        results.append(
            compare_with_surrogates(
                refit.observed,
                n_features if by_feature and not one_at_a_time else 1,
                maps.count,
                partial(
                    _null_fits, refit, maps.source(refit.method), batches, execution
                ),
                _alternative_of(fitted),
                store=np.size(fitted.coef_) <= MOST_STORED,
            )
        )
        if not np.isnan(refit.observed.coef).all():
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
    execution: ExecutionOptions,
) -> Iterator[Fits]:
    tasks = [(numbers,) for numbers in batches]
    return execution.runner.stream_on_threads(
        lambda numbers: refit.of(draw(numbers)), tasks, "Surrogates"
    )


def _alternative_of(estimator: Any) -> str:
    if isinstance(estimator, ModifiedFTest):  # Its coefficient cannot be negative.
        return "greater"
    return check_option(
        "alternative", getattr(estimator, "alternative", "two-sided"), ALTERNATIVES
    )


def warn_of_the_null(
    fitted: Any, maps: GivenMaps | SpectralMaps, data: Observations, studentised: bool
) -> None:
    """Warn of too few maps, and of spectral ones that are known to fail here."""
    if maps.count < _FEWEST:
        warn(
            f"With {maps.count} surrogate(s), no p-value can reach 0.05. Use at least {_FEWEST}.",
            UserWarning,
        )
    if isinstance(maps, SpectralMaps):
        by_ranks = isinstance(fitted, TjostheimCorrelation)
        scale_free = by_ranks or isinstance(fitted, LocalCorrelation)
        method = (
            "spearman" if getattr(fitted, "method", None) == "spearman" else "pearson"
        )
        warn_of_mismatch(data, method, not (studentised or scale_free), by_ranks)
