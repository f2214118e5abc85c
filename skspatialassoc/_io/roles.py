"""What an axis or coordinate stands for, and in which unit: the one place that decides.

Declared metadata, as in the CF conventions, comes first, then the type, then the name.
"""

import re
from collections.abc import Mapping
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .formats.dates import is_time


class Role(Enum):
    """The values are words for messages."""

    EAST = "an east coordinate"
    NORTH = "a north coordinate"
    VERTICAL = "a vertical coordinate"
    TIME = "time"
    FEATURE = "a set of variables"
    LABEL = "a set of labels"
    UNKNOWN = "of unknown meaning"


MAP_ROLES = (Role.EAST, Role.NORTH)


class Axis(NamedTuple):
    """A coordinate's role and unit."""

    name: Any
    role: Role
    angular: bool = False  # A longitude or a latitude.
    unit: str | None = None  # As declared.
    # 0 where declared, 1 for a usual name, 2 for a part of the name.
    uncertainty: int = 0

    @property
    def metres(self) -> float | None:
        """The length of the declared unit, if it is a length."""
        return metres_in(self.unit)

    @property
    def to_degrees(self) -> float:
        """The size of the unit of a longitude or latitude."""
        return float(np.degrees(1)) if _normalize_unit(self.unit) in _RADIANS else 1.0


def _by_word(table: Mapping[Any, str]) -> dict[str, Any]:
    return {word: meaning for meaning, words in table.items() for word in words.split()}


_LENGTHS = _by_word({
    1.0: "m metre meter metres meters",
    1e3: "km kilometre kilometer kilometres kilometers",
    1e-2: "cm centimetre centimeter centimetres centimeters",
    1e-3: "mm millimetre millimeter millimetres millimeters",
    1e-6: "um \N{MICRO SIGN}m \N{GREEK SMALL LETTER MU}m micrometre micrometer micron microns",
    1e-9: "nm nanometre nanometer",
    0.3048: "ft foot feet",
    1200 / 3937: "ussurveyfoot usft",
    1609.344: "mi mile miles",
})  # fmt: skip
_RADIANS = ("rad", "radian", "radians")
_DEGREES = re.compile(r"(?:degrees?|deg|\N{DEGREE SIGN})(e|east|n|north|)")
_STANDARD_NAMES = _by_word({
    (Role.EAST, True): "longitude grid_longitude",
    (Role.NORTH, True): "latitude grid_latitude",
    (Role.EAST, False): "projection_x_coordinate",
    (Role.NORTH, False): "projection_y_coordinate",
    (Role.VERTICAL, False): "depth height altitude air_pressure model_level_number",
    (Role.TIME, False): "time forecast_period forecast_reference_time",
    (Role.FEATURE, False): "realization radiation_wavelength",
})  # fmt: skip
_AXIS_LETTERS = {"x": Role.EAST, "y": Role.NORTH, "z": Role.VERTICAL, "t": Role.TIME}
_NAMES = _by_word({
    (Role.EAST, True): "lon long lng longitude",
    (Role.NORTH, True): "lat latitude",
    (Role.EAST, False): "x easting east xc",
    (Role.NORTH, False): "y northing north yc",
    (Role.VERTICAL, False): "z depth height altitude elevation",
    (Role.TIME, False): "time times t date year month day step season dayofyear valid_time",
    (Role.FEATURE, False): "band bands variable feature channel member realization ensemble",
    (Role.LABEL, False): "id location point points cell cells ncells node gauge stations sites",
})  # fmt: skip
_PREFIX = "(?:[xtuv]|geo|decimal|dec)?"
_SUFFIX = r"s?(?:dd|deg|dec)?"
_EAST = "lon|long|lng|longitud(?:e|o|ine)?|l(?:ae|ä)ngengrad"
_NORTH = "lat|latitud(?:e|o|ine)?|breitengrad"
_WORDS = {
    Role.EAST: re.compile(f"{_PREFIX}(?:{_EAST}){_SUFFIX}"),
    Role.NORTH: re.compile(f"{_PREFIX}(?:{_NORTH}){_SUFFIX}"),
}


