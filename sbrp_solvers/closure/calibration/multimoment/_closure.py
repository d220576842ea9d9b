"""The fitted closure: its record, its file and the scheme that runs it."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.numerics import Microphysics
from sbrp_core.plots import new_figure, plain
from sbrp_solvers.closure._equations import PAPER
from sbrp_solvers.closure.calibration._column_scores import COLUMN_KEY, COLUMN_MEASURES
from sbrp_solvers.closure.calibration._files import Document, FileFormat
from sbrp_solvers.closure.calibration._kernel_table import (
    SHIPPED_THRESHOLD,
    KernelTable,
    closure_for,
    shipped_path,
)
from sbrp_solvers.closure.calibration._scores import Skill, draw_summary, percent, skill_table
from sbrp_solvers.closure.calibration.multimoment._formula import LAYOUTS, Formula, Network
from sbrp_solvers.closure.calibration.multimoment._moments import (
    EXTRA_MOMENTS,
    ORDERS,
    realizable,
    scaled,
)
from sbrp_solvers.closure.calibration.multimoment._scheme import EightMoments

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = {
    "t10": "box: t10",
    "t50": "box: t50",
    "long_steps": "box: t10 at 30 s steps",
    "accretion": "accretion in fresh cloud",
    **COLUMN_MEASURES,
}
"""Each measure's key and its heading."""

# A fit is poor if a median is above the first of these, or a ninth decile above the second.
_LIMITS = dict.fromkeys(MEASURES, (0.05, 0.25)) | {
    "t10": (0.02, 0.08),
    "t50": (0.02, 0.08),
    "kid_onset": (0.02, 0.08),
}
_KEY = (
    "Boxes are gamma, lognormal, two-peaked or with drizzle. t10 and t50: when 10 % and 50 % of "
    "the water is\nrain. A scheme that takes ν is told it, and each is judged at its own separation "
    f"radius.\n{COLUMN_KEY}"
)
_FORMAT = FileFormat("sbrp multimoment closure")
_LARGEST_WEIGHT, _LARGEST_OUTPUT = 1e4, 80.0

# How far a run may go without a warning: a factor on the radius, and half-widths of the shapes.
_RADIUS_MARGIN, _SHAPE_MARGIN = 1.2, 1.25
_SHARE_THAT_MATTERS = 0.1  # of the most water that the run has anywhere
_SHAPE_WORDS = ("mean size", "width", "tail", "tail")


# Not attrs, or a run would record it field by field as though it were a plugin.
@final
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MultimomentCalibration(sbrp.Tabular):
    """What `calibrate_multimoment` returns and its file holds."""

    kernel: str
    """The kernel's name and options. It is recognised by `kernel_table`, not by this."""
    kernel_table: KernelTable
    """The kernel's averaged values."""
    radius: tuple[float, float]
    """The least and the greatest mean-mass radius in m of the boxes that were fitted."""
    made_with: str
    skill: dict[str, Skill]
    """For ``multimoment``, ``calibrated``, ``sb2006`` and ``kk2000``. A measure is left out if no
    case has it, as when a weak kernel makes no rain in a column."""
    formula: Formula

    @property
    def threshold(self) -> float:
        """The separation radius between cloud and rain, in m."""
        return self.formula.threshold

    @property
    def shortfalls(self) -> list[str]:
        """Each way in which the fit is poor; none for a good one."""
        skill = self.skill["multimoment"]
        statistics = {"median": skill.median, "ninth decile": skill.ninth_decile or {}}
        return [
            f"the {name} error in {MEASURES[key]} is {percent(error)}, "
            f"above {_LIMITS[key][place]:.0%}"
            for place, (name, errors) in enumerate(statistics.items())
            for key, error in errors.items()
            if error > _LIMITS[key][place]
        ]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "MultimomentCalibration":
        """Read a closure's JSON file. No code is run."""
        return _FORMAT.read(path, _from_document)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the closure as JSON."""
        _FORMAT.write(path, _as_data(self))

    def plot(self) -> "Figure":
        """Draw each scheme's errors."""
        headings = {
            key: it.replace(": ", "\n").replace(" at", "\nat").replace(" in", "\nin")
            for key, it in MEASURES.items()
        }
        with new_figure(10, 4.2) as figure:
            figure.suptitle(plain(f"Skill on cases that were not fitted: {self.kernel}"))
            draw_summary(figure.subplots(), self.skill, headings)
            figure.legend(loc="outside lower center", ncols=4)
        return figure

    def paragraphs(self) -> list[str | list[list[str]]]:
        """What the calibration prints: each scheme's errors."""
        low, high = (f"{end * 1e6:.4g}" for end in self.radius)
        poor = f"The fit is poor: {'; '.join(self.shortfalls)}." if self.shortfalls else ""
        return [
            f"Kernel {self.kernel}; droplets of {low} to {high} µm; rain from "
            f"{self.threshold * 1e6:.4g} µm\n"
            "Median / ninth decile / worst error on cases that were not fitted:",
            skill_table(self.skill, MEASURES),
            _KEY,
            poor,
        ]

    def __repr__(self) -> str:
        return f"<MultimomentCalibration: kernel {self.kernel}>"


