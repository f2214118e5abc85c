"""Limits on memory are seen, and fits keep within them or say so."""

import sys

import pytest

from skspatialassoc._runtime import memory
from tests.runtime.test_process import run


@pytest.mark.parametrize(
    ("line", "limited"),
    [
        ("0::/slurm/job_1/step_0", "slurm/job_1/memory.max"),
        ("5:cpu,memory:/slurm/job_1", "memory/slurm/memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_an_enclosing_control_group_counts(line, limited, tmp_path):
    for name, text in {
        "proc/self/cgroup": line,
        "sys/fs/cgroup/memory.max": "max",
        f"sys/fs/cgroup/{limited}": "123456",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory._machine_memory(tmp_path) == 123456


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_the_documented_limits_fit_or_are_refused_under_2_gb():
    script = """
    import resource, warnings
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
    import numpy as np
    import skspatialassoc as ssa
    warnings.simplefilter("ignore")
    x, y, *axes = np.random.default_rng(0).random((4, 50))
    for estimator in (
        ssa.CodispersionMap(10_000, n_angles=360, angle_tolerance=90),
        ssa.CodispersionMap(10_000, n_angles=360, angle_tolerance=22.3),
        ssa.ModifiedTTest(10_000, n_directions=360),
        ssa.Codispersion(10_000),
        ssa.ModifiedTTest(10_000),
    ):
        try:
            print(estimator.fit(x, y, tuple(axes)).n_samples_)
        except ssa.TooLargeError:
            print("refused")
    """
    *large, curve, test = run(script, OPENBLAS_NUM_THREADS="1").split()
    assert set(large) <= {"50", "refused"}
    assert curve == test == "50"
