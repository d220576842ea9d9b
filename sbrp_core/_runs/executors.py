"""Where a sweep's members run: threads, a Dask cluster or any executor."""

import contextlib
import itertools
import queue
import threading
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from importlib import metadata
from typing import Any

from sbrp_core._base.errors import InputError, SbrpError, warn
from sbrp_core._plugins.descriptions import sbrp_version
from sbrp_core._runs.member import (
    SAME_EVERYWHERE,
    Member,
    WrongVersionError,
    check_versions,
    failure,
    run_members,
    run_pickled,
)
from sbrp_core.files._journal import Outcome
from sbrp_core.numerics import thread_pool

_IN_FLIGHT = 512  # batches submitted ahead: enough to feed a cluster, and a bound on memory
_UNKNOWN_THREADS = 16
_SMALL_BATCH = 16
_PATIENCE = 3.0  # s without an outcome, before looking whether a cluster has workers


def outcomes(
    cases: Iterable[tuple[str, Member]],
    count: int,
    settings: dict[str, Any],
    executor: Executor | str | None,
    workers: int | None,
) -> Generator[tuple[str, Outcome], None, None]:
    """Run each of `count` (key, member), and give each key's outcome as its batch finishes."""
    finished: queue.SimpleQueue[Future[list[Outcome]]] = queue.SimpleQueue()
    pending: dict[Future[list[Outcome]], dict[str, Member]] = {}
    abandoned = threading.Event()

    def stop_if_abandoned(_share: float) -> None:
        if abandoned.is_set():
            raise CancelledError

    def submit(batch: dict[str, Member]) -> None:
        watch = stop_if_abandoned if isinstance(pool, ThreadPoolExecutor) else None
        try:
            future = _submit(pool, [*batch.values()], settings, watch, pickled=client is not None)
        except RuntimeError as error:
            raise _lost(error) from None
        pending[future] = batch
        future.add_done_callback(finished.put)

    def next_outcomes() -> Iterable[tuple[str, Outcome]]:
        future = _next_finished(finished, client)
        batch = pending.pop(future)
        try:
            return zip(batch, future.result(), strict=True)
        except WrongVersionError:
            raise
        except (BrokenExecutor, CancelledError) as error:
            raise _lost(error) from None
        except Exception as error:  # it could not be sent, or it killed every worker that tried it
            if len(batch) == 1:
                return [(key, failure(error)) for key in batch]
        for key, member in batch.items():  # alone, so that only the one at fault fails
            submit({key: member})
        return []

    with _opened(executor, workers) as (pool, client):
        try:
            for batch in _batches(cases, count, _threads(pool, client)):
                submit(batch)
                while len(pending) >= _IN_FLIGHT or not finished.empty():
                    yield from next_outcomes()
            while pending:
                yield from next_outcomes()
        finally:
            abandoned.set()
            for future in pending:
                future.cancel()


def _batches(
    cases: Iterable[tuple[str, Member]], count: int, threads: int
) -> Iterator[dict[str, Member]]:
    """Neighbours with one kernel and method. Batches shrink toward the end, to keep all busy."""
    least = min(count // (8 * threads), _SMALL_BATCH)
    for _, group in itertools.groupby(cases, lambda pair: (id(pair[1].kernel), id(pair[1].method))):
        for key, member in group:
            size = min(member.batch_size, max(count // (2 * threads), least))
            batch = {key: member, **dict(itertools.islice(group, max(size - 1, 0)))}  # noqa: B031
            count -= len(batch)
            yield batch


def _threads(pool: Executor, client: Any) -> int:
    """How many members can run at once, as far as is known."""
    if client is None:
        return int(getattr(pool, "_max_workers", _UNKNOWN_THREADS))
    try:
        return sum(client.nthreads().values()) or _UNKNOWN_THREADS
    except OSError as error:
        raise _lost(error) from None


def _submit(
    pool: Executor, members: list[Member], settings: dict[str, Any], watch: Any, *, pickled: bool
) -> Future[list[Outcome]]:
    if not pickled:
        return pool.submit(run_members, members, settings, watch)
    import distributed

    try:
        sent = distributed.protocol.pickle.dumps(members)  # type: ignore[no-untyped-call]
    except Exception as error:
        refused: Future[list[Outcome]] = Future()
        message = failure(error, "A plugin cannot be sent to a worker. ").message
        refused.set_exception(SbrpError(message))
        return refused
    return pool.submit(run_pickled, sent, settings)


def _next_finished(finished: "queue.SimpleQueue[Future[Any]]", client: Any) -> Future[Any]:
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
    if client.status in ("closing", "closed"):
        raise InputError("This Dask client is closed. Make a new one, or keep its `with` open.")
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
