"""Tests and coefficients of association between two spatial processes."""

from . import (
    _legacy,  # noqa: F401
    binning,
    datasets,
    feature_extraction,
    feature_selection,
    metrics,
    plotting,
    scales,
    surrogates,
)
from ._estimators.association import AssociationTest
from ._estimators.cellwise import CellwiseCorrelation
from ._estimators.codispersion import Codispersion
from ._estimators.codispersion_map import CodispersionMap
from ._estimators.codispersion_matrix import CodispersionMatrix
from ._estimators.correlation import CorrelationTest
from ._estimators.correlation_matrix import CorrelationMatrix
from ._estimators.ftest import ModifiedFTest
from ._estimators.kernel import KernelCodispersion
from ._estimators.lag import LagCodispersion
from ._estimators.local import LocalCorrelation
from ._estimators.multiscale import MultiscaleCorrelation
from ._estimators.regression import MultiscaleRegression
from ._estimators.skill import MultiscaleSkill
from ._estimators.surrogate import SurrogateTest
from ._estimators.tjostheim import TjostheimCorrelation
from ._estimators.ttest import ModifiedTTest
from ._estimators.ttest_matrix import ModifiedTTestMatrix
from .exceptions import (
    CoarseBinningWarning,
    EffectiveSizeWarning,
    InfluentialSitesWarning,
    SurrogateMismatchWarning,
    SuspiciousInputWarning,
    TooLargeError,
    UndefinedStatisticWarning,
    UnequalAreaWarning,
)

__version__ = "0.5.0"

__all__ = [
    "AssociationTest",
    "CellwiseCorrelation",
    "CoarseBinningWarning",
    "Codispersion",
    "CodispersionMap",
    "CodispersionMatrix",
    "CorrelationMatrix",
    "CorrelationTest",
    "EffectiveSizeWarning",
    "InfluentialSitesWarning",
    "KernelCodispersion",
    "LagCodispersion",
    "LocalCorrelation",
    "ModifiedFTest",
    "ModifiedTTest",
    "ModifiedTTestMatrix",
    "MultiscaleCorrelation",
    "MultiscaleRegression",
    "MultiscaleSkill",
    "SurrogateMismatchWarning",
    "SurrogateTest",
    "SuspiciousInputWarning",
    "TjostheimCorrelation",
    "TooLargeError",
    "UndefinedStatisticWarning",
    "UnequalAreaWarning",
    "binning",
    "datasets",
    "feature_extraction",
    "feature_selection",
    "metrics",
    "plotting",
    "scales",
    "surrogates",
]
