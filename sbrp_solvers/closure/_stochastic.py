"""The paper's stochastic equations (18), (25), (31) and (37), as an ensemble."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import collected_warnings, equal_steps, positive_step, unchecked_state
from sbrp_solvers.closure._diagnosis import MOMENTS, diagnose
from sbrp_solvers.closure._equations import PAPER, KernelKey, closure_rates, sample_kernel
from sbrp_solvers.closure._scheme import Closure, ThreeParameters, mean_fractions
from sbrp_solvers.closure._trajectories import traced_integrator

_MOST_MEMBERS = 100_000
_MOST_PATH_VALUES = 10**7
_LARGEST_FACTOR = 1e12
_LEAST_VARIATION = 1e-15
_BIAS = 1.25  # a factor in the onset


def gaussians(seed: int, step: int, members: int, processes: int) -> sbrp.Array:
    """The draws of one step, [process, member]. More members leave the first ones as they are."""
    generator = np.random.Generator(np.random.Philox(key=seed, counter=[0, 0, step, 0]))
    return generator.standard_normal((members, processes)).T


@final
@attrs.frozen
class NoisyFactor:
    """f = Φ((h + √r ξ)/√(1 − r))/Φ(h), where ξ is an Ornstein–Uhlenbeck process of variance 1.

    Φ is the normal distribution function. f lies between 0 and 1/Φ(h), and its mean is 1.
    """

    h: float
    r: float
    xi_time: float
    """The correlation time of ξ in s."""

    @classmethod
    def matching(cls, variation: float, correlation_time: float, fraction: float) -> "NoisyFactor":
        """The factor with this σ and 1/e time that never lifts the `fraction` above 1."""
        if variation < _LEAST_VARIATION:
            return cls(0.0, 0.0, correlation_time)
        from scipy import integrate, optimize, special

        fraction = max(fraction, 1 / _LARGEST_FACTOR)
        h = float(special.ndtri(fraction))

        def excess(angle: float, target: float) -> float:
            """The covariance of two factors for r times their ξ's correlation = sin(angle)."""
            area = integrate.quad(
                lambda at: math.exp(-h * h / (1 + math.sin(at))) / fraction**2, 0, angle, epsabs=0
            )[0]
            return area / (2 * math.pi) - target

        def solve(covariance: float) -> float:
            angle = optimize.brentq(excess, 0, math.pi / 2, (covariance,), 1e-300, maxiter=500)
            return math.sin(angle)

        r = solve(variation**2)
        return cls(h, r, correlation_time / math.log(r / solve(variation**2 / math.e)))

    def step(self, xi: sbrp.Array, dt: float, draws: sbrp.Array) -> sbrp.Array:
        """ξ after `dt` seconds: the exact transition, right at any `dt`."""
        lag = dt / self.xi_time
        return math.exp(-lag) * xi + math.sqrt(-math.expm1(-2 * lag)) * draws

    def __call__(self, xi: sbrp.Array) -> sbrp.Array:
        if not self.r:
            return np.ones_like(xi)
        from scipy.special import ndtr

        argument = (self.h + math.sqrt(self.r) * xi) / math.sqrt(1 - self.r)
        return np.asarray(ndtr(argument) / ndtr(self.h))


def largest_variation(fraction: float) -> float:
    """The σ/μ that a quantity between 0 and 1 with this mean can approach, less a margin."""
    return 0.999 * math.sqrt(1 / max(fraction, 1 / _LARGEST_FACTOR) - 1)


@functools.lru_cache(maxsize=8)
def _traced(key: KernelKey, spread: float) -> Callable[..., sbrp.Array] | None:
    """Steps with each member's a, b and s; None if a trace cannot follow the kernel."""
    try:
        return traced_integrator(
            lambda state, *noisy: closure_rates(
                state, sample_kernel(key.kernel, state, spread), *noisy
            ),
            3,
        )
    except Exception:
        return None


def _warn_of_biased_means(run: sbrp.Result, options: dict[str, Any]) -> None:
    """The band shows the noise about the means, and nothing of their own error."""
    if not (onset := run.onset(0.1)) > 0:
        return
    means = Closure(**{key: options[key] for key in ("a", "b", "s", "sampling") if key in options})
    with collected_warnings():
        own = sbrp.simulate(run.cloud, run.kernel, means, _BIAS * onset, threshold=run.threshold)
    if not own.onset(0.1) > onset / _BIAS:
        sbrp.warn(
            f"With time means for a and b, the onset of 'sbrp-sde' is far from the solver's "
            f"{onset:.0f} s, and its band does not show that error. Use sbrp-sde:parameters=fitted."
        )


class ParameterPaths(NamedTuple):
    """The parameters of each member during each step, [step, member]."""

    a: sbrp.Array
    b: sbrp.Array
    s: sbrp.Array