def _as_data(calibration: MultimomentCalibration) -> dict[str, Any]:
    formula = calibration.formula
    return {
        "units": "SI; sizes are radii, and errors are fractions",
        "made_with": calibration.made_with,
        "kernel": calibration.kernel,
        "threshold": formula.threshold,
        "radius": calibration.radius,
        "skill": {name: attrs.asdict(skill) for name, skill in calibration.skill.items()},
        "shapes": {"middle": formula.middle, "half_width": formula.half_width},
        "networks": {
            name: {
                **{f"layer_{place}": it for place, it in enumerate(network.matrices, start=1)},
                "lowest": network.lowest,
                "highest": network.highest,
            }
            for name, network in formula.networks.items()
        },
        "kernel_table": attrs.asdict(calibration.kernel_table),
        "check": [float(f"{value:.9g}") for value in _check_values(formula)],
    }


def _from_document(document: Document) -> MultimomentCalibration:
    networks = {}
    for name, layout in LAYOUTS.items():
        matrices = (
            document.numbers(
                f"networks.{name}.layer_{place}", size, -_LARGEST_WEIGHT, _LARGEST_WEIGHT
            )
            for place, size in enumerate(layout.shapes, start=1)
        )
        lowest, highest = (
            document.numbers(
                f"networks.{name}.{key}", (layout.outputs,), -_LARGEST_OUTPUT, _LARGEST_OUTPUT
            )
            for key in ("lowest", "highest")
        )
        networks[name] = Network(tuple(matrices), lowest, highest)
    middle, half_width = (
        {it: document.numbers(f"shapes.{key}.{it}", (len(ORDERS[it]) - 1,), least) for it in ORDERS}
        for key, least in (("middle", -100), ("half_width", 0.01))
    )
    threshold = float(document.numbers("threshold", (), 5e-6, 500e-6))
    formula = Formula(threshold, networks, middle, half_width)
    expected = _check_values(formula)
    if not np.allclose(document.numbers("check", expected.shape, -1e9, 1e9), expected, 1e-7, 1e-8):
        raise sbrp.InputError("its numbers do not give its check values, so some were changed.")
    low, high = document.numbers("radius", (2,), 1e-6, threshold).tolist()
    names = dict.fromkeys(["multimoment", *document.entry("skill", dict)])
    return MultimomentCalibration(
        kernel=document.entry("kernel", str),
        kernel_table=KernelTable.read(document),
        radius=(low, high),
        made_with=document.entry("made_with", str),
        skill={name: Skill.read_some(document, f"skill.{name}", MEASURES) for name in names},
        formula=formula,
    )


def _check_values(formula: Formula) -> sbrp.Array:
    """Each network's outputs and bounds at one state, which reveal an edit."""
    radii = 0.3 * formula.threshold, 4 * formula.threshold
    spectrum = sbrp.Gamma(1e-3, radii[0], nu=1) + sbrp.Gamma(1e-4, radii[1])
    state = sbrp.BulkState.from_spectrum(spectrum, formula.threshold, extra=EXTRA_MOMENTS)
    classes = dict(zip(ORDERS, scaled(np.c_[state.rows], formula.threshold), strict=True))
    values = []
    for name, network in formula.networks.items():
        inputs = formula.inputs(**{it: classes[it] for it in LAYOUTS[name].classes})
        values.append(network.unbounded(inputs)[:, 0] + network.lowest + network.highest)
    return np.concatenate(values)


