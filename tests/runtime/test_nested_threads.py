"""Tasks that have tasks of their own start threads only for idle workers."""

import threading
import time

import pytest

from skspatialassoc._runtime.tasks import Runner, n_working

PATIENCE = 60


def numbered_thread(number):
    return number, threading.get_ident()


def test_busy_workers_run_their_own_tasks():
    runner = Runner(2)
    both = threading.Barrier(2, timeout=PATIENCE)

    def outer():
        both.wait()
        found = runner.map_on_threads(numbered_thread, [(k,) for k in range(5)])
        both.wait()
        return threading.get_ident(), found

    for thread, found in runner.map_on_threads(outer, [(), ()]):
        assert found == [(k, thread) for k in range(5)]


def test_a_worker_that_falls_idle_shares_the_tasks_that_are_left():
    runner = Runner(2)
    started, released, side_by_side = (
        threading.Barrier(2, timeout=PATIENCE) for _ in range(3)
    )

    def inner(number):
        if number:
            side_by_side.wait()
            return numbered_thread(number)
        released.wait()
        deadline = time.monotonic() + PATIENCE
        while n_working() > 1 and time.monotonic() < deadline:
            time.sleep(0.001)
        return numbered_thread(number)

    def outer(is_long):
        started.wait()
        if not is_long:
            return released.wait()
        found = runner.map_on_threads(inner, [(0,), (1,), (2,)])
        return threading.get_ident(), found, n_working()

    (thread, found, working), _ = runner.map_on_threads(outer, [(True,), (False,)])
    numbers, threads = zip(*found, strict=True)
    assert numbers == (0, 1, 2)
    assert threads[0] == thread
    assert len(set(threads)) == 3
    assert working == 1


def test_an_inner_error_reaches_the_caller_and_leaves_no_worker_counted():
    runner = Runner(2)

    def outer():
        return runner.map_on_threads(divmod, [(1, 1), (1, 0), (1, 1)])

    with pytest.raises(ZeroDivisionError):
        runner.map_on_threads(outer, [(), ()])
    assert n_working() == 0
