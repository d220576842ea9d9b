"""A closure's processes in a host's units. Each method is printed as a routine on a block of cells.

The physics is the `Microphysics` that a run and a fit use. `moments` are the host's, per kg of air,
and `m` the scaled moments per m³. `values` are those of the kernel's varied options.
"""

import functools
from typing import Any, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.numerics import (
    ACTIVATION_RADIUS,
    AerosolMode,
    Microphysics,
    MoistAir,
    name_nodes,
    routine,
    sedimentation_step,
)
from sbrp_solvers.aerosol._laws import abdul_razzak_ghan
from sbrp_solvers.fitting._ordinary import USUAL_DROPLETS
from sbrp_solvers.learned._formula import LONGEST_COLLISIONS, MOST_PARTS, Formula
from sbrp_solvers.learned._moments import (
    TINY,
    TRACE,
    USUAL_DISPERSION,
    Rows,
    joined,
    times,
)
from sbrp_solvers.learned._optics import effective_radius

REGENERATION = {"learned": 600.0, "multimoment": np.inf}
"""The time in s in which depleted nuclei return."""
# The radius of the droplet whose mass is the unit of the cloud's higher moments, if not the
# separation radius. It makes them about as large as the water or larger, so that no host's
# threshold for small values touches them.
UNIT_RADIUS = {"learned": 5e-6}

FASTEST_FALL = 10.0  # m/s

_ACTIVATION_MASS = float(sbrp.drop_mass(ACTIVATION_RADIUS))
_FEWEST_NUCLEI = 1e-3  # per m3, so that none is no division by zero
_LEAST_MODE = _FEWEST_NUCLEI, 1e-9, 1.0, 0.0  # so that a host may leave a mode all zero
_CLOSE_ENOUGH = 1e-3, 1e-6  # of an amount to condense, and of the water


def _water(m: Rows) -> Any:
    return m[1] + m[3]


def _chosen(condition: Any, first: Rows, second: Rows) -> list[Any]:
    return [np.where(condition, a, b) for a, b in zip(first, second, strict=True)]


