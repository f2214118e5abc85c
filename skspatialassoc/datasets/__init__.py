"""Real data sets, and simulated fields with a known correlation."""

from ._real import (
    fetch_murray,
    fetch_radiata,
    load_ames,
    load_meuse,
    load_uk_lung_deaths,
)
from ._simulated import make_correlated_fields

__all__ = [
    "fetch_murray",
    "fetch_radiata",
    "load_ames",
    "load_meuse",
    "load_uk_lung_deaths",
    "make_correlated_fields",
]
