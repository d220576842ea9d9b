"""Spectral runs of many clouds, each for as long as it takes to rain."""

import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._clouds import Cloud
from sbrp_solvers.closure.calibration._paths import Path, moments_of

LAST_SHARE = 0.98  # of the starting cloud water, that has become rain when a run ends

_EDGES = np.geomspace(0.2e-6, 5e-3, 129)
_MASSES = sbrp.drop_mass(np.sqrt(_EDGES[1:] * _EDGES[:-1]))
_USUAL_GROWTH_TIME = 500.0  # s, which a solver's default step is made for
_FEWEST_OUTPUTS, _MOST_OUTPUTS = 20, 160
_ATTEMPTS = 5


@final
@attrs.frozen(eq=False)
class Truth:
    """A cloud's spectral solution."""

    cloud: Cloud
    time: sbrp.Array
    run: sbrp.Result
    """Its own clock may run faster or slower than `time`."""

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
        return Path.through(self.time, self.moments(threshold))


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

    def run(cloud: Cloud, growth_time: float) -> Truth | None:
        result = _run_to_rain(cloud.spectrum, paced, solver, threshold, growth_time / speed)
        if result is None and cloud.kind == "inside":
            raise _no_rain(kernel, cloud)
        return None if result is None else Truth(cloud, result.time * speed, result)

    truths = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*top of the grid", sbrp.SbrpWarning)
        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 4))
        try:
            for done, truth in enumerate(pool.map(run, clouds, growth_times), start=1):
                truths += [truth] if truth else []
                progress(done / len(clouds))
        finally:
            pool.shutdown(cancel_futures=True)
    return truths


def _growth_time(cloud: sbrp.Spectrum, table: sbrp.Array) -> float:
    """The time in which the second moment would double at its starting rate."""
    water = cloud.moments_between(_EDGES, 1)
    growth = water @ table @ water
    return float(water @ _MASSES / growth) if growth > 1e-100 else np.inf


def _run_to_rain(
    cloud: sbrp.Spectrum,
    kernel: sbrp.CollisionKernel,
    solver: sbrp.SpectrumSolver,
    threshold: float,
    growth_time: float,
) -> sbrp.Result | None:
    """A run with enough outputs to interpolate; None if half of the cloud never turns to rain."""
    if growth_time > 1e3 * _USUAL_GROWTH_TIME:
        return None
    cloud_share = 1 - float(sbrp.BulkState.from_spectrum(cloud, threshold).rain_fraction)
    until = 1 - cloud_share * (1 - LAST_SHARE)
    # Raindrops double their mass many times before the cloud is gone, and do so steadily.
    every = growth_time / (8 if cloud_share > 0.9995 else 2.5)
    for _ in range(_ATTEMPTS):
        run = sbrp.simulate(
            cloud, kernel, solver, _MOST_OUTPUTS * every, every, threshold=threshold, until=until
        )
        halfway = run.onset(1 - cloud_share / 2)
        if np.isnan(halfway):
            every *= 8
        elif halfway < _FEWEST_OUTPUTS * every * cloud_share / 2:
            every = halfway / _FEWEST_OUTPUTS
        else:
            return run
        if _MOST_OUTPUTS * every > 1e4 * _USUAL_GROWTH_TIME:
            break
    return None


def _no_rain(kernel: sbrp.CollisionKernel, cloud: Cloud) -> sbrp.InputError:
    return sbrp.InputError(
        f"Under kernel {kernel} the cloud {cloud.spectrum} never turns half of its water into "
        "rain, so there is nothing to fit. Check that the kernel lets such droplets collide, or "
        "choose larger radii or a smaller threshold."
    )
