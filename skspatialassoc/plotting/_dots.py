"""Coefficients as dots with an interval, and Tjostheim's against its null distribution."""

from typing import Any, Self

import numpy as np
from scipy.stats import norm

from .._methods.shared.sentences import format_p
from .._methods.surrogates.comparison import Significance
from .._methods.tjostheim import TjostheimCoefficients
from .._typing import Floats
from . import _style


def get_row_axes(ax: Any, labels: list[str]) -> Any:
    """Return axes with a labelled row for each label, the first on top."""
    ax = _style.get_axes(ax, height=1.6 + 0.45 * len(labels))
    ax.set_yticks(-np.arange(len(labels)), labels, parse_math=False)
    ax.set_ylim(0.5 - len(labels), 1.2)
    ax.axvline(0, color="0.6", linewidth=0.6, zorder=0)
    return ax


@_style.display_class
class SurrogateTestDisplay:
    """Single coefficients as dots, beside the range that surrogates give them.

    Parameters
    ----------
    coef, low, high, pvalue : ndarray of shape (n_rows,)
        The coefficients, the ends of their 95% envelopes, and their p-values.
    labels : list of str
        What each row stands for.
    title : str, default=""
        The title.

    Attributes
    ----------
    points_ : matplotlib Line2D
        The coefficients.
    envelopes_ : matplotlib LineCollection
        Their envelopes.
    legend_ : matplotlib Legend
        The legend.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc import SurrogateTest
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> SurrogateTest().fit(meuse.frame.elev, meuse.frame.zinc, meuse.coords).plot().labels
    ['elev and zinc']
    """

    coef: Floats
    low: Floats
    high: Floats
    pvalue: Floats
    labels: list[str]
    title: str = ""

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, feature: Any = None, ax: Any = None, **options: Any
    ) -> Self:
        """Draw a fitted test.

        Parameters
        ----------
        estimator : SurrogateTest
            A fitted test.
        feature : label or int, default=None
            The one row to draw; by default the first ten.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display SurrogateTestDisplay
        """
        fit, labels = _style.read_fit(estimator, cls, Significance)
        named = np.size(fit.coef) == len(labels.features)
        if not named:
            labels = labels._replace(features=list(range(np.size(fit.coef))))
        rows, shown = _style.pick_features(labels, feature, _style.MOST_CURVES)
        columns = fit.coef, *fit.envelope(0.95, True), fit.adjusted_pvalue
        coef, low, high, pvalue = (np.ravel(column)[rows] for column in columns)
        names = [f"coefficient {row}" for row in rows]
        if named:
            names = [_style.variable_pair_name(labels, row) for row in rows]
        title = f"Features{shown}" if shown else ""
        return cls(coef, low, high, pvalue, names, title).plot(ax, **options)

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the rows, the first on top.

        Parameters
        ----------
        $ax
        **line_options : dict
            Passed to ``Axes.plot`` for the coefficients.

        $drawn
        """
        figures = zip(self.labels, self.pvalue, strict=True)
        notes = [f"{label}\np {format_p(p)}" for label, p in figures]
        ax = get_row_axes(ax, notes)
        rows = -np.arange(len(notes))
        # A one-sided envelope has no other end, and runs past all that is drawn.
        ends = np.array([self.low, self.high, self.coef])
        reach = 1.2 * np.abs(ends[np.isfinite(ends)]).max(initial=0.1)
        low, high, _ = ends.clip(-reach, reach)
        self.envelopes_ = ax.hlines(rows, low, high, "0.8", linewidth=10)
        [self.points_] = ax.plot(self.coef, rows, **(_style.DOTS | line_options))
        keys = {self.points_: "found", self.envelopes_: "by chance, 95%"}
        self.legend_ = _style.add_legend(ax, keys, loc="upper center", ncols=2)
        return _style.drawn_on(self, ax, "Coefficient", "", self.title)


@_style.display_class
class TjostheimDisplay:
    """One coefficient as a line over the density of its null, or several as dots with intervals.

    Parameters
    ----------
    coef, variance : ndarray of shape (p,)
        The coefficients, and the variances that their p-values rest on.
    labels : list of str
        What each stands for.
    title : str, default=""
        The title.

    Attributes
    ----------
    densities_, lines_ : list of matplotlib Line2D
        The null density of a single coefficient, and the observed coefficients.
    legend_ : matplotlib Legend
        The legend.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc import TjostheimCorrelation
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> fit = TjostheimCorrelation().fit(meuse.frame.zinc, meuse.frame.lead, meuse.coords)
    >>> fit.plot().labels
    ['zinc and lead']
    """

    coef: Floats
    variance: Floats
    labels: list[str]
    title: str = ""

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, feature: Any = None, ax: Any = None
    ) -> Self:
        """Draw a fitted coefficient.

        Parameters
        ----------
        estimator : TjostheimCorrelation
            A fitted estimator.
        feature : label or int, default=None
            The one feature to draw; by default the first ten.
        $ax

        $display TjostheimDisplay
        """
        fit, labels = _style.read_fit(estimator, cls, TjostheimCoefficients)
        rows, shown = _style.pick_features(labels, feature, _style.MOST_CURVES)
        names = [_style.variable_pair_name(labels, row) for row in rows]
        title = f"Features{shown}" if shown else ""
        return cls(fit.coef[rows], fit.null_variance[rows], names, title).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the coefficients.

        Parameters
        ----------
        $ax

        $drawn
        """
        self.densities_: list[Any] = []
        self.lines_: list[Any] = []
        ax = self._draw_rows(ax) if len(self.coef) > 1 else self._draw_density(ax)
        name = "Tj\N{LATIN SMALL LETTER O WITH STROKE}stheim's coefficient"
        return _style.drawn_on(self, ax, name, ax.get_ylabel(), self.title)

    def _draw_rows(self, ax: Any) -> Any:
        ax = get_row_axes(ax, self.labels)
        margins = norm.ppf(0.975) * np.sqrt(self.variance)
        for row, coef in enumerate(self.coef):
            self.lines_ += ax.plot(coef, -row, "o", color="C0")
        rows = -np.arange(len(margins))
        bars = ax.hlines(rows, self.coef - margins, self.coef + margins, "C0")
        key = "\N{PLUS-MINUS SIGN} 1.96 standard deviations by chance"
        self.legend_ = _style.add_legend(ax, {bars: key}, loc="upper center")
        return ax

    def _draw_density(self, ax: Any) -> Any:
        ax = _style.get_axes(ax)
        keys = {}
        z = np.linspace(-4.5, 4.5, 181)
        entries = zip(self.coef, self.variance, self.labels, strict=True)
        for coef, variance, label in entries:
            if not variance > 0:
                continue
            x = z * np.sqrt(variance)
            density = norm.pdf(z) / np.sqrt(variance)
            self.densities_ += ax.plot(x, density, linewidth=1)
            colour = self.densities_[-1].get_color()
            usual = np.abs(z) < 1.96
            ax.fill_between(x, density, where=usual, color=colour, alpha=0.15, lw=0)
            self.lines_.append(ax.axvline(coef, ymax=0.72, color=colour, linewidth=2))
            keys[self.lines_[-1]] = f"{label}: {coef:.3f}"
        ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
        self.legend_ = _style.add_legend(ax, keys, loc="upper left")
        ax.set_ylabel("Density by chance (95% shaded)")
        return ax
