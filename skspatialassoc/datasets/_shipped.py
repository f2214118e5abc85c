"""The data sets that come with the package."""

from importlib.resources import files

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._inputs import CoordinatesInUnit

_MEUSE = """\
Heavy metals in 155 topsoil samples from the flood plain of the Meuse.

x, y: the site, in metres (EPSG:28992).
cadmium, copper, lead, zinc: concentrations.
elev: relative elevation.  dist: scaled distance to the river.
om: organic matter, with gaps.

Collected by Rikken and van Rijn (1993), and distributed with the R package sp
under the GPL, version 2 or later.
"""

_AMES = """\
The 2,930 house sales of 2006 to 2010 in Ames, Iowa.

Longitude, Latitude: the house.  Sale_Price: in US dollars.
Gr_Liv_Area, Lot_Area: the living area and the lot, in square feet.
Year_Built, Garage_Cars, Mo_Sold: the year built, the garage's places, the month of the sale.
Bldg_Type, Heating_QC, Foundation, Land_Slope, Roof_Style: classes, as text.

From the Ames Assessor's Office, compiled by De Cock (2011), and distributed with the
R package modeldata under the MIT licence.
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
    coords = CoordinatesInUnit.of(frame[["x", "y"]], "metre")
    return Bunch(frame=frame, coords=coords, DESCR=_MEUSE)


def load_ames() -> Bunch:
    """Load 2,930 house sales in Ames, Iowa: a table with numbers and text.

    Returns
    -------
    Bunch
        ``frame`` is the table, ``coords`` its longitudes and latitudes as a DataFrame, and
        ``DESCR`` the description and credit.

    Examples
    --------
    >>> from skspatialassoc.datasets import load_ames
    >>> load_ames().frame.shape
    (2930, 13)
    """
    frame = _read("ames.csv")
    return Bunch(
        frame=frame, coords=frame[["Longitude", "Latitude"]].copy(), DESCR=_AMES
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
    coords = CoordinatesInUnit.of(np.arange(1, len(frame) + 1), "months")
    return Bunch(frame=frame, coords=coords, DESCR=_LUNG_DEATHS)


def _read(name: str) -> pd.DataFrame:
    with (files(__package__) / "data" / name).open("rb") as file:
        return pd.read_csv(file)
