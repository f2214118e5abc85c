"""Stored values as their file means them: no-data codes, valid ranges, scale and offset.

Attributes outlive arithmetic. So unless an array is as its file had it, each of them is
held against the values first.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import compress
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ...exceptions import SuspiciousInputWarning, warn
from ..numbers import as_array, is_lazy, read_numbers
from ..screening import summarize_extremes

_NO_DATA_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")
# Flags lie at least this share of the values' spread away from them.
_APART = 0.05


@dataclass(frozen=True)
class CFEncoding:
    """How to turn stored values into physical ones. Codes and limits are stored values."""

    no_data: tuple[Any, ...] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)
    unsigned: bool = False
    scale: float = 1.0
    offset: float = 0.0
    classes: bool = False  # The numbers stand for classes.

    @property
    def is_packed(self) -> bool:
        """Whether stored values need a scale or an offset."""
        return (self.scale, self.offset) != (1, 0)

    def decode(self, array: np.ndarray, out: Floats, label: str) -> None:
        """Write the physical values to `out`, with NaN where there are no data."""
        self.read_stored(array, out, label)
        for code in self.codes(array.dtype):
            out[out == code] = np.nan
        if np.isfinite(self.valid).any():
            out[(out < self.valid[0]) | (out > self.valid[1])] = np.nan
        if self.is_packed:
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
        return [c % 256.0**dtype.itemsize for c in codes] if self.unsigned else codes


class _Scan(NamedTuple):
    """What the values show, beside those that are no-data codes."""

    extremes: Floats  # The summary of those within the valid range.
    beyond: float  # How near the others come to that range.
    coded: bool
    whole: bool
    flags: Floats  # The declared flag values among those within the range.
    others: Floats  # If any are declared, the least and the largest few of the other values.


def read_cf_encoding(
    array: Any,
    attributes: Mapping[str, Any],
    encoding: Mapping[str, Any],
    label: str,
    classes_allowed: bool = False,
) -> CFEncoding:
    """Return the part of an xarray variable's attributes that fits its values."""
    if array.dtype.kind not in "biuf":
        return CFEncoding()
    declared = _as_declared(array.dtype, attributes, encoding)
    if array.dtype.kind == "b":
        if declared.no_data:
            _warn(
                f"{label} is true or false, so its cells that had the no-data code "
                f"{declared.no_data[0]:g} now count as data"
            )
        return CFEncoding()
    scale, offset = _packing(encoding)
    flags = np.array(_numbers(attributes.get("flag_values")), float) * scale + offset
    # Arithmetic drops the encoding that opening a file leaves.
    as_in_file = (
        encoding.get("rasterio_dtype", encoding.get("dtype", "")) == array.dtype
    )
    packed_floats = declared.is_packed and array.dtype.kind == "f"
    doubtful = not as_in_file and (declared.no_data or packed_floats)
    if not (doubtful or len(flags) or np.isfinite(declared.valid).any()):
        return declared

    scan = _scan(array, declared, flags, label)
    declared = _with_flags(declared, scan, len(flags))
    if (
        declared.classes
        and not classes_allowed
        and len(scan.flags) + len(scan.others) > 2
    ):
        raise ValueError(
            f"{label} holds unordered classes, by its flag_values. Test one 0/1 indicator per "
            "class, or call attrs.clear() if they are amounts."
        )
    if not _valid_range_fits(scan, as_in_file):
        _warn(f"The valid range of {label} does not fit its values, and is ignored")
        return replace(declared, valid=CFEncoding.valid)
    if not doubtful:
        return declared
    if packed_floats and not scan.whole:
        _warn(
            f"The values of {label} are not whole, so its scale_factor and add_offset are "
            "taken as applied"
        )
        declared = replace(declared, scale=1.0, offset=0.0)
    if declared.no_data and len(scan.extremes):
        if scan.coded:
            _warn_if_code_is_a_value(declared, scan, array.dtype, label)
        else:
            _warn_if_code_has_changed(scan, label)
    return declared


