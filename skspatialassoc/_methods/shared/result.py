"""What all results share: their form, their tables, and saying why one does not exist."""

from collections.abc import Iterable, Iterator
from dataclasses import Field, dataclass
from itertools import compress
from typing import (
    Annotated,
    Any,
    ClassVar,
    Self,
    TypeAlias,
    TypeVar,
    dataclass_transform,
)

import numpy as np
import pandas as pd

from ..._io import Labels, list_some
from ..._typing import Floats, Ints, Mask
from ...exceptions import UndefinedStatisticWarning, warn

T = TypeVar("T")
# A field that is not for users, which is stored as ``_name``.
Internal: TypeAlias = Annotated[T, "internal"]
# A field that is the same for all features.
Shared: TypeAlias = Annotated[T, "shared"]


@dataclass_transform(frozen_default=True)
class Result:
    """The base of frozen dataclasses, whose field ``name`` an estimator stores as ``name_``."""

    __dataclass_fields__: ClassVar[dict[str, Field[Any]]]
    # Whether all fields but the `Shared` ones have a leading feature axis.
    by_feature: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True)(cls)

    @classmethod
    def attribute(cls, name: str) -> str:
        """Return the name that a field is stored under."""
        return f"_{name}" if "internal" in cls._marks(name) else f"{name}_"

    @classmethod
    def has_feature_axis(cls, name: str) -> bool:
        """Return whether a field has a value for each feature."""
        return cls.by_feature and "shared" not in cls._marks(name)

    @classmethod
    def _marks(cls, name: str) -> tuple[str, ...]:
        return getattr(cls.__dataclass_fields__[name].type, "__metadata__", ())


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

    def add_constant(self, labels: Labels, names: Iterable[Any], where: Mask) -> None:
        """Note the columns that do not vary, or no longer do."""
        explained = ", or the covariates explain them entirely"
        cause = self.CONSTANT + explained if labels.is_adjusted else self.CONSTANT
        self.add(cause, names, where)

    def add_each(self, names: Iterable[Any], causes: Iterable[str]) -> Self:
        """Note each column's own cause, unless that is empty."""
        for name, cause in zip(names, causes, strict=True):
            self.add(cause, [name] if cause else [])
        return self

    def warn(self) -> None:
        """Issue the warning, if there is anything to say."""
        named = {why: list_some(list(each), 20) for why, each in self._labels.items()}
        if causes := "; ".join(f"for {names}, {why}" for why, names in named.items()):
            message = f"Some results do not exist and are NaN: {causes}."
            warn(message, UndefinedStatisticWarning)


def name_pairs(names: list[Any], pairs: Ints) -> Iterator[Any]:
    """Yield the two names of each pair of rows, or the one of a row with itself."""
    return (names[i] if i == j else (names[i], names[j]) for i, j in pairs)


VARIOGRAMS = ("variogram_x", "variogram_y", "cross_variogram")


def tabulate(axes: dict[str, Any], columns: dict[str, Any]) -> pd.DataFrame:
    """Return a row for each combination of the labels in `axes`.

    Each of `columns` must broadcast to the axes' lengths.
    """
    levels = [pd.Index(list(axes[k]), name=k, tupleize_cols=False) for k in axes]
    shape = tuple(map(len, levels))
    if len(levels) == 1:
        index = levels[0]
    elif all(level.is_unique for level in levels):
        # With levels in their own order, pandas finds rows without sorting.
        codes = np.indices(shape).reshape(len(shape), -1)
        index = pd.MultiIndex(levels, codes, names=list(axes))
    else:
        index = pd.MultiIndex.from_product(levels)
    flat = {k: np.broadcast_to(v, shape).flatten() for k, v in columns.items()}
    return pd.DataFrame(flat, index=index)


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


def tabulate_bands(
    features: Any, bandwidths: Floats, by_band: dict[str, Any], whole: dict[str, Any]
) -> pd.DataFrame:
    """Return a row per feature and band, with its two bandwidths and the `whole` maps' figures."""
    ends = np.r_[0, bandwidths, np.inf]
    columns = {"bandwidth_from": ends[:-1], "bandwidth_to": ends[1:]} | by_band
    columns |= {name: values[:, None] for name, values in whole.items()}
    return tabulate({"feature": features, "band": range(len(ends) - 1)}, columns)


def keep_pairs(table: pd.DataFrame, n_features: int) -> pd.DataFrame:
    """Keep one row of each two features, from a table whose last axes are (p, p)."""
    upper = np.triu(np.ones((n_features, n_features), dtype=bool), 1)
    return table[np.resize(upper, len(table))].copy()
