"""The correlation of two maps at each scale."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._docstrings import shared_docs
from .._io import in_unit, read_bandwidths
from .._methods.correlation.pipeline import Options
from .._methods.correlation.pool import GroupTests, tabulate_groups
from .._methods.correlation.report import report_bands
from .._methods.correlation.routes.features import BandCorrelations, correlate_features
from .._methods.shared.result import pick, tabulate
from .._parameters import check_flag
from .._smoothing import refuse_precomputed
from ..plotting import MultiscaleCorrelationDisplay
from .one_test import CorrelationEstimator
from .parameters import takes_durations


@shared_docs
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
    _added: ClassVar = {
        "_influential_sites": "",
        "_lost_to_period": False,
        "detail_coef_": np.nan,
        "detail_pvalue_": np.nan,
    }

    def __init__(
        self,
        bandwidths: Any = None,
        *,
        method: str = "auto",
        alternative: str = "two-sided",
        area_weights: bool | str = "auto",
        detrend: Any = None,
        adjust: str = "auto",
        coords_from: Any = None,
        metric: str = "auto",
        nan_policy: str = "omit",
        check_input: bool = True,
        algorithm: str = "auto",
        rtol: float | str = "auto",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.bandwidths = bandwidths
        self.method = method
        self.alternative = alternative
        self.area_weights = area_weights
        self.detrend = detrend
        self.adjust = adjust
        self.coords_from = coords_from
        self.metric = metric
        self.nan_policy = nan_policy
        self.check_input = check_input
        self.algorithm = algorithm
        self.rtol = rtol
        self.n_jobs = n_jobs
        self.verbose = verbose

    @takes_durations
    @shared_docs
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
        refuse_precomputed(self.metric)
        reader = self._adjusting_reader(sample_weight, covariates)
        maps = self._read_maps(reader, X, y, coords, groups)
        options = self._options(maps.metadata.labels.unit)
        return self._store(maps.metadata, *correlate_features(maps, options))

    def _options(self, unit: str | None) -> Options:
        refuse_precomputed(self.metric)
        bandwidths = read_bandwidths(in_unit(self.bandwidths, "bandwidths", unit))
        return super()._options(unit)._replace(bandwidths=bandwidths)

    @shared_docs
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

    @shared_docs
    def summary(self, by_group: bool = False) -> pd.DataFrame:
        """Return the results, with each band's two bandwidths and its 95% interval.

        Parameters
        ----------
        $by_group

        $table A row per feature and band.
        """
        fit = self._result()
        if check_flag("by_group", by_group):
            return tabulate_groups(
                self.features_, self._by_group(GroupTests), fit.alternative
            )
        low, high = fit.interval(0.95)
        columns = {
            "bandwidth_from": np.append(0, fit.bandwidths),
            "bandwidth_to": np.append(fit.bandwidths, np.inf),
            "coef": fit.coef,
            "ci_low": low,
            "ci_high": high,
            **pick(
                fit,
                "pvalue",
                "adjusted_pvalue",
                "ess",
                "variance_share_x",
                "variance_share_y",
            ),
            "overall_pvalue": fit.overall_pvalue[:, None],
            "n_samples": fit.n_samples[:, None],
            "detail_coef": fit.detail_coef[:, None],
            "detail_pvalue": fit.detail_pvalue[:, None],
        }
        return tabulate(
            {"feature": self.features_, "band": range(fit.coef.shape[1])}, columns
        )

    @shared_docs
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
        groups = self._by_group(GroupTests) if hasattr(self, "groups_") else None
        return report_bands(self._result(), self._in_unit(unit)._labels(), groups)

    @shared_docs
    def plot(
        self, ax: Any = None, *, unit: str | None = None, **options: Any
    ) -> MultiscaleCorrelationDisplay:
        """Draw the first feature's correlation by scale, above the shares of variance.

        $plot_in_unit MultiscaleCorrelationDisplay
        """
        return MultiscaleCorrelationDisplay.from_estimator(
            self._in_unit(unit), ax=ax, **options
        )
