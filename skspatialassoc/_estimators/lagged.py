"""The base of the estimators of codispersion at lag vectors."""

from typing import TYPE_CHECKING

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._docstrings import shared_docs
from .._typing import Floats
from ..plotting import CodispersionDisplay, CodispersionMapDisplay
from .base import SpatialEstimator
from .frames import VARIOGRAMS, attributes, tabulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class LaggedCodispersion(SpatialEstimator):
    """Tabulates and draws results by lag."""

    lags_: Floats
    coef_: Floats

    def summary(self) -> pd.DataFrame:
        """Return the results; ``lags_k`` is the lag along coordinate k.

        Returns
        -------
        DataFrame
            A row per feature and lag.
        """
        check_is_fitted(self)
        lags = {f"lags_{axis}": values for axis, values in enumerate(self.lags_.T)}
        counts = ["n_pairs_"] * hasattr(self, "n_pairs_")
        return tabulate(
            {"feature": self.features_, "lag": range(len(self.lags_))},
            ({"lags": lags["lags_0"]} if len(lags) == 1 else lags)
            | attributes(self, *counts, "coef_", *VARIOGRAMS),
        )

    @shared_docs
    def plot(
        self, ax: "Axes | None" = None
    ) -> CodispersionDisplay | CodispersionMapDisplay:
        """Draw an image over 2-D lags, and otherwise a curve against the lag.

        Parameters
        ----------
        $ax

        Returns
        -------
        CodispersionDisplay or CodispersionMapDisplay
            The numbers and artists.
        """
        check_is_fitted(self)
        if self.lags_.shape[1] == 2:
            return CodispersionMapDisplay.from_estimator(self, ax=ax)
        return CodispersionDisplay.from_estimator(self, ax=ax)
