"""What all results share: their form, and saying why one does not exist."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any, ClassVar

from ..._io import Labels, list_some
from ..._typing import Ints, Mask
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