@functools.cache
def shipped(kernel_name: str) -> MultimomentCalibration:
    """The closure for one of `SHIPPED_KERNELS`."""
    return MultimomentCalibration.load(shipped_path(f"multimoment-{kernel_name}"))


@final
@attrs.frozen(kw_only=True)
class Multimoment(EightMoments):
    """Eight moments and small neural networks, fitted by `sbrp calibrate --scheme multimoment`.

    Without a file it takes the closure that ships for the kernel it is given: `long`, `hall` or
    `ayala-wang`, with rain from 40 µm.
    """

    name = "multimoment"
    reference = (
        f"{PAPER}\nThe scheme multimoment keeps that paper's structure, but has eight moments, and "
        "its coefficients come from small neural networks that sbrp fits."
    )

    file: Path | None = sbrp.option(None, doc="a closure that `sbrp calibrate` wrote")
    calibration: MultimomentCalibration | None = sbrp.option(
        None, doc="in Python, what `calibrate_multimoment` returned, in place of a file"
    )
    _own: MultimomentCalibration | None = attrs.field(init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.calibration, MultimomentCalibration | None):
            raise sbrp.InputError(
                "calibration takes what `calibrate_multimoment` returned. Name a file=FILE."
            )
        if self.file and self.calibration:
            raise sbrp.InputError("file and calibration exclude each other. Give one of them.")
        own = MultimomentCalibration.load(self.file) if self.file else self.calibration
        object.__setattr__(self, "_own", own)

    @property
    def threshold(self) -> float:
        return self._own.threshold if self._own else SHIPPED_THRESHOLD

    def _calibration(self, kernel: sbrp.CollisionKernel) -> MultimomentCalibration:
        return closure_for(kernel, self._own, shipped, self.name)

    def _formula(self, kernel: sbrp.CollisionKernel) -> Formula:
        return self._calibration(kernel).formula

    def prepare(
        self, start: sbrp.BulkState, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        calibration = self._calibration(kernel)
        if calibration.shortfalls:
            sbrp.warn(f"This closure is a poor fit: {'; '.join(calibration.shortfalls)}.")
        radius, (low, high) = float(sbrp.drop_radius(start.cloud_mass)), calibration.radius
        inside = low / _RADIUS_MARGIN <= radius <= high * _RADIUS_MARGIN
        if start.cloud_water > start.rain_water and not inside:
            sbrp.warn(
                f"This closure was fitted to droplets of {low * 1e6:.3g} to {high * 1e6:.3g} µm, "
                f"and these have {radius * 1e6:.3g} µm. It stays physical, but may be inaccurate: "
                "`sbrp compare` measures the error, and `sbrp calibrate` takes a --radius-range."
            )
        return super().prepare(start, kernel, threshold)

    def prepare_column(
        self, column: sbrp.Column, kernel: sbrp.CollisionKernel, threshold: float
    ) -> Microphysics:
        if column.fall_speed and column.falling:
            sbrp.warn(
                "This closure falls at the speeds of the kernel that it was fitted to, and not at "
                "the column's fall_speed. For others, calibrate it with a kernel that has them."
            )
        return super().prepare_column(column, kernel, threshold)

    def check_states(self, states: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> None:
        """Warn if a class that holds much of the water takes a shape that was not fitted."""
        formula, rows = self._formula(kernel), np.reshape(states.rows, (len(states.rows), -1))
        least = _SHARE_THAT_MATTERS * (rows[1] + rows[3]).max()
        classes = scaled(realizable(rows, self.threshold), self.threshold)
        for category, moments in zip(ORDERS, classes, strict=True):
            position = formula.position(category, np.array(moments)[:, moments[1] > least])
            beyond = np.abs(position).max(axis=1, initial=0) > _SHAPE_MARGIN
            if beyond.any():
                sbrp.warn(
                    f"In this run the {_SHAPE_WORDS[beyond.argmax()]} of the {category}'s spectrum "
                    "leaves the range that the closure was fitted to. It stays physical, but may "
                    "be inaccurate: `sbrp compare` measures the error."
                )
                return
