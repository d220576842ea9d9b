"""The time step that every bulk scheme shares: positive and conservative at any length."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sbrp_core._model.bulk import (
    HEAVIEST_MEAN,
    LIGHTEST_MEAN,
    BulkState,
    ProcessRates,
    ratio,
    unchecked_state,
)
from sbrp_core._model.drops import Array

# Water below this, far less than a molecule per m3, takes no part, so no power of it underflows.
_TRACE = 1e-40


class _Pace(NamedTuple):
    """Rates in the form that the step averages: three loss frequencies (1/s) and two sources."""

    cloud_water_loss: Array
    cloud_number_loss: Array
    rain_number_loss: Array
    new_raindrops: Array
    new_rain_water: Array


def without_negatives(state: BulkState) -> BulkState:
    """The state with round-off negatives at zero; the other class makes up a water deficit."""
    cloud, rain = state.cloud_water, state.rain_water
    return unchecked_state(
        np.maximum(state.cloud_number, 0),
        np.maximum(cloud + np.minimum(rain, 0), 0),
        np.maximum(state.rain_number, 0),
        np.maximum(rain + np.minimum(cloud, 0), 0),
        state.air_density,
    )


def as_schemes_see(state: BulkState) -> BulkState:
    """The state with each number moved as little as gives its water a possible mean mass."""
    arrays = []
    for number, held in (
        (state.cloud_number, state.cloud_water),
        (state.rain_number, state.rain_water),
    ):
        water = held * (held > _TRACE)
        arrays += [
            np.minimum(np.maximum(number, water / HEAVIEST_MEAN), water / LIGHTEST_MEAN),
            water,
        ]
    return unchecked_state(*arrays, state.air_density)


def _pace(state: BulkState, rates_at: Callable[[BulkState], ProcessRates]) -> _Pace:
    seen = as_schemes_see(state)
    rates = rates_at(seen)
    transfer = rates.rain_water_tendency
    return _Pace(
        _frequency(transfer, seen.cloud_water),
        _frequency(-rates.cloud_number_tendency, seen.cloud_number),
        _frequency(rates.rain_self_collection, seen.rain_number),
        rates.autoconversion_raindrops,
        transfer,
    )


def _frequency(loss: Array, amount: Array) -> Array:
    return loss / np.maximum(amount, 1e-100)


def _relax(state: BulkState, pace: _Pace, dt: float | Array) -> BulkState:
    """Exponential decay at a frozen pace; new raindrops come with the water actually moved."""
    depletion = -dt * pace.cloud_water_loss
    moved = -state.cloud_water * np.expm1(depletion)
    born = moved * ratio(pace.new_raindrops, pace.new_rain_water)
    thinning = np.minimum(-dt * pace.rain_number_loss, -1e-300)
    return unchecked_state(
        state.cloud_number * np.exp(-dt * pace.cloud_number_loss),
        state.cloud_water * np.exp(depletion),
        state.rain_number * np.exp(thinning) + born * (np.expm1(thinning) / thinning),
        state.rain_water + moved,
        state.air_density,
    )


def positive_step(
    state: BulkState, rates_at: Callable[[BulkState], ProcessRates], dt: float | Array
) -> BulkState:
    """Advance a state by `dt` seconds under any rates, calling `rates_at` four times.

    This is the classical Runge–Kutta method applied to loss frequencies, with exponential decay in
    place of subtraction. Nothing goes negative and water is conserved, at any `dt`. It is second
    order in rain number and fourth order in the cloud's decay.
    """
    start = without_negatives(state)
    first = _pace(start, rates_at)
    second = _pace(_relax(start, first, dt / 2), rates_at)
    third = _pace(_relax(start, second, dt / 2), rates_at)
    fourth = _pace(_relax(start, third, dt), rates_at)
    stages = zip(first, second, third, fourth, strict=True)
    return _relax(start, _Pace(*((a + 2 * (b + c) + d) / 6 for a, b, c, d in stages)), dt)
