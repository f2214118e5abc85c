"""The bands of scale of two maps, side by side."""

from typing import Any, Self

import numpy as np

from .._io import Reader, read_bandwidths
from .._methods.shared.sentences import unit_of
from .._moments import rescale_exactly, rescaled
from .._parameters import check_option
from .._smoothing import ScaleSpace, common_bandwidths, refuse_precomputed
from .._typing import Floats
from . import _style
from ._multiscale import name_bands
from ._sites import describe_coordinates, find_grid


@_style.display_class
class ScaleBandsDisplay:
    """A row for each band of scale and a column for each map; red is above the band's mean.

    Each panel has its own colour scale. On a line, the panels are curves.

    Parameters
    ----------
    bands : ndarray of shape (K + 1, 2, n)
        The bands of both maps, finest first.
    bandwidths : ndarray of shape (K,)
        What parts them.
    coords : ndarray of shape (n, 2) or (n, 1)
        The sites.
    names : tuple of str, default=("x", "y")
        The names of the maps.
    unit : str, default=None
        The unit of the bandwidths.
    image : bool, default=False
        The first coordinate runs down and the second to the right, as in ``imshow``.
    aspect : float, default=1.0
        The drawn length of a vertical unit, against a horizontal one.
    xlabel : str, default=""
        On a line, the label of the coordinate.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes, of shape (K + 1, 2)
        The panels.
    maps_ : ndarray of matplotlib artists, of shape (K + 1, 2)
        The cells, dots or curve of each.
    figure_ : matplotlib Figure
        Their figure.

    Examples
    --------
    >>> from skspatialassoc.datasets import load_meuse
    >>> from skspatialassoc.plotting import ScaleBandsDisplay
    >>> meuse = load_meuse()
    >>> ScaleBandsDisplay.from_data(meuse.frame.elev, meuse.frame.zinc, meuse.coords).axes_.shape
    (2, 2)
    """

    bands: Floats
    bandwidths: Floats
    coords: Floats
    names: tuple[str, str] = ("x", "y")
    unit: str | None = None
    image: bool = False
    aspect: float = 1.0
    xlabel: str = ""

    @classmethod
    def from_data(
        cls,
        x: Any,
        y: Any,
        coords: Any = None,
        *,
        bandwidths: Any = None,
        method: str = "pearson",
        metric: str = "auto",
        check_input: bool = True,
        axes: Any = None,
        **options: Any,
    ) -> Self:
        """Split and draw two maps; estimators keep no data, so there is no ``from_estimator``.

        Parameters
        ----------
        x, y : array-like of shape (n,)
            The two maps, in any form that ``fit`` takes. Sites that lack either are left out.
        $coords
        $bandwidths
        method : {"pearson", "spearman"}, default="pearson"
            ``"spearman"`` draws the bands of the ranks. Pass a fitted test's ``method_``.
        $metric_of_coordinates
        $check_input
        axes : array-like of matplotlib Axes, of shape (K + 1, 2), default=None
            Where to draw; by default on a new figure.
        **options : dict
            Passed to :meth:`plot`.

        $display ScaleBandsDisplay
        """
        method = check_option("method", method, ("pearson", "spearman"))
        refuse_precomputed(metric)
        reader = Reader(caller=cls.__name__, metric=metric, check_input=check_input)
        source = reader.find(x, y, coords)
        labels = source.metadata.labels
        bandwidths = read_bandwidths(bandwidths, labels.unit)
        places = source.locations.axes()
        if len(places) > 2 or len(labels.features) > 1:
            raise ValueError(
                f"{cls.__name__} draws one x on one or two coordinates; got "
                f"{len(labels.features)} on {len(places)}. Select them."
            )
        data = reader.load(source)
        space = ScaleSpace(data.sites)
        if bandwidths is None:
            bandwidths = common_bandwidths([space])
        cases = data.complete_cases()
        values = rescaled(method, cases.values[cases.variable_pairs[0]])
        z, _, unit = rescale_exactly(values)
        bands = space.split(z, bandwidths) * unit[:, None]
        places = places if data.used is None else places[:, data.used]
        [xlabel, *_], image, aspect = describe_coordinates(labels, places)
        if len(places) == 1 and data.times is not None:
            places = places - places.min()
            xlabel = f"{labels.unit} from the first".capitalize()
        names = str(labels.features[0]), labels.target
        bands -= bands.mean(axis=-1, keepdims=True)
        words = names, unit_of(labels), image, aspect, xlabel
        return cls(bands, bandwidths, places.T, *words).plot(axes, **options)

    def plot(self, axes: Any = None, **options: Any) -> Self:
        """Draw the panels, the finest band on top.

        Parameters
        ----------
        axes : array-like of matplotlib Axes, of shape (K + 1, 2), default=None
            Where to draw; by default on a new figure.
        **options : dict
            Passed to ``Axes.pcolormesh``, ``Axes.scatter`` or ``Axes.plot``.

        $drawn
        """
        shape = len(self.bands), 2
        self.axes_ = self._new_axes() if axes is None else np.asarray(axes)
        if self.axes_.shape != shape:
            raise ValueError(
                f"axes must have shape {shape}, a row for each band; got {self.axes_.shape}."
            )
        self.maps_ = np.empty(shape, dtype=object)
        for place, ax in np.ndenumerate(self.axes_):
            draw = self._draw_curve if self.coords.shape[1] == 1 else self._draw_map
            self.maps_[place] = draw(ax, self.bands[place], options)
        for ax, name in zip(self.axes_[0], self.names, strict=True):
            ax.set_title(name, parse_math=False)
        for ax, name in zip(self.axes_[:, 0], name_bands(self.bandwidths), strict=True):
            label = f"{name}\n{self.unit or ''}".strip()
            ax.set_ylabel(label, rotation=0, ha="right", va="center", parse_math=False)
        if self.coords.shape[1] == 1:
            for ax in self.axes_[-1]:
                ax.set_xlabel(self.xlabel, parse_math=False)
        self.figure_ = self.axes_[0, 0].figure
        return self

    def _new_axes(self) -> np.ndarray:
        import matplotlib.pyplot as plt

        n_bands = len(self.bands)
        if self.coords.shape[1] == 1:
            size = 9.0, 0.6 + 1.1 * n_bands
        else:
            width, height = np.ptp(self._across_and_up(), axis=1) * [1, self.aspect]
            shape = float(np.clip(height / (width or height), 0.25, 2))
            row_height = min(3 * shape, 2.6, 12 / n_bands)
            size = 1.4 + 2 * row_height / shape, 0.4 + row_height * n_bands
        figure = plt.figure(figsize=size, layout="constrained")
        return figure.subplots(n_bands, 2, sharex=True)

    def _across_and_up(self) -> Floats:
        return self.coords.T[::-1] if self.image else self.coords.T

    def _draw_curve(self, ax: Any, values: Floats, options: dict[str, Any]) -> Any:
        order = np.argsort(self.coords[:, 0])
        ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
        style = {"linewidth": 1} | options
        return ax.plot(self.coords[order, 0], values[order], **style)[0]

    def _draw_map(self, ax: Any, values: Floats, options: dict[str, Any]) -> Any:
        # A few extreme sites would leave all others white.
        top = np.quantile(np.abs(values), 0.98) or 1
        options = _style.SIGNED | {"vmin": -top, "vmax": top} | options
        places = self._across_and_up()
        if grid := find_grid(*places):
            artist = grid.draw(ax, values, options)
        else:
            size = np.clip(3500 / len(values), 1, 30)
            dots = {"s": size, "edgecolors": "0.6", "linewidths": 0.3 * (size > 8)}
            artist = ax.scatter(*places, c=values, **(dots | options))
        ax.set(aspect=self.aspect, xticks=[], yticks=[])
        ax.yaxis.set_inverted(self.image)
        return artist
