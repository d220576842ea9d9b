"""The bin solutions that a closure is fitted to."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_core.numerics import advect, collected_warnings
from sbrp_solvers.fitting import _cases
from sbrp_solvers.fitting._checkpoint import Arrays, Checkpoint
from sbrp_solvers.fitting._reference import (
    Cloud,
    Progress,
    ReferenceRun,
    low_discrepancy,
    progress_between,
    run_cases,
    solve,
)
from sbrp_solvers.fitting._varied import Setting, VariedOption, settings_at
from sbrp_solvers.learned._integrals import LARGEST, Integrals
from sbrp_solvers.learned._moments import HEAVIEST, Variables

Case = TypeVar("Case")

# Cases at an effort of 1.
_BOXES = {_cases.box: 600, _cases.rain_into_cloud: 100, _cases.polluted: 100}
_COLUMNS = {"deck": 48, "virga": 40, "seeded": 32, "kid": 24, "wave": 48, "rainshaft": 64}
# Coarse, to save time. Bins and moments share a grid, so most of its error cancels; and some kinds
# have two, so that the fit does not rely on the errors of one.
_LAYERS = {"kid": (47, 63), "wave": (31, 39), "rainshaft": (47, 63), "virga": (23, 31)}
_FEWEST_LAYERS, _STEP = 23, 10.0
_RAINSHAFT_DURATION = 1200.0

_TIMES_A_BOX, _SPECTRA_A_BOX, _PROFILES_A_COLUMN = 40, 12, 8
_BOXES_AT_ONCE, _FEWEST_BOXES = 200, 8
_SETTINGS_AN_OPTION = 10
_COURANT, _ADVECTED_STEPS = 0.3, 8


class Sample(NamedTuple):
    """Spectra as the closure sees them, [row, spectrum]."""

    moments: Array
    coefficients: dict[str, Array]
    options: Array


class BoxTarget(NamedTuple):
    """A box's exact scaled moments at the start, and the bin solution's, [row, time]."""

    start: Array
    time: Array
    moments: Array
    setting: Setting


class ColumnTarget(NamedTuple):
    """A column and the bin solution in it, at evenly spaced times."""

    column: sbrp.Column
    time: Array
    paths: Array
    """The scaled moments summed over height, [row, time]."""
    fallen: Array
    surface_rain: Array
    mean_rain_path: float
    peak_rain: float
    onset: float
    fastest: float
    """The greatest speed in m/s of a moment of any rain that matters."""
    setting: Setting


class Data(NamedTuple):
    """All that the fit keeps of the bin solutions."""

    exact: Sample
    advected: Sample
    """Spectra and their moments, each advected by itself as in a host."""
    gamma_rain: Sample
    """The evaporation of gamma distributions, the usual model of rain that is measured."""
    boxes: list[BoxTarget]
    columns: dict[str, list[ColumnTarget]]


def fitted_settings(kernel: sbrp.CollisionKernel, varied: Sequence[VariedOption]) -> list[Setting]:
    """The corners of the options' ranges, and points that crowd toward their ends."""
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=len(varied))))
    inside = low_discrepancy(_SETTINGS_AN_OPTION * len(varied), max(len(varied), 1))
    inside = (inside + (1 - np.cos(np.pi * inside)) / 2)[:, : len(varied)] / 2
    return settings_at(kernel, varied, np.vstack([corners, inside]))


def share_out(cases: Sequence[Case], settings: Sequence[Setting]) -> list[list[Case]]:
    """The cases of each setting: equally many, at random."""
    random = np.random.default_rng(len(cases))
    owners = random.permutation(len(settings))[random.permutation(len(cases)) % len(settings)]
    return [
        [cases[i] for i in np.flatnonzero(owners == own).tolist()] for own in range(len(settings))
    ]


def _points(count: float) -> Array:
    return low_discrepancy(max(round(count), 2), _cases.DIMENSIONS)


def _columns(kind: str, effort: float) -> Iterator[sbrp.Column]:
    for point, layers in zip(
        _points(effort * _COLUMNS[kind]), itertools.cycle(_LAYERS.get(kind, [_FEWEST_LAYERS]))
    ):
        column = _cases.kid(point, 0.07) if kind == "kid" else getattr(_cases, kind)(point)
        yield attrs.evolve(
            column, layer=column.top / layers, dt=5.0 if kind == "rainshaft" else _STEP
        )


