"""The five steps of the test, for any pairs of variables at the same sites."""

from typing import Any, NamedTuple

import numpy as np

from ..._formulas.moments import ratio
from ..._formulas.null_distribution import NullDistribution
from ..._threads import one_blas_thread
from ..._typing import Floats, Ints, Mask
from .covariances import variance_if_independent
from .geometry import MOST_EIGENVECTORS, SiteGeometry
from .pairing import ListedPairs, Pairing
from .variables import Maps, Variables

# Single lags show a shared period where their variance is over 1.1 times that by sectors;
# less is their noise. Two waves in step add 1.41 standard deviations to r, which a normal of
# just their variance would reject up to 8.7% of the time. So the excess counts more than once.
_PERIOD_THRESHOLD = 1.1
_PERIOD_FACTOR = 1.35
# A large kappa rests on few places, and is too small in just the draws where r is large.
# So what exceeds 1.2, as stationary fields seldom do, gets a margin of up to a quarter.
_KAPPA_THRESHOLD = 1.2
_LARGEST_MARGIN = 1.25
# Maps that are nothing but eigenvectors leave a variance of rounding alone.
_LEAST_VARIANCE = 1e-18


class PairTests(NamedTuple):
    """The test of each variable pair."""

    coef: Floats
    pvalue: Floats
    terms: Floats  # (n_pairs, n_families)
    variance: Floats
    variance_inflation: Floats
    stationary_variance: Floats  # Of r, if the maps behaved alike everywhere.
    periodicity: Floats  # The variance by single lags, over that by sectors.

    @classmethod
    def undefined(cls, n_pairs: int) -> "PairTests":
        """Return tests that do not exist, with room for any number of terms."""
        coef, pvalue, variance, inflation, stationary, periodicity = np.full(
            (6, n_pairs), np.nan
        )
        terms = np.zeros((n_pairs, MOST_EIGENVECTORS - 1))
        return cls(coef, pvalue, terms, variance, inflation, stationary, periodicity)

    @property
    def null(self) -> NullDistribution:
        """The distribution that `coef` is tested against."""
        return NullDistribution(self.terms, self.variance)

    def select(self, where: Any) -> "PairTests":
        """Return some of the tests."""
        return PairTests(*(values[where] for values in self))

    def assign(self, where: Any, tests: "PairTests") -> None:
        """Write other tests to some places among these."""
        for name, values in tests._asdict().items():
            if name == "terms":
                self.terms[where, : values.shape[1]] = values
            else:
                getattr(self, name)[where] = values


class _Inflation(NamedTuple):
    """Kappa of the whole maps and of their remainders, and the variance that it inflates."""

    whole: Floats
    remainder: Floats
    stationary_variance: Floats  # Of the whole maps, by log bins.


@one_blas_thread()
def correlate_and_test(
    geometry: SiteGeometry,
    z: Floats,
    variable_pairs: Ints,
    rank: int | Ints,
    alternative: str,
    present: Mask | None = None,
) -> PairTests:
    """Test the correlation of listed pairs of rows of `z`, which are as `Variables.of` asks."""
    pairs = ListedPairs(Variables.of(geometry, z, present), variable_pairs)
    return run_steps(pairs, rank, alternative)


def run_steps(
    pairs: Pairing, rank: int | Ints, alternative: str, coef: Floats | None = None
) -> PairTests:
    """Test each pair. `rank` is that of the covariates which were taken out of the variables.

    Where the two of a pair have different gaps, `coef` gives their correlation.
    """
    variables = pairs.variables
    weights = variables.geometry.sites.weights
    if coef is None:
        coef = pairs.inner(variables.whole.values, weights).clip(-1, 1)
    overlap = np.ones(len(coef))
    if variables.present is not None:
        shared = pairs.inner(variables.present.astype(float), weights)
        overlap = shared.clip(1e-9) / variables.geometry.sites.n_sites
    terms = _eigenvector_terms(pairs)
    inflation = _variance_inflation(pairs, overlap)
    variance, periodicity = _remainder_variance(pairs, overlap, rank, inflation)
    null = _apply_floor(terms, variance, inflation)
    return PairTests(
        coef=coef,
        pvalue=null.p_value(coef, alternative),
        terms=null.terms,
        variance=null.variance,
        variance_inflation=np.maximum(inflation.whole, inflation.remainder),
        stationary_variance=inflation.stationary_variance,
        periodicity=periodicity,
    )


