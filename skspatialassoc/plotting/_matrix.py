"""A matrix of coefficients between columns."""

from typing import Any, Self

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.spatial.distance import pdist, squareform

from .._methods.codispersion.matrix import Matrices
from .._methods.correlation.routes.column_matrix import CorrelationMatrices
from .._methods.modified_tests.matrix import TTestMatrix
from .._methods.shared.pvalues import adjust_fdr
from .._typing import Floats, Ints, Mask
from . import _style

_MOST_ANNOTATED = 12
_MOST_LABELLED = 40
_ALPHA = 0.05


@_style.display_class
class MatrixDisplay:
    """The coefficients between all columns, as a coloured table.

    Parameters
    ----------
    coef : ndarray of shape (p, p)
        The coefficients; NaN is grey.
    labels : list of str
        The names of the columns.
    name : str, default="Correlation"
        What the coefficients are.
    starred : ndarray of bool of shape (p, p), default=None
        The entries to mark with a star.
    title : str, default=""
        The title.
    footnote : str, default=""
        What the stars mean.
    column_labels : list of str, default=None
        The names of the columns, if they are not those of the rows.

    Attributes
    ----------
    image_ : matplotlib AxesImage
        The coloured cells.
    text_ : list of matplotlib Text
        The numbers in them, for up to 12 columns.
    colorbar_ : matplotlib Colorbar or None
        Their scale.
    $display_attributes

    Examples
    --------
    >>> from skspatialassoc import ModifiedTTestMatrix
    >>> from skspatialassoc.datasets import load_meuse
    >>> soil = load_meuse().frame[["x", "y", "zinc", "lead", "elev"]]
    >>> ModifiedTTestMatrix(coords_from=["x", "y"]).fit(soil).plot().labels
    ['zinc', 'lead', 'elev']
    """

    coef: Floats
    labels: list[str]
    name: str = "Correlation"
    starred: Mask | None = None
    title: str = ""
    footnote: str = ""
    column_labels: list[str] | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, bin: int | None = None, ax: Any = None, **options: Any
    ) -> Self:
        """Draw a fitted matrix.

        Parameters
        ----------
        estimator : ModifiedTTestMatrix or CodispersionMatrix
            A fitted estimator.
        bin : int, default=None
            Which bin of a CodispersionMatrix to draw; by default the first with pairs.
        $ax
        **options : dict
            Passed to :meth:`plot`.

        $display MatrixDisplay
        """
        fit: TTestMatrix | Matrices | CorrelationMatrices
        kinds = TTestMatrix, Matrices, CorrelationMatrices
        fit, labels = _style.read_fit(estimator, cls, *kinds)
        if isinstance(fit, CorrelationMatrices):
            coef, marked, rows, columns = _clustered(fit)
            own = np.array(list(map(str, estimator._names)))
            note = f"* FDR-adjusted p < {_ALPHA}"
            name = _style.name_correlation(fit.method)
            down, across = own[rows].tolist(), own[columns].tolist()
            return cls(coef, down, name, marked, "", note, across).plot(ax, **options)
        names = [str(label) for label in labels.features]
        if isinstance(fit, TTestMatrix):
            starred = np.zeros(fit.coef.shape, bool)
            upper = np.triu_indices(len(names), 1)
            starred[upper] = adjust_fdr(fit.pvalue[upper]) <= _ALPHA
            note = f"* FDR-adjusted p \N{LESS-THAN OR EQUAL TO} {_ALPHA}"
            marked = starred | starred.T
            display = cls(fit.coef, names, "Correlation", marked, footnote=note)
            return display.plot(ax, **options)
        bounds = np.r_[0, fit.upper_bounds]
        bin = int(np.argmax(fit.n_pairs > 0)) if bin is None else bin
        if bin not in range(len(bounds) - 1):
            raise ValueError(f"bin must be from 0 to {len(bounds) - 2}; got {bin!r}.")
        title = f"Distances from {bounds[bin]:.4g} to {bounds[bin + 1]:.4g}"
        title = _style.with_unit(title, labels.unit)
        display = cls(fit.coef[bin], names, "Codispersion", None, title)
        return display.plot(ax, **options)

    def plot(
        self, ax: Any = None, *, colorbar: bool = True, **image_options: Any
    ) -> Self:
        """Draw the matrix.

        Parameters
        ----------
        $ax
        colorbar : bool, default=True
            Whether to add the colour scale.
        **image_options : dict
            Passed to ``Axes.imshow``.

        $drawn
        """
        p = max(self.coef.shape)
        if ax is None:
            ax = _style.get_axes(None)
            ax.figure.set_size_inches(np.array([6.4, 5.2]) * (1.3 if p > 8 else 1))
        ax.set_facecolor(_style.BLANK)
        shown = self.coef
        footnote = self.footnote
        if self.starred is not None and self.column_labels and p > _MOST_LABELLED:
            # There is no room for stars.
            shown = np.where(self.starred | np.isnan(shown), shown, 0)
            footnote = footnote.replace("*", "coloured:")
            # Among many columns, most significant correlations are weak.
            if self.starred.any():
                top = np.quantile(np.abs(shown[self.starred]), 0.95)
                image_options = {"vmin": -top, "vmax": top} | image_options
        aspect = "equal" if len(set(shown.shape)) == 1 else "auto"
        style = _style.SIGNED | {"aspect": aspect} | image_options
        self.image_ = ax.imshow(np.ma.masked_invalid(shown), **style)
        across = _some_ticks(self.column_labels or self.labels)
        ax.set_xticks(*across, parse_math=False, rotation=45, **_style.SLANTED)
        ax.set_yticks(*_some_ticks(self.labels), parse_math=False)
        if p > _MOST_LABELLED / 2:
            ax.tick_params(labelsize="x-small")
        self.text_ = []
        size = 12 if p <= 5 else 9
        labelled = ~np.isnan(self.coef) & (p <= _MOST_LABELLED)
        for i, j in np.argwhere(labelled):
            value = self.coef[i, j]
            text = _style.format_coef(value) if p <= _MOST_ANNOTATED else ""
            text += "*" if self.starred is not None and self.starred[i, j] else ""
            colour = "white" if abs(value) > 0.6 else "black"
            look = {"ha": "center", "va": "center", "color": colour, "size": size}
            self.text_.append(ax.text(j, i, text, **look))
        ax.set_title(self.title, parse_math=False)
        if footnote and (p <= _MOST_LABELLED or self.column_labels):
            ax.set_xlabel(footnote, size="small", color="0.3")
        self.colorbar_ = _style.add_colorbar(ax, self.image_, self.name, colorbar)
        return _style.drawn_on(self, ax)


def _some_ticks(labels: list[str]) -> tuple[range, list[str]]:
    step = -(-len(labels) // _MOST_LABELLED)
    return range(0, len(labels), step), labels[::step]


def _clustered(fit: CorrelationMatrices) -> tuple[Floats, Mask, Ints, Ints]:
    """Return the coefficients and the significant ones as matrices, and their features in order."""
    rows, i = np.unique(fit.first, return_inverse=True)
    columns, j = np.unique(fit.second, return_inverse=True)
    coef = np.full((len(rows), len(columns)), np.nan)
    marked = np.zeros(coef.shape, dtype=bool)
    coef[i, j] = fit.coef
    marked[i, j] = fit.pvalue_fdr < _ALPHA
    filled = np.nan_to_num(coef)
    if fit.coef.ndim == 2 and np.array_equal(rows, columns):
        down = across = _leaves(squareform(1 - filled, checks=False))
    else:
        down = _leaves(pdist(filled))
        across = _leaves(pdist(filled.T))
    order = np.ix_(down, across)
    return (coef[order], marked[order], rows[down], columns[across])


def _leaves(distances: Floats) -> Ints:
    if not len(distances):
        return np.zeros(1, int)
    return leaves_list(linkage(distances, "average"))
