"""What the exported multimoment scheme computes in each cell, from the closure's own formulas.

Each method becomes one routine on a block of cells, and its docstring that routine's comment. `m`
holds the scaled moments per m³, in the order of a state's rows.
"""

import functools
import itertools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.air import growth_coefficient, saturation_mixing_ratio
from sbrp_core.numerics import ACTIVATION_RADIUS, exponential_step, growth_in_step
from sbrp_solvers.export._tracing import Caller, Routine, Variable, as_routine
from sbrp_solvers.learned import _formula, _moments
from sbrp_solvers.learned._moments import EXTRA_MOMENTS, TRACE, in_row_order, state_of

MOMENTS = ("nc", "qc", "nr", "qr", "c2", "c3", "c6", "r2")
PROCESSES = tuple(attrs.fields_dict(sbrp.ProcessRates))[:7]
# Collisions never lower the rain's second moment.
RATES = (*PROCESSES, "c2_gain", "c2_loss", "c3_gain", "c3_loss", "c6_gain", "c6_loss", "r2_gain")
ACTIVATION_MASS = float(sbrp.drop_mass(ACTIVATION_RADIUS))

_ORDERS = in_row_order(*map(np.array, _moments.ORDERS.values()))
_RAIN_MU = 2  # of the gamma law in diameter from which rain starts, as in `BulkScheme.step`
_MOST_GAIN = 0.25  # in r² over the separation radius², beyond which droplets would overshoot it
_PASSES = 3  # of growth toward a given amount of water

VARIABLES = {
    it.name: it
    for it in (
        Variable("m", rows=MOMENTS),
        Variable("possible", rows=MOMENTS),
        Variable("stage", rows=MOMENTS),
        Variable("rates", "scaled, per m3 and second", RATES),
        Variable("cloud_shape", rows=("",) * (len(_moments.ORDERS["cloud"]) - 1)),
        Variable("rain_shape", rows=("",) * (len(_moments.ORDERS["rain"]) - 1)),
        Variable("growth", "m2, the gain in r^2 before ventilation"),
        Variable("uptake", "kg m-3 for each m2"),
        Variable("wanted", "kg m-3"),
        Variable("dt", "s", by_cell=False),
        Variable("dispersion", "of the droplets' radius, 0.02 to 0.4", by_cell=False),
        Variable("heating", "K for each kg kg-1 condensed: L/cp, or 0", by_cell=False),
        Variable("density", "kg m-3, of the air"),
        Variable("temperature", "K"),
        Variable("pressure", "Pa"),
        Variable("vapour", "kg kg-1"),
        Variable("excess", "kg kg-1, the vapour above saturation"),
        Variable("supersaturation", "a fraction: 0.01 is 1 %"),
        Variable("droplets", "m-3, the number that can activate"),
        Variable("activated", "kg-1, the nuclei that are used up"),
        Variable("number", "kg-1, of new droplets"),
        Variable("amount", "kg kg-1 to condense; negative to evaporate"),
        Variable("condensed", "kg kg-1 that the drops gained"),
        Variable("saturation", "kg kg-1"),
        Variable("coefficient", "m2 s-1"),
        Variable("processes", "kg kg-1 s-1 for the first two, then kg-1 s-1", PROCESSES),
        Variable("speeds", "m s-1, downward", MOMENTS),
        Variable("effective_radius", "m"),
        Variable("reflectivity", "mm6 m-3"),
    )
}


