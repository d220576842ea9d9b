"""The clouds that a closure is fitted to and judged on, and their spectral solutions."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import collected_warnings, crossing_time, thread_pool
from sbrp_solvers.closure._trajectories import Trajectory, moments_of

Progress: TypeAlias = Callable[[float], object]
Case = TypeVar("Case")
Run = TypeVar("Run")

WATER = 1e-3  # kg/m3. One content serves, since more water only makes time run faster.

_MARGIN = 0.6, 1.5  # how far, in radius, a few clouds reach beyond the range

# The fraction of the starting cloud water that is rain when a run ends. Large drops slow a solver.
_FINAL_FRACTIONS = {"inside": 0.98, "beyond": 0.98, "rainy": 0.76, "mixed": 0.92}
_FEWEST_OUTPUTS_TO_T50 = {"inside": 12, "beyond": 8, "rainy": 5, "mixed": 8}
_OUTPUTS_TO_T50, _MOST_OUTPUTS = 26, 200
_ATTEMPTS = 6
_EXPECTED = ("left the top of the grid", "The cloud spans only", "would break up")
_BATCH_SIZE = 18  # few enough to give several threads work

_EDGES = np.geomspace(0.2e-6, 5e-3, 129)
_MASSES = sbrp.drop_mass(np.sqrt(_EDGES[1:] * _EDGES[:-1]))
_USUAL_GROWTH_TIME = 500.0  # s, which a solver's default step is made for
_LONGEST = 1e3 * _USUAL_GROWTH_TIME
_RAINY_DELAY = 10.0  # growth times, roughly, in which falling rain collects half of a cloud


def low_discrepancy(count: int, dimensions: int) -> sbrp.Array:
    """Quasi-random points in the unit cube, [point, dimension].

    A Kronecker sequence, whose increments are inverse powers of the root of x^(d+1) = x + 1.
    """
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (dimensions + 1))
    increments = root ** -np.arange(1.0, dimensions + 1)
    return np.asarray((0.5 + np.outer(np.arange(count), increments)) % 1)


def progress_between(progress: Progress | None, first: float, last: float) -> Progress:
    """The progress of a part of the work, reported as that of the whole."""
    return lambda done: progress and progress(first + done * (last - first))


def run_cases(
    run: Callable[[Case], Run], cases: Sequence[Case], progress: Progress = lambda _: None
) -> list[Run]:
    """Run each case, on threads. Their warnings are given as one, since many runs would repeat it.

    Overflow of the grid gives none, nor do coarse layers: the caller must allow for those.
    """

    def run_quietly(case: Case) -> tuple[Run, list[str]]:
        with collected_warnings() as messages:
            return run(case), messages

    runs, warnings = [], []
    with thread_pool() as pool:
        for result, messages in pool.map(run_quietly, cases):
            runs.append(result)
            warnings += [text for text in messages if not any(known in text for known in _EXPECTED)]
            progress(len(runs) / len(cases))
    if warnings:
        sbrp.warn(f"In one or more of the spectral runs: {warnings[0]}")
    return runs


def _number(value: Any, name: str, unit: str, **bounds: float) -> float:
    """Without the noise that a change of unit leaves in the last digit."""
    return float(f"{sbrp.as_number(value, name, unit, **bounds):.12g}")


def _span(value: Any, name: str, unit: str, **bounds: float) -> tuple[float, float]:
    ends = list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]
    if len(ends) not in (1, 2):
        raise sbrp.InputError(f"{name} must be one value, or the lowest and the highest.")
    low, high = (_number(end, name, unit, **bounds) for end in (ends[0], ends[-1]))
    if low > high:
        raise sbrp.InputError(f"{name} runs from {low:g} down to {high:g}. Put the lowest first.")
    return low, high


def _radii(value: Any) -> tuple[float, float]:
    return _span(value, "radius", "m", at_least=1e-6)


def _shapes(value: Any) -> tuple[float, float]:
    return _span(value, "nu", "", at_least=-0.9, at_most=100)


class Cloud(NamedTuple):
    """A starting spectrum, the ν that a scheme is told, and its place in the range."""

    spectrum: sbrp.Spectrum
    nu: float
    kind: Literal["inside", "beyond", "rainy", "mixed"] = "inside"


@final
@attrs.frozen
class CloudRange:
    """Gamma clouds between two mean-mass radii (m) and two values of ν."""

    radius: tuple[float, float] = attrs.field(converter=_radii)
    nu: tuple[float, float] = attrs.field(converter=_shapes)

    def __str__(self) -> str:
        radii = dict.fromkeys(f"{end * 1e6:.4g}" for end in self.radius)
        shapes = dict.fromkeys(f"{end:g}" for end in self.nu)
        return f"{' to '.join(radii)} µm, ν = {' to '.join(shapes)}"

    @property
    def middle_nu(self) -> float:
        """The ν to assume when it is not known."""
        return sum(self.nu) / 2

    def inside(self, count: int) -> list[Cloud]:
        """Clouds to fit. They crowd toward the edges, where a fit is weakest."""
        points = (1 - np.cos(np.pi * low_discrepancy(count - 4, 2))) / 2
        points = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1]], points])
        return [self._cloud(self._radius(size), shape) for size, shape in points]

    def beyond(self, count: int, threshold: float) -> list[Cloud]:
        """Smaller and larger droplets, so that the error grows slowly outside the range."""
        low, high = self.radius
        largest = max(min(high * _MARGIN[1], 0.6 * threshold), high)
        clouds = []
        for side, shape in low_discrepancy(count, 2):
            distance = math.sqrt(abs(2 * side - 1))
            radius = (
                low * _MARGIN[0] ** distance if side < 0.5 else high * (largest / high) ** distance
            )
            clouds.append(self._cloud(radius, shape)._replace(kind="beyond"))
        return clouds

    def rainy(self, count: int, threshold: float) -> list[Cloud]:
        """Clouds that already hold rain, from a trace of drizzle to a downpour."""
        clouds = []
        for size, shape, amount, drop in low_discrepancy(count, 4):
            cloud = self._cloud(self._radius(size), shape)
            odds = 5e-4 * 1e4 ** (amount**1.5)
            # Rain that would outgrow a solver's grid by collecting the cloud is left out.
            largest = max(min(2.5e-3 * np.cbrt(odds / (1 + odds)), 1e-3), 2 * threshold)
            radius = 1.25 * threshold * (largest / (1.25 * threshold)) ** (drop**1.5)
            water = WATER / (1 + odds)
            droplets = sbrp.Gamma(water, cloud.spectrum.radius, cloud.nu)
            # Rain broadens as it grows, toward an exponential law in diameter (ν = −2/3).
            rain = sbrp.Gamma(
                WATER - water, radius, nu=-2 / 3 * (1 - 1.25 * threshold / radius) ** 3
            )
            clouds.append(Cloud(droplets + rain, cloud.nu, "rainy"))
        return clouds

    def unseen(self, count: int) -> list[Cloud]:
        """Clouds to judge by: a Latin hypercube, even in radius and in ν."""
        random = np.random.default_rng(2016)
        radii, shapes = (
            low + (high - low) * (random.permutation(count) + random.random(count)) / count
            for low, high in (self.radius, self.nu)
        )
        return [Cloud(sbrp.Gamma(WATER, r, nu), nu) for r, nu in zip(radii, shapes, strict=True)]

    def _radius(self, position: float) -> float:
        low, high = self.radius
        return float(low * (high / low) ** position)

    def _cloud(self, radius: float, position: float) -> Cloud:
        low, high = self.nu
        nu = float((low + 1) * ((high + 1) / (low + 1)) ** position - 1)
        return Cloud(sbrp.Gamma(WATER, radius, nu), nu)


def as_threshold(value: Any, clouds: CloudRange) -> float:
    """The threshold in m, checked to leave room for these clouds beneath it."""
    threshold = _number(value, "threshold", "m", at_least=5e-6, at_most=500e-6)
    if clouds.radius[1] > 0.75 * threshold:
        raise sbrp.InputError(
            f"A cloud of radius {clouds.radius[1] * 1e6:.4g} µm is largely rain from the start, "
            f"with the threshold at {threshold * 1e6:.4g} µm. Keep the radii to three quarters of "
            "it. Plain numbers are in metres: write 12e-6 or '12um'."
        )
    return threshold


@final
@attrs.frozen(eq=False)
class ReferenceRun:
    """A cloud's spectral solution."""

    cloud: Cloud
    time: sbrp.Array
    run: sbrp.Result
    """Made with a scaled kernel, so its own times are a multiple of `time`."""
    _trajectories: dict[float, Trajectory] = attrs.field(init=False, factory=dict)

    def moments(self, threshold: float) -> sbrp.Array:
        """N_c, q_c, N_r and q_r on either side of any threshold: [moment, time]."""
        if threshold == self.run.threshold:
            return moments_of(self.run)
        spectra = self.run.spectra
        assert spectra is not None
        # Only the bin that the threshold cuts needs its shape, which is slow to find.
        i = int(np.searchsorted(spectra.edges[1:-1], threshold))
        held = spectra.number, spectra.water
        edges = spectra.edges[i : i + 2]
        cut = sbrp.Spectra(edges, held[0][:, [i]], held[1][:, [i]], spectra.overflow)
        number, water = (
            cut.moments_between([0, threshold, np.inf], order).T
            + np.array([each[:, :i].sum(axis=1), each[:, i + 1 :].sum(axis=1)])
            for order, each in enumerate(held)
        )
        return np.array([number[0], water[0], number[1], water[1] + spectra.overflow])

    def trajectory(self, threshold: float) -> Trajectory:
        """The moments at any time, from the start that a bulk scheme is given."""
        if threshold not in self._trajectories:
            spline = Trajectory.through(self.time, self.moments(threshold))
            start = moments_of(sbrp.BulkState.from_spectrum(self.cloud.spectrum, threshold))
            self._trajectories[threshold] = attrs.evolve(spline, start=start)
        return self._trajectories[threshold]


