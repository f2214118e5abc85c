"""P-values for any coefficient, from surrogate maps."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from .._docstrings import shared_docs
from .._inputs import read_null_maps
from .._pairs import ExecutionOptions, read_execution_options
from .._parameters import (
    check_count,
    check_flag,
    check_number,
    check_option,
    read_entropy,
)
from .._reporting.sentences import describe_adjustment, describe_significance
from .._statistics.surrogate_maps import surrogate_source
from .._statistics.surrogate_test import (
    Significance,
    batches_of,
    compare_with_surrogates,
    target_of,
)
from .._typing import Floats
from ..exceptions import warn
from ..plotting import SurrogateTestDisplay
from .base import REQUESTS, SpatialEstimator
from .codispersion import Codispersion
from .codispersion_map import CodispersionMap
from .kernel import KernelCodispersion
from .lag import LagCodispersion
from .local import LocalCorrelation
from .parameters import merge_parameters, read_adjustment
from .plain_correlation import Correlation
from .refits import CORRELATIONS, fit_external, refit_in_batches
from .tjostheim import TjostheimCorrelation

_READING = ("coords_from", "metric", "nan_policy")
_DRAWN = (
    Codispersion,
    CodispersionMap,
    KernelCodispersion,
    LagCodispersion,
    LocalCorrelation,
)
# These take a whole batch of surrogates in one fit.
_BUILT_IN = (*_DRAWN, *CORRELATIONS, TjostheimCorrelation)
_NAMES: dict[type, str] = {
    **dict.fromkeys(_DRAWN, "codispersion"),
    **dict.fromkeys(CORRELATIONS, "correlation"),
    TjostheimCorrelation: "Tj\N{LATIN SMALL LETTER O WITH STROKE}stheim coefficient",
    LocalCorrelation: "local correlation",
}
_FEWEST = 19


@shared_docs
class SurrogateTest(SpatialEstimator[Significance]):
    """Test whether a coefficient, curve or map is more than chance.

    The estimator is fitted again with y replaced by surrogates: random maps that are as
    autocorrelated as y, and unrelated to X. The p-value is the share of fits that come
    out as far from the surrogates' mean. Spectral surrogates assume that y behaves alike
    everywhere, and on scattered sites in all directions too.

    Parameters
    ----------
    estimator : estimator, default=None
        Any estimator with ``fit(X, y)`` and a ``coef_``; None is Pearson's r.
    surrogates : "spectral" or array-like, default="spectral"
        Or your own maps, shaped as an X with one map a feature: other years or subjects.
        If those are exchangeable with y, the test is exact, standing patterns or not.
    n_surrogates : int, default=999
        How many spectral surrogates to draw.
    $random_state
    $reading
    $n_jobs
    $verbose

    Attributes
    ----------
    estimator_ : estimator
        The estimator, fitted to the data themselves.
    coef_ : float or ndarray
        Its coefficients.
    pvalue_ : float or ndarray shaped like `coef_`
        The two-sided p-value of each, for a distance or place chosen beforehand.
    adjusted_pvalue_ : float or ndarray shaped like `coef_`
        P-values that hold for a feature's whole curve or map at once.
    n_surrogates_ : int
        The number of surrogates.
    $input_attributes

    See Also
    --------
    CorrelationTest : The test of r alone, which also holds under uneven variance.
    skspatialassoc.surrogates.make_surrogates : The maps themselves.

    References
    ----------
    $cite wagner

    Examples
    --------
    Between sites up to 450 m apart, zinc rises where the ground falls. No surrogate of
    zinc does that as strongly, so each p-value is the least that 999 of them allow.

    >>> from skspatialassoc import Codispersion, SurrogateTest
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> test = SurrogateTest(Codispersion([150, 300, 450]), random_state=0)
    >>> test.fit(meuse.frame.elev, meuse.frame.zinc, meuse.coords).adjusted_pvalue_
    array([0.001, 0.001, 0.001])
    """

    _result_type = Significance
    __metadata_request__fit: ClassVar = REQUESTS
    _renamed: ClassVar = SpatialEstimator._renamed | {
        "_spread": "_std",
        "_largest": "_max_deviations",
    }
    estimator_: Any
    _own_maps: bool

    def __init__(
        self,
        estimator: Any = None,
        *,
        surrogates: Any = "spectral",
        n_surrogates: int = 999,
        random_state: Any = None,
        coords_from: Any = None,
        metric: str = "auto",
        nan_policy: str = "omit",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.estimator = estimator
        self.surrogates = surrogates
        self.n_surrogates = n_surrogates
        self.random_state = random_state
        self.coords_from = coords_from
        self.metric = metric
        self.nan_policy = nan_policy
        self.n_jobs = n_jobs
        self.verbose = verbose

    @shared_docs
    def fit(
        self,
        X: Any,
        y: Any,
        coords: Any = None,
        *,
        sample_weight: Any = None,
        covariates: Any = None,
    ) -> Self:
        """Fit the estimator to y, and to each surrogate of it.

        $fit_adjusted
        """
        n_surrogates = check_count("n_surrogates", self.n_surrogates)
        entropy = read_entropy(self.random_state)
        own_maps = not isinstance(self.surrogates, str)
        if not own_maps:
            check_option("surrogates", self.surrogates, ("spectral",))
        execution = read_execution_options("auto", self.n_jobs, self.verbose)
        given = {"sample_weight": sample_weight, "covariates": covariates}
        estimator = self._checked_estimator(given)
        built_in = type(estimator) in _BUILT_IN

        if built_in:
            reader = estimator._reader(execution, read_adjustment(estimator, **given))
        else:
            reader = (
                estimator if isinstance(estimator, SpatialEstimator) else self
            )._reader(execution)
        source = replace(reader, caller=type(self).__name__).find(X, y, coords)
        data = reader.load(source)
        if own_maps:
            maps = read_null_maps(self.surrogates, y, source, data.used)
            n_surrogates = len(maps)

        if built_in:
            fitted = estimator.fit(data, None)
            refit = refit_in_batches(fitted, data)
        else:
            fitted, refit = fit_external(
                estimator, data, X, y, {"coords": coords, **given}
            )
        draw = (
            (lambda k: maps[k])
            if own_maps
            else surrogate_source(
                data.sites, target_of(data), entropy, False, ExecutionOptions()
            )
        )
        coef = np.asarray(fitted.coef_, dtype=float)
        tasks = [(k,) for k in batches_of(n_surrogates, data.sites.n_sites)]

        def nulls() -> Iterator[Floats]:
            batches = execution.runner.stream_on_threads(
                lambda k: refit(draw(k)), tasks, "Surrogates"
            )
            return (batch.reshape(-1, *coef.shape) for batch in batches)

        p = len(data.metadata.positions)
        by_feature = not data.metadata.x_is_1d and coef.shape[:1] == (p,)
        # The fit to y itself has said all that there is to warn of.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result = compare_with_surrogates(
                coef, p if by_feature else 1, n_surrogates, nulls
            )
        if n_surrogates < _FEWEST:
            warn(
                f"With {n_surrogates} surrogate(s), no p-value can reach 0.05. Use at least "
                f"{_FEWEST}.",
                UserWarning,
            )
        if not coef.ndim:
            numbers: dict[str, Any] = {
                k: float(getattr(result, k))
                for k in ("coef", "pvalue", "adjusted_pvalue")
            }
            result = replace(result, **numbers)
        self._store(data.metadata, result)
        self.estimator_ = fitted
        self._own_maps = own_maps
        return self

    def envelope(
        self, level: float = 0.95, simultaneous: bool = True
    ) -> tuple[Any, Any]:
        """Return the range that the coefficients keep to by chance.

        Parameters
        ----------
        level : float, default=0.95
            How often they do.
        simultaneous : bool, default=True
            Whether that holds for a feature's whole curve or map, as `adjusted_pvalue_`
            does, or for each point, as `pvalue_` does. Beyond 4,096 coefficients, the
            range for each point is that of a normal distribution.

        Returns
        -------
        low, high : float or ndarray shaped like `coef_`
            The ends of the range.
        """
        return self._result().envelope(
            check_number("level", level, 0, 1), check_flag("simultaneous", simultaneous)
        )

    @shared_docs
    def summary(self) -> pd.DataFrame:
        """Return the results, with the simultaneous 95% envelope.

        $table A row per coefficient, labelled as in the estimator's own summary.
        """
        fit = self._result()
        low, high = self.envelope()
        if type(self.estimator_) in _DRAWN:
            table = (
                self.estimator_._by_site()
                if type(self.estimator_) is LocalCorrelation
                else self.estimator_.summary()
            )
        else:
            named = np.size(fit.coef) == len(self.features_)
            table = pd.DataFrame(
                index=pd.Index(self.features_, name="feature")
                if named
                else range(np.size(fit.coef))
            )
        columns = {
            "coef": fit.coef,
            "envelope_low": low,
            "envelope_high": high,
            "pvalue": fit.pvalue,
            "adjusted_pvalue": fit.adjusted_pvalue,
        }
        return table.assign(
            **{name: np.ravel(values) for name, values in columns.items()}
        )

    @shared_docs
    def report(self) -> str:
        """Put the results in words.

        $report feature
        """
        labels = self._labels()
        table = self.summary()
        kind = type(self.estimator_)

        maps = (
            f"{self._result().n_surrogates:,} "
            f"{'given maps' if self._own_maps else 'spectral surrogates'}"
        )
        features = labels.features if len(table) % len(labels.features) == 0 else ["X"]
        parts = np.arange(len(table)).reshape(len(features), -1)
        return "\n".join(
            describe_significance(
                f"{_NAMES.get(kind, 'coefficient')} of {feature} and {labels.target}",
                table.iloc[rows],
                maps,
                labels.unit,
            )
            + describe_adjustment(labels)
            for feature, rows in zip(features, parts, strict=True)
        )

    @shared_docs
    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw the estimator's own picture, with the envelope or the significant parts.

        $plot Display
        """
        self._result()
        if type(self.estimator_) in _DRAWN:
            return self.estimator_._display().from_estimator(self, ax=ax, **options)
        return SurrogateTestDisplay.from_estimator(self, ax=ax, **options)

    def _checked_estimator(self, given: dict[str, Any]) -> Any:
        """Return a copy of the estimator, with the options on reading that were set here."""
        estimator = Correlation() if self.estimator is None else self.estimator
        name = type(estimator).__name__
        if isinstance(estimator, type) or not hasattr(estimator, "fit"):
            raise TypeError(
                "estimator must be an instance with a fit method, such as Codispersion(); "
                f"got {estimator!r}."
            )
        own = isinstance(estimator, SpatialEstimator)
        if not has_fit_parameter(estimator, "y") or (
            own and not get_tags(estimator).target_tags.required
        ):
            raise ValueError(
                f"{name} takes no y, so there is nothing for surrogates to replace. Use one "
                "that does, such as Codispersion."
            )
        for key, value in given.items():
            if value is not None and not has_fit_parameter(estimator, key):
                raise ValueError(f"{name}.fit takes no {key}. Leave it out.")
        return (
            merge_parameters(estimator, self, _READING)
            if own
            else clone(estimator, safe=False)
        )
