"""What all results share: their form, their tables, and saying why one does not exist."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._io import Labels, list_some
from ..._typing import Floats, Ints, Mask
from ...exceptions import UndefinedStatisticWarning, warn

_AXES = ("upper_bounds", "angles", "lags")
_SHARED = (
    *_AXES,
    "algorithm",
    "rtol",
    "method",
    "alternative",
    "direction",
    "bandwidth",
    "places",
    "layout",
)


@dataclass(frozen=True)
class Result:
    """An estimator stores each field ``name`` as its fitted attribute ``name_``."""

    # Whether all fields but the shared ones have a leading feature axis.
    by_feature: ClassVar[bool] = True
    # The fields that are not for users, which are stored as ``_name``.
    internal: ClassVar[tuple[str, ...]] = ()
    # The fields that are the same for all features.
    shared: ClassVar[frozenset[str]] = frozenset(_SHARED)

    @classmethod
    def attribute(cls, name: str) -> str:
        """Return the name that a field is stored under."""
        return f"_{name}" if name in cls.internal else f"{name}_"

    @classmethod
    def has_feature_axis(cls, name: str) -> bool:
        """Return whether a field has a value for each feature."""
        return cls.by_feature and name not in cls.shared


class UndefinedResults:
    """Collects why results are NaN, for a single warning."""

    CONSTANT = "the values are constant"
    TOO_FEW = "too few sites have values"
    NO_PAIRS = (
        "no two sites are at the distances and in the direction asked for (widen max_distance, "
        "the bins, the lags or angle_tolerance)"
    )

    def __init__(self) -> None:
        self._labels: dict[str, dict[str, None]] = {}

    def add(self, cause: str, labels: Iterable[Any], where: Mask | None = None) -> None:
        """Note that `cause` holds for some columns, or for those where a mask is true."""
        if where is not None:
            labels = compress(labels, where)
        for label in labels:
            self._labels.setdefault(cause, {})[repr(label)] = None

    def add_constant(
        self, metadata: Labels, labels: Iterable[Any], where: Mask
    ) -> None:
        """Note the columns that do not vary, or no longer do."""
        explained = (
            ", or the covariates explain them entirely" if metadata.is_adjusted else ""
        )
        self.add(self.CONSTANT + explained, labels, where)

    def warn(self) -> None:
        """Issue the warning, if there is anything to say."""
        if self._labels:
            causes = "; ".join(
                f"for {list_some(list(labels), 20)}, {cause}"
                for cause, labels in self._labels.items()
            )
            warn(
                f"Some results do not exist and are NaN: {causes}.",
                UndefinedStatisticWarning,
            )


def name_pairs(names: list[Any], pairs: Ints) -> Iterator[Any]:
    """Yield the two names of each pair of rows, or the one of a row with itself."""
    return (names[i] if i == j else (names[i], names[j]) for i, j in pairs)


VARIOGRAMS = ("variogram_x", "variogram_y", "cross_variogram")


def tabulate(axes: dict[str, Any], columns: dict[str, Any]) -> pd.DataFrame:
    """Return a row for each combination of the labels in `axes`.

    Each of `columns` must broadcast to the axes' lengths.
    """
    levels = [
        pd.Index(list(labels), name=name, tupleize_cols=False)
        for name, labels in axes.items()
    ]
    shape = tuple(map(len, levels))
    if len(levels) == 1:
        index = levels[0]
    elif all(level.is_unique for level in levels):
        # With levels in their own order, pandas finds rows without sorting.
        codes = np.indices(shape).reshape(len(shape), -1)
        index = pd.MultiIndex(levels, codes, names=list(axes))
    else:
        index = pd.MultiIndex.from_product(levels)
    return pd.DataFrame(
        {
            name: np.broadcast_to(values, shape).flatten()
            for name, values in columns.items()
        },
        index=index,
    )


def pick(result: Result, *names: str) -> dict[str, Any]:
    """Return fields of a result by name."""
    return {name: getattr(result, name) for name in names}


def bin_axes(shape: tuple[int, ...]) -> dict[str, Any]:
    """Label the axes of one variable's correlogram."""
    if len(shape) == 1:
        return {"bin": range(shape[0])}
    return {"direction": np.arange(shape[0]) * 180 / shape[0], "bin": range(shape[1])}


def tabulate_lags(features: Any, lags: Floats, columns: dict[str, Any]) -> pd.DataFrame:
    """Return a row per feature and lag, with the lag along each coordinate."""
    along = {f"lags_{axis}": values for axis, values in enumerate(lags.T)}
    if len(along) == 1:
        along = {"lags": lags[:, 0]}
    return tabulate({"feature": features, "lag": range(len(lags))}, along | columns)


def keep_pairs(table: pd.DataFrame, n_features: int) -> pd.DataFrame:
    """Keep one row of each two features, from a table whose last axes are (p, p)."""
    upper = np.triu(np.ones((n_features, n_features), dtype=bool), 1)
    return table[np.resize(upper, len(table))].copy()