def solve(
    clouds: Sequence[Cloud],
    kernel: sbrp.CollisionKernel,
    solver: sbrp.SpectrumSolver,
    threshold: float,
    progress: Progress = lambda _: None,
    pilot: Cloud | None = None,
) -> list[ReferenceRun]:
    """Run every cloud. Those inside the range must rain; any other that does not is left out.

    The `pilot`, by default the first cloud, must start without rain.
    """
    table = kernel.table(_MASSES)
    growth_times = [_growth_time(cloud.spectrum, table) for cloud in clouds]
    if not np.isfinite(np.median(growth_times)):
        raise _no_rain(kernel, clouds[int(np.argmax(growth_times))])
    # A factor on the kernel only rescales time. A power of two changes no digit.
    factor = 2.0 ** round(np.log2(np.median(growth_times) / _USUAL_GROWTH_TIME))
    scaled = factor * kernel

    def run(cases: Sequence[tuple[Cloud, float]], final: float = 0.0) -> list[ReferenceRun]:
        guesses = [(cloud, t50 / factor) for cloud, t50 in cases]
        results = _runs_to_rain(guesses, scaled, solver, threshold, final)
        runs = []
        for (cloud, _), result in zip(cases, results, strict=True):
            if result is not None:
                runs.append(ReferenceRun(cloud, result.time * factor, result))
            elif cloud.kind == "inside":
                raise _no_rain(kernel, cloud)
        return runs

    # The pilot shows how many growth times this kernel takes to make rain.
    pilot, delay = pilot or clouds[0], 1.0
    growth_time = _growth_time(pilot.spectrum, table)
    with collected_warnings():  # the runs below give them
        pilots = run([(pilot, growth_time)], final=0.55)
    for reference in pilots:
        _refuse_runaway(kernel, reference.run)
        delay = float(reference.trajectory(threshold).onsets(0.5)) / growth_time
    cases = [
        (cloud, time * (_RAINY_DELAY if cloud.kind == "rainy" else delay))
        for cloud, time in zip(clouds, growth_times, strict=True)
    ]
    size = min(solver.batch_size, _BATCH_SIZE)
    batches = [cases[first : first + size] for first in range(0, len(cases), size)]
    return [each for batch in run_cases(run, batches, progress) for each in batch]


