"""Fitting a few constants, for schemes that may miss the onset by a wide margin."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._ensemble import Truth
from sbrp_solvers.closure.calibration._paths import integrate
from sbrp_solvers.closure.calibration._targets import coordinates

# In units of the true t50: even steps until past it, then longer ones for a late scheme.
_STEPS = np.concatenate([np.full(24, 1 / 20), 1.4 ** np.arange(1, 12) / 20])
_NUMBER_WEIGHT = 0.03  # of a miss in N_c or N_r, beside one in t10 or t50
_PULL = 0.01  # toward the guess, which settles a constant that the data leave free
_REACH = 10.0  # the most that a constant's logarithm may move
_NUDGE = 1e-5


def fit_constants(
    rates: Callable[[sbrp.BulkState, sbrp.Array, sbrp.Array], sbrp.ProcessRates],
    truths: Sequence[Truth],
    threshold: float,
    guess: Sequence[float],
) -> sbrp.Array:
    """The positive constants with which `rates(state, nu, constants)` has the best t10 and t50.

    The numbers count too, taken when the scheme itself is half way, so a late one is not hit twice.
    """
    from scipy.optimize import least_squares

    paths = [truth.path(threshold) for truth in truths]
    t10, t50 = np.transpose([path.times_of([0.1, 0.5]) for path in paths])
    halfway = coordinates(np.hstack([path.at([t]) for path, t in zip(paths, t50, strict=True)]))
    nu = np.array([truth.cloud.nu for truth in truths])
    start = np.stack([truth.cloud.start(threshold) for truth in truths], axis=1)
    nudges = _NUDGE * np.eye(len(guess), 1 + len(guess), 1)

    @functools.lru_cache(maxsize=1)
    def misses(*logs: float) -> sbrp.Array:
        """[trial, residual], at these constants and with each nudged in turn."""
        trials = np.array(logs)[:, None] + nudges
        constants = (np.array(guess)[:, None] * np.exp(trials))[..., None]
        starts = np.repeat(start[:, None], 1 + len(guess), axis=1)
        moments = integrate(lambda it: rates(it, nu, constants), starts, np.outer(_STEPS, t50))
        moments[3] -= start[3]  # count only the rain that was made
        path = coordinates(moments[:, 1:])
        (early, _), (late, there) = _reaching(path, 0.1), _reaching(path, 0.5)
        numbers = _NUMBER_WEIGHT * (there - halfway)
        return np.hstack(
            [early + np.log(t50 / t10), late, numbers[..., 1], numbers[..., 2], _PULL * trials.T]
        )

    def residuals(logs: sbrp.Array) -> sbrp.Array:
        return np.asarray(misses(*logs)[0])

    def slopes(logs: sbrp.Array) -> sbrp.Array:
        return (misses(*logs)[1:] - residuals(logs)).T / _NUDGE

    best = least_squares(
        residuals, np.zeros(len(guess)), slopes, bounds=(-_REACH, _REACH), ftol=3e-3, max_nfev=20
    )
    return np.asarray(guess * np.exp(best.x))


def _reaching(path: sbrp.Array, share: float) -> tuple[sbrp.Array, sbrp.Array]:
    """ln(t/t50) and the coordinates when a share is rain, along a straight line between steps."""
    level, log_time = np.log(share / (1 - share)), np.log(_STEPS.cumsum())
    after = np.clip((path[..., 0] < level).sum(axis=0), 1, len(path) - 1)
    first, second = (
        np.take_along_axis(path, step[None, ..., None], axis=0)[0] for step in (after - 1, after)
    )
    between = (level - first[..., 0]) / np.maximum(second[..., 0] - first[..., 0], 1e-2)
    return (
        log_time[after - 1] + between * np.diff(log_time)[after - 1],
        first + np.clip(between, 0, 1)[..., None] * (second - first),
    )
