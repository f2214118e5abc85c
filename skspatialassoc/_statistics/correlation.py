"""The test of a correlation that assumes no map to behave alike everywhere.

``docs/methods.md`` gives the steps, and why each is there.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._formulas.chance import Chance
from .._formulas.moments import ratio, standardize
from .._geometry import Patterns, Sites, SphereSites, find_patterns
from .._inputs import MIN_SITES, Observations, at_one_place
from .._pairs import Partition, Plan, Strata, StrataWork
from .._typing import Floats, Ints
from .adjustment import adjusted
from .bins import log_bounds
from .chance_variance import (
    fine_variance,
    is_line,
    local_window,
    measure_covariances,
    unevenness,
)
from .result import Result, Undefined

# Along a line, more patterns would take a short series' season for several coincidences.
_MOST_PATTERNS = 8
_MOST_ON_A_LINE = 4
# Under uneven variance the patterns' signs are not quite independent. Terms that grow
# by this power of kappa made up for that in the study.
_TERM_EXPONENT = 0.05
# Features are taken about this many values at a time.
_BATCH = 2**21
# Maps that are nothing but patterns leave a variance of rounding alone.
_LEAST_VARIANCE = 1e-18


@dataclass(frozen=True)
class Correlations(Result):
    """The fitted attributes of ``CorrelationTest``."""

    internal = ("terms", "variance", "unevenness", "method", "alternative")

    coef: Floats
    pvalue: Floats
    ess: Floats
    n_samples: Ints
    algorithm: str
    terms: Floats
    variance: Floats
    unevenness: Floats
    method: str
    alternative: str

    @property
    def chance(self) -> Chance:
        """The distribution that `coef` is judged against."""
        return Chance(self.terms, self.variance)


class _Ground(NamedTuple):
    """What the test needs to know of the sites alone."""

    sites: Sites
    flat: Sites  # The same; a region of the globe as a flat map, which has directions.
    bounds: Floats
    patterns: Patterns


def correlation_test(
    data: Observations, method: str, alternative: str, plan: Plan
) -> Correlations:
    """Test each feature's correlation with the target, on the sites that have both."""
    p = len(data.about.positions)
    undefined = Undefined()
    bounds = log_bounds(data.sites.neighbors, data.sites.diameter)
    settled = plan.settle(data.sites, StrataWork(Strata(bounds), p + 1))
    coef, variance, kappa = np.full((3, p), np.nan)
    terms = np.zeros((p, _MOST_PATTERNS - 1))
    n_samples = np.zeros(p, np.int64)
    ground = None
    for group in adjusted(data, method).groups():
        sites = group.sites
        n_samples[group.columns] = sites.n_sites
        if sites.n_sites < MIN_SITES or at_one_place(sites):
            undefined.add(Undefined.TOO_FEW, data.names(group)[group.features])
            continue
        z, _, scale = standardize(group.values, sites.weights)
        z /= np.sqrt(sites.n_sites)
        undefined.add_constant(data.about.labels, data.names(group), scale == 0)
        if ground is None or ground.sites is not sites:
            ground = _survey_ground(sites)
        varying = np.flatnonzero(
            (scale[group.features] > 0) & (scale[group.target] > 0)
        )
        size = max(1, _BATCH // sites.n_sites)
        for start in range(0, len(varying), size):
            chosen = varying[start : start + size]
            rows = z[[*chosen, group.target]]
            columns = group.columns[chosen]
            coef[columns] = (rows[:-1] @ sites.weigh(rows[-1])).clip(-1, 1)
            found, kappa[columns] = _chance(ground, rows, group.rank, plan)
            terms[columns, : found.terms.shape[1]], variance[columns] = found
    undefined.warn()
    chance = Chance(terms, variance)
    return Correlations(
        coef=coef,
        pvalue=np.exp(chance.log_p_value(coef, alternative)),
        ess=1 + 1 / chance.total_variance,
        n_samples=n_samples,
        algorithm=settled.algorithm,
        terms=terms,
        variance=variance,
        unevenness=kappa,
        method=method,
        alternative=alternative,
    )


def _survey_ground(sites: Sites) -> _Ground:
    flat = (sites.chart() or sites) if isinstance(sites, SphereSites) else sites
    flat = sites if flat is sites else flat.weighted(sites.weights)
    most = min(_MOST_ON_A_LINE if is_line(flat) else _MOST_PATTERNS, sites.n_sites // 3)
    bounds = log_bounds(sites.neighbors, sites.diameter)
    return _Ground(sites, flat, bounds, find_patterns(flat, most))


def _chance(
    ground: _Ground, rows: Floats, rank: int, plan: Plan
) -> tuple[Chance, Floats]:
    """Return the chance distribution of r, and kappa, for features above their target."""
    sites, flat, bounds, patterns = ground
    whole = measure_covariances(sites, rows, Partition(bounds), plan)
    window = local_window(bounds, whole.mass)
    kappa = unevenness(sites, rows, bounds, window, plan, whole)

    # Each family of large patterns gives r one term, whose sign is a coincidence.
    amounts, rest = patterns.split(rows, sites.weigh(rows))
    terms = np.add.reduceat(amounts[:-1] * amounts[-1], patterns.starts, axis=1)
    terms *= kappa[:, None] ** _TERM_EXPONENT

    # What they leave gives a normal term, which varies at least as much as noise would.
    squares = np.einsum("vn,vn->v", sites.weigh(rest), rest)
    dimensions = sites.n_sites**2 / sites.weight_squares - 1 - rank - amounts.shape[1]
    as_noise = squares[:-1] * squares[-1] / max(dimensions, 1)
    variance = np.maximum(fine_variance(flat, rest, plan), as_noise)
    # Related maps' products vary more by 1 + r^2, which is no unevenness.
    related = np.nan_to_num(
        ratio((rest[:-1] @ sites.weigh(rest[-1])) ** 2, squares[:-1] * squares[-1])
    )
    rest_kappa = np.maximum(
        1, unevenness(sites, rest, bounds, window, plan) / (1 + related)
    )

    # Together they vary at least as much as the whole maps' covariances say.
    lacking = whole.variance() * kappa - (terms**2).sum(axis=1)
    variance = np.maximum(variance * rest_kappa, lacking).clip(_LEAST_VARIANCE)
    return Chance(terms, variance), np.maximum(kappa, rest_kappa)
