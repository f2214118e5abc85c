"""Tests and coefficients of association between two spatial processes."""

from . import (
    binning,
    datasets,
    feature_extraction,
    feature_selection,
    metrics,
    plotting,
    scales,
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
    MultiscaleCorrelation,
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

__version__ = "0.3.0"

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
    "MultiscaleCorrelation",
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
