"""Warn of the mistakes that a pipeline invites, and name the way out."""

from typing import Any

import numpy as np

from .._io import MOST_CODES, Grouped
from ..exceptions import SuspiciousInputWarning, warn


def warn_of_ignored_parameters(selector: Any, defaults: Any) -> None:
    """Warn where `k` or `alpha` is set, and the selector's mode does not use it."""
    users = {"k": ["k_best"], "alpha": ["fdr", "fpr", "fwe"]}
    for name, modes in users.items():
        value = getattr(selector, name)
        if value != getattr(defaults, name) and selector.mode not in modes:
            warn(
                f"{name}={value!r} has no effect with mode={selector.mode!r}. Use "
                f"mode={modes[0]!r}, or leave {name} out.",
                UserWarning,
            )


def warn_of_integer_classes(y: Any, maps: Grouped) -> None:
    """Warn where a test that reads amounts gets a y of a few integers."""
    if getattr(getattr(y, "dtype", None), "ordered", False):
        return
    if np.asarray(y).dtype.kind in "iu":
        targets = [next(part.blocks()).target for part in maps.parts.values()]
        n_levels = len(np.unique(np.hstack(targets)))
        if 3 <= n_levels <= MOST_CODES:
            warn(
                f"y has only {n_levels} distinct values, all whole, and is read as an amount. "
                "If they are classes, use test=AssociationTest(target_type='multiclass'); if "
                "not, pass y as floats.",
                SuspiciousInputWarning,
            )
