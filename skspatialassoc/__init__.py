"""Tests and coefficients of association between two spatial processes."""

from . import (
    binning,
    datasets,
    feature_extraction,
    feature_selection,
    metrics,
    plotting,
    surrogates,
)
from ._estimators import (
    Codispersion,
    CodispersionMap,
    CodispersionMatrix,
    CorrelationTest,
    KernelCodispersion,
    LagCodispersion,
    LocalCorrelation,
    ModifiedFTest,
    ModifiedTTest,
    ModifiedTTestMatrix,
    SurrogateTest,
    TjostheimCorrelation,
)
from .exceptions import (
    CoarseBinningWarning,
    EffectiveSizeWarning,
    InfluentialSitesWarning,
    SuspiciousInputWarning,
    TooLargeError,
    UndefinedStatisticWarning,
    UnequalAreaWarning,
)

__version__ = "0.2.0"

__all__ = [
    "CoarseBinningWarning",
    "Codispersion",
    "CodispersionMap",
    "CodispersionMatrix",
    "CorrelationTest",
    "EffectiveSizeWarning",
    "InfluentialSitesWarning",
    "KernelCodispersion",
    "LagCodispersion",
    "LocalCorrelation",
    "ModifiedFTest",
    "ModifiedTTest",
    "ModifiedTTestMatrix",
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
    "surrogates",
]
