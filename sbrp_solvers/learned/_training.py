"""Fitting the networks: first to known coefficients, then through the time integration."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core import Array
from sbrp_solvers.fitting import _cases
from sbrp_solvers.fitting._optimiser import Objective, descend
from sbrp_solvers.fitting._reference import (
    Case,
    Cloud,
    Progress,
    ReferenceRun,
    low_discrepancy,
    progress_between,
    run_cases,
    solve,
)
from sbrp_solvers.fitting._varied import Setting, VariedOption, settings_at
from sbrp_solvers.learned._formula import LAYOUTS, Formula, Network
from sbrp_solvers.learned._integrals import LARGEST, Integrals, Sample
from sbrp_solvers.learned._moments import EXTRA_MOMENTS, in_si, realizable, shape
from sbrp_solvers.learned._objectives import (
    Boxes,
    BoxTarget,
    Coefficients,
    Columns,
    ColumnTarget,
    Known,
)
from sbrp_solvers.learned._scheme import FormulaScheme

# Cases and steps at an effort of 1.
_BOXES, _RAINY_BOXES, _DECKS, _KIDS, _FINE_KIDS = 700, 120, 112, 22, 12
_COEFFICIENT_STEPS, _BOX_STEPS, _COLUMN_STEPS, _FINE_STEPS = 1500, 1100, 560, 200

# Coarse, to save time. Bins and moments share a grid, so most of its error cancels; and kid has
# several, or the fit would rely on the errors of one. What remains of them would delay kid's rain
# by 1 %, so the fit ends on the default grid.
_DECK_GRID: dict[str, Any] = {"layer": 48, "dt": 10}
_KID_GRIDS: list[dict[str, Any]] = [
    {"layer": 3000 / layers, "dt": dt} for layers, dt in ((39, 15), (63, 10), (47, 12))
]

_TIMES_A_BOX = 40
_SPECTRA_A_BOX, _SPECTRA_A_COLUMN = 16, 240
_LEAST_WATER = {"cloud": 1e-7, "rain": 1e-9}  # kg/m3, in a class whose coefficients are fitted
_FEWEST_BOXES = 8
_SETTINGS_AN_OPTION = 10


class Data(NamedTuple):
    """All that the fit keeps of the bin solutions."""

    sample: Sample
    options: dict[str, Array]
    """The value of each varied option for each spectrum of the sample."""
    boxes: list[BoxTarget]
    decks: list[ColumnTarget]
    kids: list[ColumnTarget]
    fine_kids: list[ColumnTarget]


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
        [cases[i] for i in np.flatnonzero(owners == it).tolist()] for it in range(len(settings))
    ]


def collect(
    settings: Sequence[Setting],
    solver: sbrp.SpectrumSolver,
    radii: tuple[float, float],
    threshold: float,
    effort: float,
    progress: Progress,
) -> Data:
    """Run the bin solvers on quasi-random boxes and columns."""

    def points(count: int, dimensions: int = _cases.DIMENSIONS) -> Array:
        return low_discrepancy(max(round(count * effort), 2), dimensions)

    mixed = points(_BOXES)
    mixed[:, 0] **= 0.6  # more of those with two peaks or drizzle, which are the hardest
    spectra = [
        *(_cases.box(point, radii, threshold) for point in mixed),
        *(_cases.rain_into_cloud(point, radii, threshold) for point in points(_RAINY_BOXES)),
    ]
    integrals = [Integrals(it.kernel, threshold) for it in settings]
    boxes: list[tuple[BoxTarget, Sample]] = []
    for index, own in enumerate(share_out(spectra, settings)):
        part = progress_between(progress, *(0.3 * np.array([index, index + 1]) / len(settings)))
        clouds = [Cloud(spectrum, 0, "mixed") for spectrum in own]
        runs = (
            solve(clouds, settings[index].kernel, solver, threshold, part, _cases.pilot(radii))
            if own
            else []
        )
        boxes += run_cases(functools.partial(_from_box, settings[index], integrals[index]), runs)
    if len(boxes) < _FEWEST_BOXES:
        raise sbrp.InputError(
            f"Under kernel {settings[0].kernel} only {len(boxes)} of {len(spectra)} clouds turn "
            "into rain, too few to fit. Check that the kernel lets such droplets collide, or "
            "choose larger radii."
        )

    decks = [attrs.evolve(_cases.deck(point), **_DECK_GRID) for point in points(_DECKS)]
    each = zip(points(_KIDS, 3), itertools.cycle(_KID_GRIDS))
    kids = [attrs.evolve(_cases.kid(point, margin=0.07), **grid) for point, grid in each]
    fine_kids = [_cases.kid(1 - point, margin=0.07) for point in points(_FINE_KIDS, 3)]
    cases = [
        (settings[index], integrals[index], column, threshold)
        for kind in (decks, kids, fine_kids)
        for index, own in enumerate(share_out(kind, settings))
        for column in own
    ]
    columns = run_cases(lambda it: _from_column(*it), cases, progress_between(progress, 0.35, 1))
    targets = [target for target, _ in columns]
    everything: list[tuple[BoxTarget | ColumnTarget, Sample]] = [*boxes, *columns]
    samples = [sample for _, sample in everything]
    sizes = [sample.moments["cloud"].shape[1] for sample in samples]
    return Data(
        Sample(
            *(
                {key: np.hstack([it[key] for it in each]) for key in each[0]}
                for each in zip(*samples, strict=True)
            )
        ),
        {
            name: np.repeat([target.setting.values[name] for target, _ in everything], sizes)
            for name in settings[0].values
        },
        [target for target, _ in boxes],
        targets[: len(decks)],
        targets[len(decks) : -len(fine_kids)],
        targets[-len(fine_kids) :],
    )


def _evenly(values: Any, count: int) -> Any:
    """About that many, in their order, but on no regular stride."""
    return values[np.unique((low_discrepancy(count, 1)[:, 0] * len(values)).astype(int))]


def _rows(
    moments: Sequence[Array], densities: Array, integrals: Integrals, threshold: float
) -> Array:
    """The solver's own four moments, and the extra ones by quadrature."""
    cloud, rain = integrals.moments(densities)
    return np.array([*moments, *in_si(cloud, rain, threshold)[4:]])