@final
@attrs.frozen(kw_only=True)
class StochasticClosure(ThreeParameters):
    """The stochastic equations of Collins and Khouider, as a seeded ensemble.

    One Ornstein–Uhlenbeck process drives a and b together, and a second drives s. The noise has
    a state, so it acts only in `simulate`; `rates` and `step` use the means, as ``sbrp`` does.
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
        for name, variation, _, fraction in self._noises():
            if variation > largest_variation(fraction):
                raise sbrp.InputError(
                    f"noise × {name}_variation is {variation:.3g}, but with these means no more "
                    f"than {largest_variation(fraction):.3g} keeps {name} in its range. "
                    "Lower either."
                )

    @property
    def batch_size(self) -> int:
        return 1  # its members are the cells already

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
        self._check_start(start, threshold)
        self.kernel_values(start, kernel)  # for its warning
        integrate = _traced(
            KernelKey(sbrp.Fingerprint.of(kernel), kernel),
            self.spread if self.sampling == "spread" else 0,
        )

        def describe(states: sbrp.Array) -> sbrp.BulkState:
            moments = np.moveaxis(states[..., :4, :], -2, 0)
            return unchecked_state(*moments, np.broadcast_to(start.air_density, moments.shape[1:]))

        def rates_at(parameters: ParameterPaths, cells: sbrp.BulkState) -> sbrp.ProcessRates:
            return closure_rates(cells, self.kernel_values(cells, kernel), *parameters)

        def advance(state: sbrp.Array, seconds: float) -> sbrp.Array:
            count, dt = equal_steps(seconds, self.dt)
            noise, done = state[4:6], int(state[6, 0])
            moments = state[:4]
            for step in range(done + 1, done + count + 1):
                parameters = self._parameters(noise)
                later = (
                    integrate(moments, np.full((1, 1), dt), *parameters)[:, 1]
                    if integrate
                    else None
                )
                if later is None or not np.isfinite(later).all():  # NumPy's checks can say why
                    noisy_rates = functools.partial(rates_at, parameters)
                    later = np.array(positive_step(describe(moments), noisy_rates, dt).rows)
                moments, noise = later, self._later_noise(noise, step, dt)
            return self._pack(describe(moments), noise, done + count)

        def mean_rates(states: sbrp.Array) -> sbrp.ProcessRates:
            return self._mean_rates(describe(states), states[:, 4:6].swapaxes(0, 1), kernel)

        return sbrp.Evolution(
            start=self._pack(start, self._draws(0), 0),
            advance=advance,
            describe=describe,
            rates=mean_rates,
            dt=self.dt,
        )

    @classmethod
    def options_from(cls, run: sbrp.Result, given: dict[str, Any] | None = None) -> dict[str, Any]:
        """The diagnosed or fitted means, and the variations and correlation times of b and s."""
        diagnosis = diagnose(run)
        options = mean_fractions(diagnosis.geometric["a"], diagnosis.geometric["b"])
        if not math.isnan(diagnosis.geometric["s"].mean):
            options["s"] = diagnosis.geometric["s"].mean
        for name in "bs":
            series = diagnosis.geometric[name]
            if math.isnan(series.correlation_time):
                options[f"{name}_variation"] = 0.0
            else:
                options[f"{name}_variation"] = series.variation
                options[f"{name}_time"] = series.correlation_time
        options["sampling"] = diagnosis.sampling
        if given and given.get("parameters") == "fitted":
            options |= cls._fitted_options(run, given)
            means = options | given
            limit = largest_variation(max(means["a"], means["b"])) / max(means.get("noise", 1), 1)
            if means["b_variation"] > limit and "b_variation" not in given:
                sbrp.warn(
                    f"The diagnosed b_variation, {means['b_variation']:.3g}, would lift the fitted "
                    f"a or b above 1, so it is lowered to {0.9 * limit:.3g}."
                )
                options["b_variation"] = 0.9 * limit
        elif not {"a", "b"} & set(given or ()):
            _warn_of_biased_means(run, options)
        return options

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
        # The factor's upper bound is 1/max(a, b) only to round-off.
        a, b = (np.minimum(fraction * cloud, 1) for fraction in (self.a, self.b))
        return ParameterPaths(a, b, self.s * rain)

    def _mean_rates(
        self, cells: sbrp.BulkState, noise: sbrp.Array, kernel: sbrp.CollisionKernel
    ) -> sbrp.ProcessRates:
        """Each process rate with the members' own noise, averaged over the members."""
        cloud, rain = (factor(xi) for factor, xi in zip(self._factors, noise, strict=True))
        mean = self.rates(cells, kernel)
        extra_raindrops = (cloud - 1) * mean.autoconversion_raindrops
        rates = attrs.evolve(
            mean,
            autoconversion=cloud * mean.autoconversion,
            autoconversion_raindrops=cloud * mean.autoconversion_raindrops,
            autoconversion_droplets=cloud * mean.autoconversion_droplets,
            cloud_self_collection=np.maximum(mean.cloud_self_collection - extra_raindrops, 0),
            rain_self_collection=rain * mean.rain_self_collection,
        )
        return sbrp.ProcessRates(
            **{k: rate.mean(axis=-1) for k, rate in attrs.asdict(rates).items()}
        )

    def _pack(self, cells: sbrp.BulkState, noise: sbrp.Array, steps: int) -> sbrp.Array:
        rows = (*(getattr(cells, name) for name in MOMENTS), *noise, steps)
        return np.array(np.broadcast_arrays(*rows), dtype=float)
