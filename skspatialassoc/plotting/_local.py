"""A map of local correlations."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._io import Labels, Layout, read_one_map
from .._methods.correlation.routes.cell_maps import BestLags, CellTests, describe_lag
from .._methods.local import THIN_WINDOW, LocalMaps
from .._methods.shared.sentences import ALPHA
from .._parameters import check_option
from .._typing import Floats, Mask
from . import _style
from ._sites import describe_coordinates, find_grid, format_map_axes

_MARKS = "black: significant at a false discovery rate of 5%"


class CellPicture(NamedTuple):
    """Values and marks for all cells, with their words."""

    values: Floats
    significant: Mask | None
    name: str
    footnote: str
    note: str = ""  # For the title.
    colours: dict[str, Any] | None = None  # Where the values are no correlations.


def choose_picture(
    fit: CellTests, best: BestLags | None, labels: Labels, lag: Any, show: str
) -> CellPicture:
    """Return r at one `lag` or at each cell's best; or, if `show` says so, that best lag."""
    check_option("show", show, ("coef", "best_lag"))
    if best is None:
        if lag is not None or show != "coef":
            raise ValueError("lag and show need a fit with a list of lags.")
        lag = None if fit.lag_numbers is None else fit.lag_numbers[0]
        note = "" if lag is None else describe_lag(lag, fit.step_unit, labels)
        marks = fit.pvalue_fdr < ALPHA
        return CellPicture(fit.coef, marks, "Correlation", _MARKS, note)
    if lag is not None:
        if lag not in best.lags or show != "coef":
            raise ValueError(
                f"lag={lag!r} must be one of {best.lags.tolist()}, and goes with show='coef'."
            )
        row = best.lags.tolist().index(lag)
        note = describe_lag(lag, fit.step_unit, labels)
        marks = fit.pvalue_fdr[row] < ALPHA
        return CellPicture(fit.coef[row], marks, "Correlation", _MARKS, note)
    significant = best.overall_pvalue_fdr < ALPHA
    if show == "coef":
        footnote = f"{_MARKS}, allowing for {len(best.lags)} lags"
        name = "Correlation at the best lag"
        return CellPicture(best.best_coef, significant, name, footnote)
    from matplotlib import colormaps

    low = best.lags.min()
    high = best.lags.max()
    steps = colormaps["viridis"].resampled(min(high - low + 1, 256))
    colours = {"cmap": steps, "vmin": low - 0.5, "vmax": high + 0.5}
    name = f"Best lag ({fit.step_unit}); above 0, {labels.features[0]} leads"
    footnote = "grey: no data, or not significant at a false discovery rate of 5%"
    values = np.where(significant, best.best_lag, np.nan)
    return CellPicture(values, None, name, footnote, colours=colours)


_PALE = 0.25
_BEYOND_CHANCE = "black: beyond chance at 5%, for the whole map"


