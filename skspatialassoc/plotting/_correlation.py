"""Correlations beside the distribution that chance would give them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from .._correlation.results import Correlations
from .._docstrings import shared_docs
from .._reporting.sentences import format_p
from .._typing import Floats
from . import _style

_N_STEPS = 400


@shared_docs
@dataclass(eq=False, repr=False)
class CorrelationTestDisplay:
    """A row per feature: its correlation with the interval, under the density of chance.

    Parameters
    ----------
    coef, low, high, pvalue : ndarray of shape (p,)
        The correlations, the ends of their 95% intervals, and their p-values.
    grid, density : ndarray of shape (p, n_points)
        Correlations, and their density where the maps are unrelated.
    usual : ndarray of bool of shape (p, n_points)
        Which of those would not be significant at 5%.
    labels : list of str
        What each row stands for.
    xlabel, title : str
        The texts around the axes.

    Attributes
    ----------
    points_ : matplotlib Line2D
        The correlations.
    intervals_ : matplotlib LineCollection
        Their intervals.
    densities_ : list of matplotlib Line2D
        The densities, each scaled to the height of its row.
    legend_ : matplotlib Legend
        The legend.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc import CorrelationTest
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> test = CorrelationTest().fit(meuse.frame.elev, meuse.frame.zinc, meuse.coords)
    >>> test.plot().labels
    ['elev and zinc']
    """

    coef: Floats
    low: Floats
    high: Floats
    pvalue: Floats
    grid: Floats
    density: Floats
    usual: np.ndarray
    labels: list[str]
    xlabel: str = "Correlation"
    title: str = ""

    @classmethod
    @shared_docs
    def from_estimator(
        cls, estimator: Any, *, feature: Any = None, ax: Any = None, **options: Any
    ) -> Self:
        """Draw a fitted test.

        Parameters
        ----------
        estimator : CorrelationTest
            A fitted test.
        feature : label or int, default=None
            The one feature to draw; by default the first ten.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display CorrelationTestDisplay
        """
        fit, labels = _style.read_fit(estimator, cls, Correlations)
        rows, shown = _style.pick_features(labels, feature, _style.MOST_CURVES)
        null = fit.null_distribution.select(rows)
        critical_value = np.minimum(null.quantile(0.9999), 1)
        edges = np.linspace(-critical_value, critical_value, _N_STEPS + 1, axis=1)
        grid = (edges[:, 1:] + edges[:, :-1]) / 2
        # Differences of the distribution function miss no peak, however narrow.
        offsets = edges[..., None] - null.centres()[:, None]
        below = ndtr(offsets / np.sqrt(null.variance)[:, None, None]).mean(axis=-1)
        tail = {"two-sided": np.abs(grid), "greater": grid, "less": -grid}[
            fit.alternative
        ]
        critical = null.quantile(0.975 if fit.alternative == "two-sided" else 0.95)
        low, high = null.interval(fit.coef[rows], 0.95, fit.alternative)
        return cls(
            coef=fit.coef[rows],
            low=low,
            high=high,
            pvalue=fit.pvalue[rows],
            grid=grid,
            density=np.diff(below) / np.diff(edges),
            usual=tail <= critical[:, None],
            labels=_style.name_tested_pairs(labels, fit.method, rows),
            xlabel=_style.name_correlation(fit.method[rows]),
            title=f"Features{shown}" if shown else "",
        ).plot(ax, **options)

    @shared_docs
    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the rows, the first on top.

        Parameters
        ----------
        $ax
        **line_options : dict
            Passed to ``Axes.plot`` for the correlations, such as `color`.

        $drawn
        """
        from matplotlib.patches import Patch

        if ax is None:
            ax = _style.get_axes(None)
            ax.figure.set_figheight(1.7 + 0.6 * len(self.coef))
        rows = -np.arange(len(self.coef))
        self.densities_ = []
        for row, grid, density, usual in zip(
            rows, self.grid, self.density, self.usual, strict=True
        ):
            height = row + 0.7 * density / density.max()
            self.densities_ += ax.plot(grid, height, color="0.45", linewidth=0.9)
            ax.fill_between(grid, row, height, where=usual, color="0.85", linewidth=0)
        marks = {"marker": "o", "linestyle": "", "color": "C0", "zorder": 3}
        [self.points_] = ax.plot(self.coef, rows, **(marks | line_options))
        self.intervals_ = ax.hlines(
            rows, self.low, self.high, self.points_.get_color(), lw=2
        )
        ax.axvline(0, color="0.6", linewidth=0.6, zorder=0)
        notes = [
            f"{label}\nr = {r:.2f}, p {format_p(p)}"
            for label, r, p in zip(self.labels, self.coef, self.pvalue, strict=True)
        ]
        ax.set_yticks(rows, notes, parse_math=False)
        ax.set_ylim(rows[-1] - 0.4, 1.3)
        self.legend_ = _style.add_legend(
            ax,
            [self.points_, Patch(facecolor="0.85", edgecolor="0.45")],
            ["found, with 95% interval", "by chance, 95% shaded"],
            loc="upper center",
            ncols=2,
            fontsize="small",
        )
        _style.set_labels(ax, self.xlabel, "", self.title)
        self.ax_ = ax
        self.figure_ = ax.figure
        return self
