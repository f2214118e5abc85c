"""Which map of a cellwise fit is drawn, and what its picture is to say."""

from typing import Any, NamedTuple

import numpy as np

from .._correlation.routes.cell_maps import BestLags, CellTests
from .._inputs import Labels
from .._parameters import check_option
from .._reporting.cellwise import describe_lag
from .._reporting.sentences import ALPHA
from .._typing import Floats, Mask

_MARKS = "black: significant at a false discovery rate of 5%"


class CellPicture(NamedTuple):
    """Values and marks for all cells, with their words."""

    values: Floats
    significant: Mask | None
    name: str
    footnote: str
    note: str = ""  # For the title.
    colours: dict[str, Any] | None = None  # Where the values are no correlations.


def choose_picture(
    fit: CellTests, best: BestLags | None, labels: Labels, lag: Any, show: str
) -> CellPicture:
    """Return r at one `lag` or at each cell's best; or, if `show` says so, that best lag."""
    check_option("show", show, ("coef", "best_lag"))
    if best is None:
        if lag is not None or show != "coef":
            raise ValueError("lag and show need a fit with a list of lags.")
        lag = None if fit.lag_numbers is None else fit.lag_numbers[0]
        note = "" if lag is None else describe_lag(lag, fit.step_unit, labels)
        return CellPicture(
            fit.coef, fit.pvalue_fdr < ALPHA, "Correlation", _MARKS, note
        )
    if lag is not None:
        if lag not in best.lags or show != "coef":
            raise ValueError(
                f"lag={lag!r} must be one of {best.lags.tolist()}, and goes with show='coef'."
            )
        row = best.lags.tolist().index(lag)
        note = describe_lag(lag, fit.step_unit, labels)
        marks = fit.pvalue_fdr[row] < ALPHA
        return CellPicture(fit.coef[row], marks, "Correlation", _MARKS, note)
    significant = best.overall_pvalue_fdr < ALPHA
    if show == "coef":
        footnote = f"{_MARKS}, allowing for {len(best.lags)} lags"
        return CellPicture(
            best.best_coef, significant, "Correlation at the best lag", footnote
        )
    from matplotlib import colormaps

    low = best.lags.min()
    high = best.lags.max()
    return CellPicture(
        np.where(significant, best.best_lag, np.nan),
        None,
        f"Best lag ({fit.step_unit}); above 0, {labels.features[0]} leads",
        "grey: no data, or not significant at a false discovery rate of 5%",
        colours={
            "cmap": colormaps["viridis"].resampled(min(high - low + 1, 256)),
            "vmin": low - 0.5,
            "vmax": high + 0.5,
        },
    )
