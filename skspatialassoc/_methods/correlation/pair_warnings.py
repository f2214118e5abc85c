"""Collect what went wrong for any pair of columns, and warn of each kind once."""

import numpy as np

from ..._io import Grouped, Labels, list_some
from ..._typing import Ints, Mask
from ...exceptions import InfluentialSitesWarning, UndefinedStatisticWarning, warn
from ..shared.result import UndefinedResults
from .bands import overall_log_pvalue
from .diagnostics import ARTEFACTS, LEVEL, is_masked
from .pair_results import PairResults, select


class PairWarnings:
    """The notes on the features of one fit. One past the last feature stands for the target."""

    def __init__(
        self, labels: Labels, alternative: str, grouped: Grouped | None = None
    ) -> None:
        self.alternative = alternative
        self.labels = labels
        self.grouped = grouped if grouped and grouped.has_groups else None
        self.names = [*labels.features, labels.target]
        self.asked, self.constant, self.flat = np.zeros((3, len(self.names)), bool)
        n_groups = len(grouped.labels) if grouped else 1
        self.tested = np.zeros((len(self.names), n_groups), bool)
        self.too_few: list[Ints] = [np.empty((0, 2), np.int64)]
        self.misled = np.zeros((len(self.names), len(ARTEFACTS)), bool)
        # The two columns, the sites that carry their r, and whether they were ranked.
        self.blind: list[tuple[Ints, str, bool]] = []

    def add(self, pairs: Ints, found: PairResults, by_group: PairResults) -> None:
        """Note the results of some pairs of columns, and clear them of what does no harm."""
        _clear_harmless(found, self.alternative)
        self.constant[pairs[found.constant]] = True
        # The diagonal of a matrix is no test.
        distinct = pairs[:, 0] != pairs[:, 1]
        if not distinct.all():
            pairs = pairs[distinct]
            found = select(found, distinct)
            by_group = select(by_group, distinct)
        undefined = np.isnan(found.whole.coef)
        self.asked[pairs] = True
        self.flat[pairs[np.isnan(found.bands.coef).any(axis=1) & ~undefined, 0]] = True
        self.too_few.append(pairs[undefined & ~found.constant.any(axis=1)])
        for tested, coef in zip(self.tested.T, by_group.whole.coef.T, strict=True):
            tested[pairs[~np.isnan(coef)]] = True
        np.logical_or.at(self.misled, pairs[:, 0], found.artefacts)
        for k in np.flatnonzero(found.influential != ""):
            self.blind.append((pairs[k], found.influential[k], found.method[k] > 0))

    def warn(self, too_few: str = UndefinedResults.TOO_FEW) -> None:
        """Issue the warnings; `too_few` words the cause of a NaN between varying columns."""
        features = self.labels.features
        undefined = UndefinedResults()
        if self.grouped:
            lacking = self.asked[:, None] & ~self.tested
            self.grouped.warn_of_left_out(np.where(lacking, np.nan, 0)[:-1])
        else:
            undefined.add_constant(self.labels, self.names, self.constant)
            undefined.add(too_few, [features[k] for k in self._with_too_few()])
        advice = "drop the bandwidths that are below the spacing or beyond the map"
        undefined.add(f"a band does not vary ({advice})", features, self.flat)
        undefined.warn()
        warn_of_artefacts(self.labels, self.misled)
        self.warn_of_influence()

    def warn_of_influence(self, advice: str = "") -> None:
        """Name the sites that blind a test; by default with advice on the `method`."""
        if self.blind:
            (pair, sites, ranked), *others = self.blind
            names = list_some([self._name(each[0]) for each in others])
            also = f" The same holds for {names}." if others else ""
            both = self._name(pair)
            message = describe_influential_sites(both, sites, ranked, also, advice)
            warn(message, InfluentialSitesWarning)

    def _with_too_few(self) -> list[int]:
        """Blame the features that have no test at all; where a pair has none such, both."""
        pairs = np.concatenate(self.too_few)
        untested = ~self.tested[pairs, 0] & (pairs < len(self.labels.features))
        blamed = np.unique(pairs[untested | ~untested.any(axis=1, keepdims=True)])
        return blamed[blamed < len(self.labels.features)].tolist()

    def _name(self, pair: Ints) -> str:
        return " and ".join(repr(self.names[k]) for k in pair)


def warn_of_artefacts(labels: Labels, misled: Mask) -> None:
    """Name the features that share an artefact with the target; `misled` has a row for each."""
    for artefact, flags in zip(ARTEFACTS, misled.T, strict=True):
        if names := [repr(labels.features[k]) for k in np.flatnonzero(flags)]:
            both = f"{list_some(names)} and {labels.target!r}"
            message = f"Some tests do not exist and are NaN: {both} {artefact}."
            warn(message, UndefinedStatisticWarning)


def _clear_harmless(found: PairResults, alternative: str) -> None:
    """Forget the influential sites that blind no test."""
    noted = np.flatnonzero(found.influential != "")
    some = select(found, noted)
    significant = overall_log_pvalue(some, alternative) < np.log(LEVEL)
    found.influential[noted[significant | ~is_masked(some.whole, alternative)]] = ""


def advise_on_influence(ranked: bool) -> str:
    """Return the way out where a handful of sites carry a correlation."""
    tied = "most values are tied, as zeros or 0/1 are, pool the sites into larger areas"
    if ranked:
        return f"Ranks do not help: as {tied}."
    return f"Use method='spearman'; but if {tied}."


def describe_influential_sites(
    both: str, sites: str, ranked: bool, also: str = "", advice: str = ""
) -> str:
    """Say that some `sites` keep the correlation of `both` variables from significance."""
    return (
        f"Most of the correlation of {both} rests on {sites}. So few sites could be a "
        f"coincidence, and the test cannot call it significant.{also} "
        f"{advice or advise_on_influence(ranked)}"
    )
