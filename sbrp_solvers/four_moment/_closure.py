"""The fitted four-moment closure: its record, its file and the scheme that runs it."""

import dataclasses
from typing import TYPE_CHECKING, Any, final

import attrs
import numpy as np
from numpy.typing import ArrayLike

import sbrp_core as sbrp
from sbrp_core.numerics import Microphysics
from sbrp_solvers.closure._equations import PAPER
from sbrp_solvers.fitting._column_scores import COLUMN_KEY, COLUMN_MEASURES
from sbrp_solvers.fitting._files import Document, FileFormat
from sbrp_solvers.fitting._kernel_table import SHIPPED_KERNELS, KernelTable
from sbrp_solvers.fitting._ordinary import with_ordinary_numbers
from sbrp_solvers.fitting._reference import CloudRange, as_threshold
from sbrp_solvers.fitting._scheme import FittedClosure, FittedScheme, load_shipped
from sbrp_solvers.fitting._scores import MEASURES, Skill, Trial, draw_skill, percent, skill_table
from sbrp_solvers.four_moment._formula import (
    HIDDEN_UNITS,
    INPUT_BOUND,
    INPUTS,
    OUTPUTS,
    TERMS,
    Coefficients,
    Formula,
    Network,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# How far a run may start outside the fitted range without a warning, as factors on the radius, on
# ν + 1, and on the droplets' fourth moment in mass.
_RADIUS_MARGIN, _SHAPE_MARGIN, _TAIL_MARGIN = 1.25, 1.5, 1.25
_LEAST_FITTED_RAIN = 5e-4  # of the water, among the clouds that start with rain
_LARGEST_OUTPUT = 200.0  # of the network, so that no rate can overflow
_KEY = """\
t10 and t50: when 10 % and 50 % of the water is rain. Nc, qc and Nr: cloud number, cloud water
and rain number at the true t50. qr: rain water at the true t10. Each scheme is judged at its own
threshold, and told the true ν if it takes one. Fitted to the same clouds:"""


def _from_version_1(document: Document) -> Document:
    """Version 2 names the network's weights by their layer, and adds the ninth decile."""
    document.data["network"] = {
        "hidden_weights": document.entry("network.ridges"),
        "output_weights": document.entry("network.weights"),
    }
    for name in document.entry("skill", dict):
        document.entry(f"skill.{name}", dict)["ninth_decile"] = None
    return document


@final
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Calibration(FittedClosure):
    """What `calibrate` returns and a closure's file holds."""

    _format = FileFormat("sbrp closure", migrations=(_from_version_1,))

    kernel: str
    """The kernel's name and options. It is recognised by its values, not by this."""
    clouds: CloudRange
    """The fitted range: `radius` in m and `nu`, each as the lowest and the highest."""
    made_with: str
    skill: dict[str, Skill]
    """For ``calibrated``, ``sbrp`` (the best constants), ``kk2000``, ``sb2001`` and
    ``sb2001 refitted``."""
    formula: Formula
    trials: dict[str, list[Trial]] = dataclasses.field(default_factory=dict)
    """The runs behind `skill`, for `plot`. They are not saved."""
    column_skill: dict[str, Skill] = dataclasses.field(default_factory=dict)
    """For ``calibrated`` and ``sb2006`` in columns, if they were run there."""

    @property
    def threshold(self) -> float:
        """The separation radius between cloud and rain, in m."""
        return self.formula.threshold

    @property
    def kernel_table(self) -> KernelTable:
        """The kernel's averaged values, by which it is recognised."""
        return self.formula.table

    @property
    def shortfalls(self) -> list[str]:
        """Each way in which the fit is poor; none for a good one."""
        return self.skill["calibrated"].shortfalls

    @property
    def _fitted_to(self) -> tuple[KernelTable, tuple[()]]:
        return self.kernel_table, ()

    @classmethod
    def _from_document(cls, document: Document) -> "Calibration":
        return _from_document(document)

    def _as_data(self) -> dict[str, Any]:
        return _as_data(self)

    def plot(self) -> "Figure":
        """Draw each scheme's errors and, unless this was loaded from a file, its runs."""
        title = f"Skill on clouds that were not fitted: {self.kernel}, {self.clouds}"
        return draw_skill(title, self.skill, self.trials)

    def paragraphs(self) -> list[str | list[list[str]]]:
        """What the calibration prints: each scheme's errors."""
        count = f"{len(self.trials['calibrated'])} " if self.trials else ""
        rows = [
            [
                name,
                *(
                    f"{percent(errors.median[key])} / {percent(errors.worst[key])}"
                    for key in MEASURES
                ),
            ]
            for name, errors in self.skill.items()
        ]
        fitted = [
            f"  {name.split()[0]}:"
            + ",".join(
                f"{key}={value:.5g}" if isinstance(value, float) else f"{key}={value}"
                for key, value in skill.options.items()
            )
            for name, skill in self.skill.items()
            if skill.options
        ]
        in_columns: list[str | list[list[str]]] = [
            "Median / ninth decile / worst error in columns, to which it is not fitted:",
            skill_table(self.column_skill, COLUMN_MEASURES),
            f"{COLUMN_KEY}\nFor a closure that holds there, use --scheme multimoment.",
        ]
        return [
            f"Kernel {self.kernel}; gamma clouds of {self.clouds}; rain from "
            f"{self.threshold * 1e6:.4g} µm\n"
            f"Median / worst error on {count}clouds that were not fitted:",
            [["scheme", *MEASURES.values()], *rows],
            *(in_columns if self.column_skill else []),
            "\n".join([_KEY, *fitted]),
        ]

    def __repr__(self) -> str:
        return f"<Calibration: kernel {self.kernel}, {self.clouds}>"


def _as_data(calibration: Calibration) -> dict[str, Any]:
    formula = calibration.formula
    in_columns = {name: attrs.asdict(errors) for name, errors in calibration.column_skill.items()}
    return {
        "units": "SI; sizes are radii, and errors are fractions",
        "made_with": calibration.made_with,
        "kernel": calibration.kernel,
        "threshold": formula.threshold,
        "range": attrs.asdict(calibration.clouds),
        "skill": {name: attrs.asdict(skill) for name, skill in calibration.skill.items()},
        **({"column_skill": in_columns} if in_columns else {}),
        "inputs": {"middle": formula.middle, "half_width": formula.half_width},
        "network": attrs.asdict(formula.network),
        "kernel_table": attrs.asdict(formula.table),
        "check": [[float(f"{value:.9g}") for value in row] for row in _check_values(formula)],
    }


def _from_document(document: Document) -> Calibration:
    clouds = CloudRange(*(document.numbers(f"range.{key}", (2,)) for key in ("radius", "nu")))
    network = Network(
        document.numbers("network.hidden_weights", (HIDDEN_UNITS, 1 + INPUTS)),
        document.numbers("network.output_weights", (OUTPUTS, TERMS)),
    )
    largest_terms = np.concatenate([[1], np.full(INPUTS, INPUT_BOUND), np.ones(HIDDEN_UNITS)])
    if (np.abs(network.output_weights) @ largest_terms).max() > _LARGEST_OUTPUT:
        raise sbrp.InputError("the network's weights are so large that the rates could overflow.")
    formula = Formula(
        as_threshold(float(document.numbers("threshold")), clouds),
        KernelTable.read(document),
        document.numbers("inputs.middle", (INPUTS,)),
        document.numbers("inputs.half_width", (INPUTS,), lowest=0.01),
        network,
    )
    expected = _check_values(formula)
    if not np.allclose(document.numbers("check", expected.shape, 0, np.inf), expected, 1e-7, 0):
        raise sbrp.InputError("its numbers do not give its check values, so some were changed.")
    names = dict.fromkeys(["calibrated", *document.entry("skill", dict)])
    return Calibration(
        kernel=document.entry("kernel", str),
        clouds=clouds,
        made_with=document.entry("made_with", str),
        skill={name: Skill.read(document, f"skill.{name}", MEASURES) for name in names},
        formula=formula,
        column_skill={
            name: Skill.read_some(document, f"column_skill.{name}", COLUMN_MEASURES)
            for name in (
                document.entry("column_skill", dict) if "column_skill" in document.data else ()
            )
        },
    )


def _check_values(formula: Formula) -> sbrp.Array:
    """The coefficients at two states, which reveal an edit or a change in the equations."""
    cloud, rain = np.array([[1e-5, 4e-6], [1e-8, 6e-6]])
    droplet, drop = sbrp.drop_mass(formula.threshold * np.array([[0.25, 0.35], [1.2, 4]]))
    state = sbrp.BulkState(cloud / droplet, cloud, rain / drop, rain)
    return np.transpose(formula.coefficients(state, np.array([0.5, 3])))


def shipped(kernel_name: str) -> Calibration:
    """The closure for one of `SHIPPED_KERNELS`."""
    return load_shipped(Calibration, kernel_name)


@final
@attrs.frozen(kw_only=True)
class Calibrated(FittedScheme[Calibration]):
    """A small neural network on the paper's structure, fitted by `sbrp calibrate`.

    Without a file it takes the closure that ships for the kernel it is given: `long`, `hall` or
    `ayala-wang`, with rain from 40 µm.
    """

    name = "calibrated"
    reference = (
        f"{PAPER}\nThe scheme calibrated keeps that paper's structure, but its coefficients come "
        "from a small neural network that sbrp fits, which is not in the paper."
    )

    _kind, _shipped, _maker = Calibration, SHIPPED_KERNELS, "calibrate"

    nu: float | None = sbrp.option(
        None,
        doc="the droplets start as x^nu exp(-Bx); mid-range if not given",
        above=-1,
        at_most=1e6,
    )

    @classmethod
    def options_from(cls, run: sbrp.Result) -> dict[str, Any]:
        """The ν of the run's starting droplets."""
        return {"nu": run.cloud.cloud_nu(run.threshold)}

    def coefficients(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> Coefficients:
        """The coefficients at a state, with the paper's `mu_1n`, `mu_1m` and `mu_4nc`."""
        resolved = self._resolved(kernel)
        return resolved.calibration.formula.coefficients(state, resolved.nu)

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        return self._resolved(kernel).evaluate(state, kernel)

    def realizable(self, state: sbrp.BulkState) -> sbrp.BulkState:
        return super().realizable(with_ordinary_numbers(state))

    def integrate(
        self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel, dt: Any
    ) -> sbrp.BulkState:
        return self._resolved(kernel).integrate(state, kernel, dt)

    def check_cloud(self, cloud: sbrp.Spectrum, kernel: sbrp.CollisionKernel) -> None:
        """Warn if the droplets' spectrum has a shape that was not fitted."""
        resolved = self._resolved(kernel)
        start = sbrp.BulkState.from_spectrum(cloud, self.threshold)
        if _has_droplets(start) and not resolved.outside(start):  # else `prepare` warns
            resolved.warn_of(_unfitted_shape(resolved.calibration.clouds, cloud, self.threshold))

    def prepare(
        self, start: sbrp.BulkState, kernel: sbrp.CollisionKernel, threshold: float
    ) -> sbrp.Evolution:
        resolved = self._resolved(kernel)
        self._check_fit(kernel, threshold)
        if _has_droplets(start):
            resolved.warn_of(resolved.outside(start))
        return resolved.prepare(start, kernel, threshold)

    def prepare_column(
        self, column: sbrp.Column, kernel: sbrp.CollisionKernel, threshold: float
    ) -> Microphysics:
        self.prepare(sbrp.BulkState(0, 0), kernel, threshold)  # for its checks
        return self._resolved(kernel).prepare_column(column, kernel, threshold)

    def _resolved(self, kernel: sbrp.CollisionKernel) -> "_Resolved":
        calibration = self._closure(kernel)[0]
        nu = calibration.clouds.middle_nu if self.nu is None else self.nu
        return _Resolved(calibration=calibration, nu=nu, dt=self.dt)


@final
@attrs.frozen(kw_only=True)
class _Resolved(sbrp.BulkScheme):
    """`Calibrated` with its closure chosen, so that a run identifies the kernel only once."""

    name = Calibrated.name

    calibration: Calibration
    nu: float

    def evaluate(self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel) -> sbrp.ProcessRates:
        return self.calibration.formula.rates(state, self.nu)

    def integrate(
        self, state: sbrp.BulkState, kernel: sbrp.CollisionKernel, dt: Any
    ) -> sbrp.BulkState:
        return super().integrate(with_ordinary_numbers(state), kernel, dt)

    def outside(self, start: sbrp.BulkState) -> str:
        """The droplets' radius and the assumed ν, as far as they lie outside the fitted range."""
        radius, fitted = float(sbrp.drop_radius(start.cloud_mass)), self.calibration.clouds
        found = []
        if not _near(radius, fitted.radius, _RADIUS_MARGIN):
            found.append(f"a radius of {radius * 1e6:.3g} µm")
        if not _near(self.nu + 1, np.add(fitted.nu, 1), _SHAPE_MARGIN):
            found.append(f"ν = {self.nu:.3g}")
        return " and ".join(found)

    def warn_of(self, difference: str) -> None:
        if difference:
            sbrp.warn(
                f"This closure was fitted to gamma clouds of {self.calibration.clouds}, and this "
                f"one has {difference}. It stays physical, but may be inaccurate: `sbrp compare` "
                "measures the error, and `sbrp calibrate` takes another --radius-range and "
                "--nu-range."
            )


def _has_droplets(start: sbrp.BulkState) -> bool:
    return bool(start.cloud_water > 0.1 * start.rain_water)


def _near(value: float, span: ArrayLike, factor: float) -> bool:
    return bool(np.min(span) / factor <= value <= np.max(span) * factor)


def _unfitted_shape(fitted: CloudRange, cloud: sbrp.Spectrum, threshold: float) -> str:
    """How the droplets' width or tail is unlike those of the fitted clouds, if it is."""
    nu, start = cloud.cloud_nu(threshold), sbrp.BulkState.from_spectrum(cloud, threshold)
    if not _near(nu + 1, np.add(fitted.nu, 1), _SHAPE_MARGIN):
        return f"ν = {nu:.3g}"
    if start.rain_fraction >= _LEAST_FITTED_RAIN:  # whose small drops add a tail, as in the fit
        return ""
    gamma = sbrp.Gamma(float(start.cloud_water), float(sbrp.drop_radius(start.cloud_mass)), nu)
    own, expected = (each.moments_between([0, threshold], 4).item() for each in (cloud, gamma))
    if _near(own, expected, _TAIL_MARGIN):
        return ""
    tail = "heavier" if own > expected else "lighter"
    return f"a {tail} tail of large droplets than a gamma law of its width"
