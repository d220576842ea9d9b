"""The closure's processes, on scaled moments, as NumPy that a run, a fit and an export all trace.

Every collision rate is a product of two moments and a coefficient. A coefficient comes from a small
network that sees only the shapes of the classes that take part, and never their amounts.
"""

import abc
import itertools
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.numerics import Microphysics, name_nodes, routine
from sbrp_solvers.fitting._ordinary import USUAL_DROPLETS
from sbrp_solvers.fitting._varied import VariedOption
from sbrp_solvers.learned._moments import (
    USUAL_DISPERSION,
    Rows,
    Variables,
    joined,
    times,
    with_water_of,
)

LONGEST_COLLISIONS, MOST_PARTS = 60.0, 30  # s in a part of a step, as `BulkScheme.step` divides it
LEAST_LEFT = 1e-3  # of r², after a step that would evaporate a class
MOST_GAIN = 0.25  # in r² over the separation radius², beyond which droplets would overshoot it

SEEN = {
    "cloud_collisions": ("cloud",),
    "accretion": ("cloud", "rain"),
    "rain_collisions": ("rain",),
    "rain_breakup": ("rain",),
    "cloud_falling": ("cloud",),
    "rain_falling": ("rain",),
    "cloud_growth": ("cloud",),
    "cloud_edges": ("cloud",),
    "rain_growth": ("rain",),
}
"""The classes whose shapes each network sees."""


@final
@attrs.frozen(eq=False, repr=False)
class Network:
    """A multilayer perceptron. The last column of each matrix is its bias."""

    matrices: tuple[Array, ...]
    lowest: Array
    """The least that each output can be, so that it is bounded far from the fitted states."""
    highest: Array


class CollisionCoefficients(NamedTuple):
    """The coefficients in m³ kg⁻¹ s⁻¹. Each multiplies the water of one class and one moment."""

    merging: Any
    """Droplets lost by self-collection."""
    converting: Any
    """Autoconversion, which goes as the cloud's highest moment."""
    new_mass: Any
    """That of a new raindrop, from 1 to 2. It is no coefficient."""
    gaining: Rows
    """The gain of the cloud's moments from order 2 up, by self-collection."""
    collecting: Rows
    """The loss of each of the cloud's moments, by accretion."""
    sweeping: Rows
    """The gain of the rain's moments from order 2 up, by accretion."""
    rain_merging: Any
    rain_gaining: Rows
    fragmenting: Any
    """Raindrops gained by breakup."""
    shrinking: Rows
    """The loss of the rain's moments from order 2 up, by breakup."""


