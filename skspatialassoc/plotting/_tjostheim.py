"""Tjostheim's coefficient against its null distribution."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.stats import norm

from .._docstrings import shared_docs
from .._statistics.rank_positions import RankPositions
from .._typing import Floats
from . import _style


@shared_docs
@dataclass(eq=False, repr=False)
class TjostheimDisplay:
    """Each coefficient as a vertical line over the normal density of its null.

    Parameters
    ----------
    coef, variance : ndarray of shape (p,)
        The coefficients, and their variances under permutation.
    labels : list of str
        What each stands for.
    title : str, default=""
        The title.

    Attributes
    ----------
    densities_, lines_ : list of matplotlib Line2D
        The null densities, and the observed coefficients.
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
    @shared_docs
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
        fit, labels = _style.read_fit(estimator, cls, RankPositions)
        rows, shown = _style.pick_features(labels, feature, _style.MOST_CURVES)
        return cls(
            fit.coef[rows],
            fit.variance[rows],
            [_style.couple_name(labels, row) for row in rows],
            f"Features{shown}" if shown else "",
        ).plot(ax)

    @shared_docs
    def plot(self, ax: Any = None) -> Self:
        """Draw the coefficients.

        Parameters
        ----------
        $ax

        $drawn
        """
        ax = _style.get_axes(ax)
        self.densities_, self.lines_, labels = [], [], []
        z = np.linspace(-4.5, 4.5, 181)
        for coef, variance, label in zip(
            self.coef, self.variance, self.labels, strict=True
        ):
            if not variance > 0:
                continue
            x, density = z * np.sqrt(variance), norm.pdf(z) / np.sqrt(variance)
            self.densities_ += ax.plot(x, density, linewidth=1)
            colour = self.densities_[-1].get_color()
            ax.fill_between(
                x, density, where=np.abs(z) < 1.96, color=colour, alpha=0.15, lw=0
            )
            self.lines_.append(ax.axvline(coef, ymax=0.72, color=colour, linewidth=2))
            labels.append(f"{label}: {coef:.3f}")
        ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
        self.legend_ = _style.add_legend(ax, self.lines_, labels, loc="upper left")
        _style.set_labels(
            ax,
            "Tj\N{LATIN SMALL LETTER O WITH STROKE}stheim's coefficient",
            "Density under permutation (95% shaded)",
            self.title,
        )
        self.ax_, self.figure_ = ax, ax.figure
        return self
