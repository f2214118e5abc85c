"""Test each feature against the target, on the sites that have both."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._formulas.moments import standardize
from ..._formulas.null_distribution import NullDistribution
from ..._inputs import (
    MIN_SITES,
    Calendar,
    CompleteCases,
    Observations,
    at_one_place,
    list_some,
)
from ..._pairs import ExecutionOptions, Strata, StrataWork
from ..._threads import one_blas_thread
from ..._typing import Floats, Ints, Mask
from ...exceptions import InfluentialSitesWarning, warn
from ..common.adjustment import adjust, design_of, split_by_method
from ..common.bins import log_bounds
from ..common.result import Result, UndefinedResults
from .diagnostics import (
    influential_sites,
    is_masked,
    share_a_season_despite_gaps,
    shares_a_season,
)
from .gaps import FEW_GAPS, GappyTests, correlate_with_gaps
from .geometry import SiteGeometry
from .steps import PairTests, correlate_and_test

# Features are taken about this many values at a time.
_BATCH = 2**21
# From so many features, those with few gaps share the geometry of all the sites.
_MANY_FEATURES = 32


@dataclass(frozen=True)
class Correlations(Result):
    """The fitted attributes of ``CorrelationTest``."""

    internal = (
        "terms",
        "variance",
        "variance_inflation",
        "influential_sites",
        "shared_season",
        "alternative",
    )
    shared = Result.shared - {"method"}

    coef: Floats
    pvalue: Floats
    ess: Floats
    n_samples: Ints
    method: np.ndarray
    algorithm: str
    terms: Floats
    variance: Floats
    variance_inflation: Floats
    # Their number and rows in words; empty if there are none.
    influential_sites: np.ndarray
    shared_season: Mask
    alternative: str

    @classmethod
    def of(
        cls,
        tests: PairTests,
        n_samples: Ints,
        methods: np.ndarray,
        algorithm: str,
        alternative: str,
    ) -> "Correlations":
        """Return the results of tests, with no influential sites and no shared season."""
        return cls(
            coef=tests.coef,
            pvalue=tests.pvalue,
            ess=tests.null.effective_size,
            n_samples=n_samples,
            method=methods,
            algorithm=algorithm,
            terms=tests.terms,
            variance=tests.variance,
            variance_inflation=tests.variance_inflation,
            influential_sites=np.full(len(methods), "", dtype=object),
            shared_season=np.zeros(len(methods), dtype=bool),
            alternative=alternative,
        )

    @property
    def null_distribution(self) -> NullDistribution:
        """The distribution that `coef` is tested against."""
        return NullDistribution(self.terms, self.variance)


@one_blas_thread()
def correlation_test(
    data: Observations, method: str, alternative: str, execution: ExecutionOptions
) -> Correlations:
    """Test each feature's correlation with the target, on the sites that have both."""
    labels = data.metadata.labels
    p = len(labels.features)
    algorithm = algorithm_for(data, execution)
    design = design_of(data)
    dates = None if "season" in labels.trends else data.dates()
    undefined = UndefinedResults()
    tests = PairTests.undefined(p)
    n_samples = np.zeros(p, np.int64)
    methods = np.full(
        p, "spearman" if method == "spearman" else "pearson", dtype=object
    )
    influential = np.full(p, "", dtype=object)
    shared_season = np.zeros(p, dtype=bool)
    known = None
    remaining = data
    if not data.complete and p >= _MANY_FEATURES:
        known = SiteGeometry.of(data.sites, execution)
        done = np.zeros(p, dtype=bool)
        for columns, gappy, seasonal in _with_few_gaps(
            data, known, method, alternative, dates
        ):
            tests.assign(columns, gappy.tests)
            n_samples[columns] = gappy.n_samples
            methods[columns] = np.where(gappy.ranked, "spearman", "pearson").tolist()
            shared_season[columns] = seasonal
            # Those that may call for a warning are tested again, by themselves.
            done[columns] = ~np.isnan(gappy.tests.coef) & ~(
                is_masked(gappy.tests, alternative) & ~gappy.ranked
            )
        remaining = data.without(done)
    for geometry, unsplit in with_geometry(
        remaining, execution, n_samples, undefined, known
    ):
        for name, unadjusted in split_by_method(unsplit, method):
            cases = adjust(unadjusted, design, name)
            found, constant = correlate_cases(geometry, cases, alternative)
            undefined.add_constant(labels, data.names(cases), constant)
            tests.assign(cases.columns, found)
            methods[cases.columns] = name
            shared_season[cases.columns] = shares_a_season(cases, dates, labels.unit)
            if name == "pearson":
                for feature, sites in influential_sites(
                    cases, found, alternative
                ).items():
                    influential[cases.columns[feature]] = _name_sites(
                        data, cases, sites
                    )
    undefined.warn()
    _warn_of_influential_sites(labels.features, labels.target, influential)
    result = Correlations.of(tests, n_samples, methods, algorithm, alternative)
    return replace(result, influential_sites=influential, shared_season=shared_season)


