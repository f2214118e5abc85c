"""Say how a column is related to the target: in which direction, and in what shape."""

from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ..correlation.pair_results import PairResults
from .contrasts import LEAST_CLASS_SITES, Reading
from .profiles import Named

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
    log_pvalues = np.c_[
        found.whole.null.log_p_value(found.whole.coef, "two-sided"),
        found.bands.null.log_p_value(found.bands.coef, "two-sided"),
        found.details.log_pvalue("two-sided"),
    ]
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
        higher, lower, highest, lowest = (
            "more often",
            "less often",
            "most often",
            "least often",
        )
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
