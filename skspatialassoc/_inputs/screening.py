"""Look for values that are impossible, missing, or probably not what they seem."""

from collections.abc import Callable

import numpy as np

from .._typing import Floats, Mask
from ..exceptions import SuspiciousInputWarning, warn

# Codes that are data as often as not, such as 0 and 255, are not listed.
_NO_DATA_CODES = {
    sign * code
    for sign in (-1, 1)
    for code in (999, 999.9, 9999, 99999, 999999, 32767, 32768, 65535, 2**31 - 1, 2**31)
} | {-99, -99.9, -99.99}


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
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    for extremes, opposites, inward in ((low, high, np.fmin), (high, low, np.fmax)):
        for row, (extreme, opposite) in enumerate(
            zip(extremes, opposites, strict=True)
        ):
            known = extreme in _NO_DATA_CODES or abs(extreme) > 1e19
            if not known and (known_only or not abs(extreme) > abs(opposite)):
                continue
            others = values[row] != extreme
            repeated = np.count_nonzero(others) < len(others) - 1
            if not (repeated or (known and extreme < 0)):
                continue
            nearest = inward.reduce(values[row], where=others, initial=opposite)
            spread = abs(opposite - nearest)
            far = 0 < spread * (1 if known else 100) < abs(extreme - nearest)
            if far or (known and extreme < 0 <= nearest < opposite):
                found[row] = f"{extreme:g} in {label(row)}"
    return list(found.values())


def warn_of_no_data(found: list[str]) -> None:
    """Issue one warning for all that `find_no_data_codes` found."""
    if found:
        distinct = list(dict.fromkeys(found))
        warn(
            f"{list_some(distinct)} lies far outside the other values and looks like a "
            "no-data code. It is used as a number; replace it with NaN to leave it out.",
            SuspiciousInputWarning,
        )


def warn_if_rescaled(columns: list[Floats]) -> None:
    """Warn when coordinates have plainly been through a scaler."""
    present = [column[np.isfinite(column)] for column in columns]
    if any(len(column) < 3 for column in present):
        return
    if all(abs(c.min()) < 1e-12 and abs(c.max() - 1) < 1e-7 for c in present):
        symptom = "spans exactly [0, 1]"
    elif all(
        abs(c.mean()) < 1e-6 and min(abs(c.var(ddof=k) - 1) for k in (0, 1)) < 1e-5
        for c in present
    ):
        symptom = "has mean 0 and variance 1"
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
