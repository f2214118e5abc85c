"""Stored values as their file means them: no-data codes, valid ranges, scale and offset.

Attributes outlive arithmetic. So unless an array is as its file had it, each of them is
held against the values first.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from .._typing import Floats
from ..exceptions import SuspiciousInputWarning, warn
from .numbers import as_array, is_lazy, read_numbers
from .screening import digest_extremes

_NO_DATA_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")
# Flags lie at least this share of the values' spread away from them.
_APART = 0.05


@dataclass(frozen=True)
class Coding:
    """How to turn stored values into amounts. Codes and limits are stored values."""

    no_data: tuple[Any, ...] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)
    unsigned: bool = False
    scale: float = 1.0
    offset: float = 0.0

    def decode(self, array: np.ndarray, out: Floats, label: str) -> None:
        """Write the amounts to `out`, with NaN where there are no data."""
        self.read_stored(array, out, label)
        for code in self.codes(array.dtype):
            out[out == code] = np.nan
        if np.isfinite(self.valid).any():
            out[(out < self.valid[0]) | (out > self.valid[1])] = np.nan
        if (self.scale, self.offset) != (1, 0):
            out *= self.scale
            out += self.offset

    def read_stored(self, array: np.ndarray, out: Floats, label: str) -> None:
        """Write the stored values to `out`."""
        plain = type(array) is np.ndarray and array.dtype.kind == "f"
        out[...] = array if plain else read_numbers(array, label)
        if self.unsigned:
            out[out < 0] += 256.0**array.dtype.itemsize

    def codes(self, dtype: np.dtype) -> list[float]:
        """Return the no-data codes as cells of this type hold them."""
        # A code is often recorded with more digits than the cells can hold.
        with np.errstate(over="ignore"):
            codes = [
                float(dtype.type(c) if dtype.kind == "f" else c) for c in self.no_data
            ]
        return (
            [code % 256.0**dtype.itemsize for code in codes] if self.unsigned else codes
        )


class _Survey(NamedTuple):
    """What the values show, beside those that are no-data codes."""

    extremes: Floats  # The digest of those within the valid range.
    beyond: float  # How near the others come to that range.
    coded: bool
    whole: bool
    flagged: bool  # All are among the declared classes.


def read_coding(
    array: Any, attributes: Mapping[str, Any], encoding: Mapping[str, Any], label: str
) -> Coding:
    """Return the part of an xarray variable's attributes that fits its values."""
    if array.dtype.kind not in "biuf":
        return Coding()
    coding = _as_declared(array.dtype, attributes, encoding)
    classes = np.ravel(attributes.get("flag_values", []))
    if array.dtype.kind == "b":
        if coding.no_data:
            _warn(
                f"{label} is true or false, so its cells that had the no-data code "
                f"{coding.no_data[0]:g} now count as data"
            )
        return Coding()
    # Arithmetic drops the encoding that opening a file leaves.
    as_in_file = (
        encoding.get("rasterio_dtype", encoding.get("dtype", "")) == array.dtype
    )
    rescaled = (coding.scale, coding.offset) != (1, 0) and array.dtype.kind == "f"
    doubtful = not as_in_file and (coding.no_data or rescaled)
    if not (doubtful or len(classes) > 2 or np.isfinite(coding.valid).any()):
        return coding
    found = _survey(array, coding, classes, label)
    if found.flagged and len(np.unique(found.extremes)) > 2:
        raise ValueError(
            f"{label} holds unordered classes, by its flag_values. Test one 0/1 indicator per "
            "class, or call attrs.clear() if they are amounts."
        )
    apart = len(found.extremes) and (
        as_in_file or found.beyond > _APART * np.ptp(found.extremes)
    )
    if np.isfinite(found.beyond) and not apart:
        _warn(f"The valid range of {label} does not fit its values, and is ignored")
        return replace(coding, valid=Coding.valid)
    if doubtful and rescaled and not found.whole:
        _warn(
            f"The values of {label} are not whole, so its scale_factor and add_offset are "
            "taken as applied"
        )
        coding = replace(coding, scale=1.0, offset=0.0)
    if doubtful and coding.no_data and len(found.extremes):
        _check_codes(coding, found, array.dtype, label)
    return coding


