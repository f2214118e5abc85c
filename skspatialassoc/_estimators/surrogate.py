"""P-values for any coefficient, from surrogate maps."""

import warnings
from collections.abc import Iterable
from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from .. import _parameters
from .._methods.shared.adjustment import without_curves
from .._methods.shared.result import pick
from .._methods.shared.sentences import describe_adjustment
from .._methods.surrogates.comparison import (
    Significance,
    describe_significance,
    without_shared_season,
)
from .._methods.surrogates.random_maps import require_memory_for_surrogates
from ..plotting import SurrogateTestDisplay
from .base import RENAMED, REQUESTS, SpatialEstimator, estimator_class
from .ftest import ModifiedFTest
from .local import LocalCorrelation
from .parameters import merge_parameters, read_adjustment
from .plain_correlation import Correlation
from .refits import (
    BUILT_IN,
    CODISPERSIONS,
    CORRELATIONS,
    Refit,
    fit_external,
    refits_by_feature,
)
from .surrogate_comparison import (
    GivenMaps,
    SpectralMaps,
    adjusted_alike,
    check_null,
    compare_refits,
    read_null_maps,
)
from .tjostheim import TjostheimCorrelation

_READING = ("coords_from", "metric", "nan_policy", "check_input")
_DRAWN = (*CODISPERSIONS, LocalCorrelation)
_NAMES: dict[type, str] = {
    **dict.fromkeys(_DRAWN, "codispersion"),
    **dict.fromkeys(CORRELATIONS, "correlation"),
    TjostheimCorrelation: "Tj\N{LATIN SMALL LETTER O WITH STROKE}stheim coefficient",
    LocalCorrelation: "local correlation",
    ModifiedFTest: "multiple correlation",
}


