"""The correlation of two maps at each scale."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._methods.correlation.report import report_bands
from .._methods.correlation.routes.features import BandCorrelations
from .._methods.shared.result import pick, tabulate_bands
from .._parameters import check_flag
from ..plotting import MultiscaleCorrelationDisplay
from .base import estimator_class
from .one_test import DIAGNOSES, CorrelationEstimator
from .parameters import takes_durations


@estimator_class
class MultiscaleCorrelation(CorrelationEstimator[BandCorrelations]):
    """Find at which scales two maps or series are related, with p-values that hold.

    A few large hills decide the correlation of two whole maps, and drown the evidence of
    thousands of small ones. So this splits both maps into bands of scale, from the finest
    detail to the broadest trend, and runs :class:`CorrelationTest` on each band; one more
    test takes the finest details, from one site to the next. It finds
    relations that the whole maps hide, and those whose sign changes with the scale.

    Patterns that repeat within about 5b are finer than a bandwidth b.
    Bands overlap, so a relation shows in
    the neighbouring bands too. An artefact that both maps share, such as a sensor's stripes,
    is a real relation in the finest band.
    Standing patterns fool this test, as they do every test of one pair of maps.

    Parameters
    ----------
    $bandwidths
    $method_or_auto
    $alternative
    $adjustments
    $adjust
    $coords_from
    $metric_of_coordinates
    $nan_policy
    $check_input
    $computing_of_tests

    Attributes
    ----------
    bandwidths_ : ndarray of shape (K,)
        They part K + 1 bands, finest first. All other results gain a leading feature axis
        when X is 2-D.
    coef_ : ndarray of shape (K + 1,)
        The correlation of each band.
    pvalue_ : ndarray of shape (K + 1,)
        Its p-value, for a band that was chosen beforehand.
    adjusted_pvalue_ : ndarray of shape (K + 1,)
        Holm's p-values, which hold for all of a feature's bands at once.
    overall_pvalue_ : float
        One p-value for whether the maps are related in any band, in their details, or as a whole.
    detail_coef_, detail_pvalue_ : float
        The correlation of the finest details, which a plane through each site's nearest leaves,
        and its p-value. On smooth maps they often hold most of the evidence. They are NaN where
        the sites are too few: under about a hundred, or thirty on a line.
    ess_ : ndarray of shape (K + 1,)
        The effective sample size of each band.
    variance_share_x_, variance_share_y_ : ndarray of shape (K + 1,)
        Each band's covariance with its whole map, over the map's variance. They add up to 1.
    $method_
    $n_samples_
    $rtol_
    algorithm_ : str
        The engine that summed by distance.
    $group_attributes
    $adjusted_for_
    $input_attributes

    See Also
    --------
    CorrelationTest : The test of the whole maps.
    skspatialassoc.scales.split_scales : The bands themselves.
    skspatialassoc.plotting.ScaleBandsDisplay : A picture of the bands of both maps.

    Notes
    -----
    The test is this package's own construction, and has not been peer reviewed. Its
    evidence is the study of real and simulated maps in the manual.

    References
    ----------
    $cite own dutilleul cleveland conley liu

    Examples
    --------
    These series agree from one step to the next, and oppose each other over long spans.

    >>> import numpy as np
    >>> from skspatialassoc import MultiscaleCorrelation
    >>> rng = np.random.default_rng(0)
    >>> fast = rng.normal(size=6000)
    >>> slow = np.convolve(rng.normal(size=6000), np.ones(50) / 50**0.5, "same")
    >>> test = MultiscaleCorrelation([2, 8]).fit(fast + slow, fast - slow, "grid")
    >>> np.sign(test.coef_[[0, 2]]), test.adjusted_pvalue_[[0, 2]] < 0.01
    (array([ 1., -1.]), array([ True,  True]))
    """

    _result_type = BandCorrelations
    _added: ClassVar = DIAGNOSES | {"detail_coef_": np.nan, "detail_pvalue_": np.nan}

    bandwidths: Any = None
    _: KW_ONLY
    method: str = "auto"
    alternative: str = "two-sided"
    area_weights: bool | str = "auto"
    detrend: Any = None
    adjust: str = "auto"
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True
    algorithm: str = "auto"
    rtol: float | str = "auto"
    n_jobs: int | None = None
    verbose: bool = False

    @takes_durations
    def fit(
        self,
        X: Any,
        y: Any,
        coords: Any = None,
        *,
        sample_weight: Any = None,
        covariates: Any = None,
        groups: Any = None,
    ) -> Self:
        """Test each column of X against y, band by band.

        Trends are taken out first. Covariates are split too, and taken out within each band.

        $fit_grouped
        """
        reader = self._reader(sample_weight, covariates)
        return self._store_tests(self._read_maps(reader, X, y, coords, groups))

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Any, Any]:
        """Return the confidence interval of each band's correlation.

        It leaves out 0 exactly where ``pvalue_ < 1 - confidence_level``, and is one-sided
        if `alternative` is.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The probability of covering one band's true correlation.

        Returns
        -------
        low, high : ndarray shaped like `coef_`
            The ends of the intervals.
        """
        return self._interval(confidence_level)

    def summary(self, by_group: bool = False) -> pd.DataFrame:
        """Return the results, with each band's two bandwidths and its 95% interval.

        Parameters
        ----------
        $by_group

        $table A row per feature and band.
        """
        fit = self._result()
        if check_flag("by_group", by_group):
            return self._summary_by_group()
        low, high = fit.interval(0.95)
        by_band = {"coef": fit.coef, "ci_low": low, "ci_high": high}
        by_band |= pick(fit, "pvalue", "adjusted_pvalue", "ess")
        by_band |= pick(fit, "variance_share_x", "variance_share_y")
        whole = pick(fit, "overall_pvalue", "n_samples", "detail_coef", "detail_pvalue")
        return tabulate_bands(self.features_, fit.bandwidths, by_band, whole)

    def report(self, *, unit: str | None = None) -> str:
        """Say at which scales the maps are related, with which sign, and what variance lies there.

        Several features are judged by their overall p-values, adjusted by Benjamini and Hochberg.

        $in_unit

        Returns
        -------
        str
            A paragraph. For several features: a line of counts, and then one for each of the
            strongest.
        """
        labels = self._in_unit(unit)._labels()
        return report_bands(self._result(), labels, self._groups())

    def plot(
        self, ax: Any = None, *, unit: str | None = None, **options: Any
    ) -> MultiscaleCorrelationDisplay:
        """Draw the first feature's correlation by scale, above the shares of variance.

        $plot_in_unit MultiscaleCorrelationDisplay
        """
        named = self._in_unit(unit)
        return MultiscaleCorrelationDisplay.from_estimator(named, ax=ax, **options)
