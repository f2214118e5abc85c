"""Correlation or skill by scale, above the shares of variance or of error."""

from itertools import pairwise
from typing import Any, Self

import numpy as np

from .._methods.correlation.null_distribution import NullDistribution
from .._methods.correlation.routes.features import BandCorrelations
from .._methods.shared.sentences import ALPHA, format_distance, format_p, unit_of
from .._methods.skill.judge import Skill
from .._typing import Floats, Mask
from . import _style

_SHARES_HEIGHT = 0.3
# So many fit along the axes of a default figure, beside the details.
_LETTERS_ACROSS = 44


def name_bands(bandwidths: Floats) -> list[str]:
    """Name each band by the bandwidths around it."""
    texts = [format_distance(value) for value in bandwidths]
    between = [f"{low} to {high}" for low, high in pairwise(texts)]
    return [f"below {texts[0]}", *between, f"above {texts[-1]}"]


def label_bands(ax: Any, bandwidths: Floats) -> None:
    """Name the bands at 0, 1, ... along the horizontal axis, slanted if they are crowded."""
    names = name_bands(bandwidths)
    stacked = [name.replace(" ", "\n", 1) for name in names]
    places = range(len(names))
    if len(names) * max(map(len, "\n".join(stacked).splitlines())) > _LETTERS_ACROSS:
        ax.set_xticks(places, names, size="small", rotation=35, **_style.SLANTED)
    elif len(names) > 4 or len("".join(names)) > _LETTERS_ACROSS:
        ax.set_xticks(places, stacked)
    else:
        ax.set_xticks(places, names)


def _add_axes_of_shares(ax: Any) -> Any:
    """Return axes in the lowest part of `ax`, with percentages on the right."""
    below = ax.inset_axes([0, 0, 1, _SHARES_HEIGHT], xlim=ax.get_xlim(), xticks=[])
    below.yaxis.set_major_formatter("{x:.0%}")
    below.yaxis.tick_right()
    below.yaxis.set_label_position("right")
    return below


def _joint_intervals(fit: BandCorrelations, row: int) -> Floats:
    """Return each band's interval at the level at which Holm's procedure judged it."""
    n_tested = np.count_nonzero(~np.isnan(fit.pvalue[row]))
    n_significant = np.count_nonzero(fit.adjusted_pvalue[row] < ALPHA)
    n_before = np.minimum(fit.pvalue[row].argsort().argsort(), n_significant)
    levels = 1 - ALPHA / (n_tested - n_before).clip(1)
    null = NullDistribution(fit.terms[row], fit.variance[row], fit.excess[row])
    ends = [
        null.select([band]).interval(fit.coef[row, [band]], level, fit.alternative)
        for band, level in enumerate(levels.tolist())
    ]
    return np.hstack(ends)


