"""Whether a covariate holds classes or amounts: by its type, and for text by its values."""

import enum
import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Floats
from ..exceptions import SuspiciousInputWarning, warn
from .numbers import is_categorical, is_missing_text
from .observations import Column

_NUMBER = r"[-+\N{MINUS SIGN}]?[\d., ]*\d[.,]?([eE][-+]?\d+)?"
_MEASUREMENT = re.compile(rf"{_NUMBER}|\d+-\d+-\d+")
_LIMIT = re.compile(
    rf"[<>\N{{LESS-THAN OR EQUAL TO}}\N{{GREATER-THAN OR EQUAL TO}}]=? ?{_NUMBER}"
)
# Text with more distinct numbers than this may be plain measurements.
_MOST_CODES = 20


def read_classes(column: Column) -> Floats | None:
    """Return the class of each site, numbered from 0, or None for amounts."""
    declared = is_categorical(column.values.dtype)
    if not declared and column.values.dtype.kind not in "OSUT":
        return None
    items = pd.Series(np.ma.filled(np.ma.asarray(_as_objects(column.values)), np.nan))
    texts = items
    if not declared:
        texts = items.mask(items.map(is_missing_text).astype(bool)).map(_tidy)
    codes, classes = pd.factorize(texts)
    if not declared:
        if not _are_labels(list(classes)):
            _warn_of_codes(column, list(classes))
            return None
        _warn_of_none(column, items[codes < 0])
        _warn_of_spellings(column, list(classes))
    return np.where(codes < 0, np.nan, codes)


def _as_objects(values: Any) -> Any:
    return (
        values.astype(object)
        if isinstance(values, np.ndarray)
        else np.asarray(values, object)
    )


def _tidy(item: Any) -> Any:
    """Return text without its padding, and in one of the forms that look alike."""
    return (
        " ".join(unicodedata.normalize("NFKC", item).split())
        if isinstance(item, str)
        else item
    )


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
            f"The covariate in {column.description} holds {len(classes)} distinct numbers as text, "
            f"such as {classes[0]!r}, and is used as an amount. If they are codes of classes, use "
            "astype('category'); if they are amounts, astype(float).",
            SuspiciousInputWarning,
        )


def _warn_of_none(column: Column, missing: pd.Series) -> None:
    if count := sum(
        isinstance(item, str) and item.strip().lower() == "none" for item in missing
    ):
        warn(
            f"The text 'None' in {column.description} counts as missing, which leaves {count:,} "
            "site(s) out. If it is a class, use astype('category').",
            SuspiciousInputWarning,
        )
