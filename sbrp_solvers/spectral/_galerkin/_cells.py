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
from sbrp_solvers.spectral._galerkin._compiled import fill_bins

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
    each ψ, [cell, term, power of z]. `width` is in ln(mass).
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

        # A coefficient over the cell's water is a mean of ψ/x, so it lies within that range.
        _, shapes = self._shapes(self.basis, np.linspace(0, 1, 65))
        self.least, self.most = shapes.min(axis=1), shapes.max(axis=1)

        x, shapes = self._shapes(self.basis, (np.arange(parts)[:, None] + _NODES).ravel() / parts)
        self._number_weights, self._water_weights = (
            _WEIGHTS @ values.reshape(len(self), parts, -1, TERMS) / parts
            for values in (shapes / x[..., None], shapes)
        )
        inner = edges[:-1, None] * np.exp(self.width[:, None] / 3 * np.arange(parts) / parts)
        self._bin_edges = np.append(inner, edges[-1])
        self._bin_masses = sbrp.drop_mass(self._bin_edges)

    def __len__(self) -> int:
        return self.width.size

    def _shapes(self, basis: Array, positions: Array) -> tuple[Array, Array]:
        """The masses at these shares of each cell's width, [cell, position], and ψ/x there."""
        x = self.masses[:-1, None] * np.exp(self.width[:, None] * positions)
        z = (x - self.middle[:, None]) / self.half[:, None]
        return x, _powers(z) @ basis.mT / x[..., None]

    def numbers(self, coefficients: Array) -> Array:
        """Each cell's number from its first two coefficients, [..., cell, 2]."""
        weights = self._number_weights.sum(axis=1)
        return coefficients[..., 0] * weights[:, 0] + coefficients[..., 1] * weights[:, 1]

    def misfit(self, cloud: sbrp.Spectrum) -> Array:
        """The water that each cell's curve would put in the wrong bins."""
        moments = [cloud.moments_between(self.edges, order) for order in range(TERMS)]
        fitted = (self._water_weights @ self._coefficients(moments)[..., None])[..., 0]
        water = cloud.moments_between(self._bin_edges, 1).reshape(fitted.shape)
        misplaced: Array = np.abs(fitted - water).sum(axis=1)
        return misplaced

    def state(self, cloud: sbrp.Spectrum) -> Array:
        """The cloud's coefficients, cell by cell, then its overflow and room for a step guess."""
        number, water, overflow = project(cloud, self.edges)
        higher = [cloud.moments_between(self.edges, order) for order in range(2, TERMS)]
        below = cloud.moments_between([0, self.edges[0]], 1)[0]
        for order, moment in enumerate(higher, start=2):
            moment[0] += below * self.masses[0] ** (order - 1)
        coefficients = self._coefficients([number, water, *higher])
        coefficients[:, 0] = water
        return np.append(coefficients, [overflow, 0])

    def spectra(self, states: Array) -> sbrp.Spectra:
        """The spectra of such states, [time, state]."""
        states = np.ascontiguousarray(states)
        held = fill_bins(states, self._number_weights, self._water_weights, self._bin_masses)
        return sbrp.Spectra(self._bin_edges.copy(), *held, states[:, -2].copy())

    def _coefficients(self, moments: list[Array]) -> Array:
        of_z = []
        for _ in range(TERMS):
            of_z.append(moments[0])
            moments = [(high - self.middle * low) / self.half for low, high in pairwise(moments)]
        coefficients: Array = np.einsum("ctp,pc->ct", self.basis, of_z)
        return coefficients
