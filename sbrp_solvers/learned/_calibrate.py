"""From a kernel to a closure with several moments, scored beside its baselines."""

import os
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.numerics import collected_warnings, crossing_time, trace
from sbrp_solvers.fitting import _cases
from sbrp_solvers.fitting._checkpoint import Checkpoint
from sbrp_solvers.fitting._column_scores import column_errors, unseen_columns, with_nu
from sbrp_solvers.fitting._kernel_table import kernel_table, options_in_words
from sbrp_solvers.fitting._reference import (
    Cloud,
    CloudRange,
    Progress,
    ReferenceRun,
    as_threshold,
    progress_between,
    solve,
)
from sbrp_solvers.fitting._scores import Skill
from sbrp_solvers.fitting._varied import in_the_middle, settings_at, varied_options
from sbrp_solvers.learned._closure import MultimomentCalibration, breakup_values
from sbrp_solvers.learned._data import collect, fitted_settings, share_out
from sbrp_solvers.learned._formula import Formula
from sbrp_solvers.learned._integrals import Integrals
from sbrp_solvers.learned._moments import EIGHT_MOMENTS, Variables
from sbrp_solvers.learned._scheme import FormulaScheme
from sbrp_solvers.learned._training import train

_BOXES, _RAINY_BOXES, _DECKS, _KIDS = 80, 60, 16, 8  # that are judged, at an effort of 1
_SETTINGS = 8  # of the varied options, among which those are shared
_STAGES = 0, 0.25, 0.85, 1  # of the time: the bin solutions, the fit and the report
BASELINES = "sb2006", "kk2000:self_collection=true"
_WORK_AN_OPTION = 1 / 3
_FRACTIONS = {"t10": 0.1, "t50": 0.5}
_MOST_STEPS = 1000  # to a box's t50; a slower cloud takes longer ones


def calibrate_learned(
    kernel: sbrp.CollisionKernel | str,
    *,
    radius: Any = (5e-6, 25e-6),
    threshold: Any = 40e-6,
    solver: sbrp.SpectrumSolver | str | None = None,
    vary: Mapping[str, Any] | None = None,
    effort: float = 1.0,
    progress: Callable[[float], object] | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
) -> MultimomentCalibration:
    """Fit the scheme ``learned`` to a kernel, and judge it on other boxes and columns.

    It takes some minutes. On one machine the same arguments give the same weights. A poor fit gives
    a warning.

    :param kernel: a kernel, or its name. Drops fall at its ``fall_speed``, or else at Beard's.
    :param radius: the least and the greatest mean-mass radius in m of the boxes' droplets.
    :param threshold: the separation radius between cloud and rain, in m.
    :param solver: the spectrum solver of the boxes, if not the default one. Columns use ``lfm``.
    :param vary: the lowest and highest value of up to three of the kernel's options, by name.
        They become arguments of the scheme, and each adds a third to the time.
    :param effort: a factor on the cases and the steps of the fit, and so on its time.
    :param progress: called with the fraction of the work that is done.
    :param seed: of the starting weights, and of the order in which cases are taken.
    :param checkpoint: a folder that keeps the finished parts, so that the same call resumes.
    """
    return _calibrate(
        "learned", kernel, radius, threshold, solver, vary, effort, progress, seed, checkpoint
    )


def calibrate_multimoment(
    kernel: sbrp.CollisionKernel | str,
    *,
    radius: Any = (5e-6, 25e-6),
    threshold: Any = 40e-6,
    solver: sbrp.SpectrumSolver | str | None = None,
    vary: Mapping[str, Any] | None = None,
    effort: float = 1.0,
    progress: Callable[[float], object] | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
) -> MultimomentCalibration:
    """As `calibrate_learned`, for the moments and units of the scheme ``multimoment``."""
    return _calibrate(
        "multimoment", kernel, radius, threshold, solver, vary, effort, progress, seed, checkpoint
    )


