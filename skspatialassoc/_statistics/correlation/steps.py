"""The five steps of the test, for any pairs of variables at the same sites."""

from typing import Any, NamedTuple

import numpy as np

from ..._formulas.moments import ratio
from ..._formulas.null_distribution import NullDistribution
from ..._pairs import Partition, Strata
from ..._threads import one_blas_thread
from ..._typing import Floats, Ints
from .covariances import (
    Autocovariances,
    autocovariances,
    inner_products,
    sum_products,
    sums_of_squares,
)
from .geometry import MOST_EIGENVECTORS, SiteGeometry

# The window within which products count as local spans 1.4 times this quantile of the
# distances.
_LOCAL_SHARE = 0.08
_LOCAL_STRETCH = 1.4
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
    geometry: SiteGeometry, z: Floats, variable_pairs: Ints, rank: int, alternative: str
) -> PairTests:
    """Test the correlation of each pair of rows of `z`, which are centred and of unit length.

    `rank` is that of the covariates which were taken out of them.
    """
    coef = inner_products(geometry.sites, z, variable_pairs).clip(-1, 1)
    terms, remainders = _eigenvector_terms(geometry, z, variable_pairs)
    inflation = _variance_inflation(geometry, z, remainders, variable_pairs)
    variance, periodicity = _remainder_variance(
        geometry, remainders, variable_pairs, rank, inflation
    )
    null = _apply_floor(terms, variance, inflation)
    pvalue = null.p_value(coef, alternative)
    kappa = np.maximum(inflation.whole, inflation.remainder)
    return PairTests(
        coef,
        pvalue,
        null.terms,
        null.variance,
        kappa,
        inflation.stationary_variance,
        periodicity,
    )


def _eigenvector_terms(
    geometry: SiteGeometry, z: Floats, variable_pairs: Ints
) -> tuple[Floats, Floats]:
    """Step 1: return what each family of eigenvector maps adds to r, and the remainders."""
    coefficients, remainders = geometry.eigenvectors.split(z)
    first, second = coefficients[variable_pairs.T]
    terms = np.add.reduceat(first * second, geometry.eigenvectors.starts, axis=1)
    return terms, remainders


def _variance_inflation(
    geometry: SiteGeometry, z: Floats, remainders: Floats, variable_pairs: Ints
) -> _Inflation:
    """Step 2: measure how much more the local products vary than stationarity predicts."""
    sites = geometry.sites
    [whole] = autocovariances(
        sites, z, [Partition(geometry.bounds)], geometry.execution
    )
    window = _local_window(geometry.bounds, whole.pair_weights)
    of_whole = _kappa(geometry, z, variable_pairs, window, whole)
    of_remainders = _kappa(geometry, remainders, variable_pairs, window)
    # Related maps' products vary more by 1 + r^2, which is no uneven variance.
    squares = sums_of_squares(sites, remainders)[variable_pairs].prod(axis=1)
    r_squared = ratio(inner_products(sites, remainders, variable_pairs) ** 2, squares)
    of_remainders = np.maximum(1, of_remainders / (1 + np.nan_to_num(r_squared)))
    return _Inflation(of_whole, of_remainders, whole.variance(variable_pairs))


def _remainder_variance(
    geometry: SiteGeometry,
    remainders: Floats,
    variable_pairs: Ints,
    rank: int,
    inflation: _Inflation,
) -> tuple[Floats, Floats]:
    """Step 3: return the variance of the remainders' product, and their periodicity."""
    sites = geometry.sites
    n_removed = 1 + rank + geometry.eigenvectors.at_nodes.shape[1]
    dof = max(sites.n_sites**2 / sites.weight_squares - n_removed, 1)
    as_noise = sums_of_squares(sites, remainders)[variable_pairs].prod(axis=1) / dof
    by_sector = geometry.variance_by_sector(remainders, variable_pairs)
    by_lag = geometry.variance_by_lag(remainders, variable_pairs)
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


def _local_window(bounds: Floats, pair_weights: np.ndarray) -> Floats:
    """Return the weights, falling from 1 to 0, of the first few log bins."""
    edges = np.append(0, bounds)
    shares = np.append(0, np.cumsum(pair_weights) / pair_weights.sum())
    width = _LOCAL_STRETCH * np.interp(_LOCAL_SHARE, shares, edges)
    middles = (edges[:-1] + edges[1:]) / 2
    weights = 1 - (middles / (width or np.finfo(float).eps * bounds[-1])) ** 2
    return weights[: max(1, np.count_nonzero(weights > 0))].clip(0)


def _kappa(
    geometry: SiteGeometry,
    values: Floats,
    variable_pairs: Ints,
    window: Floats,
    known: Autocovariances | None = None,
) -> Floats:
    """Return the variance of the local products over the predicted one, and at least 1.

    It exceeds 1 where both maps vary most in the same places. `known` spares measuring
    the autocovariances of `values` again.
    """
    sites = geometry.sites
    strata = Strata(geometry.bounds[: len(window)])
    products = values[variable_pairs[:, 0]]
    products *= values[variable_pairs[:, 1]]
    products -= sites.weigh(products).mean(axis=1, keepdims=True)
    if known is None:  # One pass over the site pairs serves both.
        both = np.vstack([products, values])
        pair_weights, sums = sum_products(sites, both, strata, geometry.execution)
        product_sums, own_sums = np.split(sums, [len(products)])
        known = Autocovariances.from_sums(sites, values, pair_weights, own_sums)
    else:
        _, product_sums = sum_products(sites, products, strata, geometry.execution)
    weighted = sites.weigh(products)
    observed = np.einsum("vn,vn->v", weighted, weighted) + 2 * product_sums @ window
    predicted = np.maximum(
        known.variance(variable_pairs, window),
        known.independent_variance(variable_pairs),
    )
    return np.maximum(1, observed / np.where(predicted > 0, predicted, np.inf))
