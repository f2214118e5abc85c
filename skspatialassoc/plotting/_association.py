"""The columns of a table by the strength of their relation with a target."""

from typing import Any, Self

import numpy as np
import pandas as pd

from .._methods.association.associate import Associations
from .._methods.shared.sentences import ALPHA
from .._parameters import check_count
from .._typing import Floats, Mask
from . import _style
from ._dots import get_row_axes

_INCHES_PER_ROW = 0.17


@_style.display_class
class AssociationTestDisplay:
    """A dot for each column, the strongest on top; those that are significant are filled.

    Parameters
    ----------
    coef : ndarray of shape (n_rows,)
        The strengths.
    significant : ndarray of shape (n_rows,)
        Whether each stands at a false discovery rate of 5%.
    labels : list of str
        The columns' names.
    title : str, default=""
        The title.

    Attributes
    ----------
    significant_, others_ : matplotlib Line2D
        The filled dots, and the hollow ones.
    legend_ : matplotlib Legend
        The legend.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc import AssociationTest
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> test = AssociationTest().fit(meuse.frame[["elev", "lead"]], meuse.frame.zinc, meuse.coords)
    >>> test.plot().labels
    ['lead', 'elev']
    """

    coef: Floats
    significant: Mask
    labels: list[str]
    title: str = ""

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, max_features: int = 100, ax: Any = None, **options: Any
    ) -> Self:
        """Draw a fitted test. Columns that have no test are left out.

        Parameters
        ----------
        estimator : AssociationTest
            A fitted test.
        max_features : int, default=100
            How many of the strongest columns to draw.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display AssociationTestDisplay
        """
        fit, labels = _style.read_fit(estimator, cls, Associations)
        n_tested = int(np.count_nonzero(~np.isnan(fit.coef)))
        n_rows = min(n_tested, check_count("max_features", max_features))
        rows = np.argsort(-fit.coef, kind="stable")[:n_rows]
        title = f"Relation with {labels.target}"
        if n_rows < len(fit.coef):
            title += f" (strongest {n_rows:,} of {len(fit.coef):,})"
        names = [str(labels.features[row]) for row in rows]
        display = cls(fit.coef[rows], fit.pvalue_fdr[rows] < ALPHA, names, title)
        return display.plot(ax, **options)

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the rows, the first on top. A new figure grows with their number.

        Parameters
        ----------
        $ax
        **line_options : dict
            Passed to ``Axes.plot`` for the dots.

        $drawn
        """
        ax = _style.get_axes(ax, height=2 + _INCHES_PER_ROW * len(self.labels))
        get_row_axes(ax, self.labels)
        ax.tick_params(axis="y", labelsize="small", length=0)
        ax.set(xlim=(-0.02, 1.02), ylim=(0.3 - max(len(self.labels), 1), 0.7))
        rows = -np.arange(len(self.labels))
        ax.hlines(rows, 0, self.coef, "0.85", linewidth=1, zorder=0)
        filled = np.asarray(self.significant, bool)
        coef = np.asarray(self.coef)
        dots = _style.DOTS | {"color": "C0"} | line_options
        [self.significant_] = ax.plot(coef[filled], rows[filled], **dots)
        [self.others_] = ax.plot(coef[~filled], rows[~filled], **dots)
        self.others_.set_markerfacecolor("white")
        keys = {self.significant_: "significant (5% FDR)"}
        keys[self.others_] = "not significant"
        self.legend_ = _style.add_legend(ax, keys, loc="best")
        return _style.drawn_on(self, ax, "Strength", "", self.title)


@_style.display_class
class ProfileDisplay:
    """The mean of y, or the shares of its classes, along one column or in each of its classes.

    Parameters
    ----------
    profile : DataFrame
        As ``AssociationTest.profile`` returns it.
    is_categorical : bool
        Whether its rows are classes. Those are drawn as rows, sorted by the first value.
    ylabel : str, default=""
        What the values are.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        One for each column of values.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc import AssociationTest
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> test = AssociationTest().fit(meuse.frame[["elev"]], meuse.frame.zinc, meuse.coords)
    >>> test.plot(feature="elev").ylabel
    'Mean of zinc'
    """

    profile: pd.DataFrame
    is_categorical: bool
    ylabel: str = ""

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, feature: Any = None, ax: Any = None, **options: Any
    ) -> Self:
        """Draw the profile of one column of a fitted test.

        Parameters
        ----------
        estimator : AssociationTest
            A fitted test.
        feature : str or int, default=None
            The column; by default the first.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display ProfileDisplay
        """
        fit, labels = _style.read_fit(estimator, cls, Associations)
        [row], _ = _style.pick_features(labels, feature, 1)
        profile = estimator.profile(feature)
        ylabel = f"{'Mean' if profile.shape[1] == 2 else 'Share'} of {labels.target}"
        ylabel += ", after the covariates" * labels.is_adjusted
        return cls(profile, bool(fit.is_categorical[row]), ylabel).plot(ax, **options)

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the profile.

        Parameters
        ----------
        $ax
        **line_options : dict
            Passed to ``Axes.plot``.

        $drawn
        """
        table = self.profile
        name = str(table.index.name)
        if self.is_categorical:
            table = table.iloc[np.argsort(-table.iloc[:, 0].to_numpy())]
            counts = table.iloc[:, -1].items()
            ax = _style.get_axes(ax, height=2 + _INCHES_PER_ROW * len(table))
            rows = -np.arange(len(table))
            ticks = [f"{level} ({count:,})" for level, count in counts]
            ax.set_yticks(rows, ticks, parse_math=False)
            ax.grid(axis="y", color="0.9")
            dots = _style.DOTS | line_options
            self.lines_ = ax.plot(table.iloc[:, :-1].to_numpy(), rows, **dots)
            _style.set_labels(ax, self.ylabel, f"{name} (sites)")
        else:
            ax = _style.get_axes(ax)
            line = {"marker": "o"} | line_options
            self.lines_ = ax.plot(table.index, table.iloc[:, :-1].to_numpy(), **line)
            _style.set_labels(ax, name, self.ylabel)
        if len(self.lines_) > 1:
            keys = dict(zip(self.lines_, map(str, table.columns), strict=False))
            _style.add_legend(ax, keys, loc="upper left", bbox_to_anchor=(1, 1))
        return _style.drawn_on(self, ax)
