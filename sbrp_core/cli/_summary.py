"""A run in a few lines, or as data for JSON."""

import math
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from sbrp_core._model.column_history import MM_PER_HOUR
from sbrp_core._model.history import Record
from sbrp_core._model.onset import onset_spread
from sbrp_core._runs.result import ColumnResult, Result
from sbrp_core.cli._output import print_text

# Each score of a column: its heading, the factor from SI, and its format.
COLUMN_HEADINGS = {
    "onset": ("onset s", 1.0, ".0f"),
    "peak_rain": ("peak mm/h", 1 / MM_PER_HOUR, "#.3g"),
    "total_rain": ("total mm", 1.0, "#.3g"),
    "mean_rain_path": ("rain path g/m²", 1e3, "#.3g"),
}
_SPREADS = {
    "physical": "physical, that of real volumes of air",
    "numerical": "numerical, a sampling error",
}


def column_score(name: str, value: float) -> str:
    _, factor, style = COLUMN_HEADINGS[name]
    return shown(value * factor, style).rstrip(".")


def shown(value: float, style: str) -> str:
    """A number in this format; a dash if it is undefined, as an onset that never came is."""
    return "-" if math.isnan(value) else format(value, style)


def summary(run: Result | ColumnResult) -> dict[str, Any]:
    data = {
        "method": attrs.asdict(run.case.method),
        "threshold": run.threshold,
        **run.scores(),
        "cpu_seconds": run.cpu_seconds,
    }
    if isinstance(run, ColumnResult):
        return data
    data |= {"spread": run.spread} if run.spread else {}
    return data | ({"member_t10": run.member_onsets(0.1)} if len(run.moments.shape) > 1 else {})


def print_case(run: Record) -> None:
    kind = "Column:" if isinstance(run, ColumnResult) else "Cloud: "
    print_text(f"{kind} {run.case.cloud.label}\nKernel: {run.case.kernel.label}")


def print_onset_spread(run: Result) -> None:
    if len(run.moments.shape) > 1:
        onsets = run.member_onsets(0.1)
        low, median, high = (
            f"{time:.0f} s" if math.isfinite(time) else "after the end"
            for time in onset_spread(onsets)
        )
        print_text(
            f"{run.case.method.name}: {np.isfinite(onsets).sum()} of {onsets.size} members reach "
            f"t10 (5 %: {low}; median: {median}; 95 %: {high})"
        )
    if run.spread:
        between = "members" if len(run.moments.shape) > 1 else "seeds"
        print_text(
            f"{run.case.method.name}: the spread between {between} is {_SPREADS[run.spread]}"
        )


def citations(runs: Iterable[Record]) -> list[str]:
    return list(dict.fromkeys(paper for run in runs for paper in run.citations()))


def print_citations(runs: Iterable[Record]) -> None:
    print_text("\n  ".join(["\nPapers to cite:", *citations(runs)]))
