"""One estimator a file, on a small shared base."""

from .association import AssociationTest
from .cellwise import CellwiseCorrelation
from .codispersion import Codispersion
from .codispersion_map import CodispersionMap
from .codispersion_matrix import CodispersionMatrix
from .correlation import CorrelationTest
from .correlation_matrix import CorrelationMatrix
from .ftest import ModifiedFTest
from .kernel import KernelCodispersion
from .lag import LagCodispersion
from .local import LocalCorrelation
from .multiscale import MultiscaleCorrelation
from .regression import MultiscaleRegression
from .skill import MultiscaleSkill
from .surrogate import SurrogateTest
from .tjostheim import TjostheimCorrelation
from .ttest import ModifiedTTest
from .ttest_matrix import ModifiedTTestMatrix
