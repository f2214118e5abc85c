"""What only a fresh interpreter can show."""

import os
import signal
import subprocess
import sys
import textwrap

import pytest

from skspatialassoc import ModifiedTTest
from tests.cases import sample

FIT = """
import sys
import numpy as np
import skspatialassoc as ssa
x, y, *axes = np.random.default_rng(0).random((4, {n}))
coords = np.transpose(axes)
"""


def command(*parts):
    return [sys.executable, "-W", "error", "-c", "".join(map(textwrap.dedent, parts))]


def run(*parts, **environment):
    done = subprocess.run(
        command(*parts), capture_output=True, text=True, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_small_fit_imports_neither_numba_nor_matplotlib():
    script = """
    for name in "CorrelationTest ModifiedTTest Codispersion TjostheimCorrelation".split():
        getattr(ssa, name)().fit(x, y, coords).summary()
    print(sorted({"numba", "matplotlib", "tqdm"} & set(sys.modules)))
    """
    assert run(FIT.format(n=250), script) == "[]"


def test_the_package_runs_without_the_optional_libraries():
    absent = """
    import sys
    class Absent:
        def find_spec(self, name, path=None, target=None):
            if name in "geopandas shapely pyproj xarray polars pyarrow dask pooch rdata".split():
                raise ModuleNotFoundError(name)
    sys.meta_path.insert(0, Absent())
    """
    script = """
    soil = ssa.datasets.load_meuse().frame
    print(ssa.ModifiedTTest(coords_from=["x", "y"]).fit(soil, soil.dist**2).summary().shape)
    """
    assert run(absent, FIT.format(n=5), script) == "(7, 6)"


def test_the_tree_runs_where_no_cache_can_be_written():
    script = """
    from numba.core import caching
    def refuse(self):
        raise PermissionError
    caching._CacheLocator.ensure_cache_path = refuse
    print(ssa.Codispersion(1, tail="pool", algorithm="tree").fit(x, y, coords).n_pairs_)
    """
    assert run(FIT.format(n=100), script) == "[4950]"


@pytest.mark.skipif(
    sys.platform == "win32", reason="needs a limit on the size of files"
)
def test_the_tree_survives_a_full_disk_and_mends_a_damaged_cache(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (16384, 16384))"
    script = """
    print(ssa.Codispersion(1, tail="pool", algorithm="tree").fit(x, y, coords).n_pairs_)
    """
    assert (
        run(full, FIT.format(n=100), script, NUMBA_CACHE_DIR=str(tmp_path)) == "[4950]"
    )
    [index] = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    assert run(FIT.format(n=100), script, NUMBA_CACHE_DIR=str(tmp_path)) == "[4950]"
    assert index.read_bytes()


def test_without_the_compiler_the_tree_is_avoided():
    script = "print(ssa.Codispersion().fit(x, y, coords).algorithm_)"
    assert run(FIT.format(n=3000), script, NUMBA_DISABLE_JIT="1") == "brute"


def test_joblibs_multiprocessing_backend_gives_the_same_bits():
    script = """
    import joblib, warnings
    warnings.simplefilter("ignore", DeprecationWarning)  # Of forking with threads.
    curve = ssa.Codispersion(algorithm="brute", n_jobs=2)
    on_threads = curve.fit(x, y, coords).coef_
    with joblib.parallel_config(backend="multiprocessing"):
        print(np.array_equal(curve.fit(x, y, coords).coef_, on_threads))
    """
    assert run(FIT.format(n=900), script) == "True"


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_ctrl_c_ends_a_long_fit():
    script = """
    import signal
    signal.signal(signal.SIGINT, signal.default_int_handler)
    ssa.ModifiedTTest(algorithm="brute", verbose=True, n_jobs=2).fit(x, y, coords)
    """
    with subprocess.Popen(
        command(FIT.format(n=100_000), script), stderr=subprocess.PIPE
    ) as child:
        try:
            assert child.stderr.read(1)  # The progress bar has appeared.
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()


def test_only_verbose_fits_show_progress(capsys):
    data = sample("several blocks")
    ModifiedTTest("log").fit(*data)
    assert capsys.readouterr().err == ""
    ModifiedTTest("log", verbose=True).fit(*data)
    assert "100%" in capsys.readouterr().err
