"""The one loop that runs every method: output times, limits, progress and the water budget."""

import math
import time as clock
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias, TypeGuard, final

import attrs
import numpy as np

from sbrp_core._base.errors import PluginError, warn
from sbrp_core._base.quantities import Array
from sbrp_core._model.bulk import RATES, BulkState, ProcessRates, unchecked_state
from sbrp_core._model.case import Case
from sbrp_core._model.column import Column, typical_cloud
from sbrp_core._model.evolution import BatchedAdvance, Evolution
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.microphysics import Microphysics
from sbrp_core._model.profiles import Profiles
from sbrp_core._model.scheme import BulkScheme, declared_moments
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._records.column_history import BUDGET_SERIES
from sbrp_core._records.history import Record
from sbrp_core._runs import guards
from sbrp_core._spectra import bins
from sbrp_core._spectra.binned import Spectra
from sbrp_core._spectra.spectrum import Spectrum
from sbrp_core.numerics import ColumnModel

Progress: TypeAlias = Callable[[float], object]
"""Told the share of the work that is done, from 0 to 1."""
Described: TypeAlias = Spectra | BulkState | Profiles

_BATCH_BYTES = 2**24  # of states held at once; only their descriptions are kept
AHEAD_BYTES = 2**20  # of one run's states in a call of `BatchedAdvance.together`
_SAME_AT_ALL_TIMES = ("edges", "height_bounds")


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
    cloud: Spectrum | Column,
    kernel: CollisionKernel,
    method: SpectrumSolver | BulkScheme,
    *,
    duration: float,
    until: float | None,
    progress: Progress | None,
    earlier: Record | None = None,
    with_rates: bool = True,
) -> PreparedRun:
    """A case, from its start or on from an `earlier` run. It ends in the fields of a record."""
    # Before the clock starts, since the first moment imports scipy.
    water = (typical_cloud(cloud) if isinstance(cloud, Column) else cloud).moment(1)
    began = clock.thread_time()
    times = output_times(float(earlier.time[-1]) if earlier else 0.0, duration, case.every)
    evolution = _prepare(case, cloud, kernel, method)
    evolution = evolution if with_rates else attrs.evolve(evolution, rates=None)
    state = np.array(evolution.start, dtype=float)
    case, opening = attrs.evolve(case, spread=evolution.spread), evolution.describe(state[None])
    first = _kept(opening)
    if earlier:
        guards.check_same_layout(earlier, state, first)
        state = earlier.final_state
    members = [_moments(opening, case)] if _is_spectral_ensemble(opening) else []
    guards.check_size(evolution, [first, *members], duration, times.size)
    guards.check_kernel(kernel, first, case)
    on_grid = not earlier and not evolution.spread  # a random solver has particles instead
    if on_grid and isinstance(first, Spectra) and isinstance(cloud, Spectrum):
        guards.warn_of_unresolved_start(cloud, first, method.name)

    spans = np.diff(times)
    before = clock.thread_time() - began + (earlier.cpu_seconds if earlier else 0.0)

    def finish(ahead: Array | None, spent: float) -> dict[str, Any]:
        resumed, parts = clock.thread_time(), []
        for states, described in _march(evolution, state, spans, ahead, case, until, progress):
            guards.check_values(_drops(described), method.name)
            parts.append(_series(evolution, states, described, case))
            last = states[-1].copy()
        series = _join(parts)
        series["time"] = times[: len(series["moments"].cloud_water)]
        _check_budget(series, water, case)
        if isinstance(method, BulkScheme):
            method.check_states(series["moments"], kernel)
        if series["spectra"] is not None and isinstance(cloud, Spectrum):
            guards.warn_of_overflow(series["spectra"], water)
        if earlier:
            series = _join([{name: getattr(earlier, name) for name in series}, series])
        spent += clock.thread_time() - resumed + before
        return {**series, "case": case, "cpu_seconds": spent, "final_state": last}

    return PreparedRun(evolution, state, spans, until, finish)


def _drops(described: Described) -> Spectra | BulkState:
    return described.drops if isinstance(described, Profiles) else described


def _is_spectral_ensemble(described: Described) -> TypeGuard[Spectra]:
    return isinstance(described, Spectra) and described.water.ndim == 3


def _kept(described: Described) -> Spectra | BulkState:
    """Of an ensemble of spectra only the mean, since all of them could fill the memory."""
    if _is_spectral_ensemble(described):
        amounts = (described.number, described.water, described.overflow)
        return Spectra(described.edges, *(amount.mean(axis=1) for amount in amounts))
    return _drops(described)


def _series(evolution: Evolution, states: Array, found: Described, case: Case) -> dict[str, Any]:
    """The fields of a record that these states give."""
    drops = _kept(found)
    series = {
        "moments": _moments(found, case),
        "spectra": drops if isinstance(drops, Spectra) else None,
    }
    if not isinstance(found, Profiles):
        return series | {"rates": _rates(evolution, states)}
    return series | {it: getattr(found, it) for it in ("height_bounds", "vapour", *BUDGET_SERIES)}


