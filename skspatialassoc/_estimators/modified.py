"""The modified test as all estimators built on it run it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._formulas import dutilleul
from .._formulas.dutilleul import degrees_of_freedom
from .._formulas.moments import mid_ranks, restandardize, standardize
from .._formulas.prediction import error_reduction
from .._geometry import Sites
from .._inputs import MIN_SITES, Observations, list_some
from .._memory import require_memory
from .._pairs import Grouping, Plan, Products, partition
from .._parameters import check_count, check_flag, check_option
from .._typing import Floats, Ints
from ..binning import LogBinning, find_bounds
from ..exceptions import CoarseBinningWarning, warn
from .base import SpatialEstimator, Undefined, require_planar

ALTERNATIVES = ("two-sided", "less", "greater")
METHODS = ("pearson", "spearman")
_COARSE_RATIO = 1.5
_LAST = slice(-1, None)


class Measured(NamedTuple):
    """Every variable's correlogram, and its association with some of the others."""

    mean: Floats
    scale: Floats
    counts: Ints  # (n_bins,) or (n_directions, n_bins)
    moran: Floats  # A row like `counts` for each variable.
    coef: Floats  # (n_variables, n_others)
    ess: Floats
    fine_ess: Floats  # With log bins; NaN when they are not checked.


class Survey:
    """The bins and the engine for one fit of a modified test."""

    def __init__(
        self,
        sites: Sites,
        bounds: Floats,
        n_directions: int,
        check: bool,
        plan: Plan,
        n_variables: int,
    ) -> None:
        if n_directions > 1:
            require_planar(sites, f"n_directions={n_directions}")
        require_memory(
            64 * n_variables * len(bounds) * n_directions,
            f"A correlogram of {len(bounds) * n_directions:,} bins for each of "
            f"{n_variables:,} variables",
            "Use fewer bins.",
        )
        fine = find_bounds(LogBinning(), sites, sites.diameter) if check else None
        if n_directions == 1 and fine is not None and np.array_equal(fine, bounds):
            fine = None
        self.bounds = bounds
        self.shape = (
            (len(bounds),) if n_directions == 1 else (n_directions, len(bounds))
        )
        self.strata, self.groupings = partition(
            bounds, n_directions, sites.tolerance, fine
        )
        self.plan = plan.settle(sites, self.strata, n_variables)
        self.sites = sites
        self.engine = self.plan.engine(sites)

    def products(self, sites: Sites, z: Floats) -> Products:
        """Sum products on the survey's sites, or on a subset of them."""
        engine = self.engine if sites is self.sites else self.plan.engine(sites)
        return engine.products(z, self.strata)

    def measure(self, sites: Sites, values: Floats, against: slice = _LAST) -> Measured:
        """Set each row of `values` against the rows in `against`."""
        z, mean, scale = standardize(values)
        products = self.products(sites, z)
        varies = np.where(scale > 0, 1.0, np.nan)
        both_vary = np.outer(varies, varies[against])
        coef = (dutilleul.inner_products(z, against) / sites.n_sites).clip(-1, 1)
        del z

        def estimate(grouping: Grouping) -> tuple[Ints, Floats, Floats]:
            counts = grouping.collect(products.counts)
            moran = grouping.collect(products.sums) / np.maximum(counts, 1)
            spread = products.spread(grouping.distribute(moran))
            ess = dutilleul.effective_sample_size(counts, moran, spread, against)
            return counts, np.where(counts > 0, moran, np.nan), ess * both_vary

        (counts, moran, ess), *fine = map(estimate, self.groupings)
        return Measured(
            mean,
            scale,
            counts.reshape(self.shape),
            (moran * varies[:, None]).reshape(-1, *self.shape),
            coef * both_vary,
            ess,
            fine[0][2] if fine else ess * np.nan,
        )


