"""Least squares for the network's parameters, through the time integration."""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._formula import Formula, describe
from sbrp_solvers.closure.calibration._network import OUTPUTS, Network
from sbrp_solvers.closure.calibration._paths import integrate
from sbrp_solvers.closure.calibration._prior import Prior
from sbrp_solvers.closure.calibration._targets import ARRIVALS, Targets, coordinates

_NUDGE = 1e-6
_OUTLIER = 2.0  # residuals beyond this count by their size rather than its square
_MOST_RETREATS = 10


class _Attempt(NamedTuple):
    cost: float
    formula: Formula
    misses: sbrp.Array
    path: sbrp.Array


def fit(
    start: Formula,
    prior: Prior,
    targets: Targets,
    iterations: int,
    progress: Callable[[float], object],
) -> Formula:
    """Levenberg–Marquardt, with a second-order correction that follows a curved valley."""

    def attempt(parameters: sbrp.Array) -> _Attempt:
        formula = attrs.evolve(start, network=Network.from_vector(parameters))
        with np.errstate(all="ignore"):  # a wild trial costs NaN, and is turned down
            steps = np.repeat(targets.steps / parts, parts, axis=0)
            path = integrate(lambda it: formula.rates(it, targets.nu), targets.start, steps)
            path = path[:, ::parts]
            misses = (targets.weights * (coordinates(path[:, ARRIVALS]) - targets.wanted)).ravel()
            cost = 2 * _OUTLIER**2 * (np.hypot(1, misses / _OUTLIER) - 1).sum()
        strains = prior.strains(formula.network)
        return _Attempt(float(cost + strains @ strains), formula, np.append(misses, strains), path)

    parts, damping = 1, 1e-3
    best = attempt(start.network.vector)
    for iteration in range(iterations):
        parameters = best.formula.network.vector
        if iteration == iterations // 2:
            # From here the fit is close enough to start making up for its own step error.
            parts = 2
            best = attempt(parameters)
        trust = np.hypot(1, best.misses / _OUTLIER) ** -0.5
        trust[targets.wanted.size :] = 1
        slopes = trust[:, None] * np.vstack(
            [_slopes(best.formula, targets, best.path), prior.slopes(best.formula.network)]
        )
        curvature, gradient = slopes.T @ slopes, slopes.T @ (trust * best.misses)
        for _ in range(_MOST_RETREATS):
            damped = curvature + damping * curvature.diagonal().mean() * np.eye(parameters.size)
            step = -np.linalg.solve(damped, gradient)
            trial = attempt(parameters + step)
            bend = trust * (trial.misses - best.misses) - slopes @ step
            correction = np.linalg.solve(damped, slopes.T @ np.nan_to_num(bend))
            if correction @ correction < step @ step:
                trial = min(trial, attempt(parameters + step - correction), key=lambda it: it.cost)
            if trial.cost < best.cost:
                break
            damping *= 4
        else:
            break
        agreement = (trial.cost - best.cost) / (step @ (2 * gradient + curvature @ step))
        damping /= 3 if agreement > 0.75 else 1.5 if agreement > 0.4 else 0.7
        best = trial
        progress((iteration + 1) / iterations)
    return best.formula


def _slopes(formula: Formula, targets: Targets, path: sbrp.Array) -> sbrp.Array:
    """The residuals' slopes, [residual, parameter], from the tangent of each step.

    All steps are disturbed at once, in each coordinate and each of the network's outputs, so the
    cost hardly grows with the number of parameters.
    """
    before = path[:, :-1]
    rain = before[3] / (before[1] + before[3])
    disturbed = np.repeat(before[:, None], 4 + OUTPUTS, axis=1)
    disturbed[1, 1] *= 1 - _NUDGE * rain
    disturbed[3, 1] *= 1 + _NUDGE * (1 - rain)
    disturbed[0, 2] *= 1 + _NUDGE
    disturbed[2, 3] *= 1 + _NUDGE
    nudges = _NUDGE * np.eye(OUTPUTS, 4 + OUTPUTS, 4)[..., None, None]
    after = integrate(
        lambda state: formula.coefficients(state, targets.nu, nudges).rates(state),
        disturbed,
        targets.steps[None],
    )
    moved = coordinates(after[:, 1])
    tangent = np.moveaxis(moved[1:] - moved[0], 0, -1) / _NUDGE
    midway = sbrp.BulkState(*(before + path[:, 1:]) / 2)
    inputs = formula.inputs(midway, describe(midway, targets.nu, formula.threshold))
    slopes = formula.network.chain(inputs, tangent[..., 3:])
    for step in range(1, len(slopes)):
        slopes[step] += tangent[step, ..., :3] @ slopes[step - 1]
    weighted: sbrp.Array = slopes[ARRIVALS - 1] * targets.weights[..., None]
    return weighted.reshape(-1, slopes.shape[-1])
