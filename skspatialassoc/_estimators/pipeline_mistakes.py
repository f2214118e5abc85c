"""Warn of the mistakes that a pipeline invites, and name the way out."""

from typing import Any

import numpy as np

from .._io import Grouped
from .._methods.association.table_reader import warn_of_coded_classes
from .._sites import PointSites, distinct_points
from ..exceptions import SuspiciousInputWarning, warn

# Addresses and rounded coordinates repeat too, but less.
_ROWS_PER_PLACE = 3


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
        warn_of_coded_classes(
            np.hstack([next(part.blocks()).target for part in maps.parts.values()]),
            "If they are classes, use test=AssociationTest(target_type='multiclass'); if not, "
            "pass y as floats.",
        )


def warn_of_long_table(maps: Grouped) -> None:
    """Warn where places have many rows each, and nothing says which rows are of one date."""
    if maps.has_groups or maps.metadata.labels.source in ("grid", "rows"):
        return
    [part] = maps.parts.values()
    if not isinstance(part.sites, PointSites) or (
        part.covariates and part.covariates.classes
    ):
        return
    n_places = distinct_points(part.sites.axes)[0].shape[1]
    if part.sites.n_sites >= _ROWS_PER_PLACE * n_places:
        warn(
            f"The {part.sites.n_sites:,} rows lie at only {n_places:,} places, and are tested as "
            "one map. If they are stations on several dates, what all share on one date looks like "
            "a relation: pass the dates as groups. If they are replicates, average them by place.",
            SuspiciousInputWarning,
        )
