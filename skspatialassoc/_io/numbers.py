"""Read any array or column as float64, with NaN for what is missing."""

import re
import sys
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats

_EXACT = 2**53  # Floats hold every integer up to this.
_NO_THOUSANDS = r"\.(?!\d{3}\b)|\b0\."
MISSING_WORDS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """Test for classes of an optional library without importing it."""
    library = sys.modules.get(module)
    kinds = tuple(getattr(library, name, ()) for name in classes)
    return library is not None and isinstance(value, kinds)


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
        if isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values)):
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
        filled = np.where(np.ma.getmaskarray(array), np.nan, array.data)
        return read_numbers(filled, label)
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
    items = pd.Series(list(map(tidy, array.ravel())), dtype=object)
    numbers = to_numbers(items)
    for item in items[np.isnan(numbers) & items.notna().to_numpy()]:
        _refuse_item(item, label)
    texts = "\n".join(item for item in items if isinstance(item, str))
    has_both = re.search(r"(?m)^\d+$", texts) and "." in texts
    if has_both and not re.search(_NO_THOUSANDS, texts):
        raise ValueError(
            f"{label} holds text whose points may separate thousands, as in '1.022'. Read the "
            "file with thousands='.', or convert the column with astype(float)."
        )
    beyond = array.ravel()[abs(numbers) >= _EXACT]
    if large := [item for item in beyond if isinstance(item, int)]:
        _refuse_false_ties(np.array(large, dtype=object), label)
    return numbers.reshape(array.shape)


def to_numbers(items: pd.Series) -> Floats:
    """Return NaN for each item that is no number."""
    return pd.to_numeric(items, errors="coerce").to_numpy(float, na_value=np.nan)


def tidy(item: Any) -> Any:
    """Return text without its padding, and in one of the forms that look alike."""
    if isinstance(item, bytes):
        item = item.decode(errors="replace")
    if not isinstance(item, str):
        return item
    return " ".join(unicodedata.normalize("NFKC", item).split())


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
    kind = dtype.kind if isinstance(dtype, np.dtype) else "O"
    return kind in "bf" or (kind in "iu" and dtype.itemsize < 8)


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
    if array.dtype.kind == "O" and not all(isinstance(v, int) for v in array.flat):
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
    if is_categorical(dtype):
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


def _refuse_item(item: Any, label: str) -> None:
    """Refuse what is no number, unless it stands for a gap."""
    if item is np.ma.masked or str(item).lower() in MISSING_WORDS:
        return
    if not isinstance(item, str):
        raise TypeError(
            f"{label} holds {item!r:.60}, but each argument must be a string or a real number. "
            "Drop it or convert it."
        )
    raise ValueError(
        f"{label} holds text that is not a number, such as {item!r:.60}. For decimal commas, read "
        "the file with decimal=','. To make other text missing, such as a detection limit, use "
        "pd.to_numeric(column, errors='coerce'); for dates, pd.to_datetime(column); for classes, "
        "column.astype('category')."
    )