def _from_box(
    setting: Setting, integrals: Integrals, reference: ReferenceRun
) -> tuple[BoxTarget, Sample]:
    run, cloud = reference.run, reference.cloud.spectrum
    shares = np.linspace(0, 1, _TIMES_A_BOX) ** 1.3
    kept = np.unique(np.round(shares * (run.time.size - 1)).astype(int))
    spectra = run.spectra
    assert spectra is not None
    chosen = sbrp.Spectra(spectra.edges, spectra.number[kept], spectra.water[kept], 0.0 * kept)
    densities = chosen.mass_density(integrals.radii)
    rows = _rows([row[kept] for row in run.moments.rows], densities, integrals, run.threshold)
    # In a box the first raindrops can outgrow the quadrature before a tenth of the water is rain.
    # The closure holds such drops at its largest size.
    giant = spectra.edges > LARGEST
    water = np.c_[chosen.water, run.overflow_water[kept]]
    rows[-1] += water[:, giant] @ sbrp.drop_mass(spectra.edges[giant])
    rows[2], rows[-1] = np.array(realizable(rows, run.threshold))[[2, -1]]
    start = np.array(sbrp.BulkState.from_spectrum(cloud, run.threshold, extra=EXTRA_MOMENTS).rows)
    sampled = _evenly(densities, _SPECTRA_A_BOX)
    return BoxTarget(start, reference.time[kept], rows, setting), integrals.sample(sampled)


def _from_column(
    setting: Setting, integrals: Integrals, column: sbrp.Column, threshold: float
) -> tuple[ColumnTarget, Sample]:
    run = sbrp.simulate(column, setting.kernel, threshold=threshold)
    spectra, thickness = run.spectra, np.diff(run.height_bounds)
    assert spectra is not None
    parts = spectra.number, spectra.water
    number, water = (thickness @ part[::2] for part in parts)
    summed = sbrp.Spectra(spectra.edges, number, water, 0 * run.time[::2])
    paths = [row[::2] @ thickness for row in run.moments.rows]
    target = ColumnTarget(
        run.column,
        run.time[::2],
        _rows(paths, summed.mass_density(integrals.radii), integrals, run.threshold),
        run.accumulated_rain[::2],
        run.surface_rain[::2],
        run.mean_rain_path,
        run.onset(),
        setting,
    )
    wet = np.argwhere(run.cloud_water + run.rain_water > 1e-8)
    times, levels = _evenly(wet, _SPECTRA_A_COLUMN).T
    number, water = (part[times, levels] for part in parts)
    chosen = sbrp.Spectra(spectra.edges, number, water, 0.0 * times)
    return target, integrals.sample(chosen.mass_density(integrals.radii))


