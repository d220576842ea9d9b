"""Threads within one run, and the CPU time that they take."""

import contextlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

Together: TypeAlias = Callable[[Callable[[int], Any]], list[Any]]

_own = threading.local()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_threads() -> int:
    """A thread for each core, unless this is itself one of many workers."""
    import multiprocessing

    alone = threading.current_thread() is threading.main_thread()
    return cores() if alone and multiprocessing.parent_process() is None else 1


def cpu_time() -> float:
    """The CPU seconds of this thread, with those of the teams that it has led."""
    return time.thread_time() + getattr(_own, "lent", 0.0)


@contextlib.contextmanager
def team(size: int) -> Iterator[Together]:
    """Gives a function that calls ``work(member)`` in all members at once, and lists the results.

    This thread is member 0.
    """
    with contextlib.ExitStack() as stack:
        helpers = [stack.enter_context(ThreadPoolExecutor(1)) for _ in range(size - 1)]

        def together(work: Callable[[int], Any]) -> list[Any]:
            others = [helper.submit(work, member) for member, helper in enumerate(helpers, 1)]
            return [work(0), *(other.result() for other in others)]

        yield together
        spent = sum(helper.submit(time.thread_time).result() for helper in helpers)
        _own.lent = getattr(_own, "lent", 0.0) + spent