def collect(
    settings: Sequence[Setting],
    solver: sbrp.SpectrumSolver,
    radii: tuple[float, float],
    variables: Variables,
    effort: float,
    checkpoint: Checkpoint,
    progress: Progress,
) -> Data:
    """Run the bin solvers on quasi-random boxes and columns."""
    threshold, spectra = variables.threshold, []
    for make, count in _BOXES.items():
        points = _points(effort * count)
        points[:, 0] **= 0.6  # more of those with two peaks or drizzle, which are the hardest
        spectra += [make(point, radii, threshold) for point in points]
    integrals = [Integrals(setting.kernel, variables) for setting in settings]
    stores = [checkpoint.of_kernel(setting.kernel).of(threshold) for setting in settings]
    densities: list[list[Array]] = [[] for _ in settings]

    boxes = []
    for index, own in enumerate(share_out(spectra, settings)):
        for first in range(0, len(own), _BOXES_AT_ONCE):
            batch, kernel = own[first : first + _BOXES_AT_ONCE], settings[index].kernel
            found = (
                stores[index]
                .of(solver, radii, batch)
                .cached(
                    lambda: _run_boxes(batch, kernel, solver, radii, integrals[index])  # noqa: B023
                )
            )
            for at, spectrum in enumerate(batch):
                if f"time {at}" in found:
                    time, usual, giant, density = (found[f"{key} {at}"] for key in _BOX_KEYS)
                    moments = _moments(usual, density, integrals[index], giant)
                    boxes.append(BoxTarget(variables.of(spectrum), time, moments, settings[index]))
                    densities[index].append(_evenly(density, _SPECTRA_A_BOX, len(boxes)))
            progress(0.25 * (index + (first + len(batch)) / len(own)) / len(settings))
    if len(boxes) < _FEWEST_BOXES:
        raise sbrp.InputError(
            f"Under kernel {settings[0].kernel} only {len(boxes)} of {len(spectra)} clouds turn "
            "into rain, too few to fit. Check that the kernel lets such droplets collide, or "
            "choose larger radii."
        )

    cases = [
        (kind, index, column)
        for kind in _COLUMNS
        for index, own in enumerate(share_out(list(_columns(kind, effort)), settings))
        for column in own
    ]

    def run(case: tuple[str, int, sbrp.Column]) -> Arrays:
        _, index, column = case
        compute = lambda: _run_column(column, settings[index].kernel, integrals[index])  # noqa: E731
        return stores[index].of(column).cached(compute)

    columns: dict[str, list[ColumnTarget]] = {kind: [] for kind in _COLUMNS}
    runs = run_cases(run, cases, progress_between(progress, 0.25, 0.95))
    for (kind, index, column), found in zip(cases, runs, strict=True):
        paths = _moments(found["usual"], found["summed"], integrals[index])
        fastest = integrals[index].fastest(found["profiles"])
        (fallen, rate), (path, peak, onset) = found["rain"], found["scores"].tolist()
        columns[kind].append(
            ColumnTarget(
                column,
                found["time"],
                paths,
                fallen,
                rate,
                path,
                peak,
                onset,
                fastest,
                settings[index],
            )
        )
        densities[index].append(found["profiles"])
    each = zip(densities, integrals, settings, strict=True)
    samples = [_samples(np.concatenate(own), rule, setting) for own, rule, setting in each if own]
    exact, advected, gamma_rain = map(_joined, zip(*samples, strict=True))
    return Data(exact, advected, gamma_rain, boxes, columns)


_BOX_KEYS = ("time", "usual", "giant", "density")


def _run_boxes(
    clouds: Sequence[sbrp.Spectrum],
    kernel: sbrp.CollisionKernel,
    solver: sbrp.SpectrumSolver,
    radii: tuple[float, float],
    integrals: Integrals,
) -> Arrays:
    def kept_of(reference: ReferenceRun) -> list[Any]:
        run, shares = reference.run, np.linspace(0, 1, _TIMES_A_BOX) ** 1.3
        kept, spectra = np.unique(np.round(shares * (run.time.size - 1)).astype(int)), run.spectra
        assert spectra is not None
        chosen = sbrp.Spectra(spectra.edges, spectra.number[kept], spectra.water[kept], 0.0 * kept)
        # The first raindrops can outgrow the quadrature before a tenth of the water is rain.
        giant = np.c_[chosen.water, run.overflow_water[kept]][:, spectra.edges > LARGEST].sum(1)
        density = chosen.mass_density(integrals.radii).astype(np.float32)
        return [reference.time[kept], np.array(run.moments.rows)[:4, kept], giant, density]

    cases = [Cloud(cloud, 0, "mixed") for cloud in clouds]
    runs = solve(cases, kernel, solver, integrals.variables.threshold, pilot=_cases.pilot(radii))
    places = {id(case): at for at, case in enumerate(cases)}
    return {
        f"{key} {places[id(run.cloud)]}": values
        for run, found in zip(runs, run_cases(kept_of, runs), strict=True)
        for key, values in zip(_BOX_KEYS, found, strict=True)
    }


