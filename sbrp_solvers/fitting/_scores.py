"""The errors of schemes on clouds that they were not fitted to, and their figure."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core.plots import COLOURS, new_figure, plain
from sbrp_solvers.closure._trajectories import Trajectory, traced_integrator
from sbrp_solvers.fitting._files import Document, is_number
from sbrp_solvers.fitting._reference import ReferenceRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = {
    "t10": "t10",
    "t50": "t50",
    "cloud_number": "Nc",
    "cloud_water": "qc",
    "rain_number": "Nr",
    "rain_water": "qr",
}
"""Each measure's key and its heading."""

ERROR_CAP = 10.0
"""Relative errors are cut off here, so that a scheme that never rains has one too."""

_LIMITS = {
    "median": {"t10": 0.02, "t50": 0.02, "cloud_number": 0.03, "rain_number": 0.1},
    "worst": {"t10": 0.06, "t50": 0.06},
}

# In units of the reference t50: even steps until well past it, then longer ones for a late scheme.
_STEPS = np.concatenate([np.full(64, 1 / 50), 1.15 ** np.arange(1, 33) / 50])

_MARKERS = "osD^v"
_PANELS = (
    ("Cloud number", "cm⁻³", 1e-6),
    ("Cloud water", "g/m³", 1e3),
    ("Rain number", "L⁻¹", 1e-3),
    ("Rain water", "g/m³", 1e3),
)


@final
@attrs.frozen
class Skill:
    """Statistics of a scheme's absolute relative errors, by measure, over the unseen cases.

    The measures in a box are ``t10``, ``t50`` and the four moments' names. Rain water is judged at
    the reference t10 and the other moments at the reference t50, where cloud and rain water would
    say the same.
    """

    median: dict[str, float]
    worst: dict[str, float]
    options: dict[str, Any]
    """The scheme's options that were fitted, for `make_scheme`."""
    ninth_decile: dict[str, float] | None = None
    """None in a closure from a file of version 1."""

    @classmethod
    def of(cls, errors: Mapping[str, ArrayLike], options: dict[str, Any]) -> "Skill":
        """From each measure's relative errors, [case]. NaN counts as `ERROR_CAP`."""
        sizes = {key: np.fmin(np.abs(values), ERROR_CAP) for key, values in errors.items()}
        median, ninth_decile, worst = (
            {key: float(np.quantile(values, level).round(6)) for key, values in sizes.items()}
            for level in (0.5, 0.9, 1)
        )
        return cls(median, worst, options, ninth_decile)

    @classmethod
    def read(cls, document: Document, place: str, measures: Iterable[str]) -> "Skill":
        """The skill at this place in a closure's file."""

        def statistic(name: str) -> dict[str, float]:
            return {
                key: float(document.numbers(f"{place}.{name}.{key}", (), 0, ERROR_CAP))
                for key in measures
            }

        median, worst = statistic("median"), statistic("worst")
        options = document.entry(f"{place}.options", dict)
        for value in options.values():
            if not (isinstance(value, str) or is_number(value, 0, np.inf)):
                raise sbrp.InputError(f"{f'{place}.options'!r:.60} must be numbers or text.")
        known = document.entry(f"{place}.ninth_decile") is not None
        return cls(median, worst, options, statistic("ninth_decile") if known else None)

    @classmethod
    def read_some(cls, document: Document, place: str, measures: Iterable[str]) -> "Skill":
        """The same, with those of the measures that the file has."""
        present = document.entry(f"{place}.median", dict)
        return cls.read(document, place, [key for key in measures if key in present])

    @property
    def shortfalls(self) -> list[str]:
        """Each way in which this is a poor fit in a box."""
        return [
            f"the {statistic} {MEASURES[key]} error is {percent(error)}, above {limit:.0%}"
            for statistic, limits in _LIMITS.items()
            for key, limit in limits.items()
            if (error := getattr(self, statistic).get(key, 0)) > limit
        ]


def percent(error: float) -> str:
    """A relative error, with as many digits as mean something."""
    digits = 2 if error < 0.01 else 1 if error < 0.1 else 0
    return ">999%" if error >= ERROR_CAP else f"{error:.{digits}%}"


def skill_table(skills: dict[str, Skill], headings: dict[str, str]) -> list[list[str]]:
    """A row for each measure that any scheme has, with its three statistics for each scheme."""

    def cell(skill: Skill, key: str) -> str:
        statistics = skill.median, skill.ninth_decile or {}, skill.worst
        return (
            " / ".join(percent(statistic[key]) for statistic in statistics if key in statistic)
            or "-"
        )

    rows = [
        [name, *(cell(skill, key) for skill in skills.values())] for key, name in headings.items()
    ]
    return [["measure", *skills], *(row for row in rows if set(row[1:]) != {"-"})]


class Candidate(NamedTuple):
    """A four-moment scheme that can run many clouds at once, each with its own ν."""

    threshold: float
    rates: Callable[[sbrp.BulkState, sbrp.Array], sbrp.ProcessRates]
    options: dict[str, Any]
    """Those that were fitted, for `make_scheme`."""


class Trial(NamedTuple):
    """One scheme's run on one cloud."""

    reference: ReferenceRun
    threshold: float
    trajectory: Trajectory

    @property
    def errors(self) -> sbrp.Array:
        """Signed relative errors, in the order of `MEASURES`."""
        expected = self.reference.trajectory(self.threshold)
        times = expected.onsets([0.1, 0.5])
        amounts = (self.trajectory.at(times) / (expected.at(times) + 1e-100))[
            range(4), [1, 1, 1, 0]
        ]
        ratios = np.append(self.trajectory.onsets([0.1, 0.5]) / times, amounts)
        return np.minimum(ratios - 1, ERROR_CAP)


