"""Curves against distance: Moran correlograms and codispersion."""

from numbers import Integral
from typing import Any, Self

import numpy as np

from .._docstrings import shared_docs
from .._methods.codispersion.by_distance import Curves
from .._methods.codispersion.by_lag import ExactLags, SmoothedLags
from .._methods.modified_tests.f_test import FTest
from .._methods.modified_tests.t_test import TTests
from .._methods.shared.sentences import FEW_PAIRS, format_p
from .._moments import ratio
from .._typing import Floats, Ints, Mask
from . import _style

_DISTANCE = "Distance, upper bound of bin"
_TARGET: dict[str, Any] = {"linestyle": "--"}


@_style.display_class
class _CurveDisplay:
    distances: Floats
    curves: Floats
    labels: list[str]
    n_pairs: Ints | None = None
    xlabel: str = "Distance"
    title: str = ""
    log: bool = False
    envelope: Floats | None = None
    notes: list[str] | None = None
    styles: list[dict[str, Any]] | None = None

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw the curves. A dotted line bridges empty bins.

        Parameters
        ----------
        $ax
        **line_options : dict
            Passed to ``Axes.plot``.

        $drawn
        """
        from matplotlib.cbook import normalize_kwargs
        from matplotlib.lines import Line2D

        ax = _style.get_axes(ax)
        ax.axhline(0, color="0.75", linewidth=0.8, zorder=0)
        counts = FEW_PAIRS if self.n_pairs is None else self.n_pairs
        few = (counts < FEW_PAIRS) & ~np.isnan(self.curves)
        marks = {"marker": "o", "markersize": 5 if len(self.distances) < 60 else 2}
        hollow: dict[str, Any] = {**marks, "linestyle": "", "markerfacecolor": "white"}
        self.lines_ = []
        self.few_pairs_ = []
        own = normalize_kwargs(line_options, Line2D)
        styles = self.styles or [{}] * len(few)
        x = self.distances
        for curve, weak, style in zip(self.curves, few, styles, strict=True):
            joined = self._joined(curve, weak)
            look = marks | normalize_kwargs(style, Line2D) | own
            [line] = ax.plot(x, joined, **look)
            colour = line.get_color()
            known = ~np.isnan(joined)
            if not known.all() and line.get_linestyle() != "None":
                ax.plot(x[known], curve[known], ":", color=colour, lw=1, zorder=1)
            self.lines_.append(line)
            self.few_pairs_ += ax.plot(x[weak], curve[weak], color=colour, **hollow)
        notes = self.notes or [""] * len(few)
        entries = zip(self.lines_, self.labels, notes, strict=True)
        keys = {line: label + note for line, label, note in entries}
        self.envelopes_ = self._draw_envelopes(ax)
        if self.envelopes_:
            keys[self.envelopes_[0]] = "by chance, 95% of whole curves"
        if few.any():
            ring = Line2D([], [], color="0.3", **hollow)
            keys[ring] = f"fewer than {FEW_PAIRS} pairs"
        self.legend_ = _style.add_legend(ax, keys, ncols=1 + (len(keys) > 11))
        self._scale_distance_axis(ax)
        _style.set_labels(ax, self.xlabel, self._set_vertical_axis(ax), self.title)
        return _style.drawn_on(self, ax)

    def _joined(self, curve: Floats, weak: Mask) -> Floats:
        """Return the values that the line runs through."""
        return curve

    def _draw_envelopes(self, ax: Any) -> list[Any]:
        if self.envelope is None:
            return []
        bands = []
        for line, ends in zip(self.lines_, self.envelope.swapaxes(0, 1), strict=True):
            known = ~np.isnan(ends[0])
            low, high = ends[:, known].clip(-9, 9)
            style = {"color": line.get_color(), "alpha": 0.15, "lw": 0}
            bands.append(ax.fill_between(self.distances[known], low, high, **style))
        return bands

    def _scale_distance_axis(self, ax: Any) -> None:
        if self.log and self.distances[0] == 0:
            ax.set_xscale("symlog", linthresh=self.distances[1], linscale=0.3)
            first, last = np.log10(self.distances[[1, -1]])
            ax.set_xticks([0, *10 ** np.arange(np.ceil(first), np.floor(last) + 1)])
            ax.set_xlim(-self.distances[1] / 3, self.distances[-1] * 1.3)
        elif self.log:
            ax.update_datalim([(self.distances[0], 0)])
            ax.set_xscale("log")

    def _set_vertical_axis(self, ax: Any) -> str:
        """Set the vertical range, and return its label."""
        return "Moran's I"


@shared_docs
class CorrelogramDisplay(_CurveDisplay):
    """Moran's I against distance, for the variables of a modified test.

    Parameters
    ----------
    $curve_parameters

    Attributes
    ----------
    $curve_attributes

    Examples
    --------
    >>> from skspatialassoc import ModifiedTTest
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> test = ModifiedTTest().fit(meuse.frame.zinc, meuse.frame.elev, meuse.coords)
    >>> test.plot().labels
    ['zinc', 'elev']
    """

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        feature: Any = None,
        direction: int | str | None = None,
        ax: Any = None,
        **line_options: Any,
    ) -> Self:
        """Draw a fitted test.

        Parameters
        ----------
        estimator : ModifiedTTest or ModifiedFTest
            A fitted test.
        feature : label or int, default=None
            The one feature to draw beside y; by default the first nine.
        direction : int, "pooled" or "all", default=None
            Which of `n_directions` sectors to draw, all as one, or each. By default, for the
            first feature and y, the two in which near sites are most and least alike,
            without the bins of few pairs.
        $ax
        **line_options : dict
            Passed to ``Axes.plot``.

        $display CorrelogramDisplay
        """
        fit: TTests | FTest
        fit, labels = _style.read_fit(estimator, cls, TTests, FTest)
        bounds = fit.upper_bounds
        rows = [0]
        title = ""
        names = ["fitted values"]
        shape = (np.size(fit.coef), -1, len(bounds))
        all_counts = fit.n_pairs.reshape(shape)
        n_sectors = all_counts.shape[1]
        degrees = 180 * np.arange(n_sectors) / n_sectors
        angles = [f" at {each:g}\N{DEGREE SIGN}" for each in degrees]
        if direction is None and len(angles) == 2:
            direction = "all"
        apart = direction in (None, "all") and len(angles) > 1
        if isinstance(fit, TTests):
            most = 1 if apart else _style.MOST_CURVES - 1
            rows, title = _style.pick_features(labels, feature, most)
            names = [str(labels.features[row]) for row in rows]
        # y's curve is that on the sites of the fullest column.
        fullest = all_counts.sum(axis=(1, 2)).argmax() if feature is None else rows[0]
        of_y = fit.moran_y.reshape(shape)[[fullest]]
        moran = np.concatenate([fit.moran_x.reshape(shape)[rows], of_y])
        counts = all_counts[[*rows, fullest]]
        names = [*names, labels.target]
        findings = [_describe_test(fit, row) for row in rows]
        notes = [*(f": {text}" for text in findings), ""]
        styles = [*([{}] * len(rows)), _TARGET | {"color": "0.1"}]
        if apart:
            title += f": {findings[0]}"
            sectors = [
                dict(enumerate(angles)) if direction else _extremes(*each, angles)
                for each in zip(moran, counts, strict=True)
            ]
            drawn = [(k, sector) for k in (0, 1) for sector in sectors[k]]
            colours = [*range(len(sectors[0])), *range(len(sectors[1]))]
            styles = [
                (_TARGET if k else {}) | {"color": f"C{colour}", "markersize": 3}
                for (k, _), colour in zip(drawn, colours, strict=True)
            ]
            names = [names[k] for k, _ in drawn]
            notes = [sectors[k][sector] for k, sector in drawn]
            moran = moran[*np.transpose(drawn), None]
            counts = counts[*np.transpose(drawn), None]
            # The spikes of nearly empty bins would hide how the directions differ.
            if direction is None and (counts >= FEW_PAIRS).any(axis=2).all():
                counts = np.where(counts < FEW_PAIRS, 0, counts)
        elif direction not in (None, "pooled", "all"):
            if not isinstance(direction, Integral) or direction not in range(n_sectors):
                raise ValueError(
                    f"direction must be 'pooled', 'all', or a sector's number below {len(angles)}."
                )
            title += angles[int(direction)]
            moran = moran[:, [int(direction)]]
            counts = counts[:, [int(direction)]]
        total = counts.sum(axis=1)
        return cls(
            bounds,
            ratio(np.where(counts > 0, moran * counts, 0).sum(axis=1), total),
            names,
            total,
            _style.with_unit(_DISTANCE, labels.unit),
            f"Correlograms{title}" if title else "",
            _style.is_geometric(bounds),
            notes=notes,
            styles=styles,
        ).plot(ax, **line_options)


def _extremes(moran: Floats, counts: Ints, angles: list[str]) -> dict[int, str]:
    """Name the sectors of the highest and lowest Moran's I, while the pooled one is positive."""
    sums = np.where(counts > 0, moran * counts, 0)
    near = np.logical_and.accumulate(sums.sum(axis=0) >= 0)
    near[np.argmax(counts.any(axis=0))] = True
    means = ratio(sums[:, near].sum(axis=1), counts[:, near].sum(axis=1))
    order = np.argsort(means)[: max(1, np.count_nonzero(~np.isnan(means)))].tolist()
    ends = {order[-1]: "most", order[0]: "least"}
    if len(ends) == 1:
        return {order[0]: angles[order[0]]}
    of_all = f"alike of {len(angles)} directions"
    return {k: f"{angles[k]}, {end} {of_all}" for k, end in ends.items()}