def _with_few_gaps(
    data: Observations,
    geometry: SiteGeometry,
    method: str,
    alternative: str,
    dates: Calendar | None,
) -> Iterator[tuple[Ints, GappyTests, Mask]]:
    """Yield features that lack few sites, their tests, and which share a season with the target."""
    design = design_of(data)
    size = max(1, _BATCH // data.sites.n_sites // 4)
    for block in data.blocks():
        shares = np.isnan(block.features).mean(axis=1)
        few = np.flatnonzero((shares > 0) & (shares <= FEW_GAPS))
        for start in range(0, len(few), size):
            chosen = few[start : start + size]
            both = block.values[block.variable_pairs[chosen]]
            found = correlate_with_gaps(geometry, both, design, method, alternative)
            yield (
                block.columns[chosen],
                found,
                share_a_season_despite_gaps(both, dates, data.metadata.labels.unit),
            )


def algorithm_for(data: Observations, execution: ExecutionOptions) -> str:
    """Return the engine that sums by distance; refuse one that was forced and cannot."""
    bounds = log_bounds(data.sites.neighbors, data.sites.diameter)
    work = StrataWork(Strata(bounds), len(data.metadata.positions) + 1)
    return execution.resolve(data.sites, work).algorithm


def with_geometry(
    data: Observations,
    execution: ExecutionOptions,
    n_samples: Ints,
    undefined: UndefinedResults,
    geometry: SiteGeometry | None = None,
) -> Iterator[tuple[SiteGeometry, CompleteCases]]:
    """Yield the features that have enough sites, and write the counts of all to `n_samples`."""
    for cases in data.by_missing_pattern():
        sites = cases.sites
        n_samples[cases.columns] = sites.n_sites
        if sites.n_sites < MIN_SITES or at_one_place(sites):
            undefined.add(UndefinedResults.TOO_FEW, data.feature_names(cases))
            continue
        if geometry is None or geometry.sites is not sites:
            geometry = SiteGeometry.of(sites, execution)
        yield geometry, cases


def correlate_cases(
    geometry: SiteGeometry, cases: CompleteCases, alternative: str
) -> tuple[PairTests, Mask]:
    """Return the test of each feature, and which rows of the values are constant."""
    return correlate_rows(
        geometry, cases.values, cases.variable_pairs, cases.rank, alternative
    )


def correlate_rows(
    geometry: SiteGeometry,
    values: Floats,
    variable_pairs: Ints,
    rank: int,
    alternative: str,
) -> tuple[PairTests, Mask]:
    """Return the test of each pair of rows, and which rows are constant."""
    sites = geometry.sites
    z, _, scale = standardize(values, sites.weights)
    z /= np.sqrt(sites.n_sites)
    tests = PairTests.undefined(len(variable_pairs))
    varying = np.flatnonzero((scale[variable_pairs] > 0).all(axis=1))
    size = max(1, _BATCH // sites.n_sites)
    for start in range(0, len(varying), size):
        chosen = varying[start : start + size]
        rows, pairs = np.unique(variable_pairs[chosen], return_inverse=True)
        batch = z if len(rows) == len(z) else z[rows]
        tests.assign(
            chosen, correlate_and_test(geometry, batch, pairs, rank, alternative)
        )
    return tests, scale == 0


def _name_sites(data: Observations, cases: CompleteCases, sites: Mask) -> str:
    chosen = np.zeros(data.sites.n_sites, dtype=bool)
    chosen[slice(None) if cases.keep is None else cases.keep] = sites
    names = data.name_sites(chosen)
    return (
        f"{len(names):,} site{'s' if len(names) > 1 else ''} ({list_some(names, 10)})"
    )


def _warn_of_influential_sites(
    features: list, target: str, influential: np.ndarray
) -> None:
    affected = np.flatnonzero(influential != "")
    if not len(affected):
        return
    first, *others = affected
    also = ""
    if others:
        also = f" The same holds for {list_some([repr(features[k]) for k in others])}."
    warn(
        f"Most of the correlation of {features[first]!r} and {target!r} rests on "
        f"{influential[first]}. So few sites could be a coincidence, and the test cannot call it "
        f"significant.{also} Use method='auto', which ranks such skewed values.",
        InfluentialSitesWarning,
    )
