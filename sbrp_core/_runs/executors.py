"""Where a sweep's members run: threads, a Dask cluster or any executor."""

import contextlib
import queue
import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from importlib import metadata
from typing import Any

from sbrp_core._model.errors import InputError, SbrpError, warn
from sbrp_core._plugins.describing import sbrp_version
from sbrp_core._runs.member import (
    SAME_EVERYWHERE,
    Member,
    WrongVersionError,
    check_versions,
    failure,
    run_member,
    run_pickled,
)
from sbrp_core.files._journal import Outcome
from sbrp_core.numerics import thread_pool

_IN_FLIGHT = 512  # members submitted ahead: enough to feed a cluster, and a bound on memory
_PATIENCE = 3.0  # s without an outcome, before looking whether a cluster has workers


def outcomes(
    cases: Iterable[tuple[str, Member]],
    settings: dict[str, Any],
    executor: Executor | str | None,
    workers: int | None,
) -> Generator[tuple[str, Outcome], None, None]:
    """Run each (key, member), and give each key's outcome as it finishes."""
    finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    pending: dict[Future[Outcome], str] = {}
    abandoned = threading.Event()

    def stop_if_abandoned(_share: float) -> None:
        if abandoned.is_set():
            raise CancelledError

    def next_outcome() -> tuple[str, Outcome]:
        future = _next_finished(finished, client)
        key = pending.pop(future)
        try:
            return key, future.result()
        except WrongVersionError:
            raise
        except (BrokenExecutor, CancelledError) as error:
            raise _lost(error) from None
        except Exception as error:  # it could not be sent, or it killed every worker that tried it
            return key, failure(error)

    with _opened(executor, workers) as (pool, client):
        watch = stop_if_abandoned if isinstance(pool, ThreadPoolExecutor) else None
        try:
            for key, case in cases:
                try:
                    future = _submit(pool, case, settings, watch, pickled=client is not None)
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


def _submit(
    pool: Executor, member: Member, settings: dict[str, Any], watch: Any, *, pickled: bool
) -> Future[Outcome]:
    if not pickled:
        return pool.submit(run_member, member, settings, watch)
    import distributed

    try:
        sent = distributed.protocol.pickle.dumps(member)  # type: ignore[no-untyped-call]
    except Exception as error:
        refused: Future[Outcome] = Future()
        refused.set_result(failure(error, "A plugin cannot be sent to a worker. "))
        return refused
    return pool.submit(run_pickled, sent, settings)


def _next_finished(finished: "queue.SimpleQueue[Future[Outcome]]", client: Any) -> Future[Outcome]:
    """Waits as long as it takes, since a cluster's workers may be in a batch queue."""
    told = client is None
    while not told:
        with contextlib.suppress(queue.Empty):
            return finished.get(timeout=_PATIENCE)
        with contextlib.suppress(OSError):  # a lost scheduler cancels the futures
            if told := client.status == "running" and not client.nthreads():
                warn(
                    f"The Dask cluster has no worker, and the sweep is waiting for one. Start one "
                    f"with `dask worker {client.scheduler.address}`."
                )
    return finished.get()


def _check_workers(client: Any) -> None:
    """Compare versions by a call that a worker with any version of sbrp, or none, can run."""
    answers = client.run(metadata.version, "sbrp", on_error="return")
    for worker, version in answers.items():
        if isinstance(version, metadata.PackageNotFoundError):
            raise WrongVersionError(f"The worker {worker} has no sbrp. {SAME_EVERYWHERE}")
        if isinstance(version, str):
            check_versions({"sbrp": version}, {"sbrp": sbrp_version()}, worker)


def _lost(error: BaseException) -> SbrpError:
    return SbrpError(
        f"The sweep's workers are gone ({type(error).__name__}: {error}). Start it again; with "
        "an output file, finished members are kept."
    )


@contextlib.contextmanager
def _opened(executor: Any, workers: int | None) -> Iterator[tuple[Executor, Any]]:
    """The executor, and the Dask client behind it if there is one."""
    if executor is None:
        with thread_pool(workers) as threads:
            yield threads, None
    elif isinstance(executor, str):
        with _connect(executor) as client:
            _check_workers(client)
            yield client.get_executor(pure=False), client
    elif hasattr(executor, "get_executor"):  # a Dask client
        _check_workers(executor)
        yield executor.get_executor(pure=False), executor
    elif type(executor).__name__ == "ClientExecutor":  # from a Dask client's get_executor
        _check_workers(executor._client)
        yield executor, executor._client
    elif hasattr(executor, "submit"):
        yield executor, None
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
