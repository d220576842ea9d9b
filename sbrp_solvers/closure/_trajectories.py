"""The four moments through time, for many clouds at once, and constants fitted to them."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core.numerics import crossing_time, positive_step, trace, unchecked_state

# Added before the logarithm, as fractions of each moment's peak, since rain may start from nothing.
_FLOORS = np.array([[1e-9], [1e-9], [1e-3], [1e-4]])
_TINY = 1e-200

# In units of the reference t50: even steps until past it, then longer ones for a late scheme.
_FIT_STEPS = np.concatenate([np.full(24, 1 / 20), 1.4 ** np.arange(1, 12) / 20])
_NUMBER_WEIGHT = 0.03  # of an error in N_c or N_r, beside one in t10 or t50
_PENALTY = 0.01  # on leaving the guess, which settles a constant that the data leave free
_LOG_BOUND = 10.0  # the most that a constant's logarithm may move
_DIFFERENCE_STEP = 1e-5


def moments_of(state: sbrp.BulkState | sbrp.Result) -> sbrp.Array:
    """N_c, q_c, N_r and q_r along a first axis; of a run with members, their mean."""
    return np.array([state.cloud_number, state.cloud_water, state.rain_number, state.rain_water])


def log_coordinates(moments: sbrp.Array) -> sbrp.Array:
    """ln(q_r/q_c), ln N_c and ln N_r along a last axis, from moments along the first."""
    cloud_number, cloud_water, rain_number, rain_water = np.log(np.maximum(moments, _TINY))
    return np.stack([rain_water - cloud_water, cloud_number, rain_number], axis=-1)


def integrate(
    rates: Callable[[sbrp.BulkState], sbrp.ProcessRates], start: sbrp.Array, steps: sbrp.Array
) -> sbrp.Array:
    """The moments, [moment, time, ...], of cells that each have their own step lengths."""
    states = [sbrp.BulkState(*start)]
    for dt in steps:
        states.append(positive_step(states[-1], rates, dt))
    return np.stack([moments_of(state) for state in states], axis=1)


def traced_integrator(
    rates: Callable[..., sbrp.ProcessRates], count: int
) -> Callable[..., sbrp.Array]:
    """`integrate` for ``rates(state, *parameters)``, with `count` parameters, without Python.

    It is called as ``(start, steps, *parameters)``, and follows matrices that change in place.
    """
    air = float(sbrp.BulkState(0, 0).air_density)

    def step(rows: Any) -> Any:
        state = unchecked_state(*rows[:4], air)
        return np.stack(positive_step(state, lambda stage: rates(stage, *rows[5:]), rows[4]).rows)

    program = trace(step, 5 + count)

    def run(start: sbrp.Array, steps: sbrp.Array, *parameters: ArrayLike) -> sbrp.Array:
        forcing = np.empty((len(steps), 1 + count, *start.shape[1:]))
        for row, values in enumerate((steps, *parameters)):
            forcing[:, row] = values
        return np.concatenate([start[None], program.iterate(start, forcing)]).swapaxes(0, 1)

    return run


@final
@attrs.frozen(eq=False)
class Trajectory:
    """One cloud's moments, as a cubic spline through their logarithms."""

    time: sbrp.Array
    start: sbrp.Array
    _floors: sbrp.Array
    _spline: Callable[[Any], sbrp.Array]

    @classmethod
    def through(cls, time: sbrp.Array, moments: sbrp.Array) -> "Trajectory":
        """The trajectory through these outputs, [moment, time]."""
        from scipy.interpolate import CubicSpline

        floors = _FLOORS * moments.max(axis=1, keepdims=True) + 1e-100
        spline = CubicSpline(time, np.log(moments + floors), axis=1)
        return cls(time, moments[:, 0], floors, spline)

    def at(self, times: ArrayLike) -> sbrp.Array:
        """[moment, time]."""
        return np.maximum(np.exp(self._spline(times)) - self._floors, 0)

    def onsets(self, fractions: ArrayLike) -> sbrp.Array:
        """When these fractions of the starting cloud water have become rain; infinity if never."""
        fine = np.interp(
            np.arange(0, self.time.size - 0.99, 1 / 8), range(self.time.size), self.time
        )
        _, cloud, _, rain = self.at(fine)
        converted = (rain - rain[0]) / max(cloud[0], 1e-100)
        times = [crossing_time(fine, converted, level) for level in np.ravel(fractions)]
        return np.where(np.isnan(times), np.inf, times).reshape(np.shape(fractions))