@attrs.frozen(eq=False, repr=False)
class Formula(abc.ABC):
    """Everything that a closure computes. `options` are the `positions` of the kernel's options."""

    longest_growth: ClassVar[float]
    """The longest step of condensation in s."""

    variables: Variables
    networks: dict[str, Network]
    middle: dict[str, Array]
    """For each class, the middle of the fitted range of its `shape`."""
    half_width: dict[str, Array]
    varied: tuple[VariedOption, ...] = ()
    """The kernel's options that the networks also see."""

    @property
    def threshold(self) -> float:
        return self.variables.threshold

    @abc.abstractmethod
    def outputs(self) -> dict[str, int]:
        """How many each network has."""

    @abc.abstractmethod
    def shape(self, category: str, moments: Rows) -> Rows:
        """A class's size, its width, and the widths toward its tail."""

    @abc.abstractmethod
    def bounded(self, position: Rows) -> Rows:
        """A `position` as the networks see it."""

    @abc.abstractmethod
    def activation(self, sums: Rows) -> Rows:
        """Of a hidden layer."""

    @abc.abstractmethod
    def link(self, outputs: Rows) -> Rows:
        """The positive coefficients that a network's outputs stand for."""

    @abc.abstractmethod
    def limit(self, m: Rows) -> Rows:
        """The moments within their bounds. A class with only a trace of water is emptied."""

    @abc.abstractmethod
    def collide(self, m: Rows, options: Rows, dt: Any) -> Rows:
        """Repaired moments after a step of collisions."""

    @abc.abstractmethod
    def uptake(self, m: Rows, options: Rows) -> Any:
        """The water that the drops take up as r² grows, in kg/m³ for each m²."""

    @abc.abstractmethod
    def grow(self, m: Rows, options: Rows, growth: Any, broadening: Any) -> Rows:
        """The moments after r² has gained f × `growth` in m², as `Microphysics.grow` describes."""

    def _speed_unit(self, cloud: Rows) -> Any:
        """That of the network for droplets, in m/s."""
        return 1.0

    def realizable(self, m: Rows) -> Rows:
        """Any values as moments that the processes can take. Water is kept, unless negative."""
        m = self.variables.complete(m, USUAL_DROPLETS, USUAL_DISPERSION)
        return with_water_of(m, self.limit(m))

    def repair(self, m: Rows, droplets: Any, dispersion: Any) -> Rows:
        """The same after transport, in air that activates these droplets."""
        m = self.variables.complete(m, droplets, dispersion)
        return with_water_of(m, self.limit(m))

    def positions(self, values: Mapping[str, Any]) -> list[Any]:
        """The varied options from −1 to 1, for values that are numbers or arrays over cells."""
        return [option.position(values[option.name]) for option in self.varied]

    def position(self, category: str, moments: Rows) -> Rows:
        """A class's `shape`, where −1 to 1 is the fitted range."""
        offset = np.stack(self.shape(category, moments)) - self.middle[category][:, None]
        return offset * (1 / self.half_width[category][:, None])

    @routine("shape")
    def _inputs(self, category: str, moments: Rows) -> Rows:
        """What the networks see of a class: its size and widths, from -1 to 1 where fitted."""
        return self.bounded(self.position(category, moments))

    def inputs(self, name: str, m: Rows, options: Rows) -> Rows:
        classes = dict(zip(self.variables.orders, self.variables.classes(m), strict=True))
        shapes = [row for seen in SEEN[name] for row in self._inputs(seen, classes[seen])]
        return np.stack([*shapes, *(np.zeros_like(shapes[0]) + option for option in options)])

    def unbounded(self, name: str, inputs: Rows) -> Rows:
        """A network's outputs."""
        ones, layer = np.ones_like(inputs[:1]), inputs
        *hidden, last = self.networks[name].matrices
        for matrix in hidden:
            layer = self.activation(matrix @ np.concatenate([layer, ones]))
        return last @ np.concatenate([layer, ones])

    @routine("coefficients")
    def _network(self, name: str, inputs: Rows) -> Rows:
        """A multilayer perceptron, whose outputs are held to their fitted range."""
        lowest, highest = self.networks[name].lowest, self.networks[name].highest
        return self.link(np.clip(self.unbounded(name, inputs), lowest[:, None], highest[:, None]))

    def coefficients(self, name: str, m: Rows, options: Rows) -> list[Any]:
        return list(self._network(name, self.inputs(name, m, options)))

    def collisions(self, m: Rows, options: Rows) -> CollisionCoefficients:
        merging, converting, excess, *gaining = self.coefficients("cloud_collisions", m, options)
        accretion, count = self.coefficients("accretion", m, options), len(self.variables.cloud)
        rain_merging, *rain_gaining = self.coefficients("rain_collisions", m, options)
        fragmenting, *shrinking = [0.0] * (len(self.variables.rain) - 1)
        if "rain_breakup" in self.networks:
            fragmenting, *shrinking = self.coefficients("rain_breakup", m, options)
        found = CollisionCoefficients(
            *(merging, converting, 2 - 1 / (1 + excess), gaining),
            *(accretion[:count], accretion[count:]),
            *(rain_merging, rain_gaining, fragmenting, shrinking),
        )
        name_nodes(found._asdict())
        return found

    def rates(self, m: Rows, options: Rows) -> tuple[sbrp.ProcessRates, dict[sbrp.Moment, Any]]:
        """The named rates, and the gain and the loss of each extra moment, all scaled."""
        k, (cloud, rain) = self.collisions(m, options), self.variables.classes(m)
        converted = k.converting * cloud[1] * cloud[-1]
        new_drops = converted / k.new_mass
        collected = [
            own * rain[1] * moment for own, moment in zip(k.collecting, cloud, strict=True)
        ]
        # A droplet grows to x* by self-collection, and then takes 1 from each scaled moment.
        extra = [
            (gaining * cloud[1] * moment, new_drops + loss)
            for gaining, moment, loss in zip(k.gaining, cloud[2:], collected[2:], strict=True)
        ]
        for at, (order, moment) in enumerate(zip(self.variables.rain[2:], rain[2:], strict=True)):
            frequency = k.sweeping[at] * cloud[1] + k.rain_gaining[at] * rain[1]
            gain = converted * k.new_mass ** (order - 1) + frequency * moment
            extra.append((gain, k.shrinking[at] * rain[1] * moment))
        rates = sbrp.ProcessRates(
            autoconversion=converted,
            accretion=collected[1],
            autoconversion_raindrops=new_drops,
            autoconversion_droplets=2 * new_drops,
            accretion_droplets=collected[0],
            cloud_self_collection=k.merging * cloud[1] * cloud[0],
            rain_self_collection=k.rain_merging * rain[1] * rain[0],
            breakup_raindrops=k.fragmenting * rain[1] * rain[0],
        )
        name_nodes(locals())
        return rates, dict(zip(self.variables.extra, extra, strict=True))

    @routine("speeds")
    def fall_speeds(self, m: Rows, options: Rows) -> Rows:
        """The speed of each moment through still air. It rises with the order, as in a spectrum."""
        unit = self._speed_unit(self.variables.classes(m)[0])
        droplets = [step * unit for step in self.coefficients("cloud_falling", m, options)]
        drops = self.coefficients("rain_falling", m, options)
        return joined(list(itertools.accumulate(droplets)), list(itertools.accumulate(drops)))

    def microphysics(self, options: Rows, units: Array) -> Microphysics:
        """The processes, for states that are the scaled moments times these `units`."""
        variables, orders = self.variables, self.variables.row_orders

        def scaled(states: Rows) -> Rows:
            return times(states, 1 / units)

        def stored(m: Rows) -> Any:
            return np.stack(times(m, units))

        return Microphysics(
            state_of=lambda spectrum: variables.of(spectrum) * units,
            describe=lambda states, density: variables.state(scaled(states), density),
            water=(orders == 1) / units,
            number=(orders == 0) / (units * variables.unit),
            in_cloud=np.array(joined([1.0] * len(variables.cloud), [0.0] * len(variables.rain))),
            collide=lambda states, dt, _: stored(self.collide(scaled(states), options, dt)),
            fall_speeds=lambda states: np.stack(self.fall_speeds(scaled(states), options)),
            uptake=lambda states: self.uptake(scaled(states), options),
            grow=lambda states, *growth: stored(self.grow(scaled(states), options, *growth)),
            repair=lambda states: stored(
                self.repair(scaled(states), USUAL_DROPLETS, USUAL_DISPERSION)
            ),
            traceable=True,
        )
