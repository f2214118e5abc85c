"""Look for values that are impossible, missing, or surely not what they seem."""

import re
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from .._sites import Sites, find_strays
from .._typing import Floats, Mask
from ..exceptions import SuspiciousInputWarning, warn
from .column_kinds import MOST_CODES
from .observations import Block

# Codes that are data as often as not, such as 0 and 255, are not listed.
_NINES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)
_ENDS_OF_INTEGERS = (32767, 32768, 65535, 2**31 - 1, 2**31)
# Surveys and censuses repeat one digit.
_NINE_DIGITS = [int(digit * 9) for digit in "123456789"]
_FEWER_DIGITS = [int(digit * length) for digit in "789" for length in range(4, 9)]
_SIZES = (*_NINES, *_ENDS_OF_INTEGERS, *_NINE_DIGITS, *_FEWER_DIGITS)
_CODES = np.array([*_SIZES, *np.negative(_SIZES), -99, -99.9, -99.99])
# Narrower floats round a code: -9999 is -10000 in float16, whose own ends are 65504.
_NO_DATA_CODES = {
    *_CODES.tolist(),
    *_CODES.astype(np.float32).tolist(),
    *_CODES[(_CODES < 0) & (_CODES > -65504)].astype(np.float16).tolist(),
    -65504,
    65504,
}
# Nothing is measured in numbers so large, unless all are.
HUGE = 1e19
# A single value so many times as far out as the others range is no measurement; nor is one
# that repeats, a hundred times as far.
_ABSURD = 1e4
# Fewer distinct values do not show what is ordinary.
_FEWEST_LEVELS = 10
_BACKGROUND_SHARE = 0.03
_FEWEST_IN_BACKGROUND = 3
INSIST = "If the input is right as it is, set check_input=False."


def find_missing(
    values: Floats, label: Callable[[int], str], policy: str
) -> Mask | None:
    """Return where the rows of `values` are NaN, or None if nowhere."""
    finite = np.isfinite(values)
    if finite.all():
        return None
    infinite = np.isinf(values)
    if infinite.any():
        row, site = np.argwhere(infinite)[0]
        raise ValueError(
            f"{label(row)} holds infinity (inf), first at position {site}. Replace it "
            "with a finite number, or with NaN to leave it out."
        )
    if policy == "raise":
        row, site = np.argwhere(~finite)[0]
        raise ValueError(
            f"{label(row)} has a missing value (NaN), first at position {site}. Fill it "
            "in, or use nan_policy='omit' to leave it out."
        )
    return ~finite


def leave_out_codes(values: Floats, name: str, is_part: bool = False) -> str:
    """Write NaN over the usual no-data codes that lie far from the rest, and say which they were.

    If the values are only a part of a map, they may be nothing but a code.
    """
    ends = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
    if not any(end in _NO_DATA_CODES or HUGE < abs(end) < np.inf for end in ends):
        return ""
    levels = np.unique(values[np.isfinite(values)])
    suspect = np.isin(levels, list(_NO_DATA_CODES))
    suspect[[0, -1]] |= np.abs(levels[[0, -1]]) > HUGE
    ordinary = levels[~suspect]
    spread = np.ptp(ordinary) if len(ordinary) else 0
    low, high = ordinary[[0, -1]] if len(ordinary) else (0, 0)
    if spread:
        # Prices and populations have long tails, in which 999 is a number like any other.
        far_above = spread * (1 if _is_compact(ordinary, 8) else 10)
        is_code = (levels < low - spread) | (levels > high + far_above)
    else:
        is_code = is_part & ((levels <= -999) | (levels >= 9999))
    is_code |= (levels < 0) & (low >= 0) & bool(len(ordinary))
    codes = levels[suspect & is_code]
    if not len(codes):
        return ""
    coded = np.isin(values, codes)
    values[coded] = np.nan
    listed = " and ".join(f"{code:g}" for code in codes)
    return f"{np.count_nonzero(coded):,} cell(s) with {listed} in {name}"


def warn_of_codes(found: Iterable[str]) -> None:
    """Issue one warning for all that `leave_out_codes` has found."""
    if cells := [each for each in dict.fromkeys(found) if each]:
        warn(
            f"Left out as missing: {list_some(cells)}. Such a value is a usual no-data code, and "
            f"lies far from the others. {INSIST}",
            SuspiciousInputWarning,
        )


def _is_compact(levels: Floats, factor: float) -> bool:
    """Return whether distinct values range at most so many times as far as their middle half."""
    return bool(np.ptp(levels) <= factor * np.ptp(np.quantile(levels, [0.25, 0.75])))


def describe_absurd(values: Floats, name: str) -> str:
    """Return why an extreme value can be no measurement, or ""."""
    low = np.fmin.reduce(values, initial=np.nan)
    high = np.fmax.reduce(values, initial=np.nan)
    extreme, opposite = (high, low) if high > -low else (low, high)
    inward = np.fmax if high > -low else np.fmin
    others = values != extreme
    nearest = inward.reduce(values, where=others, initial=opposite)
    factor = _ABSURD if np.count_nonzero(~others) == 1 else 100
    is_far = 0 < abs(nearest - opposite) < abs(extreme - nearest) / factor
    if not (np.isfinite(extreme) and is_far):
        return ""
    levels = np.unique(values[others & ~np.isnan(values)])
    if len(levels) < _FEWEST_LEVELS or not _is_compact(levels, 100):
        return ""
    return (
        f"{name} holds {extreme:g}, and its other values run from {levels[0]:g} to "
        f"{levels[-1]:g}. It looks like a no-data code. {_advise_masking(name, extreme)}"
    )