@final
@attrs.frozen(slots=False, eq=False)
class Routines:
    """Those of one closure."""

    formula: Formula
    scheme: str
    precision: str

    @functools.cached_property
    def _units(self) -> Array:
        """The host's moments, per m³, over the scaled ones."""
        variables = self.formula.variables
        smaller = (variables.threshold / UNIT_RADIUS.get(self.scheme, variables.threshold)) ** 3
        cloud = [1 / variables.unit, *(smaller ** (order - 1) for order in variables.cloud[1:])]
        return np.array(joined(cloud, [1 / variables.unit] + [1.0] * (len(variables.rain) - 1)))

    def _scaled(self, moments: Rows, density: Any) -> Rows:
        return [row * density for row in times(moments, 1 / self._units)]

    def _per_kg(self, m: Rows, density: Any) -> Rows:
        # A reciprocal of the density would change the water by the same round-off at every step.
        return times([row / density for row in m], self._units)

    def _taken(self, moments: Rows, density: Any) -> Rows:
        return self.formula.realizable(self._scaled(moments, density))

    @routine("options")
    def _kernel_options(self, values: Rows) -> Rows:
        """As the networks see them: linear between knots, and constant beyond."""
        return [
            option.position(own) for option, own in zip(self.formula.varied, values, strict=True)
        ]

    def _options(self, values: Rows) -> Rows:
        return self._kernel_options(values) if self.formula.varied else []

    def _physics(self, options: Rows) -> Microphysics:
        return self.formula.microphysics(options, np.ones(len(self._units)))

    def _gamma_distributions(self, number: Rows, water: Rows, dispersion: Any) -> Rows:
        mass = [own / (count + TINY) for own, count in zip(water, number, strict=True)]
        cloud, rain = self.formula.variables.of_gamma_distributions(water, mass, dispersion)
        return joined([number[0], water[0], *cloud], [number[1], water[1], *rain])

    def _new_droplets(self, number: Any, dispersion: Any) -> Rows:
        scaled, none = number * self.formula.variables.unit, np.zeros_like(number)
        return self._gamma_distributions(
            [scaled, none], [number * _ACTIVATION_MASS, none], dispersion
        )

    def _with_gain(self, later: Rows, moments: Rows, density: Any) -> tuple[Rows, Any]:
        later = self._per_kg(later, density)
        return later, _water(later) - _water(moments)

    @routine("moments")
    def assume_shapes(self, dispersion: Any, density: Any, moments: Rows) -> Rows:
        """Set the higher moments from the four usual ones. The droplets get a gamma distribution in
        mass with nu = 1 / (3 dispersion)^2 - 1, and the rain one in diameter with mu = 2."""
        m = self._taken([*moments[:4], *np.zeros_like(moments[4:])], density)
        water = [np.where(own > TRACE, own, 0) for own in (m[1], m[3])]
        higher = self._gamma_distributions([m[0], m[2]], water, dispersion)[4:]
        return self._per_kg(self.formula.realizable([*m[:4], *higher]), density)

    @routine("moments")
    def repair_moments(self, density: Any, moments: Rows) -> Rows:
        """Mend what advection has left. Water is kept, unless cloud and rain sum to less than 0."""
        m = self.formula.repair(self._scaled(moments, density), USUAL_DROPLETS, USUAL_DISPERSION)
        return self._per_kg(m, density)

    @routine("droplets")
    def droplets_on_aerosol(
        self, updraught: Any, temperature: Any, pressure: Any, aerosol: Rows
    ) -> Any:
        """The droplets that lognormal modes activate at a cloud's base, by Abdul-Razzak and Ghan
        (2000). Leave zeros in the rows of a mode that is not needed."""
        modes = [
            AerosolMode(*map(np.maximum, aerosol[first : first + 4], _LEAST_MODE))
            for first in range(0, len(aerosol), 4)
        ]
        return abdul_razzak_ghan(modes, updraught, temperature, pressure)

    @routine("moments", "condensed")
    def add_droplets(self, dispersion: Any, number: Any, density: Any, moments: Rows) -> Any:
        """Activate droplets, as a gamma distribution in mass with a mean radius of 3 um. The host
        takes the water that they hold from its vapour."""
        new = self._new_droplets(np.maximum(number, 0) * density, dispersion)
        later = [a + b for a, b in zip(self._taken(moments, density), new, strict=True)]
        return self._with_gain(self.formula.limit(later), moments, density)

    def _part_of(self, growth: Any, surface: Any) -> Any:
        """As much of a gain in r² as one step follows well, for drops of this mean r²."""
        unit = self.formula.threshold**2
        for_rain = np.maximum(np.minimum(0.03 * surface, 0.25 * abs(growth)), 0.05 * unit)
        most = np.clip(np.where(growth > 0, surface, 0.2 * surface), 0.01 * unit, for_rain)
        return np.clip(growth, -most, most)

    def _mean_surface(self, m: Rows, options: Rows) -> Any:
        """The r² of equal drops, without ventilation, that would take up water as these do."""
        return 1.5 * _water(m) / (self.formula.uptake(m, options) + TINY)

    @routine("m", "left")
    def _grow_in_parts(self, m: Rows, left: Any, dispersion: Any, options: Rows) -> Any:
        """Take a part of the gain in r^2 that is left."""
        part = self._part_of(left, self._mean_surface(m, options))
        later = self._physics(options).broaden(np.stack(m), part, dispersion)
        name_nodes(locals())
        return _chosen(abs(left) > 0, later, m), np.where(_water(later) > 0, left - part, 0)

    @routine("moments", "condensed")
    def grow_at_supersaturation(
        self,
        dt: Any,
        dispersion: Any,
        supersaturation: Any,
        temperature: Any,
        pressure: Any,
        density: Any,
        moments: Rows,
        values: Rows,
    ) -> Any:
        """Condense or evaporate at a supersaturation that the host gives, as its mean over the
        step. The law is r dr/dt = G f S, with Mason's G and the ventilation f."""
        coefficient = MoistAir.at(dt, density, 0, temperature, pressure).growth_coefficient
        growth = 2 * dt * coefficient * supersaturation
        m = self.formula.limit(self._taken(moments, density))
        later, _ = self._grow_in_parts(m, growth, dispersion, self._options(values))
        return self._with_gain(later, moments, density)

    @routine("m", "left")
    def _grow_toward(
        self, m: Rows, left: Any, wanted: Any, amount: Any, dispersion: Any, options: Rows
    ) -> Any:
        """Take a part of the growth that would give drops of one size the wanted water."""
        surface, water = self._mean_surface(m, options), np.maximum(_water(m), TRACE)
        short_of = np.where(amount > 0, 0.9, 1)  # so that condensation does not overshoot
        needed = short_of * surface * ((np.maximum(wanted, TINY) / water) ** (2 / 3) - 1)
        grown = self._physics(options).broaden(
            np.stack(m), self._part_of(needed, surface), dispersion
        )
        later = _chosen(left > 0, grown, m)
        short = np.where(amount > 0, 1, -1) * (wanted - _water(later))
        enough = _CLOSE_ENOUGH[0] * abs(amount) + _CLOSE_ENOUGH[1] * water
        name_nodes(locals())
        return later, np.where(np.minimum(short - enough, _water(later) - TRACE) > 0, left, 0)

    @routine("moments", "condensed")
    def grow_by_amount(
        self, dispersion: Any, amount: Any, density: Any, moments: Rows, values: Rows
    ) -> Any:
        """Condense or evaporate an amount that the host gives, as after saturation adjustment. It
        is shared as one supersaturation would share it. condensed differs from it only where
        there are no drops, or too little water."""
        m, change = self._taken(moments, density), amount * density
        wanted = np.maximum(_water(self._scaled(moments, density)) + change, 0)
        m, _ = self._grow_toward(m, abs(change), wanted, change, dispersion, self._options(values))
        # Scaling each drop's mass makes the water exact.
        factor, orders = wanted / np.maximum(_water(m), TRACE), self.formula.variables.row_orders
        factors = (factor if order == 1 else np.minimum(factor, 10) ** order for order in orders)
        later = self.formula.limit([row * own for row, own in zip(m, factors, strict=True)])
        return self._with_gain(later, moments, density)

    @routine("m", "left")
    def _collide_in_parts(self, m: Rows, left: Any, dt: Any, options: Rows) -> Any:
        """Take one of the steps that are left. All cells have equally many."""
        return self.formula.collide(self.formula.realizable(m), options, dt), left - 1

    @routine("moments")
    def collision_step(self, dt: Any, density: Any, moments: Rows, values: Rows) -> Rows:
        """A step of collisions, in up to 30 parts of at most a minute."""
        parts = np.trunc(np.minimum(dt * ((1 - 1e-6) / LONGEST_COLLISIONS), MOST_PARTS - 1)) + 1
        m = self._scaled(moments, density)
        return self._per_kg(
            self._collide_in_parts(m, parts, dt / parts, self._options(values))[0], density
        )

    @routine("processes")
    def process_rates(self, density: Any, moments: Rows, values: Rows) -> Rows:
        """The rates of collisions, for budgets: autoconversion, accretion, the raindrops made and
        the droplets lost by autoconversion, the droplets lost by accretion and by self-collection,
        and the raindrops lost by self-collection, less any that breakup makes."""
        m = self.formula.limit(self._taken(moments, density))
        *rates, fragments = attrs.astuple(
            self.formula.rates(m, self._options(values))[0], recurse=False
        )
        rates[-1] = rates[-1] - fragments * ("rain_breakup" in self.formula.networks)
        return times([rate / density for rate in rates], self._units[[1, 1, 0, 0, 0, 0, 0]])

    @routine("speeds")
    def mean_fall_speeds(self, density: Any, moments: Rows, values: Rows) -> Rows:
        """The speed at which each moment falls through still air; zero in an empty class."""
        m = self.formula.limit(self._taken(moments, density))
        cloud, rain = self.formula.variables.classes(
            self.formula.fall_speeds(m, self._options(values))
        )
        return joined(
            *([np.where(q > 0, v, 0) for v in own] for own, q in ((cloud, m[1]), (rain, m[3])))
        )

    @routine("effective_radius", "reflectivity")
    def optical_properties(self, density: Any, moments: Rows) -> Any:
        """The droplets' effective radius, <r^3> / <r^2>, and the Rayleigh reflectivity factor of
        all drops. Both are zero where there are none."""
        variables = self.formula.variables
        cloud, rain = variables.classes(self.formula.limit(self._taken(moments, density)))
        radius = np.where(cloud[1] > 0, effective_radius(cloud, variables), 0)
        return radius, (cloud[2] + rain[2]) * ((2e3 * variables.threshold) ** 6 / variables.unit)

    @routine("moments", "landing", "crossing")
    def sediment(self, dt: Any, dz: Any, density: Any, moments: Rows, values: Rows) -> Any:
        """A step in which no drop crosses a whole layer, for the layers that have one neighbour
        below and two above in the block. It also gives the water that leaves each layer, and how
        often its fastest moment would cross it in a second."""
        m, per_thickness = self._scaled(moments, density), 1 / dz
        speeds = self.formula.fall_speeds(m, self._options(values))
        held, flux = sedimentation_step(np.stack(m) * dz, speeds, dt * per_thickness, 1)
        later = self.formula.repair(list(held / dz), USUAL_DROPLETS, USUAL_DISPERSION)
        each = zip(self.formula.variables.classes(speeds), (m[1], m[3]), strict=True)
        fastest = np.maximum(
            *(np.minimum(v[-1], np.clip(q * (1 / TRACE) - 1, 0, FASTEST_FALL)) for v, q in each)
        )
        return self._per_kg(later, density), _water(flux), fastest * per_thickness

    @routine("excess")
    def excess_vapour(self, temperature: Any, pressure: Any, vapour: Any) -> Any:
        """The vapour above saturation, if there is any."""
        return np.maximum(vapour - MoistAir.at(0, 0, vapour, temperature, pressure).saturation, 0)

    @routine("m", "temperature", "vapour", "nuclei", "left")
    def _exchange_vapour(
        self,
        m: Rows,
        temperature: Any,
        vapour: Any,
        nuclei: Any,
        left: Any,
        dt: Any,
        time_after: Any,
        dispersion: Any,
        heating: Any,
        droplets: Any,
        density: Any,
        pressure: Any,
        options: Rows,
    ) -> Any:
        """Activate, condense and evaporate for dt of the time that is left, at the supersaturation
        of the end of the step. So any step is stable, with latent heating too."""
        air = MoistAir.at(dt, density, vapour, temperature, pressure, heating)
        # The host's supersaturation built up over its whole step, so this part gets only its share.
        withheld = (1 - dt / (left + time_after + TINY)) * np.maximum(vapour - air.saturation, 0)
        new, air = (
            np.stack(self._new_droplets(droplets, dispersion)),
            air._replace(vapour=vapour - withheld),
        )
        later, nuclei, gained = self._physics(options).condense(
            np.stack(m), nuclei, new, dispersion, air
        )
        drier = vapour - gained / density
        condensed = vapour - drier
        if self.precision == "single":  # the drops gain only what the vapour has really lost
            factor = np.maximum(_water(m) + condensed * density, 0) / np.maximum(
                _water(later), TRACE
            )
            exact = [row * factor if at in (1, 3) else row for at, row in enumerate(later)]
            later = np.stack(_chosen(abs(condensed) > 0, exact, m))
        name_nodes(locals())
        return later, temperature + heating * condensed, drier, nuclei, left - dt

    @routine("temperature", "vapour", "depleted", "moments", "condensed")
    def step_cells(
        self,
        dt: Any,
        time_after: Any,
        dispersion: Any,
        heating: Any,
        droplets: Any,
        density: Any,
        pressure: Any,
        temperature: Any,
        vapour: Any,
        depleted: Any,
        moments: Rows,
        condensed: Any,
        values: Rows,
    ) -> Any:
        """All but sedimentation, for dt of a host's step of which time_after then remains. The
        vapour makes up negative water. depleted comes back with the nuclei in drops added."""
        options, droplets = self._options(values), np.maximum(droplets, _FEWEST_NUCLEI)
        m = self.formula.repair(self._scaled(moments, density), droplets, dispersion)
        drier = np.maximum(vapour + np.minimum(_water(moments), 0), np.minimum(vapour, 0))
        in_use = np.maximum(depleted, 0) * density + (m[0] + m[2]) * self._units[0]
        nuclei = np.maximum(1 - in_use / droplets, 0)
        part = dt * np.where(dt > self.formula.longest_growth, 0.5, 1)
        m, heated, drier, left_over, _ = self._exchange_vapour(
            *(m, temperature + heating * (vapour - drier), drier, nuclei, dt, part, time_after),
            *(dispersion, heating, droplets, density, pressure, options),
        )
        in_use = (in_use + (nuclei - left_over) * droplets) / density
        later = self._per_kg(self.formula.collide(m, options, dt), density)
        return heated, drier, in_use, later, condensed + (vapour - drier)

    @routine("depleted")
    def count_depleted(self, dt: Any, depleted: Any, cloud_number: Any, rain_number: Any) -> Any:
        """From the nuclei in use to those that no drop holds any more, of which some return."""
        lost = np.maximum(depleted - (cloud_number + rain_number), 0)
        return lost * np.exp(dt * -max(1 / REGENERATION[self.scheme], TINY))
