"""How well a scheme follows clouds that it was not fitted to."""

from collections.abc import Sequence
from typing import Any, NamedTuple, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._ensemble import Truth
from sbrp_solvers.closure.calibration._paths import Path, integrate
from sbrp_solvers.closure.calibration._rivals import Entrant

MEASURES = {
    "t10": "t10",
    "t50": "t50",
    "cloud_number": "Nc",
    "cloud_water": "qc",
    "rain_number": "Nr",
    "rain_water": "qr",
}
"""Each measure's key and its heading."""

HOPELESS = 10.0
"""Relative errors are cut off here, so that a scheme that never rains has one too."""

# In units of the true t50: even steps until well past it, then longer ones for a late scheme.
_STEPS = np.concatenate([np.full(64, 1 / 50), 1.15 ** np.arange(1, 33) / 50])

_LIMITS = {
    "median": {"t10": 0.02, "t50": 0.02, "cloud_number": 0.03, "rain_number": 0.1},
    "worst": {"t10": 0.06, "t50": 0.06},
}


@final
@attrs.frozen
class Skill:
    """A scheme's relative errors, in size, over the unseen clouds.

    The keys are ``t10``, ``t50`` and the four moments' names. Rain water is judged at the true t10
    and the other moments at the true t50, where cloud and rain water would say the same.
    """

    median: dict[str, float]
    worst: dict[str, float]
    options: dict[str, Any]
    """The scheme's options that were fitted, for `make_scheme`."""

    @property
    def shortfalls(self) -> list[str]:
        """Each way in which this is a poor fit."""
        return [
            f"the {statistic} {MEASURES[key]} error is {percent(error)}, above {limit:.0%}"
            for statistic, limits in _LIMITS.items()
            for key, limit in limits.items()
            if (error := getattr(self, statistic)[key]) > limit
        ]


def percent(error: float) -> str:
    """A relative error, with as many digits as mean something."""
    digits = 2 if error < 0.01 else 1 if error < 0.1 else 0
    return ">999%" if error >= HOPELESS else f"{error:.{digits}%}"


class Trial(NamedTuple):
    """One scheme on one cloud."""

    truth: Truth
    threshold: float
    true_path: Path
    path: Path
    errors: sbrp.Array
    """Signed, in the order of `MEASURES`."""


def raining(truths: Sequence[Truth], threshold: float) -> list[Truth]:
    """Those that reach t50 at a threshold, which may not be the one that they were run for."""
    return [truth for truth in truths if 0 < truth.path(threshold).times_of(0.5) < np.inf]


def try_out(entrant: Entrant, truths: Sequence[Truth]) -> list[Trial]:
    """Run a scheme on each cloud, with the true ν, and judge it at its own threshold."""
    true_paths = [truth.path(entrant.threshold) for truth in truths]
    onsets = np.array([path.times_of([0.1, 0.5]) for path in true_paths])
    nu = np.array([truth.cloud.nu for truth in truths])
    starts = np.stack([truth.cloud.start(entrant.threshold) for truth in truths], axis=1)
    moments = integrate(lambda it: entrant.rates(it, nu), starts, np.outer(_STEPS, onsets[:, 1]))
    trials = []
    for cloud, (truth, true_path, times) in enumerate(zip(truths, true_paths, onsets, strict=True)):
        path = Path.through(times[1] * np.append(0, _STEPS.cumsum()), moments[..., cloud])
        amounts = (path.at(times) / true_path.at(times))[range(4), [1, 1, 1, 0]]
        ratios = np.append(path.times_of([0.1, 0.5]) / times, amounts)
        errors = np.minimum(ratios - 1, HOPELESS)
        trials.append(Trial(truth, entrant.threshold, true_path, path, errors))
    return trials


def summarise(trials: Sequence[Trial], options: dict[str, Any]) -> Skill:
    """The median and the worst of each measure."""
    errors = np.abs([trial.errors for trial in trials])
    median, worst = (
        dict(zip(MEASURES, values.round(6).tolist(), strict=True))
        for values in (np.median(errors, axis=0), errors.max(axis=0))
    )
    return Skill(median, worst, options)
