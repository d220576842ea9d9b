"""The promises of a bulk scheme."""

import itertools
from collections.abc import Callable

import attrs
import numpy as np

from sbrp_core._base.quantities import Array
from sbrp_core._model.bulk import MOMENTS, RATES, BulkState
from sbrp_core._model.kernel import CollisionKernel
from sbrp_core._model.scheme import BulkScheme
from sbrp_core._runs.simulate import simulate
from sbrp_core._spectra.distributions import Gamma
from sbrp_core.testing._shared import (
    ROUND_OFF,
    require,
    require_closed_budget,
    require_same_when_resumed,
    same,
)

_RAINING = (1e8, 1e-3, 1e4, 1e-4)  # in the order of MOMENTS
_OF_RAIN_ALONE = ("rain_self_collection", "breakup_raindrops")
_LARGEST_JUMP = 0.1  # between neighbours 1 % apart, as a share of the rate's greatest value


def _answers(scheme: BulkScheme, kernel: CollisionKernel, state: BulkState) -> dict[str, Array]:
    """Every rate, and every moment a step later."""
    rates, later = scheme.rates(state, kernel), scheme.step(state, kernel, 30.0)
    return attrs.asdict(rates) | {f"the next {name}": getattr(later, name) for name in MOMENTS}


def _require_sound_step(
    scheme: BulkScheme, kernel: CollisionKernel, state: BulkState, dt: float
) -> None:
    later = scheme.step(state, kernel, dt)
    for name in MOMENTS:
        values = getattr(later, name)
        sound = np.isfinite(values).all() and values.min() >= 0
        require(sound, f"{name} is negative, NaN or infinite after a step of {dt:g} s.")
    nearest = scheme.realizable(later)
    for moment, values in later.extra.items():
        require(same(values, nearest.extra[moment]), f"no spectrum has the next {moment.name}.")
    water = np.maximum(state.cloud_water + state.rain_water, 0)
    kept = same(later.cloud_water + later.rain_water, water, ROUND_OFF)
    require(kept, f"a step of {dt:g} s changes the total water.")


def conservation(scheme: BulkScheme, kernel: CollisionKernel) -> None:
    """With 2 g/m³ of each class, 600 s steps and runs stay positive and keep their water."""
    cloud = Gamma(water=2e-3, radius=12e-6) + Gamma(water=2e-3, radius=300e-6)
    start = BulkState.from_spectrum(cloud, extra=scheme.extra_moments)
    _require_sound_step(scheme, kernel, start, 600)
    run = simulate(cloud, kernel, attrs.evolve(scheme, dt=600), 1800, 600)
    require_closed_budget(run, cloud.water)


def zero_moments(scheme: BulkScheme, kernel: CollisionKernel) -> None:
    """Rates and steps are finite at every mix of ordinary, zero and round-off negative moments."""
    mixes = itertools.product(*((value, 0.0, -1e-12) for value in _RAINING))
    state = BulkState(*np.transpose(list(mixes)))
    scheme.rates(state, kernel)  # which refuses a rate that is negative, NaN or infinite
    _require_sound_step(scheme, kernel, state, 30)


def empty_classes(scheme: BulkScheme, kernel: CollisionKernel) -> None:
    """No process takes from a class that is empty."""
    without_cloud = scheme.rates(BulkState(0, 0, *_RAINING[2:]), kernel)
    for name in RATES:
        rate = getattr(without_cloud, name)
        idle = name in _OF_RAIN_ALONE or rate == 0
        require(idle, f"{name} is {rate:.3g} where there is no cloud. It must be zero.")
    without_rain = scheme.rates(BulkState(*_RAINING[:2]), kernel)
    for name in _OF_RAIN_ALONE:
        rate = getattr(without_rain, name)
        require(rate == 0, f"{name} is {rate:.3g} without rain. It must be zero.")


def first_rain(scheme: BulkScheme, kernel: CollisionKernel) -> None:
    """No rate jumps as rain water goes from zero, through 1e-20, to 1e-6 kg/m³."""
    water = np.append(0, np.geomspace(1e-20, 1e-6, 3200))
    number = water * _RAINING[2] / _RAINING[3]
    rates = scheme.rates(BulkState(*_RAINING[:2], number, water), kernel)
    for name in RATES:
        values = getattr(rates, name)
        at = np.abs(np.diff(values)).argmax()
        require(
            abs(values[at + 1] - values[at]) <= _LARGEST_JUMP * values.max(),
            f"{name} jumps from {values[at]:.3g} to {values[at + 1]:.3g} as rain water passes "
            f"{water[at + 1]:.3g} kg/m3. Use the formula's limit in place of a cut-off.",
        )


def single_precision(scheme: BulkScheme, kernel: CollisionKernel) -> None:
    """A float32 state with 1e9 droplets per m³ gives the float64 answer."""
    single = np.array([1e9, *_RAINING[1:]], dtype=np.float32)
    exact = _answers(scheme, kernel, BulkState(*single.astype(float)))
    for name, value in _answers(scheme, kernel, BulkState(*single)).items():
        close = np.isclose(value, exact[name], rtol=1e-5, atol=np.finfo(np.float32).tiny)
        require(close, f"{name} is {value:.6g} in float32 and {exact[name]:.6g} in float64.")


def array_shapes(scheme: BulkScheme, kernel: CollisionKernel) -> None:
    """A cell has the same rates and step alone as in an array of any shape."""
    factors = np.random.default_rng(0).uniform(0.3, 3, (6, len(_RAINING)))
    cells = factors * _RAINING
    alone = [_answers(scheme, kernel, BulkState(*cell)) for cell in cells]
    for shape in (6,), (3, 1, 2), (0, 2):
        count = int(np.prod(shape))
        state = BulkState(*cells[:count].T.reshape(len(_RAINING), *shape))
        for name, values in _answers(scheme, kernel, state).items():
            require(
                same(values, np.reshape([cell[name] for cell in alone[:count]], shape)),
                f"{name} of a cell changes when it is part of an array of shape {shape}. Use "
                "only elementwise operations.",
            )


def resuming(scheme: BulkScheme, kernel: CollisionKernel) -> None:
    """A run that is resumed halfway repeats the unbroken run."""
    require_same_when_resumed(scheme, kernel)


CHECKS: list[Callable[..., None]] = [
    conservation,
    zero_moments,
    empty_classes,
    first_rain,
    single_precision,
    array_shapes,
    resuming,
]
