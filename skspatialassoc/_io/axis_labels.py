"""The labels along an axis, whatever holds them, and the form in which two axes' compare.

Each step on the labels also extends a line of code that does the same, for errors to offer.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .formats.dates import Calendar, read_calendar
from .numbers import epsilon_of, is_instance

_FORMATS = {"Y": "%Y", "M": "%Y-%m", "D": "%Y-%m-%d"}
# Numbers this share of a step apart are one label, written with other digits.
_STEP_SHARE = 0.05
FIFTH_DECIMAL = 1e-5


class AxisLabels(NamedTuple):
    """The labels along one axis of an argument, and code in the terms of its container."""

    name: str  # The argument, as the user would type it.
    size: int
    labels: pd.Index | None = None  # None where only positions count.
    read: str = ""  # Gives the labels, if the container has any.
    # These follow the name, with {} for a mask, or for new labels. A container may lack the last.
    select: str = "[{}]"
    relabel: str = ""
    reindex: str = ""
    # The units and calendar of undecoded times.
    encoding: tuple[str, str] | None = None
    places: Any = None  # The geometries or coordinates that rows carry.

    def code(self, *steps: tuple[str, str]) -> str:
        """Return the argument after some steps, each a template and what fills it."""
        return self.name + "".join(form.replace("{}", text) for form, text in steps)


class Keys(NamedTuple):
    """Labels in a form that compares with another's, and the code that gives it."""

    values: pd.Index
    code: str


def axis_of(data: Any, axis: Any, name: str, coordinate: Any = None) -> AxisLabels:
    """Describe a numbered axis, or a dimension of a DataArray by its or another `coordinate`."""
    if is_instance(data, "xarray", "DataArray"):
        coordinate = axis if coordinate is None else coordinate
        return _dimension_of(data, axis, name, coordinate)
    if is_instance(data, "anndata", "AnnData"):
        labels = data.obs_names
        return AxisLabels(name, len(labels), labels, f"{name}.obs_names")
    select = "[" + ":, " * axis + "{}]"
    if not isinstance(data, pd.Series | pd.DataFrame):
        return AxisLabels(name, np.shape(data)[axis], select=select)
    labels = data.axes[axis]
    which = "columns" if axis else "index"
    return AxisLabels(
        name,
        len(labels),
        None if is_default(labels) else labels,
        read=f"{name}.{which}",
        select=f".iloc{select}",
        relabel=f".set_axis({{}}, axis={axis})",
        reindex=f".reindex({which}={{}})",
    )


def _dimension_of(data: Any, dim: Any, name: str, coordinate: Any) -> AxisLabels:
    select = f".isel({{{dim!r}: {{}}}})"
    relabel = f".assign_coords({{{coordinate!r}: ({dim!r}, {{}})}})"
    bare = AxisLabels(name, data.sizes[dim], select=select, relabel=relabel)
    if coordinate not in data.coords:
        return bare
    attrs = data[coordinate].attrs
    units = str(attrs.get("units"))
    undecoded = " since " in units and data[coordinate].dtype.kind in "iuf"
    as_index = "" if coordinate == dim else f".swap_dims({{{dim!r}: {coordinate!r}}})"
    back = as_index and f".swap_dims({{{coordinate!r}: {dim!r}}})"
    return bare._replace(
        labels=data[coordinate].to_index(),
        read=f"{name}[{coordinate!r}].to_index()",
        reindex=f"{as_index}.reindex({{{coordinate!r}: {{}}}}){back}",
        encoding=(units, attrs.get("calendar", "standard")) if undecoded else None,
    )


