"""Codispersion over direction and distance, or over lag vectors."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._docstrings import shared_docs
from .._statistics.by_distance import PolarMaps
from .._statistics.exact_lags import ExactLags
from .._statistics.smoothed_lags import SmoothedLags
from .._typing import Floats
from . import _style

_MOST_PIXELS = 4_000_000


@shared_docs
@dataclass(eq=False, repr=False)
class CodispersionMapDisplay:
    """A polar map of sectors and bins, or an image of lags.

    A pair has no sense of direction, so both are symmetric about their centre.

    Parameters
    ----------
    coef : ndarray of shape (n_angles, n_bins) or (n_lags,)
        The coefficients; NaN stays blank.
    upper_bounds : ndarray of shape (n_bins,), default=None
        For a polar map, whose angles are equally spaced from 0.
    lags : ndarray of shape (n_lags, 2), default=None
        For an image.
    image : bool, default=False
        The first coordinate runs down and the second to the right, as in ``imshow``.
    coord_names : tuple of str, default=("x", "y")
        The names of the coordinates.
    unit : str, default=None
        The unit of distance.
    title : str, default=""
        The title.

    Attributes
    ----------
    mesh_ : matplotlib Collection
        The coloured cells.
    colorbar_ : matplotlib Colorbar or None
        Their scale.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc import CodispersionMap
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> fit = CodispersionMap().fit(meuse.frame.zinc, meuse.frame.elev, meuse.coords)
    >>> fit.plot().ax_.name
    'polar'
    """

    coef: Floats
    upper_bounds: Floats | None = None
    lags: Floats | None = None
    image: bool = False
    coord_names: tuple[str, ...] = ("x", "y")
    unit: str | None = None
    title: str = ""

    @classmethod
    @shared_docs
    def from_estimator(
        cls, estimator: Any, *, feature: Any = None, ax: Any = None, **options: Any
    ) -> Self:
        """Draw a fitted map.

        Parameters
        ----------
        estimator : CodispersionMap, LagCodispersion or KernelCodispersion
            A fitted estimator on 2-D sites.
        feature : label or int, default=None
            The feature to draw; by default the first.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display CodispersionMapDisplay
        """
        fit: PolarMaps | ExactLags | SmoothedLags
        fit, labels = _style.read_fit(
            estimator, cls, PolarMaps, ExactLags, SmoothedLags
        )
        if len(labels.coords) != 2:
            raise TypeError(
                f"{cls.__name__} cannot draw a {type(estimator).__name__} on "
                f"{len(labels.coords)} coordinate(s). Use CodispersionDisplay."
            )
        [row], _ = _style.pick_features(labels, feature, 1)
        image = labels.source == "grid"
        return cls(
            fit.coef[row],
            fit.upper_bounds if isinstance(fit, PolarMaps) else None,
            None if isinstance(fit, PolarMaps) else fit.lags,
            image,
            tuple(_style.axis_names(labels.coords, image)),
            labels.unit or ("cells" if image else None),
            _style.couple_name(labels, row),
        ).plot(ax, **options)

    @shared_docs
    def plot(
        self, ax: Any = None, *, colorbar: bool = True, **mesh_options: Any
    ) -> Self:
        """Draw the map, on polar or ordinary axes.

        Parameters
        ----------
        $ax
        colorbar : bool, default=True
            Whether to add the colour scale.
        **mesh_options : dict
            Passed to ``Axes.pcolormesh``, such as `cmap`, `vmin` and `vmax`.

        $drawn
        """
        top = np.nanmax(np.abs(self.coef), initial=1)
        options = _style.SIGNED | {"vmin": -top, "vmax": top} | mesh_options
        if self.lags is None:
            ax = _style.get_axes(ax, projection="polar")
            self.mesh_ = self._draw_sectors(ax, options)
        else:
            ax = _style.get_axes(ax)
            self.mesh_ = self._draw_lags(ax, self.lags, options)
        pad = 0.1 if ax.name == "polar" else 0.04
        self.colorbar_ = (
            _style.add_colorbar(ax, self.mesh_, "Codispersion", pad=pad)
            if colorbar
            else None
        )
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _draw_sectors(self, ax: Any, options: dict[str, Any]) -> Any:
        from matplotlib.ticker import MaxNLocator

        assert self.upper_bounds is not None
        # Coincident sites have no direction, so a bin that ends at 0 is empty.
        bounds, coef = (
            self.upper_bounds[self.upper_bounds > 0],
            self.coef[:, self.upper_bounds > 0],
        )
        # A mesh has straight edges, so wide sectors are cut into narrow ones.
        pieces = -(-36 // len(coef))
        cells = np.ma.masked_invalid(np.tile(coef.repeat(pieces, axis=0), (2, 1)))
        theta = np.linspace(0, 2 * np.pi, len(cells) + 1) - np.pi / (2 * len(coef))
        radii = np.r_[0, bounds]
        if ax.name != "polar":
            first, second = (
                np.outer(np.cos(theta), radii),
                np.outer(np.sin(theta), radii),
            )
            return ax.pcolormesh(*self._orient(ax, first, second), cells, **options)
        if _style.is_geometric(bounds):
            radii[0] = bounds[0] ** 2 / bounds[1]
            ax.set_rscale("log")
        else:
            ax.set_rticks(MaxNLocator(4).tick_values(0, radii[-1])[1:])
        mesh = ax.pcolormesh(theta, radii, cells.T, **options)
        ax.set_theta_zero_location("S" if self.image else "E")
        ax.set_rlim(radii[0], radii[-1])
        ax.set_rlabel_position(112.5)
        ax.grid(color="0.3", alpha=0.3, linewidth=0.6)
        for label in ax.get_yticklabels():
            label.set(
                size="small", bbox={"fc": "white", "alpha": 0.75, "lw": 0, "pad": 1}
            )
        caption = "Angle from {} toward {}\nRadius is distance".format(
            *self.coord_names
        )
        _style.set_labels(ax, _style.with_unit(caption, self.unit), "", self.title)
        return mesh

    def _draw_lags(self, ax: Any, lags: Floats, options: dict[str, Any]) -> Any:
        lags, coef = np.r_[-lags, lags].T, np.tile(self.coef, 2)
        steps = np.array([_common_step(axis) for axis in lags])
        steps[np.isnan(steps)] = np.nanmin(steps, initial=np.inf) if lags.any() else 1
        cells = lags / steps[:, None]
        reach = np.rint(cells.max(axis=1))
        if (
            np.abs(cells - np.rint(cells)).max() > 1e-6
            or np.prod(2 * reach + 1) > _MOST_PIXELS
        ):
            ax.margins(0.15)
            marks = {"marker": "s", "s": 120, "edgecolors": "0.3", "linewidths": 0.5}
            return ax.scatter(*self._orient(ax, *lags), c=coef, **(marks | options))
        picture = np.full((2 * reach + 1).astype(int), np.nan)
        picture[tuple(np.rint(cells + reach[:, None]).astype(int))] = coef
        edges = [
            (np.arange(-r, r + 2) - 0.5) * s for r, s in zip(reach, steps, strict=True)
        ]
        corners = self._orient(ax, *np.meshgrid(*edges, indexing="ij"))
        return ax.pcolormesh(*corners, np.ma.masked_invalid(picture), **options)

    def _orient(self, ax: Any, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """Turn ordinary axes as the data are, and return (horizontal, vertical)."""
        labels = [
            _style.with_unit(f"Lag in {name}", self.unit) for name in self.coord_names
        ]
        xlabel, ylabel = labels[::-1] if self.image else labels
        _style.set_labels(ax, xlabel, ylabel, self.title)
        ax.set_aspect("equal")
        ax.yaxis.set_inverted(self.image)
        return (second, first) if self.image else (first, second)


def _common_step(lags: Floats) -> float:
    """Return the least gap between lags along an axis, or NaN if all are 0."""
    gaps = np.diff(np.sort(np.append(lags, 0)))
    gaps = gaps[gaps > 1e-9 * gaps.max()]
    return float(gaps.min()) if len(gaps) else np.nan
