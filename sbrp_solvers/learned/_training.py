"""Fitting the networks: first to known coefficients, then through the time integration."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sbrp_core import Array
from sbrp_solvers.fitting._checkpoint import Arrays, Checkpoint
from sbrp_solvers.fitting._optimiser import Objective, descend
from sbrp_solvers.fitting._reference import Progress, progress_between
from sbrp_solvers.fitting._varied import VariedOption
from sbrp_solvers.learned._current_formula import LINK_POWER, CurrentFormula
from sbrp_solvers.learned._data import Data, Sample
from sbrp_solvers.learned._formula import SEEN, Formula, Network
from sbrp_solvers.learned._moments import Variables
from sbrp_solvers.learned._objectives import Boxes, Coefficients, Columns, Known

_HIDDEN = {
    "cloud_collisions": (24, 16),
    "accretion": (12, 10),
    "rain_collisions": (8,),
    "rain_breakup": (12, 8),
    "cloud_falling": (4,),
    "rain_falling": (12, 12),
    "cloud_growth": (16,),
    "rain_growth": (12, 8),
}
_UNITS_AN_OPTION = 0.25  # the share more for each varied option
_LEAST_WATER = {"cloud": 1e-7, "rain": 1e-9}  # kg/m3, in a class whose coefficients are fitted

# Steps at an effort of 1.
_COEFFICIENT_STEPS, _BOX_STEPS, _COLUMN_STEPS = 2500, 900, 900
# For each kind of column, its weight, the fallen rain in kg/m² below which errors count less, and
# the steps from one of its runs to the next.
_COLUMNS = {
    "deck": (0.15, 3e-4, 1),
    "virga": (0.2, 1e-4, 1),
    "seeded": (0.15, 3e-4, 2),
    "kid": (0.1, 3e-3, 2),
    "wave": (0.1, 1e-4, 2),
    "rainshaft": (0.4, 1e-3, 1),
}


def _inverse_link(coefficients: Array) -> Array:
    return LINK_POWER * np.expm1(np.log(coefficients) / LINK_POWER)


def _present(variables: Variables, m: Array) -> dict[str, Any]:
    return {
        name: m[row] > _LEAST_WATER[name]
        for name, row in zip(variables.orders, (1, 3), strict=True)
    }


def _known(formula: Formula, sample: Sample, negligible: dict[str, Array]) -> dict[str, Known]:
    m = np.array(formula.realizable(sample.moments))
    present, known = _present(formula.variables, m), {}
    for name, values in sample.coefficients.items():
        chosen = np.all([present[seen] for seen in SEEN[name]], axis=0)
        given = zip(formula.varied, sample.options[:, chosen], strict=True)
        inputs = formula.inputs(name, m[:, chosen], [option.position(own) for option, own in given])
        values = np.maximum(values[:, chosen], 0)
        least = negligible.setdefault(name, 1e-3 * np.median(values, axis=1, keepdims=True) + 1e-12)
        floors = np.full_like(least, -np.inf)
        if name == "cloud_collisions":
            # Accretion can amplify a negligible autoconversion into rain, so it may go far lower.
            floors[1] = _inverse_link(least[1])
        known[name] = Known(inputs, _inverse_link(np.hypot(values, least)), floors)
    return known


def _start(
    data: Data, variables: Variables, varied: tuple[VariedOption, ...], random: np.random.Generator
) -> tuple[Formula, list[dict[str, Known]]]:
    """Random networks that span the sample, and their targets in each of the data's samples."""
    formula, m = CurrentFormula(variables, {}, {}, {}, varied), data.exact.moments
    for (name, present), moments in zip(
        _present(variables, m).items(), variables.classes(m), strict=True
    ):
        shapes = formula.shape(name, np.array(moments)[:, present])
        low, high = np.quantile(shapes, [0.001, 0.999], axis=1)
        formula.middle[name] = (high + low) / 2
        formula.half_width[name] = np.maximum(high - low, 0.1) / 2
    negligible: dict[str, Array] = {}
    known = [_known(formula, sample, negligible) for sample in data[:3]]
    for name, (inputs, targets, floors) in known[0].items():
        hidden = (round(units * (1 + _UNITS_AN_OPTION * len(varied))) for units in _HIDDEN[name])
        sizes = itertools.pairwise([len(inputs), *hidden, len(targets)])
        matrices = [random.normal(size=(rows, n + 1)) / math.sqrt(n + 1) for n, rows in sizes]
        for matrix in matrices:
            matrix[:, -1] = np.abs(matrix[:, -1])  # so that every unit starts active somewhere
        matrices[-1][...] = 0
        matrices[-1][:, -1] = targets.mean(axis=1)
        spare = 0.1 * np.ptp(targets, axis=1) + 0.05
        lowest = targets.min(axis=1) - spare - np.where(np.isfinite(floors[:, 0]), 8, 0)
        bounds = np.maximum(lowest, -0.85 * LINK_POWER), targets.max(axis=1) + spare
        formula.networks[name] = Network(tuple(matrices), *bounds)
    return formula, known


