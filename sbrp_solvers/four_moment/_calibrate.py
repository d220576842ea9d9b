"""From a kernel to the four-moment closure, scored beside its baselines."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import sbrp_core as sbrp
from sbrp_solvers.bulk._seifert_beheng import SeifertBeheng2001, sb2001_rates
from sbrp_solvers.closure._equations import closure_rates, needs_spread, sample_kernel
from sbrp_solvers.closure._scheme import Closure
from sbrp_solvers.closure._trajectories import fit_constants
from sbrp_solvers.fitting._column_scores import column_errors, unseen_columns
from sbrp_solvers.fitting._kernel_table import kernel_table
from sbrp_solvers.fitting._reference import (
    CloudRange,
    Progress,
    ReferenceRun,
    as_threshold,
    progress_between,
    solve,
)
from sbrp_solvers.fitting._scores import Candidate, Skill, evaluate, reaching_t50, skill_of
from sbrp_solvers.four_moment._closure import Calibrated, Calibration
from sbrp_solvers.four_moment._training import train

_INSIDE, _BEYOND, _RAINY, _UNSEEN = 56, 12, 56, 20  # clouds of each kind
_DECKS, _KIDS = 8, 4
_SB_CONSTANTS = ("k_c", "k_r", "phi_au_scale", "phi_au_power", "phi_au_decay", "phi_ac_offset")


def calibrate(
    kernel: sbrp.CollisionKernel | str,
    *,
    radius: Any = (8.5e-6, 15.5e-6),
    nu: Any = (0, 4),
    threshold: Any = 40e-6,
    solver: sbrp.SpectrumSolver | str | None = None,
    columns: bool = False,
    progress: Callable[[float], object] | None = None,
) -> Calibration:
    """Fit the closure to a kernel, and judge it on other clouds. A poor fit gives a warning.

    :param kernel: a kernel, or its name.
    :param radius: the smallest and largest radius of the droplets' mean mass in m, or one radius.
    :param nu: the lowest and highest ν of their gamma law, or one value.
    :param threshold: the separation radius between cloud and rain, in m.
    :param solver: the spectrum solver of the reference runs, if not the default one.
    :param columns: whether to judge it in columns too, which takes longer than the fit.
    :param progress: called with the fraction of the work that is done.
    """
    from importlib import metadata

    kernel = sbrp.make_kernel(kernel)
    if kernel.breakup:
        raise sbrp.InputError(
            "The scheme calibrated has no breakup. Leave that out, or fit --scheme learned."
        )
    solver = sbrp.make_solver(solver) if solver else sbrp.make_solver()
    clouds = CloudRange(radius, nu)
    threshold = as_threshold(threshold, clouds)

    table = kernel_table(kernel, threshold)
    ensemble = [
        *clouds.unseen(_UNSEEN),
        *clouds.inside(_INSIDE),
        *clouds.beyond(_BEYOND, threshold),
        *clouds.rainy(_RAINY, threshold),
    ]
    references = solve(ensemble, kernel, solver, threshold, progress_between(progress, 0, 0.3))
    unseen, fitted = references[:_UNSEEN], references[_UNSEEN:]
    formula = train(fitted, table, threshold, progress_between(progress, 0.3, 0.85))
    candidates = {
        "calibrated": Candidate(threshold, formula.rates, {}),
        # Clouds outside the range could only cost the baselines skill in it.
        **_baselines(fitted[:_INSIDE], kernel, threshold),
    }
    trials = {
        name: runs for name, scheme in candidates.items() if (runs := evaluate(scheme, unseen))
    }
    calibration = Calibration(
        kernel=str(kernel),
        clouds=clouds,
        made_with=f"sbrp {metadata.version('sbrp')}, solver {solver}",
        skill={name: skill_of(runs, candidates[name].options) for name, runs in trials.items()},
        formula=formula,
        trials=trials,
    )
    if columns:
        calibration = judged_in_columns(calibration, kernel, progress_between(progress, 0.85, 1))
    if progress:
        progress(1)
    if calibration.shortfalls:
        sbrp.warn(
            f"The fit is poor: {'; '.join(calibration.shortfalls)}. Four moments may not capture "
            "this kernel over so wide a range. Try a narrower one, or another threshold."
        )
    return calibration


def judged_in_columns(
    calibration: Calibration, kernel: sbrp.CollisionKernel, progress: Progress
) -> Calibration:
    """The calibration with its `column_skill`."""
    schemes = {
        "calibrated": Calibrated(calibration=calibration),
        "sb2006": sbrp.make_scheme("sb2006"),
    }
    columns = unseen_columns(_DECKS, _KIDS)
    errors = column_errors(schemes, kernel, calibration.threshold, columns, progress)
    skill = {name: Skill.of(found, {}) for name, found in errors.items()}
    return dataclasses.replace(calibration, column_skill=skill)


def _baselines(
    references: Sequence[ReferenceRun], kernel: sbrp.CollisionKernel, threshold: float
) -> dict[str, Candidate]:
    """The paper's scheme with its best constants, and published schemes at their own thresholds."""
    power_law, published = sbrp.make_scheme("kk2000"), seifert_beheng({})
    assert power_law.threshold
    baselines = {
        "sbrp": _best_constants(references, kernel, threshold),
        "kk2000": Candidate(
            power_law.threshold, lambda state, _: power_law.evaluate(state, kernel), {}
        ),
        "sb2001": published,
    }
    if usable := reaching_t50(references, published.threshold):
        baselines["sb2001 refitted"] = _refitted_sb2001(usable, kernel, threshold)
    return baselines


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")


