"""A map of one variable at its sites."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._docstrings import shared_docs
from .._inputs import Reader, Requirements
from .._typing import Floats
from . import _style
from ._map_axes import describe_coordinates, find_grid, format_map_axes


@shared_docs
@dataclass(eq=False, repr=False)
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
    @shared_docs
    def from_data(
        cls,
        values: Any,
        coords: Any = None,
        *,
        metric: str = "auto",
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
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display SiteMapDisplay
        """
        # As its own target, an image or raster is one variable and not a stack.
        stacked = isinstance(coords, str) or hasattr(values, "dims")
        reader = Reader(
            caller=cls.__name__,
            metric=metric,
            requirements=Requirements(target=stacked),
        )
        source = reader.find(values, values, coords)
        metadata = source.metadata.labels
        axes = source.locations.axes()
        if len(axes) != 2 or len(metadata.features) != 1:
            raise ValueError(
                f"A bubble map shows one variable on two coordinates; got "
                f"{len(metadata.features)} on {len(axes)}. Select them."
            )
        numbers = next(source.blocks()).features[0]
        shown = np.isfinite(numbers) & np.isfinite(axes).all(axis=0)
        labels, image, aspect = describe_coordinates(metadata, axes[:, shown])
        display = cls(
            numbers[shown],
            axes.T[shown],
            str(metadata.features[0]),
            labels,
            image,
            aspect,
        )
        return display.plot(ax, **options)

    @shared_docs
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
            bubbles = {
                "s": largest * (0.05 + np.abs(values[order]) / top),
                "edgecolors": "0.2",
                "linewidths": 0.3,
                "alpha": 0.85,
            }
            self.scatter_ = ax.scatter(
                *places[:, order], c=values[order], **(bubbles | options)
            )
        format_map_axes(ax, self.coord_labels, self.image, self.aspect)
        self.colorbar_ = (
            _style.add_colorbar(ax, self.scatter_, self.name) if colorbar else None
        )
        self.ax_ = ax
        self.figure_ = ax.figure
        return self