def _calibrate(
    scheme: str,
    given: sbrp.CollisionKernel | str,
    radius: Any,
    threshold: Any,
    solver: sbrp.SpectrumSolver | str | None,
    vary: Mapping[str, Any] | None,
    effort: float,
    progress: Progress | None,
    seed: int,
    folder: str | os.PathLike[str] | None,
) -> MultimomentCalibration:
    from importlib import metadata

    kernel = sbrp.make_kernel(given)
    solver = sbrp.make_solver(solver or ("lfm" if kernel.breakup else "galerkin"))
    if isinstance(seed, bool) or not (isinstance(seed, int | np.integer) and seed >= 0):
        raise sbrp.InputError(f"seed must be a whole number from 0 up, not {seed!r:.60}.")
    clouds = CloudRange(radius, 0)
    radii, threshold = clouds.radius, as_threshold(threshold, clouds)
    effort = sbrp.as_number(effort, "effort", at_least=0.02, at_most=20)

    varied = varied_options(kernel, {} if vary is None else vary, threshold)
    work = effort * (1 + _WORK_AN_OPTION * len(varied))

    settings, version = fitted_settings(kernel, varied), metadata.version("sbrp")
    variables = attrs.evolve(EIGHT_MOMENTS, threshold=threshold)
    checkpoint = Checkpoint.at(folder).of(version)
    first, second, third = (progress_between(progress, *ends) for ends in pairwise(_STAGES))
    data = collect(settings, solver, radii, variables, work, checkpoint, first)
    of_fit = checkpoint.of_kernel(kernel).of(solver, radii, variables, list(map(str, varied)))
    formula = train(data, variables, varied, work, int(seed), of_fit.of(work), second)
    middle = in_the_middle(kernel, varied).kernel
    options = options_in_words(kernel).items()
    calibration = MultimomentCalibration(
        kernel=str(kernel),
        kernel_options={name: value for name, value in options if name not in settings[0].values},
        kernel_table=kernel_table(middle, threshold),
        breakup=breakup_values(middle),
        radius=radii,
        made_with=f"sbrp {version}, solver {solver}, effort {effort:g}, seed {seed}",
        skill=judge(scheme, formula, kernel, solver, radii, min(effort, 1), third),
        scheme=scheme,
        formula=formula,
    )
    if calibration.shortfalls:
        sbrp.warn(
            f"The fit is poor: {'; '.join(calibration.shortfalls)}. Try a greater effort, or a "
            "narrower range of radii."
        )
    return calibration


def judge(
    own_name: str,
    formula: Formula,
    kernel: sbrp.CollisionKernel,
    solver: sbrp.SpectrumSolver,
    radii: tuple[float, float],
    share: float,
    progress: Progress,
) -> dict[str, Skill]:
    """The skill of the closure and of its baselines, on this share of the usual cases.

    Varied options take values that were not fitted.
    """
    threshold = formula.threshold
    boxes, rainy, decks, kids, kernels = (
        max(round(share * count), 1) for count in (_BOXES, _RAINY_BOXES, _DECKS, _KIDS, _SETTINGS)
    )
    settings = settings_at(kernel, formula.varied, _cases.unseen(kernels, 5))
    baselines = {name.partition(":")[0]: sbrp.make_scheme(name) for name in BASELINES}
    cases = (
        [
            Cloud(_cases.box(point, radii, threshold), 0, "mixed")
            for point in _cases.unseen(boxes, 3)
        ],
        [_cases.rain_into_cloud(point, radii, threshold) for point in _cases.unseen(rainy, 4)],
        unseen_columns(decks, kids),
    )
    errors: dict[str, dict[str, list[float]]] = {method: {} for method in (own_name, *baselines)}
    each = zip(settings, *(share_out(kind, settings) for kind in cases), strict=True)
    for index, ((values, kernel), clouds, under_rain, columns) in enumerate(each):
        part = progress_between(progress, index / len(settings), (index + 1) / len(settings))
        schemes = {own_name: FormulaScheme(formula=formula, values=values), **baselines}
        references = solve(clouds, kernel, solver, threshold, pilot=_cases.pilot(radii))
        found = column_errors(schemes, kernel, threshold, columns, progress_between(part, 0.1, 0.9))
        for name, scheme in schemes.items():
            with collected_warnings():  # the table says how far off it is
                in_boxes = _box_errors(scheme, kernel, references) if references else {}
                in_boxes["accretion"] = _accretion_errors(scheme, kernel, under_rain)
            for key, more in (in_boxes | found[name]).items():
                if more:
                    errors[name].setdefault(key, []).extend(more)
    progress(1)
    return {name: Skill.of(found, {}) for name, found in errors.items()}


def _told(scheme: sbrp.BulkScheme, cloud: sbrp.Spectrum) -> sbrp.BulkScheme:
    return with_nu(scheme, cloud.cloud_nu(scheme.threshold or 40e-6))


