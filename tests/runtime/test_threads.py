"""The limit on BLAS holds in each thread that asks for it, and the user's own returns."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import ThreadpoolController

from skspatialassoc._runtime import tasks
from skspatialassoc._runtime.tasks import one_blas_thread


class Blas:
    """Has a limit for each thread, as MKL does, or one for the process."""

    user_api = internal_api = "blas"
    filepath = prefix = "blas"

    def __init__(self, per_thread):
        self.key = threading.get_ident if per_thread else int
        self.limits = {}

    def get_num_threads(self):
        return self.limits.get(self.key(), 8)

    def set_num_threads(self, limit):
        self.limits[self.key()] = limit

    def info(self, **options):
        names = ("user_api", "internal_api", "filepath", "prefix")
        return dict.fromkeys(names, "blas") | {"num_threads": self.get_num_threads()}


@pytest.mark.parametrize("per_thread", [False, True])
def test_the_users_limits_return_after_blocks_that_overlap(per_thread, monkeypatch):
    blas = Blas(per_thread)
    controller = ThreadpoolController().select(filepath="none")
    controller.lib_controllers.append(blas)
    monkeypatch.setattr(tasks, "_blas", lambda: controller)
    with ThreadPoolExecutor(1) as other:

        def limits():
            return [blas.get_num_threads(), other.submit(blas.get_num_threads).result()]

        other.submit(blas.set_num_threads, 3).result()
        before = limits()
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        other.submit(second.__enter__).result()
        assert limits() == [1, 1]
        first.__exit__(None, None, None)
        other.submit(second.__exit__, None, None, None).result()
        assert limits() == before


def test_the_installed_blas_is_limited_and_then_free_for_any_thread():
    code = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from skspatialassoc._runtime import one_blas_thread

def limits():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

def limited_by_the_user():
    with threadpool_limits(1, "blas"):
        return limits()

before = limits()
assert one_blas_thread()(limits)() <= {1}
assert limits() == before
assert ThreadPoolExecutor(1).submit(limited_by_the_user).result() <= {1}
"""
    subprocess.run([sys.executable, "-c", code], check=True)
