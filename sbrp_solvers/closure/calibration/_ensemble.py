"""Spectral runs of many clouds, each for as long as it takes to rain."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._clouds import Cloud
from sbrp_solvers.closure.calibration._paths import Path, moments_of

# The share of the starting cloud water that is rain when a run ends. Large drops slow a solver.
_LAST_SHARES = {"inside": 0.98, "beyond": 0.98, "rainy": 0.76}
_FEWEST_TO_HALFWAY = {"inside": 12, "beyond": 8, "rainy": 5}  # outputs

_EDGES = np.geomspace(0.2e-6, 5e-3, 129)
_MASSES = sbrp.drop_mass(np.sqrt(_EDGES[1:] * _EDGES[:-1]))
_USUAL_GROWTH_TIME = 500.0  # s, which a solver's default step is made for
_LONGEST = 1e3 * _USUAL_GROWTH_TIME
_RAINY_DELAY = 10.0  # growth times, roughly, in which falling rain collects half of a cloud
_OUTPUTS_TO_HALFWAY, _MOST_OUTPUTS = 26, 200
_ATTEMPTS = 6


@final
@attrs.frozen(eq=False)
class Truth:
    """A cloud's spectral solution."""

    cloud: Cloud
    time: sbrp.Array
    run: sbrp.Result
    """Its own clock may run faster or slower than `time`."""
    _paths: dict[float, Path] = attrs.field(init=False, factory=dict)

    def moments(self, threshold: float) -> sbrp.Array:
        """N_c, q_c, N_r and q_r on either side of any threshold: [moment, time]."""
        if threshold == self.run.threshold:
            return moments_of(self.run.moments)
        spectra = self.run.spectra
        assert spectra is not None
        number, water = (spectra.moments_between([0, threshold, np.inf], p).T for p in (0, 1))
        return np.array([number[0], water[0], number[1], water[1] + spectra.overflow])

    def path(self, threshold: float) -> Path:
        """The moments at any time."""
        if threshold not in self._paths:
            self._paths[threshold] = Path.through(self.time, self.moments(threshold))
        return self._paths[threshold]


def solve(
    clouds: Sequence[Cloud],
    kernel: sbrp.CollisionKernel,
    solver: sbrp.SpectrumSolver,
    threshold: float,
    progress: Callable[[float], object] = lambda _: None,
) -> list[Truth]:
    """Run every cloud. Those inside the range must rain; any other that does not is left out."""
    table = kernel.table(_MASSES)
    growth_times = [_growth_time(cloud.spectrum, table) for cloud in clouds]
    if not np.isfinite(np.median(growth_times)):
        raise _no_rain(kernel, clouds[int(np.argmax(growth_times))])
    # A kernel times a factor is the same problem on another clock. A power of two changes no digit.
    speed = 2.0 ** round(np.log2(np.median(growth_times) / _USUAL_GROWTH_TIME))
    paced = speed * kernel

    def run(cloud: Cloud, halfway: float, last: float = 0.0) -> Truth | None:
        last = last or _LAST_SHARES[cloud.kind]
        result = _run_to_rain(cloud, paced, solver, threshold, halfway / speed, last)
        if result is None and cloud.kind == "inside":
            raise _no_rain(kernel, cloud)
        return None if result is None else Truth(cloud, result.time * speed, result)

    truths = []
    with warnings.catch_warnings(record=True) as caught, _threads() as pool:
        warnings.simplefilter("always")
        # The fit leaves out the times at which overflow matters.
        warnings.filterwarnings("ignore", ".*left the top of the grid", sbrp.SbrpWarning)
        # The first cloud shows how many growth times this kernel takes to make rain.
        delay = 1.0
        if pilot := run(clouds[0], growth_times[0], last=0.55):
            _refuse_runaway(kernel, pilot.run)
            delay = float(pilot.path(threshold).times_of(0.5)) / growth_times[0]
        guesses = [
            time * (_RAINY_DELAY if cloud.kind == "rainy" else delay)
            for cloud, time in zip(clouds, growth_times, strict=True)
        ]
        for done, truth in enumerate(pool.map(run, clouds, guesses), start=1):
            truths += [truth] if truth else []
            progress(done / len(clouds))
    if caught:  # many runs would repeat it
        sbrp.warn(f"In one or more of the spectral runs: {caught[0].message}")
    return truths


@contextlib.contextmanager
def _threads() -> Iterator[ThreadPoolExecutor]:
    """A pool that drops the runs still waiting after an error or Ctrl-C."""
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 4))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _growth_time(cloud: sbrp.Spectrum, table: sbrp.Array) -> float:
    """The time in which the second moment would double at its starting rate."""
    water = cloud.moments_between(_EDGES, 1)
    growth = water @ table @ water
    return float(water @ _MASSES / growth) if growth > 1e-100 else np.inf


def _run_to_rain(
    cloud: Cloud,
    kernel: sbrp.CollisionKernel,
    solver: sbrp.SpectrumSolver,
    threshold: float,
    halfway: float,
    last: float,
) -> sbrp.Result | None:
    """A run with enough outputs to interpolate, from a guess at when half the cloud is rain.

    It ends when the share `last` is. None if the halfway time never comes.
    """
    _, droplets, _, rain = cloud.start(threshold)
    share = droplets / (droplets + rain)
    for _ in range(_ATTEMPTS):
        if halfway > _LONGEST:
            break
        every = halfway / _OUTPUTS_TO_HALFWAY
        run = sbrp.simulate(
            cloud.spectrum,
            kernel,
            solver,
            _MOST_OUTPUTS * every,
            every,
            threshold=threshold,
            until=1 - share * (1 - last),
        )
        found = float(np.interp(1 - share / 2, run.rain_fraction, run.time, right=np.inf))
        if _FEWEST_TO_HALFWAY[cloud.kind] <= found / every <= 0.6 * _MOST_OUTPUTS:
            return run
        halfway = 20 * halfway if np.isinf(found) else max(found, every / 100)
    return None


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
