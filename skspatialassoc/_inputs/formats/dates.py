"""Dates, periods and durations as one numeric coordinate."""

from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Floats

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


def read_dates(column: Any, unit: str | None = None) -> tuple[Floats, str] | None:
    """Return a column of times as numbers and their unit, or None for other columns.

    Monthly and yearly series count in periods, and all others in days. `unit`
    overrides that choice, so that held-out rows are measured as the training
    rows were.
    """
    index = _as_time_index(column)
    if index is None:
        return None
    if isinstance(index, pd.PeriodIndex):
        code = index.freqstr.lstrip("0123456789").split("-")[0]
        return np.where(index.isna(), np.nan, index.asi8), _PERIOD_UNITS.get(code, code)
    if isinstance(index, pd.TimedeltaIndex):
        return _in_days(index), "days"
    local = index.tz_localize(None)
    unit = unit or _calendar_unit(local.dropna().unique())
    if unit in ("months", "years"):
        months = (local.year * 12 + local.month).to_numpy(dtype=float)
        return (months - np.nanmin(months)) / (12 if unit == "years" else 1), unit
    # A daily series stays regular when the clocks change; others keep true time.
    daily = (local - local.normalize()).nunique() == 1
    stamps = local if daily else index
    return _in_days(stamps - stamps.min()), "days"


def _as_time_index(column: Any) -> pd.Index | None:
    dtype = column.dtype
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column)
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind in "mM":
        column, dtype = column.to_numpy(dtype=object, na_value=None), np.dtype(object)
    kind = {"M": "datetime", "m": "timedelta"}.get(dtype.kind)
    if dtype == np.dtype(object):
        kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind == "period":
        return pd.PeriodIndex(column)
    if kind == "timedelta":
        return pd.TimedeltaIndex(column)
    if kind not in ("datetime", "datetime64", "date"):
        return None
    try:
        return pd.DatetimeIndex(column)
    except (TypeError, ValueError):  # Offsets that differ, as across a clock change.
        stamps = pd.Series(column).dropna()
        if any(getattr(stamp, "tzinfo", None) is None for stamp in stamps):
            raise ValueError(
                "The coordinates mix dates with and without a time zone. Give all of "
                "them one, or none."
            ) from None
        return pd.DatetimeIndex(pd.to_datetime(column, utc=True))


def _calendar_unit(stamps: pd.DatetimeIndex) -> str:
    if len(stamps) < 2:
        return "days"
    months = stamps.year * 12 + stamps.month
    play = min(np.ptp(stamps.day), np.ptp(stamps.days_in_month - stamps.day))
    if play > _DAYS_OF_PLAY or not months.is_unique:
        return "days"
    return "years" if stamps.month.nunique() == 1 else "months"


def _in_days(durations: pd.TimedeltaIndex) -> Floats:
    return (durations / pd.Timedelta(days=1)).to_numpy(dtype=float)
