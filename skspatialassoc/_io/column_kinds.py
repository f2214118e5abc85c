"""The one reader of a column: what it holds, by its type and for text by its values."""

import enum
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from .._typing import Floats
from .formats.dates import is_time, read_dates
from .numbers import is_categorical, read_numbers, tidy, to_numbers
from .observations import Column

# Up to so many distinct numbers may be codes of classes.
MOST_CODES = 20
# Text is classes if each value occurs so often on average, unless it has more numbers than that.
_REPEATS = 3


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
    """Read a column of any type. `labels` are classes whatever their type."""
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
    if items.dtype == object and not all(map(is_hashable, items.to_numpy())):
        raise ValueError(
            f"{column.description} holds lists. Make a column of each entry."
        )
    codes, classes = pd.factorize(items, sort=declared)
    if not declared:
        # Only the distinct values need cleaning.
        names = pd.Series(classes).map(tidy)
        sortable = labels or all(isinstance(item, str) for item in names)
        merged, classes = pd.factorize(names.mask(names.eq("")), sort=sortable)
        codes = np.append(merged, -1)[codes]
        if not (labels or _are_classes(pd.Series(classes), int((codes >= 0).sum()))):
            return Variable(Kind.NUMBERS, read_numbers(values, column.description))
    kind = Kind.ORDERED if declared and items.dtype.ordered else Kind.CLASSES
    return Variable(kind, np.where(codes < 0, np.nan, codes), classes.tolist())


def _are_classes(distinct: pd.Series, n_known: int) -> bool:
    """Apply the one rule for text to its `distinct` values."""
    if not any(isinstance(item, str) for item in distinct):
        return any(isinstance(item, enum.Enum | pd.Interval) for item in distinct)
    # Decimal commas count as numbers here, so that they are refused and not taken for classes.
    text = distinct.astype(str)
    is_number = ~np.isnan(to_numbers(text.str.replace(",", ".")))
    has_commas = (is_number & text.str.contains(",")).mean() > 0.5
    repeats = n_known >= _REPEATS * len(text)
    return repeats and is_number.sum() <= MOST_CODES and not has_commas


def read_amounts(column: Column) -> Floats:
    """Read a column that must have an order. Ordered classes that are no numbers count from 0."""
    if is_categorical(column.values.dtype) and read_column(column).kind is Kind.ORDERED:
        with suppress(ValueError, TypeError):
            return read_numbers(column.values, column.description)
        return read_column(column).values
    return read_numbers(column.values, column.description)
