"""Stored values as their file means them: no-data codes, valid ranges, scale and offset.

Attributes outlive arithmetic. So unless an array is as its file had it, they are held against the
values first. One that those contradict is not applied, and is a reason to refuse the map.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import compress
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Floats
from ..numbers import as_array, is_lazy, read_numbers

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
    contradiction: str = ""  # How the values contradict the attributes.
    only_in_unit: bool = False  # That leaves nothing in doubt but the values' unit.

    def doubt(self, unit_matters: bool) -> str:
        """Return the reason to refuse the map, or ""."""
        if not self.contradiction or (self.only_in_unit and not unit_matters):
            return ""
        return (
            f"{self.contradiction}. Attributes outlive arithmetic: open the file with "
            "mask_and_scale=True before you compute with it. If all its values are right, call "
            "attrs.clear() on it, or set check_input=False."
        )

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
            held = map(dtype.type, self.no_data) if dtype.kind == "f" else self.no_data
            codes = list(map(float, held))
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
        lost = f"{label} is true or false, so its cells of no-data now count as data"
        return CFEncoding(contradiction=lost if declared.no_data else "")
    scale, offset = _packing(encoding)
    flags = np.array(_numbers(attributes.get("flag_values")), float)
    if declared.unsigned or _is_unsigned(encoding):
        flags %= 256.0 ** np.dtype(encoding.get("dtype", array.dtype)).itemsize
    flags = flags * scale + offset
    # Arithmetic drops the encoding that opening a file leaves.
    stored_type = encoding.get("rasterio_dtype", encoding.get("dtype", ""))
    as_in_file = stored_type == array.dtype
    packed_floats = declared.is_packed and array.dtype.kind == "f"
    doubtful = not as_in_file and (declared.no_data or packed_floats)
    if not (doubtful or len(flags) or np.isfinite(declared.valid).any()):
        return declared

    scan = _scan(array, declared, flags, label)
    declared = _with_flags(declared, scan, len(flags))
    n_levels = len(scan.flags) + len(scan.others)
    if declared.classes and not classes_allowed and n_levels > 2:
        raise ValueError(
            f"{label} holds unordered classes, by its flag_values. Test one 0/1 indicator per "
            "class, or call attrs.clear() if they are amounts."
        )
    if not _valid_range_fits(scan, as_in_file):
        unfit = f"The valid range of {label} does not fit its values"
        return replace(declared, valid=CFEncoding.valid, contradiction=unfit)
    if doubtful and packed_floats and not scan.whole:
        stale = f"The values of {label} are not whole, so its scale_factor may have been applied"
        declared = replace(
            declared, contradiction=stale, only_in_unit=declared.scale > 0
        )
        declared = replace(declared, scale=1.0, offset=0.0)
    if doubtful and (misfit := _misfit_of_codes(declared, array.dtype, scan)):
        misfit = f"In {label}, {misfit}"
        return replace(declared, contradiction=misfit, only_in_unit=False)
    return declared


def _misfit_of_codes(declared: CFEncoding, dtype: np.dtype, scan: _Scan) -> str:
    """Find a no-data code among the values; or none, and a repeated value far beyond them."""
    levels, counts = np.unique(scan.extremes, return_counts=True)
    codes = declared.codes(dtype)
    if not codes or len(levels) < 4:
        return ""
    if scan.coded:
        # The integers of a file that have become floats may have been clipped at the code.
        converted = dtype.kind == "f" and isinstance(declared.no_data[0], np.integer)
        margin = _APART * np.ptp(levels) * converted
        among = [c for c in codes if levels[0] - margin < c < levels[-1] + margin]
        return f"the no-data code {among[0]:g} lies among the values" if among else ""
    for end, nearest, opposite in ((0, 1, -1), (-1, -2, 0)):
        gap = abs(levels[end] - levels[nearest])
        if counts[end] > 1 and gap > abs(levels[nearest] - levels[opposite]):
            return f"no cell has the no-data code, and {levels[end]:g} lies far from all others"
    return ""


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
    codes = [c for key in _NO_DATA_ATTRIBUTES for c in _numbers(attributes.get(key))]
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
    limits = _numbers(attributes.get("valid_range"))
    ends = (_numbers(attributes.get(key)) for key in ("valid_min", "valid_max"))
    return limits if len(limits) == 2 else [end[0] if end else None for end in ends]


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
    if isinstance(declared, str):  # As GDAL hands them back.
        words = re.findall(r"[-+]?\d[\d.]*(?:[eE][-+]?\d+)?", declared)
        declared = pd.to_numeric(words)
    is_typed = isinstance(declared, np.generic)
    codes = [declared] if is_typed else np.ravel(declared).tolist()
    return [c for c in codes if isinstance(c, Real) and not np.isnan(float(c))]


def _is_unsigned(attributes: Mapping[str, Any]) -> bool:
    return str(attributes.get("_Unsigned")).lower() == "true"


def _packing(attributes: Mapping[str, Any]) -> tuple[float, float]:
    scale = attributes.get("scale_factor", 1)
    offset = attributes.get("add_offset", 0)
    return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])


def _scan(array: Any, declared: CFEncoding, flags: Floats, label: str) -> _Scan:
    look = partial(_scan_block, declared, flags, label)
    if not is_lazy(array):
        return look(array)
    import dask

    tasks = map(dask.delayed(look), array.to_delayed().ravel())
    return reduce(_join, dask.compute(*tasks))


def _scan_block(declared: CFEncoding, flags: Floats, label: str, block: Any) -> _Scan:
    values = np.empty(block.shape)
    declared.read_stored(as_array(block, label), values, label)
    coded = np.isin(values, declared.codes(block.dtype))
    values = values[np.isfinite(values) & ~coded]
    outside = np.maximum(declared.valid[0] - values, values - declared.valid[1])
    extremes = _summarize_extremes(values[outside <= 0])
    levels = np.unique(values[outside <= 0]) if len(flags) else values[:0]
    flagged = np.isclose(levels[:, None], flags, 1e-6, 0).any(axis=1)
    others = levels[~flagged]
    return _Scan(
        extremes,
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


def _summarize_extremes(values: Floats) -> Floats:
    """Return the two lowest and the two highest values, each twice if it repeats."""
    kept = []
    for extreme in (np.min, np.max, np.min, np.max):
        if len(values):
            same = values == extreme(values)
            kept += values[same][:2].tolist()
            values = values[~same]
    return np.array(kept)