def _eigenvector_terms(pairs: Pairing) -> Floats:
    """Step 1: return what each family of eigenvector maps adds to r."""
    variables = pairs.variables
    starts = variables.geometry.eigenvectors.starts
    families = np.split(variables.coefficients, starts[1:], axis=1)
    return np.column_stack([pairs.inner(family) for family in families])


def _variance_inflation(pairs: Pairing, overlap: Floats) -> _Inflation:
    """Step 2: measure how much more the local products vary than stationarity predicts."""
    variables = pairs.variables
    whole = variables.whole
    remainders = variables.remainders
    # Related maps' products vary more by 1 + r^2, which is no uneven variance.
    r_squared = np.nan_to_num(pairs.r_squared(remainders))
    return _Inflation(
        whole=_kappa(pairs, whole, overlap),
        remainder=np.maximum(1, _kappa(pairs, remainders, overlap) / (1 + r_squared)),
        stationary_variance=_if_independent(pairs, whole, overlap)
        + pairs.inner(whole.factors),
    )


def _remainder_variance(
    pairs: Pairing, overlap: Floats, rank: int | Ints, inflation: _Inflation
) -> tuple[Floats, Floats]:
    """Step 3: return the variance of the remainders' product, and their periodicity."""
    variables = pairs.variables
    remainders = variables.remainders
    sites = variables.geometry.sites
    n_removed = 1 + rank + variables.coefficients.shape[1]
    dof = np.maximum(overlap * sites.n_sites**2 / sites.weight_squares - n_removed, 1)
    as_noise = pairs.product(remainders.squares) / dof
    independent = _if_independent(pairs, remainders, overlap)
    by_sector = independent + pairs.inner(remainders.factors)
    by_lag = np.zeros(len(dof))
    if by_grid := pairs.by_lag():
        by_lag = independent + np.mean(by_grid, axis=0) * pairs.product(variables.gain)
    variance = by_sector + _PERIOD_FACTOR * (
        by_lag - _PERIOD_THRESHOLD * by_sector
    ).clip(0)
    variance = np.maximum(variance, as_noise) * _with_margin(inflation.remainder)
    return variance, ratio(by_lag, np.maximum(by_sector, as_noise))


def _apply_floor(
    terms: Floats, variance: Floats, inflation: _Inflation
) -> NullDistribution:
    """Step 4: make all vary at least as much as the whole maps' autocovariances say."""
    lacking = inflation.stationary_variance * _with_margin(inflation.whole) - (
        terms**2
    ).sum(axis=1)
    return NullDistribution(terms, np.maximum(variance, lacking).clip(_LEAST_VARIANCE))


def _with_margin(kappa: Floats) -> Floats:
    return kappa * np.sqrt(kappa / _KAPPA_THRESHOLD).clip(1, _LARGEST_MARGIN)


def _kappa(pairs: Pairing, maps: Maps, overlap: Floats) -> Floats:
    """Return the variance of the local products over the predicted one, and at least 1.

    It exceeds 1 where both maps vary most in the same places.
    """
    observed = (
        pairs.local_variance(maps)
        * pairs.product(pairs.variables.coverage)
        / overlap**2
    )
    predicted = _if_independent(pairs, maps, overlap) + pairs.inner(
        maps.local_factors
    ).clip(0)
    return np.maximum(1, observed / np.where(predicted > 0, predicted, np.inf))


def _if_independent(pairs: Pairing, maps: Maps, overlap: Floats) -> Floats:
    sites = pairs.variables.geometry.sites
    return variance_if_independent(sites, pairs.product(maps.squares)) / overlap
