"""What a target is, whether it can be tested, and whether its numbers may be classes."""

import numpy as np

from .._typing import Floats
from ..exceptions import SuspiciousInputWarning, warn
from .contrasts import Contrasts
from .table_reader import TARGET, TableReader

_MOST_CODES = 20


def read_target_type(values: Floats, reader: TableReader) -> tuple[str, Contrasts]:
    """Return what the target is read as, and its contrasts."""
    has_classes = TARGET in reader.classes
    if has_classes:
        contrasts = Contrasts.of_classes(values)
    else:
        contrasts = Contrasts.of_numbers(values, degree=1)
    if contrasts.cause:
        advice = " If it holds amounts, pass them as numbers." if has_classes else ""
        raise ValueError(
            f"y cannot be tested: on the {len(values):,} sites that are used, {contrasts.cause}. "
            f"Pass a y that varies, with classes of ten sites or more.{advice}"
        )
    if reader.target_type == "binary" and contrasts.n_values > 2:
        raise ValueError(
            f"target_type='binary', but y has {contrasts.n_values} classes. Use 'multiclass'."
        )
    if reader.target_type != "auto":
        return reader.target_type, contrasts
    if contrasts.n_values == 2:
        return "binary", contrasts
    if has_classes:
        return "multiclass", contrasts
    if TARGET not in reader.ordered:
        warn_of_coded_classes(
            values,
            "If they are classes, set target_type='multiclass'; if not, 'continuous'.",
        )
    return "continuous", contrasts


def warn_of_coded_classes(values: Floats, advice: str) -> None:
    """Warn if a target has only a few whole values."""
    levels = np.unique(values)
    if 3 <= len(levels) <= _MOST_CODES and not (levels % 1).any():
        warn(
            f"y has only {len(levels)} distinct values, all whole, and is read as an amount. "
            f"{advice}",
            SuspiciousInputWarning,
        )
