"""How a column is related to the target: its profile by class or tenth, and that in words."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._io import MOST_CODES
from ..._typing import Floats
from ..correlation.pair_results import PairResults
from .contrasts import GAP, LEAST_CLASS_SITES, ContrastMap, Reading

_N_PARTS = 10


class Named(NamedTuple):
    """A column or the target, as the user knows it."""

    label: Any
    # The number of each by its name; empty if they are their own.
    classes: dict[Any, int]

    def names(self, levels: Floats) -> list[Any]:
        """Return the name of each level."""
        names: dict[float, Any] = {k: name for name, k in self.classes.items()}
        names[GAP] = "missing"
        found = (names.get(level, level) for level in levels.tolist())
        return [int(k) if isinstance(k, float) and k.is_integer() else k for k in found]


class Profiler:
    """What the profiles of all columns share: the target at the sites of all maps."""

    def __init__(
        self, maps: list[ContrastMap], weights: Floats, y: Named, has_classes: bool
    ) -> None:
        self.weights = weights
        values = np.hstack([each.target for each in maps])
        self.columns = ["mean"]
        self.rows = values[None]
        if has_classes:
            levels = np.unique(values)
            self.columns = y.names(levels)
            self.rows = 1.0 * (values == levels[:, None])
        if len(maps) > 1 or maps[0].adjuster:
            overall = np.average(self.rows, 1, self.weights, keepdims=True)
            ends = np.cumsum([len(each.target) for each in maps])
            by_map = np.split(self.rows, ends[:-1], axis=1)
            for each, rows in zip(maps, by_map, strict=True):
                each.adjusted(rows)
                rows += overall - np.average(rows, 1, each.weights, keepdims=True)

    def of(self, values: Floats, x: Named, is_categorical: bool) -> dict[str, Any]:
        """Return the labels, counts and means of a column's parts, as plain arrays."""
        values = np.nan_to_num(values, nan=GAP) if is_categorical else values
        known = ~np.isnan(values)
        values = values[known]
        weights = self.weights[known]
        levels, parts = np.unique(values, return_inverse=True)
        if is_categorical or len(levels) <= MOST_CODES:
            labels = x.names(levels)
        else:
            edges = np.quantile(values, np.arange(1, _N_PARTS) / _N_PARTS)
            parts = np.unique(np.searchsorted(edges, values), return_inverse=True)[1]
            labels = (np.bincount(parts, values) / np.bincount(parts)).tolist()
        sums = [np.bincount(parts, weights * row[known]) for row in self.rows]
        return {
            "index": labels,
            "columns": self.columns,
            "data": np.transpose(sums / np.bincount(parts, weights)),
            "counts": np.bincount(parts),
        }


def tabulate_profile(profile: dict[str, Any], feature: Any) -> pd.DataFrame:
    """Return a row for each class or tenth."""
    index = pd.Index(profile["index"], name=feature, tupleize_cols=False)
    table = pd.DataFrame(profile["data"], index, profile["columns"])
    table.insert(table.shape[1], "count", profile["counts"], allow_duplicates=True)
    return table


# A parabola whose top lies further out than this, of half the ranks' range, only levels off.
_WIDEST_HUMP = 0.6
CURVED = "The evidence is in a curve."


class Evidence(NamedTuple):
    """The pair of contrasts that says most of a column."""

    reading: Reading
    own: int  # Which of the column's contrasts.
    target: int
    sign: float  # Of its most significant correlation.
    whole: Floats  # The whole maps' r of each of the column's contrasts with that of the target.
    at_borders: bool  # The jumps at borders say more still.


def signs_of_evidence(found: PairResults) -> Floats:
    """Return the sign of each pair's most significant correlation, at any scale."""
    tests = found.whole, found.bands
    by_scale = [each.null.log_p_value(each.coef, "two-sided") for each in tests]
    log_pvalues = np.c_[*by_scale, found.details.log_pvalue("two-sided")]
    coefs = np.c_[found.whole.coef, found.bands.coef, found.details.coef]
    strongest = np.nan_to_num(log_pvalues, nan=1).argmin(axis=1)
    return np.sign(coefs[np.arange(len(coefs)), strongest])


def describe_direction(
    evidence: Evidence, profile: dict[str, Any], x: Named, y: Named
) -> str:
    """Word the direction and the shape of a column's relation."""
    (_, own, target), i, j, sign, whole, at_borders = evidence
    subject = f"{y.label} is"
    higher, lower, highest, lowest = "higher", "lower", "highest", "lowest"
    means = profile["data"][:, -1]
    if target.levels is not None:
        [level] = y.names(target.levels[[j]])
        subject += f" {level!r}"
        higher, lower = "more often", "less often"
        highest, lowest = "most often", "least often"
        if level in profile["columns"]:
            means = profile["data"][:, profile["columns"].index(level)]
        else:  # Its numbers may be classes, and the profile has only their mean.
            means = None
    agrees = sign * whole[i] > 0
    lead = ""
    if at_borders and (own.has_many_classes or target.has_many_classes):
        classes, other = (y, x) if target.has_many_classes else (x, y)
        lead = f"The evidence is that {other.label} jumps at the borders of {classes.label}. "
    large = np.flatnonzero(profile["counts"] >= LEAST_CLASS_SITES)
    if own.levels is not None and len(whole) > 2 and means is not None:
        bottom, *_, top = (profile["index"][k] for k in large[means[large].argsort()])
        return (
            f"{lead}Of the larger classes, {subject} {highest} where {x.label} is {top!r}, and "
            f"{lowest} where it is {bottom!r}."
        )
    if own.levels is not None:
        where = repr(x.names(own.levels[[i]])[0])
    elif (
        i == 1 and agrees and abs(whole[0]) < _WIDEST_HUMP * np.sqrt(15) * abs(whole[1])
    ):
        shape, extreme = ("hump", highest) if sign < 0 else ("dip", lowest)
        return (
            f"{lead}It is a {shape}: {subject} {extreme} where {x.label} is middling."
        )
    elif i == 0:
        where = "higher"
    else:
        return lead + CURVED
    text = f"{subject} {higher if sign > 0 else lower} where {x.label} is {where}"
    if agrees:
        return f"{lead}In short, {text}."
    return (
        f"{lead}The scales differ: the evidence is {'positive' if sign > 0 else 'negative'}, as "
        f"among near sites {text}. Over the whole map it is the reverse."
    )