def comparable(first: AxisLabels, second: AxisLabels) -> tuple[Keys, Keys] | None:
    """Return two axes' labels in one form; None where they say nothing of each other."""
    if first.labels is None or second.labels is None:
        return _as_counts(first, second)
    if first.encoding and second.encoding and first.encoding != second.encoding:
        raise _undecoded_error(first, second)
    a = Keys(first.labels, first.read)
    b = Keys(second.labels, second.read)
    if a.values.equals(b.values):
        return a, b
    if is_dated(a.values) or is_dated(b.values):
        return _as_dates(_text_as_dates(a), _text_as_dates(b))
    a, b = _of_one_type(a, b)
    if a.values.dtype.kind in "iuf" and b.values.dtype.kind in "iuf":
        b = _snapped(b, a)
    says_when = are_years(a.values) and are_years(b.values)
    return (a, b) if says_when or a.values.isin(b.values).any() else None


def are_close(
    own: np.ndarray, wanted: np.ndarray, slack: float, wraps: bool = False
) -> bool:
    """Return whether numbers agree but for `slack` and rounding; longitudes if it `wraps`."""
    size = np.nanmax(np.abs(wanted), initial=0) + 360 * wraps
    apart = own.astype(float) - wanted
    apart = (apart + 180) % 360 - 180 if wraps else apart
    near = np.abs(apart) <= slack + max(epsilon_of(own), epsilon_of(wanted)) * size
    return bool((near | (np.isnan(own) & np.isnan(wanted))).all())


def step_of(values: np.ndarray) -> float:
    """Return the least gap between numbers."""
    gaps = np.diff(np.unique(values[~np.isnan(values)]).astype(float))
    return float(gaps.min()) if len(gaps) else FIFTH_DECIMAL / _STEP_SHARE


def is_default(index: pd.Index) -> bool:
    """Return whether an index only counts its rows."""
    return index.equals(pd.RangeIndex(len(index)))


def is_dated(index: pd.Index | None) -> bool:
    """Return whether an index holds dates or periods."""
    if index is None or index.nlevels > 1:
        return False
    return read_calendar(index[:2]) is not None


def are_years(labels: Any) -> bool:
    """Return whether labels are whole numbers that can only be years."""
    if labels.dtype.kind not in "iuf" or not len(labels):
        return False
    years = np.asarray(labels, float)
    return bool(((years % 1 == 0) & (years >= 1500) & (years <= 2500)).all())


def _is_yearly(dates: Calendar) -> bool:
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
    if a is not None and _is_yearly(a) and are_years(second):
        return "Y", a.year, np.asarray(second, float)
    if b is not None and _is_yearly(b) and are_years(first):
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


def _of_one_type(a: Keys, b: Keys) -> tuple[Keys, Keys]:
    """Compare numbers with text, which a file makes of numbered stations."""
    numeric = [k.values.dtype.kind in "iuf" for k in (a, b)]
    if numeric[0] == numeric[1] or a.values.nlevels + b.values.nlevels > 2:
        return a, b
    number = "float64" if "f" in (a.values.dtype.kind, b.values.dtype.kind) else "int64"
    try:
        return _as_type(a, number), _as_type(b, number)
    except (TypeError, ValueError, OverflowError):
        return _as_type(a, "str"), _as_type(b, "str")


def _as_type(keys: Keys, dtype: str) -> Keys:
    return Keys(keys.values.astype(dtype), f"{keys.code}.astype({dtype!r})")


def _snapped(own: Keys, wanted: Keys) -> Keys:
    """Replace numbers by the `wanted` ones, if they are those with other digits."""
    a = np.asarray(wanted.values)
    b = np.asarray(own.values)
    if len(a) != len(b) or np.array_equal(np.sort(a), np.sort(b)):
        return own
    if not are_close(np.sort(b), np.sort(a), _STEP_SHARE * step_of(a)):
        return own
    ranks = b.argsort(kind="stable").argsort()
    code = f"{wanted.code}.sort_values()[{own.code}.argsort().argsort()]"
    return Keys(wanted.values.sort_values()[ranks], code)


def _as_counts(first: AxisLabels, second: AxisLabels) -> tuple[Keys, Keys] | None:
    """Take the labels 0, 1, 2, ... of a table at their word where the other has them shuffled."""
    labels = second.labels if first.labels is None else first.labels
    if labels is None or not (first.read and second.read) or first.size != second.size:
        return None
    if not len(labels) or not str(labels[0]).isdigit():
        return None
    counting = pd.RangeIndex(first.size)
    a = Keys(counting if first.labels is None else labels, first.read)
    b = Keys(counting if second.labels is None else labels, second.read)
    a, b = _of_one_type(a, b)
    shuffled = a.values.sort_values().equals(b.values.sort_values())
    return (a, b) if shuffled and not a.values.equals(b.values) else None


def _undecoded_error(*axes: AxisLabels) -> ValueError:
    steps = ["import cftime"]
    for each in axes:
        assert each.encoding is not None
        units, calendar = each.encoding
        numbers = f"{each.read}.values"
        if units.startswith("year"):
            numbers += " * 12"
        # Only this calendar has months of one length.
        if units.startswith(("year", "month")):
            units = f"months since {units.partition(' since ')[2]}"
            calendar = "360_day"
        dates = f"cftime.num2date({numbers}, {units!r}, {calendar!r})"
        steps.append(f"{each.name} = {each.code((each.relabel, dates))}")
    return ValueError(
        f"The times of {axes[0].name} and {axes[1].name} are numbers in different units or "
        f"calendars, so equal numbers are other dates. Decode them: `{'; '.join(steps)}`."
    )


def _as_dates(a: Keys, b: Keys) -> tuple[Keys, Keys] | None:
    """Compare instants where both have some alike, and else years, months or days."""
    if not all(is_dated(k.values) or are_years(k.values) for k in (a, b)):
        return None
    a, b = (_as_stamps(k) for k in (a, b))
    stamped = all(isinstance(k.values, pd.DatetimeIndex) for k in (a, b))
    periods = period_numbers(a.values, b.values)
    if stamped and (a.values.tz or b.values.tz):
        instants = _in_utc(a), _in_utc(b)
        both_zoned = a.values.tz is not None and b.values.tz is not None
        if periods and instants[0].values.isin(instants[1].values).any():
            return instants
        in_utc = instants[0].values
        local = a.values.tz_localize(None)
        if not periods and (both_zoned or in_utc.equals(instants[1].values)):
            return instants
        if not periods and local.equals(b.values.tz_localize(None)):
            return a, a._replace(code=b.code)
    if periods and stamped and not (a.values.tz or b.values.tz):
        alike = a.values.isin(b.values)
        if alike.any() and np.array_equal(alike, np.isin(*periods[1:])):
            return a, b
    if periods:
        return _as_text(a, _FORMATS[periods[0]]), _as_text(b, _FORMATS[periods[0]])
    if stamped:
        return a, b
    return _as_text(a, "%Y-%m-%d %H:%M:%S"), _as_text(b, "%Y-%m-%d %H:%M:%S")


def _text_as_dates(keys: Keys) -> Keys:
    """Read dates that a file left as text, or that are Python's own objects."""
    if keys.values.inferred_type not in ("string", "date", "datetime"):
        return keys
    try:
        dates = pd.to_datetime(keys.values, format="ISO8601")
    except (TypeError, ValueError):
        return keys
    return Keys(dates, f"{keys.code}.astype(str).astype('M8[s]')")


def _as_stamps(keys: Keys) -> Keys:
    if isinstance(keys.values, pd.PeriodIndex):
        return Keys(keys.values.to_timestamp(), f"{keys.code}.to_timestamp()")
    return keys


def _in_utc(keys: Keys) -> Keys:
    if keys.values.tz is None:
        return keys
    return Keys(keys.values.tz_convert(None), f"{keys.code}.tz_convert(None)")


def _as_text(keys: Keys, form: str) -> Keys:
    values = keys.values
    if are_years(values):
        return _as_type(_as_type(keys, "int"), "str")
    if hasattr(values, "strftime"):
        return Keys(values.strftime(form), f"{keys.code}.strftime({form!r})")
    code = f"{keys.code}.map(lambda date: date.strftime({form!r}))"
    return Keys(values.map(lambda date: date.strftime(form)), code)
