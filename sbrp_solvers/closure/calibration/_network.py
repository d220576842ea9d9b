"""How the six coefficients depend on the state: a linear law plus a few smooth ridges."""

from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp

INPUTS, RIDGES, OUTPUTS = 4, 16, 6
TERMS = 1 + INPUTS + RIDGES


@final
@attrs.frozen(eq=False)
class Network:
    """A network with one hidden layer of units 1/(1 + z²). Bounded inputs give bounded outputs."""

    ridges: sbrp.Array
    """z for each unit, from 1 and the inputs: [unit, 1 + input]."""
    weights: sbrp.Array
    """The outputs from 1, the inputs and the units: [output, term]."""

    @classmethod
    def from_vector(cls, parameters: sbrp.Array) -> "Network":
        """The inverse of `vector`."""
        ridges, weights = np.split(parameters, [RIDGES * (1 + INPUTS)])
        return cls(ridges.reshape(RIDGES, -1), weights.reshape(OUTPUTS, -1))

    @property
    def vector(self) -> sbrp.Array:
        """All parameters in one row."""
        return np.concatenate([self.ridges.ravel(), self.weights.ravel()])

    def __call__(self, inputs: sbrp.Array) -> sbrp.Array:
        """[output, ...] from [1 + input, ...], whose first entry is 1."""
        flat = inputs.reshape(1 + INPUTS, -1)
        units = 1 / (1 + (self.ridges @ flat) ** 2)
        outputs = self.weights[:, : 1 + INPUTS] @ flat + self.weights[:, 1 + INPUTS :] @ units
        return outputs.reshape(OUTPUTS, *inputs.shape[1:])

    def chain(self, inputs: sbrp.Array, slopes: sbrp.Array) -> sbrp.Array:
        """Turn slopes by output, [..., quantity, output], into slopes by parameter."""
        given = np.moveaxis(inputs, 0, -1)[..., None, :]
        z = given @ self.ridges.T
        units = 1 / (1 + z**2)
        by_z = (slopes @ self.weights[:, 1 + INPUTS :]) * (-2 * z * units**2)
        terms = np.concatenate([given, units], axis=-1)
        parts = by_z[..., None] * given[..., None, :], slopes[..., None] * terms[..., None, :]
        return np.concatenate([part.reshape(*slopes.shape[:-1], -1) for part in parts], axis=-1)