def _rates(evolution: Evolution, states: Array) -> ProcessRates | None:
    """The method's rates, each as a series even if it was left out or given as one number."""
    if evolution.rates is None:
        return None
    rates = evolution.rates(states)
    constant = (name for name in RATES if np.ndim(getattr(rates, name)) == 0)
    return attrs.evolve(rates, **{it: np.full(len(states), getattr(rates, it)) for it in constant})


def _march(
    evolution: Evolution,
    state: Array,
    spans: Array,
    ahead: Array | None,
    case: Case,
    until: float | None,
    progress: Progress | None,
) -> Iterator[tuple[Array, Described]]:
    """Batches of states with their description, each beginning with the last of the one before.

    They end at the first output at which `until` of the water is rain.
    """
    done = 0

    def report(outputs: int) -> None:
        if progress:
            progress(outputs / spans.size)

    if not spans.size:
        yield state[None], evolution.describe(state[None])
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
        described = evolution.describe(states)
        if until and (reached := _rain_fraction(described, case) >= until).any():
            kept = states[: int(reached.argmax()) + 1]
            yield kept, described if len(kept) == len(states) else evolution.describe(kept)
            return
        yield states, described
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


def output_times(start: float, duration: float, every: float) -> Array:
    guards.check_outputs(duration / every)
    count = math.ceil(duration / every * (1 - 1e-12))
    return np.append(start + every * np.arange(count), start + duration)


def _prepare(
    case: Case,
    cloud: Spectrum | Column,
    kernel: CollisionKernel,
    method: SpectrumSolver | BulkScheme,
) -> Evolution:
    if isinstance(cloud, Column):
        physics: object = method.prepare_column(cloud, kernel, case.threshold)
        if not isinstance(physics, Microphysics):
            raise PluginError(f"{method.name!r} must return a Microphysics from prepare_column.")
        return ColumnModel(cloud, kernel, physics).evolution()
    if isinstance(method, BulkScheme):
        extra = declared_moments(method)
        method.check_cloud(cloud, kernel)
        start = BulkState.from_spectrum(cloud, case.threshold, case.air_density, extra)
        evolution: object = method.prepare(start, kernel, case.threshold)
    else:
        evolution = method.prepare(cloud, kernel, case.threshold)
    if not isinstance(evolution, Evolution):
        raise PluginError(f"{method.name!r} must return an Evolution from prepare.")
    return evolution


def _moments(described: Described, case: Case) -> BulkState:
    drops = _drops(described)
    if isinstance(drops, BulkState):
        return drops
    *others, rain = bins.split(drops.edges, drops.number, drops.water, case.threshold)
    density = described.air_density if isinstance(described, Profiles) else case.air_density
    return unchecked_state(*others, rain + drops.overflow, np.full(rain.shape, density))


def _rain_fraction(described: Described, case: Case) -> Array:
    """That of the slowest member at each time; with no water there is nothing to wait for."""
    moments = _moments(described, case)
    fraction = np.where(moments.cloud_water > 0, moments.rain_fraction, 1.0)
    return fraction if fraction.ndim == 1 else fraction.min(axis=1)


def _check_budget(series: dict[str, Any], water: float, case: Case) -> None:
    name = case.method.name
    total, unit = series["moments"].cloud_water + series["moments"].rain_water, "kg/m3"
    if "vapour" in series:
        total = (total + series["vapour"]) @ np.diff(series["height_bounds"])
        total += series["accumulated_rain"] - series["supplied_water"]
        water, unit = total[0], "kg/m2"
    # A real volume of air holds the cloud's water only on average.
    drift = np.abs(total - (total[0] if case.spread == "physical" else water)).max()
    if drift > 1e-9 * water + 1e-300:
        warn(
            f"{name!r} does not conserve water: the total is off by up to {drift:.3g} {unit} of "
            f"{water:.3g}. Tell its author; `sbrp check {name}` tests it."
        )


def _join(parts: list[Any]) -> Any:
    """Series end to end; each begins with the last output of the one before."""
    last = parts[-1]
    if len(parts) == 1 or any(part is None for part in parts):
        return last if len(parts) == 1 else None
    if isinstance(last, np.ndarray):
        return np.concatenate([parts[0], *(part[1:] for part in parts[1:])])
    if isinstance(last, dict):
        return {
            key: last[key] if key in _SAME_AT_ALL_TIMES else _join([part[key] for part in parts])
            for key in last
        }
    fields = _join([attrs.asdict(part, recurse=False) for part in parts])
    return (
        unchecked_state(*fields.values()) if isinstance(last, BulkState) else type(last)(**fields)
    )
