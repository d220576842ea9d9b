"""The four-moment closure: the paper's equations, with coefficients from a small neural network."""

from typing import Any, NamedTuple, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import name_nodes
from sbrp_solvers.closure._equations import KernelValues, closure_rates
from sbrp_solvers.fitting._kernel_table import KernelTable

INPUTS, HIDDEN_UNITS, OUTPUTS = 4, 16, 6
TERMS = 1 + INPUTS + HIDDEN_UNITS

# Fractions of the water below which a class no longer affects the coefficients.
LITTLE_RAIN, LITTLE_CLOUD = 1e-4, 1e-2
# Each input saturates smoothly at this many half-widths from the middle of its range.
INPUT_BOUND = 3.0


@final
@attrs.frozen(eq=False)
class Network:
    """A network with one hidden layer of units 1/(1 + z²). Bounded inputs give bounded outputs."""

    hidden_weights: sbrp.Array
    """z for each unit, from 1 and the inputs: [unit, 1 + input]."""
    output_weights: sbrp.Array
    """The outputs from 1, the inputs and the units: [output, term]."""

    @classmethod
    def from_vector(cls, parameters: sbrp.Array) -> "Network":
        """The inverse of `vector`."""
        hidden, output = np.split(parameters, [HIDDEN_UNITS * (1 + INPUTS)])
        return cls(hidden.reshape(HIDDEN_UNITS, -1), output.reshape(OUTPUTS, -1))

    @property
    def vector(self) -> sbrp.Array:
        """All parameters in one row."""
        return np.concatenate([self.hidden_weights.ravel(), self.output_weights.ravel()])

    def __call__(self, inputs: sbrp.Array) -> sbrp.Array:
        """[output, ...] from [1 + input, ...], whose first entry is 1."""
        units = 1 / (1 + np.tensordot(self.hidden_weights, inputs, 1) ** 2)
        return np.tensordot(self.output_weights, np.concatenate([inputs, units]), 1)

    def parameter_jacobian(self, inputs: sbrp.Array, by_output: sbrp.Array) -> sbrp.Array:
        """By the chain rule, [..., quantity, parameter] from [..., quantity, output]."""
        augmented = np.moveaxis(inputs, 0, -1)[..., None, :]
        z = augmented @ self.hidden_weights.T
        units = 1 / (1 + z**2)
        by_z = (by_output @ self.output_weights[:, 1 + INPUTS :]) * (-2 * z * units**2)
        terms = np.concatenate([augmented, units], axis=-1)
        parts = (
            by_z[..., None] * augmented[..., None, :],
            by_output[..., None] * terms[..., None, :],
        )
        return np.concatenate([part.reshape(*by_output.shape[:-1], -1) for part in parts], axis=-1)


class Coefficients(NamedTuple):
    """The closure's dimensionless coefficients at a state, and the kernel values they multiply."""

    a: sbrp.Array
    """Raindrops made by autoconversion, over ½ K_cc N_c²."""
    b: sbrp.Array
    """Autoconversion, over K_cc q_c N_c."""
    s: sbrp.Array
    """Rain self-collection, over K_rr N_r²."""
    accretion: sbrp.Array
    """Accretion, over K_cr q_c N_r."""
    accretion_droplets: sbrp.Array
    """Droplets lost to accretion, over K_cr N_c N_r."""
    cloud_self_collection: sbrp.Array
    """Cloud self-collection, over ½ K_cc N_c²."""
    k_cc: sbrp.Array
    """K_cc in m³/s. Like K_cr and K_rr, it is averaged around the mean masses."""
    k_cr: sbrp.Array
    k_rr: sbrp.Array

    @property
    def mu_1n(self) -> sbrp.Array:
        """The paper's μ_1n, ½ − a."""
        return 0.5 - self.a

    @property
    def mu_1m(self) -> sbrp.Array:
        """The paper's μ_1m, ½ − b."""
        return 0.5 - self.b

    @property
    def mu_4nc(self) -> sbrp.Array:
        """The paper's μ_4nc, ¾ − s."""
        return 0.75 - self.s

    def rates(self, state: sbrp.BulkState) -> sbrp.ProcessRates:
        """Each process as a coefficient, times a kernel value, times a product of moments."""
        return closure_rates(
            state,
            KernelValues(self.k_cc, self.k_cr, self.k_rr),
            self.a,
            self.b,
            self.s,
            accretion=self.accretion,
            accretion_droplets=self.accretion_droplets,
            cloud_self_collection=self.cloud_self_collection,
        )


