"""Whether the labelled rows of several inputs correspond, and the code that aligns them."""

from typing import Any

import numpy as np
import pandas as pd

from .formats.dates import read_calendar


def is_dated(index: pd.Index | None) -> bool:
    """Return whether an index holds dates or periods."""
    return (
        index is not None
        and index.nlevels == 1
        and read_calendar(index[:2]) is not None
    )


def period_numbers(
    first: Any, second: Any
) -> tuple[str, np.ndarray, np.ndarray] | None:
    """Number two series' dates by the year, month or day, if each has one stamp in it.

    The unit comes first, as pandas abbreviates it.
    """
    a = read_calendar(first)
    b = read_calendar(second)
    if a is None or b is None:
        return None
    units = {a.unit(), b.unit()}
    if units == {"years"}:
        return "Y", a.year, b.year
    if "days" not in units:
        return "M", a.months, b.months
    days = a.months * 32 + a.day, b.months * 32 + b.day
    return ("D", *days) if all(len(np.unique(d)) == len(d) for d in days) else None


def check_aligned(
    indexes: dict[str, pd.Index | None], as_coordinates: bool = False
) -> None:
    """Refuse pandas inputs whose indexes say that their rows do not correspond."""
    present = [(name, index) for name, index in indexes.items() if index is not None]
    for k, (name, index) in enumerate(present):
        for first_name, first in present[:k]:
            if found := _compare(first_name, first, name, index, as_coordinates):
                raise ValueError(
                    f"The indexes of {first_name} and {name} hold {found[0]}, so pairing rows by "
                    f"position would mix sites up. Align them: `{found[1]}`. If the positions "
                    "are right, pass to_numpy()."
                )


def _compare(
    a: str, first: pd.Index, b: str, second: pd.Index, as_coordinates: bool
) -> tuple[str, str] | None:
    """Return what is wrong with two indexes, and the code that mends it."""
    if first.equals(second):
        return None
    dated = is_dated(first) and is_dated(second)
    if len(first) == len(second) and first.nlevels == second.nlevels:
        if first.isin(second).all() and second.isin(first).all():
            if first.to_numpy().tolist() == second.to_numpy().tolist():
                return None
            return "the same labels in another order", _reorder(a, b, second.is_unique)
    elif not dated and not (as_coordinates and len(first) == len(second)):
        return None
    problem = "different dates"
    left = a
    right = b.removesuffix(".T")
    if not dated:
        if not as_coordinates or second.equals(pd.RangeIndex(len(second))):
            return None
        problem = "different coordinates"
        overlap = first.isin(second).any()
    elif periods := period_numbers(first, second):
        if np.array_equal(*periods[1:]):
            return None
        overlap = np.isin(*periods[1:]).any()
        if first.isin(second).sum() < np.isin(*periods[1:]).sum():
            left, right = (
                f"{name}.to_period({periods[0]!r})"
                if isinstance(index, pd.DatetimeIndex)
                else name
                for name, index in ((left, first), (right, second))
            )
    else:
        overlap = first.isin(second).any()
    if not overlap:
        return f"{problem}, none in common", f"{b} = {b}.set_axis({a}.index)"
    if b == "y":
        return problem, f"{a}, y = {left}.align({right}, join='inner', axis=0)"
    return problem, _reorder(a, b, True)


def _reorder(a: str, b: str, unique: bool) -> str:
    if b == "coords.T":
        return f"coords = coords.loc[{a}.index, {a}.index]"
    if b.startswith("coords["):
        return f"coords = tuple(column.loc[{a}.index] for column in coords)"
    if not unique:
        return (
            f"{a}, {b} = {a}.sort_index(kind='stable'), {b}.sort_index(kind='stable')"
        )
    return f"{b} = {b}.loc[{a}.index]"
