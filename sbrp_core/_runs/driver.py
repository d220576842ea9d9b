"""The one loop that runs every method: output times, limits, progress and the water budget."""

import math
import time as clock
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np

from sbrp_core._model import bins
from sbrp_core._model.binned import Spectra
from sbrp_core._model.bulk import MOMENTS, RATES, BulkState, ProcessRates, unchecked_state
from sbrp_core._model.case import Case
from sbrp_core._model.drops import Array
from sbrp_core._model.errors import PluginError, warn
from sbrp_core._model.evolution import Evolution
from sbrp_core._model.history import History, HistoryFields
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._model.solver import SpectrumSolver
from sbrp_core._model.spectrum import Spectrum
from sbrp_core._runs import guards

Progress: TypeAlias = Callable[[float], object]
"""Told the share of the work that is done, from 0 to 1."""


def drive(
    case: Case,
    cloud: Spectrum,
    kernel: CollisionKernel,
    method: SpectrumSolver | BulkScheme,
    *,
    duration: float,
    until: float | None,
    progress: Progress | None,
    earlier: History | None = None,
) -> HistoryFields:
    """Run a case, from its start or on from an `earlier` run."""
    water = cloud.moment(1)  # before the clock starts, since the first moment imports scipy
    began = clock.thread_time()
    times = output_times(float(earlier.time[-1]) if earlier else 0.0, duration, case.every)
    evolution = _prepare(case, cloud, kernel, method)
    state = np.array(evolution.start, dtype=float)
    first = evolution.describe(state[None])
    if earlier:
        guards.check_same_layout(earlier, state, first)
        state = earlier.final_state
    guards.check_size(evolution, first, duration, times.size)
    guards.check_kernel(kernel, first, case)
    if not earlier and isinstance(first, Spectra):
        guards.warn_of_unresolved_start(cloud, first, method.name)

    stacked = _march(evolution, state, times, case, until, progress)
    described = evolution.describe(stacked)
    guards.check_values(described, method.name)
    moments = _moments(described, case)
    spectra = described if isinstance(described, Spectra) else None
    _check_budget(moments, water, method.name)
    if spectra is not None:
        guards.warn_of_overflow(spectra, water)
    time, rates = times[: len(stacked)], _rates(evolution, stacked)
    if earlier:
        time, moments = _join(earlier.time, time), _join(earlier.moments, moments)
        spectra, rates = _join(earlier.spectra, spectra), _join(earlier.rates, rates)
    return HistoryFields(
        case=case,
        time=time,
        moments=moments,
        spectra=spectra,
        rates=rates,
        cpu_seconds=clock.thread_time() - began + (earlier.cpu_seconds if earlier else 0.0),
        final_state=stacked[-1].copy(),
    )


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
    times: Array,
    case: Case,
    until: float | None,
    progress: Progress | None,
) -> Array:
    """The state at each output time, up to the first at which `until` of the water is rain."""
    spans = np.diff(times)

    def report(outputs: int) -> None:
        if progress:
            progress(outputs / spans.size)

    batches, done = [state[None]], 0
    while done < spans.size:
        # Looking at the rain costs more than a fast solver's step, so look after each batch of
        # outputs and drop any excess.
        size = max(16, done // 2) if until or progress else spans.size
        previous, batch = batches[-1][-1], spans[done : done + size]
        if evolution.advance_through:
            batches.append(evolution.advance_through(previous.copy(), batch))
        else:
            batches.append(_one_by_one(evolution, previous, batch, done, report))
        if until:
            latest = np.concatenate([batches[-2][-1:], batches[-1]])
            reached = _rain_fraction(evolution.describe(latest), case) >= until
            if reached.any():
                return np.concatenate(batches)[: done + int(reached.argmax()) + 1]
        done += batch.size
        report(done)
    return np.concatenate(batches)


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
    case: Case, cloud: Spectrum, kernel: CollisionKernel, method: SpectrumSolver | BulkScheme
) -> Evolution:
    if isinstance(method, BulkScheme):
        start = BulkState.from_spectrum(cloud, case.threshold, case.air_density)
        evolution: object = method.prepare(start, kernel, case.threshold)
    else:
        evolution = method.prepare(cloud, kernel, case.threshold)
    if not isinstance(evolution, Evolution):
        raise PluginError(f"{method.name!r} must return an Evolution from prepare.")
    return evolution


def _moments(described: Spectra | BulkState, case: Case) -> BulkState:
    if isinstance(described, BulkState):
        return described
    *others, rain = bins.split(described.edges, described.number, described.water, case.threshold)
    return unchecked_state(
        *others, rain + described.overflow, np.full(rain.shape, case.air_density)
    )


def _rain_fraction(described: Spectra | BulkState, case: Case) -> Array:
    """That of the slowest member at each time; with no water there is nothing to wait for."""
    moments = _moments(described, case)
    fraction = np.where(moments.cloud_water > 0, moments.rain_fraction, 1.0)
    return fraction if fraction.ndim == 1 else fraction.min(axis=1)


def _check_budget(moments: BulkState, water: float, name: str) -> None:
    drift = np.abs(moments.cloud_water + moments.rain_water - water).max()
    if drift > 1e-9 * water + 1e-300:
        warn(
            f"{name!r} does not conserve water: the total is off by up to {drift:.3g} kg/m3 of "
            f"{water:.3g}. Tell its author; `sbrp check {name}` tests it."
        )


def _join(earlier: Any, later: Any) -> Any:
    """Two series end to end; the later one begins with the last output of the earlier."""
    if earlier is None or later is None:
        return None
    if isinstance(later, np.ndarray):
        return np.concatenate([earlier, later[1:]])
    if isinstance(later, BulkState):
        names = (*MOMENTS, "air_density")
        return unchecked_state(*(_join(getattr(earlier, it), getattr(later, it)) for it in names))
    series = [name for name in attrs.fields_dict(type(later)) if name != "edges"]
    return attrs.evolve(
        later, **{it: _join(getattr(earlier, it), getattr(later, it)) for it in series}
    )
