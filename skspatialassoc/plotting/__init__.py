"""Displays: each holds its numbers, draws on any axes, and keeps its artists.

matplotlib is imported when something is first drawn.
"""

from ._association import AssociationTestDisplay, ProfileDisplay
from ._bands import ScaleBandsDisplay
from ._correlation import CorrelationTestDisplay, ForestDisplay
from ._curves import CodispersionDisplay, CorrelogramDisplay
from ._dots import SurrogateTestDisplay, TjostheimDisplay
from ._lags import LagCorrelationDisplay
from ._local import LocalCorrelationDisplay
from ._map import CodispersionMapDisplay
from ._matrix import MatrixDisplay
from ._multiscale import MultiscaleCorrelationDisplay, MultiscaleSkillDisplay
from ._regression import MultiscaleRegressionDisplay, PartialSlopeDisplay
from ._sites import SiteMapDisplay

__all__ = [
    "AssociationTestDisplay",
    "CodispersionDisplay",
    "CodispersionMapDisplay",
    "CorrelationTestDisplay",
    "CorrelogramDisplay",
    "ForestDisplay",
    "LagCorrelationDisplay",
    "LocalCorrelationDisplay",
    "MatrixDisplay",
    "MultiscaleCorrelationDisplay",
    "MultiscaleRegressionDisplay",
    "MultiscaleSkillDisplay",
    "PartialSlopeDisplay",
    "ProfileDisplay",
    "ScaleBandsDisplay",
    "SiteMapDisplay",
    "SurrogateTestDisplay",
    "TjostheimDisplay",
]
