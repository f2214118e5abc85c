"""The reports of the modified t-test, of its matrix, and of the modified F-test."""

import numpy as np
import pandas as pd

from ..._io import Labels, list_some
from ..shared.sentences import (
    ALPHA,
    CorrelationSummary,
    describe,
    describe_adjustment,
    describe_effective_size,
    format_p,
)
from .effective_size import Departure
from .f_test import FTest
from .matrix import TTestMatrix
from .t_test import TTests

_SOURCES = {"t": "Dutilleul (1993)", "F": "Dutilleul, Pelletier and Alpargu (2008)"}
_DEPARTURES = {
    Departure.STRAY_SITES: "a few sites far from all others would stretch its bins",
    Departure.AREAS: "it counts large and small cells alike",
    Departure.NOT_CREDIBLE: (
        "its effective sample size is not credible here, so the number of sites stands in"
    ),
    Departure.LOG_BINS: (
        "its 13 equal bins hide autocorrelation at short distances, so the effective sample size "
        "is that of log bins"
    ),
    Departure.DOUBTED: (
        "its p-value is too small for these maps, as happens with crowded sites, uneven variance, "
        "ridges, trends or a season, so the effective sample size is taken from the p-value of "
        "CorrelationTest"
    ),
    Departure.EXHAUSTED: (
        "bins leave no degrees of freedom on these maps, so the effective sample size is taken "
        "from the p-value of CorrelationTest"
    ),
}


def report_t_tests(fit: TTests, labels: Labels) -> str:
    """Return a line on each feature."""
    low, high = fit.interval(0.95)
    lines = []
    for k, feature in enumerate(labels.features):
        figures = fit.pvalue[k], fit.n_samples[k], fit.ess[k]
        found = CorrelationSummary(fit.coef[k], low[k], high[k], *figures)
        test = _name_test("t", fit.n_pairs.shape[1:], fit.departures[k])
        names = feature, labels.target
        text = describe(names, found, fit.method, fit.alternative, test, labels)
        text += _describe_choices(found, fit.departures[k], fit.widening[k])
        lines.append(text + describe_adjustment(labels))
    return "\n".join(lines)


def report_t_matrix(fit: TTestMatrix, labels: Labels, table: pd.DataFrame) -> str:
    """Return a line on each pair of features, which are the rows of the summary `table`."""
    low, high = fit.interval(0.95)
    places = zip(*np.triu_indices(len(fit.coef), 1), strict=True)
    n_tests = table.pvalue.count()
    lines = []
    for at, row in zip(places, table.itertuples(), strict=True):
        figures = row.pvalue, row.n_samples, row.ess
        found = CorrelationSummary(row.coef, low[at], high[at], *figures)
        test = _name_test("t", fit.n_pairs.shape, fit.departures[at])
        text = describe(row.Index, found, fit.method, fit.alternative, test, labels)
        text += _describe_choices(found, fit.departures[at], fit.widening[at])
        if not np.isnan(row.pvalue):
            among = f"among {n_tests:,} test(s), p {format_p(row.pvalue_fdr)}"
            text += f" Adjusted for the false discovery rate {among}."
        lines.append(text + describe_adjustment(labels))
    return "\n".join(lines)


def report_f_test(fit: FTest, labels: Labels) -> str:
    """Return a few sentences on all features together."""
    features = list_some([str(feature) for feature in labels.features])
    subject = f"The multiple correlation of {labels.target} with {features}"
    test = _name_test("F", fit.n_pairs.shape, fit.departures)
    if np.isnan(fit.pvalue):
        return (
            f"{subject} could not be tested: a variable is constant, or {test} finds too "
            f"little independent information in the {fit.n_samples:,} sites."
            f"{'' if np.isnan(fit.coef) else _describe_departures(fit.departures)}"
        )
    return (
        f"{subject} is {'' if fit.pvalue < ALPHA else 'not '}significant at the 5% level "
        f"(R = {fit.coef:.2f}, F({fit.dof_num}, {fit.dof:.1f}) = {fit.fstat:.2f}, "
        f"p {format_p(fit.pvalue)}). {describe_effective_size(fit.n_samples, fit.ess, test)}"
        f"{_describe_departures(fit.departures)}{describe_adjustment(labels)}"
    )


def _name_test(kind: str, n_pairs_shape: tuple[int, ...], departures: int) -> str:
    """Name the modified t- or F-test, with its bins if the result rests on those."""
    name = f"the modified {kind}-test of {_SOURCES[kind]}"
    if departures & (Departure.LOG_BINS | Departure.DOUBTED | Departure.EXHAUSTED):
        return name
    *sectors, n_bins = n_pairs_shape
    strata = f"{n_bins} distance bin{'s' if n_bins > 1 else ''}"
    if sectors:
        strata += f" in {sectors[0]} directions"
    return f"{name} with {strata}"


def _describe_choices(
    found: CorrelationSummary, departures: int, widening: float
) -> str:
    if np.isnan(found.coef):
        return ""
    text = _describe_departures(departures)
    if widening > 1 and not np.isnan(found.low):
        text += " The values are skewed, so the interval is widened by the jackknife."
    return text


def _describe_departures(departures: int) -> str:
    causes = [cause for flag, cause in _DEPARTURES.items() if departures & flag]
    if not causes:
        return ""
    options = 'binning="geor"'
    if departures & Departure.AREAS:
        options += " and area_weights=False"
    return (
        f" This is not the figure of SpatialPack: {'; and '.join(causes)}. For SpatialPack's, "
        f"set {options}."
    )
