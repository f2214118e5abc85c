"""The R² of predicted maps by scale, above the shares of their errors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._docstrings import shared_docs
from .._reporting.sentences import ALPHA, unit_of
from .._statistics.skill import Skill
from .._typing import Floats, Mask
from . import _style
from ._multiscale import name_bands

_LOWEST = -1.0


@shared_docs
@dataclass(eq=False, repr=False)
class MultiscaleSkillDisplay:
    """A line of R² for each model. A value below -1 is drawn there, and written out.

    Parameters
    ----------
    bandwidths : ndarray of shape (K,)
        They separate the bands.
    r2, error_share, differs : ndarray of shape (n_models, K + 1)
        The R², the shares of the errors, and where they differ from the reference's.
    labels : list of str
        The models' names.
    xlabel, title : str
        What stands below and above.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        The R² of each model.
    differences_ : matplotlib Line2D
        The rings around significant differences.
    bars_ : list of matplotlib BarContainer
        The shares of each model's errors.
    legend_ : matplotlib Legend
        The legend.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc import MultiscaleSkill
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> MultiscaleSkill().fit(3 * meuse.frame.lead, meuse.frame.zinc, meuse.coords).plot().labels
    ['lead']
    """

    bandwidths: Floats
    r2: Floats
    error_share: Floats
    differs: Mask
    labels: list[str]
    xlabel: str = "Scale"
    title: str = ""

    @classmethod
    @shared_docs
    def from_estimator(cls, estimator: Any, *, ax: Any = None, **options: Any) -> Self:
        """Draw the first ten models of a fit.

        Parameters
        ----------
        estimator : MultiscaleSkill
            A fitted estimator.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display MultiscaleSkillDisplay
        """
        fit, labels = _style.read_fit(estimator, cls, Skill)
        rows, shown = _style.pick_features(labels, None, _style.MOST_CURVES)
        pvalues = getattr(
            estimator, "comparison_adjusted_pvalue_", np.ones(fit.r2.shape)
        )
        return cls(
            bandwidths=fit.bandwidths,
            r2=fit.r2[rows],
            error_share=fit.error_share[rows],
            differs=pvalues[rows] < ALPHA,
            labels=[str(labels.features[row]) for row in rows],
            xlabel=_style.with_unit("Scale, as a bandwidth", unit_of(labels)),
            title=f"Skill in predicting {labels.target}{shown}",
        ).plot(ax, **options)

    @shared_docs
    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the bands, the finest on the left.

        Parameters
        ----------
        $ax
        **line_options : dict
            Passed to ``Axes.plot`` for the lines.

        $drawn
        """
        ax = _style.get_axes(ax)
        bands = np.arange(self.r2.shape[1])
        drawn = self.r2.clip(_LOWEST)
        ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
        self.lines_ = [
            ax.plot(bands, row, **({"marker": "o"} | line_options))[0] for row in drawn
        ]
        for model, band in np.argwhere(self.r2 < _LOWEST):
            ax.annotate(
                _style.format_coef(self.r2[model, band]),
                (band, _LOWEST),
                (9, 11 * np.count_nonzero(self.r2[:model, band] < _LOWEST) + 4),
                textcoords="offset points",
                color=self.lines_[model].get_color(),
                size="small",
            )
        [self.differences_] = ax.plot(
            np.nonzero(self.differs)[1],
            drawn[self.differs],
            "ko",
            mfc="none",
            markersize=12,
        )
        handles = list(self.lines_)
        labels = list(self.labels)
        if self.differs.any():
            handles.append(self.differences_)
            labels.append("differs from the reference")
        self.legend_ = _style.add_legend(
            ax, handles, labels, loc="upper center", ncols=3, fontsize="small"
        )
        low = np.nanmin(drawn, initial=0) - 0.15
        high = 1 + (1 - low) * 0.12 * np.ceil(len(labels) / 3)
        ticks = np.linspace(-1, 1, 5)
        ax.set_yticks(ticks[ticks > low])
        # The shares take the lowest 30%.
        ax.set(xlim=(-0.5, len(bands) - 0.5), ylim=(low - (high - low) * 3 / 7, high))
        names = [name.replace(" ", "\n", 1) for name in name_bands(self.bandwidths)]
        ax.set_xticks(bands, names, size="small")
        _style.set_labels(ax, self.xlabel, "R²", self.title)
        ax.yaxis.label.set_y(0.62)
        self._draw_shares(ax, bands)
        self.ax_ = ax
        self.figure_ = ax.figure
        return self

    def _draw_shares(self, ax: Any, bands: np.ndarray) -> None:
        from matplotlib.ticker import PercentFormatter

        below = ax.inset_axes([0, 0, 1, 0.3], xlim=ax.get_xlim(), xticks=[])
        width = 0.7 / len(self.lines_)
        self.bars_ = [
            below.bar(
                bands - 0.35 + (k + 0.5) * width, shares, width, color=line.get_color()
            )
            for k, (shares, line) in enumerate(
                zip(self.error_share, self.lines_, strict=True)
            )
        ]
        below.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        below.yaxis.tick_right()
        below.yaxis.set_label_position("right")
        below.set_ylabel("Share of error", size="small")
