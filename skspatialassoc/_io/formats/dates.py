"""Dates in any calendar, periods and durations as one numeric coordinate."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats, Mask
from ..numbers import is_instance

_PERIOD_UNITS = {
    "Y": "years",
    "A": "years",
    "Q": "quarters",
    "M": "months",
    "W": "weeks",
    "D": "days",
    "B": "business days",
    "h": "hours",
    "H": "hours",
    "min": "minutes",
    "s": "seconds",
}
# Stamps of a monthly series wander this far: weekends, and the middle of a month.
_DAYS_OF_PLAY = 3
_YEARS = {"360_day": 360, "noleap": 365, "all_leap": 366}
_KINDS = ("datetime", "datetime64", "date", "period", "timedelta")


class Calendar(NamedTuple):
    """The fields of dates, with NaN where one is missing."""

    year: Floats
    month: Floats
    day: Floats
    days_in_month: Floats
    days: Floats  # Since the first date.
    phase: Floats  # The share of its year that has passed.

    @property
    def months(self) -> Floats:
        """The months since the year 0."""
        return self.year * 12 + self.month

    def select(self, keep: Mask | None) -> "Calendar":
        """Return some of the dates; None keeps all."""
        return self if keep is None else Calendar(*(field[keep] for field in self))

    def unit(self) -> str:
        """Return "years" or "months" for one stamp in each, and else "days"."""
        first = np.unique(self.days, return_index=True)[1]
        first = first[~np.isnan(self.days[first])]
        if len(first) < 2:
            return "days"
        day = self.day[first]
        play = min(np.ptp(day), np.ptp(self.days_in_month[first] - day))
        if play > _DAYS_OF_PLAY or not np.diff(self.months[first]).all():
            return "days"
        return "months" if np.ptp(self.month[first]) else "years"


def is_time(column: Any) -> bool:
    """Return whether a column holds dates, periods or durations."""
    dtype = column.dtype
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return True
    if dtype != np.dtype(object):
        return False
    flat = np.ravel(column)
    if _is_model_calendar(flat):
        return True
    return pd.api.types.infer_dtype(flat, skipna=True) in _KINDS


def is_ordered(labels: pd.Index) -> bool:
    """Return whether labels are numbers or times."""
    return labels.dtype.kind in "iuf" or is_time(labels)


def read_dates(column: Any, unit: str | None = None) -> tuple[Floats, str]:
    """Return a column of times as numbers, and their unit.

    Monthly and yearly series count in periods, and all others in days. `unit`
    overrides that choice, so that held-out rows are measured as the training
    rows were.
    """
    index = _as_time_index(column)
    if isinstance(index, pd.PeriodIndex):
        code = index.freqstr.lstrip("0123456789").split("-")[0]
        return np.where(index.isna(), np.nan, index.asi8), _PERIOD_UNITS.get(code, code)
    dates = read_calendar(index)
    if dates is None:
        return (index / pd.Timedelta(days=1)).to_numpy(dtype=float), "days"
    unit = unit or dates.unit()
    if unit in ("months", "years"):
        months = dates.months - np.nanmin(dates.months)
        return months / (12 if unit == "years" else 1), unit
    return dates.days, "days"


def read_calendar(column: Any) -> Calendar | None:
    """Return the fields of dates or periods; None for any other column."""
    index = _as_time_index(column) if is_time(column) else None
    if index is None or isinstance(index, pd.TimedeltaIndex):
        return None
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        local = index.tz_localize(None)
        # A daily series stays regular when the clocks change; others keep true time.
        daily = (local - local.normalize()).nunique() == 1
        days = _days_since_first(local if daily else index)
        phase = (local.day_of_year - 0.5) / (365 + local.is_leap_year)
        fields = local.year, local.month, local.day, local.days_in_month, days, phase
        return Calendar(*np.array(fields, dtype=float))
    start = min(index)
    elapsed = [(t - start).total_seconds() / 86_400 for t in index]
    phase = [(t.dayofyr - 0.5) / _YEARS.get(start.calendar, 365.25) for t in index]
    parts = [(t.year, t.month, t.day, t.daysinmonth) for t in index]
    return Calendar(*np.column_stack([parts, elapsed, phase]).T)


def _is_model_calendar(column: Any) -> bool:
    return len(column) > 0 and is_instance(next(iter(column)), "cftime", "datetime")


def _as_time_index(column: Any) -> pd.Index:
    dtype = column.dtype
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column)
    if isinstance(dtype, pd.ArrowDtype):
        column = column.to_numpy(dtype=object, na_value=None)
        dtype = np.dtype(object)
    kind = {"M": "datetime", "m": "timedelta"}.get(dtype.kind)
    if dtype == np.dtype(object):
        if _is_model_calendar(column):
            return pd.Index(np.asarray(column), dtype=object)
        kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "period":
        return pd.PeriodIndex(column)
    if kind == "timedelta":
        return pd.TimedeltaIndex(column)
    try:
        return pd.DatetimeIndex(column)
    except pd.errors.OutOfBoundsDatetime:
        # pandas 2 makes nanoseconds of Python's dates.
        return pd.DatetimeIndex(np.array(column, dtype="M8[us]"))
    except (TypeError, ValueError):  # Offsets that differ, as across a clock change.
        stamps = pd.Series(column).dropna()
        if any(getattr(stamp, "tzinfo", None) is None for stamp in stamps):
            raise ValueError(
                "The coordinates mix dates with and without a time zone. Give all of "
                "them one, or none."
            ) from None
        return pd.DatetimeIndex(pd.to_datetime(column, utc=True))


def _days_since_first(stamps: pd.DatetimeIndex) -> Floats:
    """Subtract whole days and their rests apart, as nanoseconds overflow in 292 years."""
    known = ~stamps.isna()
    found = np.full(len(stamps), np.nan)
    if known.any():
        per_day = np.timedelta64(1, "D") // np.timedelta64(1, stamps.unit)
        whole, rest = np.divmod(stamps.asi8[known], per_day)
        first = stamps.asi8[known].argmin()
        found[known] = whole - whole[first] + (rest - rest[first]) / per_day
    return found


def describe_swapped(column: Any, name: str) -> str:
    """Return why dates make far more sense with day and month changed round, or ""."""
    if (dates := read_calendar(column)) is None:
        return ""
    year, month, day = np.array(dates[:3])[:, ~np.isnan(dates.year)]
    if len(year) < 8:
        return ""
    # The first of each month becomes the first twelve days of each January.
    one_month = not np.ptp(month) and np.ptp(year) and set(day) == set(range(1, 13))
    as_read = np.diff(year * 400 + month * 32 + day)
    turned = np.where(day <= 12, day * 32 + month, month * 32 + day)
    swapped = np.diff(year * 400 + turned)
    if one_month or (as_read.min() < 0 < as_read.max() and swapped.min() >= 0):
        return (
            f"The dates of {name} look as if their day and month were swapped. Read them with "
            "pd.to_datetime(dates, dayfirst=True), or with an explicit format. If they are right, "
            "set check_input=False."
        )
    return ""
