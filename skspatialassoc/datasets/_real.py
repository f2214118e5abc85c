"""Real data sets: those that we ship, and SpatialPack's, which are GPL and so are downloaded."""

import hashlib
import importlib
import os
from importlib.resources import files
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._io import CoordinatesInUnit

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
    coords = frame[["Longitude", "Latitude"]].copy()
    return Bunch(frame=frame, coords=coords, DESCR=_AMES)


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


BASE_URL = (
    "https://raw.githubusercontent.com/cran/SpatialPack/"
    "a101f043bf5b66cf34400d030bbfb7ab441c8a27/data/"
)
SHA256 = {
    "murray": "4b2579f71e5d0759380360d2520553804b62ab6b48f28fdea5d0cd098dc61e8f",
    "radiata": "038df449ece138b168b3091506eb105bb7186ed46b09e2b84fdf03ae3bfbc2c8",
}

_MURRAY = """\
Arsenic (As) and lead (Pb) in 253 soil samples around the Murray smelter, Utah.

xpos, ypos: the site.

From Griffith and Paelinck (2011), as distributed with the R package SpatialPack
under the GPL, version 3.
"""

_RADIATA = """\
Basal area, height, altitude and slope in plots of Pinus radiata.

xpos, ypos: the plot.

From Cuevas, Porcu and Vallejos (2013), as distributed with the R package
SpatialPack under the GPL, version 3.
"""


def fetch_murray(
    *, data_home: str | os.PathLike[str] | None = None, download_if_missing: bool = True
) -> Bunch:
    """Load the Murray smelter soil samples, downloading ``murray.rda`` once.

    It needs the extra ``skspatialassoc[datasets]``.

    Parameters
    ----------
    data_home : path, default=None
        The folder that holds the file; by default ``$SKSPATIALASSOC_DATA``, or else
        the user's cache. A file already there is checked and used with no network.
    download_if_missing : bool, default=True
        If False, a missing file raises an OSError.

    Returns
    -------
    Bunch
        ``frame`` is the table, ``coords`` its (253, 2) coordinates, and ``DESCR`` the
        description and credit.

    Examples
    --------
    >>> from skspatialassoc.datasets import fetch_murray
    >>> try:
    ...     murray = fetch_murray(data_home="nowhere", download_if_missing=False)
    ... except OSError as error:
    ...     print(str(error).split(" is ")[0])
    murray.rda
    """
    return _fetch("murray", _MURRAY, data_home, download_if_missing)


def fetch_radiata(
    *, data_home: str | os.PathLike[str] | None = None, download_if_missing: bool = True
) -> Bunch:
    """Load the Pinus radiata plots, downloading ``radiata.rda`` once.

    It needs the extra ``skspatialassoc[datasets]``.

    Parameters
    ----------
    data_home : path, default=None
        As in :func:`fetch_murray`.
    download_if_missing : bool, default=True
        If False, a missing file raises an OSError.

    Returns
    -------
    Bunch
        ``frame`` is the table, ``coords`` its coordinates, and ``DESCR`` the
        description and credit.

    Examples
    --------
    >>> from skspatialassoc.datasets import fetch_radiata
    >>> try:
    ...     radiata = fetch_radiata(data_home="nowhere", download_if_missing=False)
    ... except OSError as error:
    ...     print(str(error).split(" is ")[0])
    radiata.rda
    """
    return _fetch("radiata", _RADIATA, data_home, download_if_missing)


def _fetch(
    name: str,
    description: str,
    data_home: str | os.PathLike[str] | None,
    download: bool,
) -> Bunch:
    home = data_home or os.environ.get("SKSPATIALASSOC_DATA")
    home = home or _import_extra("pooch").os_cache("skspatialassoc")
    path = Path(home).expanduser() / f"{name}.rda"
    url = BASE_URL + path.name
    remedy = f"Download {url} and save it as {path}."
    if not path.is_file():
        if not download:
            raise FileNotFoundError(f"{path.name} is not in {path.parent}. {remedy}")
        try:
            _import_extra("pooch").retrieve(url, SHA256[name], path.name, path.parent)
        except (OSError, ValueError) as error:
            raise OSError(
                f"Could not download {path.name} ({error}). {remedy}"
            ) from error
    # pooch would overwrite a file that does not match, and it may be the user's own.
    if hashlib.sha256(path.read_bytes()).hexdigest() != SHA256[name]:
        raise OSError(
            f"{path} is not the expected file: its SHA-256 hash differs. Move it away. "
            + remedy
        )
    frame = _import_extra("rdata").read_rda(path, default_encoding="ascii")[name]
    frame = frame.rename(columns=str).reset_index(drop=True)
    # R's integers arrive in a nullable type, though none is missing.
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("integer"), np.int64))
    coords = np.array(frame[["xpos", "ypos"]], dtype=float)
    return Bunch(frame=frame, coords=coords, DESCR=description)


def _import_extra(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"Fetching data needs {name}. Install skspatialassoc[datasets]."
        ) from error