def train(
    data: Data,
    variables: Variables,
    varied: tuple[VariedOption, ...],
    effort: float,
    seed: int,
    checkpoint: Checkpoint,
    progress: Progress,
) -> Formula:
    """The fitted formula, rounded to the digits that its file keeps."""
    formula, (exact, advected, gamma_rain) = _start(
        data, variables, varied, np.random.default_rng([seed, 0])
    )
    matrices = [matrix for network in formula.networks.values() for matrix in network.matrices]
    stages = itertools.count(1)

    def stage(objectives: Callable[[], list[Objective]], rates: Array, *done: float) -> None:
        """It depends only on the weights before it, so a resumed fit gives the same result."""
        random = np.random.default_rng([seed, next(stages)])

        def compute() -> Arrays:
            descend(matrices, objectives(), rates, random, progress_between(progress, *done))
            return {str(place): matrix for place, matrix in enumerate(matrices)}

        before = (matrix.tobytes() for matrix in matrices)
        for place, fitted in checkpoint.of(*before, rates.tobytes()).cached(compute).items():
            matrices[int(place)][...] = fitted

    def rates(first: float, last: float, steps: float) -> Array:
        return np.linspace(first, last, max(round(steps), 2))

    def coefficients(batch: int, weight: float) -> list[Objective]:
        return [
            Objective(Coefficients(formula, exact, batch), weight),
            Objective(Coefficients(formula, advected, batch // 2), 0.1 * weight),
            Objective(Coefficients(formula, gamma_rain, batch // 2), 2),
        ]

    def in_boxes() -> list[Objective]:
        return [Objective(Boxes(formula, data.boxes), 1), *coefficients(128, 0.5)]

    def everywhere() -> list[Objective]:
        columns = (
            Objective(Columns(formula, data.columns[kind], least), weight, every)
            for kind, (weight, least, every) in _COLUMNS.items()
        )
        return [*columns, Objective(Boxes(formula, data.boxes), 1), *coefficients(128, 0.25)]

    # The first stage takes seconds, and the others need it done, so it does not shrink with effort.
    stage(
        lambda: coefficients(256, 1), rates(0.02, 0, _COEFFICIENT_STEPS * max(effort, 1)), 0, 0.05
    )
    stage(in_boxes, rates(2e-3, 3e-4, _BOX_STEPS * effort), 0.05, 0.15)
    stage(everywhere, rates(1.5e-3, 0, _COLUMN_STEPS * effort), 0.15, 1)

    bounds = [end for own in formula.networks.values() for end in (own.lowest, own.highest)]
    for array in (*matrices, *bounds, *formula.middle.values(), *formula.half_width.values()):
        array[...] = array.round(7)
    return formula