def _advise_masking(name: str, value: float) -> str:
    argument = re.findall(r"\b(?:X|y|covariates)\b|$", name)[-2:][0] or "X"
    value = float(value)
    return (
        f"Make it missing: `{argument} = {argument}.where({argument} != {value!r})`, or for an "
        f"array `{argument} = np.where({argument} == {value!r}, np.nan, {argument})`. {INSIST}"
    )


def describe_faults(block: Block, names: list[str]) -> dict[int, str]:
    """Return the rows that cannot be used as they are, each with the reason."""
    faults = {}
    rows = range(len(block.values))
    partners = rows if block.target_row is None else [block.target_row]
    backgrounds = _backgrounds(block.values, partners)
    if backgrounds and block.target_row is not None:
        backgrounds |= _backgrounds(block.values, rows)
    for k, (level, own) in backgrounds.items():
        for partner in (each for each in partners if each != k and each in backgrounds):
            other = backgrounds[partner][1]
            differ = np.count_nonzero(own != other)
            # One map that is read as both X and y shares nothing with another.
            is_same = np.array_equal(block.values[k], block.values[partner], True)
            if differ <= 0.1 * min(own.sum(), (~own).sum()) and not is_same:
                faults[k] = (
                    f"{names[k]} and {names[partner]} are constant at the same {own.sum():,} "
                    "sites, far from their other values, which alone makes them correlated. It "
                    f"looks like a background. {_advise_masking(names[k], level)}"
                )
                break
    for k in rows:
        if absurd := describe_absurd(block.values[k], names[k]):
            faults[k] = absurd
    return faults


def _backgrounds(values: Floats, rows: Iterable[int]) -> dict[int, tuple[float, Mask]]:
    return {k: found for k in rows if (found := _background(values[k]))}


def _background(values: Floats) -> tuple[float, Mask] | None:
    """Return an extreme value that many sites have, far from nearly all others, and those sites."""
    for extreme in (np.fmin, np.fmax):
        level = extreme.reduce(values, initial=np.nan)
        sites = values == level
        if sites.sum() < _FEWEST_IN_BACKGROUND or sites.mean() < _BACKGROUND_SHARE:
            continue
        # Few sites at an odd level are rather one zone of a map than a value that was filled in.
        if sites.mean() < 0.1 and level % 1:
            continue
        rest = values[~sites & ~np.isnan(values)][:: 1 + len(values) // 100_000]
        if len(np.unique(rest)) >= _FEWEST_LEVELS:
            low, high = np.quantile(rest, [0.05, 0.95])
            # Fewer sites than a tenth must lie farther out to do harm.
            least = 0.75 * max(1, 0.1 / sites.mean()) ** 2 * (high - low)
            if max(low - level, level - high) > least > 0:
                return level, sites
    return None


def screen_part(block: Block, names: list[str]) -> list[str]:
    """Screen a tile or some cells of a stack, and return what `leave_out_codes` says of them."""
    codes = list(map(partial(leave_out_codes, is_part=True), block.values, names))
    refuse(*describe_faults(block, names).values())
    return codes


def refuse(*reasons: str) -> None:
    """Raise the first of the reasons that is not empty."""
    for reason in filter(None, reasons):
        raise ValueError(reason)


def warn_of_outlying_sites(sites: Sites, name_row: Callable[[int], str]) -> None:
    """Warn of a few sites that lie very far from all the others."""
    if strays := find_strays(sites):
        rows = np.flatnonzero(strays.flags)
        names = [name_row(int(row)) for row in rows[:8]] + [""] * (len(rows) - 8)
        warn(
            f"The site in {list_some(names)} lies {strays.factor:,.0f} times as far out as the "
            "others. If its coordinates are wrong, correct them, or make them NaN to leave it out.",
            SuspiciousInputWarning,
        )


def list_some(items: list[str], most: int = 8) -> str:
    """Join the first few items, and count the rest."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


ASK_FOR_PROBABILITIES = (
    "holds class labels, which say nothing of how sure a model is. Pass probabilities, as from "
    "predict_proba(X)[:, 1]."
)


def check_predictions(block: Block, names: list[str], check_input: bool) -> None:
    """Refuse gaps and class labels. Beside probabilities, make the two classes of y 0 and 1."""
    known = ~np.isnan(block.target)
    truth = block.target[known]
    # A few rows rule out classes for nearly all maps of amounts.
    levels = np.unique(truth[:1000])
    levels = np.unique(truth) if len(levels) <= MOST_CODES else levels
    predictions = block.features[:, known]
    for name, row in zip(names, predictions, strict=False):
        refuse_lacking_predictions(name, int(np.isnan(row).sum()))
        if len(levels) > MOST_CODES or not (row.size and np.ptp(row)):
            continue
        if len(levels) == 2 and np.isin(row, levels).all():
            raise ValueError(f"{name} {ASK_FOR_PROBABILITIES}")
        if check_input and np.isin(row, levels).all() and not (levels % 1).any():
            raise ValueError(
                f"{name} and y hold the same {len(levels)} whole numbers, as maps of classes do, "
                "whose R² depends on the numbering. Score each class's probabilities against "
                f"y == class. {INSIST}"
            )
    are_probabilities = ((predictions >= 0) & (predictions <= 1)).all()
    if len(levels) == 2 and are_probabilities:
        block.target[known] = truth == levels[1]


def refuse_lacking_predictions(name: str, count: int) -> None:
    """Refuse predictions that are NaN at so many sites where the truth is known."""
    if count:
        raise ValueError(
            f"{name} is NaN at {count:,} site(s) where the truth is known. Leaving them out "
            "rewards a model for giving up: predict there, or make the truth NaN there too."
        )