def _with_flags(declared: CFEncoding, scan: _Scan, n_declared: int) -> CFEncoding:
    """Read flags as classes if they are most of the levels; beyond amounts, as no data."""
    if len(scan.flags) > len(scan.others) or not len(scan.others):
        return replace(declared, classes=n_declared > 2)
    low, high = scan.others[[0, -1]]
    beyond = np.maximum(low - scan.flags, scan.flags - high) > _APART * (high - low)
    return replace(declared, no_data=(*declared.no_data, *scan.flags[beyond].tolist()))


def _valid_range_fits(scan: _Scan, as_in_file: bool) -> bool:
    """Return whether all values outside the valid range can be flags."""
    if not np.isfinite(scan.beyond):
        return True
    if not len(scan.extremes):
        return False
    return as_in_file or bool(scan.beyond > _APART * np.ptp(scan.extremes))


def _as_declared(
    dtype: np.dtype, attributes: Mapping[str, Any], encoding: Mapping[str, Any]
) -> CFEncoding:
    codes = [
        code for key in _NO_DATA_ATTRIBUTES for code in _numbers(attributes.get(key))
    ]
    if _is_unsigned(encoding):  # xarray then misses a negative missing_value.
        for code in _numbers(encoding.get("missing_value")):
            scale, offset = map(dtype.type, _packing(encoding))
            unsigned_code = int(code) % 256 ** np.dtype(encoding.get("dtype")).itemsize
            codes += [dtype.type(unsigned_code) * scale + offset] if code < 0 else []
    unsigned = dtype.kind == "i" and _is_unsigned(attributes)
    scale, offset = _packing(attributes)
    declared = CFEncoding(tuple(codes), CFEncoding.valid, unsigned, scale, offset)
    limits = _held_limits(_declared_limits(attributes), declared, dtype, encoding)
    return replace(declared, valid=(limits.min(), limits.max()))


def _declared_limits(attributes: Mapping[str, Any]) -> Any:
    """Return the low and the high end of the valid range; None where there is none."""
    limits = attributes.get(
        "valid_range", [attributes.get("valid_min"), attributes.get("valid_max")]
    )
    if isinstance(limits, str):  # As GDAL passes it on.
        numbers = re.findall(r"[-+]?[\d.]+", limits)
        limits = [float(text) if "." in text else int(text) for text in numbers]
    return limits if len(limits) == 2 else [None, None]


def _held_limits(
    limits: Any, declared: CFEncoding, dtype: np.dtype, encoding: Mapping[str, Any]
) -> Floats:
    """Return the ends of the valid range as the array holds values, in either order."""
    outward = np.array([-1, 1])
    known = np.array([isinstance(limit, Real) for limit in limits])
    ends = outward * np.inf
    ends[known] = list(compress(limits, known))
    whole = all(isinstance(limit, Integral) for limit in compress(limits, known))
    floats_in_file = np.dtype(encoding.get("dtype", int)).kind == "f"
    if not whole and dtype.kind != "f":
        # On packed integers, a limit that is not whole is a physical value.
        return np.sort((ends - declared.offset) / declared.scale) + outward * 5e-4
    if whole and (declared.unsigned or _is_unsigned(encoding)):
        ends[ends < 0] += 256.0 ** np.dtype(encoding.get("dtype", dtype)).itemsize
    scale, offset = _packing(encoding)
    if (scale, offset) == (1, 0) or not (whole or floats_in_file):
        return ends
    # xarray has decoded the values already, and rounded them.
    margin = 1e-6 * (np.abs(ends) + abs(offset / scale)) if floats_in_file else 0.5
    return (ends + outward * margin) * scale + offset