def _start(
    data: Data, varied: tuple[VariedOption, ...], threshold: float, random: np.random.Generator
) -> tuple[Formula, dict[str, Known]]:
    """Random networks that span the sample, and each one's inputs and target outputs."""
    sample, formula, known = data.sample, Formula(threshold, {}, {}, {}, varied), {}
    present = {name: sample.moments[name][1] > least for name, least in _LEAST_WATER.items()}
    for name, moments in sample.moments.items():
        low, high = np.quantile(shape(name, moments[:, present[name]]), [0.001, 0.999], axis=1)
        formula.middle[name] = (high + low) / 2
        formula.half_width[name] = np.maximum(high - low, 0.1) / 2
    for name, layout in LAYOUTS.items():
        chosen = np.all([present[it] for it in layout.classes], axis=0)
        there = formula.at({name: values[chosen] for name, values in data.options.items()})
        inputs = there.inputs(**{it: sample.moments[it][:, chosen] for it in layout.classes})
        values = np.maximum(sample.coefficients[name][:, chosen], 0)
        negligible = 1e-3 * np.median(values, axis=1, keepdims=True) + 1e-12
        targets = np.log(np.hypot(values, negligible))
        matrices = [
            random.normal(size=it) / math.sqrt(it[1] - 1) for it in layout.shapes(len(varied))
        ]
        matrices[-1][...] = 0
        matrices[-1][:, -1] = targets.mean(axis=1)
        spare = 0.1 * np.ptp(targets, axis=1) + 0.05
        lowest, highest = targets.min(axis=1) - spare, targets.max(axis=1) + spare
        floors = np.full_like(negligible, -np.inf)
        if name == "cloud_collisions":
            # Accretion can amplify a negligible autoconversion into rain, so it may go far lower.
            floors[1], lowest[1] = np.log(negligible[1]), lowest[1] - 12
        formula.networks[name] = Network(tuple(matrices), lowest, highest)
        known[name] = Known(inputs, targets, floors)
    return formula, known


def train(
    data: Data,
    varied: tuple[VariedOption, ...],
    threshold: float,
    effort: float,
    progress: Progress,
) -> Formula:
    """The fitted formula, rounded to the digits that its file keeps."""
    random = np.random.default_rng(0)
    formula, known = _start(data, varied, threshold, random)
    scheme = FormulaScheme(formula=formula)
    matrices = [matrix for network in formula.networks.values() for matrix in network.matrices]

    def stage(
        objectives: list[Objective], steps: float, rates: tuple[float, float], *done: float
    ) -> None:
        falling = np.linspace(*rates, max(round(steps), 2))
        descend(matrices, objectives, falling, random, progress_between(progress, *done))

    # This stage takes seconds, and the others need it done, so it does not shrink with the effort.
    steps = _COEFFICIENT_STEPS * max(effort, 1)
    stage([Objective(Coefficients(formula, known, 256), 1)], steps, (0.03, 0), 0, 0.05)

    boxes = Objective(Boxes(scheme, data.boxes), 0.5)
    in_boxes = [boxes, boxes, Objective(Coefficients(formula, known, 64), 0.5)]
    stage(in_boxes, _BOX_STEPS * effort, (3e-3, 5e-4), 0.05, 0.3)

    decks = Objective(Columns(scheme, data.decks, 3e-4), 0.1)
    kids = Objective(Columns(scheme, data.kids, 3e-3), 0.025, every=2)
    stage([decks, kids, *in_boxes], _COLUMN_STEPS * effort, (6e-4, 2e-4), 0.3, 0.75)

    # Two at a time keep two threads busy.
    halves = data.fine_kids[::2], data.fine_kids[1::2]
    fine = [Objective(Columns(scheme, it, 3e-3), 0.06, every=5) for it in halves]
    stage([*fine, decks, *in_boxes], _FINE_STEPS * effort, (2e-4, 0), 0.75, 1)

    bounds = [
        it for network in formula.networks.values() for it in (network.lowest, network.highest)
    ]
    for array in (*matrices, *bounds, *formula.middle.values(), *formula.half_width.values()):
        array[...] = array.round(7)
    return formula
