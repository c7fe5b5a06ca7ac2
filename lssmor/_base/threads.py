"""Threads for dense linear algebra: limiting those of OpenBLAS, and sharing large products among our own."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache

import numpy as np
from threadpoolctl import ThreadpoolController

from .ranks import launcher_size

# Operations in the smallest product that is worth waking a thread for. An entry read counts as eight.
_WORTH_SHARING = 2e7
_MOST_PARTS = 8
_helpers: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("helpers", default=None)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit OpenBLAS to one thread, since its idle threads spin and take the cores from MKL and each other.

    Meanwhile `product` uses as many threads as OpenBLAS had. Those sleep when they are idle.
    """
    pools = _blas_pools(len(sys.modules))
    count = min(_MOST_PARTS, min((pool["num_threads"] for pool in pools.info()), default=1))
    with pools.limit(limits=1), ThreadPoolExecutor(max(count - 1, 1)) as executor:
        before = _helpers.get()
        _helpers.set((executor, count) if count > 1 and launcher_size() == 1 else before)
        try:
            yield
        finally:
            _helpers.set(before)


@lru_cache(1)
def _blas_pools(modules: int) -> ThreadpoolController:
    """The OpenBLAS thread pools. `modules` is the cache key, since a new module may bring its own BLAS."""
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)

    return ThreadpoolController().select(internal_api="openblas")


def in_parts(work: Callable[[slice], object], length: int, operations: float) -> None:
    """Call `work` on slices that cover range(length), at the same time if that pays."""
    helpers = _helpers.get()
    if helpers is None or operations < _WORTH_SHARING:
        work(slice(0, length))
        return
    executor, count = helpers[0], min(helpers[1], length)
    first, *others = (slice(length * k // count, length * (k + 1) // count) for k in range(count))
    waiting = [executor.submit(work, part) for part in others]
    work(first)
    for job in waiting:
        job.result()


def product(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """A @ B for 2-D arrays. Each entry of the result is one thread's work."""
    rows, columns = len(A), B.shape[1]
    operations = A.size * columns + 8 * (A.size + B.size)
    if operations < _WORTH_SHARING or A.dtype != B.dtype:
        return A @ B
    result = np.empty((rows, columns), dtype=A.dtype)
    if rows >= columns:
        in_parts(lambda part: np.matmul(A[part], B, out=result[part]), rows, operations)
    else:
        in_parts(lambda part: np.matmul(A, B[:, part], out=result[:, part]), columns, operations)
    return result
