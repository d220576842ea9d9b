"""Running a scheme on clouds that it was not fitted to."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure.calibration._ensemble import Truth
from sbrp_solvers.closure.calibration._paths import Path, integrate
from sbrp_solvers.closure.calibration._rivals import Entrant
from sbrp_solvers.closure.calibration._skill import HOPELESS, MEASURES, Skill

# In units of the true t50: even steps until well past it, then longer ones for a late scheme.
_STEPS = np.concatenate([np.full(64, 1 / 50), 1.15 ** np.arange(1, 33) / 50])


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
        amounts = (path.at(times) / (true_path.at(times) + 1e-100))[range(4), [1, 1, 1, 0]]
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
