"""A matrix of coefficients between columns."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._docstrings import shared_docs
from .._formulas.multiple_testing import adjust_fdr
from .._statistics.by_distance_matrix import Matrices
from .._statistics.modified_t_matrix import TTestMatrix
from .._typing import Floats, Mask
from . import _style

_MOST_ANNOTATED = 12
_MOST_LABELLED = 40
_ALPHA = 0.05


@shared_docs
@dataclass(eq=False, repr=False)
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
    >>> ModifiedTTestMatrix("log", coords_from=["x", "y"]).fit(soil).plot().labels
    ['zinc', 'lead', 'elev']
    """

    coef: Floats
    labels: list[str]
    name: str = "Correlation"
    starred: Mask | None = None
    title: str = ""
    footnote: str = ""

    @classmethod
    @shared_docs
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
        fit: TTestMatrix | Matrices
        fit, labels = _style.read_fit(estimator, cls, TTestMatrix, Matrices)
        names = [str(label) for label in labels.features]
        if isinstance(fit, TTestMatrix):
            starred = np.zeros(fit.coef.shape, bool)
            upper = np.triu_indices(len(names), 1)
            starred[upper] = adjust_fdr(fit.pvalue[upper]) <= _ALPHA
            note = f"* FDR-adjusted p \N{LESS-THAN OR EQUAL TO} {_ALPHA}"
            display = cls(
                fit.coef, names, "Correlation", starred | starred.T, footnote=note
            )
            return display.plot(ax, **options)
        bounds = np.r_[0, fit.upper_bounds]
        bin = int(np.argmax(fit.n_pairs > 0)) if bin is None else bin
        if bin not in range(len(bounds) - 1):
            raise ValueError(f"bin must be from 0 to {len(bounds) - 2}; got {bin!r}.")
        title = f"Distances from {bounds[bin]:.4g} to {bounds[bin + 1]:.4g}"
        title = _style.with_unit(title, labels.unit)
        return cls(fit.coef[bin], names, "Codispersion", None, title).plot(
            ax, **options
        )

    @shared_docs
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
        p = len(self.labels)
        if ax is None:
            ax = _style.get_axes(None)
            ax.figure.set_size_inches(np.array([6.4, 5.2]) * (1.3 if p > 8 else 1))
        ax.set_facecolor(_style.BLANK)
        self.image_ = ax.imshow(
            np.ma.masked_invalid(self.coef), **(_style.SIGNED | image_options)
        )
        ticks = range(0, p, -(-p // _MOST_LABELLED))
        names = [self.labels[k] for k in ticks]
        ax.set_xticks(
            ticks,
            names,
            parse_math=False,
            rotation=45,
            ha="right",
            rotation_mode="anchor",
        )
        ax.set_yticks(ticks, names, parse_math=False)
        self.text_ = []
        size = 12 if p <= 5 else 9
        labelled = ~np.isnan(self.coef) & (p <= _MOST_LABELLED)
        for i, j in np.argwhere(labelled):
            value = self.coef[i, j]
            text = _style.format_coef(value) if p <= _MOST_ANNOTATED else ""
            text += "*" if self.starred is not None and self.starred[i, j] else ""
            colour = "white" if abs(value) > 0.6 else "black"
            self.text_.append(
                ax.text(j, i, text, ha="center", va="center", color=colour, size=size)
            )
        ax.set_title(self.title, parse_math=False)
        if self.footnote and p <= _MOST_LABELLED:
            ax.set_xlabel(self.footnote, size="small", color="0.3")
        self.colorbar_ = (
            _style.add_colorbar(ax, self.image_, self.name) if colorbar else None
        )
        self.ax_ = ax
        self.figure_ = ax.figure
        return self
