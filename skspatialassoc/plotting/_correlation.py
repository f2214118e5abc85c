"""Correlations beside the distribution that chance would give them, and those of groups."""

from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from .._methods.correlation.pool import GroupTests
from .._methods.correlation.routes.features import BandCorrelations, Correlations
from .._methods.shared.pvalues import extremity, one_sided_level
from .._methods.shared.sentences import format_p
from .._typing import Floats
from . import _style

_N_STEPS = 400
_HUMPS = (
    "Separate humps: both maps have a trend or another large pattern,\n"
    "which by chance could run the same way or opposite ways."
)


@_style.display_class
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
        tail = extremity(grid, fit.alternative)
        critical = null.quantile(one_sided_level(0.95, fit.alternative))
        low, high = null.interval(fit.coef[rows], 0.95, fit.alternative)
        return cls(
            coef=fit.coef[rows],
            low=low,
            high=high,
            pvalue=fit.pvalue[rows],
            grid=grid,
            density=np.diff(below) / np.diff(edges),
            usual=tail <= critical[:, None],
            labels=_style.name_tests(labels, fit.method, rows),
            xlabel=_style.name_correlation(fit.method[rows]),
            title=f"Features{shown}" if shown else "",
        ).plot(ax, **options)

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

        ax = _style.get_axes(ax, height=1.7 + 0.6 * len(self.coef))
        rows = -np.arange(len(self.coef))
        self.densities_ = []
        curves = zip(rows, self.grid, self.density, self.usual, strict=True)
        for row, grid, density, usual in curves:
            height = row + 0.7 * density / density.max()
            self.densities_ += ax.plot(grid, height, color="0.45", linewidth=0.9)
            ax.fill_between(grid, row, height, where=usual, color="0.85", linewidth=0)
        marks = _style.DOTS | {"color": "C0", "zorder": 3}
        [self.points_] = ax.plot(self.coef, rows, **(marks | line_options))
        colour = self.points_.get_color()
        self.intervals_ = ax.hlines(rows, self.low, self.high, colour, lw=2)
        ax.axvline(0, color="0.6", linewidth=0.6, zorder=0)
        figures = zip(self.labels, self.coef, self.pvalue, strict=True)
        notes = [f"{label}\nr = {r:.2f}, p {format_p(p)}" for label, r, p in figures]
        ax.set_yticks(rows, notes, parse_math=False)
        ax.set_ylim(rows[-1] - 0.4, 1.3)
        keys = {self.points_: "found, with 95% interval"}
        keys[Patch(facecolor="0.85", edgecolor="0.45")] = "by chance, 95% shaded"
        self.legend_ = _style.add_legend(ax, keys, loc="upper center", ncols=2)
        _style.set_labels(ax, self.xlabel, "", self.title)
        at_zero = self.density[:, self.density.shape[1] // 2]
        if (at_zero < self.density.max(axis=1) / 2).any():
            _style.add_footnote(ax, _HUMPS)
        return _style.drawn_on(self, ax)


_MOST_LABELLED = 40


@_style.display_class
class ForestDisplay:
    """A forest plot: each group's correlation and 95% interval, and below them the pooled one.

    Parameters
    ----------
    coef, low, high : ndarray of shape (n_groups + 1,)
        The correlations and the ends of their intervals; the pooled one is last.
    labels : list of str
        The groups' names.
    title : str, default=""
        The title.
    footnote : str, default=""
        A line below the axes.

    Attributes
    ----------
    points_, pooled_ : matplotlib Line2D
        The groups' correlations, and the pooled one.
    intervals_ : matplotlib LineCollection
        All the intervals.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc import CorrelationTest
    >>> from skspatialassoc.datasets import load_uk_lung_deaths
    >>> deaths = load_uk_lung_deaths().frame.set_index("month")
    >>> half = ["early"] * 36 + ["late"] * 36
    >>> CorrelationTest().fit(deaths.male, deaths.female, groups=half).plot().labels
    ['early', 'late']
    """

    coef: Floats
    low: Floats
    high: Floats
    labels: list[str]
    title: str = ""
    footnote: str = ""

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature: Any = None,
        band: int = 0,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Draw a test that was fitted with `groups`.

        Parameters
        ----------
        estimator : CorrelationTest or MultiscaleCorrelation
            A fitted test.
        feature : label or int, default=None
            The feature to draw; by default the first.
        band : int, default=0
            The band of a ``MultiscaleCorrelation``, from the finest.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display ForestDisplay
        """
        fit: Correlations | BandCorrelations
        fit, labels = _style.read_fit(estimator, cls, Correlations, BandCorrelations)
        groups = estimator._by_group(GroupTests)
        [row], shown = _style.pick_features(labels, feature, 1)
        title = _style.variable_pair_name(labels, row) + shown
        bands: tuple[int, ...] = ()
        if isinstance(fit, BandCorrelations):
            bands = (band,)
            title += f", band {band}"
        each = groups.group_coef, *groups.interval(0.95, fit.alternative)
        pooled = fit.coef, *fit.interval(0.95)
        ends = zip(each, pooled, strict=True)
        coef, low, high = (np.r_[a[row, :, *bands], b[row, *bands]] for a, b in ends)
        pvalues = {"these": fit.pvalue, "new": groups.replication_pvalue}
        known = {k: p for k in pvalues if not np.isnan(p := pvalues[k][row, *bands])}
        note = "; ".join(f"in {k} maps: p {format_p(p)}" for k, p in known.items())
        names = list(map(str, groups.groups))
        return cls(coef, low, high, names, title, note).plot(ax, **options)

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the groups, the first on top.

        Parameters
        ----------
        $ax
        **line_options : dict
            Passed to ``Axes.plot`` for the groups' correlations.

        $drawn
        """
        count = len(self.labels)
        step = -(-count // _MOST_LABELLED)
        ax = _style.get_axes(ax, height=2 + 0.22 * count / step)
        rows = -np.append(np.arange(count), count - 1 + 1.5 * step)
        ax.axvline(0, color="0.6", linewidth=0.6, zorder=0)
        colours = ["0.55"] * count + ["black"]
        self.intervals_ = ax.hlines(rows, self.low, self.high, colours)
        dots = _style.DOTS | {"markersize": 5 if step == 1 else 2}
        [self.points_] = ax.plot(self.coef[:-1], rows[:-1], **(dots | line_options))
        [self.pooled_] = ax.plot(self.coef[-1:], rows[-1:], "D", color="black")
        names = [*self.labels[::step], "together"]
        ax.set_yticks([*rows[:-1:step], rows[-1]], names, parse_math=False)
        ax.set_ylim(rows[-1] - step, step)
        _style.set_labels(ax, "Correlation, with its 95% interval", "", self.title)
        _style.add_footnote(ax, self.footnote)
        return _style.drawn_on(self, ax)
