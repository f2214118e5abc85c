"""Coefficients as dots, a row each, with an interval."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._docstrings import shared_docs
from .._reporting.sentences import format_p
from .._statistics.surrogate_test import Significance
from .._typing import Floats
from . import _style


def get_row_axes(ax: Any, labels: list[str]) -> Any:
    """Return axes with a labelled row for each label, the first on top."""
    if ax is None:
        ax = _style.get_axes(None)
        ax.figure.set_figheight(1.6 + 0.45 * len(labels))
    ax.set_yticks(-np.arange(len(labels)), labels, parse_math=False)
    ax.set_ylim(0.5 - len(labels), 1.2)
    ax.axvline(0, color="0.6", linewidth=0.6, zorder=0)
    return ax


@shared_docs
@dataclass(eq=False, repr=False)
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
    @shared_docs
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
        names = [
            _style.variable_pair_name(labels, row) if named else f"coefficient {row}"
            for row in rows
        ]
        return cls(
            coef, low, high, pvalue, names, f"Features{shown}" if shown else ""
        ).plot(ax, **options)

    @shared_docs
    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the rows, the first on top.

        Parameters
        ----------
        $ax
        **line_options : dict
            Passed to ``Axes.plot`` for the coefficients.

        $drawn
        """
        notes = [
            f"{label}\np {format_p(p)}"
            for label, p in zip(self.labels, self.pvalue, strict=True)
        ]
        ax = get_row_axes(ax, notes)
        rows = -np.arange(len(notes))
        # A one-sided envelope has no other end, and runs past all that is drawn.
        ends = np.array([self.low, self.high, self.coef])
        reach = 1.2 * np.abs(ends[np.isfinite(ends)]).max(initial=0.1)
        low, high, _ = ends.clip(-reach, reach)
        self.envelopes_ = ax.hlines(rows, low, high, "0.8", linewidth=10)
        [self.points_] = ax.plot(
            self.coef, rows, **({"marker": "o", "linestyle": ""} | line_options)
        )
        self.legend_ = _style.add_legend(
            ax,
            [self.points_, self.envelopes_],
            ["found", "by chance, 95%"],
            loc="upper center",
            ncols=2,
            fontsize="small",
        )
        _style.set_labels(ax, "Coefficient", "", self.title)
        self.ax_ = ax
        self.figure_ = ax.figure
        return self
