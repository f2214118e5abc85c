"""The data sets that come with the package."""

from importlib.resources import files

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

_MEUSE = """\
Heavy metals in 155 topsoil samples from the flood plain of the Meuse.

x, y: the site, in metres (EPSG:28992).
cadmium, copper, lead, zinc: concentrations.
elev: relative elevation.  dist: scaled distance to the river.
om: organic matter, with gaps.

Collected by Rikken and van Rijn (1993), and distributed with the R package sp
under the GPL, version 2 or later.
"""

_LUNG_DEATHS = """\
Monthly deaths from lung disease in the United Kingdom, 1974 to 1979.

month: the month.  male, female: the numbers of deaths.

From Diggle (1990), Table A.3; in R, mdeaths and fdeaths.
"""


def load_meuse() -> Bunch:
    """Load 155 topsoil samples from the Meuse flood plain.

    Returns
    -------
    Bunch
        ``frame`` is the table, ``coords`` its (155, 2) coordinates in metres, and
        ``DESCR`` the description and credit.

    Examples
    --------
    >>> from skspatialassoc.datasets import load_meuse
    >>> load_meuse().frame.shape
    (155, 9)
    """
    frame = _read("meuse.csv")
    return Bunch(
        frame=frame, coords=np.array(frame[["x", "y"]], dtype=float), DESCR=_MEUSE
    )


def load_uk_lung_deaths() -> Bunch:
    """Load 72 months of deaths from lung disease among men and women in the UK.

    Returns
    -------
    Bunch
        ``frame`` is the table, ``coords`` numbers the months from 1 to 72, and
        ``DESCR`` is the description and credit.

    Examples
    --------
    >>> from skspatialassoc.datasets import load_uk_lung_deaths
    >>> list(load_uk_lung_deaths().frame)
    ['month', 'male', 'female']
    """
    frame = _read("uk_lung_deaths.csv")
    frame["month"] = pd.PeriodIndex(frame["month"], freq="M")
    return Bunch(frame=frame, coords=np.arange(1.0, len(frame) + 1), DESCR=_LUNG_DEATHS)


def _read(name: str) -> pd.DataFrame:
    with (files(__package__) / "data" / name).open("rb") as file:
        return pd.read_csv(file)
