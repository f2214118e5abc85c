"""The correlation of two series, by lag."""

from typing import Any, Self

import numpy as np

from .._methods.correlation.routes.cell_maps import CellTests
from .._methods.shared.sentences import ALPHA, format_p
from .._typing import Floats, Ints, Mask
from . import _style


@_style.display_class
class LagCorrelationDisplay:
    """The correlation at each lag, with its interval.

    Parameters
    ----------
    lags : ndarray of shape (n_lags,)
        The lags, increasing.
    coef, low, high : ndarray of shape (n_lags,)
        The correlations, and the ends of their 95% intervals.
    significant : ndarray of bool of shape (n_lags,)
        Which are significant, allowing for the number of lags.
    xlabel, ylabel, title : str
        The texts around the axes.

    Attributes
    ----------
    line_, significant_ : matplotlib Line2D
        The correlations, and the marks on the significant ones.
    intervals_ : matplotlib LineCollection
        The intervals.
    legend_ : matplotlib Legend
        The legend.
    $display_attributes

    Examples
    --------
    >>> import numpy as np
    >>> from skspatialassoc import CellwiseCorrelation
    >>> rain = np.random.default_rng(0).normal(size=102)
    >>> drawn = CellwiseCorrelation(lags=range(4)).fit(rain[2:], rain[:-2]).plot()
    >>> drawn.lags[drawn.significant]
    array([2])
    """

    lags: Ints
    coef: Floats
    low: Floats
    high: Floats
    significant: Mask
    xlabel: str = "Lag"
    ylabel: str = "Correlation"
    title: str = ""

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **options: Any) -> Self:
        """Draw a fit of two single series.

        Parameters
        ----------
        estimator : CellwiseCorrelation
            A fitted test of one cell.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display LagCorrelationDisplay
        """
        _, labels = _style.read_fit(estimator, cls, CellTests)
        fit, best = estimator._computed()
        lags = np.zeros(1, int) if fit.lag_numbers is None else fit.lag_numbers
        if fit.coef.size != len(lags):
            raise TypeError(
                f"{cls.__name__} draws two single series, and this fit has several cells. Call "
                "its plot method, which draws a map."
            )
        order = np.argsort(lags)
        every = fit.coef, *estimator.confidence_interval(), fit.pvalue_fdr < ALPHA
        coef, low, high, significant = (np.ravel(each)[order] for each in every)
        pvalue = (fit.pvalue if best is None else best.overall_pvalue).item()
        title = _style.variable_pair_name(labels, 0)
        if not np.isnan(pvalue):
            title += f": p {format_p(pvalue)}{' over all lags' * (len(lags) > 1)}"
        xlabel = f"Lag ({fit.step_unit}); above 0, {labels.features[0]} leads"
        ylabel = _style.name_correlation(fit.method)
        drawn = cls(lags[order], coef, low, high, significant, xlabel, ylabel, title)
        return drawn.plot(ax, **options)

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the curve.

        Parameters
        ----------
        $ax
        **line_options : dict
            Passed to ``Axes.plot``, such as `color`.

        $drawn
        """
        ax = _style.get_axes(ax)
        ax.axhline(0, color="0.6", linewidth=0.8, zorder=0)
        style = {"marker": "o", "markerfacecolor": "white", "linewidth": 1}
        [self.line_] = ax.plot(self.lags, self.coef, **(style | line_options))
        color = self.line_.get_color()
        ends = self.low, self.high
        self.intervals_ = ax.vlines(self.lags, *ends, color, alpha=0.4, zorder=1)
        filled = self.lags[self.significant], self.coef[self.significant]
        [self.significant_] = ax.plot(*filled, "o", color=color)
        keys = {self.significant_: "significant, allowing for all lags"}
        keys[self.intervals_] = "95% interval of one lag alone"
        self.legend_ = _style.add_legend(ax, keys, loc="lower center")
        ax.set_ylim(-1.05, 1.05)
        ax.locator_params("x", integer=True, min_n_ticks=1)
        return _style.drawn_on(self, ax, self.xlabel, self.ylabel, self.title)
