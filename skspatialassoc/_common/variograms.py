"""The semivariograms of each feature with the target, however pairs are grouped."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._formulas.codispersion import codispersion, semivariograms
from .._inputs import Labels
from .._pairs import ExecutionOptions
from .._sums.by_feature import Accumulator, Totals, term_scales
from .._typing import Floats, Ints
from .result import Result, UndefinedResults


@dataclass(frozen=True)
class Variograms(Result):
    """What every codispersion of features with a target has."""

    coef: Floats
    variogram_x: Floats
    variogram_y: Floats
    cross_variogram: Floats
    n_samples: Ints
    algorithm: str


def to_variograms(
    totals: Totals,
    labels: Labels,
    accumulator: Accumulator,
    execution: ExecutionOptions,
    bounded: bool = True,
) -> Variograms:
    """Turn sums into semivariograms and coefficients; warn of those that do not exist."""
    variograms = semivariograms(totals.sums, totals.divisor)
    undefined = UndefinedResults()
    enough = totals.n_samples > 1
    undefined.add(UndefinedResults.TOO_FEW, labels.features, ~enough)
    no_pairs = enough & np.isnan(variograms[0]).all(axis=1)
    undefined.add(UndefinedResults.NO_PAIRS, labels.features, no_pairs)
    for side, names in enumerate((labels.features, [labels.target] * len(enough))):
        note_zero_variance(
            undefined,
            labels,
            names,
            enough & (totals.deviation[side] == 0),
            variograms[side],
        )
    undefined.warn()
    with np.errstate(over="ignore"):
        xx, yy, xy = (variograms * term_scales(totals.unit)).reshape(
            3, -1, *accumulator.shape
        )
    coef = codispersion(variograms, bounded).reshape(xx.shape)
    return Variograms(coef, xx, yy, xy, totals.n_samples, execution.algorithm)


def note_zero_variance(
    undefined: UndefinedResults,
    metadata: Labels,
    labels: list,
    constant: Any,
    variogram: Floats,
) -> None:
    """Note the variables that are constant, or whose semivariogram is zero somewhere."""
    undefined.add_constant(metadata, labels, constant)
    undefined.add(
        "the values are constant across all pairs of some bin or lag, so its variance is 0",
        labels,
        (variogram == 0).any(axis=1) & ~constant,
    )
