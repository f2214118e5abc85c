"""At which scales a predicted map is right, and whether one model is better."""

from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED

from .. import _io
from .._methods.shared.result import pick, tabulate_bands
from .._methods.skill.judge import Comparison, Skill, judge_skill
from .._methods.skill.report import report_skill
from .._runtime import require_memory
from ..plotting import MultiscaleSkillDisplay
from .base import estimator_class
from .one_test import CorrelationEstimator
from .parameters import takes_durations

_BYTES_PER_SITE_AND_MODEL = 500


@estimator_class
class MultiscaleSkill(CorrelationEstimator[Skill]):
    """Find at which scales a predicted map is right, and whether one model is really better.

    A map can have a good R² from the broad trend alone, and no skill between neighbours. So this
    splits the predictions and y into the bands of :class:`MultiscaleCorrelation`, and scores each.
    Several models are compared with one, by a test that allows for the autocorrelation of their
    errors. It compares variances, and leaves out the bias, which one map cannot test. It is
    about these maps, not about the methods that made them.

    Parameters
    ----------
    $bandwidths
    reference : str or int, default=0
        The name or the number of the model that the others are compared with.
    $area_weights
    $coords_from
    $metric_of_coordinates
    $nan_policy
    $check_input
    $computing_of_tests

    Attributes
    ----------
    bandwidths_ : ndarray of shape (K,)
        They part K + 1 bands, finest first. The next seven gain a leading axis of models
        when X is 2-D.
    r2_ : ndarray of shape (K + 1,)
        1 less the variance of the errors' band over that of y's.
    coef_, pvalue_ : ndarray of shape (K + 1,)
        Whether the prediction follows y in each band: Pearson's r, and its unadjusted p-value.
    amplitude_ratio_ : ndarray of shape (K + 1,)
        The spread of the prediction's band over that of y's.
    error_share_ : ndarray of shape (K + 1,)
        The covariance of the errors' band with the errors, over their variance. They add up to 1.
    whole_r2_, rmse_, bias_ : float
        As scikit-learn's; the bias is the mean of the prediction less y.
    error_variance_ratio_ : ndarray of shape (n_models, K + 1)
        The variance of a band's errors, over the reference's. This and the next three exist
        only if X is 2-D. The reference's own rows are 1 and NaN.
    comparison_adjusted_pvalue_ : ndarray of shape (n_models, K + 1)
        Whether they differ, adjusted over the bands by Holm's method.
    whole_error_variance_ratio_, whole_comparison_pvalue_ : ndarray of shape (n_models,)
        The same for the whole maps.
    n_samples_ : int
        The sites that have y and all the predictions.
    $rtol_
    algorithm_ : str
        The engine that summed by distance.
    groups_ : ndarray of shape (n_groups,)
        The labels of the groups, after a fit with `groups`.
    $input_attributes

    See Also
    --------
    skspatialassoc.metrics.detail_r2_score : The finest band's R², as a scorer.

    References
    ----------
    $cite own pitman riemann

    Examples
    --------
    One prediction has the slow wave alone, and the other the fast noise too.

    >>> import numpy as np
    >>> from skspatialassoc import MultiscaleSkill
    >>> slow = 3 * np.sin(np.arange(600) / 30)
    >>> fast = np.random.default_rng(0).normal(size=600)
    >>> skill = MultiscaleSkill([3]).fit(np.c_[slow, slow + fast / 2], slow + fast, "grid")
    >>> np.abs(skill.r2_).round(2)[:, 0], skill.comparison_adjusted_pvalue_[1] < 0.05
    (array([0.  , 0.75]), array([ True,  True]))
    """

    _result_type = Skill
    _requirements = _io.Requirements(
        listwise_deletion=True, two_classes=True, predictions=True, unit_matters=True
    )
    __metadata_request__fit: ClassVar = {"covariates": UNUSED}

    bandwidths: Any = None
    _: KW_ONLY
    reference: Any = 0
    area_weights: bool | str = "auto"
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
        groups: Any = None,
    ) -> Self:
        """Judge predictions of y, each of which must have a value wherever y has.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, n_models), or rasters
            The predictions, best out of fold. For two classes, the probabilities of the second.
        y : array-like of shape (n,), or a raster
            What was observed.
        $coords
        $sample_weight
        $groups

        $fitted
        """
        reader = replace(self._reader(sample_weight), check_size=_require_memory)
        try:
            maps = self._read_maps(reader, X, y, coords, groups)
        except ValueError as error:
            if _holds_labels_of(X, y):
                raise ValueError(f"X {_io.ASK_FOR_PROBABILITIES}") from error
            raise
        metadata = maps.metadata
        options = self._options(metadata.labels.unit)
        models = _io.ColumnNames(metadata.labels.features, owner="the models")
        reference = models.find(self.reference, "reference")
        skill, comparison = judge_skill(maps, reference, options)
        self._store(metadata, skill, *([] if metadata.x_is_1d else [comparison]))
        if isinstance(maps, _io.Grouped) and maps.has_groups:
            self.groups_ = np.fromiter(maps.labels, dtype=object)
        return self

    def _comparison(self) -> Comparison | None:
        return None if self._x_is_1d else self._stored(Comparison)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = False  # A model must predict wherever y is known.
        return tags

    def summary(self) -> pd.DataFrame:
        """Return the results, with each band's two bandwidths.

        $table A row per model and band.
        """
        fit = self._result()
        by_band = pick(fit, "r2", "coef", "pvalue", "amplitude_ratio", "error_share")
        whole = pick(fit, "whole_r2", "rmse", "bias")
        if other := self._comparison():
            by_band |= pick(other, "error_variance_ratio", "comparison_adjusted_pvalue")
            whole |= pick(other, "whole_error_variance_ratio")
            whole |= pick(other, "whole_comparison_pvalue")
        return tabulate_bands(self.features_, fit.bandwidths, by_band, whole)

    def report(self, *, unit: str | None = None) -> str:
        """Say at which scales each model has skill, where its errors lie, and which is better.

        $in_unit

        Returns
        -------
        str
            A line for each model, one for each comparison, and one on the method.
        """
        labels = self._in_unit(unit)._labels()
        return report_skill(self._result(), self._comparison(), labels)

    def plot(
        self, ax: Any = None, *, unit: str | None = None, **options: Any
    ) -> MultiscaleSkillDisplay:
        """Draw each model's R² by scale, above the shares of its errors.

        $plot_in_unit MultiscaleSkillDisplay
        """
        named = self._in_unit(unit)
        return MultiscaleSkillDisplay.from_estimator(named, ax=ax, **options)


def _require_memory(metadata: _io.Metadata, n_sites: int) -> None:
    n_models = len(metadata.positions)
    require_memory(
        _BYTES_PER_SITE_AND_MODEL * n_sites * (1 + n_models) // 2,
        f"Judging {n_models} model(s) on {n_sites:,} sites, which must all be in memory,",
        "Coarsen or crop the maps, or judge fewer models at a time.",
    )


def _holds_labels_of(X: Any, y: Any) -> bool:
    """Return whether a table that could not be read has words that y has too."""
    if _io.is_lazy(X) or _io.is_labelled(X) or np.ndim(y) != 1:
        return False
    words = {item for item in np.asarray(y)[:1000].tolist() if isinstance(item, str)}
    items = np.ravel(X)[:1000].tolist()
    return any(item in words for item in items if isinstance(item, str))