def _as_declared(
    dtype: np.dtype, attributes: Mapping[str, Any], encoding: Mapping[str, Any]
) -> Coding:
    codes = [
        code for key in _NO_DATA_ATTRIBUTES for code in _numbers(attributes.get(key))
    ]
    unsigned = dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true"
    scale, offset = _packing(attributes)
    ends = attributes.get(
        "valid_range", [attributes.get("valid_min"), attributes.get("valid_max")]
    )
    if isinstance(ends, str):  # As GDAL passes it on.
        ends = [
            float(e) if "." in e else int(e) for e in re.findall(r"[-+]?[\d.]+", ends)
        ]
    valid = [-np.inf, np.inf]
    for side, end in enumerate(ends if len(ends) == 2 else ()):
        if end is None or isinstance(end, str):
            continue
        # Whole limits are stored values. Others, on packed integers, are amounts.
        valid[side] = float(end)
        stored = isinstance(end, Integral)
        if stored and (unsigned or "_Unsigned" in encoding) and end < 0:
            valid[side] += 256.0 ** np.dtype(encoding.get("dtype", dtype)).itemsize
        if stored and _packing(encoding) != (
            1,
            0,
        ):  # xarray has decoded the values already.
            step, start = _packing(encoding)
            valid[side] = (valid[side] + side - 0.5) * step + start
        elif not stored and dtype.kind != "f":
            valid[side] = (valid[side] - offset) / scale + (side - 0.5) * 1e-3
    return Coding(tuple(codes), (min(valid), max(valid)), unsigned, scale, offset)


def _numbers(declared: Any) -> list[Any]:
    """Return the codes that are numbers, each in its declared type."""
    codes = (
        [declared] if isinstance(declared, np.generic) else np.ravel(declared).tolist()
    )
    return [
        code for code in codes if isinstance(code, Real) and not np.isnan(float(code))
    ]


def _packing(attributes: Mapping[str, Any]) -> tuple[float, float]:
    scale = attributes.get("scale_factor", 1)
    offset = attributes.get("add_offset", 0)
    return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])


def _survey(array: Any, coding: Coding, classes: np.ndarray, label: str) -> _Survey:
    look = partial(_survey_block, coding, classes, label)
    if not is_lazy(array):
        return look(array)
    import dask

    return reduce(
        _join, dask.compute(*map(dask.delayed(look), array.to_delayed().ravel()))
    )


def _survey_block(
    coding: Coding, classes: np.ndarray, label: str, block: Any
) -> _Survey:
    values = np.empty(block.shape)
    coding.read_stored(as_array(block, label), values, label)
    coded = np.isin(values, coding.codes(block.dtype))
    values = values[np.isfinite(values) & ~coded]
    outside = np.maximum(coding.valid[0] - values, values - coding.valid[1])
    extremes = digest_extremes(values[outside <= 0])
    return _Survey(
        extremes[~np.isnan(extremes)],
        float(outside.min(initial=np.inf, where=outside > 0)),
        bool(coded.any()),
        bool((values == np.rint(values)).all()),
        len(classes) > 2 and bool(np.isin(values, classes).all()),
    )


def _join(a: _Survey, b: _Survey) -> _Survey:
    extremes = np.append(a.extremes, b.extremes)
    return _Survey(
        extremes,
        min(a.beyond, b.beyond),
        a.coded or b.coded,
        a.whole and b.whole,
        a.flagged and b.flagged,
    )


def _check_codes(coding: Coding, found: _Survey, dtype: np.dtype, label: str) -> None:
    """Warn where a code now lies among the values, or its cells hold another number."""
    levels, counts = np.unique(found.extremes, return_counts=True)
    low, high = levels[[0, -1]]
    for declared, code in zip(coding.no_data, coding.codes(dtype), strict=True):
        converted = isinstance(declared, np.integer) and dtype.kind == "f"
        margin = _APART * (high - low) * converted
        if found.coded and low - margin < code < high + margin:
            _warn(
                f"The no-data code of {label}, {code:g}, lies among its values, so the "
                "cells left out for it may be real"
            )
            return
    for end, inner, other in (
        ((0, 1, -1), (-1, -2, 0)) if len(levels) > 2 and not found.coded else ()
    ):
        gap = abs(levels[end] - levels[inner])
        if (
            counts[end] > 1
            and gap > abs(levels[inner] - levels[other]) / 4
            and not (found.whole and gap == 1)
        ):
            _warn(
                f"No cell of {label} has its no-data code, and {levels[end]:g}, which is "
                "used, may be what became of it"
            )
            return


def _warn(finding: str) -> None:
    warn(
        f"{finding}. Attributes outlive arithmetic: open the file with mask_and_scale=True before "
        "you compute with it, or call attrs.clear() if all its values are right.",
        SuspiciousInputWarning,
    )
