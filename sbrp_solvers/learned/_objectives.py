"""What the fit minimises: errors in known coefficients, in boxes and in columns.

Each residual is a difference of logarithms over the size that counts as one unit of error.
"""

import functools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple, final

import attrs
import numpy as np

from sbrp_core import Array
from sbrp_core.numerics import ColumnModel, Program, trace
from sbrp_solvers.fitting._optimiser import Gradient
from sbrp_solvers.fitting._reference import WATER
from sbrp_solvers.learned._data import BoxTarget, ColumnTarget
from sbrp_solvers.learned._formula import Formula


def _robust(residuals: Array, scale: float = 3.0) -> tuple[float, Array]:
    """The pseudo-Huber loss, and its derivative."""
    root = np.sqrt(1 + (residuals / scale) ** 2)
    return float(scale**2 * (root - 1).sum()), residuals / root


def _gradient(program: Program, loss: float, *arguments: Any) -> Gradient:
    found = program.gradient(*arguments)
    return Gradient(loss, dict(zip(map(id, program.matrices), found, strict=True)))


def _at_crossings(
    curve: Array, values: Array, levels: Array
) -> tuple[Array, Any, Callable[[Array], tuple[Array, Array]]]:
    """`values`, [step, row, case], where `curve`, [step, case], first reaches each level.

    Returns them as [level, case, row]; whether each level is reached; and the function that takes
    derivatives by them to derivatives by `curve` and `values`.
    """
    cases = np.arange(curve.shape[1])
    reached = curve[1:] >= levels[:, None, None]
    before, found = reached.argmax(axis=1), reached.any(axis=1)
    low, high = curve[before, cases], curve[before + 1, cases]
    rise = np.maximum(high - low, 1e-6)
    share = np.clip((levels[:, None] - low) / rise, 0, 1)
    first, second = values[before, :, cases], values[before + 1, :, cases]

    def pull_back(seeds: Array) -> tuple[Array, Array]:
        by_curve, by_values = np.zeros_like(curve), np.zeros_like(values)
        along = (seeds * (second - first)).sum(axis=-1) / rise * (share > 0)
        for step, weight in ((before, 1 - share), (before + 1, share)):
            np.add.at(by_values.swapaxes(1, 2), (step, cases), seeds * weight[..., None])
            np.add.at(by_curve, (step, cases), -along * weight)
        return by_curve, by_values

    return first + share[..., None] * (second - first), found, pull_back


