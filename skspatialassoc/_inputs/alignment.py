"""Whether the labelled rows of several inputs correspond, and the code that aligns them."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .formats.dates import Calendar, read_calendar

_REPEATED_LABELS = (
    "Their labels repeat, so take both from one table, with its missing values"
)


class RowLabels(NamedTuple):
    """What says which site each row of an argument is."""

    index: pd.Index | None  # type: ignore[assignment]
    places: Any = None  # Geometries, or coordinates.


def is_dated(index: pd.Index | None) -> bool:
    """Return whether an index holds dates or periods."""
    return (
        index is not None
        and index.nlevels == 1
        and read_calendar(index[:2]) is not None
    )


def are_years(labels: Any) -> bool:
    """Return whether labels are whole numbers that can only be years."""
    if labels.dtype.kind not in "iuf" or not len(labels):
        return False
    years = np.asarray(labels, float)
    return bool(((years % 1 == 0) & (years >= 1500) & (years <= 2500)).all())


def is_yearly(dates: Calendar) -> bool:
    """Return whether no two dates are in one year."""
    return len(np.unique(dates.year)) == len(dates.year)


def period_numbers(
    first: Any, second: Any
) -> tuple[str, np.ndarray, np.ndarray] | None:
    """Number two series' dates by the year, month or day, if each has one stamp in it.

    The unit comes first, as pandas abbreviates it.
    """
    a = read_calendar(first)
    b = read_calendar(second)
    if a is not None and is_yearly(a) and are_years(second):
        return "Y", a.year, np.asarray(second, float)
    if b is not None and is_yearly(b) and are_years(first):
        return "Y", np.asarray(first, float), b.year
    if a is None or b is None:
        return None
    units = {a.unit(), b.unit()}
    if units == {"years"}:
        return "Y", a.year, b.year
    if "days" not in units:
        return "M", a.months, b.months
    days = a.months * 32 + a.day, b.months * 32 + b.day
    return ("D", *days) if all(len(np.unique(d)) == len(d) for d in days) else None


def align(rows: dict[str, RowLabels], as_coordinates: bool = False) -> None:
    """Refuse arguments, by name, whose labels or places say that their rows do not correspond."""
    for (a, first), (b, second) in combinations(rows.items(), 2):
        if first.index is not None and second.index is not None:
            found = _compare(a, first.index, b, second.index, as_coordinates)
            if found:
                advice = f"Align them: `{found[1]}`" if found[1] else _REPEATED_LABELS
                raise ValueError(
                    f"The indexes of {a} and {b} hold {found[0]}, so pairing rows by position "
                    f"would mix sites up. {advice}. If the positions are right, pass to_numpy()."
                )
        _compare_places(a, first.places, b, second.places)


def align_tables(data: Any, template: Any, name: str, other: str) -> None:
    """Do the same for the rows and the columns of two DataFrames whose cells are paired."""
    if not (isinstance(data, pd.DataFrame) and isinstance(template, pd.DataFrame)):
        return
    align({other: RowLabels(template.index), name: RowLabels(data.index)})
    if (
        not data.columns.equals(template.columns)
        and data.columns.isin(template.columns).any()
    ):
        raise ValueError(
            f"The columns of {name} are not those of {other}, so pairing them by position would "
            f"mix cells up. Align them: `{name} = {name}.reindex(columns={other}.columns)`."
        )


def _compare(
    a: str, first: pd.Index, b: str, second: pd.Index, as_coordinates: bool
) -> tuple[str, str] | None:
    """Return what is wrong with two indexes, and the code that mends it."""
    if first.equals(second):
        return None
    dated = is_dated(first) and is_dated(second)
    one_is_dated = is_dated(first) != is_dated(second)
    if one_is_dated and (years := period_numbers(first, second)):
        return _compare_years(a, b, is_dated(first), *years[1:])
    if len(first) == len(second) and first.nlevels == second.nlevels:
        if first.isin(second).all() and second.isin(first).all():
            if list(first) == list(second):
                return None
            if (
                not first.sort_values().equals(second.sort_values())
                and not second.is_unique
            ):
                return "the same labels, in other numbers", ""
            return "the same labels in another order", _reorder(a, b, second.is_unique)
    elif not dated and not (as_coordinates and len(first) == len(second)):
        return None
    problem = "different dates"
    left = a
    right = b.removesuffix(".T")
    if not dated:
        if not as_coordinates:
            return _compare_labels(a, first, b, second)
        if is_default(second):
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
        return f"{problem}, none in common", _nearest_or_by_position(
            a, first, b, second
        )
    if b == "y":
        return problem, f"{a}, y = {left}.align({right}, join='inner', axis=0)"
    return problem, _reorder(a, b, True)


def _compare_years(
    a: str, b: str, first_is_dated: bool, first: np.ndarray, second: np.ndarray
) -> tuple[str, str] | None:
    """Do the same for years as numbers against yearly dates."""
    if np.array_equal(first, second):
        return None
    if not np.isin(first, second).any():
        return "different years, none in common", f"{b} = {b}.set_axis({a}.index)"
    dated = a if first_is_dated else b
    code = f"{dated} = {dated}.set_axis({dated}.index.year)"
    if b == "y":
        return "different years", f"{code}; {a}, y = {a}.align(y, join='inner', axis=0)"
    return "different years", f"{code}; {_reorder(a, b, True)}"


def is_default(index: pd.Index) -> bool:
    """Return whether an index only counts its rows."""
    return index.equals(pd.RangeIndex(len(index)))


def _compare_labels(
    a: str, first: pd.Index, b: str, second: pd.Index
) -> tuple[str, str] | None:
    """Find labels that two indexes of one length share, at different positions."""
    if is_default(first) or is_default(second):
        return None
    shared = first.isin(second) | second.isin(first)
    if list(first[shared]) == list(second[shared]):
        return None
    problem = "partly the same labels, at different positions"
    if not second.is_unique:
        return problem, ""
    if b == "coords.T":
        return problem, f"coords = coords.reindex(index={a}.index, columns={a}.index)"
    if b.startswith("coords["):
        return (
            problem,
            f"coords = tuple(column.reindex({a}.index) for column in coords)",
        )
    return problem, f"{b} = {b}.reindex({a}.index)"


def _nearest_or_by_position(a: str, first: pd.Index, b: str, second: pd.Index) -> str:
    """Return the code for indexes that share no label: as of two clocks, or of two spans."""
    stamps = isinstance(first, pd.DatetimeIndex) and isinstance(
        second, pd.DatetimeIndex
    )
    comparable = (
        stamps and (first.tz is None) == (second.tz is None) and second.is_unique
    )
    if (
        comparable
        and len(second) > 1
        and first.min() < second.max()
        and second.min() < first.max()
    ):
        half_step = second.sort_values().diff().median().total_seconds() / 2
        return (
            f"{b} = {b}.sort_index().reindex({a}.index, method='nearest', "
            f"tolerance='{half_step:f}s')"
        )
    return f"{b} = {b}.set_axis({a}.index)"


def _compare_places(a: str, own: Any, b: str, other: Any) -> None:
    if own is None or other is None or hasattr(own, "crs") != hasattr(other, "crs"):
        return
    if len(own) != len(other):
        return
    advice = "Join the two by place, as with sjoin_nearest"
    if hasattr(own, "crs"):
        other = other.to_crs(own.crs) if own.crs and other.crs else other
        # A point may stand for the polygon that it lies in.
        slack = 1e-4 * np.ptp(own.total_bounds.reshape(2, 2), axis=0).max()
        low, high = np.split(own.bounds.to_numpy(), 2, axis=1)
        other_low, other_high = np.split(other.bounds.to_numpy(), 2, axis=1)
        apart = ((other_low > high + slack) | (other_high < low - slack)).any(axis=1)
    else:
        own, other = (np.asarray(places, float)[:, :2] for places in (own, other))
        apart = ~np.isclose(own, other, equal_nan=True).all(axis=1)
        advice = (
            f"Take the nearest: `from scipy.spatial import KDTree; {b} = "
            f"{b}[KDTree({b}.obsm['spatial']).query({a}.obsm['spatial'])[1]]`"
        )
    if apart.any():
        raise ValueError(
            f"The rows of {a} and {b} lie at different places, first at position {apart.argmax()}, "
            f"so pairing them would mix sites up. {advice}. If the positions are right, pass {b} "
            "without its coordinates."
        )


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
