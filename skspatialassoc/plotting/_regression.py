"""Slopes by scale, and y against one term."""

from typing import Any, Self

import numpy as np

from .._methods.regression.regress import Slopes
from .._methods.shared.sentences import unit_of
from .._typing import Floats
from . import _style
from ._multiscale import label_bands

_MOST_TERMS = 8


@_style.display_class
class MultiscaleRegressionDisplay:
    """A panel for each term: its slope in each band, beside the overall one and least squares'.

    Parameters
    ----------
    bandwidths : ndarray of shape (K,)
        They separate the bands.
    coef, low, high : ndarray of shape (p, K + 2)
        The overall slope and then the bands', and the ends of their 95% intervals.
    whole_coef : ndarray of shape (p,)
        The slopes of least squares.
    labels : list of str
        The terms' names.
    xlabel, title : str
        The texts around the axes.

    Attributes
    ----------
    axes_ : list of matplotlib Axes
        The panels. `ax_` is the first.
    points_, overall_, least_squares_ : list of matplotlib Line2D
        In each panel: the bands' slopes, and the two level lines.
    intervals_ : list of matplotlib LineCollection
        The bands' intervals. Very wide ones run past the panel.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc import MultiscaleRegression
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> fit = MultiscaleRegression().fit(meuse.frame[["elev"]], meuse.frame.zinc, meuse.coords)
    >>> fit.plot().labels
    ['elev']
    """

    bandwidths: Floats
    coef: Floats
    low: Floats
    high: Floats
    whole_coef: Floats
    labels: list[str]
    xlabel: str = "Scale"
    title: str = ""

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **options: Any) -> Self:
        """Draw the first eight terms of a fit that have a slope.

        Parameters
        ----------
        estimator : MultiscaleRegression
            A fitted regression.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display MultiscaleRegressionDisplay
        """
        fit, labels = _style.read_fit(estimator, cls, Slopes)
        rows = np.flatnonzero(~np.isnan(fit.coef))[:_MOST_TERMS].tolist() or [0]
        low, high = np.dstack([fit.interval(0.95), fit.interval(0.95, by_band=True)])
        is_part = len(rows) < len(fit.terms)
        shown = f" ({len(rows)} of {len(fit.terms):,} terms)" if is_part else ""
        return cls(
            bandwidths=fit.bandwidths,
            coef=np.c_[fit.coef, fit.band_coef][rows],
            low=low[rows],
            high=high[rows],
            whole_coef=fit.whole_coef[rows],
            labels=list(map(str, fit.terms[rows])),
            xlabel=_style.with_unit("Scale, as a bandwidth", unit_of(labels)),
            title=f"Slopes of {fit.outcome}, with 95% intervals{shown}",
        ).plot(ax, **options)

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the panels, one below the other in the room of `ax`.

        Parameters
        ----------
        $ax
        **line_options : dict
            Passed to ``Axes.plot`` for the bands' slopes.

        $drawn
        """
        n_terms = len(self.labels)
        ax = _style.get_axes(ax, height=1.8 + 1.5 * n_terms)
        self.axes_ = [ax]
        if n_terms > 1:
            grid = ax.get_subplotspec().subgridspec(n_terms, 1)
            ax.set_subplotspec(grid[0])
            self.axes_ += [ax.figure.add_subplot(grid[k]) for k in range(1, n_terms)]
        panels = [self._draw_term(k, line_options) for k in range(n_terms)]
        by_kind = map(list, zip(*panels, strict=True))
        self.points_, self.intervals_, self.overall_, self.least_squares_ = by_kind
        label_bands(self.axes_[-1], self.bandwidths)
        self.axes_[-1].set_xlabel(self.xlabel, parse_math=False)
        ax.set_title(self.title, parse_math=False, pad=22)
        keys = {self.points_[0]: "within a band", self.overall_[0]: "overall"}
        keys[self.least_squares_[0]] = "least squares"
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "borderaxespad": 0}
        _style.add_legend(ax, keys, ncols=3, **above)
        return _style.drawn_on(self, ax)

    def _draw_term(self, k: int, line_options: dict[str, Any]) -> tuple[Any, ...]:
        ax = self.axes_[k]
        coef = self.coef[k]
        # The widest bands' intervals would leave no room to see the others.
        ends = np.r_[0, coef, self.whole_coef[k], self.low[k, :3], self.high[k, :3]]
        ends = ends[np.isfinite(ends)]
        margin = 0.2 * np.ptp(ends) or 1
        limits = ends.min() - margin, ends.max() + margin
        low, high = np.clip([self.low[k], self.high[k]], *limits)
        bands = np.arange(len(coef) - 1)
        ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
        ax.axhspan(low[0], high[0], color="C1", alpha=0.2, linewidth=0)
        overall = ax.axhline(coef[0], color="C1")
        whole = ax.axhline(self.whole_coef[k], color="0.3", linestyle="--", linewidth=1)
        dots = _style.DOTS | {"color": "C0"} | line_options
        [points] = ax.plot(bands, coef[1:], **dots)
        intervals = ax.vlines(bands, low[1:], high[1:], points.get_color(), linewidth=2)
        ax.set(xlim=(-0.5, len(bands) - 0.5), ylim=limits, xticks=[])
        ax.set_ylabel(self.labels[k], parse_math=False)
        return points, intervals, overall, whole


@_style.display_class
class PartialSlopeDisplay:
    """The filtered y against a filtered term, each given the other terms.

    Each dot is the mean of a twentieth of the sites. If the dots bend away from the line,
    transform the column, or add its square.

    Parameters
    ----------
    curves : ndarray of shape (n_terms, 2, 20)
        The dots of each term.
    coef : ndarray of shape (n_terms,)
        The slopes.
    labels : list of str
        The terms' names.
    ylabel : str, default="y"
        The name of y.

    Attributes
    ----------
    points_, lines_ : list of matplotlib Line2D
        Each term's dots, and its slope.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc import MultiscaleRegression
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> fit = MultiscaleRegression().fit(meuse.frame[["elev"]], meuse.frame.zinc, meuse.coords)
    >>> fit.plot(feature="elev").curves.shape
    (1, 2, 20)
    """

    curves: Floats
    coef: Floats
    labels: list[str]
    ylabel: str = "y"

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, feature: Any = None, ax: Any = None, **options: Any
    ) -> Self:
        """Draw one term of a fit, or all those of a column of classes.

        Parameters
        ----------
        estimator : MultiscaleRegression
            A fitted regression.
        feature : str or int, default=None
            A column or a term; by default the first column.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display PartialSlopeDisplay
        """
        fit, labels = _style.read_fit(estimator, cls, Slopes)
        rows = np.array([term == feature for term in fit.terms])
        if not rows.any():
            rows = fit.owners == _style.pick_features(labels, feature, 1)[0][0]
        names = list(map(str, fit.terms[rows]))
        display = cls(fit.curves[rows], fit.coef[rows], names, fit.outcome)
        return display.plot(ax, **options)

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the dots and the lines.

        Parameters
        ----------
        $ax
        **line_options : dict
            Passed to ``Axes.plot`` for the dots.

        $drawn
        """
        ax = _style.get_axes(ax)
        self.points_ = []
        self.lines_ = []
        for (x, y), coef in zip(self.curves, self.coef, strict=True):
            [points] = ax.plot(x, y, **(_style.DOTS | line_options))
            self.points_.append(points)
            self.lines_ += ax.plot(x, coef * x, color=points.get_color(), linewidth=1)
        if len(self.labels) > 1:
            _style.add_legend(ax, dict(zip(self.points_, self.labels, strict=True)))
        name = self.labels[0] if len(self.labels) == 1 else "Each term"
        labels = (f"{each}, against nearby sites" for each in (name, self.ylabel))
        title = "Filtered by scale, and given the other terms"
        return _style.drawn_on(self, ax, *labels, title)
