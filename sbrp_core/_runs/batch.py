"""Several runs at once, each with the result that it has alone."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sbrp_core._base.errors import collected_warnings, warn
from sbrp_core._base.quantities import Array
from sbrp_core._model.evolution import BatchedAdvance
from sbrp_core._model.fingerprint import fingerprints_taken_once
from sbrp_core._runs import guards
from sbrp_core._runs.driver import AHEAD_BYTES, PreparedRun
from sbrp_core._runs.simulate import prepare_case


class Attempt(NamedTuple):
    """What became of one run."""

    result: Any
    """What is kept of its record, or the exception that stopped it."""
    warnings: list[str]


def simulate_many(cases: Iterable[Mapping[str, Any]]) -> list[Any]:
    """``[simulate(**case) for case in cases]``, but faster for runs that can step together.

    Those are boxes with one kernel object, and either ``galerkin`` or equal bulk schemes.
    """
    results = []
    for result, messages in attempts(cases, lambda run: run, series_only=False):
        for message in messages:
            warn(message)
        if isinstance(result, Exception):
            raise result
        results.append(result)
    return results


def attempts(
    cases: Iterable[Mapping[str, Any]], keep: Callable[[Any], Any], *, series_only: bool
) -> list[Attempt]:
    """Run each case, and hold only what `keep` makes of its record. A failure stops no other."""
    found: list[Attempt] = []

    @contextlib.contextmanager
    def attempting(index: int) -> Iterator[None]:
        with collected_warnings() as messages:
            try:
                yield
            except Exception as error:
                found[index] = found[index]._replace(result=error)
        found[index].warnings.extend(messages)

    def finish(index: int, run: PreparedRun, ahead: Array | None, spent: float) -> None:
        with attempting(index):
            done = run.finish(ahead, spent)
            guards.warn_of_unused_air_density(done.case.air_density, done.kernel, [done.method])
            found[index] = found[index]._replace(result=keep(done))

    groups: dict[Any, dict[int, PreparedRun]] = {}
    with fingerprints_taken_once():
        for index, case in enumerate(cases):
            found.append(Attempt(None, []))
            with attempting(index):
                run = prepare_case(**case, series_only=series_only)
                if isinstance(advance := run.evolution.advance, BatchedAdvance):
                    groups.setdefault((type(advance), advance.batch_key), {})[index] = run
                else:
                    finish(index, run, None, 0.0)
        for group in groups.values():
            began = time.thread_time()
            ahead = _advanced_together(list(group.values()))
            each = (time.thread_time() - began) / len(group)
            for (index, run), states in zip(group.items(), ahead, strict=True):
                finish(index, run, states, each)
    return found


def _advanced_together(runs: Sequence[PreparedRun]) -> Sequence[Array | None]:
    """After an error or a warning each starts again alone, which shows whose it was."""
    advances: list[Any] = [run.evolution.advance for run in runs]
    spans = [run.spans[: AHEAD_BYTES // run.state.nbytes + 1] for run in runs]
    with collected_warnings() as messages, contextlib.suppress(Exception):
        ahead: list[Array] = advances[0].together(
            advances, [run.state for run in runs], spans, [run.until or math.inf for run in runs]
        )
        if not messages:
            return ahead
    return [None] * len(runs)
