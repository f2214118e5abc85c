"""Tiles of Dask-backed rasters, and tasks on a real cluster on loopback."""

import os
import signal
import sys

import dask
import dask.array as da
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream
from numpy.testing import assert_array_equal

from skspatialassoc import (
    Codispersion,
    CodispersionMap,
    LagCodispersion,
    ModifiedTTest,
    TooLargeError,
)
from skspatialassoc._io import rasters
from skspatialassoc._pair_sums.tree import engine as tree
from skspatialassoc._runtime.tasks import Runner
from tests.cases import assert_matches, results


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as connected:
        yield connected


@pytest.fixture
def images(rng):
    X = rng.normal(size=(45, 38, 2)).cumsum(axis=0)
    y = rng.normal(size=(45, 38))
    X[rng.random(X.shape) < 0.2] = y[:20, :20] = np.nan
    return X, y


@pytest.mark.parametrize(
    "estimator",
    [
        Codispersion(4, max_distance=7.5),
        Codispersion([2, 30], direction=135),
        CodispersionMap(2, n_angles=4, max_distance=5),
        LagCodispersion([[3, -2], [0, 1], [-5, 0], [99, 0]]),
        LagCodispersion(max_lag=4, algorithm="fft"),
    ],
    ids=repr,
)
@pytest.mark.parametrize("chunks", [(11, 16), (3, 38)])
def test_tiles_equal_the_whole_which_is_never_loaded(
    estimator, chunks, images, monkeypatch
):
    expected = results(estimator.fit(*images, "grid"))
    if hasattr(estimator, "_scale"):
        expected["_scale"] = estimator._scale
    loaded = []
    load = rasters.Layers.load
    monkeypatch.setattr(
        rasters.Layers, "load", lambda r: loaded.append(r.lazy) or load(r)
    )
    X = da.from_array(images[0], (*chunks, 1))
    y = da.from_array(images[1], 17)
    assert_matches(estimator.fit(X, y, "grid"), expected)
    assert len(loaded) > 1
    assert not any(loaded)


@pytest.mark.parametrize("shape", [(500,), (9, 11, 10)])
def test_tiles_work_in_one_and_three_dimensions(shape, rng):
    x, y = rng.normal(size=(2, *shape))
    lazy = (da.from_array(array, max(shape) // 3) for array in (x, y))
    assert_matches(
        Codispersion([1, 2]).fit(*lazy, "grid"), Codispersion([1, 2]).fit(x, y, "grid")
    )


def test_the_test_loads_a_raster_that_fits_and_refuses_one_that_does_not(images):
    lazy = (da.from_array(image, 20) for image in images)
    assert_matches(
        ModifiedTTest("log").fit(*lazy, "grid"),
        ModifiedTTest("log").fit(*images, "grid"),
    )
    huge = da.zeros((10**6, 10**6), chunks=10**5)
    with pytest.raises(TooLargeError, match=r"GB.*whole raster"):
        ModifiedTTest().fit(huge, huge, "grid")


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_a_cluster_gives_the_same_bits_and_survives_a_lost_worker(
    client, images, rng, monkeypatch
):
    data = rng.normal(size=6000), rng.normal(size=6000), rng.random((6000, 2))
    estimator = ModifiedTTest("log", algorithm="tree")
    expected = results(estimator.fit(*data))

    def assert_same_bits():
        with joblib.parallel_config(backend="dask"):
            found = results(estimator.fit(*data))
        for name, values in expected.items():
            assert_array_equal(found[name], values)

    sent = []
    reduce = tree._Block.__reduce_ex__
    monkeypatch.setattr(
        tree._Block, "__reduce_ex__", lambda b, p: sent.append(b.start) or reduce(b, p)
    )
    with get_task_stream(client) as stream:
        assert_same_bits()
    assert (
        len(
            {
                task["worker"]
                for task in stream.data
                if "sum_block_pair" in str(task["key"])
            }
        )
        == 2
    )
    assert len(sent) == len(set(sent)) > 2

    tiled = Codispersion(max_distance=6).fit(
        *(da.from_array(image, 20) for image in images), "grid"
    )
    assert_matches(tiled, Codispersion(max_distance=6).fit(*images, "grid"))

    victims = [next(iter(client.run(os.getpid).values()))]

    def kill_after_the_first_result(runner, parts, total):
        for part in parts:
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)
            yield part

    monkeypatch.setattr(Runner, "track", kill_after_the_first_result)
    assert_same_bits()
    assert not victims


def test_dask_tells_two_fits_with_the_same_parameters_apart(client, images):
    X, y = images
    fits = [ModifiedTTest("log").fit(X, sign * y, "grid") for sign in (1, -1)]
    tasks = [dask.delayed(getattr, pure=True)(fit, "coef_") for fit in fits]
    assert_array_equal(dask.compute(*tasks), [fit.coef_ for fit in fits])
    futures = [client.submit(getattr, fit, "coef_") for fit in fits]
    assert_array_equal(client.gather(futures), [fit.coef_ for fit in fits])