def _run_column(column: sbrp.Column, kernel: sbrp.CollisionKernel, integrals: Integrals) -> Arrays:
    duration = _RAINSHAFT_DURATION if column.name == "rainshaft" else 3600
    threshold = integrals.variables.threshold
    with collected_warnings():  # of its coarse grid; the boxes give the kernel's
        run = sbrp.simulate(column, kernel, "lfm", duration, duration / 60, threshold=threshold)
    spectra, thickness = run.spectra, np.diff(run.height_bounds)
    assert spectra is not None

    def density(number: Array, water: Array) -> Any:
        chosen = sbrp.Spectra(spectra.edges, number, water, np.zeros(len(water)))
        return chosen.mass_density(integrals.radii).astype(np.float32)

    # Whole profiles with the clear air at their ends, so that they can be advected.
    wet = run.cloud_water + run.rain_water > 1e-9
    times = np.append(0, _evenly(np.flatnonzero(wet.any(axis=1)), _PROFILES_A_COLUMN, column.top))
    chosen = (wet | np.roll(wet, 1, axis=1))[times]
    return {
        "time": run.time,
        "usual": np.array(run.moments.rows[:4]) @ thickness,
        "summed": density(thickness @ spectra.number, thickness @ spectra.water),
        "rain": np.array([run.accumulated_rain, run.surface_rain]),
        "scores": np.array([run.mean_rain_path, run.peak_rain, run.onset()]),
        "profiles": density(spectra.number[times][chosen], spectra.water[times][chosen]),
    }


def _evenly(values: Any, count: int, case: float) -> Any:
    """About that many, in their order, but on no regular stride and not the same for each case."""
    positions = (low_discrepancy(count, 1)[:, 0] + case * 0.37) % 1
    return values[np.unique((positions * len(values)).astype(int))] if len(values) else values


def _moments(usual: Array, densities: Array, integrals: Integrals, giant: Any = 0.0) -> Array:
    """The solver's own four moments, and the extra ones by quadrature.

    The closure holds `giant` drops, which lie beyond the quadrature, at its largest size.
    """
    variables, moments = integrals.variables, integrals.moments(densities)
    moments[:4] = usual / variables.in_si[:4, None]
    moments[2] = np.maximum(moments[2], moments[3] / HEAVIEST)
    for row, order in enumerate(variables.rain[2:], start=len(variables.cloud) + 2):
        moments[row] += giant * HEAVIEST ** (order - 1)
    return moments


def _samples(densities: Array, integrals: Integrals, setting: Setting) -> tuple[Sample, ...]:
    """The spectra as they are, after they have been advected as neighbours in a ring, and rain."""

    def sample(moments: Array, spectra: Array) -> Sample:
        options = np.outer(list(setting.values.values()), np.ones(len(spectra)))
        return Sample(moments, integrals.coefficients(spectra), options)

    moments, advected = integrals.moments(densities), []
    parts = np.array_split(np.vstack([moments, densities.T]), max(len(densities) // 500, 3), axis=1)
    schemes: Any = itertools.cycle(("wrf3", "wrf5", "monotone"))
    for rows, scheme in zip(parts, schemes):  # noqa: B905
        for _ in range(_ADVECTED_STEPS):
            rows = advect(rows[:, None], _COURANT, 0, scheme)[:, 0]
        advected.append(rows[:, ::2])
    rows = np.hstack(advected)
    radius = 1.5 * integrals.variables.threshold
    rains = (
        sbrp.GammaDiameter(1e-4, radius * 20**a, 0.7 * 20**b - 1)
        for a, b in low_discrepancy(400, 2)
    )
    spectra = np.array([rain.mass_density(integrals.radii) for rain in rains])
    rain = sample(integrals.moments(spectra), spectra)
    return (
        sample(moments, densities),
        sample(rows[: len(moments)], rows[len(moments) :].T),
        rain._replace(coefficients={"rain_growth": rain.coefficients["rain_growth"]}),
    )


def _joined(samples: Sequence[Sample]) -> Sample:
    moments, coefficients, options = zip(*samples, strict=True)
    by_name = {name: np.hstack([each[name] for each in coefficients]) for name in coefficients[0]}
    return Sample(np.hstack(moments), by_name, np.hstack(options))
