"""The one reader of a column: what it holds, by its type and for text by its values."""

import enum
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Floats
from ..exceptions import SuspiciousInputWarning, warn
from .formats.dates import is_time, read_dates
from .numbers import is_categorical, is_missing_text, read_numbers
from .observations import Column

_NUMBER = r"[-+\N{MINUS SIGN}]?[\d., ]*\d[.,]?([eE][-+]?\d+)?"
_MEASUREMENT = re.compile(rf"{_NUMBER}|\d+-\d+-\d+")
_LIMIT = re.compile(
    rf"[<>\N{{LESS-THAN OR EQUAL TO}}\N{{GREATER-THAN OR EQUAL TO}}]=? ?{_NUMBER}"
)
# Text with more distinct numbers than this may be plain measurements.
_MOST_CODES = 20


class Kind(enum.Enum):
    """What a column holds."""

    NUMBERS = enum.auto()
    ORDERED = enum.auto()
    CLASSES = enum.auto()
    DATES = enum.auto()


class Variable(NamedTuple):
    """A column as floats, with NaN in its gaps."""

    kind: Kind
    values: Floats  # Amounts, days, or each class's place among the `classes`.
    classes: Any = ()  # In their own order if they have one, and else sorted.


def read_column(column: Column, labels: bool = False) -> Variable:
    """Read a column of any type. `labels` are classes whatever their type, and "NA" is one."""
    values = column.values
    declared = is_categorical(values.dtype)
    if not (labels or declared):
        if is_time(values):
            return Variable(Kind.DATES, read_dates(values, "days")[0])
        if values.dtype.kind not in "OSUT":
            return Variable(Kind.NUMBERS, read_numbers(values, column.description))
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(object), np.nan)
    items = pd.Series(values)
    if declared and hasattr(items.dtype, "pyarrow_dtype"):
        items = items.array.__arrow_array__().to_pandas()
    codes, classes = pd.factorize(items, sort=declared)
    if not declared:
        # Only the distinct values need cleaning.
        tidy = pd.Series(classes).map(_tidy)
        blank = tidy.eq("") if labels else tidy.map(is_missing_text).astype(bool)
        sortable = labels or all(isinstance(item, str) for item in tidy)
        merged, classes = pd.factorize(tidy.mask(blank), sort=sortable)
        codes = np.append(merged, -1)[codes]
    if not (labels or declared):
        if not _are_labels(list(classes)):
            _warn_of_codes(column, list(classes))
            return Variable(Kind.NUMBERS, read_numbers(values, column.description))
        _warn_of_none(column, items[codes < 0])
        _warn_of_spellings(column, list(classes))
    kind = Kind.ORDERED if declared and items.dtype.ordered else Kind.CLASSES
    return Variable(kind, np.where(codes < 0, np.nan, codes), classes.tolist())


def read_amounts(column: Column) -> Floats:
    """Read a column that must have an order. Ordered classes that are no numbers count from 0."""
    if is_categorical(column.values.dtype) and read_column(column).kind is Kind.ORDERED:
        with suppress(ValueError, TypeError):
            return read_numbers(column.values, column.description)
        return read_column(column).values
    return read_numbers(column.values, column.description)


def _tidy(item: Any) -> Any:
    """Return text without its padding, and in one of the forms that look alike."""
    if not isinstance(item, str):
        return item
    return " ".join(unicodedata.normalize("NFKC", item).split())


def _warn_of_spellings(column: Column, classes: list[Any]) -> None:
    seen: dict[str, str] = {}
    for name in (item for item in classes if isinstance(item, str)):
        if (first := seen.setdefault(name.casefold().rstrip(".,;"), name)) != name:
            warn(
                f"{first!r} and {name!r} in {column.description} count as two classes. If they are "
                "one, spell them alike; if they are two, astype('category').",
                SuspiciousInputWarning,
            )
            return


def _kind(item: Any) -> str:
    if isinstance(item, bytes):
        item = item.decode(errors="replace")
    if isinstance(item, enum.Enum | pd.Interval):
        return "word"
    if not isinstance(item, str) or _MEASUREMENT.fullmatch(item.strip()):
        return "number"
    return "limit" if _LIMIT.fullmatch(item.strip()) else "word"


def _are_labels(classes: list[Any]) -> bool:
    """Return whether most are words or ranges. Among measurements, "<5" is a detection limit."""
    counts = Counter(map(_kind, classes))
    open_ranges = counts["limit"] if counts["number"] <= counts["word"] else 0
    return 2 * (counts["word"] + open_ranges) > len(classes)


def _warn_of_codes(column: Column, classes: list[Any]) -> None:
    if len(classes) < 3 or not all(isinstance(item, str | bytes) for item in classes):
        return
    numbers = pd.to_numeric(pd.Series(classes), errors="coerce")
    varied = (numbers % 1).any() or 4 * len(classes) > len(column.values)
    if numbers.notna().all() and not (len(classes) > _MOST_CODES and varied):
        warn(
            f"{column.description} holds {len(classes)} distinct numbers as text, "
            f"such as {classes[0]!r}, and is used as an amount. If they are codes of classes, use "
            "astype('category'); if they are amounts, astype(float).",
            SuspiciousInputWarning,
        )


def _warn_of_none(column: Column, missing: pd.Series) -> None:
    if count := sum(
        isinstance(item, str) and item.strip().lower() == "none" for item in missing
    ):
        warn(
            f"The text 'None' in {column.description} counts as missing, at {count:,} "
            "site(s). If it is a class, use astype('category').",
            SuspiciousInputWarning,
        )
