"""Time steps chosen by their error."""

import math
from collections.abc import Callable

from sbrp_core._base.errors import InputError
from sbrp_core._base.quantities import Array
from sbrp_core._model.evolution import equal_steps

_SAFETY = 0.9
_MOST_SHRINKING, _MOST_GROWTH = 0.1, 4.0
_MOST_ATTEMPTS = 10**5  # between two outputs


def controlled_steps(
    attempt: Callable[[Array, float], tuple[Array, float]],
    state: Array,
    seconds: float,
    guess: float,
    *,
    order: int,
    longest: float = math.inf,
) -> tuple[Array, float]:
    """Advance a state by `seconds` in steps as long as their error allows.

    ``attempt(state, dt)`` leaves its argument alone, and returns the state `dt` later with that
    step's error in units of the tolerance. The error goes as ``dt**order``; a step whose error is
    above 1, or NaN, is tried again shorter. The first step tried is `guess`.

    Returns the later state and the next guess, which belongs in the solver's state.
    """
    for _ in range(_MOST_ATTEMPTS):
        count, dt = equal_steps(seconds, min(guess, longest))
        later, error = attempt(state, dt)
        factor = _SAFETY * max(error, 1e-30) ** (-1 / order) if math.isfinite(error) else 0.0
        # A step that was cut short to end on an output says nothing against the longer guess.
        guess = min(dt * max(factor, _MOST_SHRINKING), max(dt * _MOST_GROWTH, guess))
        if error <= 1:
            if count == 1:
                return later, guess
            state, seconds = later, seconds - dt
        elif dt < 1e-30 * seconds:
            break
    raise InputError(
        f"The spectrum changes too fast to follow: the step has fallen to {dt:.3g} s. Check the "
        "units of the kernel and the cloud, shorten the run or loosen the solver's tolerance."
    )
