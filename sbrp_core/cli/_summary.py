"""A run in a few lines, or as data for JSON."""

import math
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from sbrp_core._model.onset import onset_spread
from sbrp_core._runs.result import Result
from sbrp_core.cli._output import print_text


def shown(value: float, style: str) -> str:
    """A number in this format; a dash if it is undefined, as an onset that never came is."""
    return "-" if math.isnan(value) else format(value, style)


def summary(run: Result) -> dict[str, Any]:
    data = {
        "method": attrs.asdict(run.case.method),
        "threshold": run.threshold,
        "t10": run.onset(0.1),
        "t50": run.onset(0.5),
        "cpu_seconds": run.cpu_seconds,
    }
    return data | ({"member_t10": run.member_onsets(0.1)} if len(run.moments.shape) > 1 else {})


def print_case(run: Result) -> None:
    print_text(f"Cloud:  {run.case.cloud.label}\nKernel: {run.case.kernel.label}")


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


def citations(runs: Iterable[Result]) -> list[str]:
    return list(dict.fromkeys(paper for run in runs for paper in run.citations()))


def print_citations(runs: Iterable[Result]) -> None:
    print_text("\n  ".join(["\nPapers to cite:", *citations(runs)]))
