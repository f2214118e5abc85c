import json
import os
from pathlib import Path

import numpy as np
import pytest

from skspatialassoc import datasets


def _fetch(name):
    """Read a data set that is at hand. No test ever downloads one."""
    fetch = getattr(datasets, f"fetch_{name}")
    if os.environ.get("SKSPATIALASSOC_DATA"):
        return fetch(download_if_missing=False)
    try:
        return fetch(download_if_missing=False)
    except FileNotFoundError:
        pytest.skip(f"{name}.rda is absent: point SKSPATIALASSOC_DATA at its folder")


@pytest.fixture
def murray():
    return _fetch("murray")


@pytest.fixture
def radiata():
    return _fetch("radiata")


@pytest.fixture
def meuse():
    return datasets.load_meuse()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def reference():
    folder = Path(__file__).parent / "reference"
    return {path.stem: json.loads(path.read_text()) for path in folder.glob("*.json")}