@estimator_class
class SurrogateTest(SpatialEstimator[Significance]):
    """Test whether a coefficient, curve or map is more than chance.

    The estimator is fitted again with y replaced by surrogates: random maps that are as
    autocorrelated as y, and unrelated to X. The p-value is the share of fits that come
    out as far from the surrogates' mean. Against spectral surrogates, r and the codispersions
    are first studentised, which allows for uneven variance.

    Parameters
    ----------
    estimator : estimator, default=None
        Any estimator with ``fit(X, y)`` and a ``coef_``; None is Pearson's r.
    surrogates : "spectral" or array-like, default="spectral"
        Or your own maps, shaped as an X with one map a feature: other years or subjects.
        If those are exchangeable with y, the test is exact, standing patterns or not.
    n_surrogates : int, default=999
        How many spectral surrogates to draw.
    keep_values : bool or "auto", default="auto"
        Give each spectral surrogate y's own values, by rank; "auto" does if y is skewed or patchy.
    $random_state
    $adjust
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
        The p-value of each, for a distance or place chosen beforehand. It follows the estimator's
        ``alternative``, and is one-sided for the F-test.
    adjusted_pvalue_ : float or ndarray shaped like `coef_`
        P-values that hold for a feature's whole curve or map at once.
    null_distribution_ : ndarray of shape (n_surrogates, ...) or None
        The surrogates' coefficients; None beyond 4,096 of them a fit. A studentised `pvalue_`
        does not follow from it.
    n_surrogates_ : int
        The number of surrogates.
    $adjusted_for_
    $input_attributes

    See Also
    --------
    CorrelationTest : The test of r alone, without random draws.
    skspatialassoc.surrogates.make_surrogates : The maps themselves.

    References
    ----------
    $cite wagner

    Examples
    --------
    Zinc rises where the ground falls. Between sites up to 450 m apart, few surrogates of
    zinc do that as strongly.

    >>> from skspatialassoc import Codispersion, SurrogateTest
    >>> from skspatialassoc.datasets import load_meuse
    >>> meuse = load_meuse()
    >>> test = SurrogateTest(Codispersion([150, 300, 450]), random_state=0)
    >>> test.fit(meuse.frame.elev, meuse.frame.zinc, meuse.coords).adjusted_pvalue_ < 0.05
    array([ True,  True,  True])
    """

    _result_type = Significance
    __metadata_request__fit: ClassVar = REQUESTS
    _renamed: ClassVar = RENAMED | {"_spread": "_std", "_largest": "_max_deviations"}
    _studentised = False
    _kept_values = False

    estimator: Any = None
    _: KW_ONLY
    surrogates: Any = "spectral"
    n_surrogates: int = 999
    keep_values: bool | str = "auto"
    random_state: Any = None
    adjust: str = "auto"
    coords_from: Any = None
    metric: str = "auto"
    nan_policy: str = "omit"
    check_input: bool = True
    n_jobs: int | None = None
    verbose: bool = False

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
        n_surrogates = _parameters.check_count("n_surrogates", self.n_surrogates)
        keep_values = _parameters.read_keep_values(self.keep_values)
        entropy = _parameters.read_entropy(self.random_state)
        own_maps = not isinstance(self.surrogates, str)
        if not own_maps:
            _parameters.check_option("surrogates", self.surrogates, ("spectral",))
        execution = self._execution()
        given = {"sample_weight": sample_weight, "covariates": covariates}
        estimator = self._checked_estimator(given)

        reads = estimator if isinstance(estimator, SpatialEstimator) else self
        reader = reads._reader(**given)
        added_terms = read_adjustment(self, None, None).added_terms
        if getattr(estimator, "adjust", "auto") == "linear":
            added_terms = None
        adjustment = reader.adjustment._replace(added_terms=added_terms)
        workers = execution.runner.n_workers
        reader = replace(reader, adjustment=adjustment, workers=workers)
        source = replace(reader, caller=type(self).__name__).find(X, y, coords)
        if not own_maps:  # Each feature keeps a few numbers of every surrogate.
            p = len(source.metadata.positions)
            require_memory_for_surrogates(n_surrogates, 8 * p, source.n_sites)
        source = reader.screen(source)
        check_input = reader.check_input
        as_read = reader.load(source)
        built_in = type(estimator) in BUILT_IN
        if built_in and not own_maps and has_fit_parameter(estimator, "covariates"):
            as_read = without_shared_season(as_read)
        method = getattr(estimator, "method", "pearson")
        # Another estimator reads y itself, so the surrogates keep y's curves.
        data = without_curves(as_read, method) if built_in else as_read
        maps: GivenMaps | SpectralMaps
        if own_maps:
            rows = read_null_maps(self.surrogates, source, data.used, check_input)
            if built_in:
                rows = adjusted_alike(rows, as_read, method)
            maps = GivenMaps(rows)
        else:
            maps = SpectralMaps(data, n_surrogates, entropy, keep_values)

        refits: Iterable[Refit]
        if built_in:
            fitted = estimator.fit(data, None)
            refits = refits_by_feature(fitted, data, maps.pilots, self.n_jobs)
        else:
            given["coords"] = None if data.metadata.named_coords else coords
            fitted, whole = fit_external(estimator, data, X, y, given)
            refits = [whole]
        # The fit to y itself has said all that there is to warn of.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            result, studentised = compare_refits(fitted, refits, maps, data, execution)
        check_null(fitted, maps, data, studentised, result, check_input)

        self._store(data.metadata, result)
        self.estimator_ = fitted
        self._own_maps = own_maps
        self._studentised = studentised
        self._kept_values = maps.keeps_values
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if isinstance(self.estimator, SpatialEstimator):
            inner = get_tags(self.estimator).input_tags
            tags.input_tags.allow_nan &= inner.allow_nan
            tags.input_tags.sparse &= inner.sparse
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.2.0 drew normal values, tested both sides, and kept no null distribution.
        earlier: dict[str, Any] = {"keep_values": False}
        if "coef_" in state:
            earlier |= {"_alternative": "two-sided", "null_distribution_": None}
        super().__setstate__(earlier | state)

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
        level = _parameters.check_number("level", level, 0, 1)
        return self._result().envelope(
            level, _parameters.check_flag("simultaneous", simultaneous)
        )

    def to_xarray(self) -> Any:
        """Return the test of a ``LocalCorrelation``, with the coordinates and the CRS of the input.

        Returns
        -------
        xarray.Dataset
            The variables ``coef``, ``pvalue`` and ``adjusted_pvalue``.
        """
        fit = self._result()
        if not isinstance(self.estimator_, LocalCorrelation):
            raise ValueError(
                "to_xarray needs maps, which only a LocalCorrelation has. Use summary()."
            )
        names = ("coef", "pvalue", "adjusted_pvalue")
        return self.estimator_._to_dataset({name: getattr(fit, name) for name in names})

    def summary(self) -> pd.DataFrame:
        """Return the results, with the simultaneous 95% envelope.

        $table A row per coefficient, labelled as in the estimator's own summary.
        """
        fit = self._result()
        low, high = self.envelope()
        if type(self.estimator_) is LocalCorrelation:
            table = self.estimator_._by_site()
        elif type(self.estimator_) in _DRAWN:
            table = self.estimator_.summary()
        elif np.size(fit.coef) == len(self.features_):
            table = pd.DataFrame(index=pd.Index(self.features_, name="feature"))
        else:
            table = pd.DataFrame(index=range(np.size(fit.coef)))
        columns = {"coef": fit.coef, "envelope_low": low, "envelope_high": high}
        columns |= pick(fit, "pvalue", "adjusted_pvalue")
        return table.assign(**{name: np.ravel(each) for name, each in columns.items()})

    def report(self, *, unit: str | None = None) -> str:
        """Put the results in words.

        $in_unit

        $report feature
        """
        labels = self._in_unit(unit)._labels()
        table = self.summary()
        features = labels.features if len(table) % len(labels.features) == 0 else ["X"]
        parts = np.arange(len(table)).reshape(len(features), -1)
        null = self._name_null()
        side = self._result().alternative
        names = self._name_coefficients()
        lines = []
        for name, feature, numbers in zip(names, features, parts, strict=False):
            subject = f"{name} of {feature} and {labels.target}"
            rows = table.iloc[numbers]
            text = describe_significance(subject, rows, null, labels.unit, side)
            lines.append(text + describe_adjustment(labels))
        return "\n".join(lines)

    def plot(self, ax: Any = None, *, unit: str | None = None, **options: Any) -> Any:
        """Draw the estimator's own picture, with the envelope or the significant parts.

        $plot_in_unit Display
        """
        self._result()
        display = SurrogateTestDisplay
        if type(self.estimator_) in _DRAWN:
            display = self.estimator_._display()
        return display.from_estimator(self._in_unit(unit), ax=ax, **options)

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
        ignores_y = own and not get_tags(estimator).target_tags.required
        if ignores_y or not has_fit_parameter(estimator, "y"):
            raise ValueError(
                f"{name} takes no y, so there is nothing for surrogates to replace. Use one "
                "that does, such as Codispersion."
            )
        for key, value in given.items():
            if value is not None and not has_fit_parameter(estimator, key):
                raise ValueError(f"{name}.fit takes no {key}. Leave it out.")
        if own:
            return merge_parameters(estimator, self, _READING)
        return clone(estimator, safe=False)

    def _name_coefficients(self) -> list[str]:
        """Return what each feature's coefficient is called."""
        inner = self.estimator_
        name = _NAMES.get(type(inner), "coefficient")
        adjusted = "partial " if self._labels().is_adjusted else ""
        methods = np.ravel(getattr(inner, "method_", getattr(inner, "method", "")))
        by_ranks = np.resize(methods, len(self.features_)) == "spearman"
        return [f"{adjusted}{'Spearman rank ' if k else ''}{name}" for k in by_ranks]

    def _name_null(self) -> str:
        count = f"{self._result().n_surrogates:,}"
        if self._own_maps:
            return f"{count} given maps"
        values = " that keep its values" if self._kept_values else ""
        studentised = ", studentised by blocks" if self._studentised else ""
        return f"{count} spectral surrogates{values}{studentised}"