def fit_constants(
    rates: Callable[[sbrp.BulkState, sbrp.Array], sbrp.ProcessRates],
    references: Sequence[Trajectory],
    guess: Sequence[float],
) -> sbrp.Array:
    """The positive constants with which `rates(state, constants)` has the best t10 and t50.

    The state's last axis runs over the references. N_c and N_r count too, at the scheme's own t50,
    so that a late onset is not counted twice.
    """
    t10, t50 = np.transpose([reference.onsets([0.1, 0.5]) for reference in references])
    at_t50 = log_coordinates(
        np.hstack([reference.at([time]) for reference, time in zip(references, t50, strict=True)])
    )
    start = np.stack([reference.start for reference in references], axis=1)

    def residuals(constants: sbrp.Array) -> sbrp.Array:
        starts = np.repeat(start[:, None], constants.shape[1], axis=1)
        moments = integrate(
            lambda state: rates(state, constants[..., None]), starts, np.outer(_FIT_STEPS, t50)
        )
        moments[3] -= start[3]  # count only the rain that was made
        coordinates = log_coordinates(moments[:, 1:])
        (early, _), (late, reached) = _log_onset(coordinates, 0.1), _log_onset(coordinates, 0.5)
        numbers = _NUMBER_WEIGHT * (reached - at_t50)
        return np.hstack([early + np.log(t50 / t10), late, numbers[..., 1], numbers[..., 2]])

    return positive_least_squares(residuals, np.array(guess))


def positive_least_squares(
    residuals: Callable[[sbrp.Array], sbrp.Array], guess: sbrp.Array, highest: ArrayLike = np.inf
) -> sbrp.Array:
    """The positive constants that minimise `residuals`, which maps [constant, trial] to
    [trial, residual]. One call gives the finite differences too, at little more cost."""
    from scipy.optimize import least_squares

    perturbations = _DIFFERENCE_STEP * np.eye(guess.size, 1 + guess.size, 1)

    @functools.lru_cache(maxsize=1)
    def perturbed(*logs: float) -> sbrp.Array:
        trials = np.array(logs)[:, None] + perturbations
        return np.hstack([residuals(guess[:, None] * np.exp(trials)), _PENALTY * trials.T])

    def values(logs: sbrp.Array) -> sbrp.Array:
        return np.asarray(perturbed(*logs)[0])

    def jacobian(logs: sbrp.Array) -> sbrp.Array:
        return (perturbed(*logs)[1:] - values(logs)).T / _DIFFERENCE_STEP

    bounds = -_LOG_BOUND, np.minimum(_LOG_BOUND, np.log(highest) - np.log(guess))
    best = least_squares(values, np.zeros(guess.size), jacobian, bounds, ftol=3e-3, max_nfev=20)
    return np.asarray(guess * np.exp(best.x))


def _log_onset(coordinates: sbrp.Array, fraction: float) -> tuple[sbrp.Array, sbrp.Array]:
    """ln(t/t50) and the coordinates when a fraction is rain.

    Unlike `Trajectory.onsets` it extrapolates, so a scheme that never rains still has a gradient.
    """
    level, log_time = np.log(fraction / (1 - fraction)), np.log(_FIT_STEPS.cumsum())
    after = np.clip((coordinates[..., 0] < level).sum(axis=0), 1, len(coordinates) - 1)
    first, second = (
        np.take_along_axis(coordinates, step[None, ..., None], axis=0)[0]
        for step in (after - 1, after)
    )
    between = (level - first[..., 0]) / np.maximum(second[..., 0] - first[..., 0], 1e-2)
    return (
        log_time[after - 1] + between * np.diff(log_time)[after - 1],
        first + np.clip(between, 0, 1)[..., None] * (second - first),
    )
