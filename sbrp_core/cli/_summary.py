"""A run as data for JSON, and its papers."""

from collections.abc import Iterable
from typing import Any

import attrs

from sbrp_core._records.history import Record
from sbrp_core.cli._output import print_text


def summary(run: Any) -> dict[str, Any]:
    data = {
        "method": attrs.asdict(run.case.method),
        "threshold": run.threshold,
        **run.scores(),
        "cpu_seconds": run.cpu_seconds,
    }
    data |= {"spread": run.case.spread} if run.case.spread else {}
    return data | ({"member_t10": run.member_onsets(0.1)} if "member" in run._axes else {})


def citations(runs: Iterable[Record]) -> list[str]:
    return list(dict.fromkeys(paper for run in runs for paper in run.citations()))


def print_citations(runs: Iterable[Record]) -> None:
    print_text("\n  ".join(["\nPapers to cite:", *citations(runs)]))