def reaching_t50(references: Sequence[ReferenceRun], threshold: float) -> list[ReferenceRun]:
    """Those that reach t50 at a threshold, which may not be the one that they were run for."""
    return [run for run in references if 0 < run.trajectory(threshold).onsets(0.5) < np.inf]


def evaluate(candidate: Candidate, references: Sequence[ReferenceRun]) -> list[Trial]:
    """Run a scheme, told the true ν, on each cloud that reaches t50 at the scheme's threshold."""
    references = reaching_t50(references, candidate.threshold)
    if not references:
        return []
    expected = [run.trajectory(candidate.threshold) for run in references]
    steps = np.outer(_STEPS, [trajectory.onsets(0.5) for trajectory in expected])
    nu = np.array([run.cloud.nu for run in references])
    starts = np.stack([trajectory.start for trajectory in expected], axis=1)
    moments = traced_integrator(candidate.rates, 1)(starts, steps, nu)
    times = np.pad(steps.cumsum(axis=0), [(1, 0), (0, 0)])
    return [
        Trial(run, candidate.threshold, Trajectory.through(times[:, index], moments[..., index]))
        for index, run in enumerate(references)
    ]


def skill_of(trials: Sequence[Trial], options: dict[str, Any]) -> Skill:
    errors = np.transpose([trial.errors for trial in trials])
    return Skill.of(dict(zip(MEASURES, errors, strict=True)), options)


def draw_skill(title: str, skills: dict[str, Skill], trials: dict[str, list[Trial]]) -> "Figure":
    """Each scheme's errors and, if there are trials, the runs on the first scheme's worst cloud."""
    colours = {name: COLOURS[index % len(COLOURS)] for index, name in enumerate(skills)}
    with new_figure(*(11, 6.6) if trials else (7, 4)) as figure:
        figure.suptitle(plain(title))
        if trials:
            top, bottom = figure.subfigures(2, height_ratios=(5, 4))  # type: ignore[misc]
            summary, onsets = top.subplots(1, 2)
            _draw_onsets(onsets, trials, colours)
            _draw_worst_cloud(bottom, trials, colours)
        else:
            summary = figure.subplots()
        when = ["", "", " at t50", " at t50", " at t50", " at t10"]
        each = zip(MEASURES.items(), when, strict=True)
        draw_summary(summary, skills, {key: name + at for (key, name), at in each})
        figure.legend(loc="outside lower center", ncols=6, fontsize="small" if not trials else None)
    return figure


def draw_summary(axes: Any, skills: dict[str, Skill], headings: dict[str, str]) -> None:
    for index, (name, skill) in enumerate(skills.items()):
        median, worst = (
            [100 * statistic.get(key, np.nan) for key in headings]
            for statistic in (skill.median, skill.worst)
        )
        shifted = np.arange(len(headings)) + 0.7 * ((index + 0.5) / len(skills) - 0.5)
        colour, marker = COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)]
        axes.vlines(shifted, median, worst, color=colour, linewidth=1)
        axes.plot(shifted, median, marker, color=colour, markersize=5, label=plain(name))
    axes.set_xticks(range(len(headings)), headings.values())
    axes.set(title="Median error, with a line up to the worst", ylabel="%", yscale="log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(False, axis="x")


def _draw_onsets(axes: Any, trials: dict[str, list[Trial]], colours: dict[str, str]) -> None:
    for marker, (name, runs) in zip(_MARKERS, trials.items(), strict=False):
        radii = [1e6 * run.reference.cloud.spectrum.radius for run in runs]
        errors = [100 * run.errors[0] for run in runs]
        axes.plot(radii, errors, marker, color=colours[name], markersize=4)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set_yscale("symlog", linthresh=1)
    axes.set_ylim(-200, max(200, 2 * axes.get_ylim()[1]))
    axes.set(title="Error in t10 for each cloud", xlabel="Mean-mass radius (µm)", ylabel="%")
    axes.yaxis.set_major_formatter("{x:g}")


def _draw_worst_cloud(figure: Any, trials: dict[str, list[Trial]], colours: dict[str, str]) -> None:
    worst = max(next(iter(trials.values())), key=lambda run: abs(run.errors[0]))
    figure.suptitle(plain(f"The closure's worst cloud in t10: {worst.reference.cloud.spectrum}"))
    spectral = worst.reference.trajectory(worst.threshold)
    time = np.linspace(0, min(spectral.time[-1], 2 * spectral.onsets(0.5)), 200)
    expected = spectral.at(time)
    # A scheme with another separation radius has other moments.
    schemes = {
        name: run.trajectory.at(time)
        for name, runs in trials.items()
        for run in runs
        if run.reference is worst.reference and abs(run.threshold / worst.threshold - 1) < 0.02
    }
    for index, (axes, (title, unit, scale)) in enumerate(
        zip(figure.subplots(1, 4), _PANELS, strict=True)
    ):
        label = None if index else "spectral solution"
        axes.plot(time / 60, scale * expected[index], color="0.75", linewidth=4, label=label)
        for name, moments in reversed(schemes.items()):
            axes.plot(time / 60, scale * moments[index], color=colours[name], linewidth=1.2)
        top = (2 if title == "Rain number" else 1.15) * scale * expected[index].max()
        axes.set(title=title, xlabel="Time (min)", ylabel=unit, ylim=(0, top))
