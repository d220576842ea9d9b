"""A diagnosis as tables and as data for JSON."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

import sbrp_core as sbrp
from sbrp_core.cli import print_table, print_text
from sbrp_solvers.closure._diagnosis import MOMENTS, Diagnosis, Published
from sbrp_solvers.closure._equations import PARAMETERS
from sbrp_solvers.closure._series import Series

_SYMBOLS = ("Nc", "qc", "Nr", "qr")
_STATISTICS = ("mean", "σ/μ", "time s")
_BUDGET_ROWS = {
    "cloud_self_collection": "cloud self-collection",
    "autoconversion": "autoconversion",
    "accretion": "accretion",
    "rain_self_collection": "rain self-collection",
    "sum": "sum",
    "run": "the run's own change",
}


def _shown(value: float, style: str = ".3g") -> str:
    return "-" if math.isnan(value) else format(value + 0.0, style)


def _statistics(series: Series, digits: int = 4) -> list[str]:
    time = series.correlation_time
    constant = math.isnan(time) and not math.isnan(series.variation)
    variation = "0" if constant else _shown(series.variation, ".2g")
    return [_shown(series.mean, f".{digits}g"), variation, _shown(time, ".0f")]


def _largest(values: sbrp.Array) -> float:
    return float(np.fmax.reduce(np.abs(values)))


def print_diagnosis(diagnosis: Diagnosis) -> None:
    case = diagnosis.run.case
    print_text(
        f"Cloud:  {case.cloud.label}\nKernel: {case.kernel.label}, {diagnosis.sampling} sampling\n"
        f"Solver: {case.method.label}, {diagnosis.run.time[-1]:g} s, rain from "
        f"{case.threshold * 1e6:.3g} µm\n\nThe nine processes (time: correlation time)"
    )
    rows = [[f"X_{name}", *_statistics(series)] for name, series in diagnosis.processes.items()]
    print_table(["process", *_STATISTICS], rows)

    print_text("\nThe five parameters, and the three: a = ½ + μ_2n, b = ½ + μ_2m, s = ¾ − μ_4nc")
    rows = []
    for name, effective in diagnosis.effective.items():
        label, digits = (name, 4) if name.isalpha() else (f"μ_{name}", 7)
        geometric = (
            [""] * 3 if name in ("4nc", "s") else _statistics(diagnosis.geometric[name], digits)
        )
        rows.append([label, *geometric, *_statistics(effective)])
    print_table(["", "geometric", *_STATISTICS[1:], "effective", *_STATISTICS[1:]], rows)
    print_text(
        f"{PARAMETERS}\nGeometric values come from the spectrum's shape, and effective ones give "
        "its true rates. These time\nmeans depend on this run's cloud, kernel and duration; "
        "`sbrp compare --scheme sbrp:parameters=fitted`\nfinds the constants that follow it best."
    )

    print_text("\nConstraints: time means, which are 0 where they hold")
    constraints = diagnosis.constraints
    rows = [
        [f"{name}, {formula}", *(_shown(kind[name].mean) for kind in constraints.values())]
        for name, formula in (("number", "μ_1n + μ_2n"), ("mass", "μ_1m + μ_2m"))
    ]
    print_table(["", *constraints], rows)

    print_text("\nCompatibility conditions: ∫ x δ dx in kg/m³")
    rows = [
        [
            name,
            _shown(series.mean),
            _shown(series.values.max()),
            f"{np.mean(series.values < 0):.0%}",
        ]
        for name, series in diagnosis.compatibility.items()
    ]
    print_table(["", "mean", "largest", "outputs below 0"], rows)

    print_text(f"\nTrue rates (from the {diagnosis.rates_from}): the change that each made, per m³")
    budget = diagnosis.budget
    rows = [
        [_BUDGET_ROWS[process], *(_shown(budget[moment][process], ".4g") for moment in MOMENTS)]
        for process in _BUDGET_ROWS
    ]
    print_table(["process", "Nc", "qc kg", "Nr", "qr kg"], rows)
    print_text()
    print_fluctuations({"": diagnosis})


def print_fluctuations(diagnoses: Mapping[str, Diagnosis]) -> None:
    print_text("Figure 2: the largest fluctuation over the time mean")
    rows = [
        [f"{reading}, {name}" if name else reading]
        + [_shown(_largest(values), ".2g") for values in getattr(diagnosis, series).values()]
        for reading, series in (
            ("departure from the mean", "departures"),
            ("change in 1 s", "step_changes"),
        )
        for name, diagnosis in diagnoses.items()
    ]
    print_table(["fluctuation", *_SYMBOLS], rows)


def print_column(title: str, diagnosis: Diagnosis, published: Mapping[str, Published]) -> None:
    """One kernel's part of Table 1, ours beside the published."""
    print_text(title)
    rows = [
        [f"X_{name}", *_statistics(series, 3), *(f"{value:.2g}" for value in published[name])]
        for name, series in diagnosis.processes.items()
    ]
    means = {name: entry.mean for name, entry in published.items()}
    first, second = (
        {name[1:]: means[name] for name in means if name[0] == region} for region in "12"
    )
    sums = {name: first[name] + second[name] for name in first}
    residuals = {"n": 2 * sums["nf"] + sums["np"], "m": sums["nf"] + sums["mf"] + sums["mp"]}
    for (letter, theirs), ours in zip(
        residuals.items(), diagnosis.constraints["geometric"].values(), strict=True
    ):
        rows.append([f"μ_1{letter} + μ_2{letter}", _shown(ours.mean), "", "", f"{theirs:.2g}", ""])
    print_table(["process", "our mean", "σ/μ", "time s", "published", "σ/μ"], rows)
    print_text()


def as_data(diagnosis: Diagnosis) -> dict[str, Any]:
    """Everything in a diagnosis, in SI."""

    def table(named: Mapping[str, Series]) -> dict[str, Any]:
        keys = ("mean", "std", "variation", "correlation_time", "values")
        return {name: {key: getattr(series, key) for key in keys} for name, series in named.items()}

    return {
        "case": attrs.asdict(diagnosis.run.case),
        "time": diagnosis.run.time,
        "sampling": diagnosis.sampling,
        "processes": table(diagnosis.processes),
        "geometric": table(diagnosis.geometric),
        "effective": table(diagnosis.effective),
        "constraints": {kind: table(pair) for kind, pair in diagnosis.constraints.items()},
        "compatibility": table(diagnosis.compatibility),
        "rates_from": diagnosis.rates_from,
        "rates": attrs.asdict(diagnosis.rates),
        "budget": diagnosis.budget,
        "departures": diagnosis.departures,
        "step_changes": diagnosis.step_changes,
    }
