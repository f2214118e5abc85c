"""From sums to a null distribution: the numbered steps of ``docs/methods.md``."""

from typing import NamedTuple

import numpy as np

from ..._moments import ratio
from ..._typing import Floats, Ints
from . import constants
from .geometry import SiteGeometry
from .pair_results import Inflation, PairTests, assign
from .prepare import Prepared
from .products import ListedPairs, Pairing
from .variables import Maps, Variables

# Maps that are nothing but eigenvectors leave a variance of rounding alone.
_LEAST_VARIANCE = 1e-18


class Correlated(NamedTuple):
    """The tests of some pairs, and the autocorrelation that these allow for."""

    tests: PairTests
    inflation: Inflation


def correlate(
    geometry: SiteGeometry, prepared: Prepared, inflation: Inflation | None = None
) -> Correlated:
    """Test each pair with exact sums; one with a constant variable gets NaN.

    An `inflation` that is known spares measuring the variables' autocorrelation.
    """
    measure = Variables.of if inflation is None else Variables.without_autocovariances
    pairs = ListedPairs(measure(geometry, prepared.z, prepared.present), prepared.pairs)
    coef = pairs.inner(prepared.rows, geometry.sites.weights)
    coef[prepared.constant.any(axis=1)] = np.nan
    inflation = inflation or _measure_inflation(pairs)
    return Correlated(run_steps(pairs, coef, prepared.rank, inflation), inflation)


def run_steps(
    pairs: Pairing, coef: Floats, rank: int | Ints, inflation: Inflation | None = None
) -> PairTests:
    """Return the null distribution of each pair's `coef`; none where that is NaN.

    `rank` is that of the covariates which were taken out: one number, or one for each pair.
    """
    inflation = inflation or _measure_inflation(pairs)
    whole = pairs.variables.whole
    terms = _eigenvector_terms(pairs)
    kappa = _kappa(pairs, whole, inflation.whole_locally)
    remainder_kappa = _remainder_kappa(pairs, inflation)
    variance, periodicity = _remainder_variance(pairs, rank, remainder_kappa, inflation)
    stationary = _if_independent(pairs, whole) * inflation.whole
    # Step 4: all must vary at least as much as the whole maps' autocovariances say.
    floor = stationary * _with_margin(kappa) - (terms**2).sum(axis=1)
    tests = PairTests(
        coef=coef.clip(-1, 1),
        terms=terms,
        variance=np.maximum(variance, floor).clip(_LEAST_VARIANCE),
        variance_inflation=np.maximum(kappa, remainder_kappa),
        stationary_variance=stationary,
        periodicity=periodicity,
        front=pairs.product(pairs.variables.front),
        excess=_excess(coef, inflation, _if_independent(pairs, whole)),
        least_remainder=pairs.ends(pairs.variables.remainders.squares).min(axis=0),
    )
    # A front puts several families in step.
    tests = tests.in_step(tests.front)
    assign(tests, np.isnan(coef), PairTests.undefined(1))
    return tests


def _measure_inflation(pairs: Pairing) -> Inflation:
    """Return V over its diagonal, by each set of strata."""
    whole = pairs.variables.whole
    remainders = pairs.variables.remainders

    def inflation(maps: Maps, added: Floats) -> Floats:
        independent = _if_independent(pairs, maps)
        return 1 + added / np.where(independent > 0, independent, np.inf)

    by_lag = np.zeros(len(pairs.product(whole.squares)))
    if by_grid := pairs.by_lag():
        by_lag = inflation(remainders, np.mean(by_grid, axis=0))
    alone = inflation(whole, pairs.ends(np.vecdot(whole.factors, whole.factors)))
    return Inflation(
        whole=inflation(whole, pairs.inner(whole.factors)),
        whole_locally=inflation(whole, pairs.inner(whole.local_factors)),
        remainders=inflation(remainders, pairs.inner(remainders.factors)),
        remainders_locally=inflation(remainders, pairs.inner(remainders.local_factors)),
        by_lag=by_lag,
        first_alone=alone[0],
        second_alone=alone[1],
    )


def _eigenvector_terms(pairs: Pairing) -> Floats:
    """Step 1: return T, what each family of eigenvector maps adds to r, with a row a pair."""
    variables = pairs.variables
    starts = variables.geometry.eigenvectors.starts
    families = np.split(variables.coefficients, starts[1:], axis=1)
    terms = np.column_stack([pairs.inner(family) for family in families])
    return np.pad(terms, [(0, 0), (0, constants.MOST_EIGENVECTORS - 1 - len(families))])


def _remainder_kappa(pairs: Pairing, inflation: Inflation) -> Floats:
    """Step 2: related maps' products vary more by 1 + r^2, which is no uneven variance."""
    remainders = pairs.variables.remainders
    r_squared = np.nan_to_num(pairs.r_squared(remainders))
    kappa = _kappa(pairs, remainders, inflation.remainders_locally)
    return np.maximum(1, kappa / (1 + r_squared))


def _remainder_variance(
    pairs: Pairing, rank: int | Ints, kappa: Floats, inflation: Inflation
) -> tuple[Floats, Floats]:
    """Step 3: return the variance of the remainders' inner product, and their periodicity."""
    remainders = pairs.variables.remainders
    n_removed = 1 + rank + pairs.variables.coefficients.shape[1]
    dof = np.maximum(pairs.kish_size - n_removed, 1)
    as_noise = pairs.product(remainders.squares) / dof
    independent = _if_independent(pairs, remainders)
    by_sector = independent * inflation.remainders
    by_lag = independent * inflation.by_lag
    excess = (by_lag - constants.PERIOD_THRESHOLD * by_sector).clip(0)
    variance = np.maximum(by_sector + constants.PERIOD_FACTOR * excess, as_noise)
    periodicity = ratio(by_lag, np.maximum(by_sector, as_noise))
    return variance * _with_margin(kappa), periodicity


def _excess(coef: Floats, inflation: Inflation, independent: Floats) -> Floats:
    """Return half of how much more the rest of one map resembles itself than the other map does.

    A smooth rest shows little of its variance in one map, so r varies more than under the null.
    Its autocovariances are those of its map, less r squared times those of the other.
    """
    share = (coef**2).clip(max=constants.MOST_EXPLAINED)
    alone = np.array([inflation.first_alone, inflation.second_alone])
    rest = alone[::-1] - 2 * share * inflation.whole + share**2 * alone
    rest /= (1 - share) ** 2
    return (independent * (rest - alone).max(axis=0)).clip(0, constants.MOST_EXCESS) / 2


def _with_margin(kappa: Floats) -> Floats:
    """Return kappa*, from kappa."""
    margin = np.sqrt(kappa / constants.KAPPA_THRESHOLD)
    return kappa * margin.clip(1, constants.LARGEST_MARGIN)


def _kappa(pairs: Pairing, maps: Maps, inflation: Floats) -> Floats:
    """Return the variance of the local products over the predicted one, and at least 1.

    It exceeds 1 where both maps vary most in the same places.
    """
    predicted = _if_independent(pairs, maps) * inflation.clip(1)
    observed = pairs.local_variance(maps)
    return np.maximum(1, observed / np.where(predicted > 0, predicted, np.inf))


def _if_independent(pairs: Pairing, maps: Maps) -> Floats:
    """Return the diagonal of V: the variance of the inner product without autocorrelation."""
    return pairs.product(maps.squares) / pairs.kish_size
