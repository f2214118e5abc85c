"""Codispersion over direction and distance, or over lag vectors."""

from typing import Any, Self

import numpy as np

from .._methods.codispersion.by_distance import PolarMaps
from .._methods.codispersion.by_lag import ExactLags, SmoothedLags
from .._methods.shared.sentences import FEW_PAIRS
from .._typing import Floats, Ints, Mask
from . import _style
from ._curves import CodispersionDisplay

_MOST_PIXELS = 4_000_000
_LEAST_MAX_LAG = 3  # In cells, of a picture of lags.


@_style.display_class
class CodispersionMapDisplay:
    """A polar map of sectors and bins, or an image of lags.

    A pair has no sense of direction, so both are symmetric about their centre.

    Parameters
    ----------
    coef : ndarray of shape (n_angles, n_bins) or (n_lags,)
        The coefficients; NaN is grey.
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
    n_pairs : ndarray shaped like `coef`, default=None
        The pairs behind each cell. Fewer than 30 get a cross.
    significant : ndarray of bool shaped like `coef`, default=None
        The cells that get a dot.

    Attributes
    ----------
    mesh_ : matplotlib Collection
        The coloured cells.
    colorbar_ : matplotlib Colorbar or None
        Their scale.
    few_pairs_, significant_ : matplotlib Line2D
        The crosses and the dots.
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
    n_pairs: Ints | None = None
    significant: Mask | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, feature: Any = None, ax: Any = None, **options: Any
    ) -> Self:
        """Draw a fitted map.

        Parameters
        ----------
        estimator : CodispersionMap, LagCodispersion or KernelCodispersion
            A fitted estimator on 2-D sites, or a SurrogateTest of one.
        feature : label or int, default=None
            The feature to draw; by default the first.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display CodispersionMapDisplay
        """
        fit: PolarMaps | ExactLags | SmoothedLags
        kinds = PolarMaps, ExactLags, SmoothedLags
        fit, labels = _style.read_fit(estimator, cls, *kinds)
        if len(labels.coords) != 2:
            raise TypeError(
                f"{cls.__name__} cannot draw a {type(estimator).__name__} on "
                f"{len(labels.coords)} coordinate(s). Use CodispersionDisplay."
            )
        [row], shown = _style.pick_features(labels, feature, 1)
        image = labels.source == "grid"
        return cls(
            fit.coef[row],
            fit.upper_bounds if isinstance(fit, PolarMaps) else None,
            None if isinstance(fit, PolarMaps) else fit.lags,
            image,
            tuple(_style.axis_names(labels.coords, image)),
            labels.unit or ("cells" if image else None),
            _style.variable_pair_name(labels, row) + shown,
            None if isinstance(fit, SmoothedLags) else fit.n_pairs[row],
            _style.read_significant(estimator, fit.coef.shape, row),
        ).plot(ax, **options)

    def plot(
        self,
        ax: Any = None,
        *,
        colorbar: bool = True,
        scale: str = "auto",
        **mesh_options: Any,
    ) -> Self:
        """Draw the map, on polar or ordinary axes.

        Parameters
        ----------
        $ax
        colorbar : bool, default=True
            Whether to add the colour scale.
        $scale
        **mesh_options : dict
            Passed to ``Axes.pcolormesh``, such as `cmap`, `vmin` and `vmax`.

        $drawn
        """
        options = _style.signed_scale(self.coef, scale) | mesh_options
        if self.lags is None:
            ax = _style.get_axes(ax, projection="polar")
            self.mesh_ = self._draw_sectors(ax, options)
        else:
            ax = _style.get_axes(ax)
            self.mesh_ = self._draw_lags(ax, self.lags, options)
        ax.set_facecolor(_style.BLANK)
        stretched = _style.is_stretched(self.coef, scale) and "vmin" not in mesh_options
        self._mark_cells(ax, stretched)
        pad = 0.1 if ax.name == "polar" else 0.04
        self.colorbar_ = _style.add_colorbar(
            ax, self.mesh_, "Codispersion", colorbar, pad=pad
        )
        return _style.drawn_on(self, ax)

    def _mark_cells(self, ax: Any, stretched: bool) -> None:
        if self.lags is None:
            assert self.upper_bounds is not None
            turns = np.arange(2 * len(self.coef)) * np.pi / len(self.coef)
            middles = _middles(self.upper_bounds)
            angles, radii = np.meshgrid(turns, middles, indexing="ij")
            places = np.array([angles, radii])
            if ax.name != "polar":
                places = radii * [np.cos(angles), np.sin(angles)]
        else:
            places = np.r_[self.lags, -self.lags].T
        places = places[::-1] if self.image and ax.name != "polar" else places
        counts = FEW_PAIRS if self.n_pairs is None else self.n_pairs
        few = (counts < FEW_PAIRS) & ~np.isnan(self.coef)
        beyond = np.zeros_like(few) if self.significant is None else self.significant
        marks = {"color": "0.1", "markersize": 3, "scalex": False, "scaley": False}
        [self.few_pairs_] = ax.plot(*places[:, np.r_[few, few]], "x", mew=0.6, **marks)
        dots = places[:, np.r_[beyond, beyond]]
        [self.significant_] = ax.plot(*dots, "o", mec="white", mew=0.4, **marks)
        keys = {
            "grey: no value": np.isnan(self.coef).any() or self.lags is not None,
            f"cross: fewer than {FEW_PAIRS} pairs": few.any(),
            "dot: beyond chance at 5%, for the whole map": self.significant is not None,
        }
        if stretched:
            keys[_style.describe_stretch(self.coef)] = True
        if any(keys.values()):
            notes = (text for text, shown in keys.items() if shown)
            _style.add_footnote(ax, "\n".join(notes))

    def _draw_sectors(self, ax: Any, options: dict[str, Any]) -> Any:
        from matplotlib.ticker import MaxNLocator

        assert self.upper_bounds is not None
        # Coincident sites have no direction, so a bin that ends at 0 is empty.
        bounds = self.upper_bounds[self.upper_bounds > 0]
        coef = self.coef[:, self.upper_bounds > 0]
        # A mesh has straight edges, so wide sectors are cut into narrow ones.
        pieces = -(-36 // len(coef))
        cells = np.ma.masked_invalid(np.tile(coef.repeat(pieces, axis=0), (2, 1)))
        theta = np.linspace(0, 2 * np.pi, len(cells) + 1) - np.pi / (2 * len(coef))
        radii = np.r_[0, bounds]
        if ax.name != "polar":
            first = np.outer(np.cos(theta), radii)
            second = np.outer(np.sin(theta), radii)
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
            box = {"fc": "white", "alpha": 0.75, "lw": 0, "pad": 1}
            label.set(size="small", bbox=box)
        first_name, second_name = self.coord_names
        caption = f"Angle from {first_name} toward {second_name}\nRadius is distance"
        _style.set_labels(ax, _style.with_unit(caption, self.unit), "", self.title)
        return mesh

    def _draw_lags(self, ax: Any, lags: Floats, options: dict[str, Any]) -> Any:
        from matplotlib.ticker import MaxNLocator, MultipleLocator

        lags = np.r_[-lags, lags].T
        coef = np.tile(self.coef, 2)
        steps = np.array([_common_step(axis) for axis in lags])
        steps[np.isnan(steps)] = np.nanmin(steps, initial=np.inf) if lags.any() else 1
        cells = lags / steps[:, None]
        max_lag = np.rint(cells.max(axis=1))
        is_off_grid = np.abs(cells - np.rint(cells)).max() > 1e-6
        if is_off_grid or np.prod(2 * max_lag + 1) > _MOST_PIXELS:
            ax.margins(0.15)
            marks = {"marker": "s", "s": 120, "edgecolors": "0.3", "linewidths": 0.5}
            return ax.scatter(*self._orient(ax, *lags), c=coef, **(marks | options))
        picture = np.full((2 * max_lag + 1).astype(int), np.nan)
        picture[tuple(np.rint(cells + max_lag[:, None]).astype(int))] = coef
        by_axis = zip(max_lag, steps, strict=True)
        edges = [(np.arange(-r, r + 2) - 0.5) * step for r, step in by_axis]
        corners = self._orient(ax, *np.meshgrid(*edges, indexing="ij"))
        mesh = ax.pcolormesh(*corners, np.ma.masked_invalid(picture), **options)
        turn = slice(None, None, -1 if self.image else 1)
        for axis, k in zip((ax.xaxis, ax.yaxis), range(2)[turn], strict=True):
            span = 2 * max(max_lag[k], _LEAST_MAX_LAG)
            stride = MaxNLocator(6, integer=True).tick_values(0, span)[1]
            axis.set_major_locator(MultipleLocator(steps[k] * stride))
        if max_lag.max() <= _LEAST_MAX_LAG:  # So few cells have room for their numbers.
            x, y = (_LEAST_MAX_LAG + 0.5) * steps[turn]
            ax.set(xlim=(-x, x), ylim=(y, -y) if self.image else (-y, y))
            for *place, value in np.c_[lags[turn].T, coef][~np.isnan(coef)]:
                colour = "white" if sum(mesh.to_rgba(value)[:3]) < 1.3 else "black"
                text = _style.format_coef(value)
                _style.annotate(ax, text, place, (0, 5), ha="center", color=colour)
        return mesh

    def _orient(self, ax: Any, first: Floats, second: Floats) -> tuple[Floats, Floats]:
        """Turn ordinary axes as the data are, and return (horizontal, vertical)."""
        labels = [_style.with_unit(f"Lag in {k}", self.unit) for k in self.coord_names]
        xlabel, ylabel = labels[::-1] if self.image else labels
        _style.set_labels(ax, xlabel, ylabel, self.title)
        ax.set_aspect("equal")
        ax.yaxis.set_inverted(self.image)
        return (second, first) if self.image else (first, second)


def _middles(bounds: Floats) -> Floats:
    """Return the radius at which each bin's cells are marked."""
    if _style.is_geometric(bounds):
        return bounds * np.sqrt(bounds[-2] / bounds[-1])
    return (bounds + np.append(0, bounds[:-1])) / 2


def _common_step(lags: Floats) -> float:
    """Return the least gap between lags along an axis, or NaN if all are 0."""
    gaps = np.diff(np.sort(np.append(lags, 0)))
    gaps = gaps[gaps > 1e-9 * gaps.max()]
    return float(gaps.min()) if len(gaps) else np.nan


def display_for_lags(
    lags: Floats,
) -> type[CodispersionMapDisplay | CodispersionDisplay]:
    """Return the Display that draws these lag vectors: an image in 2-D, else a curve."""
    return CodispersionMapDisplay if lags.shape[1] == 2 else CodispersionDisplay
