"""Seven real prediction tasks, read from ``SKSPATIALASSOC_DATA``; and smooth decoys for them."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd


class Task(NamedTuple):
    name: str
    target: str
    coords: list[str]
    has_classes: bool = False
    logarithm: bool = False
    left_out: tuple[str, ...] = ()

    def load(self, rng=None, n_rows=None):
        """Return X with its coordinates, and y: all rows, or so many at random."""
        folder = Path(os.environ["SKSPATIALASSOC_DATA"]) / "tables"
        table = pd.read_csv(folder / f"{self.name}.csv.gz").dropna(subset=self.target)
        if n_rows and n_rows < len(table):
            table = table.sample(n_rows, random_state=rng)
        y = np.log(table[self.target]) if self.logarithm else table[self.target]
        return table.drop(columns=[self.target, *self.left_out]), y


TASKS = [
    Task("ames", "SalePrice", ["Longitude", "Latitude"], logarithm=True),
    Task("california", "median_house_value", ["longitude", "latitude"]),
    Task("eberg", "TAXGRSC", ["X", "Y"], has_classes=True, left_out=("SNDMHT_A",)),
    Task("ecuador", "slides", ["x", "y"], has_classes=True),
    Task("maipo", "croptype", ["utmx", "utmy"], has_classes=True, left_out=("field",)),
    Task("plants", "richness_species_vascular", ["lon", "lat"], logarithm=True),
    Task("swiss", "present", ["x", "y"], has_classes=True),
]


def with_decoys(X, task, rng, n_decoys=20):
    """Add Gaussian fields whose range is from a quarter to twice the sites' spread."""
    points = X[task.coords].to_numpy()
    points = points - points.mean(axis=0)
    points /= points.std()
    decoys = {}
    for k, reach in enumerate(np.geomspace(0.25, 2, n_decoys)):
        waves = rng.normal(size=(2, 200)) / reach
        phases = rng.uniform(0, 2 * np.pi, 200)
        decoys[f"decoy {k}"] = np.cos(points @ waves + phases).sum(axis=1) / 10
    return X.assign(**decoys)


def is_decoy(names):
    return np.array([name.startswith("decoy ") for name in names])


def as_numbers(X):
    """Number the classes and fill the gaps, as scikit-learn's scores need."""
    numbered = X.apply(lambda c: c if c.dtype.kind in "biuf" else c.factorize()[0])
    return numbered.fillna(numbered.median())
