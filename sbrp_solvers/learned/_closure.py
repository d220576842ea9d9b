"""The fitted closure: its record and its file."""

import dataclasses
from typing import TYPE_CHECKING, Any, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.plots import new_figure, plain
from sbrp_solvers.fitting._column_scores import COLUMN_KEY, COLUMN_MEASURES
from sbrp_solvers.fitting._files import Document, FileFormat
from sbrp_solvers.fitting._kernel_table import KernelTable
from sbrp_solvers.fitting._scheme import FittedClosure, load_shipped
from sbrp_solvers.fitting._scores import Skill, draw_summary, percent, skill_table
from sbrp_solvers.fitting._varied import KNOTS, VariedOption
from sbrp_solvers.learned._formula import LAYOUTS, Formula, Network
from sbrp_solvers.learned._moments import EXTRA_MOMENTS, ORDERS, scaled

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
    "the water is\nrain. A scheme that takes ν is told it, and each is judged at its own "
    f"separation radius.\n{COLUMN_KEY}"
)
VARIED = "ayala-wang-varied"
"""The shipped closure whose dissipation and pressure vary."""

FORMAT = FileFormat("sbrp multimoment closure")
_LARGEST_WEIGHT, _LARGEST_OUTPUT, _WIDEST = 1e4, 80.0, 128


@final
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class MultimomentCalibration(FittedClosure):
    """What `calibrate_multimoment` returns and its file holds."""

    _format = FORMAT

    kernel: str
    """The kernel's name and options. It is recognised by `kernel_table`, not by this."""
    kernel_options: dict[str, str]
    """Each of its options that does not vary, with its unit."""
    kernel_table: KernelTable
    """The kernel's averaged values, with any varied options at their middle knots."""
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

    @property
    def _fitted_to(self) -> tuple[KernelTable, tuple[VariedOption, ...]]:
        return self.kernel_table, self.formula.varied

    @classmethod
    def _from_document(cls, document: Document) -> "MultimomentCalibration":
        return _from_document(document)

    def _as_data(self) -> dict[str, Any]:
        return _as_data(self)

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
        kernel = ", ".join([self.kernel, *map(str, self.formula.varied)])
        return [
            f"Kernel {kernel}; droplets of {low} to {high} µm; rain from "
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
        "kernel_options": calibration.kernel_options,
        "varied": {it.name: {"unit": it.unit, "knots": it.knots} for it in formula.varied},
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
    varied, networks = _varied(document), {}
    for name, usual in LAYOUTS.items():
        # The widths are the file's own, so that a later release may fit others.
        layers = (f"networks.{name}.layer_{place + 1}" for place in range(len(usual.hidden)))
        widths = tuple(min(max(len(document.entry(it, list)), 1), _WIDEST) for it in layers)
        layout = usual._replace(hidden=widths)
        matrices = (
            document.numbers(
                f"networks.{name}.layer_{place}", size, -_LARGEST_WEIGHT, _LARGEST_WEIGHT
            )
            for place, size in enumerate(layout.shapes(len(varied)), start=1)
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
    formula = Formula(threshold, networks, middle, half_width, varied)
    expected = _check_values(formula)
    if not np.allclose(document.numbers("check", expected.shape, -1e9, 1e9), expected, 1e-7, 1e-8):
        raise sbrp.InputError("its numbers do not give its check values, so some were changed.")
    low, high = document.numbers("radius", (2,), 1e-6, threshold).tolist()
    names = dict.fromkeys(["multimoment", *document.entry("skill", dict)])
    return MultimomentCalibration(
        kernel=document.entry("kernel", str),
        kernel_options={
            name: document.entry(f"kernel_options.{name}", str)
            for name in _names(document, "kernel_options")
        },
        kernel_table=KernelTable.read(document),
        radius=(low, high),
        made_with=document.entry("made_with", str),
        skill={name: Skill.read_some(document, f"skill.{name}", MEASURES) for name in names},
        formula=formula,
    )


def _names(document: Document, place: str) -> list[str]:
    names = list(document.entry(place, dict))
    if not all(name.isidentifier() for name in names):
        raise sbrp.InputError(f"the keys of {place!r} must be names of options.")
    return names


def _varied(document: Document) -> tuple[VariedOption, ...]:
    varied = []
    for name in _names(document, "varied"):
        knots = document.numbers(f"varied.{name}.knots", (KNOTS,), -1e30, 1e30)
        if np.diff(knots).min() < 1e-30:
            raise sbrp.InputError(f"the knots of {name} must rise.")
        varied.append(VariedOption(name, document.entry(f"varied.{name}.unit", str), knots))
    return tuple(varied)


def _check_values(formula: Formula) -> sbrp.Array:
    """Each network's outputs and bounds at one state, which reveal an edit."""
    radii = 0.3 * formula.threshold, 4 * formula.threshold
    spectrum = sbrp.Gamma(1e-3, radii[0], nu=1) + sbrp.Gamma(1e-4, radii[1])
    state = sbrp.BulkState.from_spectrum(spectrum, formula.threshold, extra=EXTRA_MOMENTS)
    classes = dict(zip(ORDERS, scaled(np.c_[state.rows], formula.threshold), strict=True))
    formula, values = formula.at({it.name: it.knots.mean() for it in formula.varied}), []
    for name, network in formula.networks.items():
        inputs = formula.inputs(**{it: classes[it] for it in LAYOUTS[name].classes})
        values.append(network.unbounded(inputs)[:, 0] + network.lowest + network.highest)
    return np.concatenate(values)


def shipped(kernel_name: str) -> MultimomentCalibration:
    """The closure for one of `SHIPPED_KERNELS`, or `VARIED`."""
    return load_shipped(MultimomentCalibration, f"multimoment-{kernel_name}")
