"""Threads within one run, and the CPU time that they take."""

import contextlib
import contextvars
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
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
    orders: list[queue.SimpleQueue[Any]] = [queue.SimpleQueue() for _ in range(size - 1)]
    answers: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()

    def serve(member: int) -> None:  # an executor's futures would cost a tenth of a step
        while work := orders[member - 1].get():
            try:
                answers.put((member, work(member)))
            except BaseException as error:
                answers.put((member, error))

    def together(work: Callable[[int], Any]) -> list[Any]:
        for order in orders:
            order.put(work)
        results = {0: work(0)} | dict(answers.get() for _ in orders)
        for result in results.values():
            if isinstance(result, BaseException):
                raise result
        return [results[member] for member in range(size)]

    helpers = [
        threading.Thread(target=contextvars.copy_context().run, args=(serve, member), daemon=True)
        for member in range(1, size)
    ]
    for helper in helpers:
        helper.start()
    try:
        yield together
        _own.lent = getattr(_own, "lent", 0.0) + sum(together(lambda _: time.thread_time())[1:])
    finally:
        for order, helper in zip(orders, helpers, strict=True):
            order.put(None)
            helper.join()
