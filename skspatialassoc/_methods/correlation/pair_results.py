"""What the test finds of each pair of variables, as arrays whose first axis is the pairs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from scipy import special

from ..._moments import METHODS
from ..._typing import Floats, Ints, Mask
from ..shared.pvalues import extremity, n_sides
from . import constants
from .null_distribution import NullDistribution

T = TypeVar("T", bound=tuple)


class PairTests(NamedTuple):
    """Correlations and their null distributions. The terms have one more axis, the last."""

    coef: Floats
    terms: Floats  # Of the families of eigenvector maps, filled up with zeros.
    variance: Floats
    variance_inflation: Floats
    stationary_variance: Floats  # Of r, if the maps behaved alike everywhere.
    periodicity: Floats  # The variance by single lags, over that by sectors.
    front: Floats  # How far both maps are fronts, from 0 to 1.
    excess: Floats  # As `NullDistribution` has it.
    least_remainder: Floats  # The lesser share left by the eigenvector maps.

    @classmethod
    def undefined(cls, *shape: int) -> "PairTests":
        """Return tests that do not exist."""
        coef, *others = np.full((8, *shape), np.nan)
        terms = np.zeros((*shape, constants.MOST_EIGENVECTORS - 1))
        return cls(coef, terms, *others)

    @property
    def null(self) -> NullDistribution:
        """The distribution that `coef` is tested against."""
        return NullDistribution(self.terms, self.variance, self.excess)

    def in_step(self, share: Floats) -> "PairTests":
        """Move a share of the terms' variance to the normal, as their signs are not independent."""
        variance = self.variance + share * (self.terms**2).sum(axis=-1)
        terms = self.terms * np.sqrt(1 - share)[..., None]
        return self._replace(terms=terms, variance=variance)

    def raise_variance_to(self, least: Floats) -> None:
        """Widen, in place, the null distributions whose total variance is under `least`."""
        self.variance[:] += (least - self.null.total_variance).clip(0)

    def widened(self, factors: Floats) -> "PairTests":
        """Multiply the variances by some factors."""
        terms, variance, _ = self.null.scaled(np.sqrt(factors))
        widened = self._replace(terms=terms, variance=variance)
        return widened._replace(stationary_variance=self.stationary_variance * factors)

    def pvalue(self, alternative: str) -> Floats:
        """Return the probability of a correlation as extreme as `coef`."""
        return self.null.p_value(self.coef, alternative)


class Inflation(NamedTuple):
    """The factors by which autocorrelation multiplies the variance of a pair's inner product."""

    whole: Floats
    whole_locally: Floats  # Within the window.
    remainders: Floats
    remainders_locally: Floats
    by_lag: Floats  # Of the remainders; 0 where the sites have no lags.
    # Of each whole map with one like itself.
    first_alone: Floats
    second_alone: Floats

    @classmethod
    def undefined(cls, n_pairs: int) -> "Inflation":
        """Return factors that were not measured."""
        return cls(*np.full((len(cls._fields), n_pairs), np.nan))


class DetailTests(NamedTuple):
    """The relation of the finest details, and three estimates of its variance."""

    coef: Floats
    by_places: Floats
    dof: Floats  # Of that estimate.
    by_regions: Floats
    regional_dof: Floats
    by_lags: Floats

    @classmethod
    def undefined(cls, n_pairs: int) -> "DetailTests":
        """Return tests that do not exist."""
        return cls(*np.full((len(cls._fields), n_pairs), np.nan))

    def log_pvalue(self, alternative: str) -> Floats:
        """Return the log of the largest of the three p-values."""
        edge = extremity(self.coef, alternative)
        t = edge / np.sqrt(np.clip([self.by_places, self.by_regions], 1e-300, None))
        tails = special.stdtr([self.dof, self.regional_dof], -t).max(axis=0)
        by_sites = np.log(tails.clip(np.finfo(float).tiny))
        by_lags = special.log_ndtr(-edge / np.sqrt(self.by_lags.clip(1e-300)))
        return np.maximum(by_sites, by_lags) + np.log(n_sides(alternative))


class PairResults(NamedTuple):
    """All that is found of each pair. Without bands of scale, their axis is empty."""

    whole: PairTests
    inflation: Inflation  # Of those.
    bands: PairTests  # With a last axis of bands.
    details: DetailTests
    shares: Floats  # Of each variable's variance, with last axes (2, n_bands).
    n_samples: Ints
    weight: Floats  # The total of those sites.
    method: Ints
    constant: Mask  # With a last axis of the two variables.
    shared_season: Mask
    artefacts: Mask  # With a last axis of the two `ARTEFACTS`.
    # The handful of sites that carry r, or "": a tuple of their numbers, until `Run` names them.
    influential: np.ndarray

    @classmethod
    def undefined(cls, n_pairs: int, n_bands: int) -> "PairResults":
        """Return the findings of pairs that have no sites."""
        return cls(
            whole=PairTests.undefined(n_pairs),
            inflation=Inflation.undefined(n_pairs),
            bands=PairTests.undefined(n_pairs, n_bands),
            details=DetailTests.undefined(n_pairs),
            shares=np.full((n_pairs, 2, n_bands), np.nan),
            n_samples=np.zeros(n_pairs, np.int64),
            weight=np.zeros(n_pairs),
            method=np.zeros(n_pairs, np.int64),
            constant=np.zeros((n_pairs, 2), bool),
            shared_season=np.zeros(n_pairs, bool),
            artefacts=np.zeros((n_pairs, 2), bool),
            influential=np.full(n_pairs, "", object),
        )

    @property
    def methods(self) -> np.ndarray:
        """The name of each pair's correlation."""
        return np.array(METHODS, object)[self.method]

    def widened(self, factors: Floats) -> "PairResults":
        """Multiply every null variance of each pair by its factor."""
        names = "by_places", "by_regions", "by_lags"
        variances = {name: getattr(self.details, name) * factors for name in names}
        return self._replace(
            whole=self.whole.widened(factors),
            bands=self.bands.widened(factors[:, None]),
            details=self.details._replace(**variances),
        )


def join(function: Callable[[Any], np.ndarray], parts: Sequence[T]) -> T:
    """Return named tuples as one, with `function` of the sequence of each of their arrays."""
    if not isinstance(parts[0], tuple):
        return cast(T, function(parts))
    return type(parts[0])(*(join(function, each) for each in zip(*parts, strict=True)))


def stack(parts: Sequence[T]) -> T:
    """Join what is found of the same pairs, along a new second axis."""
    return join(lambda arrays: np.stack(arrays, axis=1), parts)


def select(found: T, where: Any) -> T:
    """Index each of the arrays."""
    if not isinstance(found, tuple):
        return found[where]
    return type(found)(*(select(each, where) for each in found))


def assign(found: T, where: Any, new: T) -> None:
    """Write each array of `new` to some places of that of `found`."""
    for target, source in zip(found, new, strict=True):
        if isinstance(target, tuple):
            assign(target, where, source)
        else:
            target[where] = source
