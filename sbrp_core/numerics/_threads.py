"""Threads for many runs at once, which gain from them since the solvers release the GIL."""

import contextlib
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor


@contextlib.contextmanager
def thread_pool(workers: int | None = None) -> Iterator[ThreadPoolExecutor]:
    """By default a thread for each usable core. An error or Ctrl-C drops the work still waiting."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    pool = ThreadPoolExecutor(workers or cores)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
