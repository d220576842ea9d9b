"""What a fit aims at: each cloud's state when set shares of its cloud water have become rain."""

from collections.abc import Sequence
from typing import final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._ensemble import Truth

# Share converted; steps since the last share; the misses in time, N_c and N_r that count alike.
_STAGES = np.array(
    [
        (0.002, 10, 0.05, 0.02, 0.3),
        (0.02, 5, 0.01, 0.01, 0.06),
        (0.1, 3, 0.0015, 0.01, 0.03),
        (0.25, 2, 0.004, 0.01, 0.03),
        (0.5, 2, 0.0015, 0.004, 0.015),
        (0.75, 2, 0.006, 0.03, 0.04),
        (0.9, 2, 0.015, 0.08, 0.08),
        (0.975, 3, 0.04, 0.3, 0.15),
    ]
)
_SHARES, _STEPS, _TOLERANCES = _STAGES[:, 0], _STAGES[:, 1].astype(int), _STAGES[:, 2:]
ARRIVALS = np.cumsum(_STEPS)
"""The count of steps after which each share is reached."""

# Four moments cannot tell a fresh cloud with rain from one that has made its own, whose droplets
# have grown a tail. Its raindrop number and its last droplets show the difference most.
_HEED = {
    "inside": np.ones(3),
    "beyond": np.full(3, 0.07),
    "rainy": np.outer(np.where(_SHARES > 0.5, 0.3, 1), [0.11, 0.03, 0.008]),
}
_MOST_OVERFLOW = 0.05
_TINY = 1e-200


def coordinates(moments: sbrp.Array) -> sbrp.Array:
    """ln(q_r/q_c), ln N_c and ln N_r along a last axis, from moments along the first."""
    cloud_number, cloud_water, rain_number, rain_water = np.log(np.maximum(moments, _TINY))
    return np.stack([rain_water - cloud_water, cloud_number, rain_number], axis=-1)


@final
@attrs.frozen(eq=False)
class Targets:
    """Many clouds, with steps that end when the spectral solution reaches each share."""

    start: sbrp.Array
    """[moment, cloud]."""
    nu: sbrp.Array
    steps: sbrp.Array
    """Seconds, [step, cloud]."""
    wanted: sbrp.Array
    """The true `coordinates`, [stage, cloud, coordinate]."""
    weights: sbrp.Array
    """Turn misses in the coordinates into comparable residuals; zero for a stage not reached."""

    @classmethod
    def of(cls, truths: Sequence[Truth], threshold: float) -> "Targets":
        """The targets that these solutions set."""
        start, steps, wanted, weights = zip(*(_aim(it, threshold) for it in truths), strict=True)
        return cls(
            np.stack(start, axis=1),
            np.array([truth.cloud.nu for truth in truths]),
            *(np.stack(part, axis=1) for part in (steps, wanted, weights)),
        )


def _aim(truth: Truth, threshold: float) -> tuple[sbrp.Array, ...]:
    path = truth.path(threshold)
    arrivals = path.times_of(_SHARES)
    reached = np.isfinite(arrivals)
    times = np.where(reached, arrivals, truth.time[-1])
    wanted = coordinates(path.at(times))
    # A miss in ln(q_r/q_c), divided by this, is a relative miss in time.
    pace = (wanted - coordinates(path.at(0.999 * times)))[:, 0] / 0.001
    # Water that has left the solver's grid collects nothing, so the truth ends there.
    lost = np.interp(times, truth.time, truth.run.overflow_water) / truth.cloud.spectrum.water
    weights = (reached & (lost < _MOST_OVERFLOW))[:, None] / _TOLERANCES
    weights[:, 0] /= np.maximum(pace, 0.01)
    steps = np.repeat(np.diff(times, prepend=0) / _STEPS, _STEPS)
    # The first rain changes the rates quickly. Longer steps there would bias the fit.
    steps[: _STEPS[0]] = times[0] * np.diff(np.linspace(0, 1, _STEPS[0] + 1) ** 1.6)
    return (
        truth.cloud.start(threshold),
        steps,
        wanted,
        weights * _HEED[truth.cloud.kind],
    )
