"""The paper's stochastic equations, as an ensemble."""

import functools
import math
from typing import Any, NamedTuple, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import equal_steps, positive_step, unchecked_state
from sbrp_solvers.closure._diagnosis import MOMENTS, diagnose
from sbrp_solvers.closure._equations import PAPER, closure_rates
from sbrp_solvers.closure._noise import NoisyFactor, gaussians, largest_variation
from sbrp_solvers.closure._scheme import ThreeParameters, mean_shares, unit_rates

_MOST_MEMBERS = 100_000
_MOST_PATH_VALUES = 10**7


class ParameterPaths(NamedTuple):
    """The parameters of each member during each step, [step, member]."""

    a: sbrp.Array
    b: sbrp.Array
    s: sbrp.Array


@final
@attrs.frozen(kw_only=True)
class StochasticClosure(ThreeParameters):
    """The stochastic equations of Collins and Khouider, as a seeded ensemble.

    One Ornstein–Uhlenbeck process drives a and b together, and a second drives s. The noise needs
    a memory, so it acts only in `simulate`; `rates` and `step` use the means, as ``sbrp`` does.
    """

    name = "sbrp-sde"
    reference = PAPER

    b_variation: float = sbrp.option(0.87, doc="σ/μ of b, and of a", at_least=0)
    b_time: float = sbrp.option(860.0, unit="s", doc="correlation time of a and b", above=0)
    s_variation: float = sbrp.option(0.0, doc="σ/μ of s", at_least=0)
    s_time: float = sbrp.option(860.0, unit="s", doc="correlation time of s", above=0)
    noise: float = sbrp.option(1.0, doc="factor on both σ; 0 gives the scheme sbrp", at_least=0)
    members: int = sbrp.option(100, doc="paths in the ensemble", at_least=1, at_most=_MOST_MEMBERS)
    seed: int = sbrp.option(0, doc="the same seed gives the same paths", at_least=0, at_most=2**64)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        for name, variation, _, share in self._noises():
            if variation > largest_variation(share):
                raise sbrp.InputError(
                    f"noise × {name}_variation is {variation:.3g}, but with these means no more "
                    f"than {largest_variation(share):.3g} keeps {name} in its range. Lower either."
                )

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        return closure_rates(state, self.kernel_values(state, kernel), self.a, self.b, self.s)

    def parameter_paths(self, duration: float) -> ParameterPaths:
        """The a, b and s that a run of this length takes, if `dt` divides its output interval."""
        count, dt = equal_steps(sbrp.as_number(duration, "duration", "s", above=0), self.dt)
        if count * self.members > _MOST_PATH_VALUES:
            raise sbrp.InputError(
                f"{count:.3g} steps of {self.members} members are more than "
                f"{_MOST_PATH_VALUES:.0e} values. Take fewer members, or a longer dt."
            )
        noise = np.empty((2, count, self.members))
        noise[:, 0] = self._draws(0)
        for step in range(1, count):
            noise[:, step] = self._later_noise(noise[:, step - 1], step, dt)
        return self._parameters(noise)

    def prepare(
        self, start: sbrp.BulkState, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        """The state is [row, member]: the four moments, the two ξ, and the count of steps."""
        self._check_new_drops(start, threshold)

        def describe(states: sbrp.Array) -> sbrp.BulkState:
            moments = np.moveaxis(states[..., :4, :], -2, 0)
            return unchecked_state(*moments, np.broadcast_to(start.air_density, moments.shape[1:]))

        def rates_at(parameters: ParameterPaths, cells: sbrp.BulkState) -> sbrp.ProcessRates:
            return closure_rates(cells, self.kernel_values(cells, kernel), *parameters)

        def advance(state: sbrp.Array, seconds: float) -> sbrp.Array:
            count, dt = equal_steps(seconds, self.dt)
            cells, noise, done = describe(state), state[4:6], int(state[6, 0])
            for step in range(done + 1, done + count + 1):
                noisy_rates = functools.partial(rates_at, self._parameters(noise))
                cells = positive_step(cells, noisy_rates, dt)
                noise = self._later_noise(noise, step, dt)
            return self._pack(cells, noise, done + count)

        def mean_rates(states: sbrp.Array) -> sbrp.ProcessRates:
            means = np.array([self._mean_rates(describe(it), it[4:6], kernel) for it in states])
            names = attrs.fields_dict(sbrp.ProcessRates)
            return sbrp.ProcessRates(**dict(zip(names, means.T, strict=True)))

        return sbrp.Evolution(
            start=self._pack(start, self._draws(0), 0),
            advance=advance,
            describe=describe,
            rates=mean_rates,
            dt=self.dt,
        )

    @classmethod
    def options_from(cls, run: sbrp.Result) -> dict[str, Any]:
        """The diagnosed means, variations and correlation times of the geometric b and of s."""
        found = diagnose(run)
        options = mean_shares(found.geometric["a"], found.geometric["b"])
        if not math.isnan(found.geometric["s"].mean):
            options["s"] = found.geometric["s"].mean
        for name in "bs":
            series = found.geometric[name]
            if math.isnan(series.correlation_time):
                options[f"{name}_variation"] = 0.0
            else:
                options[f"{name}_variation"] = series.variation
                options[f"{name}_time"] = series.correlation_time
        return options | {"sampling": found.sampling}

    def _noises(self) -> list[tuple[str, float, float, float]]:
        """For each process: its name, σ/μ, correlation time, and mean over its upper bound."""
        return [
            ("b", self.noise * self.b_variation, self.b_time, max(self.a, self.b)),
            ("s", self.noise * self.s_variation, self.s_time, 0.0),
        ]

    @functools.cached_property
    def _factors(self) -> list[NoisyFactor]:
        return [NoisyFactor.matching(*statistics) for _, *statistics in self._noises()]

    def _draws(self, step: int) -> sbrp.Array:
        return gaussians(self.seed, step, self.members, processes=2)

    def _later_noise(self, noise: sbrp.Array, step: int, dt: float) -> sbrp.Array:
        processes = zip(self._factors, noise, self._draws(step), strict=True)
        return np.array([factor.step(xi, dt, draws) for factor, xi, draws in processes])

    def _parameters(self, noise: sbrp.Array) -> ParameterPaths:
        cloud, rain = (factor(xi) for factor, xi in zip(self._factors, noise, strict=True))
        # The factor's ceiling is 1/max(a, b) only to round-off.
        a, b = (np.minimum(share * cloud, 1) for share in (self.a, self.b))
        return ParameterPaths(a, b, self.s * rain)

    def _mean_rates(
        self, cells: sbrp.BulkState, noise: sbrp.Array, kernel: sbrp.CollisionKernel
    ) -> list[float]:
        """Each process rate under the members' own parameters, averaged over the members."""
        a, b, s = self._parameters(noise)
        unit = unit_rates(self, cells, kernel)
        collisions = unit.autoconversion_raindrops
        rates = attrs.evolve(
            unit,
            autoconversion=b * unit.autoconversion,
            autoconversion_raindrops=a * collisions,
            autoconversion_droplets=2 * a * collisions,
            cloud_self_collection=(1 - a) * collisions,
            rain_self_collection=s * unit.rain_self_collection,
        )
        return [rate.mean() for rate in attrs.astuple(rates)]

    def _pack(self, cells: sbrp.BulkState, noise: sbrp.Array, steps: int) -> sbrp.Array:
        rows = (*(getattr(cells, name) for name in MOMENTS), *noise, steps)
        return np.array(np.broadcast_arrays(*rows), dtype=float)
