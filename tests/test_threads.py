"""The limit on BLAS ends with the last block that holds it."""

from threadpoolctl import threadpool_info, threadpool_limits

from skspatialassoc._threads import one_blas_thread


def blas_threads():
    return {
        pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
    }


def test_the_users_limit_returns_after_blocks_that_overlap():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() <= {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before
