"""The semivariograms of each feature with the target, however pairs are grouped."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._formulas.codispersion import codispersion, semivariograms
from .._formulas.moments import rescale_exactly, standardize
from .._inputs import Labels, Observations
from .._memory import require_memory
from .._pairs import Increments, Plan, Subset
from .._typing import Floats, Ints
from .result import Result, Undefined


@dataclass(frozen=True)
class Variograms(Result):
    """What every codispersion of features with a target has."""

    coef: Floats
    variogram_x: Floats
    variogram_y: Floats
    cross_variogram: Floats
    n_samples: Ints
    algorithm: str


class Summer(Protocol):
    """Sums increment products into the bins or lags of a result."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __call__(
        self, plan: Plan, sites: Any, values: Floats, couples: Ints
    ) -> Increments: ...


SubsetSummer: TypeAlias = Callable[[list[Subset], list[Ints]], Iterable[Increments]]


class Totals(NamedTuple):
    """Sums for each feature with the target, in units of a power of two."""

    n_samples: Ints  # (p,)
    counts: np.ndarray  # (p, size), or (3, p, size) for weights.
    sums: Floats  # (3, p, size)
    unit: Floats  # (2, p), for the feature and the target.
    deviation: Floats  # (2, p): their standard deviations, in those units.
    mass: Floats | None = (
        None  # (p, size): the pairs' weight, if the sites have weights.
    )

    @property
    def divisor(self) -> np.ndarray:
        """What turns the sums into means."""
        return self.counts if self.mass is None else self.mass


def term_scales(scale: Floats) -> Floats:
    """Return the factors of the xx, yy and xy terms from those of x and y."""
    return (scale[[0, 1, 0]] * scale[[0, 1, 1]])[..., None]


def sum_by_feature(
    data: Observations,
    summer: Summer,
    plan: Plan,
    weighted: bool = False,
    shared: SubsetSummer | None = None,
) -> Totals:
    """Sum each feature's increments with the target's, on the sites that have both."""
    p = len(data.about.positions)
    size = int(np.prod(summer.shape))
    require_memory(
        128 * p * size,
        f"A result of {size:,} bins or lags for each of {p:,} features",
        "Ask for fewer.",
    )
    totals = Totals(
        n_samples=np.zeros(p, dtype=np.int64),
        counts=np.zeros((3, p, size)) if weighted else np.zeros((p, size), np.int64),
        sums=np.zeros((3, p, size)),
        unit=np.ones((2, p)),
        deviation=np.zeros((2, p)),
        mass=None if data.sites.weights is None else np.zeros((p, size)),
    )
    for batch in data.batches():
        groups = []
        subsets = []
        for group in batch:
            totals.n_samples[group.columns] = group.sites.n_sites
            if group.sites.n_sites > 1:
                z, _, unit = rescale_exactly(group.values)
                totals.unit[:, group.columns] = unit[group.couples.T]
                totals.deviation[:, group.columns] = _deviations(
                    z, group.sites.weights
                )[group.couples.T]
                groups.append(group)
                subsets.append(Subset(group.sites, group.keep, z))
        couples = [group.couples for group in groups]
        alone = (
            summer(plan, s.sites, s.values, c)
            for s, c in zip(subsets, couples, strict=True)
        )
        for group, found in zip(
            groups, shared(subsets, couples) if shared else alone, strict=True
        ):
            totals.counts[..., group.columns, :], totals.sums[:, group.columns] = found[
                :2
            ]
            if totals.mass is not None:
                totals.mass[group.columns] = (
                    found.counts if found.mass is None else found.mass
                )
    return totals


def _deviations(z: Floats, weights: Floats | None) -> Floats:
    return z.std(axis=1) if weights is None else standardize(z, weights).scale


def conclude(
    totals: Totals, labels: Labels, summer: Summer, plan: Plan, bounded: bool = True
) -> Variograms:
    """Turn sums into semivariograms and coefficients; warn of those that do not exist."""
    variograms = semivariograms(totals.sums, totals.divisor)
    undefined = Undefined()
    enough = totals.n_samples > 1
    undefined.add(Undefined.TOO_FEW, labels.features, ~enough)
    for side, names in enumerate((labels.features, [labels.target] * len(enough))):
        note_flat(
            undefined,
            labels,
            names,
            enough & (totals.deviation[side] == 0),
            variograms[side],
        )
    undefined.warn()
    with np.errstate(over="ignore"):
        xx, yy, xy = (variograms * term_scales(totals.unit)).reshape(
            3, -1, *summer.shape
        )
    coef = codispersion(variograms, bounded).reshape(xx.shape)
    return Variograms(coef, xx, yy, xy, totals.n_samples, plan.algorithm)


def note_flat(
    undefined: Undefined, about: Labels, labels: list, constant: Any, variogram: Floats
) -> None:
    """Note the variables that are constant, or whose semivariogram is zero somewhere."""
    undefined.add_constant(about, labels, constant)
    undefined.add(
        "the values are constant across all pairs of some bin or lag, so its variance is 0",
        labels,
        (variogram == 0).any(axis=1) & ~constant,
    )
