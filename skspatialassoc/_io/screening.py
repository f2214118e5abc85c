"""Look for values that are impossible, missing, or probably not what they seem."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._sites import Sites, find_strays
from .._typing import Floats, Mask
from ..exceptions import SuspiciousInputWarning, warn
from .observations import Block

# Codes that are data as often as not, such as 0 and 255, are not listed.
_SIZES = (
    999,
    999.9,
    999.99,
    9999,
    9999.9,
    9999.99,
    99999,
    999999,
    32767,
    32768,
    65535,
    2**31 - 1,
    2**31,
    # Surveys and censuses repeat one digit.
    *(int(str(digit) * 9) for digit in range(1, 10)),
    *(int(digit * length) for digit in "789" for length in range(4, 9)),
)
_CODES = np.array([*_SIZES, *np.negative(_SIZES), -99, -99.9, -99.99])
# Narrower floats round a code: -9999 is -10000 in float16, whose own ends are 65504.
_NO_DATA_CODES = {
    *_CODES.tolist(),
    *_CODES.astype(np.float32).tolist(),
    *_CODES[(_CODES < 0) & (_CODES > -65504)].astype(np.float16).tolist(),
    -65504,
    65504,
}
# A single value so many times as far out as the others range is no measurement.
_ABSURD = 1e4
_BACKGROUND_SHARE = 0.03
_FEWEST_IN_BACKGROUND = 3
# No land lies within so many degrees of longitude and latitude 0.
_OPEN_SEA = 4.5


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


def find_no_data_codes(
    values: Floats, label: Callable[[int], str], known_only: bool = False
) -> list[str]:
    """Describe the rows whose extreme value looks like a code for "no data"."""
    found = {}
    if not values.size:
        return []
    low = np.fmin.reduce(values, axis=1)
    high = np.fmax.reduce(values, axis=1)
    for extremes, opposites, inward in ((low, high, np.fmin), (high, low, np.fmax)):
        for row, (extreme, opposite) in enumerate(
            zip(extremes, opposites, strict=True)
        ):
            if not _is_code(extreme) and (
                known_only or not abs(extreme) > abs(opposite)
            ):
                continue
            if codes := _codes_at_one_end(values[row], extreme, opposite, inward):
                found[row] = (
                    f"{' and '.join(f'{code:g}' for code in codes)} in {label(row)}"
                )
    return list(found.values())


def _is_code(value: float) -> bool:
    return value in _NO_DATA_CODES or abs(value) > 1e19


def _codes_at_one_end(
    values: Floats, extreme: float, opposite: float, inward: Any
) -> list[float]:
    """Return the extreme value, and the usual codes next to it, if they stand far from the rest."""
    codes: list[float] = []
    others = np.ones(len(values), dtype=bool)
    while True:
        codes.append(extreme)
        others &= values != extreme
        known = _is_code(extreme)
        repeated = np.count_nonzero(others) < len(others) - 1
        nearest = inward.reduce(values, where=others, initial=opposite)
        factor = _ABSURD
        if repeated or (known and extreme < 0):
            factor = 1 if known else 100
        far = 0 < abs(opposite - nearest) * factor < abs(extreme - nearest)
        if far or (known and extreme < 0 <= nearest < opposite):
            return codes
        if nearest == opposite or nearest not in _NO_DATA_CODES:
            return []
        extreme = nearest


def warn_of_shared_background(block: Block, names: list[str]) -> None:
    """Warn of a constant that features and target have at the same sites, far from their rest."""
    if block.target_row is None:
        return
    for extreme in (np.fmin, np.fmax):
        background = block.target == extreme.reduce(block.target, initial=np.nan)
        least = max(_BACKGROUND_SHARE * len(background), _FEWEST_IN_BACKGROUND)
        if background.sum() < least or not _stands_apart(block.target, background):
            continue
        shared = [
            name
            for name, feature in zip(
                names[block.feature_rows], block.features, strict=True
            )
            if _stands_apart(feature, background)
        ]
        if shared:
            warn(
                f"{list_some(shared)} and {names[block.target_row]} are constant at the same "
                f"{background.sum():,} sites, far from their other values, which alone makes them "
                "correlated. If that is a background and no data, replace it with NaN.",
                SuspiciousInputWarning,
            )


def _stands_apart(values: Floats, background: Mask) -> bool:
    """Return whether one value fills the background, and nearly all others are far from it."""
    level = values[background.argmax()]
    rest = values[~background & ~np.isnan(values)][:: 1 + len(values) // 100_000]
    if np.mean(values[background] == level) < 0.9 or len(np.unique(rest)) < 10:
        return False
    low, high = np.quantile(rest, [0.05, 0.95])
    return bool(max(low - level, level - high) > 0.75 * (high - low) > 0)


def summarize_extremes(values: Floats) -> Floats:
    """Return eight numbers that stand for `values` in `find_no_data_codes`, NaN-padded.

    The summaries of a raster's tiles, laid end to end, stand for the raster.
    """
    kept = []
    rest = values[~np.isnan(values)]
    for extreme in (np.min, np.max, np.min, np.max):
        if len(rest):
            same = rest == extreme(rest)
            kept += rest[same][:2].tolist()
            rest = rest[~same]
    return np.pad(np.array(kept), (0, 8 - len(kept)), constant_values=np.nan)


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


def describe_no_data(found: list[str]) -> str:
    """Word what `find_no_data_codes` found."""
    return (
        f"{list_some(list(dict.fromkeys(found)))} lies far outside the other values and looks like "
        "a no-data code. It is used as a number; replace it with NaN to leave it out."
    )


def warn_of_no_data(found: list[str]) -> None:
    """Issue one warning for all that `find_no_data_codes` found."""
    if found:
        warn(describe_no_data(found), SuspiciousInputWarning)


def warn_if_rescaled(columns: list[Floats], in_degrees: bool) -> None:
    """Warn when coordinates have plainly been through a scaler."""
    present = [column[np.isfinite(column)] for column in columns]
    if any(len(column) < 3 for column in present):
        return
    low, lower, median, upper, high = np.transpose(
        [np.percentile(column, [0, 25, 50, 75, 100]) for column in present]
    )
    reach = np.maximum(-low, high)
    variances = np.array([[c.var(), c.var(ddof=1)] for c in present])
    means = [column.mean() for column in present]
    irregular = 2 * len(np.unique(present[0])) > len(present[0])
    if np.allclose(low, 0, 0, 1e-12) and np.allclose(high, 1, 0, 1e-7):
        symptom = "spans exactly [0, 1]"
    elif (np.abs(variances - 1).min(axis=1) < 1e-5).all():
        symptom = "has variance 1"
    elif irregular and np.allclose(upper - lower, 1, 0, 1e-6):
        symptom = "has an interquartile range of 1"
    elif in_degrees and irregular and np.ptp(low) + np.ptp(high) < 1e-6:
        symptom = "has the same range"
    elif in_degrees and (reach < _OPEN_SEA).all():
        symptom = "lies near 0, in the open sea"
    elif (
        in_degrees and irregular and (np.abs([median, means]) < 1e-6).all(axis=1).any()
    ):
        symptom = "is centred on 0"
    else:
        return
    warn(
        f"Every coordinate column in coords_from {symptom}, as if an earlier step had "
        "scaled it, which distorts distances. Pass those columns through unchanged, "
        "for example with ColumnTransformer(..., remainder='passthrough').",
        SuspiciousInputWarning,
    )


def list_some(items: list[str], most: int = 8) -> str:
    """Join the first few items, and count the rest."""
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest
