"""Read any array or column as float64, with NaN for what is missing."""

import re
import sys
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats

_EXACT = 2**53  # Floats hold every integer up to this.
_MISSING_WORDS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}
_WITH_COMMA = re.compile(r"[-+]?[\d. ]*,[\d,.]+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}\.\d{3}")
_DATE = re.compile(
    r"(\d{1,4}[-/]\d{1,2}([-/]\d{1,4})?|\d{1,4}\.\d{1,2}\.\d{1,4}"
    r"|(\d{1,2}[- ])?[A-Z][a-z]{2,8}[- ]\d{2,4})([ T].*)?"
)


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """Test for classes of an optional library without importing it."""
    library = sys.modules.get(module)
    return library is not None and isinstance(
        value, tuple(getattr(library, name, ()) for name in classes)
    )


def is_lazy(array: Any) -> bool:
    """Return whether `array` is a Dask array."""
    return is_instance(array, "dask.array", "Array")


def as_array(values: Any, label: str) -> np.ndarray:
    """Return `values` as a NumPy array of any type; a masked array keeps its mask."""
    if isinstance(values, np.ma.MaskedArray):
        return values
    if is_lazy(values):
        return np.asanyarray(values.compute())
    try:
        if isinstance(values, list | tuple) and any(
            isinstance(item, np.ma.MaskedArray) for item in values
        ):
            return np.ma.stack(values)
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(
            f"{label} is not rectangular: give every row the same length ({error})"
        ) from None
    # NumPy turns the numbers of a mixed list into text, and NaN into "nan".
    return array.astype(object) if array.dtype.kind in "UST" else array


def read_numbers(values: Any, label: str) -> Floats:
    """Return `values` as float64. The result may be the user's own array."""
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        values = _from_pandas(values, label)
    array = as_array(values, label)
    if isinstance(array, np.ma.MaskedArray):
        _refuse_false_ties(array.compressed(), label)
        return read_numbers(
            np.where(np.ma.getmaskarray(array), np.nan, array.data), label
        )
    kind = array.dtype.kind
    if kind in "biuf":
        _refuse_false_ties(array, label)
        return array.astype(np.float64, copy=False)
    if kind == "c":
        raise ValueError(
            f"Complex data not supported: {label} is complex. Pass its real part or its "
            "magnitude."
        )
    if kind in "mM":
        raise _dates_error(label)
    items = array.ravel().tolist()
    numbers = [_read_item(item, label) for item in items]
    _refuse_thousands_points(items, label)
    if large := [
        item for item in items if isinstance(item, int) and abs(item) > _EXACT
    ]:
        _refuse_false_ties(np.array(large, dtype=object), label)
    return np.array(numbers, dtype=np.float64).reshape(array.shape)


def is_categorical(dtype: Any) -> bool:
    """Return whether a type declares its values to be classes."""
    return dtype.name.startswith(("category", "dictionary"))


def at_middles(values: Any) -> Any:
    """Return intervals as their middles, and any other column as it is."""
    if values.dtype.kind != "O" or values.ndim != 1:
        return values
    first = next((item for item in values if pd.isna(item) is not True), None)
    if not isinstance(first, pd.Interval):
        return values
    return pd.IntervalIndex(np.asarray(values, dtype=object)).mid


def is_plain(dtype: Any) -> bool:
    """Return whether every value of a type is a float64 as it stands."""
    return isinstance(dtype, np.dtype) and (
        dtype.kind in "bf" or (dtype.kind in "iu" and dtype.itemsize < 8)
    )


def is_missing_text(item: Any) -> bool:
    """Return whether `item` is text that stands for a missing value."""
    return isinstance(item, str) and item.strip().lower() in _MISSING_WORDS


def looks_like_a_date(item: Any) -> bool:
    """Return whether `item` is a date left as text."""
    return isinstance(item, str) and _DATE.fullmatch(item.strip()) is not None


def epsilon_of(values: Any) -> float:
    """Return the machine epsilon of the type that `values` are stored in."""
    dtype = getattr(values, "dtype", None)
    dtype = getattr(dtype, "numpy_dtype", dtype)
    single = isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8
    return float(np.finfo(dtype if single else np.float64).eps)


def _refuse_false_ties(array: np.ndarray, label: str) -> None:
    """Refuse integers that floats would merge, or move by much of their spread."""
    if array.dtype.kind not in "iuO" or is_plain(array.dtype) or not array.size:
        return
    if array.dtype.kind == "O" and not all(
        isinstance(item, int) for item in array.flat
    ):
        return
    low = int(array.min())
    high = int(array.max())
    if (size := max(-low, high)) <= _EXACT or low == high:
        return
    levels = np.unique(array)
    if high - low < 1e4 * size / _EXACT or not np.diff(levels.astype(float)).all():
        raise ValueError(
            f"{label} holds integers as large as {size:.3g}, which floats cannot tell apart. "
            "Subtract their minimum, or use astype(float) if the last digits do not matter."
        )


def _from_pandas(column: Any, label: str) -> np.ndarray:
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        return column.to_numpy()
    arrow = getattr(dtype, "pyarrow_dtype", None)
    if isinstance(dtype, pd.CategoricalDtype) or is_instance(
        arrow, "pyarrow", "DictionaryType"
    ):
        classes = pd.unique(pd.Series(column.to_numpy(dtype=object)).dropna())
        if not (arrow or dtype).ordered and len(classes) > 2:
            raise ValueError(
                f"{label} holds unordered classes, such as {classes[0]}. Test "
                "one 0/1 indicator per class, or use astype(float) if they are amounts."
            )
    elif dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        raise _dates_error(label)
    elif dtype.kind in "biuf":
        if dtype.kind in "iu":
            _refuse_false_ties(np.asarray(column.dropna()), label)
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return column.to_numpy(dtype=object)


def _dates_error(label: str) -> TypeError:
    return TypeError(
        f"{label} holds dates or durations, not numbers. Drop it, or name it in "
        "coords_from if it says when each row was observed."
    )


def _refuse_thousands_points(items: list[Any], label: str) -> None:
    """Refuse text such as "640" beside "1.022", which has two readings."""
    texts = [item.strip() for item in items if isinstance(item, str)]
    pointed = [text for text in texts if "." in text]
    whole = any(text.lstrip("+-").isdigit() for text in texts)
    if whole and pointed and all(map(_GROUPED.fullmatch, pointed)):
        raise ValueError(
            f"{label} holds text such as {pointed[0]!r}, whose point may be a decimal "
            "point or a thousands separator. Read the file with thousands='.', or "
            "convert the column with astype(float)."
        )


def _read_item(item: Any, label: str) -> float:
    if isinstance(item, bytes):
        item = item.decode(errors="replace")
    if isinstance(item, str):
        return _read_text(item, label)
    if item is None or item is pd.NA or item is pd.NaT or item is np.ma.masked:
        return np.nan
    try:
        return float(item)
    except TypeError as error:
        raise TypeError(
            f"{label} holds {item!r:.60}, which is not a number ({error}). Drop it or "
            "convert it."
        ) from None


def _read_text(item: str, label: str) -> float:
    text = item.strip().replace("\N{MINUS SIGN}", "-")
    if text.lower() in _MISSING_WORDS:
        return np.nan
    try:
        if "_" not in text:  # Python alone reads the label "12_3" as 123.
            return float(text)
    except ValueError:
        pass
    if _WITH_COMMA.fullmatch(text):
        advice = (
            "Its comma may be a decimal comma or a thousands separator: read the file "
            "with decimal=',' or thousands=','."
        )
    elif text[0] in "<>\N{LESS-THAN OR EQUAL TO}\N{GREATER-THAN OR EQUAL TO}":
        advice = (
            "It looks like a detection limit: replace such values with a number, or "
            "with NaN to leave them out."
        )
    elif _DATE.fullmatch(text):
        advice = (
            "These look like dates left as text: to use them as coordinates, parse them "
            "with to_datetime."
        )
    else:
        advice = (
            "Drop the column, encode it as numbers, or, if this text marks a missing "
            "value, list it in read_csv's na_values."
        )
    raise ValueError(
        f"{label} holds text that is not a number, such as {item!r:.60}. {advice}"
    )
