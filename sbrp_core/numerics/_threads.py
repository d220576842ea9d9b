"""Threads for many runs at once, which gain from them since the solvers release the GIL."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from sbrp_core._environments.threads import cores


@contextlib.contextmanager
def thread_pool(workers: int | None = None) -> Iterator[ThreadPoolExecutor]:
    """By default a thread for each usable core. An error or Ctrl-C drops the work still waiting."""
    pool = ThreadPoolExecutor(workers or cores())
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
