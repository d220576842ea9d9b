"""What a solver or scheme hands to an environment, and the processes that follow from it.

All of them are NumPy that `trace` can follow.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, final

import attrs
import numpy as np

from sbrp_core._base.errors import InputError
from sbrp_core._base.quantities import Array, strip_unit
from sbrp_core._model.bulk import BulkState
from sbrp_core._physics import moist_air
from sbrp_core._physics.drops import drop_mass
from sbrp_core._physics.fall_speed import fall_speed_of
from sbrp_core._spectra.binned import Spectra
from sbrp_core._spectra.spectrum import Spectrum
from sbrp_core._tracing.traced import Traced

ACTIVATION_RADIUS = 3e-6  # m, of the mean mass of new droplets
ACTIVATION_MASS = float(drop_mass(ACTIVATION_RADIUS))


@final
@attrs.frozen(eq=False, kw_only=True)
class Microphysics:
    """A method's processes. The environment does the rest.

    Each element of its state is a weighted sum of the spectrum, such as a bin's water or a moment,
    so an environment can move, mix and add states. `states` are [element, cell], per m³, and a
    function may overwrite them. Other arguments have one value for each cell.
    """

    state_of: Callable[[Spectrum], Array]
    """The state for a spectrum, [element]."""
    describe: Callable[[Array, Array], Spectra | BulkState]
    """``describe(states, air_density)`` for states [element, ...]."""
    water: Array
    """The water in kg in a unit of each element."""
    number: Array
    """The drops in a unit of each element."""
    in_cloud: Array
    """The share of each element that lies below the threshold."""
    collide: Callable[[Array, Array, Array], Array]
    """``collide(states, seconds, air_density)`` returns the later states."""
    fall_speeds: Array | Callable[[Array], Array]
    """The speed in m/s at which each element falls, or a function of `states` that gives it."""
    uptake: Callable[[Array], Array]
    """The water that the drops take up as r² grows, ∫ f (dx/dr²) n dx, with the ventilation f."""
    grow: Callable[[Array, Array, Array], Array]
    """``grow(states, growth, broadening)`` returns the states after each drop's r² has gained
    f × `growth`. Where that is positive, the variance of r² also gains `broadening` × `growth` ×
    the droplets' mean r². Drops that evaporate entirely are gone."""
    repair: Callable[[Array], Array] | None = None
    """Restores, after falling at speeds that depend on the state, what must hold between
    elements. It keeps the water."""
    dt: float | None = None
    """The longest step in s that `collide` takes, if it does not subdivide on its own."""
    substep: float | None = None
    """The step in s into which it does subdivide, so that an endless run can be refused."""
    traceable: bool = False
    """Whether `collide`, `fall_speeds`, `uptake`, `grow` and `repair` may be tried with `trace`."""

    def activate(
        self, states: Array, excess: Array, nuclei: Array, droplets: Array
    ) -> tuple[Array, Array]:
        """The states and the `nuclei` after activation.

        `droplets` is the state of all the droplets that the air can activate, and `nuclei` the
        share of those that is left. They take no more water than the `excess`, in kg/m³.
        """
        share = np.minimum(np.maximum(excess, 0) / (self.water @ droplets), nuclei)
        return (states + share * droplets if anywhere(share) else states), nuclei - share

    def broaden(self, states: Array, growth: Array, dispersion: Any) -> Array:
        """`grow`, with the broadening that holds growing droplets at this relative dispersion."""
        # Broadening takes up water too, which the mean growth gives up.
        kept = 1 - 2 * dispersion**2
        growth = np.where(growth > 0, kept * growth, growth)
        return self.grow(states, growth, 8 * dispersion**2 / kept)

    def condense(
        self,
        states: Array,
        nuclei: Array,
        droplets: Array,
        dispersion: Any,
        air: "MoistAir",
        dormant: Any = None,
    ) -> tuple[Array, Array, Array]:
        """A step of activation, and of condensation or evaporation.

        Returns the states, the `nuclei`, to which those of evaporated drops go back, and the water
        in kg/m³ that the drops gained. Activation leaves the share `dormant` of all nuclei.
        """
        before = self.water @ states
        excess = (air.vapour - air.saturation) * air.density / air.psychrometric
        if dormant is None:
            states, nuclei = self.activate(states, excess, nuclei, droplets)
        else:
            dormant = np.minimum(dormant, nuclei)
            states, nuclei = self.activate(states, excess, nuclei - dormant, droplets)
            nuclei = nuclei + dormant
        water, number = self.water @ states, self.number @ states
        air = air._replace(saturation=air.saturation / air.psychrometric)
        growth = growth_in_step(water, self.uptake(states), excess - (water - before), air)
        states = self.broaden(states, growth, dispersion)
        # At a cloud's edge, moments that no spectrum had can take up far more than there is.
        after, most = self.water @ states, 1.001 * before + 1.5 * np.maximum(excess, 0)
        if anywhere(over := after > most + 1e-100):
            states = states * np.where(over, most / np.maximum(after, 1e-100), 1)
            after = self.water @ states
        gone = np.maximum(number - self.number @ states, 0) / (self.number @ droplets)
        return states, np.minimum(nuclei + gone, 1), after - before


