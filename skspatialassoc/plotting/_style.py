"""What the Displays share. The user's names are always drawn as plain text."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, dataclass_transform

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._docstrings import shared_docs
from .._io import ColumnNames, Labels
from .._methods.surrogates.comparison import Significance
from .._parameters import check_option
from .._typing import Floats, Mask

R = TypeVar("R")

SIGNED: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}
# Values within this of each other look alike on the whole scale.
_NARROW = 0.5
MOST_CURVES = 10
DOTS: dict[str, Any] = {"marker": "o", "linestyle": ""}
SLANTED: dict[str, Any] = {"ha": "right", "rotation_mode": "anchor"}
_NOTES = {
    "spearman": " (ranks)",
    "normal scores": " (normal scores)",
    "capped": " (capped)",
}
# Ground without a value, which no colour of a scale resembles.
BLANK = "0.72"


@dataclass_transform(eq_default=False)
def display_class(cls: type[R]) -> type[R]:
    """Make a dataclass of a Display's numbers, and give it its shared docs."""
    return shared_docs(dataclass(cls, eq=False, repr=False))


def get_axes(ax: Any, height: float | None = None, **subplot: Any) -> Any:
    """Return `ax`, or the axes of a new figure, which is `height` inches high."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(layout="constrained", subplot_kw=subplot)
    figure.set_figheight(height or figure.get_figheight())
    return ax


def drawn_on(display: R, ax: Any, *labels: str) -> R:
    """Return a Display that keeps `ax` and its figure, with any `labels` as `set_labels` takes."""
    if labels:
        set_labels(ax, *labels)
    vars(display).update(ax_=ax, figure_=ax.figure)
    return display


def set_labels(ax: Any, xlabel: str, ylabel: str, title: str = "") -> None:
    """Label the axes."""
    ax.set_xlabel(xlabel, parse_math=False)
    ax.set_ylabel(ylabel, parse_math=False)
    ax.set_title(title, parse_math=False)


def add_legend(ax: Any, keys: Mapping[Any, str], **options: Any) -> Any:
    """Add a legend of artists by name, which keeps dollars and a leading underscore."""
    options = {"frameon": False, "fontsize": "small"} | options
    legend = ax.legend(list(keys), ["-"] * len(keys), **options)
    for text, label in zip(legend.get_texts(), keys.values(), strict=True):
        text.set(text=label, parse_math=False)
    return legend


def add_colorbar(
    ax: Any, mappable: Any, label: str, wanted: bool, **options: Any
) -> Any:
    """Add a colour scale beside `ax`, if one is `wanted`."""
    if not wanted:
        return None
    colorbar = ax.figure.colorbar(mappable, ax=ax, **options)
    colorbar.set_label(label, parse_math=False)
    return colorbar


def with_unit(label: str, unit: str | None) -> str:
    """Append a unit to a label, if there is one."""
    return f"{label} ({unit})" if unit else label


def axis_names(names: list[str | None], image: bool) -> list[str]:
    """Name the coordinates that the user did not."""
    defaults = ["row", "column"] if image else ["first coordinate", "second coordinate"]
    return [name or fallback for name, fallback in zip(names, defaults, strict=True)]


def is_geometric(bounds: Floats) -> bool:
    """Return whether bounds, but for a leading 0, grow by a constant factor."""
    positive = bounds[bounds > 0]
    factors = positive[1:] / positive[:-1]
    return len(factors) > 1 and bool(np.allclose(factors, factors[0], rtol=1e-6))


def read_fit(estimator: Any, display: type, *kinds: type[R]) -> tuple[R, Labels]:
    """Return an estimator's result and labels, if `display` draws that kind of result."""
    check_is_fitted(estimator)
    if _is_surrogate_test(estimator) and Significance not in kinds:
        estimator = estimator.estimator_
    if getattr(estimator, "_result_type", None) not in kinds:
        raise TypeError(
            f"{display.__name__} cannot draw a {type(estimator).__name__}. Call its "
            "plot method, which picks the right Display."
        )
    return estimator._result(), estimator._labels()


