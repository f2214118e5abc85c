"""The correlation of each group, above that of all together."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._correlation.results import BandCorrelations, Correlations, GroupTests
from .._docstrings import shared_docs
from .._reporting.sentences import format_p
from .._typing import Floats
from . import _style

_MOST_LABELLED = 40


@shared_docs
@dataclass(eq=False, repr=False)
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
    @shared_docs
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
        pooled = (
            fit.coef,
            *np.reshape(estimator.confidence_interval(), (2, *fit.coef.shape)),
        )
        coef, low, high = (
            np.append(own[row, :, *bands], joint[row, *bands])
            for own, joint in zip(each, pooled, strict=True)
        )
        pvalues = {
            "in these maps": fit.pvalue,
            "in new maps": groups.replication_pvalue,
        }
        notes = [
            f"{name}: p {format_p(p)}"
            for name, all_p in pvalues.items()
            if not np.isnan(p := all_p[row, *bands])
        ]
        return cls(
            coef, low, high, list(map(str, groups.groups)), title, "; ".join(notes)
        ).plot(ax, **options)

    @shared_docs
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
        if ax is None:
            ax = _style.get_axes(None)
            ax.figure.set_figheight(2 + 0.22 * count / step)
        rows = -np.append(np.arange(count), count - 1 + 1.5 * step)
        ax.axvline(0, color="0.6", linewidth=0.6, zorder=0)
        self.intervals_ = ax.hlines(
            rows, self.low, self.high, ["0.55"] * count + ["black"]
        )
        dots = {"marker": "o", "linestyle": "", "markersize": 5 if step == 1 else 2}
        [self.points_] = ax.plot(self.coef[:-1], rows[:-1], **(dots | line_options))
        [self.pooled_] = ax.plot(self.coef[-1:], rows[-1:], "D", color="black")
        ax.set_yticks(
            [*rows[:-1:step], rows[-1]],
            [*self.labels[::step], "together"],
            parse_math=False,
        )
        ax.set_ylim(rows[-1] - step, step)
        _style.set_labels(ax, "Correlation, with its 95% interval", "", self.title)
        _style.add_footnote(ax, self.footnote)
        self.ax_ = ax
        self.figure_ = ax.figure
        return self
