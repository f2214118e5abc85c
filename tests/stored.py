"""The fitted estimators that are kept as pickles; run this to store today's, or those named."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import skspatialassoc as ssa
from skspatialassoc.binning import (
    EqualWidthBinning,
    LogBinning,
    QuantileBinning,
    SturgesBinning,
)
from skspatialassoc.feature_extraction import CodispersionFeatures
from skspatialassoc.feature_selection import SpatialFeatureSelector

FOLDER = Path(__file__).parent / "pickles"
WHERE = {"coords_from": ["x", "y"]}
NULL_MAPS = np.sin(np.outer(np.arange(155), np.arange(1, 20)))
_ONE_OF_EACH = [
    ssa.CorrelationTest(**WHERE),
    ssa.MultiscaleCorrelation(**WHERE),
    ssa.AssociationTest(**WHERE),
    ssa.MultiscaleRegression(**WHERE),
    ssa.MultiscaleSkill(**WHERE),
    ssa.CorrelationMatrix(**WHERE),
    ssa.CellwiseCorrelation(detrend="season"),
    ssa.ModifiedTTest(LogBinning(12), n_directions=2, **WHERE),
    ssa.ModifiedFTest(SturgesBinning(), **WHERE),
    ssa.ModifiedTTestMatrix(EqualWidthBinning(9), **WHERE),
    ssa.TjostheimCorrelation(**WHERE),
    ssa.Codispersion(QuantileBinning(5), **WHERE),
    ssa.CodispersionMap(3, n_angles=4, **WHERE),
    ssa.CodispersionMatrix([200, 500], **WHERE),
    ssa.KernelCodispersion([[100, 200]], bandwidth=150, **WHERE),
    ssa.LagCodispersion(max_lag=3),
    ssa.LocalCorrelation(n_neighbors=30, **WHERE),
    ssa.SurrogateTest(
        ssa.Codispersion(3, detrend="linear"), surrogates=NULL_MAPS, **WHERE
    ),
    SpatialFeatureSelector("k_best", k=1, **WHERE),
    CodispersionFeatures("class_mean", binning=3),
]
ESTIMATORS = {type(estimator).__name__: estimator for estimator in _ONE_OF_EACH} | {
    "Screen": SpatialFeatureSelector("screen", keep=["x"], **WHERE),
    "SelectorWithTest": SpatialFeatureSelector(test=ssa.ModifiedTTest(25), **WHERE),
    "Lags": ssa.CellwiseCorrelation(lags=[-1, 0, 1]),
    # This one holds a private estimator.
    "DefaultSurrogateTest": ssa.SurrogateTest(n_surrogates=39, random_state=0, **WHERE),
    # This one holds a Dask graph, which names private classes and functions.
    "LazyLocalCorrelation": ssa.LocalCorrelation(60.0),
    "LazyCellwiseCorrelation": ssa.CellwiseCorrelation("y"),
    "LazyLags": ssa.CellwiseCorrelation("y", min_samples=8, lags=[-1, 0, 1]),
    "LazyGlobe": ssa.LocalCorrelation(4000.0),
    "LazySeasons": ssa.CellwiseCorrelation(detrend="linear"),
    "LazyIrregularSteps": ssa.CellwiseCorrelation("y"),
    # This one holds coordinates that know their unit.
    "FeaturesAtSites": CodispersionFeatures(
        binning=3, feature_coords=ssa.datasets.load_meuse().coords
    ),
}


def packed_rasters():
    """Return two small rasters in chunks; the first is packed, and has a hole."""
    i, j = np.indices((12, 10))
    axes = {"y": -30.0 * np.arange(12), "x": 30.0 * np.arange(10)}
    stored = ((7 * i + 3 * j + i * j) % 50).astype(np.int16)
    stored[3, 4] = -9999
    encoding = {"_FillValue": -9999, "scale_factor": 0.5}
    x = xr.DataArray(stored, axes, ("y", "x"), attrs=encoding)
    y = xr.DataArray(np.sin(i * j) + i / 4, axes, ("y", "x"))
    return x.chunk(8), y.chunk(8)


def data_for(name):
    if name == "LazyGlobe":
        axes = {"lat": np.arange(55, -60, -10.0), "lon": np.arange(0, 360, 36.0)}
        return [
            each.rename(y="lat", x="lon").assign_coords(axes)
            for each in packed_rasters()
        ]
    if name == "LazySeasons":
        steps, cells = np.indices((48, 3))
        axes = {"time": pd.date_range("2001", periods=48, freq="MS")}
        stacks = np.sin(steps**2 + cells), np.cos(steps**2 - cells)
        return [xr.DataArray(v, axes, ("time", "cell")).chunk(cell=2) for v in stacks]
    if name == "LazyIrregularSteps":
        return [each.assign_coords(y=np.arange(12) ** 1.3) for each in packed_rasters()]
    if name.startswith("Lazy"):
        return packed_rasters()
    deaths = ssa.datasets.load_uk_lung_deaths().frame.set_index("month")
    if name == "LagCodispersion":
        return deaths.male, deaths.female
    if name in ("CellwiseCorrelation", "Lags"):
        return deaths, deaths.male.diff()
    if name == "CodispersionFeatures":
        return deaths.to_numpy().T.reshape(12, 12), np.repeat(["male", "female"], 6)
    soil = ssa.datasets.load_meuse().frame
    if name == "FeaturesAtSites":
        return (soil[["elev", "lead", "zinc"]].to_numpy().T,)
    if name == "MultiscaleSkill":  # It has to be told which sites the models lack.
        soil["zinc"] = soil.zinc.mask(soil.om.isna())
    return soil[["x", "y", "elev", "om"]], soil.zinc


if __name__ == "__main__":
    (FOLDER / ssa.__version__).mkdir(exist_ok=True)
    for name in sys.argv[1:] or ESTIMATORS:
        stored = pickle.dumps(ESTIMATORS[name].fit(*data_for(name)), protocol=4)
        with (FOLDER / ssa.__version__ / f"{name}.pickle").open("xb") as file:
            file.write(stored)
