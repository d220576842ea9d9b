"""The formula that is fitted today: made for a host's fixed grid, and to cost little there.

Advection leaves moments that no spectrum has. Raising them until one does would make large drops
that no cell ever held, so they stay as they are, and the networks have learnt such shapes too.
"""

import itertools
import math
from typing import Any, final

import attrs
import numpy as np

from sbrp_core.numerics import name_nodes, routine
from sbrp_solvers.learned._formula import LEAST_LEFT, MOST_GAIN, Formula
from sbrp_solvers.learned._moments import (
    HEAVIEST,
    LIGHTEST,
    TINY,
    TRACE,
    Rows,
    joined,
    log_masses,
    with_water_of,
)

LINK_POWER = 32
_LIMITS = {"cloud": (LIGHTEST, 1.0), "rain": (1.0, HEAVIEST)}
_INPUT_BOUND = 1.25  # in half-widths of the fitted range
_SHORT_STEP = 2.0  # s; one stage delays rain by about four steps
_MOST_GROWTH = 30.0  # of r² in one step, as a factor, so that no power of it overflows


def _exponential(x: Any) -> Any:
    """exp(x) to second order, for x ≥ 0. Dividing by it is a decay that stays positive."""
    x = np.minimum(x, 1e12)  # or its square could overflow in single precision
    return 1 + x * (1 + 0.5 * x)