def _is_surrogate_test(estimator: Any) -> bool:
    return getattr(estimator, "_result_type", None) is Significance


def read_envelope(estimator: Any, shape: tuple[int, ...]) -> Floats | None:
    """Return the low and high ends of a ``SurrogateTest``'s envelope, stacked."""
    if not _is_surrogate_test(estimator):
        return None
    return np.reshape(estimator.envelope(), (2, *shape))


def read_significant(estimator: Any, shape: tuple[int, ...], row: int) -> Mask | None:
    """Return where a ``SurrogateTest`` finds one feature's map beyond chance."""
    if not _is_surrogate_test(estimator):
        return None
    return np.reshape(estimator.adjusted_pvalue_, shape)[row] <= 0.05


def signed_scale(values: Floats, scale: str) -> dict[str, Any]:
    """Return a colour scale: from -1 to 1 if "fixed", as wide as the "data", or "auto"."""
    check_option("scale", scale, ("auto", "fixed", "data"))
    top = np.nanmax(np.abs(values), initial=1e-12 if scale == "data" else 1)
    if not is_stretched(values, scale):
        return SIGNED | {"vmin": -top, "vmax": top}
    low = np.nanmin(values)
    high = np.nanmax(values)
    if low <= 0 <= high:
        return signed_scale(values, "data")
    # One side of the diverging scale keeps its meaning: red is positive.
    return {"cmap": "Reds" if low > 0 else "Blues_r", "vmin": low, "vmax": high}


def is_stretched(values: Floats, scale: str) -> bool:
    """Return whether the colours are spread over a narrow range of values."""
    known = values[~np.isnan(values)]
    return scale == "auto" and len(known) > 1 and bool(1e-6 < np.ptp(known) < _NARROW)


def describe_stretch(values: Floats) -> str:
    """Say that the colours are spread so."""
    low, high = (format_coef(end(values)) for end in (np.nanmin, np.nanmax))
    return f"colours are stretched: all values lie from {low} to {high}"


def format_coef(value: float) -> str:
    """Write a coefficient for a picture."""
    return f"{value:.2f}".replace("-", "\N{MINUS SIGN}")


def annotate(ax: Any, text: str, place: Any, offset: Any, **options: Any) -> Any:
    """Write a small text at an `offset` in points from a `place`."""
    options |= {"textcoords": "offset points", "size": "small", "parse_math": False}
    return ax.annotate(text, place, offset, **options)


def add_footnote(ax: Any, text: str) -> Any:
    """Write a small line below the axes and their label."""
    below = {"xycoords": ("axes fraction", ax.xaxis.label), "va": "top"}
    return annotate(ax, text, (0.5, 0), (0, -4), ha="center", color="0.3", **below)


def pick_features(labels: Labels, feature: Any, most: int) -> tuple[list[int], str]:
    """Return the position of `feature`; or of the first few, with a note that says so."""
    names = labels.features
    if feature is None:
        first = "first" if most == 1 else f"first {most}"
        note = f" ({first} of {len(names):,})" if len(names) > most else ""
        return list(range(min(len(names), most))), note
    row = ColumnNames(names, owner="the fit").find(feature, "feature", any_label=True)
    return [row], ""


def variable_pair_name(labels: Labels, row: int) -> str:
    """Name a feature together with the target."""
    return f"{labels.features[row]} and {labels.target}"


def name_correlation(methods: np.ndarray) -> str:
    """Label an axis of correlations that were computed by these methods."""
    return "Rank correlation" if (methods == "spearman").all() else "Correlation"


def name_tests(labels: Labels, methods: np.ndarray, rows: list[int]) -> list[str]:
    """Name each feature with the target; where only some were ranked, say which."""
    mixed = len(set(methods[rows])) > 1
    notes = _NOTES if mixed else {}
    return [variable_pair_name(labels, k) + notes.get(methods[k], "") for k in rows]
