"""The fitted closure: its record and its file."""

import dataclasses
from typing import TYPE_CHECKING, Any, final

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.plots import new_figure, plain
from sbrp_solvers.fitting._column_scores import COLUMN_KEY, COLUMN_MEASURES
from sbrp_solvers.fitting._files import Document, FileFormat
from sbrp_solvers.fitting._kernel_table import SHIPPED_KERNELS, KernelTable
from sbrp_solvers.fitting._scheme import FittedClosure, load_shipped
from sbrp_solvers.fitting._scores import Skill, draw_summary, percent, skill_table
from sbrp_solvers.fitting._varied import KNOTS, VariedOption, in_the_middle
from sbrp_solvers.learned._current_formula import CurrentFormula
from sbrp_solvers.learned._first_formula import FirstFormula
from sbrp_solvers.learned._formula import SEEN, Formula, Network
from sbrp_solvers.learned._moments import EIGHT_MOMENTS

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

# A fit is poor if a median is above the first of these, or a 90th percentile above the second.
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

SHIPPED = {
    "multimoment": (*SHIPPED_KERNELS, VARIED),
    "learned": ("hall", "long", "ayala-wang", "hall-breakup", VARIED),
}
"""By scheme, the names of the closures that come with the package."""

_FORMULAS: tuple[type[Formula], ...] = (FirstFormula, CurrentFormula)


def _with_variables(document: Document) -> Document:
    """Version 1 had one scheme and one formula."""
    orders = {name: list(orders) for name, orders in EIGHT_MOMENTS.orders.items()}
    added = {"scheme": "multimoment", "formula": 1, "orders": orders, "breakup": []}
    return Document(document.data | added)


FORMAT = FileFormat("sbrp multimoment closure", (_with_variables,))
_LARGEST_WEIGHT, _LARGEST_OUTPUT, _WIDEST, _DEEPEST = 1e4, 80.0, 128, 4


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
    """For the `scheme` and its baselines. A measure is left out if no case has it, as when a weak
    kernel makes no rain in a column."""
    formula: Formula
    scheme: str = "multimoment"
    """The name of the scheme that runs it."""
    breakup: tuple[float, ...] = ()
    """The `breakup_values` of the kernel."""

    def values_in(self, kernel: sbrp.CollisionKernel) -> dict[str, float] | None:
        """Only ``learned`` insists on the kernel's breakup. A run warns of the other's lack."""
        values = super().values_in(kernel)
        if values is None or not (self.breakup or self.scheme == "learned"):
            return values
        found = breakup_values(in_the_middle(kernel, self.formula.varied).kernel)
        same = len(found) == len(self.breakup) and np.allclose(found, self.breakup, 1e-4, 1e-30)
        return values if same else None

    @property
    def threshold(self) -> float:
        """The separation radius between cloud and rain, in m."""
        return self.formula.threshold

    @property
    def shortfalls(self) -> list[str]:
        """Each way in which the fit is poor; none for a good one."""
        skill = self.skill[self.scheme]
        statistics = {"median": skill.median, "90th percentile": skill.ninth_decile or {}}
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
            key: measure.replace(": ", "\n").replace(" at", "\nat").replace(" in", "\nin")
            for key, measure in MEASURES.items()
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
            "Median / 90th percentile / worst error on cases that were not fitted:",
            skill_table(self.skill, MEASURES),
            _KEY,
            poor,
        ]

    def __repr__(self) -> str:
        return f"<MultimomentCalibration: kernel {self.kernel}>"


def breakup_values(kernel: sbrp.CollisionKernel) -> tuple[float, ...]:
    """Some of what its law of breakup gives, by which a closure recognises that."""
    values: Any = np.ravel(kernel.breakup.probe_values(kernel))[::11] if kernel.breakup else []
    return tuple(float(f"{value:.6g}") for value in values)


