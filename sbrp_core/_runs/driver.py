"""The one loop that runs every method: output times, limits, progress and the water budget."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, final

import attrs
import numpy as np

from sbrp_core._base.errors import PluginError, warn
from sbrp_core._base.quantities import Array
from sbrp_core._environments.environment import Environment, Method
from sbrp_core._environments.threads import cpu_time
from sbrp_core._model.bulk import BulkState, unchecked_state
from sbrp_core._model.case import Case
from sbrp_core._model.evolution import BatchedAdvance, Evolution
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._records.history import Record
from sbrp_core._runs import guards
from sbrp_core.numerics import GridSolver

Progress: TypeAlias = Callable[[float], object]
"""Told the share of the work that is done, from 0 to 1."""
Fields: TypeAlias = dict[str, Any]

_BATCH_BYTES = 2**24  # of states held at once; only their descriptions are kept
AHEAD_BYTES = 2**20  # of one run's states in a call of `BatchedAdvance.together`
_SAME_AT_ALL_TIMES = ("edges", "height_bounds", "x_bounds")


@final
@attrs.frozen(eq=False)
class PreparedRun:
    """A run that is checked and ready to step."""

    evolution: Evolution
    state: Array
    spans: Array
    """Seconds from each output to the next."""
    until: float | None
    finish: Callable[[Array | None, float], Any]
    """Takes the first outputs' states if they are known, and the CPU seconds that those cost."""


def prepare_run(
    case: Case,
    environment: Environment,
    kernel: CollisionKernel,
    method: Method,
    *,
    duration: float,
    until: float | None,
    progress: Progress | None,
    earlier: Record | None = None,
    series_only: bool = False,
) -> PreparedRun:
    """A case, from its start or on from an `earlier` run. It ends in the fields of a record."""
    # Before the clock starts, since the first moment imports scipy.
    water, record = environment.typical_cloud().moment(1), environment._record
    began = cpu_time()
    times, spans = _schedule(float(earlier.time[-1]) if earlier else 0.0, duration, case.every)
    guards.check_breakup(kernel, method)
    if isinstance(method, GridSolver):  # before its tables are made
        guards.check_memory(2 * method.grid.bins * environment._cells, times.size)
    evolution: object = environment.prepare(method, kernel, case.threshold)
    if not isinstance(evolution, Evolution):
        raise PluginError(f"{environment.name!r} must return an Evolution from prepare.")
    without_rates = attrs.evolve(evolution, rates=None) if evolution.rates else evolution
    case = attrs.evolve(case, spread=evolution.spread)

    def fields_of(states: Array, evolution: Evolution) -> Fields:
        described: Any = evolution.describe(states)
        guards.check_values(getattr(described, "drops", described), method.name)
        fields: Fields = record._fields(evolution, states, described, case)
        return fields

    state = np.array(evolution.start, dtype=float)
    described = evolution.describe(state[None])
    guards.check_threshold(getattr(described, "drops", described), case.threshold)
    opening = record._fields(without_rates, state[None], described, case)
    first = opening["moments"] if opening["spectra"] is None else opening["spectra"]
    if earlier:
        start, state = state, environment._resumed(earlier.final_state, state)
        guards.check_same_layout(earlier, state, start, first)
    kept = [opening[name] for name in ("moments", "spectra") if opening[name] is not None]
    guards.check_size(evolution, kept, duration, times.size)
    guards.check_kernel(kernel, first, case)
    if not earlier and not evolution.spread:  # a random solver has particles, and no grid
        environment._check_start(first, method.name)
    marching = evolution
    if series_only:
        describe = evolution.outline or evolution.describe
        marching = attrs.evolve(without_rates, describe=describe, outline=None)

    before = cpu_time() - began + (earlier.cpu_seconds if earlier else 0.0)

    def finish(ahead: Array | None, spent: float) -> Fields:
        resumed, chunks = cpu_time(), []
        for states, fields in _march(marching, state, spans, ahead, fields_of, until, progress):
            chunks.append(fields)
            last = states[-1].copy()
        series = _join(chunks)
        series["time"] = times[: len(series["moments"].cloud_water)].copy()
        if (drift := record._water_drift(series, water, case)) > 1e-9:
            warn(
                f"{method.name!r} does not conserve water: the total is off by up to {drift:.3g} "
                f"of itself. Tell its author; `sbrp check {method.name}` tests it."
            )
        if isinstance(method, BulkScheme):
            method.check_states(series["moments"], kernel)
        environment._check_run(series)
        if earlier:
            series = _join([{name: getattr(earlier, name) for name in series}, series])
        spent += cpu_time() - resumed + before
        return {**series, "case": case, "cpu_seconds": spent, "final_state": last}

    return PreparedRun(marching, state, spans, until, finish)