def _weights(name: str, targets: Array) -> Array:
    """The matrix that takes the errors in a network's outputs to its residuals."""
    compared, weight = np.eye(len(targets)), np.ones((len(targets), 1))
    if name == "cloud_growth":  # variances and densities are hard to know, and matter less
        weight[len(targets) // 2 - 2 : -4] = weight[-3:] = 0.15
    if name == "rain_growth":
        weight[-1] = 0.15
    if name == "cloud_falling":
        weight /= 4
    if name == "accretion":
        # The differences between the cloud's orders change its shape. Errors in them drive it to
        # the limit of what a spectrum can have, where steps are unstable.
        differences = np.vstack([np.diff(compared[:-1], order, axis=0) for order in (1, 2)])
        compared = np.vstack([compared, differences])
        weight = np.vstack([weight, np.full((len(differences), 1), 0.5)])
    errors = np.clip(0.1 * (compared @ targets).std(axis=1, keepdims=True), 0.004, 0.05)
    weights: Array = compared * weight / errors
    return weights


class Known(NamedTuple):
    """One network's inputs and target outputs, [row, spectrum]."""

    inputs: Array
    targets: Array
    floors: Array
    """For each output, the value below which all values count as equal."""


@final
class Coefficients:
    """The networks' outputs against those of known spectra."""

    def __init__(self, formula: Formula, data: dict[str, Known], batch: int) -> None:
        from scipy.linalg import block_diag

        self._data, self._batch = list(data.values()), batch
        self._weights = block_diag(
            *(_weights(name, samples.targets) for name, samples in data.items())
        )
        self._floors = np.concatenate([samples.floors for samples in self._data])
        ends = np.cumsum([0, *(len(samples.inputs) for samples in self._data)]).tolist()

        def outputs(rows: Any) -> Any:
            each = zip(data, ends, ends[1:], strict=False)
            return np.concatenate([formula.unbounded(name, rows[a:b]) for name, a, b in each])

        self._program = trace(outputs, ends[-1])

    def __call__(self, random: np.random.Generator) -> Gradient:
        picked = []
        for inputs, targets, _ in self._data:
            chosen = random.integers(inputs.shape[1], size=self._batch)
            picked.append((inputs[:, chosen], targets[:, chosen]))
        inputs, targets = map(np.concatenate, zip(*picked, strict=True))
        outputs = self._program(inputs)
        floored = np.logaddexp(2 * outputs, 2 * self._floors) / 2
        loss, slopes = _robust(self._weights @ (floored - targets))
        seeds = self._weights.T @ slopes * np.exp(2 * (outputs - floored)) / self._batch
        return _gradient(
            self._program, loss / self._batch, inputs[:0], inputs[None], outputs[None], seeds[None]
        )


# Shares of the cloud water that have become rain, at which a box is compared, and their errors.
_CONVERTED = np.array([1e-4, 1e-3, 0.01, 0.04, 0.1, 0.25, 0.5, 0.75, 0.9])
_BY_SHARE = np.array([30, 15, 6, 3, 0.7, 3, 0.7, 3, 6])
_BY_MOMENT, _BY_CLOUD_EXTRA, _BY_RAIN_EXTRA, _BY_TIME = [0.1, np.inf, 0.7, np.inf], 2.0, 0.4, 0.01
_BOX_STEPS, _BOX_BATCH = 128, 32
_EXPLODED = 2000  # a gradient's norm over its loss, which is otherwise about 100


def _log_odds(cloud: Any, converted: Any) -> Any:
    """Of the cloud water having become rain. It rises all through a run."""
    return np.log((np.maximum(converted, 0) + 1e-5 * WATER) / (cloud + 1e-6 * WATER))


@final
class Boxes:
    """The times at which shares of a cloud have become rain, and the moments then."""

    def __init__(self, formula: Formula, boxes: Sequence[BoxTarget]) -> None:
        from scipy.interpolate import PchipInterpolator

        self._levels = _log_odds(WATER * (1 - _CONVERTED), WATER * _CONVERTED)
        starts, targets, weights, count = [], [], [], len(boxes[0].start)
        in_cloud = (moment.category == "cloud" for moment in formula.variables.extra)
        by_row = [*_BY_MOMENT, *np.where(list(in_cloud), _BY_CLOUD_EXTRA, _BY_RAIN_EXTRA), _BY_TIME]
        for start, time, rows, (options, _) in boxes:
            curve = _log_odds(rows[1], rows[3] - rows[3, 0])
            rising = curve > np.maximum.accumulate(np.append(curve[0], curve[:-1])) + 1e-3
            if rising.sum() < 4:
                continue
            curve, values = curve[rising], np.log(np.vstack([rows, time])[:, rising] + 1e-200)
            levels = np.clip(self._levels, curve[1], curve[-1])
            targets.append(PchipInterpolator(curve, values.T)(levels))
            weights.append((levels == self._levels)[:, None] / np.outer(_BY_SHARE, by_row))
            end = math.exp(targets[-1][-1, -1])
            starts.append([*start, 0, end / 1000, start[3], 26 / end, *options.values()])
        self._starts = np.transpose(starts)
        self._targets, self._weights = np.stack(targets, axis=1), np.stack(weights, axis=1)

        names, tail = boxes[0].setting.values, len(formula.variables.cloud) + 1

        def step(state: Any) -> Any:
            """A step whose successor is short wherever the rain or the cloud's tail grows fast."""
            rows, (time, dt, first_rain, frequency, *values) = state[:count], state[count:]
            later = formula.collide(
                rows, formula.positions(dict(zip(names, values, strict=True))), dt
            )
            curve = _log_odds(later[1], later[3] - first_rain)
            rise = curve - _log_odds(rows[1], rows[3] - first_rain)
            change = np.maximum(
                4.5 * rise, 4 * np.log((later[tail] + 1e-200) / (rows[tail] + 1e-200))
            )
            next_dt = np.minimum(1 / (frequency + change / dt), 2 * dt)
            logarithms = (np.log(value + 1e-200) for value in (*later, time + dt))
            return np.stack([*later, time + dt, next_dt, *state[count + 2 :], curve, *logarithms])

        self._program = trace(step, len(self._starts))

    def __call__(self, random: np.random.Generator) -> Gradient:
        return self._of(random.permutation(self._starts.shape[1])[:_BOX_BATCH])

    def _of(self, picked: Any) -> Gradient:
        start, forcing = self._starts[:, picked], np.empty((_BOX_STEPS, 0, len(picked)))
        outputs = self._program.iterate(start, forcing)
        curve, values = outputs[:, len(start)], outputs[:, len(start) + 1 :]
        found, reached, pull_back = _at_crossings(curve, values, self._levels)
        weights = self._weights[:, picked] * reached[..., None]
        loss, slopes = _robust((found - self._targets[:, picked]) * weights, scale=10)
        seeds = np.zeros_like(outputs)
        by_curve, by_values = pull_back(slopes * weights / _BOX_BATCH)
        seeds[:, len(start)], seeds[:, len(start) + 1 :] = by_curve, by_values
        whole = _gradient(self._program, loss / _BOX_BATCH, start, forcing, outputs, seeds)
        if whole.norm < _EXPLODED * (whole.loss + 1):
            return whole
        # A box whose steps are unstable would drown the others, so its group is left out.
        groups = np.array_split(picked, 4) if len(picked) > _BOX_BATCH // 4 else []
        parts = [gradient.by_matrix for gradient in map(self._of, groups) if gradient.by_matrix]
        summed = {key: sum(part[key] for part in parts) for key in whole.by_matrix if parts}
        return Gradient(whole.loss, summed)


# The errors that count as one: in the four usual moments, the others, the fallen rain and its rate.
_BY_PATH, _BY_EXTRA_PATH, _BY_SURFACE = [0.05, 0.02, 0.15, 0.04], 0.5, [0.04, 0.06]
_BY_TOTAL, _BY_MEAN_PATH, _BY_PEAK, _BY_ONSET = 0.02, 0.02, 0.02, 0.01
_DETACHED = ("growth", "falling")
_ONSET_RAIN = 0.1 / 3600
_LEAST_PATH = 1e-6  # kg/m2


@final
class Columns:
    """The paths and the surface rain in one column after another, all of one kind."""

    def __init__(
        self, formula: Formula, targets: Sequence[ColumnTarget], least_rain: float
    ) -> None:
        """`least_rain` is the fallen rain in kg/m² below which errors count less."""
        self._targets, self._least_rain = targets, least_rain
        self._order: Iterator[int] = iter(())
        # Their inputs count as constants: evaporation amplifies any change in the last droplets.
        self._detached = [formula.networks[f"cloud_{name}"].matrices[0] for name in _DETACHED]
        self._models: list[tuple[ColumnModel, Program]] = []
        programs: dict[Hashable, Program] = {}
        for target in targets:
            values, kernel = target.setting
            physics = formula.microphysics(formula.positions(values), np.ones(len(target.paths)))
            # The formula has its own speeds. This only sets the parts of a step of sedimentation.
            bound = functools.partial(np.full_like, fill_value=1.25 * target.fastest + 0.1)
            model = ColumnModel(attrs.evolve(target.column, fall_speed=bound), kernel, physics)
            if (key := (model.structure, *values.values())) not in programs:
                programs[key] = model.program()
            self._models.append((model, programs[key]))

    def __call__(self, random: np.random.Generator) -> Gradient:
        if (index := next(self._order, None)) is None:
            self._order = iter(random.permutation(len(self._targets)).tolist())
            return self(random)
        target, (model, program) = self._targets[index], self._models[index]
        start, forcing = np.vstack([model.start, model.parameters]), model.forcing(target.time[-1])
        outputs = program.iterate(start, forcing)
        compared = [*range(len(target.paths)), model.rows.fallen, model.rows.surface_rain]
        totals = model.air_mass * outputs[:, compared].sum(axis=-1)
        times = np.linspace(0, target.time[-1], len(totals) + 1)[1:]
        seeds = np.zeros_like(totals)
        loss = self._series(target, times, totals, seeds) + self._scores(
            target, times, totals, seeds
        )
        by_layer = np.zeros((*outputs.shape[:2], 1))
        by_layer[:, compared, 0] = model.air_mass * seeds
        return _gradient(program, loss, start, forcing, outputs, by_layer, self._detached)

    def _series(self, target: ColumnTarget, times: Array, totals: Array, seeds: Array) -> float:
        floors = 1e-3 * target.paths.max(axis=1) + 1e-200
        floors[[1, 3]] += 1e-2 * target.paths[3].max(), _LEAST_PATH
        floors[0] += 1e-2 * target.paths[2].max()
        least = self._least_rain + 3e-3 * target.fallen[-1]
        floors = np.append(floors, [least, least / 600])[:, None]
        wanted = np.log(np.vstack([target.paths, target.fallen, target.surface_rain]) + floors)
        time, wanted = target.time[1:], wanted[:, 1:]
        errors = np.c_[[*_BY_PATH, *[_BY_EXTRA_PATH] * (len(target.paths) - 4), *_BY_SURFACE]]
        if target.paths[1].max() < target.paths[3, 0]:  # droplets are only what is left of rain
            errors[:2] = 1
        # Where a series changes fast, an error in it is one of timing, and counts as that.
        errors = errors * np.hypot(1, 0.2 * time * np.gradient(wanted, time, axis=1))
        weights = math.sqrt(3 / time.size) / errors
        weights[-2, -1] = 1 / _BY_TOTAL
        steps = np.searchsorted(times, time * (1 - 1e-9))
        found = totals[steps].T + floors
        loss, slopes = _robust((np.log(found) - wanted) * weights)
        seeds[steps] += (slopes * weights / found).T
        return loss

    def _scores(self, target: ColumnTarget, times: Array, totals: Array, seeds: Array) -> float:
        """The loss from the mean rain path, the peak and the onset. Its slope goes to `seeds`."""
        mean, peak = np.append(np.ones(len(times) - 1), 0.5), np.zeros(len(times))
        peak[totals[:, -1].argmax()], loss = 1, 0.0
        expected = target.mean_rain_path - 0.5 * target.paths[3, 0] / len(times)
        for row, weights, wanted, floor, error in (
            (3, mean / len(times), expected, _LEAST_PATH, _BY_MEAN_PATH),
            (-1, peak, target.peak_rain, self._least_rain / 600, _BY_PEAK),
        ):
            found = weights @ totals[:, row] + floor
            part, slope = _robust(np.log(found / (wanted + floor)) / error)
            seeds[:, row] += slope * weights / (error * found)
            loss += part
        rain = totals[:, -1:] + 1e-3 * _ONSET_RAIN
        onset, reached, pull_back = _at_crossings(
            np.log(rain / _ONSET_RAIN), times[:, None, None], np.log([1.001])
        )
        if not (reached.all() and target.onset > 0):
            return loss
        error = _BY_ONSET * max(target.onset, 1000)
        late, slope = _robust((onset - target.onset) / error)
        seeds[:, -1] += (pull_back(slope / error)[0] / rain)[:, 0]
        return loss + late
