"""The codispersion coefficient and the semivariograms behind it, however pairs are grouped."""

from typing import Any

import numpy as np

from ..._io import Labels
from ..._moments import ratio
from ..._pair_sums import Execution
from ..._typing import Floats, Ints
from ..shared.increments import Accumulator, Totals, term_scales
from ..shared.result import Result, Shared, UndefinedResults


def semivariograms(sums: Floats, counts: np.ndarray) -> Floats:
    """Return half the mean of each kind of increment product."""
    return ratio(sums, 2 * counts)


def codispersion(variograms: Floats, bounded: bool = True) -> Floats:
    """Return ``xy / sqrt(xx yy)`` from the three stacked semivariograms."""
    xx, yy, xy = variograms
    coef = ratio(xy, np.sqrt(xx) * np.sqrt(yy))
    return coef.clip(-1, 1) if bounded else coef


class Variograms(Result):
    """What every codispersion of features with a target has."""

    coef: Floats
    variogram_x: Floats
    variogram_y: Floats
    cross_variogram: Floats
    n_samples: Ints
    algorithm: Shared[str]


def to_variograms(
    totals: Totals,
    labels: Labels,
    accumulator: Accumulator,
    execution: Execution,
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
        constant = enough & (totals.deviation[side] == 0)
        note_zero_variance(undefined, labels, names, constant, variograms[side])
    undefined.warn()
    with np.errstate(over="ignore"):
        in_units = variograms * term_scales(totals.unit)
    xx, yy, xy = in_units.reshape(3, -1, *accumulator.shape)
    coef = codispersion(variograms, bounded).reshape(xx.shape)
    return Variograms(coef, xx, yy, xy, totals.n_samples, execution.algorithm)


def note_zero_variance(
    undefined: UndefinedResults,
    labels: Labels,
    names: list,
    constant: Any,
    variogram: Floats,
) -> None:
    """Note the variables that are constant, or whose semivariogram is zero somewhere."""
    undefined.add_constant(labels, names, constant)
    cause = "the values are constant across all pairs of some bin or lag, so its variance is 0"
    undefined.add(cause, names, (variogram == 0).any(axis=1) & ~constant)