def _droplet_masses(references: Sequence[ReferenceRun]) -> sbrp.Array:
    return sbrp.drop_mass([run.cloud.spectrum.radius for run in references])


def _best_constants(
    references: Sequence[ReferenceRun], kernel: sbrp.CollisionKernel, threshold: float
) -> Candidate:
    masses = _droplet_masses(references)
    sampling: Any = "spread" if needs_spread(kernel, masses) else "point"
    spread = Closure().spread if sampling == "spread" else 0

    size = float(np.median(masses) / sbrp.drop_mass(threshold))

    def parameters(constants: sbrp.Array) -> list[sbrp.Array]:
        """a, b and s, such that the median cloud's new raindrops weigh between x* and 2x*."""
        excess, odds, s = constants
        b = odds / (1 + odds)
        return [2 * b * size / (1 + excess / (1 + excess)), b, s]

    def rates(state: sbrp.BulkState, constants: sbrp.Array) -> sbrp.ProcessRates:
        return closure_rates(state, sample_kernel(kernel, state, spread), *parameters(constants))

    best = fit_constants(rates, [run.trajectory(threshold) for run in references], [0.7, size, 0.5])
    a, b, s = (_rounded(float(value)) for value in parameters(best))
    scheme = Closure(a=a, b=b, s=s, sampling=sampling)
    options = {"a": a, "b": b, "s": s, "sampling": sampling}
    return Candidate(threshold, lambda state, _: scheme.evaluate(state, kernel), options)


def _refitted_sb2001(
    references: Sequence[ReferenceRun], kernel: sbrp.CollisionKernel, threshold: float
) -> Candidate:
    """`sb2001` with its six constants fitted, from a start that suits the kernel's strength."""
    scheme = SeifertBeheng2001()
    mass = np.median(_droplet_masses(references))
    cloud_cloud, cloud_rain, _ = np.exp(
        kernel_table(kernel, threshold).at(np.log(mass / sbrp.drop_mass(threshold)), np.array(2.0))
    )
    shape = [getattr(scheme, name) for name in _SB_CONSTANTS[2:]]
    nu = np.array([run.cloud.nu for run in references])

    def rates(state: sbrp.BulkState, constants: sbrp.Array) -> sbrp.ProcessRates:
        return sb2001_rates(state, nu=nu, **dict(zip(_SB_CONSTANTS, constants, strict=True)))

    # Long's k_c (x² + y²) averages to 4 k_c x² over exponential spectra.
    guess = [cloud_cloud / (4 * mass), cloud_rain, *shape]
    best = fit_constants(rates, [run.trajectory(scheme.threshold) for run in references], guess)
    return seifert_beheng(dict(zip(_SB_CONSTANTS, map(_rounded, best), strict=True)))


def seifert_beheng(options: dict[str, float]) -> Candidate:
    """`sb2001` with these constants in place of the published ones."""
    return Candidate(
        SeifertBeheng2001().threshold,
        lambda state, nu: sb2001_rates(state, nu=nu, **options),
        options,
    )
