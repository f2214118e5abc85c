"""Which columns of any table are related to a target."""

from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._io import Grouped, read_groups
from .._methods.association.associate import (
    Associations,
    associate,
    report_associations,
)
from .._methods.association.profiles import CURVED, tabulate_profile
from .._methods.association.table_reader import TableReader
from .._methods.shared.result import pick, tabulate
from .._parameters import check_count
from ..plotting import AssociationTestDisplay, ProfileDisplay
from ..plotting._style import pick_features
from .base import estimator_class
from .one_test import TableEstimator
from .parameters import takes_durations


@estimator_class
class AssociationTest(TableEstimator[Associations]):
    """Find which columns of any table are related to y, with p-values that hold on maps.

    Columns and y may hold numbers, classes or dates, with gaps anywhere. Each column is
    turned into a few contrasts: polynomials of its ranks, which see trends and humps, or
    indicators of its classes. :class:`MultiscaleCorrelation` tests these against y's, and
    their evidence is joined. With many classes, jumps at their borders count too. Unlike
    mutual information and a forest's importances, the p-values are not drawn to any smooth
    map.

    Renaming classes changes nothing, and neither does a monotone change of a column or of y.
    Each column is judged alone, so a relation that needs two columns together is missed.
    Standing patterns fool this test, as they do every test of one pair of maps.

    Parameters
    ----------
    degree : {1, 2, 3}, default=3
        The highest power of a numeric column's ranks. 1 looks for monotone relations only.
    categorical_features : list of str or int, or mask, default=None
        Further columns of X to read as classes, such as codes. Text, boolean and unordered
        categorical columns always are. Unless `degree` is 1, any other with 3 to 20 distinct
        values is tested both as amounts and as classes.
    target_type : {"auto", "continuous", "binary", "multiclass"}, default="auto"
        What y holds. ``"auto"`` goes by its type, and tests 3 to 20 distinct numbers both as
        amounts and as classes.
    $bandwidths
    $adjustments
    $adjust
    $coords_from
    $metric_of_coordinates
    $nan_policy
    $check_input
    $computing_of_tests

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The strength, from 0 to 1: the root of the share of y's contrasts that the column's
        explain, adjusted for their number. This and the next six are scalars if X is 1-D.
    rank_coef_ : ndarray of shape (n_features,)
        Spearman's r, for the direction; NaN where a side has more than two classes. Of two,
        the one whose name comes last counts as higher.
    pvalue_ : ndarray of shape (n_features,)
        Whether the column and y are related, at any scale. NaN if it cannot be tested.
    pvalue_fdr_ : ndarray of shape (n_features,)
        The same, adjusted for the number of columns by Benjamini and Hochberg.
    ess_ : ndarray of shape (n_features,)
        How many independent sites `coef_` rests on.
    n_samples_ : ndarray of shape (n_features,)
        The column's known values at the sites that are used.
    is_categorical_ : ndarray of shape (n_features,)
        Whether it was read as classes alone.
    target_type_ : str
        What y was read as.
    bandwidths_ : ndarray of shape (K,)
        They separate the bands of scale.
    $rtol_
    algorithm_ : str
        The engine that summed by distance.
    groups_ : ndarray of shape (n_groups,)
        The labels of the groups, after a fit with `groups`.
    $adjusted_for_
    $input_attributes

    See Also
    --------
    MultiscaleCorrelation : At which scales a numeric column is related, and with which sign.
    skspatialassoc.feature_selection.SpatialFeatureSelector : This test in a pipeline.

    Notes
    -----
    The test is this package's own construction, and has not been peer reviewed. Its
    evidence is the study of real and simulated maps in the manual.

    References
    ----------
    $cite own dutilleul liu benjamini meyer

    Examples
    --------
    A species thrives at middling temperatures, and does not care for the soil.

    >>> import numpy as np
    >>> import pandas as pd
    >>> from skspatialassoc import AssociationTest
    >>> rng = np.random.default_rng(0)
    >>> sites = pd.DataFrame(rng.random((400, 3)), columns=["east", "north", "warmth"])
    >>> sites["soil"] = rng.choice(["clay", "loam", "sand"], 400)
    >>> cover = rng.normal(-((sites.warmth - 0.5) ** 2), 0.1)
    >>> test = AssociationTest(coords_from=["east", "north"]).fit(sites, cover)
    >>> test.features_[test.pvalue_fdr_ < 0.05]
    array(['warmth'], dtype=object)
    """

    _result_type = Associations
    _added: ClassVar = {"_profile": ""}

    _: KW_ONLY
    degree: int = 3
    categorical_features: Any = None
    target_type: str = "auto"
    bandwidths: Any = None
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
        """Test each column of X against y.

        Parameters
        ----------
        X : table, array, sparse matrix, AnnData or xarray object
            The columns, of any types. Among classes, a gap counts as one more.
        y : array-like of shape (n,), or str
            Numbers or classes; or their name among the columns of X, or of its ``obs``.
        $coords
        $sample_weight
        covariates : array-like of shape (n,) or (n, k), default=None
            Variables to allow for, of any types, or their names among the columns of X. A
            site with a gap in y or in a covariate is left out.
        $groups

        $fitted
        """
        reader = self._table_reader(sample_weight, covariates)
        maps = read_groups(reader, X, y, coords, groups)
        self._store(maps.metadata, self._associate(maps, reader))
        if maps.has_groups:
            self.groups_ = np.fromiter(maps.labels, dtype=object)
        return self

    def _table_reader(self, sample_weight: Any, covariates: Any) -> TableReader:
        reader = replace(self._reader(sample_weight, covariates), refusals={})
        kinds = {k: getattr(self, k) for k in ("categorical_features", "target_type")}
        return TableReader(**vars(reader), **kinds)

    def _associate(self, maps: Grouped, reader: TableReader) -> Associations:
        degree = check_count("degree", self.degree, high=3)
        return associate(maps, reader, degree, self._options(maps.metadata.labels.unit))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.4.0 knew of a relation's direction only whether it is curved, and the ranks' r.
        if "_curved" in state:
            by_ranks = np.char.mod("Spearman's r = %.2f.", state["rank_coef_"])
            known = np.where(np.isnan(state["rank_coef_"]), "", by_ranks)
            directions = np.where(state.pop("_curved"), CURVED, known)
            state["_direction"] = directions.astype(object)[()]
        super().__setstate__(state)

    def summary(self) -> pd.DataFrame:
        """Return the results.

        $table A row per feature, in the order of X.
        """
        fit = self._result()
        columns = pick(fit, "coef", "rank_coef", "pvalue", "pvalue_fdr", "ess")
        columns |= pick(fit, "n_samples", "is_categorical")
        return tabulate({"feature": self.features_}, columns)

    def report(self) -> str:
        """Name the strongest relations, and those that smoothness alone could explain.

        Returns
        -------
        str
            A line of counts, and then one for each of the strongest features, with the
            direction and shape of its evidence.
        """
        return report_associations(self._result(), self._labels())

    def profile(self, feature: Any) -> pd.DataFrame:
        """Return y's mean, or its classes' shares, in each class or each tenth of a column.

        What the covariates explain of y is taken out first, and so are the groups' levels.

        Parameters
        ----------
        feature : str or int
            The column's name or position.

        Returns
        -------
        DataFrame
            A row for each class, for each of up to 20 distinct numbers, or for each tenth, which
            is labelled by the column's mean there; for dates, in days from the first. It has
            ``mean``, or a share for each class of y, and then ``count``.
        """
        [row], _ = pick_features(self._labels(), feature, 1)
        fit = self._result()
        if not fit.profile[row]:
            cause = fit.causes[row] or "it was stored before 0.5.0; fit again"
            raise ValueError(f"{self.features_[row]!r} has no profile: {cause}.")
        return tabulate_profile(fit.profile[row], self.features_[row])

    def plot(
        self, ax: Any = None, *, feature: Any = None, **options: Any
    ) -> AssociationTestDisplay | ProfileDisplay:
        """Draw the columns by strength, and mark the significant ones; or draw one's profile.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        feature : str or int, default=None
            The column whose :meth:`profile` to draw.
        **options : dict
            Passed to the Display's ``from_estimator``.

        Returns
        -------
        AssociationTestDisplay or ProfileDisplay
            The numbers and artists.
        """
        if feature is None:
            return AssociationTestDisplay.from_estimator(self, ax=ax, **options)
        return ProfileDisplay.from_estimator(self, feature=feature, ax=ax, **options)