def _numbers(declared: Any) -> list[Any]:
    """Return the codes that are numbers, each in its declared type."""
    codes = (
        [declared] if isinstance(declared, np.generic) else np.ravel(declared).tolist()
    )
    return [
        code for code in codes if isinstance(code, Real) and not np.isnan(float(code))
    ]


def _is_unsigned(attributes: Mapping[str, Any]) -> bool:
    return str(attributes.get("_Unsigned")).lower() == "true"


def _packing(attributes: Mapping[str, Any]) -> tuple[float, float]:
    scale = attributes.get("scale_factor", 1)
    offset = attributes.get("add_offset", 0)
    return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])


def _scan(array: Any, cf_encoding: CFEncoding, flags: Floats, label: str) -> _Scan:
    look = partial(_scan_block, cf_encoding, flags, label)
    if not is_lazy(array):
        return look(array)
    import dask

    return reduce(
        _join, dask.compute(*map(dask.delayed(look), array.to_delayed().ravel()))
    )


def _scan_block(
    cf_encoding: CFEncoding, flags: Floats, label: str, block: Any
) -> _Scan:
    values = np.empty(block.shape)
    cf_encoding.read_stored(as_array(block, label), values, label)
    coded = np.isin(values, cf_encoding.codes(block.dtype))
    values = values[np.isfinite(values) & ~coded]
    outside = np.maximum(cf_encoding.valid[0] - values, values - cf_encoding.valid[1])
    extremes = summarize_extremes(values[outside <= 0])
    levels = np.unique(values[outside <= 0]) if len(flags) else values[:0]
    flagged = np.isclose(levels[:, None], flags, 1e-6, 0).any(axis=1)
    others = levels[~flagged]
    return _Scan(
        extremes[~np.isnan(extremes)],
        float(outside.min(initial=np.inf, where=outside > 0)),
        bool(coded.any()),
        bool((values == np.rint(values)).all()),
        levels[flagged],
        np.union1d(others[: len(flags)], others[-len(flags) :]),
    )


def _join(a: _Scan, b: _Scan) -> _Scan:
    extremes = np.append(a.extremes, b.extremes)
    return _Scan(
        extremes,
        min(a.beyond, b.beyond),
        a.coded or b.coded,
        a.whole and b.whole,
        np.union1d(a.flags, b.flags),
        np.union1d(a.others, b.others),
    )


def _warn_if_code_is_a_value(
    cf_encoding: CFEncoding, scan: _Scan, dtype: np.dtype, label: str
) -> None:
    """Warn where a no-data code now lies among the values."""
    low = scan.extremes.min()
    high = scan.extremes.max()
    for declared, code in zip(
        cf_encoding.no_data, cf_encoding.codes(dtype), strict=True
    ):
        converted = isinstance(declared, np.integer) and dtype.kind == "f"
        margin = _APART * (high - low) if converted else 0
        if low - margin < code < high + margin:
            _warn(
                f"The no-data code of {label}, {code:g}, lies among its values, so the "
                "cells left out for it may be real"
            )
            return


def _warn_if_code_has_changed(scan: _Scan, label: str) -> None:
    """Warn of a repeated extreme value, far from the others, where no cell has the code."""
    levels, counts = np.unique(scan.extremes, return_counts=True)
    if len(levels) < 3:
        return
    for inward in (slice(None), slice(None, None, -1)):
        extreme, nearest, *_, farthest = levels[inward]
        gap = abs(extreme - nearest)
        repeated = counts[inward][0] > 1
        next_integer = scan.whole and gap == 1
        if repeated and gap > abs(nearest - farthest) / 4 and not next_integer:
            _warn(
                f"No cell of {label} has its no-data code, and {extreme:g}, which is "
                "used, may be what became of it"
            )
            return


def _warn(finding: str) -> None:
    warn(
        f"{finding}. Attributes outlive arithmetic: open the file with mask_and_scale=True before "
        "you compute with it, or call attrs.clear() if all its values are right.",
        SuspiciousInputWarning,
    )
