"""Robust nonlinear least squares, for any closure's parameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import sbrp_core as sbrp

_LOSS_SCALE = 2.0  # of the pseudo-Huber loss: larger residuals count by their size, not its square
_MOST_REJECTED_STEPS = 10


class Residuals(NamedTuple):
    """A problem at one set of parameters."""

    data: sbrp.Array
    """Weighted errors, which take the robust loss. NaN rejects the parameters."""
    penalty: sbrp.Array
    """Regularisation terms, which are squared."""
    jacobian: Callable[[], sbrp.Array]
    """[residual, parameter], for `data` and then `penalty`. Called only at accepted parameters."""

    @property
    def values(self) -> sbrp.Array:
        return np.append(self.data, self.penalty)

    @property
    def cost(self) -> float:
        with np.errstate(all="ignore"):
            loss = 2 * _LOSS_SCALE**2 * (np.hypot(1, self.data / _LOSS_SCALE) - 1).sum()
        return float(loss + self.penalty @ self.penalty)

    @property
    def robust_weights(self) -> sbrp.Array:
        """The factors that make plain least squares agree with `cost` in its gradient."""
        return np.append(np.hypot(1, self.data / _LOSS_SCALE) ** -0.5, np.ones(self.penalty.size))


class Solution(NamedTuple):
    parameters: sbrp.Array
    cost: float
    damping: float
    """To start a further fit with."""


def levenberg_marquardt(
    residuals_at: Callable[[sbrp.Array], Residuals],
    parameters: sbrp.Array,
    iterations: int,
    *,
    damping: float = 1e-3,
    progress: Callable[[float], object] = lambda _: None,
) -> Solution:
    """Levenberg–Marquardt with geodesic acceleration, estimated from each trial step.

    It ends after so many accepted steps, or when no damping lowers the cost. The damping is
    relative to the mean diagonal of JᵀJ, so the parameters should be of like size.
    """
    current = residuals_at(parameters)
    for iteration in range(iterations):
        weights = current.robust_weights
        jacobian = weights[:, None] * current.jacobian()
        hessian, gradient = jacobian.T @ jacobian, jacobian.T @ (weights * current.values)
        for _ in range(_MOST_REJECTED_STEPS):
            damped = hessian + damping * hessian.diagonal().mean() * np.eye(parameters.size)
            step = -np.linalg.solve(damped, gradient)
            proposal = parameters + step
            trial = residuals_at(proposal)
            second_order = weights * (trial.values - current.values) - jacobian @ step
            acceleration = -np.linalg.solve(damped, jacobian.T @ np.nan_to_num(second_order))
            if acceleration @ acceleration < step @ step:
                accelerated = residuals_at(proposal + acceleration)
                if accelerated.cost < trial.cost:
                    proposal, trial = proposal + acceleration, accelerated
            if trial.cost < current.cost:
                break
            damping *= 4
        else:
            break
        gain_ratio = (trial.cost - current.cost) / (step @ (2 * gradient + hessian @ step))
        damping /= 3 if gain_ratio > 0.75 else 1.5 if gain_ratio > 0.4 else 0.7
        parameters, current = proposal, trial
        progress((iteration + 1) / iterations)
    return Solution(parameters, current.cost, damping)