@_style.display_class
class LocalCorrelationDisplay:
    """An image for a raster, dots for scattered sites, or a curve for a series.

    Parameters
    ----------
    coef : ndarray of shape (n,)
        The coefficients; NaN is grey.
    coords : ndarray of shape (n, 2) or (n, 1)
        The sites.
    coord_labels : tuple of str, default=("x", "y")
        The labels of the coordinates.
    image : bool, default=False
        The first coordinate runs down and the second to the right, as in ``imshow``.
    aspect : float, default=1.0
        The drawn length of a vertical unit, against a horizontal one.
    title : str, default=""
        The title.
    significant : ndarray of bool of shape (n,), default=None
        The sites to outline.
    name, footnote : str
        What the values are, and what the marks mean.
    colours : dict, default=None
        The ``cmap``, ``vmin`` and ``vmax`` of values that are no correlations.
    thin : ndarray of bool of shape (n,), default=None
        The sites whose windows hold too few sites to be trusted. They are pale, and marked.

    Attributes
    ----------
    map_ : matplotlib Collection or Line2D
        The cells, the dots or the curve.
    outline_ : matplotlib Collection or None
        What marks the significant sites.
    thin_ : matplotlib Line2D or None
        What marks the thin windows.
    colorbar_ : matplotlib Colorbar or None
        The scale.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc import LocalCorrelation
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> LocalCorrelation(300).fit(meuse.frame.elev, meuse.frame.zinc, meuse.coords).plot().title
    'elev and zinc'
    """

    coef: Floats
    coords: Floats
    coord_labels: tuple[str, ...] = ("x", "y")
    image: bool = False
    aspect: float = 1.0
    title: str = ""
    significant: Mask | None = None
    name: str = "Local correlation"
    footnote: str = ""
    colours: dict[str, Any] | None = None
    thin: Mask | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature: Any = None,
        lag: int | None = None,
        show: str = "coef",
        select: Any = None,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Draw a fitted map. This computes a Dask map.

        Parameters
        ----------
        estimator : LocalCorrelation or CellwiseCorrelation
            A fitted estimator on one or two coordinates, or a SurrogateTest of one.
        feature : label or int, default=None
            The feature to draw; by default the first.
        lag : int, default=None
            Of a fit with a list of lags, the one to draw; by default each cell's best.
        show : {"coef", "best_lag"}, default="coef"
            Of such a fit, whether to draw r, or the best lag of the significant cells.
        select : dict, default=None
            Of stacks with further axes, the map to draw, as ``{"member": 3}``; by default the
            first.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display LocalCorrelationDisplay
        """
        fit: LocalMaps | CellTests
        fit, labels = _style.read_fit(estimator, cls, LocalMaps, CellTests)
        [row], shown = _style.pick_features(labels, feature, 1)
        title = _style.variable_pair_name(labels, row) + shown
        words: dict[str, Any] = {}
        thin = None
        if isinstance(fit, CellTests):
            tests, best = estimator._computed()
            picture = choose_picture(tests, best, labels, lag, show)
            shape = picture.values.shape
            cells, numbers, chosen, _ = read_one_map(shape, fit.map_labels, select)
            notes = [picture.note, *(f"{dim} {entry}" for dim, entry in chosen.items())]
            if any(notes):
                title += f" ({'; '.join(filter(None, notes))})"
            places = cells.places
            layout = cells.metadata.layout
            labels = cells.metadata.labels
            coef = picture.values.ravel()[numbers]
            marks = picture.significant
            beyond = None if marks is None else marks.ravel()[numbers]
            words = {k: getattr(picture, k) for k in ("name", "footnote", "colours")}
        else:
            places = fit.places
            layout = Layout(*fit.layout)
            coef = np.asarray(fit.coef[row])
            thin = (np.asarray(fit.n_neighbors[row]) < THIN_WINDOW) & ~np.isnan(coef)
            beyond = _style.read_significant(estimator, fit.coef.shape, row)
        if len(places) not in (1, 2):
            raise TypeError(
                f"{cls.__name__} draws one or two coordinates, and the fit has {len(places)}. "
                "Draw a part of coef_ with SiteMapDisplay.from_data."
            )
        coef = layout.to_site_order(coef).ravel()
        listed = all(len(column) == len(coef) for column in places)
        by_site = places if listed else np.meshgrid(*places, indexing="ij")
        axes = np.array(by_site).reshape(len(places), -1)
        located = np.isfinite(axes).all(axis=0)
        marked, thin = (
            None if flags is None else layout.to_site_order(flags).ravel()[located]
            for flags in (beyond, thin)
        )
        view = describe_coordinates(labels, axes)
        figures = coef[located], axes.T[located], *view, title, marked
        return cls(*figures, thin=thin, **words).plot(ax, **options)

    def plot(
        self,
        ax: Any = None,
        *,
        colorbar: bool = True,
        scale: str = "auto",
        **options: Any,
    ) -> Self:
        """Draw the map.

        Parameters
        ----------
        $ax
        colorbar : bool, default=True
            Whether to add the colour scale.
        $scale
        **options : dict
            Passed to ``Axes.pcolormesh``, ``Axes.scatter`` or ``Axes.plot``.

        $drawn
        """
        ax = _style.get_axes(ax)
        self.outline_ = None
        self.colorbar_ = None
        self.thin_ = None
        notes = [self.footnote or (self.significant is not None and _BEYOND_CHANCE)]
        if self.coords.shape[1] == 1:
            self._draw_curve(ax, options)
        else:
            colours = self.colours or _style.signed_scale(self.coef, scale)
            self._draw_map(ax, colours | options)
            is_stretched = _style.is_stretched(self.coef, scale)
            if not (self.colours or "vmin" in options) and is_stretched:
                notes.append(_style.describe_stretch(self.coef))
            self.colorbar_ = _style.add_colorbar(ax, self.map_, self.name, colorbar)
        if self.thin is not None and self.thin.any():
            self._mark_thin(ax, self.thin)
            note = f"+: fewer than {THIN_WINDOW} sites in the window, so mostly noise"
            notes.append(note)
        if self.coords.shape[1] == 2 and not self.colours and np.isnan(self.coef).any():
            notes.append("grey: no value")
        if any(notes):
            _style.add_footnote(ax, "\n".join(each for each in notes if each))
        return _style.drawn_on(self, ax)

    def _mark_thin(self, ax: Any, thin: Mask) -> None:
        if self.coords.shape[1] == 1:
            places = np.array([self.coords[:, 0], self.coef])
        else:
            places = self.coords.T[:: -1 if self.image else 1]
            opacity = np.where(thin, _PALE, 1)
            if grid := find_grid(*places):
                self.map_.set_alpha(grid.rasterize(opacity, 1.0))
            else:
                self.map_.set_alpha(opacity[~np.isnan(self.coef)])
        size = np.clip(120 / np.sqrt(len(thin)), 2.5, 5)
        [self.thin_] = ax.plot(*places[:, thin], "+", color="0.5", ms=size, mew=0.5)

    def _draw_curve(self, ax: Any, options: dict[str, Any]) -> None:
        along = self.coords[:, 0]
        order = np.argsort(along)
        ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
        [self.map_] = ax.plot(along[order], self.coef[order], **options)
        if self.significant is not None:
            places = along[self.significant], self.coef[self.significant]
            self.outline_ = ax.scatter(*places, 8, "black", zorder=3)
        if self.colours is None:
            ax.set_ylim(-1.05, 1.05)
        _style.set_labels(ax, self.coord_labels[0], self.name, self.title)

    def _draw_map(self, ax: Any, options: dict[str, Any]) -> None:
        places = self.coords.T[:: -1 if self.image else 1]
        beyond = self.significant
        if grid := find_grid(*places):
            self.map_ = grid.draw(ax, self.coef, options)
            self.outline_ = None if beyond is None else grid.outline(ax, beyond)
        else:
            known = ~np.isnan(self.coef)
            size = options.get("s", np.clip(7000 / len(self.coef), 1, 60))
            crosses = {"c": _style.BLANK, "marker": "x", "linewidths": 0.8}
            ax.scatter(*places[:, ~known], max(size / 2, 4), **crosses)
            dots = {"s": size, "edgecolors": "0.6", "linewidths": 0.3 * (size > 8)}
            style = dots | options
            self.map_ = ax.scatter(*places[:, known], c=self.coef[known], **style)
            if beyond is not None:
                # Under the dots, the rings of crowded sites merge into one outline.
                wider = (np.sqrt(size) + 2.4) ** 2
                rings = {"s": wider, "linewidths": 0, "zorder": 0.9}
                self.outline_ = ax.scatter(*places[:, beyond], c="black", **rings)
        format_map_axes(ax, self.coord_labels, self.image, self.aspect, self.title)