@_style.display_class
class MultiscaleCorrelationDisplay:
    """Each band's correlation with its interval, and below them each map's variance by band.

    Parameters
    ----------
    bandwidths : ndarray of shape (K,)
        What separates the bands.
    coef, low, high : ndarray of shape (K + 1,)
        The correlations, and the ends of their 95% intervals.
    significant : ndarray of bool of shape (K + 1,)
        The bands that get a filled marker.
    variance_shares : ndarray of shape (2, K + 1)
        Those of the two maps.
    names : tuple of str
        The names of the two maps.
    xlabel, ylabel, title : str
        The texts around the axes.
    detail_coef, detail_pvalue : float
        The test of the finest details, which is drawn left of the bands unless it is NaN.
    joint_intervals : ndarray of shape (2, K + 1), default=None
        Intervals that allow for the number of bands, and so leave out 0 in just the significant
        ones. They are drawn in the place of `low` and `high`.

    Attributes
    ----------
    line_, significant_ : matplotlib Line2D
        All correlations, and the filled markers.
    details_ : matplotlib Line2D or None
        The marker of the details.
    intervals_ : matplotlib LineCollection
        The intervals.
    bars_ : list of matplotlib BarContainer
        The shares of each map.
    shares_ax_ : matplotlib Axes
        Their axes, which take the lower part of `ax_`.
    legend_ : matplotlib Legend
        The legend of the markers.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc import MultiscaleCorrelation
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> test = MultiscaleCorrelation().fit(meuse.frame.elev, meuse.frame.zinc, meuse.coords)
    >>> test.plot().names
    ('elev', 'zinc')
    """

    bandwidths: Floats
    coef: Floats
    low: Floats
    high: Floats
    significant: Mask
    variance_shares: Floats
    names: tuple[str, str] = ("x", "y")
    xlabel: str = "Scale"
    ylabel: str = "Correlation"
    title: str = ""
    detail_coef: float = np.nan
    detail_pvalue: float = np.nan
    joint_intervals: Floats | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, feature: Any = None, ax: Any = None, **options: Any
    ) -> Self:
        """Draw a fitted test.

        Parameters
        ----------
        estimator : MultiscaleCorrelation
            A fitted test.
        feature : label or int, default=None
            The feature to draw; by default the first.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display MultiscaleCorrelationDisplay
        """
        fit, labels = _style.read_fit(estimator, cls, BandCorrelations)
        [row], shown = _style.pick_features(labels, feature, 1)
        low, high = fit.interval(0.95)
        overall = f"overall p {format_p(fit.overall_pvalue[row])}"
        shares = [fit.variance_share_x[row], fit.variance_share_y[row]]
        return cls(
            bandwidths=fit.bandwidths,
            coef=fit.coef[row],
            low=low[row],
            high=high[row],
            significant=fit.adjusted_pvalue[row] < ALPHA,
            variance_shares=np.array(shares),
            names=(str(labels.features[row]), labels.target),
            xlabel=_style.with_unit("Scale, as a bandwidth", unit_of(labels)),
            ylabel=_style.name_correlation(fit.method[[row]]),
            title=f"{_style.variable_pair_name(labels, row)}{shown}: {overall}",
            detail_coef=fit.detail_coef[row],
            detail_pvalue=fit.detail_pvalue[row],
            joint_intervals=_joint_intervals(fit, row),
        ).plot(ax, **options)

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the bands, the finest on the left.

        Parameters
        ----------
        $ax
        **line_options : dict
            Passed to ``Axes.plot`` for the correlations, such as `color`.

        $drawn
        """
        from matplotlib.cbook import normalize_kwargs
        from matplotlib.lines import Line2D

        ax = _style.get_axes(ax)
        bands = np.arange(len(self.coef))
        ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
        style = {
            "marker": "o",
            "markersize": 7,
            "markerfacecolor": "white",
            "linewidth": 1,
        }
        [self.line_] = ax.plot(
            bands, self.coef, **(style | normalize_kwargs(line_options, Line2D))
        )
        colour = self.line_.get_color()
        joint = self.joint_intervals
        low, high = (self.low, self.high) if joint is None else joint
        self.intervals_ = ax.vlines(bands, low, high, colour, linewidth=2, zorder=1)
        filled = bands[self.significant], self.coef[self.significant]
        [self.significant_] = ax.plot(*filled, "o", color=colour, markersize=7)
        # The shares take the room below -1.
        ax.set(xlim=(-0.5, len(bands) - 0.5), ylim=(-1.9, 1))
        ax.set_yticks(np.linspace(-1, 1, 5))
        label_bands(ax, self.bandwidths)
        keys = {self.significant_: "significant at 5%"}
        ring = Line2D([], [], color=colour, marker="o", mfc="white", ms=7, ls="")
        keys[ring] = "not significant"
        extent = "" if joint is None else ", for all bands at once"
        keys[self.intervals_] = f"95% interval{extent}"
        # It takes the half that the correlations leave free.
        corner = "upper right" if np.nansum(self.coef) < 0 else "lower right"
        room = 0, _SHARES_HEIGHT, 1, 1 - _SHARES_HEIGHT
        self.legend_ = _style.add_legend(ax, keys, loc=corner, bbox_to_anchor=room)
        self._draw_details(ax, colour)
        _style.set_labels(ax, self.xlabel, self.ylabel, self.title)
        ax.yaxis.label.set_y(0.65)
        self._draw_shares(ax, bands)
        return _style.drawn_on(self, ax)

    def _draw_details(self, ax: Any, colour: Any) -> None:
        self.details_ = None
        if np.isnan(self.detail_coef):
            return
        fill = colour if self.detail_pvalue < ALPHA else "white"
        [self.details_] = ax.plot([-1], [self.detail_coef], "D", color=colour, mfc=fill)
        above = self.detail_coef % 1 < 0.5  # Clear of the line at 0, and of the edges.
        text = f"finest details\np {format_p(self.detail_pvalue)}"
        offset, side = ((0, 8), "bottom") if above else ((0, -8), "top")
        _style.annotate(ax, text, (-1, self.detail_coef), offset, ha="center", va=side)
        ax.set_xlim(left=-1.5 - len(self.coef) / 20)

    def _draw_shares(self, ax: Any, bands: np.ndarray) -> None:
        below = _add_axes_of_shares(ax)
        of_x, of_y = self.variance_shares
        self.bars_ = [below.bar(bands - 0.15, of_x, 0.3, color="0.35")]
        self.bars_.append(below.bar(bands + 0.15, of_y, 0.3, color="0.7"))
        below.set_ylim(0, 1.5 * np.nanmax(self.variance_shares, initial=0.1))
        below.locator_params(axis="y", nbins=3)
        below.set_ylabel("Share of\nvariance")
        keys = dict(zip(self.bars_, self.names, strict=True))
        _style.add_legend(below, keys, loc="upper center", ncols=2, borderpad=0)
        self.shares_ax_ = below


_LOWEST = -1.0


@_style.display_class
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
        untested = np.ones(fit.r2.shape)
        pvalues = getattr(estimator, "comparison_adjusted_pvalue_", untested)
        return cls(
            bandwidths=fit.bandwidths,
            r2=fit.r2[rows],
            error_share=fit.error_share[rows],
            differs=pvalues[rows] < ALPHA,
            labels=[str(labels.features[row]) for row in rows],
            xlabel=_style.with_unit("Scale, as a bandwidth", unit_of(labels)),
            title=f"Skill in predicting {labels.target}{shown}",
        ).plot(ax, **options)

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
        style = {"marker": "o"} | line_options
        self.lines_ = [ax.plot(bands, row, **style)[0] for row in drawn]
        for model, band in np.argwhere(self.r2 < _LOWEST):
            text = _style.format_coef(self.r2[model, band])
            offset = 9, 11 * np.count_nonzero(self.r2[:model, band] < _LOWEST) + 4
            colour = self.lines_[model].get_color()
            _style.annotate(ax, text, (band, _LOWEST), offset, color=colour)
        marked = np.nonzero(self.differs)[1], drawn[self.differs]
        [self.differences_] = ax.plot(*marked, "ko", mfc="none", markersize=12)
        keys = dict(zip(self.lines_, self.labels, strict=True))
        if self.differs.any():
            keys[self.differences_] = "differs from the reference"
        self.legend_ = _style.add_legend(ax, keys, loc="upper center", ncols=3)
        low = np.nanmin(drawn, initial=0) - 0.15
        high = 1 + (1 - low) * 0.12 * np.ceil(len(keys) / 3)
        ticks = np.linspace(-1, 1, 5)
        ax.set_yticks(ticks[ticks > low])
        # The shares take the lowest 30%.
        ax.set(xlim=(-0.5, len(bands) - 0.5), ylim=(low - (high - low) * 3 / 7, high))
        label_bands(ax, self.bandwidths)
        _style.set_labels(ax, self.xlabel, "R²", self.title)
        ax.yaxis.label.set_y(0.62)
        self._draw_shares(ax, bands)
        return _style.drawn_on(self, ax)

    def _draw_shares(self, ax: Any, bands: np.ndarray) -> None:
        below = _add_axes_of_shares(ax)
        width = 0.7 / len(self.lines_)
        self.bars_ = []
        for k, shares in enumerate(self.error_share):
            places = bands - 0.35 + (k + 0.5) * width
            colour = self.lines_[k].get_color()
            self.bars_.append(below.bar(places, shares, width, color=colour))
        below.set_ylabel("Share of error", size="small")