def identify(
    name: Any, values: Any = None, attributes: Mapping[str, Any] | None = None
) -> Axis:
    """Return the role and unit of a coordinate; `values` is None for a bare dimension."""
    attributes = attributes or {}
    unit = str(attributes.get("units", "")).strip() or None
    role, angular, uncertainty = _by_name(name, values)
    if declared := _as_declared(attributes, unit):
        # The attribute "axis" alone leaves it to the name whether these are degrees.
        if not (angular and declared == (role, None)):
            role = declared[0]
            angular = bool(declared[1])
            uncertainty = 0
    elif values is not None and is_time(values):
        role = Role.TIME
        angular = False
        uncertainty = 0
    elif role is Role.UNKNOWN and values is not None and values.dtype.kind not in "iuf":
        role = Role.LABEL
    if role in MAP_ROLES and metres_in(unit):
        angular = False
        uncertainty = 0
    elif role in MAP_ROLES and (
        _DEGREES.fullmatch(_normalize_unit(unit))
        or (angular and _normalize_unit(unit) in _RADIANS)
    ):
        angular = True
        uncertainty = 0
    return Axis(name, role, angular, unit, uncertainty)


def metres_in(unit: Any) -> float | None:
    """Return the length of a unit, or None if it is no known length."""
    return _LENGTHS.get(_normalize_unit(unit))


def is_angle(unit: Any) -> bool:
    """Return whether a unit is one of radians or degrees."""
    return re.search("rad|deg", _normalize_unit(unit)) is not None


def clean_name(name: Any) -> str:
    """Return a header without its case, padding and byte-order mark."""
    return str(name).removeprefix("\xef\xbb\xbf").strip("\ufeff \t\xa0\"'").lower()


def could_be_degrees(values: Any) -> bool:
    """Return whether most of `values` are small enough to be degrees."""
    numbers = pd.to_numeric(np.ravel(values)[:1000], errors="coerce")
    return bool(np.mean(np.abs(numbers) > 360) < 0.5) if len(numbers) else True


def _normalize_unit(unit: Any) -> str:
    return re.sub(r"[\s_]", "", str(unit)).lower()


def _as_declared(
    attributes: Mapping[str, Any], unit: str | None
) -> tuple[Role, bool | None] | None:
    if (degrees := _DEGREES.fullmatch(_normalize_unit(unit))) and degrees[1]:
        return (Role.EAST if degrees[1][0] == "e" else Role.NORTH), True
    if meaning := _STANDARD_NAMES.get(str(attributes.get("standard_name"))):
        return meaning
    if role := _AXIS_LETTERS.get(str(attributes.get("axis")).lower()):
        return role, None
    if " since " in str(unit):
        return Role.TIME, False
    if "positive" in attributes:
        return Role.VERTICAL, False
    return (Role.LABEL, False) if "cf_role" in attributes else None


def _by_name(name: Any, values: Any) -> tuple[Role, bool, int]:
    # A ColumnTransformer puts its step's name and two underscores in front.
    own = str(name).rsplit("__", 1)[-1]
    if meaning := _NAMES.get(clean_name(own)):
        return meaning[0], meaning[1], 1
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", own)
    words = re.findall(r"[^\W\d_]+", clean_name(spaced))
    roles = [role for role, word in _WORDS.items() if any(map(word.fullmatch, words))]
    if len(roles) == 1:
        other_unit = set(words) & {*_LENGTHS, *_RADIANS, "utm"}
        angular = not other_unit and (values is None or could_be_degrees(values))
        return roles[0], angular, 2
    if words[-1:] in (["id"], ["number"]) or words[:1] in (["station"], ["site"]):
        return Role.LABEL, False, 2
    letters = [_AXIS_LETTERS[word] for word in words if word in ("x", "y", "z")]
    return (letters[0] if len(letters) == 1 else Role.UNKNOWN), False, 2