def _onsets(time: Array, cloud: Array, rain: Array) -> Array:
    return np.array(
        [crossing_time(time, rain / (cloud + rain), fraction) for fraction in _FRACTIONS.values()]
    )


def _box_errors(
    scheme: sbrp.BulkScheme, kernel: sbrp.CollisionKernel, references: Sequence[ReferenceRun]
) -> dict[str, list[float]]:
    """An onset counts if the box starts with less than half of that share of rain."""
    assert scheme.threshold
    curves = [run.moments(scheme.threshold) for run in references]
    expected = np.array(
        [
            _onsets(run.time, curve[1], curve[3])
            for run, curve in zip(references, curves, strict=True)
        ]
    )
    started = np.array([curve[3, 0] / (curve[1, 0] + curve[3, 0]) for curve in curves])
    counted = (started[:, None] < np.array([*_FRACTIONS.values()]) / 2) & (expected > 0)
    clouds = [run.cloud.spectrum for run in references]
    ends = np.array([run.time[-1] for run in references])
    steps = np.maximum(np.nan_to_num(expected[:, 1]) / _MOST_STEPS, scheme.dt)
    if isinstance(scheme, FormulaScheme):
        found = _onsets_together(scheme, clouds, steps)
    else:
        found = np.array(
            [_onsets_of(scheme, kernel, *case) for case in zip(clouds, steps, ends, strict=True)]
        )
    errors = {
        name: (found[:, at][counted[:, at]] / expected[:, at][counted[:, at]] - 1).tolist()
        for at, name in enumerate(_FRACTIONS)
    }
    if isinstance(scheme, FormulaScheme):
        chosen = [
            cloud
            for cloud, keep in zip(clouds, counted[:, 0] & (expected[:, 0] < 7200), strict=True)
            if keep
        ]
        short, long = (_onsets_together(scheme, chosen, np.full(len(chosen), dt)) for dt in (3, 30))
        errors["long_steps"] = (long[:, 0] / short[:, 0] - 1).tolist()
    return errors


def _onsets_of(
    scheme: sbrp.BulkScheme,
    kernel: sbrp.CollisionKernel,
    cloud: sbrp.Spectrum,
    dt: float,
    end: float,
) -> Array:
    """One run, which gives up at five times the length of the bin solution's."""
    made = attrs.evolve(_told(scheme, cloud), dt=dt)
    run = sbrp.simulate(cloud, kernel, made, 5 * end, max(end / 40, dt), until=0.6)
    return _onsets(run.time, run.cloud_water, run.rain_water)


def _onsets_together(
    scheme: FormulaScheme,
    clouds: Sequence[sbrp.Spectrum],
    steps: Array,
) -> Array:
    """The same steps as a run's, for all boxes as the cells of one array."""
    formula, count = scheme.formula, 3 * _MOST_STEPS
    options, size = formula.positions(scheme.values), len(formula.variables.in_si)
    start = np.reshape([formula.variables.of(cloud) for cloud in clouds], (-1, size)).T
    program = trace(
        lambda rows: np.stack(formula.collide(formula.realizable(rows[:-1]), options, rows[-1])),
        size + 1,
    )
    rows = np.concatenate([start[None], program.iterate(start, np.tile(steps, (count, 1, 1)))])
    each = zip(steps, rows[:, 1].T, rows[:, 3].T, strict=True)
    return np.reshape(
        [_onsets(dt * np.arange(count + 1), *waters) for dt, *waters in each], (-1, 2)
    )


def _accretion_errors(
    scheme: sbrp.BulkScheme, kernel: sbrp.CollisionKernel, spectra: Sequence[sbrp.Spectrum]
) -> list[float]:
    """The rate at the start, against the collision integral over the known spectra."""
    assert scheme.threshold
    integrals = Integrals(kernel, Variables((0, 1, 2), (0, 1, 2), scheme.threshold))
    densities = np.array([spectrum.mass_density(integrals.radii) for spectrum in spectra])
    waters, errors = integrals.moments(densities)[[1, 3]].prod(axis=0), []
    rates = integrals.coefficients(densities)["accretion"][1] * waters
    for spectrum, exact in zip(spectra, rates, strict=True):
        state = sbrp.BulkState.from_spectrum(spectrum, scheme.threshold, extra=scheme.extra_moments)
        if exact > 0:
            errors.append(float(_told(scheme, spectrum).rates(state, kernel).accretion / exact - 1))
    return errors
