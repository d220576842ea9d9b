"""Stochastic gradient descent by SOAP: Adam's method in the eigenbasis of Shampoo's preconditioner.

The closure's inputs are nearly collinear and its outputs act together, which Adam alone takes many
times longer to resolve.
See "SOAP: Improving and Stabilizing Shampoo using Adam".
"""

import collections
import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, final

import numpy as np

from sbrp_core import Array
from sbrp_core.numerics import thread_pool

_MOMENTUM, _MEMORY = 0.97, 0.99
_REFRESH = 10  # steps between eigendecompositions
_WARM_UP = 20  # steps over which the learning rate rises to its full value
_LARGEST_GRADIENT = 4.0  # times the median of an objective's recent norms
_FEWEST_NORMS = 3  # before which that median is not trusted, and the objective has no effect
_DIVERGED, _WINDOW = 6.0, 30  # times the least loss, as a median over this many steps


@final
class _MatrixState:
    def __init__(self, matrix: Array) -> None:
        self.mean, self.square = np.zeros((2, *matrix.shape))
        self.covariances = [np.zeros((size, size)) for size in matrix.shape]
        self.left, self.right = (np.eye(size) for size in matrix.shape)

    def direction(self, gradient: Array, step: int) -> Array:
        for covariance, side in zip(self.covariances, (gradient, gradient.T), strict=True):
            covariance += (1 - _MEMORY) * (side @ side.T - covariance)
        if step % _REFRESH == 1:
            left, right = (np.linalg.eigh(covariance)[1] for covariance in self.covariances)
            self.square = (left.T @ self.left) ** 2 @ self.square @ (self.right.T @ right) ** 2
            self.left, self.right = left, right
        self.mean += (1 - _MOMENTUM) * (gradient - self.mean)
        self.square += (1 - _MEMORY) * ((self.left.T @ gradient @ self.right) ** 2 - self.square)
        mean = self.left.T @ self.mean @ self.right / (1 - _MOMENTUM**step)
        size = np.sqrt(self.square / (1 - _MEMORY**step))
        direction: Array = self.left @ (mean / (size + 1e-6 * size.max() + 1e-100)) @ self.right.T
        return direction


@final
class _Soap:
    """Changes these matrices in place."""

    def __init__(self, matrices: Sequence[Array]) -> None:
        self.matrices, self._steps = matrices, 0
        self._states = [_MatrixState(matrix) for matrix in matrices]

    def step(self, gradients: Sequence[Array], rate: float) -> None:
        self._steps += 1
        rate *= min(self._steps / _WARM_UP, 1)
        for matrix, state, gradient in zip(self.matrices, self._states, gradients, strict=True):
            matrix -= rate * state.direction(gradient, self._steps)


class Gradient(NamedTuple):
    """A loss, and its derivative by each matrix, under the matrix's `id`."""

    loss: float
    by_matrix: dict[int, Any]

    @property
    def norm(self) -> float:
        return math.sqrt(sum(np.vdot(part, part) for part in self.by_matrix.values()))


class Objective(NamedTuple):
    """A term of the loss."""

    gradient: Callable[[np.random.Generator], Gradient]
    """On a random batch."""
    weight: float
    every: int = 1
    """A costly one takes part only in every so many steps."""


def descend(
    matrices: Sequence[Array],
    objectives: Sequence[Objective],
    rates: Array,
    random: np.random.Generator,
    progress: Callable[[float], object],
) -> None:
    """Change the matrices in place, by a step at each learning rate.

    The objectives run side by side on threads. The result does not depend on how many there are.
    If the loss diverges, the descent goes back to where it was least, and on at half the rates.
    """
    streams, optimiser, factor = random.spawn(len(objectives)), _Soap(matrices), 1.0
    losses = collections.deque[float](maxlen=_WINDOW)
    norms = [collections.deque[float](maxlen=_WINDOW) for _ in objectives]
    least, best = math.inf, [matrix.copy() for matrix in matrices]
    with thread_pool() as pool:
        for step, rate in enumerate(rates.tolist()):
            due = [
                index for index, objective in enumerate(objectives) if step % objective.every == 0
            ]
            found = pool.map(lambda index: objectives[index].gradient(streams[index]), due)
            total, loss = {id(matrix): np.zeros_like(matrix) for matrix in matrices}, 0.0
            for index, gradient in zip(due, found, strict=True):
                own = {key: part for key, part in gradient.by_matrix.items() if key in total}
                size = Gradient(gradient.loss, own).norm
                loss += objectives[index].weight * gradient.loss
                if not 0 < size < math.inf:
                    continue
                norms[index].append(size)
                if len(norms[index]) < _FEWEST_NORMS:
                    continue
                # Now and then a long integration gives a huge gradient that means nothing. One of
                # those would swell the running squares, and so stall the rest of the descent.
                held = min(size, _LARGEST_GRADIENT * statistics.median_low(norms[index]))
                for key, part in own.items():
                    total[key] += part * (objectives[index].weight * held / size)
            losses.append(loss if loss < math.inf else math.inf)
            recent = statistics.median(losses) if len(losses) == _WINDOW else least
            if recent < least:
                least, best = recent, [matrix.copy() for matrix in matrices]
            if recent > _DIVERGED * least:
                for matrix, saved in zip(matrices, best, strict=True):
                    matrix[...] = saved
                optimiser, factor = _Soap(matrices), factor / 2
                losses.clear()
            else:
                optimiser.step(list(total.values()), factor * rate)
            progress((step + 1) / len(rates))
