"""Where a sweep's members run: threads, a Dask cluster or any executor."""

import contextlib
import os
import queue
import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any

from sbrp_core._model.errors import InputError, SbrpError
from sbrp_core._runs.member import failure, run_member
from sbrp_core.files._journal import Outcome

_IN_FLIGHT = 512  # members submitted ahead: enough to feed a cluster, and a bound on memory


def outcomes(
    cases: Iterable[tuple[str, tuple[Any, ...]]],
    settings: dict[str, Any],
    executor: Executor | str | None,
    workers: int | None,
) -> Generator[tuple[str, Outcome], None, None]:
    """Run each (key, case), and give each key's outcome as it finishes."""
    finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    pending: dict[Future[Outcome], str] = {}
    abandoned = threading.Event()

    def stop_if_abandoned(_share: float) -> None:
        if abandoned.is_set():
            raise CancelledError

    def next_outcome() -> tuple[str, Outcome]:
        future = finished.get()
        key = pending.pop(future)
        try:
            return key, future.result()
        except (BrokenExecutor, CancelledError) as error:
            raise _lost(error) from None
        except Exception as error:  # it could not be sent, or it killed every worker that tried it
            return key, failure(error)

    with _opened(executor, workers) as pool:
        watch = stop_if_abandoned if isinstance(pool, ThreadPoolExecutor) else None
        try:
            for key, case in cases:
                try:
                    future = pool.submit(run_member, case, settings, watch)
                except RuntimeError as error:
                    raise _lost(error) from None
                pending[future] = key
                future.add_done_callback(finished.put)
                while len(pending) >= _IN_FLIGHT or not finished.empty():
                    yield next_outcome()
            while pending:
                yield next_outcome()
        finally:
            abandoned.set()
            for future in pending:
                future.cancel()


def _lost(error: BaseException) -> SbrpError:
    return SbrpError(
        f"The sweep's workers are gone ({type(error).__name__}: {error}). Start it again; with "
        "an output file, finished members are kept."
    )


@contextlib.contextmanager
def _opened(executor: Any, workers: int | None) -> Iterator[Executor]:
    if executor is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        with ThreadPoolExecutor(workers or cores) as threads:
            yield threads
    elif isinstance(executor, str):
        with _connect(executor) as client:
            yield client.get_executor(pure=False)
    elif hasattr(executor, "get_executor"):  # a Dask client
        yield executor.get_executor(pure=False)
    elif hasattr(executor, "submit"):
        yield executor
    else:
        raise InputError(
            f"executor must be a concurrent.futures executor, a Dask client or a scheduler's "
            f"address, not {executor!r:.60}."
        )


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask. In sbrp's source folder, run `pip install '.[dask]'`."
        ) from None
    try:
        client: Any = distributed.Client
        return client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler` "
            "and give the address that it prints."
        ) from None