def _describe_test(fit: TTests | FTest, row: int) -> str:
    r, pvalue, ess = np.reshape([fit.coef, fit.pvalue, fit.ess], (3, -1))[:, row]
    return f"r = {_style.format_coef(r)}, p {format_p(pvalue)}, worth {ess:,.0f} sites"


@shared_docs
class CodispersionDisplay(_CurveDisplay):
    """The codispersion coefficient against distance or lag.

    Parameters
    ----------
    $curve_parameters

    Attributes
    ----------
    $curve_attributes

    Examples
    --------
    >>> from skspatialassoc import Codispersion
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> fit = Codispersion().fit(meuse.frame.zinc, meuse.frame.elev, meuse.coords)
    >>> fit.plot().ax_.get_ylabel()
    'Codispersion'
    """

    def _joined(self, curve: Floats, weak: Mask) -> Floats:
        # A few pairs give a coefficient near -1 or 1. The report leaves out the same bins.
        return curve if np.isnan(curve[~weak]).all() else np.where(weak, np.nan, curve)

    def _set_vertical_axis(self, ax: Any) -> str:
        top = 1.05 * np.nanmax(np.abs(self.curves), initial=1)
        ax.set_ylim(-top, top)
        return "Codispersion"

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, feature: Any = None, ax: Any = None, **line_options: Any
    ) -> Self:
        """Draw a fitted curve.

        Parameters
        ----------
        estimator : Codispersion, LagCodispersion or KernelCodispersion
            A fitted estimator, or a SurrogateTest of one. Lag vectors are drawn by length.
        feature : label or int, default=None
            The one feature to draw; by default the first ten.
        $ax
        **line_options : dict
            Passed to ``Axes.plot``.

        $display CodispersionDisplay
        """
        fit: Curves | ExactLags | SmoothedLags
        fit, labels = _style.read_fit(estimator, cls, Curves, ExactLags, SmoothedLags)
        rows, title = _style.pick_features(labels, feature, _style.MOST_CURVES)
        if isinstance(fit, Curves):
            distances = fit.upper_bounds
            xlabel = _DISTANCE
            if fit.direction is not None:
                title += f" along {fit.direction:g}\N{DEGREE SIGN}"
        elif fit.lags.shape[1] == 1:
            distances = fit.lags[:, 0]
            xlabel = "Lag"
        else:
            distances = np.linalg.norm(fit.lags, axis=1)
            xlabel = "Length of lag"
            line_options = {"linestyle": ""} | line_options
        envelope = _style.read_envelope(estimator, fit.coef.shape)
        chosen = np.ix_(np.array(rows), np.argsort(distances, kind="stable"))
        return cls(
            np.sort(distances),
            fit.coef[chosen],
            [_style.variable_pair_name(labels, row) for row in rows],
            None if isinstance(fit, SmoothedLags) else fit.n_pairs[chosen],
            _style.with_unit(xlabel, labels.unit),
            f"Codispersion{title}" if title else "",
            isinstance(fit, Curves) and _style.is_geometric(distances),
            None if envelope is None else np.array([end[chosen] for end in envelope]),
        ).plot(ax, **line_options)