def _growth_time(cloud: sbrp.Spectrum, table: sbrp.Array) -> float:
    """The time in which the second moment would double at its starting rate."""
    water = cloud.moments_between(_EDGES, 1)
    growth = water @ table @ water
    return float(water @ _MASSES / growth) if growth > 1e-100 else np.inf


def _runs_to_rain(
    cases: Sequence[tuple[Cloud, float]],
    kernel: sbrp.CollisionKernel,
    solver: sbrp.SpectrumSolver,
    threshold: float,
    final: float,
) -> list[sbrp.Result | None]:
    """Runs with enough outputs to interpolate, from guesses at when half of each cloud is rain.

    Each ends when the fraction `final` is, or else that of its kind. None if t50 never comes.
    """
    clouds, t50 = [cloud for cloud, _ in cases], dict(enumerate(guess for _, guess in cases))
    starts = (sbrp.BulkState.from_spectrum(cloud.spectrum, threshold) for cloud in clouds)
    in_cloud = [
        float(start.cloud_water / (start.cloud_water + start.rain_water)) for start in starts
    ]
    runs: list[sbrp.Result | None] = [None] * len(cases)
    for _ in range(_ATTEMPTS):
        every = {i: time / _OUTPUTS_TO_T50 for i, time in t50.items() if time <= _LONGEST}
        results = sbrp.simulate_many(
            {
                "cloud": clouds[i].spectrum,
                "kernel": kernel,
                "method": solver,
                "duration": _MOST_OUTPUTS * every[i],
                "every": every[i],
                "threshold": threshold,
                "until": 1 - in_cloud[i] * (1 - (final or _FINAL_FRACTIONS[clouds[i].kind])),
            }
            for i in every
        )
        for i, run in zip(every, results, strict=True):
            found = crossing_time(run.time, run.rain_fraction, 1 - in_cloud[i] / 2)
            if _FEWEST_OUTPUTS_TO_T50[clouds[i].kind] <= found / every[i] <= 0.6 * _MOST_OUTPUTS:
                runs[i] = run
                del t50[i]
            else:
                t50[i] = 20 * t50[i] if np.isnan(found) else max(found, every[i] / 100)
    return runs


def _no_rain(kernel: sbrp.CollisionKernel, cloud: Cloud) -> sbrp.InputError:
    return sbrp.InputError(
        f"Under kernel {kernel} the cloud {cloud.spectrum} never turns half of its water into "
        "rain, so there is nothing to fit. Check that the kernel lets such droplets collide, or "
        "choose larger radii or a smaller threshold."
    )


def _refuse_runaway(kernel: sbrp.CollisionKernel, run: sbrp.Result) -> None:
    if run.overflow_water[-1] > run.rain_water[-1] / 2:
        raise sbrp.InputError(
            f"Under kernel {kernel} most rain outgrows the solver's grid as soon as it forms, so "
            "it has no number or mean mass to fit. Use a kernel that grows no faster than the "
            "drops' mass, or larger droplets, or raise the solver's largest radius."
        )
