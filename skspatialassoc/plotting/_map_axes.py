"""What the pictures of values at their places share."""

from typing import Any, NamedTuple

import numpy as np

from .._geometry import FILLED_SHARE, cell_edges
from .._inputs import Labels
from .._typing import Floats, Ints, Mask
from . import _style


class Grid(NamedTuple):
    """The cells that sites fill, across and up the picture."""

    edges: list[Floats]
    rows: Ints
    columns: Ints

    def rasterize(self, values: np.ndarray, gap: Any) -> np.ndarray:
        """Return the picture of a value for each site."""
        picture = np.full((len(self.edges[1]) - 1, len(self.edges[0]) - 1), gap)
        picture[self.rows, self.columns] = values
        return picture

    def draw(self, ax: Any, values: Floats, options: dict[str, Any]) -> Any:
        """Colour the cells; those without a value are grey."""
        ax.set_facecolor(_style.BLANK)
        picture = np.ma.masked_invalid(self.rasterize(values, np.nan))
        return ax.pcolormesh(*self.edges, picture, **({"rasterized": True} | options))

    def outline(self, ax: Any, inside: Mask) -> Any:
        """Draw the borders between the cells that are `inside` and the others."""
        from matplotlib.collections import LineCollection

        x, y = self.edges
        picture = np.pad(self.rasterize(inside, False), 1)
        i, j = np.nonzero(picture[1:-1, 1:] != picture[1:-1, :-1])
        k, m = np.nonzero(picture[1:, 1:-1] != picture[:-1, 1:-1])
        ends = np.r_[
            np.c_[x[j], y[i], x[j], y[i + 1]], np.c_[x[m], y[k], x[m + 1], y[k]]
        ]
        return ax.add_collection(
            LineCollection(list(ends.reshape(-1, 2, 2)), colors="black", linewidths=1),
            autolim=False,
        )


def find_grid(across: Floats, up: Floats) -> Grid | None:
    """Return the grid that sites fill a quarter of or more, one to a cell."""
    (xs, columns), (ys, rows) = (
        np.unique(axis, return_inverse=True) for axis in (across, up)
    )
    if min(len(xs), len(ys)) < 3 or len(xs) * len(ys) > min(
        1 / FILLED_SHARE, len(across) / 4
    ) * len(across):
        return None
    if np.bincount(rows * len(xs) + columns).max() > 1:
        return None
    # Where whole rows or columns lack, a blank one stands between their neighbours.
    edges = []
    indices = []
    for centres, own in ((xs, columns), (ys, rows)):
        low, high = cell_edges(centres)
        gaps = np.append(low[1:] > high[:-1] + 1e-3 * (high - low)[1:], True)
        edges.append(np.sort(np.r_[low, high[gaps]]))
        indices.append(np.searchsorted(edges[-1], centres)[own] - 1)
    return Grid(edges, indices[1], indices[0])


def describe_coordinates(
    labels: Labels, axes: Floats
) -> tuple[tuple[str, ...], bool, float]:
    """Return the labels of the coordinates, whether they are an image's, and their aspect."""
    image = labels.source == "grid" and len(axes) == 2
    aspect = 1.0
    unit = labels.unit
    if labels.metric == "great_circle":
        aspect = 1 / np.cos(np.radians(np.clip(np.nanmean(axes[1]), -80, 80)))
        unit = "degrees"
    names = (
        _style.axis_names(labels.coords, image)
        if len(axes) == 2
        else [labels.coords[0] or "position"]
    )
    return tuple(_style.with_unit(name, unit) for name in names), image, aspect


def format_map_axes(
    ax: Any, coord_labels: tuple[str, ...], image: bool, aspect: float, title: str = ""
) -> None:
    """Turn, scale and label the axes."""
    ax.set_aspect(aspect)
    ax.yaxis.set_inverted(image)
    ax.locator_params(nbins=4)
    ax.ticklabel_format(useOffset=False, style="plain")
    xlabel, ylabel = coord_labels[::-1] if image else coord_labels
    _style.set_labels(ax, xlabel, ylabel, title)
