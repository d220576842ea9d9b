"""The constant a, b and s with which the paper's scheme follows one spectral run best."""

import itertools
import math

import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.closure._equations import closure_rates, sample_kernel
from sbrp_solvers.closure._trajectories import integrate, moments_of, positive_least_squares

_STEPS = 24
_LAST_TIME = 2.0  # in units of the time in which half of the cloud water turns to rain
# Of each moment's relative error. No constants give the raindrops' number well.
_WEIGHTS = np.array([0.2, 0.5, 0.05, 1.0])
_ONSET_WEIGHT = 0.5  # of the error in ln q_r, where a tenth of the run's rain has formed
_POOR = 0.1  # relative RMS error in the rain that forms


def fitted_parameters(run: sbrp.Result, spread: float, fixed: dict[str, float]) -> dict[str, float]:
    """Those of a, b and s that are not `fixed`; none if the run makes no rain to fit.

    It is least squares on the four moments, from the best point of a coarse search.
    """
    free = [name for name in "abs" if name not in fixed]
    outputs = _fitted_outputs(run)
    time, expected = run.time[outputs], moments_of(run)[:, outputs]
    start = moments_of(sbrp.BulkState.from_spectrum(run.cloud, run.threshold))
    made = expected[3] - expected[3, 0]
    if not (free and start[1] > 0 and made[-1] > 1e-12 * (start[1] + start[3])):
        return {}
    substeps = math.ceil(_STEPS / (time.size - 1))
    steps = np.repeat(np.diff(time) / substeps, substeps)
    early = int(np.argmax(made >= made[-1] / 10))
    changes = expected[:, 1:] - expected[:, :1]
    # Each error is relative to the moment's change in the run, however short that is.
    scales = np.linalg.norm(changes, axis=1) + 1e-9 * np.linalg.norm(expected, axis=1)
    kernel = run.kernel

    def predicted(constants: sbrp.Array) -> sbrp.Array:
        """The moments' changes, [trial, moment, time]."""
        values = fixed | dict(zip(free, constants, strict=True))
        a, b, s = (values[name] for name in "abs")
        moments = integrate(
            lambda state: closure_rates(state, sample_kernel(kernel, state, spread), a, b, s),
            np.repeat(start[:, None], constants.shape[1], axis=1),
            steps,
        )
        return np.moveaxis(moments[:, substeps::substeps] - moments[:, :1], -1, 0)

    def residuals(constants: sbrp.Array) -> sbrp.Array:
        found = predicted(constants)
        errors = (found - changes) * (_WEIGHTS / scales)[:, None]
        onset = np.log(np.maximum(found[:, 3, early - 1] / made[early], 1e-100))
        return np.column_stack([errors.reshape(len(errors), -1), _ONSET_WEIGHT * onset])

    trials = _search_grid(start[1] / start[0] / sbrp.drop_mass(run.threshold), free)
    guess = trials[:, np.argmin((residuals(trials) ** 2).sum(axis=1))]
    best = positive_least_squares(residuals, guess, [np.inf if name == "s" else 1 for name in free])
    error = np.linalg.norm(predicted(best[:, None])[0, 3] - changes[3]) / scales[3]
    if error > _POOR:
        sbrp.warn(
            f"Constant a, b and s follow this run poorly: the fit leaves an RMS error of "
            f"{error:.0%} in the rain that forms. The scheme 'calibrated' lets them vary."
        )
    return {name: float(f"{value:.4g}") for name, value in zip(free, best, strict=True)}


def _fitted_outputs(run: sbrp.Result) -> list[int]:
    """Evenly spaced outputs, from the start until the cloud has long turned to rain."""
    half = run.time[run.cloud_water < run.cloud_water[0] / 2]
    end = _LAST_TIME * half[0] if half.size else run.time[-1]
    last = int(np.searchsorted(run.time, end, side="right")) - 1
    return sorted({round(last * step / _STEPS) for step in range(_STEPS + 1)})


def _search_grid(droplet_size: float, free: list[str]) -> sbrp.Array:
    """[free constant, trial], around new raindrops of the separation mass."""
    trials = []
    for b, drop_size, s in itertools.product(
        np.geomspace(1e-12, 0.9, 40), (0.1, 0.4, 1.5), (0.1, 0.5, 2.5)
    ):
        trial = {"a": np.clip(2 * b * droplet_size / drop_size, 1e-20, 0.9), "b": b, "s": s}
        trials.append([trial[name] for name in free])
    return np.unique(trials, axis=0).T
