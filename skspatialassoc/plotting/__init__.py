"""Displays: each holds its numbers, draws on any axes, and keeps its artists.

matplotlib is imported when something is first drawn.
"""

from ._association import AssociationTestDisplay
from ._bands import ScaleBandsDisplay
from ._correlation import CorrelationTestDisplay
from ._curves import CodispersionDisplay, CorrelogramDisplay
from ._dots import SurrogateTestDisplay
from ._forest import ForestDisplay
from ._lags import LagCorrelationDisplay
from ._local import LocalCorrelationDisplay
from ._map import CodispersionMapDisplay
from ._matrix import MatrixDisplay
from ._multiscale import MultiscaleCorrelationDisplay
from ._sites import SiteMapDisplay
from ._skill import MultiscaleSkillDisplay
from ._tjostheim import TjostheimDisplay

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
    "MultiscaleSkillDisplay",
    "ScaleBandsDisplay",
    "SiteMapDisplay",
    "SurrogateTestDisplay",
    "TjostheimDisplay",
]
