import functools
import hashlib
import pickle
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal

from skspatialassoc import Codispersion, datasets
from skspatialassoc.datasets import (
    _real,
    fetch_murray,
    load_meuse,
    load_uk_lung_deaths,
    make_correlated_fields,
)
from tests import oracle
from tests.cases import cells


def test_shipped_data_carry_their_credit():
    meuse = load_meuse()
    deaths = load_uk_lung_deaths()
    assert "Rikken and van Rijn" in meuse.DESCR
    assert "Diggle" in deaths.DESCR
    assert (meuse.coords.shape, deaths.coords.shape) == ((155, 2), (72,))


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serve a made-up murray.rda on loopback, and return its folder."""
    folder = tmp_path / "served"
    folder.mkdir()
    frame = pd.DataFrame({"As": [1.5, 2.5], "xpos": [1.0, 2.0], "ypos": [3.0, 4.0]})
    # rdata writes files only from version 1.0.
    if not hasattr(rdata, "write_rda"):
        pytest.skip("this rdata cannot write the stand-in file")
    rdata.write_rda(folder / "murray.rda", {"murray": frame})
    digest = hashlib.sha256((folder / "murray.rda").read_bytes()).hexdigest()
    monkeypatch.setitem(_real.SHA256, "murray", digest)
    handler = functools.partial(SimpleHTTPRequestHandler, directory=folder)
    with HTTPServer(("127.0.0.1", 0), handler) as http:
        monkeypatch.setattr(_real, "BASE_URL", f"http://127.0.0.1:{http.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=http.serve_forever, args=(0.01,)).start()
        yield folder
        http.shutdown()


def test_a_download_is_cached_and_then_needs_no_network(server, tmp_path, monkeypatch):
    home = tmp_path / "new" / "home"
    assert fetch_murray(data_home=home).coords.tolist() == [[1, 3], [2, 4]]
    (server / "murray.rda").unlink()
    home.chmod(0o555)
    monkeypatch.setenv("SKSPATIALASSOC_DATA", str(home))
    assert fetch_murray().frame.As.tolist() == [1.5, 2.5]
    assert [path.name for path in home.iterdir()] == ["murray.rda"]


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("fault", ["absent", "altered"])
def test_a_failed_download_says_which_file_to_put_where(server, tmp_path, fault):
    served = server / "murray.rda"
    served.unlink() if fault == "absent" else served.write_bytes(b"something else")
    with pytest.raises(
        OSError, match=r"Download http.*murray.rda and save it as .*home"
    ):
        fetch_murray(data_home=tmp_path / "home")
    assert not (tmp_path / "home" / "murray.rda").exists()


def test_a_different_file_of_that_name_is_left_alone(server, tmp_path):
    (tmp_path / "murray.rda").write_bytes(b"mine")
    with pytest.raises(OSError, match="hash differs"):
        fetch_murray(data_home=tmp_path)
    assert (tmp_path / "murray.rda").read_bytes() == b"mine"


MODELS = {
    "exponential": lambda h: np.exp(-h),
    "gaussian": lambda h: np.exp(-(h**2)),
    "matern": lambda h: (1 + 3**0.5 * h) * np.exp(-(3**0.5) * h),
    "nonseparable": lambda h: 1 / (1 + h**2),
}


@pytest.mark.parametrize("sites", [(4, 3), cells((4, 3))], ids=["grid", "listed"])
@pytest.mark.parametrize("covariance", MODELS)
def test_fields_have_the_stated_covariances(covariance, sites, rng):
    options = {
        "covariance": covariance,
        "length_scale": [2, 0.8],
        "nugget": 0.2,
        "correlation": -0.5,
    }
    draws = [
        make_correlated_fields(sites, random_state=rng, **options)[:2]
        for _ in range(2500)
    ]
    found = np.cov(np.reshape(draws, (2500, 24)).T)
    h = oracle.distances(cells((4, 3)) / [2, 0.8])
    direct = 0.8 * MODELS[covariance](h) + 0.2 * np.eye(12)
    cross = -0.5 * direct
    if covariance == "nonseparable":
        cross = -0.8 / (2 + h**2) - 0.1 * np.eye(12)
    # The standard error of an entry is at most sqrt(2 / 2500) = 0.028.
    assert_allclose(found, np.block([[direct, cross], [cross, direct]]), atol=0.12)


def test_a_large_grid_has_the_stated_correlations():
    x, y, coords = make_correlated_fields(
        (512, 400), length_scale=[3, 1], random_state=0
    )
    found = [
        np.mean(x * y),
        np.mean(x[3:] * x[:-3]),
        np.mean(y[:, 1:] * y[:, :-1]),
        x.var(),
    ]
    assert_allclose(found, [0.5, np.exp(-1), np.exp(-1), 1], atol=0.03)
    assert coords == "grid"


def test_a_seed_repeats_and_coincident_sites_agree():
    first, second = (
        make_correlated_fields([0, 1, 1, 5], random_state=3) for _ in range(2)
    )
    assert_array_equal(first, second)
    assert first[0][1] == first[0][2]


def test_the_coordinates_carry_their_unit_until_they_are_changed():
    meuse = datasets.load_meuse()

    def unit(coords):
        rows = meuse.frame[: len(coords)]
        return Codispersion().fit(rows.elev, rows.zinc, coords).distance_unit_

    assert (
        unit(meuse.coords)
        == unit(pickle.loads(pickle.dumps(meuse.coords[:90])))
        == "metre"
    )
    assert unit(meuse.coords / 1000) is None
    meuse.coords /= 1000
    assert unit(meuse.coords) is None
    np.testing.assert_allclose(meuse.coords, meuse.frame[["x", "y"]] / 1000)


def test_ames_has_text_columns_and_degrees():
    ames = datasets.load_ames()
    assert ames.frame.select_dtypes("number").shape == (2930, 8)
    assert ames.frame.Sale_Price.median() == 160_000
    assert (
        Codispersion()
        .fit(ames.frame.Lot_Area, ames.frame.Sale_Price, ames.coords)
        .distance_unit_
        == "km"
    )