def _routine(*outputs: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A method with these results, of which ``new_x`` is a later ``x``."""
    results = tuple(VARIABLES[it.removeprefix("new_")]._replace(name=it) for it in outputs)
    return lambda method: as_routine(method, VARIABLES, results)


def _classes(m: Any) -> tuple[list[Any], list[Any]]:
    return [*m[:2], *m[4:7]], [*m[2:4], m[7]]


def _water(m: Any) -> Any:
    return m[1] + m[3]


def _with_water_of(m: Any, others: Any) -> list[Any]:
    """The other class makes up negative water."""
    cloud, rain = (np.maximum(a + np.minimum(b, 0), 0) for a, b in ((m[1], m[3]), (m[3], m[1])))
    return [others[0], cloud, others[2], rain, *others[4:]]


def _gamma_law(number: Any, water: Any, mass: Any, dispersion: Any) -> list[Any]:
    """The cloud's scaled moments, for the gamma law in mass with which a column activates."""
    variance = 9 * dispersion**2  # of the mass, over its mean squared: 1 / (ν + 1)
    orders, moments = _moments.ORDERS["cloud"], [number, water]
    for lower, order in itertools.pairwise(orders[1:]):
        widening = functools.reduce(np.multiply, (1 + k * variance for k in range(lower, order)))
        moments.append(moments[-1] * mass ** (order - lower) * widening)
    return moments


@final
@attrs.define(kw_only=True)
class Routines(Caller):
    """The routines of one closure."""

    formula: _formula.Formula
    networks: dict[str, Routine] = attrs.field(factory=dict)

    @property
    def _separation_mass(self) -> float:
        return float(sbrp.drop_mass(self.formula.threshold))

    def _positions(self) -> list[Any]:
        return [it.position(self.option_values[it.name]) for it in self.formula.varied]

    def _shape(self, category: str, m: Any) -> Any:
        return list(self.formula.inputs(**{category: _classes(m)[category == "rain"]}))

    def _closure(self, m: Any) -> _formula.Formula:
        """The formula at these moments, with calls for the networks and for what they see."""
        self.trace.replace(self._shape("cloud", m), self.describe_cloud(m))
        self.trace.replace(self._shape("rain", m), self.describe_rain(m))
        if self.options:
            options = Variable("options", "from -1 to 1", ("",) * len(self.options))
            describe = as_routine(Routines.describe_kernel, VARIABLES, (options,))
            self.trace.replace(self._positions(), describe(self))
        networks: Any = {it: functools.partial(self._network, it) for it in self.formula.networks}
        return attrs.evolve(self.formula, networks=networks).at(self.option_values)

    def _network(self, name: str, inputs: Any) -> Any:
        seen = Variable(f"{name}_in", rows=("",) * len(inputs))
        found = Variable(f"log_{name}", rows=("",) * len(self.formula.networks[name].lowest))
        routine = self.networks.setdefault(name, Routine(f"{name}_network", "", (seen,), (found,)))
        return np.stack(self.trace.call(routine, [inputs])[0])

    def describe_kernel(self) -> Any:
        """The kernel's options as the networks see them: linear between knots, constant beyond."""
        return self._positions()

    @_routine("cloud_shape")
    def describe_cloud(self, m: Any) -> Any:
        """What the networks see of the droplets: the logarithms of their mean mass, their width and
        its changes toward the tail. The fitted range is -1 to 1, and they level off beyond it."""
        return self._shape("cloud", m)

    @_routine("rain_shape")
    def describe_rain(self, m: Any) -> Any:
        """What the networks see of the rain: its mean mass and its width, in the same way."""
        return self._shape("rain", m)

    @_routine("possible")
    def make_possible(self, m: Any) -> Any:
        """The nearest moments that droplets below x* and raindrops above it can have. From the
        lowest order up, each is held between the least and the most that the lower ones allow
        (Hausdorff's conditions). A class with only a trace of water is emptied."""
        cloud, rain = _classes(_with_water_of(m, m))
        return in_row_order(_moments.realizable_cloud(cloud), _moments.realizable_rain(rain))

    @_routine("new_m")
    def repair_moments(self, m: Any) -> Any:
        """Make possible the moments that advection has left impossible. Water is kept, unless the
        sum of cloud and rain is negative."""
        possible = self.make_possible(m)
        number, water, second, third, _ = _classes(possible)[0]
        mass = water / (number + _moments.TINY)
        variance = np.maximum(second - water * mass, 0)
        deviation = np.sqrt(variance)
        skew = deviation * np.sqrt(deviation * np.sqrt(np.maximum(m[6], 0)))
        third = np.minimum(third, mass * (second + 2 * variance) + skew)
        limited = [*possible[:5], third, m[6], possible[7]]
        return _with_water_of(m, self.make_possible(limited))

    @_routine("new_m")
    def assume_shapes(self, m: Any, dispersion: Any) -> Any:
        """Set c2, c3, c6 and r2 from the four usual moments. The droplets get a gamma law in mass
        with nu = 1 / (3 dispersion)^2 - 1, and the rain one in diameter with mu = 2."""
        cloud, rain = _classes(rows := self.repair_moments(m))
        droplet, drop = (it[1] / np.maximum(it[0], TRACE**2) for it in (cloud, rain))
        law = sbrp.GammaDiameter(1e-3, 1e-3, _RAIN_MU)
        widening = round(law.moment(0) * law.moment(2) / law.moment(1) ** 2, 12)
        cloud = _gamma_law(rows[0], rows[1], np.minimum(droplet, 1), dispersion)
        return self.repair_moments(in_row_order(cloud, [*rain[:2], widening * rain[1] * drop]))

    @_routine("rates")
    def collision_rates(self, m: Any) -> Any:
        """Each rate is a product of two moments and a coefficient that depends on shapes alone."""
        found, unit = self._closure(m).collisions(*_classes(m)), self._separation_mass
        named = attrs.astuple(found.rates, recurse=False)[: len(PROCESSES)]
        return [
            *named[:2],
            *(it * unit for it in named[2:]),
            *(it * unit ** (1 - key.order) for key, sides in found.extra.items() for it in sides),
        ][: len(RATES)]

    @_routine("processes")
    def process_rates(self, m: Any, density: Any) -> Any:
        """The rates of collisions, for budgets: autoconversion, accretion, the raindrops made and
        the droplets lost by autoconversion, the droplets lost by accretion and by self-collection,
        and the raindrops lost by self-collection. None is negative."""
        rates = self.collision_rates(self.make_possible(m))[: len(PROCESSES)]
        per_drop = 1 / (density * self._separation_mass)
        return [*(it / density for it in rates[:2]), *(it * per_drop for it in rates[2:])]

    @_routine("new_m")
    def advance(self, m: Any, stage: Any, rates: Any, dt: Any) -> Any:
        """The moments after dt, at the loss frequencies and the gains of a stage. Exponential decay
        takes the place of subtraction, and new raindrops come with the water that really moves."""
        named = sbrp.ProcessRates(**dict(zip(PROCESSES, rates, strict=False)))
        sides = iter([*rates[len(PROCESSES) :], 0 * rates[0]])
        extra = {moment: (next(sides), next(sides)) for moment in EXTRA_MOMENTS}
        return exponential_step(state_of(m, None), state_of(stage, None), named, extra, dt).rows

    @_routine("new_m")
    def collision_step(self, m: Any, dt: Any) -> Any:
        """Advance by one step of collisions, by the midpoint method. It stays positive and
        conserves water at any dt."""
        stage = self.make_possible(m)
        start = _with_water_of(m, stage)
        half = self.advance(start, stage, self.collision_rates(stage), dt * 0.5)
        stage = self.make_possible(half)
        later = self.advance(start, stage, self.collision_rates(stage), dt)
        return _with_water_of(later, self.make_possible(later))

    @_routine("speeds")
    def mean_fall_speeds(self, m: Any) -> Any:
        """The speed at which each moment falls through still air; zero in an empty class."""
        possible = self.make_possible(m)
        cloud, rain = _classes(self._closure(possible).fall_speeds(*_classes(possible)))
        return in_row_order(
            [np.where(possible[1] > 0, it, 0) for it in cloud],
            [np.where(possible[3] > 0, it, 0) for it in rain],
        )

    @_routine("uptake")
    def water_uptake(self, m: Any) -> Any:
        """The water that the drops take up as r^2 grows, with their ventilation."""
        return self._closure(m).uptake(*_classes(m))

    @_routine("new_m")
    def grow_drops(self, m: Any, growth: Any, dispersion: Any) -> Any:
        """The moments after each drop's r^2 has gained growth times its ventilation. While the
        droplets grow, their spectrum broadens toward the dispersion."""
        kept = 1 - 2 * dispersion**2
        most = _MOST_GAIN * self.formula.threshold**2
        mean_growth = np.minimum(kept * np.maximum(growth, 0), most) + np.minimum(growth, 0)
        broadening = 8 * dispersion**2 / kept
        grown = in_row_order(*self._closure(m).grow(*_classes(m), mean_growth, broadening))
        return self.make_possible(grown)

    @_routine("new_m", "condensed")
    def add_droplets(self, m: Any, dispersion: Any, number: Any, density: Any) -> Any:
        """Activate droplets, as a gamma law in mass with a mean radius of 3 um. The host takes the
        water that they hold from its vapour."""
        mass = ACTIVATION_MASS / self._separation_mass
        count = np.maximum(number, 0) * density * self._separation_mass
        new = _gamma_law(count, count * mass, mass, dispersion)
        cloud, rain = _classes(self.make_possible(m))
        joined = in_row_order([a + b for a, b in zip(cloud, new, strict=True)], rain)
        later = self.make_possible(joined)
        return later, (_water(later) - _water(m)) / density

    @_routine("new_m", "condensed")
    def grow_at_supersaturation(
        self,
        m: Any,
        dt: Any,
        dispersion: Any,
        supersaturation: Any,
        temperature: Any,
        pressure: Any,
        density: Any,
    ) -> Any:
        """Condense or evaporate at a supersaturation that the host gives, as its mean over the
        step. The law is r dr/dt = G f S, with Mason's G and the ventilation f."""
        growth = 2 * dt * self.growth_factor(temperature, pressure) * supersaturation
        later = self.grow_drops(self.make_possible(m), growth, dispersion)
        return later, (_water(later) - _water(m)) / density

    @_routine("new_m")
    def grow_toward(self, m: Any, dispersion: Any, wanted: Any, amount: Any) -> Any:
        """Grow by as much as would give drops of one size the wanted water, but never against the
        sign of the amount. Condensation aims a tenth short, so that it does not overshoot."""
        water = np.maximum(_water(m), TRACE)
        per_surface = np.maximum(self.water_uptake(m) / (1.5 * water), 1)
        needed = ((np.maximum(wanted, TRACE) / water) ** (2 / 3) - 1) / per_surface
        gain, loss = 0.9 * np.maximum(needed, 0), np.minimum(needed, 0)
        growth = np.where(amount > 0, gain, loss)
        return self.grow_drops(m, growth, dispersion)

    @_routine("new_m", "condensed")
    def grow_by_amount(self, m: Any, dispersion: Any, amount: Any, density: Any) -> Any:
        """Condense or evaporate an amount that the host gives, as after saturation adjustment. It
        is shared as one supersaturation would share it. condensed differs from it only where
        there are no drops, or too little water."""
        wanted = np.maximum(_water(m) + amount * density, 0)
        grown = self.make_possible(m)
        for _ in range(_PASSES):
            grown = self.grow_toward(grown, dispersion, wanted, amount)
        factor = wanted / np.maximum(_water(grown), TRACE)
        held = np.minimum(factor, 10)
        factors = (factor if order == 1 else held ** int(order) for order in _ORDERS)
        scaled = [a * b for a, b in zip(grown, factors, strict=True)]
        later = self.make_possible(scaled)
        return later, (_water(later) - _water(m)) / density

    @_routine("saturation")
    def saturation_over_water(self, temperature: Any, pressure: Any) -> Any:
        """Tetens's formula. Where water would boil its sign changes, and its size is over 0.6."""
        return abs(saturation_mixing_ratio(temperature, pressure))

    @_routine("coefficient")
    def growth_factor(self, temperature: Any, pressure: Any) -> Any:
        """Mason's G, which the diffusion of vapour and of latent heat limit."""
        return growth_coefficient(temperature, pressure)

    @_routine("new_m", "new_temperature", "new_vapour", "new_activated", "condensed")
    def exchange_vapour(
        self,
        m: Any,
        dt: Any,
        dispersion: Any,
        heating: Any,
        droplets: Any,
        excess: Any,
        pressure: Any,
        temperature: Any,
        vapour: Any,
        activated: Any,
        density: Any,
    ) -> Any:
        """Activate, condense and evaporate at the supersaturation of the end of the step, which
        Newton's method finds. So any step is stable, with latent heating too."""
        saturation = self.saturation_over_water(temperature, pressure)
        warmer = self.saturation_over_water(temperature + 1, pressure)
        feedback = 1 + heating * np.maximum(warmer - saturation, 0)
        number = np.minimum(excess / (feedback * ACTIVATION_MASS), droplets / density - activated)
        start, taken = self.add_droplets(m, dispersion, number, density)
        air: Any = SimpleNamespace(
            seconds=dt,
            density=density,
            saturation=saturation,
            growth_coefficient=self.growth_factor(temperature, pressure),
        )
        left = (excess - feedback * taken) * density
        water, uptake = feedback * _water(start), feedback * self.water_uptake(start)
        later = self.grow_drops(start, growth_in_step(water, uptake, left, air), dispersion)
        condensed = (_water(later) - _water(m)) / density
        lost = np.maximum(start[0] + start[2] - (later[0] + later[2]), 0)
        used = activated + np.maximum(number, 0) - lost / (density * self._separation_mass)
        heated = temperature + heating * condensed
        return later, heated, vapour - condensed, np.maximum(used, 0), condensed

    @_routine("effective_radius", "reflectivity")
    def optical_properties(self, m: Any) -> Any:
        """The droplets' effective radius, <r^3> / <r^2>, and the Rayleigh reflectivity factor of
        all drops. Both are zero where there are none."""
        cloud, rain = _classes(self.make_possible(m))
        ratios, radius = _moments.log_ratios(cloud), self.formula.threshold
        width = ratios[1] - ratios[0]
        skew = np.minimum(ratios[2] - ratios[1] - width, 0)
        effective = radius * np.exp(ratios[0] * (1 / 3) + width * (1 / 9) - 4 * skew / 81)
        return (
            np.where(cloud[1] > 0, effective, 0),
            (cloud[2] + rain[2]) * ((2e3 * radius) ** 6 / self._separation_mass),
        )
