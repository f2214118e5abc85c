"""What the Displays share. The user's names are always drawn as plain text."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._typing import Floats

SIGNED: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}
# A customary least number of pairs for a point of a variogram.
FEW_PAIRS = 30
MOST_CURVES = 10


def get_axes(ax: Any, **subplot: Any) -> Any:
    """Return `ax`, or the axes of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained", subplot_kw=subplot)[1]


def set_labels(ax: Any, xlabel: str, ylabel: str, title: str = "") -> None:
    """Label the axes."""
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.set_title(title, parse_math=False)


def add_legend(ax: Any, handles: list[Any], labels: list[str], **options: Any) -> Any:
    """Add a legend that keeps names with dollars or a leading underscore."""
    legend = ax.legend(handles, ["-"] * len(labels), frameon=False, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    return legend


def add_colorbar(ax: Any, mappable: Any, label: str, **options: Any) -> Any:
    """Add a colour scale beside `ax`."""
    colorbar = ax.figure.colorbar(mappable, ax=ax, **options)
    colorbar.set_label(label, parse_math=False)
    return colorbar


def with_unit(label: str, unit: str | None) -> str:
    """Append a unit to a label, if there is one."""
    return f"{label} ({unit})" if unit else label


def axis_names(names: list[str | None], image: bool) -> list[str]:
    """Name the coordinates that the user did not."""
    stand_ins = (
        ["row", "column"] if image else ["first coordinate", "second coordinate"]
    )
    return [name or stand_in for name, stand_in in zip(names, stand_ins, strict=True)]


def is_geometric(bounds: Floats) -> bool:
    """Return whether bounds, but for a leading 0, grow by a constant factor."""
    positive = bounds[bounds > 0]
    factors = positive[1:] / positive[:-1]
    return len(factors) > 1 and bool(np.allclose(factors, factors[0], rtol=1e-6))


def require(estimator: Any, attribute: str, display: type) -> None:
    """Check that a Display can draw `estimator`."""
    check_is_fitted(estimator)
    if not hasattr(estimator, attribute):
        raise TypeError(
            f"{display.__name__} cannot draw a {type(estimator).__name__}. Call its "
            "plot method, which picks the right Display."
        )


def pick_features(estimator: Any, feature: Any, most: int) -> list[int]:
    """Return the position of `feature`, a label or position; or the first few."""
    labels = list(estimator.features_)
    if feature is None:
        return list(range(min(len(labels), most)))
    if feature in labels:
        return [labels.index(feature)]
    if isinstance(feature, Integral) and 0 <= int(feature) < len(labels):
        return [int(feature)]
    raise ValueError(
        f"feature={feature!r} is not among the fitted features, {labels!r:.200}."
    )


def couple_name(estimator: Any, row: int) -> str:
    """Name a feature together with the target."""
    return f"{estimator.features_[row]} and {estimator._target_name}"


def shown_of(estimator: Any, rows: list[int], feature: Any) -> str:
    """Say so when only the first features are drawn."""
    total = len(estimator.features_)
    return (
        f" (first {len(rows)} of {total:,})"
        if feature is None and len(rows) < total
        else ""
    )
