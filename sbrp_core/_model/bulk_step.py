"""The time step that every bulk scheme shares: positive and conservative at any length."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._model.bulk import (
    HEAVIEST_MEAN,
    LIGHTEST_MEAN,
    BulkState,
    Moment,
    ProcessRates,
    ratio,
    unchecked_state,
)

ExtraRates: TypeAlias = Mapping[Moment, tuple[Array, Array]]
"""The gain and the loss of each extra moment in a second."""

# Water below this, far less than a molecule per m3, takes no part, so no power of it underflows.
_TRACE = 1e-40
_MOST_GROWTH = 10.0  # in the logarithm of a moment, in one step


def without_negatives(state: BulkState) -> BulkState:
    """The state with round-off negatives at zero; the other class makes up a water deficit."""
    cloud, rain = state.cloud_water, state.rain_water
    return unchecked_state(
        np.maximum(state.cloud_number, 0),
        np.maximum(cloud + np.minimum(rain, 0), 0),
        np.maximum(state.rain_number, 0),
        np.maximum(rain + np.minimum(cloud, 0), 0),
        state.air_density,
        state.extra,
    )


def realizable(state: BulkState) -> BulkState:
    """The nearest realizable state, whose moments are those of some spectrum.

    Water is kept. Each other moment, from the lowest order up, moves as little as it must.
    """
    arrays, extra = [], dict(state.extra)
    for category in ("cloud", "rain"):
        number, held = getattr(state, f"{category}_number"), getattr(state, f"{category}_water")
        water = held * (held > _TRACE)
        number = np.minimum(np.maximum(number, water / HEAVIEST_MEAN), water / LIGHTEST_MEAN)
        arrays += [number, water]
        # Lyapunov's inequality: the mean mass between two neighbouring orders never falls.
        lower, order, mass = water, 1.0, ratio(water, number)
        for moment in sorted(extra, key=lambda moment: moment.order):
            if moment.category == category:
                gap = moment.order - order
                extra[moment] = np.clip(
                    extra[moment], lower * mass**gap, lower * HEAVIEST_MEAN**gap
                )
                mass = ratio(extra[moment], lower) ** (1 / gap)
                lower, order = extra[moment], moment.order
    return unchecked_state(*arrays, state.air_density, extra)


def with_water_of(state: BulkState, found: BulkState) -> BulkState:
    """The realizable state that was `found`, with the traces of water that the budget counts."""
    return unchecked_state(
        found.cloud_number,
        state.cloud_water,
        found.rain_number,
        state.rain_water,
        state.air_density,
        found.extra,
    )


def frequencies(state: BulkState, rates: ProcessRates, extra: ExtraRates) -> list[Array]:
    """The rates in the form that the step averages: losses as frequencies (1/s), and gains."""
    transfer = rates.rain_water_tendency
    terms = [
        transfer / np.maximum(state.cloud_water, 1e-100),
        -rates.cloud_number_tendency / np.maximum(state.cloud_number, 1e-100),
        rates.rain_self_collection / np.maximum(state.rain_number, 1e-100),
        rates.autoconversion_raindrops,
        transfer,
        rates.breakup_raindrops,
    ]
    for moment, held in state.extra.items():
        gain, loss = extra[moment]
        per_held = 1 / np.maximum(held, 1e-250)
        # The droplets' tail grows about exponentially, whereas rain starts from nothing.
        terms += [gain if moment.category == "rain" else gain * per_held, loss * per_held]
    return terms


def _with_source(amount: Array, gained: Array, exponent: Array) -> Array:
    """Exponential decay, with a gain that comes evenly during the step."""
    exponent = np.minimum(exponent, -1e-300)
    later: Array = amount * np.exp(exponent) + gained * (np.expm1(exponent) / exponent)
    return later


def _exponential_update(state: BulkState, terms: Sequence[Array], dt: float | Array) -> BulkState:
    """A step with frozen frequencies. New raindrops come with the water that actually moves."""
    water_loss, droplet_loss, raindrop_loss, raindrop_gain, transfer, fragments, *extra = terms
    depletion = -dt * water_loss
    moved = -state.cloud_water * np.expm1(depletion)
    new_drops = moved * ratio(raindrop_gain, transfer)
    if not (isinstance(fragments, float) and fragments == 0):  # which a trace need not record
        new_drops = new_drops + dt * fragments
    pairs = zip(state.extra.items(), extra[::2], extra[1::2], strict=True)
    return unchecked_state(
        state.cloud_number * np.exp(-dt * droplet_loss),
        state.cloud_water * np.exp(depletion),
        _with_source(state.rain_number, new_drops, -dt * raindrop_loss),
        state.rain_water + moved,
        state.air_density,
        {
            key: _with_source(held, dt * gain, -dt * loss)
            if key.category == "rain"
            else held * np.exp(np.minimum(dt * (gain - loss), _MOST_GROWTH))
            for (key, held), gain, loss in pairs
        },
    )


def exponential_step(
    start: BulkState, stage: BulkState, rates: ProcessRates, extra: ExtraRates, dt: float | Array
) -> BulkState:
    """One stage of a scheme's step: `start` after `dt`, at the loss frequencies and the gains that
    the rates have at the realizable state `stage`. Each moment may be in any unit."""
    return _exponential_update(start, frequencies(stage, rates, extra), dt)


def runge_kutta_step(
    start: BulkState, terms_at: Callable[[BulkState], list[Array]], dt: float | Array, stages: int
) -> BulkState:
    """The midpoint method (2 stages) or the classical one (4), applied to `frequencies`."""
    first = terms_at(start)
    second = terms_at(_exponential_update(start, first, dt / 2))
    if stages == 2:
        return _exponential_update(start, second, dt)
    third = terms_at(_exponential_update(start, second, dt / 2))
    fourth = terms_at(_exponential_update(start, third, dt))
    each = zip(first, second, third, fourth, strict=True)
    return _exponential_update(start, [(a + 2 * (b + c) + d) / 6 for a, b, c, d in each], dt)


def positive_step(
    state: BulkState, rates_at: Callable[[BulkState], ProcessRates], dt: float | Array
) -> BulkState:
    """Advance the four moments by `dt` seconds under any rates, calling `rates_at` four times.

    This is the classical Runge–Kutta method applied to loss frequencies, with exponential decay in
    place of subtraction. Nothing goes negative and water is conserved, at any `dt`. It is second
    order in rain number and fourth order in the cloud's decay.
    """

    def terms_at(stage: BulkState) -> list[Array]:
        seen = realizable(stage)
        return frequencies(seen, rates_at(seen), {})

    start = unchecked_state(*without_negatives(state).rows[:4], state.air_density)
    return runge_kutta_step(start, terms_at, dt, 4)
