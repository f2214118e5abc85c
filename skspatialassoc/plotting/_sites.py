"""A map of one variable at its sites, and the axes that all such maps share."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._io import Labels, Reader, Requirements
from .._sites import FILLED_SHARE, cell_edges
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
        upright = np.c_[x[j], y[i], x[j], y[i + 1]]
        ends = np.r_[upright, np.c_[x[m], y[k], x[m + 1], y[k]]].reshape(-1, 2, 2)
        borders = LineCollection(list(ends), colors="black", linewidths=1)
        return ax.add_collection(borders, autolim=False)


def find_grid(across: Floats, up: Floats) -> Grid | None:
    """Return the grid that sites fill a quarter of or more, one to a cell."""
    xs, columns = np.unique(across, return_inverse=True)
    ys, rows = np.unique(up, return_inverse=True)
    most_cells = min(1 / FILLED_SHARE, len(across) / 4) * len(across)
    if min(len(xs), len(ys)) < 3 or len(xs) * len(ys) > most_cells:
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
    names = [labels.coords[0] or "position"]
    if len(axes) == 2:
        names = _style.axis_names(labels.coords, image)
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


@_style.display_class
class SiteMapDisplay:
    """A bubble at each site, whose area and colour show the value there; a grid as an image.

    Parameters
    ----------
    values : ndarray of shape (n,)
        The values. With both signs, they get a diverging scale centred on 0.
    coords : ndarray of shape (n, 2)
        The sites.
    name : str, default=""
        The name of the variable.
    coord_labels : tuple of str, default=("x", "y")
        The labels of the coordinates.
    image : bool, default=False
        The first coordinate runs down and the second to the right, as in ``imshow``.
    aspect : float, default=1.0
        The drawn length of a vertical unit, against a horizontal one.

    Attributes
    ----------
    scatter_ : matplotlib Collection
        The bubbles, or the cells of a grid.
    colorbar_ : matplotlib Colorbar or None
        Their scale.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc.datasets import load_meuse
    >>> from skspatialassoc.plotting import SiteMapDisplay
    >>> soil = load_meuse().frame
    >>> SiteMapDisplay.from_data(soil.zinc, soil[["x", "y"]]).name
    'zinc'
    """

    values: Floats
    coords: Floats
    name: str = ""
    coord_labels: tuple[str, ...] = ("x", "y")
    image: bool = False
    aspect: float = 1.0

    @classmethod
    def from_data(
        cls,
        values: Any,
        coords: Any = None,
        *,
        metric: str = "auto",
        check_input: bool = True,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Draw a variable; estimators keep no data, so there is no ``from_estimator``.

        Parameters
        ----------
        values : array-like of shape (n,)
            One variable, in any form that ``fit`` takes as X.
        $coords
        metric : {"auto", "euclidean", "great_circle"}, default="auto"
            Geographic sites are drawn with longitude across.
        $check_input
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display SiteMapDisplay
        """
        # As its own target, an image or raster is one variable and not a stack.
        stacked = isinstance(coords, str) or hasattr(values, "dims")
        reader = Reader(caller=cls.__name__, metric=metric, check_input=check_input)
        reader = replace(reader, requirements=Requirements(target=stacked))
        source = reader.find(values, values, coords)
        metadata = source.metadata.labels
        axes = source.locations.axes()
        if len(axes) != 2 or len(metadata.features) != 1:
            raise ValueError(
                f"A bubble map shows one variable on two coordinates; got "
                f"{len(metadata.features)} on {len(axes)}. Select them."
            )
        numbers = next(reader.screen(source).blocks()).features[0]
        shown = np.isfinite(numbers) & np.isfinite(axes).all(axis=0)
        labels, image, aspect = describe_coordinates(metadata, axes[:, shown])
        name = str(metadata.features[0])
        display = cls(numbers[shown], axes.T[shown], name, labels, image, aspect)
        return display.plot(ax, **options)

    def plot(
        self, ax: Any = None, *, colorbar: bool = True, **scatter_options: Any
    ) -> Self:
        """Draw the bubbles, the largest values on top.

        Parameters
        ----------
        $ax
        colorbar : bool, default=True
            Whether to add the colour scale.
        **scatter_options : dict
            Passed to ``Axes.scatter`` or ``Axes.pcolormesh``. With `s` or `marker`, a grid
            gets bubbles too.

        $drawn
        """
        ax = _style.get_axes(ax)
        values = self.values
        places = self.coords.T[:: -1 if self.image else 1]
        top = np.abs(values).max(initial=0) or 1
        options = scatter_options
        if values.min(initial=0) < 0 < values.max(initial=0):
            options = _style.signed_scale(values, "data") | options
        if not {"s", "marker"} & set(options) and (grid := find_grid(*places)):
            self.scatter_ = grid.draw(ax, values, options)
        else:
            # A skewed variable has room for a few large bubbles; an even one has not.
            largest = min(160, 8_000 / max(np.abs(values).sum() / top, 1))
            order = np.argsort(np.abs(values))
            areas = largest * (0.05 + np.abs(values[order]) / top)
            style = {"s": areas, "edgecolors": "0.2", "linewidths": 0.3, "alpha": 0.85}
            style |= options
            self.scatter_ = ax.scatter(*places[:, order], c=values[order], **style)
        format_map_axes(ax, self.coord_labels, self.image, self.aspect)
        self.colorbar_ = _style.add_colorbar(ax, self.scatter_, self.name, colorbar)
        return _style.drawn_on(self, ax)