class MoistAir(NamedTuple):
    """The air of each cell during a step of condensation."""

    seconds: Any
    """The length of the step."""
    density: Any
    """In kg/m³."""
    vapour: Any
    """The mixing ratio."""
    saturation: Any
    """The saturation mixing ratio."""
    growth_coefficient: Any
    """G in r dr/dt = G f S, in m²/s."""
    psychrometric: Any = 1.0
    """1 + (L/cₚ) dqₛ/dT: how much latent heat lessens the vapour that can condense."""

    @classmethod
    def at(
        cls,
        seconds: Any,
        density: Any,
        vapour: Any,
        temperature: Any,
        pressure: Any,
        heating: Any = moist_air.HEATING,
    ) -> "MoistAir":
        """From its state in SI. Each kg/kg that condenses warms it by `heating` kelvin."""
        # Where water would boil the formula changes its sign, and is too large for any cloud.
        saturation = abs(moist_air.saturation_mixing_ratio(temperature, pressure))
        coefficient = moist_air.growth_coefficient(temperature, pressure)
        slope = moist_air.saturation_slope(temperature, saturation)
        return cls(seconds, density, vapour, saturation, coefficient, 1 + heating * slope)


def anywhere(values: Array) -> bool:
    """Whether a process may be at work. A trace must assume so."""
    return isinstance(values, Traced) or bool(values.any())


def growth_in_step(water: Array, uptake: Array, excess: Array, air: Any) -> Array:
    """The gain in r², 2 G S Δt, with the supersaturation S at the end of the step.

    `excess` is the vapour above saturation. Like the water and its uptake, it is per m³. Newton's
    method finds S, with the water that drops of one size would take up. `air` has the
    fields of `MoistAir`.
    """
    per_excess = 2 * air.growth_coefficient * air.seconds / (air.saturation * air.density)
    per_surface = uptake / (1.5 * water + 1e-100)
    growth: Array = per_excess * excess / (1 + per_excess * uptake)
    for _ in range(2):
        radius = np.sqrt(np.maximum(1 + per_surface * growth, 1e-100))
        residual = growth - per_excess * (excess - water * (radius**3 - 1))
        growth = growth - residual / (1 + per_excess * uptake * radius)
    return growth


def speeds(environment: Any, kernel: object, radii: Array) -> Array:
    """The speeds at which single drops fall in this environment, checked."""
    found = (environment.fall_speed or fall_speed_of(kernel))(radii.ravel())
    values = np.broadcast_to(np.asarray(strip_unit(found, "fall_speed", "m/s"), float), radii.size)
    if not ((values >= 0) & (values < 100)).all():
        raise InputError("fall_speed must give speeds from 0 to 100 m/s, for radii in m.")
    return values.reshape(radii.shape)