@final
@attrs.frozen(eq=False, repr=False)
class CurrentFormula(Formula):
    """Growth and sedimentation evaluate their networks once in a step."""

    longest_growth = 10.0

    def outputs(self) -> dict[str, int]:
        cloud, rain = map(len, self.variables.orders.values())
        return {
            "rain_breakup": rain - 1,
            "cloud_collisions": cloud + 1,
            "accretion": cloud + rain - 2,
            "rain_collisions": rain - 1,
            "cloud_falling": cloud,
            "rain_falling": rain,
            "cloud_growth": 2 * cloud + 2,
            "rain_growth": rain,
        }

    @routine("log_masses")
    def _sizes(self, category: str, moments: Rows) -> Rows:
        """The logarithm of the mean mass between each two orders, within the class's limits."""
        found = log_masses(moments, self.variables.orders[category])
        lightest, heaviest = _LIMITS[category]
        return np.clip(np.stack(found), math.log(lightest), math.log(heaviest))

    def shape(self, category: str, moments: Rows) -> Rows:
        sizes = list(self._sizes(category, moments))
        widths = [larger - smaller for smaller, larger in itertools.pairwise(sizes)]
        return [sizes[1], *(width / (1 + abs(width)) for width in widths)]

    def _inputs(self, category: str, moments: Rows) -> Rows:
        return self.bounded(self.position(category, moments))  # growth shares `_sizes` with it

    def bounded(self, position: Rows) -> Rows:
        return np.clip(position, -_INPUT_BOUND, _INPUT_BOUND)

    def activation(self, sums: Rows) -> Rows:
        return np.maximum(sums, 0) ** 2

    def link(self, outputs: Rows) -> Rows:
        """Nearly the exponential, for five multiplications."""
        return ((1 + outputs * (1 / LINK_POWER)) ** (LINK_POWER // 2)) ** 2

    @routine("limited")
    def limit(self, m: Rows) -> Rows:
        """Hold each moment to what the class's water has in its smallest and its largest drops.
        A class with only a trace of water is emptied."""
        classes = []
        for moments, name in zip(self.variables.classes(m), _LIMITS, strict=True):
            water, orders = np.where(moments[1] > TRACE, moments[1], 0), self.variables.orders[name]
            lightest, heaviest = _LIMITS[name]
            number = np.clip(moments[0], water * (1 / heaviest), water * (1 / lightest))
            each = zip(moments[2:], orders[2:], strict=True)
            higher = [np.clip(own, 0, water * heaviest ** (order - 1)) for own, order in each]
            classes.append([number, water, *higher])
        return joined(*classes)

    def collide(self, m: Rows, options: Rows, dt: Any) -> Rows:
        """By the midpoint method. A short step needs only its first stage."""
        halfway = self._predictor(m, options, np.where(dt > _SHORT_STEP, 0.5 * dt, 0.0))
        later = self._collision_stage(m, halfway, options, dt)
        return with_water_of(later, self.limit(later))

    @routine("later")
    def _predictor(self, m: Rows, options: Rows, span: Any) -> Rows:
        """The moments after a span of collisions, at the frequencies of its start."""
        return self._collision_stage(m, m, options, span)

    @routine("later")
    def _collision_stage(self, m: Rows, stage: Rows, options: Rows, dt: Any) -> Rows:
        """The moments after dt of collisions, at the frequencies of a stage. Losses divide, so it
        stays positive and conserves water at any dt."""
        k, (cloud, rain) = self.collisions(stage, options), self.variables.classes(m)
        in_cloud, in_rain, seen = dt * stage[1], dt * stage[3], self.variables.classes(stage)[0]

        def changed(moment: Any, gain: Any, loss: Any) -> Any:
            return moment * (_exponential(gain) / _exponential(loss))

        converting = dt * k.converting * np.minimum(seen[-1], seen[1])
        depletion = converting + k.collecting[1] * in_rain
        water = cloud[1] / _exponential(depletion)
        mean_water = water * (1 + 0.5 * depletion)
        new_drops = mean_water * converting / k.new_mass

        lost = k.merging * in_cloud + k.collecting[0] * in_rain + 2 * new_drops / (seen[0] + TINY)
        droplets = [cloud[0] / _exponential(lost), water]
        for at in range(2, len(cloud)):
            lost = k.collecting[at] * in_rain + new_drops / (seen[at] + TINY)
            droplets.append(changed(cloud[at], k.gaining[at - 2] * in_cloud, lost))

        # Half of the new raindrops count as there from the start.
        half = 0.5 * new_drops
        number = changed(rain[0] + half, k.fragmenting * in_rain, k.rain_merging * in_rain) + half
        drops = [number, rain[1] + mean_water * depletion]
        for at, order in enumerate(self.variables.rain[2:]):
            new = half * k.new_mass**order
            gain = k.sweeping[at] * in_cloud + k.rain_gaining[at] * in_rain
            drops.append(changed(rain[2 + at] + new, gain, k.shrinking[at] * in_rain) + new)
        name_nodes(locals())
        return joined(droplets, drops)

    def estimated_rates(self, cloud: Rows) -> list[Any]:
        """1/r² at each of the cloud's sizes, to which its coefficients of growth are relative."""
        return list(np.exp(self._sizes("cloud", cloud) * (-2 / 3)))

    @routine("of_cloud", "of_rain")
    def _growth_coefficients(self, m: Rows, options: Rows) -> tuple[Rows, Rows]:
        """Under each order from 1 up, the mean of the ventilation over r^2. For the cloud, then
        the relative variances of 1/r^2, the mean r^2, the drops near zero size, and those at the
        separation radius with their slope. For the rain, then the drops at that radius."""
        estimates = self.estimated_rates(self.variables.classes(m)[0])
        found, count = self.coefficients("cloud_growth", m, options), len(estimates)
        found[:count] = [own * estimate for own, estimate in zip(found, estimates)]  # noqa: B905
        found[2 * count] = found[2 * count] / estimates[0]
        return found, self.coefficients("rain_growth", m, options)

    def uptake(self, m: Rows, options: Rows) -> Any:
        of_cloud, of_rain = self._growth_coefficients(m, options)
        return (of_cloud[0] * m[1] + of_rain[0] * m[3]) * (1.5 / self.threshold**2)

    def grow(self, m: Rows, options: Rows, growth: Any, broadening: Any) -> Rows:
        coefficients = self._growth_coefficients(m, options)
        return self._grown(m, *coefficients, growth * self.threshold**-2, broadening)

    @routine("later")
    def _grown(self, m: Rows, of_cloud: Rows, of_rain: Rows, growth: Any, broadening: Any) -> Rows:
        """The moments after r^2, in units of the separation radius squared, has gained the growth.
        It is right to second order in that, and at any step for drops of one size."""
        (cloud, rain), count = self.variables.classes(m), len(self.variables.cloud) - 1
        mean_surface, vanishing, edge, edge_slope = of_cloud[2 * count :]
        gain, loss = np.clip(growth, 0, MOST_GAIN), np.maximum(-growth, 0)
        variance = broadening * gain * (mean_surface + 0.5 * gain)

        factors = []
        for at, order in enumerate(self.variables.cloud[1:]):
            rate, spread = of_cloud[at], of_cloud[count + at]
            stretch = np.clip(1 + rate * (gain - loss), LEAST_LEFT, _MOST_GROWTH)
            scatter = np.minimum(variance * rate**2, stretch**2) * (1 + spread)
            scatter = scatter + (stretch - 1) ** 2 * spread
            factors.append((stretch * (stretch**2 + (2.25 * order - 1.5) * scatter)) ** (order / 2))
        shrunk = np.minimum(loss / mean_surface, _MOST_GROWTH)
        surviving = 1 / (1 + vanishing * shrunk + shrunk**4)
        droplets = [own * factor for own, factor in zip(cloud, [surviving, *factors], strict=True)]
        drops = [rain[0]]
        for at, order in enumerate(self.variables.rain[1:]):
            stretch = np.clip(1 + of_rain[at] * growth, LEAST_LEFT, _MOST_GROWTH)
            drops.append(rain[1 + at] * stretch ** (1.5 * order))

        # Drops cross the separation radius. Those that evaporate do so for half of the step.
        rising = edge * gain + 0.5 * edge_slope * variance
        upward = np.minimum(droplets[-1], droplets[1]) * (rising / (1 + rising))
        outgrown = np.minimum(droplets[0], 10 * (droplets[1] - droplets[0]))  # a mean mass over 1
        upward = np.maximum(upward, outgrown)
        sinking = of_rain[-1] * loss
        downward = rain[0] * (sinking * (1 + 0.5 * sinking) / _exponential(sinking))
        mass = np.maximum(1 - 0.5 * loss, LEAST_LEFT) ** 1.5
        moved = {order: downward * mass**order - upward for order in self.variables.row_orders}
        name_nodes(locals())
        return self.limit(
            joined(
                [own + moved[p] for own, p in zip(droplets, self.variables.cloud, strict=True)],
                [own - moved[p] for own, p in zip(drops, self.variables.rain, strict=True)],
            )
        )
