"""Say how a column is related to the target: in which direction, and in what shape."""

from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ..correlation.pair_results import PairResults
from .contrasts import Contrasts, Reading

# A parabola whose top lies further out than this, of half the ranks' range, only levels off.
_WIDEST_HUMP = 0.6
CURVED = "The evidence is in a curve."


class Named(NamedTuple):
    """A column or the target, as the report calls it."""

    label: Any
    classes: dict[
        Any, int
    ]  # The number of each by its name; empty if they are their own.

    def level(self, contrasts: Contrasts, k: int) -> str:
        """Name the level of a contrast."""
        assert contrasts.levels is not None
        level = contrasts.levels[k]
        if np.isinf(level):
            return "missing"
        names = {number: repr(name) for name, number in self.classes.items()}
        return names.get(level, f"{level:g}")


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
    reading: Reading,
    log_pvalues: Floats,
    coefs: Floats,
    signs: Floats,
    x: Named,
    y: Named,
) -> str:
    """Word the pair of contrasts with the most evidence.

    The arrays have a row for each contrast of the column, and a column for each of the target's.
    `coefs` are those of the whole maps, and `signs` those of the evidence.
    """
    _, own, target = reading
    if own.at_borders:
        amounts, classes = (y, x) if target.levels is None else (x, y)
        return f"The evidence is that {amounts.label} jumps at the borders of {classes.label}."
    evidence = log_pvalues - np.log(np.outer(own.shares, target.shares))
    i, j = np.unravel_index(np.nanargmin(evidence), evidence.shape)
    whole = coefs[:, j]
    sign = signs[i, j]
    if target.levels is None:
        subject = f"{y.label} is"
        words = {1: "higher", -1: "lower", 2: "highest", -2: "lowest"}
    else:
        subject = f"{y.label} is {y.level(target, int(j))}"
        words = {1: "more often", -1: "less often", 2: "most often", -2: "least often"}
    way = 1 if sign > 0 else -1
    agrees = sign * whole[i] > 0
    if own.levels is not None:
        if agrees and len(whole) > 2:
            assert own.fractions is not None
            means = whole * np.sqrt(1 / own.fractions - 1)
            top, bottom = (
                x.level(own, int(f(means))) for f in (np.nanargmax, np.nanargmin)
            )
            return (
                f"Of the larger classes, {subject} {words[2]} where {x.label} is {top}, and "
                f"{words[-2]} where it is {bottom}."
            )
        where = x.level(own, int(i))
    elif i == 0:
        where = "higher"
    elif (
        i == 1 and abs(whole[0]) < _WIDEST_HUMP * np.sqrt(15) * abs(whole[1]) and agrees
    ):
        shape = "hump" if way < 0 else "dip"
        return (
            f"It is a {shape}: {subject} {words[-2 * way]} where {x.label} is middling."
        )
    else:
        return CURVED
    text = f"{subject} {words[way]} where {x.label} is {where}"
    if agrees:
        return f"In short, {text}."
    return (
        f"The scales differ: the evidence is {'positive' if way > 0 else 'negative'}, as among "
        f"near sites {text}. Over the whole map it is the reverse."
    )