def features_of(state: sbrp.BulkState, nu: float | sbrp.Array, threshold: float) -> sbrp.Array:
    """All that the coefficients depend on, none of which changes with the amount of water.

    These are ln(x_c/x*), ln(x_r/x*), the log-odds of rain, and the droplets' relative dispersion
    in mass.
    """
    separation_mass, rain = sbrp.drop_mass(threshold), state.rain_fraction
    return np.stack(
        [
            np.log(state.cloud_mass / separation_mass),
            np.log(state.rain_mass / separation_mass),
            np.log((rain + LITTLE_RAIN) / (1 - rain + LITTLE_CLOUD)),
            np.ones_like(rain) / np.sqrt(nu + 1),
        ],
    )


@final
@attrs.frozen(eq=False)
class Formula:
    """Everything that the rates depend on, apart from the state and ν."""

    threshold: float
    table: KernelTable
    middle: sbrp.Array
    """The middle of the fitted range of each quantity that `features_of` gives."""
    half_width: sbrp.Array
    network: Network

    def inputs(self, state: sbrp.BulkState, features: sbrp.Array) -> sbrp.Array:
        """The network's inputs, after a leading 1. They are bounded at any state."""
        each = zip(features, self.middle, self.half_width, strict=True)
        scaled = np.stack([(feature - middle) * (1 / half) for feature, middle, half in each])
        cloud_size, rain_size, *others = scaled / np.sqrt(1 + scaled**2 * INPUT_BOUND**-2)
        # A class's mean mass means nothing once the class is empty.
        rain = state.rain_fraction
        cloud_size = cloud_size * ((1 - rain) / (1 - rain + LITTLE_CLOUD))
        rain_size = rain_size * (rain / (rain + LITTLE_RAIN))
        return np.stack([np.ones_like(rain), cloud_size, rain_size, *others])

    def coefficients(
        self, state: sbrp.BulkState, nu: float | sbrp.Array, shift: float | sbrp.Array = 0.0
    ) -> Coefficients:
        """The coefficients. For finite differences, the fit adds a `shift` to the outputs."""
        return self._coefficients(state, nu, shift, folded=False)

    def _coefficients(
        self, state: sbrp.BulkState, nu: float | sbrp.Array, shift: Any, *, folded: bool
    ) -> Coefficients:
        """If `folded`, the table's values go into the coefficients, which saves exponentials."""
        features = features_of(state, nu, self.threshold)
        outputs = self.network(self.inputs(state, features)) + shift
        logarithms, table = outputs[:-1], np.stack(self.table.at(features[0], features[1]))
        if folded:
            logarithms = logarithms + table[[0, 1, 1, 0, 2]]
        conversion, accretion, droplets, cloud_collection, rain_collection = np.exp(logarithms)
        cloud_cloud, cloud_rain, rain_rain = (1.0, 1.0, 1.0) if folded else np.exp(table)
        cloud_mass, rain_mass = state.cloud_mass, state.rain_mass
        size = cloud_mass / sbrp.drop_mass(self.threshold)
        b = conversion * size / (1 + size)
        new_drop = 2 - 1 / (1 + outputs[-1] ** 2)  # its mass over x*
        name_nodes(locals())
        return Coefficients(
            a=2 * b * size / new_drop,
            b=b,
            s=rain_collection / 2,
            accretion=accretion,
            accretion_droplets=droplets,
            cloud_self_collection=cloud_collection,
            k_cc=cloud_cloud * cloud_mass,
            k_cr=cloud_rain * rain_mass,
            k_rr=rain_rain * rain_mass,
        )

    def rates(self, state: sbrp.BulkState, nu: float | sbrp.Array) -> sbrp.ProcessRates:
        """The process rates."""
        return self._coefficients(state, nu, 0.0, folded=True).rates(state)
