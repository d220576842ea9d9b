"""What the closure should do where no cloud in the ensemble goes."""

from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._clouds import WATER, scattered
from sbrp_solvers.closure.calibration._formula import Formula, describe
from sbrp_solvers.closure.calibration._network import INPUTS, OUTPUTS, RIDGES, TERMS, Network

_STATES = 150
_PULL = 0.6  # the residual for each unit by which a parameter leaves the plain network
_HOLD = np.array([0.25, 0.6, 0.6, 0.4, 0.6, 1.0])  # the same for each output at each state


def _plain() -> Network:
    """The paper's own coefficients, apart from autoconversion."""
    weights = np.zeros((OUTPUTS, TERMS))
    weights[0, 3] = 2.0  # autoconversion speeds up as the droplets' tail grows, and rain with it
    weights[-1, 0] = 0.5  # new raindrops are little above the threshold
    return Network(np.zeros((RIDGES, 1 + INPUTS)), weights)


def first_guess() -> Network:
    """The plain network, with units that lie in all directions but have no weight yet."""
    ridges = 0.7 * np.random.default_rng(1512).standard_normal((RIDGES, 1 + INPUTS))
    return attrs.evolve(_plain(), ridges=ridges)


@final
@attrs.frozen(eq=False)
class Prior:
    """Weak residuals at states of every kind, and on the parameters themselves.

    They hold each coefficient near the plain network's. Autoconversion has no such value, so it is
    held near that of the same droplets without rain, or of the smallest in the fitted range.
    """

    inputs: sbrp.Array
    rainless_inputs: sbrp.Array

    @classmethod
    def around(cls, formula: Formula) -> "Prior":
        """At states far to either side of those that the formula is scaled to."""
        droplet, drop, amount, shape = scattered(_STATES, 4).T
        separation_mass = sbrp.drop_mass(formula.threshold)
        cloud_mass = separation_mass * np.exp(-9 * droplet)
        rain_mass = separation_mass * np.exp(12 * drop**2)
        rain = WATER / (1 + np.exp(12 - 17 * amount))
        cloud, nu = WATER - rain, 0.5 * 40**shape - 1
        smallest = np.exp(formula.middle[0] - formula.half_width[0])
        states = (
            sbrp.BulkState(cloud / cloud_mass, cloud, rain / rain_mass, rain),
            sbrp.BulkState(cloud / np.maximum(cloud_mass, separation_mass * smallest), cloud),
        )
        return cls(*(formula.inputs(it, describe(it, nu, formula.threshold)) for it in states))

    def strains(self, network: Network) -> sbrp.Array:
        """The residuals."""
        usual = _plain()(self.inputs)
        usual[0] = network(self.rainless_inputs)[0]
        held = _HOLD * (network(self.inputs) - usual).T
        return np.append(held, _PULL * (network.vector - _plain().vector))

    def slopes(self, network: Network) -> sbrp.Array:
        """Their slopes, [residual, parameter]."""
        by_output = np.tile(np.diag(_HOLD), (_STATES, 1, 1))
        held = network.chain(self.inputs, by_output)
        held[:, :1] -= network.chain(self.rainless_inputs, by_output[:, :1])
        return np.vstack([*held, _PULL * np.eye(held.shape[-1])])
