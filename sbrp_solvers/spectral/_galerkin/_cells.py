"""The cells of the Galerkin method, and the functions that describe the spectrum in each.

In a cell, dm/dln x is a combination of 1/x, 1, x and x². The four coefficients are moments
∫ ψ(x) n(x) dx, where the ψ are cubics with ψ/x orthonormal over ln x. The first ψ is x, so the
first coefficient is the cell's water; the second brings in 1, so the two give its number. Both
are among the test functions, which is why water and number follow their exact budgets.
"""

from itertools import pairwise
from typing import final

import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.numerics import project

TERMS = 4


def gauss(count: int) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


_NODES, _WEIGHTS = gauss(12)


def _powers(z: Array) -> Array:
    """1, z, z² and z³ along a new last axis."""
    result = np.empty((*z.shape, TERMS))
    result[..., 0], result[..., 1] = 1, z
    np.multiply(z, z, out=result[..., 2])
    np.multiply(result[..., 2], z, out=result[..., 3])
    return result


@final
class Cells:
    """Cells between the radii `edges`, each reported as `parts` bins.

    A mass in a cell is ``middle + half * z`` with |z| ≤ 1, and `basis` holds the coefficients of
    each ψ, [cell, term, power of z]. `width` is in ln(mass). The weights, [cell, bin, term], give
    the bins' number and water, and `to_number` the cell's number.
    """

    def __init__(self, edges: Array, parts: int):
        self.edges, self.masses = edges, sbrp.drop_mass(edges)
        self.middle, self.half = (self.masses[1:] + self.masses[:-1]) / 2, np.diff(self.masses) / 2
        self.width = np.log(self.masses[1:] / self.masses[:-1])

        # Orthonormalise x, z, z² and z³ in that order.
        raw = self.middle[:, None, None] * np.eye(TERMS)
        raw[:, 0, 1] = self.half
        _, shapes = self._shapes(raw, _NODES)
        gram = shapes.mT @ (shapes * _WEIGHTS[:, None])
        self.basis: Array = np.linalg.solve(np.linalg.cholesky(gram), raw)
        self.basis[:, 0] = raw[:, 0]

        x, shapes = self._shapes(self.basis, (np.arange(parts)[:, None] + _NODES).ravel() / parts)
        self.number_weights, self.water_weights = (
            _WEIGHTS @ values.reshape(len(self), parts, -1, TERMS) / parts
            for values in (shapes / x[..., None], shapes)
        )
        self.to_number = self.number_weights.sum(axis=1)
        inner = edges[:-1, None] * np.exp(self.width[:, None] / 3 * np.arange(parts) / parts)
        self.bin_edges = np.append(inner, edges[-1])
        self.bin_masses = sbrp.drop_mass(self.bin_edges)

    def __len__(self) -> int:
        return self.width.size

    def _shapes(self, basis: Array, positions: Array) -> tuple[Array, Array]:
        """The masses at these shares of each cell's width, [cell, position], and ψ/x there."""
        x = self.masses[:-1, None] * np.exp(self.width[:, None] * positions)
        z = (x - self.middle[:, None]) / self.half[:, None]
        return x, _powers(z) @ basis.mT / x[..., None]

    def fit(self, cloud: sbrp.Spectrum) -> tuple[Array, Array]:
        """The coefficients of the drops on the grid, and the water that each cell misplaces."""
        water = cloud.moments_between(self.bin_edges, 1).reshape(len(self), -1)
        moments = [
            water.sum(axis=1) if order == 1 else cloud.moments_between(self.edges, order)
            for order in range(TERMS)
        ]
        coefficients = self._coefficients(moments)
        fitted = np.einsum("cbt,ct->cb", self.water_weights, coefficients)
        return coefficients, np.abs(fitted - water).sum(axis=1)

    def state(self, cloud: sbrp.Spectrum, coefficients: Array) -> Array:
        """Those coefficients with the water from below the grid, the overflow, and a step guess."""
        _, water, overflow = project(cloud, self.edges)
        state = np.append(coefficients, [overflow, 0])
        below = max(water[0] - state[0], 0)
        state[:TERMS] += below / self.masses[0] * (self.basis[0] @ _powers(np.array(-1.0)))
        return state

    def _coefficients(self, moments: list[Array]) -> Array:
        of_z = []
        for _ in range(TERMS):
            of_z.append(moments[0])
            moments = [(high - self.middle * low) / self.half for low, high in pairwise(moments)]
        coefficients: Array = np.einsum("ctp,pc->ct", self.basis, of_z)
        return coefficients