def _as_data(calibration: MultimomentCalibration) -> dict[str, Any]:
    formula = calibration.formula
    return {
        "units": "SI; sizes are radii, and errors are fractions",
        "made_with": calibration.made_with,
        "scheme": calibration.scheme,
        "orders": formula.variables.orders,
        "formula": 1 + _FORMULAS.index(type(formula)),
        "kernel": calibration.kernel,
        "kernel_options": calibration.kernel_options,
        "varied": {
            option.name: {"unit": option.unit, "knots": option.knots} for option in formula.varied
        },
        "threshold": formula.threshold,
        "radius": calibration.radius,
        "skill": {name: attrs.asdict(skill) for name, skill in calibration.skill.items()},
        "shapes": {"middle": formula.middle, "half_width": formula.half_width},
        "networks": {
            name: {
                **{
                    f"layer_{place}": matrix
                    for place, matrix in enumerate(network.matrices, start=1)
                },
                "lowest": network.lowest,
                "highest": network.highest,
            }
            for name, network in formula.networks.items()
        },
        "kernel_table": attrs.asdict(calibration.kernel_table),
        "breakup": calibration.breakup,
        "check": [float(f"{value:.9g}") for value in _check_values(formula)],
    }


def _from_document(document: Document) -> MultimomentCalibration:
    scheme, formula = document.entry("scheme", str), _formula(document)
    if scheme not in SHIPPED:
        raise sbrp.InputError(f"its orders are not those of a scheme {scheme!r:.40}.")
    expected = _check_values(formula)
    if not np.allclose(document.numbers("check", expected.shape, -1e9, 1e9), expected, 1e-7, 1e-8):
        raise sbrp.InputError("its numbers do not give its check values, so some were changed.")
    low, high = document.numbers("radius", (2,), 1e-6, formula.threshold).tolist()
    count = len(document.entry("breakup", list))
    names = dict.fromkeys([scheme, *document.entry("skill", dict)])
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
        scheme=scheme,
        breakup=tuple(document.numbers("breakup", (count,), 0, 1e30).tolist()),
    )


def _formula(document: Document) -> Formula:
    orders = [document.entry(f"orders.{name}", list) for name in ("cloud", "rain")]
    if orders != list(map(list, EIGHT_MOMENTS.orders.values())):
        raise sbrp.InputError("no scheme has its orders.")
    threshold = float(document.numbers("threshold", (), 5e-6, 500e-6))
    variables = attrs.evolve(EIGHT_MOMENTS, threshold=threshold)
    shapes = {name: (len(orders) - 1,) for name, orders in variables.orders.items()}
    middle, half_width = (
        {name: document.numbers(f"shapes.{key}.{name}", shapes[name], least) for name in shapes}
        for key, least in (("middle", -100), ("half_width", 0.01))
    )
    kind = _FORMULAS[int(document.numbers("formula", (), 1, len(_FORMULAS))) - 1]
    formula = kind(variables, {}, middle, half_width, _varied(document))
    for name, outputs in formula.outputs().items():
        if name != "rain_breakup" or name in document.entry("networks", dict):
            inputs = sum(shapes[seen][0] for seen in SEEN[name]) + len(formula.varied)
            formula.networks[name] = _network(document, f"networks.{name}", inputs, outputs)
    return formula


def _network(document: Document, place: str, inputs: int, outputs: int) -> Network:
    """Its depth and widths are the file's own, so that a later release may fit others."""
    depth = min(max(len(document.entry(place, dict)) - 2, 1), _DEEPEST)
    layers = [f"{place}.layer_{layer + 1}" for layer in range(depth)]
    widths = [min(max(len(document.entry(layer, list)), 1), _WIDEST) for layer in layers[:-1]]
    each = zip(layers, [*widths, outputs], [inputs, *widths], strict=True)
    matrices = tuple(
        document.numbers(layer, (rows, columns + 1), -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
        for layer, rows, columns in each
    )
    lowest, highest = (
        document.numbers(f"{place}.{key}", (outputs,), -_LARGEST_OUTPUT, _LARGEST_OUTPUT)
        for key in ("lowest", "highest")
    )
    return Network(matrices, lowest, highest)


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
    m, values = formula.variables.of(spectrum)[:, None], []
    options = formula.positions({option.name: option.knots.mean() for option in formula.varied})
    for name, network in formula.networks.items():
        outputs = formula.unbounded(name, formula.inputs(name, m, options))
        values.append(outputs[:, 0] + network.lowest + network.highest)
    return np.concatenate(values)


def shipped(name: str, scheme: str = "multimoment") -> MultimomentCalibration:
    """One of the closures in `SHIPPED`."""
    return load_shipped(MultimomentCalibration, f"{scheme}-{name}")