class ModifiedTest(SpatialEstimator):
    """The base of the estimators that correct for an effective sample size."""

    binning: Any
    n_directions: int
    check_binning: bool
    # Subclasses that offer a choice take these as parameters.
    method: str = "pearson"
    alternative: str = "two-sided"

    upper_bounds_: Floats
    n_pairs_: Ints
    _alternative: str

    def _check_test_parameters(self) -> Plan:
        check_count("n_directions", self.n_directions, high=360)
        check_flag("check_binning", self.check_binning)
        check_option("method", self.method, METHODS)
        check_option("alternative", self.alternative, ALTERNATIVES)
        return self._plan()

    def _survey(self, sites: Sites, plan: Plan, n_variables: int) -> Survey:
        bounds = find_bounds(self.binning, sites, sites.diameter)
        if bounds[-1] * (1 + sites.tolerance) < sites.diameter:
            bounds = np.append(bounds, sites.diameter)
        return Survey(
            sites, bounds, self.n_directions, self.check_binning, plan, n_variables
        )

    def _ranked(self, values: Floats) -> Floats:
        return mid_ranks(values) if self.method == "spearman" else values

    def _test_features(self, data: Observations, plan: Plan) -> tuple[dict, Survey]:
        """Test each feature against the target; return the results by feature."""
        labels, p = data.about.features, len(data.about.features)
        survey = self._survey(data.sites, plan, p + 1)
        undefined = Undefined()
        coef, ess, fine_ess = np.full((3, p), np.nan)
        moran_x, moran_y = np.full((2, p, *survey.shape), np.nan)
        mean, scale = np.zeros((2, p, 2))
        n_pairs = np.zeros((p, *survey.shape), dtype=np.int64)
        n_samples = np.zeros(p, dtype=np.int64)
        for columns, sites, values in data.groups():
            n_samples[columns] = sites.n_sites
            if sites.n_sites < MIN_SITES:
                undefined.add(Undefined.TOO_FEW, [labels[k] for k in columns])
                continue
            found = survey.measure(sites, self._ranked(values))
            coef[columns], ess[columns] = found.coef[:-1, 0], found.ess[:-1, 0]
            fine_ess[columns], n_pairs[columns] = found.fine_ess[:-1, 0], found.counts
            moran_x[columns], moran_y[columns] = found.moran[:-1], found.moran[-1]
            mean[columns, 0], mean[columns, 1] = found.mean[:-1], found.mean[-1]
            scale[columns, 0], scale[columns, 1] = found.scale[:-1], found.scale[-1]
            undefined.add(Undefined.CONSTANT, data.labels(columns, found.scale == 0))
        warn_of_test(
            undefined, coef, ess, degrees_of_freedom(ess), fine_ess, labels.__getitem__
        )
        return {
            **self._conclude(coef, ess),
            "n_samples_": n_samples,
            "n_pairs_": n_pairs,
            "moran_x_": moran_x,
            "moran_y_": moran_y,
            "_mean": mean,
            "_scale": scale,
        }, survey

    def _conclude(self, coef: Floats, ess: Floats) -> dict[str, Floats]:
        dof = degrees_of_freedom(ess)
        fstat = dutilleul.f_statistic(coef, dof)
        pvalue = dutilleul.p_value(coef, fstat, dof, self.alternative)
        return {
            "coef_": coef,
            "fstat_": fstat,
            "dof_": dof,
            "pvalue_": pvalue,
            "ess_": ess,
        }

    def _held_out_survey(
        self, sites: Sites, plan: Plan, n_variables: int, m: int
    ) -> Survey:
        return Survey(sites, self.upper_bounds_, m, False, plan, n_variables)

    def _bin_axes(self, per_variable: np.ndarray) -> dict[str, Any]:
        """Label the axes of one variable's correlogram."""
        axes: dict[str, Any] = {"bin": range(len(self.upper_bounds_))}
        if per_variable.ndim == 1:
            return axes
        return {
            "direction": np.arange(len(per_variable)) * 180 / len(per_variable),
            **axes,
        }


def score_correlograms(
    survey: Survey,
    sites: Sites,
    values: Floats,
    mean: Floats,
    scale: Floats,
    moran: Floats,
) -> Floats:
    """Return how well each variable's fitted correlogram predicts held-out products."""
    products = survey.products(sites, restandardize(values, mean, scale))
    counts, sums = map(survey.groupings[0].collect, products[:2])
    scores = error_reduction(moran.reshape(len(moran), -1), 0.0, sums, counts)
    return np.where(scale > 0, scores, np.nan)


def warn_of_test(
    undefined: Undefined,
    coef: Floats,
    ess: Floats,
    dof: Floats,
    fine_ess: Floats,
    label: Callable[[Any], Any],
) -> None:
    """Warn, at most once each, of tests that do not exist and of coarse bins."""
    undefined.add(
        'the estimated variance of the correlation is not positive (try binning="log")',
        map(label, np.flatnonzero(np.isnan(ess) & ~np.isnan(coef))),
    )
    undefined.add(
        "the effective sample size leaves no degrees of freedom (dof_ <= 0)",
        map(label, np.flatnonzero(dof <= 0)),
    )
    undefined.warn()
    coarse = np.flatnonzero(ess > _COARSE_RATIO * fine_ess)
    if len(coarse):
        coarse = coarse[np.argsort(fine_ess[coarse] / ess[coarse])]
        worst = coarse[0]
        others = list_some([repr(label(k)) for k in coarse[1:]])
        warn(
            f"The bins are too coarse for {label(worst)!r}: they give an effective sample "
            f"size of {ess[worst]:.0f}, where log bins give {fine_ess[worst]:.0f}, so the "
            f"p-value is too small.{f' The same holds for {others}.' * bool(others)} "
            'Use binning="log", or check_binning=False to keep these bins.',
            CoarseBinningWarning,
        )