def _march(
    evolution: Evolution,
    state: Array,
    spans: Array,
    ahead: Array | None,
    fields_of: Callable[[Array, Evolution], Fields],
    until: float | None,
    progress: Progress | None,
) -> Iterator[tuple[Array, Fields]]:
    """Batches of states with their fields, each beginning with the last of the one before.

    They end at the first output at which `until` of the water is rain.
    """
    done = 0

    def report(outputs: int) -> None:
        if progress:
            progress(outputs / spans.size)

    if not spans.size:
        yield state[None], fields_of(state[None], evolution)
    while done < spans.size:
        # Looking at the rain costs more than a fast solver's step, so look after each batch of
        # outputs and drop any excess.
        size = max(16, done // 2) if until or progress else spans.size
        batch = spans[done : done + min(size, _BATCH_BYTES // max(state.nbytes, 1) + 1)]
        if (done or ahead is None) and isinstance(advance := evolution.advance, BatchedAdvance):
            most = batch if progress else spans[done:][: AHEAD_BYTES // state.nbytes + 1]
            (ahead,) = advance.together([advance], [state], [most], [until or math.inf])
        if ahead is not None and len(ahead):
            later, ahead = ahead, None
        elif evolution.advance_through:
            later = evolution.advance_through(state.copy(), batch)
        else:
            later = _one_by_one(evolution, state, batch, done, report)
        states = np.concatenate([state[None], later])
        fields = fields_of(states, evolution)
        if until and (reached := _rain_fraction(fields["moments"]) >= until).any():
            kept = states[: int(reached.argmax()) + 1]
            yield kept, fields if len(kept) == len(states) else fields_of(kept, evolution)
            return
        yield states, fields
        state, done = states[-1], done + len(later)
        report(done)


def _one_by_one(
    evolution: Evolution, state: Array, spans: Array, done: int, report: Callable[[int], None]
) -> Array:
    """`advance_through` for a method that has only `advance`."""
    states = np.empty((spans.size, *state.shape))
    for index, seconds in enumerate(spans.tolist()):
        if index:
            report(done + index)
        state = states[index] = evolution.advance(np.array(state), seconds)
    return states


@functools.lru_cache(maxsize=1)  # the members of a sweep share it
def _schedule(start: float, duration: float, every: float) -> tuple[Array, Array]:
    times = output_times(start, duration, every)
    spans = np.diff(times)
    return times, spans


def output_times(start: float, duration: float, every: float) -> Array:
    guards.check_outputs(duration / every)
    count = math.ceil(duration / every * (1 - 1e-12))
    return np.append(start + every * np.arange(count), start + duration)


def _rain_fraction(moments: BulkState) -> Array:
    """That of the slowest member at each time; with no water there is nothing to wait for."""
    fraction = np.where(moments.cloud_water > 0, moments.rain_fraction, 1.0)
    return fraction if fraction.ndim == 1 else fraction.min(axis=1)


def _join(chunks: list[Any]) -> Any:
    """Series end to end; each begins with the last output of the one before."""
    last = chunks[-1]
    if len(chunks) == 1 or any(chunk is None for chunk in chunks):
        return last if len(chunks) == 1 else None
    if isinstance(last, np.ndarray):
        return np.concatenate([chunks[0], *(chunk[1:] for chunk in chunks[1:])])
    if isinstance(last, dict):
        return {
            key: last[key] if key in _SAME_AT_ALL_TIMES else _join([chunk[key] for chunk in chunks])
            for key in last
        }
    fields = _join([attrs.asdict(chunk, recurse=False) for chunk in chunks])
    return (
        unchecked_state(*fields.values()) if isinstance(last, BulkState) else type(last)(**fields)
    )
